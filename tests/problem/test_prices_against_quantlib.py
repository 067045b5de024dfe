import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st

from hedging_env import PAYOFFS, Settings
from hedging_env.basics import black_scholes
from hedging_env.parts.markets import sabr
from hedging_env.paths.pricing import fair_price, simulated_price
from hedging_env.paths.sampling import simulate, stream

TODAY = ql.Date(2, 1, 2020)
ql.Settings.instance().evaluationDate = TODAY
EXPIRY = ql.EuropeanExercise(TODAY + 30)
SPOT = ql.QuoteHandle(ql.SimpleQuote(100))
KINDS = {1: ql.Option.Call, -1: ql.Option.Put}


def flat(rate):
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, ql.Actual365Fixed()))


def lognormal(rate):
    vol = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, ql.NullCalendar(), 0.2, ql.Actual365Fixed()))
    return ql.BlackScholesProcess(SPOT, flat(rate), vol)


def value(option, engine):
    option.setPricingEngine(engine)
    return option.NPV()


@given(st.floats(60, 150), st.floats(0.05, 0.8), st.floats(0.01, 2), st.sampled_from([1, -1]))
def test_black_scholes_values_and_greeks(forward, vol, years, sign):
    spread = vol * years**0.5
    vanilla = ql.BlackCalculator(ql.PlainVanillaPayoff(KINDS[sign], 100), forward, spread, 1.0)
    digital = ql.BlackCalculator(ql.CashOrNothingPayoff(ql.Option.Call, 100, 1.0), forward, spread, 1.0)
    for ours, theirs in (
        (black_scholes.vanilla(forward, 100, spread, sign), vanilla),
        (black_scholes.digital(forward, 100, spread), digital),
    ):
        assert ours == pytest.approx((theirs.value(), theirs.deltaForward(), theirs.gammaForward()), abs=1e-9)
    assert black_scholes.vega(forward, 100, vol, years) == pytest.approx(vanilla.vega(years), abs=1e-9)


@given(st.sampled_from([70, 95, 99.99, 100, 100.001, 100.1, 130]), st.floats(0.1, 2), st.floats(-0.9, 0.9))
def test_sabr_volatility_through_the_money(strike, eta, rho):
    ours = sabr.Sabr(eta=eta, rho=rho).option_vol(100.0, strike, 0.25, 0.2)
    assert ours == pytest.approx(ql.sabrVolatility(strike, 100, 0.25, 0.2, 1.0, eta / 2, rho), rel=1e-7)


@given(st.floats(-2, 2), st.floats(-0.9, 0.9))
def test_the_smile_slope_is_its_derivative(y, rho):
    down, up = (sabr.smile(np.array(y + step), rho)[0] for step in (-2e-3, 2e-3))
    assert sabr.smile(np.array(y), rho)[1] == pytest.approx((up - down) / 4e-3, abs=1e-4)


def test_default_premiums():
    assert fair_price(Settings().problem).value == pytest.approx(2.752417, abs=1e-6)
    assert fair_price(Settings(market="sabr").problem).value == pytest.approx(2.760, abs=5e-4)


BUEHLER = {"market": "heston", "kappa": 1, "xi": 2, "rho": -0.7, "days_per_year": 365}
FANG = {"market": "heston", "kappa": 1.5768, "theta": 0.0398, "vol": 0.0175**0.5, "xi": 0.5751, "rho": -0.5711}


def test_published_heston_prices():
    """Buehler et al., Deep Hedging; Fang and Oosterlee's COS paper."""
    assert fair_price(Settings(**BUEHLER).problem).value == pytest.approx(1.69, abs=5e-3)
    assert fair_price(Settings(**FANG, days=252).problem).value == pytest.approx(5.785155, abs=1e-6)
    assert fair_price(Settings(**FANG, days=2520, rebalance_days=10).problem).value == pytest.approx(
        22.318946, abs=1e-6
    )


