import json
import os
import shutil
import signal
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

from hedging_lab import run_study
from hedging_lab.scoring.metrics import Outcome
from hedging_lab.studies.spec import BUILT_IN, load_study
from hedging_lab.studies.store import Result, load_result, save_result
from hedging_lab.studies.summary import write_summary

DATA = Path(__file__).parents[1] / "data"
STUDY = """
name = "<b>mine</b>"
paths = 1000
optimum = false
effort = 0.1
settings = { days = 4 }
seeds = [0, 1, 2, 3]
algos = [
    { name = "=small", recipe = { updates = 150, batch_size = 64, validation_paths = 200 } },
    { algo = "rl-qh", recipe = { updates = 60, batch_size = 64, n_envs = 16, validation_paths = 200 } },
]
"""


def results(folder):
    return pd.read_csv(Path(folder) / "results.csv").drop(columns="train_seconds")


def finished(folder):
    return sorted((folder / "cells").glob("[!.]*.npz"))


def started(study, out, *flags):
    """A running study that has finished some of its cells."""
    process = subprocess.Popen(
        [sys.executable, "-m", "hedging_lab", "study", study, "--out", out, *flags], stderr=subprocess.DEVNULL
    )
    deadline = time.monotonic() + 180
    while len(finished(out)) < 2 and process.poll() is None and time.monotonic() < deadline:
        time.sleep(0.02)
    assert 2 <= len(finished(out)) < 9
    return process


def test_a_killed_run_and_a_cluster_that_loses_a_worker_both_match_an_undisturbed_run(cli, tmp_path):
    study = tmp_path / "study.toml"
    study.write_text(STUDY)
    run_study(study, "plain")
    expected = results("plain")
    assert (len(expected), set(expected["hedger"]) >= {"'=small", "rl-qh", "delta"}) == (6 + 2 * 4, True)
    assert "&lt;b&gt;mine" in Path("plain/index.html").read_text()

    with started(study, tmp_path / "killed", "--jobs", "1") as process:
        process.kill()
    kept = {path: path.stat().st_mtime_ns for path in finished(tmp_path / "killed")}
    assert f"{len(kept)} done" in cli("study", study, "--out", "killed", "--jobs", 1)[1]
    assert {path: path.stat().st_mtime_ns for path in kept} == kept
    pd.testing.assert_frame_equal(results("killed"), expected)

    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": str(tmp_path / "dask")}
    with LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster, Client(cluster) as client:
        victim = next(iter(client.run(os.getpid).values()))
        with started(study, tmp_path / "cluster", "--scheduler", cluster.scheduler_address) as process:
            os.kill(victim, signal.SIGKILL)
            assert process.wait(180) == 0
    pd.testing.assert_frame_equal(results("cluster"), expected)


def test_a_failed_cell_is_reported_and_the_others_go_on(cli):
    Path("s.toml").write_text(
        'settings = { days = 4 }\nalgos = [{ name = "wild", recipe = { learning_rate = 1e30 } }, "dtsoc"]'
    )
    status, _, err = cli("study", "s.toml", "--quick", "--jobs", 1)
    assert (status, "FAILED s / wild, seed 0: DivergedError" in err) == (1, True)
    assert "dtsoc" in set(results("results/s-quick")["hedger"])
    assert "1 cell(s) failed" in Path("results/s-quick/index.html").read_text()


def test_the_quick_paper_study_runs_every_experiment(tmp_path):
    table = run_study("paper", tmp_path, quick=True)
    assert table.attrs["failures"] == []
    assert table["experiment"].nunique() == len(list((tmp_path / "figures").glob("*.png"))) == 7
    assert {"dtsoc", "rl-qh", "dtsoc (paper)", "rl-qh (paper)", "bartlett"} <= set(table["hedger"])


@pytest.mark.parametrize("name", sorted(path.stem for path in BUILT_IN.glob("*.toml")))
def test_a_dry_run_lists_every_cell_and_writes_nothing(cli, name):
    cells = {entry.cell.key for case in load_study(name)[1] for entry in case.entries}
    status, out, _ = cli("study", name, "--dry-run")
    assert (status, {line.split()[0] for line in out.splitlines()[:-1]}, list(Path().iterdir())) == (0, cells, [])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("grid = { vol = [0.2, -1] }", "vol=-1"),
        ("seed = [0]", "did you mean 'seeds'"),
        ('algos = ["dtsoc", "deep-qh"]', "same name"),
        ("grid = {", "cannot read"),
        (f"grid = {{ days = {list(range(1, 200))}, strike = {list(range(1, 200))} }}", "limit"),
    ],
)
def test_a_bad_study_is_refused_before_anything_runs(cli, text, cause):
    Path("s.toml").write_text(text)
    status, _, err = cli("study", "s.toml")
    assert (status, cause in err, Path("results").exists()) == (2, True, False)


@pytest.mark.parametrize("version", [1, 2])
def test_results_of_each_format_are_still_found_and_read(cli, version):
    """Saved by releases 0.1 and 0.2. If a new setting changes the keys, old cells need a migration."""
    shutil.copytree(DATA / f"format-{version}-study", "old")
    expected = results("old")
    assert "2 done, 0 to run" in cli("study", "old/study.toml", "--out", "old")[1]
    pd.testing.assert_frame_equal(results("old")[expected.columns], expected)


