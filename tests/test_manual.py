"""The manual against the code."""

import re
import shlex
from ast import literal_eval
from importlib import import_module
from inspect import signature
from pathlib import Path

import gymnasium as gym
import nbformat
import pytest
from nbclient import NotebookClient

from agents import RLQH
from agents.learning.recipes import default_recipes
from hedging_lab.cli.flags import Parser

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]

SMALL_BUDGETS = """
updates, steps, paths, effort, first_date = 20, 8000, 1000, 0.05, "2018-07-01"

import hedging_env.paths.pricing as pricing
pricing.FEWEST_PATHS, pricing.PRICING_PATH_STEPS = 5000, 300_000

import hedging_lab.report.findings as findings
findings.SAMPLE_PATH_STEPS, findings.MIN_PATHS = 30_000, 200
"""


def outputs_of(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", ())]


@pytest.mark.parametrize(
    ("name", "words", "n_pictures"),
    [("environment", "above optimum", 2), ("term-sheet", "price to quote", 2), ("backtest", "no-trade band", 0)],
)
def test_a_tutorial_runs_in_jupyter_and_shows_tables_pictures_and_a_bar(tmp_path, name, words, n_pictures):
    notebook = nbformat.read(DOCS / "tutorials" / f"{name}.ipynb", 4)
    assert {output.get("name") for output in outputs_of(notebook)} == {None, "stdout"}  # saved as run, with no warning
    (budgets,) = (cell for cell in notebook.cells if "parameters" in cell.metadata.get("tags", ()))
    budgets.source = SMALL_BUDGETS
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    (folder := tmp_path / "docs" / "tutorials").mkdir(parents=True)
    NotebookClient(notebook, resources={"metadata": {"path": folder}}).execute()
    shown = [output["data"] for output in outputs_of(notebook) if "data" in output]
    html = "".join(each.get("text/html", "") for each in shown)
    assert words in html
    assert re.search(r'<progress value="(\d+)" max="\1">', html)
    assert sum("image/png" in each for each in shown) == n_pictures


@pytest.mark.parametrize("package", ["hedging_env", "agents", "hedging_lab"])
def test_the_reference_has_every_public_name_and_never_a_module_of_that_name(package):
    paths = re.findall(r"^::: (\S+)$", (DOCS / "reference" / f"{package}.md").read_text(), re.MULTILINE)
    listed = [path.rpartition(".")[2] for path in paths if path != "hedging_env.env.FinalQuadHedgeEnv"]
    assert sorted(listed) == sorted(import_module(package).__all__)
    assert [path for path in paths if (ROOT / f"{path.replace('.', '/')}.py").exists()] == []


def test_every_command_in_the_manual_has_flags_that_exist_and_examples_that_exist():
    text = "\n".join(page.read_text(encoding="utf-8") for page in PAGES).replace("\\\n", " ")
    commands = re.findall(r"^(?:\$ )?quadhedge ((?:train|evaluate|advise|export|study|calibrate)\b.*)", text, re.M)
    assert len(commands) > 25
    for command in commands:
        name, *words = shlex.split(command, comments=True)
        import_module(f"hedging_lab.cli.{name}").add_flags(parser := Parser())
        parser.parse_args(words)
    assert [path for path in re.findall(r"\bexamples/[\w/]+\.\w+", text) if not (ROOT / path).exists()] == []


def test_the_files_that_the_readme_points_to_exist():
    """The site's own links are checked when it is built."""
    text = (ROOT / "README.md").read_text(encoding="utf-8")
    paths = re.findall(r"\bdocs/[\w/-]+\.\w+", text)
    assert len(paths) > 20
    assert [path for path in paths if not (ROOT / path).exists()] == []


def defaults_on(page, column):
    text = (
        (DOCS / "methods" / page).read_text(encoding="utf-8").partition("## Hyperparameters")[2].partition("\n## ")[0]
    )
    rows = [line.split(" | ") for line in text.splitlines() if line.startswith("| `")]
    return {row[0].strip("|` "): literal_eval(row[column].strip("`")) for row in rows if row[column] != "-"}


def test_the_learners_pages_give_the_real_defaults():
    for algo, recipe in default_recipes().items():
        assert defaults_on(f"{algo}.md", 1) == dict(recipe)
    model = RLQH("MlpPolicy", gym.make("FinalQuadHedge-v0"))
    rate, widths = model.lr_schedule(1), model.policy.net_arch
    derived = {"learning_rate": rate, "actor_learning_rate": rate * model.actor_rate_ratio}
    derived |= {"hidden": tuple(widths["pi"]), "critic_hidden": tuple(widths["qf"])}
    derived |= {"train_freq": model.train_freq.frequency, "optimiser": model.policy.optimiser}
    derived |= {"batch_norm": bool(model.critic.body.norms), "variant": signature(RLQH).parameters["variant"].default}
    written = defaults_on("rl-qh.md", 2)
    assert written == {name: (vars(model) | derived)[name] for name in written}
