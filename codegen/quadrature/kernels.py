"""Stable formulas for Q and T: written once, and run or printed for every target.

The code keeps to the subset of Python that `translate` turns into C and R: functions of floats,
integers and arrays that return one float and leave their arguments unchanged. Each comes after
those that it calls, and the first line of its docstring becomes its comment in those languages.
Each target supplies the names that are imported here; TERMS is 0 where it has no tables.

The diffusion enters through Phi(z) = c[1] z + ... + c[n] z**n, where Q'' + Phi' Q' = 0. The scale
density is psi = exp(-Phi), and L and R are its integrals to the left and to the right of a point. Then
Q = L/(L + R). Both are sums of positive pieces on which psi is monotone, each measured from its own
peak, so nothing cancels and nothing overflows.

A polynomial is an array c of shape (n + 1,), lowest power first, with its degree n. A knot is a point
at which a derivative of Phi changes sign, so psi is monotone from one knot to the next.
"""

from math import exp, log, log1p, sqrt

from numpy import zeros

from .prelude import INF, NODES, ORDER, PIECES, TABLE, TAIL, TERMS, WEIGHTS, Array


def softplus(x: float) -> float:
    """Return log(1 + exp(x))."""
    return max(x, 0.0) + log1p(exp(-abs(x)))


def log_sum(a: float, b: float) -> float:
    """Return log(exp(a) + exp(b))."""
    if a == -INF:
        return b
    return max(a, b) + log1p(exp(-abs(a - b)))


def half_line(g: float, root: float, dawson: int) -> float:
    """Return f(g/(2 root))/root, where f is sqrt(pi)/2 erfcx, or Dawson's function; root may be zero.

    With erfcx it is the integral of exp(-g t - (root t)**2) from 0 to infinity. For w = g/(2 root), TABLE
    holds 2 (w + 4) f(w) as polynomials on PIECES equal pieces of 4/(w + 4), which runs from 0 to 1.
    """
    scale = 1.0 / (g + 8.0 * root)
    position = 8.0 * root * scale * PIECES
    piece = min(int(position), PIECES - 1)
    first = (dawson * PIECES + piece) * TERMS
    x = position - piece - 0.5
    # Horner's rule, on the even and the odd powers apart so that neither waits for the other.
    square = x * x
    even = 0.0
    odd = 0.0
    for k in range(0, TERMS, 2):
        odd = odd * square + TABLE[first + k]
        even = even * square + TABLE[first + k + 1]
    return (even + odd * x) * scale


def falling_gaussian(g: float, c: float, h: float, fall: float) -> float:
    """Return the integral of exp(-g t - c t**2) from 0 to h, where it only falls, and ends at `fall`."""
    if fall > 0.95:
        # The two half-lines below would cancel. The integrand is the sum of a_k (t/h)**k, where
        # k a_k = slope a_(k-1) + bend a_(k-2), and the integral is h times the sum of a_k/(k + 1).
        slope = -g * h
        bend = -2.0 * c * h * h
        before = 0.0
        term = 1.0
        total = 1.0
        for k in range(1, 20):
            after = (slope * term + bend * before) * (1.0 / k)
            before = term
            term = after
            total += term * (1.0 / (k + 1))
            if abs(term) + abs(before) < 1e-17:
                break
        return total * h
    root = sqrt(abs(c))
    dawson = 1 if c < 0.0 else 0
    return half_line(g, root, dawson) - fall * half_line(g + 2.0 * c * h, root, dawson)


def gaussian_integral(g: float, c: float, h: float, shift: float) -> float:
    """Return the integral of exp(-g t - c t**2 - shift) from 0 to h; shift is the exponent's maximum."""
    end = g + 2.0 * c * h  # the rate of fall at t = h, as g is at t = 0
    if g * end >= 0.0:
        # The integrand is monotone: start from its higher end.
        fall = exp(-0.5 * h * abs(g + end))
        slope = abs(g) if g + end >= 0.0 else abs(end)
        return falling_gaussian(slope, c, h, fall)
    # The vertex lies inside, at the distance `near` from 0 and `far` from h.
    near = -0.5 * g / c
    far = max(h - near, 0.0)
    near_fall = exp(-abs(c) * near * near)
    far_fall = exp(-abs(c) * far * far)
    if c > 0.0:
        # The integrand falls from the vertex to both ends.
        return falling_gaussian(0.0, c, near, near_fall) + falling_gaussian(0.0, c, far, far_fall)
    # It falls from both ends to the vertex.
    from_start = exp(-shift) * falling_gaussian(g, c, near, near_fall)
    end_height = exp(-0.5 * h * (g + end) - shift)
    return from_start + end_height * falling_gaussian(-end, c, far, far_fall)


