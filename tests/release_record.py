"""What release 0.1 does, measured through its public interface alone.

`python tests/release_record.py FOLDER`, run in a checkout of that release, made tests/data/release-0.1.
The tests take the same measurements with today's code. Never make those files again.
"""

import json
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd

import agents
import hedging_env
import hedging_lab
from hedging_env import Settings

ID = "FinalQuadHedge-v0"
LEGS = [{"payoff": "call", "strike": 98}, {"payoff": "digital", "strike": 101, "quantity": -2}]
RANGES = {"vol_range": (0.1, 0.4), "cost_range": (0, 0.01), "strike_range": (95, 105), "days_range": (2, 4)}


def history():
    closes = 100 * np.exp(np.random.default_rng(0).normal(0, 0.01, 140).cumsum())
    return hedging_env.history_of(pd.Series(closes, pd.bdate_range("2020-01-01", periods=140)), "trailing")


def capped(prices):
    return np.clip(prices[:, -1] - 100, 0, 3)


def lognormal(settings, n_paths, rng):
    steps = rng.normal(settings.drift * settings.dt, settings.vol * settings.dt**0.5, (n_paths, settings.n_steps))
    return settings.spot * np.exp(np.column_stack([np.zeros(n_paths), steps.cumsum(axis=1)]))


PROBLEMS = {
    "default": {},
    "put": {"payoff": "put", "quantity": -2, "position_limit": 2, "rate": 0.05, "impact": 0.01, "rebalance_days": 2},
    "digital": {"payoff": "digital", "market": "merton", "features": ["realised-vol", "wealth"]},
    "book": {"legs": LEGS, "market": "sabr", "closing_cost": False},
    "asian": {"payoff": "asian", "market": "heston", "features": ["vol"], "rate": 0.03},
    "lookback": {"payoff": "lookback-put", "market": "rough-bergomi"},
    "barrier": {"payoff": "barrier", "barrier": 103},
    "listed": {"option_days": 9, "option_cost": 0.01, "rate": 0.04},
    "listed-sabr": {"option_days": 9, "option_strike": 102, "market": "sabr"},
    "ranges": RANGES | {"market": "heston"},
    "hidden": {"vol_range": (0.1, 0.4), "cost_range": (0, 0.01), "hide_ranges": True},
    "history": {"history": history()},
    "own-payoff": {"payoff": capped},
    "own-market": {"market": lognormal, "cost_function": lambda trade, price: 0.01 * trade**2},
}
OWN = ("payoff", "market", "cost_function")
TRAINED = [(name, "dtsoc") for name in PROBLEMS] + [("listed-sabr", "rl-qh"), ("own-payoff", "rl-qh")]
SAVED = {"default": {}, "history": {}, "listed": {}, "own-payoff": {}, "put": {"guided": False}}
"""Problems with a file from `RLQH.save`, and that model's options."""

PRICES = 100 * np.exp(np.random.default_rng(1).normal(0, 0.012, (3, 5)).cumsum(axis=1) * (np.arange(5) > 0))


def settings_of(name):
    return Settings(days=4, **PROBLEMS[name])


def episodes(name, act=None):
    """Every number that three seeded episodes give."""
    env, rng, numbers = gym.make(ID, settings=settings_of(name)), np.random.default_rng(0), []
    for seed in (7, None, None):
        observation, info = env.reset(seed=seed)
        numbers += [*observation, info["premium"]]
        done = False
        while not done:
            action = rng.uniform(-1, 1, env.action_space.shape) if act is None else act(observation)
            observation, reward, done, _, _ = env.step(action)
            numbers += [*observation, reward]
    return [float(number) for number in numbers]


def load(path, name):
    return agents.load(path, **{key: value for key, value in PROBLEMS[name].items() if key in OWN and callable(value)})


def holdings(model):
    prices = PRICES[:, :: round(model.settings.rebalance_days)]
    return model.holdings(prices, 0.22 if model.settings.vol_varies else None).ravel().tolist()


def scores(model):
    result = hedging_lab.evaluate({"model": model}, paths=500)
    return {name: [each[key] for key in ("mshe", "cost", "turnover")] for name, each in result.scores.items()}


def actions(path, name):
    model = agents.RLQH.load(path)
    return episodes(name, lambda observation: model.predict(observation)[0])


def _make(folder):
    import contextlib
    import io
    import re

    from hedging_lab.cli import COMMANDS, main

    record = {"episodes": {name: episodes(name) for name in PROBLEMS}, "holdings": {}, "scores": {}, "actions": {}}
    for name, algo in TRAINED:
        small = {"n_envs": 64, "critic_hidden": (4,), "updates": 300} if algo == "rl-qh" else {"updates": 40}
        model = agents.train(settings_of(name), algo, hidden=(4,), batch_size=256, validation_paths=1000, **small)
        model.save(path := folder / f"{algo}-{name}.zip")
        record["holdings"][path.stem], record["scores"][path.stem] = holdings(load(path, name)), scores(model)
    for name, options in SAVED.items():
        env = gym.make(ID, settings=settings_of(name))
        model = agents.RLQH("MlpPolicy", env, seed=0, batch_size=32, policy_kwargs={"net_arch": [4]}, **options)
        model.learn(400).save(path := folder / f"saved-{name}.zip")
        record["holdings"][path.stem], record["actions"][name] = holdings(load(path, name)), actions(path, name)
    record["exports"] = {package.__name__: package.__all__ for package in (hedging_env, agents, hedging_lab)}
    record["settings"], record["flags"] = Settings().to_json(), {}
    for command in COMMANDS:
        with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
            main([command, "--help"])
        record["flags"][command] = sorted(set(re.findall(r"(?m)(?:^  |, )(--[a-z-]+)", text.getvalue())))
    result = hedging_lab.evaluate(paths=100, settings=Settings(days=4)).to_json()
    record["json"] = {"top": list(result), "hedger": list(result["hedgers"]["whalley-wilmott"])}
    (folder / "record.json").write_text(json.dumps(record))


if __name__ == "__main__":
    _make(Path(sys.argv[1]))
