"""What a note pays and what it is worth, however often we hedge."""

import math

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.note_optimum import NoteOptimum
from benchmarks.note_terms import NOTES
from hedging_env import Settings
from hedging_env.paths.pricing import fair_price, income_price
from hedging_env.paths.sampling import replay, simulate, stream

LEVELS = st.sampled_from([0.8, 0.9, 0.95, 1.0, 1.05])
AMOUNTS = st.sampled_from([0.0, 0.01, 0.07])


@st.composite
def term_sheets(draw):
    dates = sorted(draw(st.sets(st.integers(1, 24), min_size=1, max_size=6)))

    def by_date(values):
        return draw(values | st.lists(values, min_size=len(dates), max_size=len(dates)))

    terms = {"dates": dates, "call_level": by_date(LEVELS | st.just("none")), "call_premium": by_date(AMOUNTS)}
    terms |= {"notional": draw(st.sampled_from([100, 2500])), "initial": draw(st.sampled_from([50.0, 55.0]))}
    terms |= {"coupon": draw(AMOUNTS), "coupon_level": draw(LEVELS | st.just(0)), "memory": draw(st.booleans())}
    terms |= {"barrier": draw(LEVELS | st.none()), "watch": draw(st.sampled_from(["daily", "maturity"]))}
    terms |= {"put_strike": draw(LEVELS), "gearing": draw(st.sampled_from([1, 1.25, 8]))}
    terms |= {"final_coupon": draw(AMOUNTS), "participation": draw(st.sampled_from([0, 1.5]))}
    terms |= {"cap": draw(st.sampled_from([None, 0.06])), "missed_coupons": draw(st.integers(0, 2))}
    can_be_in = terms["barrier"] is not None and terms["watch"] == "daily"
    return terms | {"knocked_in": can_be_in and draw(st.booleans())}


def by_a_plain_loop(terms, closes):
    """The cash on each day, from the term sheet's own words. Closes lie on a grid, so ties are exact in percent."""
    flows, knocked_in, missed, maturity = {}, terms["knocked_in"], terms["missed_coupons"], terms["dates"][-1]
    for day in range(1, maturity + 1):
        p = round(closes[day] / terms["initial"], 9)
        if terms["barrier"] is not None and p < terms["barrier"] and (terms["watch"] == "daily" or day == maturity):
            knocked_in = True
        if day not in terms["dates"]:
            continue
        level, premium = (
            each[terms["dates"].index(day)] if isinstance(each, list) else each
            for each in (terms["call_level"], terms["call_premium"])
        )
        flows[day] = 0.0
        if p >= terms["coupon_level"]:
            flows[day] += terms["coupon"] * (1 + missed if terms["memory"] else 1)
            missed = 0
        else:
            missed += 1
        if level != "none" and p >= level:
            flows[day] += 1 + premium
            break
        if day == maturity:
            flows[day] += 1 + min(terms["participation"] * max(p - 1, 0), terms["cap"] or math.inf)
            if knocked_in:
                flows[day] -= min(terms["gearing"] * max(terms["put_strike"] - p, 0), 1)
            else:
                flows[day] += terms["final_coupon"]
    return {day: terms["notional"] * paid for day, paid in flows.items()}


@settings(max_examples=120)
@given(term_sheets(), st.sampled_from([1, 2, 5, 30]), st.sampled_from([1, -3]), st.integers(0, 99))
def test_a_random_notes_cash_flows_are_those_of_a_plain_loop(terms, every, quantity, seed):
    note = Settings(note=terms, spot=50, rebalance_days=every, rate=0.3, quantity=quantity, premium=0)
    moves = np.random.default_rng(seed).integers(-2, 3, (20, note.days)) * 0.025
    closes = terms["initial"] * (1 + np.pad(moves.cumsum(axis=1), ((0, 0), (1, 0)))).clip(0.1)
    ends = [*note.trade_days[1:], note.days]
    expected = np.zeros((note.n_steps, len(closes)))
    for path, prices in enumerate(closes):
        for day, paid in by_a_plain_loop(terms, prices).items():
            expected[ends.index(day), path] = quantity * paid * math.exp(-0.3 * day / 252)
    rewards = replay(note.problem, closes).ledger.rewards(np.zeros((note.n_steps, 1, len(closes))))
    np.testing.assert_allclose(-rewards, expected, atol=1e-9)


