"""A replay buffer that also keeps the wealth and the control variates behind each transition."""

from typing import Any, NamedTuple

import numpy as np
import torch
from stable_baselines3.common.buffers import ReplayBuffer
from stable_baselines3.common.vec_env import VecNormalize
from torch import Tensor

from agents.learning.rlqh.policies import Actor
from hedging_env.basics.arrays import Floats


class Transitions(NamedTuple):
    """A minibatch, with the batch on the last axis."""

    code: Tensor
    next_code: Tensor
    action: Tensor
    controls: Tensor
    """Functions of the step's price move that have mean 0, whatever the action."""
    control_covariance: Tensor
    reward: Tensor
    goes_on: Tensor
    """0 where the episode ended."""
    wealth: Tensor
    """W: the premium, if any, plus the episode's discounted rewards before this step."""
    discount: Tensor
    """gamma^t: the weight of the remaining return in the episode's."""


class WealthBuffer(ReplayBuffer):
    """Beside the usual arrays, one float32 row per transition with its observations encoded."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._rows: Floats | None = None
        self._moments = np.zeros((0, 0))

    def _write(
        self, at: int, code: Floats, next_code: Floats, controls: Floats, wealth: Floats, discount: Floats
    ) -> None:
        goes_on = 1 - self.dones[at] * (1 - self.timeouts[at])
        columns = np.vstack(
            [code, next_code, self.actions[at].T, controls, self.rewards[at], goes_on, wealth, discount]
        )
        if self._rows is None:
            self._rows = np.zeros((self.buffer_size, self.n_envs, len(columns)), np.float32)
            self._moments = np.zeros((len(controls) + 1, len(controls) + 1))
        self._rows[at] = columns.T
        with_one = np.vstack([np.ones(self.n_envs), controls])
        self._moments += with_one @ with_one.T

    def annotate(self, code: Floats, actor: Actor, wealth: Floats, discount: Floats) -> tuple[Floats, Floats]:
        """Complete the transitions just added, whose observations have `code`. Returns the next code and rewards."""
        at = (self.pos - 1) % self.buffer_size
        next_code = actor.encode(self.next_observations[at])
        controls = actor.controls(self.observations[at], self.next_observations[at])
        self._write(at, code, next_code, controls, wealth, discount)
        return next_code, self.rewards[at]

    def encode_again(self, actor: Actor) -> None:
        """For a buffer that was saved with another actor, or by another release."""
        old, self._rows = self._rows, None
        for at in range(0 if old is None else self.size()):
            assert old is not None
            now, after = self.observations[at], self.next_observations[at]
            self._write(at, actor.encode(now), actor.encode(after), actor.controls(now, after), *old[at, :, -2:].T)

    def transitions(self, batch_size: int, rng: np.random.Generator, scaler: VecNormalize | None) -> Transitions:
        """A uniform sample. Controls are centred on their mean over all the steps so far."""
        assert self._rows is not None
        rows = self._rows.reshape(-1, self._rows.shape[-1])
        columns = np.ascontiguousarray(rows.take(rng.integers(self.size() * self.n_envs, size=batch_size), axis=0).T)
        n_controls = len(self._moments) - 1
        width = (len(columns) - n_controls - 4 - self.action_dim) // 2
        if scaler is not None:  # the actor is plain then, so codes are observations
            for block in (columns[:width], columns[width : 2 * width]):
                scaled = scaler.normalize_obs(block.T.reshape(-1, *self.obs_shape))
                block[:] = np.asarray(scaled).reshape(-1, width).T
            columns[[-4, -2]] = scaler.normalize_reward(columns[[-4, -2]])
        moments = self._moments / self._moments[0, 0]
        mean = moments[1:, :1]
        columns[-n_controls - 4 : -4] -= mean.astype(np.float32)
        covariance = torch.as_tensor((moments[1:, 1:] - mean @ mean.T).astype(np.float32), device=self.device)
        table = torch.as_tensor(columns, device=self.device)
        code, next_code, action, controls, rest = table.split([width, width, self.action_dim, n_controls, 4])
        return Transitions(code, next_code, action, controls, covariance, *rest)
