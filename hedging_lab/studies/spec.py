"""A study's TOML file, and the cells that it stands for."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from pydantic import BeforeValidator, Field

from agents.learning.recipes import algorithm_name, make_recipe
from hedging_env.basics.checked import Checked
from hedging_env.basics.errors import InputError, unknown_name
from hedging_env.basics.files import read_toml
from hedging_env.settings import Settings
from hedging_env.settings.config_files import overridden
from hedging_lab.evaluation.holdout import MAX_PATHS
from hedging_lab.legacy.study_keys import released_trainings
from hedging_lab.scoring.model_checks import TAKEN
from hedging_lab.studies.keys import Table, key_of

BUILT_IN = Path(str(files(__package__))) / "built_in"
MAX_CELLS = 10_000
QUICK_PATHS, QUICK_UPDATES = 2000, 20

Seeds = Annotated[tuple[Annotated[int, Field(ge=0, lt=2**32)], ...], Field(min_length=1)]


class LearnerSpec(Checked):
    """One way of training. A bare algorithm name stands for its default recipe."""

    algo: str = "dtsoc"
    name: str | None = None
    preset: str = "default"
    recipe: Table = Field(default_factory=dict)
    train: Table = Field(default_factory=dict)
    """Settings that differ in training from those that it is scored on."""
    seeds: Seeds | None = None

    @property
    def label(self) -> str:
        return self.name or algorithm_name(self.algo) + ("" if self.preset == "default" else f" ({self.preset})")


class Experiment(Checked):
    """Every learner and seed on each case: `settings`, changed by each of `cases` and each point of `grid`."""

    name: str = "results"
    description: str = ""
    settings: Table = Field(default_factory=dict)
    cases: tuple[Table, ...] = Field(default=({},), min_length=1)
    grid: dict[str, Annotated[list[Any], Field(min_length=1)]] = Field(default_factory=dict)
    algos: tuple[Annotated[LearnerSpec, BeforeValidator(lambda v: {"algo": v} if isinstance(v, str) else v)], ...] = (
        LearnerSpec(),
    )
    seeds: Seeds = (0,)

    def variations(self) -> Iterator[tuple[str, Table]]:
        """Each case at each point of the grid: its label, and what it changes."""
        for case, values in itertools.product(self.cases, itertools.product(*self.grid.values())):
            point = dict(zip(self.grid, values, strict=True))
            changes = {key: value for key, value in case.items() if key != "label"} | point
            words = [str(case["label"])] if "label" in case else []
            words += [f"{key}={value}" for key, value in (point if words else changes).items()]
            yield ", ".join(words) or self.name, changes


class Study(Experiment):
    """Its own experiment keys are the defaults of its `experiments`, or the one experiment if there are none."""

    paths: int = Field(default=200_000, ge=100, le=MAX_PATHS // 10)
    test_seed: int = Field(default=1, ge=0, lt=2**32)
    optimum: bool = True
    effort: float = Field(default=1.0, ge=0.01, le=10)
    experiments: tuple[Experiment, ...] = ()

    def parts(self) -> Iterator[Experiment]:
        for part in self.experiments:
            inherited = {
                key: getattr(self, key)
                for key in ("cases", "grid", "algos", "seeds")
                if key not in part.model_fields_set
            }
            yield part.replace(**inherited, settings=overridden(self.settings, part.settings))
        if not self.experiments:
            yield self.replace(description="")


@dataclass(frozen=True)
class Cell:
    """One trained model, or with no `training` all the classical hedgers, scored on one problem.

    Both parts are plain JSON with every default filled in, so they travel to any worker and make the key.
    """

    training: Table | None
    scoring: Table
    released_trainings: dict[int, Table] | None = None

    @property
    def key(self) -> str:
        return key_of(self.training, self.scoring)

    @property
    def released_keys(self) -> dict[int, str]:
        """Where each release would have filed the result of the same study file."""
        return {version: key_of(each, self.scoring) for version, each in (self.released_trainings or {}).items()}


class Entry(NamedTuple):
    """A cell's place in the study."""

    hedger: str
    seed: int | None
    cell: Cell


class Case(NamedTuple):
    """One problem of an experiment. Its first entry is the classical hedgers'. `ignored` names unused settings."""

    experiment: Experiment
    label: str
    settings: Settings
    entries: list[Entry]
    ignored: list[str]


def _training(learner: LearnerSpec, values: Table, seed: int, quick: bool) -> tuple[Table, dict[int, Table]]:
    """Today's, and the earlier releases'."""
    if learner.label in TAKEN:
        raise InputError(f"name={learner.label!r} is a built-in hedger's; choose another")
    settings = Settings(**overridden(values, learner.train))
    changes = learner.recipe | ({"updates": QUICK_UPDATES, "validation_paths": 500, "validations": 1} if quick else {})
    training = {
        "settings": settings.to_json(),
        "algo": algorithm_name(learner.algo),
        "preset": learner.preset,
        "seed": seed,
        "recipe": make_recipe(learner.algo, learner.preset, settings.problem, changes).model_dump(mode="json"),
    }
    return training, released_trainings(training, settings, changes)


def _case(study: Study, part: Experiment, label: str, changes: Table, quick: bool) -> Case:
    values = overridden(part.settings, changes)
    settings = Settings(**values).without_ranges()
    scoring = {"settings": settings.to_json(), "paths": QUICK_PATHS if quick else study.paths, "seed": study.test_seed}
    tuning = {"optimum": study.optimum and not quick} | ({} if study.effort == 1 else {"effort": study.effort})
    entries = [Entry("classical", None, Cell(None, scoring | tuning))]
    for learner in part.algos:
        for seed in list(dict.fromkeys(learner.seeds or part.seeds))[: 1 if quick else None]:
            training, released = _training(learner, values, seed, quick)
            entries.append(Entry(learner.label, seed, Cell(training, scoring, released)))
    if len({entry[:2] for entry in entries}) < len(entries):
        raise InputError("two of its algos have the same name; give each a name")
    return Case(part, label, settings, entries, Settings(**values).ignored(values))


def load_study(source: str, quick: bool = False) -> tuple[Study, list[Case]]:
    """A TOML file or a built-in study's name, with every setting checked before anything runs.

    `quick` keeps each experiment's first case and seed, on a tiny budget and without the optimum.
    """
    built_in = {path.stem: path for path in BUILT_IN.glob("*.toml")}
    path = Path(source) if Path(source).is_file() else built_in.get(source, Path(source))
    if not path.suffix and not path.is_file():
        raise unknown_name("study", source, built_in)
    values, cases, n_cells = read_toml(path), [], 0
    if not values:
        raise InputError(f"{source}: the file is empty; a study needs at least one key, such as algos or grid")
    try:
        study = Study(**{"name": path.stem} | values)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    for part in study.parts():
        if math.prod(map(len, part.grid.values())) * len(part.cases) * len(part.seeds) > MAX_CELLS:
            raise InputError(f"{source}: experiment {part.name!r} has more than the limit of {MAX_CELLS:,} cells")
        for label, changes in itertools.islice(part.variations(), 1 if quick else None):
            try:
                cases.append(_case(study, part, label, changes, quick))
            except InputError as error:
                raise InputError(f"{source}: experiment {part.name!r}: {error}") from None
            if (n_cells := n_cells + len(cases[-1].entries)) > MAX_CELLS:
                raise InputError(f"{source}: the study has more than the limit of {MAX_CELLS:,} cells")
    return study, cases
