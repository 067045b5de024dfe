"""Notes in the learners, the rules, advice, ONNX, backtests and the report."""

import json
from pathlib import Path

import gymnasium as gym
import made_up
import numpy as np
import onnxruntime
import pytest
from quick import classical_hedgers, evaluate

import agents
from agents.learning import value_targets
from agents.learning.value_targets import Trajectories
from agents.policies.valuer import Valuer
from benchmarks.note_optimum import NoteOptimum
from hedging_env import InputError, Settings
from hedging_env.paths.pricing import fair_price
from hedging_env.paths.sampling import replay, simulate, stream
from hedging_lab import Backtest, ChainBacktest, advise_book
from hedging_lab.scoring.desk_price import DeskPrice
from hedging_lab.scoring.notes import fair_terms, in_percent

TERMS = {"dates": [3, 7, 10], "call_level": ["none", "101%", "100%"], "call_premium": [0, 0.001, 0.002]}
TERMS |= {"coupon": 0.004, "coupon_level": 0.99, "memory": True, "barrier": 0.975, "initial": 100}
NOTE = Settings(note=TERMS, rebalance_days=2, rate=0.05, drift=0.05, dividend_yield=0.02)
STATE = {"price": 100.5, "days_left": 5, "holding": 0.3, "wealth": 99.5, "knocked_in": 0, "missed_coupons": 0}


@pytest.fixture(scope="module")
def model(tiny):
    return tiny(NOTE.replace(instruments=[{"kind": "stock"}, {"kind": "put", "days": 7, "cost": 0.02}]), updates=40)


@pytest.fixture(scope="module")
def plain(tiny):
    return tiny(NOTE, updates=30)


def mshe(hedger, scenario):
    return np.mean(hedger.account(scenario).errors ** 2)


def test_without_cost_the_learned_hedge_is_near_the_grids_and_gets_no_warning():
    terms = TERMS | {"dates": [8, 16, 24], "coupon_level": 0.95, "barrier": 0.93}
    settings = NOTE.replace(note=terms, cost=0, rebalance_days=3)
    model, grid = agents.train(settings, updates=150, batch_size=128, validation_paths=4000), NoteOptimum(settings)
    scenario = simulate(settings.problem, 20_000, stream("test", 0))
    assert 0.995 < mshe(model, scenario) / mshe(grid, scenario) < 1.04
    assert model.hedge(scenario)[0, 0, 0] == pytest.approx(grid.hedge(scenario)[0, 0, 0], abs=0.03)
    assert model.warnings == []


@pytest.mark.parametrize(
    "market", [{"market": "heston", "xi": 0.8, "rho": -0.8, "features": ["vol"]}, {"vol": 0.9}, {"market": "merton"}]
)
def test_the_gamma_term_of_a_notes_targets_leaves_all_of_the_move_to_its_delta(market):
    """At low volatilities and at high ones. What it took would be missing from the hedge."""
    problem = Settings(note={"dates": [63, 126], "barrier": 0.8}, rebalance_days=4, drift=0, **market).problem
    episodes = Trajectories.of(simulate(problem, 8000, stream("test", 0)))
    state = episodes.state.at(slice(-1))
    move, surprise = (each[:, 0] for each in value_targets._steps(Valuer(problem, 1.0), episodes, state)[:2])
    returns, surprise, vols = move / state.price, surprise / state.price**2, state.vol + 0 * move
    for half in (vols >= np.median(vols), vols <= np.median(vols)):
        assert abs(np.mean((returns * surprise)[half])) < 0.04 * returns.std() * surprise.std()


@pytest.fixture(scope="module")
def hedgers(model, tiny):
    others = {"rl-qh": tiny(NOTE, "rl-qh"), "paper": tiny(NOTE, preset="paper")}
    return {"dtsoc": model, **others, **classical_hedgers(model.settings)}


def test_changing_a_later_close_changes_no_earlier_trade(hedgers, random_prices):
    closes = random_prices(40, 10)
    for name, hedger in hedgers.items():
        before = hedger.holdings(closes)
        for day in range(1, 10):
            changed = closes * np.where(np.arange(11) >= day, 0.97, 1)
            after, is_early = hedger.holdings(changed), np.array(NOTE.trade_days) < day
            np.testing.assert_allclose(after[:, is_early], before[:, is_early], atol=1e-7, err_msg=name)
            assert name == "unhedged" or (after != before).any()


