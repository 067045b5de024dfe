"""The docs' backtests: on the S&P 500 from the arch package, and on chains whose files the user gives."""

import datetime as dt
from argparse import Namespace
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from arch.data import sp500

import agents
from benchmarks.pages import publish, remembered
from hedging_env import Settings, history_of, read_chain
from hedging_env.price_files.reader import read_volatility
from hedging_lab import Backtest, ChainBacktest, evaluate, train_on_chain

SEEDS = (0, 1, 2)
HEADER = ["", "hedger", "MSHE", "over the best classical (95%)", "downside", "mean", "sd", "cost paid"]
RECIPES = {
    "default": ({}, {}),
    "shocks, no wealth": ({"resample": "shocks"}, {"wealth": False}),
    "mean-std, shocks, no wealth": ({"resample": "shocks", "objective": "mean-std"}, {"wealth": False}),
}


def _rows(label: str, result: dict[str, Any], models: list[str]) -> Iterator[list[str]]:
    best = result["best_classical"]
    for name in dict.fromkeys((*models, "delta", "min-variance", best)):
        scores = result["hedgers"][name]
        ratio = "{:.2f} ({:.2f} to {:.2f})".format(
            *(scores["to_best_classical" + end] for end in ("", "_low", "_high"))
        )
        rest = (f"{scores[key]:z.3f}" for key in ("downside", "mean", "std", "cost"))
        yield [label, name, f"{scores['mshe']:.3f}", "best classical" if name == best else ratio, *rest]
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
    publish("real-prices.md", "backtest", HEADER, rows)


def _on_a_chain(path: Path, cost: float, last_training_year: int) -> dict[str, Any]:
    chain, until = read_chain(path), dt.date(last_training_year, 12, 31)
    models = {
        f"seed {seed}": train_on_chain(chain, Settings(days=21, cost=cost), until=until, seed=seed) for seed in SEEDS
    }
    result = evaluate(models, backtest=ChainBacktest(chain, until + dt.timedelta(1))).to_json()
    return result | {"kept": {name: model.manifest.notes[0] for name, model in models.items()}}


def chains(arguments: Namespace) -> None:
    if arguments.spx_chain is None or arguments.sse_chain is None:
        return
    rows = []
    for name, path, cost, year in (
        ("S&P surface", arguments.spx_chain, 0.0002, 2010),
        ("S&P surface", arguments.spx_chain, 0.002, 2010),
        ("50ETF", arguments.sse_chain, 0.001, 2019),
    ):
        result = remembered(arguments.out, f"chain {name} {cost}", partial(_on_a_chain, path, cost, year))
        for row in _rows(f"{name}, cost {cost}", result, list(result["kept"])):
            kept = result["kept"].get(row[1], "").split()[1:2]
            rows.append([*row, "".join(kept).replace("the", "0%")])
    publish("chains.md", "chains", [*HEADER, "network kept"], rows)


PARTS = {part.__name__: part for part in (index, chains)}
