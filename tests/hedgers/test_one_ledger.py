import gymnasium as gym
import numpy as np
import pytest
import torch
from quick import classical_hedgers

import agents
from agents.learning.dtsoc.fused import FusedBatch
from agents.learning.dtsoc.rollout import Batch, autograd_rollout, batch_of, rollout
from agents.policies.spec import spec_class
from hedging_env import Settings
from hedging_env.paths.sampling import replay, simulate, stream
from hedging_lab.scoring.outcomes import run_hedgers

PROBLEMS = [
    {},
    {"payoff": "put", "quantity": -2, "position_limit": 1.1, "rate": 0.05, "impact": 0.01, "rebalance_days": 2},
    {"payoff": "lookback", "closing_cost": False, "features": ["realised-vol"]},
    {"option_days": 20, "option_cost": 0.01, "cost_function": lambda trade, price: 0.1 * trade**2},
    {
        "market": "heston",
        "rate": 0.04,
        "dividend_yield": 0.03,
        "start_holding": 0.2,
        "legs": [{"payoff": "call", "strike": 100, "days": 12}, {"payoff": "put", "strike": 99, "days": 3}],
        "instruments": [
            {"kind": "put", "days": 4, "cost": 0.01},
            {"kind": "stock"},
            {"kind": "call", "days": 3, "fresh": True, "cost": 0.01},
            {"kind": "variance-swap", "cost": 0.01},
        ],
    },
    {"instruments": [{"kind": "call", "days": 9, "fresh": True, "cost": 0.01}, {"kind": "put", "days": 9}]},
    {"payoff": "autocallable", "barrier": 98, "rate": 0.05, "option_days": 9, "option_cost": 0.01},
    {"payoff": "one-touch", "barrier": 101, "option_days": 9, "option_cost": 0.5},  # closed from inside a wide band
    {"fee": 0.01, "impact": 0.01},
    {"lot": 0.125},
]


def shaken(settings, kind="band"):
    """A float64 network whose every weight matters."""
    torch.manual_seed(0)
    problem = settings.problem
    form = spec_class(kind).for_problem(problem, (6, 5))
    form = form.replace(feedback=2.0 * problem.sees_wealth) if kind == "band" else form
    network = form.network(problem).double().eval()
    for parameter in network.parameters():
        parameter.data += 0.2 * torch.randn_like(parameter)
    return network


def gradient(errors, parameters):
    return torch.cat([each.flatten() for each in torch.autograd.grad(errors.square().mean(), parameters)])


@pytest.mark.parametrize("changes", PROBLEMS)
def test_envs_rollouts_and_evaluation_give_the_same_errors(tiny, random_prices, changes):
    model = tiny(Settings(days=6, cost=0.005, **changes))
    settings = model.settings
    prices = random_prices(5, settings.n_steps)
    vols = 0.21 if settings.observes_vol else None
    scenario = replay(settings.problem, prices, vols)
    expected = run_hedgers({"": model}, [scenario])[0][""].errors
    actions = model.holdings(prices, vols).reshape(5, settings.n_steps, -1) / settings.limits

    single = gym.make("FinalQuadHedge-v0", settings=settings)
    by_single = []
    for path, plan in zip(prices, actions, strict=True):
        single.reset(options={"prices": path, "vols": vols})
        by_single.append([single.step(action) for action in plan][-1][4]["hedging_error"])
    vector, sb3 = gym.make_vec("FinalQuadHedge-v0", num_envs=5, settings=settings), agents.HedgeVecEnv(5, settings)
    vector.reset(options={"prices": prices, "vols": vols})
    sb3.set_options({"prices": prices, "vols": vols})
    sb3.reset()
    by_vector = [vector.step(step) for step in actions.swapaxes(0, 1)][-1][4]["hedging_error"]
    by_sb3 = [info["hedging_error"] for info in [sb3.step(step) for step in actions.swapaxes(0, 1)][-1][3]]
    batch = Batch.of(scenario, model.network)
    for errors in (by_single, by_vector, by_sb3, autograd_rollout(model.network, batch), rollout(model.network, batch)):
        np.testing.assert_allclose(errors, expected, atol=1e-9)


ON_SEVERAL = [
    {"underlyings": {"A": {}, "B": {"spot": 40, "cost": 0.001}}, "correlation": 0.5, "on": "worst", "drift": 0.9},
    {
        "underlyings": {"A": {"market": "heston"}, "B": {"vol": 0.3}, "C": {}},
        "correlation": 0.4,
        "legs": [{"payoff": "call", "strike": 100, "underlying": name} for name in "ABC"],
        "instruments": [
            {"kind": "put", "underlying": "A", "days": 4, "cost": 0.01},
            {"kind": "stock", "underlying": "B"},
            {"kind": "call", "underlying": "C", "cost": 0.01},
            {"kind": "stock", "underlying": "A"},
            {"kind": "variance-swap", "underlying": "B", "cost": 0.01},
        ],
    },
]


