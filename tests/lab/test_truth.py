"""The strongest baseline, no credit for burning money, and intervals that cover."""

import datetime as dt

import numpy as np
import pytest
from arch.data import vix
from numpy.lib.stride_tricks import sliding_window_view
from quick import evaluate

import agents
import hedging_lab
from agents.learning.recipes import make_recipe
from agents.rules.deltas import Delta, Leland
from agents.rules.min_variance import MinVarianceDelta
from benchmarks.coverage import HESTON, Design, shares_covered
from hedging_env import Settings, history_of
from hedging_env.basics.uncertainty import WIDEST, Overlapping, Uncertainty
from hedging_env.paths.sampling import replay, simulate
from hedging_lab import Backtest, write_report

VIX = vix.load()["vix"].dropna()


def test_the_minimum_variance_formula_gives_the_reference_figures_on_the_sp500(sp500):
    rule = MinVarianceDelta(Settings())
    rule.coefficients = (-0.175, 0, 0)
    backtest = Backtest(sp500, dt.date(2014, 1, 1), None, "implied", VIX)
    scores = evaluate({"a": rule}, backtest=backtest).scores
    for name, expected in (("delta", (0.334, -0.166, 0.146)), ("a", (0.220, -0.124, 0.091))):
        assert [scores[name][key] for key in ("mshe", "mean", "downside")] == pytest.approx(expected, abs=0.003)


def test_under_heston_it_is_the_best_classical_hedger():
    result = hedging_lab.evaluate(settings=Settings(market="heston", cost=0.005), paths=50_000)
    assert result.best_classical == "min-variance"
    assert result.scores["min-variance"]["mshe"] < 1.583 + 2 * result.scores["min-variance"]["mshe_se"]


def test_it_is_fitted_on_training_dates_and_never_on_test_dates(tiny, sp500):
    model = tiny(Settings(days=10, history=history_of(sp500[:"2005"], "trailing")))

    def fitted(prices, since):
        result = evaluate({"m": model}, backtest=Backtest(prices, since, None, "trailing"))
        return [result.scores["min-variance"][key] for key in ("a", "b", "c", "risk_aversion")], result

    since = dt.date(2010, 1, 1)
    coefficients, result = fitted(sp500, since)
    assert "to 2005-12-30" in " ".join(result.notes)
    assert coefficients == fitted(sp500.where(sp500.index < "2006", sp500[::-1].to_numpy()), since)[0]
    assert coefficients == pytest.approx(fitted(sp500["2010":], None)[0], rel=0.01)  # from the checkpoint's returns
    assert "no training dates to fit" in " ".join(fitted(sp500, None)[1].warnings)


class Burner(agents.Hedger):
    """The best rule, but on the last step it overtrades when it is well ahead."""

    def __init__(self, settings, rule):
        super().__init__(settings)
        self.honest = rule

    def rule(self, state):
        honest, value = self.honest.rule(state), self.problem.exposure(state).value

        def burn(row, held, wealth):
            target = np.array(honest(row, held, wealth))
            ahead = (wealth - value[row] > 1.2) & (row == len(value) - 1)
            return np.where(ahead, target + 0.4, target)

        return burn


def test_a_hedger_that_gains_only_by_burning_a_rich_premium_is_not_said_to_beat(tmp_path):
    settings = Settings(days=10, cost=0.005, premium=4.0, position_limit=2, objective="quadratic")
    rules = evaluate(settings=settings, paths=20_000, optimum=False)
    result = evaluate({"burner": Burner(settings, rules.hedgers[rules.best_classical])}, paths=20_000, optimum=False)
    verdict = write_report(result, tmp_path / "r.html")["subjects"]["burner"]["verdict"]
    assert result.scores["burner"]["to_best_classical_high"] < 0.9
    assert verdict["outcome"] == "mixed"
    assert "only by giving profits away" in verdict["summary"]
    assert "none from smaller losses" in (tmp_path / "r.html").read_text()
    assert "beats" not in verdict["summary"]


def test_advice_warns_of_a_giveaway_and_shows_the_target_without_it():
    model = agents.train(Settings(days=10), updates=200, validation_paths=2000)
    state, value = {"price": 100, "strike": 100, "days_left": 8, "holding": 0.5}, 1.42155
    rich, fair = (agents.advise(model, **state, wealth=wealth) for wealth in (7, value))
    assert any("gives a gain away" in warning for warning in rich["warnings"])
    assert rich["target_without_giveaway"] == pytest.approx(fair["target_holding"], abs=1e-4)
    assert abs(rich["target_holding"] - rich["delta"]) > 0.05
    assert fair["warnings"] == []


