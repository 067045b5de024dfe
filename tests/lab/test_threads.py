"""Work on several threads, in float32 and by compiled kernels gives what the plain way gives."""

import gc
import threading
import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtr

import agents
import hedging_lab
from agents.policies.band import spec
from agents.policies.mlp import MLP
from hedging_env import InputError, Settings
from hedging_env.basics import parallel
from hedging_env.basics.arrays import LONG, normal_cdf
from hedging_env.basics.black_scholes import vanilla
from hedging_env.basics.parallel import in_order, on_threads
from hedging_env.paths.sampling import batches
from hedging_lab.report.findings import gather
from hedging_lab.report.output import json_text
from hedging_lab.scoring import lockstep
from hedging_lab.scoring.outcomes import run_hedgers

PUT = {"kind": "put", "strike": 98, "cost": 0.01}
AUTOCALLABLE = Settings(
    payoff="autocallable", barrier=96, days=12, market="heston", premium=0, instruments=[{"kind": "stock"}, PUT]
)
NOTE = Settings(
    payoff="note",
    note={"dates": [3, 6], "call_level": "100%", "coupon": "1%", "barrier": "97%"},
    underlyings={"A": {}, "B": {"vol": 0.3}},
    correlation=0.5,
    on="worst",
    premium=100,
    instruments=[{"kind": "stock", "underlying": "A"}, {"kind": "stock", "underlying": "B"}, PUT | {"underlying": "B"}],
)


@given(st.integers(1, 4), st.integers(0, 40), st.integers(1, 5))
def test_items_are_drawn_and_returned_in_order_by_no_more_threads_than_were_asked_for(count, n_items, ahead):
    rng, seen = np.random.default_rng(0), set()

    def work(item):
        seen.add(threading.get_ident())
        time.sleep(item / 2000)
        return item

    with on_threads(count):
        found = list(in_order(work, (rng.random() for _ in range(n_items)), ahead))
    assert found == np.random.default_rng(0).random(n_items).tolist()
    assert len(seen) <= count


def test_threads_do_work_side_by_side():
    meeting = threading.Barrier(3, timeout=30)
    with on_threads(3):
        assert sorted(in_order(lambda _: meeting.wait(), range(3))) == [0, 1, 2]


@pytest.mark.parametrize("error", [KeyboardInterrupt, InputError])
def test_an_error_or_ctrl_c_stops_the_other_threads_in_the_middle_of_their_work(error):
    has_begun, before = threading.Event(), threading.active_count()

    def endless():
        for _ in range(30_000):
            has_begun.set()
            parallel.stop_if_abandoned()
            time.sleep(0.001)
        has_begun.clear()

    def failing():
        has_begun.wait(30)
        raise error("stop")

    with pytest.raises(error), on_threads(2):
        parallel.together(failing, endless)
    assert has_begun.is_set()
    assert threading.active_count() <= before


def test_an_error_on_another_thread_comes_in_its_place_among_the_results():
    with on_threads(3):
        results = in_order(lambda each: 1 / each, [2, 1, 0, 4])
        assert [next(results), next(results)] == [0.5, 1]
        with pytest.raises(ZeroDivisionError):
            next(results)


@pytest.mark.parametrize(("quota", "most"), [("100000 100000", 1), ("max 100000", None), ("-1 100000", None)])
def test_a_containers_quota_limits_the_cores(quota, most, tmp_path, monkeypatch):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(8), raising=False)
    (tmp_path / "cpu.max").write_text(quota)
    monkeypatch.setattr(parallel, "CONTAINER_QUOTAS", [[tmp_path / "cpu.max"]])
    assert parallel.usable_cores() == (most or 8)


@pytest.mark.parametrize("threads", [0, -1, 1.5, "2", True, 5000])
def test_a_bad_number_of_threads_is_refused(threads):
    for function in (agents.train, hedging_lab.evaluate):
        with pytest.raises(InputError, match="is not allowed; give 1 to"):
            function(threads=threads)


def test_both_commands_take_the_flag(cli):
    for command in ("train", "evaluate"):
        status, _, err = cli(command, "--threads", 0)
        assert (status, "threads=0 is not allowed" in err) == (2, True)


