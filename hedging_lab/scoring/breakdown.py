"""A backtest's results by year, moneyness and type, and what selling at the bid would have cost."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from hedging_env.basics.arrays import Floats
from hedging_lab.scoring.metrics import Outcome

if TYPE_CHECKING:
    from hedging_lab.backtests.windows import Windows

MONEYNESS = ("out of the money (delta below 0.42)", "at the money", "in the money (delta above 0.58)")


def _labels(windows: "Windows") -> Iterator[tuple[str, np.ndarray]]:
    yield "by_year", windows.dates[:, 0].astype("datetime64[Y]").astype(str)
    if (contracts := windows.own_contracts) is not None:
        yield "by_moneyness", np.array(MONEYNESS)[np.digitize(contracts["delta"].abs(), [0.42, 0.58])]
        yield "by_type", contracts["type"].to_numpy(str)


def _figures(errors: Floats) -> dict[str, float]:
    return {"mshe": np.mean(errors**2), "downside": np.mean(np.maximum(errors, 0) ** 2), "mean": errors.mean()}


def _half_spreads(windows: "Windows") -> Floats | None:
    """What each contract would have brought in less at its bid, or cost more at its ask. NaN where unquoted."""
    if windows.own_contracts is None or windows.own_contracts["bid"].isna().all():
        return None
    gap = (windows.own_contracts["price"] - windows.own_contracts["bid"]).to_numpy()
    return gap * windows.scale * abs(windows.problem.book.quantity)


def breakdown(windows: "Windows", outcomes: Mapping[str, Outcome]) -> dict[str, Any]:
    """For each split, each part's count and every hedger's MSHE, downside and mean."""
    result: dict[str, Any] = {}
    for split, labels in _labels(windows):
        result[split] = {}
        for label in np.unique(labels).tolist():
            figures = {name: _figures(outcome.errors[labels == label]) for name, outcome in outcomes.items()}
            result[split][label] = {"count": int((labels == label).sum()), "hedgers": figures}
    if (gaps := _half_spreads(windows)) is not None:
        figures = {name: _figures(outcome.errors + np.nan_to_num(gaps)) for name, outcome in outcomes.items()}
        result["at_the_bid"] = {"mean_cost": np.nanmean(gaps), "hedgers": figures}
    return result


def at_the_bid(windows: "Windows") -> Iterator[str]:
    """The note on the spread, for real contracts."""
    if windows.own_contracts is None:
        return
    gaps = _half_spreads(windows)
    if gaps is None:
        yield "the file has no bids, so what selling at the bid would have cost is unknown"
        return
    premiums = windows.own_contracts["price"].to_numpy() * windows.scale * abs(windows.problem.book.quantity)
    share = np.nansum(gaps) / premiums[~np.isnan(gaps)].sum()
    yield f"selling at the bid would have cost {np.nanmean(gaps):.3g} a contract on average, {share:.1%} of the premium"
