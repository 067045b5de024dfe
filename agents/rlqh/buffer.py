"""A replay buffer that also keeps the wealth behind each transition."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import torch
from stable_baselines3.common.buffers import ReplayBuffer
from stable_baselines3.common.vec_env import VecNormalize
from torch import Tensor

from hedging_env.arrays import Floats


class Transitions(NamedTuple):
    """A minibatch, with the batch on the last axis."""

    code: Tensor
    next_code: Tensor
    action: Tensor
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
        self._wealth, self._discount = np.zeros(self.n_envs), np.ones(self.n_envs)

    def start_episodes(self, which: Any, premiums: list[float]) -> None:
        self._wealth[which], self._discount[which] = premiums, 1.0

    def annotate(self, code: Floats, encode: Callable[[Floats], Floats], gamma: float) -> Floats:
        """Complete the transitions just added, whose observations have `code`. Returns the next code."""
        at = (self.pos - 1) % self.buffer_size
        next_code, reward = encode(self.next_observations[at]), self.rewards[at]
        goes_on = 1 - self.dones[at] * (1 - self.timeouts[at])
        columns = np.vstack([code, next_code, self.actions[at].T, reward, goes_on, self._wealth, self._discount])
        if self._rows is None:
            self._rows = np.zeros((self.buffer_size, self.n_envs, len(columns)), np.float32)
        self._rows[at] = columns.T
        self._wealth += self._discount * reward
        self._discount *= gamma
        return next_code

    def transitions(self, batch_size: int, rng: np.random.Generator, scaler: VecNormalize | None) -> Transitions:
        """A uniform sample."""
        assert self._rows is not None
        rows = self._rows.reshape(-1, self._rows.shape[-1])
        columns = np.ascontiguousarray(rows.take(rng.integers(self.size() * self.n_envs, size=batch_size), axis=0).T)
        width = (len(columns) - 4 - self.action_dim) // 2
        if scaler is not None:  # the actor is plain then, so codes are observations
            for block in (columns[:width], columns[width : 2 * width]):
                scaled = scaler.normalize_obs(block.T.reshape(-1, *self.obs_shape))
                block[:] = np.asarray(scaled).reshape(-1, width).T
            columns[[-4, -2]] = scaler.normalize_reward(columns[[-4, -2]])
        table = torch.as_tensor(columns, device=self.device)
        return Transitions(table[:width], table[width : 2 * width], table[2 * width : -4], *table[-4:])
