"""The problems that training is timed on.

A release must be able to run this file too. So it imports no other benchmark, and uses the released module names.
"""

import time
import tomllib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import agents
from hedging_env import Payoff, Settings

from hedging_env.sampling import batches  # isort: skip

BOOK = Path(__file__).parents[1] / "examples" / "book.toml"
TEST_PATHS = 200_000
TEST_SEED = 40
"""Of every published figure. No recipe may be chosen on its paths: use seed 1, which is a study's default."""

YEARS = 10


def highest_anniversary(prices: np.ndarray, settings: Settings) -> np.ndarray:
    """At each date, the highest price on the anniversaries 0 to 9 that have passed."""
    steps_a_year = (prices.shape[1] - 1) // YEARS
    highs = np.maximum.accumulate(prices[:, :-1:steps_a_year], axis=1)
    return highs[:, np.minimum(np.arange(prices.shape[1]) // steps_a_year, YEARS - 1)]


def ratchet(prices: np.ndarray, settings: Settings) -> np.ndarray:
    return np.maximum(highest_anniversary(prices, settings)[:, -1] - prices[:, -1], 0)


def lookback(rebalance_days: int, options: tuple[tuple[str, float], ...] = ()) -> Settings:
    """Carbonneau's (2020), hedged with the stock, or else with one-year `options` of these kinds and moneynesses."""
    fresh = [{"kind": kind, "moneyness": at, "days": 252, "fresh": True, "limit": 3} for kind, at in options]
    anniversaries = range(252, 252 * YEARS + 1, 252)
    return Settings(
        payoff=Payoff(
            ratchet, running=highest_anniversary, **({"dates": anniversaries} if hasattr(Payoff, "dates") else {})
        ),
        vol=0.15,
        drift=0.10,
        rate=0.03,
        days=252 * YEARS,
        rebalance_days=rebalance_days,
        premium=17.7,
        **({"instruments": fresh} if options else {"cost": 0.0, "position_limit": 3}),
    )


LOOKBACKS = {
    "the stock, yearly": lookback(252),
    "the stock, monthly": lookback(21),
    "two options, yearly": lookback(252, (("call", 1.0), ("put", 1.0))),
}
SIX_OPTIONS = lookback(252, (("call", 1.0), ("call", 1.1), ("call", 1.2), ("put", 1.0), ("put", 0.9), ("put", 0.8)))
CALLS = [{"kind": "call", "strike": strike, "cost": 0.01} for strike in (100, 105, 110)]
PROBLEMS = {
    "cost 0.001": Settings(),
    "cost 0.01": Settings(cost=0.01),
    "90 days": Settings(days=90),
    "barrier": Settings(payoff="barrier", instruments=[{"kind": "stock"}, *CALLS]),
    **LOOKBACKS,
}

FOR_A_CLIFF = {"batch_size": 2048, "learning_rate": 0.0346, "updates_per_batch": 2}
"""For a barrier or a digital that is hedged with three options. The few paths at its edge decide what is left."""


class Trained(NamedTuple):
    """The processor's seconds, and the objective on test paths."""

    seconds: float
    updates: int
    objective: float


def errors_of(hedger: agents.Hedger, settings: Settings | None = None) -> np.ndarray:
    """On the test paths of `settings`, which are by default its own."""
    scenarios = batches((settings or hedger.settings).problem, TEST_PATHS, "test", TEST_SEED)
    return np.concatenate([hedger.account(each).errors for each in scenarios])


def trained(problem: str, **options: Any) -> Trained:
    agents.train(algo=options.get("algo", "dtsoc"), updates=1, validation_paths=100)  # one-off imports are not timed
    settings = Settings(**tomllib.loads(BOOK.read_text(encoding="utf-8"))) if problem == "book" else PROBLEMS[problem]
    started = time.process_time()
    hedger = agents.train(settings, **options)
    seconds = time.process_time() - started
    return Trained(seconds, hedger.manifest.updates, float(hedger.problem.objective(errors_of(hedger))))
