"""Make up twelve years of option quotes, the last day's on their own, two lists of positions and a broker's export.

It also makes up one day's quotes of an index, with expiries up to three and a half years away. For several
underlyings there are the quotes and closes of two more indices, and the closes of a fuel and of crude oil.

    python examples/chain/make_up.py [FOLDER]

The volatility rises when the price falls, and options are quoted with a skew and a spread.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import ndtr

LISTED_DAYS = 45


def market(dates: pd.DatetimeIndex, rng: np.random.Generator) -> pd.DataFrame:
    shocks, other = rng.standard_normal((2, len(dates)))
    log_vols = np.zeros(len(dates))
    for day in range(1, len(dates)):
        log_vols[day] = 0.985 * log_vols[day - 1] + 0.05 * (-0.75 * shocks[day] + 0.66 * other[day])
    vols = 0.18 * np.exp(log_vols)
    returns = 0.12 / 252 + 0.95 * np.roll(vols, 1) * shocks / 252**0.5
    return pd.DataFrame(
        {"quote_date": dates, "underlying_price": (100 * np.cumprod(1 + returns)).round(2), "vol": vols}
    )


def quotes(days: pd.DataFrame, expiry: int) -> pd.DataFrame:
    life = days.iloc[expiry - LISTED_DAYS : expiry + 1].assign(years=np.arange(LISTED_DAYS, -1, -1) / 252 + 1e-9)
    strikes = np.unique((life["underlying_price"].iloc[0] * np.arange(0.8, 1.2, 0.02)).round())
    rows = life.merge(pd.DataFrame({"strike": strikes}), how="cross").assign(expiration=life["quote_date"].iloc[-1])
    spread = rows["vol"] * np.sqrt(rows["years"])
    distance = np.log(rows["underlying_price"] / rows["strike"])
    spread *= 1 + 0.06 * np.tanh(distance / spread)
    upper = distance / spread + spread / 2
    call = rows["underlying_price"] * ndtr(upper) - rows["strike"] * ndtr(upper - spread)
    prices = {"call": call, "put": call - rows["underlying_price"] + rows["strike"]}
    return pd.concat(
        rows.assign(
            option_type=side, bid=(0.99 * price - 0.005).clip(lower=0).round(2), ask=(1.01 * price + 0.01).round(2)
        )
        for side, price in prices.items()
    )


def index_quotes(
    today: pd.Timestamp,
    symbol: str = "IDX",
    spot: float = 4300.0,
    vol: float = 0.165,
    rate: float = 0.04,
    dividends: float = 0.015,
) -> pd.DataFrame:
    """On Gatheral and Jacquier's SSVI surface, which is none of the library's markets."""
    expiries = pd.date_range(today, periods=41, freq="WOM-3FRI")[[0, 1, 2, 4, 7, 10, 11, 18, 28, 40]]
    strikes = (np.arange(2800, 5401, 50) * spot / 4300).round().astype(int)
    rows = pd.DataFrame({"expiration": expiries}).merge(pd.DataFrame({"strike": strikes}), how="cross")
    years = np.busday_count(today.date(), rows["expiration"].to_numpy("datetime64[D]")) / 252
    forward = spot * np.exp((rate - dividends) * years)
    at_the_money = (vol + 0.035 * years**0.5) ** 2 * years
    tilted = 1.3 / at_the_money**0.35 * np.log(rows["strike"] / forward)
    spread = np.sqrt(at_the_money / 2 * (1 - 0.7 * tilted + np.sqrt((tilted - 0.7) ** 2 + 1 - 0.7**2)))
    upper, discount = np.log(forward / rows["strike"]) / spread + spread / 2, np.exp(-rate * years)
    call = discount * (forward * ndtr(upper) - rows["strike"] * ndtr(upper - spread))
    prices = {"call": call, "put": call - discount * (forward - rows["strike"])}
    rows = rows.assign(symbol=symbol, quote_date=today, underlying_price=spot)
    return pd.concat(
        rows.assign(
            option_type=side, bid=(0.995 * price - 0.1).clip(lower=0).round(1), ask=(1.005 * price + 0.1).round(1)
        )
        for side, price in prices.items()
    )


def closes(today: pd.Timestamp, correlation: float, **last_and_vol: tuple[float, float]) -> pd.DataFrame:
    """Twelve years of two correlated prices, up to their last ones today. Each has a few holidays of its own."""
    dates, rng = pd.bdate_range(end=today, periods=12 * 261, name="date"), np.random.default_rng(1)
    last, vols = np.array(list(last_and_vol.values())).T
    logs = (vols * rng.multivariate_normal([0, 0], [[1, correlation], [correlation, 1]], len(dates)) / 252**0.5).cumsum(
        0
    )
    is_open = (rng.random(logs.shape) > 0.01) | (dates == today)[:, None]
    return pd.DataFrame(last * np.exp(logs - logs[-1]), dates, list(last_and_vol)).where(is_open).round(4)


def several_underlyings(folder: Path, today: pd.Timestamp) -> None:
    indices = {"TECH": (17000.0, 0.21), "SMALL": (1950.0, 0.23)}
    for name, (spot, vol) in indices.items():
        index_quotes(today, name, spot, vol).to_csv(folder / f"{name.lower()}.csv", index=False)
    closes(today, 0.75, **indices).to_csv(folder / "indices.csv")
    for name, prices in closes(today, 0.9, FUEL=(2.5, 0.35), CRUDE=(80.0, 0.3)).items():
        prices.dropna().rename("close").to_csv(folder / f"{name.lower()}.csv")
    print("wrote tech.csv, small.csv, indices.csv, fuel.csv and crude.csv")


def account(expiry: pd.Timestamp, low: float, high: float) -> str:
    """The same book among other things, with sections, lots, a side column and a future."""
    call, put = f"XYZ {expiry:%m/%d/%Y} {high:g} C", f"XYZ {expiry:%m/%d/%Y} {low:g} P"
    return f"""Positions for account 1234

