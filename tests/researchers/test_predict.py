"""Every hedger acts in the environment as it does along whole paths, or refuses."""

import gymnasium as gym
import numpy as np
import pytest
from quick import classical_hedgers
from stable_baselines3.common.evaluation import evaluate_policy

import agents
from agents.rules.deltas import Delta
from hedging_env import InputError, Settings
from hedging_env.paths.sampling import simulate

ID = "FinalQuadHedge-v0"
CALLS = [{"kind": "stock"}, {"kind": "call", "days": 3, "cost": 0.01}, {"kind": "put", "days": 9, "strike": 98}]


def assert_acts_as_it_hedges(hedger, n_paths=100):
    env = gym.make_vec(ID, n_paths, settings=hedger.settings)
    observations, info, state = env.reset(seed=3)[0], {}, None
    while "hedging_error" not in info:
        actions, state = hedger.predict(observations, state)
        assert env.action_space.contains(actions)
        observations, _, _, _, info = env.step(actions)
    expected = hedger.account(simulate(hedger.problem, n_paths, np.random.default_rng(3))).errors
    np.testing.assert_allclose(info["hedging_error"], expected, atol=2e-4 * np.abs(expected).max())
    assert not hedger.predict(observations, state)[0].any()  # after the last step


@pytest.mark.parametrize(
    "changes",
    [
        {"rate": 0.05, "dividend_yield": 0.02, "quantity": -3, "position_limit": 3},
        {"market": "sabr", "features": ["vol"], "fee": 0.01, "lot": 0.05},
        {"market": "heston", "instruments": CALLS},
        {"payoff": "barrier", "barrier": 104, "instruments": CALLS},
        {"payoff": "call-or-put", "vol_range": (0.1, 0.4), "cost_range": (0, 0.01), "days_range": (3, 8)},
        {"orders": {"days": 4}, "instruments": [{"kind": "stock"}, {"kind": "call", "days": 4, "fresh": True}]},
    ],
    ids=["carry", "fees", "options", "barrier", "ranges", "orders"],
)
def test_the_rules_and_a_model_act_as_they_hedge(tiny, changes):
    settings = Settings(days=6, **changes)
    for hedger in (*classical_hedgers(settings, effort=0.01).values(), tiny(settings)):
        assert_acts_as_it_hedges(hedger)


@pytest.mark.parametrize("cost", [0, 0.01])
def test_the_optimum_acts_if_it_sees_its_wealth(cost):
    settings = Settings(days=4, cost=cost)
    with pytest.raises(InputError, match=r"goes by the wealth, so make it with features=\['wealth'\]"):
        agents.Optimum(settings).predict(np.zeros(3))
    assert_acts_as_it_hedges(agents.Optimum(settings.replace(features=["wealth"])))


@pytest.mark.parametrize("options", [{"preset": "paper"}, {"algo": "rl-qh", "guided": False}, {"wealth": False}])
def test_a_batch_may_mix_the_steps(tiny, options):
    hedger = tiny(Settings(days=4), **options)
    assert_acts_as_it_hedges(hedger)
    env = gym.make(ID, settings=hedger.settings)
    seen = [env.reset(seed=0)[0], *(env.step([0.4])[0] for _ in range(3))][::-1]
    np.testing.assert_allclose(hedger.predict(seen)[0], [hedger.predict(each)[0] for each in seen], atol=1e-6)


class Schedule(agents.Hedger):
    def rule(self, state):
        return lambda step, held, wealth: step / len(state.price) * (state.price[step] > 100)


class Momentum(agents.Hedger):
    def rule(self, state):
        return lambda step, held, wealth: 1.0 * (state.price[step] > state.price[max(step - 1, 0)])


class WholePlan(agents.Hedger):
    def rule(self, state):
        raise NotImplementedError

    def hedge(self, scenario):
        return np.zeros((scenario.n_steps, 1, scenario.n_paths))


def test_a_users_rule_may_count_the_steps_but_not_read_earlier_prices():
    assert_acts_as_it_hedges(Schedule(Settings(days=5)))
    for kind in (Momentum, WholePlan):
        with pytest.raises(InputError, match="such as earlier prices"):
            kind(Settings(days=5)).predict(np.zeros(3))


def test_a_rule_that_sees_a_hidden_volatility_refuses():
    with pytest.raises(InputError, match=r"features=\['vol'\]"):
        Delta(Settings(market="sabr")).predict(np.zeros(3))


@pytest.mark.parametrize(
    ("observation", "words"),
    [([0, 0, 0, 0], r"takes 3 columns \(time, price, holding\)"), ([0, np.nan, 0], "NaN"), ([-1.3, 0, 0], "wrapper")],
)
def test_an_observation_of_another_env_is_refused(observation, words):
    with pytest.raises(InputError, match=words):
        Delta(Settings()).predict(observation)


def test_stable_baselines3_evaluates_a_hedger():
    env = agents.VecSquaredErrorReward(agents.HedgeVecEnv(2000, cost=0))
    env.seed(0)
    assert evaluate_policy(Delta(Settings(cost=0)), env, 2000, warn=False)[0] == pytest.approx(-0.186, rel=0.1)
