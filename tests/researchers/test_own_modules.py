"""Users' own torch modules in DTSOC."""

import zipfile

import gymnasium as gym
import numpy as np
import onnxruntime
import pytest
import torch
from quick import evaluate, walk_forward
from torch import nn

import agents
import hedging_env
import hedging_lab
from hedging_env import InputError, Settings
from hedging_env.paths.sampling import simulate

SHORT = Settings(days=5, cost=0.01)
TODAY = {"price": 100, "strike": 100, "days_left": 5, "holding": 0, "wealth": 1.12}


def mlp(n_inputs, activation=nn.ReLU):
    return nn.Sequential(nn.Linear(n_inputs, 16), activation())


def lstm(n_inputs):
    return nn.LSTMCell(n_inputs, 8)


class Elman(nn.Module):
    """It makes a float32 tensor of its own, has batch norm and a mask, and keeps its paths on the state's last axis."""

    def __init__(self, n_inputs):
        super().__init__()
        self.layer = nn.Sequential(nn.Linear(n_inputs + 6, 6), nn.BatchNorm1d(6), nn.Dropout(0.1), nn.Tanh())
        self.register_buffer("mask", torch.arange(6) > 0)

    def forward(self, x, state):
        last = torch.zeros(6, len(x)) if state is None else state["last"]
        y = self.layer(torch.cat([x, last.T @ torch.eye(6)], dim=1)) * self.mask
        return y, {"last": y.T}


MODULES = [(mlp, False), (lstm, True), (lambda n: nn.GRUCell(n, 8), True), (Elman, True)]


@pytest.mark.parametrize("guided", [True, False])
@pytest.mark.parametrize(("make", "recurrent"), MODULES)
def test_a_module_learns_saves_loads_and_resumes(tiny, tmp_path, random_prices, make, recurrent, guided):
    model = tiny(SHORT, policy=make, recurrent=recurrent, guided=guided, updates=30)
    curve, prices = model.manifest.curve, random_prices(20, 5)
    assert curve[-1].mshe < 0.95 * curve[0].mshe
    validation = next(hedging_env.paths.sampling.batches(model.problem, 200, "validation", 0))
    assert np.mean(model.account(validation).errors ** 2) == pytest.approx(model.manifest.kept.mshe, rel=1e-4)
    model.save(tmp_path / "own.zip")
    assert {name.rpartition(".")[2] for name in zipfile.ZipFile(tmp_path / "own.zip").namelist()} == {"json", "npy"}
    loaded = agents.load(tmp_path / "own.zip", policy=make)
    np.testing.assert_array_equal(loaded.holdings(prices), model.holdings(prices))
    assert agents.resume(loaded, 2).manifest.updates == 32


@pytest.mark.parametrize("options", [{"policy": mlp}, {"policy": lstm, "recurrent": True}])
def test_a_module_comes_near_the_optimum(options):
    model = agents.train(SHORT, updates=120, validation_paths=4000, **options)
    assert evaluate({"own": model}, paths=20_000).scores["own"]["to_optimum"] < 1.02


def test_it_starts_from_the_same_hedge_as_our_own_network(tiny):
    settings = Settings(days=4, payoff="asian", fee=0.01, option_days=8)
    own, ours = tiny(settings, policy=lstm, recurrent=True), tiny(settings)
    assert own.manifest.curve[0].mshe == pytest.approx(ours.manifest.curve[0].mshe, rel=1e-4)


def test_a_payoff_with_no_formula_gets_its_valuer(tiny):
    model = tiny(Settings(days=4, payoff=lambda prices: np.maximum(prices[:, -1] - 100, 0)), policy=mlp, updates=30)
    assert model.value is not None
    assert model.manifest.curve[0].mshe < 0.5 * model.manifest.baseline_mshe  # which is that of not hedging


@pytest.mark.parametrize("guided", [True, False])
def test_memory_is_used_and_predict_carries_it_through_episodes_that_begin_apart(tiny, guided):
    model = tiny(SHORT, policy=Elman, recurrent=True, guided=guided, updates=30)
    prices = simulate(model.problem, 2, np.random.default_rng(0)).prices.T
    envs = [gym.make("FinalQuadHedge-v0", settings=model.settings) for _ in prices]
    seen = [env.reset(options={"prices": path})[0] for env, path in zip(envs, prices, strict=True)]
    state, held, forgetful = None, [], []
    for step in range(5):
        if step == 2:
            seen[1] = envs[1].reset(options={"prices": prices[1]})[0]
        actions, state = model.predict(np.array(seen), state)
        forgetful.append(model.predict(np.array(seen), None, np.ones(2, bool))[0][0, 0])
        seen = [env.step(action)[0] for env, action in zip(envs, actions, strict=True)]
        held.append(actions[:, 0])
    first, second = model.holdings(prices)
    np.testing.assert_allclose(np.transpose(held), [first, [*second[:2], *second[:3]]], atol=1e-5)
    assert np.abs(forgetful - first).max() > 1e-3
    with pytest.raises(InputError, match="needs the `state`"):
        model.predict(seen[1])


