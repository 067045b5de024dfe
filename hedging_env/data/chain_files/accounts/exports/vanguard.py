"""Vanguard's download: the holdings of every account, and below them the trades."""

from collections.abc import Mapping
from typing import ClassVar

from hedging_env.data.chain_files.accounts.exports.base import Export


class Vanguard(Export):
    name = "Vanguard's download"
    how = "download the CSV file from the Download Center, which starts with the holdings"
    headers = ("Account Number, Investment Name, Symbol, Shares, Total Value",)
    columns: ClassVar[Mapping[str, str]] = {
        "Account Number": "account",
        "Investment Name": "description",
        "Symbol": "symbol",
        "Shares": "quantity",
        "Total Value": "value",
    }
    histories = ("Account Number, Trade Date, Transaction Type, Investment Name",)
    other_headers = ("Trade Date", "Fund Name")
    may_repeat = True
