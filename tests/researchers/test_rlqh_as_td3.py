"""RLQH and its vector environment behave as Stable-Baselines3's own do, or say that they do not."""

import io

import gymnasium as gym
import numpy as np
import onnxruntime
import pytest
import torch
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.torch_layers import NatureCNN
from stable_baselines3.common.vec_env import DummyVecEnv, VecMonitor, VecNormalize
from stable_baselines3.td3.policies import TD3Policy

import agents
from agents import RLQH, HedgeVecEnv
from hedging_env import DoubtWarning, InputError, Settings
from hedging_env.paths.sampling import simulate

ID = "FinalQuadHedge-v0"
SHORT = Settings(days=5, cost=0.01, features=["wealth"])
SMALL = {"seed": 0, "batch_size": 32, "buffer_size": 5000}


def mshe(model):
    scenario = simulate(SHORT.problem, 5000, np.random.default_rng(0))
    hedger = model if isinstance(model, agents.Hedger) else agents.AgentHedger(model, SHORT)
    return np.mean(hedger.account(scenario).errors ** 2)


@pytest.mark.filterwarnings("error::hedging_env.DoubtWarning")
@pytest.mark.parametrize("options", [{}, {"action_noise": NormalActionNoise(np.zeros(1), np.full(1, 0.1))}])
def test_behind_vec_normalize_it_learns_what_it_does_unwrapped(tmp_path, options):
    plain = RLQH("MlpPolicy", HedgeVecEnv(8, SHORT), **SMALL, **options).learn(800)
    wrapped = RLQH("MlpPolicy", VecNormalize(HedgeVecEnv(8, SHORT)), **SMALL, **options).learn(800)
    wrapped.save(tmp_path / "m.zip")
    untrained = mshe(RLQH("MlpPolicy", HedgeVecEnv(8, SHORT), **SMALL))
    assert mshe(plain) < 0.99 * untrained
    unwrapped = RLQH.load(tmp_path / "m.zip", HedgeVecEnv(8, SHORT))
    for model in (wrapped, agents.load(tmp_path / "m.zip"), RLQH.load(tmp_path / "m.zip"), unwrapped):
        assert mshe(model) == pytest.approx(mshe(plain), rel=2e-3)
    seen = HedgeVecEnv(2, SHORT).reset()
    scaled, action = wrapped.get_env().normalize_obs(seen), np.full((2, 1), 0.5)
    np.testing.assert_allclose(wrapped.predict_moments(scaled, action), unwrapped.predict_moments(seen, action), 1e-4)


@pytest.mark.filterwarnings("ignore:.*already wrapped")
def test_behind_vec_normalize_it_learns_a_value_from_the_original_rewards():
    def valuer(wrap):
        model = RLQH("MlpPolicy", wrap(HedgeVecEnv(8, days=4, payoff=lambda prices: prices.max(axis=1))), **SMALL)
        model.learn_value(640)
        return model.actor.network.valuer.state_dict()

    torch.testing.assert_close(valuer(lambda env: VecMonitor(VecNormalize(env))), valuer(lambda env: env))


def test_a_wrapper_that_hides_the_problem_gets_a_warning():
    with pytest.warns(DoubtWarning, match="uses plain networks"):
        RLQH("MlpPolicy", gym.wrappers.NormalizeObservation(gym.make(ID)))


@pytest.mark.filterwarnings("ignore::torch.jit.TracerWarning", "ignore::DeprecationWarning", "ignore::FutureWarning")
@pytest.mark.parametrize(
    ("make", "options", "export"),
    [
        (lambda: VecNormalize(HedgeVecEnv(8, SHORT)), {}, True),
        (lambda: HedgeVecEnv(8, days=4, payoff="asian", market="sabr", option_days=9), {}, False),
        (lambda: HedgeVecEnv(8, SHORT, lot=0.01, fee=0.001), {}, False),
        (lambda: HedgeVecEnv(8, days=4, payoff=lambda prices: prices.max(axis=1)), {}, False),
        (lambda: HedgeVecEnv(8, SHORT), {"guided": False}, False),
        (lambda: make_vec_env("Pendulum-v1", 8), {}, False),
    ],
)
def test_a_trace_of_the_actor_gives_what_predict_does(tmp_path, make, options, export):
    model = RLQH("MlpPolicy", env := make(), **SMALL, **options).learn(320)
    example = torch.tensor(env.reset()[:2])
    seen = [env.step(np.full(env.action_space.shape, 0.3) * np.ones((8, 1), np.float32))[0] for _ in range(2)][-1]
    expected = model.policy.scale_action(model.predict(seen, deterministic=True)[0])
    assert np.ptp(expected[:, 0]) > 1e-4
    np.testing.assert_allclose(torch.jit.trace(model.actor, example)(torch.tensor(seen)).detach(), expected, atol=1e-5)
    if export:
        batch = ({0: torch.export.Dim("n")},)
        torch.onnx.export(model.actor, (example,), tmp_path / "a.onnx", input_names=["x"], dynamic_shapes=batch)
        found = onnxruntime.InferenceSession(tmp_path / "a.onnx").run(None, {"x": seen})[0]
        np.testing.assert_allclose(found, expected, atol=1e-5)


