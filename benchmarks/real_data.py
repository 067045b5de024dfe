"""The docs' backtests: on the S&P 500 from the arch package, and on chains whose files the user gives."""

import datetime as dt
import re
from argparse import Namespace
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from arch.data import sp500

import agents
from benchmarks.pages import publish, ratio_of, remembered
from benchmarks.problems import FOR_A_CLIFF
from benchmarks.studies import SEEDS
from hedging_env import Settings, history_of, read_chain
from hedging_env.data.price_files.reader import read_volatility
from hedging_lab import Backtest, ChainBacktest, evaluate, train_on_chain

RULE_COSTS = (0.0, 0.0002, 0.0005, 0.001)
AGAINST_THE_BEST = ["MSHE", "over the best rule (95%)", "downside", "over the best rule (95%)"]
HEADER = ["", "hedger", *AGAINST_THE_BEST, "mean", "sd", "cost paid"]
PUTS = [{"kind": "stock"}, *({"kind": "put", "strike": strike, "cost": 0.02} for strike in (100, 96, 92))]
PRODUCTS: dict[str, dict[str, Any]] = {
    "calls and puts": {"instruments": [{"kind": "stock"}, {"kind": "call", "days": 42, "cost": 0.01}]},
    "digital": {"payoff": "digital", "strike": 98, "quantity": 4, "instruments": PUTS},
    "knock-out put": {"payoff": "barrier-put", "barrier": 93, "instruments": PUTS},
}
RULES_SHOWN = ("least-squares", "static", "min-variance")
STOCK_COSTS = {"S&P surface": 0.0005, "50ETF": 0.001, "TAIEX": 0.001}
RECIPES = {
    "default": ({}, {}),
    "shocks, no wealth": ({"resample": "shocks"}, {"wealth": False}),
    "mean-std, shocks, no wealth": ({"resample": "shocks", "objective": "mean-std"}, {"wealth": False}),
}


def _against_the_best(result: dict[str, Any], name: str) -> list[str]:
    scores, cells = result["hedgers"][name], []
    for figure, ratio in (("mshe", "to_best_classical"), ("downside", "downside_to_best_classical")):
        cells += [f"{scores[figure]:.3f}", "best rule" if name == result["best_classical"] else ratio_of(scores, ratio)]
    return cells


def _rows(label: str, result: dict[str, Any], models: list[str]) -> Iterator[list[str]]:
    best = result["best_classical"]
    for name in dict.fromkeys((*models, "delta", "min-variance", best)):
        rest = (f"{result['hedgers'][name][key]:z.3f}" for key in ("mean", "std", "cost"))
        yield [label, name, *_against_the_best(result, name), *rest]
        label = ""


def _on_the_index(source: str, vix: Path | None) -> dict[str, Any]:
    prices, implied = sp500.load()["Adj Close"], vix and read_volatility(vix, None, None, None)
    history = history_of(prices[:"2013"], source, implied)
    models = {
        f"{name}, seed {seed}": agents.train(Settings(history=history, **settings), seed=seed, **recipe)
        for name, (settings, recipe) in RECIPES.items()
        if vix or name == "default"
        for seed in SEEDS
    }
    return evaluate(models, backtest=Backtest(prices, dt.date(2014, 1, 1), None, source, implied)).to_json()


def index(arguments: Namespace) -> None:
    if arguments.vix is None:
        return
    rows = []
    for label, source, vix in (("VIX", "implied", arguments.vix), ("trailing", "trailing", None)):
        result = remembered(arguments.out, f"index {source}", partial(_on_the_index, source, vix))
        rows += _rows(label, result, [name for name in result["hedgers"] if "seed" in name])
    publish("real-data.md", "backtest", HEADER, rows)


def _markets(arguments: Namespace) -> dict[str, tuple[Path, dt.date]]:
    """Each chain's file and last training date. Empty unless all the files are given."""
    markets = {
        "S&P surface": (arguments.spx_chain, dt.date(2010, 12, 31)),
        "50ETF": (arguments.sse_chain, dt.date(2019, 12, 31)),
        "TAIEX": (arguments.taiex_chain, dt.date(2016, 6, 30)),
    }
    return markets if all(path for path, _ in markets.values()) else {}


def _on_a_chain(path: Path, until: dt.date, cost: float, seeds: tuple[int, ...], **product: Any) -> dict[str, Any]:
    chain, settings = read_chain(path), Settings(days=21, cost=cost, **product)
    recipe = {"learning_rate": FOR_A_CLIFF["learning_rate"]} if "payoff" in product else {}
    models = {f"seed {seed}": train_on_chain(chain, settings, until=until, seed=seed, **recipe) for seed in seeds}
    result = evaluate(models, None if models else settings, backtest=ChainBacktest(chain, until + dt.timedelta(1)))
    return result.to_json() | {"kept": {name: model.manifest.notes[0] for name, model in models.items()}}


def _kept(note: str) -> str:
    kept = re.match(r"kept (?:the classical hedge, )?(.*?)( of|:)", note)
    return kept[1] + " of the network" * (kept[2] != ":") if kept else ""


def rules(arguments: Namespace) -> None:
    rows = []
    for name, market in _markets(arguments).items():
        for at, cost in enumerate(RULE_COSTS):
            result = remembered(arguments.out, f"rules {name} {cost}", partial(_on_a_chain, *market, cost, ()))
            own, delta = result["hedgers"]["min-variance"], result["hedgers"]["delta"]
            rows.append([name * (at == 0), cost, ratio_of(own, "ratio"), f"{own['downside'] / delta['downside']:.2f}"])
    if rows:
        publish("real-data.md", "rules", ["market", "cost", "MSHE over delta's (95%)", "downside over delta's"], rows)


def chains(arguments: Namespace) -> None:
    if not (markets := _markets(arguments)):
        return
    rows = []
    for name, cost in (("S&P surface", 0.0002), ("S&P surface", 0.002), ("50ETF", 0.001), ("TAIEX", 0.001)):
        result = remembered(arguments.out, f"chain {name} {cost}", partial(_on_a_chain, *markets[name], cost, SEEDS))
        for row in _rows(f"{name}, cost {cost}", result, list(result["kept"])):
            rows.append([*row, _kept(result["kept"].get(row[1], ""))])
    publish("real-data.md", "chains", [*HEADER, "training kept"], rows)


def products(arguments: Namespace) -> None:
    header = ["sold", "hedger", *AGAINST_THE_BEST, "mean"]
    for market, data in _markets(arguments).items():
        rows = []
        for label, product in PRODUCTS.items():
            run = partial(_on_a_chain, *data, STOCK_COSTS[market], SEEDS, **product)
            result = remembered(arguments.out, f"product {market} {label}", run)
            best = result["best_classical"]
            for at, name in enumerate(dict.fromkeys((*result["kept"], best, *RULES_SHOWN))):
                scores = result["hedgers"][name]
                guard = (
                    [_kept(result["kept"][name]), f"{scores['fallback']:.1%}"] if name in result["kept"] else ["", ""]
                )
                rows.append(
                    [label * (at == 0), name, *_against_the_best(result, name), f"{scores['mean']:z.3f}", *guard]
                )
        publish("listed-hedges.md", market, [*header, "training kept", "fell back"], rows)


PARTS = {part.__name__: part for part in (index, rules, chains, products)}
