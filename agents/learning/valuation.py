"""Learning a book's value, delta and gamma from episodes: states, and what the book paid after each step.

Over one step the value changes by delta times the forward's move, plus half gamma times its squared move less
that square's mean. So what is still to pay, less those changes at all later steps, is the value now plus this
step's change, and almost free of noise. The network is regressed on that, in the manner of a backward SDE.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from agents.learning.recipes import length_of
from agents.learning.soap import Soap
from agents.policies.layers import Perceptrons
from agents.policies.perceptron import perceptron
from agents.policies.valuer import Valuer
from hedging_env.basics.arrays import Floats
from hedging_env.basics.state import Exposure, State
from hedging_env.parts.problem import Problem
from hedging_env.paths.sampling import full_batches, kept_size, stream

UPDATES, BATCH_STEPS, LEARNING_RATE = 800, 4000, 1e-2
PATH_STEPS = 1_000_000
"""How much experience is wanted, where it is cheap."""

SIMULATED_PATH_STEPS, SIMULATED_PATHS = 4_000_000, (8192, 32_768)
"""What is wanted where paths can be simulated at will, and the fewest and most paths that this may be."""


def updates_for(problem: Problem) -> int:
    """Over more steps the hedge leaves less risk, beside which the value's own error counts for more."""
    return round(UPDATES * length_of(problem))


class Episodes(NamedTuple):
    """Episodes of one length. The state has every date, and `payments` are in the horizon's money."""

    state: State
    payments: Floats


class _Table(NamedTuple):
    """Tensors with a row for each episode, then one for each step."""

    inputs: Tensor
    factors: Tensor
    move: Tensor
    surprise: Tensor
    to_pay: Tensor


def _table(valuer: Valuer, episodes: Episodes) -> _Table:
    state = episodes.state.converted(lambda values: values[:-1] if values.ndim == 2 else values)
    move = np.diff(episodes.state.forward, axis=0)
    # Heston's volatility can be 0 now, and yet not over the whole step.
    expected = state.forward**2 * valuer.problem.market.expected_variance(valuer.problem.calendar.dt, state.vol)
    surprise = (move**2 - expected * np.mean(move**2 / expected)) / 2
    payments = episodes.payments
    if episodes.state.orders is not None:  # they have a formula, so only the rest is learned
        orders = Exposure(*episodes.state.orders)
        value = np.concatenate([orders.value[:-1], 0 * orders.value[-1:]])
        hedged = orders.delta[:-1] / state.shares_per_forward * move + orders.gamma[:-1] * surprise
        payments = payments + np.diff(value, axis=0) - hedged
    to_pay = np.cumsum(payments[::-1], axis=0)[::-1]
    arrays = (valuer.inputs(state), valuer.factors(state), move, surprise, to_pay)
    return _Table(*(torch.from_numpy(np.ascontiguousarray(np.moveaxis(each, -1, 0), np.float32)) for each in arrays))


def _loss(valuer: Valuer, body: Perceptrons, batch: _Table) -> Tensor:
    inputs, factors = (each.flatten(0, 1).T for each in (batch.inputs, batch.factors))
    greeks = valuer.greeks(perceptron(body.layers, inputs), factors)
    value, delta, gamma = (each.view_as(batch.move) for each in greeks)
    change = delta * batch.move + gamma * batch.surprise
    later = (change.sum(1, keepdim=True) - change.cumsum(1)).detach()
    return ((batch.to_pay - later - value - change) / batch.factors[..., 0]).square().mean()


def fit_valuer(
    valuer: Valuer, body: Perceptrons, experience: Sequence[Episodes], rng: np.random.Generator, updates: int
) -> None:
    """Train the valuer's network, and leave it frozen again."""
    tables = [_table(valuer, episodes) for episodes in experience]
    shares = np.array([len(table.move) for table in tables], float)
    optimiser = Soap(body.requires_grad_(True))
    for update in range(updates):
        table = tables[rng.choice(len(tables), p=shares / shares.sum())]
        rows = torch.from_numpy(rng.integers(len(table.move), size=max(BATCH_STEPS // table.move.shape[1], 32)))
        progress = (update + 0.5) / updates
        optimiser.param_groups[0]["lr"] = LEARNING_RATE * min(progress / 0.05, 1 - progress)
        optimiser.zero_grad()
        loss = _loss(valuer, body, _Table(*(each[rows].to(body.biases[0].device) for each in table)))
        (loss + 1e-30).log().backward()  # the logarithm makes the gradient's size that of no particular book
        optimiser.step()
    optimiser.zero_grad()
    body.requires_grad_(False)


def fit_on_simulated_paths(valuer: Valuer, body: Perceptrons, seed: int, effort: float = 1.0) -> None:
    """`fit_valuer` on training paths of the valuer's own problem. `effort` scales both paths and updates."""
    problem, experience = valuer.problem, []
    wanted = np.clip(SIMULATED_PATH_STEPS // kept_size(problem), *SIMULATED_PATHS)
    for scenario in full_batches(problem, max(int(effort * wanted), 256), "train", seed):
        payments = np.zeros_like(scenario.prices[1:])
        for step, paid in scenario.payments.items():
            payments[step] = paid * scenario.calendar.growth
        experience.append(Episodes(scenario.state(final=True), payments))
    fit_valuer(valuer, body, experience, stream("train", seed, 1), int(effort * updates_for(problem)))
