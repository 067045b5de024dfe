"""The loop that both learners share: validate, keep the best, stop cleanly, resume."""

import math
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import torch

from agents.checkpoint import Contents, Manifest, Validation
from agents.classical import Delta, Unhedged
from agents.dtsoc.fast_rollout import fast_rollout
from agents.dtsoc.rollout import Batch
from agents.dtsoc.trainer import DTSOCTrainer
from agents.learned import LearnedHedger
from agents.recipes import DTSOCRecipe, Recipe, RLQHRecipe, algorithm_name, make_recipe
from agents.threads import one_thread
from agents.trainer import DivergedError, Trainer, optimiser_state, prefixed, restore_optimisers, snapshot, under
from agents.weighting import error_scales
from hedging_env.errors import InputError
from hedging_env.objectives import risk_of
from hedging_env.payoffs import PAYOFFS
from hedging_env.sampling import batches, stream
from hedging_env.settings import Settings

MAX_VALIDATION_PATH_STEPS = 3_000_000

DIVERGED = 5.0
"""A run has diverged if it ends with an MSHE this many times its start's, and no better than not hedging."""

MAX_WEIGHT = 1e6
"""Trained weights stay near 1. Clipped holdings can hide far larger ones from the loss."""


class Progress(NamedTuple):
    """What a `progress` callback is told after each update."""

    update: int
    updates: int
    curve: list[Validation]
    baseline_mshe: float


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during training. `hedger` is the best so far, and can be saved and resumed."""

    def __init__(self, hedger: LearnedHedger) -> None:
        super().__init__()
        self.hedger = hedger


def _device(name: str) -> torch.device:
    try:
        device = torch.device("cpu" if name == "auto" else name)  # the networks are too small to gain from a GPU
        torch.zeros(1, device=device).item()
    except (RuntimeError, AssertionError, ImportError):
        raise InputError(f"device={name!r} is not available here; use 'cpu'") from None
    return device


def _trainer(settings: Settings, recipe: Recipe, seed: int, device: torch.device) -> Trainer:
    torch.manual_seed(seed)
    if isinstance(recipe, DTSOCRecipe):
        return DTSOCTrainer(settings, recipe, seed, device)
    from agents.rlqh.trainer import RLQHTrainer  # Stable-Baselines3 takes a second to import

    assert isinstance(recipe, RLQHRecipe)
    return RLQHTrainer(settings, recipe, seed, device)


class _Run:
    """One training run's validation paths, learning curve and best weights."""

    def __init__(self, settings: Settings, recipe: Recipe, seed: int, device: torch.device) -> None:
        self.started = time.perf_counter()
        self.settings, self.recipe = settings, recipe
        self.trainer = _trainer(settings, recipe, seed, device)
        n_paths = min(recipe.validation_paths, MAX_VALIDATION_PATH_STEPS // settings.n_steps)
        baseline = Unhedged(settings) if PAYOFFS.get(settings.payoff).greeks is None else Delta(settings)
        self.batches, scales, errors, naked = [], [], [], []
        for scenario in batches(settings, n_paths, "validation", seed):
            self.batches.append(Batch.of(scenario, self.trainer.network))
            scales.append(np.ones(scenario.n_paths) if (scale := error_scales(scenario)) is None else scale)
            errors.append(baseline.account(scenario).errors)
            naked.append(scenario.payoff - scenario.premium)
        self.scales = np.concatenate(scales)
        self.baseline_mshe, self.unhedged_mshe = (float(np.mean(np.concatenate(e) ** 2)) for e in (errors, naked))
        self.premium = scenario.premium if np.ndim(scenario.premium) == 0 and not settings.days_range else None
        self.curve: list[Validation] = []
        self.done = 0
        self.best: dict[str, torch.Tensor] = {}

    def resume(self, previous: LearnedHedger) -> None:
        weights, manifest = previous.contents.weights, previous.manifest
        self.trainer.learned.load_state_dict(under("last/", weights))
        restore_optimisers(self.trainer.optimisers, under("optimiser/", weights))
        self.best, self.curve, self.done = under("best/", weights), list(manifest.curve), manifest.updates
        self.started -= self.curve[-1].seconds

    def validate(self) -> None:
        network, premium = self.trainer.network, self.trainer.premium()
        modes = {module: module.training for module in network.modules()}
        network.eval()
        errors = []
        with torch.no_grad():
            for batch in self.batches:
                if premium is not None:
                    batch.ledger.premium.fill_(premium)
                errors.append(fast_rollout(network, batch).double().cpu().numpy())
        for module, mode in modes.items():
            module.training = mode
        sample = np.concatenate(errors)
        if not np.isfinite(sample).all():
            raise DivergedError(f"the policy gave NaN holdings at update {self.done}")
        if (largest := max(float(each.detach().abs().max()) for each in network.parameters())) > MAX_WEIGHT:
            raise DivergedError(f"a weight grew to {largest:.1e} by update {self.done}")
        objective = float(risk_of(sample / self.scales, self.settings))
        if objective <= min((point.objective for point in self.curve), default=math.inf):
            self.best = snapshot(self.trainer.learned)
        seconds, mshe = time.perf_counter() - self.started, float(np.mean(sample**2))
        self.curve.append(Validation(update=self.done, seconds=seconds, mshe=mshe, objective=objective))

    def train(self, progress: Callable[[Progress], None] | None) -> None:
        total, every = self.recipe.updates, self.recipe.updates / self.recipe.validations

        def after_update(done: int) -> None:
            self.done = min(done, total)
            if (self.done + 1e-6) // every > (self.curve[-1].update + 1e-6) // every:
                self.validate()
            if progress is not None:
                progress(Progress(self.done, total, self.curve, self.baseline_mshe))

        self.trainer.run(self.done, after_update)
        first, last = self.curve[0].mshe, self.curve[-1].mshe
        if (
            last > max(DIVERGED * first, 0.99 * self.unhedged_mshe)
            and self.curve[-1].objective > self.curve[0].objective
        ):
            raise DivergedError(f"the validation MSHE rose from {first:.4g} to {last:.4g}")

    def hedger(self, algo: str, preset: str, seed: int) -> LearnedHedger:
        """The best policy, with what resuming needs."""
        trainer, settings = self.trainer, self.settings
        weights = prefixed("last/", snapshot(trainer.learned)) | prefixed("best/", self.best)
        weights |= prefixed("optimiser/", optimiser_state(trainer.optimisers))
        trainer.learned.load_state_dict(self.best)
        weights |= prefixed("network/", snapshot(trainer.network))
        record: dict[str, Any] = {"premium": self.premium}
        if (premium := trainer.premium()) is not None:
            settings, record["premium"] = settings.replace(premium=premium), premium
        record["critics"], others = trainer.attachments()
        record |= {"seed": seed, "preset": preset, "recipe": self.recipe.model_dump(mode="json"), "updates": self.done}
        record |= {"curve": self.curve, "baseline_mshe": self.baseline_mshe}
        manifest = Manifest.new(algo, settings, trainer.network.architecture, **record)
        return LearnedHedger(settings, Contents(manifest, weights, others))


def _fit(
    settings: Settings,
    recipe: Recipe,
    labels: tuple[str, str, int],
    device: str,
    progress: Callable[[Progress], None] | None,
    previous: LearnedHedger | None = None,
) -> LearnedHedger:
    stream("train", labels[2])  # refuses a bad seed before torch does
    with one_thread():
        run = _Run(settings, recipe, labels[2], _device(device))
        if previous is None:
            run.validate()
        else:
            run.resume(previous)
        try:
            run.train(progress)
        except KeyboardInterrupt:
            run.validate()
            raise Interrupted(run.hedger(*labels)) from None
        return run.hedger(*labels)


def train(
    settings: Settings | None = None,
    algo: str = "dtsoc",
    *,
    preset: str = "default",
    seed: int = 0,
    device: str = "cpu",
    progress: Callable[[Progress], None] | None = None,
    **recipe: Any,
) -> LearnedHedger:
    """Train a hedger, and return the one that did best on validation paths.

    Further keywords change the preset's recipe, say `updates=200`. This seeds torch's global generator.
    """
    settings = settings or Settings()
    full = make_recipe(algo, preset, settings, recipe)
    if full.wealth:
        settings = settings.replace(features=(*settings.features, "wealth"))
    return _fit(settings, full, (algorithm_name(algo), preset, seed), device, progress)


def resume(
    hedger: LearnedHedger,
    updates: int | None = None,
    *,
    device: str = "cpu",
    progress: Callable[[Progress], None] | None = None,
) -> LearnedHedger:
    """Train on for `updates` more: by default the rest of the budget, or if none is left, as many again.

    RL-QH's replay buffer is not saved, and refills first.
    """
    manifest = hedger.manifest
    if manifest.preset is None or manifest.seed is None or not manifest.curve:
        raise InputError("this checkpoint was saved by RLQH.save; go on with RLQH.load(path, env).learn(...)")
    recipe = make_recipe(manifest.algo, manifest.preset, hedger.settings, manifest.recipe)
    more = (
        recipe.updates - manifest.updates or recipe.updates
        if updates is None
        else recipe.replace(updates=updates).updates
    )
    recipe = recipe.replace(updates=manifest.updates + more)
    return _fit(hedger.settings, recipe, (manifest.algo, manifest.preset, manifest.seed), device, progress, hedger)
