"""The built-in markets, payoffs and objectives. A new one is a file with its class, and its place here."""

from typing import Any

from hedging_env.basics.kinds import KindRegistry
from hedging_env.chains.surface_market import SurfaceMarket
from hedging_env.legacy.definitions import as_market, as_objective, as_payoff
from hedging_env.parts.markets import MARKETS, heston, history, lognormal, merton, rough_bergomi, sabr
from hedging_env.parts.objectives import OBJECTIVES, CVaR, Downside, Entropic, MeanStd, Quadratic
from hedging_env.parts.payoffs import PAYOFFS, barriers, european, path_dependent, periodic
from hedging_env.parts.payoffs.notes.note import Note

KINDS: dict[str, KindRegistry[Any, Any]] = {"market": MARKETS, "payoff": PAYOFFS, "objective": OBJECTIVES}
"""The settings that choose a kind. Each kind's parameters are settings too."""

RESERVED = (
    *(lognormal.BlackScholes, sabr.Sabr, heston.Heston, merton.Merton, rough_bergomi.RoughBergomi, history.Resampled),
    *(european.Call, european.Put, european.Digital, european.Legs),
    *(path_dependent.Asian, path_dependent.AsianPut, path_dependent.Lookback, path_dependent.LookbackPut),
    *(barriers.KnockOut, barriers.KnockOutPut, european.CallOrPut),
    *(Quadratic, MeanStd, Downside, CVaR, Entropic),
)
REPLACEABLE = (
    SurfaceMarket,
    *(barriers.KnockIn, barriers.KnockInPut, barriers.OneTouch, periodic.Cliquet, periodic.Autocallable, Note),
)
"""Users' programs may have had these names first, so they can still register them. New kinds go here."""

for _registry, _as_definition in zip(KINDS.values(), (as_market, as_payoff, as_objective), strict=True):
    for _kind in (each for each in (*RESERVED, *REPLACEABLE) if issubclass(each, _registry.base)):
        _registry.register_built_in(_kind.name, _as_definition(_kind), _kind, reserved=_kind in RESERVED)
