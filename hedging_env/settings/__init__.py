"""The names that users type: checked, built into a problem, and questioned where they look like a mistake."""

from hedging_env.settings.front_door import Settings, _unpickled
from hedging_env.settings.names import KINDS, RANGES

__all__ = ["KINDS", "RANGES", "Settings", "_unpickled"]
