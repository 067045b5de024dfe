"""Least squares on options' prices over their vegas, which is nearly that on their volatilities."""

import datetime as dt
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from hedging_env.basics.arrays import Floats
from hedging_env.basics.black_scholes import vanilla, vega
from hedging_env.basics.errors import DoubtWarning, InputError, unknown_name
from hedging_env.basics.files import PathLike
from hedging_env.data.chain_files.chain import (
    Options,
    as_date,
    needs_dates,
    opened,
    warnings_about_today,
)
from hedging_env.data.quotes.remarks import Remarks
from hedging_env.parts.markets import MARKETS
from hedging_env.parts.markets.calibrated import Calibrated
from hedging_env.settings import Settings
from hedging_env.settings.config_files import configured
from hedging_env.settings.underlyings import OWN, read_underlyings
from hedging_lab.calibration.quotes import QuoteSelection, chosen_quotes
from hedging_lab.calibration.result import Calibration

KINDS: dict[str, type[Calibrated]] = {
    name: kind for name, kind in MARKETS.built_in.items() if issubclass(kind, Calibrated)
}

MIN_DAYS, MAX_DAYS = 10, 252

MAX_ROUNDS = 60
DIGITS = 6

POOR = 0.05
"""Of the quotes' usual volatility: one point at 20%."""

LEAST_NOISE = 0.001
"""In volatility. However well made-up quotes fit, real ones are not known more closely."""

AT_THE_BOUND = 1e-3
"""Of a parameter's size, or if that is less, of 0.1."""


def _fitted(kind: type[Calibrated], quotes: pd.DataFrame) -> tuple[dict[str, float], Floats]:
    """The parameters, and how each quote's volatility moves with each of them."""
    from scipy.optimize import least_squares  # slow to import

    strike, vol, years = (quotes[name].to_numpy(float) for name in ("strike", "vol", "years"))
    strike, forward = strike / quotes["forward"].to_numpy(), np.ones(len(quotes))
    calls, vegas = vanilla(forward, strike, vol * years**0.5).value, vega(forward, strike, vol, years)

    def misses(values: Floats) -> Floats:
        market = kind.model_construct(None, **dict(zip(kind.searches, values.tolist(), strict=True)))
        return (market.quick_calls(forward, strike, years) - calls) / vegas

    searches = kind.searches.values()
    bounds = np.array([(each.low, each.high) for each in searches]).T
    starts = np.array([np.multiply(each.starts, np.median(vol) ** each.vol_power) for each in searches]).T.clip(*bounds)
    fits = (least_squares(misses, start, bounds=bounds, x_scale="jac", max_nfev=MAX_ROUNDS) for start in starts)
    best = min(fits, key=lambda fit: fit.cost)
    return dict(zip(kind.searches, best.x.tolist(), strict=True)), best.jac


def _warnings(market: Calibrated, result: Calibration, slopes: Floats) -> Iterator[str]:
    if result.rmse > 100 * POOR * result.quotes["vol"].median():
        yield (
            f"the fit is poor: {market.label} misses the quotes by {result.rmse:.2f} volatility points, so prices and "
            "hedges from it will be off; try another --market, or fewer expiries with --min-days and --max-days"
        )
    noise, loose = max(result.rmse / 100, LEAST_NOISE), []
    errors = noise * np.sqrt(np.diag(np.linalg.inv(slopes.T @ slopes + 1e-12 * np.eye(slopes.shape[1]))).clip(0, None))
    for (name, search), error in zip(market.searches.items(), errors, strict=True):
        value = getattr(market, name)
        size = max(abs(value), 0.1)
        if min(value - search.low, search.high - value) < AT_THE_BOUND * size:
            yield (
                f"{name}={value:.3g} is at its bound ({search.low:g} to {search.high:g}), so {market.label} does not "
                "suit these quotes, or they do not fix it"
            )
        elif error > size:
            loose.append(name)
    if loose:
        yield f"the quotes hardly fix {', '.join(loose)}: very different values fit as well; add expiries or strikes"
    if not market.is_accurate(result.quotes["years"].max()):
        yield (
            f"with these parameters {market.label}'s formula is too rough for the longer expiries, so its paths will "
            "not match them, and long options may be refused as hedges; lower --max-days, or try another --market"
        )


def _up_to(chain: pd.DataFrame, until: dt.date | str) -> pd.DataFrame:
    needs_dates(chain)
    earlier = chain[chain["date"] <= pd.Timestamp(as_date(until, "until"))]
    if earlier.empty:
        raise InputError(f"--until {until} is before the chain's first date, {chain['date'].min():%Y-%m-%d}")
    return earlier


