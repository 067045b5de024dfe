"""Wrong answers and crashes of release 0.1, and others of their kinds. Every test here fails on that release."""

import datetime as dt
import gzip
import json
import math
import os
import subprocess
import sys
import tomllib
from pathlib import Path

import gymnasium as gym
import numpy as np
import onnxruntime
import openpyxl
import pandas as pd
import pytest
import xlwt
from arch.data import vix
from distributed import LocalCluster
from quick import evaluate
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecEnvWrapper, VecNormalize

import agents
from agents import RLQH
from hedging_env import InputError, Settings, read_prices
from hedging_lab.backtests.prices import Backtest

ID = "FinalQuadHedge-v0"
ROOT = Path(__file__).parents[1]
FILES = ROOT / "tests" / "data" / "faults"
SMALL = {"seed": 0, "batch_size": 16}


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--quantity 100", "--position-limit"),
        ("--spot 4300", "so far from spot"),
        ("--strike 4300", "paid nothing"),
        ("--cost 0.1", "means 10%"),
        ("--quantity 100 --position-limit 100 --premium 5000", "far from the fair"),
        ("--kappa 5", "kappa has no effect"),
    ],
)
def test_a_senseless_problem_gets_a_warning_in_every_output(cli, flags, words):
    outputs = ["--json", "r.json", *["--report", "r.html"] * ("limit" in words)]
    err = cli("evaluate", "--days", 4, "--paths", 200, "--no-optimum", *flags.split(), *outputs)[2]
    assert all(words in text for text in (err, *(Path(name).read_text() for name in outputs[1::2])))


@pytest.mark.parametrize("way", ["set_env", "load"])
def test_rlqh_takes_up_a_new_problem(tmp_path, way):
    model, put = RLQH("MlpPolicy", gym.make(ID, days=4), **SMALL).learn(200), gym.make(ID, days=4, payoff="put")
    model.save(tmp_path / "m.zip")
    model = RLQH.load(tmp_path / "m.zip", put) if way == "load" else model.set_env(put) or model
    with pytest.warns(UserWarning, match="differs in payoff"):
        model.learn(200).save(tmp_path / "m.zip")
    hedger = agents.load(tmp_path / "m.zip")
    assert hedger.settings.payoff == "put"
    assert evaluate({"m": hedger}, paths=1000, optimum=False).scores["m"]["ratio"] < 1.5


def test_a_change_of_cost_keeps_the_weights_and_is_recorded():
    model = RLQH("MlpPolicy", gym.make(ID, days=4), **SMALL).learn(400)
    before = model.actor.network.body.weights[-1].clone()
    model.set_env(gym.make(ID, days=4, cost=0.01))
    assert model.learn(20).settings.cost == 0.01
    assert before.any()
    assert (model.actor.network.body.weights[-1] == before).all()


class Plain(gym.Wrapper):
    def __init__(self, env, reward=1.0, action=1.0, observation=1.0):
        super().__init__(env)
        self.factors = reward, action, observation

    def step(self, action):
        observation, reward, *rest = self.env.step(action * self.factors[1])
        return observation * self.factors[2], reward * self.factors[0], *rest


class ScaledVec(VecEnvWrapper):
    def reset(self):
        return self.venv.reset()

    def step_wait(self):
        observations, rewards, *rest = self.venv.step_wait()
        return observations, 0.1 * rewards, *rest


@pytest.mark.parametrize(
    "make",
    [
        lambda: gym.wrappers.TransformReward(gym.make(ID), lambda reward: 0.1 * reward),
        lambda: Plain(gym.make(ID), reward=0.1),
        lambda: ScaledVec(agents.HedgeVecEnv(4)),
        lambda: gym.wrappers.ClipReward(gym.make(ID), -14, 14),
    ],
)
def test_altered_rewards_are_refused_whatever_the_wrappers_class(make):
    with pytest.raises(InputError, match="changes this hedging environment's rewards"):
        RLQH("MlpPolicy", make(), learning_starts=10**6, **SMALL).learn(20_000)


