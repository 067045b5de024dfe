"""What a model of a chain is asked to hedge: its product, or the calls and puts that the positions have sold."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, TypedDict

import numpy as np
import pandas as pd

from agents.serving.checks import checked_facts
from hedging_env.basics.arrays import Floats, Numbers
from hedging_env.basics.errors import InputError
from hedging_env.basics.quotes import ChainQuotes
from hedging_env.basics.ranges import Terms
from hedging_env.basics.state import State
from hedging_env.basics.surface import Surface
from hedging_env.data.quotes.remarks import Remarks
from hedging_env.parts.problem import Problem
from hedging_env.settings.plausibility import about_the_contract
from hedging_lab.advice.pricing import Priced
from hedging_lab.advice.request import Request
from hedging_lab.backtests.chains.products import MIN_STRIKES


class Owed(NamedTuple):
    """Each thing that is owed is a path of `state`, which has one date and is on the model's scale.

    ratio: the model's price for each unit of the user's.
    sizes: for each, the shares that one of the model's stands for.
    hedges: the positions' other options.
    """

    state: State
    ratio: float
    sizes: Floats
    hedges: list[Priced]


def _state(
    problem: Problem, terms: Terms, price: float, days: Floats, forward: Numbers, rate: Numbers, surface: Surface
) -> State:
    """`price` and `forward` are on the model's scale."""
    calendar, row = problem.calendar, np.ones((1, len(days)))
    years = row * days / calendar.days_per_year
    chain = ChainQuotes(forward / (price * np.exp((rate - calendar.dividend_yield) * years)), surface)
    return State.of(calendar, terms, years, price * row, rate=row * rate, quoted=True, chain=chain)


def sold_options(problem: Problem, book: Sequence[Priced], price: float, surface: Surface, remarks: Remarks) -> Owed:
    """Those on the model's side of the market and within its days. The others are hedges."""
    live, calendar = [each for each in book if each.expiry is not None], problem.calendar
    markets = {each.position.line: each.expiry.european for each in live if each.expiry is not None}
    on_its_side = [each for each in live if each.position.size * problem.book.quantity < 0]
    sold = [each for each in on_its_side if markets[each.position.line].years < calendar.years + 1e-9]
    if not sold:
        side = "sold" if problem.book.quantity > 0 else "bought"
        raise InputError(
            f"this model hedges {side} options with 1 to {calendar.days} days left; the positions have none"
        )
    remarks.note("these are what is hedged", *(each.position.label for each in sold))
    own, ratio = [markets[each.position.line] for each in sold], problem.market.spot / price
    forward, years, rate = np.array([(each.forward, each.years, each.rate) for each in own]).T
    strike, sign, size = np.array([(each.position.strike, each.position.sign, each.position.size) for each in sold]).T
    terms = Terms(np.array([[each.vol for each in sold]]), problem.cost, ratio * strike, sign)
    state = _state(problem, terms, ratio * price, years * calendar.days_per_year, ratio * forward, rate, surface)
    lines = {each.position.line for each in sold}
    if longer := [each.position.label for each in on_its_side if each.position.line not in lines]:
        message = (
            f"it has more than the model's {calendar.days} days, so it is taken for a hedge, which may be traded away"
        )
        remarks.warn(message, *longer)
    return Owed(state, ratio, -size / problem.book.quantity, [each for each in live if each.position.line not in lines])


