"""Learning a book's value, delta and gamma from episodes: states, and what the book paid after each step.

Over one step the value changes by delta times the forward's move, plus half gamma times its squared move less
that square's mean. So what is still to pay, less those changes at all later steps, is the value now plus this
step's change, and almost free of noise. The network is regressed on that, in the manner of a backward SDE.

Some episodes have exploring starts, so that the value is right in rare states too. A second network, the gate, learns
to tell their states from the market's own, and so where a policy has had too few paths to be trusted.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from agents.learning.recipes import length_of
from agents.learning.soap import Soap
from agents.policies.band.network import BandNetwork
from agents.policies.layers import TwinMLP
from agents.policies.valuer import Valuer
from hedging_env.basics.arrays import Floats, Indices
from hedging_env.basics.errors import InputError
from hedging_env.basics.state import Exposure, State
from hedging_env.parts.markets.volatility import CONSTANT_VOL
from hedging_env.parts.problem import Problem
from hedging_env.paths.exploring_starts import can_explore, explore
from hedging_env.paths.sampling import CHUNK_PATH_STEPS, full_batches, kept_size, path_size, stream
from hedging_env.paths.scenario import Scenario

UPDATES, BATCH_STEPS, LEARNING_RATE = 800, 4000, 1e-2

SIMULATED_PATH_STEPS, SIMULATED_PATHS = 4_000_000, (8192, 32_768)
"""What is wanted where paths can be simulated at will, and the fewest and most paths that this may be."""

EXPLORING, EXPLORING_WEIGHT = 0.5, 0.5
"""Episodes with exploring starts for each usual one, and the weight of their loss. More takes from the usual states."""

GATE_UPDATES = 300


def updates_for(problem: Problem) -> int:
    """Over more steps the hedge leaves less risk, beside which the value's own error counts for more."""
    return round(UPDATES * length_of(problem))


class Trajectories(NamedTuple):
    """Episodes of one length. The state has every date, and `payments` are in the horizon's money.

    With exploring starts, `first` has the step from which each moves as the market does.
    """

    state: State
    payments: Floats
    first: Indices | None = None

    @classmethod
    def of(cls, scenario: Scenario, first: Indices | None = None) -> "Trajectories":
        payments = np.zeros_like(scenario.prices[1:])
        for step, paid in scenario.payments.items():
            payments[step] = paid * scenario.calendar.growth
        return cls(scenario.state(final=True), payments, first)


class _Tensors(NamedTuple):
    """Tensors with a row for each episode, then one for each step."""

    inputs: Tensor
    factors: Tensor
    move: Tensor
    surprise: Tensor
    to_pay: Tensor
    counts: Tensor
    """1 for a step that is fitted, and else 0."""


def _table(valuer: Valuer, episodes: Trajectories) -> _Tensors:
    state = episodes.state.at(slice(-1))
    move = np.diff(episodes.state.forward, axis=0)
    # Heston's volatility can be 0 now, and yet not over the whole step.
    latent = valuer.problem.market.latent_vol or CONSTANT_VOL
    expected = state.forward**2 * latent.expected_variance(valuer.problem.calendar.dt, state.vol)
    counts = np.ones(move.shape, bool)
    if episodes.first is not None:
        counts = np.arange(len(move))[:, None] >= episodes.first
    surprise = (move**2 - expected * np.mean(move**2 / expected, where=counts)) / 2
    if episodes.first is not None and valuer.problem.book.closes_its_hedge:  # the usual paths have enough that ended
        counts &= valuer.problem.book.alive(state) > 0
    payments = episodes.payments
    if episodes.state.orders is not None:  # they have a formula, so only the rest is learned
        orders = Exposure(*episodes.state.orders)
        value = np.concatenate([orders.value[:-1], 0 * orders.value[-1:]])
        hedged = orders.delta[:-1] / state.shares_per_forward * move + orders.gamma[:-1] * surprise
        payments = payments + np.diff(value, axis=0) - hedged
    to_pay = np.cumsum(payments[::-1], axis=0)[::-1]
    arrays = (valuer.inputs(state), valuer.factors(state), move, surprise, to_pay, counts)
    kept = counts.any(axis=0)
    return _Tensors(*(torch.from_numpy(np.asarray(np.moveaxis(each, -1, 0)[kept], np.float32)) for each in arrays))


