"""Today's contract for each option that a model trades: the one that is held, or else the nearest."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from hedging_env.basics.errors import InputError
from hedging_env.basics.quotes import Listed
from hedging_env.basics.state import State
from hedging_env.basics.surface import Surface
from hedging_env.data.quotes.remarks import Remarks
from hedging_env.parts.instruments.option import HeldOption
from hedging_env.parts.problem import Problem
from hedging_lab.advice.owed import Owed
from hedging_lab.backtests.chains.hedges import CONTRACT, FAR_DAYS, FAR_STRIKE, nearest, tradable, type_of
from hedging_lab.backtests.chains.products import on_the_surface


class HedgeContract(NamedTuple):
    """`quote` is the contract's row of today's quotes, and `held` is in shares."""

    option: HeldOption
    quote: pd.Series
    held: float
    is_open: bool
    has_wanted_days: bool
    is_far: bool


def _wanted(problem: Problem, owed: Owed) -> pd.DataFrame:
    """By prefix, the options whose time is not over. Their days go by the largest thing that is owed."""
    years = owed.state.time_left[0, np.abs(owed.sizes).argmax()]
    rows = {}
    for option in problem.held_options:
        left = round((years + option.contract.extra) * problem.calendar.days_per_year)
        rows[option.prefix] = (0, type_of(option), left, option.contract.option.strike / owed.ratio)
    wanted = pd.DataFrame([*rows.values()], [*rows], ["day", "type", "left", "strike"])
    return wanted[wanted["left"] > 0]


def _held(owed: Owed, quotes: pd.DataFrame, wanted: pd.DataFrame) -> pd.DataFrame:
    """By prefix, the quotes of the contracts that are held, with their `size`."""
    from scipy.optimize import linear_sum_assignment

    lines = pd.DataFrame([each.position._asdict() | {"size": each.position.size} for each in owed.hedges])
    lines = lines.assign(label=[each.position.label for each in owed.hedges], strike=lines["strike"].round(6))
    totals = lines.groupby(CONTRACT, as_index=False).agg(size=("size", "sum"), label=("label", "first"))
    known = quotes.assign(strike=quotes["strike"].round(6), type=quotes["type"].astype(str))
    held = totals[totals["size"] != 0].astype({"expiry": known["expiry"].dtype}).merge(known, "left", CONTRACT)
    ours, theirs = ({name: table[name].to_numpy() for name in ("type", "left", "strike")} for table in (held, wanted))
    by_days = abs(ours["left"][:, None] - theirs["left"])
    by_strike = np.log(ours["strike"][:, None] / theirs["strike"].astype(float)) ** 2  # squared, to keep their order
    away = np.where(ours["type"][:, None] == theirs["type"], by_days.astype(float) + by_strike, np.nan)
    rows, columns = linear_sum_assignment(np.nan_to_num(away, nan=1e9))
    fits = np.isfinite(away[rows, columns])
    if spare := held["label"].drop(held.index[rows[fits]]).tolist():
        traded = ", ".join(
            f"a {each.type} near {each.strike:.6g} with {each.left} days" for each in wanted.itertuples()
        )
        raise InputError(
            f"no advice, because the model has no place for {Remarks.listing(spare)}; it hedges with the stock"
            f"{' and ' * bool(traded)}{traded}. Remove what is no part of this hedge from the positions"
        )
    return held.iloc[rows].set_axis(wanted.index[columns])


def _is_far(problem: Problem, owed: Owed, quote: pd.Series, wanted: pd.Series) -> bool:
    """From the wanted contract. The chain's own options may have been sold at any price, so any strike will do."""
    calendar = problem.calendar
    needed = min(wanted["left"], owed.state.time_left.max() * calendar.days_per_year - 1e-6)
    if quote["left"] < needed or abs(quote["left"] - wanted["left"]) > FAR_DAYS * wanted["left"]:
        return True
    reach = FAR_STRIKE * np.mean(owed.state.vol) * calendar.years**0.5
    return not problem.book.draws_terms and abs(np.log(quote["strike"] / wanted["strike"])) > reach


def slots_of(
    problem: Problem, owed: Owed, quotes: pd.DataFrame, surface: Surface, remarks: Remarks
) -> list[HedgeContract]:
    """A contract with no volatility of its own gets the surface's."""
    wanted, slots = _wanted(problem, owed), []
    held = _held(owed, quotes, wanted) if owed.hedges else wanted[:0]
    for option in (each for each in problem.held_options if each.prefix in wanted.index):
        terms, open_ones = wanted.loc[option.prefix], tradable(quotes, option)
        if option.prefix in held.index:
            quote = held.loc[option.prefix].copy()
            remarks.note("these are taken for the model's hedges", quote["label"])
        else:
            quote = nearest(open_ones, wanted.loc[[option.prefix]]).iloc[0]
        if np.isnan(quote["strike"]):
            raise InputError(f"no {terms['type']} of the chain has a usable price, to stand for the {option.label}")
        if np.isnan(quote["vol"]):
            quote["vol"] = surface.vol(quote["forward"], quote["strike"], quote["years"])
        name = f"{quote['type']} {quote['strike']:g} {quote['expiry']:%Y-%m-%d}"
        is_own = (open_ones["expiry"] == quote["expiry"]) & np.isclose(open_ones["strike"], quote["strike"], rtol=1e-8)
        if not is_own.any():
            remarks.warn("it has no quote today, so it is not traded", name)
        if is_far := _is_far(problem, owed, quote, terms):
            ideal = f"a strike of {terms['strike']:.5g} and {terms['left']} days"
            remarks.warn("a contract is far from the one that the model wants", f"{name}, for {ideal}")
        size, is_open = quote.get("size", 0.0), bool(is_own.any())
        slots.append(HedgeContract(option, quote, size, is_open, quote["left"] == terms["left"], bool(is_far)))
    return slots


def _listed(slot: HedgeContract, state: State, ratio: float) -> Listed:
    quote, row = slot.quote, np.ones_like(state.price)
    basis = ratio * quote["forward"] / (state.price * np.exp((state.rate - state.dividend_yield) * quote["years"]))
    extra = quote["years"] - state.time_left
    half_spread = slot.option.pays_the_spread * np.nan_to_num((quote["ask"] - quote["bid"]) / 2)
    price, vol, is_open = (each * row for each in (quote["price"], quote["vol"], slot.is_open))
    listed = Listed(quote["strike"], extra, price, vol, basis, half_spread, is_open)
    return listed.rescaled(ratio)


def with_contracts(problem: Problem, owed: Owed, slots: Sequence[HedgeContract]) -> State:
    """The state with these contracts, seen as a backtest sees them. An option that has no slot is over."""
    state = owed.state
    listed = {slot.option.prefix: _listed(slot, state, owed.ratio) for slot in slots}
    for each in problem.held_options:
        nothing = 0 * state.price
        over = Listed(each.contract.option.strike, -state.time_left, nothing, state.vol, None, 0.0, nothing)
        listed.setdefault(each.prefix, over._replace(extra=np.minimum(each.contract.extra, over.extra)))
    state = replace(state, chain=state.chain._replace(listed=listed))
    if problem.book.draws_terms:
        return state
    return replace(state, chain=state.chain._replace(listed=on_the_surface(state, problem)))
