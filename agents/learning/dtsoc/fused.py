"""A rollout of the band policy by compiled `kernels`, for the usual case of proportional costs.

Paths go in blocks, sorted by how long the claim lives on them. A block has no steps after its last path has ended, and
no features are worked out for those.
"""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from agents.policies.band.band import GAP_CLIP, Band
from agents.policies.band.features import Features
from agents.policies.band.network import BandNetwork
from hedging_env.basics.arrays import Floats, Indices, stack
from hedging_env.basics.parallel import in_order
from hedging_env.parts.ledger import Ledger, PriceSeries
from hedging_env.paths.scenario import Scenario

BLOCK = 128
"""Paths that a kernel takes at once. With more, fewer blocks would end early."""

FEWEST_PATHS = 2 * BLOCK
"""A smaller batch would not repay Numba's import."""


def _is_proportional(series: PriceSeries) -> bool:
    return series.ladder is None and series.quoting is None and series.frictions._replace(cost=0.0).is_free


def can_fuse(band: Band, scenario: Scenario) -> bool:
    """Whether the kernels cover this policy on these paths."""
    if scenario.n_paths < FEWEST_PATHS or band.guard or band.feature_map.has_inertia or scenario.mispricing_factors():
        return False
    return all(map(_is_proportional, scenario.in_float32().ledger.series))


class BandTerms(NamedTuple):
    """What the kernels need of a `Band`. Each array has an entry for each of its slots."""

    stocks: Indices
    """For a derivative, the slot of the stock that hedges its delta; and else -1."""
    limits: Floats
    gap_scales: Floats
    output_scales: Floats
    gap_clip: np.float32
    growth: np.float32
    sees_wealth: bool

    @classmethod
    def of(cls, band: Band, growth: float) -> "BandTerms":
        stock_of = {k: place for place, slot in enumerate(band.slots) for k in slot.hedges or ()}
        stocks = np.array([stock_of.get(slot.instrument, -1) for slot in band.slots], np.intp)
        limits = [slot.frictions.limit for slot in band.slots]
        limits, gap_scales, output_scales = np.array([limits, band.gap_scales, band.output_scales], np.float32)
        clip = np.float32(GAP_CLIP if band.clips_gaps else np.inf)
        return cls(stocks, limits, gap_scales, output_scales, clip, np.float32(growth), band.problem.sees_wealth)


class Cells(NamedTuple):
    """A row for each step of each block: the `steps` (n_rows, 1), and the block's `paths` (n_rows, BLOCK)."""

    steps: Indices
    paths: Indices

    def of(self, values: Floats) -> Floats:
        """From an array that broadcasts to (n_dates, n_paths)."""
        if values.ndim == 2 and values.shape[1] > 1:
            return values.take(self.steps * values.shape[1] + self.paths)
        if values.ndim == 2:
            return values[self.steps[:, 0]] if len(values) > 1 else values
        return values.take(self.paths) if values.size > 1 else values


def _table(band: Band, features: Features, ledger: Ledger, cells: Cells) -> Floats:
    """(n_rows, n_columns, BLOCK), in the order that `kernels` has."""

    def given(values: Floats | None, otherwise: float) -> Floats | float:
        return otherwise if values is None else values

    paid = np.zeros((ledger.n_steps, len(ledger.premium)), np.float32)
    for step, amount in ledger.payments.items():
        paid[step] = amount
    rows = [features.value, features.unit, given(features.alive, 1.0), given(features.trust, 1.0), cells.of(paid)]
    for slot in band.slots:
        prior, series = features.bands[slot.instrument], ledger.series[slot.instrument]
        is_listed, cost = cells.steps < series.life, series.frictions.cost
        rows += [prior.centre, prior.width, given(prior.delta, 0.0), given(prior.pull, 0.0)]
        rows += [cells.of(series.prices * cost) * is_listed, cells.of(series.gains) * is_listed]
        rows.append(cells.steps + 1 < series.life)
    return stack([*rows, *features.inputs.swapaxes(0, 1)], axis=-2)


