"""What we may trade."""

from hedging_env.parts.instruments.base import Instrument
from hedging_env.parts.instruments.listing import Listing, build_instruments

__all__ = ["Instrument", "Listing", "build_instruments"]
