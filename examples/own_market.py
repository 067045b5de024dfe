"""Hedge in a market of your own: daily returns with Student's fat tails."""

import numpy as np

import agents
import hedging_lab
from hedging_env import MARKETS, Settings


def student(settings: Settings, n_paths: int, rng: np.random.Generator) -> np.ndarray:
    shocks = rng.standard_t(5, (n_paths, settings.n_steps)) * (3 / 5) ** 0.5  # variance 1
    returns = settings.drift * settings.dt + settings.vol * settings.dt**0.5 * shocks.clip(-20, 20)
    return settings.spot * np.cumprod(np.column_stack([np.ones(n_paths), 1 + returns]), axis=1)


MARKETS.register("student", student)

hedger = agents.train(Settings(market="student", cost=0.005), updates=150)
for name, score in hedging_lab.evaluate({"learned": hedger}, paths=20_000).scores.items():
    print(f"{name:<16} MSHE {score['mshe']:.3f} ± {score['mshe_se']:.3f}")
