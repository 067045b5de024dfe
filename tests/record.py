"""What each kind of checkpoint does, and the episodes of the settings that came after release 0.1.

The first version of this file made tests/data/record, with the code of commit db760ca. The tests take the
same measurements with today's code. Never make those files again.
"""

import gymnasium as gym
import made_up
import numpy as np

import agents
import hedging_lab
from hedging_env import Settings

DAYS, EFFORT = 4, 0.1
STOCK, PUT = {"kind": "stock"}, {"kind": "put", "strike": 98, "cost": 0.01}
PUTS = [STOCK, {"kind": "put", "strike": 100}, PUT | {"days": 8}]
FRESH = {"kind": "call", "days": 2, "fresh": True, "cost": 0.01}
PROBLEMS = {
    "call": {"cost": 0.005},
    "drift": {"drift": 1.5, "fee": 0.02, "lot": 0.1, "dividend_yield": 0.03, "start_holding": 0.3},
    "knock-in": {"payoff": "knock-in-put", "barrier": 98, "market": "sabr", "instruments": PUTS},
    "one-touch": {"payoff": "one-touch", "barrier": 102, "position_limit": 2, "rate": 0.04},
    "asian": {"payoff": "asian-put", "market": "merton", "features": ["realised-vol"]},
    "cliquet": {"payoff": "cliquet", "market": "rough-bergomi", "period_days": 2, "position_limit": 2},
    "autocallable": {"payoff": "autocallable", "barrier": 98, "market": "heston", "instruments": [STOCK, PUT]},
    "orders": {"orders": {"days": 3}, "instruments": [STOCK, FRESH], "objective": "mean-std"},
    "swap": {
        "legs": [{"payoff": "call", "strike": 100, "days": 9}, {"payoff": "digital", "strike": 99, "days": 2}],
        "instruments": [{"kind": "variance-swap"}, PUT],
        "market": "heston",
    },
    "any option": {"payoff": "call-or-put", "vol_range": (0.1, 0.3), "days_range": (2, 4)},
}
RLQH = {"algo": "rl-qh", "n_envs": 32, "critic_hidden": (4,)}
TRAININGS = {name: (name, {}) for name in PROBLEMS} | {
    "knock-in": ("knock-in", {"updates_per_batch": 2}),  # that commit chose this by itself
    "autocallable": ("autocallable", {"updates_per_batch": 2}),
    "per-step": ("call", {"preset": "paper"}),
    "rl-qh": ("drift", RLQH),
    "rl-qh with options": ("orders", RLQH),
    "rl-qh with a valuer": ("cliquet", RLQH),
    "rl-qh without a delta": ("cliquet", RLQH | {"denoise": False}),
    "rl-qh without a band": ("knock-in", RLQH | {"guided": False}),
    "rl-qh plain": ("call", RLQH | {"preset": "paper"}),
}
"""The other checkpoints are models of a chain, named for the rule that each starts from."""

SMALL = {"hidden": (4,), "batch_size": 128, "validation_paths": 200, "validations": 3, "learning_rate": 0.01}
PRICES = 100 * np.exp(np.random.default_rng(1).normal(0, 0.015, (3, 5)).cumsum(axis=1) * (np.arange(5) > 0))


def episodes(settings):
    """Every number that two seeded episodes give."""
    env, rng, numbers = gym.make("FinalQuadHedge-v0", settings=settings), np.random.default_rng(0), []
    for seed in (7, None):
        observation, info = env.reset(seed=seed)
        numbers += [*observation, info["premium"]]
        done = False
        while not done:
            observation, reward, done, _, _ = env.step(rng.uniform(-1, 1, env.action_space.shape))
            numbers += [*observation, reward]
    return [float(number) for number in numbers]


def trained(name):
    problem, options = TRAININGS[name]
    updates = 48 if options.get("algo") else 12
    return agents.train(Settings(days=DAYS, **PROBLEMS[problem]), updates=updates, **SMALL | options)


def curve(model):
    return [point.objective for point in model.manifest.curve]


def holdings(model):
    return model.holdings(PRICES, 0.22 if model.settings.vol_varies else None).ravel().tolist()


def scores(model, **options):
    """A model of a chain is scored on quotes, and any other on its market's paths."""
    if model.settings.history is not None:
        options["backtest"] = hedging_lab.ChainBacktest(made_up.moving_surface(20, DAYS, spread=0.02), "2010-03-01")
    result = hedging_lab.evaluate({"model": model}, paths=300, optimum=False, **options)
    return {name: [each[key] for key in ("mshe", "cost", "turnover")] for name, each in result.scores.items()}
