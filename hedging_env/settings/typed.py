"""What a user typed and the settings' values no longer show, for warnings where those values may mislead."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any, NamedTuple

from hedging_env.parts.payoffs import PAYOFFS
from hedging_env.settings.building import gets_enough_shares
from hedging_env.settings.joint_building import problem_of
from hedging_env.settings.names import Names
from hedging_env.settings.percentages import LEVELS, TABLES, is_percentage
from hedging_env.settings.underlyings import spot_of


def _has_percentage(name: str, value: Any) -> bool:
    if name in TABLES and isinstance(value, list | tuple):
        return any(_has_percentage(*item) for table in value if isinstance(table, dict) for item in table.items())
    return name in LEVELS and is_percentage(name, value)


def is_struck_at_spot(values: Mapping[str, Any]) -> bool:
    """Whether a strike that is not given is the spot."""
    kind = PAYOFFS.kind_of(values.get("payoff")) or PAYOFFS.instance_of(values.get("payoff"))
    return values.get("strike_defaults_to_spot") is True or (kind is not None and kind.struck_at_spot)


class Typed(NamedTuple):
    """The names that were `given`, and those of them that had levels as `percentages` of the spot."""

    given: frozenset[str] = frozenset()
    percentages: frozenset[str] = frozenset()

    def then(self, values: Mapping[str, Any]) -> "Typed":
        """After these values too."""
        percentages = {name for name, value in values.items() if _has_percentage(name, value)}
        return Typed(self.given | set(values), (self.percentages - set(values)) | percentages)

    def left_behind(self, old: Names, new: Names, changes: Collection[str]) -> Iterator[str]:
        """Levels that the constructor would have set by the `new` spot, and that `replace` has kept as prices."""
        before, spot = spot_of(dict(old)), spot_of(dict(new))
        kept = sorted(self.percentages - set(changes)) if spot != before else []
        if "strike" not in self.given and new.note is None and (spot, new.payoff) != (before, old.payoff):
            is_at_spot = is_struck_at_spot(dict(new)) and new.on != "spread"
            kept += ["strike"] * (is_at_spot and problem_of(new).book.claim.strike != spot)
        for name in kept:
            what = f"the strikes of {name} stay" if name in TABLES else f"{name} stays at {getattr(new, name):g}"
            yield (
                f"{what} with spot={spot:g}, since replace keeps levels as prices; for a new product at that "
                f"spot, give {name} again, as a price or like '100%'"
            )

    def about_the_limit(self, settings: Names) -> Iterator[str]:
        """A limit of 1 is the default, which has always stood for enough shares where more may be needed."""
        if "position_limit" not in self.given or settings.position_limit != 1:
            return
        problem, tables = problem_of(settings), settings.instruments or ()
        is_stated = any(each.kind == "stock" and each.limit is not None for each in tables)
        if problem.stock is not None and gets_enough_shares(settings, problem.book) and not is_stated:
            where = "instruments, dated legs or orders" if settings.underlyings is None else "underlyings"
            yield (
                f"position_limit=1 is the default, which with {where} stands for enough "
                f"shares, here {problem.limits[problem.stock]:.4g}; for a limit of 1, give the stock's table in "
                "instruments limit=1"
            )
