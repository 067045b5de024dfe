"""Users' own hedgers, payoffs, features, costs and objectives: used rightly, or refused."""

import json
import warnings
import zipfile
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from quick import evaluate

import agents
from agents.holdings import as_holdings
from hedging_env import DoubtWarning, InputError, Payoff, Settings
from hedging_env.basics.black_scholes import vanilla
from hedging_env.paths.sampling import replay
from hedging_lab import Backtest

ID = "FinalQuadHedge-v0"
SHORT = Settings(days=6)
WITH_A_CALL = [{"kind": "stock"}, {"kind": "call"}]


class Mine(agents.Hedger):
    """`returned(deltas, step, held)` gives its holdings."""

    def __init__(self, returned, settings=SHORT):
        super().__init__(settings)
        self.returned = returned

    def rule(self, state):
        deltas = vanilla(state.forward, state.strike, state.spread).delta
        return lambda step, held, wealth: self.returned(deltas, step, held)


def scored(hedger, **options):
    return evaluate({"mine": hedger}, paths=600, optimum=False, **options)


def in_place(deltas, step, held):
    held[0] = deltas[step]
    return held


@pytest.mark.parametrize(
    "returned",
    [
        lambda deltas, step, held: deltas[step],
        lambda deltas, step, held: deltas[step][:, None],
        lambda deltas, step, held: [deltas[step]],
        lambda deltas, step, held: deltas[step].tolist(),
        lambda deltas, step, held: torch.tensor(deltas[step], requires_grad=True),
        in_place,
    ],
)
def test_a_users_delta_hedge_scores_as_ours_in_any_shape_that_is_beyond_doubt(returned):
    result = scored(Mine(returned))
    np.testing.assert_allclose(result.outcomes["mine"].errors, result.outcomes["delta"].errors, atol=1e-12)
    assert result.warnings == []


@pytest.mark.parametrize(
    ("returned", "instruments", "words"),
    [
        (lambda deltas, step, held: deltas, None, r"shape \(6, 250\)"),
        (lambda deltas, step, held: None, None, "returned None"),
        (lambda deltas, step, held: deltas[step], WITH_A_CALL, r"which is \(2, 250\) here"),
        (lambda deltas, step, held: held.T, WITH_A_CALL, r"shape \(250, 2\)"),
    ],
)
def test_any_other_shape_is_refused_by_the_hedgers_name(returned, instruments, words):
    with pytest.raises(InputError, match=f"model 'mine': its rule .*{words}"):
        scored(Mine(returned, SHORT.replace(instruments=instruments)))


@given(st.integers(1, 4), st.integers(1, 6))
def test_holdings_of_the_right_shape_are_never_rearranged(n_instruments, n_paths):
    wanted = np.arange(n_instruments * n_paths).reshape(n_instruments, n_paths)
    for form in (wanted, list(wanted), wanted.tolist()):
        np.testing.assert_array_equal(as_holdings(form, n_instruments, n_paths), wanted)


class WholePlan(agents.Hedger):
    def rule(self, state):
        raise NotImplementedError

    def hedge(self, scenario):
        return scenario.exposure().delta


@pytest.mark.parametrize("make", [partial(Mine, lambda deltas, step, held: deltas[step]), WholePlan])
def test_a_users_hedger_is_held_to_the_limit_with_a_warning(make):
    hedger = make(settings=SHORT.replace(position_limit=0.5))
    result = scored(hedger)
    np.testing.assert_allclose(result.outcomes["mine"].errors, result.outcomes["delta"].errors, atol=1e-12)
    assert sum("mine: its holdings passed the limit of 0.5" in each for each in result.warnings) == 1
    with pytest.warns(DoubtWarning, match="limit of 0.5"):
        assert hedger.holdings([[100] + [120] * 6]).max() == 0.5


@pytest.mark.parametrize(
    "returned",
    [
        lambda deltas, step, held: deltas[min(step + 1, 5)],
        lambda deltas, step, held: deltas[step + (step == 3)],
        lambda deltas, step, held: deltas[step] + 0.01 * deltas[-1].std(),
    ],
    ids=["always", "on one day", "through all paths"],
)
def test_a_hedger_that_reads_later_prices_is_refused(returned, sp500):
    for options in ({}, {"backtest": Backtest(sp500["2018":])}):
        with pytest.raises(InputError, match="model 'mine': it looks ahead"):
            scored(Mine(returned), **options)


