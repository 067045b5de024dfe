"""Short cuts that must give what the long way gives."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from agents.rules.bands import NoTradeBand
from agents.rules.deltas import Delta
from agents.rules.greek_hedges import GreekHedge
from agents.rules.tuning import Trial
from hedging_env import Settings
from hedging_env.parts.ledger import Frictions
from hedging_env.paths.sampling import batches, full_batches, simulate
from hedging_env.paths.scenario import Scenario


def paths(settings, n_paths=20):
    return simulate(settings.problem, n_paths, np.random.default_rng(0))


def test_hedgers_of_equal_problems_share_a_state_and_its_greeks():
    settings = Settings(days=3, market="heston", option_days=9)
    scenario, first, second = paths(settings), settings.problem, settings.replace().problem
    state = scenario.state(first)
    assert scenario.state(second, latent=True) is state  # an option's price gives the volatility away
    assert first.instrument_exposures(state) is second.instrument_exposures(state)
    assert first.exposure(state) is second.exposure(state)


def test_a_hedger_is_never_given_what_another_one_saw():
    settings = Settings(days=3, market="sabr")
    scenario, problem = paths(settings), settings.problem
    assert np.ptp(scenario.state(latent=True).vol) > 0
    assert np.ptp(scenario.state().vol) == 0
    assert len(scenario.state(final=True).price) == len(scenario.state().price) + 1
    assert list(scenario.state(settings.replace(features=["realised-vol"]).problem).extras) == ["realised-vol"]
    state = scenario.state(latent=True)
    assert not np.array_equal(problem.exposure(state).value, problem.exposure(state, implied=True).value)
    doubled = settings.replace(quantity=2).problem.exposure(state)
    np.testing.assert_array_equal(doubled.value, 2 * problem.exposure(state).value)


def test_books_with_other_dated_legs_do_not_share_their_greeks():
    books = [Settings(days=3, legs=[{"payoff": "call", "strike": strike, "days": 9}]) for strike in (95, 105)]
    state = paths(books[0]).state()
    low, high = (each.problem.exposure(state).value for each in books)
    assert (low > high).all()


def test_full_batches_are_the_same_paths_in_fewer_pieces():
    problem = Settings(days=2520, rebalance_days=252).problem
    small, full = (list(each(problem, 500, "validation", 0)) for each in (batches, full_batches))
    assert (len(small), len(full)) == (6, 1)
    np.testing.assert_array_equal(full[0].prices, Scenario.joined(small).prices)


def test_the_first_paths_of_a_scenario_keep_their_own_terms():
    scenario = paths(Settings(days=3, vol_range=(0.1, 0.4), cost_range=(0.0, 0.01)))
    holdings = np.full((3, 1, 20), 0.5)
    whole = scenario.ledger.settle(holdings).errors
    for count in (7, 3, 20):
        np.testing.assert_allclose(scenario.first(count).ledger.settle(holdings[..., :count]).errors, whole[:count])


def test_a_search_on_the_rough_sample_ends_at_the_best_for_all_paths():
    settings = Settings(days=2)
    scenarios = [paths(settings, 3000)] * 3
    trial = Trial(Delta(settings), lambda state: None, scenarios)
    assert [scenario.n_paths for scenario, _ in trial.rough.plans] == [3000, 1000]

    def errors_at(paths, values):
        return np.array([values[0] - len(paths.plans) / 10, 1.0])

    assert trial.polished(errors_at, np.array([0.2]), np.array([1.0])) == pytest.approx([0.3], abs=0.01)


@given(st.floats(-1, 1), st.lists(st.floats(-2, 2), min_size=1, max_size=4), st.floats(0.01, 0.7))
def test_arrays_are_rounded_to_lots_as_tensors_are(held, wanted, lot):
    frictions, wanted = Frictions(limit=1.0, lot=lot), np.array(wanted)
    expected = frictions.in_lots(torch.tensor(held, dtype=torch.float64), torch.tensor(wanted)).numpy()
    assert frictions.in_lots(held + 0 * wanted, wanted) == pytest.approx(expected)


@pytest.mark.parametrize("closing_cost", [True, False])
def test_an_account_kept_while_trading_equals_a_cash_account_of_the_holdings(closing_cost):
    settings = Settings(days=4, cost=0.01, lot=0.1, fee=0.05, start_holding=0.3, closing_cost=closing_cost)
    scenario, hedger = paths(settings), Delta(settings)
    held, prices = hedger.hedge(scenario)[:, 0], scenario.prices
    trades = np.abs(np.diff(held, axis=0, prepend=0.3, append=0.0))
    charges = 0.01 * prices * trades + 0.05 * (trades > 1e-9)
    costs = charges[: None if closing_cost else -1].sum(0)
    account = hedger.account(scenario)
    np.testing.assert_allclose(account.costs, costs)
    np.testing.assert_allclose(account.turnover, trades.sum(0))
    gains = (held * np.diff(prices, axis=0)).sum(0)
    np.testing.assert_allclose(account.errors, scenario.payoff - scenario.premium - gains + costs)


def test_a_hedger_with_its_own_way_to_holdings_is_scored_on_them():
    class Half(Delta):
        def hedge(self, scenario):
            return super().hedge(scenario) / 2

    settings = Settings(days=3)
    scenario = paths(settings)
    np.testing.assert_allclose(Half(settings).account(scenario).costs, Delta(settings).account(scenario).costs / 2)


@pytest.mark.parametrize(
    ("further", "expected"), [(0.0, [0.4, 0.4, 0.45, 0.6, 0.6]), (0.1, [0.4, 0.35, 0.45, 0.65, 0.6])]
)
def test_a_holding_moves_to_the_bands_edge_once_it_is_far_enough_outside(further, expected):
    held = np.array([0.2, 0.35, 0.45, 0.65, 0.8])
    np.testing.assert_allclose(NoTradeBand(0.5, 0.1, further).target(held), expected)


def test_a_greek_hedge_of_a_path_does_not_depend_on_whether_another_meets_the_limit():
    settings = Settings(days=5, option_days=60, option_limit=20, position_limit=1.5)
    scenario, hedger = paths(settings, 60), GreekHedge(settings, ["gamma"])
    together = hedger.holdings(scenario.prices.T)
    at_the_limit = np.isclose(abs(together[..., 0]), 1.5).any(axis=1)
    assert 0 < at_the_limit.sum() < 60
    np.testing.assert_allclose([hedger.holdings([path])[0] for path in scenario.prices.T], together)
    state = hedger.state_of(scenario)
    hedged = together[..., 0].T + together[..., 1].T * settings.problem.instrument_exposures(state)[1].delta
    np.testing.assert_allclose(hedged, hedger.exposure(state).delta, atol=1e-9)
