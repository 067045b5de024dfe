"""thinkorswim's account statement: cash, orders and trades, and then a table for each kind of position."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import ClassVar

from hedging_env.data.chain_files.accounts import kinds
from hedging_env.data.chain_files.accounts.descriptions import future_root
from hedging_env.data.chain_files.accounts.exports.base import Export, first
from hedging_env.data.chain_files.accounts.holdings import CASH, DoubtError, Holding, Item, NoHoldingError
from hedging_env.data.chain_files.accounts.sections import Line
from hedging_env.data.price_files.table import Row

ON_A_FUTURE = "it is an option on a future, whose day of expiry is not given; hedge it apart, and remove it"


class AccountStatement(Export):
    name = "thinkorswim's account statement"
    how = "export the Account Statement with its sections Equities and Options expanded"
    headers = ("Symbol, Option Code, Qty", "Symbol, Description, Qty, Trade Price")
    columns: ClassVar[Mapping[str, str]] = {
        "Symbol": "symbol",
        "Option Code": "symbol",
        "Description": "description",
        "Exp": "expiry",
        "Strike": "strike",
        "Type": "kind",
        "Qty": "quantity",
        "SPC": "size",
        "Mark Value": "value",
    }
    histories = ("Exec Time, Spread, Qty, Symbol", "Time Placed, Spread, Qty, Symbol")
    other_headers = ("Amount, Balance", "Amount(USD), Balance", "Symbol, P/L Open")

    def holding(self, line: Line) -> Holding:
        symbol = first(line, "symbol")
        if line.context.kind == "cash" and not line.is_title:
            raise NoHoldingError(CASH)
        if not symbol.startswith("/"):
            # An older file's expiry is a month and a week, and its option code has the date.
            cells = ["" if re.fullmatch(r"[A-Z]{3}\d? \d\d", cell) else cell for cell in line.row.cells]
            return super().holding(replace(line, row=Row(line.number, cells)))
        quantity, name = self.quantity(line), future_root(symbol) or symbol[1:]
        if line.cells("strike"):
            raise DoubtError(ON_A_FUTURE, name)
        size = re.fullmatch(r"1/(\d*\.?\d+)", first(line, "size"))
        return kinds.sized(line, Item(name, "future", root=symbol), quantity, float(size[1]) if size else None)
