"""The backward equations of any one-dimensional diffusion, solved to any precision in mpmath.

For a drift A and a noise B, with Phi' = 2N A/B and psi = exp(-Phi):

    Q'' + Phi' Q' = 0        T'' + Phi' T' = -2 N**2/B

The interval is cut into panels that shrink geometrically towards the ends, the start and every zero or
turning point of Phi', so that no peak is missed. On each panel Phi' is a Chebyshev series, and the
integrals of psi to the left and right of each node are accumulated from panel to panel. Everything is
done at two orders, and the answer is given only if they agree.
"""

from bisect import bisect_left
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from itertools import accumulate, pairwise
from typing import Any

import mpmath
from flint import arb, arb_poly, ctx
from mpmath import mpf

from ..model.errors import SkerryError

Function = Callable[[Any], Any]

MAX_PANELS = 2_000
_SAMPLES = 512  # a drift may not change sign twice between two of these


@dataclass(frozen=True, kw_only=True)
class Solution:
    Q: Any
    T: Any
    T_fixation: Any
    T_loss: Any
    error: Any  # an estimate of the largest relative error


def solve(drift: Function, noise: Function, N: Any, z0: Any, digits: int) -> Solution:
    """Q and the times from z0 to `digits` digits. The functions take and return mpmath numbers."""
    with mpmath.workdps(2 * digits + 60):
        z0 = mpf(z0)
        if z0 in (0, 1):
            return Solution(Q=z0, T=mpf(0), T_fixation=None, T_loss=None, error=mpf(0))

        def slope(z: Any) -> Any:
            if not (value := noise(z)) > 0:
                raise SkerryError(
                    f"the noise is {mpmath.nstr(value, 6)} at z = {mpmath.nstr(z, 6)}; it must be positive"
                )
            return 2 * N * drift(z) / value

        with ctx.workprec(mpmath.mp.prec):
            knots = sorted({mpf(0), z0, mpf(1), *_features(slope)})
            order = int(0.9 * digits) + 5
            edges = _refined(_graded(knots, slope), slope, order, mpf(10) ** -(digits + 3))
            before = _integrate(edges, slope, noise, z0, order, digits)
            for finer in (order + 5, 3 * order // 2 + 8, 2 * order + 12):
                Q, *times = after = _integrate(edges, slope, noise, z0, finer, digits)
                error = max(abs(a / b - 1) for a, b in zip(before, after, strict=True))
                if error < mpf(10) ** -digits:
                    T, fixation, loss = (2 * N**2 * time for time in times)
                    return Solution(Q=Q, T=T, T_fixation=fixation, T_loss=loss, error=error)
                before = after
    raise _beyond(digits, f"its error estimate stays at {mpmath.nstr(error, 2)}")


def _beyond(digits: int, cause: str) -> SkerryError:
    return SkerryError(
        f"the mpmath solver cannot reach {digits} digits: {cause}. Ask for fewer, and check that the drift "
        "and the noise are smooth and that both ends are reached in finite time"
    )


def _features(slope: Function) -> Iterator[Any]:
    """The zeros and turning points of Phi'."""
    step = mpf(2) ** -(mpmath.mp.prec // 3)
    near = [mpf(4) ** -k for k in range(30, 4, -1)]
    grid = [*near, *(mpf(k) / _SAMPLES for k in range(1, _SAMPLES)), *(1 - z for z in reversed(near))]

    def growth(z: Any) -> Any:
        return slope(z + step * z * (1 - z)) / slope(z) - 1 if slope(z) else 0

    for function in (slope, growth):
        values = [function(z) for z in grid]
        for (a, left), (b, right) in pairwise(zip(grid, values, strict=True)):
            if left * right <= 0 and max(abs(left), abs(right)) > step**2.5:
                for _ in range(90):
                    middle = (a + b) / 2
                    a, b = (middle, b) if function(middle) * left > 0 else (a, middle)
                yield mpmath.ldexp(mpmath.nint(mpmath.ldexp(b, 80)), -80)


def _graded(knots: list[Any], slope: Function) -> list[Any]:
    """Edges that halve towards each knot, until Phi changes little and the ends are far."""
    edges = set(knots)
    for a, b in pairwise(knots):
        for knot, width in ((a, (b - a) / 2), (b, (a - b) / 2)):
            edges.add(knot + width)
            room = min(knot, 1 - knot) or 1
            while abs(width) > room or max(abs(slope(knot + width / k) * width) for k in (1, 8)) > 1:
                width /= 2
                edges.add(knot + width)
                if len(edges) > MAX_PANELS:
                    raise _beyond(0, "the drift is singular at an end")
    return sorted(edges)


@cache
def _chebyshev(order: int, precision: int) -> tuple[list[Any], list[arb_poly]]:
    """Points in (0, 1), and Lagrange's polynomial for each."""
    points = [(1 - arb.cos_pi(arb(2 * k + 1) / (2 * order))) / 2 for k in range(order)]
    others = [arb_poly.from_roots(points[:k] + points[k + 1 :]) for k in range(order)]
    return [mpf(x.mid()) for x in points], [p * (1 / p(x)) for p, x in zip(others, points, strict=True)]


def _interpolant(slope: Function, a: Any, b: Any, order: int) -> arb_poly:
    """Phi - Phi(a) as a polynomial in the position within the panel, from 0 to 1."""
    with ctx.workprec(ctx.prec + 6 * order):
        points, basis = _chebyshev(order, ctx.prec)
        total = sum((p * arb(slope(a + (b - a) * x) * (b - a)) for p, x in zip(basis, points, strict=True)), arb_poly())
        coefficients = [c.mid() for c in total.integral().coeffs()]
    largest = max(map(abs, coefficients), default=arb(0))
    while coefficients and abs(coefficients[-1]) <= largest * arb(2) ** (-2 * ctx.prec // 3):
        coefficients.pop()
    return arb_poly(coefficients)


def _refined(edges: list[Any], slope: Function, order: int, tolerance: Any) -> list[Any]:
    """Halve panels until the series on each has converged."""
    done, waiting = [edges[0]], edges[:0:-1]
    while waiting:
        a, b = done[-1], waiting[-1]
        gap = _interpolant(slope, a, b, order) - _interpolant(slope, a, b, order + 3)
        if max(abs(mpf(gap(arb(k) / 3).mid())) for k in (1, 2, 3)) < tolerance:
            done.append(waiting.pop())
        elif len(done) + len(waiting) > MAX_PANELS or b - a < tolerance**2:
            raise _beyond(int(-mpmath.log10(tolerance)) - 3, "the drift is not smooth")
        else:
            waiting.append((a + b) / 2)
    return done


def _integrate(edges: list[Any], slope: Function, noise: Function, z0: Any, order: int, digits: int) -> list[Any]:
    """Q, and the three times over 2 N**2. The inner loops use FLINT's reals, which are mpmath's but faster."""
    rule = [
        ((x + 1) / 2, w / 2) for x, w in (arb.legendre_p_root(order, k, weight=True) for k in reversed(range(order)))
    ]
    height, pieces, nodes = arb(0), [], []
    for a, b in pairwise(edges):
        Phi, width = _interpolant(slope, a, b, order), arb(b - a)
        stops = [arb(0), *(x.mid() for x, _ in rule), arb(1)]
        pieces += [_mass(Phi, p, q, rule, digits) * width * (-height).exp() for p, q in pairwise(stops)]
        for x, w in rule:
            nodes.append(w * width * (height + Phi(x)).mid().exp() / arb(noise(a + (b - a) * mpf(x.mid()))))
        nodes.append(arb(0))
        height = (height + Phi(arb(1))).mid()
    left, right = list(accumulate(pieces)), [*list(accumulate(pieces[:0:-1]))[::-1], arb(0)]
    start = bisect_left(edges, z0) * (order + 1) - 1
    terms, total, L, R = list(zip(nodes, left, right, strict=True)), left[-1], left[start], right[start]
    below, above = terms[:start], terms[start:]
    fixation = sum(w * x * x for w, x, _ in below) * R / L + sum(w * x * y for w, x, y in above)
    loss = sum(w * x * y for w, x, y in below) + sum(w * y * y for w, _, y in above) * L / R
    values = (L / total, (L * fixation + R * loss) / total**2, fixation / total, loss / total)
    return [mpf(value.mid()) for value in values]


def _mass(Phi: arb_poly, a: arb, b: arb, rule: list[tuple[arb, arb]], digits: int) -> arb:
    """The integral of exp(-Phi) where Phi is monotone: from the higher end, until the rest is negligible."""
    start, end = (a, b) if Phi(a).mid() <= Phi(b).mid() else (b, a)
    base, total, step = Phi(start).mid(), arb(0), end - start
    while (drop := Phi(start).mid() - base) < 2.31 * digits + 40:
        step = (end - start).mid() if abs(2 * step) >= abs(end - start).mid() else 2 * step
        while Phi(start + step).mid() - base - drop > 8 + drop:
            step = (step / 2).mid()
        total += abs(step) * sum(w * (-Phi(start + step * x).mid()).exp() for x, w in rule)
        if step == (end - start).mid():
            break
        start = (start + step).mid()
    return total
