"""Knock-ins, the one-touch, the cliquet and the autocallable: what they pay, and what they are worth."""

import gymnasium as gym
import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st

from hedging_env import PAYOFFS, InputError, Settings
from hedging_env.paths.pricing import fair_price
from hedging_env.paths.sampling import replay, simulate, stream
from hedging_env.settings.plausibility import warnings_about

TODAY = ql.Date(2, 1, 2020)
MARKET = {"rate": 0.03, "dividend_yield": 0.01, "days_per_year": 365}
NOTE = {"payoff": "autocallable", "days": 6, "period_days": 2, "barrier": 80, "coupon": 0.03}
CLIQUET = {"payoff": "cliquet", "days": 6, "period_days": 2, "floor": -0.02, "cap": 0.05}

paths = st.lists(st.sampled_from([70, 80, 90, 99.9, 100, 104, 110, 125]), min_size=6, max_size=6).map(
    lambda later: np.array([100.0, *later])
)


def by_quantlib(option, engine):
    ql.Settings.instance().evaluationDate = TODAY
    count = ql.Actual365Fixed()
    curves = [ql.YieldTermStructureHandle(ql.FlatForward(TODAY, each, count)) for each in (0.01, 0.03)]
    vol = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, ql.NullCalendar(), 0.2, count))
    option.setPricingEngine(engine(ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(100)), *curves, vol)))
    return option.NPV()


def as_if_always_watched(barrier):
    """Broadie, Glasserman and Kou's allowance for daily dates."""
    return barrier * np.exp(np.sign(barrier - 100) * 0.5826 * 0.2 / 365**0.5)


def by_formula(settings):
    start = simulate(settings.problem, 1, stream("test", 0)).state()
    return PAYOFFS.get(settings.payoff).greeks(start, settings).value[0, 0] / settings.growth


def paid(path, **terms):
    return PAYOFFS.get(terms["payoff"]).amount(path[None], Settings(**terms))[0]


@pytest.mark.parametrize(
    ("payoff", "barrier"), [("knock-in", 108), ("knock-in", 97), ("knock-in-put", 92), ("knock-in-put", 103)]
)
def test_a_knock_in_is_worth_what_quantlib_says(payoff, barrier):
    settings = Settings(payoff=payoff, barrier=barrier, **MARKET)
    plain = ql.PlainVanillaPayoff(ql.Option.Put if "put" in payoff else ql.Option.Call, 100)
    kind = ql.Barrier.UpIn if barrier > 100 else ql.Barrier.DownIn
    option = ql.BarrierOption(kind, as_if_always_watched(barrier), 0.0, plain, ql.EuropeanExercise(TODAY + 30))
    expected, price = by_quantlib(option, ql.AnalyticBarrierEngine), fair_price(settings.problem)
    assert by_formula(settings) == pytest.approx(expected, rel=1e-6)
    # That allowance is itself up to 1% out, so the premium is held to QuantLib's own simulation on daily dates.
    option = ql.BarrierOption(kind, barrier, 0.0, plain, ql.EuropeanExercise(TODAY + 30))
    daily = {"timeSteps": 30, "requiredSamples": 2**17, "isBiased": True, "brownianBridge": True, "seed": 1}
    simulated = by_quantlib(option, lambda process: ql.MCBarrierEngine(process, "lowdiscrepancy", **daily))
    assert price.value == pytest.approx(simulated, abs=4 * price.error)


@pytest.mark.parametrize("barrier", [106, 95])
def test_a_one_touch_is_worth_what_quantlib_says(barrier):
    settings = Settings(payoff="one-touch", barrier=barrier, **MARKET)
    cash = ql.CashOrNothingPayoff(ql.Option.Call if barrier > 100 else ql.Option.Put, as_if_always_watched(barrier), 1)
    option = ql.VanillaOption(cash, ql.AmericanExercise(TODAY, TODAY + 30, True))
    expected = by_quantlib(option, ql.AnalyticDigitalAmericanEngine)
    assert by_formula(settings) == pytest.approx(expected, rel=1e-6)
    assert fair_price(settings.problem).value == pytest.approx(expected, abs=0.003)


def test_a_cliquet_of_one_period_is_a_call_spread():
    exercise = ql.EuropeanExercise(TODAY + 30)
    options = (ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Call, strike), exercise) for strike in (100, 104))
    low, high = (by_quantlib(each, ql.AnalyticEuropeanEngine) for each in options)
    price = fair_price(Settings(payoff="cliquet", period_days=30, cap=0.04, **MARKET).problem)
    assert price.value == pytest.approx(low - high, abs=3 * price.error)
    assert 0 < price.error < 0.003


def note_by_hand(path, every, strike, barrier, coupon):
    """The date on which it pays, and how much."""
    for period, date in enumerate(range(every, len(path), every), start=1):
        if path[date] >= strike:
            return date, path[0] * coupon * period
    return len(path) - 1, -max(strike - path[-1], 0) * (min(path) <= barrier)


def test_an_autocallable_is_worth_what_an_independent_simulation_says():
    terms = {"days": 240, "period_days": 60, "rebalance_days": 20, "strike": 102, "barrier": 85, "coupon": 0.03}
    price = fair_price(Settings(payoff="autocallable", rate=0.1, dividend_yield=0.02, **terms).problem)
    dt, shocks = 20 / 252, np.random.default_rng(7).standard_normal((150_000, 12))
    later = 100 * np.exp(np.cumsum((0.1 - 0.02 - 0.02) * dt + 0.2 * dt**0.5 * shocks, axis=1))
    dates, amounts = np.array([note_by_hand([100, *path], 3, 102, 85, 0.03) for path in later.tolist()]).T
    discounted = amounts * np.exp(-0.1 * dt * dates)
    error = np.hypot(discounted.std() / len(discounted) ** 0.5, price.error)
    assert price.value == pytest.approx(discounted.mean(), abs=3 * error)
    assert abs(amounts.mean() * np.exp(-0.1 * dt * 12) - discounted.mean()) > 3 * error  # the dates matter


