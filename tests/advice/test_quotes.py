"""Chains that are not as plain as they look."""

import json
import subprocess
import sys
from pathlib import Path

import made_up
import numpy as np
import pandas as pd
import pytest
from made_up import EXPIRY, TODAY, book, european, with_symbols

from hedging_env import InputError, read_chain, read_positions
from hedging_env.data.quotes.snapshot import Carry, Clock, Snapshot
from hedging_env.data.quotes.trading_days import TradingDays
from hedging_lab import advise_book

LEAP = "2028-01-21"
SOLD_CALLS = book(("call", 105, EXPIRY, -10))
pytestmark = pytest.mark.filterwarnings("ignore::hedging_env.basics.errors.DoubtWarning")


def trade(advice):
    return advice["hedges"]["delta"]["trade"]


def warned(advice, text):
    return any(text in each for each in advice["warnings"])


def test_a_live_price_moves_the_forward_and_keeps_the_volatilities(advise):
    advice = advise(price=105)
    assert (trade(advice), advice["expiries"][0]["forward"], advice["warnings"]) == (141, pytest.approx(105), [])
    assert [each["vol"] for each in advice["positions"]] == pytest.approx([0.3, 0.3])
    assert warned(advise(price=1050), "+950% from the chain's 100")


def test_a_chain_with_no_underlying_moves_to_the_price_only_if_parity_shows_a_move(advise):
    bare = european().drop(columns="underlying_price")
    assert (trade(advise(chain=bare, price=100)), trade(moved := advise(chain=bare, price=105))) == (-105, 141)
    assert warned(moved, "by put-call parity it was 100")
    with pytest.raises(InputError, match="give it with --price"):
        advise(chain=bare)


def test_parity_gives_the_rate_so_that_calls_need_fewer_shares_than_they_deliver(advise):
    chain = european(LEAP, vol=0.25, rate=0.045, strikes=(50, 90, 100, 110, 120))
    calls = book(("call", 50, LEAP, -10))
    advice = advise(calls, chain)
    assert (trade(advice), advice["expiries"][0]["rate_source"], advice["warnings"]) == (992, "parity", [])
    assert warned(advise(calls, chain, rate=0), "check --rate")
    one_pair = advise(calls, chain[(chain["strike"] == 100) | (chain["type"] == "call")])
    assert (trade(one_pair), warned(one_pair, "no reliable interest rate")) == (pytest.approx(992, abs=3), True)


def test_a_short_expiry_takes_the_rate_of_the_longer_ones_and_alone_gives_none(advise):
    short = european("2026-03-06", rate=0.05, strikes=(99, 100, 101))
    short.loc[0, ["bid", "ask"]] += 0.01
    calls = book(("call", 100, "2026-03-06", -1))
    assert advise(calls, pd.concat([short, european(LEAP, rate=0.05)]))["expiries"][0]["rate"] == pytest.approx(
        0.05, abs=1e-3
    )
    alone = advise(calls, short)
    assert (alone["expiries"][0]["rate"], alone["expiries"][0]["rate_source"], alone["warnings"]) == (0, "assumed", [])


def test_quotes_that_break_parity_give_no_rate_however_tight_their_slope(advise):
    chain = european(LEAP, rate=0.045)
    early_exercise = (chain["type"] == "put") * ((chain["strike"] - 90) / 25) ** 2
    advice = advise(
        book(("call", 100, LEAP, -1)),
        chain.assign(bid=chain["bid"] + early_exercise, ask=chain["ask"] + early_exercise),
    )
    assert (advice["expiries"][0]["rate_source"], warned(advice, "no reliable interest rate")) == ("forward", True)


def test_closes_that_are_not_simultaneous_give_no_rate(advise):
    chain = european(rate=0.05)
    noisy = chain.assign(close=chain["ask"] + np.random.default_rng(0).normal(0, 0.1, 10)).drop(columns=["bid", "ask"])
    assert advise(chain=noisy)["expiries"][0]["rate_source"] in ("assumed", "forward")


@pytest.mark.parametrize("header", ["underlying_symbol", "root", "unknown"])
def test_a_contract_takes_its_own_roots_quote_and_never_an_adjusted_ones(advise, header):
    chain = pd.concat([with_symbols(european(), "XYZ"), with_symbols(european(forward=88.0), "XYZ1")])
    chain = chain.rename(columns={"underlying_symbol": header})
    assert trade(advise("symbol,quantity\nXYZ260417C00105000,-10", chain)) == 343
    assert trade(advise(SOLD_CALLS, chain)) == 343


