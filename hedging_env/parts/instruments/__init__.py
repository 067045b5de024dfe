"""What we may trade."""

from hedging_env.parts.instruments.base import Instrument
from hedging_env.parts.instruments.listing import MAX_INSTRUMENTS, Listing, build_instruments

__all__ = ["MAX_INSTRUMENTS", "Instrument", "Listing", "build_instruments"]
