"""All solutions, complex ones included, of a small polynomial system with rational coefficients.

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
from .field import Monomial

MAX_SOLUTIONS = 81


def solutions(equations: Sequence[sp.Expr], x: Sequence[sp.Symbol]) -> list[tuple[complex, ...]]:
    """The values of x at which every one of the expressions is zero."""
    ring = PolyRing(list(x), sp.QQ, sp.grevlex)
    polynomials = _polynomials(equations, ring)
    _require_few_solutions(polynomials)
    basis = groebner([p for p in polynomials if p], ring)
    if basis == [ring.one]:  # the equations contradict each other
        return []
    return _evaluated(*_in_one_unknown(basis, ring))


def _polynomials(equations: Sequence[sp.Expr], ring: PolyRing) -> list[PolyElement]:
    try:
        return [ring(sp.expand(equation)) for equation in equations]
    except ValueError:
        raise SkerryError(
            "fixed points need a polynomial drift with rational coefficients; round the parameters"
        ) from None


def _require_few_solutions(polynomials: Sequence[PolyElement]) -> None:
    """By Bezout's theorem, the product of the degrees bounds the number of isolated solutions."""
    degrees = [max((sum(powers) for powers in p.monoms()), default=0) for p in polynomials]
    if sp.prod(degrees) > MAX_SOLUTIONS:
        raise SkerryError(
            f"there may be {sp.prod(degrees)} fixed points, and the limit is {MAX_SOLUTIONS}; use fewer demes, or "
            "follow a trajectory to a stable one"
        )


def _standard_monomials(basis: Sequence[PolyElement], ring: PolyRing) -> list[Monomial]:
    """The monomials that no leading monomial of a Groebner basis divides. They are a basis of the algebra."""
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
    """The polynomial that t satisfies, and the variables as polynomials in t.

    The second has shape (solutions, variables): entry (m, k) is the coefficient of t**m in variable k.
    """
    monomials = _standard_monomials(basis, ring)

    def coordinates(polynomials: Sequence[PolyElement]) -> fmpq_mat:
        """In the algebra, with shape (monomials, polynomials)."""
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
    """The variables at each root t of the polynomial. The precision doubles until all are known to 1e-30."""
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
    """The middle of a ball. A part that may be zero is made exactly so, which keeps real solutions real."""
    real = 0 if 0 in ball.real else float(ball.real)
    imaginary = 0 if 0 in ball.imag else float(ball.imag)
    return complex(real, imaginary)
