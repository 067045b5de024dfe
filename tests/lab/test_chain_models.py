"""Models of products that are hedged with listed options: their simulator, their training and their guard."""

import datetime as dt
from dataclasses import replace

import made_up
import numpy as np
import pytest
import torch
from quick import evaluate, train_on_chain, walk_forward

import agents
from agents.learning.dtsoc.fused import can_fuse
from agents.learning.dtsoc.rollout import Batch, autograd_rollout, rollout
from agents.learning.weighting import Mispricing
from agents.policies.spec import spec_class
from hedging_env import InputError, Settings
from hedging_env.chains.surface_market import dynamics_of
from hedging_env.paths.sampling import batches, simulate, stream
from hedging_lab import ChainBacktest, write_report
from hedging_lab.backtests.chains import training
from hedging_lab.backtests.chains.choice import Choice, best_rule, choose, errors_on, shrunk
from hedging_lab.backtests.chains.rules import fitted_rules

DAYS, UNTIL, SINCE = 10, dt.date(2012, 12, 31), dt.date(2013, 1, 1)
PUTS = [{"kind": "stock"}, {"kind": "put", "strike": 100, "cost": 0.02}, {"kind": "put", "strike": 95}]
KNOCK_OUT = Settings(days=DAYS, payoff="barrier-put", barrier=95, instruments=PUTS)
QUICK = {"updates": 100, "batch_size": 512, "validation_paths": 1000}
CHAIN = made_up.moving_surface(130, DAYS, spread=0.02)


@pytest.fixture(scope="module")
def model():
    return train_on_chain(CHAIN, KNOCK_OUT, until=UNTIL, **QUICK)


@pytest.fixture(scope="module")
def later(model):
    return ChainBacktest(CHAIN).windows(model.problem).within(SINCE, None)


def test_the_model_beats_every_rule_on_later_years_and_opens_again_the_same(model, later, tmp_path):
    assert "of the network's correction to least-squares" in model.manifest.notes[0]
    model.save(tmp_path / "model.zip")
    result = evaluate({"m": agents.load(tmp_path / "model.zip")}, backtest=ChainBacktest(CHAIN, SINCE))
    np.testing.assert_array_equal(result.outcomes["m"].errors, errors_on(later.unshifted, model))
    mshe = {name: np.mean(errors_on(later, hedger) ** 2) for name, hedger in result.hedgers.items()}
    own, of_its_rule = mshe.pop("m"), mshe.pop("least-squares")
    assert (own < 0.85 * min(mshe.values()), own < 0.96 * of_its_rule) == (True, True)
    assert f"m fell back to its rule on {result.scores['m']['fallback']:.1%} of its decisions" in result.notes
    assert result.scores["m"]["fallback"] < 0.05


def test_later_quotes_change_nothing_in_the_model(model):
    later = CHAIN["date"] > str(UNTIL)
    altered = CHAIN.assign(**{name: CHAIN[name].mask(later, 1.2 * CHAIN[name]) for name in ("price", "bid", "ask")})
    again = train_on_chain(altered, KNOCK_OUT, until=UNTIL, **QUICK)
    assert (again.settings, again.manifest.architecture) == (model.settings, model.manifest.architecture)
    np.testing.assert_equal(again.contents.weights, model.contents.weights)


