"""Checkpoints, and the trained hedger that one holds."""