@pytest.mark.parametrize("settings", [AUTOCALLABLE, NOTE, Settings(days=5, fee=0.05)])
def test_one_seed_gives_one_model_on_any_number_of_threads(tiny, settings):
    one, three = (tiny(settings, batch_size=256, updates=20, threads=each).contents.weights for each in (1, 3))
    assert all(np.array_equal(one[name], three[name]) for name in one)


def test_one_seed_gives_one_report_on_any_number_of_threads(tiny, small_report, monkeypatch):
    monkeypatch.setattr("hedging_env.paths.sampling.CHUNK_PATH_STEPS", LONG)
    monkeypatch.setattr("hedging_env.paths.sampling.GROUP_PATHS", 1)
    models, found = {"model": tiny(AUTOCALLABLE)}, []
    for threads in (1, 3):
        result = hedging_lab.evaluate(models, paths=20_000, effort=0.02, threads=threads)
        with on_threads(threads):
            found.append(json_text([result.to_json(), gather(result)]))
    assert found[0] == found[1]


def test_a_users_code_runs_on_the_calling_thread_and_in_float64():
    seen = set()

    class Own(agents.Hedger):
        def rule(self, state):
            seen.add((threading.get_ident(), state.price.dtype.name))
            return lambda step, held, wealth: 0 * held

    def payoff(prices):
        seen.add((threading.get_ident(), "float64"))
        return prices[:, -1]

    hedging_lab.evaluate({"own": Own(Settings(days=10))}, paths=60_000, optimum=False, effort=0.01, threads=3)
    agents.train(Settings(days=4, payoff=payoff, premium=100), updates=12, validation_paths=200, threads=3)
    assert seen == {(threading.get_ident(), "float64")}


@pytest.mark.parametrize(
    "settings",
    [
        AUTOCALLABLE,
        NOTE,
        Settings(payoff="barrier-put", barrier=97, days=10, rate=0.04, instruments=[{"kind": "stock"}, PUT]),
        Settings(
            days=10, orders={"days": 3}, instruments=[{"kind": "stock"}, {"kind": "call", "days": 2, "fresh": True}]
        ),
        Settings(
            payoff="one-touch",
            barrier=101,
            days=10,
            instruments=[{"kind": "stock"}, {"kind": "call", "days": 6, "fresh": True}],
        ),
    ],
)
def test_hedgers_in_lockstep_make_their_own_errors_path_by_path_and_leave_no_garbage(tiny, settings, monkeypatch):
    monkeypatch.setattr(lockstep, "STRETCH", 3000)
    hedgers = agents.classical_hedgers(settings, effort=0.02) | {"model": tiny(settings)}
    scenarios = [next(batches(settings.problem, 500, "test", seed)) for seed in (0, 1)]
    gc.collect()
    gc.set_debug(gc.DEBUG_SAVEALL)
    found = lockstep.accounts_in_lockstep(hedgers, scenarios)
    gc.collect()
    gc.set_debug(0)
    assert "State" not in {type(each).__name__ for each in gc.garbage}  # it would hold on to its arrays
    gc.garbage.clear()
    assert list(found) == list(hedgers)
    for name, hedger in hedgers.items():
        errors, costs, _ = map(np.concatenate, zip(*map(hedger.account, scenarios), strict=True))
        assert np.std(found[name].errors - errors) < 2e-3 * errors.std(), name
        assert found[name].costs.sum() == pytest.approx(costs.sum(), rel=1e-3), name


def test_no_rule_is_asked_about_paths_on_which_the_claim_has_ended(monkeypatch):
    monkeypatch.setattr(lockstep, "STRETCH", 1)
    settings = Settings(payoff="one-touch", barrier=101, days=20, cost=0.001)
    delta, scenario = (
        agents.classical_hedgers(settings, effort=0.01)["delta"],
        next(batches(settings.problem, 999, "test", 0)),
    )
    asked, rule = [], delta.rule
    monkeypatch.setattr(delta, "rule", lambda state: asked.append(state.price.size) or rule(state))
    lockstep.accounts_in_lockstep({"delta": delta}, [scenario])
    alive = settings.problem.book.alive(scenario.state()).sum(1)
    assert alive[-1] < 400
    assert asked[1:] == alive[:-1].tolist()  # those that have just ended still hold their hedge