def test_only_a_wrapper_that_alters_something_loses_the_guide():
    models = [RLQH("MlpPolicy", Plain(gym.make(ID), **change)) for change in ({}, {"action": 0.5}, {"observation": 2})]
    assert [model.settings is not None for model in models] == [True, False, False]


def test_a_vec_env_of_different_problems_is_refused():
    with pytest.raises(InputError, match="differ in payoff"):
        RLQH("MlpPolicy", DummyVecEnv([lambda: gym.make(ID), lambda: gym.make(ID, payoff="put")]))


def test_sabr_is_not_priced_by_hagan_where_that_fails():
    wild = {"market": "sabr", "payoff": "put", "rho": -0.99}
    with pytest.raises(InputError, match="eta=9 over days=378"):
        Settings(**wild, eta=9, days=378)
    with pytest.raises(InputError, match="Hagan's formula fails at eta=9"):
        Settings(**wild, eta=9, days=5, option_days=378)
    envs = gym.make_vec(ID, num_envs=50_000, **wild, eta=9, days=45, drift=0, cost=0)
    envs.reset(seed=0)
    errors = [envs.step(np.zeros((50_000, 1))) for _ in range(45)][-1][4]["hedging_error"]
    assert abs(errors.mean()) < 3 * errors.std() / 50_000**0.5


def test_a_book_of_one_digital_is_rescaled_as_a_digital(tiny, tmp_path):
    model = tiny(Settings(legs=[{"payoff": "digital", "strike": 100}]), wealth=False)
    state = {"price": 4300.0, "strike": 4300.0, "days_left": 20.0, "holding": 0.0}
    advice = agents.advise(model, **state)
    assert advice["delta"] == pytest.approx(0.00165, abs=1e-5)
    agents.export_onnx(model, tmp_path / "m.onnx")
    session = onnxruntime.InferenceSession(tmp_path / "m.onnx", providers=["CPUExecutionProvider"])
    assert session.run(None, {name: np.array([x]) for name, x in state.items()})[0] == pytest.approx(0.00165, rel=0.3)
    mixed = tiny(Settings(days=4, legs=[{"payoff": "digital", "strike": 100}, {"payoff": "put", "strike": 99}]))
    with pytest.raises(InputError, match="cannot be rescaled"):
        agents.advise(mixed, **state, wealth=0)


@pytest.mark.parametrize("payoff", ["barrier", "lookback"])
def test_todays_price_counts_in_the_running_state(tiny, payoff):
    model, state = tiny(Settings(payoff=payoff, days=4)), {"price": 112, "strike": 100, "days_left": 3, "holding": 0}
    stale, right = (agents.advise(model, **state, wealth=1, running=running) for running in (108, 112))
    assert (stale["delta"], stale["target_holding"]) == (right["delta"], right["target_holding"])


def test_an_own_cost_gets_the_market_price_and_is_discounted():
    seen = []
    charge = lambda trade, price: seen.append(price) or 0.05 * abs(trade)  # noqa: E731
    env = gym.make(ID, days=252, rebalance_days=252, rate=0.1, cost=0, cost_function=charge)
    env.reset(options={"prices": [100, 90]})
    assert env.step([1.0])[1] == pytest.approx(-100 - 0.05 + (90 - 0.05) * math.exp(-0.1))
    assert seen == pytest.approx([100, 90])


def test_the_manual_and_the_code_agree_that_wealth_includes_interest():
    rows = (ROOT / "docs" / "guides" / "one-position.md").read_text().splitlines()
    assert "with interest" in next(row for row in rows if row.startswith("| `wealth`"))


@pytest.mark.parametrize("market", [{"market": "heston", "vol": 0.4, "kappa": 5}, {"market": "sabr"}])
def test_a_quoted_volatility_is_not_taken_for_a_latent_one(sp500, market):
    backtest = Backtest(sp500, dt.date(2014, 1, 1), None, "implied", vix.load()["vix"].dropna())
    assert evaluate(None, Settings(**market), backtest=backtest).scores["delta"]["mshe"] == pytest.approx(
        0.334, abs=1e-3
    )


