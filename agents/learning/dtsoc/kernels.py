"""The band policy, the ledger and their gradient as compiled loops, on one block of paths at a time.

They repeat `Band` and `Portfolio` for proportional costs alone, and a test holds them equal to autograd through those.
A block's `table` is (n_steps, n_rows, n_paths), with the rows that `fused` lays out. `on_x` is d loss / d x.
"""

from typing import Any

import numpy as np
from numpy import float32

from agents.policies.band.band import GAP_CLIP, SURPLUS_SCALE
from agents.policies.mlp_kernels import LINEAR, RELU, layer
from hedging_env.basics.compiling import compiled_exactly as compiled

VALUE, UNIT, ALIVE, TRUST, PAID, N_SHARED = range(6)
"""The first rows. Then come those of each instrument in turn, and last the network's inputs."""

CENTRE, WIDTH, DELTA, PULL, COST, GAIN, KEPT, N_OWN = range(8)
"""An instrument's rows. It pays COST for a unit traded, and KEPT is 0 once it expires."""

TARGET, SIDE, STEERED, STAYS, N_MOVES = range(5)
"""What a step finds for each instrument. The last two say whether its target follows the band's edge or the holding."""

_ONE, _CLIP, _SURPLUS = map(float32, (1, GAP_CLIP, SURPLUS_SCALE))


@compiled
def _own_rows(now: Any, slot: int) -> Any:
    return now[N_SHARED + N_OWN * slot : N_SHARED + N_OWN * (slot + 1)]


@compiled
def _less_the_derivatives(now: Any, terms: Any, slot: int, holdings: Any, out: Any) -> None:
    """An instrument's prior hedge. A stock's is the delta that the `holdings` of its derivatives leave."""
    centre = _own_rows(now, slot)[CENTRE]
    for path in range(len(out)):
        out[path] = centre[path]
    for other in range(len(terms.stocks)):
        if terms.stocks[other] == slot:
            delta, units = _own_rows(now, other)[DELTA], holdings[other]
            for path in range(len(out)):
                out[path] -= units[path] * delta[path]


