"""How often a backtest's 95% intervals hold the truth, on simulated series that chose none of their constants."""

from argparse import Namespace
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from agents.rules.bands import WhalleyWilmott
from agents.rules.deltas import Delta, Leland
from agents.rules.min_variance import MinVarianceDelta
from benchmarks.pages import publish, remembered
from hedging_env import Settings
from hedging_env.basics.uncertainty import Estimate
from hedging_env.paths.sampling import simulate
from hedging_lab import Backtest

N_SERIES = 500
HESTON = Settings(market="heston", kappa=3, rho=-0.7)


class Design(NamedTuple):
    """A window begins `every` so many days."""

    market: Settings
    years: int
    vol_source: str
    every: int


DESIGNS = (
    Design(Settings(), 5, "fixed", 1),
    Design(HESTON, 5, "fixed", 1),
    Design(HESTON, 5, "trailing", 1),
    Design(HESTON, 5, "implied", 1),
    Design(HESTON, 5, "implied", 30),
    Design(HESTON, 10, "implied", 30),
)


def _share_holding(estimates: list[Estimate], truth: float) -> float:
    """Of the intervals that were given."""
    return float(np.mean([each.low < truth < each.high for each in estimates if np.isfinite(each.low)]))


def shares_covered(design: Design, n_series: int = N_SERIES, seed: int = 11) -> list[float]:
    """For the ratios of Leland's hedge, a band and min-variance to delta, and for delta's MSHE."""
    settings, adjusted = Settings(), MinVarianceDelta(Settings())
    adjusted.coefficients = (-0.15, 0.0, 0.0)
    hedgers = (Delta(settings), Leland(settings), WhalleyWilmott(settings, 8.0), adjusted)
    problem = design.market.problem
    problem = replace(problem, calendar=problem.calendar._replace(days=252 * design.years - 1))  # past the limit
    series, dates = simulate(problem, n_series, np.random.default_rng(seed)), pd.bdate_range("2000", periods=2520)
    errors = []
    for column, closes in enumerate(series.prices.T):
        prices, implied = pd.Series(closes, dates[: len(closes)]), None
        if design.vol_source == "implied" and series.vols is not None:
            implied = pd.Series(problem.market.option_vol(None, None, 30 / 252, series.vols[:, column]), prices.index)
        windows = Backtest(prices, None, None, design.vol_source, implied).windows(settings.problem)
        windows = windows.taking(slice(None, None, design.every))
        (scenario,) = windows.scenarios()
        scenario = scenario.in_float32()
        errors.append([hedger.account(scenario).errors for hedger in hedgers])
    delta, *others = np.array(errors, float).swapaxes(0, 1)
    uncertainty, mshe = windows.uncertainty, float(np.mean(delta**2))
    ratios = [_share_holding([*map(uncertainty.ratio, each, delta)], np.mean(each**2) / mshe) for each in others]
    return [*ratios, _share_holding([uncertainty.mean_square(each**2)[0] for each in delta], mshe)]


def coverage(arguments: Namespace) -> None:
    rows = []
    for design in DESIGNS:
        market = "Heston" if design.market is HESTON else "Black-Scholes"
        labels = [market, design.years, design.vol_source, "daily" if design.every == 1 else "at each expiry"]
        shares = remembered(arguments.out, f"coverage {labels}", partial(shares_covered, design))
        rows.append([*labels, *(f"{share:.1%}" for share in shares)])
    header = ["market", "years", "volatility", "windows begin"]
    header += ["Leland over delta", "a band over delta", "min-variance over delta", "delta's MSHE"]
    publish("real-data.md", "coverage", header, rows)
