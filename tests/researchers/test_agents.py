"""Other people's agents in `evaluate`, in the report and on the command line."""

import json
import pickle
import zipfile
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from quick import evaluate
from stable_baselines3 import A2C, PPO, SAC, TD3
from stable_baselines3.common.vec_env import VecNormalize

import agents
import hedging_lab
from agents import RLQH, AgentHedger, HedgeVecEnv
from hedging_env import InputError, Settings
from hedging_lab.report.findings import gather

ID = "FinalQuadHedge-v0"
SHORT = Settings(days=5, rate=0.05, features=["wealth"])
SMALL = {"paths": 300, "optimum": False}


def trained(algorithm, env, steps=160):
    options = {"n_steps": 10} if algorithm in (PPO, A2C) else {"buffer_size": 500, "train_freq": 4}
    options |= {} if algorithm is A2C else {"batch_size": 20}
    return algorithm("MlpPolicy", env, 1e-2, seed=0, policy_kwargs={"net_arch": [8]}, **options).learn(steps)


def follow(observations):
    return 0.5 + 0.2 * np.tanh(observations[:, 1:2] - observations[:, -1:])


class Smoother:
    """Holds a running mean of what `follow` would."""

    def predict(self, observation, state=None, episode_start=None, deterministic=False):
        assert deterministic
        assert (episode_start == (state is None)).all()
        mean = follow(observation) if state is None else 0.9 * state[0] + 0.1 * follow(observation)
        return mean, (mean,)


@pytest.mark.parametrize("normalised", [False, True])
@pytest.mark.parametrize("algorithm", [PPO, SAC, TD3, RLQH])
def test_an_agents_errors_are_those_of_stepping_the_env(stepped, algorithm, normalised):
    env = VecNormalize(HedgeVecEnv(4, SHORT)) if normalised else HedgeVecEnv(4, SHORT)
    model, scale = trained(algorithm, env), env.normalize_obs if normalised else np.asarray
    before = pickle.dumps(getattr(env, "obs_rms", None))
    result = evaluate({"agent": model}, **SMALL)
    expected = stepped(lambda seen, *_: model.predict(scale(seen), deterministic=True), SHORT, 300)
    np.testing.assert_allclose(result.outcomes["agent"].errors, expected, atol=1e-9)
    assert (result.settings, result.warnings) == (SHORT, [])
    assert pickle.dumps(getattr(env, "obs_rms", None)) == before


def test_functions_modules_recurrent_agents_and_paths_are_scored(stepped, tiny, tmp_path):
    torch.manual_seed(0)
    module = torch.nn.Sequential(torch.nn.Linear(4, 1), torch.nn.Dropout(0.5), torch.nn.Tanh())
    (ours := tiny(SHORT)).save(tmp_path / "ours.zip")
    models = {"function": follow, "flat": lambda seen: follow(seen)[:, 0], "module": module, "memory": Smoother()}
    models["torch"] = lambda seen: torch.as_tensor(follow(seen.numpy()))
    outcomes = evaluate(models | {"path": tmp_path / "ours.zip", "ours": ours}, **SMALL).outcomes
    assert module.training
    acts = dict.fromkeys(("function", "flat", "torch"), lambda seen, *_: (follow(seen), None))
    acts["module"] = lambda seen, *_: (module.eval()(torch.tensor(seen)).detach().numpy(), None)
    acts["memory"] = lambda *given: Smoother().predict(*given, deterministic=True)
    for name, act in acts.items():
        np.testing.assert_allclose(outcomes[name].errors, stepped(act, SHORT, 300), atol=1e-9)
    np.testing.assert_array_equal(outcomes["path"].errors, outcomes["ours"].errors)


@pytest.mark.parametrize(
    "changes",
    [
        {"market": "sabr", "features": ["vol", "realised-vol"], "option_days": 9},
        {"payoff": "asian", "lot": 0.1, "fee": 0.01, "position_limit": 2, "start_holding": 0.3},
        {"instruments": [{"kind": "stock"}, {"kind": "call", "days": 3, "fresh": True}]},
    ],
)
def test_an_agent_sees_every_column_of_the_env(stepped, changes):
    settings = Settings(days=4, **changes)

    def act(seen):
        return np.sin(seen.sum(axis=1, keepdims=True) + np.arange(len(settings.limits), dtype=np.float32))

    errors = evaluate({"agent": act}, settings, **SMALL).outcomes["agent"].errors
    np.testing.assert_allclose(errors, stepped(lambda seen, *_: (act(seen), None), settings, 300), atol=1e-9)


def test_an_agent_of_ranges_keeps_its_observation_on_one_problem():
    def act(seen):
        np.testing.assert_allclose(seen[:, 3], 0.1 if len(seen) == 300 else seen[:, 3])
        return follow(seen)

    result = evaluate({"agent": act}, Settings(days=3, cost_range=(0, 0.01)), **SMALL)
    assert "agent: it observes time, price, holding, cost" in result.notes


@pytest.mark.parametrize(
    ("agent", "words"),
    [
        (lambda: SAC("MlpPolicy", gym.make(ID, features=["wealth"]), buffer_size=1), r"features=\['wealth'\]"),
        (lambda: PPO("MlpPolicy", "Pendulum-v1"), r"its actions are Box\(-2.0, 2.0"),
        (lambda: PPO("MlpPolicy", "CartPole-v1"), r"shape \(4,\), and this problem has 3 columns \(time, price"),
        (lambda: lambda seen: seen, r"returned shape \(3, 3\)"),
        (lambda: lambda seen: seen[0], r"returned shape \(\d,\)"),
        (lambda: lambda seen: None, "returned a NoneType"),
        (lambda: lambda seen: np.where(seen[:, :1] > 0.5, np.nan, 0), "NaN"),
        (lambda: torch.nn.Linear(4, 1), r"failed on a batch .* whose columns are time, price, holding \(RuntimeError"),
        (lambda: PPO, "is a class"),
        (lambda: 3, "is no agent"),
    ],
)
def test_what_does_not_fit_is_refused_by_name(agent, words):
    with pytest.raises(InputError, match=f"model 'm': .*{words}"):
        evaluate({"m": agent()}, Settings(days=3), **SMALL)


