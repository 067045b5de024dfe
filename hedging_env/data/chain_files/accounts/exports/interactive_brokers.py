"""Interactive Brokers' activity statements and Flex queries, and the portfolio that Trader Workstation exports."""

import re
from collections.abc import Mapping
from typing import ClassVar

from hedging_env.data.chain_files.accounts.exports.base import Export
from hedging_env.data.chain_files.accounts.headers import Header
from hedging_env.data.chain_files.accounts.holdings import REMARK, TOTAL, Holding, NoHoldingError
from hedging_env.data.chain_files.accounts.sections import Line
from hedging_env.data.chain_files.signature import has_names
from hedging_env.data.price_files.table import Row


class ActivityStatement(Export):
    """Every row starts with its section's name, and then says whether it is a header."""

    name = "Interactive Brokers' activity statement"
    how = "run an activity statement in English, with the section Open Positions"
    is_in_the_us = False
    columns: ClassVar[Mapping[str, str]] = {
        "Account": "account",
        "Asset Category": "kind",
        "Symbol": "symbol",
        "Quantity": "quantity",
        "Mult": "multiplier",
        "Value": "value",
    }

    @classmethod
    def headers_among(cls, rows: Mapping[int, Row]) -> dict[int, Header]:
        def header_of(row: Row) -> Header:
            is_positions = re.fullmatch("(Long |Short )?(Open )?Positions", row.cells[0])
            return cls.header_of_positions(row) if is_positions else cls.other_header(row)

        found = {at: header_of(row) for at, row in rows.items() if row.cell(1) == "Header"}
        return found if any(each.has_quantity or each.row.cells[0] == "Statement" for each in found.values()) else {}

    @staticmethod
    def is_marked_as_data(row: Row) -> bool:
        return row.cell(1) in ("Data", "Total", "SubTotal", "Notes")

    def holding(self, line: Line) -> Holding:
        if line.row.cell(1) in ("Total", "SubTotal"):
            raise NoHoldingError(TOTAL)
        if self.is_marked_as_data(line.row) and line.row.cells[:2] != [line.header.row.cells[0], "Data"]:
            raise NoHoldingError(REMARK)
        return super().holding(line)


class FlexQuery(Export):
    """The positions have the code POST, in their header or in the row above it. Without codes, their columns tell."""

    name = "Interactive Brokers' Flex query"
    how = "add the section Open Positions to the query, with its symbol, asset class, multiplier and quantity"
    is_in_the_us = False
    headers = ("AssetClass, Symbol, Quantity, PositionValue", "AssetClass, Symbol, Quantity, MarkPrice")
    columns: ClassVar[Mapping[str, str]] = {
        "ClientAccountID": "account",
        "AssetClass": "kind",
        "Symbol": "symbol",
        "Description": "description",
        "UnderlyingSymbol": "underlying",
        "Multiplier": "multiplier",
        "Strike": "strike",
        "Expiry": "expiry",
        "Put/Call": "kind",
        "ReportDate": "as of",
        "Quantity": "quantity",
        "Position": "quantity",
        "Side": "side",
        "PositionValue": "value",
    }
    histories = ("AssetClass, Symbol, Quantity, TradePrice",)
    other_headers = ("ClientAccountID", "CurrencyPrimary", "Conid")

    @classmethod
    def headers_among(cls, rows: Mapping[int, Row]) -> dict[int, Header]:
        codes = {at: row.cells[1] for at, row in rows.items() if row.cells[0] == "HEADER"}
        codes |= {at + 1: row.cells[1] for at, row in rows.items() if row.cells[0] == "BOS" and at + 1 in rows}
        if not codes:
            return super().headers_among(rows)
        return {
            at: cls.header_of_positions(rows[at])
            if code == "POST" and has_names(rows[at].cells, "Symbol")
            else cls.other_header(rows[at])
            for at, code in codes.items()
        }

    @staticmethod
    def is_marked_as_data(row: Row) -> bool:
        return row.cells[0] in ("DATA", "BOF", "BOA", "BOS", "EOS", "EOA", "EOF", "MSG")

    def holding(self, line: Line) -> Holding:
        if self.is_marked_as_data(line.row) and line.row.cells[:2] != ["DATA", "POST"]:
            raise NoHoldingError(REMARK)
        return super().holding(line)


class TwsPortfolio(Export):
    name = "Trader Workstation's portfolio"
    how = "export the portfolio from the Account window"
    is_in_the_us = False
    headers = ("Financial Instrument Description, Position, Security Type",)
    columns: ClassVar[Mapping[str, str]] = {
        "Account": "account",
        "Financial Instrument Description": "symbol",
        "Position": "quantity",
        "Market Value": "value",
        "Security Type": "kind",
    }
    cash_title = "Cash Balances"
