"""Indian brokers count a derivative's units and not its lots, and give the lot size beside them."""

import re
from collections.abc import Sequence

from hedging_env.data.chain_files.accounts.headers import QUANTITIES
from hedging_env.data.chain_files.accounts.holdings import Holding, TableDoubtError
from hedging_env.data.price_files.headers import fold

UNITS_WITH_NO_SIZE = "Indian brokers count units and not lots; if this file does, give --multiplier 1"


class LotSizes:
    """Settles what the quantities of one table's options and futures count."""

    def __init__(self, holdings: Sequence[Holding]) -> None:
        header = holdings[0].line.header
        counts, size = (
            fold(" ".join(header.row.cells[at] for at in header.columns(*roles)))
            for roles in (QUANTITIES, ["multiplier"])
        )
        is_indian = any(cell in ("CE", "PE") for each in holdings for cell in each.line.cells("kind"))
        are_whole_lots = all(each.quantity % (each.multiplier or 1) == 0 for each in holdings)
        self._may_be_units = (is_indian or "lot" in size) and are_whole_lots and not re.search("lots|contracts", counts)
        self._says_units = "units" in counts

    def in_lots(self, holding: Holding) -> Holding:
        if not self._may_be_units or holding.multiplier == 1:
            return holding
        if holding.multiplier is None:
            return holding._replace(warning=holding.warning or UNITS_WITH_NO_SIZE)
        if not self._says_units:
            lots = f"lots of {holding.multiplier:g}"
            raise TableDoubtError(f"it may count units, or {lots}; head the column of quantities Units or Lots")
        return holding._replace(quantity=holding.quantity / holding.multiplier)
