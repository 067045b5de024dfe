"""Backtests of products that no one lists, hedged with listed options."""

import datetime as dt
from pathlib import Path

import made_up
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from quick import classical_hedgers, evaluate

from hedging_env import InputError, Settings
from hedging_env.basics.surface import Surface
from hedging_env.chains.smile_pricing import _mean_payoff
from hedging_env.data.quotes.surface_fit import fit_surfaces
from hedging_env.paths.pricing import fair_price
from hedging_env.paths.sampling import batches
from hedging_lab import ChainBacktest
from hedging_lab.backtests.chains.hedges import nearest

DAYS, RATE = 10, 0.04
STOCK = {"kind": "stock"}
PUTS = [STOCK, {"kind": "put", "strike": 100, "cost": 0.02}, {"kind": "put", "strike": 96, "cost": 0.02}]
KNOCK_OUT = Settings(days=DAYS, payoff="barrier-put", barrier=95, instruments=PUTS)
DIGITAL = Settings(days=DAYS, payoff="digital", strike=98, quantity=4, instruments=PUTS)
NOTE = Settings(days=DAYS, payoff="autocallable", period_days=5, barrier=96, instruments=PUTS)
FLAT = made_up.full_history(made_up.lognormal_returns(24, DAYS, rate=RATE), DAYS, rate=RATE, spread=0.02)
SINCE = dt.date(2010, 7, 1)


def scored(chain, problem):
    data = ChainBacktest(chain)
    return data.scored(data.windows(data.settings_for(problem).problem))


def cash_account(rows, chain, payoff, costs):
    """One window's error, from its holdings, its contracts' names and the chain. A cost of None is the spread."""
    rows, cash = rows.reset_index(drop=True), 0.0
    scale, quotes = 100 / rows["close"][0], chain.set_index(["date", "expiry", "type", "strike"]).sort_index()
    for prefix, cost in costs.items():
        before = 0.0
        for day, row in rows.iterrows():
            price, half, held = row["close"], 0.0, row[f"{prefix}holding"]
            if prefix and row["date"] == row[f"{prefix}expiry"]:
                side = 1 if row[f"{prefix}type"] == "call" else -1
                cash += before * max(side * (price - row[f"{prefix}strike"]), 0) * np.exp(-RATE * day / 252)
                assert not rows[f"{prefix}holding"][day:].any()
                break
            if prefix and held != before:
                quote = quotes.loc[(row["date"], *(row[prefix + name] for name in ("expiry", "type", "strike")))]
                price, half = quote["price"], quote["ask"] - quote["price"]
            charge = half if cost is None else cost * price
            cash -= ((held - before) * price + abs(held - before) * charge) * np.exp(-RATE * day / 252)
            before = held
    return payoff(scale * rows["close"].to_numpy()) * np.exp(-RATE * DAYS / 252) - scale * cash - rows["premium"][0]


@pytest.mark.parametrize("hedger", ["static", "delta-gamma", "delta-gamma-vega"])
def test_the_backtest_equals_a_cash_account_in_the_named_contracts(hedger):
    hedges = [{"kind": "put", "strike": 97, "cost": 0.02}, {"kind": "call", "days": 19}]
    rare = np.random.default_rng(0).random(len(FLAT)) < 0.15
    is_inner = (FLAT["date"] - FLAT["date"].min()).dt.days % 14 != 0
    chain = FLAT[~(rare & is_inner)]
    result = evaluate(None, KNOCK_OUT.replace(instruments=[STOCK, *hedges]), backtest=ChainBacktest(chain, SINCE))
    static = result.hedgers["static"]
    static.parameters = static.parameters._replace(units=np.array([[-0.7, 0.4]]))
    result.run(0)
    ledger = result.windows.ledger({hedger: result.hedgers[hedger]})
    assert not ledger["option_2_quoted"].all()
    assert ledger["option_2_trade"].abs().sum() > 0.1
    assert not ledger["option_2_trade"][~ledger["option_2_quoted"]].any()

    def knock_out(prices):
        return max(100 - prices[-1], 0) * (prices.min() > 95)

    costs = {"": 0.001, "option_": 0.02, "option_2_": None}
    errors = [cash_account(rows, chain, knock_out, costs) for _, rows in ledger.groupby("window")]
    np.testing.assert_allclose(result.outcomes[hedger].errors, errors, atol=1e-6)


