"""The band policy's rollout in NumPy, with its gradient written out by hand.

Autograd spends most of a small network's time on bookkeeping. This gives the same errors and
gradients as `rollout`, which a test holds, and the forward pass still goes through the one ledger.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from agents.dtsoc.rollout import Batch, rollout
from agents.guide import Row
from agents.networks import SURPLUS_CLIP, SURPLUS_SCALE, BandNetwork, Network
from hedging_env.arrays import Floats
from hedging_env.ledger import Ledger


def _marginal_cost(trade: Floats, price: Floats, ledger: Ledger) -> Floats:
    """The derivative of `TradingCost` in the trade."""
    return price * (ledger.cost.rate * np.sign(trade) + 2 * ledger.cost.impact * trade)


class _Tape:
    """One rollout: what the forward pass computes, kept for the backward pass."""

    def __init__(self, network: BandNetwork, batch: Batch, keep: bool, workspace: list[Floats]) -> None:
        self.network, self.growth = network, batch.growth
        self.views, self.ledger = batch.views.numpy(), batch.ledger.converted(lambda each: each.detach().numpy())
        n_steps, _, n_paths = self.views.shape
        dtype = self.views.dtype
        # A last row of ones in each layer's input folds the bias into the product.
        self.weights = [torch.cat(layer, dim=1).detach().numpy() for layer in network.body.layers]
        shapes = [(n_steps if keep else 1, weight.shape[1], n_paths) for weight in self.weights]
        if shapes != [layer.shape for layer in workspace]:
            workspace[:] = [np.ones(shape, dtype) for shape in shapes]
        self.layers = list(workspace)
        self.holdings = np.zeros((n_steps + 1, 1, n_paths), dtype)
        self.sides = np.empty((n_steps, n_paths), dtype)
        self.outside = np.empty((n_steps, n_paths), bool)
        self.per_wealth = SURPLUS_SCALE / self.views[:, Row.UNIT]
        self.gap_row = self.views.shape[1] - len(Row)

    def forward(self) -> Floats:
        """`BandNetwork.forward` inside `unroll`. Returns the errors."""
        network, gap_row, limit = self.network, self.gap_row, self.network.settings.position_limit
        last = network.output_scale * self.weights[-1]
        zeros = [np.zeros_like(layer[0, :-1]) for layer in self.layers[1:]]  # faster than a scalar 0
        wealth = self.ledger.premium.copy()
        for step, view in enumerate(self.views):
            held, slot = self.holdings[step], step % len(self.layers[0])
            x = self.layers[0][slot]
            x[:gap_row] = view[:gap_row]
            gap = held[0] - view[Row.DELTA]
            np.multiply(gap, network.gap_scale, out=x[gap_row])
            if network.sees_wealth:
                surplus = (wealth * self.growth - view[Row.VALUE]) * self.per_wealth[step]
                np.minimum(np.maximum(surplus, -SURPLUS_CLIP), SURPLUS_CLIP, out=x[gap_row + 1])
            for weight, layer, zero in zip(self.weights, self.layers[1:], zeros, strict=False):
                hidden = np.matmul(weight, x, out=layer[slot, :-1])
                np.maximum(hidden, zero, out=hidden)
                x = layer[slot]
            shift, widening = last @ x
            offset, half_width = gap - shift, view[Row.WIDTH] + widening
            side = np.sign(offset, out=self.sides[step])
            outside = np.greater(np.abs(offset), half_width, out=self.outside[step])
            target = held + outside * (side * half_width - offset)
            np.minimum(np.maximum(target, -limit), limit, out=self.holdings[step + 1])
            wealth += self.ledger.reward(step, held, self.holdings[step + 1])
        return -wealth

    def backward(self, on_errors: Floats) -> tuple[list[Floats], Floats]:
        """The gradient on each layer's weights and bias, and on the premium. `on_x` is d loss / d x."""
        network, ledger, gap_row = self.network, self.ledger, self.gap_row
        prices, holdings = ledger.prices[:, 0], self.holdings[:, 0]
        marginal = _marginal_cost(np.diff(holdings, axis=0), prices[:-1], ledger)
        gain = np.diff(prices, axis=0) - marginal
        if ledger.closing_cost:
            gain[-1] += _marginal_cost(-holdings[-1], prices[-1], ledger)
        steered = (self.outside & (np.abs(holdings[1:]) < network.settings.position_limit)) * np.asarray(
            network.output_scale, prices.dtype
        )
        kept = (~self.outside).astype(prices.dtype)
        per_wealth = self.per_wealth * self.growth * (np.abs(self.layers[0][:, gap_row + 1]) < SURPLUS_CLIP)
        transposed = [np.ascontiguousarray(weight[:, :-1].T) for weight in self.weights]
        transposed[0] = transposed[0][gap_row:]  # the other inputs do not depend on the weights
        gradients = [np.zeros_like(weight) for weight in self.weights]
        on_wealth, on_holding = -on_errors, np.zeros_like(on_errors)
        on_outputs = np.empty((2, len(on_errors)), prices.dtype)
        for step in reversed(range(ledger.n_steps)):
            on_target = on_holding + on_wealth * gain[step]
            np.multiply(on_target, steered[step], out=on_outputs[0])
            np.multiply(on_outputs[0], self.sides[step], out=on_outputs[1])
            on_layer = on_outputs
            for depth in reversed(range(len(self.weights))):
                x = self.layers[depth][step]
                gradients[depth] += on_layer @ x.T
                on_layer = transposed[depth] @ on_layer
                if depth:
                    on_layer *= x[:-1] > 0
            on_holding = on_wealth * marginal[step] + on_target * kept[step] + on_layer[0] * network.gap_scale
            if network.sees_wealth:
                on_wealth = on_wealth + on_layer[1] * per_wealth[step]
        return gradients, on_wealth


class _Rollout(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, tape: _Tape, premium: Tensor, *parameters: Tensor) -> Tensor:
        ctx.tape = tape
        return torch.from_numpy(tape.forward())

    @staticmethod
    def backward(ctx: Any, on_errors: Tensor) -> tuple[Tensor | None, ...]:
        gradients, on_premium = ctx.tape.backward(on_errors.numpy())
        parts = [part.copy() for gradient in gradients for part in (gradient[:, :-1], gradient[:, -1:])]
        return None, *map(torch.from_numpy, [on_premium, *parts])


def fast_rollout(network: Network, batch: Batch, workspace: list[Floats] | None = None) -> Tensor:
    """`rollout`, by the fast path where it applies: a band on the stock, built-in costs, the CPU.

    A `workspace` list keeps the activations' memory from call to call, which saves page faults. The
    backward pass must then come before the next call.
    """
    plain = batch.ledger.cost.extra is not None or batch.views.device.type != "cpu"
    if plain or not isinstance(network, BandNetwork) or network.n_instruments > 1:
        return rollout(network, batch)
    parameters = [parameter for layer in network.body.layers for parameter in layer]
    with np.errstate(all="ignore"):  # a diverging run is reported by the trainer
        tape = _Tape(network, batch, torch.is_grad_enabled(), [] if workspace is None else workspace)
        return _Rollout.apply(tape, batch.ledger.premium, *parameters)
