"""The band policy's gradient, written out by hand.

Autograd spends most of a small network's time on bookkeeping. The forward pass here is the one policy on the one
ledger, in NumPy, and a test holds the backward pass equal to autograd's. `on_x` is d loss / d x.
"""

from typing import Any

import numpy as np
import torch

from agents.hedger import unroll
from agents.learning.weighting import Mispricing
from agents.policies.band import GAP_CLIP, PATIENCE_CLIP, SURPLUS_SCALE, Band, Move
from agents.policies.guide import Slot
from hedging_env.basics.arrays import Array, Floats
from hedging_env.parts.ledger import Frictions, Ledger

DITHER = 0.25
"""The standard deviation of the noise on a fee's trigger, in units of its starting width, and on a trade, in lots."""

FINE_LOT = 0.05
"""Of the hedge's size. For finer lots it is better to let the gradient pass straight through the rounding."""

FINE_FEE = 1e-3
"""Of what the hedge gains or loses in a usual step. Learning the trigger of a smaller fee gains less than the noise of
the dither loses."""


def _is_coarse(slot: Slot) -> bool:
    return slot.frictions.lot > FINE_LOT * slot.size


def needs_dither(band: Band, step_gain: float) -> bool:
    """Whether a fee or a lot is large enough to be worth running each path twice; see `Tape`."""
    return any(_is_coarse(slot) or slot.frictions.fee > FINE_FEE * step_gain for slot in band.slots)


def _marginal_cost(frictions: Frictions, trade: Floats, direction: Floats, price: Floats, discount: Array) -> Floats:
    """The derivative of `Frictions.charge` in the trade. A user's own function gets autograd's."""
    marginal = price * frictions.cost * direction
    if frictions.impact:
        marginal += 2 * frictions.impact * price * trade
    if frictions.own_cost is not None:
        with torch.enable_grad():
            traded = torch.tensor(trade, requires_grad=True)
            charge = frictions.own_cost(traded, torch.tensor(price / discount))
            if getattr(charge, "requires_grad", False):
                marginal += discount * torch.autograd.grad(charge.sum(), traded)[0].nan_to_num().numpy()
    return marginal