def test_spx_and_spxw_keep_their_own_quotes(advise):
    monthly, weekly = (
        with_symbols(european(vol=v, underlying_symbol="^SPX"), r) for v, r in ((0.3, "SPX"), (0.4, "SPXW"))
    )
    both = pd.concat([monthly, weekly])
    advice = advise("symbol,quantity\nSPX260417C00105000,-1\nSPXW260417C00105000,-1\nSPXW 17APR26 95 P,2", both)
    assert [each["vol"] for each in advice["positions"]] == pytest.approx([0.3, 0.4, 0.4])
    assert warned(advise(SOLD_CALLS, both), "is taken as SPX")
    with pytest.raises(InputError, match=r"line 2: SPX call 105 .*only as SPXW"):
        advise("symbol,quantity\nSPX260417C00105000,-1", weekly)


def test_a_root_that_only_the_chain_ties_to_the_underlying_is_hedged_with_it(advise):
    chain = pd.concat([with_symbols(european(), "XYZ"), with_symbols(european(vol=0.4), "WXY")])
    advice = advise("symbol,quantity\nXYZ 17APR26 105 C,-1\nWXY 17APR26 105 C,-1\nWXY,5", chain)
    assert ([round(each["vol"], 3) for each in advice["positions"]], advice["holding"]) == ([0.3, 0.4], 0)


def test_a_forward_far_from_the_spot_is_used_with_a_warning(advise):
    chain = european("2026-08-19", 14.0, 0.7, forward=19.0, strikes=(15, 17, 19, 21))
    advice = advise(book(("call", 15, "2026-08-19", -10)), chain)
    assert (advice["positions"][0]["vol"], trade(advice)) == (pytest.approx(0.7), 768)
    assert warned(advice, "shares are not the hedge")


def test_options_on_futures_have_an_underlying_for_each_expiry(advise):
    chain = pd.concat([european(), european("2026-06-19", spot=108.0)])
    advice = advise(book(("call", 105, EXPIRY, -10), ("call", 110, "2026-06-19", -10)), chain)
    assert [round(each["delta"]) for each in advice["positions"]] == [-343, -489]
    assert (advice["price"], warned(advice, "its own underlying")) == (100, True)


@pytest.mark.parametrize(
    ("factor", "types"), [(1 / 2000, ["call", "put"]), (1 / 2000, ["call"]), (100, ["call", "put"])]
)
def test_prices_in_coin_or_in_cents_are_refused_by_their_cause(advise, factor, types):
    chain = european(spot=2000.0, vol=0.5, strikes=range(1800, 2201, 50))
    chain = chain.assign(bid=factor * chain["bid"], ask=factor * chain["ask"])[chain["type"].isin(types)]
    with pytest.raises(InputError, match="in coin"):
        advise(book(("call", 2050, EXPIRY, -10)), chain)


@pytest.mark.parametrize("known", [["lastTradeDate", "bid", "ask"], ["lastTradeDate"], ["bid", "ask"], []])
def test_a_stale_last_price_gives_way_to_the_neighbours_with_a_warning(advise, known):
    chain = european()
    chain = chain.assign(lastPrice=chain["ask"] - 0.01, volume=3, lastTradeDate=TODAY)
    stale = chain["strike"] == 105
    chain.loc[stale, ["bid", "ask", "lastTradeDate"]] = [0.0, 0.0, "2026-01-05"]
    chain.loc[stale, "lastPrice"] += 2.3
    advice = advise(chain=chain.drop(columns={"lastTradeDate", "bid", "ask"} - set(known)))
    assert (trade(advice), len(advice["warnings"]), warned(advice, "stale")) == (-105, 1, True)


@pytest.mark.parametrize(
    ("line", "symbol", "more", "said"),
    [
        (("put", 90, TODAY, -1), "XYZ", 0, "settles into nothing"),
        (("put", 110, TODAY, -1), "XYZ", -100, "+100 shares"),
        (("call", 90, TODAY, -2), "XYZ", 200, "-200 shares"),
        (("call", 90, TODAY, -2), "SPX", 0, "-2,000.00"),
        (("call", 100.5, TODAY, -2), "XYZ", 0, "near its strike"),
    ],
)
@pytest.mark.parametrize("is_quoted", [True, False])
def test_a_contract_that_expires_today_counts_as_what_it_settles_into(advise, line, symbol, more, said, is_quoted):
    last_day = made_up.quoted(lambda sign, strike: max(sign * (100 - strike), 0.005), TODAY, (90, 100, 100.5, 110))
    chain = pd.concat([european(), last_day[: 99 * is_quoted]]).assign(underlying_symbol=symbol)
    advice = advise(book(("call", 105, EXPIRY, -10), line), chain)
    assert trade(advice) == 343 + more
    assert said in " ".join(advice["notes"] + advice["warnings"])


