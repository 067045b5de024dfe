import json
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import agents

ROOT = Path(__file__).parents[2]
SMALL = ["--days", 4, "--updates", 8, "--batch-size", 32, "--validation-paths", 200]


def test_train_then_evaluate_writes_the_promised_json(cli):
    Path("c.toml").write_text('cost = 0.004\nvol = 0.5\nseed = 7\nalgo = "deep-qh"\n')
    status, out, err = cli("train", "--config", "c.toml", "--vol", 0.3, "--tensorboard", "logs", *SMALL)
    assert (status, "saved ckpt.zip" in out, "delta hedge" in err) == (0, True, True)
    assert list(Path("logs").glob("events.*"))
    status, out, _ = cli(
        "evaluate", "--model", "ckpt.zip", "--paths", 2000, "--json", "r.json", "--plot", "p.png", "--all-hedgers"
    )
    result = json.loads(Path("r.json").read_text())
    assert (status, result["settings"]["cost"], result["settings"]["vol"], agents.load("ckpt.zip").manifest.seed) == (
        0,
        0.004,
        0.3,
        7,
    )
    assert list(result["hedgers"]) == [
        "ckpt",
        "delta",
        "leland",
        "whalley-wilmott",
        "leland-band",
        "min-variance",
        "unhedged",
        "optimum",
    ]
    for name, figures in result["hedgers"].items():
        assert figures["mshe"] == pytest.approx(figures["mean"] ** 2 + figures["std"] ** 2, rel=1e-3)
        assert figures["ratio_low"] <= figures["ratio"] <= figures["ratio_high"]
        assert figures["var95"] < figures["cvar95"]
        assert name in out
    assert Path("p.png").read_bytes().startswith(b"\x89PNG")


def test_an_existing_output_is_moved_aside_and_resuming_adds_updates(cli):
    Path("ckpt.zip").write_text("precious")
    assert "aside to ckpt.1.zip" in cli("train", *SMALL)[1]
    assert Path("ckpt.1.zip").read_text() == "precious"
    assert cli("train", "--resume", *SMALL)[0] == 0
    assert (agents.load("ckpt.zip").manifest.updates, agents.load("ckpt.2.zip").manifest.updates) == (16, 8)
    status, _, err = cli("train", "--resume", "--cost", 0.5)
    assert (status, "own cost" in err) == (2, True)


def test_a_diverged_run_says_so_and_saves_nothing(cli):
    status, _, err = cli("train", "--learning-rate", 1e30, *SMALL)
    assert (status, "diverged" in err, list(Path().iterdir())) == (1, True, [])


