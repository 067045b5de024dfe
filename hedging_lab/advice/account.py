"""The positions in one underlying, with their sizes in shares."""

import math
from collections.abc import Collection
from operator import itemgetter
from typing import NamedTuple

import numpy as np
import pandas as pd

from hedging_env.basics.errors import InputError
from hedging_env.data.chain_files.accounts.refusals import by_line
from hedging_env.data.chain_files.positions import (
    COLUMNS,
    OPTIONS,
    Remark,
    details_of,
    holdings_of,
    sole_underlying,
)
from hedging_env.data.chain_files.underlyings import INDEX_FUTURES
from hedging_env.data.quotes.remarks import Remarks
from hedging_lab.advice.request import Request

USUAL_MULTIPLIER = 100.0
TYPES = (*OPTIONS, "stock", "future")


class Position(NamedTuple):
    """One line. `root` and `exercise` are what the file says, if anything."""

    line: int
    type: str
    strike: float
    expiry: np.datetime64
    quantity: float
    multiplier: float
    root: str | None
    exercise: str | None

    @property
    def size(self) -> float:
        return self.quantity * self.multiplier

    @property
    def sign(self) -> float:
        return 1.0 if self.type == "call" else -1.0

    @property
    def side(self) -> str:
        return "long" if self.quantity > 0 else "short"

    @property
    def label(self) -> str:
        return f"line {self.line}: {self.root + ' ' if self.root else ''}{self.type} {self.strike:g} {self.expiry}"


class Holdings(NamedTuple):
    """`linear` are the shares and futures, and `held` what they and `--holding` come to in shares."""

    symbol: str | None
    options: list[Position]
    linear: list[Position]
    held: float
    left_out: list[Remark]
    format: str | None
    unused: list[str]


def _checked(given: pd.DataFrame) -> pd.DataFrame:
    """A table that a program made, or changed, is held to what a file is."""
    if missing := [name for name in ("type", "strike", "expiry", "quantity") if name not in given]:
        raise InputError(f"the positions have no column {missing[0]!r}; they need those of read_positions: {COLUMNS}")
    defaults = {"line": np.arange(1, len(given) + 1), "underlying": None, "multiplier": np.nan}
    table = given.assign(**{name: value for name, value in defaults.items() if name not in given})
    if not table["line"].is_unique:
        raise InputError("the positions have a line number twice; number them afresh, or drop the column 'line'")
    try:
        numbers = table[["strike", "quantity", "multiplier"]].astype(float)
        table = table.assign(**numbers, expiry=pd.to_datetime(table["expiry"], format="ISO8601"))
    except (ValueError, TypeError) as error:
        raise InputError(f"the positions hold something that is no number or no date: {error!s:.100}") from None
    is_whole = ~table["type"].isin(OPTIONS) | ((table["strike"] > 0) & table["expiry"].notna())
    is_sound = table["type"].isin(TYPES) & is_whole & np.isfinite(table["quantity"]) & ~(table["multiplier"] <= 0)
    if not is_sound.all():
        needs = f"it needs a type of {', '.join(TYPES)}, a quantity, and for an option a strike and an expiry"
        raise InputError(by_line(((line, needs) for line in table["line"][~is_sound]), "make it with read_positions"))
    table.attrs = given.attrs if "line" in given else {}  # they go by line
    return table


def usual_multiplier(request: Request, remarks: Remarks, is_us_standard: bool = False) -> float:
    if request.multiplier is None and is_us_standard:
        remarks.note(f"the export gives no multiplier, so it is {USUAL_MULTIPLIER:g}, as for standard US options")
    elif request.multiplier is None:
        remarks.warn(f"no multiplier was given, so {USUAL_MULTIPLIER:g} is assumed; add a column, or --multiplier")
    return request.multiplier or USUAL_MULTIPLIER


def _multiplier(line: int, kind: str, request: Request, remarks: Remarks, is_us_standard: bool) -> float:
    """For a line that gives none."""
    if kind == "stock":
        return 1.0
    if kind == "future":
        if request.multiplier is None:
            raise InputError(f"line {line}: a future has no usual size; add a column named multiplier")
        remarks.warn(f"a future with no multiplier is given the options', {request.multiplier:g}", f"line {line}")
    return usual_multiplier(request, remarks, is_us_standard)


def _positions(table: pd.DataFrame, roots: Collection[str], request: Request, remarks: Remarks) -> list[Position]:
    columns = (table[name].tolist() for name in ("line", "underlying", "type", "strike", "quantity", "multiplier"))
    rows = zip(*columns, table["expiry"].to_numpy("datetime64[D]"), details_of(table), strict=True)
    positions, accounts = [], set()
    for line, name, kind, strike, quantity, multiplier, expiry, details in rows:
        if math.isnan(multiplier):
            multiplier = _multiplier(line, kind, request, remarks, details.is_us_standard)
        if details.warning:
            remarks.warn(details.warning, f"line {line}")
        accounts.add(details.account)
        root = name if name in roots else details.root
        positions.append(Position(line, kind, strike, expiry, quantity, multiplier, root, details.exercise))
    if len(accounts - {""}) > 1:
        remarks.note("these accounts are hedged as one", *sorted(accounts - {""}))
    return positions


def account_of(
    positions: pd.DataFrame, symbol: str | None, roots: Collection[str], request: Request, remarks: Remarks
) -> Holdings:
    """`positions` are as `read_positions` gives them. By default `symbol` is the one that their options are on."""
    table = _checked(positions)
    symbol = symbol or sole_underlying(table)
    if symbol is not None:
        on_its_futures = table["type"].isin(OPTIONS) & (table["underlying"].map(INDEX_FUTURES) == symbol)
        for line in table["line"][on_its_futures]:
            remarks.warn("options on the index's futures are left out, and the futures are not", f"line {line}")
        table = holdings_of(table, symbol, roots)
    found, left_out = _positions(table, roots, request, remarks), list(table.attrs.get("left_out", ()))
    options = [each for each in found if each.type in OPTIONS]
    linear = [each for each in found if each.type not in OPTIONS]
    if request.holding is not None and any(each.type == "stock" for each in linear):
        raise InputError("the positions list shares already, so leave out --holding")
    if any(each.type == "future" for each in linear):
        remarks.note("a future counts as its multiplier's worth of shares")
    held = sum(each.size for each in linear) + (request.holding or 0.0)
    return Holdings(symbol, options, linear, held, left_out, table.attrs.get("format"), table.attrs.get("unused", []))


def check_has_options(account: Holdings) -> None:
    if not account.options:
        firsts = {each["reason"]: each["line"] for each in reversed(account.left_out)}
        others = Remarks.listing(f"line {line}: {reason}" for reason, line in sorted(firsts.items(), key=itemgetter(1)))
        symbol = f" on {account.symbol}" * bool(account.symbol)
        mend = "give the chain of an underlying that they have options on"
        raise InputError(f"the positions list no options{symbol}{f' ({others})' * bool(others)}; {mend}")
