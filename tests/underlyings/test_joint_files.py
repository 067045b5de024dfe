"""From users' files to a report: calibration, backtests, studies and the commands."""

import html
import json
import runpy
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from quick import evaluate

from benchmarks.real_underlyings import cash_account
from hedging_env import DoubtWarning, InputError, Settings, read_settings
from hedging_lab import Backtest, calibrate_prices, walk_forward

EXAMPLES = Path(__file__).parents[2] / "examples"
TINY = ("--updates", 4, "--batch-size", 64, "--validation-paths", 200, "--validations", 1)


def histories(n_dates=900, late=0.0, names=("A", "B")):
    """A correlation of 0.8. The second closes this share of a day before the first, and each has its own holidays."""
    rng, dates = np.random.default_rng(0), pd.bdate_range("2015-01-01", periods=n_dates, name="date")
    parts = rng.multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]], 10 * n_dates + 10) * [0.2, 0.3] / 2520**0.5
    logs, ends = parts.cumsum(axis=0), 10 * np.arange(n_dates) + 10
    closes = 50 * np.exp(logs[ends, 0]), 3000 * np.exp(logs[ends - round(10 * late), 1])
    return {
        name: pd.Series(own, dates, name="close").drop(dates[5 + place :: 41 + 12 * place])
        for place, (name, own) in enumerate(zip(names, closes, strict=True))
    }


def test_prices_give_the_correlation_and_each_spot_and_volatility():
    prices = histories(3000)
    fit = calibrate_prices(prices, "bs", until="2024-12-31")
    assert fit.warnings == []
    assert fit.values["correlation"]["A"]["B"] == pytest.approx(0.8, abs=0.02)
    realised = [np.log(each[:"2024"]).diff().std() * 252**0.5 for each in prices.values()]
    assert [own["vol"] for own in fit.values["underlyings"].values()] == pytest.approx(realised, rel=1e-5)
    assert fit.values["underlyings"]["B"]["spot"] == pytest.approx(prices["B"]["2024-12-31"])
    assert calibrate_prices(pd.DataFrame(prices), until="2024-12-31").values == {
        "correlation": fit.values["correlation"]
    }
    assert tomllib.loads(fit.to_toml()) == fit.values


def test_closes_at_different_hours_get_a_warning_and_the_weekly_correlation():
    prices = histories(3000, late=0.4)
    with pytest.warns(DoubtWarning, match="A and B seem to close at different hours.* 0.4. by the day"):
        fit = calibrate_prices(prices)
    assert 0.7 < fit.values["correlation"]["A"]["B"] < 0.82
    settings = Settings(underlyings={"A": {}, "B": {}}, correlation=0.8, on="A", days=3)
    assert any(
        "different hours" in each
        for each in Backtest(prices).scored(Backtest(prices).windows(settings.problem)).warnings
    )


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda a, b: {"A": a[:400], "B": b[380:]}, "hardly overlap: they share 2. dates .* A has 2015-01-01 to"),
        (lambda a, b: {"A": a, "B": b[::5]}, "hardly overlap: .* B lacks the most"),
        (lambda a, b: {"A": a, "B": 0 * b + 1}, "B never moves"),
        (lambda a, b: {"A": a, "B": b - b.mean()}, "prices of B must be positive"),
        (lambda a, b: {"A": a, "B": b.to_numpy()}, "must be a Series by date"),
        (lambda a, b: {"A": a}, "two underlyings or more"),
    ],
)
def test_histories_that_cannot_give_a_correlation_are_refused(change, words):
    with pytest.raises(InputError, match=words):
        calibrate_prices(change(*histories().values()))