def test_a_hedge_that_expires_first_is_settled_and_a_dated_leg_is_paid_on_its_day():
    legs = [{"payoff": "call", "strike": 101, "days": 10}, {"payoff": "put", "strike": 99, "quantity": 2}]
    problem = Settings(days=20, legs=legs, instruments=[STOCK, {"kind": "call", "days": 10, "cost": 0.01}])
    result = evaluate(None, problem, backtest=ChainBacktest(FLAT, SINCE))
    ledger = result.windows.ledger({"static": result.hedgers["static"]})
    assert ledger["option_holding"].abs().max() > 0.1

    def book(prices):
        return max(prices[10] - 101, 0) + 2 * max(99 - prices[20], 0) * np.exp(-RATE * 10 / 252)

    errors = [cash_account(rows, FLAT, book, {"": 0.001, "option_": 0.01}) for _, rows in ledger.groupby("window")]
    np.testing.assert_allclose(result.outcomes["static"].errors, errors, atol=1e-6)


@pytest.mark.parametrize(
    "product",
    [
        {"payoff": "put", "strike": 97},
        {"payoff": "digital", "strike": 98},
        {"payoff": "barrier-put", "barrier": 95},
        {"payoff": "barrier", "barrier": 106},
        {"payoff": "asian"},
        {"payoff": "lookback-put"},
        {"legs": [{"payoff": "call", "strike": 103, "days": 20}, {"payoff": "digital", "strike": 99, "quantity": -2}]},
    ],
    ids=lambda product: product.get("payoff", "book"),
)
def test_on_a_flat_smile_every_premium_is_that_of_black_scholes(product):
    windows = scored(FLAT, Settings(days=DAYS, **product))
    fair = fair_price(Settings(days=DAYS, rate=RATE, **product).problem).value
    np.testing.assert_allclose(windows.premiums, fair, atol=0.006)


def test_under_a_skew_a_digital_costs_its_put_spread_and_a_far_barrier_changes_nothing():
    chain = made_up.moving_surface(6, DAYS, step=0.005)
    digital, put, knock_out = (
        scored(chain, Settings(days=DAYS, strike=99, **product))
        for product in ({"payoff": "digital"}, {"payoff": "put"}, {"payoff": "barrier-put", "barrier": 50})
    )
    first = chain[(chain["date"] == digital.dates[0, 0]) & (chain["expiry"] == digital.dates[0, -1])]
    puts, strike = first[first["type"] == "put"], 99 / digital.scale[0]
    by_spread = 1 - np.interp(strike, puts["strike"], np.gradient(puts["price"], puts["strike"]))
    assert digital.premiums[0] == pytest.approx(by_spread, abs=0.003)
    assert digital.premiums[0] > digital.scenario().exposure().value[0, 0] + 0.03  # what one volatility would give
    np.testing.assert_allclose(knock_out.premiums, put.premiums, rtol=0.004)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.floats(0.08, 0.8), st.floats(-0.25, 0.1), st.floats(0, 0.05), st.floats(-1.5, 1.5))
def test_the_paths_that_price_a_product_keep_every_calls_price(vol, skew, curve, distance):
    strike, years = 100 * np.exp(distance * vol * (DAYS / 252) ** 0.5), DAYS / 252
    problem, surface = Settings(days=DAYS, strike=strike).problem, Surface(np.log(vol), 0.0, skew, curve)
    found = _mean_payoff(problem.book.claim, problem.calendar, problem.terms, surface, 100.0, 100.0, None)
    expected = made_up.black(1, 100.0, strike, surface.vol(100.0, strike, years), years)
    assert found == pytest.approx(expected, abs=0.004 * 100 * vol * years**0.5)


def test_the_fit_recovers_a_surface_despite_a_stale_quote():
    true = Surface(np.log(0.25), 0.06, -0.15, 0.03)
    strike, years = (each.ravel() for each in np.meshgrid(np.arange(86.0, 116, 2), [0.04, 0.12, 0.25]))
    quotes = pd.DataFrame({"strike": strike, "years": years, "forward": 100.0, "vol": true.vol(100, strike, years)})
    quotes = quotes.assign(type=np.where(strike > 100, "call", "put"), day=0, bid=np.nan)
    quotes.loc[7, "vol"] *= 1.6
    np.testing.assert_allclose(fit_surfaces(quotes, "day", 0.1).iloc[0, :4], true, atol=0.007)


