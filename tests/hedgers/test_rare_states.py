"""Payoffs with no formula, in states that the market seldom reaches."""

from pathlib import Path

import numpy as np
import pytest
import torch

import agents
from agents.learning.dtsoc.fused import FusedBatch
from agents.learning.dtsoc.rollout import Batch, autograd_rollout, batch_of, rollout
from benchmarks.note_grid import NoteGrid
from hedging_env import Payoff, Settings
from hedging_env.paths.exploring_starts import can_explore, explore
from hedging_env.paths.sampling import simulate, stream

pytestmark = pytest.mark.filterwarnings("ignore::hedging_env.DoubtWarning")

MARKET = {"vol": 0.18, "rate": 0.05, "dividend_yield": 0.015, "cost": 0, "position_limit": 3}
NOTE = Settings(payoff="autocallable", days=240, period_days=60, rebalance_days=10, barrier=70, **MARKET)


@pytest.fixture(scope="module")
def model():
    return agents.train(NOTE, wealth=False, updates=240, batch_size=256, validation_paths=2000, validations=2)


def advice(model, price, running, days_left):
    return agents.advise(model, price=price, running=running, days_left=days_left, strike=100, holding=0)


def is_rare(advice):
    return any("training range" in each for each in advice["warnings"])


def test_after_a_knock_in_the_hedge_is_a_grids_and_its_mshe_is_near_the_grids(model):
    scenario, grid = simulate(NOTE.problem, 20_000, stream("test", 0)), NoteGrid(NOTE)
    state, own, best = scenario.state(), model.hedge(scenario), grid.hedge(scenario)
    is_in = (state.running <= 70) & (state.extras["called"] == 0)
    assert np.mean((own - best)[:, 0][is_in] ** 2) ** 0.5 < 0.07
    mshe, least = (np.mean(scenario.ledger.settle(each).errors ** 2) for each in (own, best))
    assert 0.98 * least < mshe < 1.04 * least


@pytest.mark.parametrize(("price", "low", "days_left"), [(65, 65, 200), (95, 68, 70), (55, 55, 100), (85, 60, 30)])
def test_in_a_rare_state_the_advice_is_right_and_says_that_it_is_rare(model, price, low, days_left):
    found = advice(model, price, low, days_left)
    assert found["target_holding"] == pytest.approx(NoteGrid(NOTE).delta((240 - days_left) // 10, price, low), abs=0.1)
    assert found["target_holding"] == pytest.approx(found["learned_delta"], abs=0.02)
    assert is_rare(found)


def test_usual_states_have_no_such_warning_and_a_released_model_warns_too(model):
    assert not any(is_rare(advice(model, *each)) for each in ((100, 100, 240), (92, 88, 150), (82, 78, 40)))
    released = agents.load(Path(__file__).parents[1] / "data" / "format-3-autocallable.zip")
    state = {"strike": 100, "days_left": released.settings.days - 2, "holding": 0, "wealth": 0, "price": 99}
    assert [is_rare(agents.advise(released, running=low, **state)) for low in (99, 93)] == [False, True]


def with_a_correction(model):
    """Its valuer and gate, under weights that all matter. Without cost, training may keep the starting hedge."""
    torch.manual_seed(0)
    network = model.manifest.architecture.network(NOTE.problem)
    network.load_state_dict(model.network.state_dict())
    for parameter in network.body.parameters():
        parameter.data += 0.1 * torch.randn_like(parameter)
    return network


def test_the_fast_gradient_equals_autograd_through_the_gate(model):
    network = with_a_correction(model).double()
    batch = Batch.of(explore(NOTE.problem, 200, stream("train", 0)).scenario, network)
    assert 0.1 < np.mean(batch.features.trust < 0.9) < 0.9
    fast, slow = (
        torch.autograd.grad(each(network, batch).square().mean(), [*network.body.parameters()])
        for each in (rollout, autograd_rollout)
    )
    torch.testing.assert_close(fast, slow, atol=1e-7, rtol=1e-6)


def test_the_compiled_gradient_equals_autograd_through_the_gate(model):
    network, scenario = with_a_correction(model), explore(NOTE.problem, 300, stream("train", 0)).scenario
    fused = batch_of(scenario, network)
    assert isinstance(fused, FusedBatch)
    errors = rollout(network, fused), autograd_rollout(network, Batch.of(scenario, network))
    torch.testing.assert_close(*errors, atol=1e-3, rtol=1e-4)
    fast, slow = (torch.autograd.grad(each.square().mean(), [*network.body.parameters()]) for each in errors)
    torch.testing.assert_close(fast, slow, atol=1e-3, rtol=1e-3)


def test_from_its_first_step_on_an_explored_path_moves_as_the_market_does():
    scenario, first = explore(NOTE.problem, 4000, stream("train", 0))
    returns, is_own = np.diff(np.log(scenario.prices), axis=0), np.arange(24)[:, None] >= first
    assert returns[is_own].std() == pytest.approx(0.18 * NOTE.dt**0.5, rel=0.02)
    assert returns[~is_own].std() > 2 * returns[is_own].std()
    assert np.mean(scenario.prices.min(axis=0) < 70) > 0.2


def test_paths_are_led_only_where_the_way_there_cannot_matter():
    def walk(settings, n_paths, rng):
        return 100 * np.exp(np.pad(rng.normal(0, 0.01, (n_paths, settings.n_steps)), ((0, 0), (1, 0))).cumsum(axis=1))

    last, highest = (lambda prices: prices[:, -1] ** 2), (lambda prices: prices.max(axis=1))
    with_its_state = Payoff(highest, running=lambda prices: np.maximum.accumulate(prices, axis=1))
    problems = [{"payoff": last}, {"payoff": with_its_state}, {"payoff": highest}, {"payoff": last, "market": walk}]
    assert [can_explore(Settings(**each).problem) for each in problems] == [True, True, False, False]


def test_a_payoff_that_is_not_defined_far_from_the_spot_still_trains(tiny):
    def root(prices):
        return np.where(prices[:, -1] > 88, prices[:, -1] ** 0.5, np.nan)

    assert tiny(Settings(days=3, payoff=root)).value is not None
