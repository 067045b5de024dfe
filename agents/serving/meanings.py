"""The named inputs of one decision, in market units."""

MEANINGS = {
    "price": "the stock's price now",
    "strike": "the option's strike",
    "days_left": "trading days to the horizon",
    "holding": "shares held now",
    "option_holding": "listed options held now",
    "swap_holding": "variance swaps held now",
    "sign": "1 for a call, -1 for a put",
    "wealth": "the premium received plus all trading gains, less costs and what the book has paid, with interest",
    "vol": "the annual volatility now, as 0.2",
    "cost": "the cost of a trade as a share of its value",
    "running": "the average (Asian) or the extreme (lookback, barrier) of the prices so far, today's included",
    "realised_vol": "the annual volatility of recent returns, as 0.2",
}


def meaning(name: str) -> str:
    if name in MEANINGS:
        return MEANINGS[name]
    return "units of that listed option held now" if name.endswith("_holding") else "a user's own feature"
