"""Power series of a function whose partial derivatives are known."""

from collections.abc import Callable, Iterator, Sequence
from math import factorial

import sympy as sp

Orders = tuple[int, ...]  # of a derivative, in each argument
WeakSelectionSeries = dict[sp.Expr, sp.Expr]  # the coefficient of each power of x


def composed(
    derivative: Callable[[Orders], sp.Expr], factor: sp.Expr, arguments: Sequence[sp.Expr], x: sp.Symbol, n: int
) -> sp.Expr:
    """Expand factor * f(arguments) up to O(x**n). `derivative` gives the derivatives of f at x = 0.

    With d_k the change in argument k, f is the sum over all orders m of derivative(m) * product(d_k**m_k / m_k!).
    The coefficients can be long, so they are multiplied out under names, and put back at the end.
    """
    names: dict[sp.Expr, sp.Symbol] = {}

    def named(value: sp.Expr) -> sp.Expr:
        return value if value.is_Atom else names.setdefault(value, sp.Dummy())

    def with_names(series: WeakSelectionSeries) -> sp.Expr:
        return sp.Add(*(named(value) * x**power for power, value in series.items()))

    depth = _depth(factor, x, n)
    change_series = [_series(argument, x, depth) for argument in arguments]
    for series in change_series:
        series.pop(sp.S.Zero, None)
    lowest_powers = [min(series, default=sp.oo) for series in change_series]
    changes = [with_names(series) for series in change_series]

    total = sp.S.Zero
    for orders in _orders_below(lowest_powers, depth):
        monomial = sp.Mul(*(change**m / factorial(m) for change, m in zip(changes, orders, strict=True)))
        total += named(derivative(orders)) * monomial
    total *= with_names(_series(factor, x, n))

    values = {name: value for value, name in names.items()}
    kept = [value.xreplace(values) * x**power for power, value in _by_power(total, x).items() if power < n]
    return sp.Add(*kept) + sp.Order(x**n, x)


def _depth(factor: sp.Expr, x: sp.Symbol, n: int) -> sp.Expr | int:
    """Return the power of x up to which f is needed, for factor * f up to O(x**n)."""
    if not factor.has(x):
        return n
    _, leading_power = factor.leadterm(x)
    return max(n - leading_power, 1)


def by_derivatives(expr: sp.Expr, x: sp.Symbol, n: int) -> sp.Expr:
    """Return the Taylor series up to O(x**n) by differentiating. SymPy's own loses terms of nested integrals."""
    total = sp.Order(x**n, x)
    for k in range(n):
        value = expr.subs(x, 0).replace(lambda part: isinstance(part, sp.Integral), _if_polynomial)
        if value.has(sp.oo, -sp.oo, sp.zoo, sp.nan):
            raise sp.PoleError(f"there is no power series in {x}")
        total += value * x**k / factorial(k)
        expr = expr.diff(x)
    return total


def _if_polynomial(integral: sp.Integral) -> sp.Expr:
    """Evaluate an integral if its integrand is a polynomial, which is quick."""
    return integral.doit() if integral.function.is_polynomial(*integral.variables) else integral


def _series(expr: sp.Expr, x: sp.Symbol, n: int) -> WeakSelectionSeries:
    """Return the non-zero coefficients in the series of an expression, at least up to O(x**n), by power."""
    if not expr.is_polynomial(x):
        return _by_power(expr.nseries(x, n=n).removeO(), x)
    coefficients: WeakSelectionSeries = {}
    power = 0
    while expr != 0 and power < n:
        value = expr.subs(x, 0)
        if value != 0:
            coefficients[sp.Integer(power)] = value / factorial(power)
        expr = expr.diff(x)
        power += 1
    return coefficients


def _by_power(expr: sp.Expr, x: sp.Symbol) -> WeakSelectionSeries:
    """Multiply out a finite sum of powers of x, and return the coefficient of each power."""
    coefficients: WeakSelectionSeries = {}
    for term in sp.Add.make_args(sp.expand(expr)):
        value, power = term.as_coeff_exponent(x)
        if value.has(x):
            raise sp.PoleError(f"there is no power series in {x}")
        coefficients[power] = coefficients.get(power, sp.S.Zero) + value
    return coefficients


def _orders_below(weights: Sequence[sp.Expr], bound: sp.Expr) -> Iterator[Orders]:
    """Yield every choice of orders whose weighted sum is below the bound."""
    if not weights:
        yield ()
        return
    order = 0
    remaining = bound
    while remaining > 0:
        for later_orders in _orders_below(weights[1:], remaining):
            yield (order, *later_orders)
        order += 1
        remaining -= weights[0]
