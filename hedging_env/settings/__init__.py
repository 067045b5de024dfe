"""The names that users type: checked, built into a problem, and questioned where they look like a mistake."""

from hedging_env.settings.catalogue import KINDS
from hedging_env.settings.names import RANGES
from hedging_env.settings.settings import Settings, _unpickled

__all__ = ["KINDS", "RANGES", "Settings", "_unpickled"]
