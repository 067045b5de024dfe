"""The advice of a model that hedges a product, or trades listed options: which contracts, and how many."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from agents.serving.checks import is_over_warning
from agents.storage.learned import LearnedHedger
from hedging_env.basics.arrays import Floats
from hedging_env.basics.errors import InputError
from hedging_env.basics.state import State
from hedging_env.basics.surface import Surface
from hedging_env.data.quotes.remarks import Remarks
from hedging_env.data.quotes.surface_fit import fit_surfaces, surface_in
from hedging_lab.advice.account import Holdings, usual_multiplier
from hedging_lab.advice.expiry import expiry_of
from hedging_lab.advice.owed import Owed, about_product, product, sold_options
from hedging_lab.advice.pricing import Priced
from hedging_lab.advice.request import Request
from hedging_lab.advice.slots import HedgeContract, slots_of, with_contracts
from hedging_lab.advice.today import Today
from hedging_lab.backtests.chains.choice import shrunk
from hedging_lab.backtests.chains.daily import one_of_each, reach_of, standard, years_to_fit
from hedging_lab.backtests.chains.hedges import CONTRACT

COARSE = 0.25
"""Rounding to whole contracts is worth a warning if it moves the options by this share of the hedge's size."""


def is_for(model: LearnedHedger | None) -> bool:
    """Whether this is the advice for that model."""
    if model is None or model.fitted_rule is None or model.fitted_rule.name is None:
        return False
    return bool(model.problem.derivatives) or not model.problem.book.draws_terms


def _market(model: LearnedHedger, today: Today, book: Sequence[Priced], move: float) -> tuple[pd.DataFrame, Surface]:
    """The quotes as a backtest has them, at the price now, and their surface. Of two roots, a held one is kept."""
    snapshot, held = today.snapshot, [each.expiry.facts.Index for each in book if each.expiry is not None]
    contracts = standard(snapshot.contracts).sort_values("series", key=lambda each: ~each.isin(held), kind="stable")
    quotes = one_of_each(replace(snapshot, contracts=contracts))
    own = snapshot.expiries.loc[quotes["series"]]
    quotes = quotes.assign(day=0, left=own["days_left"].to_numpy(), rate=own["rate"].to_numpy())
    quotes = quotes.assign(root=own["root"].to_numpy())
    quotes = quotes.assign(forward=move * quotes["forward"])[quotes["left"] > 0]
    fitted = fit_surfaces(quotes[quotes["left"] <= reach_of(model.problem)], "day", years_to_fit(model.problem))
    if fitted.empty:
        raise InputError(
            "no price of the chain's last date gives a volatility; check that they are in the strikes' units"
        )
    return quotes, surface_in(fitted.iloc[0])


class _Rebalancer:
    """Between the model's holdings for each thing that is owed, and the user's in shares and contracts."""

    def __init__(
        self, model: LearnedHedger, owed: Owed, slots: Sequence[HedgeContract], state: State, shares: float
    ) -> None:
        self.problem, self.owed, self.slots, self.state = model.problem, owed, slots, state
        self.places = [self.problem.instruments.index(slot.option) for slot in slots]
        self.held = np.zeros((len(self.problem.instruments), len(owed.sizes)))
        self.held[self.places] = np.array([slot.held for slot in slots])[:, None] / owed.sizes.sum()
        self._deltas = np.array([each.like(state.price).delta[0] for each in self.problem.instrument_exposures(state)])
        if (stock := self.problem.stock) is not None:
            # Each gets the shares of its own delta hedge, and an equal part of what is over.
            hedged = (model.value or self.problem.exposure)(state).delta[0] - (self.held * self._deltas).sum(0)
            self.held[stock] = hedged + (shares - hedged @ owed.sizes) / owed.sizes.sum()

    def wanted(self, model: LearnedHedger, set_aside: float = 0.0) -> Floats:
        """By instrument, in shares. The model does not see the shares that are `set_aside`, and they are kept."""
        aside = set_aside * np.array([each.linear for each in self.problem.instruments])
        held = self.held - aside[:, None] / self.owed.sizes.sum()
        return np.asarray(np.array(model.rule(self.state)(0, held, 0 * held[0])) @ self.owed.sizes + aside)

    def delta_of(self, place: int) -> float:
        return float(self._deltas[place].mean())


