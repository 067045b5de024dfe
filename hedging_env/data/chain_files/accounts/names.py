"""Which underlying a line is about."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import lru_cache

from hedging_env.data.chain_files.accounts import words
from hedging_env.data.chain_files.accounts.descriptions import (
    Described,
    find_option,
    future_root,
    is_unknown_text,
    sounds_dated,
    ticker_in,
)
from hedging_env.data.chain_files.accounts.holdings import DoubtError, Holding, Verdict
from hedging_env.data.chain_files.accounts.sections import Line
from hedging_env.data.chain_files.underlyings import family, is_adjusted


@lru_cache(maxsize=64)
def options_in(line: Line) -> list[Described]:
    """Any cell but a note may spell out the option."""
    found = filter(None, map(find_option, line.cells("symbol", "description", "underlying", "kind", None)))
    return sorted((_without_side(each, line) for each in found), key=lambda each: not each.is_exact)


def _without_side(option: Described, line: Line) -> Described:
    """In "STO 17APR26 105 C", the first word is a side if another column gives another ticker."""
    root = option.contract.root
    if option.is_exact or not _is_side(root) or set(_tickers(line)) <= {root}:
        return option
    return option._replace(contract=option.contract._replace(root=""))


def _is_side(word: str) -> bool:
    return word.lower() in words.LONG | words.SHORT and word.isascii()


def _tickers(line: Line) -> list[str]:
    """From the most telling column to the least. A description counts only if it can be nothing else."""
    # "Underlying" may head its price. Some markets' tickers are numbers of four or six digits.
    underlying = [cell for cell in line.cells("underlying") if re.fullmatch(r"\d{4}|\d{6}|.*[^\d.,].*", cell)]
    described = [cell for cell in line.cells("description") if cell.isupper() and len(cell) <= 6]
    # In these columns, a word for a side is a ticker too.
    cells = [*underlying, *line.cells("symbol")]
    stated = (cell if cell.isupper() and _is_side(cell) else ticker_in(cell) for cell in cells)
    return list(filter(None, [*stated, *map(ticker_in, described)]))


@lru_cache(maxsize=64)
def name_of(line: Line) -> str | None:
    """The underlying that a line is about, whether or not the rest of it can be read."""
    roots = [each.contract.root for each in options_in(line)]
    starts = [future_root(cell) or ticker_in(cell.split()[0]) for cell in line.cells("symbol") if sounds_dated(cell)]
    name = next(filter(None, [*roots, *_tickers(line), *starts]), line.context.name)
    return name and family(name)


def first_words(line: Line) -> tuple[str, ...]:
    """A ticker leads a description, so these show a line that is filed under another name or number."""
    return tuple(cell.split()[0] for cell in line.cells("symbol", "description", "underlying"))


def _roots(line: Line) -> list[str]:
    """The tickers that are more than the underlying's name, such as SPXW or XYZ1."""
    tickers = [each.lstrip("^$.") for each in _tickers(line)]
    return [each for each in tickers if each != family(each) or any(is_adjusted(each, other) for other in tickers)]


def underlying_and_root(line: Line) -> tuple[str | None, str | None]:
    """Of an option. The root is None unless the line settles it, since a description may say SPX for SPXW."""
    described = options_in(line)
    name, root = name_of(line), next(filter(None, [*(each.contract.root for each in described), *_roots(line)]), None)
    if root and any(is_adjusted(root, each) for each in _tickers(line)):
        name = root
    is_settled = root is not None and (root != family(root) or any(each.is_exact for each in described))
    return name, root if is_settled else None


def unnamed_among_several(holdings: Sequence[Holding]) -> Iterator[Verdict]:
    """Lines with no ticker are taken for one underlying's, unless some column tells them apart by name."""

    def labels(holding: Holding) -> dict[str, str]:
        """The first word in each column that may name it. Columns that are known to do so count as one."""
        header, found = holding.line.header, dict[str, str]()
        for at in header.columns("symbol", "description", "underlying", None):
            if is_unknown_text(cell := holding.line.row.cell(at)):
                found.setdefault("" if header.roles[at] else header.row.cells[at], cell.split()[0].upper())
        return found | ({"": holding.item.underlying} if holding.item.underlying else {})

    if all(each.item.underlying for each in holdings):
        return
    everyones, seen = list(map(labels, holdings)), defaultdict(set)
    for column, word in (pair for each in everyones for pair in each.items()):
        seen[column].add(word)
    for holding, own in zip(holdings, everyones, strict=True):
        if holding.item.underlying is None and (odd := [word for at, word in own.items() if len(seen[at]) > 1]):
            mend = "give it a ticker in a column headed symbol, or head that text notes"
            yield holding, DoubtError(f"it has no ticker, and {odd[0]!r:.40} may name another underlying; {mend}")
