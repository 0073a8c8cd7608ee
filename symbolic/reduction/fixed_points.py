"""All solutions, complex ones included, of a small system of rational functions.

Each denominator d gets an unknown y, with the equation y d = 1. That leaves polynomials, and no solution at a pole.
A Groebner basis gives the finite algebra of the solutions. In it, a generic linear form t satisfies one
polynomial and every variable is a polynomial in t; FLINT then isolates the roots rigorously.
"""

from collections.abc import Sequence
from itertools import product
from typing import cast

import sympy as sp
from flint import acb, acb_poly, fmpq, fmpq_mat, fmpq_poly
from sympy.polys.groebnertools import groebner
from sympy.polys.monomials import monomial_divides
from sympy.polys.rings import PolyElement, PolyRing

from ...model import precision
from ...model.errors import SkerryError
from ..algebra.field import Monomial

MAX_SOLUTIONS = 81
MAX_DENOMINATORS = 5  # six take minutes

_DIGITS = 40  # to which a constant such as exp(1/10) is rounded


def solutions(equations: Sequence[sp.Expr], x: Sequence[sp.Symbol]) -> list[tuple[complex, ...]]:
    """Return the values of x at which every one of the expressions is zero."""
    cleared, reciprocals = _without_denominators(equations, x)
    if len(reciprocals) > MAX_DENOMINATORS:
        raise SkerryError(
            f"the drift term has {len(reciprocals)} denominators, such as the mean fitness of a deme, and the limit "
            f"for fixed points is {MAX_DENOMINATORS}; use fewer demes, or follow a trajectory to a stable one"
        )
    ring = PolyRing([*x, *reciprocals.values()], sp.QQ, sp.grevlex)
    relations = [y * denominator - 1 for denominator, y in reciprocals.items()]
    polynomials = _with_low_degrees([ring(equation) for equation in (*relations, *cleared)])
    bound = sp.prod(map(_degree, polynomials))  # on the number of isolated solutions, by Bezout's theorem
    if bound > MAX_SOLUTIONS:
        raise SkerryError(
            f"there may be {bound} fixed points, and the limit is {MAX_SOLUTIONS}; use fewer demes, or "
            "follow a trajectory to a stable one"
        )
    basis = groebner(polynomials, ring)
    if basis == [ring.one]:  # the equations contradict each other
        return []
    return [point[: len(x)] for point in _evaluated(*_in_one_unknown(basis, ring))]


def _without_denominators(
    equations: Sequence[sp.Expr], x: Sequence[sp.Symbol]
) -> tuple[list[sp.Expr], dict[sp.Expr, sp.Symbol]]:
    """Return the equations with a new unknown for the reciprocal of each denominator, and those unknowns."""
    reciprocals: dict[sp.Expr, sp.Symbol] = {}

    def rewritten(expr: sp.Expr) -> sp.Expr:
        if expr.is_number:
            return expr if expr.is_Rational else sp.Rational(expr.evalf(_DIGITS))
        if expr.is_Symbol:
            return expr
        if not (expr.is_Pow and expr.exp.is_Integer and expr.exp < 0):
            return expr.func(*map(rewritten, expr.args))
        constant, factors = sp.factor_list(rewritten(expr.base))
        powers = (reciprocals.setdefault(factor, sp.Dummy()) ** power for factor, power in factors)
        return (sp.Mul(*powers) / constant) ** -expr.exp

    if not all(equation.is_rational_function(*x) for equation in equations):
        raise SkerryError(
            "fixed points are found where the drift term is a rational function; follow a trajectory instead. An "
            "order helps only where the series in s is rational"
        )
    return list(map(rewritten, equations)), reciprocals


def _with_low_degrees(polynomials: Sequence[PolyElement]) -> list[PolyElement]:
    """Return polynomials with the same zeros: each is replaced by its remainder after division by the simpler ones."""
    kept: list[PolyElement] = []
    for polynomial in sorted(polynomials, key=_degree):
        if remainder := polynomial.rem(kept):
            kept.append(remainder)
    return kept


def _degree(polynomial: PolyElement) -> int:
    return max(map(sum, polynomial.monoms()), default=0)


def _standard_monomials(basis: Sequence[PolyElement], ring: PolyRing) -> list[Monomial]:
    """Return the monomials that no leading monomial of a Groebner basis divides. They span the algebra."""
    leads = [p.LM for p in basis]
    bounds = []
    for k in range(ring.ngens):
        pure_powers = [lead[k] for lead in leads if sum(lead) == lead[k]]
        if not pure_powers:
            raise SkerryError(
                "the fixed points are not isolated, as when nothing is selected; give s and alpha other values"
            )
        bounds.append(min(pure_powers))
    candidates = product(*map(range, bounds))
    return [monomial for monomial in candidates if not any(monomial_divides(lead, monomial) for lead in leads)]


def _in_one_unknown(basis: Sequence[PolyElement], ring: PolyRing) -> tuple[fmpq_poly, fmpq_mat]:
    """Return the polynomial that t satisfies, and the variables as polynomials in t.

    The second has shape (solutions, variables): entry (m, k) is the coefficient of t**m in variable k.
    """
    monomials = _standard_monomials(basis, ring)

    def coordinates(polynomials: Sequence[PolyElement]) -> fmpq_mat:
        """Return the polynomials' coordinates in the algebra, with shape (monomials, polynomials)."""
        remainders = [polynomial.rem(basis) for polynomial in polynomials]
        values = (remainder.get(monomial, sp.QQ(0)) for monomial in monomials for remainder in remainders)
        entries = [fmpq(int(value.numerator), int(value.denominator)) for value in values]
        return fmpq_mat(len(monomials), len(remainders), entries)

    for base in (2, 3, 7):
        t = sum(base**k * variable for k, variable in enumerate(ring.gens))
        times_t = coordinates([t * ring({monomial: 1}) for monomial in monomials])
        powers = [coordinates([ring.one])]
        for _ in monomials[1:]:
            powers.append(times_t * powers[-1])
        power_columns = fmpq_mat([power.entries() for power in powers]).transpose()
        try:
            variables_in_t = power_columns.solve(coordinates(ring.gens))
        except ZeroDivisionError:  # this t does not tell all the solutions apart
            continue
        return times_t.charpoly(), variables_in_t
    raise SkerryError("several fixed points coincide at these values; change a parameter slightly")


def _evaluated(polynomial: fmpq_poly, variables_in_t: fmpq_mat) -> list[tuple[complex, ...]]:
    """Return the variables at each root t of the polynomial, doubling the precision until all are known to 1e-30."""
    bits = 200
    while True:
        with precision.bits(bits):
            variables = [acb_poly(row) for row in variables_in_t.transpose().tolist()]
            # The stubs leave out the multiplicities.
            roots = cast(list[tuple[acb, int]], polynomial.complex_roots())
            points = [[variable(root) for variable in variables] for root, _ in roots]
            if all(value.rad() < 1e-30 for point in points for value in point):
                return [tuple(map(_rounded, point)) for point in points]
        bits *= 2


def _rounded(ball: acb) -> complex:
    """Return the middle of a ball. A part that may be zero is made exactly so, which keeps real solutions real."""
    real = 0 if 0 in ball.real else float(ball.real)
    imaginary = 0 if 0 in ball.imag else float(ball.imag)
    return complex(real, imaginary)