def test_a_labelled_case_crossed_with_a_grid_is_named_for_both(tmp_path):
    study = tmp_path / "study.toml"
    study.write_text('grid = { cost = [0.0, 0.01] }\ncases = [{ label = "short", days = 5 }, { days = 9 }]')
    labels = [case.label for case in load_study(str(study))[1]]
    assert labels == ["short, cost=0.0", "short, cost=0.01", "days=9, cost=0.0", "days=9, cost=0.01"]


def test_a_grid_over_a_setting_with_no_effect_is_warned_of_before_it_runs_and_in_every_output(cli):
    Path("s.toml").write_text(
        "paths = 200\noptimum = false\nalgos = []\ngrid = { cost = [0.001, 0.01] }\n"
        'settings = { days = 2, instruments = [{ kind = "stock", cost = 0.002 }] }'
    )
    words = "cost has no effect because the stock's table in instruments has cost=0.002"
    assert words in cli("study", "s.toml", "--dry-run")[2]
    Path("s/cells").mkdir(parents=True)
    for case in load_study("s.toml")[1]:
        outcomes = {"delta": Outcome(np.linspace(-1, 1, 200), 0.0, 0.0)}
        save_result(Path("s/cells"), case.entries[0].cell, Result(outcomes, 1.0, 0.0))
    assert words in cli("study", "s.toml", "--out", "s", "--jobs", 1)[2]
    table = pd.read_csv("s/results.csv")
    assert (set(table["warnings"]), set(table["cost_rate"])) == ({words}, {0.002})
    assert "cost has no effect" in Path("s/index.html").read_text()


def test_a_cell_that_was_scored_before_there_was_a_static_hedger_says_so(tmp_path):
    (tmp_path / "s.toml").write_text("paths = 200\nalgos = []\nsettings = { days = 2, option_days = 5 }")
    study, (case,) = load_study(str(tmp_path / "s.toml"))
    (tmp_path / "cells").mkdir()
    for names, is_missing in ((["delta"], True), (["delta", "static"], False)):
        outcomes = dict.fromkeys(names, Outcome(np.linspace(-1, 1, 200), 0.0, 0.0))
        save_result(tmp_path / "cells", case.entries[0].cell, Result(outcomes, 1.0, 0.0))
        assert ("static is missing" in str(write_summary(study, [case], tmp_path, [], False))) == is_missing


def test_a_result_of_release_0_2_says_that_its_recipe_was_another(cli):
    shutil.copytree(DATA / "format-2-study", "old")
    assert "an earlier release trained this model" in cli("study", "old/study.toml", "--out", "old")[2]
    table = results("old")
    assert table["earlier_recipe"].tolist() == table["seed"].notna().tolist()


def test_the_cells_of_release_0_3_are_found_where_its_default_recipe_was_another():
    cells = [entry.cell for case in load_study(str(DATA / "recipes-0.3.toml"))[1] for entry in case.entries[1:]]
    filed_under = json.loads((DATA / "recipes-0.3.json").read_text())
    assert [cell.released_keys[3] for cell in cells] == filed_under
    assert [cell.key for cell in cells] != filed_under


def test_todays_run_with_the_recipe_of_release_0_3_does_not_stand_in_for_the_default(tmp_path):
    study = tmp_path / "study.toml"
    study.write_text(
        'settings = { payoff = "digital", option_days = 40 }\n'
        'algos = ["dtsoc", { name = "old", recipe = { batch_size = 2048, learning_rate = 0.04 } }]'
    )
    _, default, old = (entry.cell for entry in load_study(str(study))[1][0].entries)
    assert default.released_keys[3] == old.key
    result = Result({"old": Outcome(np.ones(3), 0.0, 0.0)}, 1.0, 0.0)
    save_result(tmp_path, old, result)
    assert load_result(tmp_path, default) is None
    recipe = {name: value for name, value in old.training["recipe"].items() if value is not None}
    save_result(tmp_path, replace(old, training=old.training | {"recipe": recipe}), result)  # as 0.3 wrote it
    assert load_result(tmp_path, default).earlier_recipe


def test_effort_changes_the_key_of_the_rules_alone_and_only_off_its_default(tmp_path):
    def keys(line):
        (tmp_path / "study.toml").write_text(line)
        return [entry.cell.key for entry in load_study(str(tmp_path / "study.toml"))[1][0].entries]

    (rules, *models), (quick_rules, *same_models) = keys("seeds = [0]"), keys("effort = 0.1")
    assert keys("effort = 1") == [rules, *models]
    assert (quick_rules != rules, same_models) == (True, models)


def test_todays_run_with_adam_does_not_stand_in_for_the_default(tmp_path):
    study = tmp_path / "study.toml"
    study.write_text('algos = ["dtsoc", { name = "adam", recipe = { optimiser = "adam" } }]')
    _, default, adam = (entry.cell for entry in load_study(str(study))[1][0].entries)
    assert default.released_keys[2] == adam.key
    save_result(tmp_path, adam, Result({"adam": Outcome(np.ones(3), 0.0, 0.0)}, 1.0, 0.0))
    assert (load_result(tmp_path, default), load_result(tmp_path, adam).warnings) == (None, ())