@pytest.mark.parametrize("guided", [True, False])
def test_advice_and_onnx_serve_a_plain_module_and_refuse_memory(tiny, tmp_path, guided):
    model = tiny(SHORT, policy=mlp, guided=guided)
    today = TODAY | {"wealth": model.manifest.premium}
    expected = model.holdings(np.full((1, 6), 100.0))[0, 0]
    assert agents.advise(model, **today)["target_holding"] == pytest.approx(expected, abs=1e-6)
    names = agents.export_onnx(model, tmp_path / "own.onnx")
    inputs = {name: np.full(2, float(today[name])) for name in names}
    assert onnxruntime.InferenceSession(tmp_path / "own.onnx").run(None, inputs)[0] == pytest.approx(expected, abs=1e-5)
    model = tiny(SHORT, policy=lstm, recurrent=True, guided=guided)
    for use in (lambda: agents.advise(model, **TODAY), lambda: agents.export_onnx(model, tmp_path / "no.onnx")):
        with pytest.raises(InputError, match=r"has memory \(recurrent=True\)"):
            use()
    assert hedging_lab.write_report(evaluate({"m": model}, paths=500), tmp_path / "r.html")["subjects"]["m"]["policy"]


def test_a_checkpoint_opens_only_with_the_module_that_was_trained(tiny, cli):
    tiny(SHORT, policy=mlp).save("own.zip")
    tiny(SHORT).save("ours.zip")
    for path, keywords, words in [
        ("own.zip", {}, r"\(mlp\), and holds no code; .*policy=make"),
        ("own.zip", {"policy": lambda n: nn.Linear(n, 16)}, "do not fit the module that policy makes"),
        ("own.zip", {"policy": lambda n: mlp(n, nn.Tanh)}, "gives other outputs than the one that was trained"),
        ("own.zip", {"policy": mlp, "recurrent": True}, "recurrent=False"),
        ("ours.zip", {"policy": mlp}, "no module of your own"),
    ]:
        with pytest.raises(InputError, match=words):
            agents.load(path, **keywords)
    assert "open it in Python" in cli("evaluate", "--model", "own.zip")[2]
    assert "needs a module" in cli("train", "--policy", "custom-band")[2]


def test_a_module_that_make_hands_out_twice_is_left_alone(tiny):
    shared = mlp(7)
    before = shared[0].weight.clone()
    tiny(SHORT, policy=lambda n: shared)
    assert shared[0].weight.requires_grad
    assert torch.equal(shared[0].weight, before)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"policy": nn.Linear(3, 3)}, "a function that makes a module"),
        ({"policy": lambda: nn.Linear(3, 3)}, "the number of inputs alone"),
        ({"policy": lambda n: n}, "must return a torch module"),
        ({"policy": lambda n: nn.Linear(n + 1, 3)}, r"x is \(n_paths, 7\)"),
        ({"policy": lambda n: nn.Flatten(0)}, r"returned shape \(70,\)"),
        ({"policy": lambda n: nn.GRUCell(n, 4)}, "give recurrent=True"),
        ({"policy": lambda n: nn.LSTM(n, 4), "recurrent": True}, "mixes the paths.*use LSTMCell"),
        ({"policy": mlp, "recurrent": True}, r"\(x, state\) to \(y, state\)"),
        ({"recurrent": True}, "a module of your own"),
        ({"policy": mlp, "hidden": (8,)}, "leave out one"),
        ({"policy": mlp, "algo": "rl-qh"}, "use algo='dtsoc'"),
    ],
)
def test_a_module_that_cannot_work_is_refused_before_training(options, words):
    with pytest.raises(InputError, match=words):
        agents.train(SHORT, **options)


def test_a_walk_forward_refits_the_users_module(tiny, sp500):
    settings = Settings(days=5, history=hedging_env.history_of(sp500["2016":"2017"]))
    model = tiny(settings, policy=lstm, recurrent=True)
    result = walk_forward({"own": model}, hedging_lab.Backtest(sp500["2016":], since="2018-10-01"))
    assert result.hedgers["own"] is not model
    assert isinstance(result.hedgers["own"].network.body.module, nn.LSTMCell)
