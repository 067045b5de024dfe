"""Running a built-in study for the docs, and picking cells from its results."""

from collections.abc import Callable
from pathlib import Path

import pandas as pd

from benchmarks.pages import RESULTS
from benchmarks.problems import TEST_SEED
from hedging_env.basics.digits import with_error
from hedging_env.basics.files import write_text
from hedging_lab import cli
from hedging_lab.studies.spec import BUILT_IN

KEPT = ["experiment", "case", "hedger", "seed", "premium", "mshe", "mshe_se", "downside", "mean", "std", "cvar95"]
KEPT += ["objective", "objective_se", "to_best_classical", "to_best_classical_low", "to_best_classical_high"]

WIDE = ("open-questions", "products", "cao")
"""These are scored on fewer paths."""

SEEDS = (0, 1, 2)
SEED_COLUMNS = [f"seed {seed}" for seed in SEEDS]
LEARNERS = {"dtsoc": "DTSOC", "rl-qh": "RL-QH"}


def study(root: Path, name: str) -> pd.DataFrame:
    """All studies share one folder, and so the cells that they have in common."""
    source = root / f"{name}.toml"
    scoring = f"test_seed = {TEST_SEED}\n" + "paths = 50000\n" * (name in WIDE)
    write_text(source, scoring + (BUILT_IN / source.name).read_text(encoding="utf-8"))
    if cli.main(["study", str(source), "--out", str(root)]):
        raise SystemExit(f"the study {name} did not finish")
    table = pd.read_csv(root / "results.csv", dtype={"seed": "Int64"})
    write_text(RESULTS / "tables" / f"{name}.csv", table[KEPT].to_csv(index=False, float_format="%.5g"))
    return table


class Case:
    """One problem's rows of a study's results."""

    def __init__(self, rows: pd.DataFrame) -> None:
        self.rows = rows
        self.experiment, self.label = rows["experiment"].iloc[0], rows["case"].iloc[0]
        self.best, self.baseline = rows["best_classical"].iloc[0], rows["baseline"].iloc[0]
        self.learners = list(rows.loc[rows["seed"].notna(), "hedger"].unique())

    def __contains__(self, hedger: str) -> bool:
        return hedger in set(self.rows["hedger"])

    def of(self, hedger: str) -> pd.DataFrame:
        """A row for each seed."""
        return self.rows[self.rows["hedger"] == hedger]

    def first(self, hedger: str) -> pd.Series:
        return self.of(hedger).iloc[0]

    def mshe(self, hedger: str) -> str:
        return with_error(*self.first(hedger)[["mshe", "mshe_se"]])

    def by_seed(self, hedger: str, column: str, form: Callable[[float], str]) -> list[str]:
        """A cell for each of `SEEDS`, which is empty if that seed was not run."""
        values = self.of(hedger).set_index("seed")[column]
        return [form(values[seed]) if seed in values.index else "" for seed in SEEDS]

    def margin(self, column: str) -> float:
        """Half of the widest 95% interval that a learner has."""
        learned = self.rows[self.rows["seed"].notna()]
        return float((learned[f"{column}_high"] - learned[column]).max())


def cases(table: pd.DataFrame, *experiments: str) -> list[Case]:
    chosen = table[table["experiment"].isin(experiments)] if experiments else table
    return [Case(rows) for _, rows in chosen.groupby(["experiment", "case"], sort=False)]


def gap(ratio: float) -> str:
    return f"{ratio - 1:+z.1%}"


def labelled(label: str, rows: list[list[str]]) -> list[list[str]]:
    """With a first column that has the label once."""
    return [[label if at == 0 else "", *row] for at, row in enumerate(rows)]
