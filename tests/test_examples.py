import re
import runpy
from pathlib import Path

import pytest

EXAMPLES = sorted((Path(__file__).parents[1] / "examples").glob("*.py"))


@pytest.mark.parametrize("script", EXAMPLES, ids=lambda path: path.stem)
def test_each_example_runs_and_hedges_better_than_doing_nothing(script, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(script), run_name="__main__")
    mshe = {name: float(value) for name, value in re.findall(r"(\S+) +MSHE +([\d.]+)", capsys.readouterr().out)}
    assert mshe["learned"] < 0.5 * mshe["unhedged"]
