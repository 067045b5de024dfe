"""Indian brokers count a derivative's units and not its lots, and give the lot size beside them."""

import re
from collections.abc import Sequence

from hedging_env.data.chain_files.accounts.headers import QUANTITIES
from hedging_env.data.chain_files.accounts.holdings import Holding, TableDoubtError
from hedging_env.data.price_files.headers import fold

UNITS_WITH_NO_SIZE = "Indian brokers count units and not lots; if this file does, give --multiplier 1"

_COUNT_LOTS = "correct them, or head the column Lots if it counts lots"


def _fills_lots(holding: Holding) -> bool:
    return holding.quantity % (holding.multiplier or 1) == 0


class LotSizes:
    """Settles what the quantities of one table's options and futures count."""

    def __init__(self, holdings: Sequence[Holding]) -> None:
        header = holdings[0].line.header
        counts, size = (
            fold(" ".join(header.row.cells[at] for at in header.columns(*roles)))
            for roles in (QUANTITIES, ["multiplier"])
        )
        is_indian = any(cell in ("CE", "PE") for each in holdings for cell in each.line.cells("kind"))
        self._may_be_units = (is_indian or "lot" in size) and not re.search("lots|contracts", counts)
        self._says_units = "units" in counts
        self._all_fill_lots = all(_fills_lots(each) for each in holdings if each.multiplier != 1)

    def in_lots(self, holding: Holding) -> Holding:
        if not self._may_be_units or holding.multiplier == 1:
            return holding
        if holding.multiplier is None:
            return holding._replace(warning=holding.warning or UNITS_WITH_NO_SIZE)
        lots = f"lots of {holding.multiplier:g}"
        if self._says_units:
            if not self._all_fill_lots:
                raise TableDoubtError(f"some of its table's units are no whole number of lots; {_COUNT_LOTS}")
            return holding._replace(quantity=holding.quantity / holding.multiplier)
        if self._all_fill_lots:
            raise TableDoubtError(f"it may count units, or {lots}; head the column of quantities Units or Lots")
        if _fills_lots(holding):
            warning = f"it may count units, and is read as {lots}, since other quantities are no multiple of their lot"
            return holding._replace(warning=holding.warning or warning)
        return holding
