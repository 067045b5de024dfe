"""Quotes that their neighbours belie, and quotes for which parity does not hold."""

from functools import cache

import made_up
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from made_up import EXPIRY, TODAY, book, european

from hedging_env.data.quotes import parity
from hedging_env.data.quotes.american import American
from hedging_lab import advise_book, calibrate

SOLD_CALLS = book(("call", 105, EXPIRY, -10))
STRIKES = (85, 90, 95, 100, 105, 110, 115)
pytestmark = pytest.mark.filterwarnings("ignore::hedging_env.basics.errors.DoubtWarning")


def as_read(table):
    dates = {name: pd.to_datetime(table[name]) for name in ("date", "expiry")}
    return table.assign(price=(table["bid"] + table["ask"]) / 2, underlying=100.0, **dates)


def quote(chain, kind, strike, bid, ask):
    chain = chain.copy()
    chain.loc[(chain["type"] == kind) & (chain["strike"] == strike), ["bid", "ask"]] = bid, ask
    return chain


def skewed(strikes, vol, skew, curve, rate=0.04, spread=0.02):
    years = made_up.weekdays_to(EXPIRY) / 252
    forward = 100 * np.exp(rate * years)

    def price_of(sign, strike):
        away = np.tanh(np.log(strike / forward) / (3 * vol * years**0.5))
        return made_up.black(sign, forward, strike, vol * np.exp(skew * away + curve * away**2), years, rate)

    return made_up.quoted(price_of, strikes=strikes, spread=spread)


def deltas(chain, held):
    advice = advise_book(held[["type", "strike", "expiry"]].assign(quantity=1, multiplier=100), as_read(chain))
    return np.array([each["delta"] for each in advice["positions"]]), " ".join(advice["warnings"] + advice["notes"])


@pytest.mark.parametrize(
    ("bid", "ask", "cause"),
    [
        (20.95, 24.15, "arbitrage"),
        (2.9, 2.95, "arbitrage"),
        (0.5, 0.55, "arbitrage"),
        (2.6, 2.62, "arbitrage"),
        (1.0, 9.0, "so wide"),
    ],
)
def test_a_held_contracts_bad_quote_gives_way_to_its_twin_and_is_named(advise, bid, ask, cause):
    advice = advise(SOLD_CALLS, quote(european(strikes=STRIKES), "call", 105, bid, ask))
    assert (advice["hedges"]["delta"]["trade"], advice["positions"][0]["vol"]) == (343, pytest.approx(0.3))
    assert any(cause in each and "call 105" in each for each in advice["warnings"] + advice["notes"])


def test_a_quote_far_off_its_smile_needs_no_arbitrage_to_be_replaced(advise):
    calls = european(strikes=(80, 95, 110, 125)).query("type == 'call'")
    advice = advise(book(("call", 110, EXPIRY, -10)), quote(calls, "call", 110, 2.9, 2.92), rate=0)
    assert (advice["positions"][0]["vol"], "far off the smile" in advice["warnings"][0]) == (pytest.approx(0.3), True)


def test_a_bad_quote_that_is_not_held_spoils_no_rate_and_is_named(advise):
    advice = advise(SOLD_CALLS, quote(european(strikes=STRIKES, rate=0.04), "put", 90, 3.0, 3.02))
    assert (advice["expiries"][0]["rate"], advice["warnings"]) == (pytest.approx(0.04), [])
    assert any(f"(put 90 {EXPIRY} at 3.01)" in each for each in advice["notes"])


def test_of_two_quotes_that_contradict_each_other_neither_is_believed(advise):
    with pytest.raises(ValueError, match="no quote of that expiry gives a volatility"):
        advise(SOLD_CALLS, quote(european(strikes=(100, 105)).query("type == 'call'"), "call", 105, 21, 21.1))


SMILES = {"vol": st.floats(0.15, 0.8), "skew": st.floats(-0.6, 0.1), "curve": st.floats(0, 0.2)}


@given(step=st.sampled_from([1, 5, 10]), spread=st.sampled_from([0.01, 0.5]), **SMILES)
def test_a_smooth_smile_loses_no_quote(step, spread, vol, skew, curve):
    chain = skewed(range(60, 141, step), vol, skew, curve, spread=spread).round(2)
    assert "left out" not in deltas(chain, chain[chain["strike"] == 100])[1]


@given(row=st.integers(4, 21), factor=st.sampled_from([0.1, 0.5, 2, 10]), has_puts=st.booleans(), **SMILES)
def test_one_price_that_is_far_out_moves_no_delta_by_more_than_a_share_or_so(row, factor, has_puts, vol, skew, curve):
    chain = skewed((100 * np.exp(vol * np.linspace(-0.6, 0.6, 13))).round(1), vol, skew, curve)
    spoilt, kept = chain.copy(), (chain["type"] == "call") | has_puts
    spoilt.loc[row, ["bid", "ask"]] *= factor
    held = chain[kept][2:-2]
    np.testing.assert_allclose(deltas(spoilt[kept], held)[0], deltas(chain[kept], held)[0], atol=1.5)


