import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bgapest.text.numbers import parse_numbers, scientific, typed_number


@given(st.lists(st.floats(-1e98, 1e98).filter(lambda x: abs(x) > 1e-98), min_size=1))
def test_scientific_is_pythons_rounding(values):
    text = scientific(np.array(values), 18, 8)
    assert [row.tobytes().decode() for row in text] == [f"{value:18.8E}" for value in values]


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (0, "  0.00000000E+00"),
        (-12.3456789, " -0.12345679E+02"),
        (1e-120, " 0.10000000E-119"),
        (-1e120, " -0.1000000E+121"),
    ],
)
def test_leading_zero_form_keeps_its_e_and_a_blank(value, text):
    assert scientific(np.array([value], float), 16, 8, leading_zero=True).tobytes().decode() == text


@given(st.lists(st.text("0123456789+-.eEdD_xnaif", min_size=1, max_size=6), min_size=1, max_size=3))
def test_fast_parsing_is_the_slow_one(words):
    words = [word.encode() for word in words]
    np.testing.assert_array_equal(parse_numbers(np.array(words)), [typed_number(word) for word in words])
