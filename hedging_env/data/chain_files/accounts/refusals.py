"""Which doubts about an account stop a hedge, and how that is said."""

import re
from collections.abc import Collection, Iterable, Iterator, Sequence

from hedging_env.basics.errors import InputError
from hedging_env.data.chain_files.accounts import words
from hedging_env.data.chain_files.accounts.account import Statement
from hedging_env.data.chain_files.accounts.descriptions import is_security_code
from hedging_env.data.chain_files.accounts.holdings import CASH, DoubtError, Holding, TableDoubtError
from hedging_env.data.chain_files.accounts.kinds import may_be_option
from hedging_env.data.chain_files.accounts.names import first_words
from hedging_env.data.chain_files.accounts.sections import Line
from hedging_env.data.chain_files.symbols import parse_symbol
from hedging_env.data.chain_files.underlyings import INDEX_FUTURES, family, resembles, same
from hedging_env.data.price_files.headers import words_of

MOST_TO_EDIT = 3
"""Of lines. If more are in doubt, another file is the better cure."""

ANOTHER_FILE = "give a known broker's export instead, or a list of just the symbols and their signed quantities"

_UNLISTED = words_of("escrow contra cvr delisted worthless")


def by_line(faults: Iterable[tuple[int, str]], mend: str = ANOTHER_FILE) -> str:
    """One message, from faults that are each a cause, a semicolon and a cure. `mend` is the cure for many."""
    (line, fault), *others = found = sorted(faults)
    if len(found) <= MOST_TO_EDIT:
        return "; ".join(f"line {line}: {fault}" for line, fault in found)
    return f"line {line}: {fault.rpartition('; ')[0] or fault}, and {len(others):,} more lines are in doubt; {mend}"


def _mentions(line: Line, name: str) -> bool:
    """One or two letters stand in many a description, so they must lead a cell or be in brackets."""
    if len(name) > 2:
        return words_of(name) <= words_of(line.text)
    return any(re.search(rf"(^\W*|\(){re.escape(name)}(?![A-Za-z&]| [A-Z] )", cell) for cell in line.row.cells)


def _is_another_security(line: Line, own: Sequence[Holding]) -> bool:
    """A line with a CUSIP in place of a ticker, where the shares are listed by theirs, or it is no share."""
    if not (any(map(is_security_code, line.cells("symbol"))) and (texts := line.cells("description"))):
        return False
    if texts[0].split()[0] in {word for each in own for word in first_words(each.line)}:
        return False
    return any(each.item.type == "stock" for each in own) or not _UNLISTED.isdisjoint(words_of(texts[0]))


def _could_change(line: Line, doubt: DoubtError, symbol: str | None, own: Sequence[Holding]) -> bool:
    """Whether the line may bear on a hedge of `symbol`, whose holdings are `own`."""
    if not symbol or _mentions(line, symbol):
        return True
    if not (name := doubt.underlying):
        return not _is_another_security(line, own)
    return same(name, symbol) or resembles(name, symbol) or INDEX_FUTURES.get(name) == family(symbol)


def _ticker_or_side(holding: Holding, names: Collection[str]) -> str | None:
    """A hedged name that was read as the side, or a side in free text that was read as another's ticker."""
    line, name = holding.line, holding.item.underlying
    cells = [*line.cells("symbol", "description", "underlying"), *line.context.titles]
    if name is None:
        return next(
            (each for each in filter(words.side_in, names) if words_of(each) <= words_of(" ".join(cells))), None
        )
    if name not in words.SIDE_CODES or name in (*names, *cells) or line.header.lists:
        return None
    return None if any(map(parse_symbol, cells)) else name


def _tickers_taken_for_words(account: Statement, names: Collection[str]) -> Iterator[tuple[Line, DoubtError]]:
    """Only the name that is hedged shows that a side, or a word for cash, was meant as its ticker."""
    for line, reason in account.left_out:
        if reason == CASH and not line.header.lists and set(names) & set(line.cells("symbol")):
            yield line, DoubtError("it may be cash or shares; give it a type of stock, or remove the line")
    for holding in account.holdings if names else ():
        if word := _ticker_or_side(holding, names):
            mend = "give the ticker a column headed symbol"
            yield holding.line, DoubtError(f"{word} may be its ticker or its side; {mend}")


def _refusal(doubts: Sequence[tuple[Line, DoubtError]]) -> InputError:
    line, doubt = min(doubts, key=lambda each: each[0].number)
    if isinstance(doubt, TableDoubtError):  # its cure may settle the others
        more = f", the first of {len(doubts):,} in doubt" * (len(doubts) > 1)
        return InputError(f"line {line.number}: {line.text!r:.80}{more}: {doubt}")
    return InputError(by_line((line.number, f"{line.text!r:.80}: {doubt}") for line, doubt in doubts))


def left_out_of(account: Statement, names: Collection[str]) -> list[tuple[int, str]]:
    """Each line that does not count, and why.

    Raises if a line in doubt may concern one of `names`, or by default any that the file has options on.
    """
    on_options = {each.item.underlying for each in account.holdings if each.item.type in ("call", "put")}
    doubts = [*account.doubts, *_tickers_taken_for_words(account, names)]
    hedged: Collection[str | None] = (names or on_options) if doubts else ()
    own = {name: [each for each in account.holdings if same(each.item.underlying or "", name or "")] for name in hedged}
    reasons, fatal = [(line.number, reason) for line, reason in account.left_out], []
    for line, doubt in doubts:
        matters = any(_could_change(line, doubt, *each) for each in own.items()) if own else not doubt.underlying
        if matters or (not names and may_be_option(line)):
            fatal.append((line, doubt))
        else:
            about = doubt.underlying or " ".join(line.cells("description"))
            reasons.append((line.number, f"it is about {about}, and was not read further"))
    if fatal:
        raise _refusal(fatal)
    return sorted(reasons)
