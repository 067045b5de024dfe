"""From an account and a chain to the advice."""

import datetime as dt
import math
from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd

from agents.storage.learned import LearnedHedger, load
from hedging_env.basics.calendar import Calendar
from hedging_env.basics.errors import InputError
from hedging_env.basics.files import PathLike
from hedging_env.data.chain_files.chain import AMERICAN, Options, opened, warnings_about_today
from hedging_env.data.chain_files.positions import COLUMNS, load_positions
from hedging_env.data.chain_files.underlyings import family, is_adjusted, same
from hedging_env.data.quotes.european import Valuation
from hedging_env.data.quotes.last_day import calendar_of
from hedging_env.data.quotes.remarks import Remarks
from hedging_env.settings import Settings
from hedging_lab.advice import listed
from hedging_lab.advice.account import Holdings, Position, account_of, check_has_options
from hedging_lab.advice.bands import bands
from hedging_lab.advice.pricing import Priced, priced
from hedging_lab.advice.request import Dividends, Request, dividends_of
from hedging_lab.advice.text import Advice
from hedging_lab.advice.today import todays_market
from hedging_lab.backtests.chains.daily import reach_of
from hedging_lab.report.output import plain

LARGE_MOVE = 0.15
"""Beyond this move of the price, the chain's volatilities are unlikely to hold, or the price is mistyped."""

OWN_UNDERLYINGS = 0.005
"""Expiries whose underlyings differ by more than this are on different futures."""


def _symbol(chain: pd.DataFrame, symbol: str | None) -> str | None:
    own = chain.attrs.get("symbol")
    if symbol is not None and own is not None and not same(symbol, own):
        raise InputError(f"the chain quotes {own}, not {symbol}; read it with that symbol")
    return own or (symbol and family(symbol)) or None


def _other_roots(chain: pd.DataFrame, symbol: str | None) -> list[str]:
    """Those of standard options that go by another name than their underlying."""
    roots = chain["root"].dropna().unique() if "root" in chain else [chain.attrs.get("root")]
    return [root for root in roots if root and symbol and not same(root, symbol) and not is_adjusted(root, symbol)]


def _about_the_book(book: Sequence[Priced], account: Holdings, chain: pd.DataFrame, remarks: Remarks) -> None:
    expiries = [each.expiry for each in book if each.expiry is not None]
    if any(each.exercise is None and each.expiry is not None for each in book):
        if AMERICAN in chain.attrs.get("warnings", ()):
            remarks.warn("these options look American, and are priced as European; say which they are with --exercise")
        else:
            remarks.note("no file gives the exercise, so the options are priced as European; see --exercise")
    underlyings = [each.facts.underlying for each in expiries]
    if underlyings and max(underlyings) > (1 + OWN_UNDERLYINGS) * min(underlyings):
        remarks.warn("each expiry has its own underlying, as options on futures do, and the hedge counts them as one")
    if account.symbol == "VIX" and not any(each.facts.far for each in expiries):
        remarks.warn("VIX options follow a future for each expiry, so shares are not the hedge")


def _line(position: Position) -> dict[str, Any]:
    known = {name: getattr(position, name) for name in ("line", "type", "side", "quantity", "multiplier")}
    return known | {"shares": position.size}


def _option_line(option: Priced) -> dict[str, Any]:
    position, valuation = option.position, option.valuation
    contract = {"strike": position.strike, "expiry": str(position.expiry), "exercise": option.exercise or "european"}
    totals = {name: position.size * each + 0.0 for name, each in valuation._asdict().items()}
    return _line(position) | contract | {"vol": option.vol, "price": valuation.value} | totals


def _by_bands(
    book: Sequence[Priced], held: float, model: LearnedHedger | None, price: float, request: Request, remarks: Remarks
) -> dict[str, Any]:
    found = bands(book, held, model, remarks).items()
    return {
        name: request.trade_to(float(band.target(held)), held, price)
        | dict(zip(("low", "high"), band.edges, strict=True))
        for name, band in found
    }


def _check_suits(model: LearnedHedger | None, has_positions: bool, request: Request) -> None:
    if model is not None:
        model.problem.refuse_underlyings("advice from a chain or a positions file", "type --price NAME=VALUE for each")
    has_product = model is not None and not model.problem.book.draws_terms
    if model is not None and model.problem.book.note is not None:
        raise InputError("a note's advice takes no --chain or --positions; give --price, --days-left and your holdings")
    if has_product and not listed.is_for(model):
        raise InputError("this model hedges one option; leave out --model, or train one with train --chain FILE")
    if not has_product and not has_positions:
        raise InputError("give --positions FILE, or a --model of a product from train --chain")
    for name in () if has_product else request.of_the_product:
        raise InputError(f"--{name.replace('_', '-')} is for one option or a model's product, not for --positions")


