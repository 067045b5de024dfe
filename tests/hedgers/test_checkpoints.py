import io
import json
import pickle
import zipfile
from pathlib import Path

import made_up
import numpy as np
import pytest

import agents
from agents.storage import checkpoint
from hedging_env import InputError
from hedging_lab import ChainBacktest

DATA = Path(__file__).parents[1] / "data"


def rewritten(source, target, changes):
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED) as new:
        for name, content in ({name: old.read(name) for name in old.namelist()} | changes).items():
            if content is not None:
                new.writestr(name, content)
    return target


def npy(array):
    buffer = io.BytesIO()
    np.save(buffer, array)
    return buffer.getvalue()


@pytest.mark.parametrize("name", ["dtsoc", "dtsoc-paper", "rl-qh", "rl-qh-paper"])
def test_format_1_checkpoints_open_whole(name):
    """These files were saved by the first release. Never make them again: add new ones for a new format."""
    expected, path = json.loads((DATA / "format-1.json").read_text()), DATA / f"format-1-{name}.zip"
    model = agents.load(path)
    np.testing.assert_allclose(model.holdings(expected["prices"]), expected[name], atol=1e-9)
    assert agents.resume(model, 4).manifest.updates == model.manifest.updates + 4
    if "rl-qh" in name:
        sb3 = agents.RLQH.load(path)
        first = sb3.settings and agents.HedgeVecEnv(1, sb3.settings).reset()
        assert sb3.predict(first)[0].item() == pytest.approx(expected[name][0][0], abs=1e-5)


@pytest.mark.parametrize("name", ["book", "chain", "rl-qh"])
def test_format_2_checkpoints_open_whole(name):
    """Saved by release 0.2, and never to be made again."""
    expected, path = json.loads((DATA / "format-2.json").read_text()), DATA / f"format-2-{name}.zip"
    model = agents.load(path)
    np.testing.assert_allclose(model.holdings(expected["prices"], 0.2), expected[name], atol=1e-9)
    if name == "chain":
        assert model.manifest.notes[0].startswith("kept the classical hedge")
    else:
        assert agents.resume(model, 4).manifest.updates == model.manifest.updates + 4
    if name == "rl-qh":
        sb3 = agents.RLQH.load(path)
        first = agents.HedgeVecEnv(1, sb3.settings).reset()
        assert sb3.predict(first)[0].item() == pytest.approx(expected[name][0][0], abs=1e-5)


@pytest.mark.parametrize("name", ["product", "rule"])
def test_format_3_checkpoints_open_whole(name):
    """Models of a chain: a guarded network, and a Greek hedge that was kept. Never to be made again."""
    expected, model = json.loads((DATA / "format-3.json").read_text()), agents.load(DATA / f"format-3-{name}.zip")
    np.testing.assert_allclose(model.holdings(expected["prices"], 0.2), expected[name], atol=1e-9)
    assert len(model.settings.history.surfaces.factors) == 104


@pytest.mark.parametrize("name", ["product", "rule"])
def test_format_3_models_of_a_barrier_hold_the_same_under_a_smile_and_say_that_they_are_outdated(name):
    """The holdings are those of that release. Never to be made again."""
    expected = json.loads((DATA / "format-3-on-a-chain.json").read_text())[name]
    model = agents.load(DATA / f"format-3-{name}.zip")
    data = ChainBacktest(made_up.moving_surface(4, model.settings.days, spread=0.02))
    np.testing.assert_allclose(
        model.hedge(data.windows(model.problem).unshifted.scenario())[..., :2], expected, atol=1e-7
    )
    assert any("at its strike's volatility" in each for each in model.warnings)


@pytest.mark.parametrize("name", ["chain", "note"])
def test_format_4_checkpoints_open_whole(name):
    """A network that starts from least-squares, and one with a gate. Never to be made again."""
    expected, model = json.loads((DATA / "format-4.json").read_text()), agents.load(DATA / f"format-4-{name}.zip")
    np.testing.assert_allclose(
        model.holdings(expected["prices"], 0.2), expected[name], atol=1e-3 if name == "chain" else 1e-7
    )


@pytest.mark.parametrize("name", ["cliquet", "autocallable"])
def test_format_3_checkpoints_of_products_with_periods_open_whole(name):
    """Their networks go by each payoff's `hints`, which therefore cannot change. Never to be made again."""
    expected = json.loads((DATA / "format-3-periodic.json").read_text())
    held = agents.load(DATA / f"format-3-{name}.zip").holdings(expected["prices"])
    np.testing.assert_allclose(held, expected[name], atol=1e-9)


