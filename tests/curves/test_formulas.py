"""Formulas, their bounds and their polynomials."""

import numpy as np
import pytest
from helpers import lone
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from qnats.curves.formula import parse_formula

FORMULAS = st.recursive(
    st.sampled_from(["t", "0.5", "2", "pi"]),
    lambda inner: (
        st.builds("({} {} {})".format, inner, st.sampled_from(["+", "-", "*", "/", "%"]), inner)
        | st.builds("{}({})".format, st.sampled_from(["sin", "cos", "abs", "floor", "tanh", "-"]), inner)
        | st.builds("max({}, {})^2".format, inner, inner)
    ),
    max_leaves=6,
)


@settings(max_examples=150, derandomize=True, deadline=None)
@given(FORMULAS, st.floats(0.1, 9), st.floats(0.01, 2))
def test_a_formulas_bounds_hold_its_values(text, start, length):
    formula = parse_formula(text)
    values, (low, high) = (
        formula(np.linspace(start, start + length, 50)),
        formula.enclose(np.array([start]), np.array([start + length])),
    )
    values = values[np.isfinite(values)]
    assert not ((values < low - 1e-9 * (1 + abs(values))) | (values > high + 1e-9 * (1 + abs(values)))).any()


@pytest.mark.parametrize("text", ["max(0, sin(t))", "t % 3", "floor(t / 2) + sqrt(t)", "2^-t + cos(40 * t)^2"])
def test_formulas_are_followed_closely(text):
    times = np.append(np.random.default_rng(0).uniform(0, 10, 500), [0, 4, 6])
    assert_allclose(lone(arrivals=text).stations[0].source.rate(times), parse_formula(text)(times), atol=1e-6)