def test_a_knock_in_between_two_trades_changes_the_hedge_and_a_call_closes_it(hedgers):
    stays, dips = [100, 100, 100, 100, 99, 99, 99, 99, 99, 99, 99], [100, 100, 100, 100, 97, 99, 99, 99, 99, 99, 99]
    called = [100, 100, 100, 100, 99, 99, 99, 102, 99, 99, 99]
    assert NOTE.trade_days == [0, 2, 3, 5, 7, 9]
    for name in ("dtsoc", "rl-qh", "delta", "static", "least-squares"):
        held = hedgers[name].holdings([stays, dips, called])
        assert (held[0, :3] == held[1, :3]).all(), name
        assert (held[0, 3] != held[1, 3]).any(), name
        assert abs(held[2, 4:]).max() < 1e-6 < abs(held[0, 4:]).max(), name
    with pytest.raises(InputError, match=r"give \(n_paths, 11\): the start and one per close"):
        hedgers["dtsoc"].holdings([stays[:7]])


@pytest.mark.parametrize("name", ["dtsoc", "rl-qh", "paper", "delta"])
def test_a_hedger_acts_in_the_environment_as_it_hedges(hedgers, random_prices, name):
    hedger, closes = hedgers[name], random_prices(30, 10)
    env = gym.make_vec("FinalQuadHedge-v0", 30, settings=hedger.settings)
    observations, _ = env.reset(options={"prices": closes})
    for _ in NOTE.trade_days:
        observations, _, _, _, info = env.step(hedger.predict(observations)[0])
    expected = hedger.account(replay(hedger.problem, closes)).errors
    np.testing.assert_allclose(info["hedging_error"], expected, atol=2e-3)


def test_rlqh_learns_a_notes_value_from_the_environment_alone(tmp_path):
    agent = agents.RLQH("MlpPolicy", agents.HedgeVecEnv(256, NOTE), seed=0, batch_size=64, gradient_steps=1)
    agent.learn_value(30_000, updates=150)
    agent.save(tmp_path / "agent.zip")
    scenario = simulate(NOTE.problem, 2000, stream("test", 0))
    assert agents.load(tmp_path / "agent.zip").account(scenario).errors.var() < 0.5 * scenario.payoff.var()


def test_advice_and_onnx_match_the_holdings_at_another_fixing_and_after_a_reload(model, tmp_path):
    scale, scenario = 43.0, simulate(model.problem, 30, stream("test", 1))
    state, chosen = scenario.state(), model.hedge(scenario) / scale
    wealth = np.cumsum(np.vstack([scenario.ledger.premium, scenario.ledger.rewards(scale * chosen)]), axis=0)[:-1]
    held = np.concatenate([0 * chosen[:1], chosen[:-1]])
    held[NOTE.trade_days.index(7) :, 1] = 0  # the put has expired
    columns = {"price": scale * state.price, "strike": scale * 100, "days_left": 252 * state.time_left, **state.extras}
    columns |= {
        "holding": held[:, 0],
        "option_holding": held[:, 1],
        "wealth": wealth / scenario.calendar.discounts[:-1],
    }
    columns["called"] = np.concatenate([0 * state.price[:1], state.extras["called"][:-1]])
    assert all(state.extras[name].any() for name in ("knocked_in", "missed_coupons", "called"))
    model.save(tmp_path / "note.zip")
    model = agents.load(tmp_path / "note.zip")
    names = agents.export_onnx(model, tmp_path / "note.onnx")
    inputs = {name: np.broadcast_to(columns[name], state.price.shape).astype(float).ravel() for name in names}
    expected = chosen.transpose(1, 0, 2).reshape(2, -1)
    session = onnxruntime.InferenceSession(tmp_path / "note.onnx", providers=["CPUExecutionProvider"])
    np.testing.assert_allclose(session.run(None, inputs), expected, atol=1e-6)
    advised = [agents.advise(model, **{name: each[i] for name, each in inputs.items()}) for i in range(0, 180, 2)]
    np.testing.assert_allclose([each["target_holding"] for each in advised], expected[0, ::2], atol=1e-6)


