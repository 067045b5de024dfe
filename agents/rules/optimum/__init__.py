"""The best possible hedge of a European payoff under Black-Scholes."""

from agents.rules.optimum.hedger import Optimum

__all__ = ["Optimum"]