def test_a_contract_that_still_trades_on_its_last_day_is_hedged_as_it_is_quoted(advise):
    chain = made_up.quoted(lambda sign, strike: made_up.black(sign, 100, strike, 0.01, 1), TODAY, (99, 100, 101))
    advice = advise(book(("call", 101, TODAY, -10)), chain)
    assert (trade(advice), warned(advice, "no trading day left")) == (161, True)


def test_calendars_count_their_own_days_and_say_where_they_end(advise):
    days = [advise(calendar=code)["expiries"][0]["days_left"] for code in (None, "xnys", "24/7")]
    assert days == [32, 31, 44]
    far = "2040-01-20"
    assert warned(advise(book(("call", 100, far, 1)), european(far), calendar="XSHG"), "knows its holidays up to")


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"calendar": "XNYSS"}, "did you mean 'XNYS'"),
        ({"exercise": "bermudan"}, "choose from: american, european"),
        ({"dividend": "1.50"}, "ex-date and an amount"),
        ({"dividend": "2026-04-14=-1"}, "positive amount"),
        ({"dividend": ["2026-04-14=1", "2026-04-14=1"]}, "twice"),
        ({"dividend": "2026-04-14=150"}, "more than the price"),
        ({"price": 0}, "positive number"),
        ({"rate": 4.5}, "rate=4.5 is not allowed"),
        ({"holding": 5}, "list shares already"),
        ({"symbol": "QRS"}, "unknown symbol 'QRS'"),
    ],
)
def test_bad_keywords_name_the_cause(advise, keywords, cause):
    with pytest.raises(InputError, match=cause):
        advise(**keywords)


def test_a_snapshot_of_many_days_is_each_days_own(tmp_path):
    days = [european(LEAP, rate=0.05), european(LEAP, 103.0, 0.4, 0.02).assign(date="2026-03-03")]
    days[0].loc[0, ["bid", "ask"]] = np.nan
    pd.concat(days).to_csv(tmp_path / "c.csv", index=False)
    chain, clock = read_chain(tmp_path / "c.csv"), Clock(TradingDays.weekdays(np.datetime64("2026-03-01")), 252)
    whole = Snapshot.of(chain, clock, Carry())
    each = [Snapshot.of(rows, clock, Carry()).table("rate", "forward") for _, rows in chain.groupby("date")]
    pd.testing.assert_frame_equal(
        whole.table("rate", "forward").drop(columns="series"), pd.concat(each).drop(columns="series")
    )
    assert whole.expiries["rate"].tolist() == pytest.approx([0.02, 0.05], abs=1e-4)
    assert whole.contracts["reason"].dropna().tolist() == ["it has no price, or only a stale one"]


def test_the_command_prints_what_it_read_and_its_json_is_the_functions(cli):
    Path("b.csv").write_text("Side,Symbol,Qty\nShort,XYZ 17APR26 105 C,10\nLong,QRS,4\nLong,XYZ,300\n,Total,314")
    european(rate=0.045).to_csv("c.csv", index=False)
    words = ["advise", "--positions", "b.csv", "--chain", "c.csv", "--price", 101, "--dividend", "2026-03-02=1"]
    status, out, err = cli(*words, "--calendar", "XNYS")
    lines = [" ".join(line.split()) for line in out.splitlines()]
    assert (status, "ex already" in err) == (0, True)
    assert "expiry 2026-04-17: 31 trading days, forward 101.579, rate 4.65% (by put-call parity)" in lines
    assert [line[:36] for line in lines if line[:2] in ("2 ", "4 ")] == [
        "2 short call 105 2026-04-17 10 x 100",
        "4 long stock 300 300.00",
    ]
    assert {"left out: line 3: a holding in QRS, not XYZ", "left out: line 5: a total"} <= set(lines)
    advice = advise_book(read_positions("b.csv"), read_chain("c.csv"), price=101, dividend={"2026-03-02": 1})
    assert json.loads(cli(*words, "--json")[1]) == advice


def test_european_advice_imports_neither_quantlib_nor_the_calendars(advise, tmp_path):
    advise()
    code = "import sys, hedging_lab; hedging_lab.advise_book('book.csv', 'chain.csv');"
    code += "print({'QuantLib', 'exchange_calendars', 'torch'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True, cwd=tmp_path).strip() == "set()"
