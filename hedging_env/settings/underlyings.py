"""The settings `underlyings`, `correlation`, `on` and `weights`, as people write them. Each refusal names its key."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np

from hedging_env.basics.by_name import ByName, for_each, listed
from hedging_env.basics.checked import Checked
from hedging_env.basics.errors import InputError, unknown_name
from hedging_env.parts.markets.sources import Driven
from hedging_env.parts.underlyings.levels import LEVELS
from hedging_env.parts.underlyings.market import MAX_UNDERLYINGS
from hedging_env.settings.catalogue import RESERVED

_PARAMETERS = {name: None for kind in RESERVED if issubclass(kind, Driven) for name in kind.model_fields}
OWN = ("market", *_PARAMETERS, "dividend_yield", "cost", "fitted_days")
"""The keys of an underlying's table. Each is a setting too, which is its default."""

LONGEST_NAME = 60

ROUNDED = 1e-6
"""How far a matrix may be from symmetric, or its least eigenvalue below 0."""


def _table(name: str, table: Any, names: type[Checked]) -> ByName[Any]:
    if not isinstance(table, Mapping):
        raise InputError(f"underlyings.{name} must be a table, with keys such as spot and vol")
    values = {str(key).replace("-", "_"): value for key, value in table.items()}
    if len(values) < len(table):
        raise InputError(f"underlyings.{name} has a key twice, once with - and once with _")
    for key in (key for key in values if key not in OWN):
        if key in names.model_fields:
            raise InputError(f"{key} is no key of underlyings.{name}; in a file, put it above the first table")
        raise unknown_name(f"key of underlyings.{name}", key, OWN)
    if not isinstance(values.get("market", ""), str):
        raise InputError(f"underlyings.{name}.market must be a name, such as 'heston'")
    try:
        return ByName({key: names.check_field(key, values[key]) for key in OWN if key in values})
    except InputError as error:
        raise InputError(f"underlyings.{name}: {error}") from None


def read_underlyings(given: Any, names: type[Checked]) -> ByName[ByName[Any]] | None:
    """Each value is checked as the field of its name in `names`."""
    if given is None:
        return None
    if not isinstance(given, Mapping):
        raise InputError("underlyings must be a table by name, such as [underlyings.NDX] with its spot and vol")
    if not 1 <= len(given) <= MAX_UNDERLYINGS:
        raise InputError(f"underlyings has {len(given)} names; give 1 to {MAX_UNDERLYINGS}")
    for name in given:
        is_text = isinstance(name, str) and name.isprintable() and name == name.strip()
        if not (is_text and 0 < len(name) <= LONGEST_NAME):
            raise InputError(f"{name!r:.70} cannot name an underlying; use text of up to {LONGEST_NAME} characters")
        if name in LEVELS:
            raise InputError(f"{name!r} cannot name an underlying, since it is a value of the setting on")
    return ByName({name: _table(name, table, names) for name, table in given.items()})


def _number(what: str, value: Any, low: float, high: float) -> float:
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not low <= number <= high:
        raise InputError(f"{what}={value!r:.40} is not allowed; give a number from {low:g} to {high:g}")
    return number


def _is_list(given: Any) -> bool:
    return isinstance(given, Sequence | np.ndarray) and not isinstance(given, str) and getattr(given, "ndim", 1) > 0


def read_correlation(given: Any, what: str = "correlation", depth: int = 0) -> Any:
    """A number, the rows of a matrix, or pairs by name, in types that cannot change. A DataFrame gives pairs."""
    if depth < 2 and hasattr(given, "items"):
        return ByName({str(name): read_correlation(each, f"{what}.{name}", depth + 1) for name, each in given.items()})
    if depth < 2 and _is_list(given):
        return tuple(read_correlation(each, what, depth + 1) for each in given)
    return None if given is None and not depth else _number(what, given, -1 - 1e-12, 1 + 1e-12)


def read_weights(given: Any) -> Any:
    if hasattr(given, "items"):
        return ByName({str(name): _number(f"weights.{name}", each, 0, 1e9) for name, each in given.items()})
    if given is not None and not _is_list(given):
        raise InputError(f"weights={given!r:.40} is not allowed; give a list, or a table by name")
    return None if given is None else tuple(_number("weights", each, 0, 1e9) for each in given)


