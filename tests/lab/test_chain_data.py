"""Chains whose underlying, dates or carry are not what a naive backtest takes them for."""

import json
from pathlib import Path

import made_up
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from quick import evaluate

from agents.rules.deltas import Delta
from hedging_env import InputError, Settings
from hedging_lab import ChainBacktest
from hedging_lab.backtests.chains.choice import errors_on

DAYS = 8
RETURNS = 0.2 / 252**0.5 * made_up.shocks(6, DAYS)
CHAIN = made_up.history(RETURNS, DAYS, spread=0.02)
CLOSES = CHAIN.groupby("date")["underlying"].first()
MONEY = ["strike", "price", "bid", "ask", "underlying"]


def backtest(chain, prices=None, implied_carry=True, **changes):
    """The windows, and the delta hedge's errors."""
    problem = Settings(**{"days": DAYS, "cost": 0, "payoff": "call-or-put"} | changes)
    data = ChainBacktest(chain, prices=prices, implied_carry=implied_carry)
    windows = data.scored(data.windows(problem.problem))
    return windows, errors_on(windows, Delta(problem))


def scaled(rows, factor):
    return rows.assign(**{name: rows[name] * factor for name in MONEY})


@pytest.fixture(scope="module")
def control():
    windows, errors = backtest(CHAIN)
    assert windows.warnings == windows.notes == []
    return windows.contracts["expiry"].to_numpy(), errors


def test_with_a_chain_the_closes_that_traded_are_read_and_adjusted_ones_are_refused(cli, control):
    CHAIN.drop(columns=["underlying", "price"]).to_csv("chain.csv", index=False)
    pd.DataFrame({"Close": CLOSES, "Adj Close": 0.94 * CLOSES}).to_csv("prices.csv")
    words = ["evaluate", "--days", DAYS, "--cost", 0, "--chain", "chain.csv", "--prices", "prices.csv"]
    assert cli(*words, "--json", "r.json")[0] == 0
    mshe = json.loads(Path("r.json").read_text())["hedgers"]["delta"]["mshe"]
    assert mshe == pytest.approx(np.mean(control[1] ** 2))
    status, _, err = cli(*words, "--column", "Adj Close")
    assert (status, "-6.0% from what the options" in err) == (2, True)


@pytest.mark.parametrize("factor", [0.99, 0.5, 10])
def test_closes_that_are_adjusted_under_any_name_are_found_out(factor):
    with pytest.raises(InputError, match="not ones adjusted"):
        backtest(CHAIN.assign(underlying=np.nan), factor * CLOSES)
    assert (
        "not what the options settle on" in backtest(CHAIN.assign(underlying=0.99 * CHAIN["underlying"]))[0].warnings[0]
    )


def test_without_parity_to_check_by_an_adjusted_column_gets_a_warning():
    calls = CHAIN[CHAIN["type"] == "call"].assign(underlying=np.nan)
    assert "'Adj Close'" in backtest(calls, CLOSES.rename("Adj Close"))[0].warnings[0]
    assert backtest(calls, CLOSES.rename("Close"))[0].warnings == []


def test_adjusted_closes_fill_a_chains_gaps_at_its_own_level(control):
    gaps = CHAIN.assign(underlying=CHAIN["underlying"].mask(CHAIN["date"].isin(CLOSES.index[3::5])))
    np.testing.assert_allclose(backtest(gaps, 0.94 * CLOSES)[1], control[1], atol=1e-9)


def with_a_curve(chain):
    """Each expiry is on a future of its own, and a distant one is listed throughout."""
    distant = scaled(chain.drop_duplicates(["date", "type"]), 1.5).assign(expiry=pd.Timestamp("2021-12-17"))
    return pd.concat([scaled(chain, 1.05 ** chain["expiry"].rank(method="dense")), distant], ignore_index=True)


def test_each_expiry_is_hedged_with_its_own_underlying(control):
    windows, errors = backtest(with_a_curve(CHAIN))
    np.testing.assert_allclose(errors, control[1], atol=1e-6)
    assert windows.warnings == []
    moves = np.diff(np.log(ChainBacktest(with_a_curve(CHAIN)).underlying))
    np.testing.assert_allclose(moves, RETURNS[1:], atol=1e-12)


def test_a_future_with_no_price_at_its_expiry_moves_as_the_others_do_with_a_warning(control):
    curve = with_a_curve(CHAIN)
    windows, errors = backtest(curve[curve["date"] < curve["expiry"]])
    np.testing.assert_allclose(errors, control[1], atol=1e-6)
    assert "no rows on their day of expiry" in windows.warnings[0]


