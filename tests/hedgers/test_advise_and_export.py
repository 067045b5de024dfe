import json

import numpy as np
import onnxruntime
import pytest

import agents
from agents.serving.decision import Decision
from hedging_env import InputError, Settings
from hedging_env.paths.sampling import simulate, stream

SCALE = 43.0


def states_in_user_units(model):
    """Every decision on a few paths, at prices 43 times the model's, and the holdings that it chose."""
    settings = model.settings
    scenario = simulate(settings.without_ranges().problem, 3, stream("test", 0))
    vols = None if scenario.vols is None else scenario.vols.T
    chosen = model.holdings(scenario.prices.T, vols).reshape(3, settings.n_steps, -1).transpose(1, 2, 0)
    state, ledger = scenario.state(model.problem), scenario.ledger
    wealth = np.cumsum(np.vstack([ledger.premium, ledger.rewards(chosen)]), axis=0)[:-1]
    shares = 1 / SCALE if settings.payoff == "digital" else 1.0
    held = shares * np.concatenate([0 * chosen[:1], chosen[:-1]])
    columns = {
        "price": SCALE * state.price,
        "strike": SCALE * settings.strike,
        "days_left": state.time_left * 252,
        "holding": held[:, 0],
        "option_holding": held[:, -1],
        "wealth": SCALE * shares * wealth * np.exp(settings.rate * (settings.maturity - state.time_left)),
        "vol": state.vol,
        "cost": state.cost,
        "running": None if state.running is None else SCALE * state.running,
        "realised_vol": state.extras.get("realised-vol"),
    }
    inputs = {name: np.broadcast_to(columns[name], state.price.shape).ravel().copy() for name in Decision(model).inputs}
    return inputs, shares * chosen.transpose(1, 0, 2).reshape(chosen.shape[1], -1)


@pytest.mark.parametrize(
    ("algo", "preset", "changes"),
    [
        ("dtsoc", "default", {"rate": 0.05}),
        ("rl-qh", "default", {"payoff": "digital", "features": ["realised-vol"], "cost_range": (0, 0.01)}),
        ("dtsoc", "default", {"payoff": "asian"}),
        ("rl-qh", "default", {"market": "sabr", "option_days": 9}),
        ("dtsoc", "default", {"market": "heston", "dividend_yield": 0.03, "option_days": 9}),
        ("dtsoc", "default", {"payoff": "barrier", "barrier": 102}),
        ("dtsoc", "paper", {}),
        ("rl-qh", "paper-literal", {}),
    ],
)
def test_advice_and_onnx_match_the_hedgers_holdings(tiny, tmp_path, algo, preset, changes):
    model = tiny(Settings(days=4, **changes), algo, preset=preset, updates=40)
    inputs, expected = states_in_user_units(model)
    advised = [agents.advise(model, **{name: column[i] for name, column in inputs.items()}) for i in range(12)]
    np.testing.assert_allclose([advice["target_holding"] for advice in advised], expected[0], atol=1e-5)

    assert agents.export_onnx(model, tmp_path / "hedge.onnx") == list(inputs)
    session = onnxruntime.InferenceSession(tmp_path / "hedge.onnx", providers=["CPUExecutionProvider"])
    np.testing.assert_allclose(session.run(None, inputs), expected, atol=1e-5)
    assert json.loads(session.get_modelmeta().custom_metadata_map["settings"])["days"] == 4
    assert b"site-packages" not in (tmp_path / "hedge.onnx").read_bytes()


@pytest.mark.parametrize(
    ("preset", "changes"), [("default", {"option_days": 9}), ("paper", {}), ("default", {"fee": 0.05})]
)
def test_for_a_call_or_put_of_any_strike_advice_is_the_models_own_holding(tiny, preset, changes):
    model = tiny(Settings(days=2, payoff="call-or-put", **changes), preset=preset, wealth=False)
    scenario, names = simulate(model.problem, 8, stream("test", 0)), Decision(model).holdings
    first, second = model.hedge(scenario)
    for path, (strike, sign) in enumerate(zip(scenario.terms.strike, scenario.terms.sign, strict=True)):
        state = {"price": scenario.prices[1, path], "strike": strike, "sign": sign, "days_left": 1}
        advice = agents.advise(model, **state, **dict(zip(names, first[:, path], strict=True)))
        assert [advice[f"target_{name}"] for name in names] == pytest.approx(second[:, path], abs=1e-9)
    rescaled = agents.advise(model, **state | {"price": 4300, "strike": 4300}, **dict.fromkeys(names, 0))
    assert ("so are all its strikes" in str(rescaled["warnings"])) == ("option_days" in changes)


def test_advice_asks_for_missing_state_and_warns_outside_training(checkpoints):
    model, state = agents.load(checkpoints["dtsoc"]), {"price": 4310, "strike": 4300, "days_left": 8, "holding": 0.55}
    with pytest.raises(InputError, match="also needs --wealth"):
        agents.advise(model, **state)
    with pytest.raises(InputError, match="--price -1"):
        agents.advise(model, **state | {"price": -1}, wealth=50)
    advice = agents.advise(model, **state, wealth=50)
    assert (advice["warnings"], advice["delta"]) == ([], pytest.approx(0.5331, abs=1e-4))
    for changes in ({"days_left": 40}, {"price": 8000}, {"wealth": -5000}, {"holding": 3}):
        assert "outside the training range" in agents.advise(model, **state | {"wealth": 50} | changes)["warnings"][0]


def test_a_lead_that_is_spent_on_options_gets_a_warning_though_delta_stays_hedged(tiny):
    model = tiny(Settings(days=4, instruments=[{"kind": "stock"}, {"kind": "put", "strike": 110, "cost": 0.02}]))
    weights = {name: 0 * value for name, value in model.contents.weights.items()}
    for depth, (row, column) in enumerate([(0, -1), (0, 0), (2, 0)]):  # buy puts as wealth rises, and nothing else
        weights[f"network/body.weights.{depth}"][row, column] = 1.0
    weights["network/body.weights.2"] *= 3 / model.manifest.architecture.sizes[0]
    spender = agents.LearnedHedger(model.settings, model.contents._replace(weights=weights))
    state = {"price": 100, "strike": 100, "days_left": 2, "holding": 0.5, "option_holding": 0}
    for wealth, is_spent in ((0.5, False), (2.5, True)):
        advice = agents.advise(spender, wealth=wealth, **state)
        assert advice["target_holding"] - advice["target_option_holding"] == pytest.approx(0.5, abs=0.1)
        is_warned = any("gives a gain away" in each for each in advice["warnings"])
        assert (advice["option_trade"] > 1, is_warned) == (is_spent, is_spent)
