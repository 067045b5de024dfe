"""How much work goes into tuning the baselines."""

import json
from pathlib import Path

import pytest

import agents
import hedging_lab
from agents.rules.baselines import validation_paths
from hedging_env import InputError, Settings

WEAKER = "the rules were tuned with effort=0.05, so they may be weaker than usual"


def test_the_paths_that_rules_are_tuned_on_grow_with_the_effort():
    def paths(effort):
        return sum(each.n_paths for each in validation_paths(Settings().problem, 0, effort))

    assert paths(0.5) == pytest.approx(2 * paths(0.25), abs=2)


def test_a_low_effort_is_noted_on_the_screen_in_the_json_and_in_the_report(cli):
    words = ["--days", 3, "--paths", 500, "--no-optimum", "--json", "scores.json", "--report", "report.html"]
    status, out, _ = cli("evaluate", *words, "--effort", 0.05)
    assert status == 0
    assert WEAKER in " ".join(out.split())
    assert WEAKER in json.loads(Path("scores.json").read_text())["notes"]
    assert WEAKER in Path("report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("effort", [0, -1, 11, float("nan"), "high"])
def test_an_effort_out_of_range_is_refused(effort):
    with pytest.raises(InputError, match=r"give a factor from 0\.01 to 10"):
        hedging_lab.evaluate(None, Settings(days=2), effort=effort)
    with pytest.raises(InputError, match=r"give a factor from 0\.01 to 10"):
        agents.classical_hedgers(Settings(days=2), effort=effort)
