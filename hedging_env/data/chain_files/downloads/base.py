"""What the reader of one known download says."""

from collections.abc import Mapping, Sequence
from typing import ClassVar, NamedTuple

from hedging_env.data.price_files.dates import readings
from hedging_env.data.price_files.table import Row

TITLES, FILE_NAME, LISTING = "the titles", "the file's name", "the listing rules"


class Constant(NamedTuple):
    """What holds for every row, as a cell would have it, and where it was found."""

    text: str
    source: str


class Download:
    """A layout that is known by its header. Roles are the keys of `roles.PATTERNS`."""

    name: ClassVar[str]
    headers: ClassVar[tuple[str, ...]]
    """For each of its forms, the names that the header must have."""
    columns: ClassVar[Mapping[str, str]]
    """Each header's role. A role that none of these has is looked for as in any chain."""
    calendar: ClassVar[str | None] = None
    """The exchange's code in exchange-calendars."""
    may_be_in_coin: ClassVar[bool] = False

    def facts(self, file_name: str, titles: Sequence[Row], body: Sequence[Row]) -> dict[str, Constant]:
        """By role, what the file says outside its columns. Of a large file, `body` is only the start."""
        return {}

    def cleaned(self, role: str, cell: str) -> str:
        """A cell without the vendor's own marks."""
        return cell


def month_first(text: str) -> str:
    """The date in ISO form, or "" if there is none.

    >>> month_first("03-02-2026"), month_first("March 2, 2026"), month_first("15:59 ET")
    ('2026-03-02', '2026-03-02', '')
    """
    return str(readings(text).get("mdy", ""))
