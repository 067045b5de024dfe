"""The payoffs, by name."""

from hedging_env.payoffs.base import Payoff, as_payoff
from hedging_env.payoffs.european import BOOK, CALL, DIGITAL, PUT
from hedging_env.payoffs.path_dependent import asian, knock_out, lookback
from hedging_env.registry import Registry

__all__ = ["PAYOFFS", "Payoff"]

PAYOFFS: Registry[Payoff] = Registry("payoff", as_payoff)
PAYOFFS.register("call", CALL)
PAYOFFS.register("put", PUT)
PAYOFFS.register("digital", DIGITAL)
PAYOFFS.register("book", BOOK)
PAYOFFS.register("asian", asian(1))
PAYOFFS.register("asian-put", asian(-1))
PAYOFFS.register("lookback", lookback(1))
PAYOFFS.register("lookback-put", lookback(-1))
PAYOFFS.register("barrier", knock_out(1))
PAYOFFS.register("barrier-put", knock_out(-1))