def test_a_hedger_may_use_earlier_dates_and_other_paths_and_a_random_one_is_said_to_be_untested():
    assert scored(Mine(lambda deltas, step, held: deltas[: step + 1].mean(0) / deltas[step].max())).warnings == []
    rng = np.random.default_rng(0)
    (warning,) = scored(Mine(lambda deltas, step, held: rng.random(held.shape))).warnings
    assert "not tested for look-ahead" in warning


def tomorrow(prices, settings):
    return np.roll(prices, -1, axis=1) / prices - 1


@pytest.mark.parametrize(
    "changes",
    [
        {"features": [tomorrow]},
        {"features": [lambda prices: prices / prices.mean(axis=1, keepdims=True)]},
        {"payoff": Payoff(lambda prices: prices.max(axis=1), running=lambda prices: prices[:, ::-1])},
    ],
)
def test_a_feature_or_running_state_that_reads_later_prices_is_refused_everywhere(changes, tiny):
    settings = SHORT.replace(**changes)
    for use in (
        lambda: gym.make(ID, settings=settings).reset(),
        lambda: tiny(settings),
        lambda: evaluate(None, settings),
    ):
        with pytest.raises(InputError, match="looks ahead: column 0"):
            use()


def premium(**changes):
    return gym.make(ID, days=5, **changes).reset(seed=0)[1]["premium"]


def test_a_new_env_prices_a_payoff_by_the_variables_that_it_reads_now():
    terms = {"cap": 1}

    def capped(prices):
        return np.clip(prices[:, -1] - 100, 0, terms["cap"])

    assert premium(payoff=capped) == pytest.approx(0.425, abs=0.003)
    terms["cap"] = 10
    assert premium(payoff=capped) == pytest.approx(1.125, abs=0.003)


def above(prices, level):
    return np.maximum(prices[:, -1] - level, 0)


@pytest.mark.parametrize(
    "payoff",
    [
        lambda prices, level=98: above(prices, level),
        lambda prices, *, level=98: above(prices, level),
        lambda prices, level=None: above(prices, level or 98),
        lambda prices, put=False: above(prices, 0 if put else 98),
        lambda prices, s=None: above(prices, s.strike - 2),
        lambda prices, settings, gap=2: above(prices, settings.strike - gap),
        lambda *args, **keywords: above(args[0], args[1].strike - 2),
        lambda *args: above(*args, 98),
        partial(above, level=98),
        Payoff(partial(above, level=98), european=True),
        lambda prices: torch.relu(prices[:, -1] - 98),
    ],
)
def test_a_payoff_gets_the_settings_only_if_it_asks_for_them(payoff):
    assert replay(Settings(days=1, payoff=payoff).problem, [[100, 103]]).payoff == [5]


def named(name, factor):
    def feature(prices, settings):
        return factor * prices / 100

    feature.__name__ = name
    return feature


FEATURES = [named(name, k) for k, name in enumerate(["<lambda>", "<lambda>", "vol", "price", "wealth"], 2)]


def test_every_feature_gets_a_column_whatever_its_name_and_its_model_opens_again(tiny, tmp_path, random_prices):
    env = gym.make(ID, days=6, features=FEATURES)
    assert env.unwrapped.observation_names[3:] == ["<lambda>", "<lambda>_2", "vol_2", "price_2", "wealth_2"]
    assert env.reset(seed=0)[0].tolist() == [0, 0, 0, 2, 3, 4, 5, 6]
    model, prices = tiny(env.unwrapped.settings, wealth=False), random_prices(3, 6)
    model.save(tmp_path / "m.zip")
    np.testing.assert_array_equal(
        agents.load(tmp_path / "m.zip", features=FEATURES).holdings(prices), model.holdings(prices)
    )
    with pytest.raises(InputError, match="is a user's own"):
        agents.load(tmp_path / "m.zip").holdings(prices)
    with pytest.raises(InputError, match="'option_holding', which is a column"):
        gym.make(ID, instruments=WITH_A_CALL, features=[named("option_holding", 1)])


