"""The classical hedgers of several underlyings."""
