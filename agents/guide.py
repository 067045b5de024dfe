"""What the default networks see: the state in the option's own units, and its Black-Scholes hedge."""

from enum import IntEnum

import numpy as np

from hedging_env.arrays import Array, at_least, namespace, stack
from hedging_env.black_scholes import Greeks
from hedging_env.errors import InputError
from hedging_env.listed_option import listed_greeks
from hedging_env.payoffs import PAYOFFS
from hedging_env.pricing import quoted_vol
from hedging_env.sampling import batches
from hedging_env.settings import Settings
from hedging_env.state import State

PRIOR_WIDTH = 0.5
"""The band's starting half-width over (cost ratio * delta move^2)^(1/3), Whalley and Wilmott's law."""


class Row(IntEnum):
    """The last rows of a view. The rows before them are network inputs."""

    DELTA = -6
    WIDTH = -5
    """The band's half-width before learning."""
    VALUE = -4
    UNIT = -3
    """The cash in which errors are of order 1."""
    OPTION_HEDGE = -2
    """Listed calls that cancel the gamma."""
    OPTION_DELTA = -1


def typical_size(settings: Settings) -> float:
    """The scale of the hedge in shares: the payoff's spread over that of one at-the-money call."""
    if settings.payoff in ("call", "put"):
        return abs(settings.quantity)
    scenario = next(batches(settings, 8192, "train", 0))
    call = np.maximum(scenario.prices[-1] - settings.spot, 0)
    if scenario.payoff.std() <= 1e-9 * settings.spot * abs(settings.quantity):
        raise InputError("the payoff is the same on every path tried, so there is nothing to hedge")
    return float(scenario.payoff.std() / max(call.std(), 1e-6 * settings.spot))


class Guide:
    """Turns states into views. A payoff with no formula gets plain inputs and a hedge of zero."""

    def __init__(self, settings: Settings, size: float) -> None:
        self.settings, self.size = settings, size
        self._payoff = PAYOFFS.get(settings.payoff)
        self._vol = float(quoted_vol(settings))
        self.has_formula = self._payoff.greeks is not None

    def view(self, state: State) -> Array:
        """Inputs, then the `Row`s, along a new axis before the last. Arrays or tensors."""
        settings, payoff, size = self.settings, self._payoff, self.size
        xp = namespace(state.price)
        step_sd = state.vol * settings.dt**0.5
        cost = state.cost + settings.impact * size / 4
        unit = size * state.strike * (step_sd + cost)
        inputs = [
            xp.clip(xp.log(state.forward / state.strike) / state.spread, -4.0, 4.0) / 2,
            2 * at_least(state.time_left / settings.horizon, 0.0) ** 0.5 - 1,
            2 * (settings.dt / at_least(state.time_left, settings.dt)) ** 0.5 - 1,
        ]
        greeks = Greeks(0.0, 0.0, 0.0)
        delta: Array = 0.0
        width: Array = -0.01 * size  # a band that held the flat start would never trade, and so never learn
        if payoff.greeks is None:
            unit = unit * settings.n_steps**0.5 / 2
            inputs.append(xp.log(state.forward / state.strike) / (state.vol * settings.horizon**0.5))
        else:
            greeks = Greeks(*(settings.quantity * greek for greek in payoff.greeks(state, settings)))
            delta = xp.clip(greeks.delta, -settings.position_limit, settings.position_limit)
            move = xp.clip(greeks.gamma * state.forward * step_sd / size, -1.0, 1.0)
            width = size * PRIOR_WIDTH * xp.exp(xp.log(cost / step_sd * move * move + 1e-30) / 3)
            inputs += [delta / size, 5 * move]
        if payoff.hints is not None:
            inputs += payoff.hints(state, settings)
        elif state.running is not None:
            inputs.append((state.running / state.price - 1) / (state.vol * settings.horizon**0.5))
        if settings.vol_varies:
            inputs.append(xp.clip(namespace(state.vol).log(state.vol / self._vol), -2.0, 2.0))
        if settings.vol_varies or settings.cost_varies:
            inputs.append(3 * (cost / (cost + step_sd)) ** 0.5 - 1)
        inputs += [value / self._vol - 1 if name == "realised-vol" else value for name, value in state.extras.items()]
        option_hedge = option_delta = 0.0
        if settings.option_days is not None:
            listed, limit = listed_greeks(state, settings), settings.limits[1]
            option_hedge = xp.clip(greeks.gamma / at_least(listed.gamma, 1e-30), -limit, limit)
            option_delta = listed.delta
            inputs.append(option_hedge / size)
        return stack([*inputs, delta, width, greeks.value, unit, option_hedge, option_delta], axis=-2)

    def n_inputs(self) -> int:
        """How many rows of a view are network inputs."""
        one, settings = np.ones(1), self.settings
        running = None if self._payoff.running is None else one * settings.spot
        extras = dict.fromkeys(settings.path_features, one)
        state = State(one * settings.dt, one * settings.spot, settings.strike, self._vol, 0.0, 0.0, running, extras)
        return len(self.view(state)) - len(Row)
