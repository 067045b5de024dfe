import math

import gymnasium as gym
import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

from hedging_env import InputError, Settings
from hedging_env.paths.sampling import replay, simulate, stream

ID = "FinalQuadHedge-v0"
TODAY = ql.Date(2, 1, 2020)
STOCK, SWAP = {"kind": "stock"}, {"kind": "variance-swap"}
MARKETS = [
    {"market": "bs"},
    {"market": "sabr"},
    {"market": "merton"},
    {"market": "heston", "rho": -0.7},
    {"market": "heston", "rho": -0.7, "kappa": 1, "xi": 2},
]


@pytest.mark.parametrize("market", MARKETS)
def test_every_instrument_and_the_book_are_martingales_at_zero_risk_premium(market):
    options = [{"kind": "call", "days": 40}, {"kind": "put", "days": 6, "moneyness": 0.98}]
    fresh = {"kind": "put", "days": 4, "fresh": True}
    legs = [
        {"payoff": "put", "strike": 101, "days": 4},
        {"payoff": "digital", "strike": 100, "days": 30, "quantity": 5},
    ]
    terms = {"days": 10, "rebalance_days": 2, "rate": 0.05, "drift": 0.05, "dividend_yield": 0.03, "cost": 0}
    settings = Settings(**market, **terms, instruments=[STOCK, *options, fresh, SWAP], legs=legs, orders={"days": 6})
    scenario = simulate(settings.problem, 100_000, stream("test", 0))
    nothing = scenario.ledger.settle(np.zeros((5, 5, 100_000))).errors
    samples = [nothing]
    for k in range(5):
        for bet in (1.0, np.sign(scenario.prices[:-1] - 100)):
            holdings = np.zeros((5, 5, 100_000))
            holdings[:, k] = bet
            samples.append(nothing - scenario.ledger.settle(holdings).errors)
    assert max(abs(each.mean()) / each.std() * len(each) ** 0.5 for each in samples) < 3.5


def quantlib_price(settings, kind, strike, days, spot, vol):
    ql.Settings.instance().evaluationDate = TODAY
    rate, dividend = (
        ql.YieldTermStructureHandle(ql.FlatForward(TODAY, each, ql.Actual365Fixed()))
        for each in (settings.rate, settings.dividend_yield)
    )
    start, years = (rate, dividend, ql.QuoteHandle(ql.SimpleQuote(spot)), vol**2), days / 365
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if kind == "call" else ql.Option.Put, strike)
    if settings.market in ("bs", "sabr"):
        forward = spot * dividend.discount(years) / rate.discount(years)
        if settings.market == "sabr":
            vol = ql.sabrVolatility(strike, forward, years, vol, 1.0, settings.eta / 2, settings.rho)
        return ql.BlackCalculator(payoff, forward, vol * years**0.5, rate.discount(years)).value()
    option = ql.VanillaOption(payoff, ql.EuropeanExercise(TODAY + days))
    if settings.market == "heston":
        model = ql.HestonModel(ql.HestonProcess(*start, settings.kappa, 0.04, settings.xi, settings.rho))
        option.setPricingEngine(ql.AnalyticHestonEngine(model, 1e-9, 1_000_000))
    else:  # Bates' model with a still variance is Merton's
        option.setPricingEngine(
            ql.BatesEngine(ql.BatesModel(ql.BatesProcess(*start, 1, 0.04, 1e-4, 0, 2, -0.03, 0.04)))
        )
    return option.NPV()


@pytest.mark.parametrize("market", MARKETS)
def test_options_prices_along_paths_agree_with_quantlib(market):
    listed = [{"kind": "call", "days": 60, "strike": 103}, {"kind": "put", "days": 12, "strike": 99}]
    settings = Settings(**market, days=10, days_per_year=365, rate=0.04, dividend_yield=0.02, instruments=listed)
    scenario = simulate(settings.problem, 6, stream("test", 0))
    for terms, line in zip(listed, scenario.ledger.series, strict=True):
        for day, path in np.ndindex(11, 6):
            spot, vol = scenario.prices[day, path], 0.2 if scenario.vols is None else scenario.vols[day, path]
            expected = quantlib_price(settings, terms["kind"], terms["strike"], terms["days"] - day, spot, vol)
            assert line.prices[day, path] * math.exp(0.04 * day / 365) == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize(("days", "xi", "rho"), [(365, 2, -0.7), (365, 2, 0.5), (1095, 1, -0.9), (30, 2, -0.7)])