def test_columns_of_the_same_number_and_another_meaning_are_refused():
    model = PPO("MlpPolicy", gym.make(ID, market="sabr", features=["vol"]))
    with pytest.raises(InputError, match=r"holding, vol\), and this problem has 4 columns \(time, price, holding, wea"):
        evaluate({"m": model}, Settings(market="sabr", features=["wealth"]))
    both = {"m": PPO("MlpPolicy", HedgeVecEnv(2, SHORT)), "blind": PPO("MlpPolicy", HedgeVecEnv(2, SHORT, features=[]))}
    assert "blind: it observes time, price, holding" in evaluate(both, **SMALL).notes  # with no settings, each its own
    with pytest.raises(InputError, match="cannot serve payoff=put"):
        evaluate({"m": AgentHedger(follow, SHORT)}, SHORT.replace(payoff="put"))


def test_what_was_probably_not_meant_gets_a_warning(tmp_path):
    trained(PPO, env := VecNormalize(HedgeVecEnv(4, SHORT))).save(tmp_path / "ppo")
    loaded = PPO.load(tmp_path / "ppo")
    models = {"bare": loaded, "right": AgentHedger(loaded, SHORT, env), "shares": lambda seen: 2 + 0 * seen[:, :1]}
    models["cheap"] = trained(PPO, HedgeVecEnv(4, SHORT.replace(cost=0)))
    found = dict(each.split(": ", 1) for each in evaluate(models, SHORT, **SMALL).warnings)
    assert found.keys() == {"bare", "shares", "cheap"}
    assert "VecNormalize" in found["bare"]
    assert "passed the limit of 1" in found["shares"]
    assert "cost=0.001 is outside the training range (0)" in found["cheap"]
    assert "the default one was used" in evaluate({"f": follow}, **SMALL).warnings[0]


def test_the_report_leads_an_agent_with_memory_along_the_path_that_it_draws(tmp_path):
    result = evaluate({"memory": Smoother(), "none": follow}, Settings(days=10), paths=1000)
    subjects = gather(result)["subjects"]
    smooth, quick = (np.ptp(subjects[name]["policy"][-1]["holding"]) for name in ("memory", "none"))
    assert 0.1 * quick < smooth < 0.7 * quick
    hedging_lab.write_report(result, tmp_path / "report.html")
    assert "memory does not beat the best classical hedger" in (tmp_path / "report.html").read_text()


def test_an_agent_is_backtested_but_not_refitted(sp500):
    data = hedging_lab.Backtest(sp500["2017":], since="2018-06-01")
    half = evaluate({"half": lambda seen: 0.5 + 0 * seen[:, :1]}, Settings(days=5), backtest=data).trades()
    assert half[half.hedger == "half"].holding.max() == 0.5
    with pytest.raises(InputError, match="cannot be refitted"):
        hedging_lab.walk_forward({"f": follow}, data)


class Tripwire:
    def __reduce__(self):
        return Path.touch, (Path("unpickled"),)


def test_their_file_is_unpickled_only_with_the_flag(cli):
    from stable_baselines3.common.save_util import data_to_json

    with zipfile.ZipFile("theirs.zip", "w") as archive:
        archive.writestr("data", data_to_json({"policy_class": Tripwire()}))
        archive.writestr("policy.pth", b"")
    Path("stats.pkl").write_bytes(pickle.dumps(Tripwire()))
    status, _, error = cli("evaluate", "--model", "theirs.zip", "--normalize", "stats.pkl")
    assert (status, "--allow-pickle" in error) == (2, True)
    with pytest.raises(InputError, match="pickles can run any code"):
        evaluate({"m": "theirs.zip"})
    assert not Path("unpickled").exists()
    assert "cannot open theirs.zip" in cli("evaluate", "--model", "theirs.zip", "--allow-pickle")[2]
    assert Path("unpickled").exists()


@pytest.mark.parametrize("algorithm", [PPO, A2C, SAC, TD3])
def test_the_command_scores_their_file_as_python_does(cli, algorithm):
    (model := trained(algorithm, env := VecNormalize(HedgeVecEnv(4, SHORT)))).save("theirs.zip")
    env.save("stats.pkl")
    words = "evaluate --model theirs.zip --allow-pickle --days 5 --rate 0.05 --paths 300 --no-optimum --json s.json"
    assert "features=['wealth']" in cli(*words.split())[2]
    status, _, error = cli(*words.split(), "--features", "wealth", "--normalize", "stats.pkl")
    assert (status, error) == (0, "")
    mshe = json.loads(Path("s.json").read_text())["hedgers"]["theirs"]["mshe"]
    assert mshe == pytest.approx(evaluate({"m": model}, **SMALL).scores["m"]["mshe"])


def test_an_agent_hedger_acts_on_the_envs_own_observation():
    model = trained(SAC, env := VecNormalize(HedgeVecEnv(4, SHORT)))
    seen = gym.make(ID, settings=SHORT).reset(seed=0)[0]
    action, state = agents.AgentHedger(model, SHORT).predict(seen)
    assert (action.shape, state) == ((1,), None)
    assert action == pytest.approx(model.predict(env.normalize_obs(seen), deterministic=True)[0])