def test_the_simulator_has_the_chains_surface_moves_and_spreads_and_no_drift(model):
    dynamics = dynamics_of(model.settings.history)
    np.testing.assert_allclose(dynamics.means[1:, 0], [0, -0.1, 0], atol=0.005)
    assert dynamics.kept[0, 0] == pytest.approx(0.97, abs=0.02)
    scenario = next(batches(model.problem, 20_000, "test", 0))
    returns, moves = np.diff(np.log(scenario.prices), axis=0), np.diff(scenario.chain.surface.level, axis=0)
    scaled = returns / np.exp(scenario.chain.surface.level[:-1]) * 252**0.5
    assert (scaled.std(), moves.std()) == pytest.approx((1.0, 0.05), rel=0.06)
    assert np.corrcoef(scaled.ravel(), moves.ravel())[0, 1] == pytest.approx(-0.8, abs=0.03)
    assert abs(scenario.prices[-1].mean() - 100) < 3 * scenario.prices[-1].std() / scenario.n_paths**0.5
    with_cost, at_the_spread = scenario.chain.listed.values()
    assert (with_cost.half_spread.max(), np.median(at_the_spread.half_spread)) == pytest.approx((0, 0.01), abs=0.004)
    assert 0.3 < with_cost.strike.std() < 0.9


def test_training_sees_no_gain_in_rich_options_and_none_in_burning_a_rich_premium():
    chain = made_up.moving_surface(40, DAYS, realised=0.6)
    data, settings = ChainBacktest(chain), KNOCK_OUT.replace(payoff="put", barrier=None)
    problem = settings.replace(history=data.history(data.windows(settings.problem)), market="surface", drift=0).problem
    scenario = next(batches(problem, 20_000, "train", 0))
    mispricing, holdings = Mispricing.of(scenario, None), np.zeros((DAYS, 3, scenario.n_paths))
    churning = holdings + np.array([[0.5], [0], [0]]) * (np.arange(DAYS) % 2)[:, None, None]
    for plan in (holdings, churning, holdings - [[0], [1], [0]]):
        account = scenario.ledger.settle(plan)
        assert (account.errors - account.costs).mean() < -0.5
        seen = mispricing.without(account.errors, scenario.ledger.before_costs(plan))
        for part in (scenario.quotes[0] > 0.2, scenario.quotes[0] < 0.2):
            assert seen[part].mean() == pytest.approx(account.costs[part].mean(), abs=0.02)


def test_on_a_chain_of_rich_options_the_network_pays_no_more_than_its_rule_and_loses_less(monkeypatch):
    monkeypatch.setattr(training, "choose", lambda *_: Choice(1.0, "min-variance", "all"))
    chain = made_up.moving_surface(60, DAYS, realised=0.6)
    model = train_on_chain(chain, Settings(days=DAYS, cost=0.002), **QUICK)
    scenario = ChainBacktest(chain).windows(model.problem).scenario()
    learned, rule = model.account(scenario), shrunk(model, 0.0).account(scenario)
    assert rule.errors.mean() < -0.2
    assert learned.costs.mean() < 1.02 * rule.costs.mean()
    assert learned.errors.mean() < rule.errors.mean() + 0.02


def test_the_fast_gradient_equals_autograd_where_contracts_have_spreads_and_expire_early(model):
    history = model.settings.history
    uneven = history.surfaces.replace(misses=[[(0.01, -4), (0, 0)], [(0, 6), (-0.01, -3)], [(0, 0), (0.02, 5)]])
    problem = model.settings.replace(history=history.replace(surfaces=uneven), rate=0.05).problem
    torch.manual_seed(0)
    network = model.manifest.architecture.replace(guard=()).network(problem).double()
    for parameter in network.parameters():
        parameter.data += 0.1 * torch.randn_like(parameter)
    batch = Batch.of(simulate(problem, 300, stream("train", 0)), network)
    fast, slow = (
        torch.autograd.grad(each(network, batch).square().mean(), [*network.body.parameters()])
        for each in (rollout, autograd_rollout)
    )
    torch.testing.assert_close(fast, slow, atol=1e-9, rtol=1e-7)


