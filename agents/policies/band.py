"""The default policy: a network moves a no-trade band around each instrument's classical hedge.

It is written once, for arrays and tensors alike. Advice and evaluation run it in NumPy, without torch.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from agents.policies.architecture import Architecture
from agents.policies.guide import Guide, Slot
from agents.policies.listed_guide import ListedGuide
from agents.policies.perceptron import Layers, perceptron
from hedging_env.basics.arrays import Array, Floats, clip, exp, is_single, namespace
from hedging_env.basics.state import State
from hedging_env.parts.problem import Problem

GAP_SCALE = 5.0
"""Holding minus delta is about a fifth of the hedge's size."""

STOCK_SCALE, DERIVATIVE_SCALE = 0.1, 0.3
"""Sizes per unit of output. Larger learns sooner; smaller ends nearer the optimum."""

SURPLUS_SCALE, GAP_CLIP = 2.0, 6.0
"""The clip keeps a path far outside training, such as a crash, from extrapolating wildly."""

PATIENCE_CLIP = 3.0
"""Of the output that is the log of a factor on the fee's width."""


class Move(NamedTuple):
    """One instrument's decision. With a fee, `margin` is how far the gap is from setting off a trade."""

    target: Array
    side: Array
    outside: Array
    further: Array = None
    margin: Array = None
    unrounded: Array = None
    offset: Array = None
    """The holding less the band's centre."""
    half_width: Array = None


class Band:
    """The policy, less its weights. Outputs are two for each instrument, the stock's first, then one for each fee."""

    def __init__(self, problem: Problem, architecture: Architecture) -> None:
        self.problem, self.architecture = problem, architecture
        is_listed = architecture.start is not None and bool(architecture.start.units)
        self.guide = guide = (ListedGuide if is_listed else Guide)(problem, architecture)
        self.slots = [*([guide.stock] if guide.stock else []), *guide.derivatives]
        with_fees = [place for place, slot in enumerate(self.slots) if slot.fee_width is not None]
        self.fee_outputs = {place: 2 * len(self.slots) + order for order, place in enumerate(with_fees)}
        self.n_inputs = guide.n_inputs + len(self.slots) + problem.sees_wealth
        self.widths = [self.n_inputs, *architecture.hidden, 2 * len(self.slots) + len(with_fees)]
        blind = 1.0 if guide.has_greeks else GAP_SCALE  # with no delta to start from, gaps are the whole hedge
        linear = [slot is guide.stock for slot in self.slots]
        scales = (blind * (STOCK_SCALE if is_stock else DERIVATIVE_SCALE) for is_stock in linear)
        self.output_scales = [scale * slot.size for scale, slot in zip(scales, self.slots, strict=True)]
        self.gap_scales = [
            (GAP_SCALE / blind if is_stock else 1.0) / slot.size
            for is_stock, slot in zip(linear, self.slots, strict=True)
        ]

    @property
    def needless_outputs(self) -> list[int]:
        """The half-widths of the instruments that are free to trade. A listed contract may have a spread."""
        drawn_cost = self.guide.stock if self.problem.ranges.cost else None
        costly = [drawn_cost, *(self.guide.derivatives if isinstance(self.guide, ListedGuide) else ())]
        return [2 * at + 1 for at, slot in enumerate(self.slots) if slot.frictions.is_free and slot not in costly]

    @property
    def valuer_widths(self) -> list[int]:
        """Empty if the book has a formula."""
        valuer, hidden = self.guide.valuer, self.architecture.valuer
        return [] if valuer is None else valuer.widths(hidden or ())

    @property
    def gate_widths(self) -> list[int]:
        """Empty if it has no gate."""
        valuer, hidden = self.guide.valuer, self.architecture.gate
        return [] if valuer is None or hidden is None else valuer.widths(hidden, 1)

    def _centre(self, slot: Slot, view: Array, holdings: Array, carried: Array) -> Array:
        """The classical hedge. The stock's is the delta that the derivatives' `holdings` leave."""
        centre = view[slot.centre]
        if slot.delta is not None:
            return centre if carried is None else centre - (view[slot.ratios] * carried).sum(0)
        for other in self.guide.derivatives:
            centre = centre - holdings[other.instrument] * view[other.delta]
        return centre if carried is None else centre - carried[0]

    def gaps(self, view: Array, held: Array, wealth: Array, carried: Array) -> list[Array]:
        """The inputs that trading changes: each holding less its classical hedge, then wealth less the value."""
        rows = [
            (held[slot.instrument] - self._centre(slot, view, held, carried)) * scale
            for slot, scale in zip(self.slots, self.gap_scales, strict=True)
        ]
        if self.architecture.sizes:  # an option about to expire can have a hundred times the usual gamma
            rows = [clip(row, -GAP_CLIP, GAP_CLIP) for row in rows]
        if self.problem.sees_wealth:
            surplus = (wealth - view[self.guide.value]) / view[self.guide.unit]
            rows.append(clip(SURPLUS_SCALE * surplus, -GAP_CLIP, GAP_CLIP))
        return rows

    def _move(self, place: int, view: Array, outputs: Array, held: Array, centre: Array, dither: Array) -> Move:
        """Stay put inside the band, and else trade to its nearer edge.

        A negative half-width overshoots the centre. The quadratic optimum does that when it is ahead.
        """
        slot, scale, xp = self.slots[place], self.output_scales[place], namespace(held)
        offset = held - (centre + scale * outputs[2 * place])
        half_width = view[slot.width] + scale * outputs[2 * place + 1]
        side, further, margin = xp.sign(offset), None, None
        if slot.fee_width is None:
            outside = abs(offset) > half_width
        else:
            further = view[slot.fee_width] * exp(clip(outputs[self.fee_outputs[place]], -PATIENCE_CLIP, PATIENCE_CLIP))
            margin = half_width + further - abs(offset)
            outside = margin < 0 if dither is None else margin + view[slot.fee_width] * dither[place, 0] < 0
        limit = slot.frictions.limit
        target = unrounded = clip(held + outside * (side * half_width - offset), -limit, limit)
        if self.guide.alive is not None:
            target = unrounded = target * view[self.guide.alive]
        if slot.frictions.lot:
            nudge = 0.0 if dither is None else slot.frictions.lot * dither[place, 1] * outside
            target = slot.frictions.in_lots(held, target + nudge)
        return Move(target, side, outside, further, margin, unrounded, offset, half_width)

    def moves(
        self,
        body: Callable[[Array, list[Array]], Array],
        view: Array,
        held: Array,
        wealth: Array,
        carried: Array = None,
        dither: Array = None,
    ) -> dict[int, Move]:
        """Each instrument's move, by its index. The stock goes last, to hedge the delta that the others leave.

        `body(inputs, gaps)` is the network. `dither` (n_instruments, 2, n_paths) shifts each fee's trigger, in
        units of its starting width, and each trade before it is rounded, in lots.
        """
        outputs = body(view[: self.guide.n_inputs], self.gaps(view, held, wealth, carried))
        if self.guide.trust is not None:
            outputs = outputs * view[self.guide.trust]
        moves: dict[int, Move] = {}
        targets: dict[int, Array] = {}
        for place in reversed(range(len(self.slots))):
            slot = self.slots[place]
            centre = self._centre(slot, view, targets, carried)
            if slot.inertia is not None:
                centre = centre + (view[slot.inertia] * held[list(self.problem.derivatives)]).sum(0)
            if slot is self.guide.stock and self.guide.pull is not None:
                centre = centre + view[self.guide.pull] * (view[self.guide.value] - wealth)
            moves[slot.instrument] = self._move(place, view, outputs, held[slot.instrument], centre, dither)
            targets[slot.instrument] = moves[slot.instrument].target
        return moves

    def act(self, layers: Layers, view: Array, held: Array, wealth: Array, carried: Array = None) -> Array:
        """One step's view, holdings (n_instruments, n_paths), wealth and carried Greeks -> new holdings."""
        moves = self.moves(partial(self.outputs, layers), view, held, wealth, carried)
        return namespace(view).stack([moves[index].target for index in range(len(moves))])

    def inputs(self, view: Floats, held: Floats, wealth: Floats) -> Floats:
        """All that the network is given, (n_inputs, n_paths), where no option is fresh."""
        return _joined(view[: self.guide.n_inputs], self.gaps(view, held, wealth, None))

    def is_familiar(self, inputs: Array) -> Array:
        """For each path, whether every input is within its range in training."""
        inside: Array = True
        for row, (low, high) in enumerate(self.architecture.familiar):
            inside = (inputs[row] >= low) & (inputs[row] <= high) & inside
        return inside

    def outputs(self, layers: Layers, inputs: Array, gaps: list[Array]) -> Array:
        """The network behind its guard: in an unfamiliar state it corrects nothing."""
        joined = _joined(inputs, gaps)
        outputs = perceptron(layers, joined)
        return outputs * self.is_familiar(joined) if self.architecture.familiar else outputs