def test_heston_and_merton_puts():
    option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, 97), EXPIRY)
    terms = {"payoff": "put", "strike": 97, "rate": 0.03, "days_per_year": 365}
    heston = ql.HestonModel(ql.HestonProcess(flat(0.03), flat(0), SPOT, 0.04, 1, 0.04, 2, -0.7))
    assert fair_price(Settings(**BUEHLER | terms).problem).value == pytest.approx(
        value(option, ql.AnalyticHestonEngine(heston)), abs=1e-6
    )
    # Bates' model with a still variance is Merton's.
    bates = ql.BatesModel(ql.BatesProcess(flat(0.03), flat(0), SPOT, 0.04, 1, 0.04, 1e-4, 0, 2, -0.03, 0.04))
    assert fair_price(Settings(market="merton", **terms).problem).value == pytest.approx(
        value(option, ql.BatesEngine(bates)), abs=1e-5
    )


@pytest.mark.parametrize(
    "changes",
    [
        {"market": "sabr"},
        {"market": "sabr", "payoff": "digital"},
        {"market": "merton", "rate": 0.05},
        BUEHLER,
        FANG | {"days": 252},
    ],
)
def test_simulated_prices_match_the_formula(changes):
    settings = Settings(**changes)
    problem = settings.problem
    assert simulated_price(problem.book.claim, problem.market, problem.calendar).value == pytest.approx(
        fair_price(settings.problem).value, rel=0.006
    )


@pytest.mark.parametrize(("changes", "twin"), [({"eta": 0}, "bs"), ({"hurst": 0.5}, "sabr")])
def test_rough_bergomi_has_black_scholes_and_sabr_as_limits(changes, twin):
    rough = fair_price(Settings(market="rough-bergomi", strike=104, **changes).problem).value
    # SABR's mean variance grows and rough Bergomi's does not, so match their averages over the life.
    vol = 0.2 * np.exp(-((0.95 / 2) ** 2) * (30 / 252) / 4) if twin == "sabr" else 0.2
    assert rough == pytest.approx(fair_price(Settings(market=twin, strike=104, vol=vol).problem).value, rel=0.005)


@pytest.mark.parametrize(("sign", "suffix"), [(1, ""), (-1, "-put")])
def test_asian_premium(sign, suffix):
    fixings = [TODAY + day for day in range(1, 31)]
    option = ql.DiscreteAveragingAsianOption(
        ql.Average.Arithmetic, 0.0, 0, fixings, ql.PlainVanillaPayoff(KINDS[sign], 101), EXPIRY
    )
    ours = fair_price(Settings(payoff="asian" + suffix, strike=101, rate=0.03, days_per_year=365).problem).value
    assert ours == pytest.approx(value(option, ql.TurnbullWakemanAsianEngine(lognormal(0.03))), rel=0.004)


@pytest.mark.parametrize(
    ("payoff", "barrier"), [("barrier", 112), ("barrier", 96), ("barrier-put", 88), ("barrier-put", 104)]
)
def test_barrier_reference_value(payoff, barrier):
    settings = Settings(payoff=payoff, barrier=barrier, rate=0.03, days_per_year=365)
    shifted = barrier * np.exp(np.sign(barrier - 100) * 0.5826 * 0.2 / 365**0.5)
    kind = ql.Barrier.UpOut if barrier > 100 else ql.Barrier.DownOut
    option = ql.BarrierOption(
        kind, shifted, 0.0, ql.PlainVanillaPayoff(KINDS[-1 if "put" in payoff else 1], 100), EXPIRY
    )
    ours = PAYOFFS.get(payoff).greeks(simulate(settings.problem, 1, stream("test", 0)).state(), settings).value[0, 0]
    assert ours / settings.growth == pytest.approx(value(option, ql.AnalyticBarrierEngine(lognormal(0.03))), rel=1e-6)


@pytest.mark.parametrize("payoff", ["lookback", "lookback-put", "barrier"])
def test_reference_values_are_near_the_simulated_payoff(payoff):
    settings = Settings(payoff=payoff, drift=0)
    start = PAYOFFS.get(payoff).greeks(simulate(settings.problem, 1, stream("test", 0)).state(), settings).value[0, 0]
    assert start == pytest.approx(simulate(settings.problem, 200_000, stream("test", 0)).payoff.mean(), rel=0.025)
