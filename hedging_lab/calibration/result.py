"""A fitted market, and the forms that it is written in."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hedging_env.basics.display import Page, Table, short_repr
from hedging_env.basics.files import PathLike, write_text
from hedging_env.parts.markets.calibrated import Calibrated
from hedging_env.settings import Settings
from hedging_lab.calibration.toml import about, toml_of
from hedging_lab.report.output import plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Calibration:
    """What `calibrate` returns. A notebook shows the fit and its parameters.

    Attributes:
        date: The date of the quotes.
        values: The settings that were found, as the TOML file has them.
        quotes: The quotes that were used, with their implied `vol` and the market's `fitted_vol`.
        left_out: The number of the day's other quotes, by reason.
        warnings: Reasons to doubt the fit.
    """

    date: str
    values: dict[str, Any]
    quotes: pd.DataFrame
    left_out: dict[str, int]
    warnings: list[str]

    @property
    def flat_values(self) -> dict[str, Any]:
        """`values`, as they would be with no `name`."""
        values = dict(self.values)
        return {key: value for own in values.pop("underlyings", {}).values() for key, value in own.items()} | values

    @property
    def _title(self) -> str:
        return f"{self.flat_values['market']} on {self.date}: an error of {self.rmse:.2f} volatility points"

    def __repr__(self) -> str:
        return short_repr(f"Calibration of {self._title} on {len(self.quotes):,} quotes", self.warnings)

    def _repr_html_(self) -> str:
        numbers = {name: value for name, value in self.flat_values.items() if isinstance(value, float)}
        rows = [[name, f"{value:,.{6 if name == 'spot' else 3}g}", about(name)] for name, value in numbers.items()]
        return Page([*self.summary, Table([["setting", "value", "meaning"], *rows], n_words=3)], self.warnings).html()

    def plot(self) -> "Figure":
        """Draw the fitted smiles against the quotes, and return the matplotlib figure."""
        from hedging_lab.calibration.smiles import smiles

        market = Settings(**self.flat_values).problem.market
        assert isinstance(market, Calibrated)
        return smiles(market, self.quotes, self._title, self.warnings)

    @property
    def settings(self) -> Settings:
        """The fitted market as settings. Add a product to them with `replace`."""
        return Settings(**self.values)

    @property
    def errors(self) -> pd.Series:
        """Each quote's fitted volatility less its own, in volatility points."""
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
            f"Fitted {self.flat_values['market']} to {len(quotes):,} quotes of {self.date}: options out of the money, "
            f"of {expiries} trading days left.",
            f"Left out: {left_out}.",
            f"The root mean square error is {self.rmse:.2f} volatility points. The largest is "
            f"{self.errors.abs().max():.2f}, for {contract}.",
        ]

    def to_toml(self) -> str:
        """Return the text of a commented file for `--config` or `read_settings`."""
        return toml_of(self.values, self.summary, self.warnings)

    def save(self, path: PathLike) -> None:
        """Write `to_toml` to a file, atomically."""
        write_text(path, self.to_toml())

    def to_json(self) -> dict[str, Any]:
        """Return what `--json` writes."""
        quotes = self.quotes.assign(expiry=self.quotes["expiry"].dt.strftime("%Y-%m-%d"))
        result = {"date": self.date, "settings": self.values, "rmse": self.rmse, "n_quotes": len(quotes)}
        result |= {"left_out": self.left_out, "warnings": self.warnings, "quotes": quotes.to_dict("records")}
        return dict(plain(result))