def peak(g: float, c: float, h: float) -> float:
    """Return the maximum of -g t - c t**2 for t from 0 to h."""
    end = g + 2.0 * c * h
    if g < 0.0 and end > 0.0:
        return 0.25 * g * g / c
    return max(0.0, -0.5 * h * (g + end))


def quadratic_odds(z: float, c1: float, c2: float) -> float:
    """Return log(R/L) at z, the log odds against fixation, for Phi = c1 z + c2 z**2."""
    if z <= 0.0:
        return INF
    if z >= 1.0:
        return -INF
    g = c1 + 2.0 * c2 * z
    high_left = peak(-g, c2, z)
    high_right = peak(g, c2, 1.0 - z)
    left = gaussian_integral(-g, c2, z, high_left)
    right = gaussian_integral(g, c2, 1.0 - z, high_right)
    if left < 1e-290:  # right / left could overflow
        return log(right) - log(left) + (high_right - high_left)
    return log(right / left) + (high_right - high_left)


def taylor(c: Array, n: int, k: int, z: float) -> float:
    """Return the k-th derivative of the polynomial c at z, over k!.

    It is the sum of binomial(i, k) c[i] z**(i - k) for i from k to n, by Horner's rule.
    """
    total = 0.0
    for j in range(n - k + 1):
        total = total * z * (n - j + 1) / (n - j + 1 - k) + c[n - j]
    return total


def horner(c: Array, first: int, n: int, z: float) -> float:
    """Return the value at z of the polynomial of degree n whose coefficients start at c[first]."""
    total = 0.0
    for j in range(n + 1):
        total = total * z + c[first + n - j]
    return total


def taylor_step(c: Array, n: int, z: float, change: float) -> float:
    """Return a step from z in which no Taylor term of Phi moves by over `change`, and higher ones by less."""
    step = 1.0
    for k in range(1, n + 1):
        size = abs(taylor(c, n, k, z)) * k * k / change
        if size > 1.0:
            step = min(step, size ** (-1.0 / k))
    return step


def rise(c: Array, n: int, z: float, h: float) -> float:
    """Return Phi(z + h) - Phi(z), as its Taylor series in h so that nothing cancels."""
    total = 0.0
    for j in range(n):
        total = (total + taylor(c, n, n - j, z)) * h
    return total


def falling_integral(c: Array, n: int, z: float, h: float) -> float:
    """Return the integral of psi/psi(z) from z over a step h of either sign, on which psi only falls."""
    direction = 1.0 if h > 0.0 else -1.0
    length = abs(h)
    if n == 2 and TERMS > 0:
        slope = (c[1] + 2.0 * c[2] * z) * direction
        fall = exp(-rise(c, n, z, h))
        return falling_gaussian(slope, c[2], length, fall)
    d = zeros(n + 1)  # Phi(z + direction t) - Phi(z), as a polynomial in t
    for k in range(1, n + 1):
        d[k] = taylor(c, n, k, z) * direction**k
    # Gauss-Legendre panels, to the end of the step or until psi is negligible.
    total = 0.0
    start = 0.0
    while start < length and taylor(d, n, 0, start) < TAIL:
        remaining = length - start
        width = min(taylor_step(d, n, start, 12.0), remaining)
        for k in range(ORDER):
            total += WEIGHTS[k] * width * exp(-taylor(d, n, 0, start + width * NODES[k]))
        start = length if width == remaining else start + width
    return total


def log_piece(c: Array, n: int, z: float, h: float) -> float:
    """Return the log of the integral of psi/psi(z) from z over a step h, on which psi is monotone."""
    change = rise(c, n, z, h)
    if change >= 0.0:
        return log(falling_integral(c, n, z, h))
    return log(falling_integral(c, n, z + h, -h)) - change


def next_knot(c: Array, n: int, z: float, end: float) -> float:
    """Return the first point on the way from z to `end` at which a derivative of Phi changes sign.

    The highest derivative goes first. Where one keeps its sign the next lower is monotone, and so has at most
    one root, which bisection finds.
    """
    for j in range(1, n):
        k = n - j
        at_start = taylor(c, n, k, z)
        at_end = taylor(c, n, k, end)
        if at_start != 0.0 and at_end != 0.0 and (at_start > 0.0) != (at_end > 0.0):
            inside = z
            for _ in range(64):
                middle = 0.5 * (inside + end)
                if (taylor(c, n, k, middle) > 0.0) == (at_start > 0.0):
                    inside = middle
                else:
                    end = middle
    return end


