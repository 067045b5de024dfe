import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from hedging_env import OBJECTIVES, Settings

NORMAL = np.random.default_rng(0).normal(0, 1, 400_000)


@pytest.mark.parametrize(
    ("objective", "exact"),
    [("quadratic", 1), ("downside", 0.5), ("mean-std", 1.5), ("cvar", 2.0627), ("entropic", 0.5)],
)
def test_objectives_of_a_normal_error_on_arrays_and_tensors(objective, exact):
    settings = Settings(objective=objective)
    assert settings.problem.objective(NORMAL) == pytest.approx(exact, abs=0.01)
    assert settings.problem.objective(torch.from_numpy(NORMAL)).item() == pytest.approx(
        settings.problem.objective(NORMAL)
    )


@given(st.sampled_from([name for name in OBJECTIVES.names() if OBJECTIVES.get(name).monetary]), st.floats(-1e4, 1e4))
def test_cash_shifts_a_monetary_risk_one_for_one_without_overflow(objective, cash):
    settings = Settings(objective=objective)
    assert settings.problem.objective(NORMAL[:500] + cash) == pytest.approx(
        settings.problem.objective(NORMAL[:500]) + cash
    )
