"""All solutions, complex ones included, of a small polynomial system with rational coefficients.

A Groebner basis gives the finite algebra of the solutions. In it, a generic linear form t satisfies one
polynomial and every variable is a polynomial in t; FLINT then isolates the roots rigorously.
"""

from collections.abc import Sequence
from itertools import product
from typing import Any

import sympy as sp
from flint import acb_poly, ctx, fmpq, fmpq_mat
from sympy.polys.groebnertools import groebner

from ...model.errors import SkerryError

MAX_SOLUTIONS = 81


def solutions(equations: Sequence[sp.Expr], x: Sequence[sp.Symbol]) -> list[tuple[complex, ...]]:
    ring, *variables = sp.ring(list(x), sp.QQ, sp.grevlex)
    try:
        polynomials = [ring(sp.expand(equation)) for equation in equations]
    except ValueError:
        raise SkerryError(
            "fixed points need a polynomial drift with rational coefficients; round the parameters"
        ) from None
    degrees = [max((sum(powers) for powers in p.monoms()), default=0) for p in polynomials]
    if sp.prod(degrees) > MAX_SOLUTIONS:
        raise SkerryError(
            f"there may be {sp.prod(degrees)} fixed points, and the limit is {MAX_SOLUTIONS}; use fewer demes, or "
            "follow a trajectory to a stable one"
        )
    basis = groebner([p for p in polynomials if p], ring)
    leads = [p.LM for p in basis]
    bounds = [min((lead[k] for lead in leads if sum(lead) == lead[k]), default=-1) for k in range(len(x))]
    if -1 in bounds:
        raise SkerryError(
            "the fixed points are not isolated, as when nothing is selected; give s and alpha other values"
        )
    box = product(*map(range, bounds))
    normal = [m for m in box if not any(all(a >= b for a, b in zip(m, lead, strict=True)) for lead in leads)]

    def columns(items: Sequence[sp.Basic]) -> fmpq_mat:
        rests = [item.rem(basis) for item in items]
        values = (rest.get(m, sp.QQ(0)) for m in normal for rest in rests)
        return fmpq_mat(len(normal), len(rests), [fmpq(int(v.numerator), int(v.denominator)) for v in values])

    for base in (2, 3, 7):
        t = sum(base**k * variable for k, variable in enumerate(variables))
        times_t, powers = columns([t * ring({m: 1}) for m in normal]), [columns([ring.one])]
        for _ in normal[1:]:
            powers.append(times_t * powers[-1])
        try:
            shapes = fmpq_mat([power.entries() for power in powers]).transpose().solve(columns(variables))
        except ZeroDivisionError:
            continue
        return _evaluated(times_t.charpoly(), shapes)
    raise SkerryError("several fixed points coincide at these values; change a parameter slightly")


def _evaluated(polynomial: Any, shapes: fmpq_mat) -> list[tuple[complex, ...]]:
    bits = 200
    while True:
        with ctx.workprec(bits):
            coordinates: list[Any] = [acb_poly(row) for row in shapes.transpose().tolist()]
            points = [[shape(root) for shape in coordinates] for root, _ in polynomial.complex_roots()]
            if all(value.rad() < 1e-30 for point in points for value in point):
                return [
                    tuple(complex(*(0 if 0 in part else float(part) for part in (v.real, v.imag))) for v in point)
                    for point in points
                ]
        bits *= 2
