"""Correlated markets, the levels that claims are on, and their prices."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import ks_2samp

from benchmarks.joint_problems import NOTE_ON_THREE, quantlib_prices
from hedging_env import Claim, InputError, PathState, Settings
from hedging_env.paths.pricing import fair_price
from hedging_env.paths.sampling import replay, simulate, stream

PAIR = {"A": {"spot": 50}, "B": {"spot": 2000, "vol": 0.3}}
PRICES = {"A": [[50, 55, 45, 60]], "B": [[2000, 1800, 2100, 1900]]}


def paths(settings, n_paths=20_000):
    return simulate(settings.problem, n_paths, stream("test", 0))


@pytest.mark.parametrize("market", ["bs", "merton", "heston", "sabr", "rough-bergomi"])
def test_a_market_keeps_its_own_law_and_gets_the_correlation_that_was_asked_for(market):
    own = {"market": market, "vol": 0.25, "drift": 0.1, "dividend_yield": 0.02}
    own |= {"bs": {}, "merton": {"jump_rate": 10}, "heston": {"rho": -0.7}}.get(market, {"rho": -0.7, "eta": 0.5})
    shared = {"days": 10, "rebalance_days": 5}
    settings = Settings(underlyings={"A": own, "B": {}}, correlation=0.6, on="A", **shared)
    joint, alone = paths(settings).underlyings, paths(Settings(**own, **shared))
    first, second, expected = (np.log(each.prices[-1] / 100) for each in (joint["A"], joint["B"], alone))
    assert ks_2samp(first, expected).pvalue > 0.01
    without_jumps = 0.25 / settings.problem.by_underlying["A"].quoted_vol
    assert np.corrcoef(first, second)[0, 1] == pytest.approx(0.6 * without_jumps, abs=0.02)
    if alone.vols is not None:
        leverages = [np.corrcoef(np.log(each.prices[-1]), each.vols[-1])[0, 1] for each in (joint["A"], alone)]
        assert leverages[0] == pytest.approx(leverages[1], abs=0.03)


def test_underlyings_may_move_as_one():
    scenario = paths(Settings(underlyings={"A": {}, "B": {}, "C": {}}, correlation=1, on="worst", days=3), 10)
    np.testing.assert_allclose(scenario.underlyings["A"].prices, scenario.underlyings["C"].prices, rtol=1e-6)


@pytest.mark.parametrize(
    ("changes", "levels", "paid"),
    [
        ({"on": "worst", "payoff": "put"}, [100, 90, 90, 95], 5),
        ({"on": "best", "payoff": "lookback", "spot": 10, "strike": "100%"}, [10, 11, 10.5, 12], 2),
        (
            {"on": "basket", "weights": {"B": 0.75, "A": 0.25}, "payoff": "asian", "strike": 90},
            [100, 95, 101.25, 101.25],
            55 / 6,
        ),
        ({"on": "spread", "payoff": "put", "strike": -1800}, [-1950, -1745, -2055, -1840], 40),
        ({"on": "B", "payoff": "put", "strike": "100%"}, [2000, 1800, 2100, 1900], 100),
        (
            {"on": "worst", "note": {"dates": [3], "barrier": 0.7, "initial": {"B": 2700, "A": 40}}},
            np.array(PRICES["B"][0]) / 27,
            1900 / 27,
        ),
        ({"payoff": lambda prices: prices["A"].max(axis=1) + prices["B"][:, 1]}, [100, 100, 97.5, 107.5], 1860),
        (
            {
                "on": "best",
                "legs": [
                    {"payoff": "call", "strike": 110},
                    {"payoff": "put", "strike": "100%", "underlying": "A", "days": 2},
                ],
            },
            [100, 110, 105, 120],
            15,
        ),
    ],
)
def test_the_level_and_the_payment_on_a_path_worked_by_hand(changes, levels, paid):
    scenario = replay(Settings(underlyings=PAIR, correlation=0, days=3, **changes).problem, PRICES)
    np.testing.assert_allclose(scenario.state(final=True).price[:, 0], levels)
    assert scenario.payoff[0] == pytest.approx(paid)


@pytest.mark.parametrize("case", list(quantlib_prices())[::2])
def test_prices_are_those_of_quantlibs_tests(case):
    settings, expected = quantlib_prices()[case]
    value, error = fair_price(settings.problem)
    assert abs(value - expected) < 3 * error < 0.01 * expected


def test_a_phoenix_on_the_worst_of_three_has_its_reference_value():
    value, error = fair_price(NOTE_ON_THREE.problem)
    assert abs(value - 93.28) < 3 * error < 0.3


@pytest.mark.parametrize("product", [{"market": "heston", "payoff": "put"}, {"payoff": "asian", "days": 5}])
@pytest.mark.parametrize("level", [{"underlyings": {"X": {}}}, {"underlyings": {"X": {"spot": 4300}}, "on": "worst"}])
def test_one_underlying_by_name_has_the_premium_of_the_plain_settings(product, level):
    plain = Settings(rate=0.03, dividend_yield=0.01, **product)
    assert fair_price(plain.replace(**level).problem).value == pytest.approx(fair_price(plain.problem).value, rel=1e-9)


def test_every_instrument_is_fairly_priced_in_its_own_market():
    tables = {"A": {"market": "heston", "dividend_yield": 0.2}, "B": {"spot": 30, "vol": 0.5}}
    kinds = ({"kind": "stock"}, {"kind": "put", "strike": "95%", "days": 20}, {"kind": "variance-swap"})
    instruments = [kind | {"underlying": name} for kind in kinds for name in "BA"]
    settings = Settings(
        underlyings=tables, correlation=0.7, on="A", instruments=instruments, days=10, rate=0.1, drift=0.1
    )
    series = paths(settings).ledger.series
    assert [each.prices[0, 0] for each in series[:2]] == [30, 100]
    assert series[4].prices[0, 0] == pytest.approx(0.25, rel=0.01)
    for gains in (each.gains.sum(axis=0) for each in series):
        assert abs(gains.mean()) < 3.5 * gains.std() / len(gains) ** 0.5


@given(st.integers(0, 10**6), st.sets(st.integers(0, 3), min_size=1))
def test_the_proxies_leave_a_risk_that_no_traded_stock_is_correlated_with(seed, traded):
    rng, names = np.random.default_rng(seed), "ABCD"
    matrix, vols, spots = np.corrcoef(rng.normal(size=(4, 12))), rng.uniform(0.1, 0.5, 4), rng.uniform(1, 900, 4)
    tables = {name: {"vol": vol, "spot": spot} for name, vol, spot in zip(names, vols, spots, strict=True)}
    stocks = [{"kind": "stock", "underlying": names[place]} for place in traded]
    problem = Settings(underlyings=tables, correlation=matrix, on="basket", instruments=stocks).problem
    left = rng.normal(size=4)
    left[list(traded)] -= problem.across(vols * spots, left, left)[0]
    np.testing.assert_allclose((matrix @ (left * vols * spots))[list(traded)], 0, atol=1e-6)


class PeeksAtB(Claim, PathState):
    def payments(self, prices, terms, calendar):
        return {calendar.n_steps: prices["A"][:, -1]}

    def running(self, prices, calendar):
        return prices["B"][:, ::-1]


def test_a_users_payoff_by_name_is_held_to_the_same_checks():
    with pytest.raises(InputError, match="running state looks ahead"):
        paths(Settings(underlyings=PAIR, correlation=0, payoff=PeeksAtB(), days=3), 2).state()
    with pytest.raises(InputError, match="prices are a dictionary of arrays, for A and B"):
        fair_price(Settings(underlyings=PAIR, correlation=0, payoff=lambda prices: prices[:, -1]).problem)
