"""Reading a term sheet: its spellings, its calendar dates, what follows from it, and what is refused."""

import datetime as dt
import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from hedging_env import PAYOFFS, InputError, Settings, read_settings
from hedging_env.settings import notes
from hedging_env.settings.plausibility import about_the_fit, contract_warnings

EXAMPLES = Path(__file__).parents[2] / "examples"
TERMS = {"dates": [5, 10, 15], "coupon": 0.02, "coupon_level": 0.7, "call_level": 1, "barrier": 0.7, "memory": True}
DATED = {"today": "2026-03-02", "calendar": "XNYS"}


def warnings_of(settings):
    return [*about_the_fit(settings), *contract_warnings(settings.problem)]


def note(settings=None, **terms):
    return Settings(payoff="note", note=TERMS | terms, **settings or {})


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        ({"dates": [10, 5, 15]}, "note.dates is out of order: 5 comes after 10"),
        ({"dates": [5, 5, 15]}, "note.dates is out of order"),
        ({"dates": []}, "note.dates has 0 dates"),
        ({"dates": [0, 5]}, "note.dates has 0, which is not after today"),
        ({"dates": [2.5, 5]}, "note.dates has 2.5"),
        ({"dates": [20260601]}, "note.dates has 20260601"),
        ({"dates": ["06/01/2026"]}, "note.dates has '06/01/2026'"),
        ({"dates": [5, "2026-06-01"]}, "note.dates has both"),
        ({"dates": ["2026-06-01"]}, "note.dates has calendar dates, which need today and calendar"),
        ({"call_level": [1, 1]}, "note.call_level has 2 entries for 3 dates"),
        ({"call_premium": [0.01] * 4}, "note.call_premium has 4 entries for 3 dates"),
        ({"barrier": 70}, 'note.barrier=70 is not allowed: it means 7000%; write 0.7 or "70%"'),
        ({"call_level": ["none", 100, 100]}, "note.call_level=100 is not allowed"),
        ({"call_level": 0}, "note.call_level=0 is not allowed"),
        ({"coupon": 2}, "note.coupon=2 is not allowed"),
        ({"coupon": [0.01, 0.02, 0.03]}, "note.coupon=.* give one share"),
        ({"coupon_level": float("nan")}, "note.coupon_level=nan"),
        ({"put_strike": "-5%"}, "note.put_strike='-5%'"),
        ({"participation": 150}, "note.participation=150"),
        ({"notional": 0}, "note.notional=0"),
        ({"initial": "100%"}, "note.initial='100%'"),
        ({"memory": "no"}, "note.memory='no'"),
        ({"missed_coupons": 0.02}, "note.missed_coupons=0.02"),
        ({"knocked_in": True, "watch": "maturity"}, "note.knocked_in cannot be true"),
        ({"knocked_in": True, "barrier": "none"}, "note.knocked_in cannot be true"),
        ({"watch": "weekly"}, "note.watch='weekly'"),
        ({"watch": "continuous"}, "note.watch: a continuous barrier is not supported"),
        ({"issuer_call": True}, "note.issuer_call: an issuer's call is not supported"),
        ({"call_level": "issuer"}, "note.call_level: an issuer's call"),
        ({"currency": "EUR"}, "note.currency: a second currency is not supported"),
        ({"coupon_barrier": 0.7}, "'coupon_barrier'; did you mean 'coupon_level'"),
        ({"memroy": True}, "'memroy'; did you mean 'memory'"),
        ({"rebalance_days": 5}, r"note.rebalance_days is a setting.*above \[note\]"),
    ],
)
def test_a_wrong_term_is_refused_by_its_key(terms, words):
    with pytest.raises(InputError, match=words):
        note(**terms)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"barrier": "70%"}, "barrier has no effect on a note"),
        ({"watch_days": 5}, "watch_days has no effect on a note"),
        ({"days": 30}, "days=30 is not the last of note.dates"),
        ({"strike": "90%"}, "strike=90.0 is not the initial fixing"),
        ({"today": "March"}, "today='March' is not a date"),
        ({"vol_range": (0.1, 0.3)}, "a range of vol"),
        ({"rebalance_days": 2, "orders": {"days": 4}}, "orders cannot go with uneven steps"),
        ({"rebalance_days": 2, "instruments": [{"kind": "put", "days": 8}]}, "day 8, between two trades; use 7 or 9"),
    ],
)
def test_a_setting_that_contradicts_the_note_is_refused(settings, words):
    with pytest.raises(InputError, match=words):
        note(settings)


def test_the_payoff_and_the_table_need_each_other():
    with pytest.raises(InputError, match="payoff='note' needs its terms"):
        Settings(payoff="note")
    with pytest.raises(InputError, match="the table note is given but payoff='autocallable'"):
        Settings(payoff="autocallable", note=TERMS)
    assert Settings(note=TERMS) == note() == Settings().replace(note=TERMS)
    assert note().replace(payoff="call").note is None


def test_a_user_who_had_the_name_note_keeps_it(monkeypatch):
    for name in ("_entries", "built_in"):
        monkeypatch.setattr(PAYOFFS, name, dict(getattr(PAYOFFS, name)))
    PAYOFFS.register("note", lambda prices: prices[:, -1])
    assert Settings(payoff="note", days=4, rebalance_days=2).trade_days == [0, 2]


