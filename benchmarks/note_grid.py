"""An autocallable's variance-optimal hedge under Black-Scholes without cost, by backward induction on a grid.

It shares no code with the learners. The drift must be the rate, so that the hedge is a one-step regression.
"""

import numpy as np
from scipy.special import ndtr

from agents import Hedger
from agents.hedger import Rule
from hedging_env import Settings
from hedging_env.basics.state import State

SPACING, REACH = 0.002, 1.6
"""Of the log price."""


class NoteGrid(Hedger):
    """`deltas[step, knocked_in]` are the shares to hold at each of `log_prices`, while the note is alive."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        s, dt = settings, settings.dt
        self.barrier, period = s.barrier or 0.9 * s.spot, round(s.period_days / s.rebalance_days)
        self.log_prices = nodes = np.log(s.strike) + np.arange(-REACH + SPACING / 2, REACH, SPACING)
        prices, edges = np.exp(nodes), np.append(nodes - SPACING / 2, np.inf)
        edges[0] = -np.inf
        means = nodes[:, None] + (s.rate - s.dividend_yield - s.vol**2 / 2) * dt
        chances = np.diff(ndtr((edges - means) / (s.vol * dt**0.5)))
        gains = prices * np.exp(s.dividend_yield * dt)
        surprises = chances * (gains - (chances @ gains)[:, None])
        below = ((np.log(self.barrier) - nodes) / SPACING + 0.5).clip(0, 1)
        values = np.array([0 * prices, -np.maximum(s.strike - prices, 0)])
        self.deltas = np.zeros((s.n_steps, 2, len(nodes)))
        for date in range(s.n_steps, 0, -1):
            values[0] += below * (values[1] - values[0])
            if date % period == 0:
                values[:, prices >= s.strike] = s.spot * s.coupon * date / period
            self.deltas[date - 1] = values @ surprises.T / (surprises @ gains + 1e-300)
            values = values @ chances.T * np.exp(-s.rate * dt)

    def delta(self, step: int, price: np.ndarray, low: np.ndarray) -> np.ndarray:
        before, after = (np.interp(np.log(price), self.log_prices, each) for each in self.deltas[step])
        limit = self.problem.limits[0]
        return np.where(low <= self.barrier, after, before).clip(-limit, limit)

    def rule(self, state: State) -> Rule:
        alive = 1 - state.extras["called"]
        return lambda step, held, wealth: [alive[step] * self.delta(step, state.price[step], state.running[step])]
