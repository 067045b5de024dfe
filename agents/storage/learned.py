"""A trained network as a hedger."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from agents.hedger import Hedger, Rule
from agents.legacy.formats import as_trained
from agents.policies.band.spec import BandPolicy
from agents.policies.corrected_rule.rules import FittedRule
from agents.policies.corrected_rule.spec import CorrectedRuleSpec
from agents.policies.valuer import LearnedValue
from agents.rules.baselines import baseline
from agents.storage.checkpoint import Contents, read_checkpoint, under, zipped
from hedging_env.basics.arrays import Floats
from hedging_env.basics.digits import figure
from hedging_env.basics.display import Page, Table, short_repr
from hedging_env.basics.errors import InputError
from hedging_env.basics.files import PathLike, atomic_path
from hedging_env.basics.state import State
from hedging_env.parts.payoffs import PAYOFFS
from hedging_env.paths.scenario import Scenario
from hedging_env.settings import KINDS, Settings
from hedging_env.settings.plausibility import contract_warnings
from hedging_env.settings.reprs import outline

if TYPE_CHECKING:
    from agents.policies.network import Network

MAX_PARAMETERS = 20_000_000

NOTHING_LEARNED = "nothing was learned: training never improved on the policy that it started from, which was kept"


class LearnedHedger(Hedger):
    """What `train` returns and `load` opens. It computes in float64, and the default policy needs no torch.

    Attributes:
        settings: The problem that it was trained on.
        manifest: The record of its training, with `algo`, `seed`, `recipe`, `updates`, `notes`, and the learning
            `curve`, whose points have `update`, `seconds`, `mshe` and `objective`.
    """

    sees_carried = True

    def __init__(self, settings: Settings, contents: Contents) -> None:
        super().__init__(settings)
        if PAYOFFS.instance_of(settings.payoff) is None:
            PAYOFFS.get(settings.payoff)  # refuses a function of the user's that was not given again
        self.contents, self.manifest = contents, contents.manifest
        spec, self._weights = self.manifest.architecture, under("network/", contents.weights)
        if spec.n_weights(self.problem) > MAX_PARAMETERS:
            raise InputError(f"the network has more than the limit of {MAX_PARAMETERS:,} weights")
        try:
            self.policy = spec.policy(settings, self._weights)
        except (KeyError, RuntimeError):
            network = "the module that policy makes" if spec.code else "the network that it describes"
            raise InputError(f"its weights do not fit {network}") from None
        self.has_memory = spec.code.get("recurrent", False)
        self.is_markov = isinstance(self.policy, BandPolicy) and not spec.code
        if not all(np.isfinite(value).all() for value in self._weights.values()):
            raise InputError("its weights hold NaN or infinity")

    def _record(self) -> dict[str, str]:
        """How it was trained. With a fitted rule, its notes say how it was chosen."""
        manifest = self.manifest
        record = {"preset": manifest.preset, "seed": manifest.seed, "updates": f"{manifest.updates:,}"}
        if manifest.kept is not None and self.fitted_rule is None:
            record["validation MSHE"] = figure(manifest.kept.mshe)
            record[f"the same, {baseline(self.settings)[0]}"] = figure(manifest.baseline_mshe or 0.0)
        return {name: str(value) for name, value in record.items() if value is not None}

    @property
    def _title(self) -> str:
        return f"{self.manifest.algo.upper()} hedger: {outline(self.settings.to_json(brief=True))}"

    def __repr__(self) -> str:
        mshe = self._record().get("validation MSHE")
        return short_repr(self._title if mshe is None else f"{self._title}; validation MSHE {mshe}", self.warnings)

    def _repr_html_(self) -> str:
        record = self._record()
        table = Table([list(record), list(record.values())], n_words=0)
        return Page([self._title, table, *self.manifest.notes], self.warnings).html()

    @cached_property
    def network(self) -> "Network":
        """The policy as a torch module."""
        return self.manifest.architecture.trained_network(self.problem, self._weights)

    @property
    def fitted_rule(self) -> FittedRule | None:
        """The rule that it corrects, if it was fitted to real dates and chosen on held-out ones."""
        spec = self.manifest.architecture
        return spec.rule if isinstance(spec, CorrectedRuleSpec) else None

    @property
    def starts_at_its_best(self) -> bool:
        """Whether it starts from the best hedge over a step. Free trades in stocks then leave little to correct."""
        problem = self.problem
        is_fine = problem.by_underlying or (problem.book.note and self.value)
        return bool(is_fine and problem.is_frictionless and not problem.derivatives)

    @property
    def warnings(self) -> list[str]:
        """What anyone who uses this model should know."""
        manifest = self.manifest
        found = [*manifest.warnings, *contract_warnings(self.problem)]
        if manifest.kept is not None and manifest.kept.update == 0 and not self.starts_at_its_best:
            found.append(NOTHING_LEARNED)
        return list(dict.fromkeys([*found, *manifest.architecture.warnings(self.problem)]))

    @property
    def notes(self) -> tuple[str, ...]:
        return self.manifest.notes

    @property
    def value(self) -> LearnedValue | None:
        """What it learned in place of a formula, if it did."""
        return None if self.problem.book.has_formula else self.policy.value

    def rule(self, state: State) -> Rule:
        return self.policy.rule(state)

    def _act(self, observations: Floats, memory: Any) -> tuple[Floats, Any]:
        if not self.has_memory:
            return super()._act(observations, memory)
        state, position = self._observer.decode(observations)
        return self.policy.step(memory, self.policy.features(state), *position)

    def hedge(self, scenario: Scenario) -> Floats:
        problem = scenario.problem
        priced = scenario.given_premium is not None or problem.book.premium is not None or scenario.premium_is_quoted
        if not (priced or problem.market.is_supplied):
            # A user's own market is not saved, but given prices need only the premium that it set.
            scenario = replace(scenario, given_premium=self.manifest.premium)
        return super().hedge(scenario)

    def fallback_share(self, scenarios: Iterable[Scenario]) -> float:
        """With a fitted rule, the share of its decisions that are the rule's: all, if no network was kept."""
        return self.policy.fallback_share(scenarios)

    def with_record(self, **changes: Any) -> "LearnedHedger":
        """The same policy with some fields of its manifest changed."""
        return LearnedHedger(self.settings, self.contents._replace(manifest=self.manifest.replace(**changes)))

    def save(self, path: PathLike) -> None:
        """Write the checkpoint, atomically."""
        with atomic_path(path) as scratch:
            scratch.write_bytes(zipped(*self.contents))


