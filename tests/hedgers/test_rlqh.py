import gymnasium as gym
import numpy as np
import pytest
import torch
from quick import evaluate
from stable_baselines3 import TD3
from stable_baselines3.common.callbacks import CheckpointCallback
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.logger import configure
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.vec_env import VecNormalize

import agents
from agents import RLQH
from agents.learning.recipes import make_recipe
from hedging_env import InputError, Settings

ID = "FinalQuadHedge-v0"


class TwoSteps(gym.Env):
    """Rewards are 1 ± 0.5, then -2 ± 1 plus `pull` times the action."""

    observation_space = gym.spaces.Box(0, 2, (1,))
    action_space = gym.spaces.Box(-1, 1, (1,))

    def __init__(self, pull=0.0):
        self.pull = pull

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.time = 0
        return np.zeros(1, np.float32), {}

    def step(self, action):
        mean, spread = [(1, 0.5), (-2 + self.pull * action[0], 1)][self.time]
        self.time += 1
        reward = mean + spread * (2 * self.np_random.integers(2) - 1)
        return np.full(1, self.time, np.float32), float(reward), self.time == 2, False, {}


def on_two_steps(pull=0.0, **options):
    env = make_vec_env(TwoSteps, 32, env_kwargs={"pull": pull})
    return RLQH("MlpPolicy", env, 1e-2, seed=0, batch_size=256, exploration=0.4, **options).learn(32_000)


@pytest.mark.parametrize(("k_target", "variant"), [("variance", "td3"), ("paper", "ddpg")])
def test_q_and_k_converge_to_the_known_moments(k_target, variant):
    model, states = on_two_steps(k_target=k_target, variant=variant), np.array([[0.0], [1.0]])
    q, k = model.predict_moments(states, model.predict(states)[0])
    assert q == pytest.approx([-1, -2], abs=0.06)
    assert k == pytest.approx([1 + 0.25 + 1, 4 + 1], rel=0.05)


@pytest.mark.parametrize(("actor_loss", "best"), [("episode", 1 / 3), ("k", 2 / 3)])
def test_the_episode_loss_counts_the_return_so_far_and_k_alone_does_not(actor_loss, best):
    assert on_two_steps(pull=3.0, actor_loss=actor_loss).predict(np.ones(1))[0] == pytest.approx([best], abs=0.06)


def test_it_beats_delta_on_the_plain_observation_and_saves_for_both_loaders(tmp_path):
    env = gym.make(ID, cost=0.01, days=10)
    model = RLQH("MlpPolicy", env, seed=0, batch_size=256).learn(8000)
    assert isinstance(model, TD3)
    assert model.gamma == 1
    model.save(tmp_path / "model")
    hedger, loaded = agents.load(tmp_path / "model.zip"), RLQH.load(tmp_path / "model", env)
    assert evaluate({"own": hedger}, paths=5000, optimum=False).scores["own"]["ratio_high"] < 0.7
    path = np.linspace(100, 103, 11)
    observation = env.reset(options={"prices": path})[0]
    for holding in hedger.holdings(path[None])[0]:
        action = loaded.predict(observation)[0]
        assert action == model.predict(observation)[0] == pytest.approx([holding], abs=1e-5)
        observation = env.step(action)[0]
    assert loaded.learn(200, reset_num_timesteps=False).num_timesteps == 8200


@pytest.mark.parametrize(
    ("make", "options"),
    [
        (lambda: gym.make(ID), {"action_noise": NormalActionNoise(np.zeros(1), np.full(1, 0.1))}),
        (lambda: "Pendulum-v1", {"gamma": 0.9}),
        (lambda: VecNormalize(agents.HedgeVecEnv(2)), {}),
        (lambda: gym.wrappers.NormalizeObservation(gym.make(ID)), {}),
    ],
)
def test_callbacks_the_logger_and_wrappers_work_as_for_any_algorithm(tmp_path, make, options):
    model = RLQH("MlpPolicy", make(), seed=0, batch_size=16, **options)
    assert (model.settings is not None) == ("action_noise" in options or isinstance(model.env, VecNormalize))
    model.set_logger(configure(str(tmp_path), ["csv"]))
    model.learn(400, CheckpointCallback(400 // model.n_envs, tmp_path), log_interval=1)
    assert {"train/k_loss", "train/actor_loss"} <= set(
        (tmp_path / "progress.csv").read_text().splitlines()[0].split(",")
    )
    assert RLQH.load(tmp_path / "rl_model_400_steps.zip").num_timesteps == 400


def test_the_buffer_keeps_premium_plus_rewards_as_wealth():
    model = RLQH("MlpPolicy", agents.HedgeVecEnv(3, days=2, premium=7.0), seed=0, learning_starts=99).learn(12)
    wealth, rewards = model.replay_buffer._rows[:4, :, -2], model.replay_buffer.rewards
    np.testing.assert_allclose(wealth, [[7] * 3, 7 + rewards[0], [7] * 3, 7 + rewards[2]], rtol=1e-6)


def test_the_literal_preset_is_algorithm_1(tiny, tmp_path):
    recipe = make_recipe("rl-qh", "paper-literal", Settings().problem, {})
    assert (recipe.updates, recipe.n_envs, recipe.updates_per_step) == (50_000 * 30, 1, 1)
    tiny(Settings(days=3), "rl-qh", preset="paper-literal").save(tmp_path / "paper.zip")
    model = RLQH.load(tmp_path / "paper.zip")
    assert (model.tau, model.policy_delay, model.target_policy_noise, model.lr_schedule(0.5)) == (1e-5, 1, 0, 1e-4)
    assert (model.k_target, model.actor_loss, model.actor_rate_ratio) == ("paper", "k", 1)
    assert [tuple(weight.shape) for weight in model.actor.body.weights] == [(32, 3), (64, 32), (1, 64)]
    assert [tuple(weight.shape) for weight in model.critic.body.weights] == [(2, 32, 4), (2, 64, 32), (2, 1, 64)]
    assert model.actor.spec.action_range == (0, 1)


def test_batch_norm_statistics_reach_the_targets():
    options = {
        "guided": False,
        "denoise": False,
        "variant": "ddpg",
        "policy_kwargs": {"batch_norm": True},
        "batch_size": 16,
    }
    model = RLQH("MlpPolicy", gym.make(ID), seed=0, **options).learn(200)
    for own, target in ((model.actor, model.actor_target), (model.critic, model.critic_target)):
        assert own.body.norms[0].running_mean.any()
        torch.testing.assert_close(own.body.norms[0].running_mean, target.body.norms[0].running_mean)


def test_what_two_moments_cannot_express_is_refused():
    with pytest.raises(InputError, match="dtsoc"):
        RLQH("MlpPolicy", gym.make(ID, objective="cvar"))
    with pytest.raises(InputError, match="did you mean 'variance'"):
        RLQH("MlpPolicy", gym.make(ID), k_target="varience")


@pytest.mark.parametrize(("net_arch", "expected"), [([32, 32], 1), ([400, 300], 2)])
def test_only_large_networks_learn_on_the_users_threads(net_arch, expected):
    seen = set()

    def note_threads(*_):
        seen.add(torch.get_num_threads())
        return True

    torch.set_num_threads(2)
    try:
        RLQH("MlpPolicy", gym.make(ID), policy_kwargs={"net_arch": net_arch}).learn(8, note_threads)
        assert (seen, torch.get_num_threads()) == ({expected}, 2)
    finally:
        torch.set_num_threads(1)