def log_side(c: Array, n: int, z: float, end: float) -> float:
    """Return the log of the integral of the scale density, psi/psi(z), from z to `end`."""
    total = -INF
    height = 0.0  # log(psi) at z, relative to its first value
    while z != end:
        knot = next_knot(c, n, z, end)
        total = log_sum(total, height + log_piece(c, n, z, knot - z))
        height -= rise(c, n, z, knot - z)
        z = knot
    return total


def log_odds(z: float, c: Array, n: int) -> float:
    """Return log(R/L) at z, the log odds against fixation."""
    if n == 2 and TERMS > 0:
        return quadratic_odds(z, c[1], c[2])
    return log_side(c, n, z, 1.0) - log_side(c, n, z, 0.0)


def probability(odds: float) -> float:
    """Return the fixation probability Q = 1/(1 + R/L), from log(R/L)."""
    small = exp(-abs(odds))
    return (small if odds > 0.0 else 1.0) / (1.0 + small)


def first_panel(c: Array, n: int, origin: float, knot: float, half: float) -> float:
    """Return the width of the panel next to a knot: the scale of Phi, or the distance to a singular end."""
    width = min(half, taylor_step(c, n, knot, 2.0))
    to_an_end = min(origin + knot, 1.0 - origin - knot)
    if to_an_end > 0.0:
        width = min(width, to_an_end)
    return width


def panels(c: Array, n: int, origin: float, knot: float, half: float) -> float:
    """Return how many panels, growing geometrically from the knot, cover a length `half`."""
    growth = 3.0 if n == 2 else 2.0
    return 2.0 + (log(half) - log(first_panel(c, n, origin, knot, half))) / log(growth)


def segment_end(c: Array, n: int, begin: float, z: float, length: float) -> float:
    """Return where the segment from `begin` ends: at the next zero of Phi' or Phi'', z, or the piece's end."""
    limit = z if begin < z and z < length else length
    while begin < limit:
        knot = next_knot(c, n, begin, limit)
        for k in range(1, min(n, 3)):
            if taylor(c, n, k, begin) * taylor(c, n, k, knot) <= 0.0:
                return knot
        begin = knot
    return limit


def grid_size(z: float, edges: Array, count: int, all_c: Array, n: int) -> float:
    """Return how many points `log_time_in_pieces` takes: 0, and each segment's nodes, middle and end."""
    c = zeros(n + 1)
    size = 1
    for part in range(count):
        for k in range(n + 1):
            c[k] = all_c[part * (n + 1) + k]
        origin = edges[part]
        length = edges[part + 1] - origin
        begin = 0.0
        while begin < length:
            end = segment_end(c, n, begin, z - origin, length)
            half = 0.5 * (end - begin)
            size += (int(panels(c, n, origin, begin, half)) + int(panels(c, n, origin, end, half))) * ORDER + 2
            begin = end
    return size


def green_quadrature(weight: Array, change: Array, piece: Array, last: int, at_z: int, outcome: int) -> float:
    """Return the log of a mean time, from the Green's function at the points 0 to `last`.

    The initial frequency is the point `at_z`. The arrays have the shape (last + 1,), and are described in
    `log_time_in_pieces`. The absorption time is Q T_fixation + (1 - Q) T_loss.
    """
    left = zeros(last + 1)  # log(L/psi)
    right = zeros(last + 1)  # log(R/psi)
    rho_change = zeros(last + 1)  # the growth of log(rho), to the next point
    left[0] = -INF
    right[last] = -INF
    for k in range(last):
        # L grows from the first point on, and R from the last one back.
        rho_change[k] += softplus(piece[k] - left[k])
        left[k + 1] = log_sum(left[k], piece[k]) + change[k]
        j = last - 1 - k
        rho_change[j] += softplus(piece[j] + change[j] - right[j + 1])
        right[j] = log_sum(right[j + 1] - change[j], piece[j])
    fixation = -INF  # log(T_fixation)
    loss = -INF  # log(T_loss)
    for side in range(2):  # outwards from the initial frequency: 0 is towards y = 0, and 1 towards y = 1
        plain = -INF  # log of the integral over this side
        damped = -INF  # the same, weighted by exp(-damping)
        damping = 0.0  # |log(rho(y)/rho(z))|
        steps = at_z if side == 0 else last - at_z
        for k in range(1, steps):
            j = at_z - k if side == 0 else at_z + k
            damping += rho_change[j - side]
            if weight[j] > 0.0:
                term = log(weight[j]) - log_sum(-left[j], -right[j])  # as 1/u = psi/L + psi/R
                plain = log_sum(plain, term)
                damped = log_sum(damped, term - damping)
        if side == 0:
            fixation = log_sum(fixation, damped)
            loss = log_sum(loss, plain)
        else:
            fixation = log_sum(fixation, plain)
            loss = log_sum(loss, damped)
    if outcome == 1:
        return fixation
    if outcome == 2:
        return loss
    odds = right[at_z] - left[at_z]
    return log_sum(fixation - softplus(odds), loss - softplus(-odds))


