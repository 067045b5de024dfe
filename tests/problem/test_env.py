import subprocess
import sys
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given
from hypothesis import strategies as st
from stable_baselines3 import PPO, TD3
from stable_baselines3.common.env_checker import check_env as check_sb3

from agents import HedgeVecEnv
from hedging_env import InputError, Settings
from hedging_env.paths.sampling import simulate, stream
from hedging_env.stepping.observation import Observer

ID = "FinalQuadHedge-v0"
VARIED = [
    {},
    {"market": "sabr", "features": ["wealth", "vol", "realised-vol"], "option_days": 60},
    {"payoff": "asian", "market": "heston", "rate": 0.03},
    {"vol_range": (0.1, 0.4), "cost_range": (0, 0.01), "strike_range": (90, 110), "days_range": (5, 30)},
]


@pytest.mark.parametrize("changes", VARIED)
def test_both_checkers_pass_without_a_warning(changes):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        check_env(gym.make(ID, **changes).unwrapped)
        check_sb3(gym.make(ID, **changes))
    assert [str(warning.message) for warning in caught] == []


@pytest.mark.parametrize("make", [lambda: gym.make(ID), lambda: HedgeVecEnv(4)])
@pytest.mark.parametrize(("algorithm", "options"), [(PPO, {"n_steps": 64}), (TD3, {"buffer_size": 999})])
def test_stock_algorithms_run_whole_episodes(make, algorithm, options):
    model = algorithm("MlpPolicy", make(), seed=0, policy_kwargs={"net_arch": [8]}, **options).learn(128)
    assert {episode["l"] for episode in model.ep_info_buffer} == {30}


def test_importing_the_env_needs_neither_torch_nor_pandas():
    code = f"import sys, gymnasium; gymnasium.make('hedging_env:{ID}').reset()"
    code += "; print({'torch', 'pandas'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_rewards_match_a_hand_calculation():
    env = gym.make(ID, days=2, cost=0.01, premium=3.0)
    observation, info = env.reset(options={"prices": [100, 102, 105]})
    assert observation.tolist() == [0, 0, 0]
    assert info == {"premium": 3.0}
    assert env.step([0.5])[1:4] == (pytest.approx(0.5 * 2 - 0.5), False, False)
    observation, reward, terminated, truncated, info = env.step([1.0])
    assert reward == pytest.approx(3 - 0.51 - 1.05 - 5)
    assert (terminated, truncated, observation[0], observation[2]) == (True, False, 1, 1)
    assert info["hedging_error"] == pytest.approx(-(3 + 0.5 + reward))


def test_impact_own_cost_and_free_closing_match_a_hand_calculation():
    env = gym.make(ID, days=1, cost=0.01, impact=0.1, closing_cost=False, cost_function=lambda q, s: 2 * abs(q))
    env.reset(options={"prices": [100, 90]})
    assert env.step([0.5])[1] == pytest.approx(-5 - 0.5 - 2.5 - 1)


@given(st.integers(0, 999), st.floats(0, 0.02), st.sampled_from(["call", "put"]), st.sampled_from([1, -2]))
def test_rewards_sum_to_minus_error_minus_premium(seed, cost, payoff, quantity):
    env = gym.make(ID, days=3, rebalance_days=0.5, cost=cost, payoff=payoff, quantity=quantity, rate=0.04)
    premium = env.reset(seed=seed)[1]["premium"]
    steps = [env.step(action) for action in np.random.default_rng(seed).uniform(-1, 1, (6, 1))]
    assert [step[2] for step in steps] == [False] * 5 + [True]
    assert sum(step[1] for step in steps) == pytest.approx(-steps[-1][4]["hedging_error"] - premium)


def test_one_share_replicates_a_call_that_is_sure_to_pay_at_any_rate():
    env = gym.make(ID, strike=10, rate=0.08, cost=0)
    env.reset(seed=0)
    assert [env.step([1.0]) for _ in range(30)][-1][4]["hedging_error"] == pytest.approx(0, abs=1e-9)


def test_gymnasium_vector_env_resets_on_the_step_after_expiry():
    envs = gym.make_vec(ID, num_envs=3, days=2)
    assert type(envs).__name__ == "FinalQuadHedgeVectorEnv"
    envs.reset(seed=0)
    steps = [envs.step(np.full((3, 1), 0.5)) for _ in range(3)]
    assert [step[2].all() for step in steps] == [False, True, False]
    assert [step[0][0, 0] for step in steps] == [0.5, 1, 0]
    assert len(set(steps[1][4]["hedging_error"])) == 3
    assert not steps[2][1].any()


def test_sb3_vector_env_resets_on_the_last_step():
    envs = HedgeVecEnv(3, days=1)
    envs.reset()
    observations, _, dones, infos = envs.step(np.full((3, 1), 0.5))
    assert dones.all()
    assert not observations.any()
    assert infos[0]["terminal_observation"][[0, 2]].tolist() == [1, 0.5]


@pytest.mark.parametrize("changes", VARIED)
def test_decoding_an_observation_gives_back_the_state(changes):
    settings = Settings(**changes)
    envs = gym.make_vec(ID, num_envs=5, settings=settings)
    envs.unwrapped.np_random = stream("test", 0)
    envs.reset()
    state, (held, *_) = Observer(settings.problem).decode(
        envs.step(np.full(envs.action_space.shape, 0.25))[0].astype(float)
    )
    true = simulate(settings.problem, 5, stream("test", 0)).state()
    for name in ("time_left", "price", "strike", "vol", "cost"):
        expected = np.broadcast_to(getattr(true, name), true.price.shape)[1]
        np.testing.assert_allclose(getattr(state, name), expected, rtol=1e-5)
    np.testing.assert_allclose(held[:, 0], 0.25 * np.array(settings.limits))


def test_hidden_ranges_leave_no_trace_in_the_first_observation():
    envs = gym.make_vec(ID, num_envs=9, vol_range=(0.1, 0.4), cost_range=(0, 0.01), hide_ranges=True, features="wealth")
    assert len(np.unique(envs.reset(seed=0)[0], axis=0)) == 1


def test_bad_steps_and_paths_are_refused_and_lose_nothing():
    env = gym.make(ID, days=1).unwrapped
    env.reset(seed=0)
    for action in ([np.nan], [0.1, 0.2]):
        with pytest.raises(InputError, match="action"):
            env.step(action)
    for prices, cause in (([100, 101, 102], "shape"), ([100, -1], "positive"), ([100, np.nan], "finite")):
        with pytest.raises(InputError, match=cause):
            env.reset(options={"prices": prices})
    assert env.step([0.5])[2]
    with pytest.raises(gym.error.ResetNeeded, match="expired"):
        env.step([0.5])


def test_vector_envs_refuse_nan_and_huge_sizes():
    envs = gym.make_vec(ID, num_envs=2)
    envs.reset()
    with pytest.raises(InputError, match="NaN"):
        envs.step([[0.1], [np.nan]])
    with pytest.raises(InputError, match="limit"):
        gym.make_vec(ID, num_envs=10**9)


def test_rendering_follows_the_episode_and_leaves_it_alone():
    drawn, plain = gym.make(ID, render_mode="rgb_array"), gym.make(ID)
    drawn.reset(seed=0), plain.reset(seed=0)
    first = drawn.render()
    assert drawn.step([0.5])[1] == plain.step([0.5])[1]
    assert (first.shape, first.dtype) == ((480, 640, 3), np.uint8)
    assert (drawn.render() != first).any()
