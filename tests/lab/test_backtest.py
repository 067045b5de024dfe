import datetime as dt
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from arch.data import vix
from quick import classical_hedgers, evaluate

from agents.policies.nests import packed
from hedging_env import InputError, Settings, history_of
from hedging_env.basics.uncertainty import Overlapping, Uncertainty
from hedging_env.paths.pricing import fair_price
from hedging_lab.backtests.prices import Backtest

VIX = vix.load()["vix"].dropna()


@pytest.mark.parametrize("source", ["fixed", "trailing", "implied"])
def test_later_prices_change_no_earlier_premium_feature_or_trade(tiny, sp500, source):
    history = history_of(sp500[:"2013"], "trailing")
    model = tiny(Settings(days=10, history=history, features=["realised-vol"]))
    hedgers, day = {"own": model, **classical_hedgers(model.settings)}, "2015-03-10"

    def ledger_and_features(factor):
        prices, implied = (series.where(series.index <= day, series * factor) for series in (sp500, VIX))
        backtest = Backtest(
            prices, dt.date(2015, 1, 1), dt.date(2015, 5, 1), source, implied if source == "implied" else None
        )
        windows = backtest.scored(backtest.windows(model.problem))
        state, network = next(windows.scenarios()).state(), model.network
        seen = packed(network.band.feature_map.columns(state, network.value()))
        return windows.ledger(hedgers), seen.transpose(2, 0, 1)[windows.dates[:, :-1] <= np.datetime64(day)]

    (before, seen_before), (after, seen_after) = ledger_and_features(1.0), ledger_and_features(1.3)
    early = before["date"] <= day
    pd.testing.assert_frame_equal(before[early], after[early], check_exact=True)
    np.testing.assert_array_equal(seen_before, seen_after)
    assert (before["holding"] != after["holding"]).any()


def test_vix_is_read_in_percent_and_sets_each_windows_premium(sp500):
    windows = Backtest(sp500, vol_source="implied", implied_vol=VIX).windows(Settings().problem)
    assert str(windows.dates[0, 0]) == f"{VIX.index[0]:%Y-%m-%d}"
    assert next(windows.scenarios()).premium[0] == pytest.approx(
        fair_price(Settings(vol=VIX.iloc[0] / 100).problem).value
    )


def test_training_on_a_file_and_backtesting_flags_overlap_and_writes_the_ledger(cli, sp500):
    sp500["2012":"2014"].to_csv("spx.csv")
    words = ["--market", "history", "--prices", "spx.csv", "--until", "2013-12-31", "--days", 5, "--updates", 5]
    status, out, _ = cli("train", *words, "--validation-paths", 200, "--out", "=cmd.zip")
    assert (status, "from 'Adj Close', 2012-01-03 to 2014-12-31; 0 row(s) skipped" in out) == (0, True)
    words = ["evaluate", "--model", "=cmd.zip", "--prices", "spx.csv"]
    assert "IN-SAMPLE" in cli(*words)[2]
    assert cli(*words, "--since", "2014-01-01", "--trades", "t.csv", "--json", "r.json", "--report", "r.html")[::2] == (
        0,
        "",
    )
    result, trades = json.loads(Path("r.json").read_text()), pd.read_csv("t.csv")
    final = trades[trades["hedger"] == "'=cmd"].groupby("window")["wealth"].last()
    assert (len(final), (final**2).mean()) == (result["paths"], pytest.approx(result["hedgers"]["=cmd"]["mshe"]))
    worst = result["report"]["subjects"]["=cmd"]["worst_windows"][0]
    assert worst["start"] == final.idxmin()
    assert worst["start"] in Path("r.html").read_text()


def test_a_model_of_later_dates_gets_a_warning(tiny, sp500):
    model = tiny(Settings(days=5, history=history_of(sp500["2010":"2011"])))
    for year, is_warned in (("2005", True), ("2015", False)):
        warnings = evaluate({"m": model}, backtest=Backtest(sp500[year:year])).warnings
        assert ("trained on later dates" in str(warnings)) == is_warned


def test_a_swap_on_the_latent_variance_cannot_be_backtested(sp500):
    swap = {"kind": "variance-swap", "variance": "integrated"}
    settings = Settings(days=2, market="heston", instruments=[{"kind": "stock"}, swap])
    with pytest.raises(InputError, match="real prices have no latent variance"):
        evaluate(None, settings, backtest=Backtest(sp500["2010":"2010"], dt.date(2010, 7, 1)))


def test_jackknife_errors_match_the_truth_for_overlapping_sums():
    days, rng = 10, np.random.default_rng(0)
    samples = [np.convolve(rng.normal(size=3000), np.ones(days), "valid") for _ in range(100)]
    errors = [Overlapping(np.arange(len(sample)), days).jackknife(sample) for sample in samples]
    assert np.mean(errors) == pytest.approx(days / 3000**0.5, rel=0.12)


def test_paired_intervals_cover_the_true_ratio_95_percent_of_the_time():
    shared, own = np.random.default_rng(0).normal(size=(2, 1000, 2000))
    ratios = [Uncertainty().ratio(a + 0.5 * b, a) for a, b in zip(shared, own, strict=True)]
    assert np.mean([ratio.low < 1.25 < ratio.high for ratio in ratios]) == pytest.approx(0.95, abs=0.02)


def test_a_short_file_with_one_wild_day_prints_no_absurd_interval(sp500):
    prices = sp500[:60].where(sp500.index[:60] < "1999-02-10", 0.7 * sp500[:60])
    assert np.isnan(evaluate(None, Settings(days=8), backtest=Backtest(prices)).scores["delta"]["mshe_high"])


def test_too_short_a_file_is_refused_and_one_window_has_no_error_bar(cli, sp500):
    sp500[:31].to_csv("one.csv")
    assert "needs 61" in cli("evaluate", "--prices", "one.csv", "--days", 60)[2]
    status, out, _ = cli("evaluate", "--prices", "one.csv", "--json", "r.json", "--report", "r.html")
    assert (status, "n/a" in out) == (0, False)
    assert json.loads(Path("r.json").read_text())["hedgers"]["delta"]["mshe_se"] is None
