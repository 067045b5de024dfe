"""The real contracts that stand for the options in `instruments`: which they are, and their quotes on each day."""

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd

from hedging_env.basics.arrays import Floats
from hedging_env.basics.black_scholes import total_vol_of
from hedging_env.basics.calendar import Calendar
from hedging_env.basics.errors import InputError
from hedging_env.basics.quotes import Listed
from hedging_env.basics.surface import Surface
from hedging_env.data.quotes.snapshot import signs
from hedging_env.parts.contracts import EXPIRED
from hedging_env.parts.instruments.option import HeldOption
from hedging_env.parts.payoffs.european import Option
from hedging_env.parts.problem import Problem

CONTRACT = ["expiry", "type", "strike"]

FAR_STRIKE, FAR_DAYS, OFTEN = 0.5, 0.35, 0.1
"""A contract is far from the wanted one beyond this many standard deviations, or this share of its days. That is worth
a warning on this share of the sales."""

NEAR_ITS_PAYOFF = 0.02
"""Of it, besides half the spread."""


def type_of(option: HeldOption) -> str:
    return "call" if option.contract.option.sign > 0 else "put"


def days_of(option: HeldOption, calendar: Calendar) -> int:
    """Its life at the start."""
    return round(calendar.days + option.contract.extra * calendar.days_per_year)


def tradable(quotes: pd.DataFrame, option: HeldOption) -> pd.DataFrame:
    """Those of its type that have a price. At the spread they need a bid and an ask too, on a day that has any."""
    has_spread = (quotes["ask"] - quotes["bid"]).notna()
    needs_spread = has_spread.groupby(quotes["day"]).transform("any") & option.pays_the_spread
    return quotes[(quotes["type"] == type_of(option)) & quotes["price"].notna() & (has_spread | ~needs_spread)]


def _is_usable(quotes: pd.DataFrame) -> pd.Series:
    """Deep in the money a sound price may have no time value, and so give no volatility."""
    payoff = (quotes["forward"] - quotes["strike"]) * signs(quotes)
    leeway = (quotes["ask"] - quotes["bid"]).fillna(0.0) / 2 + NEAR_ITS_PAYOFF * payoff
    return quotes["vol"].notna() | ((payoff > 0) & ((quotes["price"] - payoff).abs() <= leeway))


def nearest(quotes: pd.DataFrame, wanted: pd.DataFrame) -> pd.DataFrame:
    """For each row of `day`, `left` and `strike`, that day's usable quote which is nearest in days, then in strike.

    A tie goes to the later expiry and the lower strike. Where the day has none, the row is blank.
    """
    days, row = wanted.drop_duplicates(["day", "left"]), np.arange(len(wanted))
    usable = quotes[_is_usable(quotes) & quotes["day"].isin(days["day"])]
    lives = usable[["day", "left"]].drop_duplicates().merge(days[["day", "left"]], on="day", suffixes=("", "_wanted"))
    lives = lives.assign(away=(lives["left"] - lives["left_wanted"] - 0.1).abs()).sort_values("away")
    usable = usable.merge(lives.drop_duplicates(["day", "left_wanted"]), on=["day", "left"])
    asked = wanted.assign(row=row).rename(columns={"left": "left_wanted", "strike": "strike_wanted"})
    pairs = usable.merge(asked[["row", "day", "left_wanted", "strike_wanted"]], on=["day", "left_wanted"])
    pairs = pairs.assign(away=(pairs["strike"] - pairs["strike_wanted"]).abs()).sort_values(
        ["away", "strike", "expiry"]
    )
    return pairs.drop_duplicates("row").set_index("row").reindex(row).set_axis(wanted.index)


def chosen(quotes: pd.DataFrame, day: pd.Series, scale: Floats, problem: Problem) -> pd.DataFrame:
    """For each sale, the `type`, `strike`, `expiry` and days `left` of every hedge, under its prefix."""
    columns: dict[str, pd.Series] = {}
    on_those_days = quotes[quotes["day"].isin(day)]
    for option in problem.held_options:
        terms = {"day": day, "left": days_of(option, problem.calendar), "strike": option.contract.option.strike / scale}
        found = nearest(tradable(on_those_days, option), pd.DataFrame(terms))
        columns |= {option.prefix + name: found[name] for name in (*CONTRACT, "left")}
    return pd.DataFrame(columns, day.index)


class Lives(NamedTuple):
    """The days of trading, and the market on them, each (n_steps + 1, n_sales). Prices are in the file's units."""

    days: np.ndarray
    closes: Floats
    surface: Surface
    rates: Floats
    yields: Floats


