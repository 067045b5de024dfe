import numpy as np
import pytest
from quick import evaluate
from scipy.stats import norminvgauss

from agents import Optimum
from agents.rules.optimum import hedger as optimum
from agents.rules.optimum.cache import cache_folder
from agents.rules.optimum.programme import solve_programme
from hedging_env import InputError, Market, Payoff, Settings


@pytest.mark.parametrize(
    ("days", "drift", "wealth", "least"),
    [
        (30, 0, 2.75242, 0.18541),
        (30, 0.05, 2.75180, 0.18496),
        (10, 0.05, 1.58896, 0.17684),
        (90, 0.05, 4.76437, 0.18894),
    ],
)
def test_the_recursion_gives_the_reference_figures(days, drift, wealth, least):
    solved = Optimum(Settings(days=days, drift=drift, cost=0, premium=wealth))
    assert (solved.best_wealth, solved.mshe) == pytest.approx((wealth, least), abs=2e-5)
    assert solved.grid_error < 1e-5


def test_under_mertons_jumps_it_gives_the_reference_figures():
    at_the_premium, at_its_best = (Optimum(Settings(market="merton", cost=0, premium=each)) for each in (None, 2.90986))
    found = (at_its_best.best_wealth, at_its_best.mshe, at_the_premium.mshe)
    assert found == pytest.approx((2.90986, 0.47117, 0.47126), abs=2e-5)


def test_a_users_density_gives_the_example_of_hubalek_kallsen_and_krawczyk():
    alpha, beta, delta, mu = 75.49, -4.089, 3.024 / 48, -0.04 / 48
    law = norminvgauss(alpha * delta, beta * delta, mu, delta)

    def simulate(settings, n_paths, rng):
        return settings.spot * np.exp(
            np.pad(law.rvs((n_paths, settings.n_steps), rng), [(0, 0), (1, 0)]).cumsum(axis=1)
        )

    settings = Settings(cost=0, strike=99, days=12, days_per_year=48, premium=4.4469)
    solved = Optimum(settings.replace(market=Market(simulate, return_density=lambda moves, _: law.pdf(moves))))
    assert (solved.best_wealth, solved.mshe) == pytest.approx((4.4469, 1.0442), abs=1e-4)
    with pytest.raises(InputError, match="sums to 2, not 1"):
        Optimum(settings.replace(market=Market(simulate, return_density=lambda moves, _: 2 * law.pdf(moves))))


def test_the_programme_agrees_with_the_recursion_without_cost():
    solved = Optimum(Settings(cost=0))
    programme = solve_programme(solved.problem, solved._free, optimum.FINE)
    assert solved.value_of(programme) == pytest.approx(solved.mshe, rel=0.002)


@pytest.mark.parametrize(("cost", "reference"), [(0.001, 0.2534), (0.005, 1.1258), (0.01, 2.9081)])
def test_the_programme_is_as_good_as_the_reference_within_its_standard_error(cost, reference):
    solved = Optimum(Settings(cost=cost))
    assert 0.99 * reference < solved.mshe < 1.004 * reference
    assert solved.grid_error < 0.002 * solved.mshe


@pytest.mark.parametrize(
    "changes",
    [
        {"days": 30},
        {"cost": 0, "drift": 0.3, "position_limit": 5, "premium": 2.0},
        {"cost": 0, "position_limit": 0.7},
        {"cost": 0, "dividend_yield": 0.3, "rate": 0.05},
        {"cost": 0, "market": "merton", "jump_rate": 20, "payoff": "put", "dividend_yield": 0.3, "rate": 0.2},
        {"cost": 0.01, "dividend_yield": 0.3, "start_holding": 0.9},
        {"payoff": "put", "quantity": -3, "position_limit": 3, "rate": 0.05, "cost": 0.01},
        {"payoff": "digital", "impact": 0.01, "closing_cost": False},
        {"legs": [{"payoff": "call", "strike": 100}, {"payoff": "put", "strike": 100}], "rebalance_days": 2},
        {"payoff": Payoff(lambda prices, _: np.sqrt(prices[:, -1]), european=True)},
    ],
)
def test_its_value_is_what_its_policy_earns_and_no_rule_beats_it(changes):
    result = evaluate(settings=Settings(**{"days": 10} | changes), paths=50_000)
    simulated = result.scores["optimum"]
    assert abs(simulated["mshe"] - result.optimum.mshe) < 3 * simulated["mshe_se"]
    assert all(score["to_optimum_high"] >= 1 for score in result.scores.values())


def test_solutions_are_cached_and_a_damaged_one_is_solved_again(monkeypatch, tmp_path):
    monkeypatch.setenv("QUADHEDGE_CACHE", str(tmp_path))
    first = Optimum(Settings(days=3)).mshe
    with monkeypatch.context() as patch:
        patch.setattr(optimum, "solve_programme", None)
        assert Optimum(Settings(days=3)).mshe == first
    (stored,) = cache_folder().iterdir()
    stored.write_bytes(stored.read_bytes()[:999])
    assert Optimum(Settings(days=3)).mshe == first
    assert Optimum(Settings(days=3, strike=101)).mshe != first


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"market": "sabr"}, "Black-Scholes"),
        ({"payoff": "asian"}, "European"),
        ({"days": 300}, "limit"),
        ({"market": "merton"}, "with costs"),
        ({"market": "merton", "cost": 0, "vol": 0.002}, "too small"),
        ({"market": "merton", "cost": 0, "position_limit": 0.5}, "limit binds"),
    ],
)
def test_where_it_does_not_apply_it_says_why(changes, reason):
    with pytest.raises(InputError, match=reason):
        Optimum(Settings(**changes))
