"""Users' subclasses of a market, a payoff and an objective, written as they would be outside the package."""

import pickle

import gymnasium as gym
import numpy as np
import pytest
from pydantic import Field
from quick import evaluate

import agents
import hedging_lab
from hedging_env import (
    MARKETS,
    Claim,
    Formula,
    InputError,
    LatentVol,
    MarketModel,
    Paths,
    PathState,
    RiskMeasure,
    Settings,
    Termination,
)


class Storms(MarketModel):
    storm_chance: float = Field(default=0.1, ge=0, le=1)
    storm_size: float = 3.0

    def simulate(self, calendar, terms, n_paths, rng):
        shape = n_paths, calendar.n_steps
        sds = terms.vol * calendar.dt**0.5 * np.where(rng.random(shape) < self.storm_chance, self.storm_size, 1)
        returns = self.price_drift(calendar) * calendar.dt - sds**2 / 2 + sds * rng.standard_normal(shape)
        return Paths(self.spot * np.exp(np.pad(returns.cumsum(axis=1), ((0, 0), (1, 0)))))


class Strip(Claim):
    """A call that expires on each of these days."""

    on: list[int]

    def payments(self, prices, terms, calendar):
        return {day: np.maximum(prices[:, day] - terms.strike, 0) for day in self.on}


class Rebate(Claim, PathState, Termination):
    """Pays `coupon` on the day that the price first reaches the strike."""

    coupon: float = 1.0

    def running(self, prices, calendar):
        return np.maximum.accumulate(prices, axis=1)

    def alive(self, state):
        return 1.0 * (state.running < state.strike)

    def payments(self, prices, terms, calendar):
        reached = 1.0 * (self.running(prices, calendar) >= terms.strike)
        return dict(enumerate(self.coupon * np.diff(reached).T, start=1))


def test_a_market_with_its_own_parameters_trains_evaluates_reports_and_loads(tiny, tmp_path):
    settings = Settings(market=Storms(storm_chance=0.25, storm_size=2), days=4)
    model = tiny(settings, updates=60, batch_size=512, validation_paths=2000)
    result = evaluate({"m": model}, paths=4000)
    assert result.premium == pytest.approx(1.005 * 1.75**0.5, rel=0.04)  # 1.005 without storms
    assert result.scores["m"]["mshe"] < result.scores["delta"]["mshe"]
    found = hedging_lab.write_report(result, tmp_path / "r.html")
    assert "storm_chance=0.25" in (tmp_path / "r.html").read_text()
    calm, *_, wild = (each["mshe"] for each in found["subjects"]["m"]["stress"] if each["kind"] == "volatility")
    assert wild > calm
    model.save(tmp_path / "m.zip")
    for given in (Storms, Storms(storm_chance=0.25, storm_size=2)):
        again = agents.load(tmp_path / "m.zip", market=given)
        assert again.problem.market == settings.problem.market
        np.testing.assert_array_equal(
            evaluate({"m": again}, paths=4000).outcomes["m"].errors, result.outcomes["m"].errors
        )


@pytest.mark.parametrize("algo", ["dtsoc", "rl-qh"])
def test_a_payoff_that_pays_early_trains_evaluates_reports_and_loads(tiny, tmp_path, random_prices, algo):
    settings = Settings(payoff=Strip(on=[2, 4]), days=4, position_limit=2, cost=0)
    model = tiny(settings, algo, updates=60 if algo == "dtsoc" else 400)
    legs = Settings(legs=[{"payoff": "call", "strike": 100, "days": day} for day in (2, 4)], days=4, cost=0)
    result, known = evaluate({"m": model}, paths=3000), evaluate(settings=legs, paths=3000, optimum=False)
    np.testing.assert_allclose(result.outcomes["unhedged"].errors, known.outcomes["unhedged"].errors, atol=0.005)
    assert result.scores["m"]["mshe"] < 1.25 * known.scores["delta"]["mshe"]
    hedging_lab.write_report(result, tmp_path / "r.html")
    assert "on=[2, 4]" in (tmp_path / "r.html").read_text()
    model.save(tmp_path / "m.zip")
    prices = random_prices(5, 4)
    np.testing.assert_array_equal(
        agents.load(tmp_path / "m.zip", payoff=Strip).holdings(prices), model.holdings(prices)
    )


def test_an_early_payment_is_in_that_steps_reward_and_is_discounted_from_its_own_date():
    env = gym.make("FinalQuadHedge-v0", payoff=Strip(on=[1]), days=3, rate=0.5)
    env.reset(options={"prices": [100, 104, 90, 120]})
    rewards = [env.step(np.zeros(1, np.float32))[1] for _ in range(3)]
    assert rewards == pytest.approx([-4 * np.exp(-0.5 / 252), 0, 0])


def test_a_payoff_that_ends_early_has_its_hedge_closed(tiny):
    model = tiny(Settings(payoff=Rebate(strike=101), days=4), updates=40)
    ended, going = model.holdings([[100, 100.5, 102, 99, 99], [100, 100.5, 100.2, 100.7, 99]])
    assert (ended[1] > 0.1, *ended[2:], going[3] > 0.1) == (True, 0, 0, True)
    advice = agents.advise(model, price=99, strike=101, days_left=1, holding=0.3, wealth=0, running=102)
    assert advice["target_holding"] == 0


