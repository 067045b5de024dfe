"""The correlation of several underlyings, and their spots and volatilities, from their price histories."""

import datetime as dt
import warnings
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from hedging_env.basics.by_name import listed
from hedging_env.basics.display import Page, short_repr
from hedging_env.basics.errors import DoubtWarning, InputError
from hedging_env.basics.files import PathLike, write_text
from hedging_env.data.chain_files.chain import as_date
from hedging_env.data.price_files.histories import FEWEST_DATES, WEEK, Histories
from hedging_env.settings import Settings
from hedging_env.settings.underlyings import correlation_matrix, read_underlyings
from hedging_lab.calibration.toml import toml_of

DIGITS, MOST_PAIRS = 6, 10

SHRINKING = 1e-4
"""Towards independence, if rounding has left the matrix just short of valid."""

DATES_EACH = 5
"""With fewer for each underlying, the matrix is mostly noise."""


@dataclass(frozen=True, eq=False, repr=False)
class PriceCalibration:
    """What `calibrate_prices` returns.

    Attributes:
        values: The settings that were found, as the TOML file has them.
        summary: Sentences on the dates that were used, and on each pair.
        warnings: Reasons to doubt the fit.
    """

    values: dict[str, Any]
    summary: list[str]
    warnings: list[str]

    def __repr__(self) -> str:
        return short_repr(f"PriceCalibration: {self.summary[0]}", self.warnings)

    def _repr_html_(self) -> str:
        return Page(self.summary, self.warnings).html()

    def to_toml(self) -> str:
        """Return the text of a commented file for `--config` or `read_settings`."""
        return toml_of(self.values, self.summary, self.warnings)

    def save(self, path: PathLike) -> None:
        """Write `to_toml` to a file, atomically."""
        write_text(path, self.to_toml())

    def to_json(self) -> dict[str, Any]:
        """Return what `--json` writes."""
        return {"settings": self.values, "notes": self.summary, "warnings": self.warnings}


def _pairs(matrix: Any, names: list[str]) -> dict[str, dict[str, float]]:
    rows = enumerate(np.round(matrix, DIGITS).tolist()[:-1])
    return {names[i]: dict(zip(names[i + 1 :], row[i + 1 :], strict=True)) for i, row in rows}


def _valid_pairs(matrix: Any, names: list[str]) -> dict[str, dict[str, float]]:
    try:
        correlation_matrix(pairs := _pairs(matrix, names), names)
    except InputError:
        return _pairs((1 - SHRINKING) * matrix, names)
    return pairs


def _about_the_pairs(histories: Histories, matrix: Any, days: int) -> list[str]:
    """The range by year shows how wrong the correlation may turn out to be."""
    names, returns = list(histories.own), histories.returns(days)
    years = np.array([each.corr() for _, each in returns.groupby(returns.index.year) if len(each) >= FEWEST_DATES])
    pairs, sentences = list(combinations(range(len(names)), 2)), []
    for i, j in pairs[:MOST_PAIRS]:
        sentence = f"The correlation of {names[i]} and {names[j]} is {matrix[i, j]:.2f}"
        if len(years) > 1:
            sentence += f", and by year from {np.nanmin(years[:, i, j]):.2f} to {np.nanmax(years[:, i, j]):.2f}"
        sentences.append(f"{sentence}.")
    return sentences + [f"The file has {len(pairs) - MOST_PAIRS:,} more pairs."] * (len(pairs) > MOST_PAIRS)


def _black_scholes(histories: Histories) -> dict[str, dict[str, Any]]:
    """Each volatility is from that one's own dates, since a return across another's holiday is over two days."""
    dates, tables = histories.closes.index, {}
    for name, series in histories.own.items():
        returns = np.diff(np.log(series.loc[dates[0] : dates[-1]]))
        vol = float(f"{returns.std(ddof=1) * Settings().days_per_year ** 0.5:.{DIGITS}g}")
        tables[name] = {"market": "bs", "spot": float(f"{series[dates[-1]]:.10g}"), "vol": vol}
    return tables


_FITS = {"bs": _black_scholes}


def calibrate_prices(
    prices: Any, market: str | None = None, *, since: dt.date | str | None = None, until: dt.date | str | None = None
) -> PriceCalibration:
    """Fit the correlation of several underlyings to their daily closes, as `quadhedge calibrate --prices` does.

    It is that of the log returns between the dates that all of them share. If their closes seem to be at different
    hours, it is that of the returns over five such dates. Each of the result's `warnings` is also raised.

    Args:
        prices: A dictionary by name of what `read_prices` gives, or a DataFrame with a column for each.
        market: With "bs", each one's spot and volatility are fitted too.
        since: The first date to use.
        until: The last date to use, which gives the spots. Leave out the dates that you will backtest on.
    """
    if market is not None and market not in _FITS:
        raise InputError(
            f"prices alone cannot fit market={market!r}; use 'bs', or fit it to a chain with --chain and --name"
        )
    dates = (None if date is None else as_date(date, what) for what, date in (("since", since), ("until", until)))
    histories = Histories.of(prices).within(*dates)
    names, values = list(histories.own), dict[str, Any]()
    if len(names) < 2 and market is None:
        raise InputError("a correlation needs the prices of two underlyings or more, as --prices NDX=FILE RUT=FILE")
    histories.check_overlap()
    days, found = WEEK if histories.leads else 1, list(histories.warnings())
    matrix = histories.correlation(days)
    tables = _FITS[market](histories) if market else {name: {} for name in names}
    read_underlyings(tables, Settings)
    if len(histories.closes) < DATES_EACH * len(names):
        found.append(f"{len(histories.closes)} dates are too few to fix the correlations of {len(names)} underlyings")
    shared, over = histories.overlap, "five-day" if days > 1 else "daily"
    summary = [f"Fitted {listed(names)} to {over} returns; {shared}.", *_about_the_pairs(histories, matrix, days)]
    if market:
        values |= {"strike_defaults_to_spot": True, "underlyings": tables}
        summary += [
            f"{name} has a spot of {own['spot']:g} and a volatility of {own['vol']:.3f}."
            for name, own in list(tables.items())[:MOST_PAIRS]
        ]
    for message in found:
        warnings.warn(message, DoubtWarning, stacklevel=2)
    if len(names) > 1:
        values["correlation"] = _valid_pairs(matrix, names)
    return PriceCalibration(values, summary, found)
