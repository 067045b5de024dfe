"""Today's trade for a list of real contracts. Amounts are the holder's: a sold call has a negative delta."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from agents.rules.bands import proportional_width
from agents.rules.min_variance import tilt
from agents.serving.decision import Decision
from agents.serving.suitability import outside_range
from agents.storage.learned import LearnedHedger
from hedging_env import black_scholes
from hedging_env.arrays import Floats
from hedging_env.black_scholes import Greeks
from hedging_env.calendar import Calendar
from hedging_env.chain_files.chain import family
from hedging_env.chain_files.positions import Positions
from hedging_env.errors import InputError
from hedging_env.state import Exposure, State
from hedging_lab.chains.contracts import CONTRACT, needs_dates
from hedging_lab.chains.surface import forwards, implied_vols

USUAL_MULTIPLIER = 100.0


def _named(rows: pd.DataFrame) -> str:
    return "; ".join(f"line {r.line}: {r.type} {r.strike:g} {r.expiry:%Y-%m-%d}" for r in rows.itertuples())


def _todays_quotes(chain: pd.DataFrame, calendar: Calendar, price: float | None) -> pd.DataFrame:
    """The chain's last date, with weekdays for trading days."""
    needs_dates(chain)
    today = chain["date"].max()
    quotes = chain[(chain["date"] == today) & (chain["expiry"] > today)].drop_duplicates(CONTRACT)
    price = price or chain.loc[chain["date"] == today, "underlying"].median()
    if not price > 0:
        raise InputError("the chain has no underlying price; give it with --price")
    left = np.busday_count(np.datetime64(today.date()) + 1, quotes["expiry"].to_numpy("datetime64[D]") + 1)
    quotes = quotes.assign(
        underlying=price, left=np.maximum(left, 1), years=np.maximum(left, 1) / calendar.days_per_year
    )
    quotes["forward"] = forwards(quotes, calendar)
    return quotes.assign(vol=implied_vols(quotes, calendar), type=quotes["type"].astype(str))


def _matched(options: pd.DataFrame, quotes: pd.DataFrame, today: pd.Timestamp) -> tuple[pd.DataFrame, list[str]]:
    """Each position with its quote. One whose own price implies no volatility borrows the nearest strike's."""
    rounded = (each.assign(strike=each["strike"].round(6)) for each in (options, quotes))
    book = next(rounded).merge(next(rounded), how="left", on=CONTRACT)
    expired, problems = book["expiry"] <= today, []
    if expired.any():
        problems.append(f"expired by the close of {today:%Y-%m-%d}: {_named(book[expired])}")
    if (unknown := book["forward"].isna() & ~expired).any():
        problems.append(f"not in the chain: {_named(book[unknown])}")
    if problems:
        raise InputError("no advice, because some contracts are " + "; and some are ".join(problems))
    borrowed, usable = book["vol"].isna(), quotes.dropna(subset="vol")
    for at in book.index[borrowed]:
        same_expiry = usable[usable["expiry"] == book.at[at, "expiry"]]
        if same_expiry.empty:
            raise InputError(f"no quote of that expiry gives a volatility for {_named(book.loc[[at]])}")
        book.at[at, "vol"] = same_expiry["vol"].iloc[(same_expiry["strike"] - book.at[at, "strike"]).abs().argmin()]
    doubt = f"no usable price, so the nearest strike's volatility is used for {_named(book[borrowed])}"
    return book, [doubt] * bool(borrowed.any())


def _state(book: pd.DataFrame, calendar: Calendar) -> State:
    price, strike, years, vol, forward = book[["underlying", "strike", "years", "vol", "forward"]].to_numpy(float).T
    sign, basis = np.where(book["type"] == "call", 1.0, -1.0), forward / (price * np.exp(calendar.carry * years))
    return State(years, price, strike, vol, 0.0, calendar.rate, None, {}, calendar.dividend_yield, sign, True, basis)


def _band(model: LearnedHedger, book: pd.DataFrame, state: State, deltas: Floats) -> tuple[Floats, Floats]:
    """The centre and half-width of the model's band for one sold option of each kind."""
    decision, quantity = Decision(model.problem), model.settings.quantity
    # The model knows no basis, so it is shown the price that has the contract's forward.
    given = {"price": state.price * state.basis, "strike": state.strike, "days_left": book["left"].to_numpy(float)}
    given |= {"vol": state.vol, "sign": state.sign}
    if missing := [name for name in decision.inputs if name not in (*given, "holding")]:
        raise InputError(f"this model also goes by {', '.join(missing)}, which a list of positions does not give")
    lower, upper = (
        decision.targets(model.policy, given | {"holding": quantity * (deltas + side * 0.5)})[0] / quantity
        for side in (-1, 1)
    )
    return state.basis * (lower + upper) / 2, np.maximum(upper - lower, 0) / 2


def _classical_band(model: LearnedHedger, state: State, greeks: Greeks) -> tuple[Floats, Floats]:
    """The same for the hedge that the model started from."""
    start, problem, delta = model.manifest.architecture.start, model.problem, greeks.delta * state.shares_per_forward
    if start is None:
        return delta, 0 * delta
    ratio, quantity = problem.terms.strike / state.strike, abs(problem.book.quantity)
    rescaled = replace(state, price=state.price * ratio, cost=problem.terms.cost)
    width = proportional_width(rescaled, quantity * greeks.gamma / ratio, problem.instruments[0].frictions, quantity)
    centre = delta + tilt(state, Exposure(gamma=greeks.gamma), start.coefficients)
    return centre, width / (quantity * start.risk_aversion ** (1 / 3))