def test_on_a_black_scholes_chain_the_errors_are_those_of_the_simulated_market():
    """Strikes are 0.5% apart, so the real hedges are nearly the wanted ones."""
    problem = DIGITAL.replace(days=5, drift=0.0, instruments=[STOCK, *(PUTS[1] | {"strike": k} for k in (99, 97))])
    draws = made_up.lognormal_returns(1500, 5, seed=3)
    closes, dates = 100 * np.exp(np.cumsum(draws)), pd.bdate_range("1990-01-01", periods=len(draws))
    life, age, rung = (each.ravel() for each in np.meshgrid(range(1500), range(6), range(-7, 4), indexing="ij"))
    day, strike = 5 * life + age, closes[5 * life] * (1 + 0.005 * rung)
    price = made_up.black(-1, closes[day], strike, 0.2, (5 - age) / 252 + 1e-12)
    table = {"date": dates[day], "expiry": dates[5 * life + 5], "type": "put", "strike": strike, "price": price}
    windows = scored(pd.DataFrame(table).assign(bid=np.nan, ask=np.nan, underlying=closes[day]), problem)
    simulated = next(batches(problem.problem, 40_000, "test", 0))
    for name, rule in classical_hedgers(problem, fit_on=[simulated.first(1000)]).items():
        real, expected = (rule.account(each).errors ** 2 for each in (windows.scenario(), simulated))
        assert abs(real.mean() - expected.mean()) < 2.5 * expected.std() / len(real) ** 0.5, name


def test_a_hedge_is_the_usable_contract_that_is_nearest_in_days_and_then_in_strike():
    rows = [(18, 100, 0.2), (25, 90, 0.2), (25, 96, 0.2), (25, 99, np.nan), (25, 104, 0.2), (40, 100, 0.2)]
    rows += [(25, 120, np.nan), (25, 130, np.nan)]  # one is at its payoff, and the other far below it
    quotes = pd.DataFrame(rows, columns=["left", "strike", "vol"]).assign(day=0, expiry=lambda table: table["left"])
    quotes = quotes.assign(type="put", forward=100.0, price=20.0, bid=19.9, ask=20.1)
    wanted = pd.DataFrame({"day": [0, 0, 0, 1, 0], "left": [22, 21, 33, 21, 25], "strike": [99.5, 90, 90, 100, 130]})
    found = nearest(quotes, wanted)[["left", "strike"]].to_numpy()
    np.testing.assert_array_equal(found, [[25, 96], [18, 100], [40, 100], [np.nan, np.nan], [25, 120]])


def test_shares_make_up_for_an_option_that_cannot_be_bought():
    windows = scored(FLAT, DIGITAL)
    rules, scenario = classical_hedgers(DIGITAL, fit_on=windows.scenarios()), windows.scenario()
    for listed in scenario.chain.listed.values():
        listed.is_open[0] = 0
    static = rules["static"]
    static.parameters = static.parameters._replace(adjustment=np.zeros(3), risk_aversion=1e30)
    assert np.abs(static.parameters.units).min() > 0.1
    for rule in (static, rules["delta-gamma"]):
        np.testing.assert_allclose(rule.hedge(scenario)[0], rules["delta"].hedge(scenario)[0], atol=1e-8)


@pytest.mark.parametrize("product", [KNOCK_OUT, NOTE], ids=["formula", "learned value"])
def test_later_quotes_change_no_earlier_contract_premium_rule_or_trade(product):
    chain = made_up.moving_surface(30, DAYS, spread=0.02)
    later = chain["date"] > "2010-11-10"
    altered = chain.assign(**{name: chain[name].mask(later, 1.3 * chain[name]) for name in ("price", "bid", "ask")})
    altered = altered[~(later & (np.arange(len(chain)) % 3 == 0))]
    results = [evaluate(None, product, backtest=ChainBacktest(each, dt.date(2010, 9, 1))) for each in (chain, altered)]
    ledgers = [each.windows.ledger(each.hedgers) for each in results]
    pd.testing.assert_frame_equal(*(each[each["date"] <= "2010-11-10"].reset_index(drop=True) for each in ledgers))
    assert not ledgers[0]["holding"].equals(ledgers[1]["holding"])


def test_on_a_flat_smile_a_note_that_pays_early_has_its_black_scholes_price():
    note = Settings(days=DAYS, payoff="autocallable", period_days=2, barrier=50, coupon=0.4)
    chain = made_up.full_history(made_up.lognormal_returns(3, DAYS, rate=0.5), DAYS, rate=0.5)
    np.testing.assert_allclose(
        scored(chain, note).premiums, fair_price(note.replace(rate=0.5).problem).value, rtol=0.005
    )


def test_shifted_copies_are_fitted_on_and_never_scored():
    data = ChainBacktest(FLAT)
    everything = data.windows(DIGITAL.problem)
    assert len(everything) == 11 * len(data.scored(everything)) == 11 * 24
    np.testing.assert_allclose(data.scored(everything).scenario().prices[0], 100)
    starts = everything.scenario().prices[0]
    assert starts.max() > 101
    np.testing.assert_allclose(
        everything.premiums, everything.scenario().exposure().value[0] / np.exp(RATE / 25.2), 1e-3
    )
    assert np.abs(everything.listed["option_"].strike - 100).max() < 1.01


