"""What a hedger knows about the market when it trades."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

from hedging_env.arrays import Array, namespace
from hedging_env.black_scholes import spread_of


@dataclass(frozen=True)
class State:
    """Fields that broadcast against each other: one decision, or (n_steps, n_paths) of them.

    The hedger's own holding and wealth are not here, because they alone are sequential.
    """

    time_left: Array
    """Years to expiry."""
    price: Array
    """The stock's market price, not discounted."""
    strike: Array
    vol: Array
    """The volatility that the hedger believes."""
    cost: Array
    rate: float
    running: Array = None
    """A path-dependent payoff's average or extreme so far, in price units."""
    extras: dict[str, Array] = field(default_factory=dict)
    """Path features by name."""

    def converted(self, convert: Callable[[Array], Array]) -> "State":
        """The same state with every value but the rate passed through `convert`."""
        names = ("time_left", "price", "strike", "vol", "cost", "running")
        values = {name: convert(value) for name in names if (value := getattr(self, name)) is not None}
        return replace(self, **values, extras={name: convert(value) for name, value in self.extras.items()})

    @property
    def forward(self) -> Array:
        if not self.rate:
            return self.price
        return self.price * namespace(self.time_left).exp(self.rate * self.time_left)

    @property
    def spread(self) -> Array:
        """Standard deviation of the log price at expiry."""
        return spread_of(self.vol, self.time_left)