Equities
Symbol,Description,Quantity,Type
XYZ,XYZ WIDGETS INC,300,Cash
QRS,QRS HOLDINGS,700,Cash
Cash & Sweep,,--,Cash

Options
Symbol,Side,Quantity,Multiplier,Level
{call},Short,40,100,Summary
{call},Short,25,100,Lot
{call},Short,15,100,Lot
{put},Short,15,100,Summary
Total,,55,,

Futures
Symbol,Quantity,Multiplier
/XYZH4,2,100
"""


def main(folder: Path) -> None:
    days = market(pd.bdate_range("2012-01-02", "2024-03-29"), np.random.default_rng(0))
    expiries = np.flatnonzero(days["quote_date"].isin(pd.date_range("2012-04-01", "2024-03-29", freq="WOM-3FRI")))
    chain = pd.concat(quotes(days, expiry) for expiry in expiries).drop(columns=["vol", "years"]).assign(symbol="XYZ")
    chain = chain[chain["quote_date"] <= "2024-01-31"].sort_values(
        ["quote_date", "expiration", "option_type", "strike"]
    )
    chain.to_csv(folder / "quotes.csv", index=False)
    today = chain[chain["quote_date"] == chain["quote_date"].max()]
    today.to_csv(folder / "today.csv", index=False)
    soonest = today[today["expiration"] == today["expiration"].min()]
    low, high = sorted(sorted(set(soonest["strike"]), key=lambda k: abs(k - today["underlying_price"].iloc[0]))[:2])
    expiry = f"{soonest['expiration'].iloc[0]:%Y-%m-%d}"
    lines = [f"call,{high:g},{expiry},-40,100", f"put,{low:g},{expiry},-15,100", "stock,,,500,"]
    (folder / "book.csv").write_text("\n".join(["type,strike,expiry,quantity,multiplier", *lines, ""]))
    (folder / "account.csv").write_text(account(soonest["expiration"].iloc[0], low, high))
    hedges = [f"put,102,{expiry},70,100", f"put,97,{expiry},-110,100", "stock,,,-300,"]
    (folder / "hedges.csv").write_text("\n".join(["type,strike,expiry,quantity,multiplier", *hedges, ""]))
    index_quotes(today["quote_date"].iloc[0]).to_csv(folder / "index.csv", index=False)
    print(f"wrote quotes.csv ({len(chain):,} rows), today.csv, index.csv, book.csv, account.csv and hedges.csv")
    several_underlyings(folder, today["quote_date"].iloc[0])


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "."))
