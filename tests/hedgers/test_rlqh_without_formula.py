import gymnasium as gym
import numpy as np
import pytest
import torch
from quick import evaluate

import agents
from hedging_env import InputError, Settings
from hedging_env.parts.ledger import Portfolio
from hedging_env.paths.sampling import batches

ID = "FinalQuadHedge-v0"


def call(prices):
    return np.maximum(prices[:, -1] - 100, 0)


def test_the_value_and_delta_are_learned_from_transitions_and_the_ledger_never_sees_a_tensor(monkeypatch):
    trade = Portfolio.trade

    def on_arrays_only(portfolio, wanted):
        assert not any(isinstance(each, torch.Tensor) for each in wanted)
        return trade(portfolio, wanted)

    monkeypatch.setattr(Portfolio, "trade", on_arrays_only)
    model = agents.train(Settings(payoff=call, days=10, cost=0.01), "rl-qh", updates=700, n_envs=512)
    known = Settings(days=10, cost=0.01)
    scenario = next(batches(known.problem, 5000, "test", 0))
    learned = model.policy.value(scenario.state())
    assert np.std(learned.value - scenario.exposure().value) < 0.03
    assert np.std(learned.delta - scenario.exposure().delta) < 0.02
    assert np.mean(model.account(scenario).errors ** 2) < 1.1 * agents.Optimum(known).mshe


def test_with_no_band_and_no_formula_it_beats_delta():
    model = agents.train(Settings(days=10, cost=0.01), "rl-qh", guided=False, updates=700, n_envs=512)
    assert model.manifest.architecture.kind == "plain"
    assert evaluate({"m": model}, paths=5000, optimum=False).scores["m"]["ratio_high"] < 0.8


def test_watching_counts_towards_the_budget_of_a_plain_call():
    model = agents.RLQH("MlpPolicy", gym.make(ID, payoff=call, days=5), seed=0, batch_size=32).learn(1000)
    assert (model.num_timesteps, model.watched_steps, model.replay_buffer.size()) == (1000, 200, 800)


def test_the_callback_keeps_the_best_model_by_mshe(tmp_path):
    callback = agents.BestMSHECallback(eval_freq=200, n_paths=1000, save_path=tmp_path / "best.zip")
    model = agents.RLQH("MlpPolicy", gym.make(ID, days=4), 0.2, seed=0, batch_size=32, anneal=False)
    model.learn(1200, callback).save(tmp_path / "last.zip")
    scores = [mshe for _, mshe in callback.history]
    assert callback.best_mshe == min(scores) < 0.99 * scores[-1]
    for name in ("best.zip", "last.zip"):
        kept = agents.load(tmp_path / name)
        errors = kept.account(next(batches(kept.problem, 1000, "validation", 0))).errors
        assert np.mean(errors**2) == pytest.approx(callback.best_mshe, rel=1e-4)
    with pytest.raises(InputError, match="hedging environment"):
        agents.RLQH("MlpPolicy", "Pendulum-v1").learn(10, agents.BestMSHECallback())


def test_the_paper_preset_keeps_algorithm_1_and_learns_and_the_literal_one_warns(tiny):
    model = agents.train(Settings(days=4), "rl-qh", preset="paper", updates=2500, validation_paths=2000)
    kept = {key: model.manifest.recipe[key] for key in ("k_target", "actor_loss", "hidden", "denoise", "wealth")}
    assert kept == {"k_target": "paper", "actor_loss": "k", "hidden": [32, 64], "denoise": False, "wealth": False}
    assert model.manifest.kept.mshe < 0.7 * model.manifest.curve[0].mshe
    with pytest.warns(UserWarning, match="does not learn"):
        assert "does not learn" in tiny(Settings(days=4), "rl-qh", preset="paper-literal").warnings[0]
