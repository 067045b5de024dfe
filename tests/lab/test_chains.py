import datetime as dt
import json
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from quick import evaluate, train_on_chain
from scipy.stats import norm

import agents
from hedging_env import InputError, Settings, read_chain
from hedging_lab import ChainBacktest, advise_book
from hedging_lab.backtests.chains.choice import shrunk

RATE, YIELD, VOL, DAYS = 0.04, 0.02, 0.25, 10
QUICK = {"updates": 60, "batch_size": 256, "validation_paths": 1000}
PROBLEM = Settings(days=21, cost=0.002)
SPLIT = dt.date(2019, 12, 31)


def black_scholes(sign, spot, strike, days):
    """Price and delta."""
    years = np.maximum(days, 1e-12) / 252
    upper = (np.log(spot / strike) + (RATE - YIELD + VOL**2 / 2) * years) / (VOL * years**0.5)
    delta = sign * np.exp(-YIELD * years) * norm.cdf(sign * upper)
    return spot * delta - sign * strike * np.exp(-RATE * years) * norm.cdf(sign * (upper - VOL * years**0.5)), delta


@pytest.fixture(scope="module")
def lognormal():
    dates = pd.bdate_range("2021-01-04", periods=100)
    closes = pd.Series(50 * np.exp(np.random.default_rng(0).normal(0, 0.015, 100).cumsum()), dates)
    rows = []
    for last, left, strike, sign in np.ndindex(6, 15, 24, 2):
        last, strike, sign = 15 * last + 20, 44.0 + strike, 1 - 2 * sign
        spot = closes.iloc[last - left]
        price = black_scholes(sign, spot, strike, left)[0]
        rows.append(
            [
                dates[last - left],
                dates[last],
                ["call", "put"][sign < 0],
                strike,
                price,
                price - 0.01,
                price + 0.01,
                spot,
            ]
        )
    return pd.DataFrame(rows, columns=["date", "expiry", "type", "strike", "price", "bid", "ask", "underlying"]), closes


@pytest.fixture(scope="module")
def made_up(tmp_path_factory):
    folder = tmp_path_factory.mktemp("chain")
    runpy.run_path(str(Path(__file__).parents[2] / "examples" / "chain" / "make_up.py"))["main"](folder)
    chain = read_chain(folder / "quotes.csv")
    train_on_chain(chain, PROBLEM, until=SPLIT, **QUICK).save(folder / "model.zip")
    return folder, chain


def test_implied_vols_contracts_and_deltas_errors_equal_an_independent_calculation(lognormal):
    chain, closes = lognormal
    settings = Settings(days=DAYS, rate=RATE, dividend_yield=YIELD, cost=0.001)
    result = evaluate(None, settings, backtest=ChainBacktest(chain))
    np.testing.assert_allclose(result.windows.quotes, VOL, atol=1e-6)
    expected = {}
    for row in chain[
        np.busday_count(*(chain[c].to_numpy("datetime64[D]") for c in ("date", "expiry"))) == DAYS
    ].itertuples():
        sign, path = 1 if row.type == "call" else -1, closes[row.date : row.expiry].to_numpy()
        held = black_scholes(sign, path, row.strike, np.arange(DAYS, -1, -1))[1][:-1]
        if 0.25 <= abs(held[0]) * np.exp(YIELD * DAYS / 252) <= 0.75:
            worth = path * np.exp(-RATE * np.arange(DAYS + 1) / 252)
            gains = held @ (worth[1:] * np.exp(YIELD / 252) - worth[:-1])
            costs = 0.001 * worth @ np.abs(np.diff(held, prepend=0, append=0))
            payoff = max(sign * (path[-1] - row.strike), 0) * worth[-1] / path[-1]
            expected[row.expiry, row.type, row.strike] = (payoff + costs - gains - row.price) * 100 / path[0]
    keys = map(tuple, result.windows.contracts[["expiry", "type", "strike"]].to_numpy())
    assert dict(zip(keys, result.outcomes["delta"].errors, strict=True)) == pytest.approx(expected, abs=1e-5)
    assert result.to_json()["backtest"]["at_the_bid"]["mean_cost"] == pytest.approx(
        np.mean(1 / result.windows.closes[:, 0])
    )


def test_a_price_file_stands_in_for_a_missing_underlying(lognormal):
    chain, closes = lognormal
    whole, bare = (
        evaluate(None, Settings(days=DAYS), backtest=each).outcomes["delta"].errors
        for each in (ChainBacktest(chain), ChainBacktest(chain.assign(underlying=np.nan), prices=closes))
    )
    np.testing.assert_array_equal(whole, bare)


