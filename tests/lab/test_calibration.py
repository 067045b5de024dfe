import json
import re
import tomllib
from functools import cache
from pathlib import Path

import made_up
import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import poisson

import agents
from hedging_env import InputError, Settings, read_chain
from hedging_env.basics.errors import DoubtWarning
from hedging_env.parts.markets.heston import Heston
from hedging_env.settings.plausibility import warnings_about
from hedging_lab import calibrate

RATE, YIELD = 0.04, 0.015
EXPIRIES = ("2026-04-17", "2026-06-19", "2026-09-18", "2027-01-15")
TRUTHS = {
    "bs": {"vol": 0.23},
    "heston": {"vol": 0.17, "kappa": 2.5, "theta": 0.06, "xi": 0.7, "rho": -0.65},
    "sabr": {"vol": 0.21, "eta": 1.2, "rho": -0.4},
    "merton": {"vol": 0.15, "jump_rate": 0.8, "jump_mean": -0.12, "jump_vol": 0.1},
}


def heston_by_quantlib(sign, forward, strike, days, vol, kappa, theta, xi, rho):
    """In the money of expiry. QuantLib's 365 days are scaled to our 252 by the speeds and variances."""
    today, speed = ql.Date(2, 1, 2020), 365 / 252
    ql.Settings.instance().evaluationDate = today
    zero = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, ql.Actual365Fixed()))
    scaled = (speed * each for each in (vol**2, kappa, theta, xi))
    process = ql.HestonProcess(zero, zero, ql.QuoteHandle(ql.SimpleQuote(forward)), *scaled, rho)
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if sign > 0 else ql.Option.Put, strike)
    option = ql.VanillaOption(payoff, ql.EuropeanExercise(today + days))
    option.setPricingEngine(ql.AnalyticHestonEngine(ql.HestonModel(process), 1e-10, 100_000))
    return option.NPV()


def by_quantlib(market, sign, forward, strike, days, truth):
    years, kind, vol = days / 252, ql.Option.Call if sign > 0 else ql.Option.Put, truth["vol"]
    if market == "heston":
        return heston_by_quantlib(sign, forward, strike, days, **truth)
    if market == "sabr":
        vol = ql.sabrVolatility(strike, forward, years, vol, 1.0, truth["eta"] / 2, truth["rho"])
    if market != "merton":
        return ql.blackFormula(kind, strike, forward, vol * years**0.5)
    jump, expected = np.exp(truth["jump_mean"] + truth["jump_vol"] ** 2 / 2), truth["jump_rate"] * years
    return sum(
        poisson.pmf(count, expected)
        * ql.blackFormula(
            kind,
            strike,
            forward * jump**count * np.exp(expected * (1 - jump)),
            (vol**2 * years + count * truth["jump_vol"] ** 2) ** 0.5,
        )
        for count in range(12)
    )


@cache
def vendors_table(market, spot=100.0, **changes):
    def of_expiry(expiry):
        days = made_up.weekdays_to(expiry)
        forward, discount = spot * np.exp((RATE - YIELD) * days / 252), np.exp(-RATE * days / 252)

        def price_of(sign, strike):
            return discount * by_quantlib(market, sign, forward, strike, days, TRUTHS[market] | changes)

        return made_up.quoted(price_of, expiry, spot * np.arange(70, 131, 2.5) / 100, spot, spread=spot / 5000)

    return pd.concat(map(of_expiry, EXPIRIES), ignore_index=True)


@pytest.fixture
def saved(tmp_path):
    def save(table):
        table.to_csv(tmp_path / "chain.csv", index=False)
        return tmp_path / "chain.csv"

    return save


@pytest.mark.parametrize("market", TRUTHS)
def test_the_parameters_of_a_chain_priced_by_quantlib_are_recovered(saved, market):
    result = calibrate(read_chain(saved(vendors_table(market))), market, calendar="weekdays")
    expected = TRUTHS[market] | {"spot": 100, "rate": RATE, "dividend_yield": YIELD, "drift": RATE}
    assert {name: getattr(result.settings, name) for name in expected} == pytest.approx(expected, rel=1e-3)
    assert (result.rmse < 1e-3, result.warnings) == (True, [])


