"""The dynamic programme's inner loops.

`after[t, x, h, y]` is the least E[L^2] just after trading at step t, at log price x, holding h and
surplus y (wealth less the cost-free value). Axes are uniform, and coordinates here are in cells.
"""

from typing import Any

import numpy as np

from hedging_env.basics.compiling import compiled, inlined


@inlined
def _cubic(fraction: float) -> tuple[float, float, float, float]:
    """Lagrange weights of nodes -1, 0, 1 and 2."""
    a, b, c, d = fraction + 1, fraction, fraction - 1, fraction - 2
    return -b * c * d / 6, a * c * d / 2, -a * b * d / 2, a * b * c / 6


@inlined
def _along_surplus(row: Any, at: float, square: float) -> float:
    """Cubic inside the grid. Outside, a parabola no more curved than y^2, which is `square` per cell."""
    last = len(row) - 1
    if 0 <= at <= last:
        node = min(max(int(at), 1), last - 2)
        a, b, c, d = _cubic(at - node)
        return a * row[node - 1] + b * row[node] + c * row[node + 1] + d * row[node + 2]
    edge, inward, beyond = (0, 1, -at) if at < 0 else (last, -1, at - last)
    slope = row[edge] - row[edge + inward]
    curve = min(max((slope - row[edge + inward] + row[edge + 2 * inward]) / 2, 0.0), square)
    return max(row[edge] + beyond * (slope + curve * (beyond + 1)), 0.0)


@compiled
def expectation(before: Any, values: Any, prices: Any, holdings: Any, quadrature: Any, cell: float, out: Any) -> None:
    """`out` = the mean over the next price of `before`, the next step's cost-to-go before trading."""
    n_prices, n_holdings, n_surpluses = before.shape
    weights, returns, total_returns = quadrature
    reach = len(weights) // 2
    out[:] = 0
    for x in range(n_prices):
        for k in range(len(weights)):
            to = min(max(x + k - reach, 0), n_prices - 1)
            # Off the grid the nearest price stands in, and the value goes on along its tangent.
            inner = to + 1 if to == 0 else to - 1
            tangent = (values[1, to] - values[1, inner]) / (prices[to] - prices[inner])
            move = prices[x] * returns[k]
            repriced = values[1, to] + tangent * (prices[x] + move - prices[to]) - values[0, x]
            for h in range(n_holdings):
                shift = (holdings[h] * prices[x] * total_returns[k] - repriced) / cell
                whole = int(np.floor(shift))
                a, b, c, d = _cubic(shift - whole)
                row, total, weight = before[to, h], out[x, h], weights[k]
                first = min(max(1 - whole, 0), n_surpluses)
                stop = max(min(n_surpluses - 2 - whole, n_surpluses), first)
                for y in range(first):
                    total[y] += weight * _along_surplus(row, y + shift, cell * cell)
                source, target = row[max(first + whole - 1, 0) :], total[first:stop]
                for i in range(stop - first):
                    target[i] += weight * (a * source[i] + b * source[i + 1] + c * source[i + 2] + d * source[i + 3])
                for y in range(stop, n_surpluses):
                    total[y] += weight * _along_surplus(row, y + shift, cell * cell)


@inlined
def _after_trade(table: Any, node: int, held: float, surplus: float, side: int, terms: Any) -> float:
    """Cost-to-go at holding `node`, with the cost continued smoothly across a trade of zero."""
    linear, quadratic, square = terms
    trade = node - held
    return _along_surplus(table[node], surplus - trade * (side * linear + quadratic * trade), square)


@inlined
def _best_on_side(table: Any, held: float, surplus: float, side: int, guess: float, terms: Any) -> tuple[float, float]:
    """The best purchase (side 1) or sale (-1): walk downhill from `guess`, then fit a parabola."""
    last = len(table) - 1
    low, high = (held, float(last)) if side > 0 else (0.0, held)
    first, final = min(max(int(low + 0.5), 1), last - 1), min(max(int(high + 0.5), 1), last - 1)
    node = min(max(int(guess + 0.5), first), final)
    left = _after_trade(table, node - 1, held, surplus, side, terms)
    middle = _after_trade(table, node, held, surplus, side, terms)
    right = _after_trade(table, node + 1, held, surplus, side, terms)
    while left < middle and node > first:
        node -= 1
        left, middle, right = _after_trade(table, node - 1, held, surplus, side, terms), left, middle
    while right < middle and node < final:
        node += 1
        left, middle, right = middle, right, _after_trade(table, node + 1, held, surplus, side, terms)
    slope, curve = (right - left) / 2, (left + right) / 2 - middle
    offset = -slope / (2 * curve) if curve > 0 else (-1.0 if slope > 0 else 1.0)
    offset = min(max(offset, -1.0, low - node), 1.0, high - node)
    return middle + offset * (slope + curve * offset), node + offset


@compiled
def minimise(after: Any, linear: Any, quadratic: Any, cell: float, out: Any) -> None:
    """`out` = the cost-to-go before trading: the least of `after` over the new holding."""
    n_prices, n_holdings, n_surpluses = after.shape
    for x in range(n_prices):
        terms = (linear[x], quadratic[x], cell * cell)
        for y in range(n_surpluses):
            bought = sold = float(np.argmin(after[x, :, y]))
            for h in range(n_holdings):
                by_buying, bought = _best_on_side(after[x], float(h), float(y), 1, bought, terms)
                by_selling, sold = _best_on_side(after[x], float(h), float(y), -1, sold, terms)
                out[x, h, y] = max(min(by_buying, by_selling), 0.0)


@compiled
def decide(after: Any, states: Any, costs: Any, cell: float, out: Any) -> None:
    """For each column (log price, holding, surplus, guess) of `states`: cost-to-go and best holding.

    Columns come sorted by log price in fractions of a cell, so neighbours share one interpolated table. Only its
    rows near the holding and the guess are filled in, unless the best holding lies beyond them.
    """
    n_rows = after.shape[1]
    table, made_at = np.empty(after.shape[1:]), np.full(n_rows, -1.0)
    for i in range(states.shape[1]):
        at, held, surplus, guess = states[0, i], states[1, i], states[2, i], states[3, i]
        node = min(max(int(at), 1), len(after) - 3)
        a, b, c, d = _cubic(at - node)
        terms = (costs[0, i], costs[1, i], cell * cell)
        for reach in (4, n_rows):
            low, high = max(int(min(held, guess)) - reach, 0), min(int(max(held, guess)) + reach + 2, n_rows)
            for h in range(low, high):
                if made_at[h] != at:
                    made_at[h] = at
                    for y in range(table.shape[1]):
                        table[h, y] = a * after[node - 1, h, y] + b * after[node, h, y] + c * after[node + 1, h, y]
                        table[h, y] += d * after[node + 2, h, y]
            by_buying, bought = _best_on_side(table[low:high], held - low, surplus, 1, guess - low, terms)
            by_selling, sold = _best_on_side(table[low:high], held - low, surplus, -1, guess - low, terms)
            out[0, i], out[1, i] = (by_buying, low + bought) if by_buying < by_selling else (by_selling, low + sold)
            if (sold > 2 or low == 0) and (low + bought < high - 3 or high == n_rows):
                break
