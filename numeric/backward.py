"""The backward equations of any one-dimensional diffusion, solved to any precision in mpmath.

For a drift term A and a diffusion coefficient B, with the ratio Phi' = 2N A/B and the scale density psi = exp(-Phi):

    Q'' + Phi' Q' = 0        T'' + Phi' T' = -2 N**2/B

The interval is cut into panels that shrink geometrically towards the ends, z0 and every zero or
turning point of Phi', so that no peak is missed. On each panel Phi' is a Chebyshev series, and the
integrals of psi to the left and right of each node are accumulated from panel to panel. Everything is
done at two orders, and the answer is given only if they agree.
"""

from bisect import bisect_left
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from itertools import accumulate, pairwise

import mpmath
from flint import arb, arb_poly, ctx
from mpmath import mpf

from ..model import precision
from ..model.entries import Real
from ..model.errors import SkerryError

Function = Callable[[mpf], mpf]
Rule = list[tuple[arb, arb]]  # the nodes of a quadrature on (0, 1), in increasing order, each with its weight

MAX_PANELS = 2_000
_SAMPLES = 512  # a drift term may not change sign twice between two of these


@dataclass(frozen=True, kw_only=True)
class BackwardSolution:
    """Q and the mean times of a diffusion. Those given fixation and given loss are None where z0 is at an end."""

    Q: mpf
    T: mpf
    T_fixation: mpf | None
    T_loss: mpf | None
    error: mpf  # an estimate of the largest relative error


def solve(drift: Function, diffusion: Function, N: Real, z0: Real, digits: int) -> BackwardSolution:
    """Return Q and the times from z0 to `digits` digits. The functions take and return mpmath numbers."""

    def ratio(z: mpf) -> mpf:
        """Return Phi'."""
        B = diffusion(z)
        if not B > 0:
            raise SkerryError(
                f"the diffusion coefficient is {mpmath.nstr(B, 6)} at z = {mpmath.nstr(z, 6)}; it must be positive"
            )
        return 2 * N * drift(z) / B

    with precision.digits(2 * digits + 60):
        z0 = mpf(z0)
        if z0 in (0, 1):
            return BackwardSolution(Q=z0, T=mpf(0), T_fixation=None, T_loss=None, error=mpf(0))
        (Q, *times), error = _converged(ratio, diffusion, z0, digits)
        T, T_fixation, T_loss = (2 * N**2 * time for time in times)
        return BackwardSolution(Q=Q, T=T, T_fixation=T_fixation, T_loss=T_loss, error=error)