@settings(max_examples=12)
@given(st.sampled_from([1 / 2, 1 / 3, 2 / 3, 4 / 5, 1 / 1.1, 1 / 20, 10]), st.integers(2, 5 * DAYS))
def test_contracts_that_span_a_split_are_left_out_and_no_others(control, factor, day):
    date = CLOSES.index[day]
    chain = scaled(CHAIN, np.where(CHAIN["date"] >= date, factor, 1.0))
    windows, errors = backtest(chain)
    np.testing.assert_allclose(errors, control[1][control[0] != CLOSES.index[-(-day // DAYS) * DAYS]], atol=1e-6)
    assert [f"split, on {date:%Y-%m-%d}" in each for each in windows.warnings] == [True]


def test_a_crash_is_kept_and_a_split_is_no_return_to_train_on():
    returns = 0.2 / 252**0.5 * made_up.shocks(16, DAYS)
    chain, is_later = made_up.history(returns, DAYS), np.arange(len(returns)) == 20
    crash = backtest(made_up.history(returns + np.log(0.5) * is_later, DAYS))[0]
    assert (crash.n_lives, "suspicious jump" in crash.warnings[0]) == (16, True)
    split = scaled(chain, np.where(chain["date"] >= chain["date"].unique()[20], 0.5, 1.0))
    found = ChainBacktest(split).history(backtest(split)[0]).log_returns
    np.testing.assert_allclose(found, np.where(is_later, 0, returns)[1:], atol=1e-12)


def test_a_history_spans_all_the_dates_that_were_fitted_on_even_if_the_quotes_stop_early():
    chain = made_up.calm_history(8, 21)
    chain["price"] = chain["price"].mask(chain["date"] > chain["date"].max() - pd.Timedelta(days=20))
    windows = backtest(chain, days=21)[0]
    assert ChainBacktest(chain).history(windows).last == windows.last


def test_a_missing_day_of_expiry_gets_a_warning_and_more_missing_days_a_note():
    expiry = CHAIN["expiry"].unique()[2]
    longer = {"days": DAYS - 3}
    windows = backtest(CHAIN[CHAIN["date"] != expiry], **longer)[0]
    assert f"a day early, because the underlying has no price on their day of expiry, such as {expiry:%Y-%m-%d}" in str(
        windows.warnings
    )
    windows = backtest(CHAIN[~CHAIN["date"].between(expiry - pd.offsets.BDay(), expiry)], **longer)[0]
    assert (windows.n_lives, "left out" in windows.notes[0]) == (5, True)


def test_an_expiry_on_a_saturday_is_settled_on_the_friday_without_a_word():
    chain = made_up.calm_history(4, 5, start="2020-01-03")
    windows, errors = backtest(chain.assign(expiry=chain["expiry"] + pd.Timedelta(days=1)), days=5)
    np.testing.assert_allclose(errors, backtest(chain, days=5)[1], atol=1e-9)
    assert windows.warnings == []


@pytest.mark.parametrize(
    ("rate", "dividend_yield", "spread"),
    [(0.05, 0.0, None), (0.05, 0.0, 0.3), (0.05, 0.02, 0.002), (0.05, 0.05, 0.002), (0.0, 0.04, None)],
)
def test_by_default_the_quotes_give_what_the_true_rate_and_yield_do(rate, dividend_yield, spread):
    carry = {"rate": rate, "dividend_yield": dividend_yield}
    chain, terms = made_up.calm_history(5, 21, spread=spread, **carry), {"days": 21, "cost": 0.001, "fee": 0.01}
    (windows, found), (_, expected) = backtest(chain, **terms), backtest(chain, implied_carry=False, **carry, **terms)
    # Where parity's slope is too rough to discount by, the forward that gives the rate is a little off.
    np.testing.assert_allclose(found, expected, atol=1e-6 if spread == 0.002 else 2e-3)
    assert f"cash earned {rate:.1%} a year on average, and shares {dividend_yield:.1%}" in windows.notes[0]
    assert windows.warnings == []


def test_a_rate_that_is_given_is_used_even_if_it_is_0_and_a_wrong_one_gets_a_warning(cli):
    made_up.calm_history(5, 21, rate=0.05, spread=0.02).drop(columns="price").to_csv("chain.csv", index=False)
    means = {}
    for flags in ("", "--rate 0", "--rate 0.05"):
        err = cli("evaluate", "--days", 21, "--cost", 0, "--chain", "chain.csv", "--json", "r.json", *flags.split())[2]
        means[flags] = json.loads(Path("r.json").read_text())["backtest"]["by_type"]["call"]["hedgers"]["delta"]["mean"]
        assert ("5.0% a year faster" in err) == (flags == "--rate 0")
    assert means[""] == pytest.approx(means["--rate 0.05"], abs=1e-4)
    assert means[""] - means["--rate 0"] > 0.1


def test_american_options_give_no_rate_and_a_holiday_does_not_change_what_a_life_earns():
    chain = made_up.calm_history(3, 21, rate=0.05, spread=0.002)
    windows = backtest(chain.assign(exercise="american"), days=21)[0]
    assert (windows.contracts["rate"].max(), "set --rate" in windows.warnings[0]) == (0, True)
    rates = backtest(chain[~chain["date"].isin(chain["date"].unique()[10::21])], days=20)[0].contracts["rate"]
    np.testing.assert_allclose(rates * 20, 0.05 * 21)


def test_contracts_whose_strikes_vanish_with_a_jump_are_left_out():
    is_later = CHAIN["date"] >= CLOSES.index[DAYS + 3]
    chain = scaled(CHAIN, np.where(is_later, 1 / 3, 1.0))
    chain["strike"] += is_later * np.sqrt(chain["strike"] % 1) / 10  # listed afresh, on another grid
    assert "looks like a split" in str(backtest(chain)[0].warnings)


def test_the_noise_in_closes_is_not_taken_for_a_rate():
    chain = made_up.calm_history(30, 21)
    noise = pd.Series(np.random.default_rng(1).normal(1, 0.003, 631), chain["date"].unique())
    carry = backtest(chain.assign(underlying=chain["underlying"] * chain["date"].map(noise)), days=21)[0].contracts
    assert (carry[["rate", "dividend_yield"]] == 0).all(axis=1).mean() > 0.75


@pytest.mark.parametrize("change", [{"vol": 0.3}, {"drift": 0.1}, {"strike": 90}, {"market": "merton"}])
def test_a_setting_that_the_file_overrules_gets_a_warning(change):
    warnings = evaluate(None, Settings(days=DAYS, **change), backtest=ChainBacktest(CHAIN)).warnings
    assert [each.split()[0] for each in warnings if "has no effect on real paths" in each] == list(change)
