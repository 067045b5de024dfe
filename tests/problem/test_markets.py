import numpy as np
import pytest

from hedging_env import PAYOFFS, InputError, Settings, history_of
from hedging_env.paths.sampling import batches, replay, simulate, stream


def mean_and_error(values):
    return values.mean(), values.std() / len(values) ** 0.5


@pytest.mark.parametrize(
    "changes",
    [
        *({"market": market} for market in ("bs", "sabr", "heston", "merton", "rough-bergomi")),
        {"market": "heston", "xi": 2, "kappa": 1, "rho": -0.7, "rebalance_days": 5},
        {"market": "bs", "option_days": 60},
        {"market": "sabr", "option_days": 60, "option_strike": 105},
    ],
)
def test_discounted_gains_are_martingales_within_three_standard_errors(changes):
    settings = Settings(drift=0.04, rate=0.04, dividend_yield=0.03, **changes)
    for line in simulate(settings.problem, 100_000, stream("test", 0)).ledger.series:
        first, second = (half.sum(axis=0) for half in np.array_split(line.gains, 2))
        for gain in (first + second, np.sign(first) * second):
            mean, error = mean_and_error(gain)
            assert abs(mean) < 3 * error


def test_rough_bergomi_variance_has_its_mean_and_roughness():
    settings = Settings(market="rough-bergomi", eta=1.5)
    variances = simulate(settings.problem, 50_000, stream("test", 0)).vols ** 2
    assert variances[-1].mean() == pytest.approx(0.04, rel=0.03)
    assert np.log(variances[[1, 30]]).var(axis=1) == pytest.approx(1.5**2 * (np.array([1, 30]) / 252) ** 0.2, rel=0.03)


def test_the_bootstrap_keeps_clustering_and_drops_the_drift(sp500):
    trending = sp500 * np.exp(0.002 * np.arange(len(sp500)))
    prices = simulate(Settings(history=history_of(trending)).problem, 50_000, stream("train", 0)).prices
    mean, error = mean_and_error((prices[1:] / prices[:-1] - 1).mean(axis=0))
    assert abs(mean) < 3 * error
    sizes, real = np.abs(np.diff(np.log(prices), axis=0)), np.abs(np.diff(np.log(sp500)))
    for lag in (1, 20):
        kept = np.corrcoef(sizes[lag:].ravel(), sizes[:-lag].ravel())[0, 1]
        assert kept == pytest.approx(np.corrcoef(real[lag:], real[:-lag])[0, 1], abs=0.06)


def test_own_paths_never_serve_two_splits(random_prices):
    settings = Settings(market=random_prices(500, 30))
    train, validation, test = (
        [price for batch in batches(settings.problem, 5000, split, 0) for price in batch.prices[-1]]
        for split in ("train", "validation", "test")
    )
    assert (len(validation), len(set(test)), len(test)) == (50, 100, 100)
    assert not set(train) & set(test)
    assert not set(validation) & set(train + test)


def test_equal_seeds_give_each_split_its_own_paths():
    finals = [
        set(next(batches(Settings().problem, 99, split, 1)).prices[-1]) for split in ("train", "validation", "test")
    ]
    assert len(set.union(*finals)) == 3 * 99


def test_a_generator_of_bad_paths_is_named():
    with pytest.raises(InputError, match="shape"):
        simulate(Settings(market=lambda settings, n, rng: np.ones((n, 7))).problem, 4, stream("train", 0))


@pytest.mark.parametrize(
    ("changes", "amount"),
    [
        ({"payoff": "call"}, 4),
        ({"payoff": "put", "strike": 110, "quantity": -2}, -12),
        ({"payoff": "digital"}, 1),
        ({"payoff": "asian"}, 3),
        ({"payoff": "lookback"}, 110 - 100),
        ({"payoff": "lookback-put"}, 5),
        ({"payoff": "barrier", "barrier": 110}, 0),
        ({"payoff": "barrier", "barrier": 111}, 4),
        ({"payoff": "barrier", "barrier": 96}, 0),
        ({"legs": [{"payoff": "call", "strike": 95}, {"payoff": "put", "strike": 105, "quantity": -3}]}, 6),
    ],
)
def test_payoffs_on_one_path(changes, amount):
    assert replay(Settings(days=3, **changes).problem, [[100, 110, 95, 104]]).payoff == pytest.approx([amount])


def test_a_registered_name_cannot_be_taken_twice():
    with pytest.raises(InputError, match="already"):
        PAYOFFS.register("call", lambda prices: prices[:, -1])
