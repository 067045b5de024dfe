"""See `agents.learning.rlqh.policies`."""

from agents.learning.rlqh.policies import RLQHPolicy

__all__ = ["RLQHPolicy"]
