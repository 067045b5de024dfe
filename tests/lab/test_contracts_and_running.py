"""Outputs say what the contract is and where it may not be the one that was meant; and commands run where they are."""

import json
import os
import re
import subprocess
import sys

import numpy as np
import pytest
from quick import evaluate

import agents
from agents.learning.recipes import default_recipes
from hedging_env import InputError, Settings, read_settings
from hedging_env.parts.markets import heston
from hedging_env.paths import sampling
from hedging_env.settings.plausibility import contract_warnings
from hedging_lab.report.behaviour import Behaviour
from hedging_lab.report.findings import gather

NOTE = {"payoff": "autocallable", "days": 756, "period_days": 252, "coupon": "10%", "vol": 0.18}


@pytest.mark.parametrize(
    ("changes", "contract", "message"),
    [
        (
            {"payoff": "knock-in-put", "spot": 62, "strike": 100, "barrier": 70, "days": 60},
            "up-and-in, by a price at or above 70",
            "a plain put, worth 38 by Black-Scholes: use payoff='put'",
        ),
        ({"payoff": "barrier", "spot": 115, "barrier": 110}, "down-and-out", "knocked out, and worth nothing"),
        ({"payoff": "knock-in-put", "barrier": 70}, "down-and-in, by a price at or below 70", None),
        ({"payoff": "knock-in-put", "spot": 62, "barrier": 70}, "up-and-in", "a plain put"),
        ({"payoff": "barrier-put", "barrier": 110}, "up-and-out", None),
        ({"payoff": "cliquet", "days": 252, "rebalance_days": 2}, "3 periods of 84 days", "it has 4 periods of 63"),
        ({"payoff": "cliquet", "days": 252, "rebalance_days": 3}, "4 periods of 63 days", None),
        ({"payoff": "lookback", "days": 60, "rebalance_days": 5}, "highest of 13 prices", "every 5 days"),
        ({"payoff": "asian-put", "rebalance_days": 2}, "mean of 15 prices", "every 2 days"),
        ({"payoff": "one-touch", "rebalance_days": 0.5}, "watched every 0.5 days", "every 0.5 days"),
        (NOTE | {"rate": 0.05}, "3 periods of 252 days", "about 0.20 more shares"),
        (NOTE, "principal is left out", None),
        ({"days": 252, "objective": "entropic"}, None, "a bet on drift=0.05"),
        ({"days": 252, "objective": "entropic", "drift": 0}, None, None),
    ],
)
def test_a_contract_is_read_back_and_doubted_where_it_may_not_be_meant(changes, contract, message):
    problem = Settings(**changes).problem
    assert problem.contract() is None if contract is None else contract in problem.contract()
    assert [message in each for each in contract_warnings(problem)] == [True] * bool(message)


def test_every_command_gives_the_contract_and_its_doubt(cli):
    terms = ["--payoff", "barrier-put", "--barrier", 95, "--days", 4, "--rebalance-days", 2]
    state = ["--price", 200, "--strike", 200, "--running", 200, "--days-left", 4, "--holding", 0]
    for words, level in (
        (["train", *terms, "--updates", 5, "--validation-paths", 100, "--no-wealth"], 95),
        (["evaluate", "--model", "ckpt.zip", "--paths", 100], 95),
        (["advise", "--model", "ckpt.zip", *state], 190),
    ):
        status, out, err = cli(*words)
        assert (status, f"down-and-out, by a price at or below {level}," in out) == (0, True)
        assert err.count("the barrier is watched when we trade, every 2 days") == 1
    assert "down-and-out" in json.loads(cli(*words, "--json")[1])["contract"]


def test_a_price_that_counts_on_the_drift_says_how_much(tiny):
    def warnings_at(drift):
        settings = Settings(days=21, rebalance_days=7, objective="entropic", risk_aversion=0.02, drift=drift, cost=0)
        result = evaluate({"m": tiny(settings, updates=60, batch_size=2048, validation_paths=8000)}, paths=50_000)
        return [each for each in result.warnings if each.startswith("the price of m ")]

    (warning,) = warnings_at(0.1)
    assert 0.2 < float(re.search(r"mean gain of ([\d.]+) from a bet on drift=0.1", warning)[1]) < 0.6
    assert warnings_at(0.0) == []


