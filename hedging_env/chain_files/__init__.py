"""Vendors' option chains, and users' lists of positions."""

from hedging_env.chain_files.chain import read_chain
from hedging_env.chain_files.positions import read_positions

__all__ = ["read_chain", "read_positions"]
