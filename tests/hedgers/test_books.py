import numpy as np
import onnxruntime
import pytest
from quick import evaluate

import agents
import hedging_lab
from agents.learning.validation import Validator
from agents.rules.deltas import Delta
from agents.rules.greek_hedges import GreekHedge
from hedging_env import InputError, Payoff, Settings
from hedging_env.paths.sampling import batches
from hedging_lab import write_report
from hedging_lab.studies.spec import load_study

STOCK = {"kind": "stock"}
LEGS = [{"payoff": "call", "strike": 100, "days": 20, "quantity": 2}, {"payoff": "put", "strike": 99, "days": 2}]
LISTED = [{"kind": "put", "days": 2}, STOCK | {"lot": 0.1, "fee": 0.01}, {"kind": "call", "days": 9}]
BOOKS = [
    {"legs": LEGS, "instruments": [*LISTED, {"kind": "variance-swap"}], "market": "heston", "dividend_yield": 0.02},
    {"orders": {"days": 8}, "instruments": [STOCK, {"kind": "call", "days": 3, "fresh": True, "cost": 0.01}]},
    {"instruments": [{"kind": "call", "days": 9}], "market": "merton"},
]


@pytest.mark.parametrize("algo", ["dtsoc", "rl-qh"])
@pytest.mark.parametrize("book", BOOKS)
def test_books_train_save_and_get_a_report_of_each_instrument(tiny, tmp_path, algo, book):
    model = tiny(Settings(days=4, **book), algo)
    model.save(tmp_path / "m.zip")
    loaded = agents.load(tmp_path / "m.zip")
    result = evaluate({"m": loaded}, paths=1000)
    assert loaded.settings == model.settings
    assert result.scores["m"]["mshe"] < 0.25 * result.scores["unhedged"]["mshe"]
    about = write_report(result, tmp_path / "r.html")["subjects"]["m"]
    assert [each["label"] for each in about["instruments"]] == [each.label for each in model.problem.instruments]
    assert about["greeks"]["delta"]["after"].mean() < 0.5 * about["greeks"]["delta"]["before"].mean()


def test_advice_and_onnx_serve_a_list_of_instruments_and_refuse_an_inventory(tiny, tmp_path):
    model = tiny(Settings(days=4, **BOOKS[0]))
    held = dict.fromkeys(["option_holding", "holding", "option_2_holding", "swap_holding"], 0.0)
    scenario = next(batches(model.problem, 1, "test", 0))
    state = {"price": 100.0, "strike": 100.0, "days_left": 4.0, **held, "wealth": scenario.premium, "vol": 0.2}
    advice = agents.advise(model, **state)
    assert [advice[f"target_{name}"] for name in held] == pytest.approx(model.hedge(scenario)[0, :, 0])
    assert agents.advise(model, **state | {"days_left": 2})["target_option_holding"] == 0
    agents.export_onnx(model, tmp_path / "m.onnx")
    session = onnxruntime.InferenceSession(tmp_path / "m.onnx", providers=["CPUExecutionProvider"])
    exported = session.run(None, {name: np.array([value]) for name, value in state.items()})
    assert np.ravel(exported) == pytest.approx(model.hedge(scenario)[0, :, 0], abs=1e-4)
    with pytest.raises(InputError, match="cannot be typed in"):
        agents.advise(tiny(Settings(days=4, **BOOKS[1])), price=100)


def test_two_options_cancel_gamma_and_vega_together():
    listed = [STOCK, {"kind": "call", "days": 20, "limit": 99}, {"kind": "put", "days": 90, "limit": 99}]
    settings = Settings(days=5, legs=[{"payoff": "call", "strike": 100, "days": 40}], instruments=listed)
    scenario = next(batches(settings.problem, 50, "test", 0))
    holdings, exposures = (
        GreekHedge(settings, ["gamma", "vega"]).hedge(scenario),
        settings.problem.instrument_exposures(scenario.state()),
    )
    for greek in (1, 2, 3):
        hedge = sum(holdings[:, k] * each[greek] for k, each in enumerate(exposures))
        np.testing.assert_allclose(hedge, scenario.exposure()[greek], rtol=0.01)


