"""The band policy's gradient, written out by hand.

Autograd spends most of a small network's time on bookkeeping. The forward pass here is the one policy on the one
ledger, in NumPy, and a test holds the backward pass equal to autograd's. `on_x` is d loss / d x.
"""

import numpy as np
import torch

from agents.hedger import unroll
from agents.learning.weighting import Mispricing
from agents.policies.band.band import GAP_CLIP, PATIENCE_CLIP, SURPLUS_SCALE, Band, Move
from agents.policies.band.features import Features, Slot
from agents.policies.mlp import MLP
from agents.policies.nests import by_step
from hedging_env.basics.arrays import Floats, Numbers
from hedging_env.parts.ledger import Frictions, Ledger

SMOOTHING = 0.25
"""The standard deviation of the noise on a fee's trigger, in units of its starting width, and on a trade, in lots."""

FINE_LOT = 0.05
"""Of the hedge's size. For finer lots it is better to let the gradient pass straight through the rounding."""

FINE_FEE = 1e-3
"""Of what the hedge gains or loses in a usual step. Learning the trigger of a smaller fee gains less than the noise of
the smoothing loses."""


def _is_coarse(slot: Slot) -> bool:
    return slot.frictions.lot > FINE_LOT * slot.size


def needs_smoothing(band: Band, step_gain: float) -> bool:
    """Whether a fee or a lot is large enough to be worth running each path twice; see `Tape`."""
    return any(_is_coarse(slot) or slot.frictions.fee > FINE_FEE * step_gain for slot in band.slots)


def _marginal_cost(frictions: Frictions, trade: Floats, direction: Floats, price: Floats, discount: Numbers) -> Floats:
    """The derivative of `Frictions.charge` in the trade. A user's own function gets autograd's."""
    marginal = price * frictions.cost * direction
    if frictions.impact:
        marginal += 2 * frictions.impact * price * trade
    if frictions.custom_cost is not None:
        with torch.enable_grad():
            traded = torch.tensor(trade, requires_grad=True)
            charge = frictions.custom_cost(traded, torch.tensor(price / discount))
            if getattr(charge, "requires_grad", False):
                marginal += discount * torch.autograd.grad(charge.sum(), traded)[0].nan_to_num().numpy()
    return marginal