@pytest.mark.parametrize(
    ("kept", "changes", "words"),
    [
        (lambda c: c.groupby(["date", "expiry", "type"]).nth([8, 9]), {}, "fewer than 3 strikes"),
        (lambda c: c[c["type"] == "call"], {}, "no put had a usable price to stand for the 10-day put at 100"),
        (lambda c: c[c["strike"] > 0.999 * c["underlying"]], {}, "too few strikes or expiries: on every day"),
        (lambda c: c[c["date"] < "2010-01-12"], {}, "the file has 6 dates"),
        (lambda c: c, {"instruments": [STOCK, {"kind": "variance-swap"}]}, "does not quote the variance swap"),
        (lambda c: c, {"instruments": [STOCK, {"kind": "put", "fresh": True}]}, "does not quote the fresh"),
    ],
)
def test_a_chain_that_cannot_serve_says_what_is_missing(kept, changes, words):
    with pytest.raises(InputError, match=words):
        evaluate(None, KNOCK_OUT.replace(**changes), backtest=ChainBacktest(kept(FLAT)))


def test_thin_strikes_and_a_free_hedge_get_warnings():
    narrow = FLAT[(FLAT["strike"] / FLAT["underlying"]).between(0.96, 1.1)].assign(bid=np.nan, ask=np.nan)
    said = " ".join(scored(narrow, KNOCK_OUT.replace(instruments=[STOCK, {"kind": "put", "strike": 93}])).warnings)
    for words in ("level of 95", "no strike near that of the 10-day put at 93", "traded for free"):
        assert words in said
    assert not scored(FLAT, KNOCK_OUT).warnings


def test_the_command_writes_the_trades_with_each_contracts_name(cli):
    FLAT.to_csv("chain.csv", index=False)
    Path("digital.toml").write_text(
        'payoff = "digital"\n[[instruments]]\nkind = "stock"\n[[instruments]]\nkind = "put"'
    )
    words = ["--config", "digital.toml", "--days", DAYS, "--chain", "chain.csv", "--since", SINCE]
    status, out, _ = cli("evaluate", *words, "--trades", "trades.csv")
    assert (status, "price by that day's smile" in out, "static" in out) == (0, True, True)
    trades = pd.read_csv("trades.csv", parse_dates=["date", "option_expiry"]).query("option_quoted")
    quotes = trades.merge(FLAT.add_prefix("option_").rename(columns={"option_date": "date"}))
    assert len(quotes) == len(trades) > 0
    np.testing.assert_allclose(quotes["option_close"], quotes["option_price"], atol=1e-7)


def test_the_ledger_refuses_a_trade_in_a_contract_that_has_no_quote():
    scenario = scored(FLAT, DIGITAL).scenario()
    scenario.chain.listed["option_"].is_open[3] = 0
    bought_on_day_3, bought_on_day_4 = np.zeros((2, DAYS, 3, scenario.n_paths))
    bought_on_day_3[3:, 1] = bought_on_day_4[4:, 1] = 1
    np.testing.assert_array_equal(*(scenario.ledger.settle(each).errors for each in (bought_on_day_3, bought_on_day_4)))


def test_under_a_skew_each_leg_of_a_book_has_the_volatility_of_its_own_strike():
    legs = [{"payoff": "put", "strike": 94}, {"payoff": "call", "strike": 106, "quantity": -1}]
    legs.append({"payoff": "put", "strike": 92, "days": 20})
    windows = scored(made_up.moving_surface(6, DAYS), Settings(days=DAYS, legs=legs))
    np.testing.assert_allclose(windows.scenario().exposure().value[0], windows.premiums, atol=0.005)


@pytest.mark.parametrize("days", [10, 20, 30])
def test_trading_less_often_leaves_each_hedges_life_and_quotes_as_they_are(days):
    problem = Settings(days=20, payoff="digital", instruments=[STOCK, {"kind": "put", "days": days}])
    daily, weekly = (scored(FLAT, problem.replace(rebalance_days=every)).listed["option_"] for every in (1, 5))
    np.testing.assert_allclose(weekly.extra, (days - 20) / 252, atol=1e-12)
    for name in ("price", "is_open"):
        np.testing.assert_allclose(getattr(weekly, name), getattr(daily, name)[::5], atol=1e-9)
