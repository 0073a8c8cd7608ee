"""The refined reduction in numbers: the normal form for a few demes, and its first order for many."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from math import comb
from typing import Any

import mpmath
import numpy as np
from flint import arb_mat, ctx, fmpq

from ..model import entries
from ..model.entries import Entries
from ..model.errors import SkerryError
from ..symbolic.algebra import linear
from ..symbolic.algebra.field import Ratio, TooLarge
from ..symbolic.derivation import Derivation
from ..symbolic.expansion import Z
from ..symbolic.normal_form import MAX_UNKNOWNS, NormalForm
from .reduction import pairs
from .reduction.reduced import Diffusion, Reduced, in_s
from .reduction.sparse import SparseNetwork

MAX_ORDER = 8
_AFFORDABLE = {6: 40, 5: 90, 4: 130, 3: 130, 2: MAX_UNKNOWNS}  # order: unknowns; each takes about a second


@dataclass(frozen=True)
class Refined:
    """`start` is the slow coordinate of the start, and `mutants` that of one mutant in each deme."""

    order: int
    diffusion: Diffusion
    start: Any
    mutants: Callable[[], Any]
    slope: Any

    @property
    def usable(self) -> bool:
        """Whether the series in s has stayed a diffusion on the unit interval."""
        noise = np.polynomial.polynomial.polyval(np.linspace(0, 1, 101), np.array(self.diffusion.b, float))
        return bool(0 <= self.start <= 1 and self.diffusion.b1 > 0 and noise.min() > 0.05)


def orders(reduced: Reduced, x0: Entries, order: int | None) -> list[Refined]:
    """The refinements up to the order that is asked for, or is affordable."""
    D, network = int(reduced.model.D), reduced.network
    matchable = network is not None and not network.frequency_dependent and not reduced.digits
    highest = order or next((k for k, most in _AFFORDABLE.items() if comb(D + k + 1, D) <= most), 1)
    if highest == 1 and matchable:
        return [_matched(reduced, x0)]
    found: list[Refined] = []
    if comb(D + (order or 1) + 1, D) <= MAX_UNKNOWNS:
        with suppress(TooLarge):
            found += islice(_normal_forms(reduced, x0, order is None), highest)
    if len(found) < (order or 1):
        raise SkerryError(
            f"the refined method cannot reach order {order or 1} with {D:,} demes, as it would have over "
            f"{MAX_UNKNOWNS} unknowns; {'lower the order, or ' * ((order or 1) > 1)}use the paper's method. "
            "Only order 1, in doubles and with constant alpha, takes thousands of demes"
        )
    return found


def _matched(reduced: Reduced, x0: Entries) -> Refined:
    assert reduced.network
    if reduced.model.D > pairs.MAX_DEMES:
        raise SkerryError(f"the refined method takes up to {pairs.MAX_DEMES:,} demes; use the paper's method")
    network = reduced.sparse if reduced.network.counts is None else SparseNetwork(reduced.network.expanded)
    found, s, x, z = (pairs.matched(network, reduced.N), float(reduced.model.s), entries.floats(x0), reduced.start(x0))
    correction = float(x @ found.S @ (1 - x)) * (0 < z < 1)
    one = reduced.model._mutant_size / (network.beta * reduced.N)  # a mutant's frequency in its deme
    mutants = one * (network.u + s * (found.S.sum(axis=1) - one * np.diag(found.S)) * (network.u > 0))
    diffusion = _diffusion(reduced, list(found.kappa), list(found.noise))
    slope = correction + reduced.N * float(found.kappa[1, 0]) * z * (1 - z) / 2
    return Refined(1, diffusion, z + s * correction, lambda: mutants, slope)


def _diffusion(reduced: Reduced, kappa: Sequence[Any], noise: Sequence[Any]) -> Diffusion:
    s, b1 = reduced.number(reduced.model.s), noise[0][0]
    p, b = [b1 * x for x in in_s(kappa, s)], [x / b1 for x in in_s(noise, s)]
    return Diffusion(reduced.N, b1, p, b, reduced.digits)


def _normal_forms(reduced: Reduced, x0: Entries, may_stop: bool) -> Iterator[Refined]:
    derivation, bits = reduced.derivation or Derivation(reduced.model), 4 * (reduced.digits or 16) + 40
    form = NormalForm(derivation._expanded, list(derivation.x), lambda A, b: _rounded_solve(A, b, bits))
    s, sizes = reduced.number(reduced.model.s), reduced.model._sizes()
    mutants = np.eye(len(sizes), dtype=int) * reduced.model._mutant_size / sizes  # a row of frequencies for each
    kappa: list[list[Any]] = [[0]]
    noise: list[list[Any]] = []
    phi: list[Ratio] = []

    def at(part: Ratio, x: Any) -> Any:
        return reduced.number(part.expression.xreplace(dict(zip(form.x, x, strict=True))))

    def polynomial(part: Ratio) -> list[Any]:
        terms = {power: reduced.number(x.expression) for (power,), x in part.coefficients([Z]).items()}
        return [terms.get(m, 0) for m in range(max(terms, default=0) + 1)]

    def coordinate(parts: list[Ratio], x: Any) -> Any:
        z = at(form.z, x)
        return z if z in (0, 1) else z + sum(s**k * at(part, x) for k, part in enumerate(parts, 1))

    for k, step in enumerate(form.orders(), 1):
        phi, kappa, noise = ([*phi, step.phi], [*kappa, polynomial(step.kappa)], [*noise, polynomial(step.noise)])
        z = at(form.z, x0)
        bend = sum(c * (z - z ** (m + 2)) / ((m + 1) * (m + 2)) for m, c in enumerate(kappa[1]))
        yield Refined(
            k,
            _diffusion(reduced, kappa, noise),
            coordinate(phi, x0),
            lambda phi=phi: np.array([coordinate(phi, row) for row in mutants]),  # type: ignore[misc]
            at(phi[0], x0) + reduced.N * bend,
        )
        if may_stop and k + 2 >= min(sizes):  # polynomials of higher degree say nothing new about so few individuals
            return


def _rounded_solve(matrix: linear.Matrix, vector: Sequence[Ratio], bits: int) -> list[Ratio]:
    """Exact solutions would gain hundreds of digits with each order."""

    def number(entry: Ratio) -> Any:
        return entry.number if entry.is_number else str(entry.expression.evalf(bits // 3))

    with ctx.workprec(bits), mpmath.workprec(bits):
        A, b = (
            arb_mat([[number(x) if x else 0 for x in row] for row in matrix]),
            arb_mat([[number(x)] for x in vector]),
        )
        parts = (x.mid().man_exp() for x in A.solve(b, algorithm="approx").entries())
        return [vector[0].field.constant(mantissa * fmpq(2) ** int(exponent)) for mantissa, exponent in parts]
