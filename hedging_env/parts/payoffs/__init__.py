"""The payoffs, by name."""

from hedging_env.basics.registry import Registry
from hedging_env.parts.payoffs.barriers import KnockIn, KnockInPut, KnockOut, KnockOutPut, OneTouch
from hedging_env.parts.payoffs.base import Payoff, as_payoff
from hedging_env.parts.payoffs.claim import Claim
from hedging_env.parts.payoffs.european import Call, CallOrPut, Digital, Legs, Put
from hedging_env.parts.payoffs.own import as_definition
from hedging_env.parts.payoffs.path_dependent import Asian, AsianPut, Lookback, LookbackPut
from hedging_env.parts.payoffs.periodic import Autocallable, Cliquet

__all__ = ["PAYOFFS", "Claim", "Payoff"]

RESERVED = (Call, Put, Digital, Legs, Asian, AsianPut, Lookback, LookbackPut, KnockOut, KnockOutPut, CallOrPut)
BUILT_IN = (*RESERVED, KnockIn, KnockInPut, OneTouch, Cliquet, Autocallable)
"""A new payoff is a `Claim`, and its name at the end of this line."""

PAYOFFS: Registry[Payoff, Claim] = Registry("payoff", as_payoff, [kind.name for kind in RESERVED])
"""The payoffs by name. `register(name, function)` adds yours, and `names()` lists them."""

for _kind in BUILT_IN:
    PAYOFFS.register_built_in(_kind.name, as_definition(_kind), _kind)
