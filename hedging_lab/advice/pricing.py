"""Each option's volatility, value and Greeks."""

import math
from typing import NamedTuple

from hedging_env.basics.errors import InputError
from hedging_env.data.chain_files.underlyings import is_cash_index
from hedging_env.data.quotes.european import Valuation
from hedging_env.data.quotes.last_day import say_faults
from hedging_env.data.quotes.remarks import Remarks
from hedging_env.data.quotes.screening import TOO_WIDE
from hedging_lab.advice.account import Holdings, Position
from hedging_lab.advice.expiry import Expiry, expiry_of, has_no_time_value
from hedging_lab.advice.matching import matched
from hedging_lab.advice.request import Request
from hedging_lab.advice.today import Today

NEAR = 0.01
"""A contract that expires this near its strike may still end on either side of it."""


class Priced(NamedTuple):
    """An option on one share. One whose time is over has no `expiry` and no `vol`."""

    position: Position
    exercise: str | None
    valuation: Valuation
    vol: float = math.nan
    expiry: Expiry | None = None


def _settled(position: Position, price: float, in_cash: bool, remarks: Remarks) -> Valuation:
    """Delivered shares count as held. Cash needs no hedge."""
    payoff = max(position.sign * (price - position.strike), 0.0)
    shares, cash = position.sign * position.size, payoff * position.size
    if not payoff:
        remarks.note("it expires today out of the money, and settles into nothing", position.label)
    elif in_cash:
        remarks.warn(
            "it expires today and settles in cash, so it is not hedged; if it delivers, give --settlement shares",
            f"{position.label}: {cash:+,.2f}",
        )
    else:
        remarks.warn(
            "it expires today in the money and settles into shares, which the trade allows for; if it does not, give "
            "--settlement cash, and if you close it, remove the line",
            f"{position.label}: {shares:+,.10g} shares",
        )
    if abs(price / position.strike - 1) < NEAR and not in_cash:
        remarks.warn("it expires today near its strike, so a small move changes what it settles into", position.label)
    return Valuation(payoff, position.sign if payoff and not in_cash else 0.0)


def _exercise(position: Position, stated: object, is_given: bool) -> str | None:
    """`stated` is the snapshot's."""
    if not isinstance(stated, str):
        return position.exercise
    if position.exercise not in (None, stated) and not is_given:
        raise InputError(
            f"{position.label} is {position.exercise}, and the chain says {stated}; choose with --exercise"
        )
    return stated


def _live(position: Position, row: int, expiry: Expiry, has_moved: bool, remarks: Remarks) -> tuple[Valuation, float]:
    at = expiry.rows.index(row)
    vol, quote = expiry.smile.vol(at), float(expiry.smile.price[at])
    if math.isnan(vol.value):
        raise InputError(
            f"no quote of that expiry gives a volatility for {position.label}; add quotes near the money, and check "
            "that prices, strikes and the underlying are in the same units"
        )
    valuation = expiry.market.valuation(position.sign, position.strike, vol.value)
    if vol.fault is not None:
        source = "the other type at that strike" if vol.same_strike else "the nearest strikes"
        is_harmless = (
            vol.same_strike and abs(valuation.value - quote) <= 2 * expiry.smile.noise[at] + 1e-4 * position.strike
        )
        say = remarks.note if is_harmless else remarks.warn
        say(f"{vol.fault}, so its volatility is from {source}", position.label)
    if not has_moved and (vol.fault is None or (expiry.smile.is_quoted[at] and math.isfinite(quote))):
        valuation = valuation._replace(value=quote)
    return valuation, vol.value


def priced(today: Today, account: Holdings, price: float, request: Request, remarks: Remarks) -> list[Priced]:
    """At the `price` now. Forwards move with it, and each contract keeps its volatility."""
    in_cash = request.settlement == "cash" if request.settlement else is_cash_index(account.symbol or "")
    expiries: dict[tuple[int, bool], Expiry] = {}
    found, move, styles = [], price / today.spot, today.snapshot.contracts["exercise"].tolist()
    last_days = today.snapshot.expiries.index[today.snapshot.expiries["days_left"] == 0]
    over = {series for series in last_days if has_no_time_value(today, series)}
    listings = matched(today, account, remarks)
    for position, listing in zip(account.options, listings, strict=True):
        exercise = _exercise(position, listing and styles[listing.row], request.exercise is not None)
        if listing is None or listing.series in over:
            found.append(Priced(position, exercise, _settled(position, price, in_cash, remarks)))
            continue
        if (key := (listing.series, exercise == "american")) not in expiries:
            expiries[key] = expiry_of(today, *key, move, remarks)
        if expiries[key].facts.days_left == 0:
            into = "cash" if in_cash else "shares if it is in the money"
            remarks.warn(
                f"it has no trading day left, is hedged as it is quoted, and settles into {into}", position.label
            )
        valuation, vol = _live(position, listing.row, expiries[key], move != 1, remarks)
        found.append(Priced(position, exercise, valuation, vol, expiries[key]))
    is_named = (today.snapshot.contracts["fault"] != TOO_WIDE).to_numpy(copy=True)
    is_named[[each.row for each in listings if each is not None]] = False
    say_faults(today.snapshot.contracts[is_named], remarks.note)
    return found
