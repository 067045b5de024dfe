"""The best possible hedge of a European payoff where returns are independent."""

from agents.rules.optimum.hedger import Optimum

__all__ = ["Optimum"]
