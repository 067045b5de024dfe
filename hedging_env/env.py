"""The Gymnasium environment."""

import math
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from hedging_env.episodes import blank_observations, requested_replay, settings_from, spaces
from hedging_env.errors import InputError
from hedging_env.ledger import closing_cash_flow, step_cash_flow
from hedging_env.observation import Observer
from hedging_env.sampling import simulate
from hedging_env.scenario import Scenario
from hedging_env.settings import Settings

Vector = NDArray[np.float32]

MAX_BLOCK = 256
"""Paths are simulated in blocks that double up to this size: resets are cheap, and so is reseeding."""


class FinalQuadHedgeEnv(gym.Env[Vector, Vector]):
    """Hedge an option that we have sold, so as to end with as small an error as possible.

    Keywords are the fields of `hedging_env.Settings`.

    ## Action

    `Box(-1, 1, (1,))`: the shares to hold over the next step, over `position_limit`. Values outside
    the box are clipped. With `option_days`, a second entry is the holding of the listed option.

    ## Observation

    With s = vol * sqrt(years to expiry at the start); `observation_names` lists those in use.

    | name           | value                                     | present                     |
    |----------------|-------------------------------------------|-----------------------------|
    | time           | share of the option's life that has gone  | always                      |
    | price          | log(price / strike) / s                   | always                      |
    | holding        | the last action                           | always                      |
    | option_holding | its second entry                          | with `option_days`          |
    | running        | (average or extreme / strike - 1) / s     | path-dependent payoffs      |
    | strike         | (drawn strike / `strike` - 1) / s         | with `strike_range`         |
    | cost           | drawn cost / top of its range             | with a shown `cost_range`   |
    | vol            | current volatility / `vol`                | observed, quoted or shown   |
    | wealth         | wealth at expiry / (strike s abs(quantity)) | feature "wealth"          |
    | others         | as the feature gives them                 | as listed in `features`     |

    ## Reward

    The step's cash flow, discounted to time 0: `H (S' - S) - cost S |H - H_before|`. The last step
    also pays the payoff and the cost of closing. The premium is in no reward.

    ## Start and end

    An episode starts with no shares, and `info["premium"]` in cash. `options={"prices": path}` replays
    n_steps + 1 market prices; add `"vols"` if the volatility is observed. It is `terminated` at
    expiry, never `truncated`, with `info["hedging_error"] = -(premium + sum of rewards)`.
    """

    metadata = {"render_modes": ["rgb_array"], "render_fps": 8}  # noqa: RUF012

    def __init__(self, settings: Settings | None = None, render_mode: str | None = None, **changes: Any) -> None:
        if render_mode not in (None, "rgb_array"):
            raise InputError(f"render_mode={render_mode!r} is not supported; use 'rgb_array'")
        self.settings = settings_from(settings, changes)
        self.render_mode = render_mode
        self._observer = Observer(self.settings)
        self.observation_names = self._observer.names
        self.observation_space, self.action_space = spaces(self._observer)
        self._limits = self.settings.limits
        self._block_size = 1
        self._unused = 0
        self._steps_left = 0
        self._trail: list[tuple[float, float]] = []

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Vector, dict[str, Any]]:
        given = requested_replay(self.settings, options, 1)
        super().reset(seed=seed)
        if seed is not None:
            self._block_size, self._unused = 1, 0
        if given is not None:
            self._load(given)
        elif not self._unused:
            self._load(simulate(self.settings, self._block_size, self.np_random))
            if not self.settings.days_range:  # a block shares one life
                self._block_size = min(2 * self._block_size, MAX_BLOCK)
        self._unused -= 1
        path, ledger = self._unused, self._scenario.ledger
        # Python floats: on one path they are several times faster than NumPy scalars.
        self._prices = ledger.prices[:, :, path].T.tolist()
        self._costs = [ledger.cost._replace(rate=rate) for rate in self._rates[:, path].tolist()]
        self._wealth = float(ledger.premium[path])
        self._held = [0.0] * len(self._limits)
        self._steps_left = ledger.n_steps
        self._rows = self._table[:, path]
        self._trail = [(0.0, self._wealth)]
        return self._observe(0), {"premium": self._wealth}

    def _load(self, scenario: Scenario) -> None:
        self._table = blank_observations(self._observer, scenario)
        self._rates = np.broadcast_to(scenario.ledger.cost.rate, scenario.ledger.prices[0].shape)
        self._wealth_scale = scenario.terms.growth / self._observer.cash
        self._scenario, self._unused = scenario, scenario.n_paths

    def _observe(self, step: int) -> Vector:
        row: Vector = self._rows[step].copy()
        for k, column in enumerate(self._observer.holding_columns):
            row[column] = self._held[k] / self._limits[k]
        if self._observer.wealth_column is not None:
            row[self._observer.wealth_column] = self._wealth * self._wealth_scale
        return row

    def step(self, action: Vector) -> tuple[Vector, float, bool, bool, dict[str, Any]]:
        if not self._steps_left:
            raise gym.error.ResetNeeded("the option has expired, or no episode has begun; call reset() first")
        wanted = np.asarray(action).ravel().tolist()
        if len(wanted) != len(self._limits) or not math.isfinite(sum(wanted)):
            raise InputError(f"action={wanted} must be {len(self._limits)} number(s) between -1 and 1, and not NaN")
        step = len(self._trail) - 1
        self._steps_left -= 1
        expired = not self._steps_left
        reward = -float(self._scenario.payoff[self._unused]) if expired else 0.0
        for k, prices in enumerate(self._prices):
            target = max(-1.0, min(1.0, wanted[k])) * self._limits[k]
            reward += step_cash_flow(self._held[k], target, prices[step], prices[step + 1], self._costs[k])
            if expired:
                reward += closing_cash_flow(target, prices[-1], self._costs[k], self.settings.closing_cost)
            self._held[k] = target
        self._wealth += reward
        self._trail.append((self._held[0], self._wealth))
        return self._observe(step + 1), reward, expired, False, {"hedging_error": -self._wealth} if expired else {}

    def render(self) -> Any:
        """An RGB picture of the price, holding and wealth so far."""
        if self.render_mode is None:
            return None
        if not self._trail:
            raise gym.error.ResetNeeded("there is nothing to draw yet; call reset() first")
        from hedging_env.rendering import draw_episode

        prices = self._scenario.prices[: len(self._trail), self._unused]
        return draw_episode(self._scenario.terms, prices, *np.transpose(self._trail))