def test_training_that_never_improves_says_so_in_every_output(cli):
    flags = ["--days", 4, "--cost", 0, "--updates", 2, "--learning-rate", 0.5, "--validation-paths", 500]
    assert "nothing was learned" in cli("train", *flags)[2]
    assert "nothing was learned" in cli("evaluate", "--model", "ckpt.zip", "--paths", 200, "--no-optimum")[2]


@pytest.mark.parametrize("header", ["Date,HD,LOW", "date,open,tsla", "Date,SON,IP"])
def test_a_ticker_is_not_taken_for_a_field(tmp_path, header):
    (tmp_path / "p.csv").write_text((FILES / "ticker_low.csv").read_text().replace("Date,HD,LOW", header))
    with pytest.raises(InputError, match="--column"):
        read_prices(tmp_path / "p.csv")


def test_midnight_written_in_utc_keeps_its_local_date():
    assert list(read_prices(FILES / "utc_evening.csv").index.day) == [3, 4, 5, 6, 7, 10]


def test_a_bad_first_date_is_a_skipped_row():
    with pytest.warns(UserWarning, match="line 2"):
        series = read_prices(FILES / "bad_first_date.csv")
    assert (series.name, series.attrs["skipped"], list(series)) == ("PX_LAST", 1, [50.4, 50.2])


@pytest.mark.parametrize("name", ["split.csv", "split_3_for_2.csv"])
def test_a_split_is_in_the_json_and_the_report_too(cli, name):
    err = cli("evaluate", "--prices", FILES / name, "--days", 2, "--json", "r.json", "--report", "r.html")[2]
    assert err.count("check for a split") == 1
    assert any("split" in warning for warning in json.loads(Path("r.json").read_text())["warnings"])
    assert "check for a split" in Path("r.html").read_text()


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_any_header_prints_in_any_encoding(quadhedge, encoding):
    words = [*quadhedge, "evaluate", "--prices", FILES / "chinese_header.csv", "--days", "2", "--effort", "0.1"]
    assert subprocess.run(words, env=os.environ | {"PYTHONIOENCODING": encoding}, capture_output=True).returncode == 0


@pytest.mark.parametrize(("name", "count"), [("pre_close.csv", 2), ("strict.xlsx", 3), ("csv_in.zip", 2)])
def test_ordinary_files_are_read(name, count):
    series = read_prices(FILES / name)
    assert (series.name.lower(), len(series)) == ("close", count)


def test_xls_gz_parquet_and_a_chosen_sheet_are_read(tmp_path):
    rows = [["Date", "Close"], *([f"2024-03-1{day}", 10.5 + day] for day in range(1, 5))]
    old, new = xlwt.Workbook(), openpyxl.Workbook()
    sheet, other = old.add_sheet("a"), new.create_sheet("Other")
    for line, row in enumerate(rows):
        new.active.append([row[0], 1.0 if line else "Close"]), other.append(row)
        sheet.write(line, 0, row[0]), sheet.write(line, 1, row[1])
    old.save(tmp_path / "p.xls"), new.save(tmp_path / "p.xlsx")
    (tmp_path / "p.gz").write_bytes(gzip.compress("\n".join(f"{date},{close}" for date, close in rows).encode()))
    expected = read_prices(tmp_path / "p.gz")
    expected.to_frame().to_parquet(tmp_path / "p.parquet")
    assert list(expected) == [11.5, 12.5, 13.5, 14.5]
    for name, sheet in (("p.xls", None), ("p.parquet", None), ("p.xlsx", "Other"), ("p.xlsx", 2)):
        pd.testing.assert_series_equal(read_prices(tmp_path / name, sheet=sheet), expected)
    with pytest.raises(InputError, match="--sheet"):
        read_prices(tmp_path / "p.xlsx")


