"""Where release 0.1 kept three classes. Files from `RLQH.save` name them here."""

from hedging_env.basics.checked import Checked
from hedging_env.parts.markets.history import History
from hedging_env.parts.payoffs.european import Leg

__all__ = ["Checked", "History", "Leg"]
