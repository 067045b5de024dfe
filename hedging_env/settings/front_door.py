"""The front door: the flat names that users type, checked and built into a `Problem`."""

import pickle
from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, create_model, model_validator

from hedging_env.basics.calendar import Calendar
from hedging_env.basics.checked import Checked, Cost, Days, Price, Vol
from hedging_env.basics.display import Page
from hedging_env.basics.errors import InputError
from hedging_env.basics.ranges import Ranges
from hedging_env.basics.registry import CUSTOM, Registry
from hedging_env.parts.book import Book, Orders
from hedging_env.parts.contracts import Contract
from hedging_env.parts.features import FEATURES, PathFeature
from hedging_env.parts.instruments import MAX_INSTRUMENTS, Instrument, Listing, build_instruments
from hedging_env.parts.ledger import COSTS, Frictions
from hedging_env.parts.markets import MARKETS
from hedging_env.parts.markets.history import History
from hedging_env.parts.markets.own import OwnMarket
from hedging_env.parts.objectives import OBJECTIVES, OwnRisk
from hedging_env.parts.payoffs import PAYOFFS
from hedging_env.parts.payoffs.european import Leg
from hedging_env.parts.payoffs.own import OwnClaim
from hedging_env.parts.problem import Problem
from hedging_env.settings import idle, words
from hedging_env.settings.percentages import without_percentages

RANGES = ("vol_range", "cost_range", "strike_range", "days_range")
KINDS: dict[str, Registry[Any, Any]] = {"market": MARKETS, "payoff": PAYOFFS, "objective": OBJECTIVES}
"""The settings that choose a kind. Each kind's parameters are settings too."""

_OWN: dict[str, Any] = {"market": OwnMarket, "payoff": OwnClaim, "objective": OwnRisk}


def _parameters_of_all_kinds() -> type[Checked]:
    fields: dict[str, Any] = {}
    for registry in KINDS.values():
        for kind in registry.built_in.values():
            for name, field in kind.model_fields.items():
                fields.setdefault(name, (field.annotation, field))
    return create_model("Parameters", __base__=Checked, **fields)


if TYPE_CHECKING:

    class _Parameters(Checked):
        spot: float = 100.0
        drift: float = 0.05
        vol: float = 0.2
        strike: float = 100.0
        legs: tuple[Leg, ...] = ()
        barrier: float | None = None
        history: History | None = None

else:
    _Parameters = _parameters_of_all_kinds()


def _checked_features(features: Any) -> Any:
    if isinstance(features, str):
        features = features.replace(",", " ").split()
    if not isinstance(features, list | tuple):
        features = [features]
    return tuple(dict.fromkeys(FEATURES.check(feature) for feature in features))


