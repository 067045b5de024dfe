"""Real contracts: implied volatilities, backtests, training, and the trade for a whole book."""
