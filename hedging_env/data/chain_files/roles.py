"""What each column of a chain means, by its header and its first cells."""

import re
from collections.abc import Mapping, Sequence

from hedging_env.data.chain_files.signature import plain_names, without_counters
from hedging_env.data.chain_files.symbols import parse_symbol, type_of
from hedging_env.data.price_files.dates import looks_like_date
from hedging_env.data.price_files.headers import fold
from hedging_env.data.price_files.numbers import is_missing, looks_like_number

_UNDERLYING = "(underlying|underlier|undrlyg|undl?|ul|stock|spot|index|activeunderlying|标的)"

PATTERNS = {
    "expiry": (
        "(option|contract)?(expiry|expiration|expire|expires|expir|exp|ex|xpry|maturity)(date|dt|day)?",
        "到期日|verfall(stag|sdatum)?|vencimiento|echeance|(expire|expiry|expiration)(unix|timestamp|datetime)",
    ),
    "date": (
        "(quote|data|trade|trading|as ?of|business|price|pricing|snapshot|valuation|report) ?(date|day|dt)|traddt",
        "dates?|datum|fecha|日期|交易日期?|day|asof",
        "timestamp|(quote)?(date|read)?time|quoteunixtime",
    ),
    "strike": ("(strike|strk|exercise)(price|pric|pr|px)?|k|行权价|执行价|basispreis",),
    "type": (
        "(option|opt|optn|contract)(type|typ|tp|right)|cp(flag)?|pc|callput|putcall(indicator|ind)?|callorput|right",
        "type|typ|kind|class|side|flag|(asset|security|sec|instrument)(type|class)|类型",
    ),
    "bid": ("(best|closing|close)?bid(price|px)?(eod|close)?|geld|买价", r"bid\d{4}"),
    "ask": ("(best|closing|close)?(ask|offer)(price|px)?(eod|close)?|brief|卖价", r"ask\d{4}"),
    "mid": ("(mid|mean|mark)(price|point|px)?",),
    "settlement": ("(settle|settlement|sttlm)(price|pr|pric|px)?|结算价",),
    "close": (
        "(option)?(close|closing|cls)(price|pric|px)?|收盘价?",
        "(option)?last(price|px|sale|trade|tradeprice)?|ltp|pxlast|latest",
        "(option)?(price|premium)",
    ),
    "volume": ("(trade|total)?(volume|vol)|noofcontracts|contracts|ttltradgvol|成交量",),
    "underlying": (
        "(?!index$)" + _UNDERLYING + "(price|pric|px|last|value|level|close|mid|收盘价)*(eod)?",
        _UNDERLYING + r"(price|last)\d{4}|unadjustedclose|s",
        "index",
    ),
    "underlying_bid": ("underlyingbid(eod)?", r"underlyingbid\d{4}"),
    "underlying_ask": ("underlyingask(eod)?", r"underlyingask\d{4}"),
    "symbol": ("(option|contract|occ|osi|instrument)?(symbol|root|ticker|alias|name|id|code)?|description|security",),
    "name": ("(underlying|stock|act|tckr)(symbol|symb|ticker)?|ticker|symbol", "secid"),
    "root": ("(option)?root(symbol)?",),
    "style": ("(exercise)?style|exercisetype",),
    "morning": ("am(settlement|settled)",),
    "traded": ("last(trade|traded|sale)?(date|time|datetime)",),
}
"""Roles take their columns in this order, each by the first of its patterns that fits one."""

QUOTES = ("bid", "ask", "mid", "settlement", "close", "volume")
OF_A_CONTRACT = (*QUOTES, "type", "symbol", "traded", "strike", "expiry")
"""What a call and a put on one row may each have."""
NUMBERS = ("strike", *QUOTES, "underlying", "underlying_bid", "underlying_ask")

_SIDE = re.compile(r"(?:(c|p|calls?|puts?|ce|pe) (.+))|(?:(.+) (c|p|calls?|puts?))")
_CURRENCY = re.compile(r" (usd|eur|gbp|inr|cny|jpy|chf)$")


def _counts_rows(cells: Sequence[str]) -> bool:
    """Whether they are whole numbers that never repeat, as the `index` that pandas writes."""
    return all(cell.isdigit() for cell in cells) and len(set(cells)) == len(cells)


def _suits(role: str, name: str, cells: Sequence[str]) -> bool:
    """Whether the column's first cells can be that. Several headers have more than one common meaning."""
    filled = [cell for cell in cells if not is_missing(cell)]
    if role == "symbol":
        return any(map(parse_symbol, filled))
    if role == "name":
        return not any(map(parse_symbol, filled)) and not all(re.fullmatch(r"[\d.,]*[.,]\d*", cell) for cell in filled)
    if role == "root":
        return bool(filled) and not any(map(parse_symbol, filled))
    if role == "type":
        return any(type_of(cell) for cell in filled)
    if role == "traded":
        return any(map(looks_like_date, filled))
    if role == "underlying" and filled:
        return sum(map(looks_like_number, filled)) >= len(filled) / 2 and not (name == "index" and _counts_rows(filled))
    return True


def _ranked(role: str, names: Mapping[int, str], columns: Sequence[Sequence[str]]) -> list[int]:
    """The columns that fit the role's best pattern that any fits."""
    for pattern in PATTERNS[role]:
        fitting = [at for at, name in names.items() if re.fullmatch(pattern, name) and _suits(role, name, columns[at])]
        if fitting:
            return fitting
    return []


def find_roles(header: Sequence[str], rows: Sequence[Sequence[str]], known: Mapping[str, str]) -> dict[str, list[int]]:
    """The columns that fit each role. `known` gives some headers' roles. "Call Bid" and the like give "call bid"."""
    columns = [[row[at] for row in rows if at < len(row)] for at in range(len(header))]
    plain, stated = plain_names(header), dict(zip(plain_names(list(known)), known.values(), strict=True))
    folded = {at: _CURRENCY.sub("", fold(cell)) for at, cell in enumerate(without_counters(header))}
    names = {at: name.replace(" ", "") for at, name in folded.items() if name and plain[at] not in stated}
    roles: dict[str, list[int]] = {}
    for role in PATTERNS:
        free = {at: name for at, name in names.items() if not any(at == taken[0] for taken in roles.values())}
        given = [at for at, name in enumerate(plain) if stated.get(name) == role]
        if found := given or _ranked(role, free, columns):
            roles[role] = found
    if "type" in roles or "symbol" in roles:
        return roles
    for side in ("call", "put"):
        matches = {at: match for at, name in folded.items() if (match := _SIDE.fullmatch(name))}
        own = {at: (m[2] or m[3]).replace(" ", "") for at, m in matches.items() if (m[1] or m[4])[0] == side[0]}
        for role in (*QUOTES, "symbol", "traded"):
            if found := _ranked(role, own, columns):
                roles[f"{side} {role}"] = found
    return roles
