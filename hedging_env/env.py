"""The Gymnasium environment."""

import math
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from hedging_env.basics.errors import InputError
from hedging_env.parts.ledger import Portfolio
from hedging_env.paths.sampling import CHUNK_PATH_STEPS, path_size, simulate
from hedging_env.paths.scenario import Scenario
from hedging_env.settings import Settings
from hedging_env.stepping.episodes import Exchange, blank_observations, requested_replay, settings_from
from hedging_env.stepping.observation import Observer

Vector = NDArray[np.float32]

MAX_BLOCK = 256
"""Paths are simulated in blocks that double up to this size: resets are cheap, and so is reseeding."""


class FinalQuadHedgeEnv(gym.Env[Vector, Vector]):
    """Hedge an option that we have sold, so as to end with as small an error as possible.

    Keywords are the fields of `hedging_env.Settings`.

    ## Action

    `Box(-1, 1, (n_instruments,))`: what to hold of each instrument over the next step, over its limit.
    For a fresh instrument it is the number bought. Values outside the box are clipped, and a trade is
    rounded to whole lots. By default the one instrument is the stock, and its limit is `position_limit`.

    ## Observation

    With s = vol * sqrt(years to the horizon at the start); `observation_names` lists those in use.

    | name              | value                                       | present                     |
    |-------------------|---------------------------------------------|-----------------------------|
    | time              | share of the horizon that has gone          | always                      |
    | price             | log(price / strike) / s                     | always                      |
    | holding           | shares held, over their limit               | with the stock              |
    | option_holding... | the same for each held option, and the swap | with those instruments      |
    | NAME_holding...   | those holdings, for each underlying         | with `underlyings`          |
    | NAME_price        | log(its price / its spot) / its own s       | with `underlyings`          |
    | NAME_vol          | its current volatility / its `vol`          | if that is observed         |
    | running           | (running state / strike - 1) / s            | path-dependent, but no note |
    | strike            | (drawn strike / `strike` - 1) / s           | where strikes are drawn     |
    | sign              | 1 for a call, -1 for a put                  | payoff "call-or-put"        |
    | cost              | drawn cost / top of its range               | with a shown `cost_range`   |
    | vol               | current volatility / `vol`                  | observed, quoted or shown   |
    | wealth            | wealth at the horizon / (strike s n)        | feature "wealth"            |
    | orders_...        | value, delta, gamma and vega of the orders  | with `orders`               |
    | carried_...       | delta, gamma and vega of fresh options held | with a fresh instrument     |
    | accrued           | sum of the finished periods' clipped returns| payoff "cliquet"            |
    | knocked_in        | 1 once it has closed below its barrier      | payoff "note"               |
    | missed_coupons    | those that it has missed and may still pay  | payoff "note"               |
    | called            | 1 once it has been called                   | "note" and "autocallable"   |
    | others            | as the feature gives them                   | as listed in `features`     |

    n is abs(quantity), or with dated legs or orders the book's gross size. Value, delta, gamma and vega are
    in units of strike s n, n, n / (strike s) and strike s n / vol. A note's strike is its initial fixing,
    and its n is abs(quantity) times the notional over that. With `underlyings`, price and vol are those of the level
    that the payoff is on. A spread's column is (spread - strike) / (first spot * s).

    ## Reward

    The step's cash flow, discounted to time 0: `H (S' - S) - cost S |H - H_before|` for each instrument,
    with dividends and fees, less what the book pays. The last step also pays the cost of closing. The
    premium is in no reward.

    ## Start and end

    An episode starts with `start_holding`, and `info["premium"]` in cash. `options={"prices": path}` replays
    n_steps + 1 market prices, or for a note or with `watch_days` every close, days + 1 of them. Add `"vols"`
    if the volatility is observed. With `underlyings` both are dictionaries by name.

    There is a step for each of `settings.trade_days`. An episode is `terminated` at the
    horizon, never `truncated`, with `info["hedging_error"] = -(premium + sum of rewards)`. A payoff that
    ends early pays on its own date, and the episode runs on with nothing left to hedge.
    """

    metadata = {"render_modes": ["rgb_array"], "render_fps": 8}  # noqa: RUF012

    def __init__(self, settings: Settings | None = None, render_mode: str | None = None, **changes: Any) -> None:
        if render_mode not in (None, "rgb_array"):
            raise InputError(f"render_mode={render_mode!r} is not supported; use 'rgb_array'")
        self.settings = settings_from(settings, changes)
        self.render_mode = render_mode
        self._problem = self.settings.problem
        self._observer = Observer(self._problem)
        self.observation_names = self._observer.names
        self.observation_space, self.action_space = self._observer.spaces
        self._limits = self._problem.limits
        self._largest_block = 1 if self._problem.ranges.days else MAX_BLOCK  # a block shares one life
        if self._problem.has_fresh or self.settings.orders or self.settings.underlyings:
            self._largest_block = min(self._largest_block, 1 + CHUNK_PATH_STEPS // path_size(self._problem))
        self._block_size, self._unused, self._steps_left = 1, 0, 0
        self._block_source: np.random.Generator | None = None
        self._action: Vector | None = None
        self._trail: list[tuple[list[float], float]] = []

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Vector, dict[str, Any]]:
        super().reset(seed=seed)
        given = requested_replay(self._problem, options, 1, self.np_random)
        if self.np_random is not self._block_source:  # seeded, or given another generator
            self._block_size, self._unused, self._block_source = 1, 0, self.np_random
        if given is not None:
            self._load(given)
        elif not self._unused:
            self._load(simulate(self._problem, self._block_size, self.np_random))
            self._block_size = min(2 * self._block_size, self._largest_block)
        self._unused -= 1
        path, ledger = self._unused, self._scenario.ledger
        self._portfolio = Portfolio(ledger.of_path(path))
        self._steps_left = ledger.n_steps
        self._rows = self._table[:, path].copy()  # each row is handed out once
        self._trail = [(self._portfolio.held, self._portfolio.wealth)]
        return self._observe(self._rows[0]), {"premium": self._portfolio.wealth}

    def _load(self, scenario: Scenario) -> None:
        self._table: Any = blank_observations(self._observer, scenario.state(final=True))
        self._growth = scenario.calendar.growth
        self._scenario, self._unused = scenario, scenario.n_paths

    def _observe(self, row: Vector) -> Vector:
        portfolio = self._portfolio
        carried = portfolio.carried if portfolio.inventories else None
        self._observer.write_position(row, portfolio.held, portfolio.wealth * self._growth, carried)
        return row

    def step(self, action: Vector) -> tuple[Vector, float, bool, bool, dict[str, Any]]:
        if not self._steps_left:
            raise gym.error.ResetNeeded("the option has expired, or no episode has begun; call reset() first")
        wanted = (action if type(action) is np.ndarray and action.ndim == 1 else np.ravel(action)).tolist()
        if len(wanted) != len(self._limits) or not math.isfinite(sum(wanted)):
            raise InputError(f"action={wanted} must be {len(self._limits)} number(s) between -1 and 1, and not NaN")
        for k, limit in enumerate(self._limits):
            share = wanted[k]
            wanted[k] = share * limit if -1.0 <= share <= 1.0 else math.copysign(limit, share)
        portfolio, self._action = self._portfolio, action
        reward = float(portfolio.trade(wanted))
        self._steps_left -= 1
        if self.render_mode:
            self._trail.append((portfolio.filled, portfolio.wealth))
        observation = self._observe(self._rows[portfolio.step])
        if self._steps_left:
            return observation, reward, False, False, {}
        return observation, reward, True, False, {"hedging_error": -float(portfolio.wealth)}

    def last_exchange(self) -> Exchange:
        """Lets a learner tell whether a wrapper alters what passes."""
        observation = self._observe(self._table[self._portfolio.step, self._unused].copy())
        return Exchange(observation, self._action, float(self._portfolio.wealth))

    def render(self) -> Any:
        """An RGB picture of the price, holding and wealth so far."""
        if self.render_mode is None:
            return None
        if not self._trail:
            raise gym.error.ResetNeeded("there is nothing to draw yet; call reset() first")
        from hedging_env.stepping.rendering import draw_episode

        prices = self._scenario.prices[: len(self._trail), self._unused]
        holdings, wealth = map(np.array, zip(*self._trail, strict=True))
        stocks = list(self._problem.stocks) if self._problem.by_underlying else []
        return draw_episode(self._scenario.calendar, prices, holdings[:, stocks or [0]], wealth)
