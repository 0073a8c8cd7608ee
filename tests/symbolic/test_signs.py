import pytest
import reference
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import skerry as sk
from skerry.app.verbs.derivation import steps_of
from skerry.symbolic.algebra.naming import Glossary, Names
from skerry.symbolic.algebra.signs import Range, sign
from skerry.symbolic.reduction import ranges

a, b, p, n, m, z, y = sp.symbols("a b p n m z y")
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


def known(model):
    return {str(symbol): tuple(limits) for symbol, limits in ranges.of(steps_of(sk.derive(model)).model).items()}


def test_what_a_model_knows_of_its_parameters():
    share, positive = (0, 1), (0, sp.oo)
    hub = {"omega1": share, "omega2": share, "beta1": positive, "beta2": positive, "D": (2, sp.oo)}
    assert known(sk.hub()) == hub | {"N": positive, "z": share}
    assert known(sk.Model([["1 - 2*m", "m"], ["2*m", "1 - m"]], alpha=["a", 0]))["m"] == (0, sp.S.Half)
    assert known(sk.load(reference.ROOT / "examples/selfing.toml")) == {"sigma": share, "N": positive, "z": share}


def test_a_glossary_knows_a_sum_in_any_form_and_with_either_sign():
    long, line = a * b + p * (n - m), a * z + b * (1 - z)
    text = [1 / long, p / sp.expand(-long), long + 3, n * long, *(k / line.subs(z, x) for k in (1, 2) for x in (z, y))]
    glossary = Glossary(text, Names(["gamma1"]), {a, b, p, n, m}, {}, (z, y))
    gamma2, gamma3 = sp.Symbol("gamma2"), sp.Function("gamma3")
    of_line = [k / gamma3(x) for k in (1, 2) for x in (z, y)]
    assert list(map(glossary, text)) == [1 / gamma2, -p / gamma2, gamma2 + 3, n * gamma2, *of_line]
    assert glossary.definitions == {gamma2: long, gamma3(z): line}
