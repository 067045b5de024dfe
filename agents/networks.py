"""Policies as torch modules: a view of the market, holdings and wealth in, new holdings out."""

from typing import Literal

import torch
from pydantic import Field
from torch import Tensor, nn

from agents.guide import Guide, Row
from agents.layers import Perceptrons
from agents.recipes import Widths
from hedging_env.arrays import Array, stack
from hedging_env.observation import Observer
from hedging_env.settings import Settings
from hedging_env.state import State
from hedging_env.terms import Checked

GAP_SCALE = 5.0
"""Holding minus delta is about a fifth of the hedge's size."""

OUTPUT_SCALE = 0.1
"""Shares per unit of output and of size. Larger learns sooner; smaller ends nearer the optimum."""

SURPLUS_SCALE, SURPLUS_CLIP = 2.0, 6.0
"""The clip keeps a path far outside training, such as a crash, from extrapolating wildly."""

PAPER_DROPOUT = 0.25


class Architecture(Checked):
    """All that is needed, with the settings, to rebuild a network before loading its weights."""

    kind: Literal["band", "per-step", "plain"]
    hidden: Widths
    size: float = Field(default=1.0, gt=0)
    """band: the scale of the hedge in shares."""
    batch_norm: bool = False
    """plain: before and after each layer, as in the paper."""
    action_range: tuple[float, float] = (-1.0, 1.0)
    """plain: what the sigmoid output spans."""


class Network(nn.Module):
    """A policy. `view` does all that depends on the path alone, for every step at once."""

    def __init__(self, settings: Settings, architecture: Architecture) -> None:
        super().__init__()
        self.settings, self.architecture = settings, architecture
        self.limits: Tensor
        self.register_buffer("limits", torch.tensor(settings.limits)[:, None], persistent=False)

    def view(self, state: State) -> Array:
        """States (..., n_paths) -> (..., n_rows, n_paths)."""
        raise NotImplementedError

    def forward(self, view: Tensor, held: Tensor, wealth: Tensor) -> Tensor:
        """One step's view, holdings (n_instruments, n_paths) and wealth -> new holdings."""
        raise NotImplementedError


def trade_to_band(held: Tensor, centre: Tensor, half_width: Tensor) -> Tensor:
    """Stay put inside the band, and else trade to its nearer edge.

    A negative half-width overshoots the centre. The quadratic optimum does that when it is ahead.
    """
    offset = held - centre
    return torch.where(offset.abs() > half_width, centre + offset.sign() * half_width, held)


class BandNetwork(Network):
    """A no-trade band around a corrected delta, one network for all steps."""

    def __init__(self, settings: Settings, architecture: Architecture) -> None:
        super().__init__(settings, architecture)
        self.size = architecture.size
        self.guide = Guide(settings, self.size)
        self.sees_wealth = "wealth" in settings.features
        self.n_instruments = len(settings.limits)
        self.n_inputs = self.guide.n_inputs() + self.n_instruments + self.sees_wealth
        self.body = Perceptrons([self.n_inputs, *architecture.hidden, 2 * self.n_instruments]).start_at_zero()
        self.output_scale = self.size * (OUTPUT_SCALE if self.guide.has_formula else 5 * OUTPUT_SCALE)
        self.gap_scale = (GAP_SCALE if self.guide.has_formula else 1.0) / self.size

    def view(self, state: State) -> Array:
        return self.guide.view(state)

    def inputs(self, view: Tensor, held: Tensor, wealth: Tensor) -> Tensor:
        """The view's inputs, then the unhedged delta (and gamma), then wealth less the model value."""
        gap = held[0] - view[Row.DELTA]
        rows = [gap * self.gap_scale]
        if self.n_instruments > 1:
            gap = gap + held[1] * view[Row.OPTION_DELTA]
            rows = [gap * self.gap_scale, (held[1] - view[Row.OPTION_HEDGE]) / self.size]
        if self.sees_wealth:
            surplus = (wealth - view[Row.VALUE]) / view[Row.UNIT]
            rows.append((SURPLUS_SCALE * surplus).clamp(-SURPLUS_CLIP, SURPLUS_CLIP))
        return torch.cat([view[: -len(Row)], torch.stack(rows)])

    def forward(self, view: Tensor, held: Tensor, wealth: Tensor) -> Tensor:
        outputs = (self.output_scale * self.body(self.inputs(view, held, wealth))).unbind()
        centre, half_width = view[Row.DELTA] + outputs[0], view[Row.WIDTH] + outputs[1]
        limits = self.settings.limits
        if self.n_instruments == 1:
            return trade_to_band(held[0], centre, half_width).clamp(-limits[0], limits[0])[None]
        options = trade_to_band(held[1], view[Row.OPTION_HEDGE] + 3 * outputs[2], 3 * outputs[3])
        options = options.clamp(-limits[1], limits[1])
        shares = trade_to_band(held[0], centre - options * view[Row.OPTION_DELTA], half_width)
        return torch.stack([shares.clamp(-limits[0], limits[0]), options])


class ObservingNetwork(Network):
    """A policy of the environment's own observation, as in the paper."""

    def __init__(self, settings: Settings, architecture: Architecture) -> None:
        super().__init__(settings, architecture)
        self.observer = Observer(settings)
        self.widths = [len(self.observer.names), *architecture.hidden, len(settings.limits)]

    def view(self, state: State) -> Array:
        columns = self.observer.market_columns(state)
        return stack([columns.get(name, 0.0) for name in self.observer.names], axis=-2)

    def observation(self, view: Tensor, held: Tensor, wealth: Tensor) -> Tensor:
        rows = list(view.unbind())
        for column, action in zip(self.observer.holding_columns, (held / self.limits).unbind(), strict=True):
            rows[column] = action
        if self.observer.wealth_column is not None:
            rows[self.observer.wealth_column] = wealth / self.observer.cash
        return torch.stack(rows)


class PerStepNetwork(ObservingNetwork):
    """Algorithm 2's policy: one network for each step, with batch norm, dropout and a linear output."""

    def __init__(self, settings: Settings, architecture: Architecture) -> None:
        super().__init__(settings, architecture)
        self.n_steps = round(settings.max_days / settings.rebalance_days)
        self.steps = nn.ModuleList(
            Perceptrons(self.widths, batch_norm=True, dropout=PAPER_DROPOUT) for _ in range(self.n_steps)
        )

    def forward(self, view: Tensor, held: Tensor, wealth: Tensor) -> Tensor:
        observation = self.observation(view, held, wealth)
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

    def __init__(self, settings: Settings, architecture: Architecture) -> None:
        super().__init__(settings, architecture)
        norm = architecture.batch_norm
        self.body = Perceptrons(self.widths, batch_norm=norm, normalise_inputs=norm)

    def forward(self, view: Tensor, held: Tensor, wealth: Tensor) -> Tensor:
        return squash(self.body(self.observation(view, held, wealth)), self.architecture.action_range) * self.limits


def build_network(settings: Settings, architecture: Architecture) -> Network:
    """A new, untrained network."""
    kinds = {"band": BandNetwork, "per-step": PerStepNetwork, "plain": PlainNetwork}
    return kinds[architecture.kind](settings, architecture)