@compiled
def _run_network(now: Any, terms: Any, position: Any, weights: Any, layers: Any, at: int) -> None:
    """The `position` has each holding and then the wealth. Each of the `layers` but the last ends in a row of ones."""
    n_slots, inputs = len(terms.stocks), layers[0][at]
    given, copy = now[N_SHARED + N_OWN * n_slots :].reshape(-1), inputs.reshape(-1)
    for cell in range(len(given)):
        copy[cell] = given[cell]
    gaps = inputs[len(given) // now.shape[1] :]
    for slot in range(n_slots):
        gap, held, scale, most = gaps[slot], position[slot], terms.gap_scales[slot], terms.gap_clip
        _less_the_derivatives(now, terms, slot, position, gap)
        for path in range(len(gap)):
            gap[path] = min(max((held[path] - gap[path]) * scale, -most), most)
    if terms.sees_wealth:
        gap, wealth, value, unit = gaps[n_slots], position[n_slots], now[VALUE], now[UNIT]
        for path in range(len(gap)):
            gap[path] = min(max(_SURPLUS * (wealth[path] * terms.growth - value[path]) / unit[path], -_CLIP), _CLIP)
    for depth in range(len(weights)):
        layer(weights[depth], layers[depth][at], layers[depth + 1][at], RELU if depth + 1 < len(weights) else LINEAR)


@compiled
def _decide(now: Any, terms: Any, position: Any, outputs: Any, moves: Any) -> None:
    """Stocks go last, to hedge the delta that the others leave."""
    wealth, value, trust, alive = position[-1], now[VALUE], now[TRUST], now[ALIVE]
    for slot in range(len(terms.stocks) - 1, -1, -1):
        own, held, scale, limit = _own_rows(now, slot), position[slot], terms.output_scales[slot], terms.limits[slot]
        target, sides = moves[TARGET, slot], moves[SIDE, slot]
        shift, widening = outputs[2 * slot], outputs[2 * slot + 1]
        steered, stays, pull, width = moves[STEERED, slot], moves[STAYS, slot], own[PULL], own[WIDTH]
        _less_the_derivatives(now, terms, slot, moves[TARGET], sides)
        for path in range(len(held)):
            centre = sides[path] + pull[path] * (value[path] - wealth[path] * terms.growth)
            sides[path] = held[path] - (centre + scale * trust[path] * shift[path])
        for path in range(len(held)):
            offset, half_width = sides[path], width[path] + scale * trust[path] * widening[path]
            side, outside = float32(offset > 0) - float32(offset < 0), float32(abs(offset) > half_width)
            sides[path], target[path] = side, held[path] + outside * (side * half_width - offset)
            steered[path] = outside
        for path in range(len(held)):
            stays[path] = (_ONE - steered[path]) * alive[path]
            steered[path] *= alive[path] * float32(abs(target[path]) < limit)
            target[path] = min(max(target[path], -limit), limit) * alive[path]


@compiled
def forward(table: Any, terms: Any, weights: Any, layers: Any, moves: Any, positions: Any) -> None:
    """From the first of the `positions`, fill in those after each step. `layers` and `moves` have one step, or all."""
    for step in range(len(table)):
        now, before, after, at = table[step], positions[step], positions[step + 1], step % len(moves)
        _run_network(now, terms, before, weights, layers, at)
        _decide(now, terms, before, layers[-1][at], moves[at])
        wealth, earlier, paid = after[-1], before[-1], now[PAID]
        for path in range(len(wealth)):
            wealth[path] = earlier[path] - paid[path]
        for slot in range(len(terms.stocks)):
            own, target, held, kept = _own_rows(now, slot), moves[at, TARGET, slot], before[slot], after[slot]
            gain, cost, is_kept = own[GAIN], own[COST], own[KEPT]
            for path in range(len(wealth)):
                wealth[path] += target[path] * gain[path] - cost[path] * abs(target[path] - held[path])
                kept[path] = target[path] * is_kept[path]


@compiled
def _onto_outputs(now: Any, terms: Any, position: Any, moves: Any, on_position: Any, on_outputs: Any) -> None:
    """Back through the ledger and the band. It leaves the gradient on each centre in the place of its STEERED."""
    on_wealth, trust = on_position[-1], now[TRUST]
    for slot in range(len(terms.stocks)):
        own, held, on_held, on_target = _own_rows(now, slot), position[slot], on_position[slot], on_outputs[2 * slot]
        target, side = moves[TARGET, slot], moves[SIDE, slot]
        on_centre, stays = moves[STEERED, slot], moves[STAYS, slot]
        gain, cost, is_kept, delta, on_width = own[GAIN], own[COST], own[KEPT], own[DELTA], on_outputs[2 * slot + 1]
        for path in range(len(held)):
            on_target[path] = on_wealth[path] * gain[path] + on_held[path] * is_kept[path]
        for path in range(len(held)):
            direction = float32(target[path] > held[path]) - float32(target[path] < held[path])
            on_held[path] = on_wealth[path] * cost[path] * direction
            on_target[path] -= on_held[path]
        if terms.stocks[slot] >= 0:
            on_stock = moves[STEERED, terms.stocks[slot]]
            for path in range(len(held)):
                on_target[path] -= on_stock[path] * delta[path]
        for path in range(len(held)):
            on_held[path] += on_target[path] * stays[path]
            on_centre[path] *= on_target[path]
        for path in range(len(held)):
            on_target[path] = on_centre[path] * terms.output_scales[slot] * trust[path]
            on_width[path] = on_target[path] * side[path]


@compiled
def _onto_position(now: Any, terms: Any, gaps: Any, on_gaps: Any, on_centres: Any, on_position: Any) -> None:
    """Back through the gaps, and through the pull of the wealth on the centres."""
    n_slots, on_wealth = len(terms.stocks), on_position[-1]
    for slot in range(n_slots):
        own, gap, on_gap, on_held = _own_rows(now, slot), gaps[slot], on_gaps[slot], on_position[slot]
        pull, delta, on_centre = own[PULL], own[DELTA], on_centres[slot]
        for path in range(len(gap)):
            on_gap[path] *= terms.gap_scales[slot] * float32(abs(gap[path]) < terms.gap_clip)
            on_held[path] += on_gap[path]
        for path in range(len(gap)):
            on_wealth[path] -= on_centre[path] * pull[path] * terms.growth
        if terms.stocks[slot] >= 0:
            on_stock = on_gaps[terms.stocks[slot]]
            for path in range(len(gap)):
                on_held[path] += on_stock[path] * delta[path]
    if terms.sees_wealth:
        gap, on_gap, unit = gaps[n_slots], on_gaps[n_slots], now[UNIT]
        for path in range(len(gap)):
            on_wealth[path] += on_gap[path] * float32(abs(gap[path]) < _CLIP) * _SURPLUS * terms.growth / unit[path]


@compiled
def backward(
    table: Any, terms: Any, weights: Any, layers: Any, moves: Any, positions: Any, on_position: Any, space: Any
) -> None:
    """From the gradient on the last position to that on the first, adding to the weights' gradients on the way."""
    transposed, on_layers, products, gradients = space
    for step in range(len(table) - 1, -1, -1):
        now = table[step]
        _onto_outputs(now, terms, positions[step], moves[step], on_position, on_layers[-1])
        for depth in range(len(weights) - 1, -1, -1):
            np.dot(on_layers[depth + 1], layers[depth][step].T, products[depth])
            total, product = gradients[depth].reshape(-1), products[depth].reshape(-1)
            for cell in range(len(total)):
                total[cell] += product[cell]
            layer(transposed[depth], on_layers[depth + 1], on_layers[depth], LINEAR)
            on_cells, cells = on_layers[depth].reshape(-1), layers[depth][step].reshape(-1)
            for cell in range(len(on_cells) if depth else 0):
                on_cells[cell] *= float32(cells[cell] > 0)  # a conditional store is far slower
        gaps = layers[0][step][-1 - len(on_layers[0]) :]
        _onto_position(now, terms, gaps, on_layers[0], moves[step, STEERED], on_position)
