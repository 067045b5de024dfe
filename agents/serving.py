"""Which other problems a trained model can hedge."""

from agents.learned import LearnedHedger
from hedging_env.errors import InputError
from hedging_env.markets import MARKETS
from hedging_env.payoffs import PAYOFFS
from hedging_env.settings import Settings

_BUILT_IN = (
    *("payoff", "legs", "barrier", "quantity", "position_limit", "rebalance_days", "days_per_year"),
    *("option_strike", "option_limit"),
)
"""Settings that the network has absorbed, and has no input for."""

_TRANSFERABLE = (
    *(
        "market",
        "spot",
        "premium",
        "drift",
        "rate",
        "impact",
        "closing_cost",
        "cost_function",
        "option_cost",
        "objective",
    ),
    *("eta", "rho", "kappa", "theta", "xi", "jump_rate", "jump_mean", "jump_vol", "hurst"),
)


def outside_range(trained: Settings, name: str, value: float) -> str | None:
    """A remark if `value` of vol, cost, strike or days is outside what training covered."""
    low, high = getattr(trained, name + "_range") or (getattr(trained, name),) * 2
    if low - 1e-12 <= value <= high + 1e-12:
        return None
    covered = f"{low:g}" if low == high else f"{low:g} to {high:g}"
    return f"{name}={value:g} is outside the training range ({covered})"


def _refusal(model: LearnedHedger, problem: Settings) -> str | None:
    trained = model.settings
    own, asked = trained.to_json(brief=True), problem.to_json(brief=True)
    european = PAYOFFS.get(trained.payoff).european
    fixed = [*_BUILT_IN] if european else [*_BUILT_IN, "days", "spot", "strike"]
    if trained.option_days is not None and not trained.days_range:
        fixed += ["days", "strike"]
    for name in (*fixed, "option_days"):
        if own[name] != asked[name]:
            return f"it was trained with {name}={own[name]}, and cannot serve {name}={asked[name]}"
    if problem.days > trained.max_days and not (trained.days_range and model.manifest.architecture.kind == "band"):
        return f"it was trained for at most days={trained.max_days}, and cannot serve days={problem.days}"
    if unknown := set(asked["features"]) - set(own["features"]):
        return f"it was not trained to observe {', '.join(sorted(unknown))}"
    if trained.observes_vol and problem.market != "bs" and not MARKETS.is_missing(problem.market):  # noqa: SIM102
        if not MARKETS.get(problem.market).latent_vol and not (problem.history and problem.history.quotes):
            return f"it observes the volatility, which market={asked['market']} does not have"
    return None


def check_serves(name: str, model: LearnedHedger, problem: Settings) -> list[str]:
    """Refuse a problem that the model cannot hedge. Returns remarks on what it was not trained for."""
    if reason := _refusal(model, problem):
        raise InputError(f"model {name!r}: {reason}; train another model for that")
    own, asked = model.settings.to_json(brief=True), problem.to_json(brief=True)
    remarks = [outside_range(model.settings, each, asked[each]) for each in ("vol", "cost", "strike", "days")]
    changed = [each for each in _TRANSFERABLE if own[each] != asked[each]]
    remarks += [f"trained with {each}={own[each]}, used with {each}={asked[each]}" for each in changed]
    return [f"{name}: {remark}" for remark in remarks if remark]
