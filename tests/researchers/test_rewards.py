import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given
from hypothesis import strategies as st
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecNormalize

from agents import RLQH, HedgeVecEnv, VecSquaredErrorReward
from hedging_env import InputError, Settings, SquaredErrorReward

ID = "FinalQuadHedge-v0"
SETTINGS = Settings(days=3, rate=0.1, premium=2.0, features=["wealth"])
KINDS = {
    "each": lambda dense: gym.make_vec(
        ID, 2, "sync", wrappers=[lambda e: SquaredErrorReward(e, dense)], settings=SETTINGS
    ),
    "native": lambda dense: SquaredErrorReward(gym.make_vec(ID, 2, settings=SETTINGS), dense),
    "sync": lambda dense: SquaredErrorReward(gym.make_vec(ID, 2, "sync", settings=SETTINGS), dense),
    "ours": lambda dense: VecSquaredErrorReward(HedgeVecEnv(2, SETTINGS), dense),
    "dummy": lambda dense: VecSquaredErrorReward(make_vec_env(ID, 2, env_kwargs={"settings": SETTINGS}), dense),
}


@given(st.sampled_from(list(KINDS)), st.booleans(), st.integers(0, 1000))
@pytest.mark.filterwarnings("ignore:.*render_mode")
def test_every_episodes_rewards_sum_to_minus_its_squared_error(kind, dense, seed):
    env, rng, is_sb3 = KINDS[kind](dense), np.random.default_rng(seed), kind in ("ours", "dummy")
    for n_steps in (2, 12):  # the first episode is abandoned
        (env.seed(seed), env.reset()) if is_sb3 else env.reset(seed=seed)
        rewards, n_episodes = [], 0
        for _ in range(n_steps):
            _, reward, ended, *_, info = env.step(rng.uniform(-1, 1, (2, 1)))
            rewards.append(reward)
            if ended.all():
                errors = np.array([each["hedging_error"] for each in info]) if is_sb3 else info["hedging_error"]
                np.testing.assert_allclose(sum(rewards), -(errors**2), atol=1e-4)
                assert np.count_nonzero(rewards) == (6 if dense else 2)
                assert not is_sb3 or info[0]["episode"]["r"] == pytest.approx(-(errors[0] ** 2))
                rewards, n_episodes = [], n_episodes + 1
    assert n_episodes >= 3


def test_the_dense_reward_goes_by_the_wealth_less_the_books_value():
    env = SquaredErrorReward(gym.make(ID, days=3, cost=0, premium=1.0, features=["wealth"]), dense=True)
    env.reset(options={"prices": [100, 130, 140, 150]})
    rewards = [env.step([share])[1] for share in (0.9, 1, 0.5)]
    assert rewards == pytest.approx([-4, 0, 4 - 49], abs=1e-3)


@pytest.mark.filterwarnings("ignore:.*(unwrapped|maximum|minimum)")
def test_it_passes_gymnasiums_checks():
    check_env(SquaredErrorReward(gym.make(ID, settings=SETTINGS), dense=True), skip_render_check=True)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: SquaredErrorReward(gym.make("Pendulum-v1")), "another environment"),
        (lambda: SquaredErrorReward(HedgeVecEnv(2)), "VecSquaredErrorReward"),
        (lambda: VecSquaredErrorReward(gym.make(ID)), "hedging_env.SquaredErrorReward"),
        (lambda: SquaredErrorReward(gym.make(ID), dense=True), r"features=\['wealth'\]"),
        (
            lambda: SquaredErrorReward(gym.make(ID, payoff="cliquet", days=252, features=["wealth"]), dense=True),
            "no formula",
        ),
        (lambda: VecSquaredErrorReward(VecNormalize(HedgeVecEnv(2, SETTINGS)), dense=True), "around it"),
        (
            lambda: SquaredErrorReward(gym.wrappers.NormalizeObservation(gym.make(ID, settings=SETTINGS)), True),
            "before",
        ),
        (lambda: RLQH("MlpPolicy", SquaredErrorReward(gym.make(ID))), "remove the wrapper"),
    ],
)
def test_a_wrong_use_is_refused(make, words):
    with pytest.raises(InputError, match=words):
        make()
