"""Structured notes: their terms as a user writes them, what they pay, and both read back in words."""
