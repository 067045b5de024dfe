"""pfhedge on the default problem. Runs in an environment of its own, and imports nothing of ours.

    python pfhedge_peer.py NETWORK COST SEED SECONDS LEARNING_RATE BATCH PRICES.npy OUT.npz

NETWORK is "mlp" (its README's), "band" (a no-transaction band) or "equal" (an MLP of our default's size).
OUT holds the holdings on the given prices at several training times, for our ledger to score.
"""

import copy
import sys
import time
from typing import Any

import numpy as np
import torch
from pfhedge.instruments import BrownianStock, EuropeanOption
from pfhedge.nn import BlackScholes, Hedger, MultiLayerPerceptron
from pfhedge.nn.functional import leaky_clamp, pl

SPOT, DAYS, YEAR = 100.0, 30, 252
SNAPSHOTS = (0.01, 0.025, 0.05, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 1.0)
FEATURES = ["log_moneyness", "time_to_maturity", "volatility", "prev_hedge"]


class Band(torch.nn.Module):
    """Imaki et al.'s no-transaction band around the Black-Scholes delta, given scaled inputs.

    Scaling the inputs and starting narrow are our additions, and both help it.
    """

    def __init__(self, option: Any) -> None:
        super().__init__()
        self.delta = BlackScholes(option)
        self.widths = MultiLayerPerceptron(3, 2, n_layers=2, n_units=32)

    def forward(self, inputs: torch.Tensor) -> torch.Tensor:
        moneyness, left, vol, held = inputs.split(1, dim=-1)
        delta = self.delta(inputs[..., :3])
        scaled = [
            (moneyness / (vol * left.sqrt())).clamp(-4, 4) / 2,
            2 * (left * YEAR / DAYS).sqrt() - 1,
            2 * delta - 1,
        ]
        below, above = (0.1 * self.widths(torch.cat(scaled, dim=-1)) + 0.02).split(1, dim=-1)
        return leaky_clamp(held, delta - below, delta + above, clamped_slope=0.0)


def main(network: str, cost: float, seed: int, budget: float, rate: float, batch: int, prices: str, out: str) -> None:
    torch.set_num_threads(1)
    torch.manual_seed(seed)
    # pfhedge works on a spot of 1; amounts are scaled back up. The nudge keeps its ceil() at 30 steps.
    stock = BrownianStock(sigma=0.2, mu=0.05, cost=cost, dt=1 / YEAR)
    option = EuropeanOption(stock, maturity=DAYS / YEAR - 1e-9)
    premium = BlackScholes(option).price(*torch.tensor([0.0, DAYS / YEAR, 0.2]))
    sizes = {"n_layers": 2} if network == "equal" else {}
    hedger = Hedger(Band(option) if network == "band" else MultiLayerPerceptron(4, **sizes), FEATURES)
    optimiser = torch.optim.Adam(hedger.parameters(), rate)

    def update(progress: float) -> None:
        if network == "band":
            optimiser.param_groups[0]["lr"] = rate * min(0.05 + progress / 0.05, 1 - progress)
        option.simulate(batch)
        held = hedger.compute_hedge(option)
        closing = cost * stock.spot[:, -1] * held[:, 0, -1].abs()  # which pfhedge does not charge
        gains = pl(stock.spot[:, None], held, cost=[cost], payoff=option.payoff()) - closing
        optimiser.zero_grad()
        (SPOT * (premium + gains)).square().mean().backward()
        optimiser.step()

    update(0.0)  # one-off imports are not timed, here or on our side
    times, snapshots, updates, started = [], [], 0, time.perf_counter()
    for share in SNAPSHOTS:
        while (spent := time.perf_counter() - started) < share * budget:
            update(spent / budget)
            updates += 1
        times.append(spent)
        snapshots.append(copy.deepcopy(hedger.model.state_dict()))
    stock.register_buffer("spot", torch.from_numpy(np.load(prices) / SPOT).float())
    holdings = []
    with torch.no_grad():
        for snapshot in snapshots:
            hedger.model.load_state_dict(snapshot)
            holdings.append(hedger.compute_hedge(option)[:, 0, :-1].numpy())
    np.savez(out, times=times, holdings=holdings, rate=updates * batch * DAYS / times[-1])


if __name__ == "__main__":
    words = sys.argv[1:]
    main(words[0], float(words[1]), int(words[2]), float(words[3]), float(words[4]), int(words[5]), *words[6:8])
