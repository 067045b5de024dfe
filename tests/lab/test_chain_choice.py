"""What training on a chain keeps, and the simulator that it learns on."""

from pathlib import Path

import made_up
import numpy as np
import pandas as pd
import pytest
from quick import train_on_chain

import agents
from agents.rules.deltas import Delta
from hedging_env import Settings
from hedging_env.paths.sampling import batches
from hedging_lab import ChainBacktest, advise_book
from hedging_lab.backtests.chains import training
from hedging_lab.backtests.chains.choice import SHARES, Choice, choose, errors_on, shrunk
from hedging_lab.backtests.chains.rules import fitted_rules

DAYS = 10
PROBLEM = Settings(days=DAYS, cost=0.005, payoff="call-or-put")
QUICK = {"updates": 30, "batch_size": 256, "validation_paths": 1000}
CHAIN = made_up.skewed_history(60, DAYS)


@pytest.fixture(scope="module")
def windows():
    return ChainBacktest(CHAIN).windows(PROBLEM.problem)


@pytest.fixture(scope="module")
def whole_network():
    """With what each run of training was shown, and the held-out windows."""
    jobs, seen, fit = [], [], training.fit
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(training, "fit", lambda job, *rest: jobs.append(job) or fit(job, *rest))
        patch.setattr(training, "choose", lambda *given: seen.append(given) or Choice(1.0, "min-variance", "all"))
        return train_on_chain(CHAIN, PROBLEM, **QUICK), jobs, *seen


def test_a_share_moves_the_first_trade_that_far_from_the_rules(whole_network, windows):
    scenario = next(windows.scenarios())
    none, quarter, whole = (shrunk(whole_network[0], share).hedge(scenario)[0] for share in (0.0, 0.25, 1.0))
    assert np.abs(whole - none).mean() > 0.005
    np.testing.assert_allclose(quarter, none + (whole - none) / 4, atol=1e-7)
    np.testing.assert_allclose(none, dict(fitted_rules(windows, PROBLEM))["min-variance"].hedge(scenario)[0], atol=1e-9)


def test_the_share_that_was_chosen_is_the_one_that_is_saved(whole_network, windows, monkeypatch):
    monkeypatch.setattr(training, "choose", lambda *_: Choice(0.5, "min-variance", "half"))
    model = train_on_chain(CHAIN, PROBLEM, **QUICK)
    np.testing.assert_array_equal(errors_on(windows, model), errors_on(windows, shrunk(whole_network[0], 0.5)))
    assert model.manifest.notes == ("half",)


def test_nothing_that_is_compared_has_seen_the_held_out_dates(whole_network, windows):
    _, (trial, final), (held_out, rules, by_share) = whole_network
    assert trial.settings.history.last <= held_out.first < final.settings.history.last == windows.last
    assert held_out.n_lives == 24
    rule = dict(fitted_rules(windows.within(None, held_out.first), PROBLEM))["min-variance"]
    assert trial.spec.rule.coefficients == tuple(rule.centre.coefficients)
    np.testing.assert_array_equal(rules["min-variance"], errors_on(held_out, rule))
    np.testing.assert_array_equal(rules["plain delta"], errors_on(held_out, Delta(PROBLEM)))
    assert len({errors.sum() for errors in by_share.values()}) == len(SHARES)


def test_the_best_proven_share_is_kept_and_must_beat_the_better_rule(windows):
    rule = np.random.default_rng(0).normal(size=len(windows))
    by_share = {0.25: 0.95 * rule, 0.5: 0.8 * rule, 0.75: 0.9 * rule, 1.0: 1.2 * rule}
    assert choose(windows, {"min-variance": rule, "plain delta": 1.1 * rule}, by_share)[:2] == (0.5, "min-variance")
    assert choose(windows, {"min-variance": rule, "plain delta": 0.85 * rule}, by_share)[:2] == (0.5, "min-variance")
    assert choose(windows, {"min-variance": rule, "plain delta": 0.7 * rule}, by_share)[:2] == (0.0, "plain delta")
    assert choose(windows, {"min-variance": rule, "plain delta": 1.1 * rule}, {})[:2] == (0.0, "min-variance")
    assert choose(windows, {"min-variance": rule, "plain delta": 0.9 * rule}, {}).note.startswith(
        "kept the classical hedge, plain delta"
    )


def test_a_gain_from_one_lucky_life_or_from_smaller_profits_proves_nothing(windows):
    rule = np.random.default_rng(0).normal(size=len(windows))
    lucky = np.where(windows.starts == 0, 0, 1.0005 * rule)
    giving_away = np.where(rule < 0, 0.5 * rule, 1.05 * rule)
    for errors in (lucky, giving_away):
        assert np.mean(errors**2) < np.mean(rule**2)
        assert choose(windows, {"min-variance": rule, "plain delta": 2 * rule}, {1.0: errors})[:2] == (
            0.0,
            "min-variance",
        )


def test_where_the_skew_turns_round_the_model_is_plain_delta():
    draws = made_up.shocks(20, DAYS, seed=2)
    vols = 0.2 * np.exp(np.cumsum(np.where(np.arange(len(draws)) < 12 * DAYS, -0.04, 0.04) * draws))
    chain = made_up.history(np.roll(vols, 1) / 252**0.5 * draws, DAYS, vols)
    model = train_on_chain(chain, PROBLEM.replace(cost=0), **QUICK)  # with a cost, a band may well beat delta
    assert model.manifest.notes[0].startswith("kept the classical hedge, plain delta")
    everything = ChainBacktest(chain).windows(model.problem)
    np.testing.assert_allclose(errors_on(everything, model), errors_on(everything, Delta(PROBLEM)), atol=1e-8)
    today = chain[chain["date"] == chain["date"].iloc[50]]
    book = pd.DataFrame([today.iloc[6][["type", "strike", "expiry"]].to_dict() | {"quantity": -10}])
    hedges = advise_book(book, today, model)["hedges"]
    assert list(hedges) == ["delta", "model"]
    assert hedges["model"]["target_holding"] == pytest.approx(hedges["delta"]["target_holding"])


@pytest.mark.parametrize("smile", [(-0.15, 0.03), (0.1, 0.0)])
def test_a_released_models_simulator_is_fair_at_every_strike_whatever_the_files_smile(smile):
    trained = agents.load(Path(__file__).parents[1] / "data" / "format-2-chain.zip").settings
    settings = trained.without_ranges().replace(
        cost=0, rate=0.05, drift=0.05, history=trained.history.replace(smile=smile)
    )
    scenarios = list(batches(settings.problem, 50_000, "test", 0))
    errors = np.concatenate([Delta(settings).account(each).errors for each in scenarios])
    strikes = np.concatenate([each.terms.strike for each in scenarios])
    means = pd.Series(errors).groupby(pd.qcut(strikes, 5, labels=False)).mean()
    assert means.abs().max() < 0.015
