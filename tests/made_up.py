"""Chains that are priced apart from the code under test."""

import numpy as np
import pandas as pd
from scipy.stats import norm

TODAY, EXPIRY = "2026-03-04", "2026-04-17"


def black(sign, forward, strike, vol, years, rate=0.0):
    spread = vol * years**0.5
    upper = np.log(forward / strike) / spread + spread / 2
    value = sign * (forward * norm.cdf(sign * upper) - strike * norm.cdf(sign * (upper - spread)))
    return np.exp(-rate * years) * value


def weekdays_to(expiry):
    return int(np.busday_count(np.datetime64(TODAY) + 1, np.datetime64(expiry) + 1))


def quoted(price_of, expiry=EXPIRY, strikes=(90, 95, 100, 105, 110), spot=100.0, spread=0.02, **columns):
    """A vendor's table with a call and a put at each strike, at `price_of(sign, strike)`."""
    rows = [(name, strike, price_of(sign, strike)) for strike in strikes for name, sign in (("call", 1), ("put", -1))]
    table = pd.DataFrame(rows, columns=["type", "strike", "mid"])
    half = np.minimum(spread / 2, table["mid"])
    table = table.assign(bid=table["mid"] - half, ask=table["mid"] + half).drop(columns="mid")
    return table.assign(date=TODAY, expiry=expiry, underlying_price=spot, **{"underlying_symbol": "XYZ"} | columns)


def european(expiry=EXPIRY, spot=100.0, vol=0.3, rate=0.0, dividend_yield=0.0, forward=None, **rest):
    years = weekdays_to(expiry) / 252
    forward = forward or spot * np.exp((rate - dividend_yield) * years)
    return quoted(lambda sign, strike: black(sign, forward, strike, vol, years, rate), expiry, spot=spot, **rest)


def occ(root, expiry, kind, strike):
    return f"{root}{pd.Timestamp(expiry):%y%m%d}{kind[0].upper()}{round(strike * 1000):08}"


def with_symbols(table, root):
    return table.assign(option_symbol=[occ(root, *row) for row in table[["expiry", "type", "strike"]].to_numpy()])


def book(*lines, shares=None):
    """From (type, strike, expiry, quantity), for contracts on 100 shares."""
    rows = [f"{kind},{strike},{expiry},{quantity},100" for kind, strike, expiry, quantity in lines]
    return "\n".join(["type,strike,expiry,quantity,multiplier", *rows, *[f"stock,,,{shares},"] * bool(shares)])


CONTROL = book(("call", 105, EXPIRY, -10), ("put", 95, EXPIRY, -5), shares=300)
"""Its hedge is 195 shares, so the trade is to sell 105."""


def shocks(n_lives, days, seed=0):
    return np.random.default_rng(seed).standard_normal(n_lives * days + 1)


def history(returns, days, vols=0.2, rate=0.0, dividend_yield=0.0, spread=None, start="2020-01-06"):
    """A chain in which an expiry is listed, with `days` to run, as the last one ends. `returns` has each day's."""
    closes, dates = 100 * np.exp(np.cumsum(returns)), pd.bdate_range(start, periods=len(returns))
    grid = np.meshgrid(np.arange(len(returns) // days), np.arange(days + 1), np.arange(-3, 4), [1, -1], indexing="ij")
    life, age, rung, sign = (each.ravel() for each in grid)
    day, years = life * days + age, (days - age) / 252 + 1e-12
    strike = (closes[life * days] * (1 + 0.015 * rung)).round(1)
    forward = closes[day] * np.exp((rate - dividend_yield) * years)
    price = black(sign, forward, strike, np.broadcast_to(vols, closes.shape)[day], years, rate)
    half = np.nan if spread is None else np.minimum(spread / 2, price)
    contracts = {"date": dates[day], "expiry": dates[(life + 1) * days], "type": np.where(sign > 0, "call", "put")}
    quotes = {"strike": strike, "price": price, "bid": price - half, "ask": price + half, "underlying": closes[day]}
    return pd.DataFrame(contracts | quotes)


def calm_history(n_lives, days, seed=0, **terms):
    """Under Black-Scholes at the quoted volatility."""
    return history(0.2 / 252**0.5 * shocks(n_lives, days, seed), days, **terms)


def skewed_history(n_lives, days, seed=0, **terms):
    """The quoted volatility falls by 4% of itself for each 1% that the price rises, and reverts."""
    draws, log_vols = shocks(n_lives, days, seed), [0.0]
    for draw in draws[1:]:
        log_vols.append(0.97 * log_vols[-1] - 0.05 * draw)
    vols = 0.2 * np.exp(log_vols)
    return history(np.roll(vols, 1) / 252**0.5 * draws, days, vols, **terms)


def full_history(returns, days, vol_of=lambda day, moneyness, years: 0.2, rate=0.0, spread=None, step=0.02):
    """An expiry every `days`, each listed three lives ahead with 19 strikes. `moneyness` is log(strike / forward)."""
    closes, dates = 100 * np.exp(np.cumsum(returns)), pd.bdate_range("2010-01-04", periods=len(returns) + 3 * days)
    lasts = np.arange(days, len(dates), days)
    grid = np.meshgrid(lasts, np.arange(3 * days + 1), np.arange(-9, 10), [1, -1], indexing="ij")
    is_known = (grid[0] >= grid[1]) & (grid[0] - grid[1] < len(returns))
    last, left, rung, sign = (each[is_known] for each in grid)
    day, years = last - left, left / 252 + 1e-12
    strike = (closes[np.clip(last - 3 * days, 0, len(returns) - 1)] * np.exp(step * rung)).round(2)
    forward = closes[day] * np.exp(rate * years)
    price = black(sign, forward, strike, vol_of(day, np.log(strike / forward), years), years, rate)
    half = np.nan if spread is None else np.minimum(spread / 2, price)
    contracts = {"date": dates[day], "expiry": dates[last], "type": np.where(sign > 0, "call", "put")}
    quotes = {"strike": strike, "price": price, "bid": price - half, "ask": price + half, "underlying": closes[day]}
    return pd.DataFrame(contracts | quotes).sort_values(["date", "expiry", "type", "strike"], ignore_index=True)


def lognormal_returns(n_lives, days, seed=0, vol=0.2, rate=0.0):
    return vol / 252**0.5 * shocks(n_lives, days, seed) + (rate - vol**2 / 2) / 252


def moving_surface(n_lives, days, seed=0, realised=1.0, **terms):
    """A skew, and a level that reverts and rises as the price falls. Returns are `realised` times the quoted size."""
    draws, own, log_vols = shocks(n_lives, days, seed), shocks(n_lives, days, seed + 99), [0.0]
    for draw, other in zip(draws[1:], own[1:], strict=True):
        log_vols.append(0.97 * log_vols[-1] - 0.04 * draw + 0.03 * other)
    vols = 0.2 * np.exp(log_vols)

    def vol_of(day, moneyness, years):
        return vols[day] * np.exp(-0.3 * np.tanh(moneyness / (3 * vols[day] * np.maximum(years, 5 / 252) ** 0.5)))

    return full_history(realised * np.roll(vols, 1) / 252**0.5 * draws, days, vol_of, **terms)
