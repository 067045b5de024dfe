import datetime as dt
import subprocess
import sys

import made_up
import numpy as np
import pandas as pd
import pytest
from quick import classical_hedgers, train_on_chain, walk_forward

import agents
from hedging_env import InputError, Settings, history_of
from hedging_lab import Backtest, ChainBacktest
from hedging_lab.backtests.chains.choice import errors_on

DAYS = 5
QUICK = {"updates": 8, "batch_size": 64, "validation_paths": 200, "validations": 2}
SINCE, UNTIL = dt.date(2001, 1, 1), dt.date(2002, 2, 1)


def first_years_ledger(result):
    fold = result.folds[0]
    ledger = fold.windows.ledger(fold.hedgers)
    return ledger[ledger["date"] < "2002"].reset_index(drop=True)


@pytest.mark.parametrize(
    ("source", "changes", "recipe"),
    [
        ("fixed", {}, {"learn_premium": True}),
        ("fixed", {"payoff": "digital", "instruments": [{"kind": "stock"}]}, {}),
        ("trailing", {}, {}),
        ("implied", {"resample": "shocks"}, {}),
    ],
)
def test_on_prices_neither_later_dates_nor_the_checkpoints_change_an_earlier_year(sp500, source, changes, recipe):
    def walked(prices, trained_to):
        implied = 0.3 * prices.iloc[0] / prices if source == "implied" else None
        history = history_of(prices[:trained_to], source, implied)
        model = agents.train(Settings(days=DAYS, history=history, **changes), **QUICK, **recipe)
        return walk_forward({"m": model}, Backtest(prices, SINCE, UNTIL, source, implied))

    prices = sp500["2000":"2003"]
    wilder = prices.where(prices.index < "2002", prices["2001-12-31"] * (prices / prices["2001-12-31"]) ** 2)
    plain, changed = walked(prices, "2000"), walked(wilder, "2003")
    pd.testing.assert_frame_equal(first_years_ledger(plain), first_years_ledger(changed), check_exact=True)
    assert [fold.settings.history.last for fold in plain.folds] == [dt.date(2000, 12, 29), dt.date(2001, 12, 31)]
    assert plain.folds[0].settings.vol == history_of(prices[:"2000"], *([source] * (source == "trailing"))).vol(252)
    assert plain.scores["delta"]["mshe"] != changed.scores["delta"]["mshe"]


def test_on_a_chain_neither_later_dates_nor_the_checkpoints_change_an_earlier_year():
    def walked(chain, trained_to):
        model = train_on_chain(chain, Settings(days=10, cost=0.005), until=trained_to, **QUICK)
        return walk_forward({"m": model}, ChainBacktest(chain, SINCE, UNTIL))

    chain, other = (made_up.skewed_history(70, 10, seed, rate=0.03, start="1999-12-01") for seed in (0, 1))
    is_later = chain["date"] >= "2002"
    changed = pd.concat([chain[~is_later], other[is_later & (other["date"] != "2002-05-06")]])
    plain, altered = walked(chain, dt.date(2000, 6, 30)), walked(changed, None)
    ledgers = [first_years_ledger(each) for each in (plain, altered)]
    pd.testing.assert_frame_equal(*(each[each["expiry"] < "2002"].reset_index(drop=True) for each in ledgers))
    assert plain.folds[0].hedgers["m"].manifest.recipe == altered.folds[0].hedgers["m"].manifest.recipe
    assert plain.folds[0].hedgers["m"].settings.history.last.year == 2000


def test_each_model_is_refitted_by_its_own_settings_recipe_and_seed(sp500):
    history = history_of(sp500["2000":"2003"])
    own = {"objective": "downside", "cost": 0.002, "vol": 0.3}
    models = {
        "plain": agents.train(Settings(days=DAYS, history=history), **QUICK),
        "own": agents.train(Settings(days=DAYS, history=history, **own), seed=3, hidden=(4,), **QUICK),
    }
    result = walk_forward(models, Backtest(sp500["2000":"2001-03"], SINCE))
    expected = agents.train(
        Settings(days=DAYS, history=history_of(sp500["2000":"2000"]), **own), seed=3, hidden=(4,), **QUICK
    )
    assert result.hedgers["own"].settings == expected.settings
    np.testing.assert_equal(result.hedgers["own"].contents.weights, expected.contents.weights)
    assert result.hedgers["plain"].settings.objective == "quadratic"
    assert "own: trained with objective=downside, used with objective=quadratic" in result.warnings
    with pytest.raises(InputError, match="cannot serve quantity"):
        walk_forward(models, Backtest(sp500), result.settings.replace(quantity=-1), say=pytest.fail)


def test_how_long_the_checkpoint_happened_to_train_is_not_carried_back(sp500):
    model = agents.train(Settings(days=2, history=history_of(sp500["2000":"2003"])), **QUICK)
    budgets = []
    for ended_at in (8, 56):
        went_on = model.with_record(recipe=model.manifest.recipe | {"updates": ended_at, "max_updates": 100})
        budgets.append(
            walk_forward({"m": went_on}, Backtest(sp500["2000":"2001-01"], SINCE)).hedgers["m"].manifest.updates
        )
    assert budgets[0] == budgets[1]


def test_the_rules_alone_are_fitted_on_the_years_before_and_scored_on_the_year_itself(sp500):
    data, settings = Backtest(sp500["2000":"2002"], SINCE, None, "trailing"), Settings(days=DAYS)
    result = walk_forward(None, data, settings)
    for year, fold in zip((2001, 2002), result.folds, strict=True):
        past = Backtest(data.prices[: str(year - 1)], vol_source="trailing").windows(settings.problem)
        assert (fold.windows.first.year, fold.windows.dates[-1, 0].item().year) == (year, year)
        for name, rule in classical_hedgers(settings, fit_on=past.scenarios()).items():
            np.testing.assert_array_equal(fold.outcomes[name].errors, errors_on(fold.windows, rule))
    assert result.n_paths == len(result.windows) == len(data.scored(data.windows(settings.problem)))
    turnover = sum(fold.outcomes["delta"].turnover * fold.n_paths for fold in result.folds) / result.n_paths
    assert result.scores["delta"]["turnover"] == pytest.approx(turnover)


def test_the_function_and_the_module_of_release_0_2_both_work_in_either_order():
    program = """
import hedging_lab, pandas as pd, numpy as np
from hedging_env import Settings
prices = pd.Series(100 * np.exp(np.sin(np.arange(300.0)) / 50), pd.bdate_range("2000", periods=300))
data, settings = hedging_lab.Backtest(prices), Settings(days=2, cost=0)
before = hedging_lab.walk_forward({}, data, settings).n_paths
from hedging_lab.walk_forward import walk_forward
print(before, walk_forward({}, settings, data).n_paths, hedging_lab.walk_forward({}, data, settings).n_paths)
"""
    found = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True)
    assert found.stdout.split() == ["38"] * 3
