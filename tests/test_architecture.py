import ast
import json
import shutil
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest
import quick

from hedging_env import MARKETS, OBJECTIVES, PAYOFFS

ROOT = Path(__file__).parents[1]
PACKAGES = ("hedging_env", "agents", "hedging_lab")

NEW_MARKET = '''
import numpy as np
from pydantic import Field

from hedging_env.parts.markets.base import Paths
from hedging_env.parts.markets.model import MarketModel, compound


class Storms(MarketModel):
    name = "storms"

    storm_chance: float = Field(default=0.1, ge=0, le=1)
    """The chance of a stormy step."""
    storm_size: float = Field(default=3.0, ge=1)
    """How many times larger its move is."""

    def simulate(self, calendar, terms, n_paths, rng):
        shape = calendar.n_steps, n_paths
        sds = terms.vol * calendar.dt**0.5 * np.where(rng.random(shape) < self.storm_chance, self.storm_size, 1)
        returns = self.price_drift(calendar) * calendar.dt - sds**2 / 2 + sds * rng.standard_normal(shape)
        return Paths(compound(self.spot, returns))
'''


NEW_POLICY = """
import torch

from agents.policies.network import ObservingNetwork
from agents.policies.spec import PolicySpec


class LinearNetwork(ObservingNetwork):
    def __init__(self, problem):
        super().__init__(problem, ())
        self.layer = torch.nn.Linear(*self.widths)

    def act(self, observation):
        return self.layer(observation.T).T.tanh()


class LinearSpec(PolicySpec):
    kind: str = "linear"

    def network(self, problem):
        return LinearNetwork(problem)
"""


def with_one_file_and_one_line(folder, file, line):
    """Copies the packages with that change, and returns a function that runs a command on the copy."""
    for package in PACKAGES:
        shutil.copytree(ROOT / package, folder / package)
    (folder / file[0]).write_text(file[1])
    path, after, added = line
    text = (folder / path).read_text().replace("rough_bergomi, sabr\n", "rough_bergomi, sabr, storms\n")
    (folder / path).write_text(text.replace(after, after + added))

    def run(*words):
        words = [sys.executable, "-m", "hedging_lab", *quick.command(words)]
        return subprocess.run(words, cwd=folder, capture_output=True, text=True)

    return run


def test_a_new_kind_of_policy_is_one_file_and_one_line(tmp_path):
    run = with_one_file_and_one_line(
        tmp_path,
        ("agents/policies/linear.py", NEW_POLICY),
        ("agents/policies/spec.py", "KINDS = {\n", '    "linear": "agents.policies.linear:LinearSpec",\n'),
    )
    small = "--days", 3, "--updates", 100, "--batch-size", 256, "--validation-paths", 500, "--learning-rate", 0.05
    assert run("train", "--policy", "linear", *small).returncode == 0
    run("evaluate", "--model", "ckpt.zip", "--paths", 1000, "--no-optimum", "--json", "r.json", "--report", "r.html")
    result = json.loads((tmp_path / "r.json").read_text())
    assert result["report"]["subjects"]["ckpt"]["training"]["architecture"]["kind"] == "linear"
    assert result["hedgers"]["ckpt"]["mshe"] < 1.3 * result["hedgers"]["delta"]["mshe"]


def test_a_new_market_is_one_file_and_its_place_in_the_catalogue(tmp_path):
    run = with_one_file_and_one_line(
        tmp_path,
        ("hedging_env/parts/markets/storms.py", NEW_MARKET),
        ("hedging_env/settings/catalogue.py", "REPLACEABLE = (\n", "    storms.Storms,\n"),
    )
    (tmp_path / "c.toml").write_text('market = "storms"\nstorm_chance = 0.25\ndays = 4\n')

    assert (
        "market storms:\n  --storm-chance X      The chance of a stormy step. [0.1]"
        in run("train", "--help-all").stdout
    )
    assert "storm_size='0.5' is not allowed" in run("train", "--storm-size", "0.5").stderr
    run(
        "evaluate",
        "--config",
        "c.toml",
        "--storm-size",
        "2",
        "--paths",
        "500",
        "--json",
        "r.json",
        "--report",
        "r.html",
    )
    result, page = json.loads((tmp_path / "r.json").read_text()), (tmp_path / "r.html").read_text()
    assert (result["settings"]["storm_chance"], result["settings"]["storm_size"]) == (0.25, 2)
    assert result["premium"] > 1.2  # 1.005 without storms
    assert "<span>storm_size</span> 2" in page
    assert "kappa" not in page


def source_trees(*folders):
    paths = (path for folder in folders for path in sorted((ROOT / folder).rglob("*.py")))
    return {path.relative_to(ROOT).as_posix(): ast.parse(path.read_text(encoding="utf-8")) for path in paths}


def test_nothing_under_the_problem_the_ledger_or_the_policies_asks_whether_its_market_is_a_chains():
    """They may ask the state whether an option is quoted. import-linter keeps them from importing the chains."""
    asking = {"SurfaceMarket", "SurfaceScenario", "surface", "surfaces", "NO_QUOTES"}
    trees = source_trees("hedging_env/parts", "hedging_env/paths", "hedging_env/stepping", "agents")
    del trees["hedging_env/parts/markets/history.py"]  # it holds the data of both markets that resample
    found = [
        f"{path}:{node.lineno}"
        for path, tree in trees.items()
        for condition in (getattr(each, "test", None) for each in ast.walk(tree))
        for node in (() if condition is None else ast.walk(condition))
        if {getattr(node, "id", None), getattr(node, "attr", None)} & asking
    ]
    assert found == []


def test_no_two_classes_have_the_same_name():
    nodes = (node for tree in source_trees(*PACKAGES).values() for node in ast.walk(tree))
    names = Counter(node.name.lstrip("_") for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_no_kind_is_compared_by_name_behind_the_settings():
    # Those left out are words of a chain's `type` column, or of an instrument's table, as well.
    names = {*MARKETS.built_in, *PAYOFFS.built_in, *OBJECTIVES.built_in} - {"call", "put"}
    doors = ("hedging_env/settings/", "hedging_lab/cli/")
    found = [
        f"{path.relative_to(ROOT)}:{node.lineno}"
        for package in PACKAGES
        for path in (ROOT / package).rglob("*.py")
        if not path.relative_to(ROOT).as_posix().startswith(doors)
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Compare)
        and any(isinstance(part, ast.Constant) and part.value in names for part in ast.walk(node))
    ]
    assert found == []


@pytest.mark.parametrize("command", ["train", "evaluate", "advise"])
def test_help_is_a_screenful_with_examples(cli, capsys, command):
    with pytest.raises(SystemExit):
        cli(command, "--help")
    text = capsys.readouterr().out
    assert len(text.splitlines()) <= 34
    assert f"examples:\n  quadhedge {command}" in text


def test_advice_and_evaluation_of_the_default_policy_need_no_torch(checkpoints):
    code = f"import sys, agents, hedging_lab; model = agents.load({str(checkpoints['dtsoc'])!r})"
    code += "; agents.advise(model, price=100, strike=100, days_left=5, holding=0, wealth=1)"
    code += "; hedging_lab.evaluate({'m': model}, paths=100, optimum=False); print('torch' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
