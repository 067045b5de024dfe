"""The spec of a policy: all that is needed, with the problem, to build it before loading its weights."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import Field, PositiveFloat

from agents.policies.policy import Policy
from agents.policies.scales import checked_size, sample_of
from hedging_env.basics.arrays import Floats
from hedging_env.basics.checked import Checked
from hedging_env.basics.errors import InputError, unknown_name
from hedging_env.parts.problem import Problem
from hedging_env.settings import Settings

if TYPE_CHECKING:
    from agents.policies.network import Network

KINDS = {
    "band": "agents.policies.band.spec:BandSpec",
    "per-step": "agents.policies.per_step:PerStepSpec",
    "plain": "agents.policies.plain:PlainSpec",
    "corrected-rule": "agents.policies.corrected_rule.spec:CorrectedRuleSpec",
    "greek-rule": "agents.policies.corrected_rule.spec:GreekRuleSpec",
    "custom-band": "agents.policies.custom.spec:CustomBandSpec",
    "custom-plain": "agents.policies.custom.spec:CustomPlainSpec",
    "gamma-band": "agents.legacy.gamma_band:GammaBandSpec",
}
"""A new kind of policy is a file with its spec and network, and its line here. Each loads only once it is needed."""

Widths = Annotated[tuple[Annotated[int, Field(ge=1, le=1024)], ...], Field(min_length=1, max_length=8)]


class PolicySpec(Checked):
    """A checkpoint holds its fields. A subclass gives `kind` its own default, and has `network`."""

    kind: str = ""
    hidden: Widths
    size: PositiveFloat = 1.0
    """The scale of the hedge in shares."""

    @classmethod
    def for_problem(cls, problem: Problem, hidden: tuple[int, ...]) -> Self:
        return cls(hidden=hidden, size=checked_size(sample_of(problem)))

    @abstractmethod
    def network(self, problem: Problem) -> "Network":
        """A new, untrained one."""

    @property
    def scales(self) -> dict[str, Any]:
        """Those of the band's features that training measured, if the policy or its critics go by them."""
        return {}

    @property
    def code(self) -> dict[str, Any]:
        """The keywords of `train` that a checkpoint cannot hold."""
        return {}

    def with_code(self, make: Any, recurrent: bool | None) -> Self:
        """With the function that makes a user's module, if it is a kind that takes one."""
        if make is not None or recurrent:
            raise InputError("it was trained with no module of your own; leave out policy and recurrent")
        return self

    def n_weights(self, problem: Problem) -> int:
        """Roughly, and without building anything."""
        return sum(width**2 for width in self.hidden)

    def warnings(self, problem: Problem) -> Iterator[str]:
        yield from ()

    def trained_network(self, problem: Problem, weights: Mapping[str, Floats]) -> "Network":
        """In float64, and frozen."""
        import torch

        with torch.random.fork_rng(devices=[]):  # loading leaves the user's random numbers alone
            network = self.network(problem).double().eval().requires_grad_(False)
        network.limits = torch.tensor(problem.limits, dtype=torch.float64)[:, None]
        network.load_state_dict({name: torch.from_numpy(value) for name, value in weights.items()})
        return network

    def policy(self, settings: Settings, weights: Mapping[str, Floats]) -> Policy:
        """Raises `KeyError` or `RuntimeError` if the weights do not fit."""
        from agents.policies.network import NetworkPolicy

        return NetworkPolicy(self.trained_network(settings.problem, weights))


def spec_class(kind: str) -> type[PolicySpec]:
    if kind not in KINDS:
        raise unknown_name("policy", str(kind), KINDS)
    return resolve_name(KINDS[kind])


def spec_of(fields: PolicySpec | dict[str, Any]) -> PolicySpec:
    return fields if isinstance(fields, PolicySpec) else spec_class(fields["kind"])(**fields)
