"""Selling a product that no one lists: on which days the quotes can price it, and at what price."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from hedging_env.basics.calendar import lives_of
from hedging_env.basics.quotes import ChainQuotes, Listed
from hedging_env.basics.state import State
from hedging_env.basics.surface import log_life
from hedging_env.chains.smile_pricing import smile_premium
from hedging_env.data.quotes.surface_fit import fit_surfaces, surface_in
from hedging_env.parts.problem import Problem
from hedging_lab.backtests.windows import Windows

MIN_STRIKES = 3
"""With a usable price: a smile has a level, a skew and a curve."""

OFTEN = 0.1

SHIFTS = np.arange(-5, 6) / 10
"""Standard deviations. A product's error turns on whether its one path came near a cliff, which is mostly luck. So the
first sale of each life has copies that start a little above and below `spot`, for fitting. They are never scored."""


def sales_of(quotes: pd.DataFrame, days: int) -> pd.DataFrame:
    """From the days of sale's quotes: a row for each expiry and shift, with the usable strikes' number and range."""
    usable = quotes["strike"].where(quotes["vol"].notna()).groupby(quotes["expiry"])
    sales = quotes.drop_duplicates("expiry").set_index("expiry")[["day", "rate", "dividend_yield", "far", "underlying"]]
    ends = {name: ends / sales["underlying"] for name, ends in (("lowest", usable.min()), ("highest", usable.max()))}
    total_vol = (quotes["vol"] * quotes["years"] ** 0.5).groupby(quotes["expiry"]).median().fillna(1.0)
    sales = sales.assign(strikes=usable.nunique(), total_vol=total_vol, **ends)
    sales = sales.reset_index().sort_values(["day", "expiry"])
    is_first = np.diff(lives_of(sales["day"].to_numpy(), days), prepend=-1) > 0
    copies = sales.assign(is_first=is_first).merge(pd.DataFrame({"shift": SHIFTS}), how="cross")
    copies = copies[copies.pop("is_first") | (copies["shift"] == 0)]
    return copies.assign(shift=copies["shift"] * copies.pop("total_vol"))


def on_the_surface(state: State, problem: Problem) -> dict[str, Listed]:
    """The hedges at the surface's volatilities. The product has no other, and Greeks that cancel need the same."""
    assert state.chain.surface is not None
    found = {}
    for option in problem.held_options:
        listed = state.chain.listed[option.prefix]
        forward, years, _ = option.contract_on(state).terms(replace(state, chain=ChainQuotes(listed.basis)))
        found[option.prefix] = listed._replace(vol=state.chain.surface.vol(forward, listed.strike, years))
    return found


def priced(windows: Windows, quotes: pd.DataFrame) -> Windows:
    """With the surface's volatility at the product's strike, and with its premiums. `quotes` are the days of sale's.

    A premium goes by the smile of its own expiry, which is nearer to that expiry's quotes than the whole surface is.
    """
    problem, calendar, sales, surface = windows.problem, windows.problem.calendar, windows.contracts, windows.surface
    assert sales is not None
    assert surface is not None
    scenario = windows.scenario()
    state, start = scenario.state(final=True), scenario.start
    windows = replace(windows, quotes=surface.vol(state.forward, state.strike, state.time_left).T)
    windows = replace(windows, listed=on_the_surface(state, problem))
    if problem.book.premium is not None:
        return windows
    own = surface_in(fit_surfaces(quotes, "expiry", calendar.years).reindex(sales["expiry"]))
    term = np.asarray(surface.term)[0]
    smile = own._replace(level=own.level + (own.term - term) * log_life(calendar.years), term=term)
    start = replace(start, chain=start.chain._replace(surface=smile))
    return replace(windows, premiums=smile_premium(problem, calendar, problem.terms, start))


def product_warnings(sales: pd.DataFrame, problem: Problem) -> Iterator[str]:
    for level in sorted(problem.book.levels):
        share = level / problem.market.spot
        outside = np.mean((share < sales["lowest"]) | (share > sales["highest"]))
        if outside > OFTEN:
            yield (
                f"on {outside:.0%} of the sales no usable strike reached the product's level of {level:g}, "
                "so its premium rests on the smile's extension"
            )
