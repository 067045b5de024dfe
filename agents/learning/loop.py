"""The loop that both learners share: validate, keep the best, go on until flat, stop cleanly, resume."""

import math
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch

from agents.learning.dtsoc.algorithm import DTSOC
from agents.learning.learner import (
    DivergedError,
    Learner,
    Round,
    optimiser_state,
    restore,
    restore_optimisers,
    snapshot,
)
from agents.learning.progress import Callback, Progress, shown
from agents.learning.recipes import (
    CUSTOM_KINDS,
    DTSOCRecipe,
    Recipe,
    RLQHRecipe,
    algorithm_name,
    custom_recipe,
    make_recipe,
    training_warnings,
)
from agents.learning.validation import Validator
from agents.policies.layers import TwinMLP
from agents.policies.mlp import MLP
from agents.policies.spec import PolicySpec, spec_class
from agents.policies.threads import one_torch_thread
from agents.policies.valuer import LearnedValue
from agents.rules.baselines import baseline
from agents.storage.checkpoint import Contents, Manifest, Validation, Weights, prefixed, under
from agents.storage.learned import LearnedHedger
from hedging_env.basics.arrays import Floats
from hedging_env.basics.errors import DoubtWarning, InputError
from hedging_env.basics.files import PathLike
from hedging_env.basics.parallel import on_threads, together
from hedging_env.paths.sampling import fill_caches, stream
from hedging_env.settings import Settings
from hedging_env.settings.plausibility import about_a_learned_delta, warnings_about

DIVERGED = 5.0
"""A run has diverged if it ends with an MSHE this many times its start's, and no better than not hedging."""

MAX_WEIGHT = 1e6
"""Trained weights stay near 1. Clipped holdings can hide far larger ones from the loss."""

FLAT = 0.01
"""Validation is flat if the first round's last half, or any later round, improves it by less than this share."""

FIRST_FLAT, NOISE = 0.025, 2.0
"""The first round's last two thirds must also gain this share, and this many standard errors. A falling learning rate
always gains a little, and where a few paths decide the objective, it wanders."""