@given(st.floats(0.08, 0.6), st.floats(0.3, 8), st.floats(0.1, 2), st.floats(-0.95, 0.5), st.sampled_from([10, 252]))
def test_the_quick_heston_price_is_quantlibs_to_a_hundredth_of_a_volatility_point(vol, kappa, xi, rho, days):
    truth = {"vol": vol, "kappa": kappa, "theta": 0.05, "xi": xi, "rho": rho}
    strikes, years = np.exp(np.array([-1.5, 0, 1]) * vol * (days / 252) ** 0.5), np.full(3, days / 252)
    expected = [heston_by_quantlib(1, 1.0, strike, days, **truth) for strike in strikes]
    found = Heston(**truth).quick_calls(np.ones(3), strikes, years)
    np.testing.assert_allclose(found, expected, atol=1e-4 * 0.1 * years[0] ** 0.5)


def test_a_real_spot_gives_the_same_market_as_100(saved):
    plain, real = (calibrate(saved(vendors_table("heston", spot))) for spot in (100.0, 4300.0))
    for name in (*TRUTHS["heston"], "rate", "dividend_yield"):
        assert real.values[name] == pytest.approx(plain.values[name], rel=1e-4)
    assert (real.settings.strike, len(real.quotes)) == (4300, len(plain.quotes))


def test_every_quote_is_used_or_counted_and_the_error_is_in_volatility_points(saved):
    table = vendors_table("heston")
    with pytest.warns(DoubtWarning, match="the fit is poor"):
        result = calibrate(saved(table), "bs", max_days=150)
    quotes, years = result.quotes, result.quotes["days_left"] / 252
    assert len(quotes) + sum(result.left_out.values()) == len(table)
    assert result.left_out["with fewer than 10 or more than 150 days left"] == len(table) / 4
    assert ((quotes["strike"] >= quotes["forward"]) == (quotes["type"] == "call")).all()
    delta = made_up.norm.cdf(
        np.log(quotes["forward"] / quotes["strike"]) / (spread := quotes["vol"] * years**0.5) + spread / 2
    )
    assert (0.1 <= delta.min() < 0.12, 0.88 < delta.max() <= 0.9) == (True, True)
    assert result.rmse == pytest.approx(100 * np.sqrt(np.mean((quotes["vol"] - result.settings.vol) ** 2)))


def test_without_an_underlying_the_spot_comes_from_parity(saved):
    path = saved(vendors_table("bs", 4300.0).drop(columns="underlying_price"))
    with pytest.warns(DoubtWarning, match="put-call parity gives 4,300"):
        assert calibrate(path, "bs").settings.dividend_yield == pytest.approx(YIELD, abs=1e-5)
    assert calibrate(path, "bs", price=4300, calendar="weekdays").warnings == []
    with pytest.warns(DoubtWarning, match="misses a forward by"):
        calibrate(path, "bs", price=4400)


def test_only_the_last_date_counts_and_a_twin_root_counts_once(saved):
    earlier, last = vendors_table("heston").assign(date="2026-03-03"), vendors_table("bs")
    twins = [made_up.with_symbols(last.assign(underlying_symbol="SPX"), root) for root in ("SPX", "SPXW")]
    alone, twinned = calibrate(saved(last), "bs"), calibrate(saved(pd.concat(twins)), "bs")
    assert len(twinned.quotes) == len(alone.quotes) == twinned.left_out["that another root lists too"]
    path = saved(pd.concat([earlier, last]))
    assert calibrate(path, "bs").values == alone.values
    assert calibrate(path, until="2026-03-03").settings.rho == pytest.approx(-0.65, abs=0.01)


def test_an_adjusted_root_is_left_out_and_counted(saved):
    plain, other = made_up.with_symbols(vendors_table("bs"), "XYZ"), made_up.with_symbols(vendors_table("sabr"), "XYZ1")
    result = calibrate(saved(pd.concat([plain, other])), "bs")
    assert (result.left_out["of an adjusted root"], result.rmse < 1e-3) == (len(other), True)