def _options(rebalancer: _Rebalancer, wanted: Floats, multiplier: float | None) -> tuple[list[dict[str, Any]], float]:
    """Each contract's trade, whole if it has a `multiplier`; and the shares that make up for that rounding."""
    by_contract: dict[tuple[Any, ...], list[tuple[HedgeContract, int]]] = {}
    for slot, place in zip(rebalancer.slots, rebalancer.places, strict=True):
        by_contract.setdefault(tuple(slot.quote[CONTRACT]), []).append((slot, place))
    options, shares, size = [], 0.0, multiplier or 1.0
    for (expiry, kind, strike), alike in by_contract.items():
        held, exact = sum(slot.held for slot, _ in alike) / size, sum(wanted[place] for _, place in alike) / size
        trade = exact - held if multiplier is None else round(exact - held)
        slot, place = alike[0]
        shares += (exact - held - trade) * size * rebalancer.delta_of(place)
        contract = {"type": kind, "strike": strike, "expiry": f"{expiry:%Y-%m-%d}", "multiplier": size}
        contract["root"] = slot.quote["root"] or None
        amounts = {"held": held, "target_holding": held + trade, "unrounded": exact, "trade": trade}
        options.append(contract | slot.quote[["price", "bid", "ask"]].to_dict() | amounts)
    return options, shares


def _multiplier(held: Sequence[Priced], request: Request, remarks: Remarks) -> float:
    sizes = {each.position.multiplier for each in held}
    if len(sizes) > 1:
        raise InputError("the options have different multipliers, so they are not the contracts of one chain")
    return sizes.pop() if sizes else usual_multiplier(request, remarks)


def listed_advice(
    model: LearnedHedger,
    today: Today,
    account: Holdings,
    book: Sequence[Priced],
    price: float,
    request: Request,
    remarks: Remarks,
) -> dict[str, Any]:
    """The keys `product`, `fell_back` and `hedges` of the advice. `book` has the positions' options."""
    assert model.fitted_rule is not None
    problem, rule_name = model.problem, model.fitted_rule.name
    if problem.book.orders is not None or problem.features:
        raise InputError("this model also goes by clients' orders or features of the path, which a chain does not give")
    if problem.stock is None and account.held:
        raise InputError("this model does not trade the stock, so it cannot allow for the shares; leave them out")
    quotes, surface = _market(model, today, book, price / today.spot)
    if problem.book.draws_terms:
        owed, about = sold_options(problem, book, price, surface, remarks), None
    else:
        owed = product(problem, book, price, quotes, surface, request, bool(book or account.held))
        about = about_product(problem, owed, request, remarks)
    slots = slots_of(problem, owed, quotes, surface, remarks)
    for series in {int(slot.quote["series"]) for slot in slots}:
        expiry_of(today, series, False, 1.0, remarks)  # for its warnings
    if (today.snapshot.contracts["exercise"] == "american").any():
        remarks.warn("the options are American, and this model hedges them as European")
    delivered = sum(each.position.size * each.valuation.delta for each in book if each.expiry is None)
    rebalancer = _Rebalancer(model, owed, slots, with_contracts(problem, owed, slots), account.held + delivered)

    in_distribution = model.policy.has_guard and np.all(model.policy.in_distribution(rebalancer.state, rebalancer.held))
    rule, fell_back = shrunk(model, 0.0), not in_distribution or any(slot.is_far for slot in slots)
    if not np.all(problem.book.alive(rebalancer.state)):
        remarks.warn(is_over_warning(problem.book.claim))
        model, fell_back = rule, True
    elif fell_back and model.policy.has_guard:
        message = f"today is outside the states that the model trained on, so it falls back to its rule, {rule_name}"
        if not all(slot.has_wanted_days for slot in slots):
            message += "; its options' lives are not the ones that it wants, so check the days left and --calendar"
        remarks.warn(message)
        model = rule
    if rule_name == "least-squares":
        often = "a day" if problem.calendar.rebalance_days == 1 else f"in {problem.calendar.rebalance_days:g} days"
        remarks.note(f"least-squares goes part of the way with each trade, so take this advice once {often}")
    is_sized = bool(book) or request.quantity is not None  # the model's own quantity is too small for whole contracts
    multiplier = _multiplier(owed.hedges or book, request, remarks) if slots and is_sized else None
    hedges = {}
    for name, hedger in ((rule_name, rule), ("model", model)):
        options, for_rounding = _options(rebalancer, rebalancer.wanted(hedger), multiplier)
        rounded_off = sum(abs(each["unrounded"] - each["target_holding"]) * each["multiplier"] for each in options)
        if rounded_off > COARSE * model.manifest.architecture.size * abs(owed.sizes.sum()):
            remarks.warn("the position is small for whole contracts, so the hedge is rough", str(name))
        target = account.held
        if problem.stock is not None:
            target = rebalancer.wanted(hedger, for_rounding)[problem.stock] - delivered
        hedges[name] = request.trade_to(target, account.held, price, is_sized) | {"options": options}
    return {"product": about, "fell_back": fell_back, "hedges": hedges}