def test_the_kernels_are_given_no_real_spread_no_mispricing_and_no_guard(model, later, monkeypatch):
    def band_of(problem):
        return spec_class("band").for_problem(problem, (4,)).network(problem).band

    monkeypatch.setattr("agents.learning.dtsoc.fused.FEWEST_PATHS", 1)
    assert not can_fuse(band_of(model.problem), later.scenario())
    data, put = ChainBacktest(CHAIN), Settings(days=DAYS, payoff="put")
    on_a_chain = put.replace(history=data.history(data.windows(put.problem)), market="surface", drift=0).problem
    assert not can_fuse(band_of(on_a_chain), simulate(on_a_chain, 10, stream("train", 0)))
    band, scenario = band_of(put.problem), simulate(put.problem, 10, stream("train", 0))
    assert can_fuse(band, scenario)
    band.guard = [(-1, 1)] * band.n_inputs
    assert not can_fuse(band, scenario)


@pytest.mark.parametrize(
    "name", ["least-squares", "static", "min-variance", "plain delta", "delta-vega-band", "delta-gamma-vega-band"]
)
def test_a_rule_that_is_kept_is_hedged_exactly(name, later, monkeypatch, tmp_path):
    past = ChainBacktest(CHAIN).windows(KNOCK_OUT.problem).within(None, dt.date(2010, 6, 15))
    rules = dict(fitted_rules(past, KNOCK_OUT))
    monkeypatch.setattr(training, "fitted_rules", lambda *_: rules.items())
    monkeypatch.setattr(training, "choose", lambda *_: Choice(0.0, name, "kept"))
    train_on_chain(CHAIN, KNOCK_OUT, until=dt.date(2010, 6, 15)).save(tmp_path / "rule.zip")
    kept, scenario = agents.load(tmp_path / "rule.zip"), later.scenario()
    rare = np.random.default_rng(0).random(scenario.prices.shape) > 0.1
    gappy = {prefix: each._replace(is_open=each.is_open * rare) for prefix, each in scenario.chain.listed.items()}
    for paths in (scenario, replace(scenario, chain=scenario.chain._replace(listed=gappy))):
        np.testing.assert_allclose(kept.hedge(paths), rules[name].hedge(paths), atol=1e-7)
    assert kept.fallback_share([scenario]) == 1


@pytest.mark.parametrize("name", ["least-squares", "static", "min-variance", "delta-gamma-band"])
def test_a_kept_rule_goes_by_the_value_that_it_was_fitted_with(name, monkeypatch, tmp_path):
    note, fitted = KNOCK_OUT.replace(payoff="autocallable", period_days=5, barrier=97), {}

    def remembering(*arguments):
        fitted.update(fitted_rules(*arguments))
        return fitted.items()

    monkeypatch.setattr(training, "fitted_rules", remembering)
    monkeypatch.setattr(training, "choose", lambda *_: Choice(0.0, name, "kept"))
    train_on_chain(CHAIN, note, until=dt.date(2010, 6, 15)).save(tmp_path / "rule.zip")
    data = ChainBacktest(CHAIN, until=dt.date(2010, 9, 1))
    scenario = data.scored(data.windows(note.problem)).scenario()
    held = agents.load(tmp_path / "rule.zip").hedge(scenario)
    np.testing.assert_allclose(held, fitted[name].hedge(scenario), atol=1e-6)
    assert np.abs(held[0, 0]).min() > 0


def test_a_network_starts_from_a_hedge_of_greeks_that_is_best_and_falls_back_to_it(later, monkeypatch):
    monkeypatch.setattr(training, "best_rule", lambda *_: "delta-vega-band")
    monkeypatch.setattr(training, "choose", lambda _, rules, by_share: Choice(1.0, next(iter(rules)), "all"))
    until = dt.date(2010, 6, 15)
    model = train_on_chain(CHAIN, KNOCK_OUT, until=until, **QUICK | {"updates": 40})
    past = ChainBacktest(CHAIN).windows(KNOCK_OUT.problem).within(None, until)
    rule, scenario = dict(fitted_rules(past, KNOCK_OUT))["delta-vega-band"], later.scenario()
    np.testing.assert_allclose(shrunk(model, 0.0).hedge(scenario)[:, 1:], rule.hedge(scenario)[:, 1:], atol=1e-7)
    with_network, without, of_the_rule = (
        np.mean(errors_on(later, each) ** 2) for each in (model, shrunk(model, 0), rule)
    )
    assert without == pytest.approx(of_the_rule, rel=0.03)
    assert with_network < 0.95 * of_the_rule


