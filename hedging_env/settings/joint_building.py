"""Building the problem of settings that have `underlyings`, and what cannot go with those."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from hedging_env.basics.by_name import for_each
from hedging_env.basics.calendar import Calendar
from hedging_env.basics.errors import InputError, unknown_name
from hedging_env.parts.book import Book
from hedging_env.parts.instruments import Instrument, Listing, build_instruments
from hedging_env.parts.payoffs import PAYOFFS
from hedging_env.parts.payoffs.european import Leg
from hedging_env.parts.problem import Problem
from hedging_env.parts.underlyings.levels import LEVELS, Basket, Level, Spread
from hedging_env.parts.underlyings.market import JointMarket, Underlying, Underlyings
from hedging_env.parts.underlyings.problem import JointProblem, own_shares
from hedging_env.settings import building
from hedging_env.settings.names import RANGES, Names
from hedging_env.settings.underlyings import correlation_matrix, fixings_of, named_level

PROXY_MARGIN = 2.0
"""A stock's limit allows for this many times the shares that it holds as a proxy at the start, since betas move."""

_LEFT_OUT = {
    **dict.fromkeys(RANGES, "train on one set of values"),
    "orders": "clients' orders are for one underlying",
    "history": "fit the underlyings with calibrate --prices NAME=FILE",
    "option_days": "list the option in instruments, with its underlying",
    "start_holding": "give it in each stock's table in instruments",
}
"""Settings that cannot go with underlyings, and what to do instead."""


def errors(settings: Names) -> Iterator[str]:
    """Those of the names themselves, which must be mended before the problem can be built."""
    tables: dict[str, Sequence[Leg | Listing]] = {"legs": settings.legs, "instruments": settings.instruments or ()}
    if settings.underlyings is None:
        given = [name for name in ("correlation", "on", "weights") if getattr(settings, name) is not None]
        given += [f"the key underlying in {name}" for name, own in tables.items() if any(e.underlying for e in own)]
        yield from (f"{name} needs underlyings: tables such as [underlyings.NDX] in a --config file" for name in given)
        return
    names, on = list(settings.underlyings), settings.on
    for name, remedy in _LEFT_OUT.items():
        if getattr(settings, name):
            yield f"{name} cannot go with underlyings; {remedy}"
    if settings.payoff == "call-or-put":
        yield "payoff='call-or-put' cannot go with underlyings; use 'call' or 'put'"
    for table, each in ((table, each) for table, own in tables.items() for each in own):
        if each.underlying not in (None, *names):
            yield f"{table}: {unknown_name('underlying', str(each.underlying), names)}"
    for each in settings.instruments or ():
        if each.underlying is None and len(names) > 1:
            yield f"instruments: the {each.kind} needs an underlying, such as underlying = {names[0]!r}"
        if each.fresh:
            yield "instruments: a fresh option cannot go with underlyings; hold one contract"
    if on not in (None, *LEVELS, *names):
        yield str(unknown_name("value of on", str(on), [*LEVELS, *names]))
    yield from _errors_of_the_level(settings, names)


def _errors_of_the_level(settings: Names, names: list[str]) -> Iterator[str]:
    on, on_the_level = settings.on, [leg for leg in settings.legs if leg.underlying is None]
    is_built_in = PAYOFFS.kind_of(settings.payoff) is not None
    if on is None and len(names) > 1 and is_built_in and (on_the_level or not settings.legs):
        yield f"say what the payoff is on: give on = 'worst', 'best', 'basket', 'spread' or a name such as {names[0]!r}"
    if named_level(dict(settings)) is None and any(leg.days not in (None, settings.days) for leg in on_the_level):
        yield f"legs: one with its own days cannot be on the {on}, which has no formula; give it an underlying"
    if settings.weights is not None and on != "basket":
        yield "weights are those of a basket; give on='basket', or leave them out"
    if on == "spread" and (len(names) < 2 or settings.payoff not in ("call", "put")):
        yield "on='spread' is for a call or a put, on the first of two underlyings less the second"
    if on == "spread" and building.path_features(settings):
        yield "features of the path cannot go with on='spread', which has no returns"


def _weights(settings: Names, names: list[str]) -> list[float]:
    given = settings.weights
    if given is None:
        return [1 / len(names)] * len(names)
    weights = list(for_each("weights", given, names).values() if isinstance(given, Mapping) else given)
    if len(weights) != len(names) or not any(weights):
        raise InputError(f"weights must have one number for each of the {len(names)} underlyings, and not all 0")
    return weights


