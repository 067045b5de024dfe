"""The hedging problem. Each field is also a `gym.make` keyword, a flag and a TOML key."""

import math
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from hedging_env.combinations import check_combination
from hedging_env.features import FEATURES
from hedging_env.ledger import COSTS
from hedging_env.markets import MARKETS
from hedging_env.objectives import OBJECTIVES
from hedging_env.payoffs import PAYOFFS
from hedging_env.registry import CUSTOM
from hedging_env.terms import Checked, History, Leg

Price = Annotated[float, Field(ge=1e-6, le=1e9)]
Vol = Annotated[float, Field(ge=0.001, le=5)]
Cost = Annotated[float, Field(ge=0, lt=1)]
Days = Annotated[int, Field(ge=1, le=10_000)]

RANGES = ("vol_range", "cost_range", "strike_range", "days_range")
_REGISTRIES: dict[str, Any] = {"market": MARKETS, "payoff": PAYOFFS, "cost_function": COSTS, "objective": OBJECTIVES}
_BUILT_IN = {name: registry.names() for name, registry in {**_REGISTRIES, "features": FEATURES}.items()}


def _checked_features(features: Any) -> Any:
    if isinstance(features, str):
        features = features.replace(",", " ").split()
    if not isinstance(features, list | tuple):
        features = [features]
    return tuple(dict.fromkeys(FEATURES.check(feature) for feature in features))


