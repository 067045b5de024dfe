"""The default premium: the risk-neutral price in the chosen market."""

import math
from collections.abc import Iterator
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from hedging_env.basics.arrays import Floats, Numbers
from hedging_env.basics.black_scholes import vanilla
from hedging_env.basics.calendar import Calendar
from hedging_env.basics.ranges import Terms
from hedging_env.basics.state import State
from hedging_env.parts.markets.model import MarketModel, draw_paths
from hedging_env.parts.payoffs.barriers import KnockOut
from hedging_env.parts.payoffs.claim import Claim, checked_payments
from hedging_env.parts.payoffs.custom import CustomClaim
from hedging_env.parts.payoffs.european import EuropeanClaim
from hedging_env.parts.payoffs.notes.note import Course, Note
from hedging_env.parts.payoffs.path_dependent import Asian, Lookback
from hedging_env.parts.problem import Problem
from hedging_env.parts.underlyings.market import JointMarket
from hedging_env.paths.controls import gains_by_state, joint_gains, rough_dates

PRICING_PATH_STEPS = 6_000_000
"""200,000 paths of 30 steps: a standard error near 0.001 on a premium near 3."""

PRICING_CHUNKS = 25

FEWEST_PATHS = 100_000
ON_FEWER_PATHS = (EuropeanClaim, Asian, Lookback, KnockOut, CustomClaim)
"""The environment's first version fixed their premiums, on a fifth as many."""

JOINT_PRICES, JOINT_PATHS, EUROPEAN_STEPS = 50_000_000, (30_000, 200_000), 20
"""With several underlyings: the prices to simulate, the fewest and most paths, and the steps for a European payoff."""

BESIDE_SHARE = 0.25
"""Of those paths, for `price_beside`."""

FEWEST_VISITS = 200
"""Of the paths that come to a kind of state, for its gains to be a control. Fewer would fit their luck."""

CACHE_CELLS = 32_768
"""Path-steps whose deltas are taken at once: arrays of this size stay in the processor's cache."""


class Price(NamedTuple):
    """`error` is the standard error of a simulation, and 0 for a formula."""

    value: float
    error: float = 0.0


def _formula_price(claim: Claim, market: MarketModel, calendar: Calendar, terms: Terms) -> Numbers | None:
    """None unless the market prices calls, and the claim is made of them."""
    if claim.replication is None or market.pricer is None or not market.pricer.is_accurate(calendar.years):
        return None
    forward = market.spot * math.exp(calendar.carry * calendar.years)
    call = partial(market.pricer.call_price, forward, years=calendar.years, vol=terms.vol)
    return claim.replication.replicate(call, forward, terms, calendar) / calendar.growth


def _delta_hedge_gains(claim: Claim, calendar: Calendar, vol: float, prices: Floats) -> Floats:
    """On prices (n_steps + 1, n_paths). Any hedge's gains have mean 0, so float32 deltas are enough."""
    time_left, path_state = calendar.time_left, claim.path_state
    running = None if path_state is None else path_state.running(prices.T, calendar).T
    state = State.of(calendar, Terms(vol, 0.0, claim.strike), time_left, prices, running=running)
    state = state.converted(lambda values: values[:-1].astype(np.float32))
    if claim.formula is not None:
        delta = claim.formula.delta(state, calendar)
    else:
        delta = vanilla(state.forward, claim.strike, state.total_vol).delta
    moves = np.diff(prices * np.exp(calendar.carry * time_left), axis=0)
    return np.column_stack([moves.sum(0), np.einsum("tp,tp->p", delta.astype(float), moves)])


