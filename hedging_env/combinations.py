"""Settings that are each fine but cannot work together, refused with the reason."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

from hedging_env.errors import InputError
from hedging_env.markets import MARKETS
from hedging_env.markets.path_set import PathSet
from hedging_env.payoffs import PAYOFFS

if TYPE_CHECKING:
    from hedging_env.settings import Settings

MAX_STEPS = 2_000
MAX_SPREAD = 10.0
"""Of vol * sqrt(years). Beyond it simulated prices underflow."""


def check_combination(settings: "Settings") -> None:
    """Raise `InputError` for the first reason that the settings cannot work."""
    for reasons in (_calendar, _contract, _market, _listed_option, _ranges):
        for reason in reasons(settings):
            raise InputError(reason)


def _calendar(s: "Settings") -> Iterator[str]:
    for days in (s.days, *(s.days_range or ())):
        steps = days / s.rebalance_days
        if steps > MAX_STEPS:
            yield f"days={days} at rebalance_days={s.rebalance_days:g} is {steps:,.0f} steps (limit {MAX_STEPS:,})"
        if not math.isclose(steps, round(steps), rel_tol=1e-9):
            longer = math.ceil(steps) * s.rebalance_days
            other_days = f"days={longer:g} or " if longer == round(longer) else ""
            interval = max(k for k in range(1, days + 1) if days % k == 0 and k <= max(1, s.rebalance_days))
            yield (
                f"days={days} is not a multiple of rebalance_days={s.rebalance_days:g}; "
                f"use {other_days}rebalance_days={interval}"
            )
    if max((s.vol, *(s.vol_range or ()))) * s.horizon**0.5 > MAX_SPREAD:
        yield f"vol * sqrt(years to expiry) is above the limit of {MAX_SPREAD:g}; lower vol or days"


def _contract(s: "Settings") -> Iterator[str]:
    if s.quantity == 0:
        yield "quantity=0 leaves nothing to hedge; use 1 for a sold option or -1 for a bought one"
    if s.payoff == "book" and not s.legs:
        yield "payoff='book' needs legs: [[legs]] tables with payoff, strike and quantity in a --config file"
    if s.legs and s.payoff != "book":
        yield f"legs are given but payoff={s.payoff!r}; use payoff='book'"
    if s.barrier is not None and s.payoff in ("call", "put", "digital", "book"):
        yield f"barrier={s.barrier:g} has no effect on payoff={s.payoff!r}; use payoff='barrier' or 'barrier-put'"
    if s.barrier == s.spot:
        yield f"barrier={s.barrier:g} equals spot, so the option starts knocked out; move the barrier"


def _market(s: "Settings") -> Iterator[str]:
    if s.market == "history":
        if s.history is None:
            yield "market='history' needs prices to resample: --prices FILE, or history=hedging_env.history_of(...)"
        if s.rebalance_days != round(s.rebalance_days):
            yield f"rebalance_days={s.rebalance_days:g} needs prices within the day; a history has daily closes"
    if s.market == "rough-bergomi" and s.max_days > MAX_STEPS:
        yield f"rough-bergomi simulates every day exactly, and is limited to {MAX_STEPS:,} days"
    if isinstance(s.market, PathSet) and s.market.n_steps != (steps := round(s.max_days / s.rebalance_days)):
        yield (
            f"the market's paths have {s.market.n_steps + 1} prices but days={s.max_days} needs {steps + 1}; "
            f"use days={s.market.n_steps * s.rebalance_days:g}"
        )
    if "vol" in s.features and s.market != "bs" and not MARKETS.is_missing(s.market):  # noqa: SIM102
        if not MARKETS.get(s.market).latent_vol and not (s.history and s.history.quotes):
            yield "features has 'vol' but this market has no volatility to observe; use 'realised-vol'"


def _listed_option(s: "Settings") -> Iterator[str]:
    if s.option_days is None:
        if s.option_strike is not None or s.option_cost:
            yield "option_strike and option_cost describe a listed option; give option_days too"
        return
    if s.market not in ("bs", "sabr"):
        yield "option_days needs the listed option's price on every path, which only bs and sabr supply"
    if s.option_days <= s.max_days:
        yield f"option_days={s.option_days} must be more than days={s.max_days}: the hedge outlives the option sold"
    if s.hide_ranges and s.vol_range:
        yield "a listed option's price reveals the volatility that hide_ranges hides; drop one of them"


def _ranges(s: "Settings") -> Iterator[str]:
    for name in ("vol_range", "cost_range", "strike_range", "days_range"):
        if (span := getattr(s, name)) and span[0] >= span[1]:
            yield f"{name}={span} must go from low to high"
    if s.hide_ranges and not (s.vol_range or s.cost_range):
        yield "hide_ranges needs vol_range or cost_range; strike and days are contract terms, always shown"
    if s.hide_ranges and s.vol_range and "vol" in s.features:
        yield "features has 'vol', which hide_ranges hides; drop one of them"
    if s.strike_range and s.payoff == "book":
        yield "strike_range does not apply to a book, whose legs have their own strikes"
    if not (s.vol_range or s.strike_range or s.days_range):
        return
    if s.premium is not None:
        yield "one premium cannot suit a range of vol, strike or days; leave premium out"
    if MARKETS.is_missing(s.market) or PAYOFFS.is_missing(s.payoff):
        return
    if MARKETS.get(s.market).call_price is None or PAYOFFS.get(s.payoff).replicate is None:
        yield (
            "a range of vol, strike or days needs a premium for each path, so a pricing formula: "
            "use a call, put, digital or book under bs, sabr, heston or merton"
        )
