"""A trained network as a hedger."""

from typing import Any

import numpy as np
import torch

from agents.checkpoint import Contents, read_checkpoint, zipped
from agents.hedger import Hedger, Rule
from agents.networks import build_network
from agents.threads import one_torch_thread
from agents.trainer import under
from hedging_env.arrays import Floats
from hedging_env.errors import InputError
from hedging_env.files import PathLike, atomic_path
from hedging_env.markets import MARKETS
from hedging_env.scenario import Scenario
from hedging_env.settings import Settings
from hedging_env.state import State

MAX_PARAMETERS = 20_000_000


class LearnedHedger(Hedger):
    """What `train` returns and `load` opens. It computes in float64.

    Attributes: `settings`, the problem that it was trained on, and `manifest`, the record of how.
    """

    def __init__(self, settings: Settings, contents: Contents) -> None:
        super().__init__(settings)
        self.contents, self.manifest = contents, contents.manifest
        architecture = self.manifest.architecture
        copies = settings.n_steps if architecture.kind == "per-step" else 1
        if copies * sum(width**2 for width in architecture.hidden) > MAX_PARAMETERS:
            raise InputError(f"the network has more than the limit of {MAX_PARAMETERS:,} weights")
        with torch.random.fork_rng(devices=[]):  # loading leaves the user's random numbers alone
            self.network = build_network(settings, architecture).double().eval().requires_grad_(False)
        self.network.limits = torch.tensor(settings.limits, dtype=torch.float64)[:, None]
        weights = under("network/", contents.weights)
        try:
            self.network.load_state_dict(weights)
        except RuntimeError:
            raise InputError("its weights do not fit the network that it describes") from None
        if not all(value.isfinite().all() for value in weights.values()):
            raise InputError("its weights hold NaN or infinity")

    def rule(self, state: State) -> Rule:
        views = torch.from_numpy(self.network.view(state))

        def act(row: int, held: Floats, wealth: Floats) -> Floats:
            with one_torch_thread():
                return self.network(views[row], torch.from_numpy(held), torch.from_numpy(np.array(wealth))).numpy()

        return act

    def hedge(self, scenario: Scenario) -> Floats:
        needs_market = scenario.settings.premium is None and scenario.quoted_formula is None
        if needs_market and MARKETS.is_missing(scenario.settings.market):
            # A user's own market is not saved, but given prices need only the premium that it set.
            settings = scenario.settings.replace(premium=self.manifest.premium)
            scenario = Scenario(settings, scenario.terms, scenario.prices, scenario.vols, scenario.quotes)
        return super().hedge(scenario)

    def save(self, path: PathLike) -> None:
        """Write the checkpoint, atomically."""
        with atomic_path(path) as scratch:
            scratch.write_bytes(zipped(*self.contents))


def load(path: PathLike, **own: Any) -> LearnedHedger:
    """Open a checkpoint of either algorithm. Only JSON and plain arrays are read.

    Checkpoints hold no code, so give again any `payoff`, `market`, `cost_function`, `features` or
    `objective` of your own that is not registered.
    """
    for name in own.keys() - {"payoff", "market", "cost_function", "features", "objective"}:
        raise InputError(f"load takes only your own definitions; {name} comes from the checkpoint")
    contents = read_checkpoint(path)
    try:
        return LearnedHedger(Settings(**contents.manifest.settings | own), contents)
    except InputError as error:
        raise InputError(f"cannot open checkpoint {path}: {error}") from None