@pytest.mark.parametrize("name", NOTES)
def test_a_reference_note_has_its_value_whether_we_trade_every_1_5_or_20_days(name):
    (price,) = {fair_price(NOTES[name].settings(every).problem) for every in (1, 5, 20)}
    assert price.value == pytest.approx(NOTES[name].value, abs=0.1)
    assert 0 < price.error < 0.02


@pytest.mark.parametrize("name", ["phoenix", "running"])
def test_the_benchmarks_grid_has_the_reference_value_and_delta(name):
    grid = NoteOptimum(NOTES[name].settings(20))
    assert 100 * grid.value == pytest.approx(NOTES[name].value, abs=0.05)
    assert grid.delta == pytest.approx(NOTES[name].delta, abs=0.01)


def test_the_value_is_linear_in_the_coupons_by_the_price_of_the_income():
    terms = {"dates": [5, 10], "call_level": 1.01, "barrier": 0.97, "coupon_level": 0.99, "memory": True}
    whole, half = (
        Settings(note=terms | {"coupon": k, "call_premium": [k, 2 * k], "final_coupon": k}, rate=0.1).problem
        for k in (0.02, 0.01)
    )
    assert fair_price(whole).value - fair_price(half).value == pytest.approx(income_price(whole) / 2, abs=1e-8)
    assert income_price(whole) > 2


def test_the_environment_shows_what_has_happened_between_the_trades_and_pays_on_the_dates():
    terms = {"dates": [3, 6, 8], "coupon": "2%", "coupon_level": "90%", "memory": True, "barrier": "80%"}
    env = gym.make("FinalQuadHedge-v0", note=terms | {"call_level": ["none", 1, 1]}, rebalance_days=2, premium=99)
    assert env.unwrapped.settings.trade_days == [0, 2, 3, 5, 6]
    assert env.unwrapped.observation_names[3:] == ["knocked_in", "missed_coupons", "called"]
    env.reset(options={"prices": [100, 79, 95, 89, 120, 99, 100, 50, 50]})
    observations, rewards, ends, _, infos = zip(*(env.step([0.0]) for _ in range(5)), strict=True)
    assert [each[3:].tolist() for each in observations] == [[1, 0, 0], [1, 1, 0], [1, 1, 0], [1, 0, 1], [1, 0, 1]]
    assert [8 * each[0] for each in observations] == pytest.approx([2, 3, 5, 6, 8])
    assert (rewards, ends[-1], infos[-1]["hedging_error"]) == (pytest.approx((0, 0, 0, -104, 0)), True, 5)


@pytest.mark.parametrize("day", range(6))
def test_a_knock_in_counts_from_its_own_close_and_never_from_the_first_price(day):
    problem = Settings(note={"dates": [5], "barrier": 0.8}, premium=0).problem
    closes = np.where(np.arange(6) == day, 79.0, 90.0)
    scenario = replay(problem, [closes])
    assert scenario.state(final=True).extras["knocked_in"][:, 0].tolist() == [0 < day <= each for each in range(6)]
    assert scenario.payoff.item() == pytest.approx(closes[-1] if day else 100)


def test_one_seed_gives_the_same_payments_however_often_we_hedge():
    terms = {"dates": [7, 12], "coupon": 0.02, "coupon_level": 0.98, "call_level": 1.02, "barrier": 0.96}
    problems = (Settings(note=terms, market="heston", rate=0.1, rebalance_days=each).problem for each in (1, 3, 20))
    first, *others = (simulate(problem, 200, stream("test", 0)).payoff for problem in problems)
    assert first.std() > 1
    np.testing.assert_allclose(others, [first, first], rtol=1e-12)
