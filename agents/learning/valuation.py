"""Learning a book's value, delta and gamma from episodes; see `value_targets`.

Some episodes have exploring starts, so that the value is right in rare states too. A second network, the gate, learns
to tell their states from the market's own, and so where a policy has had too few paths to be trusted.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial, reduce
from operator import add

import numpy as np
import torch
from torch import Tensor

from agents.learning.recipes import length_of
from agents.learning.soap import Soap
from agents.learning.value_targets import Sample, Targets, Trajectories
from agents.policies.band.network import BandNetwork
from agents.policies.layers import TwinMLP
from agents.policies.valuer import Valuer
from hedging_env.basics.errors import InputError
from hedging_env.basics.parallel import together
from hedging_env.parts.problem import Problem
from hedging_env.parts.underlyings.market import FEW
from hedging_env.paths.exploring_starts import approach, can_explore, explore
from hedging_env.paths.sampling import chunk_size, full_batches, kept_size, stream

UPDATES, BATCH_STEPS, LEARNING_RATE = 800, 4000, 1e-2

SIMULATED_PATH_STEPS, SIMULATED_PATHS = 4_000_000, (8192, 32_768)
"""What is wanted where paths can be simulated at will, and the fewest and most paths that this may be."""

EXPLORING, EXPLORING_WEIGHT = 0.5, 0.5
"""Episodes with exploring starts for each usual one, and the weight of their loss. More takes from the usual states."""

APPROACHES = 2
"""For a note, the runs that start near one of its levels, for each usual episode."""

NOTE_RATES = (3e-3, 2e-2)
"""A note's targets move with the network, and a lower rate ends nearer. With fewer than `UPDATES` the rate rises in
proportion, up to the second, or the value would not be reached at all."""

GATE_UPDATES = 300


def updates_for(problem: Problem) -> int:
    """Over more steps the hedge leaves less risk, beside which the value's own error counts for more."""
    return round(UPDATES * length_of(problem))


Loss = Callable[[], Tensor]


def _log_odds_loss(gate: TwinMLP, drawn: Callable[[], Targets], sign: int) -> Tensor:
    """Half of the logistic loss: that of the usual states if `sign` is 1, and of the explored ones if it is -1."""
    batch = drawn()
    log_odds, counts = gate(batch.inputs[:, : batch.counts.shape[1]].flatten(0, 1).T)[0], batch.counts.flatten()
    return (counts * torch.nn.functional.softplus(-sign * log_odds)).sum() / counts.sum()


def _gradients(loss: Loss, parameters: list[Tensor]) -> tuple[Tensor, ...]:
    with torch.enable_grad():
        return torch.autograd.grad(loss(), parameters)


def _descend(body: TwinMLP, losses: Callable[[float], list[Loss]], updates: int, rate: float) -> None:
    """Train a network on the sum of some losses, which threads share out, and leave it frozen again."""
    optimiser = Soap(body.requires_grad_(True))
    parameters: list[Tensor] = list(body.parameters())
    for update in range(updates):
        progress = (update + 0.5) / updates
        optimiser.param_groups[0]["lr"] = rate * min(progress / 0.05, 1 - progress)
        parts = together(*(partial(_gradients, loss, parameters) for loss in losses(progress)))
        for parameter, first, *others in zip(parameters, *parts, strict=True):
            parameter.grad = sum(others, first)
        optimiser.step()
    optimiser.zero_grad()
    body.requires_grad_(False)


def fit_valuer(
    valuer: Valuer,
    body: TwinMLP,
    experience: Iterable[Trajectories],
    rng: np.random.Generator,
    updates: int,
    explored: Iterable[Trajectories] = (),
    gate: TwinMLP | None = None,
    at_cliffs: Iterable[Trajectories] = (),
) -> None:
    """Train the valuer's network `body`. With no `explored` episodes the `gate` stays open."""
    usual, rare, steep = (Sample(valuer, each, rng) for each in (experience, explored, at_cliffs))
    device = body.biases[0].device

    def value_loss(terms: list[tuple[Sample, Callable[[], Targets], float]], progress: float) -> Tensor:
        return reduce(add, (weight * sample.loss(body, drawn(), progress) for sample, drawn, weight in terms))

    def value_losses(progress: float) -> list[Loss]:
        own = [(usual, usual.batch(BATCH_STEPS, device), 1.0)]
        weighted = (rare, EXPLORING_WEIGHT), (steep, 1.0)
        others = [(each, each.batch(EXPLORING * BATCH_STEPS, device), weight) for each, weight in weighted if each]
        return [partial(value_loss, terms, progress) for terms in (own, others) if terms]

    def gate_losses(gate: TwinMLP, progress: float) -> list[Loss]:
        signed = (usual, 1), (rare, -1)
        return [partial(_log_odds_loss, gate, each.batch(BATCH_STEPS, device), sign) for each, sign in signed]

    for_a_note = float(np.clip(NOTE_RATES[0] * (UPDATES / max(updates, 1)), *NOTE_RATES))
    _descend(body, value_losses, updates, for_a_note if valuer.problem.book.note else LEARNING_RATE)
    if rare and gate is not None:
        _descend(gate, partial(gate_losses, gate), min(updates, GATE_UPDATES), LEARNING_RATE)


def _explored(problem: Problem, n_paths: int, rng: np.random.Generator) -> Iterator[Trajectories]:
    size = min(max(chunk_size(problem), 256), 1024 if problem.ranges.days else n_paths)
    with suppress(InputError):  # a user's payoff need not be defined so far from the market's own paths
        for _ in range(n_paths // size if can_explore(problem) else 0):
            yield Trajectories.of(*explore(problem, size, rng))


def _at_cliffs(problem: Problem, n_paths: int, rng: np.random.Generator) -> Iterator[Trajectories]:
    size = max(chunk_size(problem), 256)
    for _ in range(math.ceil(n_paths / size) if problem.book.note and can_explore(problem) else 0):
        yield Trajectories.of(*approach(problem, size, rng))._replace(is_brief=True)


def fit_on_simulated_paths(
    valuer: Valuer, body: TwinMLP, seed: int, effort: float = 1.0, gate: TwinMLP | None = None
) -> None:
    """`fit_valuer` on training paths of the valuer's own problem. `effort` scales both paths and updates."""
    problem, rng = valuer.problem, stream("train", seed, 1)
    size = kept_size(problem) // min(max(len(problem.by_underlying), 1), FEW)
    n_paths = max(int(effort * np.clip(SIMULATED_PATH_STEPS // size, *SIMULATED_PATHS)), 256)
    usual = map(Trajectories.of, full_batches(problem, n_paths, "train", seed))
    explored = _explored(problem, int(EXPLORING * n_paths), rng)
    at_cliffs = _at_cliffs(problem, APPROACHES * n_paths, rng)
    fit_valuer(valuer, body, usual, rng, int(effort * updates_for(problem)), explored, gate, at_cliffs)


def prepare(network: BandNetwork, seed: int, effort: float) -> float | None:
    """Where a band policy has a valuer, fit it and the gate, and return the effort that this had."""
    if (valuer := network.band.feature_map.valuer) is None:
        return None
    assert network.valuer is not None
    fit_on_simulated_paths(valuer, network.valuer, seed, effort := min(effort, 1.0), network.gate)
    return effort