def test_another_rule_replaces_least_squares_only_on_strong_evidence(later):
    rng = np.random.default_rng(0)
    first = rng.normal(size=len(later))
    assert best_rule(later, {"least-squares": first, "static": 0.8 * first}) == "static"
    few = later.taking(later.starts < later.starts.min() + 4 * DAYS)
    assert best_rule(few, {"least-squares": first[: len(few)], "static": 0.8 * first[: len(few)]}) == "least-squares"


def test_smiles_on_the_eve_of_expiry_do_not_reach_the_simulator():
    chain = made_up.full_history(made_up.lognormal_returns(14, DAYS), DAYS)
    days_left = np.busday_count(*(chain[name].to_numpy("M8[D]") for name in ("date", "expiry")))
    chain = chain[days_left <= DAYS].assign(price=lambda table: np.maximum(table["price"].round(2), 0.01))
    chain = chain.assign(price=chain["price"].where(days_left[days_left <= DAYS] > 1, chain["price"] + 0.3))
    model = train_on_chain(chain, KNOCK_OUT, **QUICK | {"updates": 10})
    level, _, skew, curve = np.transpose(model.settings.history.surfaces.factors)
    assert np.abs(np.exp(level) - 0.2).max() < 0.02
    assert max(np.abs(skew).max(), np.abs(curve).max()) < 0.05
    assert np.isfinite(model.account(next(batches(model.problem, 500, "test", 0))).errors).all()


def test_outside_its_training_states_the_model_is_its_rule_and_says_how_often(model):
    wild = made_up.full_history(made_up.lognormal_returns(12, DAYS, vol=0.9), DAYS, lambda *_: 0.9, spread=0.02)
    wild[["date", "expiry"]] += np.timedelta64(7 * 520, "D")
    result = evaluate({"m": model, "rule": shrunk(model, 0.0)}, backtest=ChainBacktest(wild))
    np.testing.assert_array_equal(result.outcomes["m"].errors, result.outcomes["rule"].errors)
    assert result.to_json()["hedgers"]["m"]["fallback"] == 1
    assert any("m was outside the states that it trained on in 100%" in each for each in result.warnings)
    unguarded = model.with_record(architecture=model.manifest.architecture.replace(guard=()))
    assert np.abs(errors_on(result.windows, unguarded) - result.outcomes["m"].errors).max() > 0.1


def test_walking_forward_refits_the_model_and_the_rules_each_year(monkeypatch):
    monkeypatch.setattr(training, "GUARD_PATH_STEPS", 20_000)
    chain = CHAIN[CHAIN["date"] < "2012-06-01"]
    first = train_on_chain(chain, KNOCK_OUT, until=dt.date(2010, 6, 15), **QUICK | {"updates": 10})
    result = walk_forward({"m": first}, ChainBacktest(chain))
    assert [fold.hedgers["m"].settings.history.last.year for fold in result.folds] == [2010, 2011]
    assert result.folds[0].hedgers["static"].tuned != result.folds[1].hedgers["static"].tuned
    assert result.n_paths == len(result.windows) == len(np.unique(result.windows.starts))
    assert 0 <= result.scores["m"]["fallback"] <= 1


def test_too_few_dates_are_refused_and_typed_inputs_are_sent_to_the_chain(model):
    with pytest.raises(InputError, match=r"covers 3 separate option lives of days=10, and fitting needs 6"):
        train_on_chain(CHAIN, KNOCK_OUT, until=dt.date(2010, 2, 20))
    with pytest.raises(InputError, match="advise --chain"):
        agents.advise(model, price=100, strike=100, days_left=5, holding=0)


