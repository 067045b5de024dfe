"""Building the `Problem` that the settings stand for."""

from dataclasses import replace
from typing import Any

from hedging_env.basics.calendar import Calendar
from hedging_env.basics.ranges import Ranges
from hedging_env.basics.registry import CUSTOM
from hedging_env.legacy.smile_history import SmileHistory
from hedging_env.parts.book import Book
from hedging_env.parts.contracts import Contract
from hedging_env.parts.features import FEATURES, TAKEN, PathFeature, distinct
from hedging_env.parts.instruments import Instrument, Listing, build_instruments
from hedging_env.parts.ledger import COSTS, Frictions
from hedging_env.parts.markets.custom import CustomMarket
from hedging_env.parts.markets.history import Resampled
from hedging_env.parts.markets.model import MarketModel
from hedging_env.parts.objectives import CustomObjective
from hedging_env.parts.payoffs import PAYOFFS, Claim
from hedging_env.parts.payoffs.custom import CustomClaim
from hedging_env.parts.payoffs.notes.note import Note
from hedging_env.parts.problem import Problem
from hedging_env.settings.catalogue import KINDS
from hedging_env.settings.names import Names

_ADAPTERS: dict[str, Any] = {"market": CustomMarket, "payoff": CustomClaim, "objective": CustomObjective}


def problem_of(settings: Names) -> Problem:
    """Of one underlying. See `joint_building` for several."""
    calendar = calendar_of(settings)
    book, market = book_of(settings, calendar), part_of(on_grid(settings, calendar.path), "market")
    instruments = _instruments(settings, calendar, book, gets_enough_shares(settings, book))
    return assembled(Problem, settings, calendar, market, book, instruments)


def assembled(
    kind: type[Problem],
    settings: Names,
    calendar: Calendar,
    market: MarketModel,
    book: Book,
    instruments: tuple[Instrument, ...],
) -> Problem:
    of_the_path = on_grid(settings, calendar.path)
    return kind(
        calendar,
        market,
        book,
        instruments,
        part_of(settings, "objective"),
        settings.closing_cost,
        Ranges(
            settings.vol_range, settings.cost_range, settings.strike_range, settings.days_range, settings.hide_ranges
        ),
        sees_wealth="wealth" in settings.features,
        sees_vol="vol" in settings.features,
        features=tuple(
            PathFeature(name, FEATURES.get_later(own), of_the_path) for name, own in path_features(settings).items()
        ),
    )


def calendar_of(settings: Names) -> Calendar:
    """A note is watched daily. A claim that has a grid of its own is traded on each of its dates."""
    calendar = Calendar.of(settings)
    watch_days = 1 if PAYOFFS.kind_of(settings.payoff) is Note else settings.watch_days
    if watch_days is None or (claim := _claim(settings)).european:
        return calendar
    calendar = calendar._replace(watch_days=watch_days)
    if calendar.days % watch_days or any(claim.errors(calendar.watched)):  # the problem will say what is wrong
        return calendar
    return calendar.trading_on(date * watch_days for date in claim.dates(calendar.watched))


def on_grid(settings: Names, grid: Calendar) -> Names:
    """As a user's function gets them: with the `n_steps` and `dt` of the prices that it takes or gives."""
    if grid.rebalance_days == settings.rebalance_days:
        return settings
    return settings.model_copy(update={"rebalance_days": grid.rebalance_days})


def path_features(settings: Names) -> dict[str, Any]:
    """By the name of its column, which is the feature's own unless that is taken."""
    own = [each for each in settings.features if each not in ("wealth", "vol")]
    names = (FEATURES.saved_name(each).removeprefix(CUSTOM) for each in own)
    return dict(zip(distinct(names, TAKEN), own, strict=True))


def part_of(settings: Names, setting: str) -> Any:
    """The market, claim or objective: a built-in kind with its parameters, a user's instance, or a function adapted."""
    registry, choice = KINDS[setting], getattr(settings, setting)
    if (kind := registry.kind_of(choice)) is not None:
        has_old_smile = kind is Resampled and settings.history is not None and settings.history.smile is not None
        return (SmileHistory if has_old_smile else kind).of(settings)
    if (instance := registry.instance_of(choice)) is not None:
        return instance.of(settings, **{name: value for name, value in instance if name not in instance.shared})
    return _ADAPTERS[setting].of(settings, definition=registry.get_later(choice), settings=settings)


def _claim(settings: Names) -> Claim:
    claim: Claim = part_of(settings, "payoff")
    if settings.underlyings is None or not claim.is_custom:
        return claim
    return claim.taking({name: own.get("spot", settings.spot) for name, own in settings.underlyings.items()})


def book_of(settings: Names, calendar: Calendar) -> Book:
    claim = _claim(on_grid(settings, calendar.watched))
    book = Book(claim, settings.quantity, orders=settings.orders, premium=settings.premium)
    dated = [leg for leg in settings.legs if leg.days not in (None, settings.days) or leg.underlying is not None]
    if not dated:
        return book
    claim = book.claim.model_copy(update={"legs": tuple(leg for leg in settings.legs if leg not in dated)})
    contracts = (
        (
            Contract(leg.option, calendar.beyond(leg.days or settings.days), leg.underlying),
            settings.quantity * leg.quantity,
        )
        for leg in dated
    )
    return replace(book, claim=claim, dated=tuple(contracts))


def gets_enough_shares(settings: Names, book: Book) -> bool:
    """Instruments, dated legs, orders and underlyings do, unless `position_limit` is given, or follows from a note."""
    has_more = (settings.instruments is not None or not book.single_expiry) and book.note is None
    return settings.position_limit == 1 and (has_more or settings.underlyings is not None)


def enough_shares(settings: Names) -> float:
    """The `position_limit` that the book and the listed instruments need; or 1, where that setting has no effect."""
    listings = settings.instruments or [Listing(kind="stock")]
    if settings.underlyings is not None or not any(each.kind == "stock" and each.limit is None for each in listings):
        return 1.0
    calendar, listed = calendar_of(settings), settings.model_copy(update={"option_days": None})
    instruments = _instruments(listed, calendar, book_of(settings, calendar), enough=True)
    return next(each.frictions.limit for each in instruments if each.linear)


def stock_frictions(settings: Names, enough: bool) -> Frictions:
    """As `build_instruments` takes them."""
    custom_cost = None if settings.cost_function is None else COSTS.get_later(settings.cost_function)
    limit = 0.0 if enough else settings.position_limit
    return Frictions(
        limit, settings.cost, settings.impact, settings.fee, settings.lot, settings.start_holding, custom_cost
    )


def _instruments(settings: Names, calendar: Calendar, book: Book, enough: bool) -> tuple[Instrument, ...]:
    listings = settings.instruments or (Listing.model_construct(kind="stock"),)
    if settings.option_days is not None:
        terms = {"strike": settings.option_strike or settings.strike, "days": settings.option_days}
        limit = settings.position_limit * settings.option_limit
        listings = (*listings, Listing(kind="call", cost=settings.option_cost or None, limit=limit, **terms))
    stock, step_sd = stock_frictions(settings, enough), settings.vol * calendar.dt**0.5
    return build_instruments(
        listings, stock, calendar, settings.spot, step_sd, book.gross(calendar, settings.spot * step_sd)
    )