def test_advice_asks_for_the_facts_once_they_can_have_changed(plain):
    bare = {name: value for name, value in STATE.items() if name not in ("knocked_in", "missed_coupons")}
    assert agents.advise(plain, **bare | {"days_left": 10, "price": 100})["inputs"]["knocked_in"] == 0
    with pytest.raises(InputError, match=r"also needs --knocked-in \([^;]*$"):
        agents.advise(plain, **bare | {"days_left": 8})
    with pytest.raises(InputError, match=r"also needs --knocked-in .* --missed-coupons"):
        agents.advise(plain, **bare)
    doubled = agents.advise(plain, **STATE | {"price": 201, "initial": 200, "holding": 0.15})
    assert doubled["target_holding"] == pytest.approx(agents.advise(plain, **STATE)["target_holding"] / 2)
    assert doubled["schedule"][1]["call_price"] == 202


@pytest.mark.parametrize(
    ("facts", "words"),
    [
        ({"missed_coupons": 2}, "has had 1 date since, so it is 0, 1"),
        ({"missed_coupons": 1, "days_left": 8}, "has had 0 dates since"),
        ({"missed_coupons": 0.004}, "give the number of coupons"),
        ({"knocked_in": 0.5}, "--knocked-in 0.5 is not allowed"),
        ({"called": 1}, "no date with a call has come yet"),
        ({"days_left": 11}, "more than the note's 10"),
        ({"today": "2026-01-05"}, "--today needs a note with calendar dates"),
        ({"initial": 100, "strike": 101}, "--initial means --strike 100"),
    ],
)
def test_advice_refuses_what_cannot_have_happened(plain, facts, words):
    with pytest.raises(InputError, match=words):
        agents.advise(plain, **STATE | facts)


def test_advice_holds_the_facts_to_each_other_and_to_those_that_the_note_began_with(tiny):
    model = tiny(NOTE.replace(note=TERMS | {"barrier": 0.99}, premium=99))
    with pytest.raises(InputError, match="--missed-coupons 1 with --knocked-in 0 cannot have happened"):
        agents.advise(model, **STATE | {"missed_coupons": 1})
    assert agents.advise(model, **STATE | {"missed_coupons": 1, "price": 98, "days_left": 7})["target_holding"] > 0
    running = tiny(NOTE.replace(note=TERMS | {"knocked_in": True, "missed_coupons": 2}, premium=99))
    with pytest.raises(InputError, match="was knocked in from its start"):
        agents.advise(running, **STATE)
    with pytest.raises(InputError, match="began with 2, and has had 1 date since, so it is 0, 3"):
        agents.advise(running, **STATE | {"knocked_in": 1, "missed_coupons": 2})


def test_advice_counts_todays_price_and_says_so(plain):
    def advice(**changes):
        found = agents.advise(plain, **STATE | changes)
        return found["target_holding"], " ".join(found["warnings"])

    target, said = advice(price=97)
    assert (target, "hedged as knocked in" in said) == (advice(price=97, knocked_in=1)[0], True)
    target, said = advice(price=101, days_left=3)
    assert (target, "has been called" in said) == (0, True)
    target, said = advice(price=98, days_left=7)
    assert target == advice(price=98, days_left=7, missed_coupons=1)[0]
    assert "1 coupon missed, today's included" in said
    assert "never traded so near to the next date" in advice(days_left=4)[1]
    assert "never traded" not in advice(days_left=6)[1] + advice()[1]


def test_a_model_serves_another_market_and_no_other_note(plain):
    assert evaluate({"m": plain}, NOTE.replace(market="merton"), paths=100).scores["m"]["mshe"] > 0
    with pytest.raises(InputError, match="it was trained with note="):
        evaluate({"m": plain}, NOTE.replace(note=TERMS | {"barrier": 0.97}), paths=100)


def test_a_history_of_chains_and_an_account_are_refused_by_name(plain):
    with pytest.raises(InputError, match="payoff='note' does not work on a history of chains"):
        evaluate({"m": plain}, backtest=ChainBacktest(made_up.calm_history(3, 10)))
    with pytest.raises(InputError, match="a note's advice takes no --chain or --positions"):
        advise_book(None, made_up.european(), plain)


