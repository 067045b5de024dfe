"""How the band policy trades. It is written once, for arrays and tensors alike."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from agents.policies.band.features import FeatureMap, Features, Slot
from hedging_env.basics.arrays import Array, clip, exp, namespace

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
    """The policy, less its weights. Outputs are two for each instrument, the stocks' first, then one for each fee.

    With a `guard`, the range of each of the network's inputs in training, it corrects nothing outside any of them.
    """

    def __init__(
        self, feature_map: FeatureMap, hidden: Sequence[int], guard: Sequence[tuple[float, float]] = ()
    ) -> None:
        self.feature_map, self.guard = feature_map, guard
        self.problem, self.slots = feature_map.problem, feature_map.slots
        with_fees = [place for place, slot in enumerate(self.slots) if slot.frictions.fee]
        self.fee_outputs = {place: 2 * len(self.slots) + order for order, place in enumerate(with_fees)}
        self.n_inputs = feature_map.n_inputs + len(self.slots) + self.problem.sees_wealth
        self.widths = [self.n_inputs, *hidden, 2 * len(self.slots) + len(with_fees)]
        self.needless_outputs = [2 * place + 1 for place, slot in enumerate(self.slots) if feature_map.is_free(slot)]
        """The half-widths of the instruments that are free to trade."""
        self.clips_gaps = bool(feature_map.scales.sizes)
        """An option about to expire can have a hundred times the usual gamma."""
        blind = 1.0 if feature_map.has_greeks else GAP_SCALE  # with no delta to start from, gaps are the whole hedge
        sizes = [(slot.is_stock, slot.size) for slot in self.slots]
        self.output_scales = [
            blind * (STOCK_SCALE if is_stock else DERIVATIVE_SCALE) * size for is_stock, size in sizes
        ]
        self.gap_scales = [(GAP_SCALE / blind if is_stock else 1.0) / size for is_stock, size in sizes]

    def _centre(self, slot: Slot, features: Features, holdings: Array, carried: Array) -> Array:
        """The prior hedge. A stock's is the delta that the `holdings` of its derivatives leave."""
        prior = features.bands[slot.instrument]
        if slot.hedges is None:
            return prior.centre if carried is None else prior.centre - (prior.ratios * carried).sum(0)
        centre = prior.centre
        for k in slot.hedges:
            centre = centre - holdings[k] * features.bands[k].delta
        return centre if carried is None else centre - carried[0]

    def gaps(self, features: Features, held: Array, wealth: Array, carried: Array) -> list[Array]:
        """The inputs that trading changes: each holding less its prior hedge, then wealth less the value."""
        rows = [
            (held[slot.instrument] - self._centre(slot, features, held, carried)) * scale
            for slot, scale in zip(self.slots, self.gap_scales, strict=True)
        ]
        if self.clips_gaps:
            rows = [clip(row, -GAP_CLIP, GAP_CLIP) for row in rows]
        if self.problem.sees_wealth:
            rows.append(clip(SURPLUS_SCALE * ((wealth - features.value) / features.unit), -GAP_CLIP, GAP_CLIP))
        return rows

    def _move(self, place: int, features: Features, outputs: Array, held: Array, centre: Array, noise: Array) -> Move:
        """Stay put inside the band, and else trade to its nearer edge.

        Unlike a rule's `NoTradeBand` it may have a negative half-width, which overshoots the centre. The quadratic
        optimum does that when it is ahead.
        """
        slot, scale, xp = self.slots[place], self.output_scales[place], namespace(held)
        prior = features.bands[slot.instrument]
        offset = held - (centre + scale * outputs[2 * place])
        half_width = prior.width + scale * outputs[2 * place + 1]
        side, further, margin = xp.sign(offset), None, None
        if prior.fee_width is None:
            outside = abs(offset) > half_width
        else:
            further = prior.fee_width * exp(clip(outputs[self.fee_outputs[place]], -PATIENCE_CLIP, PATIENCE_CLIP))
            margin = half_width + further - abs(offset)
            outside = margin < 0 if noise is None else margin + prior.fee_width * noise[place, 0] < 0
        limit = slot.frictions.limit
        target = unrounded = clip(held + outside * (side * half_width - offset), -limit, limit)
        if features.alive is not None:
            target = unrounded = target * features.alive
        if slot.frictions.lot:
            nudge = 0.0 if noise is None else slot.frictions.lot * noise[place, 1] * outside
            target = slot.frictions.in_lots(held, target + nudge)
        return Move(target, side, outside, further, margin, unrounded, offset, half_width)

    def moves(
        self, outputs: Array, features: Features, held: Array, wealth: Array, carried: Array = None, noise: Array = None
    ) -> dict[int, Move]:
        """Each instrument's move, by its index. Stocks go last, to hedge the delta that the others leave.

        `noise` (n_instruments, 2, n_paths) shifts each fee's trigger, in units of its starting width, and each trade
        before it is rounded, in lots.
        """
        if features.trust is not None:
            outputs = outputs * features.trust
        moves: dict[int, Move] = {}
        targets: dict[int, Array] = {}
        for place, slot in reversed(list(enumerate(self.slots))):
            centre = self._centre(slot, features, targets, carried)
            if (inertia := features.bands[slot.instrument].inertia) is not None:
                centre = centre + (inertia * held[list(self.problem.derivatives)]).sum(0)
            if (pull := features.bands[slot.instrument].pull) is not None:
                centre = centre + pull * (features.value - wealth)
            moves[slot.instrument] = self._move(place, features, outputs, held[slot.instrument], centre, noise)
            targets[slot.instrument] = moves[slot.instrument].target
        return moves

    def inputs(self, features: Features, held: Array, wealth: Array, carried: Array = None) -> Array:
        """All that the network is given, (n_inputs, n_paths)."""
        xp = namespace(held)
        return xp.concatenate([features.inputs, xp.stack(self.gaps(features, held, wealth, carried))])

    def in_distribution(self, inputs: Array) -> Array:
        """For each path, whether every input is within its range in training."""
        inside: Array = True
        for row, (low, high) in enumerate(self.guard):
            inside = (inputs[row] >= low) & (inputs[row] <= high) & inside
        return inside

    def decide(self, body: Callable[[Array], Array], *position: Array) -> dict[int, Move]:
        """The `moves` by a network, behind its guard. The `position` is as `inputs` takes it."""
        outputs = body(inputs := self.inputs(*position))
        return self.moves(outputs * self.in_distribution(inputs) if self.guard else outputs, *position)

    def act(self, body: Callable[[Array], Array], features: Features, held: Array, *rest: Array) -> Array:
        """The new holdings, (n_instruments, n_paths)."""
        moves = self.decide(body, features, held, *rest)
        return namespace(held).stack([moves[index].target for index in range(len(moves))])