def _without_underlyings(product: Mapping[str, Any]) -> Mapping[str, Any]:
    """A product on several, whose other markets may be still to fit, as one that ends on the same day."""
    if not product.keys() & {"underlyings", "on"}:
        return product
    kept = {key: product[key] for key in ("days", "days_per_year", "today", "calendar") if key in product}
    if note := product.get("note"):
        kept["note"] = {"dates": note.get("dates")} if isinstance(note, Mapping) else note
    return kept


def calibrate(
    chain: pd.DataFrame | PathLike | Sequence[PathLike],
    market: str = "heston",
    *,
    name: str | None = None,
    min_days: int = MIN_DAYS,
    max_days: int = MAX_DAYS,
    product: PathLike | Mapping[str, Any] | None = None,
    price: float | None = None,
    rate: float | None = None,
    dividend_yield: float | None = None,
    calendar: str | None = None,
    until: dt.date | str | None = None,
    symbol: str | None = None,
    quote_date: dt.date | str | None = None,
    expiry: dt.date | str | None = None,
    date_format: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
    say: Callable[[str], None] = lambda _: None,
) -> Calibration:
    """Fit a market to one day's option quotes, as `quadhedge calibrate` does.

    The quotes that count are out of the money, with a bid and a delta of at least 0.1. Each of the result's `warnings`
    is also raised as a `DoubtWarning`. `symbol`, `quote_date`, `expiry`, `date_format`, `decimal` and `sheet` are for
    reading files, as in `read_chain`.

    Args:
        chain: A file, several files, or what `read_chain` gives.
        market: "heston", "sabr", "merton" or "bs".
        name: The market is then that of this one among `underlyings`, and its file merges with the others'.
        min_days: The fewest trading days to an expiry that is used, which is 10 by default.
        max_days: The most trading days to one, which is 252 by default.
        product: A term sheet's file, or its settings as a dictionary. The expiries then go on to the first one that
            is not before its end.
        price: The underlying when it was quoted. By default it is the chain's.
        rate: The interest rate. By default it comes from put-call parity, as the forwards do.
        dividend_yield: It is used where parity gives no forward.
        calendar: An exchange's code, such as "XNYS", for its trading days, or "weekdays". By default it is that of a
            known download, or else weekdays count, with a warning.
        until: Fit the last date up to this one. By default the chain's last date is fitted.
        say: A function that is told what was read from the files.
    """
    if market not in KINDS:
        raise unknown_name("market to calibrate", str(market), KINDS)
    carry: dict[str, Any] = {"price": price, "rate": rate, "dividend_yield": dividend_yield, "calendar": calendar}
    choice, kind, remarks = QuoteSelection(min_days=min_days, max_days=max_days, **carry), KINDS[market], Remarks()
    if not isinstance(product, Mapping | None):
        product = configured([product], {}, Settings.model_fields)
    if name is not None:
        read_underlyings({name: {}}, Settings)
    product = product and _without_underlyings(product)
    chain = opened(chain, Options(symbol, quote_date, date_format, decimal, sheet, expiry), say)
    for message in warnings_about_today(chain):
        remarks.warn(message)
    chosen = chosen_quotes(chain if until is None else _up_to(chain, until), choice, remarks, product)
    if len(chosen.quotes) <= len(kind.searches):
        raise InputError(
            f"{len(chosen.quotes)} usable quotes cannot fix the {len(kind.searches)} parameters of {market}; give "
            "more strikes or expiries, or a simpler --market"
        )
    parameters, slopes = _fitted(kind, chosen.quotes)
    start, parameters = (
        {key: float(f"{value:.{DIGITS}g}") + 0.0 for key, value in each.items()}
        for each in (chosen.start._asdict(), parameters)
    )
    values = {"market": market, **start, "drift": start["rate"], "strike_defaults_to_spot": True, **parameters}
    fitted_days = int(chosen.quotes["days_left"].max())
    values |= {"today": str(chosen.date), "calendar": chosen.calendar.strip(), "fitted_days": fitted_days}
    if name is not None:
        own = {key: value for key, value in values.items() if key in OWN}
        values = {key: value for key, value in values.items() if key not in own} | {"underlyings": {name: own}}
    fitted = kind(**parameters)
    forward, strike, years = (chosen.quotes[key].to_numpy(float) for key in ("forward", "strike", "years"))
    vols = fitted.implied_vols(forward, strike, years)
    result = Calibration(str(chosen.date), values, chosen.quotes.assign(fitted_vol=vols), chosen.left_out, [])
    result.warnings.extend([*remarks.warnings, *_warnings(fitted, result, slopes)])
    for message in result.warnings:
        warnings.warn(message, DoubtWarning, stacklevel=2)
    return result
