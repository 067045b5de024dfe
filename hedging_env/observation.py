"""The observation vector: the state scaled to order 1, and back."""

from typing import Any

from hedging_env.arrays import Array, namespace
from hedging_env.payoffs import PAYOFFS
from hedging_env.pricing import quoted_vol
from hedging_env.settings import Settings
from hedging_env.state import State

HOLDINGS = ("holding", "option_holding")


class Observer:
    """Names and scales the columns of the observation under some settings.

    >>> Observer(Settings(features=["wealth"])).names
    ['time', 'price', 'holding', 'wealth']
    """

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.vol = float(quoted_vol(settings))
        self.spread = self.vol * settings.horizon**0.5
        payoff = PAYOFFS.get(settings.payoff)
        self.cash = abs(settings.quantity) * (settings.strike * self.spread) ** payoff.degree
        """The unit of the wealth column."""
        optional = {
            "option_holding": settings.option_days is not None,
            "running": payoff.running is not None,
            "strike": settings.strike_range is not None,
            "cost": settings.cost_varies,
            "vol": settings.vol_varies,
            "wealth": "wealth" in settings.features,
        }
        shown = [name for name, is_shown in optional.items() if is_shown]
        self.names = ["time", "price", "holding", *shown, *settings.path_features]
        self.holding_columns = [self.names.index(name) for name in HOLDINGS if name in self.names]
        self.wealth_column = self.names.index("wealth") if optional["wealth"] else None

    def market_columns(self, state: State) -> dict[str, Array]:
        """The columns that trading does not change."""
        settings = self.settings
        columns = {
            "time": 1 - state.time_left / settings.horizon,
            "price": namespace(state.price).log(state.price / state.strike) / self.spread,
            **state.extras,
        }
        if "running" in self.names:
            columns["running"] = (state.running / state.strike - 1) / self.spread
        if "strike" in self.names:
            columns["strike"] = (state.strike / settings.strike - 1) / self.spread
        if settings.cost_range and "cost" in self.names:
            columns["cost"] = state.cost / settings.cost_range[1]
        if "vol" in self.names:
            columns["vol"] = state.vol / self.vol
        return columns

    def decode(self, observations: Any) -> tuple[State, Array, Array]:
        """The state, holdings (n_instruments, n) and wealth in expiry money behind observations (n, k)."""
        settings = self.settings
        column = dict(zip(self.names, observations.T, strict=True))
        strike = settings.strike * (1 + self.spread * column.get("strike", 0.0))
        state = State(
            time_left=(1 - column["time"]) * settings.horizon,
            price=strike * namespace(observations).exp(column["price"] * self.spread),
            strike=strike,
            vol=column.get("vol", 1.0) * self.vol,
            cost=column["cost"] * settings.cost_range[1] if settings.cost_range and "cost" in column else settings.cost,
            rate=settings.rate,
            running=strike * (1 + self.spread * column["running"]) if "running" in column else None,
            extras={name: column[name] for name in settings.path_features},
        )
        holdings = (observations[:, self.holding_columns] * settings.limits).T
        return state, holdings, column.get("wealth", 0.0) * self.cash