def _of_pairs(pairs: Mapping[str, Any], names: list[str]) -> Any:
    matrix = np.where(np.eye(len(names)), 1.0, np.nan)
    for first, row in for_each("correlation", pairs, names, ()).items():
        if not isinstance(row, Mapping):
            raise InputError(f"correlation.{first} needs a second name, as correlation.NDX.RUT = 0.8")
        for second, value in for_each(f"correlation.{first}", row, names, ()).items():
            i, j = names.index(first), names.index(second)
            if abs(matrix[i, j] - value) > ROUNDED:
                raise InputError(f"the correlation of {first} and {second} is both {matrix[i, j]:g} and {value:g}")
            matrix[i, j] = matrix[j, i] = value
    if missing := [f"{names[i]}.{names[j]}" for i, j in combinations(range(len(names)), 2) if np.isnan(matrix[i, j])]:
        raise InputError(f"correlation has no value for {listed(missing)}; give every pair")
    return matrix


def _of_rows(rows: tuple[Any, ...], size: int) -> Any:
    if len(rows) != size or any(not isinstance(row, tuple) or len(row) != size for row in rows):
        raise InputError(f"correlation must have {size} rows of {size} numbers, in the order of the underlyings")
    matrix = np.array(rows)
    if np.abs(matrix - matrix.T).max() > ROUNDED or np.abs(matrix.diagonal() - 1).max() > ROUNDED:
        raise InputError("correlation is no correlation matrix: it must be symmetric, with ones on its diagonal")
    return matrix


def correlation_matrix(given: Any, names: list[str]) -> tuple[tuple[float, ...], ...]:
    """Of what `read_correlation` gave. With none, the underlyings are independent."""
    if isinstance(given, Mapping):
        matrix = _of_pairs(given, names)
    elif isinstance(given, tuple):
        matrix = _of_rows(given, len(names))
    else:
        matrix = np.where(np.eye(len(names)), 1.0, given or 0.0)
    if (least := np.linalg.eigvalsh(matrix)[0]) < -ROUNDED:
        hint = f"; one number must be at least {-1 / (len(names) - 1):.3g}" if isinstance(given, float) else ""
        raise InputError(
            f"correlation is no correlation matrix: it is not positive semidefinite (its least eigenvalue is "
            f"{least:.3g}), so no prices can move like that{hint}"
        )
    return tuple(map(tuple, matrix.tolist()))


def named_level(values: Mapping[str, Any]) -> str | None:
    """The underlying whose own price the payoff is on, if any. Here and below, `values` need not have been checked."""
    tables, on = values.get("underlyings") or {}, values.get("on")
    if on is None and len(tables) == 1:
        return str(next(iter(tables)))
    return on if isinstance(on, str) and on in tables else None


def spot_of(values: Mapping[str, Any], name: Any = None) -> Any:
    """That of an underlying; or with no name, the one that the payoff's percentages go by."""
    table = (values.get("underlyings") or {}).get(name if isinstance(name, str) else named_level(values), {})
    return table.get("spot", values.get("spot", 100.0))


def fixings_of(values: Mapping[str, Any], initial: Any) -> dict[str, float]:
    """The price that each underlying's performance is measured from: a note's `initial` one, or else its spot."""
    names, only = list(values["underlyings"]), named_level(values)
    if initial is not None and not isinstance(initial, Mapping) and only is not None:
        initial = {only: initial}
    given = {} if initial is None else for_each("note.initial", initial, names, None if only is None else [only])
    return {name: given.get(name, float(spot_of(values, name))) for name in names}


def warnings_of(values: Mapping[str, Any]) -> Iterator[str]:
    if len(values["underlyings"] or ()) > 1 and values["correlation"] is None:
        yield "correlation is not given, so the underlyings are independent; if you mean that, give correlation=0"
    weights = values["weights"] or (1.0,)
    if not math.isclose(total := sum(weights.values() if isinstance(weights, Mapping) else weights), 1, abs_tol=1e-3):
        yield f"weights add up to {total:g}, and not 1, so the basket starts at {total:g} times spot"