def test_percentages_arrays_and_hyphens_mean_the_same():
    written = {"dates": np.array([5, 10, 15]), "coupon": "2 %", "coupon-level": "70%", "call_level": "100%"}
    assert Settings(note=written | {"barrier": "0.7", "notional": "100", "memory": np.True_}) == note()


@pytest.mark.parametrize("kind", [str, dt.date.fromisoformat, np.datetime64, pd.Timestamp])
def test_calendar_dates_count_the_exchanges_days_and_those_gone_are_dropped_with_their_entries(kind):
    dates = list(map(kind, ["2025-12-02", "2026-03-02", "2026-04-02", "2026-04-06", "2026-06-01"]))
    settings = note(DATED, dates=dates, call_level=[0.5, 1.2, 1, "none", 0.9], initial=110)
    schedule = [(each.day, each.call_level) for each in settings.note.schedule]
    assert schedule == [(23, 1), (24, np.inf), (63, 0.9)]  # Good Friday and Memorial Day are holidays
    assert (settings.days, settings.replace(calendar="weekdays").days) == (63, 65)
    assert settings.replace(today="2026-04-02").trade_days[:3] == [0, 1, 2]
    assert (settings.replace(today="2026-04-02").days, warnings_of(settings)) == (40, [])
    assert "2 dates gone, not knocked in, 0 coupons missed" in settings.problem.contract()


def test_a_date_on_a_holiday_moves_to_the_next_trading_day_with_a_warning():
    settings = note(DATED, dates=["2026-04-03", "2026-06-01"])
    assert "each moves to the next: 2026-04-03 to 2026-04-06" in warnings_of(settings)[0]
    assert settings.replace(today="2026-04-04").note.schedule[0].day == 1
    with pytest.raises(InputError, match="2026-04-03 and 2026-04-06, which are one trading day"):
        note(DATED, dates=["2026-04-03", "2026-04-06"])


def test_a_matured_note_and_an_unknown_calendar_are_refused():
    with pytest.raises(InputError, match=r"note.dates ends on 2026-03-02 .* the note has matured"):
        note(DATED, dates=["2026-01-02", "2026-03-02"])
    with pytest.raises(InputError, match="unknown calendar 'NYSEE'"):
        note(DATED | {"calendar": "NYSEE"}, dates=["2026-06-01"])


def test_saved_settings_keep_their_days_when_an_exchange_declares_a_new_holiday(monkeypatch):
    settings = note(DATED, dates=["2026-04-02", "2026-06-01"])
    monkeypatch.setattr(notes, "day_count", None)
    assert Settings(**json.loads(json.dumps(settings.to_json()))) == pickle.loads(pickle.dumps(settings)) == settings


def test_the_position_limit_follows_the_product_unless_it_is_given():
    plain, puts = note(), {"instruments": [{"kind": "stock"}, {"kind": "put"}]}
    assert 15 < plain.limits[0] == plain.position_limit == note({"vol": 0.4}).position_limit
    for changes, factor in (({"quantity": 3}, 3), ({"spot": 400}, 0.25), ({"note": TERMS | {"notional": 500}}, 5)):
        assert plain.replace(**changes).limits[0] == pytest.approx(factor * plain.limits[0])
    assert note(puts).limits[0] == plain.limits[0] + note(puts).limits[1]
    assert [note({"position_limit": 1} | more).replace(quantity=2).limits[0] for more in ({}, puts)] == [1, 1]
    assert note({"instruments": [{"kind": "stock", "limit": 4}]}).ignored() == plain.ignored() == []


@pytest.mark.parametrize(
    ("settings", "terms", "words"),
    [
        ({}, {"knocked_in": True}, "note.initial is not given"),
        ({"spot": 65}, {"initial": 100}, "the spot is below the note's barrier"),
        ({}, {"barrier": None, "put_strike": 0.9}, "note.put_strike has no effect with no barrier"),
        ({}, {"memory": False, "missed_coupons": 1, "initial": 100}, "note.missed_coupons has no effect"),
        ({}, {"call_level": "none", "call_premium": 0.1}, "note.call_premium has no effect"),
        ({}, {"missed_coupons": 1, "initial": 100}, "so note.knocked_in should be true"),
        (DATED, {"dates": ["2026-03-02", "2026-03-09"], "initial": 99}, "the note has been called"),
        ({}, {"cap": 0.1}, "note.cap has no effect"),
        ({}, {"coupon": 0.5}, "note.coupon=0.5 means 50% of the notional"),
        ({"fitted_days": 14}, {}, "the product lasts 15 days, but the market was fitted to quotes of up to 14"),
        (DATED | {"calendar": "24/7"}, {"dates": ["2027-03-02"]}, "days_per_year=252 does not suit the calendar"),
    ],
)
def test_a_likely_slip_gets_one_warning(settings, terms, words):
    (warning,) = warnings_of(note(settings, **terms))
    assert words in warning


@pytest.mark.parametrize(("name", "n_steps"), [("phoenix", 78), ("step-down", 156), ("snowball", 252)])
def test_an_example_is_read_without_a_warning_and_is_read_back(name, n_steps):
    settings = read_settings(EXAMPLES / f"{name}.toml", spot=4000)
    assert (settings.n_steps, warnings_of(settings), settings.ignored()) == (n_steps, [], [])
    assert "a notional of 1,000, fixed at 4,000" in settings.problem.contract()
    assert {"phoenix": "70% (2,800)", "step-down": "118%", "snowball": "103% (4,120)"}[name] in settings._repr_html_()
