"""What a line holds. Its symbol, description, columns and titles must agree, or the line is in doubt."""

import datetime as dt
import math
import re
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import TypeVar

from hedging_env.data.chain_files.accounts import words
from hedging_env.data.chain_files.accounts.descriptions import (
    future_root,
    sounds_dated,
    ticker_in,
)
from hedging_env.data.chain_files.accounts.formats import Formats
from hedging_env.data.chain_files.accounts.holdings import CASH, DoubtError, Holding, Item, NoHoldingError
from hedging_env.data.chain_files.accounts.names import name_of, options_in, underlying_and_root
from hedging_env.data.chain_files.accounts.sections import Line
from hedging_env.data.chain_files.symbols import Named, exercise_of, type_of
from hedging_env.data.chain_files.underlyings import POINT_VALUES, family, same
from hedging_env.data.price_files.dates import looks_like_date
from hedging_env.data.price_files.headers import words_of

T = TypeVar("T")

EXPIRY_SLACK = dt.timedelta(3)
"""A column or a description may give the last day of trading, where the symbol gives the expiry."""

_CALL_OR_PUT = re.compile(r"(?i)\b(call|put)\b|\d ?[CP](\b|\d)|\b[CP]\d")

SAY_WHAT = "give it a type of call, put, stock or future, or remove the line"


def _only(values: Iterable[T], what: str) -> T | None:
    found = list(dict.fromkeys(values))
    if len(found) > 1:
        raise DoubtError(f"its cells disagree on the {what} ({' and '.join(map(str, found))}); correct one of them")
    return found[0] if found else None


def is_total(line: Line) -> bool:
    """By a label that says nothing else, or by one that stands where the symbol should."""
    if any(words.is_total(cell, name_of(line) or "") for cell in line.row.cells):
        return True
    label = next(iter(line.cells("symbol") or filter(None, line.row.cells)))
    starts_or_ends_so = not words.TOTAL.isdisjoint({label.split()[0].casefold(), label.split()[-1].casefold()})
    is_named_apart = not line.cells("symbol") and name_of(line) is not None
    return starts_or_ends_so and not is_named_apart and not line.cells("strike")


@lru_cache(maxsize=64)
def _labels(line: Line) -> set[str]:
    """The kinds that its cells state. Only a column of kinds is trusted with a letter, or with a longer label."""
    labels = {type_of(cell) or words.kind_in(cell) for cell in line.cells("kind")}
    labels |= {type_of(cell) for cell in line.cells("side") if not words.side_in(cell)}
    for cell in line.cells("symbol", "description", "underlying", "side", None):
        is_label = words_of(cell) <= words.KIND_WORDS | words.LONG | words.SHORT
        if is_label and not (cell in line.cells("symbol", "underlying") and ticker_in(cell)):
            labels.add(words.kind_in(cell))
    return {label for label in labels if label}


def may_be_option(line: Line) -> bool:
    has_strike = any(re.search("[1-9]", cell) for cell in line.cells("strike"))
    return bool(options_in(line) or has_strike or _labels(line) & {"call", "put", "option"})


def _strike(line: Line, formats: Formats) -> float | None:
    strikes = [formats.number(cell, "strike") for cell in line.cells("strike")]
    return _only(filter(None, strikes), "strike")


def _expiry_cells(line: Line) -> list[str]:
    return [cell for cell in line.cells("expiry") if cell != "0"]


def _spelt_terms(line: Line, contracts: Sequence[Named], formats: Formats) -> tuple[float | None, dt.date | None]:
    """The strike and expiry that symbols give, which any columns must bear out."""
    strike, column = _only((each.strike for each in contracts), "strike"), _strike(line, formats)
    if column and not any(math.isclose(column, contracts[0].strike * unit) for unit in (1, 1000)):
        _only((column, strike), "strike")
    first, *others = options_in(line)
    expiry = first.contract.expiry
    for other in others:
        is_last_trading_day = (
            first.is_exact and not other.is_exact and abs(other.contract.expiry - expiry) <= EXPIRY_SLACK
        )
        if not is_last_trading_day:
            _only((expiry, other.contract.expiry), "expiry")
    for possible in (formats.possible_dates(cell) for cell in _expiry_cells(line) if looks_like_date(cell)):
        if possible and all(abs(date - contracts[0].expiry) > EXPIRY_SLACK for date in possible):
            _only((min(possible), expiry), "expiry")
    return strike, expiry


def _option(line: Line, labels: set[str], formats: Formats) -> Item:
    contracts = [each.contract for each in options_in(line)]
    kind = _only([*(each.type for each in contracts), *sorted(labels & {"call", "put"})], "type")
    if kind is None and line.context.kind in ("call", "put"):
        kind = line.context.kind
    clash = labels & {"derivative", "bond", "future"}
    if "option" in labels:  # an option on a future
        clash.discard("future")
    if clash:
        raise DoubtError(f"it reads as an option, and also as a {min(clash)}; {SAY_WHAT}")
    if contracts:
        strike, expiry = _spelt_terms(line, contracts, formats)
    else:
        strike = _strike(line, formats)
        expiry = _only((formats.date(cell, "expiry") for cell in _expiry_cells(line)), "expiry")
    given = {"a type of call or put": kind, "a positive strike": (strike or 0) > 0, "an expiry": expiry}
    if lacking := [what for what, is_given in given.items() if not is_given]:
        raise DoubtError(f"it looks like an option, and lacks {' and '.join(lacking)}; add a column or an OCC symbol")

    name, root = underlying_and_root(line)
    return Item(name, str(kind), strike, expiry, root)


