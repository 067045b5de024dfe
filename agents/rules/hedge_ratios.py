"""How much of each derivative cancels a book's Greeks: least squares, state by state, on arrays or tensors."""

from collections.abc import Sequence

from hedging_env.basics.arrays import Array, is_single
from hedging_env.basics.state import Exposure, State
from hedging_env.parts.problem import Problem

GREEKS = ("delta", "gamma", "vega")


def step_risks(problem: Problem, state: State, greeks: Sequence[str]) -> dict[str, Array]:
    """For each of `greeks`, the standard deviation of what one unit of it gains in a step."""
    root_dt = problem.calendar.dt**0.5
    move = state.forward * state.vol * root_dt
    latent = problem.market.latent_vol  # a desk hedges the vega of a still volatility all the same
    vol_of_vol, correlation = (state.vol / 2, 0.0) if latent is None else latent.vol_shocks(state.vol)
    risks = {"delta": move, "gamma": move * move / 2**0.5, "vega": vol_of_vol * (1 - correlation**2) ** 0.5 * root_dt}
    return {name: risks[name] for name in greeks}


def solve(matrix: list[list[Array]], columns: list[list[Array]]) -> list[list[Array]]:
    """Gaussian elimination on a positive definite matrix that is small, and whose entries are arrays."""
    size = len(matrix)
    rows = [[*matrix[i], *(column[i] for column in columns)] for i in range(size)]
    for i in range(size):
        rows[i] = [0.0] * (i + 1) + [entry / rows[i][i] for entry in rows[i][i + 1 :]]
        for j in (j for j in range(size) if j != i):
            rest = zip(rows[j][i + 1 :], rows[i][i + 1 :], strict=True)
            rows[j] = [0.0] * (i + 1) + [entry - rows[j][i] * pivot for entry, pivot in rest]
    return [[row[size + k] for row in rows] for k in range(len(columns))]


def hedge_ratios(
    problem: Problem, exposures: Sequence[Exposure], risks: dict[str, Array], ridge: float = 0.0, floor: Array = 0.0
) -> list[dict[str, Array]]:
    """For each derivative, the units to hold per unit of each of the book's Greeks named in `risks`.

    They leave the least risk over a step, and among such hedges are the smallest. `ridge` and `floor` give up
    some of that for smaller holdings: the first is a share of the derivatives' own squared risk, the second a risk.
    """
    units = [problem.instruments[k].per_option(problem.calendar, problem.market) for k in problem.derivatives]
    columns = [
        [unit * getattr(exposures[k], name) * risk for name, risk in risks.items()]
        for k, unit in zip(problem.derivatives, units, strict=True)
    ]
    places = range(len(risks))
    matrix: list[list[Array]] = [[sum(each[i] * each[j] for each in columns) for j in places] for i in places]
    trace = sum(matrix[i][i] for i in places)
    padding = ridge * trace + floor * floor + (1e-30 if is_single(trace) else 1e-37)
    for i in places:
        matrix[i][i] = matrix[i][i] + padding
    return [
        {name: unit * entry * risk for (name, risk), entry in zip(risks.items(), solved, strict=True)}
        for unit, solved in zip(units, solve(matrix, columns), strict=True)
    ]


def units_for(ratios: dict[str, Array], exposure: Exposure) -> Array:
    """One derivative's part in cancelling an exposure."""
    return sum(ratio * getattr(exposure, name) for name, ratio in ratios.items())
