"""The environment unrolled as a differentiable function of a network's weights."""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from agents.hedger import unroll
from agents.learning.dtsoc.adjoint import Tape
from agents.learning.weighting import Mispricing, error_scales
from agents.policies.networks import BandNetwork, Network
from hedging_env.basics.arrays import Array, Floats, mapped
from hedging_env.parts.ledger import Ledger
from hedging_env.paths.scenario import Scenario


class Batch(NamedTuple):
    """All that a rollout needs of a scenario, as arrays of a network's precision. See `error_scales`."""

    views: Floats
    ledger: Ledger
    growth: float
    scales: Floats | None
    mispricing: Mispricing | None = None

    @classmethod
    def of(cls, scenario: Scenario, network: Network) -> "Batch":
        single, scales = network.limits.dtype == torch.float32, error_scales(scenario)
        mispricing = Mispricing.of(scenario, scales)
        if single:
            scenario = scenario.in_float32()
        views = np.asarray(network.view(scenario.state(network.problem)), scenario.prices.dtype)
        return cls(views, scenario.ledger, scenario.calendar.growth, scales, mispricing)


def autograd_rollout(network: Network, batch: Batch, premium: Tensor | None = None) -> Tensor:
    """The hedging error of each path, with autograd's graph behind it: Algorithm 2 as the paper has it."""

    def tensor(values: Array) -> Tensor:
        return torch.as_tensor(np.require(values, requirements="W")).to(network.limits)

    views, ledger = tensor(batch.views), batch.ledger.converted(tensor)
    if premium is not None:
        ledger = ledger._replace(premium=premium.expand_as(ledger.premium))
    holdings, errors = unroll(lambda step, *position: network(views[step], *position), ledger, batch.growth)
    if batch.mispricing is None:
        return errors
    return mapped(tensor, batch.mispricing).without(errors, ledger.before_costs(holdings))


class _ByAdjoint(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, tape: Tape, premium: Tensor, *parameters: Tensor) -> Tensor:
        ctx.tape = tape
        return torch.from_numpy(tape.forward())

    @staticmethod
    def backward(ctx: Any, on_errors: Tensor) -> tuple[Tensor | None, ...]:
        with np.errstate(all="ignore"):
            gradients, on_premium = ctx.tape.backward(on_errors.numpy())
        parts = [part.copy() for gradient in gradients for part in (gradient[:, :-1], gradient[:, -1:])]
        return None, torch.tensor(on_premium.sum()), *map(torch.from_numpy, parts)


def rollout(
    network: Network,
    batch: Batch,
    premium: Tensor | None = None,
    workspace: list[Floats] | None = None,
    dither: Floats | None = None,
) -> Tensor:
    """The same errors and gradient, several times sooner for the band policy on a CPU.

    `premium` replaces the batch's. A `workspace` list keeps the activations' memory from call to call, which
    saves page faults; the backward pass must then come before the next call. For `dither` see `Tape`.
    """
    if not isinstance(network, BandNetwork) or network.limits.device.type != "cpu":
        return autograd_rollout(network, batch, premium)
    ledger = batch.ledger
    if premium is not None:
        ledger = ledger._replace(premium=np.full_like(ledger.premium, premium.item()))
    weights = [torch.cat(layer, dim=1).detach().numpy() for layer in network.body.layers]
    parameters = [parameter for layer in network.body.layers for parameter in layer]
    tape = Tape(network.band, weights, batch.views, ledger, batch.growth, dither, batch.mispricing)
    tape.allocate([] if workspace is None else workspace, torch.is_grad_enabled())
    with np.errstate(all="ignore"):  # a diverging run is reported by its learner
        return _ByAdjoint.apply(tape, torch.zeros(()) if premium is None else premium, *parameters)