@given(paths, st.sampled_from([80, 90, 104, 110]), st.sampled_from([95, 100]), st.sampled_from(["", "-put"]))
def test_knock_in_plus_knock_out_is_the_plain_option_on_every_path(path, barrier, strike, put):
    terms = {"days": 6, "strike": strike}
    both = sum(paid(path, payoff=kind + put, barrier=barrier, **terms) for kind in ("knock-in", "barrier"))
    assert both == paid(path, payoff="put" if put else "call", **terms)


@given(paths)
def test_a_one_touch_pays_when_a_price_reaches_the_barrier_from_either_side(path):
    assert paid(path, payoff="one-touch", days=6, barrier=110) == (path.max() >= 110)
    assert paid(path, payoff="one-touch", days=6, barrier=80) == (path.min() <= 80)


@given(paths)
def test_a_cliquet_pays_the_sum_of_its_clipped_returns_if_that_is_positive(path):
    total = sum(min(max(path[end] / path[end - 2] - 1, -0.02), 0.05) for end in (2, 4, 6))
    assert paid(path, **CLIQUET) == pytest.approx(100 * max(total, 0))
    assert paid(43 * path, **CLIQUET, spot=4300) == pytest.approx(4300 * max(total, 0))


@given(paths)
def test_an_autocallable_pays_on_its_own_date(path):
    env, (date, amount) = (
        gym.make("FinalQuadHedge-v0", rate=0.5, premium=1, **NOTE),
        note_by_hand(path, 2, 100, 80, 0.03),
    )
    env.reset(options={"prices": path})
    observations, rewards = zip(*(env.step([0.0])[:2] for _ in range(6)), strict=True)
    np.testing.assert_allclose(rewards, -amount * np.exp(-0.5 * date / 252) * (np.arange(1, 7) == date), atol=1e-12)
    called = np.array(observations)[:, env.unwrapped.observation_names.index("called")]
    np.testing.assert_array_equal(called, (np.arange(1, 7) >= date) * (amount > 0))


@given(paths, st.sampled_from([NOTE, CLIQUET]), st.integers(0, 5))
def test_the_state_knows_no_later_price(path, terms, date):
    altered = np.where(np.arange(7) > date, 1.3 * path, path)
    state = replay(Settings(**terms).problem, [path, altered]).state()
    for values in (state.running, *state.extras.values()):
        np.testing.assert_array_equal(values[: date + 1, 0], values[: date + 1, 1])


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (
            {"days": 250, "period_days": 60},
            "days=250 is not a multiple of period_days=60.*use days=240 or period_days=50",
        ),
        ({"days": 30, "period_days": 60}, "use days=60 or period_days=30"),
        ({"days": 240, "period_days": 60, "rebalance_days": 8}, "falls between two trades; use rebalance_days=6"),
        ({"days_range": (2, 6)}, "a range of vol, strike or days needs"),
        ({"barrier": 105}, "barrier=105 is above spot=100"),
        ({"barrier": "100%"}, "equals spot"),
        ({"barrier": "7o%"}, "barrier='7o%' is not allowed"),
        ({"payoff": "cliquet", "floor": 0.05, "cap": 0.02}, "floor=0.05 is not below cap=0.02"),
        ({"payoff": "cliquet", "floor": -5}, "floor=-5 is not allowed"),
        ({"spot": "x"}, "spot='x' is not allowed"),
    ],
)
def test_a_term_sheet_that_cannot_work_is_refused(changes, words):
    with pytest.raises(InputError, match=words):
        Settings(**NOTE | changes)


def test_terms_may_be_percentages_and_new_payoffs_are_struck_at_the_spot():
    instruments = [{"kind": "put", "strike": "85%"}]
    note = Settings(payoff="autocallable", spot=4300, barrier="70%", coupon="1.5%", instruments=instruments)
    assert (note.strike, note.barrier, note.coupon, note.instruments[0].strike) == (4300, 3010, 0.015, 3655)
    assert Settings(spot=110).strike == 100  # as in every release
    assert Settings(spot=110, strike_defaults_to_spot=True).strike == 110
    assert Settings(spot=110, strike_defaults_to_spot=True, strike=100).strike == 100
    assert Settings(spot=200, legs=[{"payoff": "put", "strike": "95%"}]).legs[0].strike == 190


def test_terms_that_look_like_mistakes_get_a_warning():
    assert Settings(payoff="cliquet", strike=95).ignored() == ["strike has no effect because this payoff has none"]
    assert Settings(payoff="cliquet", spot=4300).ignored() == []
    assert "coupon=2 means 200%" in warnings_about(Settings(**NOTE | {"coupon": 2}))[0]
    assert "the level 80 is out of reach from spot=4300" in warnings_about(Settings(**NOTE, spot=4300))[0]


def test_by_default_there_are_as_many_periods_as_fit_up_to_four():
    problems = [Settings(payoff="cliquet", days=days).problem for days in (240, 30, 14, 7)]
    assert [each.book.claim.n_periods(each.calendar) for each in problems] == [4, 3, 2, 1]
