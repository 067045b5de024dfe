"""The textbook hedgers."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from agents.hedger import Hedger, Rule, unroll
from hedging_env import black_scholes
from hedging_env.arrays import Array, Floats
from hedging_env.black_scholes import Greeks
from hedging_env.errors import InputError
from hedging_env.listed_option import extra_life, listed_greeks
from hedging_env.markets import MARKETS, sabr
from hedging_env.objectives import risk_of
from hedging_env.payoffs import PAYOFFS
from hedging_env.sampling import batches
from hedging_env.scenario import Scenario
from hedging_env.settings import Settings
from hedging_env.state import State

TUNING_PATH_STEPS = 600_000


class Unhedged(Hedger):
    """Holds nothing."""

    def rule(self, state: State) -> Rule:
        return lambda row, held, wealth: np.zeros_like(held)


class Delta(Hedger):
    """The Black-Scholes delta, at the current implied volatility where the market has one."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        greeks = PAYOFFS.get(settings.payoff).greeks
        if greeks is None:
            raise InputError("this payoff has no pricing formula, so no delta to hedge with")
        self._greeks = greeks
        self._implied_vol = None if MARKETS.is_missing(settings.market) else MARKETS.get(settings.market).implied_vol
        self.sees_latent_vol = self._implied_vol is not None

    def implied(self, state: State) -> State:
        """The state with its latent volatility turned into a Black-Scholes one."""
        return state if self._implied_vol is None else replace(state, vol=self._implied_vol(state, self.settings))

    def greeks(self, state: State) -> Greeks:
        """Greeks of the whole quantity at `state.vol`."""
        return Greeks(*(self.settings.quantity * greek for greek in self._greeks(state, self.settings)))

    def shares(self, state: State) -> Floats:
        """The wanted holding of the stock, before the position limit."""
        return self.greeks(self.implied(state)).delta

    def within_limits(self, shares: Floats, options: Array = 0.0) -> Floats:
        """Holdings with an instrument axis before the last."""
        limits = self.settings.limits
        shares = shares.clip(-limits[0], limits[0])
        return shares[..., None, :] if len(limits) == 1 else np.stack(np.broadcast_arrays(shares, options), -2)

    def rule(self, state: State) -> Rule:
        holdings = self.within_limits(self.shares(state))
        return lambda row, held, wealth: holdings[row]


class Bartlett(Delta):
    """Delta plus vega times the expected move of SABR's implied volatility with the price."""

    def shares(self, state: State) -> Floats:
        eta, rho = self.settings.eta, self.settings.rho
        moneyness = sabr.moneyness(state.forward, state.strike, state.vol, eta)
        f, slope = sabr.smile(moneyness, rho)
        implied = replace(state, vol=state.vol * f)
        vega = self.settings.quantity * black_scholes.vega(state.forward, state.strike, implied.vol, state.time_left)
        vol_per_price = eta / (2 * state.forward) * (rho * f - (rho * moneyness + 2) * slope)
        return self.greeks(implied).delta + vega * vol_per_price


class Leland(Delta):
    """Delta at a variance raised (short gamma) or lowered (long gamma) by Leland's number."""

    def shares(self, state: State) -> Floats:
        state = self.implied(state)
        round_trip = 2 * state.cost
        number = (2 / np.pi) ** 0.5 * round_trip / (state.vol * self.settings.dt**0.5)
        convex = self.settings.payoff in ("call", "put")
        side = np.sign(self.settings.quantity if convex else self.greeks(state).gamma)
        factor = np.maximum(1 + side * number, 0.01)  # a long position's variance can go below 0
        return self.greeks(replace(state, vol=state.vol * np.sqrt(factor))).delta


class WhalleyWilmott(Delta):
    """Trades to the edge of a band around delta, of half-width (3 cost S gamma^2 / 2 aversion)^(1/3)."""

    def __init__(self, settings: Settings, risk_aversion: float = 1.0) -> None:
        super().__init__(settings)
        self.risk_aversion = risk_aversion

    def band(self, state: State) -> tuple[Floats, Floats]:
        """The band's centre, and its half-width at a risk aversion of 1."""
        greeks = self.greeks(self.implied(state))
        return greeks.delta, np.cbrt(1.5 * state.cost * state.forward * greeks.gamma**2)

    def _band_rule(self, centre: Floats, unit_width: Floats, risk_aversion: float) -> Rule:
        width = unit_width / np.cbrt(risk_aversion)
        return lambda row, held, wealth: self.within_limits(
            held[0].clip(centre[row] - width[row], centre[row] + width[row])
        )

    def rule(self, state: State) -> Rule:
        return self._band_rule(*self.band(state), self.risk_aversion)

    def tune(self, scenarios: Iterable[Scenario]) -> "WhalleyWilmott":
        """Take the risk aversion that does best on the objective over `scenarios`."""
        bands = [(each, self.band(each.state(self.settings, latent=self.sees_latent_vol))) for each in scenarios]

        def score(aversion: float) -> float:
            errors = [unroll(self._band_rule(*band, aversion), each.ledger, 1.0)[1] for each, band in bands]
            return float(risk_of(np.concatenate(errors), self.settings))

        best = 100 / (abs(self.settings.quantity) * self.settings.spot)
        for factors in (10.0 ** np.arange(-3, 5), 10.0 ** np.linspace(-0.8, 0.8, 9)):
            best = min(best * factors, key=score)
        self.risk_aversion = float(best)
        return self


class DeltaGamma(Delta):
    """Listed calls cancel the gamma, as far as the limits allow, and shares cancel the delta."""

    def exposure_ratio(self, state: State) -> Array:
        """Listed calls wanted per unit of the gamma ratio."""
        return 1.0

    def rule(self, state: State) -> Rule:
        own, listed = self.greeks(self.implied(state)), listed_greeks(state, self.settings)
        most_shares, most_options = self.settings.limits
        wanted = self.exposure_ratio(state) * own.gamma / np.maximum(listed.gamma, 1e-30)
        # Delta comes first: no more calls than the shares, within their own limit, can offset.
        per_call = np.maximum(listed.delta, 1e-30)
        options = wanted.clip((own.delta - most_shares) / per_call, (own.delta + most_shares) / per_call)
        options = options.clip(-most_options, most_options)
        holdings = self.within_limits(own.delta - options * listed.delta, options)
        return lambda row, held, wealth: holdings[row]


class DeltaVega(DeltaGamma):
    """Listed calls cancel the vega, which is gamma times S^2 vol (time left)."""

    def exposure_ratio(self, state: State) -> Array:
        return state.time_left / (state.time_left + extra_life(self.settings))


def classical_hedgers(settings: Settings, seed: int = 0) -> dict[str, Hedger]:
    """Every classical hedger that applies, by name. Whalley-Wilmott is tuned on validation paths."""
    hedgers: dict[str, Hedger] = {}
    if PAYOFFS.get(settings.payoff).greeks is not None:
        if settings.option_days is not None:
            hedgers |= {"delta-gamma": DeltaGamma(settings), "delta-vega": DeltaVega(settings)}
        if settings.market == "sabr" and settings.payoff in ("call", "put"):
            hedgers["bartlett"] = Bartlett(settings)
        tuning = batches(settings, max(TUNING_PATH_STEPS // settings.n_steps, 2000), "validation", seed)
        band = WhalleyWilmott(settings).tune(tuning) if settings.cost else WhalleyWilmott(settings)
        hedgers |= {"delta": Delta(settings), "leland": Leland(settings), "whalley-wilmott": band}
    return hedgers | {"unhedged": Unhedged(settings)}
