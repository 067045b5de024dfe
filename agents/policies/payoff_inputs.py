"""More network inputs of order 1, for each payoff that has its own. Checkpoints go by them, so they cannot change."""

from collections.abc import Sequence
from functools import singledispatch
from itertools import pairwise

from hedging_env.basics.arrays import Array, at_least, clip, namespace
from hedging_env.basics.black_scholes import d1, total_vol_of
from hedging_env.basics.calendar import Calendar
from hedging_env.basics.state import State
from hedging_env.parts.payoffs.barriers import WithBarrier
from hedging_env.parts.payoffs.claim import Claim
from hedging_env.parts.payoffs.custom import CustomClaim, in_float64
from hedging_env.parts.payoffs.path_dependent import Asian, Lookback
from hedging_env.parts.payoffs.periodic import Autocallable, Cliquet, Periodic, Place


def in_total_vols(log_ratio: Array, total_vol: Array) -> Array:
    """Standard deviations, clipped and halved for a network."""
    return clip(log_ratio / total_vol, -4.0, 4.0) / 2


def _distance(state: State, level: Array, total_vol: Array) -> Array:
    """From `level` up to the price."""
    return in_total_vols(namespace(state.price).log(state.price / level), total_vol)


def between_dates(state: State, calendar: Calendar, dates: Sequence[int]) -> Place:
    """Among a claim's own dates, however they are spaced."""
    days = [date * calendar.rebalance_days for date in dates]
    finished, following = (calendar.on_date(state.time_left, days[:-1], each) for each in (range(len(days)), days))
    longest = max(end - start for start, end in pairwise([0, *days]))
    days_left = following - calendar.days + state.time_left * calendar.days_per_year
    days_left = at_least(days_left, min(calendar.rebalance_days, 1) / 2)
    total_vol = total_vol_of(state.vol, days_left / calendar.days_per_year)
    return Place(finished, calendar.is_on(state.time_left, days), days_left / longest, total_vol)


def date_inputs(claim: Claim, state: State, calendar: Calendar) -> list[Array]:
    """For a user's payoff that states its dates: how near the next is. Our own have that among `payoff_inputs`."""
    if not claim.is_custom or len(dates := claim.dates(calendar)) in (1, calendar.n_steps):
        return []
    place = between_dates(state, calendar, dates)
    inputs = [2 * place.share_left**0.5 - 1, clip(place.finished - (len(dates) - 2), 0.0, 1.0)]
    return (
        inputs if state.running is None else [*inputs, in_total_vols(state.running / state.price - 1, place.total_vol)]
    )


@singledispatch
def payoff_inputs(claim: Claim, state: State, calendar: Calendar) -> list[Array] | None:
    """None leaves the policy to make one of the running state."""
    return None if claim.termination is None else [claim.termination.alive(state), *_lead(state)]


def _lead(state: State) -> list[Array]:
    return [] if state.running is None else [in_total_vols(state.running / state.price - 1, state.total_vol)]


@payoff_inputs.register
def _custom(claim: CustomClaim, state: State, calendar: Calendar) -> list[Array] | None:
    return None if claim.definition.hints is None else claim.definition.hints(in_float64(state), claim.settings)


@payoff_inputs.register
def _asian(claim: Asian, state: State, calendar: Calendar) -> list[Array]:
    forward, strike, total_vol = claim.remainder(state, calendar)
    return [in_total_vols(d1(forward, at_least(strike, 1e-9), total_vol), 1.0)]


@payoff_inputs.register
def _lookback(claim: Lookback, state: State, calendar: Calendar) -> list[Array]:
    return [_distance(state, claim.record(state), state.total_vol)]


@payoff_inputs.register
def _barrier(claim: WithBarrier, state: State, calendar: Calendar) -> list[Array]:
    untouched = claim.untouched(state.running)
    return [untouched, untouched * _distance(state, claim.level, state.total_vol)]


def _clock(claim: Periodic, place: Place, calendar: Calendar) -> list[Array]:
    n_periods = claim.n_periods(calendar)
    is_last = clip(place.finished - (n_periods - 2), 0.0, 1.0)
    return [2 * place.share_left**0.5 - 1, 2 * place.finished / n_periods - 1, is_last]


@payoff_inputs.register
def _cliquet(claim: Cliquet, state: State, calendar: Calendar) -> list[Array]:
    place, gain, accrued = claim.place_of(state, calendar), state.price / state.running - 1, state.extras["accrued"]
    floor, cap, n_periods = claim.floor, claim.cap, claim.n_periods(calendar)
    later = at_least(n_periods - 1 - place.finished, 0.0)
    whole = clip(place.total_vol / place.share_left**0.5, 0.0, (cap - floor) / 2)
    expected = accrued + clip(gain, floor, cap) + later * (max(floor, -0.05) + min(cap, 0.05)) / 2
    edges = [in_total_vols(gain - edge, place.total_vol) for edge in (floor, cap, -accrued)]
    worth = in_total_vols(expected, whole * (later + place.share_left) ** 0.5)
    return [*_clock(claim, place, calendar), *edges, worth, clip(accrued / (whole * n_periods), -2.0, 2.0)]


@payoff_inputs.register
def _autocallable(claim: Autocallable, state: State, calendar: Calendar) -> list[Array]:
    place, alive = claim.place_of(state, calendar), claim.alive(state)
    inputs = [*_barrier(claim, state, calendar), *_clock(claim, place, calendar)]
    return [alive, *(alive * each for each in (*inputs, _distance(state, claim.strike, place.total_vol)))]
