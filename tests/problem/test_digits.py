import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hedging_env.basics.digits import figure, fixed, rounded, with_error, with_interval
from hedging_env.basics.display import Page, Table

SIZES = st.floats(-9, 9).map(lambda power: 10**power)


def number(text):
    return float(text.replace(",", ""))


@given(SIZES, st.floats(1e-4, 3), st.sampled_from([-1, 1]))
def test_a_figure_and_its_error_lose_under_a_twentieth_of_the_error(size, share, sign):
    value, error = sign * size, share * size
    shown, shown_error = map(number, with_error(value, error).split(" ± "))
    assert abs(shown - value) <= 0.053 * error
    assert shown_error == pytest.approx(error, rel=0.053)
    assert shown_error == float(f"{shown_error:.2g}")


@given(SIZES, st.integers(1, 5))
def test_rounding_keeps_just_the_digits_that_are_asked_for(value, digits):
    assert number(rounded(value, digits)) == float(f"{value:.{digits}g}")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (with_error(85962.0, 563.0), "85,960 ± 560"),
        (with_error(0.0, 0.0), "0.000 ± 0.000"),
        (with_error(math.inf, math.nan), "n/a"),
        (with_interval(3.29, math.nan, math.nan), "3.3"),
        (with_interval(45.3, 17.2, 114.0), "45 (17 to 114)"),
        (with_interval(1.0412, 0.981, 1.094), "1.04 (0.98 to 1.09)"),
        (figure(999.7, ".3g"), "1,000"),
        (fixed(-1e-9, 2, "+"), "+0.00"),
    ],
)
def test_large_tiny_and_unknown_figures_read_plainly(text, expected):
    assert text == expected


def test_users_text_stays_text_everywhere_on_a_page():
    name = "<script>&"
    page = Page([name, Table([[name, "x"], [name, "1.5"]])], [name], [name], bold=[name])
    assert ("<script>" in page.html(), page.html().count("&lt;script&gt;&amp;")) == (False, 5)
    assert page.text().splitlines() == [
        name,
        "",
        f"{name}    x",
        f"{name}  1.5",
        "",
        f"note: {name}",
        f"warning: {name}",
    ]
