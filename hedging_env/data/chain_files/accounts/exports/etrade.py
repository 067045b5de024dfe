"""E*TRADE's portfolio download. A position's lots follow it, each with its date in place of the symbol."""

from collections.abc import Mapping, Sequence
from typing import ClassVar

from hedging_env.data.chain_files.accounts.exports.base import Export, first
from hedging_env.data.chain_files.accounts.formats import Formats
from hedging_env.data.chain_files.accounts.holdings import CASH, Holding, NoHoldingError
from hedging_env.data.chain_files.accounts.sections import Line
from hedging_env.data.chain_files.signature import has_names
from hedging_env.data.price_files.dates import looks_like_date
from hedging_env.data.price_files.table import Row

_FILTERS = "Symbol, Security type(s)"


class Etrade(Export):
    name = "E*TRADE's portfolio"
    how = "download the Portfolios page, with all positions shown"
    headers = ("Symbol, Quantity, Price Paid $", "Symbol, Qty #, Price Paid $")
    columns: ClassVar[Mapping[str, str]] = {
        "Symbol": "symbol",
        "Quantity": "quantity",
        "Qty #": "quantity",
        "Price Paid $": "cost",
        "Value $": "value",
    }
    histories = ("TransactionDate, TransactionType, Symbol, Quantity",)
    other_headers = (_FILTERS, "Account, Net Account Value", "Account, Total Assets")
    may_repeat = True

    def __init__(self, lines: Sequence[Line], formats: Formats) -> None:
        super().__init__(lines, formats)
        filters = [line for line in lines if has_names(line.header.row.cells, _FILTERS) and not line.is_title]
        self._is_filtered = any(line.row.cell(1) != "All" for line in filters)

    @staticmethod
    def is_marked_as_data(row: Row) -> bool:
        """The filters' values, which are words such as Symbol."""
        return row.cell(3) in ("Asc", "Desc")

    def holding(self, line: Line) -> Holding:
        symbol = line.row.cell(line.header.columns("symbol")[0])
        if symbol == "--" or (looks_like_date(symbol) and not any(map(str.isalpha, symbol))):
            raise NoHoldingError("a lot of the position above it")
        if symbol == "CASH" and first(line, "cost").rstrip("0.") in ("", "1"):
            raise NoHoldingError(CASH)
        holding = super().holding(line)
        warning = f"the download has only some types of security, so holdings may be missing; {self.how}"
        return holding._replace(warning=warning) if self._is_filtered else holding
