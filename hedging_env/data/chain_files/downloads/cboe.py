"""Cboe's delayed quotes: a call and a put on each row, under titles with the price and the date."""

import re
from collections.abc import Mapping, Sequence
from typing import ClassVar

from hedging_env.data.chain_files.downloads.base import LISTING, TITLES, Constant, Download, month_first
from hedging_env.data.chain_files.symbols import parse_symbol
from hedging_env.data.chain_files.underlyings import CASH_INDICES, family
from hedging_env.data.price_files.table import Row

_PRICES = (r"Last:\s*(\d+(?:,\d{3})*(?:\.\d+)?)", r"(?m)^\S+ \(.+\)\t(\d+\.\d+)")
_DATES = (r"Date:\s*(.*?\d{4})", r"(\w{3} \d\d? \d{4}) @")
"""The second of each is that of older files."""


class Cboe(Download):
    name = "Cboe's delayed quotes"
    headers = ("Expiration Date, Calls, Strike, Puts",)
    columns: ClassVar[Mapping[str, str]] = {
        "Expiration Date": "expiry",
        "Calls": "symbol",
        "Puts": "symbol",
        "Last Sale": "close",
    }
    calendar = "XNYS"

    def facts(self, file_name: str, titles: Sequence[Row], body: Sequence[Row]) -> dict[str, Constant]:
        text, found = "\n".join("\t".join(row.cells) for row in titles), {}
        if price := next(filter(None, (re.search(form, text) for form in _PRICES)), None):
            whole, _, cents = price[1].replace(",", "").partition(".")
            # With no decimal mark, since a spreadsheet may have changed that of the columns.
            found["underlying"] = Constant(f"{whole}{cents}e-{len(cents)}", TITLES)
        if date := next(filter(None, (re.search(form, text) for form in _DATES)), None):
            found["date"] = Constant(month_first(date[1]), TITLES)
        contract = next(filter(None, (parse_symbol(cell) for row in body[:5] for cell in row.cells)), None)
        if contract and family(contract.root) in CASH_INDICES:
            found["style"] = Constant("european", LISTING)
        elif contract and not re.search(r"(?i)\bindex\)?\t", text):
            found["style"] = Constant("american", LISTING)
        return found
