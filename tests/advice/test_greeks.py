"""Values and Greeks against QuantLib's formulas, and against a tree."""

import datetime as dt
import math

import made_up
import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st

from hedging_env.basics.black_scholes import implied_total_vol
from hedging_lab import advise_book

TODAY = dt.date.fromisoformat(made_up.TODAY)
CALENDARS = {
    None: ql.WeekendsOnly(),
    "XNYS": ql.UnitedStates(ql.UnitedStates.NYSE),
    "XLON": ql.UnitedKingdom(ql.UnitedKingdom.Exchange),
}


def date_of(text):
    return ql.DateParser.parseISO(text)


def by_quantlib(sign, strike, expiry, vol, rate, dividend_yield, calendar, spot=100.0, dividends=None):
    """Value, delta, gamma, vega for a point and theta for a trading day."""
    today, days = date_of(made_up.TODAY), ql.Business252(CALENDARS[calendar])
    with ql.SavedSettings():
        ql.Settings.instance().evaluationDate = today
        process = ql.BlackScholesMertonProcess(
            ql.QuoteHandle(ql.SimpleQuote(spot)),
            *(ql.YieldTermStructureHandle(ql.FlatForward(today, each, days)) for each in (dividend_yield, rate)),
            ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, CALENDARS[calendar], vol, days)),
        )
        option = ql.VanillaOption(ql.PlainVanillaPayoff(sign, strike), ql.EuropeanExercise(date_of(expiry)))
        engine = ql.AnalyticEuropeanEngine(process)
        if dividends:
            cash = ql.DividendVector(list(map(date_of, dividends)), list(dividends.values()))
            engine = ql.AnalyticDividendEuropeanEngine(process, cash)
        option.setPricingEngine(engine)
        return [option.NPV(), option.delta(), option.gamma(), option.vega() / 100, option.theta() / 252]


def figures(advice):
    return [[each[name] / 100 for name in ("value", "delta", "gamma", "vega", "theta")] for each in advice["positions"]]


@pytest.mark.parametrize("price", [100.0, 104.0])
@pytest.mark.parametrize(
    ("expiry", "rate", "dividend_yield", "calendar", "given"),
    [
        ("2026-04-17", 0.045, 0.0, None, {"rate": 0.045}),
        ("2026-04-17", 0.045, 0.02, "XNYS", {}),
        ("2027-01-15", -0.005, 0.03, "XLON", {}),
        ("2028-01-21", 0.06, -0.01, "XNYS", {}),
        ("2026-12-18", 0.05, 0.0, "XNYS", {"dividend": {"2026-04-14": 1.5, "2026-10-14": 2.0}}),
    ],
)
def test_european_values_and_greeks_are_quantlibs(advise, expiry, rate, dividend_yield, calendar, given, price):
    def expected(sign, strike, spot=100.0):
        vol = 0.3 - 0.002 * (strike - 100)
        return by_quantlib(sign, strike, expiry, vol, rate, dividend_yield, calendar, spot, given.get("dividend"))

    chain = made_up.quoted(lambda sign, strike: expected(sign, strike)[0], expiry)
    book = made_up.book(("call", 95, expiry, 1), ("call", 110, expiry, 1), ("put", 110, expiry, 1))
    advice = advise(book, chain, calendar=calendar, price=price, **given)
    wanted = [expected(1, 95, price), expected(1, 110, price), expected(-1, 110, price)]
    np.testing.assert_allclose(figures(advice), wanted, rtol=1e-6)
    assert (advice["expiries"][0]["rate"], advice["warnings"]) == (pytest.approx(rate), [])


def test_with_no_puts_the_forward_is_from_the_rate_and_the_yield(advise):
    chain = made_up.quoted(lambda sign, strike: by_quantlib(sign, strike, made_up.EXPIRY, 0.3, 0.05, 0.02, None)[0])
    book, calls = made_up.book(("call", 95, made_up.EXPIRY, 1)), chain[chain["type"] == "call"]
    expected = by_quantlib(1, 95, made_up.EXPIRY, 0.3, 0.05, 0.02, None)
    np.testing.assert_allclose(figures(advise(book, calls, rate=0.05, dividend_yield=0.02))[0], expected, rtol=1e-6)
    assert "no reliable interest rate" in advise(book, calls)["warnings"][0]


@given(
    distance=st.floats(-3.5, 3.5),
    spread=st.floats(0.002, 3),
    forward=st.floats(0.01, 1e5),
    sign=st.sampled_from([1, -1]),
)
def test_the_implied_spread_gives_back_the_price(distance, spread, forward, sign):
    strike = forward * math.exp(distance * min(spread, 1))
    found = implied_total_vol(
        *np.array([[made_up.black(sign, forward, strike, spread, 1.0)], [forward], [strike], [sign]])
    )
    assert found[0] == pytest.approx(spread, rel=1e-6)