def test_later_quotes_change_no_earlier_trade_fit_or_choice_of_contracts(made_up):
    folder, chain = made_up
    later = chain["date"] > "2020-03-04"
    altered = chain.assign(price=chain["price"].mask(later, 1.3 * chain["price"]))
    altered = altered[~(later & (altered["strike"] % 2 == 0))]  # half of the contracts are no longer quoted
    models = [agents.load(folder / "model.zip"), train_on_chain(altered, PROBLEM, until=SPLIT, **QUICK)]
    assert models[0].manifest.architecture == models[1].manifest.architecture
    ledgers = []
    for model, quotes in zip(models, (chain, altered), strict=True):
        result = evaluate({"m": model}, backtest=ChainBacktest(quotes, dt.date(2020, 1, 1), dt.date(2020, 6, 30)))
        ledgers.append(result.windows.ledger(result.hedgers))
    early, changed = ([each[each["date"] <= "2020-03-04"].reset_index(drop=True) for each in ledgers], ledgers)
    pd.testing.assert_frame_equal(*early)
    assert not changed[0]["holding"].equals(changed[1]["holding"])


def test_a_network_that_proves_nothing_leaves_exactly_the_classical_hedge(made_up):
    chain = made_up[1]
    model = train_on_chain(chain, PROBLEM, since=dt.date(2019, 3, 1), until=SPLIT, **QUICK)
    assert model.manifest.notes[0].startswith("kept the classical hedge")
    model = train_on_chain(chain, PROBLEM, until=SPLIT, **QUICK | {"learning_rate": 1e-12})
    outcomes = evaluate({"m": model}, backtest=ChainBacktest(chain, dt.date(2020, 1, 1))).outcomes
    np.testing.assert_allclose(outcomes["m"].errors, outcomes["min-variance"].errors, atol=1e-6)
    assert not model.problem.sees_wealth


def test_in_the_simulator_no_state_predicts_a_return(made_up):
    from hedging_env.paths.sampling import batches

    scenario = next(batches(agents.load(made_up[0] / "model.zip").settings.without_ranges().problem, 10_000, "test", 0))
    returns = scenario.prices[1:] / scenario.prices[:-1] - 1
    for signal in (1.0, np.sign(returns[:-1]), np.sign(scenario.quotes[1:-1] - np.median(scenario.quotes))):
        gains = (signal * returns[1:]).sum(axis=0)
        assert abs(gains.mean()) < 3 * gains.std() / 100


@pytest.mark.usefixtures("small_report")
def test_the_report_splits_by_year_moneyness_and_type(cli, made_up):
    words = ["--model", made_up[0] / "model.zip", "--chain", made_up[0] / "quotes.csv", "--since", "2020-01-01"]
    assert "selling at the bid" in cli("evaluate", *words, "--json", "r.json", "--report", "r.html")[1]
    result = json.loads(Path("r.json").read_text())
    for split in ("by_year", "by_moneyness", "by_type"):
        parts = result["backtest"][split].values()
        mshe = sum(part["count"] * part["hedgers"]["model"]["mshe"] for part in parts) / result["paths"]
        assert mshe == pytest.approx(result["hedgers"]["model"]["mshe"])
        assert split.replace("_", " ") in Path("r.html").read_text()


def test_advice_for_a_book_gives_its_greeks_and_the_trade_in_whole_lots(cli, lognormal, made_up):
    chain, closes = lognormal
    chain[chain["date"] == closes.index[10]].to_csv("today.csv", index=False)
    expiry, spot, header = f"{closes.index[20]:%Y-%m-%d}", closes.iloc[10], "type,strike,expiry,quantity,multiplier\n"
    Path("book.csv").write_text(f"{header}call,50,{expiry},-30,100\nput,48,{expiry},10,100\nstock,,,400,")
    words = ["advise", "--positions", "book.csv", "--chain", "today.csv", "--rate", RATE, "--lot", 100]
    advice = json.loads(cli(*words, "--json")[1])
    value, delta = np.array([black_scholes(1, spot, 50, 10), black_scholes(-1, spot, 48, 10)]).T @ [-3000, 1000]
    assert (advice["book"]["value"], advice["book"]["delta"]) == pytest.approx((value, delta))
    assert advice["hedges"]["delta"]["trade"] == 100 * round((-delta - 400) / 100)
    hedges = json.loads(cli(*words, "--model", made_up[0] / "model.zip", "--json")[1])["hedges"]
    assert list(hedges) == ["delta", "min-variance", "model"]
    assert hedges["model"]["target_holding"] == pytest.approx(-delta, abs=400)
    Path("book.csv").write_text(f"{header}call,50.5,{expiry},1,100\nput,48,2021-01-05,1,100")
    status, _, err = cli(*words)
    assert (status, "line 3: put 48 2021-01-05" in err, "not in the chain: line 2: call 50.5" in err) == (2, True, True)


