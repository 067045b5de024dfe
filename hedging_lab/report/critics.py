"""RL-QH's critics against the moments that its policy realises."""

import numpy as np
import torch

from agents.learning.learner import restore
from agents.learning.rlqh.algorithm import RLQH
from agents.learning.rlqh.vec_env import HedgeVecEnv
from agents.policies.band.spec import BandSpec
from agents.storage.checkpoint import under
from agents.storage.learned import LearnedHedger
from hedging_env.basics.arrays import Floats
from hedging_env.basics.errors import InputError
from hedging_env.paths.sampling import simulate, stream
from hedging_env.stepping.episodes import Episodes
from hedging_env.stepping.observation import Observer


def _rebuilt(hedger: LearnedHedger) -> RLQH:
    """The whole model, from the checkpoint's plain weights."""
    spec, critics = hedger.manifest.architecture, hedger.manifest.critics
    assert critics is not None
    form = spec.scales | spec.model_dump(include={"batch_norm", "action_range"})
    form |= {"net_arch": {"pi": list(spec.hidden), "qf": list(critics.hidden)}, "n_critics": critics.n_critics}
    with torch.random.fork_rng(devices=[]):
        model = RLQH(
            "MlpPolicy",
            HedgeVecEnv(1, hedger.settings),
            k_target=critics.k_target,
            guided=isinstance(spec, BandSpec),
            denoise=critics.n_controls > 0,
            policy_kwargs=form,
            buffer_size=1,
            device="cpu",
        )
    try:
        restore(model.policy, under("best/", hedger.contents.weights))
    except RuntimeError:
        raise InputError("the checkpoint's critics do not fit the network that it describes") from None
    return model


def critic_calibration(hedger: LearnedHedger, n_paths: int, seed: int) -> dict[str, Floats]:
    """By step, on fresh paths of the training problem: mean Q, K and predicted MSHE, and what came."""
    model, problem = _rebuilt(hedger), hedger.problem
    episodes = Episodes(Observer(problem), simulate(problem, n_paths, stream("test", seed), "test"))
    rows = []
    while not episodes.expired:
        observations = episodes.observe()
        actions = model.predict(observations)[0]
        rows.append((episodes.wealth.copy(), *model.predict_moments(observations, actions)))
        episodes.step(actions)
    wealth, q, k = np.array(rows).transpose(1, 0, 2)
    remaining = episodes.wealth - wealth
    by_step = {"q": q, "realised_q": remaining, "k": k, "realised_k": remaining**2}
    by_step |= {"mshe": wealth**2 + 2 * wealth * q + k, "realised_mshe": (wealth + remaining) ** 2}
    return {name: values.mean(axis=1) for name, values in by_step.items()}
