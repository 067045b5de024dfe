"""What a valuer is regressed on: states, and what the book paid after each step.

Over one step the value changes by delta times the forward's move, plus half gamma times its squared move less
that square's mean. So what is still to pay, less those changes at all later steps, is the value now plus this
step's change, and almost free of noise. The network is regressed on that, in the manner of a backward SDE.

A note is long, and what is left of its cliffs would drown the earlier steps. So its episodes are cut into short runs,
and the network's own later values stand in for the rest, as in TD(lambda).
"""

import math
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

THINNING = 8
"""In a long episode, one step in so many is fitted once the claim has ended."""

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


class WholeEpisodes(NamedTuple):
    """Tensors with a row for each episode, then one for each step. Moves have one for each direction too."""

    inputs: Tensor
    counts: Tensor
    """The steps that each stands for, which is 0 for one that is not fitted."""
    factors: Tensor
    move: Tensor
    surprise: Tensor
    to_pay: Tensor

    def _outputs(self, body: TwinMLP) -> Tensor:
        """Where long episodes have many steps that do not count, the network is not run on those."""
        inputs, counted = self.inputs.flatten(0, 1), self.counts.flatten().nonzero()[:, 0]
        if self.counts.shape[1] <= RUN_STEPS or len(counted) > 0.8 * len(inputs):
            return body(inputs.T)
        outputs = body(inputs.index_select(0, counted).T)
        return outputs.new_zeros(len(outputs), len(inputs)).index_copy(1, counted, outputs)

    def misses(self, valuer: Valuer, body: TwinMLP, progress: float) -> Tensor:
        greeks = valuer.greeks(self._outputs(body), self.factors.flatten(0, 1).T)
        value = greeks.value.view(self.counts.shape)
        delta, gamma = (each.reshape(-1, *value.shape).permute(1, 2, 0) for each in greeks[1:])
        change = (delta * self.move + gamma * self.surprise).sum(-1)
        targets = self.to_pay - (change.sum(1, keepdim=True) - change.cumsum(1)).detach()
        return (targets - value - change) / self.factors[..., 0]


class Runs(NamedTuple):
    """Tensors with a row for each run, then one for each step. Some have one for its last date too."""

    inputs: Tensor
    """They are kept in float16, since they would else take most of the memory that training needs."""
    counts: Tensor
    """1 for a step that is fitted, and else 0."""
    slopes: Tensor
    """Of the value plus the step's change, in each of the network's outputs. Every third is one of the value."""
    payments: Tensor
    """What is paid at the step's end, plus the change in the principal that is owed."""
    goes_on: Tensor
    """1 on the dates after which more is to pay."""

    def misses(self, valuer: Valuer, body: TwinMLP, progress: float) -> Tensor:
        terms = body.on_rows(self.inputs.flatten(0, 1)).view(self.slopes.shape) * self.slopes
        fitted, later = terms.sum(-1)[:, :-1], (self.goes_on * terms.detach()[..., ::3].sum(-1))[:, 1:]
        errors = (self.payments + later - fitted.detach()) * self.goes_on[:, :-1]
        lags, decay = torch.arange(errors.shape[1]).to(errors), 1 - (1 - LAST_LAMBDA) * min(2 * progress, 1)
        targets = fitted.detach() + errors @ (decay ** (lags[:, None] - lags).clamp(min=0)).tril()
        return (targets - fitted) / self.slopes[:, :-1, 0]


Targets = WholeEpisodes | Runs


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
    return torch.from_numpy(np.ascontiguousarray(values, np.float32))


def _whole(valuer: Valuer, episodes: Trajectories) -> WholeEpisodes:
    move, surprise, payments, counts = _steps(valuer, episodes, state := episodes.state.at(slice(-1)))
    if len(counts) > RUN_STEPS:
        is_sampled = np.indices(counts.shape).sum(0) % THINNING == 0
        counts = counts * np.where(valuer.problem.book.at_stake(state), 1, THINNING * is_sampled)
    to_pay, kept = np.cumsum(payments[::-1], axis=0)[::-1], counts.any(axis=0)
    arrays = (valuer.inputs(state), counts, valuer.factors(state), move, surprise, to_pay)
    return WholeEpisodes(*(_tensor(np.moveaxis(each, -1, 0)[kept]) for each in arrays))


def _in_runs(valuer: Valuer, episodes: Trajectories) -> Runs:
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
    slopes, principal = valuer.slopes(valuer.factors(own))
    slopes, goes_on = np.moveaxis(slopes, -1, 1).copy(), cut(goes_on)
    for order, change in enumerate((move, surprise), 1):
        slopes[:, :-1, ..., order] *= cut(change, length)[..., None]
    payments = cut(payments, length) + (goes_on * principal)[:, 1:] - principal[:, :-1]
    arrays = cut(counts, length), slopes.reshape(*goes_on.shape, math.prod(slopes.shape[2:])), payments, goes_on
    return Runs(_tensor(valuer.inputs(own).swapaxes(1, 2)).half(), *map(_tensor, arrays))


def _rows_of(table: Tensor, rows: Indices) -> Tensor:
    """Several times sooner than torch's own indexing."""
    return torch.from_numpy(table.numpy().take(rows, axis=0))


def _as_one(tables: list[Targets]) -> Targets:
    """It empties the list as it goes, or for a moment they would take twice the memory."""
    stop = sum(len(each.counts) for each in tables)
    whole = type(tables[0])(*(each.new_empty(stop, *each.shape[1:]) for each in tables[0]))
    while tables:
        table = tables.pop()
        for column, part in zip(whole, table, strict=True):
            column[stop - len(part) : stop] = part
        stop -= len(table.counts)
    return whole


class Sample:
    """Episodes to draw batches from."""

    def __init__(self, valuer: Valuer, experience: Iterable[Trajectories], rng: np.random.Generator) -> None:
        in_runs = valuer.problem.book.note is not None
        tables: list[Targets] = list(in_order(partial(_in_runs if in_runs else _whole, valuer), experience))
        self._tables = [_as_one(tables)] if in_runs and tables else tables  # runs are of one length, so they can mix
        self._valuer, self._rng, self._usual_loss = valuer, rng, 0.0
        self._sizes = np.array([len(table.counts) for table in self._tables], float)

    def __bool__(self) -> bool:
        return bool(self._sizes.sum())

    def batch(self, n_steps: float, device: torch.device) -> Callable[[], Targets]:
        """It is drawn now, and gathered by whichever thread calls for it."""
        table = self._tables[self._rng.choice(len(self._tables), p=self._sizes / self._sizes.sum())]
        rows = self._rng.integers(len(table.counts), size=max(int(n_steps) // table.counts.shape[1], 32))
        return lambda: type(table)(*(_rows_of(each, rows).to(device, torch.float32) for each in table))

    def loss(self, body: TwinMLP, batch: Targets, progress: float) -> Tensor:
        """Of a batch, with a gradient whose size is that of no particular book.

        A logarithm does that, but lets a batch with a large miss count for less. At a note's cliffs that would bend
        the delta, so there the loss is divided by its running mean.
        """
        loss = (batch.counts.sqrt() * batch.misses(self._valuer, body, progress)).square().mean() + 1e-30
        if isinstance(batch, WholeEpisodes):
            return loss.log()
        usual = self._usual_loss or loss.item()
        self._usual_loss = usual + (loss.item() - usual) / LOSS_MEMORY
        return loss / self._usual_loss