class Tape:
    """One rollout: what the forward pass computes, kept for the backward pass.

    Each weight of the `body` has its bias as a last column. Whether a trade is worth its fee, and how many lots it is,
    are choices with no gradient. They get one by antithetic smoothing: the batch's two halves are the same paths, and
    `noise` (n_steps, n_instruments, 2, n_paths) nudges their choices in opposite directions. Their errors' difference
    is the gradient.
    """

    def __init__(
        self,
        band: Band,
        body: MLP,
        features: Features,
        ledger: Ledger,
        growth: Numbers,
        noise: Floats | None,
        mispricing: Mispricing | None = None,
    ) -> None:
        self.band, self.body, self.features, self.ledger = band, body, features, ledger
        self.growth, self.noise, self.mispricing = growth, noise, mispricing
        self.steps = list(by_step(features))
        self.moves: list[dict[int, Move]] = []
        self.held: list[Floats] = []

    def allocate(self, workspace: list[Floats], keep: bool) -> None:
        """Each layer's input for every step, or just for one."""
        n_steps, n_paths = self.features.value.shape
        shape = n_steps if keep else 1, n_paths
        if not workspace or workspace[0][:, 0].shape != shape:
            workspace[:] = self.body.buffers(shape, self.features.value.dtype)
        self.layers = list(workspace)

    def _rule(self, step: int, held: Floats, wealth: Floats, carried: Floats | None) -> list[Floats]:
        features, layers = self.steps[step], [layer[step % len(layer)] for layer in self.layers]
        layers[0][: len(features.inputs)] = features.inputs
        for row, gap in enumerate(self.band.gaps(features, held, wealth, carried), len(features.inputs)):
            layers[0][row] = gap
        noise = None if self.noise is None else SMOOTHING * self.noise[step]
        moves = self.band.moves(self.body.forward(layers), features, held, wealth, carried, noise)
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
        series, n_steps = self.ledger.series[index], self.ledger.n_steps
        filled = np.array([each[index] for each in self.filled])
        outside = np.array([moves[index].outside for moves in self.moves])
        trade = filled - np.array([held[index] for held in self.held])
        direction, alive = np.sign(trade), (np.arange(n_steps) < series.life)[:, None]
        is_free = alive if self.features.alive is None else alive & (self.features.alive > 0)
        if series.frictions.lot:  # a trade that rounds to nothing counts at its average
            direction = np.where(is_free, -np.array([moves[index].side for moves in self.moves]) * outside, direction)
        discounts = np.array(self.ledger.discounts[:-1], trade.dtype)[:, None]
        marginal = _marginal_cost(series.frictions, trade, direction, series.prices[:-1], discounts)
        if series.quoting is not None:
            marginal += series.quoting.half_spread[:-1] * direction
        unrounded = np.array([moves[index].unrounded for moves in self.moves]) if series.frictions.lot else filled
        steered = outside & (np.abs(unrounded) < series.frictions.limit) & is_free
        return marginal * alive, steered.astype(trade.dtype), (~outside & is_free).astype(trade.dtype)

    def _after_the_horizon(self, index: int, on_wealth: Floats) -> Floats:
        """The gradient on what is held at the horizon: on the holding, or on a fresh instrument's inventory."""
        series, ledger = self.ledger.series[index], self.ledger
        held, prices = self.filled[-1][index], series.prices[-1]
        if series.ladder is not None:
            prices = series.ladder.closing
            held = np.array([each[index] for each in self.filled])[ledger.n_steps - len(prices) :]
        if not ledger.closing_cost or series.life <= ledger.n_steps:
            return np.zeros_like(held)
        marginal = _marginal_cost(series.frictions, -held, np.sign(-held), prices, ledger.discounts[-1])
        if series.quoting is not None:
            marginal -= series.quoting.half_spread[-1] * np.sign(held)
        return on_wealth * marginal

    def _through_ledger(self, step: int, index: int, on_kept: Floats, on_gains: Floats) -> tuple[Floats, Floats | None]:
        """From the gradient on what is kept after a step, to those on its target and on the earlier inventory."""
        series = self.ledger.series[index]
        if series.quoting is not None:
            on_kept = on_kept * series.quoting.alive[step + 1]
        if series.ladder is None:
            gain = on_gains * series.gains[step]
            return gain + on_kept if step + 1 < series.life else gain, None
        on_inventory = on_gains * series.ladder.gains[step]
        on_inventory[len(on_inventory) - len(on_kept) :] += on_kept
        return on_inventory[-1], on_inventory[:-1]

    def _on_trigger(self, step: int, place: int, by_smoothing: Floats) -> Floats:
        """The gradient on a fee's margin. Far from the trigger the noise changes nothing, and is left out."""
        assert self.noise is not None
        slot = self.band.slots[place]
        scale = SMOOTHING * self.steps[step].bands[slot.instrument].fee_width
        near = abs(self.moves[step][slot.instrument].margin) < 3 * scale
        return by_smoothing * near * self.noise[step, place, 0] / scale

    def _on_unrounded(self, step: int, place: int, by_smoothing: Floats) -> Floats:
        """The gradient on a trade before it is rounded to lots."""
        assert self.noise is not None
        return by_smoothing * self.noise[step, place, 1] / (SMOOTHING * self.band.slots[place].frictions.lot)

    def _through_network(self, step: int, on_outputs: Floats) -> Floats:
        """Add to the weights' gradients, and return the gradient on the gaps."""
        on_layer = on_outputs
        for depth in reversed(range(len(self.body.weights))):
            x = self.layers[depth][step]
            self._gradients[depth] += on_layer @ x.T
            on_layer = self._transposed[depth] @ on_layer
            if depth:
                on_layer *= x[:-1] > 0
        return on_layer

    def backward(self, on_errors: Floats) -> tuple[list[Floats], Floats]:
        """The gradient on each layer's weights and bias, and on each path's premium."""
        band, every = self.band, self.ledger.series
        self._transposed = [np.ascontiguousarray(weight[:, :-1].T) for weight in self.body.weights]
        # Of the inputs, only the gaps depend on the weights.
        self._transposed[0] = self._transposed[0][band.feature_map.n_inputs :]
        self._gradients = [np.zeros_like(weight) for weight in self.body.weights]
        marginals = [self._marginals(index) for index in range(len(every))]
        ladders = {index: series.ladder for index, series in enumerate(every) if series.ladder is not None}
        stock_of = {k: place for place, slot in enumerate(band.slots) for k in slot.hedges or ()}
        unclipped = np.abs(self.layers[0][:, -2]) < GAP_CLIP
        per_wealth = unclipped * (SURPLUS_SCALE * self.growth / self.features.unit)
        by_smoothing = on_errors * (self.errors - np.roll(self.errors, len(self.errors) // 2)) / 2
        on_wealth, mispricing = -on_errors, self.mispricing
        on_bets = None if mispricing is None else mispricing.dual @ (mispricing.basis.T @ on_errors)
        on_kept = [self._after_the_horizon(index, on_wealth) for index in range(len(every))]
        on_outputs = np.zeros((len(self.body.weights[-1]), len(on_errors)), on_errors.dtype)
        for step in reversed(range(self.ledger.n_steps)):
            now, on_held, on_inventories = self.steps[step], {}, {}
            on_gains = on_wealth if on_bets is None else on_wealth + on_bets
            on_centres: list[Floats] = []
            for place, slot in enumerate(band.slots):  # the stocks first, since they were decided last
                index, move = slot.instrument, self.moves[step][slot.instrument]
                marginal, steered, kept = (each[step] for each in marginals[index])
                on_target, on_inventories[index] = self._through_ledger(step, index, on_kept[index], on_gains)
                on_trade = on_wealth * marginal
                on_target = on_target - on_trade
                if index in stock_of:
                    on_target -= on_centres[stock_of[index]] * now.bands[slot.instrument].delta
                if self.noise is not None and _is_coarse(slot):
                    on_target = self._on_unrounded(step, place, by_smoothing)
                on_centre = on_target * steered
                on_width, on_held[index] = on_centre * move.side, on_trade + on_target * kept
                if self.noise is not None and slot.frictions.fee:
                    on_margin = self._on_trigger(step, place, by_smoothing)
                    free = abs(np.log(move.further / now.bands[slot.instrument].fee_width)) < PATIENCE_CLIP - 1e-3
                    on_outputs[band.fee_outputs[place]] = on_margin * move.further * free
                    on_width, on_centre = on_width + on_margin, on_centre + on_margin * move.side
                    on_held[index] -= on_margin * move.side
                np.multiply(on_centre, band.output_scales[place], out=on_outputs[2 * place])
                np.multiply(on_width, band.output_scales[place], out=on_outputs[2 * place + 1])
                on_centres.append(on_centre)
            if self.features.trust is not None:
                on_outputs *= now.trust
            on_gaps = self._through_network(step, on_outputs)
            for slot, on_centre in zip(band.slots, on_centres, strict=True):
                if (pull := now.bands[slot.instrument].pull) is not None:
                    on_wealth = on_wealth - on_centre * pull * self.growth
            if band.clips_gaps:
                on_gaps *= np.abs(self.layers[0][step, band.feature_map.n_inputs : -1]) < GAP_CLIP
            self._through_gaps(now, on_gaps, on_held, on_centres)
            if band.problem.sees_wealth:
                on_wealth = on_wealth + on_gaps[-1] * per_wealth[step]
            on_kept = [on_held[index] for index in range(len(every))]
            if ladders:
                on_carried = self._on_carried(now, on_centres)
                for index, ladder in ladders.items():
                    on_kept[index] = on_inventories[index] + np.einsum("gcp,gp->cp", ladder.greeks[step], on_carried)
        return self._gradients, on_wealth

    def _through_gaps(
        self, now: Features, on_gaps: Floats, on_held: dict[int, Floats], on_centres: list[Floats]
    ) -> None:
        """Each gap is a holding less a centre. A stock's centre, and any with inertia, depend on other holdings."""
        band = self.band
        for place, slot in enumerate(band.slots):
            if now.bands[slot.instrument].inertia is not None:
                for other, weight in zip(band.feature_map.derivatives, now.bands[slot.instrument].inertia, strict=True):
                    on_held[other.instrument] += on_centres[place] * weight
            on_gap = on_gaps[place] * band.gap_scales[place]
            on_held[slot.instrument] += on_gap
            if band.problem.has_fresh:
                on_centres[place] = on_centres[place] - on_gap
            for k in slot.hedges or ():
                on_held[k] += on_gap * now.bands[k].delta

    def _on_carried(self, now: Features, on_centres: list[Floats]) -> Floats:
        on_carried = np.zeros((3, len(now.value)), now.value.dtype)
        for slot, on_centre in zip(self.band.slots, on_centres, strict=True):
            if now.bands[slot.instrument].ratios is None:
                on_carried[0] -= on_centre
            else:
                on_carried -= now.bands[slot.instrument].ratios * on_centre
        return on_carried