@pytest.mark.usefixtures("small_report")
def test_the_report_sets_the_simulator_beside_the_training_and_the_scored_dates(model, tmp_path):
    result = evaluate({"m": model}, backtest=ChainBacktest(CHAIN, dt.date(2014, 1, 1)))
    compared = write_report(result, tmp_path / "report.html")["subjects"]["m"]["simulator"]
    closes = CHAIN.groupby("date")["underlying"].first()[str(result.windows.first) : str(result.windows.last)]
    trained, simulated, scored = compared["figures"].values()
    assert scored["return_sd"] == pytest.approx(np.log(closes).diff().std(), rel=0.01)
    assert simulated["move_sd"] == pytest.approx(trained["move_sd"], rel=0.15)
    assert 0 < trained["fit"] < 0.05
    for smile in compared["smile"]["smiles"]:
        np.testing.assert_allclose(smile["fitted"], smile["quoted"], atol=0.003)
    assert "The simulator beside the real data" in (tmp_path / "report.html").read_text()


def test_with_the_stock_alone_typed_advice_and_onnx_have_the_guard_too(monkeypatch, tmp_path):
    onnxruntime = pytest.importorskip("onnxruntime")
    monkeypatch.setattr(training, "choose", lambda *_: Choice(1.0, "min-variance", "all"))
    model = train_on_chain(CHAIN, Settings(days=DAYS, cost=0.005), until=dt.date(2010, 6, 15), **QUICK)
    agents.export_onnx(model, tmp_path / "model.onnx")
    session = onnxruntime.InferenceSession(tmp_path / "model.onnx")
    for vol, in_distribution in ((0.2, True), (1.4, False)):
        given = {"price": 101.0, "strike": 100.0, "days_left": 6.0, "holding": 0.2, "sign": 1.0, "vol": vol}
        advice, by_rule = (agents.advise(each, **given) for each in (model, shrunk(model, 0.0)))
        assert (advice["trade"] != by_rule["trade"]) == in_distribution
        assert any("falls back to its rule" in each for each in advice["warnings"]) != in_distribution
        exported = session.run(None, {name: np.array([value]) for name, value in given.items()})[0]
        assert exported == pytest.approx(advice["target_holding"], abs=1e-5)


def test_another_rule_takes_the_place_of_static_only_if_it_is_proven_better(later):
    static = np.random.default_rng(0).normal(size=len(later))
    lucky = np.where(later.starts == later.starts[0], 0, 1.0005 * static)
    assert np.mean(lucky**2) < np.mean(static**2)
    choice = choose(later, {"static": static, "min-variance": lucky}, {})
    assert (choice.rule, "may be luck" in choice.note) == ("static", True)
    assert choose(later, {"static": static, "min-variance": lucky}, {1.0: 0.9 * static}).share == 1
    assert choose(later, {"static": static, "min-variance": lucky}, {1.0: 0.99999 * static}).share == 0
    assert choose(later, {"static": static, "min-variance": lucky, "band": 0.9 * static}, {}).rule == "band"


def test_after_calm_years_static_is_wary_of_a_put_that_never_paid(monkeypatch):
    chain = made_up.moving_surface(12, DAYS, realised=0.45, seed=1)
    problem = Settings(
        days=DAYS,
        payoff="digital",
        strike=99,
        quantity=4,
        cost=0.003,
        instruments=[*PUTS[:2], PUTS[2] | {"strike": 94}],
    )
    windows = ChainBacktest(chain).windows(problem.problem)
    assert windows.scenario().prices[-1].min() > 94
    wary = dict(fitted_rules(windows, problem))["static"].tuned["option_2_units"]
    monkeypatch.setattr("agents.rules.static.CAUTION", 0.0)
    assert abs(wary) < 0.6 * abs(dict(fitted_rules(windows, problem))["static"].tuned["option_2_units"])
