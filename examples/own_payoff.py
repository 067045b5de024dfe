"""Hedge a payoff that has no pricing formula: a call on the mean of the last five closes."""

import numpy as np

import agents
import hedging_lab
from hedging_env import Settings


def tail_average_call(prices: np.ndarray, settings: Settings) -> np.ndarray:
    return np.maximum(prices[:, -5:].mean(axis=1) - settings.strike, 0)


settings = Settings(payoff=tail_average_call, days=20, cost=0.002)
agents.train(settings, updates=200).save("tail_average.zip")

hedger = agents.load("tail_average.zip", payoff=tail_average_call)  # checkpoints hold no code
result = hedging_lab.evaluate({"learned": hedger}, paths=20_000)
print(f"premium by Monte Carlo {result.premium:.3f}")
for name, score in result.scores.items():
    print(f"{name:<16} MSHE {score['mshe']:.3f} ± {score['mshe_se']:.3f}")