def _converged(ratio: Function, diffusion: Function, z0: mpf, digits: int) -> tuple[list[mpf], mpf]:
    """Return the first estimate that agrees with that of a lower order, and their largest relative difference."""
    knots = sorted({mpf(0), z0, mpf(1), *_zeros_and_turning_points(ratio)})
    order = int(0.9 * digits) + 5
    edges = _refined(_graded(knots, ratio, digits), ratio, order, tolerance=mpf(10) ** -(digits + 3))
    before = _estimate(edges, ratio, diffusion, z0, order, digits)
    for higher_order in (order + 5, 3 * order // 2 + 8, 2 * order + 12):
        after = _estimate(edges, ratio, diffusion, z0, higher_order, digits)
        error = max(abs(a / b - 1) for a, b in zip(before, after, strict=True))
        if error < mpf(10) ** -digits:
            return after, error
        before = after
    raise _precision_error(digits, f"its error estimate stays at {mpmath.nstr(error, 2)}")


def _precision_error(digits: int, cause: str) -> SkerryError:
    return SkerryError(
        f"the mpmath solver cannot reach {digits} digits: {cause}. Ask for fewer, and check that the drift term "
        "and the diffusion coefficient are smooth and that both ends are reached in finite time"
    )


def _zeros_and_turning_points(ratio: Function) -> Iterator[mpf]:
    """Yield the zeros and turning points of Phi'."""
    step = mpf(2) ** -(mpmath.mp.prec // 3)
    negligible = step**2.5  # a change of sign between values this small may be mere rounding
    near_zero = [mpf(4) ** -k for k in range(30, 4, -1)]
    evenly_spaced = [mpf(k) / _SAMPLES for k in range(1, _SAMPLES)]
    near_one = [1 - z for z in reversed(near_zero)]
    grid = near_zero + evenly_spaced + near_one

    def growth(z: mpf) -> mpf:
        """Return the relative change of Phi' over a small step, which changes sign at a turning point."""
        here = ratio(z)
        if not here:
            return mpf(0)
        return ratio(z + step * z * (1 - z)) / here - 1

    for function in (ratio, growth):
        samples = [(z, function(z)) for z in grid]
        for (a, at_a), (b, at_b) in pairwise(samples):
            if at_a * at_b <= 0 and max(abs(at_a), abs(at_b)) > negligible:
                yield _bisected(function, a, b, at_a)


def _bisected(function: Function, a: mpf, b: mpf, at_a: mpf) -> mpf:
    """Return where a function changes sign between a and b, to the nearest multiple of 2**-80."""
    for _ in range(90):
        middle = (a + b) / 2
        if function(middle) * at_a > 0:
            a = middle
        else:
            b = middle
    # Rounded, so that a point which is found twice gives one knot.
    return mpmath.ldexp(mpmath.nint(mpmath.ldexp(b, 80)), -80)


def _graded(knots: list[mpf], ratio: Function, digits: int) -> list[mpf]:
    """Return the edges of panels that halve towards each knot, until Phi changes little and the ends are far."""
    edges = set(knots)
    for a, b in pairwise(knots):
        half = (b - a) / 2
        for knot, width in ((a, half), (b, -half)):
            edges.add(knot + width)
            while _is_too_wide(knot, width, ratio):
                width /= 2
                edges.add(knot + width)
                if len(edges) > MAX_PANELS:
                    raise _precision_error(digits, "the drift term is singular at an end")
    return sorted(edges)


def _is_too_wide(knot: mpf, width: mpf, ratio: Function) -> bool:
    """Return whether a panel next to a knot is wider than the way to an end, or Phi changes by over 1 on it."""
    to_nearer_end = min(knot, 1 - knot)
    if 0 < to_nearer_end < abs(width):
        return True
    change = max(abs(ratio(z) * width) for z in (knot + width, knot + width / 8))
    return bool(change > 1)


@cache
def _chebyshev(order: int, bits: int) -> tuple[list[mpf], list[arb_poly]]:
    """Return Chebyshev's points in (0, 1), and Lagrange's polynomial for each.

    `bits` is FLINT's precision, and serves as a key of the cache.
    """
    points = [(1 - arb.cos_pi(arb(2 * k + 1) / (2 * order))) / 2 for k in range(order)]
    basis = []
    for k, point in enumerate(points):
        zero_at_others = arb_poly.from_roots(points[:k] + points[k + 1 :])
        basis.append(zero_at_others * (1 / zero_at_others(point)))
    return [mpf(point.mid()) for point in points], basis


def _interpolant(ratio: Function, a: mpf, b: mpf, order: int) -> arb_poly:
    """Return Phi - Phi(a) as a polynomial in the position within the panel, from 0 to 1."""
    width = b - a
    with ctx.workprec(ctx.prec + 6 * order):  # the coefficients of Lagrange's polynomials are large, and cancel
        points, basis = _chebyshev(order, ctx.prec)
        derivative = arb_poly()
        for point, lagrange in zip(points, basis, strict=True):
            derivative += lagrange * arb(ratio(a + width * point) * width)
        coefficients = [coefficient.mid() for coefficient in derivative.integral().coeffs()]
    largest = max(map(abs, coefficients), default=arb(0))
    negligible = largest * arb(2) ** (-2 * ctx.prec // 3)
    while coefficients and abs(coefficients[-1]) <= negligible:
        coefficients.pop()
    return arb_poly(coefficients)


def _refined(edges: list[mpf], ratio: Function, order: int, tolerance: mpf) -> list[mpf]:
    """Return the edges after halving panels until the series on each has converged."""
    done = [edges[0]]
    waiting = list(reversed(edges[1:]))  # a stack, with the next edge on top
    while waiting:
        a, b = done[-1], waiting[-1]
        if _interpolation_error(ratio, a, b, order) < tolerance:
            done.append(waiting.pop())
        elif len(done) + len(waiting) > MAX_PANELS or b - a < tolerance**2:
            raise _precision_error(int(-mpmath.log10(tolerance)) - 3, "the drift term is not smooth")
        else:
            waiting.append((a + b) / 2)
    return done


def _interpolation_error(ratio: Function, a: mpf, b: mpf, order: int) -> mpf:
    """Return how far Phi moves when the order is raised, at the end of each third of the panel."""
    gap = _interpolant(ratio, a, b, order) - _interpolant(ratio, a, b, order + 3)
    return max(abs(mpf(gap(arb(k) / 3).mid())) for k in (1, 2, 3))


def _estimate(edges: list[mpf], ratio: Function, diffusion: Function, z0: mpf, order: int, digits: int) -> list[mpf]:
    """Return Q, T, T_fixation and T_loss from the Green's function. Inner loops use FLINT's reals, for speed.

    Let l(y) and r(y) be the integrals of psi to the left and to the right of y, L and R their values at z0,
    S = L + R, and w = exp(Phi)/B. With integrals over y below and above z0, and in units of 2 N**2,

        Q = L/S
        T_fixation = (R/L * integral below of w l**2 + integral above of w l r) / S
        T_loss = (integral below of w l r + L/R * integral above of w r**2) / S
        T = Q T_fixation + (1 - Q) T_loss
    """
    masses, weights = _discretised(edges, ratio, diffusion, order, digits)
    to_left = list(accumulate(masses))
    from_the_end = list(accumulate(reversed(masses[1:])))
    to_right = [*reversed(from_the_end), arb(0)]

    at_z0 = bisect_left(edges, z0) * (order + 1) - 1  # the stop at z0, which is an edge
    L, R, S = to_left[at_z0], to_right[at_z0], to_left[-1]
    stops = list(zip(weights, to_left, to_right, strict=True))
    below, above = stops[:at_z0], stops[at_z0:]

    fixation_below = sum(w * left * left for w, left, _ in below)
    fixation_above = sum(w * left * right for w, left, right in above)
    fixation = fixation_below * R / L + fixation_above
    loss_below = sum(w * left * right for w, left, right in below)
    loss_above = sum(w * right * right for w, _, right in above)
    loss = loss_below + loss_above * L / R
    either = (L * fixation + R * loss) / S**2
    return [mpf(value.mid()) for value in (L / S, either, fixation / S, loss / S)]


def _discretised(
    edges: list[mpf], ratio: Function, diffusion: Function, order: int, digits: int
) -> tuple[list[arb], list[arb]]:
    """Return the mass and the weight of each stop. A panel has order + 1 stops: its nodes, then its right edge.

    The mass is the integral of psi from the stop before. The weight is that of the quadrature, times exp(Phi)/B.
    """
    rule = _gauss_legendre(order)
    positions = [arb(0), *(node.mid() for node, _ in rule), arb(1)]
    masses, weights = [], []
    Phi_at_a = arb(0)
    for a, b in pairwise(edges):
        rise = _interpolant(ratio, a, b, order)
        width = arb(b - a)
        psi_at_a = (-Phi_at_a).exp()
        for before, stop in pairwise(positions):
            masses.append(_mass(rise, before, stop, rule, digits) * width * psi_at_a)
        for node, weight in rule:
            z = a + (b - a) * mpf(node.mid())
            Phi = (Phi_at_a + rise(node)).mid()
            weights.append(weight * width * Phi.exp() / arb(diffusion(z)))
        weights.append(arb(0))  # the edge is no node of the quadrature
        Phi_at_a = (Phi_at_a + rise(arb(1))).mid()
    return masses, weights


def _gauss_legendre(order: int) -> Rule:
    """Return the Gauss-Legendre rule with this many nodes, moved from (-1, 1) to (0, 1)."""
    roots = (arb.legendre_p_root(order, k, weight=True) for k in reversed(range(order)))
    return [((root + 1) / 2, weight / 2) for root, weight in roots]


def _mass(Phi: arb_poly, a: arb, b: arb, rule: Rule, digits: int) -> arb:
    """Return the integral of exp(-Phi) where Phi is monotone: from the higher end, until the rest is negligible."""
    start, end = (a, b) if Phi(a).mid() <= Phi(b).mid() else (b, a)
    lowest = Phi(start).mid()
    negligible_drop = 2.31 * digits + 40  # 2.31 is just over log(10)
    total = arb(0)
    step = end - start
    while True:
        drop = Phi(start).mid() - lowest  # in the logarithm of the integrand
        if not drop < negligible_drop:
            return total
        # Try twice the last step, and halve it while it is too steep. Where little is left, it may be steeper.
        remaining = (end - start).mid()
        step = remaining if abs(2 * step) >= abs(end - start).mid() else 2 * step
        while Phi(start + step).mid() - lowest - drop > 8 + drop:
            step = (step / 2).mid()
        total += abs(step) * sum(weight * (-Phi(start + step * node).mid()).exp() for node, weight in rule)
        if step == remaining:
            return total
        start = (start + step).mid()
