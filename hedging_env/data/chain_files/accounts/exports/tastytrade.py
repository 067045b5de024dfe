"""tastytrade's positions, with whichever columns the user shows."""

from collections.abc import Mapping
from typing import ClassVar

from hedging_env.data.chain_files.accounts.exports.base import Export


class Tastytrade(Export):
    name = "tastytrade's positions"
    how = "export the Positions tab as CSV"
    headers = ("Symbol, Type, Quantity, DTE, Call/Put", "Symbol, Type, Quantity, D's Opn")
    columns: ClassVar[Mapping[str, str]] = {
        "Account": "account",
        "Symbol": "symbol",
        "Type": "kind",
        "Quantity": "quantity",
        "Exp Date": "expiry",
        "Strike Price": "strike",
        "Call/Put": "kind",
    }
    histories = ("Date, Action, Symbol, Instrument Type, Average Price, Call or Put",)
