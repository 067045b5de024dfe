"""Scoring a network, as it trains, on paths that it does not train on."""

import numpy as np
import torch

from agents.hedger import Hedger
from agents.learning.dtsoc.rollout import Batch, rollout
from agents.policies.layers import evaluating
from agents.policies.network import Network
from hedging_env.basics.arrays import Floats
from hedging_env.basics.jackknife import Jackknife
from hedging_env.paths.sampling import full_batches, kept_size

MAX_PATH_STEPS = 3_000_000
N_GROUPS = 40


class Validator:
    """Holds the validation paths, and the MSHE on them of `baseline` and of not hedging."""

    def __init__(self, network: Network, baseline: Hedger, n_paths: int, seed: int) -> None:
        problem = baseline.problem  # the network's may lack a user's own paths, which are not saved
        self.network, self._batches = network, []
        errors, naked = [], []
        for whole in full_batches(problem, min(n_paths, MAX_PATH_STEPS // kept_size(problem)), "validation", seed):
            self._batches.append(Batch.of(whole, network))
            scenario = whole.in_float32()
            (own, costs, _), mispricing = baseline.account(scenario), self._batches[-1].mispricing
            errors.append(own if mispricing is None else mispricing.without(own, own - costs))
            naked.append(scenario.payoff - scenario.premium)
        self.baseline_mshe = float(np.mean(np.concatenate(errors, dtype=float) ** 2))
        self.unhedged_mshe = float(np.mean(np.concatenate(naked, dtype=float) ** 2))
        self.premium = whole.premium if np.ndim(whole.premium) == 0 and not problem.ranges.days else None
        """The premium, if all paths have the same."""
        scales = (np.ones(each.n_paths) if each.scales is None else each.scales for each in self._batches)
        self._scales = np.concatenate(list(scales))

    def errors(self, premium: float | None = None) -> Floats:
        """Each path's error under the network as it is now."""
        with evaluating(self.network):
            given = None if premium is None else torch.tensor(premium).to(self.network.limits)
            parts = [rollout(self.network, batch, given).double().cpu().numpy() for batch in self._batches]
        return np.concatenate(parts)

    def objective(self, errors: Floats) -> float:
        return float(self.network.problem.objective(errors / self._scales))

    def standard_error(self, errors: Floats) -> float:
        """Of the objective."""
        groups = Jackknife(np.arange(len(errors)) % N_GROUPS)
        return groups.error(groups.figures(self.network.problem.objective, errors / self._scales))