@pytest.mark.filterwarnings("ignore::hedging_env.basics.errors.DoubtWarning")
@pytest.mark.parametrize(
    ("change", "market", "words"),
    [
        (lambda table: vendors_table("heston", kappa=50), "heston", "kappa=30 is at its bound"),
        (lambda table: table[table["expiry"] == EXPIRIES[1]], "heston", "hardly fix .*kappa"),
        (lambda table: table.assign(bid=table["bid"] + (table.index == 20)), "heston", "1 crossed quote"),
        (lambda table: table[table["type"] == "put"], "heston", "no reliable interest rate"),
        (lambda table: table.assign(exercise_style="American"), "heston", "fitted as European"),
        (lambda table: table[:50].assign(underlying_price=101.5), "bs", "imply a yield of 13"),
        (lambda table: table, "sabr", "formula is too rough for the longer expiries"),
    ],
)
def test_a_doubtful_fit_gets_a_warning_in_every_output(cli, saved, change, market, words):
    status, _, err = cli(
        "calibrate", "--chain", saved(change(vendors_table("heston"))), "--market", market, "--json", "j"
    )
    comments = " ".join(Path("market.toml").read_text().replace("#", "").split())
    assert status == 0
    for text in (err, comments, str(json.loads(Path("j").read_text())["warnings"])):
        assert re.search(words, text), text


@pytest.mark.parametrize(
    ("change", "flags", "words"),
    [
        (lambda table: table[table["strike"] == 100], [], "a smile needs 3 strikes"),
        (lambda table: table[table["strike"] == 100], ["--market", "bs"], "the most that one has is 1"),
        (lambda table: table.assign(bid=table["ask"] + 0.1), [], "crossed"),
        (lambda table: table.rename(columns={"bid": "ask", "ask": "bid"}), [], "crossed"),
        (lambda table: table.assign(bid=table["bid"] + table.index % 2), [], "50% of the quotes are crossed"),
        (
            lambda table: table.assign(expiry="2026-03-06")[:50],
            [],
            "no expiry is usable: on 2026-03-04 they have 2 to 2",
        ),
        (lambda table: table.assign(expiry="2026-03-02")[:50], [], "no contract that is still to expire"),
        (lambda table: table.assign(bid=table["bid"] / 100, ask=table["ask"] / 100), [], "not in the units"),
        (lambda table: table[:50][table["strike"][:50].between(95, 102.5)], [], "cannot fix the 5 parameters"),
        (lambda table: table.drop(columns="date"), [], "--quote-date"),
        (lambda table: table, ["--market", "rough-bergomi"], "choose from: bs, heston, merton, sabr"),
        (lambda table: table, ["--min-days", 300], "--min-days 300 is more than --max-days 252"),
        (lambda table: table, ["--price", -1], "price=-1.0 is not allowed"),
        (lambda table: table, ["--rate", 4], "rate=4.0 is not allowed"),
        (lambda table: table, ["--until", "2020-01-01"], "before the chain's first date"),
        (lambda table: table, ["--out", "chain.csv"], "reads or writes that file already"),
        (lambda table: table, ["--plot", "fit.txt"], "must end in"),
    ],
)
def test_a_chain_that_cannot_be_fitted_is_refused_and_nothing_is_written(cli, saved, change, flags, words):
    status, _, err = cli("calibrate", "--chain", saved(change(vendors_table("heston"))), *flags)
    assert (status, words in err, [path.name for path in Path().iterdir()]) == (2, True, ["chain.csv"]), err


