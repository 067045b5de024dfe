"""What a problem is made of: a market, a book, instruments, an objective, and the ledger that joins them."""
