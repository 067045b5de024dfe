"""What exists only for the programs and files of earlier releases."""

MOVED = {"rlqh": "learning.rlqh", "rules.classical": "rules.baselines", "learning.rivals": "learning.baselines"}
"""Modules of `agents`; see `hedging_env.legacy.moved`."""
