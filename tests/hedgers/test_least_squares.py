"""The rule that regresses the book on its hedges, and the volatility at which rules value a barrier."""

from dataclasses import replace

import made_up
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from quick import classical_hedgers, evaluate

from agents.rules.bands import NO_BAND, WhalleyWilmott
from agents.rules.deltas import Delta, Leland
from agents.rules.least_squares import LeastSquares
from hedging_env import Settings
from hedging_env.paths.sampling import batches
from hedging_lab import ChainBacktest

STOCK = {"kind": "stock"}
PUTS = [STOCK, *({"kind": "put", "strike": strike, "cost": 0.02} for strike in (100, 96, 92))]
KNOCK_OUT = Settings(days=10, payoff="barrier-put", barrier=95, instruments=PUTS)


def rule_of(problem, horizon=3, penalty=1.0):
    rule = LeastSquares(WhalleyWilmott(problem, NO_BAND))
    rule.parameters = rule.parameters._replace(horizon=horizon, penalty=penalty)
    return rule


def paths(problem, n_paths=2000):
    return next(batches(problem.problem, n_paths, "test", 1))


@settings(max_examples=10)
@given(st.floats(0.1, 0.5), st.floats(0, 0.08), st.floats(0, 0.05), st.sampled_from([1.0, -3.0]), st.integers(1, 6))
def test_it_finds_the_replication_of_a_call_by_a_put_and_shares(vol, rate, dividend_yield, quantity, horizon):
    terms = {"vol": vol, "rate": rate, "dividend_yield": dividend_yield, "quantity": quantity}
    problem = Settings(days=6, cost=0, instruments=[STOCK, {"kind": "put"}], **terms)
    scenario = paths(problem, 300)
    held = rule_of(problem, horizon).hedge(scenario)
    np.testing.assert_allclose(held[2:, 1], quantity, rtol=0.03)
    assert scenario.ledger.settle(held).errors.std() < 0.01 * scenario.payoff.std()


def test_a_higher_penalty_trades_less_and_all_is_sold_once_the_claim_is_dead():
    scenario = paths(KNOCK_OUT)
    eager, slow = (rule_of(KNOCK_OUT, penalty=each) for each in (0.1, 30.0))
    traded = [np.abs(np.diff(each.hedge(scenario)[:, 1:], axis=0)).mean() for each in (eager, slow)]
    assert traded[1] < 0.7 * traded[0]
    is_dead = np.minimum.accumulate(scenario.prices[:-1]) <= 95
    assert is_dead.any()
    assert np.abs(slow.hedge(scenario).transpose(1, 0, 2)[:, is_dead]).max() < 1e-6


def test_it_keeps_to_lots_and_limits_and_lets_an_option_expire():
    options = [{"kind": "put", "lot": 0.25, "limit": 0.6}, {"kind": "call", "days": 4}]
    problem = Settings(days=8, payoff="digital", quantity=5, instruments=[STOCK, *options])
    held = rule_of(problem).hedge(paths(problem))
    assert set(np.unique(held[:, 1])) == {-0.5, -0.25, 0, 0.25, 0.5}
    assert (np.abs(held[3, 2]).max() > 0.1, np.abs(held[4:, 2]).max()) == (True, 0)


def test_no_holding_depends_on_a_later_price():
    scenario, rule = paths(KNOCK_OUT.replace(market="heston"), 50), rule_of(KNOCK_OUT.replace(market="heston"))
    other = rule.hedge(scenario.changed_after(4, np.random.default_rng(0)))
    np.testing.assert_allclose(other[:5], rule.hedge(scenario)[:5], atol=1e-5)
    assert np.abs(other[5] - rule.hedge(scenario)[5]).max() > 0.1


def test_it_is_the_best_rule_for_a_knock_out_on_simulated_paths_and_on_a_chain():
    chain = made_up.moving_surface(100, 10, spread=0.02)
    in_heston = KNOCK_OUT.replace(days=21, barrier=93, market="heston", rho=-0.7)
    for problem, options in (
        (in_heston, {"paths": 4000}),
        (KNOCK_OUT, {"backtest": ChainBacktest(chain, "2011-06-01")}),
    ):
        result = evaluate(None, problem, **options)
        assert result.best_classical == "least-squares"
        assert result.scores["least-squares"]["mshe"] < 0.9 * result.scores["static"]["mshe"]
    assert "least-squares" not in classical_hedgers(Settings(days=2, instruments=[STOCK, {"kind": "variance-swap"}]))


def test_a_contract_with_no_quote_is_left_alone_and_the_others_make_up_for_it():
    windows = ChainBacktest(made_up.moving_surface(8, 10)).windows(KNOCK_OUT.problem).unshifted
    scenario, rule = windows.scenario(), rule_of(KNOCK_OUT)
    shut = {"option_2_": scenario.chain.listed["option_2_"]._replace(is_open=0 * scenario.prices)}
    without = KNOCK_OUT.replace(instruments=[PUTS[0], PUTS[1], PUTS[3]])
    others = dict(
        zip(("option_", "option_2_"), (scenario.chain.listed[each] for each in ("option_", "option_3_")), strict=True)
    )
    expected = rule_of(without).hedge(
        replace(scenario, problem=without.problem, chain=scenario.chain._replace(listed=others))
    )
    held = rule.hedge(replace(scenario, chain=scenario.chain._replace(listed=scenario.chain.listed | shut)))
    np.testing.assert_allclose(held[:, [0, 1, 3]], expected, atol=2e-3)
    assert not held[:, 2].any()


@pytest.mark.parametrize("rule", [Delta, Leland])
@pytest.mark.parametrize("payoff", ["barrier-put", "knock-in-put", "one-touch"])
def test_under_a_smile_a_barrier_is_valued_at_the_volatility_at_the_money(rule, payoff):
    flat = Settings(days=10, payoff=payoff, barrier=93, position_limit=9)
    sabr = flat.replace(market="sabr", eta=3, rho=-0.8)
    on_a_chain = ChainBacktest(made_up.moving_surface(8, 10)).windows(flat.problem).scenario()
    for problem, scenario in ((sabr, paths(sabr, 200)), (flat, on_a_chain)):
        state = rule(problem).state_of(scenario)
        vol = state.vol if state.chain.surface is None else state.chain.surface.at_the_money(state.time_left)
        expected = rule(flat).shares(state.at_flat_vol(vol, quoted=True))
        np.testing.assert_allclose(rule(problem).shares(state), expected, atol=1e-7)