def test_a_config_in_a_code_page_and_an_empty_study_are_refused_in_words(cli):
    assert "save the file as UTF-8" in cli("train", "--config", FILES / "cp1252.toml")[2]
    Path("s.toml").write_text("# nothing\n")
    assert "the file is empty" in cli("study", "s.toml", "--dry-run")[2]


def test_own_payoffs_and_paths_train_in_subprocesses(random_prices):
    settings = Settings(days=4, payoff=lambda prices: prices.std(axis=1), market=random_prices(200, 4))
    env = make_vec_env(f"hedging_env:{ID}", 1, env_kwargs={"settings": settings}, vec_env_cls=SubprocVecEnv)
    try:
        assert RLQH("MlpPolicy", env, **SMALL).learn(200).settings.premium > 0
    finally:
        env.close()


def test_numpy_numbers_and_td3s_usual_arguments_work(tmp_path):
    given = {"net_arch": [8]}
    rates = {"learning_rate": np.float64(0.001), "actor_learning_rate": np.float64(0.001)}
    model = RLQH("MlpPolicy", gym.make(ID), policy_kwargs=given, replay_buffer_class=None, **rates, **SMALL)
    model.learn(200).save(tmp_path / "m.zip")
    model = RLQH.load(tmp_path / "m.zip", policy_kwargs=given)
    model.set_env(VecNormalize(agents.HedgeVecEnv(1)))
    assert model.learn(200).settings == Settings()
    model.set_env(VecNormalize(VecNormalize(agents.HedgeVecEnv(1))))
    with pytest.warns(UserWarning, match="altered by a wrapper"):
        assert model.learn(200).settings is None


def test_replay_buffer_kwargs_none_is_as_if_left_out():
    assert not RLQH("MlpPolicy", gym.make(ID), replay_buffer_kwargs=None).replay_buffer.handle_timeout_termination


def test_the_native_vector_env_takes_seeds_and_a_time_limit_as_the_sync_one_does():
    native, sync = (gym.make_vec(ID, 3, mode, max_episode_steps=2) for mode in ("vector_entry_point", "sync"))
    np.testing.assert_array_equal(native.reset(seed=[5, 9, 1])[0], sync.reset(seed=[5, 9, 1])[0])
    for _ in range(3):
        for ours, theirs in zip(*(envs.step(np.full((3, 1), 0.5))[:4] for envs in (native, sync)), strict=True):
            np.testing.assert_allclose(ours, theirs, atol=1e-6)


def test_setting_np_random_takes_effect_at_the_next_reset():
    used, new = gym.make(ID), gym.make(ID)
    [used.reset(seed=seed) for seed in (0, None, None, None)]
    used.np_random = np.random.default_rng(3)
    used.reset(), new.reset(seed=3)
    assert used.step([1.0])[1] == new.step([1.0])[1]


def test_a_scheduler_that_dies_gives_one_message_and_keeps_the_finished_cells(tmp_path):
    (tmp_path / "s.toml").write_text(
        f"paths = 1000\noptimum = false\nalgos = []\ngrid = {{ strike = {[*range(70, 130)]} }}"
    )
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": str(tmp_path / "dask")}
    with LocalCluster(n_workers=1, threads_per_worker=1, **loopback) as cluster:
        words = [sys.executable, "-m", "hedging_lab", "study", "s.toml", "--scheduler", cluster.scheduler_address]
        process = subprocess.Popen(words, cwd=tmp_path, stderr=subprocess.PIPE, text=True)
        assert "done" in process.stderr.readline()
    rest = [line for line in process.communicate(timeout=120)[1].splitlines() if "] done" not in line]
    assert (process.returncode, [line[:30] for line in rest]) == (1, ["error: lost the Dask scheduler"])
    assert list((tmp_path / "results" / "s" / "cells").glob("*.npz"))


def test_the_declared_floors_install_beside_numpy_2():
    needs = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    assert {"pandas>=2.2.2", "matplotlib>=3.8.4"} <= set(needs)
