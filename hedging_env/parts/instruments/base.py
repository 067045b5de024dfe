"""What the library asks of a hedging instrument."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import ClassVar

from hedging_env.basics.calendar import Calendar
from hedging_env.basics.state import Exposure, State
from hedging_env.parts.contracts import MarkToMarket
from hedging_env.parts.ledger import Frictions, PriceSeries
from hedging_env.parts.markets.model import MarketModel


@dataclass(frozen=True)
class Instrument:
    """`prefix` starts the names of its columns and inputs, as in "option_holding"."""

    linear: ClassVar[bool] = False
    """It has delta alone, so it hedges what the others leave."""
    has_gamma: ClassVar[bool] = True
    """False for a derivative that has vega alone."""
    degree: ClassVar[int] = 1
    """1 if doubling all prices and strikes doubles its price, 0 if that changes nothing."""

    prefix: str
    label: str
    frictions: Frictions
    underlying: str | None = field(default=None, kw_only=True)

    @property
    def own_prefix(self) -> str:
        """The prefix that it would have if its underlying were the only one."""
        return self.prefix.removeprefix(f"{self.underlying}_")

    @property
    def fresh(self) -> bool:
        """Whether a new one is listed at every step."""
        return False

    @property
    def outlives_any_horizon(self) -> bool:
        """Whether it can be traded up to the horizon, however long that is drawn to be."""
        return True

    def live(self, calendar: Calendar) -> int:
        """The most of its contracts that can be held at once."""
        return 1

    def days_short_of_horizon(self, calendar: Calendar) -> float:
        """How many days before the horizon it expires, if it does."""
        return 0.0

    def per_option(self, calendar: Calendar, market: MarketModel) -> float:
        """About how many units carry the risk of one option."""
        return 1.0

    def exposure(self, state: State, calendar: Calendar, market: MarketModel) -> Exposure:
        """Of one unit bought now. The value need only be near the price."""
        raise NotImplementedError

    def series(self, mtm: MarkToMarket) -> PriceSeries:
        """Its prices along the paths, for the ledger."""
        raise NotImplementedError

    def errors(self, calendar: Calendar, market: MarketModel) -> Iterator[str]:
        limit, lot, start = self.frictions.limit, self.frictions.lot, self.frictions.start_holding
        setting = "position_limit, or its limit in instruments" if self.linear else "its limit"
        if lot > limit:
            yield f"the {self.label} trades in lots of {lot:g}, but at most {limit:g} may be held; raise {setting}"
        if abs(start) > limit:
            yield f"start_holding={start:g} of the {self.label} is past its limit of {limit:g}; raise {setting}"
