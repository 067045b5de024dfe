import re
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from quick import evaluate

from agents import DifferentiableEnv
from hedging_env import InputError, Settings

ID = "FinalQuadHedge-v0"
SEVERAL = [{"kind": "stock"}, {"kind": "put", "days": 2, "cost": 0.01}, {"kind": "variance-swap"}]
FRESH = [{"kind": "stock"}, {"kind": "call", "days": 3, "fresh": True, "cost": 0.02}]
SMOOTH = [
    Settings(days=4, cost=0.01, rate=0.05, dividend_yield=0.02, features=["wealth"], start_holding=0.2),
    Settings(days=4, market="heston", impact=0.002, instruments=SEVERAL, features=["wealth", "realised-vol"]),
    Settings(days=4, orders={"days": 3}, instruments=FRESH),
    Settings(days=4, payoff="call-or-put", cost_range=(0, 0.01), vol_range=(0.1, 0.3), days_range=(2, 5)),
]
ROUGH = Settings(days=4, payoff="asian", premium=1.0, lot=0.25, fee=0.1, cost_function=lambda trade, price: trade**2)


@given(st.sampled_from([*SMOOTH, ROUGH]), st.integers(0, 2**31), st.sampled_from([1, 5]))
def test_it_gives_the_observations_and_rewards_of_v0(settings, seed, n_paths):
    ours, rng = DifferentiableEnv(settings, n_paths), np.random.default_rng(seed)
    v0 = gym.make_vec(ID, n_paths, "sync" if n_paths == 1 else None, settings=settings)
    pairs = [(ours.reset(seed=seed), v0.reset(seed=seed))]
    while "hedging_error" not in pairs[-1][0][-1]:
        actions = rng.uniform(-1.2, 1.2, v0.action_space.shape).astype(np.float32)
        pairs.append((ours.step(torch.tensor(actions)), v0.step(actions)))
    for (*tensors, info), (*arrays, expected) in pairs:
        assert info.keys() == expected.keys()
        for tensor, array in zip([*tensors, *map(info.get, expected)], [*arrays, *expected.values()], strict=True):
            np.testing.assert_allclose(tensor.numpy(), array, rtol=1e-6, atol=1e-10, strict=True)


@pytest.mark.parametrize("settings", SMOOTH)
def test_its_gradient_equals_finite_differences(settings):
    env = DifferentiableEnv(settings, 6, dtype=torch.float64)

    def errors_and_returns(weights):
        observations, info, total = env.reset(seed=0)[0], {}, 0
        while "hedging_error" not in info:
            observations, rewards, _, _, info = env.step(torch.tanh(observations @ weights))
            total = total + rewards
        return info["hedging_error"], total

    shape = len(env.observation_names), len(settings.limits)
    weights = torch.tensor(np.random.default_rng(0).normal(0, 0.3, shape), requires_grad=True)
    assert torch.autograd.gradcheck(errors_and_returns, weights, eps=1e-7)
    assert all(each.requires_grad for each in errors_and_returns(weights))


def test_it_replays_prices_resets_after_the_end_and_refuses_bad_actions():
    env = DifferentiableEnv(n_paths=2, days=1, cost=0, premium=1.0)
    with pytest.raises(gym.error.ResetNeeded):
        env.step(torch.zeros(2, 1))
    env.reset(options={"prices": [[100, 104], [100, 98]]})
    for actions, words in ((torch.zeros(1, 2), "shape"), (torch.full((2, 1), torch.nan), "NaN")):
        with pytest.raises(InputError, match=words):
            env.step(actions)
    assert env.step(torch.full((2,), 0.5))[4]["hedging_error"].tolist() == [1, 0]
    _, rewards, terminated, _, info = env.step(torch.zeros(2, 1))
    assert (rewards.tolist(), terminated.tolist(), info["premium"].tolist()) == ([0, 0], [False] * 2, [1, 1])
    with pytest.raises(InputError, match="n_paths=0"):
        DifferentiableEnv(Settings(), 0)


def test_the_manuals_training_loop_beats_delta():
    page = (Path(__file__).parents[2] / "docs" / "guides" / "own-networks.md").read_text(encoding="utf-8")
    (code,) = (block for block in re.findall(r"```python\n(.*?)```", page, re.DOTALL) if ".backward()" in block)
    assert len([line for line in code.splitlines() if line and "import" not in line]) <= 16
    exec(code, names := {})
    scores = evaluate({"mine": names["policy"]}, names["settings"], paths=5000, optimum=False).scores
    assert names["settings"].cost == 0.005
    assert scores["mine"]["ratio_high"] < 0.75
