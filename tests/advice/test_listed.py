"""Advice from a model that hedges a product, or trades listed options."""

import datetime as dt
import json
from pathlib import Path

import made_up
import numpy as np
import pandas as pd
import pytest
from quick import train_on_chain

from hedging_env import InputError, Settings
from hedging_lab import ChainBacktest, advise_book
from hedging_lab.backtests.chains import training
from hedging_lab.backtests.chains.choice import Choice, shrunk

DAYS, RATE = 10, 0.03
STOCK = {"kind": "stock"}
PUTS = [STOCK, {"kind": "put", "strike": 100, "cost": 0.02}, {"kind": "put", "strike": 95}]
PROBLEMS = {
    "knock-out": {"payoff": "barrier-put", "barrier": 95, "instruments": PUTS},
    "digital": {"payoff": "digital", "strike": 98, "quantity": -4, "instruments": PUTS},
    "book": {
        "legs": [{"payoff": "call", "strike": 103, "days": 20}, {"payoff": "put", "strike": 98, "quantity": 2}],
        "instruments": [{"kind": "call", "days": 20, "cost": 0.01}, STOCK],
    },
    "asian": {"payoff": "asian"},
    "autocallable": {"payoff": "autocallable", "period_days": 5, "barrier": 97, "strike": 102, "instruments": PUTS},
    "cliquet": {"payoff": "cliquet", "period_days": 5, "cap": 0.02},
    "one-touch": {"payoff": "one-touch", "barrier": 94},
    "own": {"instruments": [STOCK, {"kind": "call", "days": 20, "cost": 0.01}]},
}
PROBLEMS |= {f"static {name}": PROBLEMS[name] for name in ("knock-out", "own")}
CHAIN = made_up.moving_surface(20, DAYS, spread=0.02, rate=RATE)
CHAIN[["strike", "price", "bid", "ask", "underlying"]] *= 43
TODAY = CHAIN[CHAIN["date"] == "2010-03-01"]
"""An expiry has just `DAYS` left."""
LINES = [("call", 9, -1000), ("put", 8, -2000)]


@pytest.fixture(scope="module")
def models():
    recipe = {"updates": 25, "batch_size": 256, "validation_paths": 500}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(training, "_history_to_test_on", lambda *_: None)
        patch.setattr(training, "GUARD_PATH_STEPS", 50_000)
        trained = {}
        for name, each in PROBLEMS.items():
            rule = "static" if "static" in name else "least-squares" if "instruments" in each else "min-variance"
            patch.setattr(training, "choose", lambda *_, rule=rule: Choice(1.0, rule, "all"))
            trained[name] = train_on_chain(CHAIN, Settings(days=DAYS, **each), **recipe)
        return trained


def contract(row, prefix):
    return {name: row[prefix + name] for name in ("type", "strike", "expiry")}


