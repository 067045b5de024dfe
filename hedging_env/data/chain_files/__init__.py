"""Vendors' option chains, and users' lists of positions."""

from hedging_env.data.chain_files.chain import read_chain

# Programs that import it from here expect `Positions`. `hedging_env.read_positions` gives the table.
from hedging_env.data.chain_files.positions import read_options_and_shares as read_positions

__all__ = ["read_chain", "read_positions"]