@pytest.mark.parametrize("given", [{"activation_fn": torch.nn.Tanh}, {"features_extractor_class": NatureCNN}])
def test_an_argument_that_it_does_not_use_gets_a_warning(given):
    with pytest.warns(DoubtWarning, match=f"does not use {next(iter(given))}"):
        RLQH("MlpPolicy", gym.make(ID), policy_kwargs=given)
    with pytest.raises(InputError, match="no critic of the second moment"):
        RLQH(TD3Policy, gym.make(ID))


def saved(model):
    model.save(file := io.BytesIO())
    return file


def test_the_keywords_of_load_are_used_or_get_a_warning():
    file = saved(RLQH("MlpPolicy", env := HedgeVecEnv(8, SHORT), **SMALL).learn(160))
    model = RLQH.load(file, env, actor_learning_rate=1e-4, learning_rate=1e-3, variant="ddpg").learn(160)
    assert (model.policy_delay, model.actor.optimizer.param_groups[0]["lr"]) == (1, pytest.approx(1e-4))
    for name, value in {"variant": "td3", "guided": False, "denoise": False}.items():
        with pytest.warns(DoubtWarning, match=f"{name}={value!r}"):
            model = RLQH.load(file, **{name: value})
        assert (model.guided, model.denoise) == (True, True)
    with pytest.raises(InputError, match="did you mean 'ddpg'"):
        RLQH.load(file, variant="dpg")


def test_many_short_calls_learn_about_as_much_as_one_long_one():
    one, many = (RLQH("MlpPolicy", HedgeVecEnv(20, SHORT), seed=0, batch_size=256, policy_delay=1) for _ in range(2))
    start, rates = mshe(one), []
    one.learn(6000)
    for _ in range(30):
        many.learn(200, lambda *_: rates.append(many.critic.optimizer.param_groups[0]["lr"]) or True, None, "", False)
    assert start - mshe(many) > 0.9 * (start - mshe(one))
    assert max(rates[-10:]) > 0.3 * max(rates)


def test_a_run_that_is_resumed_to_its_planned_end_keeps_its_schedule():
    model = RLQH("MlpPolicy", HedgeVecEnv(20, SHORT), **SMALL)
    model.learn(1000, lambda *_: model.num_timesteps < 800).learn(
        200, lambda *_: model.num_timesteps < 840, None, "", False
    )
    assert model.critic.optimizer.param_groups[0]["lr"] == pytest.approx(5e-3 * 0.18)


def test_a_load_in_the_middle_of_an_episode_keeps_the_wealth():
    model = RLQH("MlpPolicy", env := HedgeVecEnv(2, SHORT), train_freq=1, **SMALL).learn(6)
    wealth = env._episodes.wealth.copy()
    loaded = RLQH.load(saved(model), env, force_reset=False).learn(2, reset_num_timesteps=False)
    np.testing.assert_allclose(loaded.replay_buffer._rows[0, :, -2], wealth, rtol=1e-5)
    assert loaded.replay_buffer.observations[0, :, 0] == pytest.approx(0.6)


def test_an_env_without_the_checkpoints_features_is_refused_by_their_name(tiny, tmp_path):
    tiny(Settings(days=3), "rl-qh", n_envs=1).save(tmp_path / "ckpt.zip")
    with pytest.raises(InputError, match=r"features=\['wealth'\]"):
        RLQH.load(tmp_path / "ckpt.zip", env=gym.make(ID))
    with pytest.raises(InputError, match=r"features=\['wealth'\]"):
        RLQH.load(tmp_path / "ckpt.zip").set_env(gym.make(ID))


def test_the_vector_env_takes_a_list_of_options_as_the_dummy_one_does(random_prices):
    settings = Settings(days=3, market="sabr", features=["vol"])
    options = [{"prices": path, "vols": vol} for path, vol in zip(random_prices(2, 3), (0.1, 0.3), strict=True)]
    ours, dummy = HedgeVecEnv(2, settings), DummyVecEnv([lambda: gym.make(ID, settings=settings)] * 2)
    for env in (ours, dummy):
        env.set_options(options)
        env.reset()
    np.testing.assert_array_equal(*(env.step(np.ones((2, 1)))[0] for env in (ours, dummy)))
    for wrong in ([options[0], {}], [{}, options[0]], options[:1]):
        ours.set_options(wrong)
        with pytest.raises(InputError, match="each"):
            ours.reset()
    with pytest.raises(InputError, match="make a new one"):
        ours.set_attr("settings", Settings())


def test_over_many_calls_the_value_is_learned_again_as_the_steps_grow():
    model = RLQH("MlpPolicy", HedgeVecEnv(5, days=4, payoff=lambda prices: prices.max(axis=1)), **SMALL)
    watched = [model.learn(100, reset_num_timesteps=False).watched_steps for _ in range(6)]
    assert watched == [20, 20, 20, 20, 100, 100]
