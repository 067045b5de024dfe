"""The docs' tables of several underlyings that need vendors' files: a phoenix in fitted markets, and two backtests."""

import warnings
from argparse import Namespace
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import agents
from benchmarks.pages import DOCS, publish, ratio_of, remembered
from benchmarks.problems import TEST_SEED
from benchmarks.studies import SEED_COLUMNS, labelled
from benchmarks.underlyings import PAGE, trained
from hedging_env import Settings, read_prices, read_settings
from hedging_env.basics.digits import rounded, with_error
from hedging_env.basics.files import read_toml
from hedging_lab import Backtest, Evaluation, calibrate, calibrate_prices, evaluate

PHOENIX, N_PATHS = DOCS.parent / "examples" / "worst-of.toml", 50_000
FITTED_UNTIL, TESTED_SINCE = "2009-12-31", "2010-01-01"
ON_REAL_DATES = "min-variance, tuned on real dates"
BLIND = tuple(f"no wealth, {seed}" for seed in SEED_COLUMNS)


def _closes(folder: Path, *names: str) -> dict[str, pd.Series]:
    return {name: read_prices(next(folder.glob(f"{name.lower()}.csv*"))) for name in names}


def _phoenix(arguments: Namespace) -> dict[str, Any]:
    """The worked example's terms, on the two indices."""
    names, files = {"TECH": "NDX", "SMALL": "RUT"}, []
    fits = [
        calibrate(getattr(arguments, f"{name.lower()}_chain"), name=name, max_days=520, rate=0.0494)
        for name in names.values()
    ]
    correlation = calibrate_prices(_closes(arguments.closes, *names.values()), since="2018-01-01", until=fits[0].date)
    for place, fit in enumerate((*fits, correlation)):
        files.append(arguments.out / f"phoenix on two, {place}.toml")
        fit.save(files[-1])
    terms = read_toml(PHOENIX)
    terms["instruments"] = [each | {"underlying": names[each["underlying"]]} for each in terms["instruments"]]
    models, seconds = trained(settings := read_settings(*files, **terms))
    result = evaluate(models, settings, paths=N_PATHS, seed=TEST_SEED).to_json()
    return result | {"seconds": seconds, "fits": [each.rmse for each in fits]}


def _label(name: str) -> str:
    if name in (*SEED_COLUMNS, *BLIND):
        return f"DTSOC, {name}"
    return name if name == ON_REAL_DATES else f"`{name}`"


def _rows(result: dict[str, Any], models: Sequence[str], rules: Sequence[str]) -> list[list[str]]:
    best, rows = result["best_classical"], []
    for name in dict.fromkeys((*models, best, *rules)):
        scores = result["hedgers"][name]
        ratios = [
            "best rule" if name == best else ratio_of(scores, f"{what}to_best_classical") for what in ("", "downside_")
        ]
        mshe = rounded(scores["mshe"], 3) if "backtest" in result else with_error(scores["mshe"], scores["mshe_se"])
        rows.append([_label(name), mshe, ratios[0], rounded(scores["downside"], 3), ratios[1], f"{scores['mean']:.2g}"])
    return rows


HEADER = ["hedger", "MSHE", "over the best rule (95%)", "downside", "over the best rule (95%)", "mean error"]


def phoenix_on_two(arguments: Namespace) -> None:
    if arguments.ndx_chain and arguments.rut_chain and arguments.closes:
        with warnings.catch_warnings(action="ignore"):
            result = remembered(arguments.out, "phoenix on two", partial(_phoenix, arguments))
        publish(PAGE, "phoenix", HEADER, _rows(result, SEED_COLUMNS, ("least-squares", "static", "min-variance")))


def cash_account(trades: pd.DataFrame, settings: Settings) -> pd.Series:
    """Each window's last cash, from closes and holdings alone, for a call or a put with no rate or dividends."""
    problem, by_window = settings.problem, trades.groupby("window")
    prices = {
        name: part.market.spot * trades[f"{name}_close"] / by_window[f"{name}_close"].transform("first")
        for name, part in problem.by_underlying.items()
    }
    cash = trades["premium"].copy()
    for each in problem.instruments:
        bought = trades[f"{each.prefix}holding"] - by_window[f"{each.prefix}holding"].shift(fill_value=0.0)
        cash -= (bought + each.frictions.cost * bought.abs()) * prices[each.underlying]
    performances = [settings.spot * prices[name] / part.market.spot for name, part in problem.by_underlying.items()]
    level = pd.concat(performances, axis=1).min(axis=1) if settings.on == "worst" else prices[settings.on]
    above = level.groupby(trades["window"]).last() - settings.strike
    owed = (above if settings.payoff == "call" else -above).clip(lower=0)
    return cash.groupby(trades["window"]).sum() - settings.quantity * owed


def _off_the_cash_account(result: Evaluation) -> float:
    trades = result.windows.ledger({"model": result.hedgers[SEED_COLUMNS[0]]})
    return float(np.abs(cash_account(trades, result.settings) + result.outcomes[SEED_COLUMNS[0]].errors).max())


def _backtest(closes: dict[str, pd.Series], product: dict[str, Any], sources: tuple[str, ...]) -> dict[str, Any]:
    """The rules are tuned in the fitted market, as the models are. One is tuned on the real dates of the fit too."""
    fit = calibrate_prices(closes, "bs", until=FITTED_UNTIL)
    settings, found = Settings(**fit.values, days=63, drift=0, **product), {}
    models = trained(settings)[0] | dict(zip(BLIND, trained(settings, wealth=False)[0].values(), strict=True))
    for source in sources:
        backtest = Backtest(closes, TESTED_SINCE, vol_source=source)
        past = backtest.windows(settings.problem).within(None, np.datetime64(FITTED_UNTIL))
        tuned = agents.classical_hedgers(settings, fit_on=past.scenarios())["min-variance"]
        result = evaluate(models | {ON_REAL_DATES: tuned}, settings, backtest=backtest)
        found[source] = result.to_json() | {"off": _off_the_cash_account(result), "fit": fit.summary}
    return found


def joint_backtests(arguments: Namespace) -> None:
    if not arguments.closes:
        return
    brent = [{"kind": "stock", "underlying": "BRENT"}]
    cases = {
        "put on the worst": (("SPX", "NDX", "RUT"), {"payoff": "put", "on": "worst", "cost": 0.0005}, ("fixed",)),
        "jet fuel": (
            ("JET_FUEL", "BRENT"),
            {"on": "JET_FUEL", "instruments": brent, "quantity": 50},
            ("fixed", "trailing"),
        ),
    }
    rows, samples = [], []
    for label, (names, product, sources) in cases.items():
        with warnings.catch_warnings(action="ignore"):
            work = partial(_backtest, _closes(arguments.closes, *names), product, sources)
            found = remembered(arguments.out, f"backtest {label}", work)
        for source, result in found.items():
            own = _rows(result, (*SEED_COLUMNS, *BLIND), (ON_REAL_DATES, "delta"))
            rows += labelled(f"{label}, {source} volatility", own)
        span, off = result["backtest"], max(each["off"] for each in found.values())
        samples.append([label, f"{span['windows']:,}", span["lives"], span["last"], f"{off:.0e}"])
    publish(PAGE, "backtests", ["sold", *HEADER], rows)
    publish(PAGE, "windows", ["sold", "windows", "separate lives", "last date", "most that the ledger is off"], samples)


PARTS = {part.__name__: part for part in (phoenix_on_two, joint_backtests)}
