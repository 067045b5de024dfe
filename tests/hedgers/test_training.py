import numpy as np
import pytest
from quick import evaluate

import agents
from agents.learning.loop import Interrupted
from hedging_env import Settings, history_of
from hedging_env.paths.pricing import fair_price
from hedging_env.paths.sampling import batches

ALGOS = ["dtsoc", "rl-qh"]
QUICK = {"batch_size": 512, "validation_paths": 4000, "validations": 3}


@pytest.mark.parametrize(("algo", "gap"), [("dtsoc", 1.02), ("rl-qh", 1.15)])
def test_a_short_budget_beats_delta_at_cost_one_percent(checkpoints, algo, gap):
    score = evaluate({algo: agents.load(checkpoints[algo])}, paths=20_000).scores[algo]
    assert score["ratio_high"] < 0.7
    assert 1 <= score["to_optimum_high"] < gap


@pytest.mark.parametrize("algo", ALGOS)
@pytest.mark.parametrize("preset", ["default", "paper"])
def test_the_same_seed_gives_the_same_model(tiny, algo, preset):
    def weights(seed):
        saved = tiny(Settings(days=4), algo, preset=preset, seed=seed).contents.weights
        return np.concatenate([value.ravel() for value in saved.values()])

    np.testing.assert_array_equal(weights(3), weights(3))
    assert (weights(3) != weights(4)).any()


@pytest.mark.parametrize("algo", ALGOS)
@pytest.mark.parametrize(
    "changes",
    [
        *({"payoff": payoff} for payoff in ("put", "digital", "asian-put", "lookback", "barrier")),
        *({"market": market, "features": ["vol"]} for market in ("sabr", "heston", "rough-bergomi")),
        {"market": "merton", "impact": 0.01, "objective": "mean-std", "features": ["realised-vol"]},
        {"legs": [{"payoff": "call", "strike": 99}, {"payoff": "put", "strike": 99}], "closing_cost": False},
        {"market": "sabr", "option_days": 9, "option_cost": 0.01},
        {"vol_range": (0.1, 0.4), "cost_range": (0, 0.01), "strike_range": (90, 110), "days_range": (2, 6)},
        {"vol_range": (0.1, 0.4), "hide_ranges": True},
    ],
)
def test_every_definition_trains_saves_loads_and_scores(tiny, tmp_path, algo, changes):
    model = tiny(Settings(days=4, **changes), algo)
    model.save(tmp_path / "model.zip")
    loaded = agents.load(tmp_path / "model.zip")
    assert loaded.settings == model.settings
    scenario = next(batches(model.settings.without_ranges().problem, 2000, "test", 0))
    np.testing.assert_array_equal(loaded.hedge(scenario), model.hedge(scenario))
    assert loaded.account(scenario).errors.std() < 0.9 * scenario.payoff.std()
    first, *_, last = model.manifest.curve
    assert last.mshe != first.mshe  # the policy starts from a rule, which alone would pass the lines above


def capped(prices):
    return np.minimum(np.maximum(prices[:, -1] - 100, 0), 8)


def test_an_own_payoff_with_no_formula_trains_and_must_be_given_again(tmp_path, random_prices):
    settings = Settings(payoff=capped, days=10)
    spread = Settings(
        days=10, legs=[{"payoff": "call", "strike": 100}, {"payoff": "call", "strike": 108, "quantity": -1}]
    )
    assert fair_price(settings.problem).value == pytest.approx(fair_price(spread.problem).value, rel=0.004)
    model = agents.train(settings, updates=150, **QUICK)
    scores = evaluate({"own": model}, paths=5000).scores
    assert (scores["own"]["mshe"] < 0.07 * scores["unhedged"]["mshe"], scores["own"]["ratio"] < 1) == (True, True)
    model.save(tmp_path / "own.zip")
    with pytest.raises(ValueError, match="'capped' is a user's own"):
        agents.load(tmp_path / "own.zip")
    prices = random_prices(4, 10)
    np.testing.assert_array_equal(
        agents.load(tmp_path / "own.zip", payoff=capped).holdings(prices), model.holdings(prices)
    )