@pytest.mark.parametrize(
    "product", [{"on": "worst", "payoff": "put"}, {"on": "A", "instruments": [{"kind": "stock", "underlying": "B"}]}]
)
def test_a_backtests_ledger_equals_an_independent_cash_account(product):
    prices = histories(400)
    fitted = calibrate_prices(prices, "bs", until="2015-12-31").values
    settings = Settings(**fitted, **product, days=6, rebalance_days=2, cost=0.002, quantity=3)
    result = evaluate(settings=settings, backtest=Backtest(prices, since="2016-01-01"))
    trades, shared = result.trades().query("hedger == 'min-variance'"), pd.DataFrame(prices).dropna()
    np.testing.assert_allclose(cash_account(trades, settings), -result.outcomes["min-variance"].errors, atol=1e-9)
    np.testing.assert_array_equal(trades["B_close"], shared["B"][trades["date"]])
    assert result.n_paths == len(shared["2016":]) - 6
    assert result.scores["min-variance"]["mshe"] < 0.7 * result.scores["unhedged"]["mshe"]
    assert any("on which only some have a close were left out" in each for each in result.notes)


def test_a_trailing_volatility_sets_each_windows_premium_and_no_later_close_changes_a_trade():
    prices, settings = histories(300), Settings(underlyings={"A": {}, "B": {}}, correlation=0.8, on="B", days=4)
    later = prices | {"B": prices["B"] * np.where(prices["B"].index > "2015-12-01", 1.1, 1)}
    first, second = (
        evaluate(settings=settings, backtest=Backtest(each, "2015-10-01", vol_source="trailing"))
        .trades()
        .query("date <= '2015-12-01'")
        for each in (prices, later)
    )
    pd.testing.assert_frame_equal(first, second)
    sales = first.query("window == date")
    np.testing.assert_allclose(sales["premium"], 39.9 * sales["B_vol"] * (4 / 252) ** 0.5, rtol=0.01)
    assert sales["B_vol"].nunique() > 20
    with pytest.raises(InputError, match="walking forward cannot go with underlyings"):
        walk_forward(None, Backtest(prices), settings)


def test_names_stay_text_from_the_files_to_the_report_and_the_ledger(cli):
    names = ("=SUM(1)", "<b>$x_$.B</b>")
    for place, series in enumerate(histories(300, names=names).values()):
        series.to_csv(f"{place}.csv")
    files = ("--prices", f"{names[0]}=0.csv", "--prices", f"{names[1]}=1.csv")
    assert cli("calibrate", *files, "--market", "bs", "--out", "fit.toml")[0] == 0
    assert (
        cli("train", "--config", "fit.toml", "--on", "worst", "--days", 3, "--cost", f"{names[1]}=0.002", *TINY)[0] == 0
    )
    outputs = ("--report", "r.html", "--trades", "t.csv", "--json", "r.json")
    assert cli("evaluate", "--model", "ckpt.zip", *files, "--since", "2016-01-01", *outputs)[0] == 0
    page, result = Path("r.html").read_text(encoding="utf-8"), json.loads(Path("r.json").read_text())
    assert html.escape(names[1]) in page
    assert names[1] not in page
    assert [name for name in pd.read_csv("t.csv") if "SUM" in name and not name.startswith("'")] == []
    assert result["settings"]["underlyings"][names[1]]["cost"] == 0.002
    assert [row["name"] for row in result["report"]["subjects"]["ckpt"]["underlyings"]] == list(names)
    wrong = result["report"]["correlations"]
    values, errors = [row["model_value"] for row in wrong], [row["hedgers"]["ckpt"]["mean"] for row in wrong]
    assert len(wrong) == 5
    assert values == sorted(values)  # a call on the worst gains from correlation, and its seller loses that
    assert errors[-1] - errors[0] == pytest.approx(values[-1] - values[0], rel=0.3)


@pytest.fixture
def made_up(cli):
    runpy.run_path(str(EXAMPLES / "chain" / "make_up.py"))["several_underlyings"](Path(), pd.Timestamp("2024-01-31"))
    return cli