COOLING = 0.5
"""Each round's peak learning rate over the last one's. A long round at the first rate can throw the policy away."""


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during training. Its `hedger` is the best so far, and can be saved and resumed."""

    def __init__(self, hedger: LearnedHedger) -> None:
        super().__init__()
        self.hedger = hedger


class Job(NamedTuple):
    """What to train. `spec` is the policy's, if it is not to follow from the recipe.

    `value` is the book's, if it has no formula and has been learned already.
    """

    settings: Settings
    algo: str
    preset: str
    recipe: Recipe
    seed: int
    spec: PolicySpec | None = None
    value: LearnedValue | None = None


def _device(name: str) -> torch.device:
    try:
        device = torch.device("cpu" if name == "auto" else name)  # the networks are too small to gain from a GPU
        torch.zeros(1, device=device).item()
    except (RuntimeError, AssertionError, ImportError):
        raise InputError(f"device={name!r} is not available here; use 'cpu'") from None
    return device


def _learner(job: Job, device: torch.device) -> Learner:
    torch.manual_seed(job.seed)
    if isinstance(job.recipe, DTSOCRecipe):
        return DTSOC(job.settings.problem, job.recipe, job.seed, device, job.spec)
    from agents.learning.rlqh.learner import RLQHLearner  # Stable-Baselines3 takes a second to import

    assert isinstance(job.recipe, RLQHRecipe)
    return RLQHLearner(job.settings, job.recipe, job.seed, device, job.spec)


class _Training:
    """One training run's validation paths, learning curve and best weights."""

    def __init__(self, job: Job, device: torch.device, previous: LearnedHedger | None) -> None:
        self.started = time.perf_counter()
        self.job, self.learner, self.planned = job, _learner(job, device), job.recipe.updates
        self.curve: list[Validation] = []
        self.best: Weights = {}
        self.best_errors: Floats = np.zeros(0)
        self.done, self.value_effort = 0, None if previous is None else previous.manifest.value_effort
        if previous is None:
            settings = job.settings
            self.warnings = [*training_warnings(job.preset, settings.problem), *settings.ignored()]
            self.warnings += warnings_about(settings)
            for message in self.warnings:
                warnings.warn(message, DoubtWarning, stacklevel=4)
            self._prepare()
        else:
            self._resume(previous)
        self.validator = Validator(
            self.learner.network, baseline(job.settings)[1], job.recipe.validation_paths, job.seed
        )
        if previous is None:
            self.validate()

    def _prepare(self) -> None:
        if self.job.value is None:
            self.value_effort, _ = together(self.learner.prepare, partial(fill_caches, self.job.settings.problem))
        else:
            valuer, learned = self.learner.network.get_submodule("valuer"), self.job.value.network
            assert isinstance(valuer, TwinMLP)
            assert isinstance(learned, MLP)
            valuer.copy_from(learned)

    def _resume(self, previous: LearnedHedger) -> None:
        weights, manifest = previous.contents.weights, previous.manifest
        restore(self.learner.learned, under("last/", weights))
        restore_optimisers(self.learner.optimisers, under("optimiser/", weights))
        self.best, self.curve, self.done = under("best/", weights), list(manifest.curve), manifest.updates
        self.started -= self.curve[-1].seconds
        self.warnings = list(manifest.warnings)

    @property
    def least(self) -> float:
        return min((point.objective for point in self.curve), default=math.inf)

    def validate(self) -> None:
        errors = self.validator.errors(self.learner.premium())
        if not np.isfinite(errors).all():
            raise DivergedError(f"the policy gave NaN holdings at update {self.done}")
        largest = max(float(each.detach().abs().max()) for each in self.learner.network.parameters())
        if largest > MAX_WEIGHT:
            raise DivergedError(f"a weight grew to {largest:.1e} by update {self.done}")
        objective = self.validator.objective(errors)
        if objective <= self.least:
            self.best, self.best_errors = snapshot(self.learner.learned), errors
        seconds, mshe = time.perf_counter() - self.started, float(np.mean(errors**2))
        self.curve.append(Validation(update=self.done, seconds=seconds, mshe=mshe, objective=objective))

    def _gain_since(self, update: float) -> float:
        """How far the best objective has fallen. To end far above the best counts too, since that is not flat."""
        before = min(point.objective for point in self.curve if point.update <= update)
        return max(before, self.curve[-1].objective) - self.least

    def _is_flat(self, span: Round) -> bool:
        monetary = self.learner.network.problem.objective.monetary
        scale = float(self.best_errors.std()) if monetary else abs(self.least)
        if span.start:
            return self._gain_since(span.start) < FLAT * scale
        slight = max(FIRST_FLAT * scale, NOISE * self.validator.standard_error(self.best_errors))
        return self._gain_since(span.stop / 2) < FLAT * scale or self._gain_since(span.stop / 3) < slight

    def _rounds(self) -> Iterator[Round]:
        """The budget; then rounds twice as long as the last, until validation is flat.

        The last takes all that is left of `max_updates`, if that is no less than the one before it had.
        """
        recipe = self.job.recipe
        yield (span := Round(0, recipe.updates))
        most = recipe.max_updates or 0
        while span.stop + (span.stop - span.start) <= most and not self._is_flat(span):
            stop = span.stop + 2 * (span.stop - span.start)
            if stop + 2 * (stop - span.stop) > most:
                stop = most
            self.planned = stop
            restore(self.learner.learned, self.best)
            yield (span := Round(span.stop, stop, span.rate * COOLING))

    def train(self, progress: Callback | None) -> None:
        def after_update(done: int) -> None:
            self.done = min(done, span.stop)
            every, last = self.planned / self.job.recipe.validations, self.curve[-1].update
            if (self.done + 1e-6) // every > (last + 1e-6) // every or last < self.done == span.stop:
                self.validate()
            if progress is not None:
                progress(Progress(self.done, self.planned, self.curve, self.validator.baseline_mshe))

        for span in self._rounds():
            self.learner.run(span, self.done, after_update)
        first, last = self.curve[0], self.curve[-1]
        if (
            last.mshe > max(DIVERGED * first.mshe, 0.99 * self.validator.unhedged_mshe)
            and last.objective > first.objective
        ):
            raise DivergedError(f"the validation MSHE rose from {first.mshe:.4g} to {last.mshe:.4g}")

    def hedger(self) -> LearnedHedger:
        """The best policy, with what resuming needs."""
        learner, job, settings = self.learner, self.job, self.job.settings
        weights = prefixed("last/", snapshot(learner.learned)) | prefixed("best/", self.best)
        weights |= prefixed("optimiser/", optimiser_state(learner.optimisers))
        restore(learner.learned, self.best)
        weights |= prefixed("network/", snapshot(learner.network))
        premium = learner.premium()
        if premium is not None:
            settings = settings.replace(premium=premium)
        critics, others = learner.attachments()
        unused = {"hidden"} if learner.spec.code else None
        manifest = Manifest.new(
            job.algo,
            settings,
            learner.spec,
            premium=self.validator.premium if premium is None else premium,
            seed=job.seed,
            preset=job.preset,
            recipe=job.recipe.replace(updates=self.planned).model_dump(mode="json", exclude=unused),
            updates=self.done,
            curve=self.curve,
            baseline_mshe=self.validator.baseline_mshe,
            value_effort=self.value_effort,
            critics=critics,
            warnings=self.warnings,
        )
        return LearnedHedger(settings, Contents(manifest, weights, others))


