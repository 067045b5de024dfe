"""Which settings have no effect on a problem, and why."""

from collections.abc import Collection, Iterator

from hedging_env.settings.catalogue import KINDS
from hedging_env.settings.joint_building import own_settings, problem_of
from hedging_env.settings.names import Names
from hedging_env.settings.underlyings import OWN

_LISTED_CALL = ("option_strike", "option_cost", "option_limit")
_OF_THE_STOCK = {
    "cost": "cost",
    "position_limit": "limit",
    "lot": "lot",
    "fee": "fee",
    "start_holding": "start_holding",
}
"""Settings, and the keys of the stock's table that overrule them."""


def _overruled(settings: Names) -> Iterator[tuple[str, str]]:
    """Settings whose place is taken by something else, and why."""
    if settings.instruments is not None:
        stocks = [each for each in settings.instruments if each.kind == "stock"]
        for name, key in _OF_THE_STOCK.items():
            if not stocks:
                yield name, "because instruments has no stock"
            elif all(getattr(each, key) is not None for each in stocks):
                yield name, f"because the stock's table in instruments has {key}={getattr(stocks[0], key):g}"
    for name in OWN if settings.underlyings else ():
        if name != "spot" and all(name in table for table in settings.underlyings.values()):
            yield name, "because each underlying has its own"
    problem = problem_of(settings)
    if problem.book.draws_terms:
        yield "strike_range", "because this payoff draws its own strikes"
    if problem.book.claim.strike != settings.strike:
        yield "strike", "because this payoff has none"
    if problem.calendar.watch_days is None:
        yield "watch_days", "because this payoff goes by its last price alone"
    if problem.quote_range is not None:
        yield "vol_range", "because this market draws its own starting volatility"


def _of_other_kinds(settings: Names, setting: str) -> set[str]:
    """The parameters of the markets, payoffs or objectives that were not chosen."""
    registry, choice = KINDS[setting], getattr(settings, setting)
    if (chosen := registry.kind_of(choice)) is None and registry.instance_of(choice) is None:
        return set()
    every = {name for kind in registry.built_in.values() for name in kind.model_fields}
    return every - set(chosen.model_fields if chosen else registry.base.shared) - {"spot"}


def in_tables(settings: Names) -> Iterator[str]:
    """A sentence for each key of an underlying's table that its market does not have."""
    for name, own in own_settings(settings).items():
        for key in (key for key in settings.underlyings[name] if key in _of_other_kinds(own, "market")):
            yield f"underlyings.{name}.{key} has no effect with market={own.market!r}"


def reasons(settings: Names) -> dict[str, str]:
    """For each unused setting, in the order of the fields."""
    unused = {} if settings.option_days is not None else dict.fromkeys(_LISTED_CALL, "without option_days")
    each_own = own_settings(settings).values() or [settings]
    for setting in KINDS:
        others = set.intersection(*(_of_other_kinds(own, setting) for own in each_own))
        unused |= dict.fromkeys(others, "with this market, payoff and objective")
    unused |= _overruled(settings)
    return {name: unused[name] for name in type(settings).model_fields if name in unused}


def changed(settings: Names, given: Collection[str] | None) -> set[str]:
    """Those that are not at their defaults: of all, or else of those `given`.

    A value that is given for the stock counts even if it is the default, since its table has another.
    """
    names = {name for name, field in type(settings).model_fields.items() if getattr(settings, name) != field.default}
    return names if given is None else (names | _OF_THE_STOCK.keys()) & set(given)
