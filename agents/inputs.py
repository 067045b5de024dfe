"""The named inputs of one decision, in market units."""

MEANINGS = {
    "price": "the stock's price now",
    "strike": "the option's strike",
    "days_left": "trading days to expiry",
    "holding": "shares held now",
    "option_holding": "listed calls held now",
    "wealth": "the premium received plus all trading gains less costs so far, with interest",
    "vol": "the annual volatility now, as 0.2",
    "cost": "the cost of a trade as a share of its value",
    "running": "the average (Asian) or the extreme (lookback, barrier) of the prices so far",
    "realised_vol": "the annual volatility of recent returns, as 0.2",
}
