"""Problems that can be solved, but are probably not the ones that were meant."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from hedging_env.basics.state import Exposure, State, by_underlying
from hedging_env.parts.problem import Problem
from hedging_env.parts.underlyings.problem import JointProblem
from hedging_env.paths.pricing import fair_price
from hedging_env.paths.sampling import batches, path_size
from hedging_env.paths.scenario import Scenario
from hedging_env.settings.joint_building import own_settings
from hedging_env.settings.settings import Settings

SAMPLE_PATH_STEPS = 30_000
BINDING = 0.1
"""The share of the hedge that a limit may cut off without a warning."""

SHARPE = 0.15
"""Of the stock over the whole horizon. Below it, a bet on the drift is a small part of any usual hedge."""

BINDS = "the position limit binds"

PERCENTAGES = {"cost": 0.05, "vol": 2.0, "rate": 0.4, "dividend_yield": 0.4, "drift": 1.0, "coupon": 0.5, "cap": 1.0}
"""Values above these are more often a percentage typed for a fraction than meant."""


def _sample(problem: Problem) -> Scenario:
    return next(batches(problem, max(SAMPLE_PATH_STEPS // path_size(problem), 200), "train", 0))


Needs = dict[int, tuple[np.ndarray, float]]
"""By the place of each stock: a sample of the shares that a hedge needs, and a limit that would hold them."""


def _deltas(problem: Problem, state: State, exposure: Exposure) -> Needs:
    deltas = np.array([each.like(state.price).delta for each in by_underlying(exposure)])
    if isinstance(problem, JointProblem):
        deltas = problem.across(problem.risks(state), deltas, 0 * deltas)[0]
    return {k: (own, float(np.quantile(own, 0.999))) for k, own in zip(problem.stocks, np.abs(deltas), strict=True)}


def _about_the_limit(problem: Problem, stock: int, needed: np.ndarray, enough: float) -> Iterator[str]:
    limit, name = problem.limits[stock], problem.instruments[stock].underlying
    shares = "shares" if name is None else f"shares of {name}"
    if np.maximum(needed - limit, 0).sum() > BINDING * needed.sum():
        yield (
            f"{BINDS}: the hedge needs up to {enough:,.3g} {shares}, and every hedger is held to "
            f"{limit:g}; raise position_limit (--position-limit), or the stock's limit in instruments"
        )


def about_a_learned_delta(problem: Problem, value: Callable[[State], Exposure], said: Iterable[str]) -> list[str]:
    """With no formula, `warnings_about` knows only the hedge's mean. This looks again, unless it has been `said`."""
    if problem.stock is None or not problem.market.is_supplied or any(BINDS in each for each in said):
        return []
    state = _sample(problem).state(latent=problem.has_smile)
    needs = _deltas(problem, state, value(state))
    return [message for k, needed in needs.items() for message in _about_the_limit(problem, k, *needed)][:1]


def _needed_shares(scenario: Scenario) -> Needs:
    if (problem := scenario.problem).book.has_formula and problem.stocks:
        state = scenario.state(latent=problem.has_smile)
        return _deltas(problem, state, problem.exposure(state, implied=True))
    moves = scenario.prices[-1] - scenario.prices[-1].mean()
    slope = abs(np.mean(moves * scenario.payoff) / np.mean(moves**2))
    shares = [slope]
    if isinstance(problem, JointProblem):
        shares = problem.shares_needed(slope or 1.0)[list(problem.traded)] / len(problem.underlyings) ** 0.5
    return {k: (np.array([own]), float(2 * own)) for k, own in zip(problem.stocks, shares, strict=False)}


