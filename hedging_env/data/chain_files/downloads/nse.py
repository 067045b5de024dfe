"""The option chain of India's NSE: calls left of the strike, with the symbol and the expiry in the file's name."""

import re
from collections.abc import Mapping, Sequence
from typing import ClassVar

from hedging_env.data.chain_files.downloads.base import FILE_NAME, LISTING, Constant, Download, month_first
from hedging_env.data.price_files.table import Row


class Nse(Download):
    name = "NSE's option chain"
    headers = ("OI, LTP, STRIKE, LTP, OI", "OI, LTP, STRIKE PRICE, LTP, OI")
    columns: ClassVar[Mapping[str, str]] = {"LTP": "close", "BID": "bid", "ASK": "ask", "VOLUME": "volume"}

    def facts(self, file_name: str, titles: Sequence[Row], body: Sequence[Row]) -> dict[str, Constant]:
        found = {"style": Constant("european", LISTING)}
        if named := re.search(r"(?i)option-chain-ED-(.+)-(\d\d?-[a-z]{3}-\d{4})", file_name):
            found |= {
                "name": Constant(named[1].upper(), FILE_NAME),
                "expiry": Constant(month_first(named[2]), FILE_NAME),
            }
        return found
