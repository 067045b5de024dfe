"""Advice on a model of several underlyings."""
