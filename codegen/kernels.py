"""Stable formulas for Q and T: written once, and run or printed for every target.

The code keeps to the subset of Python that `translate` turns into C and R: functions of floats,
integers and arrays that return one float and leave their arguments unchanged. Each comes after
those that it calls. Each target supplies the names that are imported here.

The diffusion enters through Phi(z) = c[1] z + ... + c[n] z**n, where Q'' + Phi' Q' = 0. With
psi = exp(-Phi), let L and R be the integrals of psi to the left and to the right of a point. Then
Q = L/(L + R). Both are sums of positive pieces on which psi is monotone, each measured from its own
peak, so nothing cancels and nothing overflows.
"""

from .prelude import INF, NODES, ORDER, PIECES, TABLE, TAIL, TERMS, WEIGHTS, Array, exp, log, log1p, sqrt, zeros


def softplus(x: float) -> float:
    """log(1 + exp(x))."""
    return max(x, 0.0) + log1p(exp(-abs(x)))


def log_sum(a: float, b: float) -> float:
    """log(exp(a) + exp(b))."""
    if a == -INF:
        return b
    return max(a, b) + log1p(exp(-abs(a - b)))


def half_line(g: float, root: float, dawson: int) -> float:
    """f(g/(2 root))/root, where f is sqrt(pi)/2 erfcx, or Dawson's function; root may be zero."""
    scale = 1.0 / (g + 8.0 * root)
    t = 8.0 * root * scale * PIECES
    piece = min(int(t), PIECES - 1)
    first = (dawson * PIECES + piece) * TERMS
    x = t - piece - 0.5
    square = x * x
    even = 0.0
    odd = 0.0
    for k in range(0, TERMS, 2):
        odd = odd * square + TABLE[first + k]
        even = even * square + TABLE[first + k + 1]
    return (even + odd * x) * scale


def parabola(g: float, c: float, h: float, fall: float) -> float:
    """The integral of exp(-g t - c t**2) from 0 to h, where it only falls, and ends at `fall`."""
    if fall > 0.95:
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


def outward(g: float, c: float, h: float, shift: float) -> float:
    """The integral of exp(-g t - c t**2 - shift) from 0 to h, where shift is the exponent's maximum."""
    end = g + 2.0 * c * h
    if g * end >= 0.0:
        fall = exp(-0.5 * h * abs(g + end))
        return parabola(abs(g) if g + end >= 0.0 else abs(end), c, h, fall)
    near = -0.5 * g / c
    far = max(h - near, 0.0)
    first = exp(-abs(c) * near * near)
    second = exp(-abs(c) * far * far)
    if c > 0.0:
        return parabola(0.0, c, near, first) + parabola(0.0, c, far, second)
    start = exp(-shift) * parabola(g, c, near, first)
    return start + exp(-0.5 * h * (g + end) - shift) * parabola(-end, c, far, second)


def peak(g: float, c: float, h: float) -> float:
    """The maximum of -g t - c t**2 for t from 0 to h."""
    end = g + 2.0 * c * h
    if g < 0.0 and end > 0.0:
        return 0.25 * g * g / c
    return max(0.0, -0.5 * h * (g + end))


def quadratic_odds(z: float, c1: float, c2: float) -> float:
    """log(R/L) at z, for Phi = c1 z + c2 z**2."""
    if z <= 0.0:
        return INF
    if z >= 1.0:
        return -INF
    g = c1 + 2.0 * c2 * z
    high_left = peak(-g, c2, z)
    high_right = peak(g, c2, 1.0 - z)
    left = outward(-g, c2, z, high_left)
    right = outward(g, c2, 1.0 - z, high_right)
    if left < 1e-290:
        return log(right) - log(left) + (high_right - high_left)
    return log(right / left) + (high_right - high_left)


def taylor(c: Array, n: int, k: int, z: float) -> float:
    """The k-th derivative of the polynomial c at z, over k!."""
    total = 0.0
    for j in range(n - k + 1):
        total = total * z * (n - j + 1) / (n - j + 1 - k) + c[n - j]
    return total