def test_calibration_leaves_a_bad_quote_out_and_names_it():
    result = calibrate(as_read(quote(european(strikes=STRIKES), "call", 105, 3.2, 3.22)), "bs", calendar="weekdays")
    assert (result.settings.vol, result.left_out["out of line with their neighbours"]) == (pytest.approx(0.3), 1)
    assert f"(call 105 {EXPIRY} at 3.21)" in result.warnings[0]


@cache
def american(expiry, spread, dividend_yield=0.0):
    market = American(100.0, made_up.weekdays_to(expiry), 252, 0.045, dividend_yield)
    price_of = lambda sign, strike: market.valuation(sign, float(strike), 0.2).value  # noqa: E731
    return made_up.quoted(price_of, expiry, range(80, 121, 4), spread=spread), market


def test_early_exercise_is_noticed_in_quotes_that_do_not_state_it(advise):
    chain, market = american("2026-06-19", 0.04)
    advice = advise(book(("put", 108, "2026-06-19", -10)), chain)
    assert advice["book"]["delta"] == pytest.approx(-1000 * market.valuation(-1, 108.0, 0.2).delta, abs=3)
    assert advice["expiries"][0]["rate"] == pytest.approx(0.045, abs=0.005)
    assert "priced as American" in advice["warnings"][0]
    result = calibrate(as_read(chain), "bs", calendar="weekdays")
    assert (result.settings.rate, result.settings.dividend_yield) == pytest.approx((0.04, 0), abs=0.005)
    assert all(words in " ".join(result.warnings) for words in ("no reliable interest rate", "look American"))


@pytest.mark.parametrize(("bend", "rate"), [(0.0, 0.04), (0.05, np.nan)])
def test_quotes_that_break_parity_give_no_rate_however_sure_their_slope(bend, rate):
    strikes = np.linspace(80, 120, 41)
    gaps = np.exp(-0.04) * (104 - strikes) + bend * np.cos((strikes - 100) / 3)
    prices = np.concatenate([30 + gaps, np.full(41, 30.0)])
    quotes = pd.DataFrame({"type": np.repeat(["call", "put"], 41), "strike": np.tile(strikes, 2), "price": prices})
    pairs = parity.Pairs.of(quotes.assign(bid=prices - 0.005, ask=prices + 0.005), np.zeros(82, int), 1)
    found = parity.rates(pairs, parity.discounts(pairs), years=np.ones(1), day=np.zeros(1, int))
    assert found[0] == pytest.approx(rate, nan_ok=True)


@pytest.mark.parametrize(("dividend_yield", "root"), [(0.0, None), (0.03, "XYZ")])
def test_wide_american_quotes_give_no_rate_by_parity(advise, dividend_yield, root):
    chain = american("2027-03-19", 0.5, dividend_yield)[0]
    advice = advise(book(("call", 100, "2027-03-19", -1)), made_up.with_symbols(chain, root) if root else chain)
    assert advice["expiries"][0]["rate_source"] != "parity"
    assert any("no reliable interest rate" in each for each in advice["warnings"])


@pytest.mark.parametrize(
    ("symbol", "settlement", "trade"),
    [("ESTX50", None, 0), ("OMXS30", None, 0), ("DAX", "shares", 100), ("NEW", None, 100), ("NEW", "cash", 0)],
)
def test_an_index_settles_in_cash_unless_the_user_says_otherwise(advise, symbol, settlement, trade):
    advice = advise(book(("call", 90, TODAY, -1)), european(underlying_symbol=symbol), settlement=settlement)
    assert (advice["hedges"]["delta"]["trade"], "--settlement" in advice["warnings"][0]) == (trade, True)


def test_two_dividends_of_one_trading_day_are_both_paid(advise):
    def vol_with(dividends):
        advice = advise(
            SOLD_CALLS, european().query("type == 'call'"), exercise="american", rate=0.05, dividend=dividends
        )
        return advice["positions"][0]["vol"]

    assert vol_with({"2026-03-22": 0.75, "2026-03-23": 0.75}) == pytest.approx(vol_with({"2026-03-23": 1.5}))


def test_calibration_warns_when_holidays_count_and_a_calendar_serves_from_its_first_days():
    chain = as_read(european())
    assert "--calendar XNYS" in calibrate(chain, "bs").warnings[0]
    early = chain.assign(date=pd.Timestamp("1997-01-14"), expiry=pd.Timestamp("1997-03-03"))
    result = calibrate(early, "bs", calendar="XTKS")  # closed on 15 January and 11 February
    assert (set(result.quotes["days_left"]), result.settings.vol, result.warnings) == ({32}, pytest.approx(0.3), [])