def test_a_formula_and_a_latent_volatility_are_found_by_inheritance():
    class Forward(Claim, Formula):
        def payments(self, prices, terms, calendar):
            return {calendar.n_steps: prices[:, -1] - terms.strike}

        def value(self, state, calendar):
            return state.forward - state.strike

    class Shown(Storms, LatentVol):
        def simulate(self, calendar, terms, n_paths, rng):
            prices = super().simulate(calendar, terms, n_paths, rng).prices
            return Paths(prices, vols=0.3 + 0 * prices)

    settings = Settings(payoff=Forward, market=Shown, features=["vol"], days=3, cost=0)
    assert evaluate(settings=settings, paths=200).scores["delta"]["mshe"] < 1e-12
    env = gym.make("FinalQuadHedge-v0", settings=settings)
    assert env.reset(seed=0)[0][env.unwrapped.observation_names.index("vol")] == pytest.approx(1.5)
    with pytest.raises(InputError, match="no volatility to observe"):
        settings.replace(market=Storms)


def test_an_objective_with_its_own_parameter_trains_and_loads(tiny, tmp_path):
    class Power(RiskMeasure):
        power: float = 3.0

        def __call__(self, errors):
            return (abs(errors) ** self.power).mean()

    tiny(Settings(objective=Power(power=1.5), days=3)).save(tmp_path / "m.zip")
    result = evaluate({"m": agents.load(tmp_path / "m.zip", objective=Power)}, paths=300)
    assert result.scores["m"]["objective"] == pytest.approx(np.mean(abs(result.outcomes["m"].errors) ** 1.5))
    assert "indifference_price" not in result.scores["m"]


def test_the_fields_that_are_settings_come_from_either_place_and_never_from_both():
    settings = Settings(market=Storms(vol=0.3, spot=50), payoff=Rebate())
    assert (settings.vol, settings.spot, settings.strike, settings.problem.book.claim.strike) == (0.3, 50, 50, 50)
    assert settings.replace(vol=0.4).problem.market.vol == 0.4
    assert settings.replace(market=Storms(vol=0.1)).problem.market.vol == 0.1
    assert pickle.loads(pickle.dumps(settings)).problem.market == settings.problem.market
    with pytest.raises(InputError, match=r"vol=0\.2 is given, but the market has 0\.3"):
        Settings(market=Storms(vol=0.3), vol=0.2)
    named_alike = Settings(payoff=Rebate(strike=105), coupon=0.05)
    assert (named_alike.problem.book.claim.coupon, named_alike.ignored()[0][:20]) == (1.0, "coupon has no effect")


def test_a_checkpoint_is_never_opened_with_other_parameters_or_without_its_class(tiny, tmp_path, monkeypatch):
    model = tiny(Settings(market=Storms(storm_chance=0.3), payoff=Rebate(strike=102, coupon=2), days=3))
    model.save(path := tmp_path / "m.zip")
    for given, cause in (
        ({"payoff": Rebate}, "the market 'Storms' is a user's own"),
        ({"market": Storms(), "payoff": Rebate}, r"trained with the market Storms\(storm_chance=0\.3"),
        ({"market": Storms, "payoff": Strip}, "unknown setting 'coupon'"),
        ({"market": Storms, "payoff": Rebate(strike=103, coupon=2)}, "strike=102.0 is given"),
    ):
        with pytest.raises(InputError, match=cause):
            agents.load(path, **given)
    with pytest.raises(InputError, match=r"trained with payoff=custom:Rebate\(coupon=2\.0\)"):
        evaluate({"m": model}, model.settings.replace(payoff=Rebate(coupon=3)), paths=100)
    monkeypatch.setattr(MARKETS, "_entries", dict(MARKETS._entries))
    MARKETS.register("Storms", Storms)
    assert agents.load(path, payoff=Rebate).problem.market.storm_chance == 0.3


@pytest.mark.parametrize(
    ("paid", "cause"),
    [
        (lambda prices: {1: prices[:, 2]}, "payment looks ahead: column 1"),
        (lambda prices: {0: prices[:, 0]}, r"the dates \[0\]; it must return a dictionary by date, 1 to 3"),
        (lambda prices: prices[:, -1], "a ndarray"),
        (lambda prices: {3: prices}, "returned shape"),
        (lambda prices: {3: np.nan * prices[:, 3]}, "NaN"),
    ],
)
def test_wrong_payments_are_refused(paid, cause):
    class Wrong(Claim):
        def payments(self, prices, terms, calendar):
            return paid(prices)

    with pytest.raises(InputError, match=cause):
        gym.make("FinalQuadHedge-v0", payoff=Wrong, days=3).reset(seed=0)


def test_a_class_that_cannot_work_is_refused_at_once():
    class Empty(MarketModel):
        pass

    class WithCode(Storms):
        shock: object = np.sin

    for market, cause in ((Empty, "Empty needs the method simulate"), (WithCode(), "numbers, text or lists")):
        with pytest.raises(InputError, match=cause):
            Settings(market=market)
    with pytest.raises(InputError, match="a market must be"):
        Settings(market=Rebate())
    with pytest.raises(InputError, match="storm_chance=2 is not allowed"):
        Storms(storm_chance=2)
