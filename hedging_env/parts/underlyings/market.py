"""Underlyings that each have their own market, and whose prices' shocks are correlated."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from pydantic import InstanceOf

from hedging_env.basics.arrays import Array, Floats, stack
from hedging_env.basics.calendar import Calendar
from hedging_env.basics.ranges import Terms
from hedging_env.parts.markets.base import Paths
from hedging_env.parts.markets.model import MarketModel, Stress
from hedging_env.parts.underlyings.levels import Level

MAX_UNDERLYINGS = 100

FEW = 6
"""Up to so many underlyings each get inputs and parameters of their own. More would fit noise, so they share them."""

TIE = 0.01
"""Log prices that are this near count as tied for the worst or the best."""

SAME = 1e-6
"""A combination of underlyings with less than this share of the greatest variance is taken to have none."""


class Underlying(NamedTuple):
    name: str
    market: MarketModel
    dividend_yield: float
    cost: float

    def calendar(self, shared: Calendar) -> Calendar:
        return shared._replace(dividend_yield=self.dividend_yield)

    @property
    def quoted_vol(self) -> float:
        return float(self.market.quoted_vol(self.market.vol))


@dataclass(frozen=True)
class Underlyings:
    """`correlation` is that of the prices' Brownian shocks. A volatility follows its own price alone.

    Jumps are independent.
    """

    members: tuple[Underlying, ...]
    correlation: tuple[tuple[float, ...], ...]
    level: Level

    def __len__(self) -> int:
        return len(self.members)

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(each.name for each in self.members)

    @cached_property
    def spots(self) -> Floats:
        return np.array([each.market.spot for each in self.members])

    @cached_property
    def vols(self) -> Floats:
        return np.array([each.quoted_vol for each in self.members])

    @cached_property
    def of_returns(self) -> Floats:
        """The correlation of the returns, which jumps make weaker."""
        shares = np.array([each.market.vol for each in self.members]) / self.vols
        matrix = np.outer(shares, shares) * self.correlation
        np.fill_diagonal(matrix, 1.0)
        return matrix

    @cached_property
    def usual_correlation(self) -> float:
        """The mean over the pairs that the level depends on."""
        members = self.level.members
        pairs = self.of_returns[np.ix_(members, members)][np.triu_indices(len(members), 1)]
        return float(pairs.mean()) if len(pairs) else 0.0

    @cached_property
    def root(self) -> Floats:
        """The symmetric root of `correlation`. Unlike Cholesky's it exists where some move as one."""
        sizes, directions = np.linalg.eigh(self.correlation)
        return np.asarray(directions * sizes.clip(0) ** 0.5 @ directions.T)

    def proxies(self, traded: Sequence[int]) -> Floats:
        """solve(R[T, T], R[T, :]): the risk to hold in each `traded` one, for a unit of risk in each of them all."""
        matrix, rows = self.of_returns, list(traded)
        loadings = np.linalg.pinv(matrix[np.ix_(rows, rows)], SAME, hermitian=True) @ matrix[rows]
        loadings[:, rows] = np.eye(len(rows))
        return loadings

    def shares_needed(self, own: Floats, traded: Sequence[int], margin: float = 1.0) -> Floats:
        """From those of each for its `own` part of the book, with `margin` times those that it holds as a proxy.

        One that is needed for nothing gets the mean value of the others' shares.
        """
        risks, needed = self.spots * self.vols, np.array(own, float)
        untraded = own * ~np.isin(np.arange(len(self)), traded)
        needed[list(traded)] += margin * np.abs(self.proxies(traded)) @ (untraded * risks) / risks[list(traded)]
        values = needed * self.spots
        return np.where(values > SAME * values.max(), needed, values[values > 0].mean() / self.spots)

    def level_of(self, prices: dict[str, Array]) -> Array:
        return self.level.of(stack([prices[name] for name in self.names], 0))

    def risk_neutral(self, rate: float) -> "Underlyings":
        members = (each._replace(market=each.market.model_copy(update={"drift": rate})) for each in self.members)
        return replace(self, members=tuple(members))

    def simulate(self, calendar: Calendar, n_paths: int, rng: np.random.Generator) -> dict[str, Paths]:
        """Each one's paths, on an even calendar."""
        is_daily = any(each.market.latent_vol is not None for each in self.members)
        parts, paths = calendar.substeps if is_daily else 1, {}
        shocks = np.tensordot(self.root, rng.standard_normal((len(self), calendar.n_steps * parts, n_paths)), 1)
        for each, own in zip(self.members, shocks, strict=True):
            market = each.market
            assert market.driver is not None
            if parts > 1 and market.latent_vol is None:
                own = own.reshape(-1, parts, n_paths).sum(1) / parts**0.5
            paths[each.name] = market.driver.driven(each.calendar(calendar), Terms(market.vol, 0.0, 1.0), own, rng)
        return paths


class JointMarket(MarketModel):
    """The market of the level. Its `spot`, `drift` and `vol` are those of the level's ratio at the start."""

    underlyings: InstanceOf[Underlyings]
    dividend_yield: float

    @classmethod
    def around(cls, underlyings: Underlyings, strike: float) -> "JointMarket":
        level, spots, members = underlyings.level, underlyings.spots, underlyings.members
        elasticities = level.elasticities(spots, strike, TIE)
        shares = np.abs(elasticities) / np.abs(elasticities).sum()
        return cls.model_construct(
            spot=float(f"{level.as_ratio(spots, strike)[0]:.12g}"),
            drift=float(shares @ [each.market.drift for each in members]),
            vol=float(level.vol(elasticities, underlyings.vols, underlyings.of_returns)),
            dividend_yield=float(shares @ [each.dividend_yield for each in members]),
            underlyings=underlyings,
        )

    @property
    def label(self) -> str:
        return " and ".join(dict.fromkeys(each.market.label for each in self.underlyings.members))

    @property
    def is_custom(self) -> bool:
        return any(each.market.is_custom for each in self.underlyings.members)

    def simulate(self, calendar: Calendar, terms: Terms, n_paths: int, rng: np.random.Generator) -> Paths:
        paths = self.underlyings.simulate(calendar, n_paths, rng)
        return Paths(self.underlyings.level_of({name: each.prices for name, each in paths.items()}))

    def stresses(self) -> Iterator[Stress]:
        """They change the table of each underlying, which only the settings have."""
        yield from ()
