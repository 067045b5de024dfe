"""The simulator that a model of a chain trained on, beside the real data."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from hedging_env.basics.arrays import Floats
from hedging_env.basics.digits import figure
from hedging_env.basics.display import Table
from hedging_env.basics.surface import Surface
from hedging_env.chains.surface_market import SurfaceMarket
from hedging_env.parts.problem import Problem
from hedging_env.paths.sampling import stream
from hedging_lab.report.plots import MODEL_COLOURS, canvas, with_legend
from hedging_lab.scoring.results import Scoring

if TYPE_CHECKING:  # these need pandas, which other reports do without
    from hedging_lab.backtests.chains.contracts import ChainBacktest

PATH_DAYS = 200_000
SHOWN_EXPIRIES = 3

ROWS = {
    "fit": ("the surface's median error, in volatility points", ".2f"),
    "vol": ("mean volatility at the money", ".1%"),
    "skew": ("mean skew", "z.3f"),
    "return_sd": ("daily return: standard deviation", ".2%"),
    "return_low": ("daily return: 1% are below", ".2%"),
    "return_high": ("daily return: 1% are above", ".2%"),
    "move_sd": ("volatility's daily move: standard deviation", ".2%"),
    "move_low": ("volatility's daily move: 1% are below", "z.2%"),
    "move_high": ("volatility's daily move: 1% are above", "z.2%"),
    "correlation": ("correlation of the two", "z.2f"),
}
LOOKS = ({"color": "#000000"}, {"color": "#0072B2", "linestyle": "--"}, {"color": "#E69F00", "linestyle": "-."})


class Days(NamedTuple):
    """Each day's log return, and the surface before it. Time is the first axis."""

    returns: Floats
    surface: Surface
    error: float = np.nan

    @property
    def pairs(self) -> tuple[Floats, Floats]:
        """The returns, and the same days' moves of the month's volatility at the money."""
        return self.returns[:-1].ravel(), np.diff(np.exp(self.surface.level), axis=0).ravel()

    def figures(self) -> dict[str, float]:
        found = {"fit": 100 * self.error, "vol": np.exp(self.surface.level).mean(), "skew": np.mean(self.surface.skew)}
        for name, values in zip(("return", "move"), self.pairs, strict=True):
            low, high = np.quantile(values, [0.01, 0.99])
            found |= {f"{name}_sd": values.std(), f"{name}_low": low, f"{name}_high": high}
        moves_at_all = found["move_sd"] > 1e-6
        return found | {"correlation": np.corrcoef(*self.pairs)[0, 1] if moves_at_all else np.nan}


def _simulated(problem: Problem, market: SurfaceMarket, seed: int) -> Days:
    calendar, rng = (
        problem.calendar._replace(days=max(problem.calendar.days, 2), rebalance_days=1),
        stream("test", seed),
    )
    n_paths = PATH_DAYS // calendar.n_steps
    prices, surface = market.with_surface(calendar, market.draw_terms(problem.terms, n_paths, rng), n_paths, rng)
    return Days(np.diff(np.log(prices), axis=0), Surface(*np.array(surface)[:, :-1]))