def test_delta_and_delta_gamma_match_cao_and_others_2023():
    settings = load_study("gamma-vega")[1][1].settings
    scenarios = list(batches(settings.problem, 8000, "test", 1))
    for hedger, published in ((Delta(settings), 24.61), (GreekHedge(settings, ["gamma"]), 9.93)):
        errors = np.concatenate([hedger.account(each).errors for each in scenarios])
        assert errors.mean() + 1.645 * errors.std() == pytest.approx(published, rel=0.03)


@pytest.mark.parametrize("friction", [{"fee": 0.05}, {"lot": 0.2, "cost": 0.005}])
def test_dtsoc_beats_the_best_tuned_band_under_a_fee_and_under_lots(friction):
    model = agents.train(Settings(days=10, **friction), updates=200, validation_paths=4000)
    result = hedging_lab.evaluate({"m": model}, paths=20_000)
    assert result.scores["m"]["to_best_classical_high"] < 1
    assert result.scores["whalley-wilmott"]["mshe"] < 0.9 * result.scores["delta"]["mshe"]


def test_training_goes_on_until_validation_is_flat_or_the_limit(tiny):
    def updates(**changes):
        recipe = {"updates": 6, "max_updates": 50, "validation_paths": 20_000} | changes
        return tiny(Settings(days=4, option_days=9), **recipe).manifest.updates

    assert updates() == 50  # rounds of 6, 12, and all that is left
    assert updates(max_updates=12) == 12  # a last round is no shorter than the one before it
    assert updates(max_updates=11) == 6
    assert updates(learning_rate=1e-9) == 6
    assert updates(validation_paths=200) == 6  # so few paths cannot tell its gain from luck


@pytest.mark.parametrize(
    ("curve", "updates"),
    [
        ([9, 8, 7, 6, 5, 4, 3], 18),
        ([9, 8, 7, 3.02, 3.01, 3, 3], 6),  # its last half gains under 1%
        ([9, 8, 3.06, 3.06, 3.03, 3.01, 3], 6),  # its last two thirds gain under 2.5%
        ([9, 3, 3, 3, 3, 3, 4], 18),  # it ends far above its best
    ],
)
def test_the_budget_is_enough_when_its_late_updates_gain_little(tiny, monkeypatch, curve, updates):
    objectives = iter(curve)
    monkeypatch.setattr(Validator, "objective", lambda self, errors: next(objectives, 3))
    monkeypatch.setattr(Validator, "standard_error", lambda self, errors: 0.0)
    assert tiny(Settings(days=3), updates=6, max_updates=18, validations=6).manifest.updates == updates


def test_an_own_payoff_over_ten_years_with_a_large_drift_comes_near_the_optimum():
    terms = {
        "days": 2520,
        "rebalance_days": 252,
        "rate": 0.03,
        "drift": 0.07,
        "vol": 0.09,
        "cost": 0,
        "position_limit": 9,
    }
    put = Payoff(lambda prices, _: np.maximum(140 - prices[:, -1], 0), european=True)
    model = agents.train(Settings(payoff=put, **terms), updates=200, validation_paths=4000)
    assert evaluate({"m": model}, paths=20_000).scores["m"]["to_optimum"] < 1.1


def test_on_buehlers_own_problem_the_rules_hedge_vega_and_dtsoc_is_below_their_mshe():
    settings = load_study("buehler")[1][0].settings
    result = evaluate({"m": agents.train(settings, updates=100, validation_paths=2000)}, paths=10_000)
    assert (result.baseline, "delta-gamma" in result.scores) == ("delta-vega", False)
    assert 0.13 < result.scores["m"]["mshe"] < 0.20  # with a swap on squared returns it would be near 0.05
