"""A trained network as a hedger."""

import warnings
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from agents.hedger import Hedger, Rule
from agents.policies.band import ArrayBand
from agents.policies.guard import unfamiliar_share
from agents.policies.valuer import LearnedValue
from agents.rules.classical import baseline
from agents.rules.greek_hedges import GreekHedge, Looseness
from agents.storage.checkpoint import Contents, read_checkpoint, under, zipped
from hedging_env.basics.arrays import Floats
from hedging_env.basics.digits import figure
from hedging_env.basics.display import Page, Table, short_repr
from hedging_env.basics.errors import DoubtWarning, InputError
from hedging_env.basics.files import PathLike, atomic_path
from hedging_env.basics.registry import CUSTOM
from hedging_env.basics.state import State
from hedging_env.parts.features import FEATURES
from hedging_env.parts.payoffs import PAYOFFS
from hedging_env.paths.scenario import Scenario
from hedging_env.settings import Settings
from hedging_env.settings.doubts import contract_doubts
from hedging_env.settings.words import outline

if TYPE_CHECKING:
    from agents.policies.networks import Network, OnArrays

MAX_PARAMETERS = 20_000_000

NOTHING_LEARNED = "nothing was learned: training never improved on the policy that it started from, which was kept"
AT_THE_STRIKE = (
    "this model is from an earlier release, and values the barrier at its strike's volatility; a model that is trained "
    "again uses the one at the money, and hedges better"
)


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
        PAYOFFS.get(settings.payoff)  # refuses one that is the user's own and was not given again
        self.contents, self.manifest = contents, contents.manifest
        architecture, self._weights = self.manifest.architecture, under("network/", contents.weights)
        copies = settings.n_steps if architecture.kind == "per-step" else 1
        if copies * sum(width**2 for width in architecture.hidden) > MAX_PARAMETERS:
            raise InputError(f"the network has more than the limit of {MAX_PARAMETERS:,} weights")
        try:
            self.policy = self._build_policy()
        except (KeyError, RuntimeError):
            raise InputError("its weights do not fit the network that it describes") from None
        if not all(np.isfinite(value).all() for value in self._weights.values()):
            raise InputError("its weights hold NaN or infinity")

    def _record(self) -> dict[str, str]:
        """How it was trained. A model of a chain was chosen on real dates, and its notes say how."""
        manifest = self.manifest
        record = {"preset": manifest.preset, "seed": manifest.seed, "updates": f"{manifest.updates:,}"}
        if manifest.kept is not None and manifest.architecture.start is None:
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

    def _build_policy(self) -> "ArrayBand | OnArrays":
        if self.manifest.architecture.kind == "band":
            return ArrayBand(self.problem, self.manifest.architecture, self._weights)
        from agents.policies.networks import OnArrays

        return OnArrays(self.network)

    @cached_property
    def network(self) -> "Network":
        """The policy as a torch module."""
        import torch

        from agents.policies.networks import build_network

        with torch.random.fork_rng(devices=[]):  # loading leaves the user's random numbers alone
            network = build_network(self.problem, self.manifest.architecture).double().eval().requires_grad_(False)
        network.limits = torch.tensor(self.problem.limits, dtype=torch.float64)[:, None]
        network.load_state_dict({name: torch.from_numpy(value) for name, value in self._weights.items()})
        return network

    @property
    def warnings(self) -> list[str]:
        """What anyone who uses this model should know."""
        manifest = self.manifest
        start, book = manifest.architecture.start, self.problem.book
        found = [*manifest.warnings, *contract_doubts(self.problem)]
        if manifest.kept is not None and manifest.kept.update == 0:
            found.append(NOTHING_LEARNED)
        if start is not None and not start.at_the_money and book.claim.vol_at_the_money and book.has_formula:
            found.append(AT_THE_STRIKE)
        return list(dict.fromkeys(found))

    @cached_property
    def value(self) -> LearnedValue | None:
        """What it learned in place of a formula, if it did."""
        if self.problem.book.has_formula or not isinstance(self.policy, ArrayBand):
            return None
        valuer = self.policy.band.guide.valuer
        return None if valuer is None else LearnedValue(valuer, self.policy.valuer)

    @cached_property
    def _stand_in(self) -> GreekHedge | None:
        architecture = self.manifest.architecture
        if (kept := architecture.instead) is None or architecture.familiar:
            return None
        assert isinstance(self.policy, ArrayBand)
        value = partial(self.policy.band.guide.exposure, valuer=self.policy.valuer)
        rule = GreekHedge(self.settings, kept.greeks, value)
        rule.using, rule.ridge, rule.sizes = kept.using, kept.ridge, list(kept.sizes)
        rule.looseness = Looseness(*kept.looseness)
        return rule

    def rule(self, state: State) -> Rule:
        if self._stand_in is not None:
            return self._stand_in.rule(state)
        views = self.policy.view(state)
        return lambda row, held, wealth, carried=None: self.policy(views[row], held, wealth, carried)

    def hedge(self, scenario: Scenario) -> Floats:
        problem = scenario.problem
        priced = scenario.given_premium is not None or problem.book.premium is not None or scenario.premium_is_quoted
        if not (priced or problem.market.at_hand):
            # A user's own market is not saved, but given prices need only the premium that it set.
            scenario = replace(scenario, given_premium=self.manifest.premium)
        return super().hedge(scenario)

    def fallback_share(self, scenarios: Iterable[Scenario]) -> float:
        """For a model of a chain, the share of its decisions that are its rule's: all, if no network was kept."""
        if not (isinstance(self.policy, ArrayBand) and self.manifest.architecture.familiar):
            return 1.0
        return unfamiliar_share(self.policy, scenarios)

    def with_record(self, **changes: Any) -> "LearnedHedger":
        """The same policy with some fields of its manifest changed."""
        return LearnedHedger(self.settings, self.contents._replace(manifest=self.manifest.replace(**changes)))

    def save(self, path: PathLike) -> None:
        """Write the checkpoint, atomically."""
        with atomic_path(path) as scratch:
            scratch.write_bytes(zipped(*self.contents))


def _as_released(settings: Settings) -> Settings:
    """Up to format 3, a feature lost its column to a later one of its name, or to our own vol or wealth."""
    by_name = {FEATURES.saved_name(each): each for each in settings.features}
    kept = tuple(each for name, each in by_name.items() if name not in (f"{CUSTOM}vol", f"{CUSTOM}wealth"))
    if len(kept) == len(settings.features):
        return settings
    doubt = "this model never saw some of its features, whose names were taken; train it again to use them all"
    warnings.warn(doubt, DoubtWarning, stacklevel=3)
    return settings.replace(features=kept)


def load(path: PathLike, **own: Any) -> LearnedHedger:
    """Open a checkpoint of either algorithm. Only JSON and plain arrays are read, so no code from the file is run.

    Args:
        path: A file from `save`, `quadhedge train` or `RLQH.save`.
        **own: Any `payoff`, `market`, `cost_function`, `features` or `objective` of your own that the model was
            trained with and that is not registered. Checkpoints hold no code.
    """
    for name in own.keys() - {"payoff", "market", "cost_function", "features", "objective"}:
        raise InputError(f"load takes only your own definitions; {name} comes from the checkpoint")
    contents = read_checkpoint(path)
    try:
        settings = Settings(**Settings().to_json() | contents.manifest.settings | own)
        return LearnedHedger(settings if contents.manifest.format_version > 3 else _as_released(settings), contents)
    except InputError as error:
        raise InputError(f"cannot open checkpoint {path}: {error}") from None
