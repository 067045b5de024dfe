"""A table of Deribit's API. Options on bitcoin and ether are quoted in the coin, and struck in dollars."""

from collections.abc import Mapping, Sequence
from typing import ClassVar

from hedging_env.data.chain_files.downloads.base import LISTING, Constant, Download
from hedging_env.data.price_files.table import Row


class Deribit(Download):
    name = "Deribit's quotes"
    headers = ("instrument_name, mark_price",)
    columns: ClassVar[Mapping[str, str]] = {"mark_price": "mid", "underlying_price": "underlying"}
    may_be_in_coin = True

    def facts(self, file_name: str, titles: Sequence[Row], body: Sequence[Row]) -> dict[str, Constant]:
        return {"style": Constant("european", LISTING)}
