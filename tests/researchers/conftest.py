import gymnasium as gym
import numpy as np
import pytest

from hedging_env.paths.sampling import batches


@pytest.fixture(scope="session")
def stepped():
    """The errors of stepping the vector environment along the paths that `evaluate` scores."""

    def errors(act, settings, n_paths):
        (scenario,) = batches(settings.problem, n_paths, "test", 1)
        env = gym.make_vec("FinalQuadHedge-v0", n_paths, settings=settings)
        vols = None if scenario.vols is None else scenario.vols.T
        observations, state = env.reset(options={"prices": scenario.prices.T, "vols": vols})[0], None
        for step in range(settings.n_steps):
            actions, state = act(observations, state, np.full(n_paths, step == 0))
            observations, _, _, _, info = env.step(actions)
        return info["hedging_error"]

    return errors