def _pricing_paths(claim: Claim, market: MarketModel, calendar: Calendar, terms: Terms) -> Iterator[Floats]:
    """Risk-neutral prices in chunks. They are always the same, so equal problems have equal premiums."""
    every = calendar.path.n_steps // calendar.n_steps
    if market.path_set is not None:
        yield from np.array_split(market.path_set.pricing_paths()[:, ::every], PRICING_CHUNKS)
        return
    neutral, rng = market.model_copy(update={"drift": calendar.rate}), np.random.default_rng([0, 4])
    fewest = FEWEST_PATHS // 5 if isinstance(claim, ON_FEWER_PATHS) else FEWEST_PATHS
    n_paths = max(PRICING_PATH_STEPS // max(calendar.n_steps, round(calendar.days), 30), fewest)
    for _ in range(PRICING_CHUNKS):
        yield draw_paths(neutral, calendar.path, terms, n_paths // PRICING_CHUNKS, rng).prices[:, ::every]


def simulated_price(claim: Claim, market: MarketModel, calendar: Calendar) -> Price:
    """The mean payoff, with the gains of holding the stock and of a delta hedge as controls.

    Both gains have mean 0 in a risk-neutral market. So the controls cut the noise, and also take out
    the drift of a user's paths that were not made risk-neutral.
    """
    terms, vol = Terms(market.vol, 0.0, claim.strike), float(market.quoted_vol(market.vol))
    amounts, gains, size = [], [], max(CACHE_CELLS // calendar.n_steps, 256)
    for prices in _pricing_paths(claim, market, calendar, terms):
        amounts.append(claim.amount(prices, terms, calendar))
        for start in range(0, len(prices), size):
            gains.append(_delta_hedge_gains(claim, calendar, vol, prices[start : start + size].T))
    ((mean, error),) = _controlled_means(np.concatenate(amounts)[:, None], np.concatenate(gains))
    return Price(mean / calendar.growth, error / calendar.growth)


def _controlled_means(values: Floats, controls: Floats) -> list[Price]:
    """Of each column of the values, by regression on controls that have mean 0. Both have a row for each path."""
    design = np.column_stack([np.ones(len(controls)), controls])
    fitted = np.linalg.lstsq(design, values, rcond=None)[0]
    errors = np.std(values - design @ fitted, axis=0) / len(values) ** 0.5
    return list(map(Price, fitted[0].tolist(), errors.tolist()))


def _means_by_state(chunks: Iterator[tuple[Floats, Floats]]) -> list[Price]:
    """From chunks of values and of gains by state."""
    values, controls = map(np.concatenate, zip(*chunks, strict=True))
    return _controlled_means(values, controls[:, np.count_nonzero(controls, axis=0) >= FEWEST_VISITS])


def _note_flows(note: Note, course: Course, calendar: Calendar) -> Floats:
    """The present value of all that it pays, and of its `income`, (n_paths, 2)."""
    discounts = note.sheet.notional * calendar.discounts[note.dates(calendar), 0]
    return np.column_stack([discounts @ part(course.payments) for part in (note.paid, note.income)])


def _note_chunks(note: Note, market: MarketModel, calendar: Calendar) -> Iterator[tuple[Floats, Floats]]:
    vol = float(market.quoted_vol(market.vol))
    for prices in _pricing_paths(note, market, calendar, Terms(market.vol, 0.0, note.strike)):
        course = note.course(prices)
        yield _note_flows(note, course, calendar), gains_by_state(note, course, prices, calendar, vol)


def _joint_chunks(
    claim: Claim, market: JointMarket, calendar: Calendar, share: float
) -> Iterator[tuple[Floats, Floats]]:
    """A built-in European payoff looks at no price on the way, so its paths take long steps, however we trade."""
    if claim.european and not claim.is_custom:
        calendar = calendar._replace(rebalance_days=calendar.days / min(calendar.days, EUROPEAN_STEPS))
    underlyings, rng = market.underlyings.risk_neutral(calendar.rate), np.random.default_rng([0, 4])
    n_prices, every = len(underlyings) * calendar.path.n_steps, calendar.path.n_steps // calendar.n_steps
    if any(each.market.latent_vol for each in underlyings.members):
        n_prices *= calendar.path.substeps
    n_paths, note = np.clip(JOINT_PRICES // n_prices, *JOINT_PATHS), claim if isinstance(claim, Note) else None
    size, dates = min(max(JOINT_PRICES // PRICING_CHUNKS // n_prices, 256), 8192), rough_dates(calendar, note)
    for _ in range(math.ceil(share * n_paths / size)):
        paths = {name: each.prices[:, ::every] for name, each in underlyings.simulate(calendar.path, size, rng).items()}
        prices = np.stack([each.T for each in paths.values()]).swapaxes(1, 2)
        taken: Any = paths if claim.by_name else underlyings.level.of(prices)
        if note is None:
            payments = checked_payments(claim, taken, Terms(market.vol, 0.0, claim.strike), calendar).items()
            course, flows = None, sum(calendar.discounts[date] * paid[:, None] for date, paid in payments)
        else:
            flows = _note_flows(note, course := note.course(taken), calendar)
        yield flows, joint_gains(market, claim.strike, prices, calendar, dates, course)


@lru_cache(maxsize=64)
def _claim_prices(
    claim: Claim, market: MarketModel, calendar: Calendar, scope: object, share: float = 1.0
) -> list[Price]:
    """Of the claim; and for a note, then of its `income`. Several underlyings use this `share` of their paths."""
    if isinstance(market, JointMarket):
        if claim.is_empty:
            return [Price(0.0)]
        if claim.by_name or len(places := market.underlyings.level.members) > 1:
            return _means_by_state(_joint_chunks(claim, market, calendar, share))
        only = market.underlyings.members[places[0]]
        market, calendar = only.market.model_copy(update={"spot": market.spot}), only.calendar(calendar)
    if isinstance(claim, Note):
        return _means_by_state(_note_chunks(claim, market, calendar))
    exact = _formula_price(claim, market, calendar, Terms(market.vol, 0.0, claim.strike))
    return [simulated_price(claim, market, calendar) if exact is None else Price(float(exact))]


def income_price(problem: Problem) -> float:
    """Of one note's `income`, on the paths of its own price."""
    return _claim_prices(problem.book.claim, problem.market, problem.calendar.watched, problem.cache_scope)[1].value


def _price_of_dated_legs(problem: Problem, vol: Numbers) -> Numbers:
    calendar, market, total = problem.calendar, problem.market, 0.0
    for contract, size in problem.book.dated:
        assert market.pricer is not None
        years = calendar.years + contract.extra
        forward = market.spot * math.exp(calendar.carry * years)
        call = partial(market.pricer.call_price, forward, years=years, vol=vol)
        total = total + size * contract.option.from_calls(call, forward) * math.exp(-calendar.rate * years)
    return total


def fair_price(problem: Problem) -> Price:
    """The risk-neutral price of the book: by formula if there is one, else by Monte Carlo."""
    claim, quantity = problem.book.claim, problem.book.quantity
    one = _claim_prices(claim, problem.market, problem.calendar.watched, problem.cache_scope)[0]
    parts = problem.by_underlying.values() or [problem]
    legs = problem.once(("legs",), lambda: sum(_price_of_dated_legs(each, each.market.vol) for each in parts))
    return Price(float(quantity * one.value + legs), abs(quantity) * one.error)


def price_beside(problem: Problem, base: Problem) -> Price:
    """`fair_price` for a problem that differs from the `base` only in its correlation.

    The two share their random numbers, so a part of the paths is enough for the difference.
    """
    own, other = (
        _claim_prices(each.book.claim, each.market, each.calendar.watched, each.cache_scope, BESIDE_SHARE)[0]
        for each in (problem, base)
    )
    quantity = problem.book.quantity
    return Price(fair_price(base).value + quantity * (own.value - other.value), abs(quantity) * own.error)


def premium_of(problem: Problem) -> float:
    """The premium that was given, or else the fair one."""
    return fair_price(problem).value if problem.book.premium is None else problem.book.premium


def premium_by_path(problem: Problem, calendar: Calendar, terms: Terms) -> Numbers:
    """The book's price on terms that were drawn. It needs a formula."""
    one = _formula_price(problem.book.claim, problem.market, calendar, terms)
    assert one is not None
    return problem.book.quantity * one + _price_of_dated_legs(problem, terms.vol)