def reach(c: Array, n: int, z: float, change: float) -> float:
    """A step from z in which no Taylor term of Phi moves by more than `change`, or less for the higher ones."""
    step = 1.0
    for k in range(1, n + 1):
        size = abs(taylor(c, n, k, z)) * k * k / change
        if size > 1.0:
            step = min(step, size ** (-1.0 / k))
    return step


def rise(c: Array, n: int, z: float, h: float) -> float:
    """Phi(z + h) - Phi(z), without cancellation."""
    total = 0.0
    for j in range(n):
        total = (total + taylor(c, n, n - j, z)) * h
    return total


def descent(c: Array, n: int, z: float, h: float) -> float:
    """The integral of psi/psi(z) from z over a step h of either sign, on which psi only falls."""
    if n == 2 and TERMS > 0:
        return parabola((c[1] + 2.0 * c[2] * z) * (1.0 if h > 0.0 else -1.0), c[2], abs(h), exp(-rise(c, n, z, h)))
    d = zeros(n + 1)
    for k in range(1, n + 1):
        d[k] = taylor(c, n, k, z) * (1.0 if h > 0.0 else -1.0) ** k
    total = 0.0
    start = 0.0
    while start < abs(h) and taylor(d, n, 0, start) < TAIL:
        width = min(reach(d, n, start, 12.0), abs(h) - start)
        for k in range(ORDER):
            total += WEIGHTS[k] * width * exp(-taylor(d, n, 0, start + width * NODES[k]))
        start = abs(h) if width == abs(h) - start else start + width
    return total


def log_piece(c: Array, n: int, z: float, h: float) -> float:
    """log of the integral of psi/psi(z) from z over a step h, on which psi is monotone."""
    change = rise(c, n, z, h)
    if change >= 0.0:
        return log(descent(c, n, z, h))
    return log(descent(c, n, z + h, -h)) - change


def next_knot(c: Array, n: int, z: float, end: float) -> float:
    """The first point on the way from z to `end` at which a derivative of Phi changes sign."""
    for j in range(1, n):
        sign = taylor(c, n, n - j, z)
        if sign != 0.0 and taylor(c, n, n - j, end) != 0.0 and (sign > 0.0) != (taylor(c, n, n - j, end) > 0.0):
            inside = z
            for _ in range(64):
                middle = 0.5 * (inside + end)
                if (taylor(c, n, n - j, middle) > 0.0) == (sign > 0.0):
                    inside = middle
                else:
                    end = middle
    return end


def log_side(c: Array, n: int, z: float, end: float) -> float:
    """log of the integral of psi/psi(z) from z to `end`."""
    total = -INF
    height = 0.0
    while z != end:
        knot = next_knot(c, n, z, end)
        total = log_sum(total, height + log_piece(c, n, z, knot - z))
        height -= rise(c, n, z, knot - z)
        z = knot
    return total


def log_odds(z: float, c: Array, n: int) -> float:
    """log(R/L) at z."""
    if n == 2 and TERMS > 0:
        return quadratic_odds(z, c[1], c[2])
    return log_side(c, n, z, 1.0) - log_side(c, n, z, 0.0)


def probability(odds: float) -> float:
    """Q from log(R/L)."""
    small = exp(-abs(odds))
    return (small if odds > 0.0 else 1.0) / (1.0 + small)


def first_panel(c: Array, n: int, knot: float, half: float) -> float:
    """The width of the panel next to a knot: the scale of Phi, or the distance to a singular end."""
    width = min(half, reach(c, n, knot, 2.0))
    if knot > 0.0 and knot < 1.0:
        width = min(width, min(knot, 1.0 - knot))
    return width


def panels(c: Array, n: int, knot: float, half: float) -> float:
    """How many panels, growing geometrically from the knot, cover a length `half`."""
    return 2.0 + (log(half) - log(first_panel(c, n, knot, half))) / log(3.0 if n == 2 else 2.0)