def test_a_backtest_settles_on_every_close_and_its_ledger_has_the_trades(plain, sp500):
    result = evaluate({"m": plain}, backtest=Backtest(sp500, "2018-01-01", "2018-04-01"))
    trades = result.trades()
    ledger = trades[(trades["hedger"] == "m") & (trades["window"] == "2018-01-26")]
    closes = sp500["2018-01-26":][:11]
    assert ledger["date"].tolist() == closes.index[[*NOTE.trade_days, 10]].tolist()
    np.testing.assert_allclose(ledger["holding"][:-1], plain.holdings([100 * closes / closes.iloc[0]])[0])
    last = closes.iloc[-1] / closes.iloc[0]  # it fell 9%, and missed every coupon
    assert ledger["payoff"].sum() == pytest.approx(100 * last * np.exp(-0.05 * 10 / 252))
    assert f"On these {result.n_paths} overlapping windows" in result.summary()


@pytest.mark.parametrize("quantity", [1, -2])
@pytest.mark.parametrize("coupons", [{}, {"coupon": 0, "call_premium": 0}])
def test_at_the_fair_coupon_the_price_is_par(quantity, coupons):
    def price_of(terms):
        problem = NOTE.replace(note=terms, quantity=quantity).problem
        return problem, DeskPrice(*fair_price(problem), 0.05, 0.1, {})

    fair = fair_terms(*price_of(TERMS | coupons))
    assert fair.pop("factor") != 1
    assert in_percent(*price_of(TERMS | coupons | fair))["total"] == pytest.approx(100, abs=1e-6)


def test_a_running_note_and_one_that_costs_more_than_par_have_no_fair_coupon():
    assert fair_terms(NOTE.problem, DeskPrice(100.0, 0.0, 1.0, 1.0, {})) is None
    assert fair_terms(NOTE.replace(spot=98).problem, DeskPrice(95.0, 0.0, 0.0, 0.0, {})) is None


def test_the_commands_read_a_dated_note_back_and_report_how_it_ends(cli):
    Path("note.toml").write_text(
        """today = 2026-03-30\ncalendar = "XNYS"\nspot = 4000\nrebalance_days = 2\ndrift = 0.02\n[note]
        notional = 1000\ndates = [2026-04-02, 2026-04-08]\ncall_level = "100%"\ncoupon = "0.5%"\nbarrier = "98%"
        """
    )
    status, out, _ = cli("train", "--config", "note.toml", "--updates", 30, "--validation-paths", 200)
    assert (status, "2026-04-08    6    0.5%  any price  100% (4,000)  100%" in out) == (0, True)

    status, out, _ = cli("evaluate", "--model", "ckpt.zip", "--paths", 4000, "--report", "r.html", "--json", "r.json")
    result, page = json.loads(Path("r.json").read_text()), Path("r.html").read_text()
    about = result["note"]
    assert about["call_chances"] == pytest.approx([0.5, 0.125], abs=0.025)  # of a walk with no drift
    assert 252 * about["expected_life"] == pytest.approx(6 - 3 * about["call_chances"][0])
    assert 0.15 < about["loss_chance"] < 0.375
    assert about["percent_of_notional"]["ckpt"]["total"] == pytest.approx(result["price"]["ckpt"]["total"] / 10)
    for words in ("chance of a call", "chance of a loss", "expected life", "percent of the notional", "fair coupon"):
        assert (status, words in out, words in page) == (0, True, True)
    assert 'alt="What it pays at maturity' in page

    today = "advise", "--model", "ckpt.zip", "--price", 3950, "--holding", 0.1, "--wealth", 990
    status, out, err = cli(*today, "--today", "2026-04-07", "--knocked-in")
    assert (status, "day 5, at 98.75% of the initial fixing; knocked_in 1" in out) == (0, True)
    assert "the initial fixing is taken to be 4,000" in err
    assert cli(*today, "--days-left", 1, "--knocked-in", "yes", "--initial", 4000)[1] == out
    assert "the note has matured" in cli(*today, "--today", "2026-04-08", "--knocked-in", "no")[2]


def test_a_users_feature_may_still_be_named_as_a_notes_input_is(tiny):
    def initial(prices):
        return prices / 100

    state = {"price": 100, "strike": 100, "days_left": 2, "holding": 0, "initial": 1}
    assert agents.advise(tiny(Settings(days=2, features=[initial]), wealth=False), **state)["inputs"] == state