class Settings(Checked):
    """One hedging problem.

    >>> Settings(days=20, rebalance_days=5).n_steps
    4
    """

    market: Annotated[Any, AfterValidator(MARKETS.check)] = "bs"
    """bs, sabr, heston, merton, rough-bergomi, history, or your own paths."""
    payoff: Annotated[Any, AfterValidator(PAYOFFS.check)] = "call"
    """call, put, digital, book, asian, lookback, barrier; the last three also with -put."""
    spot: Price = 100.0
    """Price at the start."""
    strike: Price = 100.0
    """Strike."""
    days: Days = 30
    """Trading days to expiry."""
    days_per_year: float = Field(default=252.0, ge=1, le=366)
    """Trading days in a year."""
    rebalance_days: float = Field(default=1.0, ge=1e-4)
    """Days between trades; may be a fraction, and must divide days."""
    drift: float = Field(default=0.05, ge=-2, le=2)
    """Expected annual return of the stock."""
    vol: Vol = 0.2
    """Annual volatility; the starting one where it moves."""
    rate: float = Field(default=0.0, ge=-1, le=1)
    """Interest rate, continuously compounded."""
    quantity: float = Field(default=1.0, ge=-1e9, le=1e9)
    """Options sold; negative means bought."""
    position_limit: float = Field(default=1.0, gt=0, le=1e10)
    """Most shares held, long or short."""
    premium: float | None = None
    """Cash received for the whole quantity; by default the risk-neutral price."""
    features: Annotated[tuple[Any, ...], BeforeValidator(_checked_features)] = ()
    """More to observe: wealth, vol, realised-vol."""

    cost: Cost = 0.001
    """Cost of a trade, as a share of its value."""
    impact: float = Field(default=0.0, ge=0, le=1)
    """Quadratic cost: impact * price * trade^2."""
    closing_cost: bool = True
    """Charge for closing the hedge at expiry."""
    cost_function: Annotated[Any, AfterValidator(lambda own: own if own is None else COSTS.check(own))] = None
    """Your own cost, added to the other two."""

    eta: float = Field(default=0.95, ge=0, le=10)
    """SABR and rough Bergomi: twice the volatility of volatility."""
    rho: float = Field(default=0.5, gt=-1, lt=1)
    """SABR, Heston and rough Bergomi: correlation of price and volatility."""
    kappa: float = Field(default=2.0, ge=1e-4, le=100)
    """Heston: speed of mean reversion."""
    theta: float | None = Field(default=None, ge=1e-6, le=25)
    """Heston: long-run variance; by default vol^2."""
    xi: float = Field(default=0.5, ge=1e-3, le=10)
    """Heston: volatility of variance."""
    jump_rate: float = Field(default=2.0, ge=0, le=252)
    """Merton: jumps a year."""
    jump_mean: float = Field(default=-0.03, ge=-2, le=2)
    """Merton: mean log jump."""
    jump_vol: float = Field(default=0.04, ge=0, le=2)
    """Merton: standard deviation of the log jump."""
    hurst: float = Field(default=0.1, gt=0, le=0.5)
    """Rough Bergomi: Hurst exponent."""
    history: History | None = None
    """The returns that the history market resamples."""

    barrier: Price | None = None
    """Knock-out level; by default 10% above spot for a call and 10% below for a put."""
    legs: tuple[Leg, ...] = Field(default=(), max_length=100)
    """The legs of a book: tables of payoff, strike and quantity."""

    option_days: Days | None = None
    """Also hedge with a listed call that has this many days to run at the start."""
    option_strike: Price | None = None
    """Its strike; by default the same as strike."""
    option_cost: Cost = 0.0
    """Its cost, as a share of the option value traded."""
    option_limit: float = Field(default=3.0, gt=0, le=100)
    """Most listed calls held, per share of position_limit."""

    objective: Annotated[Any, AfterValidator(OBJECTIVES.check)] = "quadratic"
    """quadratic, mean-std, downside, cvar or entropic."""
    risk_weight: float = Field(default=1.5, gt=0, le=100)
    """mean-std: weight of the standard deviation."""
    cvar_level: float = Field(default=0.95, gt=0, le=0.999)
    """cvar: the tail begins at this quantile."""
    risk_aversion: float = Field(default=1.0, gt=0, le=1e6)
    """entropic: aversion per unit of cash."""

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
            implied |= {"market": "history", "drift": values.get("rate", 0.0), "vol": history.vol(year)}
        return implied | values

    @model_validator(mode="after")
    def _workable(self) -> Self:
        check_combination(self)
        return self

    @property
    def n_steps(self) -> int:
        return round(self.days / self.rebalance_days)

    @property
    def dt(self) -> float:
        """Years between trades."""
        return self.rebalance_days / self.days_per_year

    @property
    def maturity(self) -> float:
        """Years to expiry at the start."""
        return self.days / self.days_per_year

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
        """What one unit of cash at time 0 is worth at expiry."""
        return math.exp(self.rate * self.maturity)

    @property
    def limits(self) -> tuple[float, ...]:
        """The largest holding of each hedging instrument."""
        stock = self.position_limit
        return (stock,) if self.option_days is None else (stock, stock * self.option_limit)

    @property
    def observes_vol(self) -> bool:
        """Whether the hedger sees the latent volatility. A listed option's price gives it away."""
        return "vol" in self.features or (self.option_days is not None and self.market == "sabr")

    @property
    def vol_varies(self) -> bool:
        """Whether the volatility that the hedger believes differs between decisions."""
        quoted = self.history is not None and self.history.quotes is not None
        return self.observes_vol or quoted or (self.vol_range is not None and not self.hide_ranges)

    @property
    def cost_varies(self) -> bool:
        """Whether the cost that the hedger believes differs between paths."""
        return self.cost_range is not None and not self.hide_ranges

    @property
    def path_features(self) -> dict[str, Any]:
        """The features computed from the path, by name."""
        named = {FEATURES.saved_name(each).removeprefix(CUSTOM): each for each in self.features}
        return {name: each for name, each in named.items() if name not in ("wealth", "vol")}

    def without_ranges(self) -> Self:
        """The single problem that the plain values describe."""
        return self.replace(**dict.fromkeys(RANGES), hide_ranges=False)

    def to_json(self, *, brief: bool = False) -> dict[str, Any]:
        """JSON values that `Settings(**values)` accepts; `brief` leaves out a history's returns."""

        def saved(field: str, registry: Any, choice: Any) -> str:
            name = registry.saved_name(choice)
            return str(name if name in _BUILT_IN[field] else CUSTOM + name.removeprefix(CUSTOM))

        plain = self.model_dump(mode="json", exclude={*_REGISTRIES, "features"})
        plain["features"] = [saved("features", FEATURES, feature) for feature in self.features]
        for field, registry in _REGISTRIES.items():
            choice = getattr(self, field)
            plain[field] = None if choice is None else saved(field, registry, choice)
        if brief and self.history is not None:
            plain["history"] = {key: plain["history"][key] for key in ("first", "last", "vol_source")}
        return {field: plain[field] for field in type(self).model_fields}