def quadrature(weight: Array, change: Array, piece: Array, last: int, start: int, outcome: int) -> float:
    """The quadrature of `log_time`, from the points 0 to `last`, for a start at the point `start`."""
    left = zeros(last + 1)  # log(L/psi)
    right = zeros(last + 1)  # log(R/psi)
    turn = zeros(last + 1)  # the growth of log(rho), to the next point
    left[0] = -INF
    right[last] = -INF
    for k in range(last):
        turn[k] += softplus(piece[k] - left[k])
        left[k + 1] = log_sum(left[k], piece[k]) + change[k]
        j = last - 1 - k
        turn[j] += softplus(piece[j] + change[j] - right[j + 1])
        right[j] = log_sum(right[j + 1] - change[j], piece[j])
    fixation = -INF
    loss = -INF
    for side in range(2):
        plain = -INF
        damped = -INF
        damping = 0.0
        for k in range(1, start if side == 0 else last - start):
            j = start - k if side == 0 else start + k
            damping += turn[j - side]
            if weight[j] > 0.0:
                term = log(weight[j]) - log_sum(-left[j], -right[j])
                plain = log_sum(plain, term)
                damped = log_sum(damped, term - damping)
        fixation = log_sum(fixation, damped if side == 0 else plain)
        loss = log_sum(loss, plain if side == 0 else damped)
    if outcome > 0:
        return fixation if outcome == 1 else loss
    odds = right[start] - left[start]
    return log_sum(fixation - softplus(odds), loss - softplus(-odds))


def log_time(z: float, c: Array, n: int, b: Array, m: int, outcome: int) -> float:
    """log of the mean time in units of N**2/b1, for the noise 2 b1 z(1 - z)(b[0] + ... + b[m] z**m).

    The outcome is 0 for either, 1 given fixation and 2 given loss. With u = LR/((L + R) psi) and
    rho = L/R, the time given fixation is the integral of u/(y(1 - y)), weighted by rho(y)/rho(z) for
    y < z; loss is its mirror image. All that varies quickly in it lies next to a knot.
    """
    size = 1
    a = 0.0
    while a < 1.0:
        e = next_knot(c, n, a, z if a < z else 1.0)
        size += (int(panels(c, n, a, 0.5 * (e - a))) + int(panels(c, n, e, 0.5 * (e - a)))) * ORDER + 2
        a = e
    # Points run from 0 to 1. The knots and the midpoints between them are among them, without weight.
    weight = zeros(size)
    change = zeros(size)  # of Phi, to the next point
    piece = zeros(size)  # log of the integral of psi/psi(point), to the next point
    d = zeros(n + 1)
    last = 0
    start = 0
    a = 0.0
    while a < 1.0:
        e = next_knot(c, n, a, z if a < z else 1.0)
        half = 0.5 * (e - a)
        for side in range(2):
            knot = a if side == 0 else e
            way = 1.0 - 2.0 * side
            for k in range(1, n + 1):
                d[k] = taylor(c, n, k, knot) * way**k
            count = int(panels(c, n, knot, half))
            width = first_panel(c, n, knot, half)
            growth = exp((log(half) - log(width)) / max(count - 1, 1))
            edge = 0.0
            top = width if growth > 1.0 else 0.5 * half
            before = 0.0
            for j in range(count * ORDER + 1):
                k = j % ORDER
                if k == 0 and j > 0:
                    edge = top
                    top = half if j >= (count - 1) * ORDER else top * growth
                t = edge + (top - edge) * NODES[k]
                gap = last + j if side == 0 else last + count * ORDER - j
                y = knot + way * t
                weight[gap + 1 - side] = WEIGHTS[k] * (top - edge) / y / (1.0 - knot - way * t) / taylor(b, m, 0, y)
                step = rise(d, n, before, t - before)
                change[gap] = way * step
                piece[gap] = log_piece(d, n, before, t - before) + side * step if t > before else -INF
                if side == 1 and step < 0.0:
                    piece[gap] = log(descent(d, n, t, before - t))
                before = t
            last += count * ORDER + 1
        a = e
        if a == z:
            start = last
    return quadrature(weight, change, piece, last, start, outcome)
