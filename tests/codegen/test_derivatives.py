"""diff, series and limit of Q and T, above all where their closed forms have special cases."""

import pickle

import mpmath
import numpy as np
import plain
import pytest
import reference
import sympy as sp
from quadrature import numerically

import skerry as sk

s, z0, N, q = sp.symbols("s z0 N q")
HALF, INITIAL = sp.S.Half, sp.Rational(3, 10)
QUANTITIES = {"Q": None, "T": None, "T_fixation": "fixation", "T_loss": "loss"}


def plain_value(diffusion, quantity, z=0.3):
    return diffusion.Q(z) if quantity == "Q" else diffusion.T(z, QUANTITIES[quantity])


def plain_taylor(function, radius, count=4):
    """Return the Taylor coefficients about 0, from the polynomial through Chebyshev points."""
    series = np.polynomial.Chebyshev.interpolate(lambda xs: [function(x) for x in xs], 11, [-radius, radius])
    return list(series.convert(kind=np.polynomial.Polynomial).coef[:count])


def test_the_slope_of_one_deme_at_neutrality():
    Q = sk.derive(sk.one_deme(alpha=1, N=100)).Q.subs(z0, HALF)
    slope = sp.Rational(25, 2)
    assert [Q.diff(s).subs(s, 0), Q.diff(s).doit().subs(s, 0), Q.series(s, 0, 2).coeff(s)] == [slope] * 3
    assert [sp.limit((Q - HALF) / s, s, 0, side) for side in "+-"] == [slope] * 2
    assert (sp.limit(Q, s, 0), sp.limit(Q.diff(s), s, 0)) == (HALF, slope)
    assert float(Q.diff(s).subs(s, 1e-9)) == pytest.approx(12.5 - 12.5e-9, rel=1e-14)


@pytest.mark.slow
@pytest.mark.parametrize("quantity", QUANTITIES)
def test_the_weak_selection_series(quantity):
    solution = getattr(sk.derive(reference.three_demes(N=10)), quantity)
    expected = plain_taylor(lambda x: plain_value(plain.of(reference.three_demes(N=10, s=x)).reduced(), quantity), 0.03)
    close = pytest.approx(expected, rel=1e-7, abs=1e-10 * expected[0])
    series = solution.series(s, 0, 4)
    assert series.getO() == sp.Order(s**4)
    assert [float(series.coeff(s, k).subs(z0, INITIAL)) for k in range(4)] == close
    at_initial = solution.subs(z0, INITIAL)
    assert [float(at_initial.diff(s, k).subs(s, 0) / sp.factorial(k)) for k in range(4)] == close
    limits = [sp.limit(at_initial, s, 0), sp.limit((at_initial - at_initial.subs(s, 0)) / s, s, 0)]
    assert list(map(float, limits)) == pytest.approx(expected[:2], rel=1e-9, abs=1e-10 * expected[0])


def test_the_series_of_a_family_is_in_its_own_coefficients():
    d = sk.derive(sk.hub())
    slope = d.Q.series(s, 0, 2).coeff(s)
    assert sp.cancel(slope / (N * d.a1 / d.b1)) == sp.expand(z0 * (1 - z0) / 2)
    assert sp.limit(d.Q, s, 0) == z0
    one = sk.derive(sk.one_deme(alpha=1))
    assert sp.expand(sp.limit((one.T - one.T.subs(s, 0)) / s, s, 0) - one.T.diff(s).subs(s, 0)) == 0