class Settings(_Parameters):
    """One hedging problem: what we have sold, how prices move, what trading costs, and what to minimise.

    Each setting is also a keyword of `gym.make`, a TOML key and, unless it is a table, a flag. The parameters of every
    market, payoff and objective are settings too. Settings are checked when they are made, and cannot be changed.

    Examples:
        >>> Settings(days=20).replace(rebalance_days=5)
        Settings(days=20, rebalance_days=5.0)
    """

    market: Annotated[Any, AfterValidator(MARKETS.check)] = "bs"
    """How prices move: a name, or a .npy file of your own paths."""
    payoff: Annotated[Any, AfterValidator(PAYOFFS.check)] = "call"
    """What we have sold."""
    objective: Annotated[Any, AfterValidator(OBJECTIVES.check)] = "quadratic"
    """What the hedger minimises."""
    days: Days = 30
    """Trading days to the horizon, where the payoff is paid."""
    days_per_year: float = Field(default=252.0, ge=1, le=366)
    """Trading days in a year."""
    rebalance_days: float = Field(default=1.0, ge=1e-4)
    """Days between trades; may be a fraction, and must divide days."""
    rate: float = Field(default=0.0, ge=-1, le=1)
    """Interest rate, continuously compounded."""
    dividend_yield: float = Field(default=0.0, ge=-1, le=1)
    """The stock's continuous dividend yield."""
    quantity: float = Field(default=1.0, ge=-1e9, le=1e9)
    """Options sold; negative means bought."""
    strike_defaults_to_spot: bool = False
    """Whatever the payoff, a strike that is not given is spot, and not 100."""
    premium: float | None = None
    """Cash received for the whole quantity; by default the risk-neutral price."""
    orders: Orders | None = None
    """Clients' random orders: a table of rate, days and size."""
    features: Annotated[tuple[Any, ...], BeforeValidator(_checked_features)] = ()
    """More to observe: wealth, vol, realised-vol."""

    position_limit: float = Field(default=1.0, gt=0, le=1e10)
    """Most shares held, long or short."""
    start_holding: float = Field(default=0.0, ge=-1e10, le=1e10)
    """Shares already held."""
    cost: Cost = 0.001
    """Cost of a trade in the stock, as a share of its value."""
    impact: float = Field(default=0.0, ge=0, le=1)
    """Quadratic cost: impact * price * trade^2."""
    fee: float = Field(default=0.0, ge=0, le=1e12)
    """A fixed charge for each trade in the stock."""
    lot: float = Field(default=0.0, ge=0, le=1e10)
    """The stock trades in multiples of this; 0 for any amount."""
    closing_cost: bool = True
    """Charge for closing the hedge at the horizon."""
    cost_function: Annotated[Any, AfterValidator(lambda own: own if own is None else COSTS.check(own))] = None
    """Your own cost, added to the others."""

    instruments: tuple[Listing, ...] | None = Field(default=None, min_length=1, max_length=MAX_INSTRUMENTS)
    """All that may be traded: tables of kind, cost, limit and so on. By default the stock alone."""
    option_days: Days | None = None
    """Short for instruments of the stock and a listed call with this many days to run."""
    option_strike: Price | None = None
    """That call's strike; by default the same as strike."""
    option_cost: Cost = 0.0
    """Its cost, as a share of the option value traded."""
    option_limit: float = Field(default=3.0, gt=0, le=100)
    """Most listed calls held, per share of position_limit."""

    vol_range: tuple[Vol, Vol] | None = None
    """Draw vol from this range for each path."""
    cost_range: tuple[Cost, Cost] | None = None
    """Draw cost from this range for each path."""
    strike_range: tuple[Price, Price] | None = None
    """Draw strike from this range for each path."""
    days_range: tuple[Days, Days] | None = None
    """Draw days from this range for each batch."""
    hide_ranges: bool = False
    """Hide the drawn vol and cost: the hedger, and the premium, go by vol and cost."""

    @model_validator(mode="before")
    @classmethod
    def _implied_defaults(cls, values: dict[str, Any]) -> dict[str, Any]:
        implied: dict[str, Any] = {"payoff": "book"} if values.get("legs") else {}
        if isinstance(history := values.get("history"), History):
            year = Settings(days_per_year=values.get("days_per_year", 252)).days_per_year
            market = "history" if history.surfaces is None else "surface"
            implied |= {"market": market, "drift": values.get("rate", 0.0), "vol": history.vol(year)}
        kind = PAYOFFS.kind_of(values.get("payoff"))
        if values.get("strike_defaults_to_spot") is True or (kind is not None and kind.struck_at_spot):
            implied["strike"] = "100%"
        return without_percentages(implied | values)

    @model_validator(mode="after")
    def _workable(self) -> Self:
        for reason in self._objections():
            raise InputError(reason)
        return self

    def __repr__(self) -> str:
        """The copy that a user's function gets may have an array of each path's value, which JSON cannot hold."""
        drawn = {name: f"<{value.size:,} values>" for name, value in self if isinstance(value, np.ndarray)}
        values = self.model_copy(update=dict.fromkeys(drawn, 1.0)).to_json(brief=True) | drawn
        return f"Settings({words.keywords(values, type(self).model_fields)})"

    __str__ = __repr__

    def _repr_html_(self) -> str:
        return Page([words.table(self.to_json(brief=True), type(self).model_fields)], self.ignored()).html()

    def __reduce_ex__(self, protocol: Any) -> Any:
        """Plain pickle refuses a lambda or a local function, and vector environments send settings by it."""
        if all(
            isinstance(each, str | None)
            for each in (*self.features, self.cost_function, *map(self.__getattribute__, KINDS))
        ):
            return super().__reduce_ex__(protocol)
        import cloudpickle

        return _unpickled, (cloudpickle.dumps(dict(self)),)

    def _objections(self) -> Iterator[str]:
        """First the names that contradict each other, then the problem's own objections."""
        if self.payoff == "book" and not self.legs:
            yield "payoff='book' needs legs: [[legs]] tables with payoff, strike and quantity in a --config file"
        if self.legs and self.payoff != "book":
            yield f"legs are given but payoff={self.payoff!r}; use payoff='book'"
        if self.legs and self.strike_range:
            yield "strike_range does not apply to a book, whose legs have their own strikes"
        if self.barrier is not None and self.payoff in ("call", "put", "digital", "book"):
            yield f"barrier={self.barrier:g} has no effect on payoff={self.payoff!r}; use 'barrier', 'knock-in' or such"
        if self.option_days is None and (self.option_strike is not None or self.option_cost):
            yield "option_strike and option_cost describe a listed option; give option_days too"
        if self.option_days is not None and self.instruments is not None:
            yield "option_days is short for a list of instruments; give one or the other"
        if self.option_days is not None and self.option_days <= self.max_days:
            yield f"option_days={self.option_days} must be more than days={self.max_days}; or list it in instruments"
        problem = self.problem
        if problem.stock is None and (self.start_holding or self.lot or self.fee):
            yield "start_holding, lot and fee describe the stock, which instruments leaves out; put them in its tables"
        yield from problem.objections()

    def _part(self, setting: str) -> Any:
        """The market, claim or objective: a built-in kind with its parameters, or the user's own, adapted."""
        registry, choice = KINDS[setting], getattr(self, setting)
        if (kind := registry.kind_of(choice)) is not None:
            return kind.of(self)
        return _OWN[setting].of(self, definition=registry.get_later(choice), settings=self)

    def _book(self, calendar: Calendar) -> Book:
        book = Book(self._part("payoff"), self.quantity, orders=self.orders, premium=self.premium)
        dated = [leg for leg in self.legs if leg.days not in (None, self.days)]
        if not dated:
            return book
        claim = book.claim.model_copy(update={"legs": tuple(leg for leg in self.legs if leg not in dated)})
        contracts = (
            (Contract(leg.option, calendar.beyond(leg.days or 0)), self.quantity * leg.quantity) for leg in dated
        )
        return replace(book, claim=claim, dated=tuple(contracts))

    def _instruments(self, calendar: Calendar, book: Book) -> tuple[Instrument, ...]:
        listings = self.instruments or (Listing.model_construct(kind="stock"),)
        if self.option_days is not None:
            terms = {"strike": self.option_strike or self.strike, "days": self.option_days}
            limit = self.position_limit * self.option_limit
            listings = (*listings, Listing(kind="call", cost=self.option_cost or None, limit=limit, **terms))
        # A list of instruments, dated legs and orders get enough shares, unless position_limit was changed.
        enough = self.position_limit == 1 and (self.instruments is not None or not book.single_expiry)
        own_cost = None if self.cost_function is None else COSTS.get_later(self.cost_function).function
        limit = 0.0 if enough else self.position_limit
        stock = Frictions(limit, self.cost, self.impact, self.fee, self.lot, self.start_holding, own_cost)
        step_sd = self.vol * calendar.dt**0.5
        return build_instruments(
            listings, stock, calendar, self.spot, step_sd, book.gross(calendar, self.spot * step_sd)
        )

    @property
    def problem(self) -> Problem:
        """The parts that these names stand for, built afresh."""
        calendar = Calendar.of(self)
        book = self._book(calendar)
        return Problem(
            calendar,
            self._part("market"),
            book,
            self._instruments(calendar, book),
            self._part("objective"),
            self.closing_cost,
            Ranges(self.vol_range, self.cost_range, self.strike_range, self.days_range, self.hide_ranges),
            sees_wealth="wealth" in self.features,
            sees_vol="vol" in self.features,
            features=tuple(
                PathFeature(name, FEATURES.get_later(own), self) for name, own in self.path_features.items()
            ),
        )

    @property
    def n_steps(self) -> int:
        """The number of trades before the horizon."""
        return Calendar.of(self).n_steps

    @property
    def dt(self) -> float:
        """Years between trades."""
        return Calendar.of(self).dt

    @property
    def maturity(self) -> float:
        """Years to the horizon at the start."""
        return Calendar.of(self).years

    @property
    def max_days(self) -> int:
        """The longest life that an episode can have."""
        return self.days_range[1] if self.days_range else self.days

    @property
    def horizon(self) -> float:
        """`max_days` in years."""
        return self.max_days / self.days_per_year

    @property
    def growth(self) -> float:
        """What one unit of cash at time 0 is worth at the horizon."""
        return Calendar.of(self).growth

    @property
    def limits(self) -> tuple[float, ...]:
        """The largest holding of each instrument: what an action of 1 stands for."""
        return self.problem.limits

    @property
    def observes_vol(self) -> bool:
        return self.problem.observes_vol

    @property
    def vol_varies(self) -> bool:
        return self.problem.vol_varies

    @property
    def cost_varies(self) -> bool:
        return self.problem.cost_varies

    @property
    def path_features(self) -> dict[str, Any]:
        """The features computed from the path, by name."""
        named = {FEATURES.saved_name(each).removeprefix(CUSTOM): each for each in self.features}
        return {name: each for name, each in named.items() if name not in ("wealth", "vol")}

    def without_ranges(self) -> Self:
        """The single problem that the plain values describe."""
        return self.replace(**dict.fromkeys(RANGES), hide_ranges=False)

    def with_stock_cost(self, cost: float) -> dict[str, Any]:
        """The changes that give the stock this cost, wherever its cost is written."""
        tables = self.instruments and [
            each.replace(cost=None) if each.kind == "stock" else each for each in self.instruments
        ]
        return {"cost": cost, "instruments": tables}

    def in_use(self) -> dict[str, Any]:
        """As brief JSON, without the settings that have no effect here."""
        unused = self.unused()
        return {name: value for name, value in self.to_json(brief=True).items() if name not in unused}

    def unused(self) -> list[str]:
        """The settings that have no effect here. A user's function may read any."""
        return list(idle.reasons(self, KINDS))

    def ignored(self, given: Collection[str] | None = None) -> list[str]:
        """A sentence for each setting that was changed to no effect; by default for all, or else for those `given`."""
        changed = idle.changed(self, given)
        return [f"{name} has no effect {why}" for name, why in idle.reasons(self, KINDS).items() if name in changed]

    def to_json(self, *, brief: bool = False) -> dict[str, Any]:
        """Return JSON values that `Settings(**values)` accepts. `brief` leaves out a history's returns."""
        plain = self.model_dump(mode="json", exclude={*KINDS, "cost_function", "features"})
        plain |= {setting: registry.saved_name(getattr(self, setting)) for setting, registry in KINDS.items()}
        plain["cost_function"] = None if self.cost_function is None else COSTS.saved_name(self.cost_function)
        plain["features"] = [FEATURES.saved_name(feature) for feature in self.features]
        plain["legs"] = [leg.model_dump(mode="json", exclude_none=True) for leg in self.legs]
        if self.instruments is not None:
            plain["instruments"] = [each.model_dump(mode="json", exclude_defaults=True) for each in self.instruments]
        if self.history is not None:
            kept = ("first", "last", "vol_source", *(() if brief else ("log_returns", "quotes")))
            kept += ("smile",) if self.history.smile else ()
            kept += ("surfaces",) if self.history.surfaces and not brief else ()
            plain["history"] = {key: plain["history"][key] for key in kept}
        return {field: plain[field] for field in (*KINDS, *type(self).model_fields)}


def _unpickled(fields: bytes) -> Settings:
    """Files from `RLQH.save` name this function."""
    return Settings.model_construct(**pickle.loads(fields))
