"""See `agents.learning.rlqh.buffer`."""

from agents.learning.rlqh.buffer import WealthBuffer

__all__ = ["WealthBuffer"]
