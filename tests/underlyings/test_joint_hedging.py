"""Environments, learners, rules and advice on several underlyings."""

import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from quick import classical_hedgers, evaluate

import agents
from agents.learning.dtsoc.rollout import Batch, rollout
from benchmarks.joint_optimum import JointOptimum
from benchmarks.joint_problems import EXACT, Bachelier, buehler, gnoatto
from hedging_env import InputError, Settings
from hedging_env.paths.sampling import replay, simulate, stream

pytestmark = pytest.mark.filterwarnings("ignore:nothing was learned")

DATA = Path(__file__).parents[1] / "data"

NOTE = Settings(
    underlyings={"A": {"spot": 50, "market": "heston", "dividend_yield": 0.03}, "B": {"spot": 2000, "vol": 0.3}},
    correlation=0.6,
    on="worst",
    rate=0.04,
    rebalance_days=2,
    note={"dates": [3, 7], "call_level": 1.02, "coupon": 0.02, "coupon_level": 0.97, "memory": True, "barrier": 0.96},
    instruments=[
        {"kind": "put", "underlying": "A", "cost": 0.01},
        {"kind": "stock", "underlying": "B"},
        {"kind": "stock", "underlying": "A"},
        {"kind": "variance-swap", "underlying": "B"},
    ],
)


@pytest.fixture(scope="module")
def note_model(tiny):
    return tiny(NOTE)


@pytest.fixture(scope="module")
def given():
    scenario = simulate(NOTE.problem, 6, stream("test", 3))
    prices = {name: each.path.T for name, each in scenario.underlyings.items()}
    return {"prices": prices, "vols": {"A": 0.21}}


def mshes(settings, hedgers, n_paths=4000):
    scenario = simulate(settings.problem, n_paths, stream("test", 0))
    return {name: np.mean(each.account(scenario).errors ** 2) for name, each in hedgers.items()}


def test_each_stock_pays_its_own_cost_and_earns_its_own_dividends():
    tables = {"A": {"spot": 50, "cost": 0.01, "dividend_yield": 0.252}, "B": {"spot": 200}}
    settings = Settings(underlyings=tables, correlation=0.5, on="worst", cost=0.002, days=2, premium=1.0)
    env = gym.make("FinalQuadHedge-v0", settings=settings)
    env.reset(options={"prices": {"A": [50, 50, 50], "B": [200, 203, 200]}})
    reward = env.step(np.array([0.3, -0.1]) / settings.limits)[1]
    of_a, of_b = 0.3 * 50 * (np.expm1(0.001) - 0.01), -0.1 * (3 + 200 * 0.002)
    assert reward == pytest.approx(of_a + of_b, abs=1e-4)


def test_every_environment_the_rollout_and_predict_give_the_errors_of_evaluation(note_model, given):
    settings, scenario = note_model.settings, replay(note_model.problem, **given)
    expected = note_model.account(scenario).errors
    actions = note_model.holdings(**given) / settings.limits
    vector, sb3 = gym.make_vec("FinalQuadHedge-v0", 6, settings=settings), agents.HedgeVecEnv(6, settings)
    single, on_tensors = gym.make("FinalQuadHedge-v0", settings=settings), agents.DifferentiableEnv(settings, 6)
    by_path = [given | {"prices": {name: each[path] for name, each in given["prices"].items()}} for path in range(6)]
    sb3.set_options(by_path)
    sb3.reset()
    on_tensors.reset(options=given)
    observations, by_single = vector.reset(options=given)[0], []
    for step in actions.swapaxes(0, 1):
        np.testing.assert_allclose(note_model.predict(observations)[0], step, atol=1e-4)
        observations, *_, info = vector.step(step)
        infos, tensors = sb3.step(step)[3], on_tensors.step(torch.tensor(step))[4]
    for options, plan in zip(by_path, actions, strict=True):
        single.reset(options=options)
        by_single.append([single.step(action) for action in plan][-1][4]["hedging_error"])
    by_rollout = rollout(note_model.network, Batch.of(scenario, note_model.network))
    by_sb3 = [each["hedging_error"] for each in infos]
    for errors in (by_single, info["hedging_error"], by_sb3, tensors["hedging_error"], by_rollout):
        np.testing.assert_allclose(errors, expected, atol=1e-8)
    assert vector.unwrapped.observation_names[:9] == [
        *("time", "price", "A_option_holding", "B_holding", "A_holding", "B_swap_holding"),
        *("A_price", "B_price", "A_vol"),
    ]


@pytest.mark.parametrize(
    ("prices", "words"),
    [
        (np.ones((1, 8)), "prices must be given by name, for A and B"),
        ({"A": np.ones((1, 8))}, "prices has no entry for B"),
        ({"A": np.ones((1, 8)), "b": np.ones((1, 8))}, "unknown underlying 'b'"),
        ({"A": np.ones((1, 8)), "B": np.ones((1, 5))}, r"B: prices have shape \(1, 5\)"),
        ({"A": np.ones((1, 8)), "B": np.ones((2, 8))}, "1 for A and 2 for B"),
    ],
)
def test_prices_that_do_not_fit_the_names_are_refused(note_model, prices, words):
    with pytest.raises(InputError, match=words):
        note_model.holdings(prices, {"A": 0.2})