def test_higher_orders_in_s_give_the_series_of_the_log_of_fitness():
    """In one deme the drift term over z(1 - z) is s/(1 + s z)."""
    series = sk.derive(sk.one_deme(alpha=1, N=10), 3).Q.subs(z0, INITIAL).series(s, 0, 4)
    expected = plain_taylor(lambda x: plain.Diffusion(10, 1, [x, -(x**2), x**3]).Q(0.3), 0.03)
    assert [float(series.coeff(s, k)) for k in range(4)] == pytest.approx(expected, rel=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("quantity", ["Q", "T"])
def test_derivatives_where_k2_vanishes(quantity):
    """In the game alpha = 1 + q x, the coefficient of z in the drift term changes sign at q = 0."""
    solution = getattr(sk.derive(sk.one_deme(alpha="1 + q*x", N=10, s=0.2), 1), quantity).subs(z0, INITIAL)
    expected = plain_taylor(lambda x: plain_value(plain.Diffusion(10, 1, [0.2, 0.2 * x]), quantity), 0.5, 3)
    slope = solution.diff(q).subs(q, 0)
    assert float(slope) == pytest.approx(expected[1], rel=1e-10)
    assert solution.series(q, 0, 2).coeff(q) == slope == sp.limit(solution.diff(q), q, 0)
    assert float(sp.limit(solution, q, 0)) == pytest.approx(expected[0], rel=1e-12)
    if quantity == "Q":
        closed = [solution.diff(q, k).doit().subs(q, 0) / sp.factorial(k) for k in (1, 2)]
        assert list(map(float, closed)) == pytest.approx(expected[1:], rel=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("q_value", [-1.5, 2])
def test_a_derivative_is_its_closed_form_away_from_the_special_cases(q_value):
    Q = sk.derive(sk.one_deme(alpha="1 + q*x"), 1).Q
    point = {q: q_value, N: 10, s: 0.2, z0: 0.3}

    def plain_Q(q=q_value, N=10, s=0.2, z0=0.3):
        return plain.Diffusion(N, 1, [s, s * q]).Q(z0)

    for symbol, value in point.items():
        expected = plain_taylor(lambda x, name=symbol.name, value=value: plain_Q(**{name: value + x}), 0.05, 3)
        for order in (1, 2) if symbol in (q, z0) else (1,):
            derivative = Q.diff(symbol, order) / sp.factorial(order)
            actual = [derivative.subs(point), derivative.doit().subs(point)]
            assert list(map(float, actual)) == pytest.approx([expected[order]] * 2, rel=1e-7), symbol


@pytest.mark.slow
def test_the_closed_form_of_a_times_derivative():
    slope = sk.derive(sk.one_deme(alpha=1, N=10), 1).T_loss.diff(s).doit().subs({s: 0.2, z0: 0.3})
    expected = plain_taylor(lambda x: plain.Diffusion(10, 1, [0.2 + x]).T(0.3, "loss"), 0.03)[1]
    assert float(numerically(slope)) == pytest.approx(expected, rel=1e-8)


def test_Q_and_T_solve_their_equations_by_differentiation():
    d = sk.derive(reference.model("asymmetric"))
    drift, diffusion = (part.subs(sp.Symbol("z"), z0) for part in (d.reduced_drift, d.reduced_diffusion))
    for solution, source in ((d.Q, 0), (d.T, -1)):
        generated = drift * solution.diff(z0) / N + diffusion * solution.diff(z0).diff(z0) / (2 * N**2)
        placeholders = {part: sp.Dummy() for part in generated.atoms(sp.Function)}
        assert sp.cancel(generated.xreplace(placeholders)) == source


def test_a_mixed_derivative_and_the_slope_at_an_end():
    Q = sk.derive(sk.one_deme(alpha=1, N=10), 1).Q
    assert sp.expand(Q.diff(z0).diff(s).subs(s, 0)) == 5 - 10 * z0
    assert float(sp.limit(Q / z0, z0, 0).subs(s, HALF)) == pytest.approx(5 / -np.expm1(-5), rel=1e-13)
    assert float(Q.diff(z0).subs({z0: 1, s: HALF})) == pytest.approx(5 / np.expm1(5), rel=1e-13)


def test_a_slope_keeps_its_digits_where_Q_is_nearly_one():
    slope = sk.derive(sk.one_deme(alpha="1 + x", N=1000), 1).Q.diff(s).subs({s: HALF, z0: HALF})
    with mpmath.workdps(250):

        def lost(strength):
            ends = [mpmath.erfc(mpmath.sqrt(500 * strength) * (1 + at)) for at in (0, mpmath.mpf(0.5), 1)]
            return (ends[1] - ends[2]) / (ends[0] - ends[2])

        expected = -mpmath.diff(lost, 0.5)
    assert 0 < expected < 1e-130
    assert float(slope) == pytest.approx(float(expected), rel=1e-13, abs=0)


def test_the_diffusion_limit():
    sigma = sp.Symbol("sigma", positive=True)
    actual = sp.limit(sk.derive(sk.one_deme(alpha=1)).Q.subs(s, sigma / N), N, sp.oo)
    assert sp.simplify(actual - (1 - sp.exp(-sigma * z0)) / (1 - sp.exp(-sigma))) == 0


@pytest.mark.parametrize("order", [1, 2])
def test_haldanes_limit(order):
    d = sk.derive(sk.one_deme(alpha=1), order)
    tenth = {s: sp.Rational(1, 10)}
    assert sp.limit(d.Q_mutant[0].subs(tenth), N, sp.oo) == 1 - sp.exp(-tenth[s])
    assert sp.limit(d.Q.subs(tenth).subs(z0, HALF), N, sp.oo) == 1
    assert sp.limit(N * d.Q.subs(tenth).subs(z0, N**-2), N, sp.oo) == tenth[s]
    for Q in (d.Q_mutant[0], d.Q.subs(z0, HALF)):  # neither has one limit for all s
        with pytest.raises(NotImplementedError, match="sign"):
            sp.limit(Q, N, sp.oo)


def test_haldanes_limit_needs_an_allele_that_stays_ahead():
    gain = sp.Symbol("gain", positive=True)
    assert sp.limit(sk.derive(sk.one_deme(alpha=1), 1).Q_mutant[0].subs(s, gain), N, sp.oo) == 1 - sp.exp(-gain)
    ahead, overtaken = (sk.derive(sk.one_deme(alpha=f"1 - {c}*x", s=0.1), 1).Q_mutant[0] for c in (1.5, 2.5))
    assert float(sp.limit(ahead, N, sp.oo)) == pytest.approx(float(ahead.subs(N, 10**9)), rel=1e-7)
    with pytest.raises(NotImplementedError, match="sign"):
        sp.limit(overtaken, N, sp.oo)


@pytest.mark.slow
@pytest.mark.parametrize("order", [1, 2])
def test_times_at_the_ends(order):
    d = sk.derive(sk.one_deme(alpha=1, N=100), order)
    assert [sp.limit(d.T_fixation.subs(s, 0), z0, 0), sp.limit(d.T_loss.subs(s, 0), z0, 1, "-")] == [10**4] * 2
    assert d.T.subs(s, 0).series(z0, 0, 2).removeO().expand() == 10**4 * z0 - 10**4 * z0 * sp.log(z0)
    assert [sp.limit(d.T, z0, 0), d.T.subs(z0, 1), d.T_loss.subs(z0, 0), d.T_fixation.subs(z0, 1)] == [0] * 4
    selected = d.T_fixation.subs(s, sp.Rational(1, 50))
    assert float(sp.limit(selected, z0, 0)) == pytest.approx(float(selected.subs(z0, 1e-14)), rel=1e-11)


@pytest.mark.parametrize("strength", [-0.2, 0.2])
def test_the_slope_of_a_first_order_time_has_a_closed_form(strength):
    slope = sk.derive(sk.one_deme(alpha=1, N=10), 1).T.diff(s)
    expected = plain_taylor(lambda x: plain.Diffusion(10, 1, [strength + x]).T(0.3), 0.03)[1]
    assert not slope.doit().has(sp.Integral)
    actual = [float(slope.doit().subs({s: strength, z0: 0.3})), sp.lambdify([s, z0], slope)(strength, 0.3)]
    assert actual == pytest.approx([expected] * 2, rel=1e-9)


def test_a_derivative_prints_as_code_and_a_sum_keeps_its_brackets():
    d = sk.derive(sk.one_deme(alpha=1, N=10), 1)
    slope = d.Q.diff(s).subs(z0, HALF)
    assert "exp(-5*s)" in sp.ccode(slope)
    assert sp.lambdify(s, slope, "math")(0.2) == pytest.approx(5 * np.e / (1 + np.e) ** 2, rel=1e-13)
    time = d.T.subs(s, 0)
    assert time.doit().is_Add
    assert sp.latex(q * time) == rf"q \left({sp.latex(time.doit())}\right)"
    assert sp.mathematica_code(q * time) == f"q*({sp.mathematica_code(time.doit())})"


def test_the_slope_of_a_game_that_is_no_polynomial():
    Q = sk.derive(sk.one_deme(alpha="exp(-x)", N=20)).Q.subs(z0, HALF)
    expected = 20 * (1 - np.exp(-0.5) - (1 - np.exp(-1)) / 2)
    actual = [Q.diff(s).subs(s, 0), Q.series(s, 0, 2).coeff(s)]
    assert [float(slope) for slope in actual] == pytest.approx([expected] * 2, rel=1e-13)


def test_the_series_of_a_game_that_is_no_polynomial():
    series = sk.derive(sk.one_deme(alpha="exp(-x)", N=10)).Q.series(s, 0, 2).removeO().doit()
    assert sp.expand(series - z0 - 10 * s * (1 - sp.exp(-z0) - z0 * (1 - sp.exp(-1)))) == 0


def test_a_derivative_evaluates_on_arrays_and_survives_pickling():
    slope = pickle.loads(pickle.dumps(sk.derive(sk.one_deme(alpha=1, N=10), 1).Q.diff(s)))
    expected = [1.25, 5 * np.exp(1) / (1 + np.exp(1)) ** 2]  # Q(1/2) is the logistic function of 5 s
    assert sk.evaluator(slope)(s=[0, 0.2], z0=0.5) == pytest.approx(expected, rel=1e-13)
    assert sp.lambdify([s, z0], slope)(np.array([0, 0.2]), 0.5) == pytest.approx(expected, rel=1e-13)