class _Sample:
    """Episodes to draw batches from."""

    def __init__(self, valuer: Valuer, experience: Iterable[Trajectories], rng: np.random.Generator) -> None:
        self._tables, self._rng = [_table(valuer, episodes) for episodes in experience], rng
        self._sizes = np.array([len(table.move) for table in self._tables], float)

    def __bool__(self) -> bool:
        return bool(self._sizes.sum())

    def batch(self, n_steps: float, device: torch.device) -> _Tensors:
        table = self._tables[self._rng.choice(len(self._tables), p=self._sizes / self._sizes.sum())]
        rows = self._rng.integers(len(table.move), size=max(int(n_steps) // table.move.shape[1], 32))
        return _Tensors(*(each[torch.from_numpy(rows)].to(device) for each in table))


def _log_loss(valuer: Valuer, body: TwinMLP, batch: _Tensors) -> Tensor:
    """The logarithm makes the gradient's size that of no particular book."""
    inputs, factors = (each.flatten(0, 1).T for each in (batch.inputs, batch.factors))
    greeks = valuer.greeks(body(inputs), factors)
    value, delta, gamma = (each.view_as(batch.move) for each in greeks)
    change = delta * batch.move + gamma * batch.surprise
    later = (change.sum(1, keepdim=True) - change.cumsum(1)).detach()
    misses = (batch.to_pay - later - value - change) / batch.factors[..., 0]
    return ((batch.counts * misses).square().mean() + 1e-30).log()


def _log_odds_loss(gate: TwinMLP, batch: _Tensors, sign: int) -> Tensor:
    """Half of the logistic loss: that of the usual states if `sign` is 1, and of the explored ones if it is -1."""
    log_odds, counts = gate(batch.inputs.flatten(0, 1).T)[0], batch.counts.flatten()
    return (counts * torch.nn.functional.softplus(-sign * log_odds)).sum() / counts.sum()


def _descend(body: TwinMLP, loss: Callable[[], Tensor], updates: int) -> None:
    """Train a network, and leave it frozen again."""
    optimiser = Soap(body.requires_grad_(True))
    for update in range(updates):
        progress = (update + 0.5) / updates
        optimiser.param_groups[0]["lr"] = LEARNING_RATE * min(progress / 0.05, 1 - progress)
        optimiser.zero_grad()
        loss().backward()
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
) -> None:
    """Train the valuer's network `body`. With no `explored` episodes the `gate` stays open."""
    usual, rare, device = _Sample(valuer, experience, rng), _Sample(valuer, explored, rng), body.biases[0].device

    def value_loss() -> Tensor:
        loss = _log_loss(valuer, body, usual.batch(BATCH_STEPS, device))
        if rare:
            loss = loss + EXPLORING_WEIGHT * _log_loss(valuer, body, rare.batch(EXPLORING * BATCH_STEPS, device))
        return loss

    def gate_loss() -> Tensor:
        assert gate is not None
        own, other = (each.batch(BATCH_STEPS, device) for each in (usual, rare))
        return _log_odds_loss(gate, own, 1) + _log_odds_loss(gate, other, -1)

    _descend(body, value_loss, updates)
    if rare and gate is not None:
        _descend(gate, gate_loss, min(updates, GATE_UPDATES))


def _explored(problem: Problem, n_paths: int, rng: np.random.Generator) -> Iterator[Trajectories]:
    size = min(max(CHUNK_PATH_STEPS // path_size(problem), 256), 1024 if problem.ranges.days else n_paths)
    with suppress(InputError):  # a user's payoff need not be defined so far from the market's own paths
        for _ in range(n_paths // size if can_explore(problem) else 0):
            yield Trajectories.of(*explore(problem, size, rng))


def fit_on_simulated_paths(
    valuer: Valuer, body: TwinMLP, seed: int, effort: float = 1.0, gate: TwinMLP | None = None
) -> None:
    """`fit_valuer` on training paths of the valuer's own problem. `effort` scales both paths and updates."""
    problem, rng = valuer.problem, stream("train", seed, 1)
    n_paths = max(int(effort * np.clip(SIMULATED_PATH_STEPS // kept_size(problem), *SIMULATED_PATHS)), 256)
    usual = map(Trajectories.of, full_batches(problem, n_paths, "train", seed))
    explored = _explored(problem, int(EXPLORING * n_paths), rng)
    fit_valuer(valuer, body, usual, rng, int(effort * updates_for(problem)), explored, gate)


def prepare(network: BandNetwork, seed: int, effort: float) -> None:
    """Where a band policy has a valuer, fit it and the gate."""
    if (valuer := network.band.feature_map.valuer) is not None:
        assert network.valuer is not None
        fit_on_simulated_paths(valuer, network.valuer, seed, min(effort, 1.0), network.gate)
