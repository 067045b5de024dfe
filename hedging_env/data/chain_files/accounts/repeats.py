"""Holdings that are listed more than once: lots beside their summary, totals over accounts, and earlier days."""

import datetime as dt
import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from functools import partial

from hedging_env.data.chain_files.accounts import words
from hedging_env.data.chain_files.accounts.formats import Formats
from hedging_env.data.chain_files.accounts.holdings import DoubtError, Holding, NoHoldingError, TableDoubtError, Verdict
from hedging_env.data.chain_files.accounts.names import name_of
from hedging_env.data.chain_files.accounts.sections import Line
from hedging_env.data.chain_files.accounts.tables import is_trade
from hedging_env.data.price_files.dates import looks_like_date
from hedging_env.data.price_files.headers import words_of
from hedging_env.data.price_files.numbers import looks_like_number

_EVERY_ACCOUNT = words_of("all combined consolidated")
MERGE = "remove the lines that repeat it, or add them into one"


def grouped(holdings: Iterable[Holding], key: Callable[[Holding], Hashable]) -> list[list[Holding]]:
    groups = defaultdict(list)
    for holding in holdings:
        groups[key(holding)].append(holding)
    return list(groups.values())


def is_lot(line: Line) -> bool:
    labels = [cell for cell in line.row.cells if words.is_lot(cell)]
    if labels and name_of(line) == "LOT":  # it is a ticker too
        labels = [cell for cell in line.cells(None, "note", "kind") if words.is_lot(cell)]
    return line.context.is_lot or bool(labels)


def _lines(holdings: Sequence[Holding]) -> str:
    return f"line{'s' * (len(holdings) > 1)} {', '.join(str(each.line.number) for each in holdings[:8])}"


def _sum(holdings: Iterable[Holding]) -> float:
    return math.fsum(each.quantity for each in holdings)


def _same_item(holding: Holding) -> Hashable:
    """Whether a root is settled depends on how a line spells it, so only one that is not the name counts."""
    item = holding.item
    return item._replace(root=item.root or item.underlying)


def _parts_of(wholes: list[Holding], parts: list[Holding], reason: str) -> Iterator[Verdict]:
    if not (wholes and parts):
        return
    if math.isclose(_sum(wholes), _sum(parts), abs_tol=1e-6):
        yield from ((each, NoHoldingError(f"{reason} {_lines(wholes)}")) for each in parts)
    else:
        yield wholes[0], DoubtError(f"it has {_sum(wholes):g}, and {_lines(parts)} make {_sum(parts):g} of it; {MERGE}")


def _earlier_days(holdings: Sequence[Holding], formats: Formats) -> Iterator[Verdict]:
    dated: list[tuple[Holding, dt.date]] = []
    if len({cell for each in holdings for cell in each.line.cells("as of")}) > 1:
        for holding in holdings:
            try:
                dated.append((holding, formats.date("".join(holding.line.cells("as of")[:1]), "date")))
            except DoubtError as doubt:
                yield holding, doubt
    last = max((date for _, date in dated), default=None)
    yield from ((each, NoHoldingError(f"a position of {date}, before {last}")) for each, date in dated if date != last)


def _lots(holdings: Sequence[Holding]) -> Iterator[Verdict]:
    for group in grouped(holdings, lambda each: (each.line.account, _same_item(each))):
        lots = [each for each in group if is_lot(each.line)]
        yield from _parts_of([each for each in group if each not in lots], lots, "a lot of the summary on")


def _over_accounts(holdings: Sequence[Holding]) -> Iterator[Verdict]:
    for group in grouped(holdings, _same_item):
        totals = [each for each in group if words_of(each.line.account) & _EVERY_ACCOUNT]
        yield from _parts_of([each for each in group if each not in totals], totals, "a total over the accounts of")


def _outline(line: Line) -> list[str]:
    """A line less its figures and dates. Two lots of one holding have the same; a summary and its lot may not."""
    neutral = words.ACCOUNT_TYPES | words.LONG | words.SHORT
    plain = ("" if words_of(cell) <= neutral else cell for cell in line.row.cells)
    return ["0" if looks_like_number(cell) or looks_like_date(cell) else cell for cell in plain]


def _why_not_added(group: Sequence[Holding], may_repeat: bool) -> str | None:
    lines = [each.line for each in group]
    if len({tuple(line.header.row.cells) for line in lines}) > 1:
        return "tables of different kinds"
    if lines[0].header.lists and len({line.header for line in lines}) > 1:
        return "two tables"
    if all(map(is_lot, lines)):
        return None
    if lines[0].header.lists:
        return None if may_repeat else "what may be a summary and its lots, or several days"
    if len({tuple(line.cells("date")) for line in lines}) > 1 and not all(map(is_trade, lines)):
        return "lines of different dates"
    is_sum = any(math.isclose(2 * each.quantity, _sum(group)) for each in group)
    are_alike = len(lines) == 2 and _outline(lines[0]) == _outline(lines[1]) and lines[0].header is lines[1].header
    return "what may be a summary and its lots" if is_sum and not are_alike else None


def _unmarked(holdings: Sequence[Holding], may_repeat: bool) -> Iterator[Verdict]:
    groups = grouped(holdings, lambda each: (each.line.account, _same_item(each)))
    all_twice = len(groups) > 1 and all(len(each) == 2 and each[0].quantity == each[1].quantity for each in groups)
    for group in (group for group in groups if len(group) > 1):
        if all_twice:
            yield group[0], TableDoubtError("it is in a file that has everything twice; remove the second copy")
        elif why := _why_not_added(group, may_repeat):
            yield group[0], DoubtError(f"it is listed again on {_lines(group[1:])}, in {why}; {MERGE}")


def _closes(line: Line) -> bool:
    cells = [*line.cells("side"), *(cell for cell in line.cells("kind", None) if cell != name_of(line))]
    return any(words.stated_side(cell) and words_of(cell) & words.CLOSING for cell in cells)


def _closings(holdings: Sequence[Holding]) -> Iterator[Verdict]:
    """A sale that closes a position is no short position."""
    for group in grouped(holdings, _same_item):
        for holding in (each for each in group if _closes(each.line) and each.quantity * _sum(group) > 0):
            yield holding, DoubtError("it closes more than the file opens; list what is held, and not the trades")


def steps(formats: Formats, may_repeat: bool) -> list[Callable[[Sequence[Holding]], Iterator[Verdict]]]:
    """In order. Each is given the holdings that those before it left. `may_repeat` is the known export's."""
    unmarked = partial(_unmarked, may_repeat=may_repeat)
    return [partial(_earlier_days, formats=formats), _lots, _over_accounts, unmarked, _closings]


def with_warnings(holdings: Sequence[Holding]) -> list[Holding]:
    """Two lines that are the same in every way are added, but may be a mistake."""
    warnings = {
        group[1].line.number: f"it holds the same as line {group[0].line.number}, and both count"
        for group in grouped(holdings, lambda each: (each.line.account, _same_item(each), each.quantity))
        if len(group) > 1 and not is_lot(group[0].line)
    }
    return [each._replace(warning=warnings.get(each.line.number, each.warning)) for each in holdings]