def test_a_model_of_format_3_whose_features_lost_their_columns_opens_as_it_was(tiny, tmp_path, random_prices):
    model, prices = tiny(SHORT.replace(features=FEATURES[1:2]), wealth=False), random_prices(3, 6)
    model.with_record(format_version=3).save(tmp_path / "m.zip")
    assert json.loads(zipfile.ZipFile(tmp_path / "m.zip").read("quadhedge.json"))["format_version"] == 3
    with pytest.warns(DoubtWarning, match="never saw some of its features"):
        opened = agents.load(tmp_path / "m.zip", features=FEATURES[:3])
    np.testing.assert_array_equal(opened.holdings(prices), model.holdings(prices))


def test_a_users_function_with_a_built_in_name_is_not_taken_for_the_built_in(tiny, tmp_path):
    def put(prices):
        return above(prices, 98)

    tiny(SHORT.replace(payoff=put)).save(tmp_path / "m.zip")
    with pytest.raises(InputError, match="'put' is a user's own"):
        agents.load(tmp_path / "m.zip")


@pytest.mark.parametrize(
    ("before", "changes", "words"),
    [
        ({"payoff": "autocallable"}, {"spot": 110}, "strike stays at 100"),
        ({"spot": 110}, {"payoff": "knock-in"}, "strike stays at 100"),
        ({"strike_defaults_to_spot": True}, {"spot": 110}, "strike stays at 100"),
        ({"payoff": "barrier-put", "barrier": "70%"}, {"spot": 110}, "barrier stays at 70"),
        ({"instruments": [{"kind": "put", "strike": "90%"}]}, {"spot": 110}, "strikes of instruments stay"),
        ({"payoff": "autocallable"}, {"spot": 110, "strike": "100%"}, None),
        ({"payoff": "autocallable", "strike": 100}, {"spot": 110}, None),
        ({"payoff": "cliquet"}, {"spot": 110}, None),
        ({}, {"spot": 110}, None),
    ],
)
def test_replace_warns_where_the_constructor_would_have_moved_a_level(before, changes, words):
    settings = Settings(**before).replace(cost=0.002)
    with warnings.catch_warnings(record=True, action="always") as caught:
        replaced = settings.replace(**changes)
    assert [words in str(each.message) for each in caught] == [True] * bool(words)
    assert (replaced.problem == Settings(**before | changes, cost=0.002).problem) == (not words)


def test_a_typed_limit_of_one_that_stands_for_more_is_a_warning_in_every_output(tiny, tmp_path):
    with pytest.warns(DoubtWarning, match="stands for enough shares, here 4"):
        settings = Settings(days=3, position_limit=1, instruments=WITH_A_CALL)
    with pytest.warns(DoubtWarning, match="enough shares"):
        tiny(settings).save(tmp_path / "m.zip")
    for found in (evaluate(None, settings, paths=100).warnings, agents.load(tmp_path / "m.zip").warnings):
        assert any("enough shares" in each for each in found)
    with warnings.catch_warnings(action="error"):
        assert Settings(instruments=WITH_A_CALL).replace(cost=0.01).ignored() == []
        assert Settings(**settings.to_json()) == settings
        assert Settings(instruments=[{"kind": "stock", "limit": 1}, {"kind": "call"}]).limits[0] == 1


def test_the_papers_networks_learn_to_trade_in_lots():
    model = agents.train(Settings(days=3, lot=0.01), preset="paper", updates=100, batch_size=128, validation_paths=500)
    assert model.manifest.kept.mshe < 0.3 * model.manifest.curve[0].mshe


def test_an_objective_and_a_cost_in_torch_alone_do_what_plain_arithmetic_does(tiny):
    plain = {
        "objective": lambda errors, settings: (errors**4).mean(),
        "cost_function": lambda trade, price: abs(trade) / 9,
    }
    in_torch = {
        "objective": lambda errors: errors.pow(4).mean(),
        "cost_function": lambda trade, price: torch.abs(trade) / 9,
    }
    one, other = (evaluate({"m": tiny(SHORT.replace(**each))}, paths=300).scores["m"] for each in (plain, in_torch))
    assert one["objective"] == pytest.approx(other["objective"], rel=1e-4)
    env = gym.make(ID, days=1, cost=0, closing_cost=False, **in_torch)
    env.reset(options={"prices": [100, 100]})
    assert env.step(np.array([0.9]))[1] == pytest.approx(-0.1)
    with pytest.raises(InputError, match="objective uses NumPy"):
        tiny(SHORT.replace(objective=lambda errors: np.sort(errors)[-5:].mean()))
