"""The minimum-variance hedge, fitted on real dates."""

import made_up
import numpy as np
import pytest

from agents.rules import min_variance_fit
from agents.rules.bands import WhalleyWilmott, _as_good_as_the_first
from agents.rules.deltas import Delta
from agents.rules.min_variance import MinVariance, _daily_rows, _losses_by_vol
from agents.rules.tuning import winsorising_weights
from hedging_env import Settings
from hedging_env.basics.jackknife import Jackknife
from hedging_env.paths.sampling import batches
from hedging_lab import ChainBacktest
from hedging_lab.backtests.chains.choice import errors_on

DAYS = 21


def over_delta(chain, lives, cost, kind=MinVariance):
    """Fitted on the first lives, and scored on the rest."""
    settings = Settings(days=DAYS, cost=cost, payoff="call-or-put")
    windows = ChainBacktest(chain, implied_carry=False).windows(settings.problem)
    is_early = windows.starts < lives * DAYS
    rule, later = kind(settings).tune(windows.taking(is_early).scenarios()), windows.taking(~is_early)
    return np.mean(errors_on(later, rule) ** 2) / np.mean(errors_on(later, Delta(settings)) ** 2)


@pytest.mark.parametrize("cost", [0, 0.001])
@pytest.mark.parametrize("wild", [[0.05] * 3, [-0.09] * 2, [0.06, -0.06] * 8], ids=["rally", "crash", "whipsaw"])
def test_one_wild_month_in_training_leaves_it_near_delta(wild, cost):
    for seed in range(3):
        returns = 0.2 / 252**0.5 * made_up.shocks(60, DAYS, seed)
        returns[3 * DAYS + 3 :][: len(wild)] = wild
        for kind in (MinVariance, WhalleyWilmott):
            assert over_delta(made_up.history(returns, DAYS), 14, cost, kind) < 1.08


def test_a_real_skew_and_a_band_that_pays_are_learned_from_two_years():
    assert over_delta(made_up.skewed_history(160, DAYS), 24, 0.0) < 0.96
    assert over_delta(made_up.calm_history(60, DAYS), 24, 0.005) < 0.8


@pytest.mark.parametrize("n_lives", [6, 50, 1000])
def test_the_fit_is_shrunk_by_the_number_of_lives_and_not_of_contracts(n_lives):
    rng, by_vol, in_all = np.random.default_rng(0), np.array([-0.1, 0.0, 0.05]), np.array([-0.3, 0.2, 0.1])
    terms = rng.normal(size=(4, 5 * n_lives, 3))
    rows, life = np.dstack([terms, terms @ in_all + 7.0]), np.arange(5 * n_lives) // 5
    sure = by_vol * n_lives / (n_lives + 6)
    expected = sure + (in_all - sure) * n_lives / (n_lives + 40)
    np.testing.assert_allclose(min_variance_fit.on_real_dates(rows, terms @ by_vol, life), expected, atol=1e-9)


@pytest.mark.parametrize(("n_lives", "share"), [(10, 0.04), (400, 0.98)])
def test_final_errors_take_over_from_daily_changes_as_lives_add_up(n_lives, share):
    terms = np.random.default_rng(0).normal(size=(2, 200 * n_lives, 3))
    rows = np.dstack([terms, terms[::-1, :, 0]])  # each day's error goes with the other day's gain
    fitted = min_variance_fit.on_real_dates(rows, 0 * rows[..., 0], np.arange(200 * n_lives) // 200)
    assert fitted[0] == pytest.approx(share * n_lives / (n_lives + 40), abs=0.01)


def test_the_daily_losses_add_up_to_the_delta_hedges_error():
    legs = [{"payoff": "call", "strike": 100, "days": 9}, {"payoff": "put", "strike": 99, "days": 3}]
    settings = Settings(days=6, cost=0, rate=0.1, legs=legs)
    scenario, rule = next(batches(settings.problem, 50, "test", 0)), Delta(settings)
    losses = _daily_rows(rule, scenario)[..., 3]
    np.testing.assert_allclose(losses.sum(axis=0), rule.account(scenario).errors, atol=1e-10)
    assert losses.std(axis=1).max() < 0.5  # neither the premium nor a leg's payment is some day's loss


def test_a_move_of_the_volatility_is_charged_to_the_step_in_which_it_came():
    settings, vols = Settings(days=4, payoff="call-or-put"), [0.2, 0.2, 0.3, 0.3, 0.3]
    (scenario,) = ChainBacktest(made_up.history(np.zeros(5), 4, vols)).windows(settings.problem).scenarios()
    losses = _losses_by_vol(Delta(settings), scenario)
    repriced = [made_up.black(1, 100, scenario.terms.strike, vol, 2 / 252) for vol in (0.2, 0.3)]
    np.testing.assert_allclose(losses, np.outer([0, 1, 0, 0], repriced[1] - repriced[0]), atol=1e-6)


def test_on_paths_a_mean_gain_is_no_reason_to_tilt_and_all_three_terms_are_found():
    terms, true = np.random.default_rng(0).normal(1.0, 1.0, (400, 3)), np.array([-0.3, 0.2, 0.1])
    np.testing.assert_allclose(min_variance_fit.on_paths(np.column_stack([terms, terms @ true - 5.0])), true, atol=1e-9)


@pytest.mark.parametrize(("n_lives", "pull"), [(10, 2), (150, 10)])
def test_a_wild_life_may_pull_harder_in_a_longer_history(n_lives, pull):
    sizes = np.append(np.ones(n_lives - 1), 100.0)
    np.testing.assert_allclose(winsorising_weights(sizes) * sizes, np.append(np.ones(n_lives - 1), pull))


def test_a_narrower_band_is_as_good_if_it_loses_by_less_than_luck():
    best, lives = np.ones(20), Jackknife(np.arange(20))
    by_luck, surely = np.sqrt(best + np.tile([0.52, -0.5], 10)), 1.005 * best
    errors = {1.0: best, 2.0: by_luck, 3.0: surely, 4.0: by_luck}
    assert list(_as_good_as_the_first(errors, Settings().problem.objective, lives)) == [1.0, 2.0]
