"""Scoring a network, as it trains, on paths that it does not train on."""

import numpy as np
import torch

from agents.hedger import Hedger
from agents.learning.dtsoc.rollout import AnyBatch, batch_of, rollout
from agents.policies.layers import evaluating
from agents.policies.network import Network
from hedging_env.basics.arrays import Floats, Numbers
from hedging_env.basics.jackknife import Jackknife
from hedging_env.basics.parallel import in_order
from hedging_env.paths.sampling import full_batches, kept_size
from hedging_env.paths.scenario import Scenario

MAX_PATH_STEPS = 3_000_000
N_GROUPS = 40


class Validator:
    """Holds the validation paths, and the MSHE on them of `baseline` and of not hedging."""

    def __init__(self, network: Network, baseline: Hedger, n_paths: int, seed: int) -> None:
        problem = baseline.problem  # the network's may lack a user's own paths, which are not saved
        self.network, self._baseline = network, baseline
        scenarios = full_batches(problem, min(n_paths, MAX_PATH_STEPS // kept_size(problem)), "validation", seed)
        self._batches, errors, naked, premiums = zip(*in_order(self._prepared, scenarios), strict=True)
        self.baseline_mshe = float(np.mean(np.concatenate(errors, dtype=float) ** 2))
        self.unhedged_mshe = float(np.mean(np.concatenate(naked, dtype=float) ** 2))
        self.premium = premiums[-1] if np.ndim(premiums[-1]) == 0 and not problem.ranges.days else None
        """The premium, if all paths have the same."""
        scales = (np.ones(each.n_paths) if each.scales is None else each.scales for each in self._batches)
        self._scales = np.concatenate(list(scales))

    def _prepared(self, whole: Scenario) -> tuple[AnyBatch, Floats, Floats, Numbers]:
        """With the errors of the baseline and of not hedging, and the premium."""
        batch, scenario = batch_of(whole, self.network), whole.in_float32()
        own, costs, _ = self._baseline.account(scenario)
        errors = own if batch.mispricing is None else batch.mispricing.without(own, own - costs)
        return batch, errors, scenario.payoff - scenario.premium, whole.premium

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