def fit(job: Job, device: str, progress: Callback | None, previous: LearnedHedger | None = None) -> LearnedHedger:
    """Carry out a job, from the start or from where `previous` stopped."""
    stream("train", job.seed)  # refuses a bad seed before torch does
    with one_torch_thread(), on_threads(serial=job.settings.problem.runs_custom_code):
        run = _Training(job, _device(device), previous)
        try:
            run.train(progress)
        except KeyboardInterrupt:
            run.validate()
            raise Interrupted(run.hedger()) from None
        hedger = run.hedger()
    if hedger.value is not None and (later := about_a_learned_delta(hedger.problem, hedger.value, run.warnings)):
        hedger = hedger.with_record(warnings=(*run.warnings, *later))
    for message in hedger.warnings[len(run.warnings) :]:
        warnings.warn(message, DoubtWarning, stacklevel=3)
    return hedger


def train(
    settings: Settings | None = None,
    algo: str = "dtsoc",
    *,
    preset: str = "default",
    seed: int = 0,
    device: str = "cpu",
    progress: Callback | bool | None = None,
    tensorboard: PathLike | None = None,
    policy: str | Callable[[int], torch.nn.Module] | None = None,
    recurrent: bool = False,
    threads: int | None = None,
    **recipe: Any,
) -> LearnedHedger:
    """Train a hedger, and return the one that did best on validation paths.

    This seeds torch's global generator.

    Args:
        settings: The problem. By default it is a sold 30-day call under Black-Scholes.
        algo: "dtsoc" or "rl-qh".
        preset: "default", "paper" for the paper's algorithms, or "paper-literal" for its exact values too.
        seed: Seeds the weights, and the training and validation paths.
        device: A torch device.
        progress: True shows a progress bar. A function is called after each update, with a named tuple of `update`,
            `updates`, `curve` and `baseline_mshe`.
        tensorboard: A folder in which to log the learning curve. It needs the `tensorboard` extra.
        policy: For DTSOC, a function `make(n_inputs)` that returns your own module, from (n_paths, n_inputs) to
            (n_paths, width). We add the last layer, at zero. It moves the band, or with `guided=False` it acts on the
            environment's observation. A name chooses one of our own kinds of policy.
        recurrent: The module maps `(x, state)` to `(y, state)`, and the state is None at first. Torch's `GRUCell` and
            `LSTMCell` are taken as they are.
        threads: The number of threads. By default there is one for each core. It changes no result.
        **recipe: Changes to the preset's recipe, such as `updates=200` or `wealth=False`. `quadhedge train --help-all`
            lists them.

    Raises:
        DivergedError: The policy blew up. Lower `learning_rate`.
        Interrupted: Ctrl-C stopped the run.
    """
    settings = settings or Settings()
    is_custom = not isinstance(policy, str | None)
    if recurrent and not is_custom:
        raise InputError("recurrent=True is for a module of your own, such as policy=lambda n: nn.LSTMCell(n, 32)")
    recipe |= {"policy": policy} if isinstance(policy, str) else {}
    full = (custom_recipe if is_custom else make_recipe)(algo, preset, settings.problem, recipe)
    if full.wealth:
        settings = settings.replace(features=(*settings.features, "wealth"))
    spec = None
    if is_custom:
        kind = spec_class(CUSTOM_KINDS[full.guided])
        spec = kind.for_problem(settings.problem, full.hidden).with_code(policy, recurrent)
    with on_threads(threads), shown(settings, progress, tensorboard) as callback:
        return fit(Job(settings, algorithm_name(algo), preset, full, seed, spec), device, callback)


def resume(
    hedger: LearnedHedger,
    updates: int | None = None,
    *,
    device: str = "cpu",
    progress: Callback | bool | None = None,
    tensorboard: PathLike | None = None,
    threads: int | None = None,
) -> LearnedHedger:
    """Train a hedger further, and return the best policy of both runs.

    `updates` says how many more to make. By default it is the rest of the budget, or if none is left, as many again.
    RL-QH's replay buffer is not saved, and refills first. The other arguments are those of `train`.
    """
    manifest = hedger.manifest
    if hedger.fitted_rule is not None:
        raise InputError("a model of a chain was chosen on held-out years, and cannot be resumed; train it afresh")
    if manifest.preset is None or manifest.seed is None or not manifest.curve:
        raise InputError("this checkpoint was saved by RLQH.save; go on with RLQH.load(path, env).learn(...)")
    recipe = make_recipe(manifest.algo, manifest.preset, hedger.problem, manifest.recipe | {"max_updates": None})
    if updates is None:
        updates = recipe.updates - manifest.updates or recipe.updates
    more = recipe.replace(updates=updates).updates  # checked, and a number even if a flag gave text
    recipe = recipe.replace(updates=manifest.updates + more)
    job = Job(hedger.settings, manifest.algo, manifest.preset, recipe, manifest.seed, manifest.architecture)
    with on_threads(threads), shown(hedger.settings, progress, tensorboard) as callback:
        return fit(job, device, callback, hedger)