def log_time_in_pieces(
    z: float, edges: Array, count: int, all_c: Array, n: int, all_b: Array, m: int, outcome: int
) -> float:
    """Return the log of a mean time in units of N**2/b1, for the diffusion coefficient 2 b1 z(1 - z) b(z).

    Phi and b are polynomials of the degrees n and m on each of `count` pieces, in the distance from its lower edge.
    Their coefficients stand piece after piece.

    The outcome is 0 for the absorption time, 1 given fixation and 2 given loss. With u = LR/((L + R) psi) and
    rho = L/R, the time given fixation is the integral of u/(y(1 - y)), weighted by rho(y)/rho(z) for
    y < z; loss is its mirror image. All that varies quickly in it lies next to a knot.

    So the knots, with z and the edges among them, cut the interval into segments. Each half of one is covered by
    Gauss-Legendre panels that grow geometrically from its knot to the middle.
    """
    c = zeros(n + 1)  # Phi on the piece at hand
    # Points run from 0 to 1. The knots and the midpoints between them are among them, without weight.
    size = int(grid_size(z, edges, count, all_c, n))
    weight = zeros(size)  # of the quadrature rule, over y(1 - y) b(y)
    change = zeros(size)  # of Phi, to the next point
    piece = zeros(size)  # log of the integral of psi/psi(point), to the next point
    d = zeros(n + 1)  # Phi(knot + direction t) - Phi(knot), as a polynomial in the distance t from the knot
    last = 0  # the last point so far
    at_z = 0  # the point at z
    for part in range(count):
        for k in range(n + 1):
            c[k] = all_c[part * (n + 1) + k]
        origin = edges[part]
        length = edges[part + 1] - origin
        begin = 0.0
        while begin < length:
            end = segment_end(c, n, begin, z - origin, length)
            half = 0.5 * (end - begin)
            for side in range(2):  # 0 goes up from the beginning, and 1 down from the end
                knot = begin if side == 0 else end
                direction = 1.0 - 2.0 * side
                for k in range(1, n + 1):
                    d[k] = taylor(c, n, k, knot) * direction**k
                spans = int(panels(c, n, origin, knot, half))
                nodes = spans * ORDER
                width = first_panel(c, n, origin, knot, half)
                growth = exp((log(half) - log(width)) / max(spans - 1, 1))
                # A panel runs from t = near to t = far. The one after the last has no width, and gives the middle.
                near = 0.0
                far = width if growth > 1.0 else 0.5 * half
                before = 0.0
                for j in range(nodes + 1):
                    k = j % ORDER
                    if k == 0 and j > 0:
                        near = far
                        far = half if j >= nodes - ORDER else far * growth
                    t = near + (far - near) * NODES[k]
                    # The stretch from `before` to t lies between the points gap and gap + 1.
                    gap = last + j if side == 0 else last + nodes - j
                    y = origin + knot + direction * t
                    rest = 1.0 - origin - knot - direction * t  # 1 - y, with all its digits next to 1
                    b = horner(all_b, part * (m + 1), m, knot + direction * t)
                    weight[gap + 1 - side] = WEIGHTS[k] * (far - near) / y / rest / b
                    step = rise(d, n, before, t - before)
                    change[gap] = direction * step
                    # A piece is relative to psi at the point gap, which is `before` on side 0 and t on side 1.
                    if side == 1 and step < 0.0:
                        piece[gap] = log(falling_integral(d, n, t, before - t))
                    elif t > before:
                        piece[gap] = log_piece(d, n, before, t - before) + side * step
                    else:
                        piece[gap] = -INF
                    before = t
                last += nodes + 1
            if end == z - origin:
                at_z = last
            begin = end
    return green_quadrature(weight, change, piece, last, at_z, outcome)


def log_time(z: float, c: Array, n: int, b: Array, m: int, outcome: int) -> float:
    """Return the log of a mean time in units of N**2/b1, where Phi and b are polynomials from 0 to 1."""
    edges = zeros(2)
    edges[1] = 1.0
    return log_time_in_pieces(z, edges, 1, c, n, b, m, outcome)
