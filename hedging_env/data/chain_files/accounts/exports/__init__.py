"""The exports of brokers that we know. Each has a file here, a place in `EXPORTS`, and a sample in the tests."""

from collections.abc import Sequence

from hedging_env.data.chain_files.accounts.exports import (
    etrade,
    fidelity,
    interactive_brokers,
    schwab,
    tastytrade,
    thinkorswim,
    thinkorswim_positions,
    vanguard,
)
from hedging_env.data.chain_files.accounts.exports.base import Export
from hedging_env.data.chain_files.accounts.headers import Header, guessed_headers, rows_of_words
from hedging_env.data.price_files.table import Row

EXPORTS: tuple[type[Export], ...] = (
    interactive_brokers.ActivityStatement,
    interactive_brokers.FlexQuery,
    interactive_brokers.TwsPortfolio,
    thinkorswim_positions.PositionStatement,
    thinkorswim.AccountStatement,
    fidelity.FidelityPositions,
    fidelity.FidelityStatement,
    schwab.Schwab,
    etrade.Etrade,
    vanguard.Vanguard,
    tastytrade.Tastytrade,
)


def recognised(rows: Sequence[Row]) -> tuple[type[Export] | None, dict[int, Header]]:
    """The export that the rows are, and every header by its place. Those that its reader does not know are guessed."""
    candidates = rows_of_words(rows)
    guessed = guessed_headers(rows, candidates)
    found = [(export, own) for export in EXPORTS if (own := export.headers_among(candidates))]
    if not found:
        return None, guessed
    export, own = max(found, key=lambda each: any(header.lists == "positions" for header in each[1].values()))
    return export, {at: header for at, header in guessed.items() if not export.is_marked_as_data(header.row)} | own