class FusedBatch(NamedTuple):
    """A scenario as the kernels take it. What goes by path has an axis for the blocks first, and `BLOCK` last."""

    tables: list[Floats]
    terms: BandTerms
    paths: Indices
    """Their numbers in the scenario. The last block is filled up with its last path."""
    start: Floats
    """Each holding, and then the premium."""
    closing: Floats
    """The cost of selling one of each at the horizon."""
    paid_later: Floats
    """What the book pays after a block's last step."""
    n_paths: int
    scales: Floats | None
    mispricing: None = None

    @classmethod
    def of(cls, scenario: Scenario, network: BandNetwork, scales: Floats | None) -> "FusedBatch":
        band, ledger, state, n_paths = network.band, scenario.ledger, scenario.state(network.problem), scenario.n_paths
        lives = np.broadcast_to(band.problem.book.at_stake(state), state.price.shape).sum(0)
        paths = np.pad(np.argsort(-lives, kind="stable"), (0, -n_paths % BLOCK), "edge").reshape(-1, BLOCK)
        lengths = np.minimum(lives[paths[:, 0]] + 1, ledger.n_steps)  # one more step sells the hedge
        cells = Cells(np.concatenate([np.arange(each) for each in lengths])[:, None], paths.repeat(lengths, axis=0))
        table = _table(band, network.features(state.converted(cells.of)), ledger, cells)
        series, nothing = [ledger.series[slot.instrument] for slot in band.slots], 0 * ledger.premium
        start = [*(nothing + each.frictions.start_holding for each in series), ledger.premium]
        closing = [each.prices[-1] * each.frictions.cost * ledger.closing_cost for each in series]
        later = sum(((nothing + each)[paths] * (step >= lengths[:, None]) for step, each in ledger.payments.items()), 0)
        tables = [table[first:stop] for first, stop in pairwise([0, *np.cumsum(lengths)])]
        first, last = (np.array(each, np.float32)[:, paths].swapaxes(0, 1) for each in (start, closing))
        return cls(tables, BandTerms.of(band, scenario.calendar.growth), paths, first, last, later, n_paths, scales)


class FusedTape:
    """As `Tape`. Each of the `weights` has its bias as a last column, and `premium` replaces the batch's.

    A backward pass needs `keeps`, which keeps every step's activations.
    """

    def __init__(self, batch: FusedBatch, weights: list[Floats], premium: float | None, keeps: bool) -> None:
        self._batch, self._weights, self._premium, self._keeps = batch, tuple(weights), premium, keeps

    def _in_the_scenarios_order(self, by_block: Floats) -> Floats:
        batch, values = self._batch, np.empty(self._batch.n_paths, np.float32)
        values[batch.paths.ravel()[: batch.n_paths]] = by_block.ravel()[: batch.n_paths]
        return values

    def _forward(self, block: int) -> tuple[Any, ...]:
        """The kernel's arguments, of which the last are the positions."""
        from agents.learning.dtsoc import kernels

        table, start, weights = self._batch.tables[block], self._batch.start[block], self._weights
        n_kept, sizes = len(table) if self._keeps else 1, (*(each.shape[1] for each in weights), len(weights[-1]))
        layers = tuple(np.empty((n_kept, size, BLOCK), np.float32) for size in sizes)
        for layer in layers:
            layer[:, -1] = 1
        moves = np.empty((n_kept, kernels.N_MOVES, len(start) - 1, BLOCK), np.float32)
        positions = np.empty((len(table) + 1, *start.shape), np.float32)
        positions[0] = start
        if self._premium is not None:
            positions[0, -1] = self._premium
        kernels.forward(*(arguments := (table, self._batch.terms, weights, layers, moves, positions)))
        return arguments

    def forward(self) -> Floats:
        """The errors."""
        batch = self._batch
        self._kept = list(in_order(self._forward, range(len(batch.tables))))
        self._last = last = np.array([arguments[-1][-1] for arguments in self._kept])
        return self._in_the_scenarios_order(batch.paid_later + (batch.closing * abs(last[:, :-1])).sum(1) - last[:, -1])

    def backward(self, on_errors: Floats) -> tuple[list[Floats], Floats]:
        """The gradient on each layer's weights and bias, and on each path's premium."""
        from agents.learning.dtsoc import kernels

        batch, weights = self._batch, self._weights
        on_errors = on_errors[batch.paths][:, None]
        on_errors.reshape(-1)[batch.n_paths :] = 0
        on_positions = np.concatenate([on_errors * batch.closing * np.sign(self._last[:, :-1]), -on_errors], axis=1)
        n_gaps = len(batch.terms.stocks) + batch.terms.sees_wealth  # of the inputs, only these depend on the weights
        transposed = tuple(each[:, :-1].T[0 if depth else -n_gaps :].copy() for depth, each in enumerate(weights))

        def of_block(block: int) -> tuple[Floats, ...]:
            on_layers = tuple(np.empty((len(each), BLOCK), np.float32) for each in (*transposed, weights[-1]))
            products, gradients = (tuple(np.zeros(each.shape, np.float32) for each in weights) for _ in range(2))
            kernels.backward(*self._kept[block], on_positions[block], (transposed, on_layers, products, gradients))
            return gradients

        by_layer = zip(*in_order(of_block, range(len(batch.tables))), strict=True)
        return [np.sum(each, axis=0) for each in by_layer], self._in_the_scenarios_order(on_positions[:, -1])
