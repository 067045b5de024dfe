"""What a valuer is regressed on: states, and what the book paid after each step.

Over one step the value changes by delta times the forward's move, plus half gamma times its squared move less
that square's mean. So what is still to pay, less those changes at all later steps, is the value now plus this
step's change, and almost free of noise. The network is regressed on that, in the manner of a backward SDE.

A note is long, and what is left of its cliffs would drown the earlier steps. So its episodes are cut into short runs,
and the network's own later values stand in for the rest, as in TD(lambda).
"""

from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from agents.policies.layers import TwinMLP
from agents.policies.valuer import Moves, Valuer
from hedging_env.basics.arrays import Flags, Floats, Indices, Numbers
from hedging_env.basics.parallel import in_order
from hedging_env.basics.state import Exposure, State, by_underlying
from hedging_env.parts.problem import Problem
from hedging_env.paths.scenario import Scenario

RUN_STEPS, LAST_LAMBDA = 8, 0.5
"""With more of either, the targets are noisier. With less, a value takes longer to reach the early steps, so lambda
falls from 1 as training goes on."""

LOSS_MEMORY = 50
"""Batches, in the running mean of the loss."""


class Trajectories(NamedTuple):
    """Episodes of one length. The state has every date, and `payments` are in the horizon's money.

    With exploring starts, `first` has the step from which each moves as the market does. With `is_brief`
    only one run from there is fitted.
    """

    state: State
    payments: Floats
    first: Indices | None = None
    is_brief: bool = False

    @classmethod
    def of(cls, scenario: Scenario, first: Indices | None = None) -> "Trajectories":
        payments = np.zeros_like(scenario.prices[1:])
        for step, paid in scenario.payments.items():
            payments[step] = paid * scenario.calendar.growth
        return cls(scenario.state(final=True), payments, first)


class Targets(NamedTuple):
    """Tensors with a row for each episode or run, then one for each step. Moves have one for each direction too."""

    inputs: Tensor
    factors: Tensor
    move: Tensor
    surprise: Tensor
    payments: Tensor
    """Of a whole episode, all that is still to pay. Of a run, what is paid at the step's end."""
    counts: Tensor
    """1 for a step that is fitted, and else 0."""
    goes_on: Tensor
    """For a run, whose inputs and factors have its last date too: 1 on the dates after which more is to pay."""

    @property
    def are_runs(self) -> bool:
        return self.goes_on.shape[1] > 0


def _skew(moves: Moves, surprise: Floats, counts: Flags, dt: Numbers) -> Floats:
    """The part of the surprise that goes with the move. It comes of log-normality, a moving volatility, and jumps."""
    squared, returns = moves.forward**2, moves.move / moves.forward
    columns = np.stack([moves.expected / squared * returns, dt * returns, returns], axis=-1, dtype=float)
    slopes = np.linalg.lstsq(columns[counts], (surprise / squared)[counts], rcond=1e-4)[0]
    return np.asarray(squared * (columns @ slopes))


def _surprise(problem: Problem, moves: Moves, counts: Flags, dt: Numbers) -> Floats:
    """Where steps may be long, it is made uncorrelated with the move, so that delta is the best hedge over them too."""
    surprise = (moves.move**2 - moves.expected * np.mean(moves.move**2 / moves.expected, where=counts)) / 2
    return surprise - _skew(moves, surprise, counts, dt) if problem.book.note or problem.by_underlying else surprise


def _less_what_has_a_formula(problem: Problem, episodes: Trajectories, state: State, surprise: Floats) -> Floats:
    """The payments, with clients' orders or other underlyings' legs sold on at their value, and hedged until then."""
    whole = episodes.state
    if whole.orders is not None:
        known = Exposure(*whole.orders)
        hedged = (
            known.delta[:-1] / state.shares_per_forward * np.diff(whole.forward, axis=0) + known.gamma[:-1] * surprise
        )
    elif problem.by_underlying and problem.book.dated:
        known = problem.exposure(whole, implied=True)
        parts = zip(by_underlying(known), whole.underlyings.values(), strict=True)
        hedged = sum((each.delta / own.shares_per_forward)[:-1] * np.diff(own.forward, axis=0) for each, own in parts)
    else:
        return episodes.payments
    return episodes.payments + np.diff(np.concatenate([known.value[:-1], 0 * known.value[-1:]]), axis=0) - hedged


def _steps(valuer: Valuer, episodes: Trajectories, state: State) -> tuple[Floats, Floats, Floats, Floats]:
    """Each step's move, its surprise, what is paid at its end, and whether it counts. `state` lacks the last date.

    The first two are (n_steps, n_directions, n_paths). With one underlying there is one direction.
    """
    problem, moves, counts = valuer.problem, valuer.moves(episodes.state, state), np.ones(state.price.shape, bool)
    if episodes.first is not None:
        counts = np.arange(len(counts))[:, None] >= episodes.first
    surprises = [_surprise(problem, each, counts, problem.calendar.dt_at(state.time_left)) for each in moves]
    if episodes.first is not None and problem.book.closes_its_hedge:  # the usual paths have enough that ended
        counts &= problem.book.alive(state) > 0
    payments = _less_what_has_a_formula(problem, episodes, state, surprises[0])
    return np.stack([each.move for each in moves], 1), np.stack(surprises, 1), payments, counts


