"""Figures as text, to the digits that they have."""

import math
from collections.abc import Sequence

MOST_DIGITS = 6


def figure(value: float, form: str = "#.4g") -> str:
    """A number in a format. Thousands are written out, and not as powers of ten.

    >>> figure(2.752417), figure(7439.4697), figure(math.nan)
    ('2.752', '7,439', 'n/a')
    """
    if form.endswith("g") and 999.5 <= abs(value) < 1e12:
        return f"{value:{'+' * ('+' in form)},.0f}"
    return format(value, form).rstrip(".") if math.isfinite(value) else "n/a"


def decimals(size: float, digits: int) -> int:
    """The decimal places that show so many significant digits of `size`. Tens are -1, and hundreds -2."""
    return digits - 1 - int(f"{size:.{digits - 1}e}".partition("e")[2]) if math.isfinite(size) else 0


def decimals_known(value: float, error: float, error_digits: int = 1) -> int:
    """The places down to the first digits of a standard error. With none to go by, those of four digits."""
    if not (math.isfinite(error) and error > 0):
        return decimals(value, 4)
    return min(decimals(error, error_digits), decimals(max(abs(value), error), MOST_DIGITS))


def aligned(places: Sequence[int]) -> list[int]:
    """For a column. A figure gives up one place to line up with its neighbours, but never gains one.

    >>> aligned([3, 4, 3, 0])
    [3, 3, 3, 0]
    """
    return [each - 1 if each == max(places) and each - 1 in places else each for each in places]


def fixed(value: float, places: int, sign: str = "") -> str:
    """Rounded to a place. `sign` is "+" to show one always.

    >>> fixed(85962.3, -1), fixed(-0.0004, 3), fixed(3.14e-9, 10)
    ('85,960', '0.000', '3.1e-09')
    """
    if not math.isfinite(value):
        return "n/a"
    value = round(float(value), places)
    if value and (places > 7 or abs(value) >= 1e12):
        return f"{value:{sign}.{max(places - decimals(value, 1), 0)}e}"
    return f"{value:{sign}z,.{min(max(places, 0), 7)}f}"


def rounded(value: float, digits: int) -> str:
    """To so many significant digits.

    >>> rounded(85962.3, 3), rounded(0.09996, 3)
    ('86,000', '0.100')
    """
    return fixed(value, decimals(value, digits))


def with_error(value: float, error: float) -> str:
    """A figure and its standard error, both down to the error's second digit.

    >>> with_error(85962.3, 563.1), with_error(0.25384, 0.00102), with_error(0.25384, math.nan)
    ('85,960 ± 560', '0.2538 ± 0.0010', '0.2538')
    """
    places = decimals_known(value, error, 2)
    return f"{fixed(value, places)} ± {fixed(error, places)}" if math.isfinite(error) else fixed(value, places)


def decimals_of_ratio(value: float, low: float, high: float) -> int:
    """Those of two to four digits, as the width of its 95% interval allows."""
    near_one = 1 <= value < 2  # 1.04 says as much as 0.96
    fewest, most = decimals(value, 2 + near_one), decimals(value, 3 + near_one)
    return min(max(decimals_known(value, (high - low) / 4), fewest), most) if math.isfinite(low) else fewest


def with_interval(value: float, low: float, high: float) -> str:
    """A ratio, and its 95% interval if it has one.

    >>> with_interval(0.91103, 0.90812, 0.91394), with_interval(0.771, 0.574, 1.032)
    ('0.911 (0.908 to 0.914)', '0.77 (0.57 to 1.03)')
    """
    shown, first, last = (fixed(each, decimals_of_ratio(value, low, high)) for each in (value, low, high))
    return f"{shown} ({first} to {last})" if math.isfinite(low) else shown