def _advice(
    positions: pd.DataFrame, chain: pd.DataFrame, model: LearnedHedger | None, symbol: str | None, request: Request
) -> Advice:
    """`advise_book`, once the files are open."""
    remarks = Remarks()
    for message in warnings_about_today(chain):
        remarks.warn(message)
    account = account_of(positions, symbol, _other_roots(chain, symbol), request, remarks)
    if model is None or model.problem.book.draws_terms:
        check_has_options(account)
    calendar = Calendar.of(Settings()) if model is None else model.problem.calendar
    reach = reach_of(model.problem) if model is not None and listed.is_for(model) else 0
    today = todays_market(chain, account, request, calendar, remarks, reach)
    price = float(request.price or today.spot)
    if abs(math.log(price / today.spot)) > LARGE_MOVE:
        remarks.warn(f"--price is {price / today.spot - 1:+.0%} from the chain's {today.spot:,.6g}; check both")
    book = priced(today, account, price, request, remarks)
    _about_the_book(book, account, chain, remarks)
    if calendar_of(chain, request.calendar) is None:
        remarks.note("every weekday counts as a trading day; --calendar gives an exchange's holidays")
    if model is not None and listed.is_for(model):
        hedges = listed.listed_advice(model, today, account, book, price, request, remarks)
    else:
        hedges = {"hedges": _by_bands(book, account.held, model, price, request, remarks)}

    lines = [_option_line(each) for each in book]
    by_series = {each.expiry.facts.Index: each.expiry for each in book if each.expiry is not None}
    advice = {
        "date": str(today.date),
        "symbol": account.symbol,
        "price": price,
        "chain_price": today.spot,
        "holding": account.held,
        "lot": request.lot,
        "expiries": [by_series[series].to_json() for series in sorted(by_series)],
        "positions": lines,
        "shares": [_line(each) for each in account.linear],
        "left_out": account.left_out,
        "unused_columns": account.unused,
        "formats": {"positions": account.format, "chain": chain.attrs.get("format")},
        "book": {name: sum(line[name] for line in lines) for name in Valuation._fields},
        **hedges,
        "notes": [*remarks.notes, *(model.manifest.notes if model else ())],
        "warnings": [*remarks.warnings, *(model.warnings if model else ())],
    }
    return Advice(plain(advice))


def advise_book(
    positions: pd.DataFrame | PathLike | None,
    chain: pd.DataFrame | PathLike | Sequence[PathLike],
    model: LearnedHedger | PathLike | None = None,
    *,
    symbol: str | None = None,
    price: float | None = None,
    holding: float | None = None,
    multiplier: float | None = None,
    lot: float | None = None,
    rate: float | None = None,
    dividend_yield: float | None = None,
    dividend: Dividends | None = None,
    exercise: str | None = None,
    settlement: str | None = None,
    calendar: str | None = None,
    quote_date: dt.date | str | None = None,
    expiry: dt.date | str | None = None,
    date_format: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
    quantity: float | None = None,
    strike: float | None = None,
    days_left: float | None = None,
    running: float | None = None,
    say: Callable[[str], None] = lambda _: None,
    **facts: float | None,
) -> Advice:
    """Give today's trade for an account or a product, as `quadhedge advise --chain` does.

    The result has the book's Greeks, and each hedge's band and trade. Read its "warnings" before you trade.
    `quote_date`, `expiry`, `date_format`, `decimal` and `sheet` are for reading files, as in `read_chain`.

    Args:
        positions: A file, or what `read_positions` gives. With a model of a product they are the hedges that are held,
            or None.
        chain: A file, several files, or what `read_chain` gives. Its last date is today.
        model: A model from `train_on_chain`, or its file. Without one the advice is the delta hedge alone.
        symbol: The underlying to hedge, in both files. By default it is the chain's.
        price: The underlying's price now. Forwards move with it, and each contract keeps its volatility.
        holding: The shares held, where the positions list none.
        multiplier: The shares in a contract, where the positions do not say.
        lot: Trades in shares are whole multiples of this.
        rate: The interest rate. By default it comes from put-call parity.
        dividend_yield: It is used where parity gives no forward.
        dividend: Cash dividends, as a mapping of ex-dates to amounts or a list like `["2026-04-14=1.50"]`.
        exercise: "american" or "european". By default it is what the files say, or the quotes show.
        settlement: "cash" or "shares", for contracts that expire today. By default an index's settle in cash.
        calendar: An exchange's code, such as "XNYS", for its trading days. By default it is that of a known
            download, or else "weekdays".
        quantity: How many of the model's product were sold.
        strike: That product's strike, in your prices.
        days_left: Its trading days left. By default it is sold now.
        running: Its path's state so far, such as the lowest price.
        say: A function that is told what was read from the chain's files.
        **facts: A cliquet's `accrued`, or an autocallable's `called`.
    """
    request = Request(
        price=price,
        holding=holding,
        multiplier=multiplier,
        lot=1.0 if lot is None else lot,
        rate=rate,
        dividend_yield=dividend_yield,
        dividends=dividends_of(dividend),
        exercise=exercise,
        settlement=settlement,
        calendar=calendar,
        quantity=quantity,
        strike=strike,
        days_left=days_left,
        running=running,
        facts={name: value for name, value in facts.items() if value is not None},
    )
    if model is not None and not isinstance(model, LearnedHedger):
        model = load(model)
    _check_suits(model, positions is not None, request)
    chain = opened(chain, Options(symbol, quote_date, date_format, decimal, sheet, expiry), say)
    symbol = _symbol(chain, symbol)
    if positions is None:
        positions = pd.DataFrame(columns=list(COLUMNS))
    elif not isinstance(positions, pd.DataFrame):
        names = [symbol, *_other_roots(chain, symbol)] if symbol else []
        positions = load_positions(positions, names, date_format, decimal)
    return _advice(positions, chain, model, symbol, request)