def load(path: PathLike, *, policy: Any = None, recurrent: bool | None = None, **own: Any) -> LearnedHedger:
    """Open a checkpoint of either algorithm. Only JSON and plain arrays are read, so no code from the file is run.

    Args:
        path: A file from `save`, `quadhedge train` or `RLQH.save`.
        policy: For a model of your own module, the function that made it. It must make the same module again.
        recurrent: The checkpoint holds this, so it may be left out.
        **own: Any `payoff`, `market`, `cost_function`, `features` or `objective` of your own that the model was
            trained with and that is not registered. Checkpoints hold no code. For an instance of your own class, give
            the class, which takes the parameters that were saved.
    """
    for name in own.keys() - {"payoff", "market", "cost_function", "features", "objective"}:
        raise InputError(f"load takes only your own definitions; {name} comes from the checkpoint")
    contents = read_checkpoint(path)
    try:
        spec = contents.manifest.architecture.with_code(policy, recurrent)
        contents = contents._replace(manifest=contents.manifest.replace(architecture=spec))
        saved = Settings().to_json() | contents.manifest.settings
        own |= {name: KINDS[name].restored(saved[name], own[name]) for name in own.keys() & KINDS.keys()}
        return LearnedHedger(as_trained(Settings(**saved | own), contents.manifest.format_version), contents)
    except InputError as error:
        raise InputError(f"cannot open checkpoint {path}: {error}") from None