@pytest.mark.filterwarnings("ignore::hedging_env.DoubtWarning")
def test_the_report_shows_live_notes_and_does_not_call_a_hedge_in_puts_biased():
    puts = [{"kind": "stock"}, {"kind": "put", "strike": 95, "cost": 0.001}]
    market = {"market": "heston", "rho": -0.9, "xi": 1.0, "drift": 0}
    settings = Settings(payoff="autocallable", days=40, period_days=10, rebalance_days=2, instruments=puts, **market)
    result = evaluate(None, settings, paths=4000, effort=0.2)
    static = Behaviour(result.hedgers["static"], next(result.scenarios(4000)), result.hedgers["delta"])
    assert abs(static.bias()) < 0.05 < abs(np.mean(static.net - static.book.delta, where=static.alive)) / static.size
    assert abs(Behaviour(result.hedgers["unhedged"], static.scenario, result.hedgers["delta"]).bias()) > 0.1
    (about,) = gather(result)["subjects"].values()
    assert about["sample_path"]["price"][5:20:5].max() < 100
    for picture in about["policy"]:
        assert np.abs(picture["holding"][picture["price"] > 100][:5]).min() > 0


def test_a_long_heston_problem_builds_each_of_its_tables_once(monkeypatch):
    built = []
    table = heston._table(heston.Heston(), 1.0)
    monkeypatch.setattr(heston, "_table", lambda market, years: built.append(years) or table)
    heston._tables.cache_clear()
    problem = Settings(market="heston", days=1260, instruments=[{"kind": "stock"}, {"kind": "put"}], premium=1).problem
    for seed in range(2):
        assert len(sampling.simulate(problem, 2, np.random.default_rng(seed)).ledger.series) == 2
    heston._tables.cache_clear()
    assert len(built) == 1260


def test_the_optimums_kernels_load_and_its_cache_is_passed_over_where_nothing_can_be_written():
    code = """
import numba.core.caching, platformdirs
numba.core.caching.CacheImpl._locator_classes = []
def homeless(name): raise RuntimeError("no home")
platformdirs.user_cache_dir = homeless
from agents.rules.optimum import cache, kernels
print(kernels._cubic(0.0)[1], cache.cached(b"", dict))"""
    environment = {name: value for name, value in os.environ.items() if name != "QUADHEDGE_CACHE"}
    assert subprocess.check_output([sys.executable, "-c", code], env=environment, text=True).strip() == "1.0 {}"


@pytest.mark.parametrize(
    "text", ["x = " + "[" * 5000 + "]" * 5000, "days = " + "[" * 300 + "]" * 300, "days" + ".a" * 5000 + "=1"]
)
def test_a_deeply_nested_file_is_refused(tmp_path, text):
    (tmp_path / "deep.toml").write_text(text)
    with pytest.raises(InputError, match="nested over 20 deep"):
        read_settings(tmp_path / "deep.toml")


def test_a_batch_that_the_memory_cannot_hold_is_refused_before_any_work(monkeypatch):
    monkeypatch.setattr(sampling, "memory_limit", lambda: 4 * 2**30)
    monkeypatch.setattr("agents.learning.loop.fit", lambda *_: pytest.fail("it began"))
    with pytest.raises(InputError, match=r"n_envs=25,000 needs about \d\.\d GB .* there are 4.0; use at most"):
        agents.train(Settings(days=2000), "rl-qh", n_envs=25_000)


def test_the_help_has_the_defaults_that_training_uses(cli, capsys):
    with pytest.raises(SystemExit):
        cli("train", "--help-all")
    text, (dtsoc, rlqh) = " ".join(capsys.readouterr().out.split()), default_recipes().values()
    defaults = dict(re.findall(r"--([a-z-]+) X [^\[]*\[([^\]]*)\]", text[text.index("both learners") :]))
    assert defaults["updates"].replace("- ", "-") == f"dtsoc: {dtsoc.updates}, rl-qh: {rlqh.updates}"
    assert (defaults["exploration"], defaults["validations"]) == (str(rlqh.exploration), str(dtsoc.validations))


def test_a_slip_is_answered_with_what_was_meant(cli, checkpoints):
    assert (
        f"did you mean {checkpoints['dtsoc']}?" in cli("evaluate", "--model", checkpoints["dtsoc"].with_suffix(""))[2]
    )
    with pytest.raises(InputError, match=r"give it as Settings\(cost=...\)"):
        agents.train(cost=0.01)
    with pytest.raises(InputError, match="did you mean 'learning_rate'"):
        agents.train(lr=0.01)
    with pytest.raises(InputError, match="did you mean 'vol'"):
        Settings(sigma=0.3)