def _joined(inputs: Array, gaps: list[Array]) -> Array:
    xp = namespace(inputs)
    return xp.concatenate([inputs, xp.stack(gaps)])


def _layers(name: str, widths: list[int], weights: Mapping[str, Floats]) -> Layers:
    layers = [(weights[f"{name}.weights.{i}"], weights[f"{name}.biases.{i}"]) for i in range(len(widths) - 1)]
    for (weight, bias), n_inputs, n_outputs in zip(layers, widths, widths[1:], strict=False):
        if (weight.shape, bias.shape) != ((n_outputs, n_inputs), (n_outputs, 1)):
            raise KeyError(name)
    return [(weight.astype(float), bias.astype(float)) for weight, bias in layers]


class ArrayBand:
    """The policy on plain arrays, in their precision. Raises `KeyError` if they do not fit."""

    def __init__(self, problem: Problem, architecture: Architecture, weights: Mapping[str, Floats]) -> None:
        self.band = Band(problem, architecture)
        if len(architecture.familiar) not in (0, self.band.n_inputs):
            raise KeyError("familiar")
        self._body = _layers("body", self.band.widths, weights)
        self._single = [(weight.astype(np.float32), bias.astype(np.float32)) for weight, bias in self._body]
        self.valuer = _layers("valuer", self.band.valuer_widths, weights)
        self.gate = _layers("gate", self.band.gate_widths, weights)

    def view(self, state: State) -> Array:
        return self.band.guide.view(state, self.valuer, self.gate)

    def __call__(self, view: Floats, held: Floats, wealth: Floats, carried: Array = None) -> Floats:
        return self.band.act(self._single if is_single(view) else self._body, view, held, wealth, carried)

    def is_familiar(self, view: Floats, held: Floats) -> Array:
        """For each path, whether a model of a chain goes by its network, and not by its rule."""
        return self.band.is_familiar(self.band.inputs(view, held, 0 * held[0]))

    def edges(self, view: Floats, held: Floats, wealth: Floats) -> tuple[Floats, Floats]:
        """The ends of the stock's band at these holdings. Where its width is negative, both are the target."""
        stock = self.band.slots[0]
        move = self.band.moves(partial(self.band.outputs, self._body), view, held, wealth)[stock.instrument]
        centre, limit = held[stock.instrument] - move.offset, stock.frictions.limit
        low, high = (clip(centre + side * move.half_width, -limit, limit) for side in (-1, 1))
        return np.where(low > high, move.target, low), np.where(low > high, move.target, high)
