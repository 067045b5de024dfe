"""Results as a user of Python meets them."""

import datetime as dt
import json
import re
from pathlib import Path

import made_up
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from quick import evaluate, walk_forward

import agents
import hedging_lab
from hedging_env import MARKETS, DoubtWarning, InputError, Settings, history_of, read_settings
from hedging_env.paths.sampling import simulate
from hedging_lab import Backtest, ChainBacktest, run_study

BOOK = Path(__file__).parents[2] / "examples" / "book.toml"


@pytest.fixture(scope="module")
def result(checkpoints):
    """At another volatility than the model's, so that there is a warning."""
    model = agents.load(checkpoints["dtsoc"])
    return evaluate({"<b>mine": model}, model.settings.replace(vol=0.21), paths=2000)


def rows_of(text):
    """The names in the first table."""
    return [line.split()[0] for line in text.split("\n\n")[1].splitlines()[1:]]


def test_tables_lead_with_the_model_the_baseline_the_best_rule_and_the_optimum(result):
    leading = ["<b>mine", "delta", result.best_classical, "optimum"]
    assert rows_of(result.summary()) == leading
    assert "the 4 other classical hedgers" in result.summary()
    everyone = rows_of(result.summary(all_hedgers=True))
    assert (everyone[:4], everyone[-1], set(everyone)) == (leading, "unhedged", set(result.scores))


def test_the_command_keeps_the_other_rules_behind_a_flag_unless_they_are_all_that_there_is(cli, checkpoints):
    words = ("evaluate", "--paths", 200, "--no-optimum", "--days", 3)
    with_model = (*words, "--model", checkpoints["dtsoc"])
    assert "unhedged" not in cli(*with_model, "--json", "r.json")[1]
    assert "unhedged" in json.loads(Path("r.json").read_text())["hedgers"]
    assert "unhedged" in rows_of(cli(*with_model, "--all-hedgers")[1])
    assert "unhedged" in rows_of(cli(*words)[1])


def test_the_frame_has_a_row_for_each_hedger_with_the_figures_of_the_json(result):
    frame = result.to_frame()
    assert list(frame.index) == rows_of(result.summary(all_hedgers=True))
    for name, scores in result.to_json()["hedgers"].items():
        assert frame.loc[name].dropna().to_dict() == scores


def test_a_warning_is_in_every_form_of_a_result(result):
    (warning,) = result.warnings
    assert "1 warning" in repr(result)
    assert result.summary().endswith(warning)
    assert result.to_frame().attrs["warnings"] == [warning]
    assert "vol=0.21" in result._repr_html_().partition("<table>")[0]
    assert "vol=0.21" in result.plot().get_supxlabel()


def test_a_models_name_stays_text_in_a_notebook(result):
    assert "<b>mine" not in result._repr_html_()
    assert "&lt;b&gt;mine" in result._repr_html_()


def test_the_plot_has_the_leading_hedgers_and_can_go_on_a_users_axes(result):
    own = Figure()
    assert result.plot(own.subplots(1, 2)[1]) is own
    for axes in (own.axes[1], result.plot().axes[0]):
        assert [text.get_text() for text in axes.get_legend().get_texts()] == rows_of(result.summary())
    assert result.plot()._repr_png_().startswith(b"\x89PNG")


def test_a_large_book_is_printed_without_powers_of_ten_or_idle_decimals():
    text = evaluate(settings=Settings(days=3, quantity=5000, position_limit=5000), paths=500, optimum=False).summary()
    assert "premium 4,353;" in text
    assert "e+0" not in text
    mshe, _, error = text.splitlines()[3].split()[1:4]
    assert (mshe.endswith("0,000"), error.endswith("0,000")) == (True, True)


def test_reprs_are_one_short_line(result, sp500):
    legs = [{"payoff": "call", "strike": 90 + k / 5} for k in range(100)]
    model, chain = result.hedgers["<b>mine"], made_up.calm_history(3, 5)
    things = [result, *result.hedgers.values(), Settings(legs=legs), Settings(history=history_of(sp500)), MARKETS]
    for thing in (*things, Backtest(sp500), ChainBacktest(chain)):
        assert len(repr(thing)) < 200
        assert "\n" not in repr(thing)
    assert repr(model).startswith("<DTSOC hedger: sold call, bs, 10 days; validation MSHE")
    assert "validation MSHE" in model._repr_html_()


@pytest.mark.parametrize(
    "settings",
    [
        Settings(),
        read_settings(BOOK),
        Settings(payoff="cliquet", spot=200, strike=100, vol_range=None, features="wealth"),
    ],
)
def test_the_repr_of_settings_makes_them_again(settings):
    assert eval(repr(settings)) == settings


def test_settings_show_what_was_changed_and_what_has_no_effect():
    assert repr(Settings(cost=0.01)) == "Settings(cost=0.01)"
    html = Settings(kappa=3)._repr_html_()
    assert "kappa has no effect" in html
    assert "Speed of mean reversion" in html


def test_a_users_market_can_print_its_settings_under_a_range():
    def flat(settings, n_paths, rng):
        seen.append(str(settings))
        return np.full((n_paths, settings.n_steps + 1), settings.spot)

    seen = []
    simulate(Settings(market=flat, days=2, cost_range=(0, 0.01)).problem, 7, np.random.default_rng(0))
    assert "cost='<7 values>'" in seen[0]


