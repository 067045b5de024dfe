"""The one interface that rules, networks and the exact optimum all meet."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from hedging_env.arrays import Array, Floats, namespace
from hedging_env.ledger import Account, Ledger
from hedging_env.sampling import replay
from hedging_env.scenario import Scenario
from hedging_env.settings import Settings
from hedging_env.state import State

Rule = Callable[[int, Array, Array], Array]
"""(row of the state, holdings (n_instruments, n_paths), wealth in expiry money) -> new holdings."""


def unroll(rule: Rule, ledger: Ledger, growth: float) -> tuple[list[Array], Array]:
    """Trade by `rule` until expiry. Returns each step's holdings, and the errors.

    On tensors this is the paper's computational graph, and gradients flow through it.
    """
    held, wealth = namespace(ledger.prices).zeros_like(ledger.prices[0]), ledger.premium
    holdings = []
    for step in range(ledger.n_steps):
        target = rule(step, held, wealth if growth == 1 else wealth * growth)
        wealth = wealth + ledger.reward(step, held, target)
        holdings.append(held := target)
    return holdings, -wealth


class Hedger(ABC):
    """Chooses holdings from what is known at the time of each trade."""

    sees_latent_vol = False
    """Whether the hedger reads the market's latent volatility, whatever its features say."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings

    @abstractmethod
    def rule(self, state: State) -> Rule:
        """Prepare for states (n_rows, n_paths). The rule for a row may use that row alone."""

    def hedge(self, scenario: Scenario) -> Floats:
        """Holdings (n_steps, n_instruments, n_paths) along a scenario's paths."""
        rule = self.rule(scenario.state(self.settings, latent=self.sees_latent_vol))
        return np.stack(unroll(rule, scenario.ledger, scenario.terms.growth)[0])

    def account(self, scenario: Scenario) -> Account:
        """Errors, costs and turnover on a scenario's paths."""
        return scenario.ledger.settle(self.hedge(scenario))

    def holdings(self, prices: Any, vols: Any = None) -> Floats:
        """Market prices (n_paths, n_steps + 1) -> shares held over each step, (n_paths, n_steps).

        With a listed option the result has a last axis of two: shares, then options. `vols` is the
        volatility known at each date; a hedger that observes it needs it.
        """
        held = self.hedge(replay(self.settings, prices, vols))
        return held[:, 0].T if held.shape[1] == 1 else held.transpose(2, 0, 1)
