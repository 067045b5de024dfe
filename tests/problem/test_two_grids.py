"""Uneven steps, and claims that are watched on a grid of their own."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from quick import evaluate

import agents
from agents.policies.valuer import Valuer
from agents.rules.deltas import Delta
from hedging_env import Claim, InputError, Payoff, Settings
from hedging_env.paths.pricing import fair_price
from hedging_env.paths.sampling import replay, simulate, stream
from hedging_env.settings.plausibility import contract_warnings

PAYOFFS = ["barrier", "knock-in-put", "one-touch", "lookback", "asian", "cliquet", "autocallable"]


def watched(payoff, watch_days, rebalance_days, **changes):
    near = {"barrier": 102 if payoff in ("barrier", "one-touch") else 98} if payoff[0] in "bko" else {}
    values = {"payoff": payoff, "days": 12, "rate": 0.2, **near, **changes}
    return Settings(**values, watch_days=watch_days, rebalance_days=rebalance_days)


@given(st.sets(st.integers(1, 60), min_size=1, max_size=6), st.integers(1, 70))
def test_we_trade_on_day_0_on_each_date_and_every_so_many_days_after_the_latest_of_those(dates, every):
    settings, expected, latest = Settings(note={"dates": sorted(dates)}, rebalance_days=every), [], 0
    for day in range(max(dates)):
        latest = day if day in dates else latest
        expected += [day] * ((day - latest) % every == 0)
    assert (settings.trade_days, settings.n_steps, settings.days) == (expected, len(expected), max(dates))
    calendar = settings.problem.calendar
    steps = np.diff([*expected, max(dates)]) / 252
    np.testing.assert_allclose(np.ravel(calendar.dt_at(calendar.time_left[:-1].astype("f"))) + 0 * steps, steps, 1e-6)
    assert settings.dt == pytest.approx(steps.max())


def test_released_settings_have_even_trade_days():
    assert Settings(days=2, rebalance_days=0.5).trade_days == [0, 0.5, 1, 1.5]
    assert Settings(watch_days=5).ignored() == [
        "watch_days has no effect because this payoff goes by its last price alone"
    ]


@pytest.mark.parametrize("payoff", PAYOFFS)
@pytest.mark.parametrize(("watch_days", "rebalance_days"), [(1, 5), (3, 2), (3, 0.5)])
def test_the_contract_is_that_of_trading_on_the_watched_days(payoff, watch_days, rebalance_days, random_prices):
    apart, together = watched(payoff, watch_days, rebalance_days), watched(payoff, None, watch_days)
    a_day = 2 if rebalance_days < 1 else 1
    prices = random_prices(200, 12 * a_day)
    own, expected = replay(apart.problem, prices), replay(together.problem, prices[:, :: watch_days * a_day])
    assert expected.payoff.std() > 0.1
    np.testing.assert_allclose(own.payoff, expected.payoff, atol=1e-12)
    latest = (np.array(apart.trade_days) // watch_days).astype(int)
    np.testing.assert_array_equal(own.state().running, expected.state().running[latest])
    assert not any("when we trade" in each for each in contract_warnings(apart.problem))
    assert apart.problem.contract() == together.problem.contract()


def test_a_daily_barrier_has_the_daily_premium_however_seldom_we_trade():
    daily, seldom = (fair_price(watched("barrier", *each).problem).value for each in ((None, 1), (1, 5)))
    assert seldom == pytest.approx(daily, rel=1e-6)
    assert seldom < 0.8 * fair_price(watched("barrier", None, 4).problem).value


def test_an_asians_formula_holds_between_two_fixings():
    settings = watched("asian", 6, 1, cost=0, drift=0.2)
    scenario = simulate(settings.problem, 20_000, stream("test", 0))
    values = scenario.exposure().value
    np.testing.assert_allclose(values.mean(axis=1), scenario.payoff.mean() * scenario.growth, rtol=0.025)
    assert Delta(settings).account(scenario).errors.var() < 0.07 * scenario.payoff.var()


def test_advice_counts_todays_price_only_on_a_day_that_is_watched(tiny):
    model = tiny(watched("one-touch", 3, 1), wealth=False)
    state = {"price": 102.1, "strike": 100, "holding": 0.1, "running": 101}
    assert agents.advise(model, days_left=9, **state)["target_holding"] == 0
    assert agents.advise(model, days_left=8, **state)["target_holding"] > 0.05


def test_every_instruments_gains_have_mean_zero_over_uneven_steps():
    kinds = [{"kind": "stock"}, {"kind": "put", "days": 21}, {"kind": "call", "days": 60}, {"kind": "variance-swap"}]
    market = {"market": "heston", "rho": -0.7, "theta": 0.16, "kappa": 6, "rate": 0.3, "drift": 0.3, "premium": 0}
    for variance in ("realised", "integrated"):
        instruments = [*kinds[:3], kinds[3] | {"variance": variance}]
        note = Settings(
            note={"dates": [21, 43]}, rebalance_days=20, dividend_yield=0.4, instruments=instruments, **market
        )
        for series in simulate(note.problem, 30_000, stream("test", 0)).ledger.series:
            assert (abs(series.gains.mean(axis=1)) <= 4 * series.gains.std(axis=1) / 30_000**0.5).all()


def test_a_users_market_feature_and_payoff_get_the_settings_of_their_own_grids():
    seen = {}

    def market(settings, n_paths, rng):
        seen["market"] = settings.n_steps, round(252 * settings.dt)
        return 100 * np.exp(np.pad(rng.normal(0, 0.01, (n_paths, settings.n_steps)).cumsum(1), ((0, 0), (1, 0))))

    def feature(prices, settings):
        seen["feature"] = prices.shape[1] - 1, settings.n_steps
        return prices / 100

    def payoff(prices, settings):
        seen["payoff"] = prices.shape[1] - 1, settings.n_steps
        return prices[:, 2]

    own = {"market": market, "features": [feature], "payoff": Payoff(payoff, dates=[6])}
    settings = Settings(**own, days=12, watch_days=3, rebalance_days=4)
    scenario = simulate(settings.problem, 5, stream("test", 0))
    np.testing.assert_allclose(scenario.state().extras["feature"] * 100, scenario.prices[:-1])
    np.testing.assert_allclose(scenario.payoff, scenario.prices[2])
    assert (settings.trade_days, seen) == ([0, 4, 6, 10], {"market": (12, 1), "feature": (12, 12), "payoff": (4, 4)})


def test_a_rule_that_reads_a_later_knock_in_is_caught():
    class Peeks(agents.Hedger):
        def rule(self, state):
            return lambda step, held, wealth: state.extras["knocked_in"][-1]

    note = Settings(note={"dates": [6], "barrier": 0.99}, rebalance_days=2, premium=99)
    with pytest.raises(InputError, match="it looks ahead"):
        evaluate({"peeks": Peeks(note)}, paths=100)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"payoff": "barrier", "watch_days": 7}, "days=30 is not a multiple of watch_days=7; use 6"),
        ({"payoff": "barrier", "watch_days": 1, "rebalance_days": 0.3371}, "misses the daily closes"),
        ({"payoff": "cliquet", "watch_days": 2, "period_days": 5}, "not a multiple of watch_days=2"),
        (
            {"payoff": Payoff(np.sum, dates=[7]), "rebalance_days": 5},
            "day 7, on which it sees no price; give watch_days",
        ),
        ({"payoff": Payoff(np.sum, dates=[31])}, "go on to day 31, after days=30"),
    ],
)
def test_grids_that_do_not_fit_are_refused(changes, words):
    with pytest.raises(InputError, match=words):
        Settings(**changes)


def test_a_valuer_knows_the_dates_that_a_payoff_states_and_no_yearly_ones():
    class Stated(Claim):
        def payments(self, prices, terms, calendar):
            return {2: prices[:, 2], 8: prices[:, 8]}

    def last(prices):
        return prices[:, -1]

    def more_inputs(payoff):
        problem = Settings(payoff=payoff, days=800, rebalance_days=100).problem
        return Valuer(problem, 1.0).inputs(simulate(problem, 1, stream("test", 0)).state())[:, 4:, 0]

    assert more_inputs(last).size == 0
    np.testing.assert_array_equal(more_inputs(Payoff(last, dates=[200])), more_inputs(Stated()))
    np.testing.assert_allclose((more_inputs(Stated())[:, 0] + 1) ** 2 * 1.5, [2, 1, 6, 5, 4, 3, 2, 1])
    with pytest.raises(InputError, match=r"dates=.* give trading days from 1 up"):
        Payoff(last, dates=[400, 200])