def _level(settings: Names, names: list[str]) -> Level:
    """A payoff that needs no level has an equal basket, for hedgers to go by."""
    values = dict(settings)
    fixings = fixings_of(values, settings.note and settings.note.initial)
    if (only := named_level(values)) is not None:
        return Basket(tuple(float(name == only) for name in names))
    kind = LEVELS[settings.on or "basket"]
    if kind is Spread:
        return Spread((1.0, -1.0, *[0.0] * (len(names) - 2)))
    weights = _weights(settings, names) if kind is Basket else [1.0] * len(names)
    scales = (weight * settings.spot / fixings[name] for name, weight in zip(names, weights, strict=True))
    return kind(tuple(scales), tuple(fixings.values()), settings.spot)


def own_settings(settings: Names) -> dict[str, Names]:
    """Each underlying's, which are the shared ones but for its table."""
    return {name: settings.model_copy(update=table) for name, table in (settings.underlyings or {}).items()}


def _book(settings: Names, calendar: Calendar, market: JointMarket) -> Book:
    """The claim knows only its level. One that is a single price takes the legs with their own days too."""
    level, only = market.underlyings.level, named_level(dict(settings))
    dated = {"underlying": only}
    legs = (leg.model_copy(update=dated) if leg.days and not leg.underlying else leg for leg in settings.legs)
    book = building.book_of(settings.model_copy(update={"spot": market.spot, "legs": tuple(legs)}), calendar)
    return replace(book, is_on_several=bool(book.claim.by_name) or not (book.claim.is_empty or level.is_one_price))


def _instruments(settings: Names, calendar: Calendar, market: JointMarket, book: Book) -> tuple[Instrument, ...]:
    underlyings, names, root_dt = market.underlyings, market.underlyings.names, calendar.dt**0.5
    listings = settings.instruments or [Listing.model_construct(kind="stock", underlying=name) for name in names]
    owners = [each.underlying or names[0] for each in listings]
    traded = sorted({names.index(owner) for owner, each in zip(owners, listings, strict=True) if each.kind == "stock"})
    size = abs(book.quantity) * book.claim.gross(market.spot * market.vol * root_dt)
    gross = underlyings.shares_needed(own_shares(underlyings, book, size, root_dt), traded, PROXY_MARGIN)
    stock, built = building.stock_frictions(settings, building.gets_enough_shares(settings, book)), {}
    for each, shares in zip(underlyings.members, gross.tolist(), strict=True):
        places, name = [k for k, owner in enumerate(owners) if owner == each.name], each.name
        terms = each.market.spot, each.market.vol * root_dt, shares
        own = build_instruments([listings[k] for k in places], stock._replace(cost=each.cost), calendar, *terms)
        for k, one in zip(places, own, strict=True):
            built[k] = replace(one, prefix=f"{name}_{one.prefix}", label=f"{name} {one.label}", underlying=name)
    for prefix in (prefix for prefix, count in Counter(each.prefix for each in built.values()).items() if count > 1):
        raise InputError(f"two instruments would have the column {prefix}holding; rename one of their underlyings")
    return tuple(built[k] for k in range(len(built)))


def _with_the_levels_fixing(settings: Names) -> Names:
    """A note knows one initial fixing, which is that of its level."""
    if settings.note is None or settings.note.initial is None:  # it is then today's level
        return settings
    return settings.model_copy(update={"note": settings.note.model_copy(update={"initial": settings.strike})})


def problem_of(settings: Names) -> Problem:
    """Of any settings."""
    if settings.underlyings is None:
        return building.problem_of(settings)
    calendar, names = building.calendar_of(settings), list(settings.underlyings)
    members = tuple(
        Underlying(name, building.part_of(building.on_grid(own, calendar.path), "market"), own.dividend_yield, own.cost)
        for name, own in own_settings(settings).items()
    )
    for each in (each for each in members if each.market.driver is None):
        raise InputError(
            f"{each.name}: market={each.market.label!r} cannot be correlated with others; with underlyings use bs, "
            "merton, heston, sabr or rough-bergomi"
        )
    underlyings = Underlyings(members, correlation_matrix(settings.correlation, names), _level(settings, names))
    market = JointMarket.around(underlyings, settings.strike)
    calendar = calendar._replace(dividend_yield=market.dividend_yield)
    book = _book(_with_the_levels_fixing(settings), calendar, market)
    instruments = _instruments(settings, calendar, market, book)
    return building.assembled(JointProblem, settings, calendar, market, book, instruments)