@pytest.mark.parametrize("market", [{}, {"market": "heston", "kappa": 3, "rho": -0.7}])
def test_backtest_intervals_cover_92_percent_of_500_five_year_series(market):
    series = simulate(Settings(days=1259, **market).problem, 500, np.random.default_rng(5)).prices.T
    hedgers, errors = (Delta(Settings()), Leland(Settings())), []
    for closes in series:
        windows = sliding_window_view(closes, 31)
        scenario = replay(hedgers[0].problem, 100 * windows / windows[:, :1]).in_float32()
        errors.append([hedger.account(scenario).errors for hedger in hedgers])
    delta, leland = np.array(errors, float).swapaxes(0, 1)
    uncertainty, mshe = Overlapping(np.arange(delta.shape[1]), 30), np.mean(delta**2)
    ratios = [uncertainty.ratio(*pair) for pair in zip(leland, delta, strict=True)]
    assert np.mean([each.low < np.mean(leland**2) / mshe < each.high for each in ratios]) >= 0.92
    means = [uncertainty.mean_square(each**2) for each in delta]
    assert np.mean([each.low < mshe < each.high for each, _ in means]) >= 0.92
    assert np.mean([abs(each.value - mshe) < 1.96 * error for each, error in means]) >= 0.92


@pytest.mark.parametrize("every", [1, 30])
def test_with_a_quoted_volatility_intervals_of_ratios_cover_90_percent_of_heston_series(every):
    assert min(shares_covered(Design(HESTON, 3, "implied", every), n_series=100, seed=5)[:3]) >= 0.9


def test_comparisons_go_by_expiry_so_more_contracts_of_one_add_nothing_and_more_expiries_do():
    own, shared = np.random.default_rng(0).normal(size=(2, 120))
    starts = 21 * np.arange(120)

    def width(rows):
        _, low, high = Overlapping(starts[rows], 21, quoted=True).ratio((shared + 0.3 * own)[rows], shared[rows])
        return np.log(high / low)

    assert width(np.arange(120).repeat(20)) == pytest.approx(width(np.arange(120)))
    assert width(np.arange(120)) < 0.7 * width(np.arange(20))
    by_formula = 2 * 1.3 * 1.98 * Uncertainty().standard_error((shared + 0.3 * own) ** 2 / 1.09 - shared**2)
    assert width(np.arange(120)) == pytest.approx(by_formula, rel=0.25)


def test_lives_that_are_like_their_neighbours_widen_the_interval():
    errors, starts = np.random.default_rng(0).uniform(0.5, 1.5, 50).repeat(2), 21 * np.arange(100)
    alike, shuffled = (
        np.log(Overlapping(starts, 21, quoted=True).ratio(each, np.ones(100)))[1:]
        for each in (errors, np.random.default_rng(1).permutation(errors))
    )
    assert np.ptp(alike) > 1.2 * np.ptp(shuffled)


def test_an_interval_that_says_nothing_is_not_given():
    errors, starts = np.array([0.1, 0.2, 9.0, 0.1, 0.3, 0.2]), 8 * np.arange(6)
    uncertainty = Overlapping(starts, 8, quoted=True, widest=WIDEST)
    assert np.isnan(uncertainty.mean_square(errors**2)[0].high)
    assert np.isnan(uncertainty.ratio(errors, errors[::-1]).high)
    assert np.isnan(Overlapping(starts[:4], 8, quoted=True).ratio(errors[:4], 2 * errors[:4]).high)
    apart = uncertainty.ratio(np.array([10, 20, 10, 40, 10, 30.0]), np.array([1, 1, 2, 1, 1, 1.0]))
    assert 1 < apart.low < apart.value / 5


def test_recipes_with_and_without_wealth_are_scored_side_by_side_in_either_order(tiny):
    models = {"with": tiny(Settings(days=3)), "without": tiny(Settings(days=3), wealth=False)}
    forth, back = (
        evaluate(dict(order), paths=200, optimum=False) for order in (models.items(), reversed(models.items()))
    )
    for name in models:
        np.testing.assert_array_equal(forth.outcomes[name].errors, back.outcomes[name].errors)


def test_blocks_of_a_history_get_no_extra_rounds_and_a_warning_for_an_objective_that_would_bet(tiny, sp500):
    blocks = Settings(days=3, history=history_of(sp500, "trailing"), objective="mean-std")
    shocks = blocks.replace(resample="shocks")
    assert make_recipe("dtsoc", "default", blocks.problem, {}).max_updates is None
    assert make_recipe("dtsoc", "default", shocks.problem, {}).max_updates == 1200
    with pytest.warns(UserWarning, match="--resample shocks"):
        assert "will bet" in tiny(blocks).warnings[0]
    assert "will bet" not in str(tiny(shocks).warnings)