def _future(line: Line, formats: Formats) -> Item:
    cells = line.cells("underlying", "symbol", "description")
    if any(_CALL_OR_PUT.search(cell) for cell in cells):
        raise DoubtError("it may be an option on a future; give it columns for its type, strike and expiry")
    name = next(filter(None, (future_root(cell) or ticker_in(cell) for cell in cells)), line.context.name)
    if name is None and not all(map(words.is_heading, cells)):
        raise DoubtError("it is a future, and its underlying is not clear; give it a symbol")
    dates = [formats.possible_dates(cell) for cell in _expiry_cells(line) if looks_like_date(cell)]
    expiry = next((each.pop() for each in dates if len(each) == 1), None)
    return Item(name and family(name), "future", expiry=expiry, root=next(filter(future_root, cells), None))


def _has_coupon(text: str) -> bool:
    return re.search(r"\d ?%.*\d\d|(?i:\btreas\w* bills?\b)", text) is not None


def _describes_no_share(text: str) -> bool:
    """A fund's name may have any word in it."""
    is_derivative = words.kind_in(text) in ("derivative", "option", "future") and not ticker_in(text)
    is_odd = is_derivative or sounds_dated(text) or _has_coupon(text)
    return is_odd and words_of(text).isdisjoint({"etf", "etn", "fund"})


def _stock(line: Line, is_stated: bool, multiplier: float | None) -> Item:
    """A line that does not say stock must have a ticker, and nothing about it of a derivative."""
    name, texts = name_of(line), line.cells("symbol", "description")
    symbols = list(filter(None, map(ticker_in, line.cells("symbol"))))
    if name is None and not is_stated:
        raise DoubtError(f"it has no ticker, so it is not clear what it holds; add a symbol column, or {SAY_WHAT}")
    if name is not None and symbols and not any(same(each, name) for each in symbols):
        raise DoubtError(f"its symbol {symbols[0]} is not its underlying's, so it may be a derivative; {SAY_WHAT}")
    if odd := next(filter(_describes_no_share, texts), None):
        raise DoubtError(f"{odd!r:.60} may not mean shares; if it is an option, give its OCC symbol; else reword it")
    if is_stated:
        return Item(name, "stock")
    known = words.ACCOUNT_TYPES | words.LONG | words.SHORT
    unknown = [cell for cell in line.cells("kind") if not (words_of(cell) <= known or words.stated_side(cell))]
    if any(map(looks_like_date, line.cells(None))):
        unknown += [cell for cell in line.cells(None) if type_of(cell)]
    if unknown:
        raise DoubtError(f"{unknown[0]!r:.60} may not mean shares; {SAY_WHAT}")
    if multiplier not in (None, 1):
        raise DoubtError(f"it has a multiplier of {multiplier:g}, as a future has and shares have not; {SAY_WHAT}")
    return Item(name, "stock")


def is_cash(line: Line) -> bool:
    """Beside a ticker, "Cash" is the type of the account."""
    name, texts = name_of(line), line.cells("symbol", "description")
    if name is not None:
        return words_of(name) <= words.CURRENCIES or any(cell.endswith("**") for cell in texts)
    return any(words.kind_in(cell) == "cash" for cell in texts) or (_labels(line) == {"cash"} and not texts)


def multiplier_of(line: Line, formats: Formats) -> float | None:
    given = [formats.number(cell, "multiplier") for cell in line.cells("multiplier")]
    return _only(filter(None, [*given, *(each.multiplier for each in options_in(line))]), "multiplier")


def sized(line: Line, item: Item, quantity: float, multiplier: float | None) -> Holding:
    """`multiplier` is the line's own, if it has one."""
    if multiplier is not None and multiplier < 0:
        raise DoubtError("its multiplier is negative; put the sign on the quantity")
    warning = None
    if item.type == "stock":
        if multiplier is not None and abs(quantity) < multiplier != 1:
            raise DoubtError(f"it may count shares, or lots of {multiplier:g}; give the shares, and no multiplier")
        if multiplier not in (None, 1):
            warning = f"it lists shares, so its multiplier of {multiplier:g} is not applied"
        multiplier = 1.0
    elif item.type == "future" and multiplier is None:
        multiplier = POINT_VALUES.get(item.underlying or "")
    exercise = next(filter(None, map(exercise_of, line.cells("exercise"))), None)
    return Holding(line, item, quantity, multiplier, exercise, warning)


def item_of(line: Line, formats: Formats) -> Item:
    """Raises `NoHoldingError` for cash and bonds, and `DoubtError` for what is not certain."""
    labels = _labels(line)
    if may_be_option(line):
        return _option(line, labels, formats)
    if "stock" not in labels and is_cash(line):
        raise NoHoldingError(CASH)
    by_title = {line.context.kind} - {None, "cash"}
    stated = labels - {"cash"} or by_title
    if "derivative" in stated:
        raise DoubtError("it is neither an option, shares nor a future, and cannot be priced here; remove the line")
    has_coupon = "stock" not in labels and any(map(_has_coupon, line.cells("symbol", "description")))
    if name_of(line) is None and ("bond" in stated or has_coupon):
        raise NoHoldingError("a bond or a mutual fund")
    if "bond" in stated:
        raise DoubtError(f"it may be a bond, or the shares of a fund; {SAY_WHAT}")
    if "future" in stated or any(cell.startswith("/") for cell in line.cells("symbol")):
        return _future(line, formats)
    if stated - {"stock"}:
        return _option(line, labels, formats)
    if _expiry_cells(line):
        raise DoubtError(f"it has an expiry and no strike; {SAY_WHAT}")
    is_stated = "stock" in labels or (bool(stated) and name_of(line) is None)
    return _stock(line, is_stated, multiplier_of(line, formats))
