"""The environment unrolled as a differentiable function of a network's weights."""

from typing import Any, NamedTuple, TypeGuard

import numpy as np
import torch
from torch import Tensor

from agents.acting import with_memory
from agents.hedger import unroll
from agents.learning.dtsoc.adjoint import Tape
from agents.learning.dtsoc.fused import FusedBatch, FusedTape, can_fuse
from agents.learning.weighting import Mispricing, error_scales
from agents.policies.band.network import BandNetwork
from agents.policies.layers import TwinMLP
from agents.policies.mlp import MLP
from agents.policies.nests import by_step
from agents.policies.network import Network
from hedging_env.basics.arrays import Floats, mapped
from hedging_env.parts.ledger import Ledger
from hedging_env.paths.scenario import Scenario


class Batch(NamedTuple):
    """All that a rollout needs of a scenario, as arrays of a network's precision. See `error_scales`."""

    features: Any
    ledger: Ledger
    growth: float
    scales: Floats | None
    mispricing: Mispricing | None = None

    @classmethod
    def of(cls, scenario: Scenario, network: Network) -> "Batch":
        scales = error_scales(scenario)
        mispricing = Mispricing.of(scenario, scales)
        if network.limits.dtype == torch.float32:
            scenario = scenario.in_float32()
        features = network.features(scenario.state(network.problem))
        features = mapped(lambda values: np.asarray(values, scenario.prices.dtype), features)
        return cls(features, scenario.ledger, scenario.calendar.growth, scales, mispricing)

    @property
    def n_paths(self) -> int:
        return len(self.ledger.premium)


AnyBatch = Batch | FusedBatch


def batch_of(scenario: Scenario, network: Network) -> AnyBatch:
    """In the form in which it is rolled out soonest."""
    if has_adjoint(network) and network.limits.dtype == torch.float32 and can_fuse(network.band, scenario):
        return FusedBatch.of(scenario.in_float32(), network, error_scales(scenario))
    return Batch.of(scenario, network)


def autograd_rollout(network: Network, batch: Batch, premium: Tensor | None = None) -> Tensor:
    """The hedging error of each path, with autograd's graph behind it: Algorithm 2 as the paper has it."""

    def tensor(values: Floats) -> Tensor:
        return torch.as_tensor(np.require(values, requirements="W")).to(network.limits)

    steps, ledger = list(by_step(mapped(tensor, batch.features))), batch.ledger.converted(tensor)
    if premium is not None:
        ledger = ledger._replace(premium=premium.expand_as(ledger.premium))
    rule = with_memory(lambda step, memory, *position: network.step(memory, steps[step], *position))
    holdings, errors = unroll(rule, ledger, batch.growth)
    if batch.mispricing is None:
        return errors
    return mapped(tensor, batch.mispricing).without(errors, ledger.before_costs(holdings))


class _ByAdjoint(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, tape: Tape | FusedTape, premium: Tensor, *parameters: Tensor) -> Tensor:
        ctx.tape = tape
        return torch.from_numpy(tape.forward())

    @staticmethod
    def backward(ctx: Any, on_errors: Tensor) -> tuple[Tensor | None, ...]:
        with np.errstate(all="ignore"):
            gradients, on_premium = ctx.tape.backward(on_errors.numpy())
        parts = [part.copy() for gradient in gradients for part in (gradient[:, :-1], gradient[:, -1:])]
        return None, torch.tensor(on_premium.sum()), *map(torch.from_numpy, parts)


def has_adjoint(network: Network) -> TypeGuard[BandNetwork]:
    """Whether the hand-written gradient serves it."""
    return isinstance(network, BandNetwork) and isinstance(network.body, TwinMLP) and network.limits.is_cpu


def rollout(
    network: Network,
    batch: AnyBatch,
    premium: Tensor | None = None,
    workspace: list[Floats] | None = None,
    noise: Floats | None = None,
) -> Tensor:
    """The same errors and gradient, several times sooner for the band policy on a CPU.

    `premium` replaces the batch's. A `workspace` list keeps the activations' memory from call to call, which
    saves page faults; the backward pass must then come before the next call. For `noise` see `Tape`.
    """
    if not has_adjoint(network):
        assert isinstance(batch, Batch)
        return autograd_rollout(network, batch, premium)
    parameters = [parameter for layer in network.body.layers for parameter in layer]
    weights = [torch.cat(layer, dim=1).detach().numpy() for layer in network.body.layers]
    if isinstance(batch, FusedBatch):
        given = None if premium is None else premium.item()
        tape: Tape | FusedTape = FusedTape(batch, weights, given, torch.is_grad_enabled())
    else:
        ledger, body = batch.ledger, MLP([(weight, None) for weight in weights])
        if premium is not None:
            ledger = ledger._replace(premium=np.full_like(ledger.premium, premium.item()))
        tape = Tape(network.band, body, batch.features, ledger, batch.growth, noise, batch.mispricing)
        tape.allocate([] if workspace is None else workspace, torch.is_grad_enabled())
    with np.errstate(all="ignore"):  # a diverging run is reported by its learner
        return _ByAdjoint.apply(tape, torch.zeros(()) if premium is None else premium, *parameters)
