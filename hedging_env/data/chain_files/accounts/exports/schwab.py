"""Schwab's positions: a table for each account, under its name."""

from collections.abc import Mapping
from typing import ClassVar

from hedging_env.data.chain_files.accounts.exports.base import Export


class Schwab(Export):
    name = "Schwab's positions"
    how = "export the Positions page"
    headers = ("Symbol, Description, Qty (Quantity)", "Symbol, Description, Quantity, Price Change $, Market Value")
    columns: ClassVar[Mapping[str, str]] = {
        "Symbol": "symbol",
        "Description": "description",
        "Qty (Quantity)": "quantity",
        "Quantity": "quantity",
        "Mkt Val (Market Value)": "value",
        "Market Value": "value",
        "Security Type": "kind",
        "Asset Type": "kind",
    }
    histories = ("Date, Action, Symbol, Quantity, Fees & Comm",)
