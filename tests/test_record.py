"""Today's code against the record of each kind of checkpoint."""

import json
from pathlib import Path

import numpy as np
import pytest
import record

import agents
from hedging_lab.report.critics import critic_calibration

FOLDER = Path(__file__).parent / "data" / "record"
RECORD = json.loads((FOLDER / "record.json").read_text())

ROUNDING = 0.1
"""Another processor rounds differently, which sends SOAP, and so a learned value, down another path."""


def loaded(name):
    return agents.load(FOLDER / f"{name.replace(' ', '-')}.zip")


@pytest.mark.parametrize("name", RECORD)
def test_a_checkpoint_holds_the_same_in_the_same_episodes_and_again_once_it_is_saved(name, tmp_path):
    model = loaded(name)
    np.testing.assert_allclose(record.episodes(model.settings), RECORD[name]["episodes"], atol=2e-6)
    model.save(tmp_path / "again.zip")
    for each in (model, agents.load(tmp_path / "again.zip")):
        np.testing.assert_allclose(record.holdings(each), RECORD[name]["holdings"], atol=1e-3 if "sq" in name else 1e-7)


@pytest.mark.parametrize("name", [name for name in RECORD if not name.startswith("rl-qh w")])
def test_a_checkpoint_and_the_rules_score_the_same(name):
    model = loaded(name)
    found, expected = record.scores(model, effort=record.EFFORT), RECORD[name]["scores"]
    assert list(found) == list(expected)
    assert found.pop("model") == pytest.approx(expected["model"], rel=1e-3 if "sq" in name else 1e-6)
    for rule, figures in found.items():
        assert figures[0] == pytest.approx(
            expected[rule][0], rel=1e-3 if model.problem.book.has_formula else ROUNDING
        ), rule


@pytest.mark.parametrize("name", record.TRAININGS)
def test_a_short_training_has_the_same_curve(name):
    model = record.trained(name)
    assert model.manifest.architecture.kind == loaded(name).manifest.architecture.kind
    is_adam = model.manifest.recipe["optimiser"] == "adam"
    assert record.curve(model) == pytest.approx(RECORD[name]["curve"], rel=1e-3 if is_adam else ROUNDING)


@pytest.mark.parametrize("name", ["rl-qh without a band", "rl-qh without a delta"])
def test_the_critics_of_an_earlier_checkpoint_are_rebuilt(name):
    moments = critic_calibration(loaded(name), 100, 0)
    assert np.isfinite(moments["q"]).all()
    assert moments["q"].any()
