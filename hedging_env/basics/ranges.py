"""Terms that may differ from path to path, and the ranges that they are drawn from."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from hedging_env.basics.arrays import Numbers
from hedging_env.basics.calendar import Calendar

Span = tuple[float, float] | None


class Terms(NamedTuple):
    """Each is one number, or an array with one entry per path."""

    vol: Numbers
    """The market's starting volatility."""
    cost: Numbers
    """The stock's cost."""
    strike: Numbers
    sign: Numbers = 1
    """1 for a call and -1 for a put, where the payoff leaves that open."""

    @classmethod
    def of(cls, settings: Any) -> "Terms":
        return cls(settings.vol, settings.cost, settings.strike)


class Ranges(NamedTuple):
    """What training varies. With `hidden`, hedgers and the premium go by the plain vol and cost."""

    vol: Span = None
    cost: Span = None
    strike: Span = None
    days: tuple[int, int] | None = None
    hidden: bool = False

    @property
    def any(self) -> bool:
        return bool(self.cost) or self.move_the_premium

    @property
    def move_the_premium(self) -> bool:
        return bool(self.vol or self.strike or self.days)

    def draw(self, terms: Terms, calendar: Calendar, n_paths: int, rng: np.random.Generator) -> tuple[Terms, Calendar]:
        """Terms for each path, and one horizon for the batch, because its paths step together."""
        spans = {"vol": self.vol, "cost": self.cost, "strike": self.strike}
        terms = terms._replace(**{name: rng.uniform(*span, n_paths) for name, span in spans.items() if span})
        if self.days:
            lives = np.arange(self.days[0], self.days[1] + 1)
            steps = lives / calendar.rebalance_days
            calendar = calendar._replace(days=int(rng.choice(lives[np.isclose(steps, steps.round())])))
        return terms, calendar

    def errors(self) -> Iterator[str]:
        for name in ("vol", "cost", "strike", "days"):
            span = getattr(self, name)
            if span and span[0] >= span[1]:
                yield f"{name}_range={span} must go from low to high"
        if self.hidden and not (self.vol or self.cost):
            yield "hide_ranges needs vol_range or cost_range; strike and days are contract terms, always shown"