def _about_the_hedge(problem: Problem) -> Iterator[str]:
    sample, spot, book = _sample(problem), problem.market.spot, problem.book
    if not sample.payoff.any():
        yield f"the book paid nothing on {sample.n_paths:,} trial paths; check strike and barrier against spot={spot:g}"
        return
    reach = 8 * problem.quoted_vol * problem.longest.years**0.5
    distances = {level: abs(problem.moneyness(level, sample.prices[0, 0])) for level in sorted(book.levels)}
    if book.is_vanilla and not problem.strike_varies and distances[book.claim.strike] > max(reach, 0.5):
        yield f"strike={book.claim.strike:g} is so far from spot={spot:g} that the option is sure to pay; set both"
    far = [level for level, distance in distances.items() if distance > max(reach, 1)]
    if far and not book.is_vanilla:
        yield f"the level {far[0]:g} is out of reach from spot={spot:g}; give it as a price, or like '70%'"
    for k, (needed, enough) in _needed_shares(sample).items():
        frictions = problem.instruments[k].frictions
        yield from _about_the_limit(problem, k, needed, enough)
        if frictions.lot > 2 * enough:
            yield f"lot={frictions.lot:g} is over twice the {enough:,.3g} shares that are needed, so none is traded"
        if frictions.fee > sample.payoff.std():
            yield f"fee={frictions.fee:g} is more than the unhedged risk of {sample.payoff.std():.3g}; check quantity"
    for name, part in problem.by_underlying.items():
        spot, reach = part.market.spot, max(8 * part.quoted_vol * part.calendar.years**0.5, 1)
        strikes = [leg.option.strike for leg, _ in part.book.dated] + [
            each.contract.option.strike for each in part.held_options
        ]
        for strike in (each for each in strikes if abs(np.log(each / spot)) > reach):
            yield f"the strike {strike:g} is out of reach from {name}'s spot of {spot:g}; give a price, or like '90%'"
    if book.premium is not None and abs(book.premium - (fair := fair_price(problem).value)) > 3 * sample.payoff.std():
        yield f"premium={book.premium:g} is far from the fair {fair:.4g}; it is the cash for the whole quantity"


def about_the_contract(problem: Problem, scale: float = 1.0) -> list[str]:
    """A note, if the payoff's name does not say it all."""
    return [f"the contract: {terms}" for terms in filter(None, [problem.contract(scale)])]


def contract_warnings(problem: Problem) -> list[str]:
    """Those that need no paths."""
    vol = problem.quoted_vol if problem.market.is_supplied else problem.market.vol
    found = list(problem.book.claim.warnings(problem.calendar.watched, vol))
    drift, rate = problem.market.drift, problem.calendar.rate
    if problem.objective.monetary and abs(drift - rate) * problem.calendar.years**0.5 > SHARPE * vol:
        found.append(
            f"the {problem.objective.label} objective rewards a mean gain, so the hedge and its price include a bet on "
            f"drift={drift:g}; to take no view, give drift={rate:g}, which is the rate"
        )
    return found


def about_the_fit(settings: Settings) -> Iterator[str]:
    markets = {f"{name}'s market": own for name, own in own_settings(settings).items()} or {"the market": settings}
    for market, own in markets.items():
        if own.fitted_days is not None and settings.max_days > own.fitted_days:
            yield (
                f"the product lasts {settings.max_days} days, but {market} was fitted to quotes of up to "
                f"{own.fitted_days}, so its price is an extrapolation; give calibrate the product too, with --config"
            )


def warnings_about(settings: Settings) -> list[str]:
    """A sentence for each thing that looks like a mistake."""
    tables = {"": dict(settings)} | {f"underlyings.{name}.": own for name, own in (settings.underlyings or {}).items()}
    found = [
        f"{where}{name}={table[name]:g} means {table[name]:.0%}; give a fraction, as 0.01 for 1%"
        for where, table in tables.items()
        for name, most in PERCENTAGES.items()
        if abs(table.get(name, 0.0)) > most
    ]
    problem = settings.problem
    found += [*about_the_fit(settings), *contract_warnings(problem)]
    return found + list(dict.fromkeys(_about_the_hedge(problem) if problem.market.is_supplied else ()))