@pytest.mark.parametrize("sent", [signal.SIGINT, signal.SIGTERM])
def test_ctrl_c_and_sigterm_save_what_was_learned(tmp_path, sent):
    words = [sys.executable, ROOT / "train.py", "--days", "4", "--updates", "20000", "--validations", "1000"]
    with subprocess.Popen(
        words,
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        next(line for line in process.stderr if line.startswith("update 20/"))
        process.send_signal(sent)
        assert "Traceback" not in process.stderr.read()
    assert process.returncode == 130
    assert 20 <= agents.load(tmp_path / "ckpt.zip").manifest.updates < 20_000


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("train --vol -1", "vol="),
        ("train --cost nan", "cost="),
        ("train --volatility 0.2", "unknown flag"),
        ("train --lr 0.1", "did you mean '--learning-rate'"),
        ("train --epochs 5", "did you mean '--updates'"),
        ("train --timesteps=5", "did you mean '--updates'"),
        ("train --vol 20%", "for 20% is 0.2"),
        ("evaluate --cost 0.5%", "for 0.5% is 0.005"),
        ("train --algo dtsco", "did you mean 'dtsoc'"),
        ("train --out nowhere/m.zip", "does not exist"),
        ("train --out .", "folder"),
        ("train --config missing.toml", "missing.toml"),
        ("train --algo rl-qh --premium learn", "learning the premium"),
        ("train --algo rl-qh --objective cvar", "two moments"),
        ("train --updates 0", "updates="),
        ("train --batch-size 100000 --days 1000", "limit"),
        ("train --device quantum", "device"),
        ("train --market history", "--prices"),
        ("train --resume", "no such file"),
        ("evaluate --model missing.zip", "no such file"),
        ("evaluate --paths 99999999999", "limit"),
        ("evaluate --seed -1", "seed"),
        ("evaluate --since 2014-01-01", "needs --prices"),
        ("evaluate --prices missing.csv", "missing.csv"),
        ("evaluate --plot p.txt", ".png"),
        ("evaluate --model m.zip --json m.zip", "already"),
        ("advise --model m.zip", "--price"),
        ("study papr", "did you mean 'paper'"),
        ("trian", "did you mean 'train'"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(cli, words, cause):
    status, _, err = cli(*words.split())
    assert (status, len(err.splitlines()), list(Path().iterdir())) == (2, 1, [])
    assert cause in err


@pytest.mark.parametrize(
    "words", ["train --help", "train --vol -1", "train --oops", "evaluate --help", "evaluate --model m --rho 2"]
)
def test_help_and_refusals_do_not_import_torch(words):
    command, *flags = words.split()
    done = subprocess.run(
        [sys.executable, "-X", "importtime", ROOT / f"{command}.py", *flags], capture_output=True, text=True
    )
    assert done.returncode == (0 if "--help" in flags else 2)
    assert " hedging_env" in done.stderr
    assert " torch" not in done.stderr


def test_flags_override_a_checkpoint_unless_the_model_cannot_serve(cli, checkpoints):
    words = ["evaluate", "--model", *checkpoints.values(), "--model", checkpoints["dtsoc"], "--paths", 500]
    status, out, err = cli(*words, "--market", "sabr", "--vol", 0.3, "--json", "r.json")
    result = json.loads(Path("r.json").read_text())
    assert (status, result["settings"]["market"], result["baseline"]) == (0, "sabr", "bartlett")
    assert list(result["hedgers"])[:3] == ["dtsoc", "rl-qh", "dtsoc (2)"]
    assert "no exact optimum" in out
    assert "vol=0.3 is outside the training range" in err
    for flags in (["--days", 60], ["--payoff", "put"], ["--rebalance-days", 2], ["--quantity", -1]):
        status, _, err = cli(*words, *flags)
        assert (status, "cannot serve" in err) == (2, True)


def test_a_ranged_model_warns_only_outside_its_ranges(cli):
    assert cli("train", "--vol-range", 0.1, 0.4, "--days-range", 2, 6, *SMALL)[0] == 0
    words = ["evaluate", "--model", "ckpt.zip", "--paths", 500, "--no-optimum"]
    assert cli(*words, "--vol", 0.35, "--days", 6)[::2] == (0, "")
    assert "(0.1 to 0.4)" in cli(*words, "--vol", 0.5)[2]
    assert "(2 to 6)" in cli(*words, "--days", 9)[2]


def test_own_paths_from_a_file_are_scored_on_their_test_rows(cli, random_prices):
    np.save("paths.npy", random_prices(500, 4))
    assert cli("train", "--market", "paths.npy", *SMALL)[0] == 0
    assert "100 test paths" in cli("evaluate", "--model", "ckpt.zip", "--market", "paths.npy")[1]
    assert cli("evaluate", "--model", "ckpt.zip")[0] == 2


def test_advise_prints_the_trade_and_export_names_its_inputs(cli, checkpoints):
    model = ["--model", checkpoints["dtsoc"]]
    words = ["advise", *model, "--price", 4310, "--strike", 4300, "--days-left", 8, "--holding", 0, "--wealth", 60]
    advice = json.loads(cli(*words, "--json")[1])
    assert f"buy {advice['trade']:.4f} shares" in cli(*words)[1]
    assert "price, strike, days_left, holding, wealth" in cli("export", *model, "--onnx", "h.onnx")[1]
