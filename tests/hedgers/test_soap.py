"""The optimiser, and what the learners do to their gradients before it."""

from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import agents
from agents.learning.dtsoc.adjoint import needs_smoothing
from agents.learning.dtsoc.algorithm import DTSOC
from agents.learning.dtsoc.scaling import GradientScale
from agents.learning.recipes import make_recipe
from agents.learning.soap import GradientMoments, Soap
from agents.policies.layers import MLPs
from hedging_env import InputError, Settings
from hedging_env.basics.errors import DoubtWarning

DATA = Path(__file__).parents[1] / "data"


def narrow_valley():
    """A linear layer, and its loss on inputs that move together. The least loss is 0."""
    torch.manual_seed(0)
    mixing = torch.linalg.qr(torch.randn(8, 8))[0] * torch.logspace(0, -2, 8)
    inputs, layer = mixing @ torch.randn(8, 256) + 1, MLPs([8, 3])
    targets = torch.randn(3, 8) @ inputs
    return layer, lambda: (layer(inputs) - targets).square().mean()


def descended(optimiser, loss, updates, rate=0.1):
    for update in range(updates):
        optimiser.param_groups[0]["lr"] = rate * (1 - update / updates)
        optimiser.zero_grad()
        loss().backward()
        optimiser.step()
    return loss().item()


def test_soap_follows_a_narrow_valley_that_adam_does_not():
    layer, loss = narrow_valley()
    by_adam = descended(torch.optim.Adam(layer.parameters()), loss, 200)
    layer, loss = narrow_valley()
    assert descended(Soap(layer), loss, 200) < by_adam / 100


@given(st.integers(0, 1000))
def test_turning_a_layers_inputs_and_outputs_turns_its_steps_alike(seed):
    rng = np.random.default_rng(seed)
    left, right = np.linalg.qr(rng.normal(size=(2, 4, 4))).Q
    first, *gradients = rng.normal(size=(25, 4, 4))
    plain, turned = GradientMoments.first(first), GradientMoments.first(left @ first @ right)
    for gradient in gradients:
        expected = left @ plain.direction(gradient) @ right
        np.testing.assert_allclose(turned.direction(left @ gradient @ right), expected, atol=1e-6)


def test_a_steady_gradient_gives_adams_step_of_one_for_each_entry_in_the_bases():
    gradient = np.diag([30.0, 0.02])
    moments = GradientMoments.first(gradient)
    for _ in range(12):
        np.testing.assert_allclose(moments.direction(gradient), np.eye(2), atol=1e-5)


def test_the_bases_follow_the_gradients_covariances():
    gradients = np.random.default_rng(0).normal(size=(20, 3, 4))
    moments = GradientMoments.first(gradients[0])
    for gradient in gradients:
        moments.direction(gradient)
    for basis, covariance in ((moments.output_basis, moments.of_outputs), (moments.input_basis, moments.of_inputs)):
        turned = basis.T @ covariance @ basis
        np.testing.assert_allclose(turned, np.diag(np.diag(turned)), atol=1e-10)


def test_a_restored_optimiser_takes_the_same_steps():
    layer, loss = narrow_valley()
    descended(optimiser := Soap(layer), loss, 15)
    other_layer, other_loss = narrow_valley()
    other_layer.load_state_dict(layer.state_dict())
    (other := Soap(other_layer)).load_state_dict(optimiser.state_dict())
    assert descended(other, other_loss, 10) == descended(optimiser, loss, 10)


def test_a_restored_optimiser_has_the_saved_rates():
    layer, _ = narrow_valley()
    (other := Soap(layer)).load_state_dict(Soap(layer, lr=0.3, weight_decay=0.1).state_dict())
    assert other.param_groups == [{"lr": 0.3, "weight_decay": 0.1}]


def test_adams_state_is_set_aside_with_a_warning():
    layer, loss = narrow_valley()
    descended(adam := torch.optim.Adam(layer.parameters()), loss, 2)
    descended(optimiser := Soap(layer), loss, 2)
    with pytest.warns(DoubtWarning, match="not SOAP"):
        optimiser.load_state_dict(adam.state_dict())
    assert optimiser.state_dict()["state"] == {}


def test_decay_shrinks_a_perceptrons_weights_but_not_a_premium_or_a_frozen_network():
    module = torch.nn.ModuleDict({"free": MLPs([2, 2]), "frozen": MLPs([2, 2]).requires_grad_(False)})
    module.register_parameter("premium", torch.nn.Parameter(torch.tensor(3.0)))
    before = {name: each.clone() for name, each in module.state_dict().items()}

    def after_a_step(weight_decay):
        module.load_state_dict(before)
        for each in module.parameters():
            each.grad = torch.ones_like(each)
        Soap(module, lr=0.1, weight_decay=weight_decay).step()
        return {name: each.clone() for name, each in module.state_dict().items()}

    plain, decayed = after_a_step(0.0), after_a_step(2.0)
    for name, start in before.items():
        assert torch.equal(plain[name], start) == name.startswith("frozen")
        torch.testing.assert_close(plain[name] - decayed[name], start * (0.2 if name.startswith("free") else 0.0))


def scaled_norms(most, norms):
    scale, gradients = GradientScale(most), [torch.tensor([norm]) for norm in norms]
    for gradient in gradients:
        scale.apply([gradient])
    return [gradient.item() for gradient in gradients]


@given(st.lists(st.floats(1e-6, 1e6), min_size=1, max_size=20), st.sampled_from([1.0, 5.0]))
def test_gradients_end_within_the_given_factor_of_unit_norm(norms, most):
    assert all(0.999 / most < norm < 1.001 * most for norm in scaled_norms(most, norms))


