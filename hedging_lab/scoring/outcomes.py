"""Running hedgers on the same paths."""

import warnings
from array import array
from collections.abc import Iterable, Mapping
from functools import partial

import numpy as np

from agents.hedger import Hedger, is_custom
from agents.holdings import LimitWarning
from agents.interop.agent_hedger import AgentHedger
from hedging_env.basics.arrays import LONG
from hedging_env.basics.errors import InputError
from hedging_env.basics.parallel import in_order, on_threads
from hedging_env.parts.ledger import Account
from hedging_env.paths.sampling import in_groups
from hedging_env.paths.scenario import Scenario
from hedging_lab.scoring.lockstep import accounts_in_lockstep, can_join
from hedging_lab.scoring.metrics import Outcome
from hedging_lab.scoring.models import about_model


def _account(name: str, hedger: Hedger, scenario: Scenario, said: list[str]) -> Account:
    """What a user's hedger is warned of is added to `said`."""
    if not (is_custom(hedger) or isinstance(hedger, AgentHedger)):
        return hedger.account(scenario)
    with about_model(name), warnings.catch_warnings(record=True, action="always", category=LimitWarning) as caught:
        account = hedger.account(scenario)
    for each in caught:
        if each.category is not LimitWarning:
            warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
        elif (message := f"{name}: {each.message}") not in said:
            said.append(message)
    return account


def _in_bulk(hedgers: Mapping[str, Hedger], group: list[Scenario]) -> tuple[list[Scenario], dict[str, Account]]:
    """The part of the work on a group of scenarios that any thread may do."""
    is_long = sum(each.prices.size for each in group) >= LONG or group[0].prices.dtype == np.float32
    joining = {name: each for name, each in hedgers.items() if is_long and can_join(each, group[0])}
    return group, accounts_in_lockstep(joining, group) if joining else {}


def run_hedgers(
    hedgers: Mapping[str, Hedger], scenarios: Iterable[Scenario], said: list[str] | None = None
) -> tuple[dict[str, Outcome], float]:
    """Each hedger's outcome, and the mean premium. Only the errors are kept: 8 bytes a path and hedger."""
    errors = {name: array("d") for name in hedgers}  # grows in place; joining chunks would hold each error twice
    totals = {name: np.zeros(2) for name in hedgers}
    premium, n_paths = 0.0, 0

    def keep(name: str, account: Account) -> None:
        if not np.isfinite(account.errors).all():
            raise InputError(f"hedger {name!r} gave NaN or infinite holdings")
        errors[name].frombytes(np.asarray(account.errors, float).tobytes())
        totals[name] += account.costs.sum(dtype=float), account.turnover.sum(dtype=float)

    with on_threads(serial=any(each.problem.runs_custom_code for each in hedgers.values())):
        for group, done in in_order(partial(_in_bulk, hedgers), in_groups(scenarios)):
            for name, account in done.items():
                keep(name, account)
            while group:
                scenario = group.pop(0)  # or all that the hedgers work out on it would be kept
                n_paths += scenario.n_paths
                premium += (float(np.mean(scenario.premium)) - premium) * (scenario.n_paths / n_paths)
                for name in (name for name in hedgers if name not in done):
                    keep(name, _account(name, hedgers[name], scenario, [] if said is None else said))
    return {name: Outcome(np.frombuffer(errors[name]), *(totals[name] / n_paths).tolist()) for name in hedgers}, premium
