"""The DTSOC update: simulate fresh paths, unroll the policy, and descend the objective."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor, nn

from agents.dtsoc.fast_rollout import fast_rollout
from agents.dtsoc.rollout import Batch
from agents.guide import typical_size
from agents.networks import Architecture, build_network
from agents.recipes import DTSOCRecipe
from agents.trainer import DivergedError
from agents.weighting import error_scales
from hedging_env.arrays import Floats
from hedging_env.errors import InputError
from hedging_env.objectives import risk_of
from hedging_env.pricing import fair_premium
from hedging_env.sampling import simulate, stream
from hedging_env.settings import Settings

WARM_UP = 0.1
"""Share of the budget over which the learning rate rises; it then falls linearly to zero."""

MAX_BATCH_CELLS = 500_000_000
"""Activations kept for the backward pass, at four bytes each."""


class DTSOCTrainer:
    """Algorithm 2."""

    def __init__(self, settings: Settings, recipe: DTSOCRecipe, seed: int, device: torch.device) -> None:
        self.settings, self.recipe, self.seed = settings, recipe, seed
        if recipe.batch_size * settings.max_days / settings.rebalance_days * sum(recipe.hidden) > MAX_BATCH_CELLS:
            raise InputError(f"batch_size x steps x hidden units is past the limit of {MAX_BATCH_CELLS:,}; lower one")
        size = typical_size(settings)
        architecture = Architecture(kind="band" if recipe.guided else "per-step", hidden=recipe.hidden, size=size)
        self.network = build_network(settings, architecture)
        self._cash = size * settings.spot * settings.vol * settings.dt**0.5
        start = 0.0
        if recipe.learn_premium:
            start = fair_premium(settings) if settings.premium is None else settings.premium
        self._premium = nn.Parameter(torch.tensor(start / self._cash), requires_grad=recipe.learn_premium)
        self.learned: nn.Module = nn.ModuleDict({"network": self.network})
        self.learned.register_parameter("premium", self._premium)
        self.learned.to(device)
        self._workspace: list[Floats] = []
        self._parameters = list(self.learned.parameters())
        self.optimisers: list[torch.optim.Optimizer] = [torch.optim.Adam(self._parameters, fused=True)]
        if recipe.guided:
            self.optimisers[0].param_groups[0]["betas"] = (0.9, 0.99)

    def premium(self) -> float | None:
        return self._cash * self._premium.item() if self.recipe.learn_premium else None

    def attachments(self) -> tuple[None, bytes]:
        return None, b""

    def learning_rate(self, update: int) -> float:
        progress = (update + 0.5) / self.recipe.updates
        if not self.recipe.guided:  # the paper says only that it "was decreased dynamically"
            return self.recipe.learning_rate * 0.5 ** int(4 * progress)
        return self.recipe.learning_rate * min(progress / WARM_UP, (1 - progress) / (1 - WARM_UP))

    def loss(self, rng: np.random.Generator) -> Tensor:
        """The objective on one batch of fresh paths."""
        scenario = simulate(self.settings, self.recipe.batch_size, rng)
        batch = Batch.of(scenario, self.network)
        if self.recipe.learn_premium:
            premium = (self._cash * self._premium).expand(scenario.n_paths)
            batch = batch._replace(ledger=replace(batch.ledger, premium=premium))
        errors = fast_rollout(self.network, batch, self._workspace)
        if (scales := error_scales(scenario)) is not None:
            errors = errors / torch.from_numpy(scales).to(errors)
        return risk_of(errors, self.settings)

    def run(self, done: int, after_update: Callable[[int], None]) -> None:
        (optimiser,) = self.optimisers
        rng = stream("train", self.seed, done)
        for update in range(done, self.recipe.updates):
            optimiser.param_groups[0]["lr"] = self.learning_rate(update)
            optimiser.zero_grad()
            loss = self.loss(rng)
            if not torch.isfinite(loss):
                raise DivergedError(f"the loss became {loss.item()} at update {update + 1}")
            loss.backward()
            if self.recipe.guided:
                self._normalise_gradient()
            optimiser.step()
            after_update(update + 1)

    def _normalise_gradient(self) -> None:
        """Unit norm: one wild batch cannot wreck the weights, and the size of the loss is irrelevant."""
        gradients = [parameter.grad for parameter in self._parameters if parameter.grad is not None]
        norm = torch.nn.utils.get_total_norm(gradients) + 1e-30
        for gradient in gradients:
            gradient /= norm
