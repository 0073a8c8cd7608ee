"""Proofs of signs, and the ranges of a model's parameters that they rest on."""

import pytest
import reference
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import skerry as sk
from skerry.model.builders.definition import description_of
from skerry.symbolic.algebra.signs import Range, sign
from skerry.symbolic.reduction import ranges

a, b, p, n, m = sp.symbols("a b p n m")
RANGES = {p: Range(sp.S(0), sp.S(1)), n: Range(low=sp.S(2)), m: Range(high=sp.S.Half)}


@pytest.mark.parametrize(
    ("expr", "expected"),
    [
        ((a + b) ** 2 - 4 * a * b * p, 1),
        ((a + b) ** 2 - 5 * a * b * p, None),
        (a**2 - a * b + b**2, 1),
        (a**2 - 3 * a * b + b**2, None),
        ((p - 1) / (n - 2), -1),
        (n - 3, None),
        (2 * m - 1, -1),
        (2 * p - 1, None),
        ((a + 1) ** 2 - a**2 - 2 * a - 1, 0),
    ],
)
def test_signs(expr, expected):
    assert sign(expr, RANGES) == expected


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(
    st.lists(st.tuples(st.integers(-2, 4), st.sampled_from([1, p, p**2, n, m, n * p, a**2, a * b, b**2])), max_size=4)
)
def test_a_sign_that_is_proved_holds_everywhere(terms):
    expr = sp.Add(*(number * term for number, term in terms))
    proved = sign(expr, RANGES) or 0
    value = sp.lambdify([a, b, p, n, m], expr)
    corners = (
        (x, w, q, k, r) for x in (0, 9) for w in (-9, 0, 9) for q in (0, 0.5, 1) for k in (2, 99) for r in (-99, 0.5)
    )
    assert all(proved * value(*corner) >= 0 for corner in corners)


def parameter_ranges(model):
    return {str(symbol): tuple(limits) for symbol, limits in ranges.of(description_of(model)).items()}


def test_what_a_model_knows_of_its_parameters():
    fraction, positive = (0, 1), (0, sp.oo)
    hub = {"omega1": fraction, "omega2": fraction, "beta1": positive, "beta2": positive, "D": (2, sp.oo)}
    assert parameter_ranges(sk.hub()) == hub | {"N": positive, "z": fraction}
    assert parameter_ranges(sk.Model([["1 - 2*m", "m"], ["2*m", "1 - m"]], alpha=["a", 0]))["m"] == (0, sp.S.Half)
    selfing = sk.load(reference.ROOT / "examples/selfing.toml")
    assert parameter_ranges(selfing) == {
        "sigma": fraction,
        "N": positive,
        "z": fraction,
    }