def followed(
    option: HeldOption,
    sales: pd.DataFrame,
    quotes: pd.DataFrame,
    lives: Lives,
    settlement: Floats,
    days_per_year: float,
) -> Listed:
    """One hedge of every sale, in the file's units. A day with no quote has the surface's price, and is closed."""
    contracts = sales[[option.prefix + name for name in CONTRACT]].set_axis(CONTRACT, axis=1)
    shape, strike = lives.days.shape, contracts["strike"].to_numpy(float)
    asked = contracts.iloc[np.tile(np.arange(shape[1]), shape[0])].assign(day=lives.days.ravel())
    found = asked.merge(tradable(quotes, option), how="left", on=["day", *CONTRACT])
    price, bid, ask, vol, forward = (
        found[name].to_numpy(float).reshape(shape) for name in ("price", "bid", "ask", "vol", "forward")
    )
    years = (sales[f"{option.prefix}left"].to_numpy(float) - (lives.days - lives.days[0])) / days_per_year
    by_carry = lives.closes * np.exp((lives.rates - lives.yields) * years)
    basis, spread = (pd.DataFrame(each).ffill().to_numpy() for each in (forward / by_carry, ask - bid))
    vol = np.where(np.isnan(vol), lives.surface.vol(basis * by_carry, strike, years), vol)

    contract, is_open = Option(option.contract.option.sign, strike), (years > 0) & ~np.isnan(price)
    marks = contract.greeks(basis * by_carry, total_vol_of(vol, years.clip(0))).value
    value = np.where(years > 0, marks, contract.amount(settlement)) * np.exp(-lives.rates * years)
    half_spread = option.pays_the_spread * np.nan_to_num(spread / 2)
    return Listed(strike, years[-1], np.where(is_open, price, value), vol, basis, half_spread, is_open.astype(float))


def misses(listed: dict[str, Listed], problem: Problem) -> Floats:
    """The log of each rescaled strike over the wanted one, and the days too many: (n_sales, n_options, 2)."""
    found = [
        (
            np.log(listed[each.prefix].strike / each.contract.option.strike),
            np.round((listed[each.prefix].extra - each.contract.extra) * problem.calendar.days_per_year),
        )
        for each in problem.held_options
    ]
    return np.array(found).transpose(2, 0, 1)


def _repeats(sales: pd.DataFrame, problem: Problem) -> Iterator[tuple[str, int]]:
    """Each pair of hedges in words, and the number of sales on which they are one contract."""
    for first, second in combinations(problem.held_options, 2):
        same = [sales[first.prefix + name] == sales[second.prefix + name] for name in CONTRACT]
        yield f"the {first.label} and the {second.label}", int(np.all(same, axis=0).sum())


def check_distinct(sales: pd.DataFrame, problem: Problem) -> None:
    for pair, count in _repeats(sales, problem):
        if count == len(sales):
            raise InputError(
                f"the chain has too few strikes or expiries: on every day of sale one contract is the nearest to both "
                f"{pair}; give a fuller chain, or drop one of them"
            )


def _each_with_misses(
    listed: dict[str, Listed], problem: Problem
) -> Iterator[tuple[HeldOption, Listed, Floats, Floats]]:
    for option, (by_strike, by_days) in zip(
        problem.held_options, misses(listed, problem).transpose(1, 2, 0), strict=True
    ):
        yield option, listed[option.prefix], by_strike, by_days


def about_hedges(listed: dict[str, Listed], problem: Problem) -> Iterator[str]:
    for option, own, by_strike, by_days in _each_with_misses(listed, problem):
        lives = days_of(option, problem.calendar) + np.quantile(by_days, [0.05, 0.95], method="nearest")
        days = " to ".join(dict.fromkeys(f"{each:.0f}" for each in lives))
        low, high = option.contract.option.strike * np.exp(np.quantile(by_strike, [0.05, 0.95]))
        note = f"the {option.label} had {days} days and a strike from {low:.4g} to {high:.4g}, nine times in ten"
        if closed := 1 - own.is_open[problem.calendar.time_left + own.extra > EXPIRED].mean():
            note += f"; on {closed:.1%} of its days it had no quote, and was marked and not traded"
        yield note


def hedge_warnings(sales: pd.DataFrame, listed: dict[str, Listed], problem: Problem) -> Iterator[str]:
    for option, own, by_strike, by_days in _each_with_misses(listed, problem):
        days = days_of(option, problem.calendar)
        total_vol = own.vol[0] * (days / problem.calendar.days_per_year) ** 0.5
        far = {"strike": abs(by_strike) > FAR_STRIKE * total_vol, "life": abs(by_days) > FAR_DAYS * days}
        for what, is_far in far.items():
            if is_far.mean() > OFTEN:
                yield f"on {is_far.mean():.0%} of the sales the chain had no {what} near that of the {option.label}"
        if option.pays_the_spread and not np.any(own.half_spread):
            yield f"the {option.label} was traded for free, since the file has no bids and asks; give it a cost"
    for pair, count in _repeats(sales, problem):
        if count > OFTEN * len(sales):
            yield f"on {count / len(sales):.0%} of the sales one contract stood for both {pair}"
