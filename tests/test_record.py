"""Today's code against the record of each kind of checkpoint."""

import hashlib
import json
from pathlib import Path

import numpy as np
import pytest
import record
import scipy
import torch

import agents
from agents.policies.band import spec
from hedging_lab.report.critics import critic_calibration

FOLDER = Path(__file__).parent / "data" / "record"
RECORD = json.loads((FOLDER / "record.json").read_text())

ARITHMETIC = "f1b94eab19625a0a"
"""`arithmetic()` where the record was made."""


def arithmetic():
    """A digest of how this processor and these libraries round. It uses none of our code."""
    x = np.random.default_rng(0).standard_normal((48, 512), np.float32)
    t = torch.from_numpy(x)
    found = [x @ x.T, *np.linalg.eigh(x @ x.T), np.exp(x), np.log(abs(x)), np.tanh(x), t @ t.T, t.exp(), t.sum(1)]
    found += [t.sigmoid(), torch.addcmul(t, t, t), t.clone().uniform_(-0.3, 0.3, generator=torch.Generator())]
    found += [f(each) for each in (abs(x), abs(x).astype(float)) for f in (np.log1p, np.expm1, np.arcsinh, np.exp)]
    found += [abs(x) ** 0.3, abs(x).astype(float) ** 0.3]  # NumPy has other loops for these where there is AVX-512
    versions = np.__version__, scipy.__version__, torch.__version__.partition("+")[0]
    return hashlib.sha256(b"".join(np.asarray(each).tobytes() for each in found) + repr(versions).encode()).hexdigest()


def only_with_the_same_rounding():
    """A last digit sends a search, or the short training of a value, down another path."""
    if not arithmetic().startswith(ARITHMETIC):
        pytest.skip("the rest of this record holds only where the processor and the libraries round in the same way")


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
    for rule in {"unhedged", "delta"} & found.keys() if model.problem.book.has_formula else ():
        assert found[rule] == pytest.approx(expected[rule], rel=1e-4), rule
    only_with_the_same_rounding()
    for rule, figures in found.items():
        assert figures == pytest.approx(expected[rule], rel=1e-3), rule


@pytest.mark.parametrize("name", record.TRAININGS)
def test_a_short_training_has_the_same_curve(name, monkeypatch):
    measured = spec.scales_of  # a recorded valuer goes by the latent volatility, as it still does when it is resumed
    monkeypatch.setattr(spec, "scales_of", lambda problem: measured(problem).model_copy(update={"implied": False}))
    model = record.trained(name)
    assert model.manifest.architecture.kind == loaded(name).manifest.architecture.kind
    if model.problem.book.has_formula:
        assert record.curve(model) == pytest.approx(RECORD[name]["curve"], rel=0.03)
    only_with_the_same_rounding()
    assert record.curve(model) == pytest.approx(RECORD[name]["curve"], rel=1e-4)


@pytest.mark.parametrize("name", ["rl-qh without a band", "rl-qh without a delta"])
def test_the_critics_of_an_earlier_checkpoint_are_rebuilt(name):
    moments = critic_calibration(loaded(name), 100, 0)
    assert np.isfinite(moments["q"]).all()
    assert moments["q"].any()
