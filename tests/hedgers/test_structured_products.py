"""Hedging products that end early or have no formula: the learned baselines, the learners, advice and the price."""

import json
from pathlib import Path

import numpy as np
import onnxruntime
import pytest
from quick import classical_hedgers, evaluate

import agents
from agents.learning import baselines
from agents.rules.deltas import Delta
from hedging_env import InputError, Settings
from hedging_env.basics.errors import DoubtWarning
from hedging_env.paths.sampling import simulate, stream
from hedging_env.settings.plausibility import warnings_about
from hedging_lab import write_report
from hedging_lab.report.tables import price_tables

PUTS = [{"kind": "stock"}, {"kind": "put", "strike": "100%", "cost": 0.02}]
PRODUCTS = {
    "knock-in": {"barrier": "101%"},
    "knock-in-put": {"barrier": "98%"},
    "one-touch": {"barrier": "99%"},
    "cliquet": {"period_days": 2, "floor": 0.002, "cap": 0.015},
    "autocallable": {"period_days": 2, "barrier": "98%", "coupon": 0.005, "instruments": PUTS},
}
STOCK = {"price": 101, "strike": 100, "days_left": 4, "holding": 0.3, "wealth": 0.5}


def product(payoff, **changes):
    return Settings(**{"payoff": payoff, "days": 6, "rate": 0.05, "position_limit": 3} | PRODUCTS[payoff] | changes)


@pytest.fixture(scope="module")
def models(tiny):
    return {payoff: tiny(product(payoff), updates=30) for payoff in PRODUCTS}


def mshe(hedger, scenario):
    return np.mean(hedger.account(scenario).errors ** 2)


def put(prices):
    return np.maximum(100 - prices[:, -1], 0)


def test_a_learned_delta_and_static_hedge_do_as_well_as_the_formulas():
    far = [{"kind": "stock"}, {"kind": "put", "strike": 98, "cost": 0.002}]
    known = Settings(payoff="put", market="heston", rho=-0.7, xi=0.9, days=10, instruments=far)
    scenario = simulate(known.problem, 8000, stream("test", 0))
    by_formula, learned = (classical_hedgers(each, effort=0.4) for each in (known, known.replace(payoff=put)))
    assert list(learned) == [
        "delta-gamma-band",
        "delta",
        "whalley-wilmott",
        "min-variance",
        "static",
        "least-squares",
        "unhedged",
    ]
    assert mshe(learned["delta"], scenario) < mshe(by_formula["delta"], scenario)  # it allows for the skew
    for name in ("static", "least-squares"):
        assert mshe(learned[name], scenario) < 1.1 * mshe(by_formula[name], scenario)
    assert mshe(learned["static"], scenario) < 0.6 * mshe(learned["delta"], scenario)


def test_a_value_is_learned_where_the_variance_often_reaches_zero():
    settings = Settings(payoff=put, market="heston", xi=1.5, rho=-0.7, days=60, rebalance_days=5, premium=3)
    rule, scenario = (
        Delta(settings, baselines.learned_value(settings.problem, 0)),
        simulate(settings.problem, 4000, stream("test", 0)),
    )
    assert np.mean(scenario.vols < 1e-3) > 0.01
    assert np.var(rule.account(scenario).errors) < 0.2 * scenario.payoff.var()


def test_a_payoff_that_never_varies_is_still_scored():
    result = evaluate(settings=Settings(payoff=lambda prices: 0 * prices[:, -1], days=2), paths=100)
    assert (result.scores["delta"]["mshe"], "paid nothing" in result.warnings[0]) == (0, True)


def test_a_limit_that_binds_only_near_the_barrier_gets_a_warning(tiny):
    settings = Settings(payoff="autocallable", days=8, period_days=8, barrier=97, coupon=0.03, position_limit=0.9)
    assert warnings_about(settings) == []
    with pytest.warns(DoubtWarning, match="the position limit binds"):
        model = tiny(settings, updates=60)
    assert sum("binds" in each for each in evaluate({"m": model}, paths=100).warnings) == 1
    assert "the position limit binds" in evaluate(settings=settings, paths=100).warnings[0]


