"""Power series of a function whose partial derivatives are known."""

from collections.abc import Callable, Iterator, Sequence
from math import factorial

import sympy as sp

Orders = tuple[int, ...]  # of a derivative, in each argument


def composed(
    derivative: Callable[[Orders], sp.Expr], factor: sp.Expr, arguments: Sequence[sp.Expr], x: sp.Symbol, n: int
) -> sp.Expr:
    """factor * f(arguments) up to O(x**n), where `derivative` gives those of f at the arguments' values for x = 0.

    A model's coefficients can be long, so they are multiplied out under names, and put back at the end.
    """
    names: dict[sp.Expr, sp.Symbol] = {}

    def named(value: sp.Expr) -> sp.Expr:
        return value if value.is_Atom else names.setdefault(value, sp.Dummy())

    depth = max(n - factor.leadterm(x)[1], 1) if factor.has(x) else n
    steps = [{power: value for power, value in _powers(a, x, depth).items() if power != 0} for a in arguments]
    changes = [sp.Add(*(named(value) * x**power for power, value in step.items())) for step in steps]
    total = sp.S.Zero
    for orders in _orders_below([min(step, default=sp.oo) for step in steps], depth):
        monomial = sp.Mul(*(change**m / factorial(m) for change, m in zip(changes, orders, strict=True)))
        total += named(derivative(orders)) * monomial
    total *= sp.Add(*(named(value) * x**power for power, value in _powers(factor, x, n).items()))
    values = {name: value for value, name in names.items()}
    kept = [value.xreplace(values) * x**power for power, value in _by_power(total, x).items() if power < n]
    return sp.Add(*kept) + sp.Order(x**n, x)


def by_derivatives(expr: sp.Expr, x: sp.Symbol, n: int) -> sp.Expr:
    """Taylor's series itself. SymPy's own loses terms of nested integrals."""
    total = sp.Order(x**n, x)
    for k in range(n):
        value = expr.subs(x, 0).replace(lambda part: isinstance(part, sp.Integral), _if_polynomial)
        if value.has(sp.oo, -sp.oo, sp.zoo, sp.nan):
            raise sp.PoleError(f"there is no power series in {x}")
        total, expr = total + value * x**k / factorial(k), expr.diff(x)
    return total


def _if_polynomial(integral: sp.Integral) -> sp.Expr:
    """The value of an integral that is quick to do."""
    return integral.doit() if integral.function.is_polynomial(*integral.variables) else integral


def _powers(expr: sp.Expr, x: sp.Symbol, n: int) -> dict[sp.Expr, sp.Expr]:
    """The coefficients that are not zero in the series of an expression, at least up to O(x**n), by power."""
    if not expr.is_polynomial(x):
        return _by_power(expr.nseries(x, n=n).removeO(), x)
    found, power = {}, 0
    while expr != 0 and power < n:
        if (value := expr.subs(x, 0)) != 0:
            found[sp.Integer(power)] = value / factorial(power)
        expr, power = expr.diff(x), power + 1
    return found


def _by_power(expr: sp.Expr, x: sp.Symbol) -> dict[sp.Expr, sp.Expr]:
    found: dict[sp.Expr, sp.Expr] = {}
    for term in sp.Add.make_args(sp.expand(expr)):
        value, power = term.as_coeff_exponent(x)
        if value.has(x):
            raise sp.PoleError(f"there is no power series in {x}")
        found[power] = found.get(power, sp.S.Zero) + value
    return found


def _orders_below(weights: Sequence[sp.Expr], bound: sp.Expr) -> Iterator[Orders]:
    """Every choice of orders whose weighted sum is below the bound."""
    if not weights:
        yield ()
        return
    order, left = 0, bound
    while left > 0:
        yield from ((order, *rest) for rest in _orders_below(weights[1:], left))
        order, left = order + 1, left - weights[0]