def test_no_hedger_sees_a_later_price_of_any_underlying(note_model, tiny):
    scenario = simulate(NOTE.problem, 40, stream("test", 0))
    other, rules = scenario.changed_after(1, np.random.default_rng(0)), classical_hedgers(NOTE)
    assert {"delta", "whalley-wilmott", "min-variance", "static", "least-squares"} < rules.keys()
    del rules["unhedged"]
    for hedger in (note_model, tiny(NOTE, "rl-qh"), *rules.values()):
        before, after = hedger.hedge(scenario), hedger.hedge(other)
        np.testing.assert_allclose(before[:2], after[:2], atol=1e-6 * np.abs(before).max())
        assert np.abs(before[2] - after[2]).max() > 1e-3 * np.abs(before).max()


class Peeks(agents.Hedger):
    def rule(self, state):
        return lambda row, held, wealth: 0 * held + (state.underlyings["B"].price[-1] > 100)


def test_a_users_agent_is_scored_and_one_that_looks_ahead_is_refused():
    settings = EXACT["call by proxy"].settings.replace(days=4)
    result = evaluate({"half": lambda observations: 0.25 + 0 * observations[:, :1]}, settings, paths=2000)
    assert result.scores["min-variance"]["mshe"] < result.scores["half"]["mshe"] < 0.6 * result.scores["delta"]["mshe"]
    with pytest.raises(InputError, match="looks ahead"):
        evaluate({"peeks": Peeks(settings)}, paths=100)


@pytest.mark.parametrize("case", EXACT)
def test_dtsoc_comes_near_the_exact_optimum(case):
    settings = EXACT[case].settings.replace(days=6)
    model = agents.train(settings, updates=90, batch_size=256, validation_paths=4000, validations=2)
    found = mshes(settings, {"model": model, "optimum": JointOptimum(settings, EXACT[case].formula)}, 20_000)
    assert 0.995 < found["model"] / found["optimum"] < 1.04


def test_many_underlyings_share_a_valuer_that_is_as_good_as_the_delta_of_a_normal_sum():
    settings = gnoatto(12).replace(days=4, days_per_year=4)
    found = mshes(
        settings, {"learned": agents.classical_hedgers(settings, effort=0.3)["delta"], "normal": Bachelier(settings)}
    )
    assert found["learned"] < 1.02 * found["normal"]


def test_derivatives_on_each_underlying_are_worth_having():
    legs = [{"payoff": "call", "strike": "100%", "underlying": name} for name in "AB"]
    hedges = [{"kind": kind, "underlying": name, "cost": 0.001} for name in "AB" for kind in ("stock", "put")]
    settings = Settings(
        underlyings={"A": {}, "B": {"spot": 50, "vol": 0.4}}, correlation=0.5, days=5, legs=legs, instruments=hedges
    )
    rules = classical_hedgers(settings)
    found = mshes(settings, rules)
    assert max(found[name] for name in ("static", "least-squares", "delta-gamma")) < 0.25 * found["delta"]
    assert rules["static"].tuned["B_option_units"] == pytest.approx(1, abs=0.15)  # by put-call parity


def test_each_swap_hedges_the_vega_of_its_own_market():
    settings = buehler(2).replace(days=8)
    found = mshes(settings, classical_hedgers(settings))
    assert found["delta-vega"] < 0.8 * found["delta"]


def test_a_band_and_a_proxy_each_beat_the_plain_deltas():
    settings = EXACT["call by proxy"].settings.replace(days=8, cost=0.01)
    rules = classical_hedgers(settings)
    found = mshes(settings, rules | {"no band": type(rules["min-variance"])(settings)})
    assert found["min-variance"] < 0.9 * found["no band"] < found["delta"]
    assert found["delta"] == found["unhedged"]


def test_a_model_serves_another_correlation_but_no_other_product(tiny):
    settings = EXACT["call by proxy"].settings.replace(days=4)
    model = tiny(settings)
    other = settings.replace(correlation=0.5, underlyings={"A": {"vol": 0.3}, "B": {"vol": 0.4}})
    said = " ".join(evaluate({"m": model}, other, paths=100).warnings)
    assert "used with correlation=0.5" in said
    assert "trained with B's vol=0.25, used with 0.4" in said
    for changes in ({"on": "B"}, {"underlyings": {"B": {}, "A": {}}}, {"underlyings": {"A": {}, "B": {"spot": 50}}}):
        with pytest.raises(InputError, match="cannot serve"):
            evaluate({"m": model}, settings.replace(**changes), paths=100)
    with pytest.raises(InputError, match="cannot serve underlyings=None"):
        evaluate({"m": model}, Settings(days=4), paths=100)
    with pytest.raises(InputError, match="ONNX export cannot go with underlyings"):
        agents.export_onnx(model, "never.onnx")


