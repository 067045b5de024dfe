"""Keeping the best model by the hedging error, which a mean reward does not measure."""

import math

import numpy as np
from stable_baselines3.common.callbacks import BaseCallback

from agents.learning.learner import restore, snapshot
from agents.learning.rlqh.algorithm import RLQH
from agents.learning.validation import Validator
from agents.rules.deltas import Unhedged
from hedging_env.basics.errors import InputError
from hedging_env.basics.files import PathLike


class BestMSHECallback(BaseCallback):
    """Scores an `RLQH` on fixed validation paths as it learns, and ends `learn` with the best weights.

    It goes by the environment's objective, which is the MSHE unless that was changed.

    Args:
        eval_freq: Steps between scores, counted over all environments.
        n_paths: Validation paths. Neither training nor `evaluate` sees them.
        save_path: A file in which to keep the best model so far.

    Attributes:
        best_mshe: The validation MSHE of the weights that are kept.
        history: A pair of the steps so far and the MSHE, for each score.
    """

    model: RLQH

    def __init__(
        self,
        eval_freq: int = 5000,
        n_paths: int = 20_000,
        save_path: PathLike | None = None,
        seed: int = 0,
        verbose: int = 0,
    ) -> None:
        super().__init__(verbose)
        if eval_freq < 1 or n_paths < 100:
            raise InputError(f"eval_freq={eval_freq} must be at least 1, and n_paths={n_paths} at least 100")
        self.eval_freq, self.n_paths, self.save_path, self.seed = eval_freq, n_paths, save_path, seed
        self.best_mshe = math.inf
        self.history: list[tuple[int, float]] = []

    def _on_training_start(self) -> None:
        if not isinstance(self.model, RLQH) or self.model.settings is None:
            raise InputError("BestMSHECallback needs an RLQH on a hedging environment that no wrapper alters")
        settings = self.training_env.get_attr("settings", [0])[0]
        network = self.model.actor.as_network(settings.problem)
        self._validator = Validator(network, Unhedged(settings), self.n_paths, self.seed)
        self._least = math.inf
        self._score()

    def _score(self) -> None:
        errors = self._validator.errors()
        mshe, objective = float(np.mean(errors**2)), self._validator.objective(errors)
        self.history.append((self.model.num_timesteps, mshe))
        self.logger.record("eval/mshe", mshe)
        if self.verbose:
            print(f"{self.model.num_timesteps:,} steps: validation MSHE {mshe:.4f}")
        if objective <= self._least:
            self._least, self.best_mshe, self._best = objective, mshe, snapshot(self.model.policy)
            if self.save_path is not None:
                self.model.save(self.save_path)

    def _on_step(self) -> bool:
        if self.num_timesteps - self.history[-1][0] >= self.eval_freq:
            self._score()
        return True

    def _on_training_end(self) -> None:
        self._score()
        restore(self.model.policy, self._best)
