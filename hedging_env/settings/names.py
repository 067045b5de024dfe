"""The flat names that users type, each with its type, bounds, default and help."""

import datetime as dt
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, create_model

from hedging_env.basics.checked import Checked, Cost, Days, Price, Vol
from hedging_env.basics.errors import InputError
from hedging_env.parts.book import Orders
from hedging_env.parts.features import FEATURES
from hedging_env.parts.instruments import Listing
from hedging_env.parts.ledger import COSTS
from hedging_env.parts.markets import MARKETS
from hedging_env.parts.markets.history import History
from hedging_env.parts.objectives import OBJECTIVES
from hedging_env.parts.payoffs import PAYOFFS
from hedging_env.parts.payoffs.european import Leg
from hedging_env.parts.payoffs.notes.spelling import as_day
from hedging_env.parts.payoffs.notes.term_sheet import TermSheet
from hedging_env.settings.catalogue import KINDS
from hedging_env.settings.underlyings import read_correlation, read_weights

RANGES = ("vol_range", "cost_range", "strike_range", "days_range")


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
        note: TermSheet | None = None

else:
    _Parameters = _parameters_of_all_kinds()


def _checked_features(features: Any) -> Any:
    if isinstance(features, str):
        features = features.replace(",", " ").split()
    if not isinstance(features, list | tuple):
        features = [features]
    return tuple(dict.fromkeys(FEATURES.check(feature) for feature in features))


def checked_date(today: Any) -> dt.date:
    if (date := as_day(today)) is None:
        raise InputError(f"today={today!r:.40} is not a date like 2026-03-02")
    return date


class Names(_Parameters):
    """The fields of `Settings`, which checks them against each other."""

    market: Annotated[Any, AfterValidator(MARKETS.check)] = "bs"
    """How prices move: a name, or a .npy file of your own paths."""
    payoff: Annotated[Any, AfterValidator(PAYOFFS.check)] = "call"
    """What we have sold."""
    objective: Annotated[Any, AfterValidator(OBJECTIVES.check)] = "quadratic"
    """What the hedger minimises."""
    strike: float = Field(default=100.0, ge=-1e9, le=1e9)
    """Strike. Like a barrier, it may be given as a percentage of spot, such as 95%."""
    days: Days = 30
    """Trading days to the horizon, where the payoff is paid."""
    days_per_year: float = Field(default=252.0, ge=1, le=366)
    """Trading days in a year."""
    rebalance_days: float = Field(default=1.0, ge=1e-4)
    """Days between trades; may be a fraction. It must divide days, except for a note or with watch_days."""
    watch_days: Days | None = None
    """Days between the closes that a barrier, lookback or Asian looks at; by default it looks when we trade."""
    today: Annotated[dt.date | None, BeforeValidator(lambda date: date if date is None else checked_date(date))] = None
    """The date of day 0, for a note with calendar dates."""
    calendar: str | None = None
    """The exchange whose trading days count for such a note, such as XNYS, or weekdays."""
    fitted_days: Days | None = None
    """Trading days to the last expiry that the market was fitted to. A longer product gets a warning."""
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

    underlyings: Any = None
    """A table for each name, of market and its parameters, spot, drift, dividend_yield and cost."""
    correlation: Annotated[Any, BeforeValidator(lambda given: read_correlation(given))] = None
    """Of the underlyings: a number, a matrix, or pairs such as NDX.RUT=0.8."""
    on: str | None = None
    """What the payoff is on: worst, best, basket, spread, or the name of one underlying."""
    weights: Annotated[Any, BeforeValidator(read_weights)] = None
    """Of a basket, in order or by name; by default equal."""

    position_limit: float = Field(default=1.0, gt=0, le=1e10)
    """Most shares held, long or short. A note's follows from its terms."""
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

    instruments: tuple[Listing, ...] | None = Field(default=None, min_length=1, max_length=400)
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
