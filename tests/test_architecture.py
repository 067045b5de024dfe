import ast
import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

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


def test_a_new_market_is_one_file_and_one_line(quadhedge, tmp_path):
    for package in PACKAGES:
        shutil.copytree(ROOT / package, tmp_path / package)
    markets = tmp_path / "hedging_env" / "parts" / "markets"
    (markets / "storms.py").write_text(NEW_MARKET)
    listing = (markets / "__init__.py").read_text()
    (markets / "__init__.py").write_text(listing.replace("BUILT_IN = (\n", 'BUILT_IN = (\n    "storms.Storms",\n'))
    (tmp_path / "c.toml").write_text('market = "storms"\nstorm_chance = 0.25\ndays = 4\n')

    def run(*words):
        return subprocess.run([*quadhedge, *words], cwd=tmp_path, capture_output=True, text=True)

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


def test_no_kind_is_compared_by_name_behind_the_front_door():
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