def test_hestons_marks_hold_for_long_lives_and_a_wild_variance(days, xi, rho):
    settings, rng = Settings(market="heston", kappa=1, xi=xi, rho=rho), np.random.default_rng(0)
    strikes, vols = rng.uniform(70, 140, 40), rng.uniform(0.02, 0.8, 40)
    marks = settings.problem.market.call_marks(np.full((1, 40), 100.0), strikes, np.array([[days / 365]]), vols)
    expected = [
        quantlib_price(settings, "call", strike, days, 100, vol) for strike, vol in zip(strikes, vols, strict=True)
    ]
    np.testing.assert_allclose(marks[0], expected, atol=1e-3)


@pytest.mark.parametrize("market", [{"market": "heston", "kappa": 30, "theta": 0.09}, {"market": "sabr", "eta": 2}])
def test_the_integrated_swap_pays_the_latent_variance_whatever_the_returns_and_is_a_martingale(market):
    settings = Settings(**market, days=20, instruments=[STOCK, SWAP | {"variance": "integrated"}])
    daily = simulate(settings.problem, 200, stream("test", 0))
    paid = daily.ledger.series[1].prices[-1]
    np.testing.assert_allclose(paid, np.trapezoid(daily.vols**2, axis=0) / 20, atol=4e-4)
    np.testing.assert_array_equal(
        replay(settings.problem, 0 * daily.prices.T + 100, daily.vols.T).ledger.series[1].prices[-1], paid
    )
    coarse = simulate(settings.replace(rebalance_days=10).problem, 20_000, stream("test", 0))
    gains = coarse.ledger.series[1].gains
    for sample in (*gains, gains[1] * np.sign(coarse.vols[1] - np.median(coarse.vols[1]))):
        assert abs(sample.mean()) < 3.5 * sample.std() / 20_000**0.5


def test_the_integrated_swap_needs_a_variance_that_moves_and_the_default_changes_no_study_key():
    with pytest.raises(InputError, match="pays a fixed sum"):
        Settings(instruments=[SWAP | {"variance": "integrated"}])
    with pytest.raises(InputError, match="variance describes a variance swap"):
        Settings(instruments=[STOCK | {"variance": "integrated"}])
    assert Settings(instruments=[SWAP | {"variance": "realised"}]).to_json()["instruments"] == [SWAP]


def test_once_every_instrument_has_expired_each_path_still_gets_a_reward(tiny):
    settings = Settings(days=6, instruments=[{"kind": "call", "days": 2}])
    env = gym.make_vec(ID, 3, settings=settings)
    env.reset(seed=0)
    assert [env.step(np.ones((3, 1)))[1].shape for _ in range(6)] == [(3,)] * 6
    assert tiny(settings, "rl-qh").manifest.updates == 12


def test_the_variance_swap_pays_the_annualised_realised_variance():
    prices = np.array([100, 102, 99, 101])
    line = replay(Settings(days=3, instruments=[SWAP], drift=0).problem, [prices]).ledger.series[0]
    assert line.prices[[0, -1], 0] == pytest.approx([0.04, np.sum(np.diff(np.log(prices)) ** 2) * 84], rel=1e-4)


RATE, YIELD, DAY = 0.2, 0.1, 1 / 252


def black_scholes(sign, spot, strike, days):
    if days == 0:
        return max(sign * (spot - strike), 0)
    years = days * DAY
    forward, spread = spot * math.exp((RATE - YIELD) * years), 0.2 * years**0.5
    upper = math.log(forward / strike) / spread + spread / 2
    undiscounted = forward * norm.cdf(sign * upper) - strike * norm.cdf(sign * (upper - spread))
    return math.exp(-RATE * years) * sign * undiscounted


