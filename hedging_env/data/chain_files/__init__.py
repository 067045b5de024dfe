"""Vendors' option chains, and users' lists of positions."""

from importlib import import_module
from typing import Any

from hedging_env.data.chain_files.chain import read_chain

__all__ = ["read_chain"]


def __getattr__(name: str) -> Any:
    if name != "read_positions":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return import_module("hedging_env.legacy.positions").read_positions