class Tape:
    """One rollout: what the forward pass computes, kept for the backward pass.

    Each of `weights` has its bias as a last column. Whether a trade is worth its fee, and how many lots it is, are
    choices with no gradient. So the batch's two halves are then the same paths, and `dither` (n_steps,
    n_instruments, 2, n_paths) nudges their choices in opposite directions. Their errors' difference is the gradient.
    """

    def __init__(
        self,
        band: Band,
        weights: list[Floats],
        views: Floats,
        ledger: Ledger,
        growth: float,
        dither: Floats | None,
        mispricing: Mispricing | None = None,
    ) -> None:
        self.band, self.weights, self.views, self.ledger = band, weights, views, ledger
        self.growth, self.dither, self.mispricing = growth, dither, mispricing
        self.moves: list[dict[int, Move]] = []
        self.held: list[Floats] = []

    def allocate(self, workspace: list[Floats], keep: bool) -> None:
        """Each layer's input for every step, or just for one. A last row of ones takes the bias."""
        n_steps, _, n_paths = self.views.shape
        shapes = [(n_steps if keep else 1, weight.shape[1], n_paths) for weight in self.weights]
        if shapes != [layer.shape for layer in workspace]:
            workspace[:] = [np.ones(shape, self.views.dtype) for shape in shapes]
        self.layers = list(workspace)
        self._zeros = [np.zeros_like(layer[0, :-1]) for layer in self.layers[1:]]  # faster than a scalar 0

    def _body(self, inputs: Floats, gaps: list[Floats]) -> Floats:
        slot = len(self.moves) % len(self.layers[0])
        x = self.layers[0][slot]
        x[: len(inputs)] = inputs
        for row, gap in enumerate(gaps, len(inputs)):
            x[row] = gap
        for weight, layer, zero in zip(self.weights, self.layers[1:], self._zeros, strict=False):
            hidden = np.matmul(weight, x, out=layer[slot, :-1])
            np.maximum(hidden, zero, out=hidden)
            x = layer[slot]
        return self.weights[-1] @ x

    def _rule(self, step: int, held: Floats, wealth: Floats, carried: Array) -> list[Floats]:
        dither = None if self.dither is None else DITHER * self.dither[step]
        moves = self.band.moves(self._body, self.views[step], held, wealth, carried, dither)
        self.moves.append(moves)
        self.held.append(held)
        return [moves[index].target for index in range(len(moves))]

    def forward(self) -> Floats:
        """The errors."""
        self.filled, self.errors = unroll(self._rule, self.ledger, self.growth)
        if self.mispricing is not None:
            self.errors = self.mispricing.without(self.errors, self.ledger.before_costs(self.filled))
        return self.errors

    def _marginals(self, index: int) -> tuple[Floats, Floats, Floats]:
        """For one instrument, by step: the marginal cost, where the band steers the holding, and where it is kept."""
        line, n_steps = self.ledger.lines[index], self.ledger.n_steps
        filled = np.array([each[index] for each in self.filled])
        outside = np.array([moves[index].outside for moves in self.moves])
        trade = filled - np.array([held[index] for held in self.held])
        direction, alive = np.sign(trade), (np.arange(n_steps) < line.life)[:, None]
        is_free = alive if self.band.guide.alive is None else alive & (self.views[:, self.band.guide.alive] > 0)
        if line.frictions.lot:  # a trade that rounds to nothing counts at its average
            direction = np.where(is_free, -np.array([moves[index].side for moves in self.moves]) * outside, direction)
        discounts = np.array(self.ledger.discounts[:-1], trade.dtype)[:, None]
        marginal = _marginal_cost(line.frictions, trade, direction, line.prices[:-1], discounts)
        if line.quoting is not None:
            marginal += line.quoting.half_spread[:-1] * direction
        unrounded = np.array([moves[index].unrounded for moves in self.moves]) if line.frictions.lot else filled
        steered = outside & (np.abs(unrounded) < line.frictions.limit) & is_free
        return marginal * alive, steered.astype(trade.dtype), (~outside & is_free).astype(trade.dtype)

    def _after_the_horizon(self, index: int, on_wealth: Floats) -> Floats:
        """The gradient on what is held at the horizon: on the holding, or on a fresh instrument's inventory."""
        line, ledger = self.ledger.lines[index], self.ledger
        held, prices = self.filled[-1][index], line.prices[-1]
        if line.ladder is not None:
            prices = line.ladder.closing
            held = np.array([each[index] for each in self.filled])[ledger.n_steps - len(prices) :]
        if not ledger.closing_cost or line.life <= ledger.n_steps:
            return np.zeros_like(held)
        marginal = _marginal_cost(line.frictions, -held, np.sign(-held), prices, ledger.discounts[-1])
        if line.quoting is not None:
            marginal -= line.quoting.half_spread[-1] * np.sign(held)
        return on_wealth * marginal

    def _through_ledger(self, step: int, index: int, on_kept: Floats, on_gains: Floats) -> tuple[Floats, Any]:
        """From the gradient on what is kept after a step, to those on its target and on the earlier inventory."""
        line = self.ledger.lines[index]
        if line.quoting is not None:
            on_kept = on_kept * line.quoting.alive[step + 1]
        if line.ladder is None:
            gain = on_gains * line.gains[step]
            return gain + on_kept if step + 1 < line.life else gain, None
        on_inventory = on_gains * line.ladder.gains[step]
        on_inventory[len(on_inventory) - len(on_kept) :] += on_kept
        return on_inventory[-1], on_inventory[:-1]

    def _on_trigger(self, step: int, place: int, by_dither: Floats) -> Floats:
        """The gradient on a fee's margin. Dither far from the trigger changes nothing, and would add only noise."""
        assert self.dither is not None
        slot = self.band.slots[place]
        scale = DITHER * self.views[step, slot.fee_width]
        near = abs(self.moves[step][slot.instrument].margin) < 3 * scale
        return by_dither * near * self.dither[step, place, 0] / scale

    def _on_unrounded(self, step: int, place: int, by_dither: Floats) -> Floats:
        """The gradient on a trade before it is rounded to lots."""
        assert self.dither is not None
        return by_dither * self.dither[step, place, 1] / (DITHER * self.band.slots[place].frictions.lot)

    def _through_network(self, step: int, on_outputs: Floats) -> Floats:
        """Add to the weights' gradients, and return the gradient on the gaps."""
        on_layer = on_outputs
        for depth in reversed(range(len(self.weights))):
            x = self.layers[depth][step]
            self._gradients[depth] += on_layer @ x.T
            on_layer = self._transposed[depth] @ on_layer
            if depth:
                on_layer *= x[:-1] > 0
        return on_layer

    def backward(self, on_errors: Floats) -> tuple[list[Floats], Floats]:
        """The gradient on each layer's weights and bias, and on each path's premium."""
        band, guide, lines = self.band, self.band.guide, self.ledger.lines
        self._transposed = [np.ascontiguousarray(weight[:, :-1].T) for weight in self.weights]
        self._transposed[0] = self._transposed[0][guide.n_inputs :]  # the other inputs do not depend on the weights
        self._gradients = [np.zeros_like(weight) for weight in self.weights]
        marginals = [self._marginals(index) for index in range(len(lines))]
        ladders = {index: line.ladder for index, line in enumerate(lines) if line.ladder is not None}
        unclipped = np.abs(self.layers[0][:, -2]) < GAP_CLIP
        per_wealth = unclipped * (SURPLUS_SCALE * self.growth / self.views[:, guide.unit])
        by_dither = on_errors * (self.errors - np.roll(self.errors, len(self.errors) // 2)) / 2
        on_wealth, mispricing = -on_errors, self.mispricing
        on_bets = None if mispricing is None else mispricing.dual @ (mispricing.basis.T @ on_errors)
        on_kept = [self._after_the_horizon(index, on_wealth) for index in range(len(lines))]
        on_outputs = np.zeros((len(self.weights[-1]), len(on_errors)), on_errors.dtype)
        for step in reversed(range(self.ledger.n_steps)):
            view, on_held, on_inventories = self.views[step], {}, {}
            on_gains = on_wealth if on_bets is None else on_wealth + on_bets
            on_centres: list[Floats] = []
            for place, slot in enumerate(band.slots):  # the stock first, since it was decided last
                index, move = slot.instrument, self.moves[step][slot.instrument]
                marginal, steered, kept = (each[step] for each in marginals[index])
                on_target, on_inventories[index] = self._through_ledger(step, index, on_kept[index], on_gains)
                on_trade = on_wealth * marginal
                on_target = on_target - on_trade
                if place and guide.stock is not None:
                    on_target -= on_centres[0] * view[slot.delta]
                if self.dither is not None and _is_coarse(slot):
                    on_target = self._on_unrounded(step, place, by_dither)
                on_centre = on_target * steered
                on_width, on_held[index] = on_centre * move.side, on_trade + on_target * kept
                if self.dither is not None and slot.fee_width is not None:
                    on_margin = self._on_trigger(step, place, by_dither)
                    free = abs(np.log(move.further / view[slot.fee_width])) < PATIENCE_CLIP - 1e-3
                    on_outputs[band.fee_outputs[place]] = on_margin * move.further * free
                    on_width, on_centre = on_width + on_margin, on_centre + on_margin * move.side
                    on_held[index] -= on_margin * move.side
                np.multiply(on_centre, band.output_scales[place], out=on_outputs[2 * place])
                np.multiply(on_width, band.output_scales[place], out=on_outputs[2 * place + 1])
                on_centres.append(on_centre)
            if guide.trust is not None:
                on_outputs *= view[guide.trust]
            on_gaps = self._through_network(step, on_outputs)
            if guide.pull is not None:
                on_wealth = on_wealth - on_centres[0] * view[guide.pull] * self.growth
            if band.architecture.sizes:
                on_gaps *= np.abs(self.layers[0][step, guide.n_inputs : -1]) < GAP_CLIP
            self._through_gaps(view, on_gaps, on_held, on_centres)
            if band.problem.sees_wealth:
                on_wealth = on_wealth + on_gaps[-1] * per_wealth[step]
            on_kept = [on_held[index] for index in range(len(lines))]
            if ladders:
                on_carried = self._on_carried(view, on_centres)
                for index, ladder in ladders.items():
                    on_kept[index] = on_inventories[index] + np.einsum("gcp,gp->cp", ladder.greeks[step], on_carried)
        return self._gradients, on_wealth

    def _through_gaps(
        self, view: Floats, on_gaps: Floats, on_held: dict[int, Floats], on_centres: list[Floats]
    ) -> None:
        """Each gap is a holding less a centre. The stock's centre, and any with inertia, depend on other holdings."""
        band = self.band
        for place, slot in enumerate(band.slots):
            if slot.inertia is not None:
                for other, weight in zip(band.guide.derivatives, view[slot.inertia], strict=True):
                    on_held[other.instrument] += on_centres[place] * weight
            on_gap = on_gaps[place] * band.gap_scales[place]
            on_held[slot.instrument] += on_gap
            if band.problem.has_fresh:
                on_centres[place] = on_centres[place] - on_gap
            if slot is band.guide.stock:
                for other in band.guide.derivatives:
                    on_held[other.instrument] += on_gap * view[other.delta]

    def _on_carried(self, view: Floats, on_centres: list[Floats]) -> Floats:
        on_carried = np.zeros((3, view.shape[1]), view.dtype)
        for slot, on_centre in zip(self.band.slots, on_centres, strict=True):
            if slot.ratios is None:
                on_carried[0] -= on_centre
            else:
                on_carried -= view[slot.ratios] * on_centre
        return on_carried