@pytest.mark.parametrize(
    "changes",
    [
        *PROBLEMS[:-1],
        *ON_SEVERAL,
        {"orders": {"days": 4}},
        {"cost_range": (0, 0.01)},
        {"payoff": lambda prices: prices.std(1)},
    ],
)
@pytest.mark.parametrize("wealth", [[], ["wealth"]])
def test_the_fast_gradient_equals_autograd(changes, wealth):
    settings = Settings(**{"days": 6, "cost": 0.005, "premium": 4.0} | changes | {"features": wealth})
    network = shaken(settings)
    batch = Batch.of(simulate(settings.problem, 200, stream("train", 0)), network)
    premium = torch.tensor(4.0, dtype=torch.float64, requires_grad=True)
    parameters = [*network.body.parameters(), premium]
    workspace = []
    for _ in range(2):  # the second pass reuses the first one's memory
        fast = gradient(rollout(network, batch, premium, workspace), parameters)
        torch.testing.assert_close(
            fast, gradient(autograd_rollout(network, batch, premium), parameters), atol=1e-10, rtol=1e-8
        )


@pytest.mark.parametrize(
    "changes",
    [
        {"drift": 1.0, "start_holding": 0.3, "position_limit": 0.6, "rate": 0.2},
        {"drift": 0.5, "rate": 0.4, "days_per_year": 12, "position_limit": 3},  # enough interest to show
        {"cost_range": (0, 0.01), "closing_cost": False},
        PROBLEMS[-4] | {"market": "heston"},
        PROBLEMS[-3],
        *ON_SEVERAL,
    ],
)
@pytest.mark.parametrize("wealth", [[], ["wealth"]])
def test_the_compiled_gradient_equals_autograd(changes, wealth):
    settings = Settings(**{"days": 6, "cost": 0.005, "premium": 4.0} | changes | {"features": wealth})
    network, scenario = shaken(settings).float(), simulate(settings.problem, 700, stream("train", 0))
    premium, fused = torch.tensor(3.5, requires_grad=True), batch_of(scenario, network)
    assert isinstance(fused, FusedBatch)
    found, exact = rollout(network, fused, premium), autograd_rollout(network, Batch.of(scenario, network), premium)
    torch.testing.assert_close(found, exact, atol=2e-4, rtol=1e-4)
    parameters = [*network.body.parameters(), premium]
    torch.testing.assert_close(gradient(found, parameters), gradient(exact, parameters), atol=1e-4, rtol=1e-3)


@pytest.mark.parametrize(
    "changes", [PROBLEMS[-2], PROBLEMS[-1], PROBLEMS[-5], {"impact": 0.01}, {"orders": {"days": 4}}]
)
def test_the_kernels_are_given_no_friction_that_they_lack(changes):
    settings = Settings(days=6, **changes)
    batch = batch_of(simulate(settings.problem, 300, stream("train", 0)), shaken(settings).float())
    assert isinstance(batch, FusedBatch) == ("orders" in changes)


@pytest.mark.parametrize(("changes", "kind"), [(PROBLEMS[0], "band"), (PROBLEMS[3], "band"), (PROBLEMS[1], "per-step")])
def test_rollout_gradients_match_finite_differences(changes, kind):
    settings = Settings(days=6, cost=0.005, features=["wealth"], **changes)
    network = shaken(settings, kind)
    batch = Batch.of(simulate(settings.problem, 30, stream("train", 0)), network)
    parameters = [parameter for name, parameter in network.named_parameters() if "weights" in name]
    start, exact = (
        torch.nn.utils.parameters_to_vector(parameters).detach(),
        gradient(rollout(network, batch), parameters),
    )
    for direction in torch.randn(4, len(start), dtype=torch.float64):
        losses = []
        for step in (-1e-7, 1e-7):
            torch.nn.utils.vector_to_parameters(start + step * direction, parameters)
            losses.append(autograd_rollout(network, batch).square().mean().item())
        assert (losses[1] - losses[0]) / 2e-7 == pytest.approx((exact @ direction).item(), rel=1e-4)


@pytest.mark.parametrize(
    "changes", [{}, {"payoff": "asian", "features": ["realised-vol"]}, {"payoff": "barrier"}, {"market": "sabr"}]
)
def test_a_future_price_changes_no_earlier_holding(tiny, random_prices, changes):
    settings = Settings(days=6, **changes)
    hedgers = [*classical_hedgers(settings).values(), tiny(settings), tiny(settings, "rl-qh")]
    hedgers += [agents.Optimum(settings), tiny(settings, preset="paper")] if not changes else []
    prices = random_prices(20, 6)
    altered = prices * np.where(np.arange(7) > 3, 1.11, 1)
    for hedger in hedgers:
        before, after = hedger.holdings(prices), hedger.holdings(altered)
        np.testing.assert_array_equal(before[:, :4], after[:, :4])
        assert not before.any() or (before[:, 4:] != after[:, 4:]).any()
