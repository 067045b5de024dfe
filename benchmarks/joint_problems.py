"""Problems on several underlyings, and the figures that others found for them."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from agents import Hedger
from agents.hedger import Rule
from benchmarks.joint_optimum import Formula, call_on_the_first, margrabe, stulz
from benchmarks.note_terms import NOTES
from hedging_env import Paths, Settings
from hedging_env.basics.arrays import Floats
from hedging_env.basics.calendar import Calendar
from hedging_env.basics.ranges import Terms
from hedging_env.basics.state import State
from hedging_env.parts.markets.heston import Heston

FREE = {"drift": 0, "cost": 0}


def with_vols(*vols: float, **more: object) -> Settings:
    return Settings(underlyings={name: {"vol": vol} for name, vol in zip("ABCD", vols, strict=False)}, **more)


class Exact(NamedTuple):
    settings: Settings
    formula: Formula


def exact(vols: tuple[float, float] = (0.2, 0.3), correlation: float = 0.6, **more: object) -> dict[str, Exact]:
    """The proxy's own volatilities are given the other way round."""
    shared, proxy = FREE | {"correlation": correlation} | more, [{"kind": "stock", "underlying": "B"}]
    return {
        "call on the spread": Exact(with_vols(*vols, on="spread", **shared), margrabe),
        "put on the worst": Exact(with_vols(*vols, on="worst", payoff="put", **shared), stulz),
        "call by proxy": Exact(with_vols(*vols, on="A", instruments=proxy, **shared), call_on_the_first),
    }


EXACT = exact() | {"call by proxy": exact((0.3, 0.25), 0.9)["call by proxy"]}

_NOTE = {"dates": [60, 120, 180, 240], "call_level": 1, "coupon": 0.02, "coupon_level": 0.7, "barrier": 0.7}
NOTE_ON_TWO = with_vols(0.2, 0.3, correlation=0.6, on="worst", note=_NOTE, rebalance_days=5, **FREE)
NOTE_ON_TWO_LEAST = 10.26
"""By a grid, with a standard error of 0.16."""

_CARRY = {"rate": 0.04, "drift": 0.04, "dividend_yield": 0.015, "cost": 0}
NOTE_ON_THREE = with_vols(
    0.2, 0.25, 0.28, correlation=0.8, on="worst", note=NOTES["phoenix"].terms, rebalance_days=5, **_CARRY
)


def quantlib_prices() -> dict[str, tuple[Settings, float]]:
    """Those of QuantLib's test suite."""
    minimum = with_vols(0.3, 0.3, payoff="put", on="worst", rate=0.05, days=252)
    pair = {"A": {"vol": 0.2}, "B": {"vol": 0.1, "spot": 96}}
    spread = Settings(underlyings=pair, on="spread", correlation=0.5, rate=0.1, dividend_yield=0.05, days=252)
    basket = with_vols(*[0.4] * 4, on="basket", days=1260, rebalance_days=21)
    cases = (
        ("put on the minimum", minimum, "correlation", {0.9: 11.369, 0.5: 13.890, 0.1: 15.485}),
        ("call on the spread", spread, "strike", {0.4: 8.3125, 2: 7.5423, 4: 6.6531}),
        ("call on a basket of four", basket, "correlation", {0.1: 21.692, 0.5: 28.007, 0.8: 32.041}),
    )
    return {
        f"{label}, {key} {value}": (settings.replace(**{key: value}), price)
        for label, settings, key, prices in cases
        for value, price in prices.items()
    }


def buehler(count: int = 5) -> Settings:
    """Buehler and others (2019), section 5.4: a call in each of so many independent Heston markets."""
    names = [f"S{k + 1}" for k in range(count)]
    kinds = {"kind": "stock"}, {"kind": "variance-swap", "variance": "integrated"}
    return Settings(
        underlyings={name: {} for name in names},
        correlation=0,
        legs=[{"payoff": "call", "strike": 100, "underlying": name} for name in names],
        instruments=[kind | {"underlying": name} for name in names for kind in kinds],
        **{"market": "heston", "kappa": 1, "xi": 2, "rho": -0.7, "days_per_year": 365} | FREE,
    )


GNOATTO = {5: (15.33, 2086), 20: (30.61, 9100), 100: (68.17, 6274)}
"""By the number of underlyings: the mean-variance price of Gnoatto, Lavagnini and Picarelli, and their seconds."""

MEAN_VARIANCE = 0.03


class DriftByVariance(Heston):
    """Their market, whose drift goes by its variance. It is `drift` at a variance of `MEAN_VARIANCE`."""

    def driven(self, calendar: Calendar, terms: Terms, shocks: Floats, rng: np.random.Generator) -> Paths:
        paths = super().driven(calendar, terms, shocks, rng)
        more = self.drift * calendar.dt * (paths.vols[:, :-1] ** 2 / MEAN_VARIANCE - 1)
        return paths._replace(prices=paths.prices * np.exp(np.pad(more.cumsum(axis=1), ((0, 0), (1, 0)))))


def gnoatto(count: int) -> Settings:
    """A one-year call on the sum, in ten steps. Like their hedgers, ours see each market's variance."""
    market = DriftByVariance(vol=0.025**0.5, kappa=0.5, theta=0.05, xi=0.1, rho=-0.45, drift=0.1 * MEAN_VARIANCE)
    underlyings = {f"S{k + 1}": {} for k in range(count)}
    terms = {"on": "basket", "quantity": count, "days": 10, "days_per_year": 10, "cost": 0, "features": ["vol"]}
    return Settings(market=market, underlyings=underlyings, correlation=0, **terms)


class Bachelier(Hedger):
    """The delta of a call on a sum that is normal, with the variance that each market is now expected to have."""

    def rule(self, state: State) -> Rule:
        market, own = self.problem.underlyings.members[0].market, state.underlyings.values()
        variance = sum(each.price**2 * market.expected_variance(state.time_left, each.vol) for each in own)
        delta = ndtr(sum(each.price - market.spot for each in own) / np.sqrt(variance))
        return lambda row, held, wealth: delta[row] + 0 * held