def _tensor(values: Floats) -> Tensor:
    return torch.from_numpy(np.asarray(values, np.float32))


def _whole(valuer: Valuer, episodes: Trajectories) -> Targets:
    move, surprise, payments, counts = _steps(valuer, episodes, state := episodes.state.at(slice(-1)))
    to_pay, kept = np.cumsum(payments[::-1], axis=0)[::-1], counts.any(axis=0)
    arrays = (valuer.inputs(state), valuer.factors(state), move, surprise, to_pay, counts, counts[:0])
    return Targets(*(_tensor(np.ascontiguousarray(np.moveaxis(each, -1, 0)[kept])) for each in arrays))


def _in_runs(valuer: Valuer, episodes: Trajectories) -> Targets:
    """Only those in which something is owed. The last ends with the episode, and the first may overlap the second."""
    state = episodes.state
    move, surprise, payments, counts = _steps(valuer, episodes, state.at(slice(-1)))
    goes_on = (valuer.problem.book.alive(state) > 0) & (state.time_left > valuer.problem.calendar.path.dt / 2)
    counts, length = counts * goes_on[:-1], min(RUN_STEPS, len(move))
    starts = np.arange(len(move) - length, -length, -length)[:, None]
    if episodes.is_brief and episodes.first is not None:
        starts = episodes.first[None]
    starts, paths = np.broadcast_arrays(starts.clip(0, len(move) - length), np.arange(move.shape[-1]))
    dates, paths = starts.reshape(-1, 1) + np.arange(length + 1), paths.reshape(-1, 1)
    kept = counts[dates[:, :-1], paths].any(axis=1)
    dates, paths = dates[kept], paths[kept]

    def cut(values: Floats, n_dates: int = length + 1) -> Floats:
        return np.broadcast_to(values, (*values.shape[:-1], move.shape[-1]))[dates[:, :n_dates], ..., paths]

    own = state.converted(lambda values: cut(values if values.ndim == 2 else values + 0 * state.price).astype("f"))
    by_date = (each.swapaxes(1, 2) for each in (valuer.inputs(own), valuer.factors(own)))
    by_step = (cut(each, length) for each in (move, surprise, payments, counts))
    return Targets(*(_tensor(np.ascontiguousarray(each)) for each in (*by_date, *by_step, cut(goes_on))))


class Sample:
    """Episodes to draw batches from."""

    def __init__(self, valuer: Valuer, experience: Iterable[Trajectories], rng: np.random.Generator) -> None:
        tables = list(in_order(partial(_in_runs if valuer.problem.book.note else _whole, valuer), experience))
        if valuer.problem.book.note and tables:  # runs are all of one length, so a batch can mix them
            tables = [Targets(*map(torch.cat, zip(*tables, strict=True)))]
        self._valuer, self._tables, self._rng, self._usual_loss = valuer, tables, rng, 0.0
        self._sizes = np.array([len(table.move) for table in tables], float)

    def __bool__(self) -> bool:
        return bool(self._sizes.sum())

    def batch(self, n_steps: float, device: torch.device) -> Callable[[], Targets]:
        """It is drawn now, and gathered by whichever thread calls for it."""
        table = self._tables[self._rng.choice(len(self._tables), p=self._sizes / self._sizes.sum())]
        rows = self._rng.integers(len(table.move), size=max(int(n_steps) // table.move.shape[1], 32))
        return lambda: Targets(*(torch.from_numpy(each.numpy().take(rows, axis=0)).to(device) for each in table))

    def loss(self, body: TwinMLP, batch: Targets, progress: float) -> Tensor:
        """Of a batch, with a gradient whose size is that of no particular book.

        A logarithm does that, but lets a batch with a large miss count for less. At a note's cliffs that would bend
        the delta, so there the loss is divided by its running mean.
        """
        loss = _squared_misses(self._valuer, body, batch, progress)
        if not batch.are_runs:
            return loss.log()
        usual = self._usual_loss or loss.item()
        self._usual_loss = usual + (loss.item() - usual) / LOSS_MEMORY
        return loss / self._usual_loss


def _squared_misses(valuer: Valuer, body: TwinMLP, batch: Targets, progress: float) -> Tensor:
    inputs, factors = (each.flatten(0, 1).T for each in (batch.inputs, batch.factors))
    greeks, n_steps = valuer.greeks(body(inputs), factors), batch.move.shape[1]
    values = greeks.value.view(len(batch.move), -1)
    delta, gamma = (each.reshape(-1, *values.shape).permute(1, 2, 0)[:, :n_steps] for each in greeks[1:])
    value, change = values[:, :n_steps], (delta * batch.move + gamma * batch.surprise).sum(-1)
    if batch.are_runs:
        errors = ((batch.payments + (batch.goes_on * values)[:, 1:] - value - change) * batch.goes_on[:, :-1]).detach()
        lags, decay = torch.arange(n_steps).to(errors), 1 - (1 - LAST_LAMBDA) * min(2 * progress, 1)
        targets = (value + change).detach() + errors @ (decay ** (lags[:, None] - lags).clamp(min=0)).tril()
    else:
        targets = batch.payments - (change.sum(1, keepdim=True) - change.cumsum(1)).detach()
    misses = (targets - value - change) / batch.factors[:, :n_steps, 0]
    return (batch.counts * misses).square().mean() + 1e-30