@pytest.mark.parametrize("name", ["two-years", "two-years-saved"])
def test_format_3_checkpoints_of_long_payoffs_keep_their_yearly_input(name, tmp_path):
    """Saved by release 0.3, and never to be made again."""
    expected, path = json.loads((DATA / "format-3-two-years.json").read_text()), DATA / f"format-3-{name}.zip"
    agents.load(path).save(tmp_path / "again.zip")
    if "saved" in name:
        agents.RLQH.load(path).save(tmp_path / "again.zip")
    else:
        agents.resume(agents.load(path), 2).save(tmp_path / "resumed.zip")
        assert agents.load(tmp_path / "resumed.zip").manifest.architecture.yearly_input
    for each in (path, tmp_path / "again.zip"):
        np.testing.assert_allclose(agents.load(each).holdings(expected["prices"]), expected[name], atol=1e-9)


def test_format_6_checkpoints_of_a_note_open_whole():
    """It has calendar dates and uneven steps. Never to be made again."""
    expected = json.loads((DATA / "format-6.json").read_text())
    held = agents.load(DATA / "format-6-note.zip").holdings(expected["prices"], 0.2)
    np.testing.assert_allclose(held, expected["note"], atol=1e-7)


@pytest.mark.parametrize("algo", ["dtsoc", "rl-qh"])
def test_a_checkpoint_records_how_it_was_made(checkpoints, algo):
    record = json.loads(zipfile.ZipFile(checkpoints[algo]).read("quadhedge.json"))
    assert (record["format_version"], record["algo"], record["seed"], record["settings"]["cost"]) == (6, algo, 0, 0.01)
    assert record["versions"]["numpy"] == np.__version__


def test_loading_and_reporting_never_unpickle(checkpoints, cli, monkeypatch):
    trap = pickle.dumps("never read")
    path = rewritten(checkpoints["rl-qh"], "trap.zip", {"data": trap, "policy.pth": trap})
    for name in ("torch.load", "cloudpickle.loads"):
        monkeypatch.setattr(name, lambda *_, **__: pytest.fail("unpickled"))
    assert cli("evaluate", "--model", path, "--paths", 500, "--no-optimum", "--report", "r.html")[0] == 0


def test_bad_files_each_get_a_clear_error(checkpoints, tmp_path, monkeypatch):
    good = checkpoints["dtsoc"]
    record = json.loads(zipfile.ZipFile(good).read("quadhedge.json"))
    weight = "weights/network/body.weights.1.npy"
    (tmp_path / "cut.zip").write_bytes(good.read_bytes()[:3000])
    cases = {
        "no such file": tmp_path / "missing.zip",
        "not a file": tmp_path,
        "truncated": tmp_path / "cut.zip",
    }
    for i, (cause, changes) in enumerate(
        {
            "not a quadhedge checkpoint": {"quadhedge.json": None},
            "newer than": {"quadhedge.json": json.dumps(record | {"format_version": 7, "new": 1})},
            "damaged": {"quadhedge.json": "[1"},
            "vol=-1": {"quadhedge.json": json.dumps(record | {"settings": {"vol": -1}})},
            "not a plain numeric array": {weight: npy(np.array([{}]))},
            "do not fit": {weight: None},
            "NaN": {weight: npy(np.full((32, 32), np.nan))},
            "unpacks to more": {"padding": bytes(2**21)},
        }.items()
    ):
        cases[cause] = rewritten(good, tmp_path / f"{i}.zip", changes)
    (tmp_path / "big.zip").write_bytes(bytes(2**21))
    monkeypatch.setattr(checkpoint, "MAX_BYTES", 2**20)
    for cause, path in (cases | {"larger than": tmp_path / "big.zip"}).items():
        with pytest.raises(InputError, match=f"cannot open checkpoint .*{cause}"):
            agents.load(path)


def test_a_failed_save_leaves_the_old_file_and_no_litter(checkpoints, tmp_path, monkeypatch):
    (tmp_path / "model.zip").write_text("old")
    monkeypatch.setattr("os.fsync", lambda _: (_ for _ in ()).throw(OSError("disk full")))
    with pytest.raises(OSError, match="disk full"):
        agents.load(checkpoints["dtsoc"]).save(tmp_path / "model.zip")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
