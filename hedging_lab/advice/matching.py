"""Which of the chain's quotes is each position's own."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from hedging_env.basics.errors import InputError
from hedging_env.data.chain_files.underlyings import is_adjusted, is_cash_index
from hedging_env.data.quotes.remarks import Remarks
from hedging_lab.advice.account import Holdings, Position
from hedging_lab.advice.today import Today


class Match(NamedTuple):
    """A contract's place in the snapshot: its row of `contracts`, and of `expiries`."""

    root: str
    row: int
    series: int


Matches = dict[tuple[np.datetime64, str, float], list[Match]]


def _listings(today: Today, account: Holdings) -> Matches:
    contracts, roots = today.snapshot.contracts, today.snapshot.expiries["root"].tolist()
    expiry = contracts["expiry"].to_numpy("datetime64[D]")
    held = np.array([each.expiry for each in account.options], "datetime64[D]")
    rows = np.flatnonzero(np.isin(expiry, [held, held + 1]))
    kind, strike, series = (contracts[name].to_numpy()[rows].tolist() for name in ("type", "strike", "series"))
    found = defaultdict(list)
    for at, row in enumerate(rows.tolist()):
        found[expiry[row], kind[at], round(strike[at], 6)].append(Match(roots[series[at]], row, series[at]))
    return found


def _listed(position: Position, listings: Matches, symbol: str, remarks: Remarks) -> list[Match]:
    """An index's monthly options stop trading on the eve of the third Friday, and some brokers give that day."""
    terms, friday = (position.type, round(position.strike, 6)), position.expiry + 1
    is_eve = friday == np.busday_offset(friday.astype("datetime64[M]"), 2, "forward", "Fri")
    if (position.expiry, *terms) in listings or not (is_eve and is_cash_index(symbol) and position.root is None):
        return listings.get((position.expiry, *terms), [])
    if listed := listings.get((friday, *terms), []):
        remarks.warn("its date is taken for the last day of trading, and it expires on the next", position.label)
    return listed


def _own(position: Position, listed: list[Match], symbol: str, remarks: Remarks) -> Match | None:
    """A position that gives no root is taken for the standard contract, and never for an adjusted one."""
    if position.root is not None:
        fitting = [each for each in listed if each.root in ("", position.root)]
    else:
        fitting = [each for each in listed if not (symbol and is_adjusted(each.root, symbol))]
    chosen = min(fitting, key=lambda each: (each.root != symbol, len(each.root), each.root), default=None)
    if chosen is not None and len(listed) > 1 and not (position.root and chosen.root):
        message = "the chain has this contract under several roots, and the line gives none; add its OCC symbol"
        remarks.warn(message, f"{position.label} is taken as {chosen.root or 'the first'}")
    return chosen


def matched(today: Today, account: Holdings, remarks: Remarks) -> list[Match | None]:
    """For each option. One that expires today needs no quote, and may have None."""
    listings, found = _listings(today, account), []
    expired, unknown = [], []
    for position in account.options:
        listed = _listed(position, listings, account.symbol or "", remarks)
        found.append(_own(position, listed, account.symbol or "", remarks))
        if position.expiry < today.date:
            expired.append(position.label)
        elif found[-1] is None and position.expiry > today.date:
            roots = ", ".join(each.root for each in listed)
            unknown.append(position.label + f" (it is there only as {roots})" * bool(roots))
    faults = {f"expired before {today.date}": expired, "not in the chain": unknown}
    if expired or unknown:
        mend = "give positions and a chain of one day, with every expiry and strike that is held"
        named = (f"{fault}: {Remarks.listing(labels)}" for fault, labels in faults.items() if labels)
        raise InputError("no advice, because some contracts are " + "; and some are ".join(named) + f"; {mend}")
    return found
