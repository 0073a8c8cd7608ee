"""The stable formulas for any smooth diffusion, in the same subset of Python as `kernels.py`.

With the drift term M and the diffusion coefficient V in a unit of time, the ratio Phi' = 2M/V and b = V/(2 z(1 - z))
are sampled at the Gauss-Legendre NODES of each of some pieces of the interval. On a piece that is narrow enough, the
polynomial through those values is the function itself, to rounding. The formulas for polynomials then apply, piece by
piece.

The caller chooses the pieces, from 0 upwards: it halves the next one until it `is_resolved`, and then tries
`next_width`. So every edge is a multiple of a power of two, and distances from it are exact.
"""

from numpy import zeros

from .kernels import log_side, log_sum, log_time_in_pieces, rise
from .prelude import INF, NODES, ORDER, WEIGHTS, Array


def legendre(values: Array, first: int, k: int) -> float:
    """Return the coefficient of Legendre's polynomial k, in the series through the values from `first` on."""
    total = 0.0
    for j in range(ORDER):
        x = 2.0 * NODES[j] - 1.0
        before = 0.0
        value = 1.0
        for i in range(k):
            after = ((2 * i + 1) * x * value - i * before) / (i + 1)
            before = value
            value = after
        total += WEIGHTS[j] * value * (values[first + j] - values[first])  # so that a constant is exact
    return (2 * k + 1) * total + (values[first] if k == 0 else 0.0)


def largest(values: Array, first: int) -> float:
    """Return the largest magnitude among the values of one piece; infinite if one is undefined."""
    size = 0.0
    for j in range(ORDER):
        if abs(values[first + j]) < 1e100:
            size = max(size, abs(values[first + j]))
        else:
            return INF
    return size


def has_converged(values: Array, first: int, size: float) -> float:
    """Return 1 if the series has fallen to the rounding of doubles, or of a formula that loses some digits."""
    tail = abs(legendre(values, first, ORDER - 1)) + abs(legendre(values, first, ORDER - 2))
    middle = abs(legendre(values, first, ORDER - 7)) + abs(legendre(values, first, ORDER - 8))
    if tail <= 5e-14 * size or (tail <= 1e-9 * size and middle <= 30.0 * tail):
        return 1.0
    return 0.0


def is_resolved(ratios: Array, b_values: Array, first: int) -> float:
    """Return 1 if polynomials can stand for Phi' and a positive b, on the piece whose values start at `first`."""
    largest_ratio = largest(ratios, first)
    largest_b = largest(b_values, first)
    if largest_ratio == INF or largest_b == INF:
        return 0.0
    for j in range(ORDER):
        if b_values[first + j] <= 0.01 * largest_b:
            return 0.0
    return has_converged(ratios, first, max(largest_ratio, 1.0)) * has_converged(b_values, first, largest_b)


def next_width(edge: float, width: float) -> float:
    """Return the width to try from this edge on: twice the last, if the edge is a multiple of that."""
    if int(0.5 * edge / width) * 2.0 * width == edge:
        return 2.0 * width
    return width


def log_odds_in_pieces(z: float, edges: Array, count: int, c: Array, n: int) -> float:
    """Return log(R/L) at z, the log odds against fixation, where Phi is a polynomial on each piece."""
    own = zeros(n + 1)
    odds = 0.0
    for side in range(2):  # outwards from z: 0 is towards y = 0, and 1 towards y = 1
        total = -INF
        height = 0.0  # log(psi), relative to its value at z
        for j in range(count):
            piece = j if side == 1 else count - 1 - j
            width = edges[piece + 1] - edges[piece]
            near = min(max(z - edges[piece], 0.0), width)
            far = side * width
            if near != far:
                for k in range(n + 1):
                    own[k] = c[piece * (n + 1) + k]
                total = log_sum(total, height + log_side(own, n, near, far))
                height -= rise(own, n, near, far - near)
        odds += (2 * side - 1) * total
    return odds


def solved_in_pieces(z: float, edges: Array, count: int, ratios: Array, b_values: Array, outcome: int) -> float:
    """Return log(R/L) for a negative outcome, or else the log of a time, as `log_time_in_pieces` numbers them.

    `ratios` are the values of Phi', and `b_values` those of b in T'' + Phi' T' = -1/(b z(1 - z)), piece after piece.
    """
    series = zeros(2 * count * ORDER)  # Legendre's, of Phi' and then of b, without mere rounding
    degree = 1
    for piece in range(count):
        first = piece * ORDER
        largest_ratio = largest(ratios, first)
        largest_b = largest(b_values, first)
        for k in range(ORDER):
            ratio_term = legendre(ratios, first, k)
            b_term = legendre(b_values, first, k)
            if abs(ratio_term) > 1e-14 * largest_ratio or abs(b_term) > 1e-14 * largest_b:
                series[first + k] = ratio_term
                series[count * ORDER + first + k] = b_term
                degree = max(degree, k)
    # In the distance t from the edge, P_k(2t/width - 1) is the sum of (-1)**(k + j) C(k, j) C(k + j, j) (t/width)**j.
    c = zeros(count * (degree + 2))
    b = zeros(count * (degree + 1))
    for piece in range(count):
        width = edges[piece + 1] - edges[piece]
        for k in range(degree + 1):
            term = 1.0 - 2 * (k % 2)
            for j in range(k + 1):
                c[piece * (degree + 2) + j + 1] += series[piece * ORDER + k] * term / (j + 1)
                b[piece * (degree + 1) + j] += series[(count + piece) * ORDER + k] * term
                term = -term * (k - j) * (k + j + 1) / ((j + 1) * (j + 1) * width)
    if outcome < 0:
        return log_odds_in_pieces(z, edges, count, c, degree + 1)
    return log_time_in_pieces(z, edges, count, c, degree + 1, b, degree, outcome)
