"""Policies as torch modules: a view of the market and the position in, new holdings out."""

import torch
from torch import Tensor, nn

from agents.policies.architecture import Architecture
from agents.policies.band import Band
from agents.policies.layers import Perceptrons
from agents.policies.perceptron import Layers
from agents.policies.threads import one_torch_thread
from hedging_env.basics.arrays import Array, stack
from hedging_env.basics.state import State
from hedging_env.parts.problem import Problem
from hedging_env.stepping.observation import Observer

PAPER_DROPOUT = 0.25


class Network(nn.Module):
    """A policy. `view` does all that depends on the path alone, for every step at once."""

    def __init__(self, problem: Problem, architecture: Architecture) -> None:
        super().__init__()
        self.problem, self.architecture = problem, architecture
        self.limits: Tensor
        self.register_buffer("limits", torch.tensor(problem.limits)[:, None], persistent=False)

    def view(self, state: State) -> Array:
        """States (..., n_paths) -> (..., n_rows, n_paths)."""
        raise NotImplementedError

    def forward(self, view: Tensor, held: Tensor, wealth: Tensor, carried: Tensor | None = None) -> Tensor:
        """One step's view, holdings (n_instruments, n_paths), wealth and carried Greeks -> new holdings."""
        raise NotImplementedError


class BandNetwork(Network):
    """The band policy with weights that torch can train."""

    def __init__(self, problem: Problem, architecture: Architecture) -> None:
        super().__init__(problem, architecture)
        self.band = Band(problem, architecture)
        self.body = Perceptrons(self.band.widths).start_at_zero()
        self.valuer, self.gate = (
            Perceptrons(widths).start_at_zero().requires_grad_(False) if widths else None
            for widths in (self.band.valuer_widths, self.band.gate_widths)
        )

    def view(self, state: State) -> Array:
        def layers(network: Perceptrons | None) -> Layers:
            found: Layers = () if network is None else network.layers
            if isinstance(state.price, Tensor):
                return found
            return [(weight.cpu().numpy(), bias.cpu().numpy()) for weight, bias in found]

        return self.band.guide.view(state, layers(self.valuer), layers(self.gate))

    def forward(self, view: Tensor, held: Tensor, wealth: Tensor, carried: Tensor | None = None) -> Tensor:
        return self.band.act(self.body.layers, view, held, wealth, carried)


class ObservingNetwork(Network):
    """A policy of the environment's own observation, as in the paper."""

    def __init__(self, problem: Problem, architecture: Architecture) -> None:
        super().__init__(problem, architecture)
        self.observer = Observer(problem)
        self.widths = [len(self.observer.names), *architecture.hidden, len(problem.limits)]

    def view(self, state: State) -> Array:
        columns = self.observer.market_columns(state)
        return stack([columns.get(name, 0.0) for name in self.observer.names], axis=-2)

    def observation(self, view: Tensor, held: Tensor, wealth: Tensor, carried: Tensor | None) -> Tensor:
        rows = list(view.unbind())
        self.observer.write_position(rows, held, wealth, carried)
        return torch.stack(rows)


class PerStepNetwork(ObservingNetwork):
    """Algorithm 2's policy: one network for each step, with batch norm, dropout and a linear output."""

    def __init__(self, problem: Problem, architecture: Architecture) -> None:
        super().__init__(problem, architecture)
        self.n_steps = problem.longest.n_steps
        self.steps = nn.ModuleList(
            Perceptrons(self.widths, batch_norm=True, dropout=PAPER_DROPOUT) for _ in range(self.n_steps)
        )

    def forward(self, view: Tensor, held: Tensor, wealth: Tensor, carried: Tensor | None = None) -> Tensor:
        observation = self.observation(view, held, wealth, carried)
        step = (view[0] * self.n_steps).round().clamp(0, self.n_steps - 1)
        if torch.compiler.is_exporting():  # an exported graph takes the step as data
            action = torch.stack([(step == i) * each(observation) for i, each in enumerate(self.steps)]).sum(0)
        else:
            action = self.steps[int(step[0])](observation)
        return action.clamp(-1, 1) * self.limits


def squash(output: Tensor, action_range: tuple[float, float]) -> Tensor:
    """A sigmoid that spans `action_range`."""
    low, high = action_range
    return low + (high - low) * output.sigmoid()


class PlainNetwork(ObservingNetwork):
    """Algorithm 1's actor: one network for all steps, with a sigmoid output."""

    def __init__(self, problem: Problem, architecture: Architecture) -> None:
        super().__init__(problem, architecture)
        norm = architecture.batch_norm
        self.body = Perceptrons(self.widths, batch_norm=norm, normalise_inputs=norm)

    def forward(self, view: Tensor, held: Tensor, wealth: Tensor, carried: Tensor | None = None) -> Tensor:
        output = self.body(self.observation(view, held, wealth, carried))
        return squash(output, self.architecture.action_range) * self.limits


def build_network(problem: Problem, architecture: Architecture) -> Network:
    """A new, untrained network."""
    kinds = {"band": BandNetwork, "per-step": PerStepNetwork, "plain": PlainNetwork}
    return kinds[architecture.kind](problem, architecture)


class OnArrays:
    """A float64 network that takes and gives NumPy arrays."""

    def __init__(self, network: Network) -> None:
        self.network = network

    def view(self, state: State) -> Array:
        return self.network.view(state)

    def __call__(self, view: Array, held: Array, wealth: Array, carried: Array = None) -> Array:
        inputs = (view, held, wealth, carried)
        tensors = (None if each is None else torch.tensor(each, dtype=torch.float64) for each in inputs)
        with one_torch_thread():
            return self.network(*tensors).numpy()
