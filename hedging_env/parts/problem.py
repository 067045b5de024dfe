"""A hedging problem, made of parts. Everything behind `Settings` works on this."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hedging_env.basics.arrays import Array, Floats, namespace
from hedging_env.basics.calendar import Calendar
from hedging_env.basics.display import Table
from hedging_env.basics.errors import InputError
from hedging_env.basics.look_ahead import looks_ahead
from hedging_env.basics.memo import Memo
from hedging_env.basics.ranges import Ranges, Terms
from hedging_env.basics.state import Exposure, State
from hedging_env.parts.book import Book
from hedging_env.parts.features import PathFeature, realised_vol
from hedging_env.parts.instruments import Instrument
from hedging_env.parts.instruments.option import HeldOption
from hedging_env.parts.markets.base import Split
from hedging_env.parts.markets.model import MarketModel, compound, implied
from hedging_env.parts.objectives import RiskMeasure
from hedging_env.parts.payoffs.claim import PaidAtExpiry, checked_payments
from hedging_env.parts.payoffs.notes.read_back import schedule_table

MAX_TOTAL_VOL = 10.0
"""Of vol * sqrt(years). Beyond it simulated prices underflow."""

MAX_CONTRACT_STEPS = 100_000
"""Of steps times the contracts that are live at once, on one path."""


@dataclass(frozen=True)
class Problem(Memo):
    """When we trade, what moves, what we owe, what we may trade, and what we minimise.

    `sees_wealth`, `sees_vol` and `features` are what the hedger observes beyond time, price and holdings.
    """

    calendar: Calendar
    market: MarketModel
    book: Book
    instruments: tuple[Instrument, ...]
    objective: RiskMeasure
    closing_cost: bool = True
    ranges: Ranges = Ranges()  # noqa: RUF009
    sees_wealth: bool = False
    sees_vol: bool = False
    features: tuple[PathFeature, ...] = ()

    @cached_property
    def longest(self) -> Calendar:
        """The calendar of the longest episode."""
        return self.calendar._replace(days=self.ranges.days[1]) if self.ranges.days else self.calendar

    @cached_property
    def dates(self) -> tuple[int, ...]:
        """The numbers of our dates on which the claim may pay, or fix a price."""
        calendar, watched = self.calendar, self.calendar.watched
        return tuple(np.searchsorted(calendar.columns_of(watched), self.book.claim.dates(watched)).tolist())

    @cached_property
    def by_underlying(self) -> dict[str, "Problem"]:
        """With named underlyings, each one's own market, legs and instruments. See `JointProblem`."""
        return {}

    def of_instrument(self, k: int, state: State) -> tuple["Problem", State]:
        """The problem and the state of the underlying that an instrument is written on."""
        return self, state

    @cached_property
    def stocks(self) -> tuple[int, ...]:
        """The places of the instruments that have delta alone."""
        return tuple(k for k, each in enumerate(self.instruments) if each.linear)

    @cached_property
    def stock(self) -> int | None:
        """The first of them. One underlying has no other."""
        return self.stocks[0] if self.stocks else None

    @property
    def turnover_weights(self) -> dict[int, float]:
        """By the place of each instrument whose trades count as turnover."""
        return {self.stock or 0: 1.0}

    @cached_property
    def derivatives(self) -> tuple[int, ...]:
        """The places of all the others."""
        return tuple(k for k, each in enumerate(self.instruments) if not each.linear)

    @cached_property
    def held_options(self) -> tuple[HeldOption, ...]:
        """The instruments that real contracts can stand for."""
        return tuple(each for each in self.instruments if isinstance(each, HeldOption))

    @cached_property
    def extras(self) -> tuple[str, ...]:
        """The names in `State.extras`: the claim's facts, and the features."""
        return (*(fact.name for fact in self.book.facts), *(feature.name for feature in self.features))

    @cached_property
    def limits(self) -> tuple[float, ...]:
        return tuple(each.frictions.limit for each in self.instruments)

    @property
    def strike(self) -> float:
        return self.book.claim.strike

    @property
    def unit_price(self) -> float:
        """The scale of its prices."""
        return self.strike

    def moneyness(self, price: Array, strike: Array) -> Array:
        return namespace(price).log(price / strike)

    def gross(self, step_move: float) -> float:
        """See `Book.gross`."""
        return self.book.gross(self.longest, step_move)

    @property
    def cost(self) -> float:
        """The stock's."""
        return 0.0 if self.stock is None else self.instruments[self.stock].frictions.cost

    @cached_property
    def terms(self) -> Terms:
        """The plain values, which ranges replace."""
        return Terms(self.market.vol, self.cost, self.strike)

    @cached_property
    def quoted_vol(self) -> float:
        """The constant Black-Scholes volatility that stands for the market."""
        return float(self.market.quoted_vol(self.market.vol))

    @property
    def quote_range(self) -> tuple[float, float] | None:
        """The least and greatest public volatility, if the market has one."""
        return None if self.market.real_days is None else self.market.real_days.quote_range

    @property
    def replays(self) -> bool:
        """See `RealDays.replays`."""
        return self.market.real_days is not None and self.market.real_days.replays

    def available(self, split: Split) -> float:
        """How many distinct paths the split has."""
        return np.inf if self.market.path_set is None else self.market.path_set.available(split)

    @property
    def is_lognormal(self) -> bool:
        """Whether log returns are independent and normal."""
        return self.market.returns is not None and self.market.returns.return_density(self.calendar) is None

    @property
    def top_vol(self) -> float:
        """The greatest volatility that a path starts with."""
        return max(self.ranges.vol or self.quote_range or (self.quoted_vol,))

    @cached_property
    def has_fresh(self) -> bool:
        return any(each.fresh for each in self.instruments)

    @property
    def trades_gamma(self) -> bool:
        """Whether some derivative has gamma."""
        return any(self.instruments[k].has_gamma for k in self.derivatives)

    @property
    def needs_marks(self) -> bool:
        """Whether some derivative is priced along the paths."""
        return bool(self.derivatives or self.book.orders) or any(leg.extra for leg, _ in self.book.dated)

    @property
    def is_frictionless(self) -> bool:
        return all(each.frictions.is_free for each in self.instruments)

    @cached_property
    def live_contracts(self) -> int:
        """The most contracts that are priced at one date."""
        orders = 0 if self.book.orders is None else self.book.orders.live(self.longest)
        return orders + len(self.book.dated) + sum(each.live(self.longest) for each in self.instruments)

    @cached_property
    def observes_vol(self) -> bool:
        """Whether the hedger sees the latent volatility. Any derivative's price gives it away."""
        return self.sees_vol or (self.needs_marks and self.market.latent_vol is not None)

    @property
    def has_smile(self) -> bool:
        """Whether classical hedgers go by the latent volatility, for their implied ones."""
        return self.market.smile is not None

    @property
    def has_vol_to_show(self) -> bool:
        """Whether the market has a volatility for the feature "vol" to show."""
        return self.is_lognormal or self.market.latent_vol is not None or self.quote_range is not None

    @cached_property
    def vol_varies(self) -> bool:
        """Whether the volatility that the hedger believes differs between decisions."""
        shown_range = self.ranges.vol is not None and not self.ranges.hidden
        return self.observes_vol or shown_range or self.quote_range is not None

    @property
    def cost_varies(self) -> bool:
        """Whether the cost that the hedger believes differs between paths."""
        return self.ranges.cost is not None and not self.ranges.hidden

    @property
    def strike_varies(self) -> bool:
        return self.ranges.strike is not None or self.book.draws_terms

    @cached_property
    def cache_scope(self) -> object:
        """A part of the key of any price that is cached. A user's function may read a variable that changes later."""
        return object() if self.book.claim.is_custom or self.market.is_custom else None

    @cached_property
    def runs_custom_code(self) -> bool:
        """Whether some part of it is a user's. That is never called from two threads."""
        kinds = self.book.claim, self.market, self.objective
        has_own_feature = any(each.definition.along is not realised_vol for each in self.features)
        has_own_cost = any(each.frictions.custom_cost is not None for each in self.instruments)
        return any(each.is_custom for each in kinds) or has_own_feature or has_own_cost

    def _paid_by_date(self, prices: Floats) -> Floats:
        paid, claim = np.zeros_like(prices), self.book.claim
        for date, amount in checked_payments(claim, claim.as_taken(prices), self.terms, self.longest.watched).items():
            paid[:, date] = amount
        return paid

    @cached_property
    def _look_ahead(self) -> str | None:
        watched, claim = self.longest.watched, self.book.claim
        observed = {f"feature {each.name!r}": (each.along, self.longest.path) for each in self.features}
        if claim.is_custom and claim.path_state is not None:
            running = claim.path_state.running
            observed["payoff's running state"] = lambda prices: running(claim.as_taken(prices), watched), watched
        if claim.is_custom and not isinstance(claim, PaidAtExpiry):  # hedgers see its payments in their wealth
            observed["payoff's payment"] = self._paid_by_date, watched
        for what, (along, calendar) in observed.items():
            returns = np.random.default_rng(0).normal(0, self.market.vol * calendar.dt**0.5, (calendar.n_steps, 64))
            if (date := looks_ahead(along, compound(self.market.spot, returns))) is not None:
                return (
                    f"the {what} looks ahead: column {date} changes with later prices; use columns 0 to {date} for it"
                )
        return None

    def phrases(self, scale: float = 1.0) -> Iterator[str]:
        """Those of `contract`."""
        return self.book.claim.describe(self.calendar.watched, scale)

    def contract(self, scale: float = 1.0) -> str | None:
        """What is owed, where the payoff's name does not say it all. Its prices are times `scale`."""
        return "; ".join(self.phrases(scale)) or None

    def schedule(self, scale: float = 1.0, **more: list[str]) -> list[Table]:
        """A note's dates as a table, with any `more` columns; else none."""
        note = self.book.note
        return [] if note is None else [schedule_table(note.sheet, scale * note.strike, **more)]

    def refuse_underlyings(self, what: str, remedy: str) -> None:
        """Raise `InputError` if it has any, for something that serves one underlying alone."""
        if self.by_underlying:
            raise InputError(f"{what} cannot go with underlyings; {remedy}")

    def refuse_look_ahead(self) -> None:
        """Raise `InputError` if something that hedgers observe would show them the future."""
        if self._look_ahead is not None:
            raise InputError(self._look_ahead)

    def implied(self, state: State, strike: Array = None) -> State:
        """The state with a Black-Scholes volatility in the place of a latent one: its strike's, or this one's."""
        return implied(self.market, state, strike)

    def exposure(self, state: State, *, implied: bool = False) -> Exposure:
        """The book's model value and Greeks; see `Book.exposure`."""
        return state.once(
            ("book", implied, self),
            lambda: self.book.exposure(state, self.calendar, self.market, implied=implied),
        )

    def instrument_exposures(self, state: State) -> list[Exposure]:
        return state.once(
            ("instruments", self),
            lambda: [each.exposure(state, self.calendar, self.market) for each in self.instruments],
        )

    def errors(self) -> Iterator[str]:
        """Reasons that parts which are each fine cannot work together."""
        for days in (self.calendar.days, *(self.ranges.days or ())):
            yield from self.calendar._replace(days=days).errors()
        if max((self.market.vol, *(self.ranges.vol or ()))) * self.longest.years**0.5 > MAX_TOTAL_VOL:
            yield f"vol * sqrt(years to expiry) is above the limit of {MAX_TOTAL_VOL:g}; lower vol or days"
        yield from self._errors_of_the_parts()
        if self.sees_vol and self.market.is_supplied and not self.has_vol_to_show:
            yield "features has 'vol' but this market has no volatility to observe; use 'realised-vol'"
        if len(set(self.extras)) < len(self.extras):
            yield f"a feature has a name that this payoff uses itself, among {', '.join(self.extras)}; rename it"
        if (size := self.live_contracts * self.longest.n_steps) > MAX_CONTRACT_STEPS:
            yield (
                f"{self.live_contracts:,} live contracts over {self.longest.n_steps:,} steps make {size:,} prices "
                f"a path, past the limit of {MAX_CONTRACT_STEPS:,}; trade less often, or shorten the contracts"
            )
        yield from self._errors_in_ranges()

    def _errors_of_the_parts(self) -> Iterator[str]:
        yield from self.market.errors(self.longest.path)
        yield from self.book.errors(self.calendar, self.market)
        for instrument in self.instruments:
            yield from instrument.errors(self.calendar, self.market)

    def _errors_in_ranges(self) -> Iterator[str]:
        ranges, book, pricer = self.ranges, self.book, self.market.pricer
        yield from ranges.errors()
        if ranges.hidden and ranges.vol and self.needs_marks:
            yield "a listed option's price reveals the volatility that hide_ranges hides; drop one of them"
        if ranges.hidden and ranges.vol and self.sees_vol:
            yield "features has 'vol', which hide_ranges hides; drop one of them"
        if ranges.vol and self.needs_marks and self.market.latent_vol and not getattr(pricer, "marks_by_formula", True):
            yield f"market={self.market.label!r} marks derivatives at one starting vol; leave out vol_range"
        if ranges.cost and self.stock is None:
            yield "cost_range varies the stock's cost, and instruments has no stock"
        if ranges.days and not (book.single_expiry and all(each.outlives_any_horizon for each in self.instruments)):
            yield "days_range moves the horizon, so it cannot go with dated legs, orders, a swap or an earlier expiry"
        if not (ranges.move_the_premium or book.draws_terms):
            return
        if book.premium is not None:
            yield "one premium cannot suit a range of vol, strike or days; leave premium out"
        has_formula = pricer and pricer.is_accurate(self.longest.years) and book.claim.replication
        if self.market.is_supplied and not has_formula:
            yield (
                "a range of vol, strike or days needs a premium for each path, so a pricing formula: "
                "use a call, put, digital or book under bs, sabr, heston or merton"
            )