def _on_scored_dates(evaluation: Scoring, data: "ChainBacktest") -> tuple[Days, dict[str, Any]]:
    """Those days, and the quotes and the surface of the one whose fit is in the middle."""
    from hedging_env.data.quotes.surface_fit import surface_in

    windows, underlying = evaluation.windows, data.daily.underlying
    assert windows is not None
    quotes, surfaces = data.daily.market(evaluation.problem)
    first, last = np.searchsorted(underlying.dates, np.array([windows.first, windows.last], "datetime64[D]")).tolist()
    own = surfaces.loc[first:last]
    returns = np.diff(np.log(underlying.without_splits.to_numpy()))[first:last]
    days = Days(returns, surface_in(own.reindex(range(first, last), method="ffill")), own["error"].median())
    day = own["error"].sort_values().index[len(own) // 2]
    surface, shown = surface_in(own.loc[day]), quotes[quotes["day"] == day].dropna(subset="vol")
    is_out = (shown["strike"] > shown["forward"]) == (shown["type"] == "call")
    shown = shown[(is_out | (shown["type"].nunique() == 1)) & (shown["bid"] != 0)]
    lives = sorted(shown["left"].unique(), key=lambda left: abs(np.log(left / evaluation.settings.days)))
    smiles = []
    for left in sorted(lives[:SHOWN_EXPIRIES]):
        rows = shown[shown["left"] == left].sort_values("strike")
        strike, forward, years, vol = (rows[name].to_numpy(float) for name in ("strike", "forward", "years", "vol"))
        smiles.append({"days": left, "strike": strike, "quoted": vol, "fitted": surface.vol(forward, strike, years)})
    return days, {"date": str(underlying.dates[day]), "smiles": smiles}


def _densities(samples: dict[str, Floats]) -> dict[str, Any]:
    reach = max(float(np.quantile(np.abs(each), 0.998)) for each in samples.values()) + 1e-6
    edges = np.linspace(-reach, reach, 32)
    densities = {name: np.histogram(each, edges)[0] / len(each) for name, each in samples.items()}
    return {"middles": (edges[1:] + edges[:-1]) / 2, "shares": densities}


def comparison(evaluation: Scoring, problem: Problem) -> dict[str, Any] | None:
    """For a model of this problem, as plain data. None unless it trained on a surface."""
    market = problem.market
    if not isinstance(market, SurfaceMarket) or market.history is None or market.history.surfaces is None:
        return None
    from hedging_lab.backtests.chains.contracts import ChainBacktest

    surfaces, smile = market.history.surfaces, None
    sources = {
        "training dates": Days(
            np.array(market.history.log_returns), Surface(*np.array(surfaces.factors).T), surfaces.error
        ),
        "simulator": _simulated(problem, market, evaluation.seed),
    }
    if isinstance(evaluation.backtest, ChainBacktest):
        sources["scored dates"], smile = _on_scored_dates(evaluation, evaluation.backtest)
    returns, moves = ({name: days.pairs[part] for name, days in sources.items()} for part in (0, 1))
    figures = {name: days.figures() for name, days in sources.items()}
    return {"figures": figures, "returns": _densities(returns), "moves": _densities(moves), "smile": smile}


def table(compared: dict[str, Any]) -> Table:
    columns = compared["figures"]
    rows = [[label, *(figure(each[key], form) for each in columns.values())] for key, (label, form) in ROWS.items()]
    return Table([["", *columns], *rows])


def _spread(title: str, unit: str, densities: dict[str, Any]) -> Figure:
    picture, axes = canvas(title, unit, "share of the days", (4.2, 3.4))
    for (name, shares), look in zip(densities["shares"].items(), LOOKS, strict=False):
        axes.semilogy(100 * densities["middles"], np.where(shares > 0, shares, np.nan), label=name, **look)
    axes.set_ylim(1e-4, 1)
    return with_legend(picture)


def _smiles(day: dict[str, Any]) -> Figure:
    picture, axes = canvas(f"Quotes and the fit, {day['date']}", "strike", "implied volatility, %", (4.2, 3.4))
    for smile, colour, marker in zip(day["smiles"], MODEL_COLOURS, "os^", strict=False):
        axes.scatter(smile["strike"], 100 * smile["quoted"], 14, colour, marker=marker, label=f"{smile['days']} days")
        axes.plot(smile["strike"], 100 * smile["fitted"], color=colour, linewidth=1.2)
    return with_legend(picture)


def pictures(compared: dict[str, Any]) -> list[Figure]:
    return [
        *([_smiles(compared["smile"])] if compared["smile"] else []),
        _spread("Daily returns", "log return, %", compared["returns"]),
        _spread("Daily moves of volatility", "volatility points", compared["moves"]),
    ]
