import json

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hedging_env import InputError, Settings


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"vol": -0.2}, "vol=-0.2"),
        ({"rho": 1}, "rho=1"),
        ({"rho": -1.5}, "rho=-1.5"),
        ({"drift": float("nan")}, "drift=nan"),
        ({"premium": float("inf")}, "premium=inf"),
        ({"market": "sabre"}, "did you mean 'sabr'"),
        ({"payoff": "cal"}, "did you mean 'call'"),
        ({"features": ["welth"]}, "did you mean 'wealth'"),
        ({"strik": 90}, "did you mean 'strike'"),
        ({"days": 20, "rebalance_days": 3}, "use days=21 or rebalance_days=2"),
        ({"days": 5000}, "limit 2,000"),
        ({"quantity": 0}, "nothing to hedge"),
        ({"payoff": "book"}, "needs legs"),
        ({"legs": [{"payoff": "call"}]}, "strike is missing"),
        ({"barrier": 110}, "no effect"),
        ({"market": "history"}, "needs prices"),
        ({"market": "rough-bergomi", "option_days": 60}, "use bs, sabr, heston or merton"),
        ({"option_days": 30}, "must be more than days"),
        ({"market": "merton", "features": ["vol"]}, "no volatility to observe"),
        ({"vol_range": (0.4, 0.1)}, "low to high"),
        ({"vol_range": (0.1, 0.4), "payoff": "asian"}, "pricing formula"),
        ({"strike_range": (90, 110), "hide_ranges": True}, "always shown"),
        ({"market": np.ones((200, 11))}, "use days=10"),
    ],
)
def test_bad_settings_name_their_cause_in_one_line(values, cause):
    with pytest.raises(InputError, match=cause) as caught:
        Settings(**values)
    assert "\n" not in str(caught.value)


@given(st.integers(1, 200), st.integers(1, 10))
def test_steps_are_counted_exactly(days, per_day):
    assert Settings(days=days, rebalance_days=1 / per_day).n_steps == days * per_day


def test_settings_survive_json():
    settings = Settings(legs=[{"payoff": "put", "strike": 95}], cost_range=(0, 0.01), features=["realised-vol"])
    assert Settings(**json.loads(json.dumps(settings.to_json()))) == settings


@pytest.mark.parametrize(
    ("values", "idle"),
    [
        ({"cost": 0.01, "instruments": [{"kind": "stock", "cost": 0.002}]}, ["cost"]),
        ({"cost": 0.001, "instruments": [{"kind": "stock", "cost": 0.002}]}, ["cost"]),
        ({"position_limit": 2, "fee": 1, "instruments": [{"kind": "stock", "limit": 3}]}, ["position_limit"]),
        ({"cost": 0.01, "instruments": [{"kind": "call"}]}, ["cost"]),
        ({"payoff": "call-or-put", "strike_range": (90, 110)}, ["strike_range"]),
        ({"kappa": 5, "option_limit": 2}, ["kappa", "option_limit"]),
    ],
)
def test_the_environment_warns_of_each_setting_that_has_no_effect(values, idle):
    with pytest.warns(UserWarning, match="has no effect") as found:
        gym.make("FinalQuadHedge-v0", **values)
    assert sorted(str(each.message).split()[0] for each in found) == idle
