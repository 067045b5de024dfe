"""The chains that exchanges and vendors offer for download. Each has a file here, and a place in `DOWNLOADS`."""

from collections.abc import Sequence

from hedging_env.data.chain_files.downloads.barchart import Barchart
from hedging_env.data.chain_files.downloads.base import Download
from hedging_env.data.chain_files.downloads.cboe import Cboe
from hedging_env.data.chain_files.downloads.deribit import Deribit
from hedging_env.data.chain_files.downloads.nse import Nse
from hedging_env.data.chain_files.signature import has_names

DOWNLOADS = (Cboe(), Nse(), Barchart(), Deribit())


def download_of(header: Sequence[str]) -> Download | None:
    return next((each for each in DOWNLOADS if any(has_names(header, names) for names in each.headers)), None)
