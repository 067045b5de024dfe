"""What the library asks of a payoff."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, ClassVar, Self

import numpy as np

from hedging_env.basics.arrays import Floats, mapped
from hedging_env.basics.by_name import listed
from hedging_env.basics.calendar import Calendar
from hedging_env.basics.checked import Kind, Price
from hedging_env.basics.errors import InputError, checked_result
from hedging_env.basics.ranges import Terms
from hedging_env.parts.payoffs.formulas import Formula, Replication
from hedging_env.parts.payoffs.path_state import Events, PathState, Termination


class Claim(Kind):
    """A payoff. Subclass it, give it fields for its terms and `payments`, and pass an instance to `Settings`.

    That is enough to train, evaluate and report. `strike` is the setting of that name, and so is a field `spot` if you
    add one. Inherit from `PathState`, `Termination` or `Formula` too, to tell hedgers more.

    Its methods get a calendar with even steps. They are those of the trades, or with `watch_days` that many days long.
    """

    shared = ("strike", "spot")
    european: ClassVar[bool] = False
    """It pays at the horizon, by the last price alone."""
    struck_at_spot: ClassVar[bool] = True
    """Its strike is `spot` unless another is given, and not 100."""
    vol_at_the_money: ClassVar[bool] = False
    """Under a smile it is valued at that volatility, since its value turns on the moves from today's price."""

    strike: Price = 100.0
    """Strike. Like a barrier, it may be given as a percentage of spot, such as 95%."""

    @abstractmethod
    def payments(self, prices: Floats, terms: Terms, calendar: Calendar) -> dict[int, Floats]:
        """Return what each path pays, in a dictionary by the number of the date, in that date's money.

        Args:
            prices: They are (n_paths, n_steps + 1). A payment on date i, from 1 to n_steps, may use columns 0 to i.
                With `underlyings`, your own payoff gets a dictionary of such arrays by name.
            terms: `terms.strike` is the strike.
            calendar: It has `n_steps`, the years `dt` of each, and the `rate`.
        """

    def amount(self, prices: Floats, terms: Terms, calendar: Calendar) -> Floats:
        """All that it pays on each path, in the money of the horizon."""
        payments = checked_payments(self, prices, terms, calendar).items()
        return np.sum([paid * calendar.growth ** (1 - date / calendar.n_steps) for date, paid in payments], axis=0)

    def dates(self, calendar: Calendar) -> Sequence[int]:
        """Return the numbers of the dates on which it may pay, or fix a price. By default they are those of `payments`.

        We trade on each of them, and a learned value knows how near the next one is.
        """
        still, terms = np.full((1, calendar.n_steps + 1), self.strike), Terms(0.2, 0.0, self.strike)
        with _told_of_the_names(self):
            return sorted({*self.payments(self.as_taken(still), terms, calendar), calendar.n_steps})

    @property
    def by_name(self) -> dict[str, float]:
        """Each underlying's spot, if it takes their prices by name. Else it takes their level."""
        spots: dict[str, float] = self.__dict__.get("_by_name", {})
        return spots

    def taking(self, spots: dict[str, float]) -> Self:
        """A copy that takes prices `by_name`. That is no field, since it is no term of the contract."""
        return self.model_copy(update={"_by_name": spots})

    def as_taken(self, prices: Floats) -> Any:
        """Made-up prices for a trial, in the form that it takes. Each underlying has the paths in another order."""
        growth, spots = prices / prices[:, :1], enumerate(self.by_name.items())
        return {name: spot * np.roll(growth, place, axis=0) for place, (name, spot) in spots} or prices

    @property
    def degree(self) -> int | None:
        """1 if doubling all prices and strikes doubles the amount, 0 if it changes nothing, else None."""
        return 1

    @property
    def levels(self) -> set[float]:
        """The prices at which what it pays bends or jumps."""
        return {self.strike}

    def gross(self, step_move: float) -> float:
        """The most shares that its hedge should need, if the price moves by about `step_move` in a step."""
        return 1.0

    @property
    def is_empty(self) -> bool:
        """It is a book whose legs all have days or underlyings of their own."""
        return not self.gross(1.0)

    def describe(self, calendar: Calendar, scale: float) -> Iterator[str]:
        """Phrases for what its settings leave unsaid, with prices times `scale`."""
        yield from ()

    def errors(self, calendar: Calendar) -> Iterator[str]:
        yield from ()

    def warnings(self, calendar: Calendar, vol: float) -> Iterator[str]:
        """Where it is probably not the product that was meant."""
        yield from ()

    @property
    def formula(self) -> Formula | None:
        return self._part(Formula)

    @property
    def replication(self) -> Replication | None:
        return self._part(Replication)

    @property
    def events(self) -> Events | None:
        return self._part(Events)

    @property
    def path_state(self) -> PathState | None:
        return self._part(PathState)

    @property
    def termination(self) -> Termination | None:
        return self._part(Termination)


@contextmanager
def _told_of_the_names(claim: Claim) -> Iterator[None]:
    """A payoff that was written for one underlying fails on a dictionary, with an error that does not say why."""
    try:
        yield
    except (TypeError, AttributeError, KeyError, IndexError) as error:
        if not claim.by_name:
            raise
        raise InputError(
            f"your payoff failed ({type(error).__name__}: {error}); with underlyings its prices are a dictionary of "
            f"arrays, for {listed(claim.by_name)}"
        ) from error


def n_paths_of(prices: Any) -> int:
    return len(next(iter(prices.values())) if isinstance(prices, dict) else prices)


def as_float64(prices: Any) -> Any:
    """A copy of an array, or of a dictionary of them."""
    return mapped(lambda values: np.array(values, float), prices)


def checked_payments(claim: Claim, prices: Any, terms: Terms, calendar: Calendar) -> dict[int, Floats]:
    """`claim.payments`. A user's gets its own prices, in float64, and what it returns is checked."""
    if not claim.is_custom:
        return claim.payments(prices, terms, calendar)
    with _told_of_the_names(claim):
        payments = claim.payments(as_float64(prices), terms, calendar)
    if not (isinstance(payments, Mapping) and payments and set(payments) <= set(range(1, calendar.n_steps + 1))):
        found = f"the dates {list(payments)}" if isinstance(payments, Mapping) else f"a {type(payments).__name__}"
        raise InputError(f"payments returned {found:.80}; it must return a dictionary by date, 1 to {calendar.n_steps}")
    return {int(date): checked_result("payoff", paid, (n_paths_of(prices),)) for date, paid in payments.items()}


class PaidAtExpiry(Claim):
    """A payoff with one payment, at the horizon."""

    @abstractmethod
    def amount(self, prices: Floats, terms: Terms, calendar: Calendar) -> Floats: ...

    def payments(self, prices: Floats, terms: Terms, calendar: Calendar) -> dict[int, Floats]:
        return {calendar.n_steps: self.amount(prices, terms, calendar)}

    def dates(self, calendar: Calendar) -> Sequence[int]:
        return [calendar.n_steps]


class WithoutStrike(Claim):
    """A payoff that has no strike. Hedgers need some level to measure prices from, so `strike` is always `spot`."""

    spot: Price = 100.0

    @classmethod
    def of(cls, settings: Any, /, **more: Any) -> Self:
        return super().of(settings, **more, strike=settings.spot)