def test_each_chain_is_fitted_under_its_name_for_the_worked_phoenix(made_up):
    terms = EXAMPLES / "worst-of.toml"
    for name in ("TECH", "SMALL"):
        flags = ("--name", name, "--market", "bs", "--calendar", "XNYS", "--config", terms, "--out", f"{name}.toml")
        assert made_up("calibrate", "--chain", f"{name.lower()}.csv", *flags)[0] == 0
    assert made_up("calibrate", "--prices", "indices.csv", "--out", "pairs.toml")[0] == 0
    settings = read_settings("TECH.toml", "SMALL.toml", "pairs.toml", terms)
    tech, small = settings.underlyings.values()
    assert (tech["spot"], small["spot"], settings.spot) == (17000, 1950, 100)
    assert tech["vol"] + 0.01 < small["vol"]
    assert small["fitted_days"] >= settings.days
    assert settings.correlation["TECH"]["SMALL"] == pytest.approx(0.75, abs=0.02)
    assert [each.label for each in settings.problem.instruments][3:5] == ["SMALL stock", "SMALL 378-day put at 1755"]


def test_the_worked_proxy_goes_from_its_files_to_advice_and_wrong_flags_are_refused(made_up):
    files = ("--prices", "FUEL=fuel.csv", "CRUDE=crude.csv")
    assert made_up("calibrate", *files, "--market", "bs")[0] == 0
    trained = made_up("train", "--config", "market.toml", "--config", EXAMPLES / "proxy.toml", "--no-wealth", *TINY)
    assert "(minimum-variance hedge " in trained[1]
    advice = ("advise", "--model", "ckpt.zip", "--days-left", 63, "--holding", "CRUDE=0")
    status, text, _ = made_up(*advice, "--price", "FUEL=2.5", "--price", "CRUDE=80")
    bought = float(next(line for line in text.splitlines() if line.startswith("CRUDE stock")).split()[3])
    assert (status, bought) == (0, pytest.approx(1000 * 0.535 * 0.9 * 0.35 * 2.5 / (0.3 * 80), rel=0.15))
    assert float(text.partition("not traded")[2].split()[0]) == pytest.approx(535, rel=0.01)
    model = ("evaluate", "--model", "ckpt.zip")
    for words, reason in {
        (*model, "--prices", "FUEL=fuel.csv", "CRUDE=none.csv"): "cannot read prices from none.csv",
        (*model, "--prices", "FUEL=fuel.csv"): "--prices has no entry for CRUDE",
        (*model, "--prices", "FUEL=fuel.csv", "OIL=crude.csv"): "unknown underlying 'OIL'",
        (*model, "--prices", "indices.csv"): "no price column 'FUEL'",
        (*model, "--vol", "OIL=0.3"): "unknown underlying 'OIL'",
        (*model, "--correlation", "FUEL.CRUDE=1.2"): "from -1 to 1",
        (*model, "--chain", "tech.csv"): "--chain cannot go with underlyings",
        ("train", "--config", "market.toml", "--on", "FUEL", *files): "cannot go with underlyings",
        ("advise", "--model", "ckpt.zip", "--chain", "tech.csv"): "cannot go with underlyings",
        ("calibrate", "--prices", "fuel.csv"): "a column of closes under each underlying's name",
        ("calibrate", *files, "--market", "heston"): "prices alone cannot fit market='heston'",
        ("calibrate", *files, "--name", "FUEL"): "--name needs --chain",
    }.items():
        status, _, error = made_up(*words)
        assert (status, reason in error) == (2, True), error


def test_a_studys_cases_change_one_underlying_and_keep_the_others(cli):
    Path("s.toml").write_text("""
        paths = 500
        effort = 0.05
        algos = []
        cases = [{}, {underlyings = {B = {vol = 0.4}}}]
        settings = {days = 3, on = "B", correlation = 0.5, underlyings = {A = {}, B = {vol = 0.2}}}
    """)
    assert cli("study", "s.toml", "--out", "out", "--jobs", 1)[0] == 0
    premiums = pd.read_csv("out/results.csv").query("hedger == 'delta'")["premium"].tolist()
    assert premiums[1] == pytest.approx(2 * premiums[0], rel=0.01)
