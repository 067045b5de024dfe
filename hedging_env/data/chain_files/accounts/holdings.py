"""What a line of an account turns out to be."""

import datetime as dt
from typing import NamedTuple

from hedging_env.data.chain_files.accounts.sections import Line


class Item(NamedTuple):
    """A thing that can be held. `type` is call, put, stock or future, and `underlying` None if it is not named."""

    underlying: str | None
    type: str
    strike: float | None = None
    expiry: dt.date | None = None
    root: str | None = None
    """An option's root, where the file settles it, or a future's own symbol."""


class Holding(NamedTuple):
    """A line that counts. A bought `quantity` is positive."""

    line: Line
    item: Item
    quantity: float
    multiplier: float | None = None
    exercise: str | None = None
    warning: str | None = None
    is_us_standard: bool = False
    """Whether it is known to be a standard US option, if it is an option at all."""


TOTAL, CASH, REMARK = "a total", "cash", "a title or a remark"
"""The usual reasons for a `NoHoldingError`. Later steps look again at lines that were taken for the first two."""


class NoHoldingError(Exception):
    """The line holds nothing that needs a hedge. The message says what it is instead."""


class DoubtError(Exception):
    """The line cannot be read with certainty. The message says why, and what would settle it.

    The doubt does not matter to a hedge of anything else than its `underlying`, if that is known.
    """

    def __init__(self, message: str, underlying: str | None = None) -> None:
        super().__init__(message)
        self.underlying = underlying


class TableDoubtError(DoubtError):
    """One change, to a title or a header, settles it for all the lines of its table."""


Verdict = tuple[Holding, NoHoldingError | DoubtError]
"""A holding that does not count after all, and why."""