@pytest.mark.parametrize("payoff", ["one-touch", "autocallable"])
def test_once_a_product_is_over_nothing_is_held(models, tiny, payoff):
    model = models[payoff]
    scenario = simulate(model.problem, 300, stream("test", 0))
    is_over = model.problem.book.alive(scenario.state()) == 0
    rules = classical_hedgers(model.settings)
    assert 0.2 < is_over.mean() < 0.8
    for hedger in (model, tiny(product(payoff), "rl-qh"), rules["delta"], rules.get("static", model)):
        held = np.abs(hedger.hedge(scenario)).sum(axis=1)
        assert (held[is_over].max() < 1e-6, held[~is_over].mean() > 0.01) == (True, True)


@pytest.mark.parametrize("payoff", PRODUCTS)
def test_advice_and_onnx_match_the_holdings_from_yesterdays_state_at_real_prices(models, tmp_path, payoff):
    model, scale = models[payoff], 43.0
    scenario = simulate(model.problem, 6, stream("test", 1))
    state, chosen, shares = scenario.state(), model.hedge(scenario), 1 / scale if payoff == "one-touch" else 1.0
    wealth = np.cumsum(np.vstack([scenario.ledger.premium, scenario.ledger.rewards(chosen)]), axis=0)[:-1]
    held = shares * np.concatenate([0 * chosen[:1], chosen[:-1]])

    def yesterdays(values):
        return np.concatenate([values[:1], values[:-1]])

    columns = {"price": scale * state.price, "strike": scale * 100, "days_left": 252 * state.time_left}
    columns |= {"holding": held[:, 0], "option_holding": held[:, -1], "running": scale * yesterdays(state.running)}
    columns |= {name: yesterdays(values) for name, values in state.extras.items()}
    columns["wealth"] = scale * shares * wealth / scenario.calendar.discounts[:-1]
    names = agents.export_onnx(model, tmp_path / "hedge.onnx")
    inputs = {name: np.broadcast_to(columns[name], state.price.shape).astype(float).ravel() for name in names}
    expected = shares * chosen.transpose(1, 0, 2).reshape(chosen.shape[1], -1)
    session = onnxruntime.InferenceSession(tmp_path / "hedge.onnx", providers=["CPUExecutionProvider"])
    np.testing.assert_allclose(session.run(None, inputs), expected, atol=1e-5 * shares)
    advised = [agents.advise(model, **{name: column[i] for name, column in inputs.items()}) for i in range(36)]
    np.testing.assert_allclose([each["target_holding"] for each in advised], expected[0], atol=1e-5 * shares)


def test_advice_closes_the_hedge_of_a_note_that_is_called_today_or_was_before(models, tiny):
    state = STOCK | {"running": 99, "option_holding": -0.5}
    for model in (models["autocallable"], tiny(product("autocallable"), preset="paper")):
        for changes in ({}, {"days_left": 3, "price": 97, "called": 1}):
            advice = agents.advise(model, **state | changes)
            assert (advice["trade"], advice["option_trade"]) == (-0.3, 0.5)
            assert "has been called" in advice["warnings"][0]
    between_dates = agents.advise(models["autocallable"], **state | {"days_left": 5})
    assert ("called" in str(between_dates["warnings"]), between_dates["learned_delta"] != 0) == (False, True)
    with pytest.raises(InputError, match="--called 2 is not allowed"):
        agents.advise(models["autocallable"], **state, called=2)


def test_advice_on_a_cliquet_counts_a_fixing_once_and_says_so(models, cli):
    before = agents.advise(models["cliquet"], **STOCK, running=100, accrued=0)
    after = agents.advise(models["cliquet"], **STOCK, running=101, accrued=0.01)
    assert before["target_holding"] == pytest.approx(after["target_holding"])
    assert ("took accrued from 0 to 0.01" in before["warnings"][0], "accrued" in str(after["warnings"])) == (
        True,
        False,
    )
    models["cliquet"].save("m.zip")
    words = ["advise", "--model", "m.zip", *(f"--{name.replace('_', '-')}={value}" for name, value in STOCK.items())]
    assert "--running (the price at the start of the present period); --accrued (" in cli(*words)[2]
    assert "give 0.002 to 0.015" in cli(*words, "--running", 101, "--accrued", 1)[2]
    assert f"target holding  {after['target_holding']:.4f}" in cli(*words, "--running", 101, "--accrued", 0.01)[1]


