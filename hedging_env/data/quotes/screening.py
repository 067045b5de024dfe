"""Checking each of a day's quotes against its neighbours, for arbitrage and for a place on the smile."""

import numpy as np
import pandas as pd

from hedging_env.data.quotes.arbitrage import free_of_arbitrage
from hedging_env.data.quotes.neighbours import CARRY_SLACK, TICK, SortedQuotes
from hedging_env.data.quotes.snapshot import Snapshot

ARBITRAGE = "its price allows an arbitrage against its neighbours'"
OFF_THE_SMILE = "its price lies far off the smile"
STALE = "its price has no bid and ask, and is out of line, as a stale one is"
TOO_WIDE = "its spread is so wide that the mid lies far off the smile"
"""Unlike the others, such a quote is true. It is only of no use for a volatility."""

FAR_OFF = 1.2
"""A volatility is far off if it is this many times above all its neighbours', or below them."""


def faults_of(snapshot: Snapshot) -> pd.Series:
    """For each contract of a snapshot, one of this module's reasons to distrust its price, or None."""
    faults = np.full(len(snapshot.contracts), None, object)
    with np.errstate(all="ignore"):
        quotes = SortedQuotes(snapshot)
        kept = free_of_arbitrage(quotes)
        least, greatest = quotes.neighbours(kept).bounds()
        miss = np.maximum(quotes.value(least / FAR_OFF) - quotes.price, quotes.price - quotes.value(greatest * FAR_OFF))
    is_unsure = quotes.is_in_the_money & ~quotes.obeys_parity
    miss -= quotes.strike * (TICK + is_unsure * CARRY_SLACK * quotes.years)
    is_far = np.isfinite(quotes.vol) & (miss > 0)
    cases = {
        STALE: ~quotes.is_quoted & (is_far | ~kept),
        ARBITRAGE: ~kept,
        OFF_THE_SMILE: is_far & (miss > quotes.noise),
        TOO_WIDE: is_far,
    }
    for fault, is_case in reversed(cases.items()):
        faults[quotes.rows[is_case]] = fault
    return pd.Series(faults, snapshot.contracts.index, object)