@pytest.mark.parametrize("name", ["min-variance", "model"])
def test_advice_holds_what_the_backtest_holds_at_any_rate(lognormal, made_up, name):
    chain, model = lognormal[0], agents.load(made_up[0] / "model.zip")
    rates = {"rate": RATE, "dividend_yield": YIELD}
    weights = model.contents.weights
    shift = {key: weights[key] + [[0.3], [0.1]] for key in [max(key for key in weights if "body.biases" in key)]}
    model = type(model)(model.settings, model.contents._replace(weights=weights | shift))
    result = evaluate({"model": model}, model.settings.replace(days=DAYS, **rates), backtest=ChainBacktest(chain))
    start, rule = model.fitted_rule, result.hedgers["min-variance"]
    rule.centre.coefficients, rule.risk_aversion = start.coefficients, start.risk_aversion
    ledger = result.windows.ledger({name: result.hedgers[name]})
    days = ledger[(ledger["date"] < ledger["expiry"]) & ((ledger["price"] / 100 - 1).abs() < 0.02)][::17]
    assert len(days) > 8
    for day in days.itertuples():
        book = pd.DataFrame({"type": [day.type], "strike": day.strike, "expiry": day.expiry, "quantity": -10})
        held = 1000 * (day.holding - day.trade)
        hedge = advise_book(book, chain[chain["date"] == day.date], model, holding=held, **rates)["hedges"][name]
        # Advice scales prices by the strike, and a backtest by the first close, which moves a band's width a little.
        assert hedge["target_holding"] == pytest.approx(1000 * day.holding, abs=0.5)
        assert hedge["low"] <= hedge["target_holding"] <= hedge["high"]


def test_an_american_put_that_is_exercised_at_once_has_no_band(lognormal, made_up):
    model = shrunk(agents.load(made_up[0] / "model.zip"), 0.0)
    banded = model.fitted_rule.replace(risk_aversion=100)
    model = model.with_record(architecture=model.manifest.architecture.replace(rule=banded))
    today = lognormal[0][lognormal[0]["date"] == "2021-01-18"]
    book = pd.DataFrame({"type": ["put"], "strike": 55, "expiry": "2021-02-01", "quantity": -10})
    european, american = (
        advise_book(book, today, model, exercise=style, rate=0.2, price=49)["hedges"]["model"]
        for style in ("european", "american")
    )
    assert (american["low"], american["high"]) == (-1000, -1000)
    assert european["high"] > european["low"] + 10


def test_the_examples_export_is_advised_as_its_plain_list_is(made_up):
    folder = made_up[0]
    plain, export = (
        advise_book(folder / name, folder / "today.csv", folder / "model.zip") for name in ("book.csv", "account.csv")
    )
    assert (export["hedges"], len(export["left_out"])) == (plain["hedges"], 9)


def test_each_hedges_band_is_printed_and_a_holding_inside_it_needs_no_trade(cli, made_up):
    folder = made_up[0]
    words = ["advise", "--positions", "b.csv", "--chain", folder / "today.csv", "--model", folder / "model.zip"]
    Path("b.csv").write_text((folder / "book.csv").read_text().replace("stock,,,500,", ""))
    band = json.loads(cli(*words, "--json")[1])["hedges"]["min-variance"]
    assert f"no-trade band {band['low']:,.1f} to {band['high']:,.1f}" in cli(*words)[1]
    for held, target in ((band["low"] + 9, band["low"] + 9), (band["high"] + 9, band["high"])):
        hedge = json.loads(cli(*words, "--holding", held, "--json")[1])["hedges"]["min-variance"]
        assert hedge["target_holding"] == pytest.approx(target)


def test_a_backtest_passes_over_adjusted_roots_and_refuses_prices_in_coin(lognormal):
    chain = lognormal[0].assign(root="XYZ")
    both = pd.concat([chain.assign(root="XYZ1", price=chain["price"] + 1), chain], ignore_index=True)
    both.attrs["symbol"] = "XYZ"
    plain, found = (evaluate(None, Settings(days=DAYS), backtest=ChainBacktest(each)) for each in (chain, both))
    np.testing.assert_array_equal(found.outcomes["delta"].errors, plain.outcomes["delta"].errors)
    with pytest.raises(InputError, match="in coin"):
        evaluate(None, Settings(days=DAYS), backtest=ChainBacktest(chain.assign(price=chain["price"] / 50)))