def _nearest_in_band(held: float, size: Floats, centres: Floats, widths: Floats) -> float:
    """Bought and sold contracts offset each other's bands, as they do each other's gamma."""
    centre, width = -size @ centres, abs(size @ widths)
    return float(np.clip(held, centre - width, centre + width))


def _about_the_model(model: LearnedHedger, book: pd.DataFrame, beyond: Any) -> Iterator[str | None]:
    if beyond.any():
        yield f"past the model's {model.settings.max_days} days, so hedged by min-variance: {_named(book[beyond])}"
    covered = model.problem.market.quote_range
    if covered is not None:
        yield outside_range(
            "vol", round(float(np.average(book["vol"], weights=book["size"].abs() + 1e-12)), 3), covered
        )
    yield from model.warnings


def _in_lots(target: float, held: float, lot: float, price: float) -> dict[str, float]:
    lots = round((target - held) / lot)
    return {"target_holding": target, "lots": lots, "trade": lots * lot, "trade_value": lots * lot * price}


def _sized(positions: Positions, multiplier: float | None) -> tuple[pd.DataFrame, list[str]]:
    options, doubts = positions.options, []
    if multiplier is None and options["multiplier"].isna().any():
        doubts.append(f"no multiplier was given, so {USUAL_MULTIPLIER:g} is assumed; add a column, or --multiplier")
    options = options.assign(multiplier=options["multiplier"].fillna(multiplier or USUAL_MULTIPLIER))
    return options.assign(size=options["quantity"] * options["multiplier"]), doubts


def advise_book(
    positions: Positions,
    chain: pd.DataFrame,
    calendar: Calendar,
    model: LearnedHedger | None = None,
    *,
    price: float | None = None,
    holding: float | None = None,
    multiplier: float | None = None,
    lot: float = 1.0,
) -> dict[str, Any]:
    """The book's value and Greeks, and for each hedge the target holding and the trade in whole lots.

    Vega is for one point of volatility, and theta for one trading day.
    """
    names = {family(name) for name in positions.names} | {chain.attrs.get("symbol")} - {None}
    if len(names) > 1:
        raise InputError(f"positions and chain name several underlyings ({', '.join(sorted(names))}); keep to one")
    if holding is not None and positions.shares is not None:
        raise InputError("the positions list shares already, so leave out --holding")
    if model is not None and not model.problem.book.claim.varies:
        raise InputError("this model hedges one option; leave out --model, or train one with train --chain FILE")
    options, doubts = _sized(positions, multiplier)
    quotes, today = _todays_quotes(chain, calendar, price), chain["date"].max()
    book, borrowed = _matched(options, quotes, today)
    state, size, held = _state(book, calendar), book["size"].to_numpy(), positions.shares or holding or 0.0
    spot, discount = float(state.price[0]), np.exp(-calendar.rate * state.time_left)
    greeks = black_scholes.vanilla(state.forward, state.strike, state.spread, state.sign)
    each = {"value": book["price"].fillna(pd.Series(discount * greeks.value)).to_numpy()}
    each["delta"] = greeks.delta * state.shares_per_forward
    each["gamma"] = greeks.gamma * state.shares_per_forward * state.forward / spot
    each["vega"] = discount * black_scholes.vega(state.forward, state.strike, state.vol, state.time_left) / 100
    each["theta"] = -each["gamma"] * (spot * state.vol) ** 2 / 2 / calendar.days_per_year
    targets = {"delta": -float(size @ each["delta"])}
    found: list[str | None] = [*chain.attrs.get("warnings", ()), *doubts, *borrowed]
    if model is not None:
        beyond = (book["left"] > model.settings.max_days).to_numpy()
        classical, learned = _classical_band(model, state, greeks), _band(model, book, state, greeks.delta)
        if model.manifest.architecture.start is not None:
            targets["min-variance"] = _nearest_in_band(held, size, *classical)
        targets["model"] = _nearest_in_band(held, size, *np.where(beyond, classical, learned))
        found += _about_the_model(model, book, beyond)
    shown = book[["line", "type", "strike", "quantity", "multiplier", "vol"]].assign(
        expiry=book["expiry"].dt.strftime("%Y-%m-%d"), price=each["value"], **{k: size * v for k, v in each.items()}
    )
    passed_over = f"lines of totals, cash or text were passed over: {', '.join(map(str, positions.passed_over))}"
    return {
        "date": f"{today:%Y-%m-%d}",
        "price": spot,
        "holding": held,
        "lot": lot,
        "positions": shown.to_dict("records"),
        "book": {name: float(size @ values) for name, values in each.items()},
        "hedges": {name: _in_lots(target, held, lot, spot) for name, target in targets.items()},
        "notes": [passed_over] * bool(positions.passed_over) + list(model.manifest.notes if model else ()),
        "warnings": list(filter(None, found)),
    }
