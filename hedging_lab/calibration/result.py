"""A fitted market, and the forms that it is written in."""

import textwrap
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from hedging_env.basics.files import PathLike, write_text
from hedging_env.settings import Settings
from hedging_lab.output import plain

_ABOUT = {
    "market": "",
    "spot": "The underlying's price.",
    "strike_defaults_to_spot": "A product that names no strike is struck at the money.",
    "drift": "The stock's expected return. Options say nothing of it, so it is the rate.",
    "theta": "Long-run variance.",
}
"""Where a setting's own description would mislead."""


def _comment(text: str) -> list[str]:
    printable = "".join(each if each.isprintable() else " " for each in text)
    return textwrap.wrap(printable, 116, initial_indent="# ", subsequent_indent="# ")


def _toml(value: str | float) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return f'"{value}"' if isinstance(value, str) else repr(value)


@dataclass(frozen=True)
class Calibration:
    """The result of `calibrate`.

    values: the settings that were found, as the TOML file has them.
    quotes: those that were used, with their implied `vol` and the market's `fitted_vol`.
    left_out: the number of the day's other quotes, by reason.
    """

    date: str
    values: dict[str, Any]
    quotes: pd.DataFrame = field(repr=False)
    left_out: dict[str, int] = field(repr=False)
    warnings: list[str]

    @property
    def settings(self) -> Settings:
        """Add a product with `replace`."""
        return Settings(**self.values)

    @property
    def errors(self) -> pd.Series:
        """Fitted less quoted, in volatility points."""
        return 100 * (self.quotes["fitted_vol"] - self.quotes["vol"])

    @property
    def rmse(self) -> float:
        """The root mean square error in volatility points: 0.5 is half of 1%."""
        return float(np.sqrt(np.mean(self.errors**2)))

    @property
    def summary(self) -> list[str]:
        """Sentences on the quotes that were used, and on the fit."""
        quotes, days = self.quotes, self.quotes["days_left"]
        expiries = f"{quotes['expiry'].nunique()} expiries with {days.min()} to {days.max()}"
        if quotes["expiry"].nunique() == 1:
            expiries = f"one expiry with {days.min()}"
        worst = quotes.loc[self.errors.abs().idxmax()]
        contract = f"the {worst['type']} at {worst['strike']:g} of {worst['expiry']:%Y-%m-%d}"
        left_out = ", ".join(f"{count:,} {reason}" for reason, count in self.left_out.items()) or "none"
        return [
            f"Fitted {self.values['market']} to {len(quotes):,} quotes of {self.date}: options out of the money, of "
            f"{expiries} trading days left.",
            f"Left out: {left_out}.",
            f"The root mean square error is {self.rmse:.2f} volatility points. The largest is "
            f"{self.errors.abs().max():.2f}, for {contract}.",
        ]

    def to_toml(self) -> str:
        """A commented file for `--config`."""
        header = (*self.summary, *(f"Warning: {each}." for each in self.warnings))
        lines = [*(line for sentence in header for line in _comment(sentence)), ""]
        for name, value in self.values.items():
            about = _ABOUT.get(name, Settings.model_fields[name].description)
            lines.append(f"{f'{name} = {_toml(value)}':<31} {f'# {about}' if about else ''}".rstrip())
        return "\n".join(lines) + "\n"

    def save(self, path: PathLike) -> None:
        """Write `to_toml`, atomically."""
        write_text(path, self.to_toml())

    def to_json(self) -> dict[str, Any]:
        """What `--json` writes."""
        quotes = self.quotes.assign(expiry=self.quotes["expiry"].dt.strftime("%Y-%m-%d"))
        result = {"date": self.date, "settings": self.values, "rmse": self.rmse, "n_quotes": len(quotes)}
        result |= {"left_out": self.left_out, "warnings": self.warnings, "quotes": quotes.to_dict("records")}
        return dict(plain(result))
