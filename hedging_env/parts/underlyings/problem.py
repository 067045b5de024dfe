"""A problem on several underlyings: one of a single underlying for each, and a claim on their level."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hedging_env.basics.arrays import Array, Floats, by_row, mixed, stack
from hedging_env.basics.by_name import listed
from hedging_env.basics.state import Exposure, JointExposure, State
from hedging_env.parts.book import Book
from hedging_env.parts.markets.model import MarketModel
from hedging_env.parts.payoffs.european import Legs
from hedging_env.parts.problem import Problem
from hedging_env.parts.underlyings.levels import Spread
from hedging_env.parts.underlyings.market import TIE, JointMarket, Underlyings


class Stacked(NamedTuple):
    """With a first axis for the underlyings. The volatilities are the implied ones at the money."""

    prices: Array
    forwards: Array
    vols: Array


def own_shares(underlyings: Underlyings, book: Book, size: float, step_sd: float) -> Floats:
    """The shares of each underlying that a book needs, if its claim needs `size` of the level."""
    shares = size * np.abs(underlyings.level.scales) * (not book.claim.is_empty)
    for contract, quantity in book.dated:
        place = underlyings.names.index(contract.underlying)
        move = underlyings.spots[place] * underlyings.vols[place] * step_sd
        shares[place] += abs(quantity) * contract.option.gross(move)
    return np.asarray(shares)


@dataclass(frozen=True)
class JointProblem(Problem):
    """Every instrument and every one of the book's `dated` legs names its underlying."""

    market: JointMarket

    @property
    def underlyings(self) -> Underlyings:
        return self.market.underlyings

    @cached_property
    def places(self) -> dict[str, list[int]]:
        """Those of each underlying's instruments."""
        places: dict[str, list[int]] = {name: [] for name in self.underlyings.names}
        for k, instrument in enumerate(self.instruments):
            places[str(instrument.underlying)].append(k)
        return places

    @cached_property
    def by_underlying(self) -> dict[str, Problem]:
        parts = {}
        for each in self.underlyings.members:
            legs = tuple(leg for leg in self.book.dated if leg[0].underlying == each.name)
            parts[each.name] = Problem(
                each.calendar(self.calendar),
                each.market,
                Book(Legs.model_construct(strike=each.market.spot), dated=legs),
                tuple(self.instruments[k] for k in self.places[each.name]),
                self.objective,
                ranges=self.ranges,
                sees_vol=self.observes_vol and each.market.latent_vol is not None,
            )
        return parts

    @cached_property
    def traded(self) -> tuple[int, ...]:
        """For each of `stocks`, the place of its underlying."""
        return tuple(self.owners[k] for k in self.stocks)

    @cached_property
    def owners(self) -> tuple[int, ...]:
        """For each instrument, the place of its underlying."""
        return tuple(self.underlyings.names.index(each.underlying) for each in self.instruments)

    def of_instrument(self, k: int, state: State) -> tuple[Problem, State]:
        name = str(self.instruments[k].underlying)
        return self.by_underlying[name], state.underlyings[name]

    @property
    def cost(self) -> float:
        """That of the dearest stock."""
        return max((self.instruments[k].frictions.cost for k in self.stocks), default=0.0)

    @cached_property
    def _markets(self) -> list[MarketModel]:
        return [each.market for each in self.underlyings.members]

    @cached_property
    def observes_vol(self) -> bool:
        return self.sees_vol or (self.needs_marks and any(each.latent_vol for each in self._markets))

    @property
    def has_smile(self) -> bool:
        return any(each.smile is not None for each in self._markets)

    @property
    def has_vol_to_show(self) -> bool:
        return True

    @cached_property
    def vol_varies(self) -> bool:
        return any(each.vol_varies for each in self.by_underlying.values())

    @property
    def turnover_weights(self) -> dict[int, float]:
        """Shares count by their value at the start, in units of the level."""
        spots = self.underlyings.spots[list(self.traded)] / self.market.spot
        return dict(zip(self.stocks, spots.tolist(), strict=True)) or {0: 1.0}

    @property
    def is_on_its_level(self) -> bool:
        """A user's payoff is not, and nor is a book whose legs all have underlyings of their own."""
        return not (self.book.claim.by_name or self.book.claim.is_empty)

    @property
    def is_on_a_spread(self) -> bool:
        return isinstance(self.underlyings.level, Spread)

    @property
    def unit_price(self) -> float:
        return self.market.spot if self.is_on_a_spread else self.strike

    def moneyness(self, price: Array, strike: Array) -> Array:
        return (price - strike) / self.unit_price if self.is_on_a_spread else super().moneyness(price, strike)

    def own_shares(self, size: float) -> Floats:
        return own_shares(self.underlyings, self.book, size, self.calendar.dt**0.5)

    def shares_needed(self, size: float) -> Floats:
        """Of each underlying, as a proxy too."""
        return self.underlyings.shares_needed(self.own_shares(size), self.traded)

    def gross(self, step_move: float) -> float:
        legs = self.own_shares(0.0) @ self.underlyings.spots / self.market.spot
        return float(abs(self.book.quantity) * self.book.claim.gross(step_move) + legs)

    def with_underlyings(self, state: State, own: dict[str, State]) -> State:
        """With these states of the underlyings, and their level."""
        level = self.underlyings.level_of({name: each.price for name, each in own.items()})
        return replace(state, price=level, underlyings=own)

    def stacked(self, state: State) -> Stacked:
        return state.once(("stacked", self), lambda: self._stacked(state))

    def _stacked(self, state: State) -> Stacked:
        own = [state.underlyings[name] for name in self.by_underlying]
        parts = zip(self.by_underlying.values(), own, strict=True)
        vols = [part.implied(each, each.forward).vol if np.ndim(each.vol) else each.vol for part, each in parts]
        prices, forwards = (stack([getattr(each, name) for each in own], 0) for name in ("price", "forward"))
        is_constant = all(isinstance(vol, float) for vol in vols)
        return Stacked(prices, forwards, by_row(vols, prices) if is_constant else stack([*vols, prices[0]], 0)[:-1])

    def as_one(self, state: State) -> State:
        """The state of one log-normal underlying that stands for the level."""
        return state.once(("as one", self), lambda: self._as_one(state))

    def _as_one(self, state: State) -> State:
        level, (prices, _, vols) = self.underlyings.level, self.stacked(state)
        price, strike = level.as_ratio(prices, state.strike)
        vol = level.vol(level.elasticities(prices, state.strike, TIE), vols, self.underlyings.of_returns)
        return replace(state, price=price, strike=strike, vol=vol, quoted=True)

    def risks(self, state: State) -> Array:
        """The annual standard deviation of one share of each underlying."""
        prices, _, vols = self.stacked(state)
        return prices * vols

    def across(self, risks: Array, deltas: Array, gammas: Array) -> tuple[Array, Array]:
        """The shares of each of `stocks` that leave the least variance, and the gamma at which those change.

        With cash deltas d in all the underlyings and covariance C, the shares are solve(C[T, T], C[T, :] @ d).
        """
        traded = list(self.traded)
        if len(traded) == len(self.underlyings):
            return deltas[traded], gammas[traded]
        shares, changes = (mixed(self._proxies, each * risks) / risks[traded] for each in (deltas, gammas * risks))
        return shares, changes / risks[traded]

    @cached_property
    def _proxies(self) -> Floats:
        return self.underlyings.proxies(self.traded)

    def exposure(self, state: State, *, implied: bool = False) -> JointExposure:
        return state.once(("book", implied, self), lambda: self._exposure(state, implied))

    def _exposure(self, state: State, implied: bool) -> JointExposure:
        own, book, nothing = [], self.book, Exposure(*[0 * state.price] * 4)
        for (name, part), scale in zip(self.by_underlying.items(), self.underlyings.level.scales, strict=True):
            seen, whole = state.underlyings[name], part.book
            if has_the_claim := scale and book.has_formula and not book.claim.is_empty:
                seen = replace(seen, strike=state.strike, running=state.running, extras=state.extras)
                whole = replace(book, dated=whole.dated)
            is_owed = has_the_claim or whole.dated
            own.append(whole.exposure(seen, part.calendar, part.market, implied=implied) if is_owed else nothing)
        return JointExposure.of(sum((each.value for each in own if each is not nothing), nothing.value), own)

    def instrument_exposures(self, state: State) -> list[Exposure]:
        """Each in its own underlying."""
        found: dict[int, Exposure] = {}
        for name, part in self.by_underlying.items():
            found |= zip(self.places[name], part.instrument_exposures(state.underlyings[name]), strict=True)
        return [found[k] for k in range(len(found))]

    def _about_the_level(self, ratios: Floats) -> Iterator[str]:
        level, names = self.underlyings.level, self.underlyings.names
        members = [names[place] for place in level.members]
        if not self.is_on_its_level:
            return
        if self.is_on_a_spread:
            yield f"on the price of {members[0]} less that of {members[1]}"
        elif level.is_one_price:
            yield f"on {members[0]}"
        else:
            starts = [f"{names[place]} from {level.fixings[place] / ratios[place]:,.6g}" for place in level.members]
            if level.word == "basket":
                weights = np.array(level.scales) * level.fixings / level.base
                starts = [
                    f"{weights[place]:.4g} of {start}" for place, start in zip(level.members, starts, strict=True)
                ]
            yield f"on the {level.word} of {listed(starts)}, where each one's start counts as {level.base:,.6g}"

    def phrases(self, scale: float = 1.0, ratios: Floats | None = None) -> Iterator[str]:
        """Each underlying's prices are over its one of `ratios`."""
        yield from self._about_the_level(np.ones(len(self.underlyings)) if ratios is None else ratios)
        yield from super().phrases(scale)

    def _errors_of_the_parts(self) -> Iterator[str]:
        yield from replace(self.book, dated=()).errors(self.calendar, self.market)
        for name, part in self.by_underlying.items():
            yield from (f"{name}: {reason}" for reason in part.errors())
