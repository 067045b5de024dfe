"""pfhedge on Heston with a variance swap. Runs in an environment of its own, and imports nothing of ours.

    python pfhedge_peer.py STOCK_COST SWAP_COST SEED SECONDS LEARNING_RATE BATCH PATHS.npz OUT.npz

OUT holds the holdings on the given paths at several training times, for our ledger to score.
"""

import copy
import sys
import time
from typing import Any

import numpy as np
import torch
from pfhedge.instruments import EuropeanOption, HestonStock, VarianceSwap
from pfhedge.nn import Hedger, MultiLayerPerceptron
from pfhedge.nn.functional import pl

SPOT, DAYS, YEAR, PREMIUM = 100.0, 30, 365, 1.69
KAPPA, THETA, XI, RHO = 1.0, 0.04, 2.0, -0.7
HORIZON = DAYS / YEAR
SNAPSHOTS = (0.01, 0.025, 0.05, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 1.0)


def expected_variance(variance: torch.Tensor, left: torch.Tensor) -> torch.Tensor:
    return THETA * left - (variance - THETA) * torch.expm1(-KAPPA * left) / KAPPA


def swap_price(swap: Any) -> torch.Tensor:
    stock = swap.ul()
    realised = torch.nn.functional.pad(stock.spot.log().diff().square().cumsum(1), (1, 0))
    left = torch.linspace(HORIZON, 0, DAYS + 1)
    return (realised + expected_variance(stock.variance, left) * (1 - RHO * XI / YEAR / 2)) / HORIZON


class Corrections(torch.nn.Module):
    """Corrections to the delta-gamma hedge from scaled inputs; with costs, no-transaction bands around that.

    The start from a classical hedge and the scaling are our additions, and both help it.
    """

    def __init__(self, banded: bool) -> None:
        super().__init__()
        self.banded, self.body = banded, MultiLayerPerceptron(5, 4, n_layers=2, n_units=32)

    def forward(self, inputs: torch.Tensor) -> torch.Tensor:
        moneyness, left, variance = inputs[..., :3].split(1, dim=-1)
        spread = expected_variance(variance, left).clamp(min=1e-9).sqrt()
        upper = moneyness / spread + spread / 2
        swaps = (0.2 * HORIZON * torch.exp(moneyness - upper**2 / 2) / spread).clamp(max=1.5)
        level = (variance.clamp(min=1e-8).log() / 2 + 1.6).clamp(-2, 2)
        scaled = [upper.clamp(-4, 4) / 2, 2 * (left / HORIZON).sqrt() - 1, level, 3 * swaps, torch.special.ndtr(upper)]
        outputs = 0.1 * self.body(torch.cat(scaled, dim=-1))
        centre = torch.cat([scaled[-1] + outputs[..., :1], swaps * (0.5 + 3 * outputs[..., 1:2])], dim=-1)
        if not self.banded:
            return centre
        width = outputs[..., 2:].abs()
        return torch.maximum(torch.minimum(inputs[..., 3:], centre + width), centre - width)


def main(costs: list[float], seed: int, budget: float, rate: float, batch: int, paths: str, out: str) -> None:
    torch.set_num_threads(1)  # its best setting: with two, an update takes as long or longer
    torch.manual_seed(seed)
    # pfhedge works on a spot of 1; amounts are scaled back up. The nudge keeps its ceil() at 30 steps.
    stock = HestonStock(KAPPA, THETA, XI, RHO, cost=costs[0], dt=1 / YEAR)
    option, swap = EuropeanOption(stock, maturity=HORIZON - 1e-9), VarianceSwap(stock, maturity=HORIZON - 1e-9)
    swap.list(swap_price, cost=costs[1])
    features = ["log_moneyness", "time_to_maturity", "variance"] + ["prev_hedge"] * any(costs)
    hedger, hedge = Hedger(Corrections(any(costs)), features), [stock, swap]
    optimiser = torch.optim.Adam(hedger.parameters(), rate)

    def update(progress: float) -> None:
        optimiser.param_groups[0]["lr"] = rate * min(0.05 + progress / 0.05, 1 - progress)
        option.simulate(batch)
        spots = torch.stack([each.spot for each in hedge], dim=1)
        gains = pl(spots, hedger.compute_hedge(option, hedge), cost=costs, payoff=option.payoff())
        optimiser.zero_grad()
        (PREMIUM + SPOT * gains).square().mean().backward()
        torch.nn.utils.clip_grad_norm_(hedger.parameters(), 1.0)
        optimiser.step()

    update(0.0)  # one-off imports are not timed, here or on our side
    times, snapshots, started = [], [], time.perf_counter()
    for share in SNAPSHOTS:
        while (spent := time.perf_counter() - started) < share * budget:
            update(spent / budget)
        times.append(spent)
        snapshots.append(copy.deepcopy(hedger.model.state_dict()))
    given, holdings = np.load(paths), []
    stock.register_buffer("spot", torch.from_numpy(given["prices"] / SPOT).float())
    stock.register_buffer("variance", torch.from_numpy(given["vols"] ** 2).float())
    with torch.no_grad():
        for snapshot in snapshots:
            hedger.model.load_state_dict(snapshot)
            holdings.append(hedger.compute_hedge(option, hedge)[..., :-1].numpy() * np.float32([[1], [SPOT]]))
    np.savez(out, times=times, holdings=holdings)


if __name__ == "__main__":
    words = sys.argv[1:]
    main([*map(float, words[:2])], int(words[2]), float(words[3]), float(words[4]), int(words[5]), *words[6:8])
