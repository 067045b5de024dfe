"""Barchart's option prices, stacked or side by side. The symbol and the expiry are in the file's name."""

import re
from collections.abc import Mapping, Sequence
from typing import ClassVar

from hedging_env.data.chain_files.downloads.base import FILE_NAME, Constant, Download, month_first
from hedging_env.data.price_files.table import Row

_DAY = r"\d\d-\d\d-\d{4}"


class Barchart(Download):
    name = "Barchart's option prices"
    headers = (
        "Strike, Moneyness, Type, Open Int",
        "Type, Open Int, Strike, Type",
        "Strike, Premium, Open Int, Time, Type",
        "Strike, Type, IV Skew",
        "Symbol, Price~, Type, Strike",
    )
    columns: ClassVar[Mapping[str, str]] = {
        "Last": "close",
        "Latest": "close",
        "Price~": "underlying",
        "Time": "traded",
        "Last Trade": "traded",
    }

    def facts(self, file_name: str, titles: Sequence[Row], body: Sequence[Row]) -> dict[str, Constant]:
        found = {}
        if named := re.match(r"(.+?)-(options|volatility-greeks)-(.*-)?exp-(\d[\d_]{7}|\d[\d-]{9})", file_name):
            expiry = month_first(named[4].replace("_", "-"))
            found = {"name": Constant(named[1].upper(), FILE_NAME), "expiry": Constant(expiry, FILE_NAME)}
            if dates := re.findall(_DAY, file_name[named.end() :]):
                found["date"] = Constant(month_first(dates[-1]), FILE_NAME)
        if body and (footer := re.search(f"Barchart.com as of ({_DAY})", " ".join(body[-1].cells))):
            found["date"] = Constant(month_first(footer[1]), "the last line")
        return found

    def cleaned(self, role: str, cell: str) -> str:
        """A trade of today has a time in place of its date, and a future's strike ends in C or P."""
        if role == "traded":
            return month_first(cell)
        return cell.rstrip("CP") if role == "strike" else cell
