"""The DTSOC update: simulate paths, unroll the policy, and descend the objective."""

from collections.abc import Callable

import torch
from torch import Tensor, nn

from agents.learning import valuation
from agents.learning.dtsoc.adjoint import needs_smoothing
from agents.learning.dtsoc.batches import BatchSource
from agents.learning.dtsoc.rollout import AnyBatch, has_adjoint, rollout
from agents.learning.dtsoc.scaling import GradientScale
from agents.learning.learner import DivergedError, Optimiser, Round
from agents.learning.recipes import DTSOC_UPDATES, DTSOCRecipe, updates_per_batch
from agents.learning.soap import Soap
from agents.policies.band.network import BandNetwork
from agents.policies.spec import PolicySpec, spec_class
from hedging_env.basics.arrays import Floats
from hedging_env.basics.errors import InputError
from hedging_env.parts.problem import Problem
from hedging_env.paths.pricing import premium_of
from hedging_env.paths.sampling import check_batch_size, stream

WARM_UP = 0.1
"""Share of a round over which the learning rate rises; it then falls linearly to zero."""

MAX_BATCH_CELLS = 500_000_000
"""Activations kept for the backward pass, at four bytes each."""

WEIGHT_DECAY = 0.05
"""Under SOAP. It keeps hidden units alive at a high rate; several times as much holds a book's hedge back."""

GRADIENT_CLIP = 5.0
"""Under SOAP, the norm at which a gradient is clipped, over the usual one; see `GradientScale`."""


class DTSOC:
    """Algorithm 2."""

    def __init__(
        self, problem: Problem, recipe: DTSOCRecipe, seed: int, device: torch.device, spec: PolicySpec | None = None
    ) -> None:
        self.problem, self.recipe, self.seed = problem, recipe, seed
        if recipe.batch_size * problem.longest.n_steps * sum(recipe.hidden) > MAX_BATCH_CELLS:
            raise InputError(f"batch_size x steps x hidden units is past the limit of {MAX_BATCH_CELLS:,}; lower one")
        check_batch_size(problem, recipe.batch_size, "batch_size")
        kind = recipe.policy or ("band" if recipe.guided else "per-step")
        self.spec = spec or spec_class(kind).for_problem(problem, recipe.hidden)
        self.network = self.spec.network(problem)
        self._cash = self.spec.size * problem.market.spot * problem.market.vol * problem.calendar.dt**0.5
        start = premium_of(problem) if recipe.learn_premium else 0.0
        self._premium = nn.Parameter(torch.tensor(start / self._cash), requires_grad=recipe.learn_premium)
        self.learned: nn.Module = nn.ModuleDict({"network": self.network})
        self.learned.register_parameter("premium", self._premium)
        self.learned.to(device)
        self._workspace: list[Floats] = []
        reuse = recipe.updates_per_batch or updates_per_batch(problem, recipe)
        smooths = has_adjoint(self.network) and needs_smoothing(self.network.band, self._cash)
        self._source = BatchSource(problem, self.network, recipe.batch_size, reuse, smooths)
        self._parameters = list(self.learned.parameters())
        self._scale = GradientScale(GRADIENT_CLIP if recipe.optimiser == "soap" else 1.0)
        self.optimisers = [self._optimiser()]

    def _optimiser(self) -> Optimiser:
        if self.recipe.optimiser == "soap":
            return Soap(self.learned, weight_decay=WEIGHT_DECAY)
        return torch.optim.Adam(self._parameters, betas=(0.9, 0.999 if self.recipe.is_the_papers else 0.99), fused=True)

    def premium(self) -> float | None:
        return self._cash * self._premium.item() if self.recipe.learn_premium else None

    def attachments(self) -> tuple[None, bytes]:
        return None, b""

    def prepare(self) -> float | None:
        """Where the book has no formula, learn its value and Greeks first."""
        if not isinstance(self.network, BandNetwork):
            return None
        return valuation.prepare(self.network, self.seed, self.recipe.updates / DTSOC_UPDATES)

    def learning_rate(self, span: Round, update: int) -> float:
        progress = (update - span.start + 0.5) / (span.stop - span.start)
        if self.recipe.is_the_papers:  # the paper says only that it "was decreased dynamically"
            return self.recipe.learning_rate * 0.5 ** int(4 * progress)
        return span.rate * self.recipe.learning_rate * min(progress / WARM_UP, (1 - progress) / (1 - WARM_UP))

    def loss(self, batch: AnyBatch, noise: Floats | None = None) -> Tensor:
        """The objective on one batch of paths."""
        premium = self._cash * self._premium if self.recipe.learn_premium else None
        errors = rollout(self.network, batch, premium, self._workspace, noise)
        if batch.scales is not None:
            errors = errors / torch.from_numpy(batch.scales).to(errors)
        return self.problem.objective(errors)

    def run(self, span: Round, done: int, after_update: Callable[[int], None]) -> None:
        (optimiser,) = self.optimisers
        batches = self._source.batches(range(done, span.stop), stream("train", self.seed, done))
        for update, (batch, noise) in enumerate(batches, done):
            optimiser.param_groups[0]["lr"] = self.learning_rate(span, update)
            optimiser.zero_grad()
            loss = self.loss(batch, noise)
            if not torch.isfinite(loss):
                raise DivergedError(f"the loss became {loss.item()} at update {update + 1}")
            loss.backward()
            if isinstance(self.network, BandNetwork):
                self._keep_needless_bands_shut(self.network)
            if not self.recipe.is_the_papers:
                self._scale.apply([each.grad for each in self._parameters if each.grad is not None])
            optimiser.step()
            after_update(update + 1)

    def _keep_needless_bands_shut(self, network: BandNetwork) -> None:
        """What is free to trade gains nothing from a band, and inside a wide one it would never learn to trade."""
        for parameter in network.body.layers[-1]:
            assert parameter.grad is not None
            parameter.grad[network.band.needless_outputs] = 0.0
