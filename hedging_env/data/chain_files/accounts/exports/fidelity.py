"""Fidelity's page of positions, and its monthly statement, which has a section for each kind."""

from collections.abc import Mapping
from typing import ClassVar

from hedging_env.data.chain_files.accounts.exports.base import Export


class FidelityPositions(Export):
    name = "Fidelity's positions"
    how = "download the Positions page"
    headers = ("Symbol, Description, Quantity, Current Value",)
    columns: ClassVar[Mapping[str, str]] = {
        "Account Number": "account",
        "Account Name/Number": "account",
        "Symbol": "symbol",
        "Description": "description",
        "Quantity": "quantity",
        "Current Value": "value",
        "Type": "side",  # Cash, Margin or Short
    }
    histories = ("Run Date, Action, Symbol, Quantity",)
    may_repeat = True


class FidelityStatement(Export):
    name = "Fidelity's statement"
    how = FidelityPositions.how
    headers = ("Symbol/CUSIP, Description, Quantity",)
    columns: ClassVar[Mapping[str, str]] = {
        "Symbol/CUSIP": "symbol",
        "Description": "description",
        "Quantity": "quantity",
        "Ending Value": "value",
    }
    other_headers = ("Account Type, Beginning mkt Value",)
    may_repeat = True
    cash_title = "Core Account"
