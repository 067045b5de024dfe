"""The payoffs. `hedging_env.settings.catalogue` registers the built-in ones."""

from hedging_env.basics.kinds import KindRegistry
from hedging_env.parts.payoffs.base import Payoff, as_payoff
from hedging_env.parts.payoffs.claim import Claim

__all__ = ["PAYOFFS", "Claim", "Payoff"]

PAYOFFS = KindRegistry("payoff", Payoff, Claim, as_payoff)
"""The payoffs by name. `register(name, function)` adds yours, and `names()` lists them."""