def _check_terms(problem: Problem, request: Request, has_hedges: bool) -> None:
    days, quantity, path_state = problem.calendar.days, problem.book.quantity, problem.book.claim.path_state
    if (request.days_left or 0) > days:
        raise InputError(f"--days-left {request.days_left:g} is more than the {days} days of the model's product")
    if (request.quantity or quantity) * quantity < 0:
        side = "sold, so give a positive" if quantity > 0 else "bought, so give a negative"
        raise InputError(f"the model's product is {side} --quantity, or train a model for the other side")
    is_under_way = (request.days_left or days) < days
    strike = f"--strike (what the model's {problem.strike:g} is in your prices)"
    needs = {
        "--quantity (how many were sold)": request.quantity is None and has_hedges,
        "--days-left (trading days to its end)": request.days_left is None and has_hedges,
        strike: request.strike is None and is_under_way,
    }
    if path_state is not None:
        needs[f"--running ({path_state.running_is})"] = request.running is None and is_under_way
    for fact in (each for each in problem.book.facts if not each.may_be_left_out):
        needs[f"--{fact.name} ({fact.meaning})"] = fact.name not in request.facts and is_under_way
    if missing := [flag for flag, is_missing in needs.items() if is_missing]:
        raise InputError(f"for a product that is under way, also give {'; '.join(missing)}")
    if request.running is not None and path_state is None:
        raise InputError("--running has no effect on this product, which goes by its last price alone")
    for name in request.facts.keys() - problem.extras:
        raise InputError(f"--{name.replace('_', '-')} has no effect on this product, a {problem.book.claim.label}")


def product(
    problem: Problem,
    book: Sequence[Priced],
    price: float,
    quotes: pd.DataFrame,
    surface: Surface,
    request: Request,
    has_hedges: bool,
) -> Owed:
    """By default it is sold now. `quotes` are at `price`, and the forward goes by their nearest expiry."""
    _check_terms(problem, request, has_hedges)
    calendar, claim, days = problem.calendar, problem.book.claim, request.days_left or problem.calendar.days
    ratio = problem.market.spot / price if request.strike is None else problem.strike / request.strike
    usable = quotes.dropna(subset="vol")
    usable = usable[usable.groupby("expiry")["strike"].transform("nunique") >= MIN_STRIKES]
    if usable.empty:
        raise InputError(f"no expiry of the chain has {MIN_STRIKES} strikes with a usable price, which a smile needs")
    near = usable.iloc[(usable["left"] - days).abs().argmin()]
    forward = ratio * price * (near["forward"] / price) ** (days / near["left"])
    terms = problem.terms._replace(vol=surface.vol(forward, claim.strike, days / calendar.days_per_year))
    typed = replace(
        _state(problem, terms, ratio * price, np.array([days]), forward, near["rate"], surface),
        running=claim.path_state and np.full((1, 1), ratio * (request.running or price)),
        extras={fact.name: np.full((1, 1), float(request.facts.get(fact.name, 0))) for fact in problem.book.facts},
    )
    state = problem.book.counting_today(typed, calendar)
    size = (request.quantity or problem.book.quantity) / problem.book.quantity
    if problem.book.degree == 0:  # a fixed sum on a dearer stock needs fewer shares
        size *= ratio
    return Owed(state, ratio, np.array([size]), [each for each in book if each.expiry is not None])


class Product(TypedDict):
    """Its terms in the user's prices."""

    payoff: str
    quantity: float
    days_left: float
    strike: float
    levels: list[float]
    vol: float


def about_product(problem: Problem, owed: Owed, request: Request, remarks: Remarks) -> Product:
    book, calendar, state = problem.book, problem.calendar, owed.state
    for message in checked_facts(problem, request.facts, state):
        remarks.warn(message)
    if abs(math.log(state.price.item() / problem.market.spot)) > 4 * problem.top_vol * calendar.years**0.5:
        remarks.warn("the price is further from the product's start than training ever saw; check --strike")
    for note in about_the_contract(problem, 1 / owed.ratio):
        remarks.note(note)
    if book.degree is None:
        remarks.note(f"the book is rescaled as a whole, so each of its digitals pays {1 / owed.ratio:.6g}")
    if request.quantity is None:
        remarks.note("the amounts are for the model's own quantity, and are not rounded; give yours with --quantity")
    return {
        "payoff": book.claim.label,
        "quantity": request.quantity or book.quantity,
        "days_left": request.days_left or calendar.days,
        "strike": book.claim.strike / owed.ratio,
        "levels": [level / owed.ratio for level in sorted(book.levels)],
        "vol": np.asarray(book.at_implied_vol(state, problem.market).vol).item(),
    }