@given(st.integers(0, 10_000))
def test_the_ledger_equals_an_independent_cash_account(seed):
    """Cash earns interest, shares earn dividends, and each contract is bought, expires or is sold for cash."""
    instruments = [
        {"kind": "stock", "cost": 0.002, "lot": 10, "fee": 0.5, "limit": 200, "start_holding": 35},
        {"kind": "put", "strike": 101, "days": 3, "cost": 0.01, "fee": 0.2, "limit": 50},
        {"kind": "call", "days": 2, "fresh": True, "cost": 0.02, "lot": 5, "limit": 20},
    ]
    legs = [{"payoff": "call", "strike": 99, "days": 2, "quantity": 30}, {"payoff": "put", "strike": 100, "days": 20}]
    env = gym.make(ID, days=5, rate=RATE, dividend_yield=YIELD, legs=legs, instruments=instruments)
    rng = np.random.default_rng(seed)
    prices = 100 * np.exp(np.append(0, rng.normal(0, 0.02, 5).cumsum()))
    cash = 30 * black_scholes(1, 100, 99, 2) + black_scholes(-1, 100, 100, 20)
    assert env.reset(options={"prices": prices})[1]["premium"] == pytest.approx(cash)
    shares, puts, calls = 35.0, 0.0, {}
    cash -= shares * 100  # only gains from time 0 count
    for day, action in enumerate(rng.uniform(-0.9, 0.9, (5, 3))):
        spot, after, info = prices[day], prices[day + 1], env.step(action)[4]
        trade = 10 * round((200 * action[0] - shares) / 10)
        cash -= trade * spot + 0.002 * abs(trade) * spot + 0.5 * (trade != 0)
        shares += trade
        if day < 3:
            trade, price = 50 * action[1] - puts, black_scholes(-1, spot, 101, 3 - day)
            cash -= trade * price + 0.01 * abs(trade) * price + 0.2
            puts += trade
        calls[day] = 5 * round(20 * action[2] / 5)
        cash -= (calls[day] + 0.02 * abs(calls[day])) * black_scholes(1, spot, spot, 2)
        cash = cash * math.exp(RATE * DAY) + shares * after * math.expm1(YIELD * DAY)
        cash += calls.get(day - 1, 0) * max(after - prices[day - 1], 0)
        cash += (day == 2) * puts * max(101 - after, 0) - (day == 1) * 30 * max(after - 99, 0)
    cash += (shares - 0.002 * abs(shares)) * after - 0.5 - black_scholes(-1, after, 100, 15)
    cash += (calls[4] - 0.02 * abs(calls[4])) * black_scholes(1, after, prices[4], 1)
    assert info["hedging_error"] == pytest.approx(-cash * math.exp(-5 * RATE * DAY), abs=1e-6)


def test_an_account_totals_every_charge_and_trade_in_the_money_of_its_own_day():
    def own(trade, price):
        return 0.5 + price**0.5 * trade**2

    settings = Settings(
        days=2, rate=0.5, days_per_year=10, cost=0, cost_function=own, instruments=[STOCK, {"kind": "call", "days": 1}]
    )
    prices, holdings = np.array([100.0, 121.0, 144.0]), np.array([[1.0, 0.0], [0.25, 0.0]])
    account = replay(settings.problem, prices[None]).ledger.settle(holdings[..., None])
    for_shares = own(np.array([1, -0.75, -0.25]), prices) @ np.exp(-0.05 * np.arange(3))
    assert account.costs.item() == pytest.approx(for_shares + 0.5)  # the call is charged for on its one day
    assert account.turnover.item() == 2


def test_option_days_is_short_for_a_list_of_two():
    listed = [STOCK | {"limit": 1}, {"kind": "call", "days": 9, "cost": 0.01}]
    short, long = (
        gym.make(ID, days=4, **way) for way in ({"option_days": 9, "option_cost": 0.01}, {"instruments": listed})
    )
    np.testing.assert_array_equal(short.reset(seed=0)[0], long.reset(seed=0)[0])
    assert [short.step([0.5, 0.2])[1] for _ in range(4)] == [long.step([0.5, 0.2])[1] for _ in range(4)]


def test_orders_start_on_day_1_and_come_at_their_rate_from_both_sides():
    sold = simulate(Settings(orders={"rate": 3, "size": 10}, days=4).problem, 20_000, stream("test", 0)).sold
    assert not sold[0].any()
    assert (sold[1:].mean(), sold[1:].var()) == pytest.approx((0, 300), abs=0.2, rel=0.03)


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"instruments": [STOCK] + [{"kind": "call"}] * 16}, "at most 16"),
        ({"instruments": []}, "at least 1"),
        ({"instruments": [STOCK, {"kind": "call", "moneynes": 1}]}, "did you mean 'moneyness'"),
        ({"instruments": [{"kind": "future"}]}, "variance-swap"),
        ({"instruments": [STOCK, STOCK]}, "only one"),
        ({"instruments": [STOCK | {"fresh": True}]}, "describes an option"),
        ({"instruments": [{"kind": "call", "strike": 1, "moneyness": 1}]}, "not both"),
        ({"instruments": [SWAP], "market": "rough-bergomi"}, "has no formula"),
        ({"instruments": [SWAP], "fee": 1}, "describe the stock"),
        ({"instruments": [STOCK], "option_days": 60}, "one or the other"),
        ({"instruments": [{"kind": "put", "days": 7}], "rebalance_days": 5}, "between two trades"),
        ({"orders": {"rte": 1}}, "did you mean 'rate'"),
        ({"orders": {"days": 1000}, "days": 1000}, "past the limit of 100,000"),
        ({"legs": [{"payoff": "call", "strike": 1, "day": 9}]}, "did you mean 'days'"),
        ({"lot": 100}, "raise position_limit"),
        ({"start_holding": 2}, "past its limit"),
    ],
)
def test_what_cannot_be_priced_or_is_misspelt_is_refused(values, cause):
    with pytest.raises(InputError, match=cause):
        Settings(**values)
