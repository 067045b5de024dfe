"""The form of a policy: all that is needed, with the problem, to rebuild it before loading its weights."""

from typing import Annotated, Literal

from pydantic import Field, PositiveFloat, PositiveInt

from agents.rules.bands import NO_BAND
from hedging_env.basics.checked import Checked

Widths = Annotated[tuple[Annotated[int, Field(ge=1, le=1024)], ...], Field(min_length=1, max_length=8)]


class LeastSquaresRule(Checked):
    """A fitted `LeastSquares`."""

    horizon: PositiveInt
    penalty: PositiveFloat


class Start(Checked):
    """A fitted minimum-variance hedge, or with `units` a static one, for a band policy to start from.

    Another rule for the options takes the place of those `units`, which are then 0.
    """

    coefficients: tuple[float, float, float]
    risk_aversion: PositiveFloat
    units: tuple[tuple[float, ...], ...] = ()
    """For each period, and each option."""
    tilts_the_book: bool = True
    """False for `Static` on a learned value, whose coefficients are for the options' deltas alone."""
    least_squares: LeastSquaresRule | None = None
    at_the_money: bool = False
    """A barrier is valued at the volatility at the money. Up to format 3 it was at its strike's."""


class GreekRule(Checked):
    """A fitted `GreekHedge`."""

    greeks: tuple[Literal["gamma", "vega"], ...]
    using: tuple[int, ...]
    ridge: float
    looseness: tuple[float, float, float, float, float]
    sizes: tuple[float, ...]


PLAIN_DELTA = Start(coefficients=(0.0, 0.0, 0.0), risk_aversion=NO_BAND)


class Architecture(Checked):
    """A field that a checkpoint of format 1 lacks defaults to what that format meant."""

    kind: Literal["band", "per-step", "plain"]
    hidden: Widths
    size: PositiveFloat = 1.0
    """The scale of the hedge in shares."""
    sizes: tuple[PositiveFloat, ...] = ()
    """The scale of each derivative's holding. Without them it is `size`, and the hedge starts from gamma alone."""
    valuer: Widths | None = None
    """Hidden widths of the network that stands in for a pricing formula."""
    gate: Widths | None = None
    """Hidden widths of the network that fades the policy's correction out in rare states. It needs a valuer."""
    feedback: float = 0.0
    """E[X] / E[X^2] of a step's return: a quadratic hedger holds this many times its shortfall in extra stock."""
    start: Start | None = None
    rule_name: str | None = None
    """What evaluations call the rule that `start` or `instead` holds."""
    familiar: tuple[tuple[float, float], ...] = ()
    """The range of each of the network's inputs in training. Outside any, the policy is its `start`."""
    instead: GreekRule | None = None
    """A hedge of Greeks that the options start from. With no `familiar` ranges it hedges in the policy's place."""
    batch_norm: bool = False
    """plain: before and after each layer, as in the paper."""
    action_range: tuple[float, float] = (-1.0, 1.0)
    """plain: what the sigmoid output spans."""
