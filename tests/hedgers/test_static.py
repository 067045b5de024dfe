import tomllib
from pathlib import Path

import numpy as np
import pytest
from quick import classical_hedgers, evaluate

from agents.rules.baselines import validation_paths
from agents.rules.min_variance import MinVariance
from agents.rules.static import Static
from hedging_env import Settings
from hedging_env.paths.sampling import batches

STOCK = {"kind": "stock"}


def tuned(settings):
    """With a batch of test paths, and its holdings on them."""
    rule = Static(MinVariance(settings)).tune(each.in_float32() for each in validation_paths(settings.problem, 0))
    scenario = next(batches(settings.problem, 10_000, "test", 1))
    return rule, scenario, rule.hedge(scenario)


def test_on_the_worked_book_it_is_reset_when_the_put_expires_and_scores_below_870():
    settings = Settings(**tomllib.loads((Path(__file__).parents[2] / "examples" / "book.toml").read_text()))
    rule, scenario, held = tuned(settings)
    assert settings.problem.objective(scenario.ledger.settle(held).errors) < 870
    assert np.flatnonzero(np.diff(held[:, 1:], axis=0).any(axis=(1, 2))).tolist() == [9]
    assert np.ptp(held[:, 1:], axis=2).max() == 0
    assert (held[0, 2, 0], held[10, 2, 0]) == (rule.tuned["option_2_units"], rule.tuned["option_2_units_from_day_10"])


def test_it_finds_the_replication_of_a_call_by_a_put_and_a_share():
    settings = Settings(days=6, cost=0, quantity=3, instruments=[{"kind": "put", "strike": 90}, STOCK, {"kind": "put"}])
    rule, scenario, held = tuned(settings)
    assert rule.tuned["option_2_units"] == pytest.approx(3, abs=0.01)
    assert scenario.ledger.settle(held).errors.std() < 0.01


def test_the_shares_go_by_what_the_options_leave():
    settings = Settings(days=6, cost=0.01, instruments=[STOCK, {"kind": "call"}])
    shares, scenario = MinVariance(settings), next(batches(settings.problem, 100, "test", 1))
    shares.centre.coefficients, shares.risk_aversion = (-0.2, 0.3, 0.4), 50.0
    rule = Static(shares)
    np.testing.assert_allclose(rule.hedge(scenario), shares.hedge(scenario), atol=1e-12)
    rule.parameters = rule.parameters._replace(units=np.ones((1, 1)))
    assert np.abs(rule.hedge(scenario)[:, 0]).max() < 1e-9


def test_it_sells_everything_once_the_claim_is_knocked_out():
    puts = [{"kind": "put", "strike": strike, "cost": 0.01} for strike in (100, 96)]
    _, scenario, held = tuned(Settings(days=10, cost=0, payoff="barrier-put", barrier=96, instruments=[STOCK, *puts]))
    is_dead = np.minimum.accumulate(scenario.prices[:-1]) <= 96
    assert 0.1 < is_dead[-1].mean() < 0.9
    assert np.abs(held.transpose(1, 0, 2)[:, is_dead]).max() < 1e-9
    (units,) = np.unique(held[:, 1][~is_dead])
    assert units > 0.3


def test_it_keeps_to_lots_and_limits_and_buys_nothing_that_is_too_dear():
    calls = [{"kind": "call", "lot": 0.25, "limit": 0.6}, {"kind": "call", "days": 9, "cost": 0.9}]
    rule = tuned(Settings(days=6, instruments=[STOCK, *calls]))[0]
    assert (rule.tuned["option_units"], rule.tuned["option_2_units"]) == pytest.approx((0.5, 0), abs=0.01)


def test_it_is_a_baseline_wherever_a_derivative_can_be_held():
    assert "static" not in classical_hedgers(Settings(days=2, instruments=[STOCK, {"kind": "call", "fresh": True}]))
    spread = [{"kind": "call", "strike": strike, "cost": 0.02} for strike in (99, 101)]
    result = evaluate(None, Settings(days=5, payoff="digital", instruments=[STOCK, *spread]), paths=3000, effort=1 / 15)
    assert result.ranking[1:3] == ["least-squares", "static"]
