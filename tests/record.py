"""What each kind of checkpoint does, and the episodes of the settings that came after release 0.1.

`python tests/record.py FOLDER`, run at commit db760ca, made tests/data/record. The tests take the same measurements
with today's code. Never make those files again.
"""

import json
import sys
from pathlib import Path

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
    "per-step": ("call", {"preset": "paper"}),
    "rl-qh": ("drift", RLQH),
    "rl-qh with options": ("orders", RLQH),
    "rl-qh with a valuer": ("cliquet", RLQH),
    "rl-qh without a delta": ("cliquet", RLQH | {"denoise": False}),
    "rl-qh without a band": ("knock-in", RLQH | {"guided": False}),
    "rl-qh plain": ("call", RLQH | {"preset": "paper"}),
}
KNOCK_OUT = {"payoff": "barrier-put", "barrier": 97, "instruments": PUTS}
ON_A_CHAIN = {
    "min-variance": ({}, 1.0),
    "static": ({"payoff": "cliquet", "period_days": 2, "instruments": PUTS}, 1.0),
    "least-squares": (KNOCK_OUT, 0.5),
    "delta-vega-band": (KNOCK_OUT, 1.0),
    "delta-gamma-band": (KNOCK_OUT, 0.0),
}
"""The rule that each starts from, its problem, and the share of the network's correction that it keeps."""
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


def _on_a_chain(rule):
    from unittest.mock import patch

    from hedging_lab.chains import choice, training

    problem, share = ON_A_CHAIN[rule]
    with patch.object(training, "choose", lambda *_: choice.Choice(share, rule, "chosen for the record")):
        chain = made_up.moving_surface(28, DAYS, spread=0.02)
        return hedging_lab.train_on_chain(chain, Settings(days=DAYS, **problem), updates=12, **SMALL)


def _make(folder):
    from agents.learning import rivals
    from agents.rules import classical

    rivals.EFFORT, classical.TUNING_PATH_STEPS = EFFORT, round(EFFORT * classical.TUNING_PATH_STEPS)
    record = {}
    for name in (*TRAININGS, *ON_A_CHAIN):
        model = trained(name) if name in TRAININGS else _on_a_chain(name)
        kept = ("network/", "best/") if "without" in name else "network/"  # the rest is for resuming
        weights = {key: value for key, value in model.contents.weights.items() if key.startswith(kept)}
        small = agents.LearnedHedger(model.settings, model.contents._replace(weights=weights, others=b""))
        small.save(folder / f"{name.replace(' ', '-')}.zip")
        record[name] = {"curve": curve(model), "holdings": holdings(model), "scores": scores(model)}
        record[name]["episodes"] = episodes(model.settings)
    (folder / "record.json").write_text(json.dumps(record))


if __name__ == "__main__":
    _make(Path(sys.argv[1]))
