"""Users' own price files."""

from hedging_env.data.price_files.quotes import history_of
from hedging_env.data.price_files.reader import read_prices

__all__ = ["history_of", "read_prices"]