def test_a_perfect_hedge_is_scored_in_float64():
    settings = Settings(days=10, cost=0.0, instruments=[{"kind": "stock"}, {"kind": "call", "strike": 100}])
    rule = agents.classical_hedgers(settings, effort=0.01)["delta-gamma"]
    scenarios = list(batches(settings.problem, LONG // 10, "test", 0))
    np.testing.assert_array_equal(run_hedgers({"": rule}, scenarios)[0][""].errors, rule.account(scenarios[0]).errors)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_kernels_of_the_normal_distribution_are_right_from_the_middle_to_the_far_tails(sign):
    rng = np.random.default_rng(0)
    forward, total_vol = (np.exp(rng.uniform(*each, LONG)).astype(np.float32) for each in ((1, 8), (-16, 2)))
    forward[::2] = 100 * np.exp(total_vol[::2].clip(0, 1) * rng.normal(0, 2, LONG // 2))
    found, exact = vanilla(forward, 100.0, total_vol, sign), vanilla(forward.astype(float), 100.0, total_vol, sign)
    assert (abs(found.value - exact.value) < 1e-6 * (forward + 100)).all()
    is_clear = total_vol > 0.01  # else the rounding of the price decides the Greeks
    np.testing.assert_allclose(found.delta[is_clear], exact.delta[is_clear], atol=1e-5)
    np.testing.assert_allclose(found.gamma[is_clear], exact.gamma[is_clear], rtol=1e-3, atol=1e-12)
    x = np.linspace(-30, 30, LONG, dtype=np.float32)
    np.testing.assert_allclose(normal_cdf(x), ndtr(x.astype(float)), atol=4e-7)


@pytest.mark.parametrize("shape", [(1, LONG + 7), (31, 3301), (3, 5000), (40, 130)])
def test_a_network_gives_the_same_on_many_paths_as_on_a_few(shape):
    rng = np.random.default_rng(0)
    layers = [(rng.normal(size=(high, low)), rng.normal(size=(high, 1))) for low, high in ((5, 7), (7, 4), (4, 3))]
    x = exact = rng.standard_normal((shape[0], 5, shape[1]), np.float32)
    x[-1, 0, -1] = np.nan
    for depth, (weight, bias) in enumerate(layers):
        exact = weight @ (exact.clip(0) if depth else exact) + bias
    np.testing.assert_allclose(MLP(layers)(x), exact, atol=1e-4)


def test_rules_share_a_models_value_only_if_theirs_would_be_no_better(tiny):
    def says(model, settings=NOTE, effort=0.05):
        notes = hedging_lab.evaluate({"mine": model}, settings, paths=50, effort=effort).notes
        return next(each for each in notes if "no formula" in each).rpartition("that ")[2]

    model = tiny(NOTE)  # 12 of the usual 240 updates
    assert says(model) == "mine learned"
    assert says(agents.resume(model, 24), effort=0.06) == "were learned for them"
    assert says(model, NOTE.replace(correlation=0.2), 0.01) == "were learned for them"


@pytest.mark.parametrize(
    ("market", "features", "is_shared"), [("bs", [], True), ("heston", ["vol"], True), ("heston", [], False)]
)
def test_rules_share_the_value_of_any_payoff_unless_they_see_more(tiny, market, features, is_shared):
    model = tiny(Settings(payoff="autocallable", days=6, period_days=3, barrier=97, market=market, features=features))
    notes = hedging_lab.evaluate({"mine": model}, paths=50, effort=0.05).notes
    assert any("that mine learned" in each for each in notes) == is_shared


def test_rules_do_not_share_an_older_value_that_goes_by_the_latent_volatility(tiny, monkeypatch):
    measured = spec.scales_of
    monkeypatch.setattr(spec, "scales_of", lambda problem: measured(problem).model_copy(update={"implied": False}))
    model = tiny(Settings(payoff="autocallable", days=6, period_days=3, barrier=97, market="heston", features=["vol"]))
    notes = hedging_lab.evaluate({"mine": model}, paths=50, effort=0.05).notes
    assert any("that were learned for them" in each for each in notes)