@pytest.mark.parametrize("payoff", ["one-touch", "autocallable"])
def test_a_real_spot_gives_the_same_result_as_100(tiny, payoff):
    """Rounding sends training down another path, so it must run until it is near the best."""
    cash = 1 if payoff == "one-touch" else 43
    both = product(payoff), product(payoff, spot=4300, position_limit=3 * cash / 43)
    trained = (tiny(each, updates=80, batch_size=512, validation_paths=2000) for each in both)
    small, large = (evaluate({"m": each}, paths=2000, effort=0.5) for each in trained)
    assert large.premium == pytest.approx(cash * small.premium, rel=1e-4)
    for name, scores in small.scores.items():
        assert large.scores[name]["mshe"] == pytest.approx(cash**2 * scores["mshe"], rel=0.03), name


@pytest.mark.parametrize("payoff", ["knock-in", "one-touch", "cliquet"])
def test_rlqh_trains_saves_and_is_reported_on(tiny, tmp_path, payoff):
    tiny(product(payoff), "rl-qh", updates=400, n_envs=128).save(tmp_path / "m.zip")
    result = evaluate({"m": agents.load(tmp_path / "m.zip")}, paths=1000)
    assert result.scores["m"]["mshe"] < 0.75 * result.scores["unhedged"]["mshe"]
    about = write_report(result, tmp_path / "r.html")["subjects"]["m"]
    assert (len(about["policy"]), "critics" in about, "vega" in about["greeks"]) == (3, True, payoff != "cliquet")


def test_the_price_is_the_value_the_cost_and_a_charge_for_risk(models):
    model = models["autocallable"]
    result = evaluate({"m": model}, paths=2000, risk_charge=0.5)
    price, outcome = result.to_json()["price"]["m"], result.outcomes["m"]
    assert list(result.desk_prices) == ["m", result.best_classical]
    assert price["total"] == pytest.approx(result.premium + outcome.cost + 0.5 * outcome.errors.std(ddof=1))
    assert price["model_value"] + price["hedging_cost"] + price["risk_charge"] == price["total"]
    start = {"price": 100, "strike": 100, "days_left": 6, "running": 100, "holding": 0, "option_holding": 0}
    advice = agents.advise(model, **start, wealth=price["model_value"])
    expected = {"stock": advice["target_holding"], "6-day put at 100": advice["target_option_holding"]}
    assert price["first_hedge"] == pytest.approx(expected)


def test_an_objective_in_money_quotes_its_indifference_price_whatever_premium_was_given(cli):
    words = ["evaluate", "--objective", "cvar", "--days", 4, "--paths", 2000, "--json", "r.json"]
    prices = []
    for more in ([], ["--premium", 1.5, "--risk-charge", 1]):
        err = cli(*words, *more)[2]
        result = json.loads(Path("r.json").read_text())
        ((name, price),) = result["price"].items()
        assert price["total"] == pytest.approx(result["hedgers"][name]["indifference_price"])
        prices.append([price[part] for part in ("model_value", "total")])
    assert prices[0] == pytest.approx(prices[1], rel=1e-3)
    assert "risk_charge has no effect" in err
    assert "risk_charge=-1.0 is not allowed" in cli(*words, "--risk-charge", -1)[2]


def test_a_contract_that_is_listed_twice_is_shown_once_with_its_whole_holding(tiny):
    model = tiny(Settings(days=2, instruments=[*PUTS, PUTS[1]]))
    result = evaluate({"m": model}, paths=100)
    rows = [row for row in price_tables(result)[1].rows if "put" in row[0]]
    held = model.hedge(next(result.scenarios(2)))[0, 1:, 0].sum()
    assert [float(row[1]) for row in rows] == pytest.approx([held], abs=1e-3)


def test_there_is_no_one_price_where_each_path_has_its_own_contract():
    assert "price" not in evaluate(settings=Settings(payoff="call-or-put", days=2), paths=100).to_json()


@pytest.mark.parametrize("algo", ["dtsoc", "rl-qh"])
def test_a_valuer_that_sees_a_latent_volatility_goes_by_the_implied_one_after_saving_too(tiny, algo, tmp_path):
    settings = Settings(payoff="autocallable", days=6, period_days=3, barrier=97, market="heston", features=["vol"])
    (model := tiny(settings, algo)).save(tmp_path / "model.zip")
    opened = agents.load(tmp_path / "model.zip")
    assert all(each.value.valuer.goes_by_implied_vol for each in (model, opened))
    if algo == "rl-qh":
        assert agents.RLQH.load(tmp_path / "model.zip").actor.spec.implied
