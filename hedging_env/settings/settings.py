"""`Settings`, which checks the names that users type against each other."""

import pickle
import warnings
from collections.abc import Callable, Collection, Iterator
from typing import Any, Self

import numpy as np
from pydantic import model_validator

from hedging_env.basics.calendar import Calendar
from hedging_env.basics.display import Page
from hedging_env.basics.errors import DoubtWarning, InputError
from hedging_env.parts.features import FEATURES, distinct
from hedging_env.parts.ledger import COSTS
from hedging_env.parts.markets.history import History
from hedging_env.parts.payoffs import PAYOFFS, Claim
from hedging_env.parts.problem import Problem
from hedging_env.settings import building, joint_building, notes, reprs, underlyings, unused
from hedging_env.settings.catalogue import KINDS
from hedging_env.settings.instances import with_shared_fields
from hedging_env.settings.names import RANGES, Names
from hedging_env.settings.percentages import TABLES, without_percentages
from hedging_env.settings.typed import Typed, is_struck_at_spot


class Settings(Names):
    """One hedging problem: what we have sold, how prices move, what trading costs, and what to minimise.

    Each setting is also a keyword of `gym.make`, a TOML key and, unless it is a table, a flag. The parameters of every
    market, payoff and objective are settings too. Settings are checked when they are made, and cannot be changed.

    Examples:
        >>> Settings(days=20).replace(rebalance_days=5)
        Settings(days=20, rebalance_days=5.0)
    """

    def __init__(self, /, **values: Any) -> None:
        super().__init__(**(values := with_shared_fields(values)))
        if values.keys() < type(self).model_fields.keys():  # a whole copy holds every default, which no one typed
            self._remember(Typed().then(values), values, self)

    @property
    def _typed(self) -> Typed:
        typed: Typed = self.__dict__.get("_as_typed", Typed())
        return typed

    def _remember(self, typed: Typed, changes: Collection[str], before: "Settings") -> None:
        self.__dict__["_as_typed"] = typed  # as a cached property is kept: it is no field, and equality leaves it out
        found = [*typed.about_the_limit(self)] if {"position_limit", "orders", *TABLES} & set(changes) else []
        for message in (*found, *typed.left_behind(before, self, changes)):
            warnings.warn(message, DoubtWarning, stacklevel=3)

    def replace(self, **changes: Any) -> Self:
        """Return a checked copy with some values changed. Strikes and barriers stay as prices if `spot` changes."""
        changes = with_shared_fields(({"payoff": "note"} if changes.get("note") else {}) | changes)
        changed = type(self)(**self._kept(changes) | changes)
        changed._remember(self._typed.then(changes), changes, self)
        return changed

    def _kept(self, changes: dict[str, Any]) -> dict[str, Any]:
        """What follows from a note is worked out again. So is its position limit, unless that was given."""
        values = dict(self)
        if (self.on == "spread") != (changes.get("on", self.on) == "spread"):  # its strike is of another kind
            del values["strike"]
        was_note, is_note = notes.is_note(values), notes.is_note(values | changes)
        if not (was_note or is_note):
            return values
        dropped = {*notes.IMPLIED} if is_note else {"note"}
        usual = building.enough_shares(self) if was_note else 1
        if "position_limit" not in self._typed.given and self.position_limit == usual:
            dropped.add("position_limit")
        return {name: value for name, value in values.items() if name not in dropped}

    @model_validator(mode="before")
    @classmethod
    def _implied_defaults(cls, values: dict[str, Any]) -> dict[str, Any]:
        if values.get("underlyings") is not None:
            values = values | {"underlyings": underlyings.read_underlyings(values["underlyings"], Names)}
        values = notes.with_the_notes_own(({"payoff": "note"} if values.get("note") else {}) | values)
        implied: dict[str, Any] = {"payoff": "book"} if values.get("legs") else {}
        if isinstance(history := values.get("history"), History):
            year = Settings(days_per_year=values.get("days_per_year", 252)).days_per_year
            market = "history" if history.surfaces is None else "surface"
            implied |= {"market": market, "drift": values.get("rate", 0.0), "vol": history.vol(year)}
        if values.get("on") == "spread":
            implied["strike"] = 0.0
        elif is_struck_at_spot(values):
            implied["strike"] = "100%"
        return without_percentages(implied | values)

    @model_validator(mode="after")
    def _workable(self) -> Self:
        if notes.is_note(dict(self)) and "position_limit" not in self.model_fields_set:
            self.__dict__["position_limit"] = building.enough_shares(self)
        for reason in self._errors():
            raise InputError(reason)
        return self

    def __repr__(self) -> str:
        """The copy that a user's function gets may have an array of each path's value, which JSON cannot hold."""
        drawn = {name: f"<{value.size:,} values>" for name, value in self if isinstance(value, np.ndarray)}
        values = self.model_copy(update=dict.fromkeys(drawn, 1.0)).to_json(brief=True) | drawn
        return f"Settings({reprs.keywords(values, type(self).model_fields)})"

    __str__ = __repr__

    def _repr_html_(self) -> str:
        table = reprs.table(self.to_json(brief=True), type(self).model_fields)
        return Page([table, *self.problem.schedule()], self.ignored()).html()

    def __reduce_ex__(self, protocol: Any) -> Any:
        """Plain pickle refuses a lambda or a local function, and vector environments send settings by it."""
        if all(
            isinstance(each, str | None)
            for each in (*self.features, self.cost_function, *map(self.__getattribute__, KINDS))
        ):
            return super().__reduce_ex__(protocol)
        import cloudpickle

        return _unpickled, (cloudpickle.dumps(dict(self)),)

    def _errors(self) -> Iterator[str]:
        """First the names that contradict each other, then the problem's own errors."""
        if self.on != "spread":
            Claim.check_field("strike", self.strike)
        yield from joint_building.errors(self)
        if self.payoff == "book" and not self.legs:
            yield "payoff='book' needs legs: [[legs]] tables with payoff, strike and quantity in a --config file"
        if self.legs and self.payoff != "book":
            yield f"legs are given but payoff={self.payoff!r}; use payoff='book'"
        if self.note is not None and self.payoff != "note" and PAYOFFS.kind_of(self.payoff) is not None:
            yield f"the table note is given but payoff={self.payoff!r}; use payoff='note'"
        if self.legs and self.strike_range:
            yield "strike_range does not apply to a book, whose legs have their own strikes"
        if self.barrier is not None and self.payoff in ("call", "put", "digital", "book"):
            yield f"barrier={self.barrier:g} has no effect on payoff={self.payoff!r}; use 'barrier', 'knock-in' or such"
        if self.option_days is None and (self.option_strike is not None or self.option_cost):
            yield "option_strike and option_cost describe a listed option; give option_days too"
        if self.option_days is not None and self.instruments is not None:
            yield "option_days is short for a list of instruments; give one or the other"
        if self.option_days is not None and self.option_days <= self.max_days:
            yield f"option_days={self.option_days} must be more than days={self.max_days}; or list it in instruments"
        problem = self.problem
        if problem.stock is None and (self.start_holding or self.lot or self.fee):
            yield "start_holding, lot and fee describe the stock, which instruments leaves out; put them in its tables"
        yield from problem.errors()

    @property
    def problem(self) -> Problem:
        """The parts that these names stand for, built afresh."""
        return joint_building.problem_of(self)

    @property
    def n_steps(self) -> int:
        """The number of trades before the horizon."""
        return building.calendar_of(self).n_steps

    @property
    def trade_days(self) -> list[float]:
        """The day of each of those trades, from 0. With a note or `watch_days` they need not be evenly spaced."""
        return [round(day) if day == round(day) else day for day in building.calendar_of(self).grid[:-1].tolist()]

    @property
    def dt(self) -> float:
        """Years between trades; where that varies, the most."""
        return building.calendar_of(self).dt

    @property
    def maturity(self) -> float:
        """Years to the horizon at the start."""
        return Calendar.of(self).years

    @property
    def max_days(self) -> int:
        """The longest life that an episode can have."""
        return self.days_range[1] if self.days_range else self.days

    @property
    def horizon(self) -> float:
        """`max_days` in years."""
        return self.max_days / self.days_per_year

    @property
    def growth(self) -> float:
        """What one unit of cash at time 0 is worth at the horizon."""
        return Calendar.of(self).growth

    @property
    def limits(self) -> tuple[float, ...]:
        """The largest holding of each instrument: what an action of 1 stands for."""
        return self.problem.limits

    @property
    def observes_vol(self) -> bool:
        return self.problem.observes_vol

    @property
    def vol_varies(self) -> bool:
        return self.problem.vol_varies

    @property
    def cost_varies(self) -> bool:
        return self.problem.cost_varies

    @property
    def path_features(self) -> dict[str, Any]:
        """The features computed from the path, by name."""
        return building.path_features(self)

    def without_ranges(self) -> Self:
        """The single problem that the plain values describe."""
        return self.replace(**dict.fromkeys(RANGES), hide_ranges=False)

    def with_stock_cost(self, cost: float) -> dict[str, Any]:
        """The changes that give the stock this cost, wherever its cost is written."""
        tables = self.instruments and [
            each.replace(cost=None) if each.kind == "stock" else each for each in self.instruments
        ]
        return {"cost": cost, "instruments": tables} | self.for_all_underlyings("cost", lambda own: cost)

    def for_all_underlyings(self, key: str, change: Callable[[Any], Any]) -> dict[str, Any]:
        """The changes that apply a function to each underlying's value of a setting; none if there are none."""
        if self.underlyings is None:
            return {}
        tables = {
            name: {**own, key: change(own.get(key, getattr(self, key)))} for name, own in self.underlyings.items()
        }
        return {"underlyings": tables}

    def in_use(self) -> dict[str, Any]:
        """As brief JSON, without the settings that have no effect here."""
        unused = self.unused()
        return {name: value for name, value in self.to_json(brief=True).items() if name not in unused}

    def unused(self) -> list[str]:
        """The settings that have no effect here. A user's function may read any."""
        return list(unused.reasons(self))

    def ignored(self, given: Collection[str] | None = None) -> list[str]:
        """A sentence for each setting that was changed to no effect; by default for all, or else for those `given`."""
        changed = unused.changed(self, given)
        found = [f"{name} has no effect {why}" for name, why in unused.reasons(self).items() if name in changed]
        found += [*unused.in_tables(self), *underlyings.warnings_of(dict(self))]
        return [*found, *self._typed.about_the_limit(self)]

    def to_json(self, *, brief: bool = False) -> dict[str, Any]:
        """Return JSON values that `Settings(**values)` accepts. `brief` leaves out a history's returns."""
        plain = self.model_dump(mode="json", exclude={*KINDS, "cost_function", "features"})
        plain |= {setting: registry.saved_name(getattr(self, setting)) for setting, registry in KINDS.items()}
        plain["cost_function"] = None if self.cost_function is None else COSTS.saved_name(self.cost_function)
        plain["features"] = list(distinct(map(FEATURES.saved_name, self.features)))
        plain["legs"] = [leg.model_dump(mode="json", exclude_none=True) for leg in self.legs]
        if self.note is not None:
            plain["note"] = self.note.model_dump(
                mode="json", exclude_defaults=True, exclude={"counted"} if brief else None
            )
        if self.instruments is not None:
            plain["instruments"] = [each.model_dump(mode="json", exclude_defaults=True) for each in self.instruments]
        if self.history is not None:
            kept = ("first", "last", "vol_source", *(() if brief else ("log_returns", "quotes")))
            kept += ("smile",) if self.history.smile else ()
            kept += ("surfaces",) if self.history.surfaces and not brief else ()
            plain["history"] = {key: plain["history"][key] for key in kept}
        return {field: plain[field] for field in (*KINDS, *type(self).model_fields)}


def _unpickled(fields: bytes) -> Settings:
    """Files from `RLQH.save` name this function."""
    return Settings.model_construct(**pickle.loads(fields))
