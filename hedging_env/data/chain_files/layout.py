"""Where a chain's header is, and which column has each role."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from hedging_env.basics.errors import InputError
from hedging_env.data.chain_files.downloads import download_of
from hedging_env.data.chain_files.downloads.base import Download
from hedging_env.data.chain_files.roles import OF_A_CONTRACT, QUOTES, find_roles
from hedging_env.data.chain_files.signature import plain_names
from hedging_env.data.chain_files.symbols import parse_symbol, type_of
from hedging_env.data.price_files.numbers import looks_like_number
from hedging_env.data.price_files.table import Row

HEADER_WITHIN = 30
"""Rows from the top."""

Roles = dict[str, list[int]]


class Layout(NamedTuple):
    """`at` is the header's row. With two contracts on a row, their own `roles` are "call bid", "put bid" and so on."""

    at: int
    roles: dict[str, int]
    download: Download | None


def _is_mostly_figures(row: Row) -> bool:
    return 2 * sum(map(looks_like_number, row.cells)) > len(row.cells)


def _best_header(rows: Sequence[Row]) -> tuple[int, Roles, Download | None]:
    sample = [row.cells for row in (*rows[:60], *rows[60 :: max(1, len(rows) // 300)])]

    def roles_under(header: Row, download: Download | None) -> Roles:
        others = [cells for cells in sample if cells is not header.cells]
        return find_roles(header.cells, others, download.columns if download else {})

    for at, row in enumerate(rows[:HEADER_WITHIN]):
        if download := download_of(row.cells):
            return at, roles_under(row, download), download
    candidates = [{} if _is_mostly_figures(row) else roles_under(row, None) for row in rows[:HEADER_WITHIN]]
    at = max(range(len(candidates)), key=lambda each: len(candidates[each]), default=0)
    return at, candidates[at] if candidates else {}, None


def lists_quotes(rows: Sequence[Row]) -> bool:
    roles = _best_header(rows)[1]
    return bool(roles.keys() & {"strike", "symbol"}) and any(role.endswith(QUOTES) for role in roles)


def _side_by_side(roles: Roles, header: Sequence[str], titles: Sequence[Row]) -> Roles:
    """Columns that are there twice are two contracts'. Unless they say which, the call is left of the strike."""
    names = plain_names(header)
    twice = {role: found for role, found in roles.items() if role in OF_A_CONTRACT and len(found) == 2}
    quotes = [found for role, found in twice.items() if role in QUOTES and names[found[0]] == names[found[1]]]
    is_named = bool(twice.keys() & {"type", "symbol"})
    flanks = "type" not in roles and any(left < at < right for left, right in quotes for at in roles.get("strike", ()))
    if not (quotes and (is_named or flanks)):
        return roles
    above = re.findall(r"\b(call|put)s?\b", " ".join(titles[-1].cells).casefold()) if titles else []
    sides = ("put", "call") if above == ["put", "call"] else ("call", "put")
    split = {f"{side} {role}": [at] for role, found in twice.items() for side, at in zip(sides, found, strict=True)}
    for role in (role for role in QUOTES if role in roles and role not in twice):  # it is one side's alone
        split[f"{sides[roles[role][0] > roles.get('strike', quotes[0][1:])[0]]} {role}"] = roles[role]
    return {role: found for role, found in roles.items() if role not in twice and role not in QUOTES} | split


def _type_in(cell: str) -> str | None:
    return type_of(cell) or ((contract := parse_symbol(cell)) and contract.type) or None


def _check_no_contract_is_lost(roles: dict[str, int], header: Sequence[str], body: Sequence[Row]) -> None:
    """A second contract on each row, in columns that were not understood."""
    own = roles.get("type", roles.get("symbol"))
    if own is None or not body:
        return
    for at in (at for at in range(len(header)) if at not in roles.values()):
        pairs = ({_type_in(row.cell(own)), _type_in(row.cell(at))} for row in body)
        if sum(pair == {"call", "put"} for pair in pairs) > 0.9 * len(body):
            raise InputError(
                f"the column {header[at]!r} seems to give a second contract on each row; "
                "head its columns as the first contract's are"
            )


def layout_of(rows: Sequence[Row]) -> Layout:
    at, roles, download = _best_header(rows)
    if len(roles) < 2:
        raise InputError(
            "it is empty" if not rows else "no header was found that names a strike, an expiry or a symbol"
        )
    header, body = rows[at].cells, rows[at + 1 : at + 60]
    roles = _side_by_side(roles, header, rows[:at])
    for role in ("date", "expiry", "strike", "bid", "ask"):
        if len({tuple(row.cell(column) for row in body) for column in roles.get(role, ())}) > 1:
            listing = ", ".join(repr(header[column]) for column in roles[role])
            raise InputError(f"several columns could be the {role}: {listing}; rename or remove all but one")
    first = {role: found[0] for role, found in roles.items()}
    _check_no_contract_is_lost(first, header, [row for row in body if len(row.cells) > 2])
    return Layout(at, first, download)
