"""Hedgers that need no network: the classical rules, and the exact optimum."""
