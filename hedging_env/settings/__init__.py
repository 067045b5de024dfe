"""The names that users type: checked, built into a problem, and questioned where they look like a mistake."""

from hedging_env.settings.front_door import KINDS, RANGES, Settings, _unpickled

__all__ = ["KINDS", "RANGES", "Settings", "_unpickled"]
