"""Several underlyings: their joint market, the level that a claim on them is written on, and their problem."""
