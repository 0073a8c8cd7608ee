"""Q and T under SymPy's own verbs, where a closed form alone would give a wrong number."""

from functools import cache

import numpy as np
import pytest
import sympy as sp
from reference import RACE, reactions

import skerry as sk

s, z0, k = sp.symbols("s z0 k")
INITIAL = sp.Rational(1, 4)


@pytest.fixture(scope="module")
def two_speeds():
    """B lives twice as fast as A, so the diffusion coefficient is no multiple of z(1 - z)."""
    return sk.derive(reactions(RACE).subs(r1=1, r2=2, N=60))


@cache
def one_deme(order):
    return sk.derive(sk.one_deme(alpha=1, N=40), order)


@pytest.mark.parametrize("order", [1, 2])
def test_every_route_gives_the_slope_at_neutrality(order):
    Q = one_deme(order).Q.subs(z0, INITIAL)
    routes = [Q.doit().diff(s), sp.simplify(Q).diff(s), sp.simplify(Q.doit()).diff(s), sp.Derivative(Q, s).doit()]
    slopes = [route.subs(s, 0) for route in routes]
    slopes += [sp.Limit((Q - INITIAL) / s, s, 0).doit(), Q.doit().series(s, 0, 2).coeff(s)]
    assert set(slopes) == {40 * INITIAL * (1 - INITIAL) / 2}


@pytest.mark.slow
def test_an_evaluated_derivative_of_a_general_diffusion_keeps_its_own_derivative(two_speeds):
    Q = two_speeds.Q.subs(z0, INITIAL)
    step = 1e-5
    below, at, above = sk.evaluator(Q)(s=[-step, 0, step])
    curvature = Q.diff(s).doit().diff(s).subs(s, 0)
    assert float(curvature) == pytest.approx((below - 2 * at + above) / step**2, rel=1e-4)


@pytest.mark.parametrize("strength", [sp.Rational(1, 20), 0.05])
def test_a_sum_over_initial_frequencies(strength):
    total = sp.Sum(one_deme(1).Q.subs({s: strength, z0: k / 5}), (k, 0, 5))
    expected = np.sum(np.expm1(-2 * np.linspace(0, 1, 6)) / np.expm1(-2))
    assert [float(total.evalf()), float(total.doit())] == pytest.approx([expected] * 2, rel=1e-13)


@pytest.mark.parametrize("quantity", ["Q", "T"])
def test_a_tiny_float_does_not_cancel(quantity, two_speeds):
    for d in (one_deme(1), two_speeds):
        solution = getattr(d, quantity).subs(z0, INITIAL)
        closed, tiny = solution.doit(), sp.Float(1e-20)
        actual = [
            solution.subs(s, tiny),
            closed.subs(s, tiny),
            closed.xreplace({s: tiny}),
            sp.lambdify(s, closed)(1e-20),
        ]
        actual.append(sp.piecewise_fold(2 * closed).subs(s, tiny) / 2)
        assert list(map(float, actual)) == pytest.approx([sk.evaluator(solution)(s=0)] * 5, rel=1e-12)


@pytest.mark.parametrize("quantity", ["Q", "T"])
def test_lambdify_of_a_general_diffusion(quantity, two_speeds):
    solution, strengths = getattr(two_speeds, quantity), np.array([-0.03, 0, 0.02])
    expected = sk.evaluator(solution)(s=strengths, z0=0.3)
    assert sp.lambdify([s, z0], solution)(strengths, 0.3) == pytest.approx(expected, rel=1e-12)
    assert float(sp.lambdify([s, z0], solution, "mpmath")(0.02, 0.3)) == pytest.approx(expected[2], rel=1e-12)