def test_a_checkpoint_of_several_underlyings_opens_whole():
    """Never to be made again."""
    expected = json.loads((DATA / "format-6-underlyings.json").read_text())
    for name, (prices, vols, holdings) in expected.items():
        held = agents.load(DATA / f"format-6-{name}.zip").holdings(prices, vols)
        np.testing.assert_allclose(held, holdings, atol=1e-7)


def typed(model, scenario, step, path, scales):
    """The inputs of advice on one step of one path, with each underlying's prices times its scale."""
    holdings, state = model.hedge(scenario)[:, :, path], model.state_of(scenario)
    wealth = scenario.premium + scenario.ledger.rewards(model.hedge(scenario))[:step, path].sum()
    day = scenario.calendar.grid[step]
    inputs = {"days_left": 7 - day, "wealth": wealth * np.exp(0.04 * day / 252), "vol": {"A": 0.21}}
    inputs["price"] = {name: scales[name] * each.price[step, path] for name, each in state.underlyings.items()}
    inputs["initial"] = {"A": 50 * scales["A"], "B": 2000 * scales["B"]}
    units = np.array([1 / scales["A"], 1 / scales["B"], 1 / scales["A"], 1])
    put, b, a, swap = holdings[step - 1] * units
    inputs |= {"holding": {"A": a, "B": b}, "option_holding": {"A": put}, "B_swap_holding": swap}
    return inputs | {name: each[step, path] for name, each in state.extras.items()}, holdings[step] * units


@pytest.mark.parametrize("scales", [{"A": 1, "B": 1}, {"A": 7, "B": 0.01}])
def test_advice_is_the_models_own_trade_in_the_users_prices(given, scales):
    note_model = agents.load(DATA / "format-6-worst-of.zip")  # trained enough for its wealth to count
    scenario = replay(note_model.problem, **given)
    for step, path in np.ndindex(3, 6):
        inputs, expected = typed(note_model, scenario, step + 1, path, scales)
        advice = agents.advise(note_model, **inputs)
        stocks = advice["target_holding"]
        targets = advice["target_option_holding"]["A"], stocks["B"], stocks["A"], advice["target_swap_holding"]["B"]
        np.testing.assert_allclose(targets, expected, atol=1e-7 * np.abs(expected).max(initial=1.0))
        assert advice["trade_value"]["B"] == pytest.approx(
            (stocks["B"] - inputs["holding"]["B"]) * inputs["price"]["B"]
        )
    assert f"A from {50 * scales['A']:g}" in advice["contract"]


def test_advice_by_proxy_scales_with_the_strike_and_with_the_proxys_price(tiny):
    model = tiny(EXACT["call by proxy"].settings.replace(days=4), wealth=False)
    plain = agents.advise(model, price={"A": 101, "B": 99}, days_left=3, holding=0.3)
    scaled = agents.advise(
        model, price={"A": 2.02, "B": 79.2}, days_left=3, holding=0.3 / 40, strike=2, initial={"B": 80}
    )
    assert scaled["target_holding"]["B"] == pytest.approx(plain["target_holding"]["B"] / 40)
    assert scaled["delta"] == pytest.approx(plain["delta"])
    assert plain["target_holding"]["B"] == pytest.approx(0.9 * 0.3 / 0.25 * plain["delta"]["A"] * 101 / 99, abs=0.05)
    assert not [each for each in scaled["warnings"] if "training range" in each]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"price": 50}, "--price must be given by name, for A and B"),
        ({"price": {"A": 50}}, "--price has no entry for B"),
        ({"price": {"A": 50, "B": -1}}, "--price B -1 is not allowed"),
        ({"holding": {"A": 0, "B": 0, "C": 0}}, "unknown underlying 'C'"),
        ({"option_holding": {"A": 0, "B": 1}}, "has B, which this model does not trade"),
        ({"initial": {"A": 50}}, "--initial has no entry for B"),
        ({"A_price": 51}, "price is given twice, also as A_price"),
        ({"vol": {"A": 21}}, "looks like a percentage"),
        ({"strike": 90}, "is not the model's 100"),
        ({"vol": None}, "also needs --vol NAME=VALUE for A"),
    ],
)
def test_advice_refuses_inputs_that_it_would_have_to_guess_at(note_model, given, changes, words):
    inputs = typed(note_model, replay(note_model.problem, **given), 1, 0, {"A": 1, "B": 1})[0] | changes
    with pytest.raises(InputError, match=words):
        agents.advise(note_model, **{key: value for key, value in inputs.items() if value is not None})


def test_advice_warns_of_prices_under_each_others_names(note_model, given):
    inputs = typed(note_model, replay(note_model.problem, **given), 1, 0, {"A": 1, "B": 1})[0]
    del inputs["initial"]
    said = " ".join(agents.advise(note_model, **inputs | {"price": {"A": 2000, "B": 50}})["warnings"])
    assert "A=2000 is outside the training range" in said
    assert "the initial fixings are taken to be the spots in training, A=50 and B=2000" in said