@pytest.mark.usefixtures("small_report")
def test_three_commands_go_from_a_chain_and_a_term_sheet_to_a_report(cli, saved):
    Path("market.toml").write_text("# mine")
    status, out, _ = cli("calibrate", "--chain", saved(vendors_table("heston", 4300.0)), "--plot", "--json")
    written = tomllib.loads(Path("market.toml").read_text())
    assert (status, json.loads(out)["settings"], Path("market.1.toml").read_text()) == (0, written, "# mine")
    assert Path("fit.png").read_bytes().startswith(b"\x89PNG")

    terms = Path(__file__).parents[2] / "examples" / "autocallable.toml"
    Path("short.toml").write_text("days = 40\nperiod_days = 10\nbarrier = '90%'\nupdates = 30\nbatch_size = 256")
    configs = ["--config", "market.toml", "--config", terms, "--config", "short.toml"]
    assert cli("train", *configs, "--coupon", "1%", "--validation-paths", 1000)[0] == 0
    asked = {
        "payoff": "autocallable",
        "days": 40,
        "strike": 4300,
        "barrier": 3870,
        "coupon": 0.01,
        "rho": written["rho"],
    }
    assert {name: getattr(agents.load("ckpt.zip").settings, name) for name in asked} == asked

    status, out, err = cli("evaluate", "--model", "ckpt.zip", "--paths", 1000, "--report", "r.html", "--json", "r.json")
    result, page = json.loads(Path("r.json").read_text()), Path("r.html").read_text()
    assert (status, result["baseline"], "static" in result["hedgers"]) == (0, "delta", True)
    principal, barrier = err.splitlines()
    assert ("principal is left out" in principal, "watched when we trade, every 5 days" in barrier) == (True, True)
    for words in (
        "model value",
        "cost of hedging",
        "charge for risk",
        "40-day put at 3655",
        "at or below 3,870, watched every 5 days",
    ):
        assert (words in out, words in page) == (True, True)
    assert "trained with coupon=0.01" in cli("evaluate", "--model", "ckpt.zip", "--coupon", "2%")[2]


def test_a_term_sheets_strike_holds_in_either_order_of_the_files(cli, saved):
    calibrate(saved(vendors_table("bs", 4300.0)), "bs").save("market.toml")
    Path("terms.toml").write_text("strike = '95%'\ndays = 2")
    for files, strike in ((["market", "terms"], 4085), (["terms", "market"], 4085), (["market"], 4300)):
        configs = [word for name in files for word in ("--config", f"{name}.toml")]
        cli("evaluate", *configs, "--days", 2, "--paths", 10, "--no-optimum", "--json", "r.json")
        assert json.loads(Path("r.json").read_text())["settings"]["strike"] == strike
    assert Settings(**tomllib.loads(Path("market.toml").read_text())).ignored() == []
    with pytest.raises(InputError, match="unknown market to calibrate"):
        calibrate("chain.csv", "hestn")


def test_a_calibration_has_a_short_repr_a_table_and_a_picture_that_all_carry_its_warnings(saved):
    with pytest.warns(DoubtWarning):
        fit = calibrate(saved(made_up.european(strikes=range(90, 111, 2))), "heston")
    assert re.fullmatch(r"<Calibration of heston on \S+ an error of 0.\d\d volatility .* in \.warnings>", repr(fit))
    assert "Speed of mean reversion" in fit._repr_html_()
    assert fit._repr_html_().count("Warning:") == fit.plot().get_supxlabel().count("Warning:") == len(fit.warnings)


def test_the_fit_reaches_a_notes_maturity_and_a_note_that_outlives_it_gets_a_warning(cli, saved):
    tables = [
        made_up.european(expiry, strikes=range(80, 121, 5)) for expiry in ("2026-06-19", "2027-06-18", "2028-06-16")
    ]
    chain = saved(pd.concat(tables))
    Path("note.toml").write_text("updates = 5\n[note]\ndates = [2026-09-01, 2027-05-03]\nbarrier = '70%'")

    def fitted(*words):
        assert cli("calibrate", "--chain", chain, "--market", "bs", "--calendar", "weekdays", *words)[0] == 0
        market = tomllib.loads(Path("market.toml").read_text())
        settings = Settings(**market, note=tomllib.loads(Path("note.toml").read_text())["note"])
        return market["today"], market["fitted_days"], settings.days, warnings_about(settings)

    assert fitted("--config", "note.toml") == ("2026-03-04", 337, 303, [])
    assert "lasts 303 days, but the market was fitted to quotes of up to 77" in fitted()[-1][0]
    with pytest.warns(DoubtWarning, match="the product lasts 700 trading days, but the last usable expiry has 597"):
        assert calibrate(chain, "bs", calendar="weekdays", product={"days": 700}).values["fitted_days"] == 597
