"""The paths of DTSOC's updates. Other threads make the next batches while the network learns from this one."""

from collections import deque
from collections.abc import Iterator
from contextlib import closing

import numpy as np

from agents.learning.dtsoc.rollout import AnyBatch, batch_of
from agents.policies.network import Network
from hedging_env.basics.arrays import Floats
from hedging_env.basics.parallel import in_order
from hedging_env.parts.problem import Problem
from hedging_env.paths.sampling import kept_size, simulate
from hedging_env.paths.scenario import Scenario

POOL_CELLS = 1_000_000
"""The band policy gets a new batch every few updates, and otherwise one of this many latest path-steps."""

FIRST_BATCHES, BATCHES_AHEAD = 8, 4
"""So many are made before any is used again, and so many before they are needed, if they would fit in the pool."""


class _Drawn:
    """Paths that become a `batch` when they are first prepared."""

    batch: AnyBatch

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.n_steps = scenario, scenario.n_steps

    def prepare(self, network: Network) -> None:
        self.batch = batch_of(self.scenario, network)
        del self.scenario


class BatchSource:
    """There are new paths every `reuse` updates. With `smooths`, a batch has each path twice; see `Tape`."""

    def __init__(self, problem: Problem, network: Network, size: int, reuse: int, smooths: bool) -> None:
        self._problem, self._network, self._size, self._reuse, self._smooths = problem, network, size, reuse, smooths
        fitting = POOL_CELLS // (size * kept_size(problem))
        self._pool: deque[_Drawn] = deque(maxlen=max(2, fitting))
        self._updates_ahead = max(min(fitting, BATCHES_AHEAD) * min(reuse, FIRST_BATCHES), 1)

    def _new_paths(self, rng: np.random.Generator) -> Scenario:
        if not self._smooths:
            return simulate(self._problem, self._size, rng)
        return Scenario.joined([simulate(self._problem, self._size // 2, rng)] * 2)

    def _noise(self, n_steps: int, rng: np.random.Generator) -> Floats | None:
        if not self._smooths:
            return None
        half = rng.standard_normal((n_steps, len(self._problem.instruments), 2, self._size // 2), np.float32)
        return np.concatenate([half, -half], axis=-1)

    def _draw(self, update: int, rng: np.random.Generator) -> tuple[_Drawn, bool, Floats | None]:
        is_new = update % self._reuse == 0 or len(self._pool) < min(FIRST_BATCHES, self._pool.maxlen or 0)
        if is_new:
            self._pool.append(_Drawn(self._new_paths(rng)))
        drawn = self._pool[-1 if is_new else rng.integers(len(self._pool))]
        return drawn, is_new, self._noise(drawn.n_steps, rng)

    def _prepared(self, draw: tuple[_Drawn, bool, Floats | None]) -> tuple[_Drawn, Floats | None]:
        drawn, is_new, noise = draw
        if is_new:
            drawn.prepare(self._network)
        return drawn, noise

    def batches(self, updates: range, rng: np.random.Generator) -> Iterator[tuple[AnyBatch, Floats | None]]:
        """For each update, its batch and the noise of its smoothing."""
        draws = (self._draw(update, rng) for update in updates)
        with closing(in_order(self._prepared, draws, self._updates_ahead)) as ready:
            yield from ((drawn.batch, noise) for drawn, noise in ready)
