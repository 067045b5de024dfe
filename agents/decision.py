"""One decision of a trained model in the user's own price units: behind `advise` and `export`."""

import torch
from torch import Tensor, nn

from agents.learned import LearnedHedger
from hedging_env.payoffs import PAYOFFS
from hedging_env.pricing import quoted_vol
from hedging_env.state import State


class Decision(nn.Module):
    """Maps the inputs named in `inputs`, each (n,), to the holdings named in `outputs`.

    The model knows one scale of prices. The user's are mapped onto it by the ratio of the strikes.
    """

    def __init__(self, model: LearnedHedger) -> None:
        super().__init__()
        self.network, self.settings = model.network, model.settings
        settings, self._payoff = model.settings, PAYOFFS.get(model.settings.payoff)
        self._features = {name.replace("-", "_"): name for name in settings.path_features}
        needed = {
            "option_holding": settings.option_days is not None,
            "wealth": "wealth" in settings.features,
            "vol": settings.vol_varies,
            "cost": settings.cost_varies,
            "running": self._payoff.running is not None,
        }
        self.inputs = ["price", "strike", "days_left", "holding", *(n for n in needed if needed[n]), *self._features]
        self.outputs = ["target_holding", "target_option_holding"][: len(settings.limits)]
        self._vol = float(quoted_vol(settings))

    def model_strike(self, strike: Tensor) -> Tensor:
        """The strike on the model's scale. One inside a trained range is taken as it is."""
        low, high = self.settings.strike_range or (self.settings.strike,) * 2
        return torch.where((strike >= low) & (strike <= high), strike, torch.full_like(strike, self.settings.strike))

    def state(self, given: dict[str, Tensor]) -> tuple[State, Tensor]:
        """The state on the model's scale, and the model's price units per unit of the user's."""
        strike = self.model_strike(given["strike"])
        ratio, one = strike / given["strike"], torch.ones_like(strike)
        state = State(
            time_left=given["days_left"] / self.settings.days_per_year,
            price=given["price"] * ratio,
            strike=strike,
            vol=given.get("vol", one * self._vol),
            cost=given.get("cost", one * self.settings.cost),
            rate=self.settings.rate,
            running=given["running"] * ratio if "running" in given else None,
            extras={name: given[key] for key, name in self._features.items()},
        )
        return state, ratio

    def shares_per_model_share(self, ratio: Tensor) -> Tensor:
        """1, unless the payoff is a fixed sum: a digital on a dearer stock needs fewer shares."""
        return torch.ones_like(ratio) if self._payoff.degree else ratio

    def forward(self, *columns: Tensor) -> tuple[Tensor, ...]:
        given = dict(zip(self.inputs, columns, strict=True))
        state, ratio = self.state(given)
        shares = self.shares_per_model_share(ratio)
        held = torch.stack([given[name] for name in ("holding", "option_holding") if name in given]) / shares
        wealth = given.get("wealth", torch.zeros_like(ratio)) * ratio / shares * state.forward / state.price
        return (self.network(self.network.view(state), held, wealth) * shares).unbind()