def test_later_files_and_keywords_win_and_an_unknown_key_is_named(tmp_path):
    (tmp_path / "a.toml").write_text("spot = 200\ncost = 0.002\ndays = 5")
    (tmp_path / "b.toml").write_text('cost = 0.003\nstrike = "90%"\nrebalance-days = 5')
    settings = read_settings(tmp_path / "a.toml", tmp_path / "b.toml", days=10)
    assert settings == Settings(spot=200, cost=0.003, strike=180, days=10, rebalance_days=5)
    (tmp_path / "c.toml").write_text("updates = 5")
    with pytest.raises(InputError, match=r"c\.toml: unknown setting 'updates'"):
        read_settings(tmp_path / "c.toml")


def test_training_is_silent_unless_asked_and_a_bar_changes_nothing(tiny, capsys, tmp_path):
    seen = []
    quiet = tiny(Settings(days=2), progress=seen.append, tensorboard=tmp_path)
    assert (capsys.readouterr().err, [each.update for each in seen]) == ("", list(range(1, 13)))
    assert list(tmp_path.glob("events.*"))
    shown = tiny(Settings(days=2), progress=True)
    assert capsys.readouterr().err.splitlines()[-1].startswith("update 12/12: validation MSHE")
    assert shown.manifest.kept.mshe == quiet.manifest.kept.mshe
    with pytest.raises(InputError, match="give True for a bar"):
        tiny(progress="bar")


def test_a_terminal_gets_a_bar_in_the_place_of_lines(tiny, capsys, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TTY_COMPATIBLE", "1")
    agents.resume(tiny(Settings(days=2)), 4, progress=True)
    err = capsys.readouterr().err
    assert ("16/16" in err, "━" in err, "update 16" in err) == (True, True, False)


def test_a_backtest_takes_dates_as_text_and_gives_the_commands_ledger(cli, sp500):
    prices = sp500["2017":"2018-03"]
    result = evaluate(settings=Settings(days=3), backtest=Backtest(prices, "2018-01-01", pd.Timestamp("2018-02-01")))
    assert (result.windows.first, result.windows.last) == (dt.date(2018, 1, 2), dt.date(2018, 2, 1))
    prices.to_csv("p.csv")
    cli(
        "evaluate",
        "--days",
        3,
        "--prices",
        "p.csv",
        "--since",
        "2018-01-01",
        "--until",
        "2018-02-01",
        "--trades",
        "t.csv",
    )
    pd.testing.assert_series_equal(pd.read_csv("t.csv")["wealth"], result.trades()["wealth"], atol=1e-8)
    for given in ("2018-02", "20180201", np.datetime64("2018-02-01T09:00")):
        assert Backtest(prices, given).since == dt.date(2018, 2, 1)
    with pytest.raises(InputError, match="not a date like"):
        Backtest(prices, "01/02/2018")
    with pytest.raises(InputError, match="read_chain"):
        ChainBacktest("quotes.csv")


def test_only_a_backtest_has_trades(result):
    with pytest.raises(InputError, match="only a backtest"):
        result.trades()


def test_walking_forward_shows_each_year_when_asked(sp500, capsys):
    result = walk_forward(None, Backtest(sp500["2016":], "2017-01-01"), Settings(days=3), progress=True)
    assert [line[:4] for line in capsys.readouterr().err.splitlines()] == ["2017", "2018"]
    assert isinstance(result, hedging_lab.Evaluation)
    assert result.trades()["date"].dt.year.unique().tolist() == [2017, 2018]


def test_a_study_runs_from_python_resumes_and_names_a_failed_cell(tmp_path, capsys):
    study, out = tmp_path / "s.toml", tmp_path / "out"
    study.write_text('settings = { days = 2 }\nalgos = ["dtsoc", { name = "wild", recipe = { learning_rate = 1e30 } }]')
    with pytest.warns(DoubtWarning) as caught:
        table = run_study(study, out, quick=True)
    assert "a cell failed, and is left out: s / wild" in str(caught[-1].message)
    assert (len(table.attrs["failures"]), capsys.readouterr()) == (1, ("", ""))
    pd.testing.assert_series_equal(table["mshe"], pd.read_csv(out / "results.csv")["mshe"])
    assert run_study(study, out, quick=True, dry_run=True)["done"].tolist() == [True, True, False]
    leading, everyone = (out / "index.html").read_text().split("<details>")
    assert ('<td class="words">unhedged' in leading, "unhedged" in everyone) == (False, True)


def test_advice_is_the_json_and_shows_what_the_command_prints(cli):
    made_up.european().to_csv("today.csv", index=False)
    Path("book.csv").write_text(made_up.CONTROL)
    advice, words = (
        hedging_lab.advise_book("book.csv", "today.csv"),
        ("--positions", "book.csv", "--chain", "today.csv"),
    )
    assert advice == json.loads(cli("advise", *words, "--json")[1])
    assert advice.summary().partition("\nwarning")[0] in cli("advise", *words)[1]
    assert re.search(r"delta +hold +19[45]\.\d shares; trade: sell 105 shares", advice.summary())
    holdings, hedges = (re.findall(r">([^<]+)</td>", table) for table in advice._repr_html_().split("<table>")[1:])
    assert "short" in holdings
    assert hedges == ["delta", "sell 105 shares", f"{advice['hedges']['delta']['target_holding']:.1f}"]