@pytest.mark.parametrize("name", PROBLEMS)
def test_advice_trades_what_the_backtest_trades(models, name):
    model, size, name = models[name], 1e7, name.removeprefix("static ")
    data = ChainBacktest(CHAIN, dt.date(2010, 3, 1), dt.date(2010, 5, 1))
    ledger = data.scored(data.windows(model.problem)).ledger({"model": model, "rule": shrunk(model, 0.0)})
    ledger["day"] = np.arange(len(ledger)) % (DAYS + 1)
    assert (
        ledger["holding"][ledger["hedger"] == "model"].to_numpy() != ledger["holding"][ledger["hedger"] == "rule"]
    ).any()
    prefixes, checked = [each.prefix for each in model.problem.held_options], 0
    rows = ledger[(ledger["hedger"] == "model") & (ledger["day"] < DAYS)]
    if name == "own":  # with no volatility of its own a contract keeps its last in a backtest, which advice cannot know
        rows = rows[abs(np.log(rows["close"] / rows["strike"])) < 0.02]
    for at, row in rows[::3][:12].iterrows():
        closes, scale = ledger["close"][at - row["day"] : at + 1], row["price"] / row["close"]
        units = size * (scale if name in ("digital", "one-touch") else 1)
        lines = [
            contract(row, each) | {"quantity": units * (row[f"{each}holding"] - row[f"{each}trade"])}
            for each in prefixes
        ]
        terms = {
            "quantity": size * model.settings.quantity,
            "strike": model.settings.strike / scale,
            "days_left": DAYS - row["day"],
        }
        if name == "own":
            lines, terms = [contract(row, "") | {"quantity": -size}, *lines], {}
        elif name == "cliquet":
            terms["running"] = closes.iloc[row["day"] // 5 * 5]
            terms["accrued"] = np.clip(terms["running"] / closes.iloc[0] - 1, -0.05, 0.02)
        elif model.problem.book.claim.path_state is not None:
            terms["running"] = closes[min(row["day"], 1) :].mean() if name == "asian" else closes.min()
        is_unwinding = name == "knock-out" and closes.min() * scale <= 95
        if name == "autocallable" and row["day"] > 5:
            terms["called"] = float(closes.iloc[5] * scale >= 102)
        if is_unwinding or (row["day"] and not all(line["quantity"] for line in lines)):
            continue
        positions = pd.DataFrame(lines, columns=["type", "strike", "expiry", "quantity"]).assign(multiplier=1)
        held = units * (row["holding"] - row["trade"])
        advice = advise_book(positions, CHAIN[CHAIN["date"] == row["date"]], model, holding=held, multiplier=1, **terms)
        hedge, checked = advice["hedges"]["model"], checked + 1
        assert hedge["trade"] / units == pytest.approx(row["trade"], abs=2e-3)
        for found, prefix in zip(hedge["options"], prefixes, strict=True):
            assert found["strike"] == pytest.approx(row[f"{prefix}strike"])
            assert pd.Timestamp(found["expiry"]) == row[f"{prefix}expiry"]
            assert found["trade"] / units == pytest.approx(row[f"{prefix}trade"], abs=2e-3)
    assert checked >= 6


def test_the_command_names_whole_contracts_and_its_advice_once_taken_is_to_hold(cli, models):
    models["static knock-out"].save("model.zip")
    TODAY.to_csv("today.csv", index=False)
    words = ["advise", "--model", "model.zip", "--chain", "today.csv", "--quantity", 20_000, "--multiplier", 100]
    advice, text = json.loads(cli(*words, "--json")[1]), cli(*words)[1]
    hedge, price = advice["hedges"]["static"], TODAY["underlying"].iloc[0]
    assert advice["product"]["levels"] == pytest.approx([0.95 * price, price])
    assert (advice["fell_back"], advice["warnings"]) == (False, [])
    lines = []
    start = models["static knock-out"].fitted_rule
    for option, units in zip(hedge["options"], start.options.units[0], strict=True):
        assert option["trade"] == round(200 * units) != 0
        assert f"put {option['strike']:g} 2010-03-15 x 100" in text
        lines.append(("put", option["strike"], option["expiry"], option["trade"]))
    Path("held.csv").write_text(made_up.book(*lines, shares=hedge["trade"]))
    again = json.loads(cli(*words, "--positions", "held.csv", "--days-left", DAYS, "--json")[1])["hedges"]["static"]
    assert [each["trade"] for each in (again, *again["options"])] == [0, 0, 0]


def test_shares_make_up_for_contracts_that_are_too_large_to_buy(models):
    model = shrunk(models["static knock-out"], 0.0)
    advice = advise_book(None, TODAY, model, quantity=100, multiplier=100_000)
    assert [each["trade"] for each in advice["hedges"]["model"]["options"]] == [0, 0]
    assert any("small for whole contracts" in each for each in advice["warnings"])
    windows = ChainBacktest(CHAIN).windows(model.problem).unshifted.within(dt.date(2010, 3, 1), None)
    assert advice["hedges"]["model"]["target_holding"] == pytest.approx(
        100 * windows.scenario().exposure().delta[0, 0], abs=4
    )


def test_a_day_unlike_any_in_training_gets_the_rule_and_a_warning(models):
    advice = advise_book(None, TODAY[TODAY["expiry"] > "2010-03-15"], models["knock-out"])
    assert advice["fell_back"]
    assert advice["hedges"]["model"] == advice["hedges"]["least-squares"]
    assert any("falls back to its rule, least-squares" in each for each in advice["warnings"])
    usual = advise_book(None, TODAY, models["knock-out"])["hedges"]
    assert usual["model"] != usual["least-squares"]


def test_a_put_with_no_time_value_is_still_the_hedge_and_a_far_one_trips_the_guard(models):
    price, near = TODAY["underlying"].iloc[0], TODAY[TODAY["expiry"] == "2010-03-15"]
    strike = near["strike"][near["strike"] > 1.03 * price].min()
    is_deep = (TODAY["expiry"] == "2010-03-15") & (TODAY["strike"] >= strike)
    payoff = (TODAY["strike"] - price) * (TODAY["type"] == "put") * 0.99
    chain = TODAY.assign(**{name: TODAY[name].mask(is_deep, payoff * 1.0) for name in ("price", "bid", "ask")})
    terms = {"quantity": 10_000, "days_left": 10, "strike": strike, "running": price, "multiplier": 100}
    advice = advise_book(None, chain, models["knock-out"], **terms)
    assert (advice["hedges"]["model"]["options"][0]["strike"], advice["fell_back"]) == (strike, False)
    advice = advise_book(None, chain[~is_deep & (chain["strike"] < strike * 0.975)], models["knock-out"], **terms)
    assert advice["fell_back"]
    assert advice["hedges"]["model"] == advice["hedges"]["least-squares"]


def held(*lines):
    strikes = np.unique(TODAY["strike"][TODAY["expiry"] == "2010-03-15"])
    rows = [(kind, strikes[rung], "2010-03-15", quantity, 100) for kind, rung, quantity in lines]
    return pd.DataFrame(rows, columns=["type", "strike", "expiry", "quantity", "multiplier"])


def test_a_product_that_is_knocked_out_has_its_hedges_closed(models):
    terms = {"quantity": 1000, "days_left": 10, "strike": 4300, "running": 4000, "holding": 300}
    advice = advise_book(held(("put", 9, 6), ("put", 6, -9)), TODAY, models["knock-out"], **terms)
    hedge = advice["hedges"]["model"]
    assert ([each["trade"] for each in hedge["options"]], hedge["trade"]) == ([-6, 9], -300)
    assert any("knocked out" in each for each in advice["warnings"])


@pytest.mark.parametrize(
    ("name", "positions", "terms", "words"),
    [
        ("knock-out", None, {"days_left": 5}, "also give --strike .*; --running"),
        ("cliquet", None, {"days_left": 4, "strike": 4300, "running": 4300}, "also give --accrued"),
        ("cliquet", None, {"days_left": 4, "strike": 4300, "running": 4300, "accrued": 2}, "give -0.05 to 0.02"),
        ("knock-out", None, {"accrued": 0.1}, "--accrued has no effect"),
        ("knock-out", held(("put", 9, 6)), {}, "also give --quantity .*; --days-left"),
        ("knock-out", None, {"days_left": 11}, "more than the 10 days"),
        ("knock-out", None, {"quantity": -5}, "is sold, so give a positive"),
        ("digital", None, {"running": 4300}, "--running has no effect"),
        ("knock-out", held(("call", 9, 6)), {"quantity": 1, "days_left": 10}, "no place for line 1: call"),
        (
            "knock-out",
            held(*(("put", k, 1) for k in (9, 7, 1))),
            {"quantity": 1, "days_left": 10},
            "no place for line 3",
        ),
        ("own", held(("call", 9, -5), ("put", 9, 5)), {}, "no place for line 2: put"),
        ("own", held(("call", 9, 5)), {}, "the positions have none"),
        ("own", None, {}, "give --positions"),
        ("own", held(("call", 9, -5)), {"quantity": 5}, "--quantity is for one option or a model's product"),
    ],
)
def test_what_is_missing_or_does_not_fit_stops_the_advice(models, name, positions, terms, words):
    with pytest.raises(InputError, match=words):
        advise_book(positions, TODAY, models[name], **terms)


def test_a_chain_with_too_few_strikes_or_no_puts_is_refused(models):
    with pytest.raises(InputError, match="no expiry of the chain has 3 strikes"):
        advise_book(None, TODAY.groupby(["expiry", "type"]).nth([8, 9]), models["knock-out"])
    with pytest.raises(InputError, match="no put of the chain has a usable price"):
        advise_book(None, TODAY[TODAY["type"] == "call"], models["knock-out"])


def test_two_sold_options_get_the_sum_of_their_hedges_in_one_contract(models):
    call, put, both = (
        advise_book(held(*lines), TODAY, models["static own"])["hedges"]["static"]
        for lines in (LINES[:1], LINES[1:], LINES)
    )
    (option,), ((units,),) = both["options"], models["static own"].fitted_rule.options.units
    assert (option["type"], option["expiry"], option["trade"]) == ("call", "2010-03-29", round(3000 * units))
    assert both["target_holding"] == pytest.approx(call["target_holding"] + put["target_holding"], rel=0.03)


def test_a_sold_option_that_is_taken_for_a_hedge_gets_a_warning(models):
    longer = TODAY[(TODAY["expiry"] == "2010-03-29") & (TODAY["type"] == "call")].iloc[[9]]
    positions = pd.concat([held(LINES[0]), longer[["type", "strike", "expiry"]].assign(quantity=-5, multiplier=100)])
    advice = advise_book(positions.astype({"expiry": "datetime64[s]"}), TODAY, models["own"])
    assert advice["hedges"]["model"]["options"][0]["held"] == -5
    assert any("may be traded away (line 2" in each for each in advice["warnings"])


@pytest.mark.parametrize("root", ["SPX", "SPXW"])
def test_a_hedge_is_traded_under_the_root_that_is_held(cli, models, root):
    chain = pd.concat([TODAY.assign(root=each) for each in ("SPXW", "SPX")], ignore_index=True)
    chain.attrs["symbol"] = "SPX"
    strike = held(("put", 9, 6))["strike"][0]
    chain["strike"] = chain["strike"].round(2)
    Path("held.csv").write_text(f"symbol,quantity,multiplier\n{made_up.occ(root, '2010-03-15', 'put', strike)},6,100")
    advice = advise_book("held.csv", chain, models["knock-out"], quantity=1000, days_left=DAYS)
    assert [each["root"] for each in advice["hedges"]["model"]["options"]] == [root, root]
