"""The environment on tensors."""

from typing import Any

import torch
from torch import Tensor

from hedging_env.basics.arrays import Floats
from hedging_env.basics.errors import InputError
from hedging_env.paths.sampling import check_batch_size
from hedging_env.paths.scenario import Scenario
from hedging_env.settings import Settings
from hedging_env.stepping.episodes import Episodes, settings_from
from hedging_env.stepping.observation import Observer
from hedging_env.vector import FinalQuadHedgeVectorEnv


class _TensorEpisodes(Episodes):
    def __init__(self, observer: Observer, scenario: Scenario, dtype: torch.dtype, device: torch.device) -> None:
        self._dtype, self._device = dtype, device
        super().__init__(observer, scenario, float, self._tensor)

    def _tensor(self, values: Floats) -> Tensor:
        return torch.tensor(values, dtype=torch.float64, device=self._device)

    def observe(self) -> Tensor:
        columns = list(self._table[self.portfolio.step].unbind(1))
        self._write_position(columns)
        return torch.stack(columns, 1).to(self._dtype)

    def step(self, actions: Any) -> Tensor:
        return self._trade(torch.as_tensor(actions, dtype=torch.float64, device=self._device))


class DifferentiableEnv(FinalQuadHedgeVectorEnv):
    """Many episodes of `FinalQuadHedge-v0` on tensors, with gradients from each reward back to every earlier action.

    `reset` and `step` are those of `gym.make_vec`, and a seed gives the same episodes. Observations are (n_paths, k)
    and actions (n_paths, n_instruments). Rewards, `terminated` and `truncated` are (n_paths,), and so are the
    `info["premium"]` of `reset` and the last step's `info["hedging_error"]`. All episodes end on the same step.

    An action outside -1 to 1 is clipped, and gets no gradient. A gradient passes straight through the rounding to
    lots, and takes no account of fees.

    Args:
        settings: The problem. By default it is a sold 30-day call under Black-Scholes.
        n_paths: The episodes in a batch. Each `reset` draws new ones.
        dtype: That of the observations; by default torch's. The ledger and the rewards are always float64.
        device: A torch device.
        **changes: Settings, as keywords.
    """

    def __init__(
        self,
        settings: Settings | None = None,
        n_paths: int = 1024,
        *,
        dtype: torch.dtype | None = None,
        device: str | torch.device = "cpu",
        **changes: Any,
    ) -> None:
        if not isinstance(settings, Settings | None) or isinstance(n_paths, float):
            raise InputError("DifferentiableEnv takes a Settings and then a whole number of paths")
        settings = settings_from(settings, changes)
        check_batch_size(settings.problem, n_paths, "n_paths")
        super().__init__(n_paths, settings)
        self.n_paths, self.dtype, self.device = n_paths, dtype or torch.get_default_dtype(), torch.device(device)

    def _flags(self, value: bool) -> Tensor:
        return torch.full((self.num_envs,), value, device=self.device)

    def _episodes_of(self, scenario: Scenario) -> Episodes:
        return _TensorEpisodes(self._observer, scenario, self.dtype, self.device)