def test_a_rare_large_gradient_keeps_its_say_up_to_the_limit():
    assert scaled_norms(5.0, [7.0, 7.0, 21.0]) == pytest.approx([1, 1, 3])
    assert scaled_norms(5.0, [7.0, 7000.0, 7.0]) == pytest.approx([1, 5, 1 / 1.4])


def test_only_what_costs_something_to_trade_learns_a_band(tiny):
    free_stock = Settings(days=4, cost=0, option_days=9, option_cost=0.01)
    moved = np.abs(tiny(free_stock).contents.weights["last/network.body.weights.2"]).max(axis=1) > 1e-6
    assert moved.tolist() == [True, False, True, True]  # the stock's centre and width, then the option's
    drawn_cost = Settings(days=4, cost=0, cost_range=(0.0, 0.01))
    assert np.abs(tiny(drawn_cost).contents.weights["last/network.body.weights.2"][1]).max() > 1e-6


def learner_of(settings):
    recipe = make_recipe("dtsoc", "default", settings.problem, {"batch_size": 16})
    return DTSOC(settings.problem, recipe, 0, torch.device("cpu"))


@pytest.mark.parametrize(
    ("frictions", "expected"),
    [({"fee": 0.02}, True), ({"lot": 0.1}, True), ({"fee": 0.02, "lot": 0.1, "quantity": 1000}, False)],
)
def test_paths_are_run_twice_only_for_a_fee_or_a_lot_that_matters(frictions, expected):
    learner = learner_of(Settings(days=4, **frictions))
    assert needs_smoothing(learner.network.band, learner._cash) == expected


def test_lots_and_fees_are_trained_in_single_precision():
    learner, rng = learner_of(Settings(days=4, fee=0.02, lot=0.1)), np.random.default_rng(0)
    assert learner.loss(*next(learner._source.batches(range(1), rng))).dtype == torch.float32


@pytest.mark.parametrize("algo", ["dtsoc", "rl-qh"])
def test_the_default_is_soap_and_the_papers_presets_keep_adam(algo):
    presets = ("default", "paper", "paper-literal")
    assert [make_recipe(algo, each, Settings().problem, {}).optimiser for each in presets] == ["soap", "adam", "adam"]


def test_adam_brings_its_own_budget_and_rates():
    dtsoc, rlqh = (
        make_recipe(algo, "default", Settings().problem, {"optimiser": "adam"}) for algo in ("dtsoc", "rl-qh")
    )
    assert (dtsoc.updates, dtsoc.max_updates, dtsoc.learning_rate, dtsoc.validations) == (600, 4200, 0.02, 10)
    assert (rlqh.updates, rlqh.learning_rate, rlqh.actor_learning_rate, rlqh.exploration) == (3000, 0.005, 0.002, 0.06)


def test_the_recipe_does_not_depend_on_the_payoff():
    problems = [Settings(payoff=name, option_days=40).problem for name in ("call", "barrier", "digital", "asian")]
    call, *others = (make_recipe("dtsoc", "default", each, {}) for each in problems)
    assert others == [call] * 3


def test_training_that_still_improves_is_limited_by_its_work():
    def most(**settings):
        return make_recipe("dtsoc", "default", Settings(**settings).problem, {}).max_updates

    year = {"market": "heston", "days": 240, "rebalance_days": 5}
    puts = [{"kind": "stock"}, *({"kind": "put", "strike": strike} for strike in (100, 85, 70))]
    assert (most(), most(**year)) == (1200, 1200)
    assert most(**year, instruments=puts) == 600_000_000 // (1024 * 240 * 4)


@pytest.mark.parametrize("name", ["format-2-book", "format-2-rl-qh", "format-1-dtsoc"])
def test_a_released_checkpoint_resumes_with_adam_and_its_own_moments(name):
    def steps(model):
        return max(value for key, value in model.contents.weights.items() if key.endswith("/step"))

    model = agents.load(DATA / f"{name}.zip")
    resumed = agents.resume(model, 4)
    assert resumed.manifest.recipe["optimiser"] == "adam"
    assert steps(resumed) >= steps(model) + 4


@pytest.mark.parametrize("algo", ["dtsoc", "rl-qh"])
def test_soap_resumes_with_its_own_moments(tiny, tmp_path, algo):
    def count(model):
        return max(value for key, value in model.contents.weights.items() if key.endswith("/step"))

    tiny(Settings(days=3), algo).save(tmp_path / "model.zip")
    model = agents.load(tmp_path / "model.zip")
    assert count(agents.resume(model, 4)) == count(model) + 4


def test_stable_baselines_opens_a_model_that_soap_trained_and_learns_on(tiny, tmp_path):
    trained = tiny(Settings(days=3), "rl-qh")
    trained.save(tmp_path / "model.zip")
    model = agents.RLQH.load(tmp_path / "model.zip", gym.make("FinalQuadHedge-v0", settings=trained.settings))

    def count():
        return max(each["step"].item() for each in model.critic.optimizer.state_dict()["state"].values())

    before = count()
    model.learning_starts = 0
    model.learn(60)
    assert 0 < before < count()


@pytest.mark.parametrize(
    ("policy_kwargs", "cause"),
    [
        ({"optimiser": "sope"}, "soap"),
        ({"optimiser": "soap", "optimizer_class": torch.optim.SGD}, "give one"),
        ({"optimiser": "soap", "optimizer_kwargs": {"eps": 1e-3}}, "takes no optimizer_kwargs"),
    ],
)
def test_rlqh_refuses_an_unknown_optimiser_or_two(policy_kwargs, cause):
    with pytest.raises(InputError, match=cause):
        agents.RLQH("MlpPolicy", gym.make("FinalQuadHedge-v0"), policy_kwargs=policy_kwargs)