@pytest.mark.parametrize("algo", ALGOS)
def test_models_of_own_paths_and_of_a_history_hedge_after_loading(tiny, tmp_path, random_prices, sp500, algo):
    prices = random_prices(300, 4)
    for settings in (Settings(days=4, market=prices), Settings(days=4, history=history_of(sp500, "trailing"))):
        model = tiny(settings, algo)
        model.save(tmp_path / "model.zip")
        loaded = agents.load(tmp_path / "model.zip")
        for vols in (0.2,) if settings.history else (0.2, None):
            np.testing.assert_array_equal(loaded.holdings(prices, vols), model.holdings(prices, vols))
    with pytest.raises(ValueError, match="pass vols"):
        model.holdings(prices)


def test_each_objectives_model_is_best_on_its_own_objective():
    problems = {
        name: Settings(days=10, cost=0.01, objective=name)
        for name in ("quadratic", "mean-std", "downside", "cvar", "entropic")
    }
    models = {name: agents.train(settings, updates=150, **QUICK) for name, settings in problems.items()}
    for name, settings in problems.items():
        result = evaluate(models, settings, paths=20_000, optimum=False)
        own = result.scores[name]
        assert own["objective"] <= min(score["objective"] for score in result.scores.values()) + 2 * own["objective_se"]
        expected = result.premium + own["objective"] if name in ("mean-std", "cvar", "entropic") else None
        assert own.get("indifference_price") == expected


def test_a_learned_premium_covers_the_mean_cost():
    model = agents.train(Settings(days=10, cost=0.01), learn_premium=True, updates=200, **QUICK)
    result = evaluate({"own": model}, paths=20_000, optimum=False)
    assert result.premium == model.settings.premium > fair_price(Settings(days=10).problem).value + 0.8
    assert result.scores["own"]["mean"] == pytest.approx(0, abs=0.03)


def test_the_paper_preset_has_a_network_for_each_step_and_learns():
    model = agents.train(Settings(days=4), "deep-qh", preset="paper", validation_paths=2000, updates=200)
    assert [[tuple(w.shape) for w in step.weights] for step in model.network.steps] == [
        [(10, 3), (15, 10), (10, 15), (1, 10)]
    ] * 4
    assert model.manifest.curve[-1].mshe < 0.5 * model.manifest.curve[0].mshe


def test_the_best_validated_policy_is_the_one_kept(tiny):
    model = tiny(Settings(days=4), learning_rate=0.15, validations=6)
    scores = [point.mshe for point in model.manifest.curve]
    kept = np.mean(model.account(next(batches(model.settings.problem, 200, "validation", 0))).errors ** 2)
    assert kept == pytest.approx(min(scores), rel=1e-4)
    assert kept < 0.999 * scores[-1]


@pytest.mark.parametrize("algo", ALGOS)
def test_an_interrupted_run_keeps_its_work_and_resumes_to_its_budget(tiny, tmp_path, algo):
    def interrupt(progress):
        if progress.update >= 20:
            raise KeyboardInterrupt

    with pytest.raises(Interrupted) as stop:
        tiny(Settings(days=4), algo, updates=40, progress=interrupt)
    stop.value.hedger.save(tmp_path / "half.zip")
    half = agents.load(tmp_path / "half.zip")
    whole = agents.resume(half)
    assert (half.manifest.updates, whole.manifest.updates) == (20, 40)
    assert whole.manifest.curve[: len(half.manifest.curve)] == half.manifest.curve
    assert max(value.item() for name, value in whole.contents.weights.items() if name.endswith("/step")) == 40


@pytest.mark.parametrize("algo", ALGOS)
def test_a_diverged_run_stops(tiny, algo):
    with pytest.raises(agents.DivergedError):
        tiny(Settings(days=4), algo, learning_rate=1e30)