def by_tree(sign, strike, days, vol, rate, dividends, spot=100.0, borrow=0.0):
    """Value and delta on a binomial tree that is wider than it need be, so that the price can drop by a dividend."""
    per_day = max(2, 600 // days)
    dt_, drops = 1 / 252 / per_day, {day * per_day: amount for day, amount in dividends.items()}
    up = math.exp(vol * dt_**0.5)
    chance = (math.exp((rate - borrow) * dt_) - 1 / up) / (up - 1 / up)
    prices = spot * up ** np.arange(-days * per_day - 200, days * per_day + 201, 2)
    values = np.maximum(sign * (prices - strike), 0)
    for step in range(days * per_day, 0, -1):
        if step in drops:
            values = np.maximum(np.interp(prices - drops[step], prices, values), sign * (prices - strike))
        prices, values = prices[:-1] * up, math.exp(-rate * dt_) * (chance * values[1:] + (1 - chance) * values[:-1])
        values = np.maximum(values, sign * (prices - strike))
    return values[100], (values[101] - values[99]) / (prices[101] - prices[99])


@pytest.mark.parametrize(
    ("expiry", "vol", "dividends", "borrow", "price"),
    [
        ("2026-04-17", 0.25, {"2026-04-14": 1.5}, 0.0, 100.0),
        ("2026-04-17", 0.25, {"2026-04-17": 1.5}, 0.0, 96.0),
        ("2026-03-13", 0.4, {"2026-03-05": 2.0}, 0.0, 100.0),
        ("2026-09-18", 0.2, {}, 0.0, 100.0),
        ("2026-09-18", 0.35, {}, 0.1, 103.0),
        ("2027-06-18", 0.3, {"2026-05-14": 1.0, "2026-11-12": 1.0, "2027-05-13": 1.1}, 0.0, 100.0),
    ],
)
def test_american_deltas_are_within_a_share_of_a_trees(advise, expiry, vol, dividends, borrow, price):
    def expected(sign, strike, spot=100.0):
        by_day = {made_up.weekdays_to(date): amount for date, amount in dividends.items()}
        return by_tree(
            sign, strike, made_up.weekdays_to(expiry), vol - 0.001 * (strike - 100), 0.045, by_day, spot, borrow
        )

    strikes = (75, 90, 95, 100, 105, 120, 130)
    chain = made_up.quoted(lambda sign, strike: expected(sign, strike)[0], expiry, strikes, spread=0.01, style="A")
    book = made_up.book(*((kind, strike, expiry, 1) for strike in strikes for kind in ("call", "put")))
    advice = advise(book, chain, rate=0.045, dividend=dividends, price=price)
    deltas = [100 * expected(sign, strike, price)[1] for strike in strikes for sign in (1, -1)]
    np.testing.assert_allclose([each["delta"] for each in advice["positions"]], deltas, atol=1)
    assert any("borrowing cost" in each for each in advice["warnings"]) == bool(borrow)


@pytest.fixture(scope="module")
def american():
    def price_of(sign, strike):
        return by_tree(sign, strike, 32, 0.25, 0.045, {29: 1.5})[0]

    return made_up.quoted(price_of, strikes=(80, 90, 95, 100, 105, 110, 120), spread=0.01)


def test_american_gamma_vega_and_theta_are_the_trees(advise, american):
    def value(days=32, vol=0.25, spot=100.0):
        return np.array(by_tree(-1, 105, days, vol, 0.045, {days - 3: 1.5}, spot))

    book = made_up.book(("put", 105, made_up.EXPIRY, 1))
    advice = advise(book, american, exercise="american", rate=0.045, dividend="2026-04-14=1.5")
    gamma, vega = (value(spot=101) - value(spot=99))[1] / 2, (value(vol=0.27) - value(vol=0.23))[0] / 4
    np.testing.assert_allclose(figures(advice)[0][2:], [gamma, vega, (value(28) - value(36))[0] / 8], rtol=0.04)


def test_the_exercise_is_the_flags_or_the_files_and_american_quotes_are_noticed(advise, american):
    book, known = made_up.book(("call", 90, made_up.EXPIRY, 1)), {"rate": 0.045, "dividend": ["2026-04-14=1.5"]}
    by_flag = advise(book, american, exercise="american", **known)
    in_the_book = book.replace("multiplier", "multiplier,Exercise Style") + ",American"
    assert by_flag == advise(in_the_book, american, **known) == advise(book, american.assign(style="A"), **known)
    assert by_flag["warnings"] == []
    unsaid = advise(book, american)
    assert "break put-call parity" in unsaid["warnings"][0]
    assert unsaid["positions"] == advise(book, american, exercise="american")["positions"]
    assert unsaid["expiries"][0]["rate_source"] == "assumed"
    assert "break put-call parity" in advise(book, american, exercise="european")["warnings"][0]
    assert "priced as European" in advise(book)["notes"][0]
    assert "give it with --dividend" in advise(book, american, exercise="american", rate=0.045)["warnings"][0]
    assert "say otherwise" in advise(in_the_book, american, exercise="european")["warnings"][0]


def test_quantlibs_own_date_is_left_as_it_was(american):
    chain = american.assign(price=(american["bid"] + american["ask"]) / 2, underlying=100.0)
    chain = chain.astype({"date": "datetime64[ns]", "expiry": "datetime64[ns]"})
    book = pd.DataFrame({"type": ["put"], "strike": 105, "expiry": made_up.EXPIRY, "quantity": 1})
    now = advise_book(book, chain, exercise="american", rate=0.045)
    with ql.SavedSettings():
        ql.Settings.instance().evaluationDate = date_of("2001-02-03")
        assert advise_book(book, chain, exercise="american", rate=0.045) == now
        assert ql.Settings.instance().evaluationDate == date_of("2001-02-03")
