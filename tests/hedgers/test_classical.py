"""The reference figures are Monte Carlo estimates too, with a standard error of about 0.4%."""

import numpy as np
import pytest
from quick import evaluate

import agents
from agents.rules.bands import WhalleyWilmott
from agents.rules.deltas import Bartlett, Delta, Leland
from agents.rules.greek_hedges import GreekHedge
from hedging_env import Settings
from hedging_env.paths.pricing import fair_price
from hedging_env.paths.sampling import batches
from hedging_lab.backtests.prices import Backtest


def errors(hedger, settings=None, n_paths=200_000):
    return np.concatenate(
        [hedger.account(b).errors for b in batches((settings or hedger.settings).problem, n_paths, "test", 1)]
    )


def mshe(*arguments, **options):
    return np.mean(errors(*arguments, **options) ** 2)


@pytest.mark.parametrize(
    ("cost", "delta", "leland"),
    [(0, 0.1861, 0.1861), (0.001, 0.2789, 0.2734), (0.005, 2.3101, 1.9665), (0.01, 8.5849, 6.5427)],
)
def test_delta_and_leland_under_black_scholes(cost, delta, leland):
    assert (mshe(Delta(Settings(cost=cost))), mshe(Leland(Settings(cost=cost)))) == pytest.approx(
        (delta, leland), rel=0.015
    )


@pytest.mark.parametrize(("cost", "expected"), [(0, (0.259, 0.249, 0.244)), (0.001, (0.356, 0.344, 0.331))])
def test_deltas_and_bartlett_under_sabr(cost, expected):
    sabr = Settings(market="sabr", cost=cost)
    found = [mshe(hedger, sabr) for hedger in (Delta(Settings(cost=cost)), Delta(sabr), Bartlett(sabr))]
    assert found == pytest.approx(expected, rel=0.02)
    assert found[2] / found[1] == pytest.approx(expected[2] / expected[1], abs=0.006)


@pytest.mark.parametrize(("trades", "std"), [(21, 0.43), (84, 0.22)])
def test_derman_and_kamal(trades, std):
    settings = Settings(days=21, rebalance_days=21 / trades, rate=0.05, drift=0.05, cost=0)
    sample = errors(Delta(settings), n_paths=50_000)
    assert fair_price(settings.problem).value == pytest.approx(2.51207, abs=1e-5)
    assert (sample.mean(), sample.std()) == pytest.approx((0, std), abs=0.008)


@pytest.mark.parametrize(
    ("days", "every", "published"),
    [(20, 5, [69, 50, 69, 51, 69, 50]), (20, 1, [108, 38, 108, 39, 108, 38]), (60, 3, [63, 28, 64, 33, 64, 32])],
)
def test_baselines_of_cao_chen_hull_and_poulos(days, every, published):
    bs = Settings(cost=0.01, days_per_year=250, days=days, rebalance_days=every)
    sabr, found = bs.replace(market="sabr", eta=1.2, rho=-0.4), []
    for hedger in (Delta(bs), Bartlett(sabr), Delta(sabr)):
        percent = 100 * errors(hedger, n_paths=50_000) / fair_price(hedger.settings.problem).value
        found += [percent.mean(), percent.std()]
    assert found == pytest.approx(published, abs=1.5)


def test_the_delta_hedge_on_the_sp500(sp500):
    result = evaluate(backtest=Backtest(sp500))
    delta = result.scores["delta"]
    assert result.n_paths == 5001
    assert (delta["mshe"], delta["mean"]) == pytest.approx((1.8906, -0.2526), abs=1e-4)
    assert delta["std"] == pytest.approx(1.352, abs=1e-3)
    assert delta["mshe_se"] > 3 * np.std(result.outcomes["delta"].errors ** 2) / 5001**0.5


def test_tuning_finds_whalley_wilmotts_best_aversion():
    settings = Settings(cost=0.01)
    tuned = agents.classical_hedgers(settings)["whalley-wilmott"]
    others = [mshe(WhalleyWilmott(settings, tuned.risk_aversion * factor), n_paths=20_000) for factor in (1 / 3, 3)]
    assert mshe(tuned, n_paths=20_000) < min(others)


def test_a_listed_option_takes_out_most_of_the_error():
    settings = Settings(cost=0, option_days=60, position_limit=3)
    assert mshe(GreekHedge(settings, ["gamma"]), n_paths=10_000) < 0.2 * mshe(Delta(settings), n_paths=10_000)


def test_delta_gamma_stays_delta_neutral_when_the_share_limit_binds():
    settings = Settings(option_days=60)
    scenario = next(batches(settings.problem, 2000, "test", 1))
    shares, options = GreekHedge(settings, ["gamma"]).hedge(scenario).transpose(1, 0, 2)
    assert shares.min() == pytest.approx(-1)
    net = shares + options * settings.problem.instrument_exposures(scenario.state())[1].delta
    np.testing.assert_allclose(net, Delta(settings).hedge(scenario)[:, 0], atol=1e-9)


def test_a_bought_option_is_hedged_the_other_way(random_prices):
    sold, bought = (Delta(Settings(quantity=side)).holdings(random_prices(3, 30)) for side in (1, -1))
    np.testing.assert_allclose(sold, -bought)
