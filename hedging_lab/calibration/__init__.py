"""Fitting a market to one day's option quotes."""
