"""The order in which people write the terms of a sum and the factors of a product.

    N D s alpha z0        z (1 - z)        (alpha1 + alpha2)/4        a1 + s a3        k2 z - k1

Nothing here changes a value. SymPy would undo these forms, so they are lists and not expressions.
"""

import math
import re
from collections.abc import Collection
from typing import NamedTuple

import sympy as sp
from sympy.core.function import AppliedUndef

from ...symbolic.algebra.tidy import size

_LEADING = ("N", "Ne", "D", "s")
_STATE = re.compile(r"[xyzn]|z\d|(x|xbar|xhat|V)\d*|[xq]_\w+")
_LARGEST_DENOMINATOR = 1_000  # that the terms of a sum are brought to
_BULKY = 10  # symbols in a sum that stands beside a small fraction, and not in its numerator
_SMALL = 3  # symbols in the denominator of such a fraction
_OPERATORS = (sp.Sum, sp.Product, sp.Integral, sp.Derivative)


class Fraction(NamedTuple):
    """The product of `above` over that of `below`, times those that stand `beside` the fraction."""

    is_negative: bool
    above: list[sp.Expr]
    below: list[sp.Expr]
    beside: list[sp.Expr]


def fraction(expr: sp.Expr, counts: Collection[str] = ()) -> Fraction:
    """`counts` are the names of the user's variables, which come after the parameters."""
    number, factors = _number_and_factors(expr)
    above = [factor for factor in factors if not _is_reciprocal(factor)]
    below = [factor.base**-factor.exp for factor in factors if _is_reciprocal(factor)]
    numerator, denominator = number.as_numer_denom()
    if abs(numerator) != 1 or number.is_Float:
        above.append(abs(numerator))
    if denominator != 1:
        below.append(denominator)
    above, below = (sorted(part, key=lambda factor: _place(factor, counts)) for part in (above, below))
    beside = [factor for factor in above if _stands_beside(factor, below)]
    return Fraction(bool(number < 0), [factor for factor in above if factor not in beside], below, beside)


def _is_reciprocal(factor: sp.Expr) -> bool:
    return bool(factor.is_Pow and factor.exp.is_Rational and factor.exp < 0 and not factor.base.is_Number)


def _has_fractions(total: sp.Expr) -> bool:
    return any(_is_reciprocal(factor) for term in total.args for factor in sp.Mul.make_args(term))


def _number_and_factors(expr: sp.Expr) -> tuple[sp.Expr, list[sp.Expr]]:
    """With the numbers that the terms of a sum share taken out of it."""
    number, factors = sp.S.One, []
    for factor in _flattened(expr):
        base, power = factor.as_base_exp()
        if factor.is_Rational or factor.is_Float:
            number *= factor
        elif base.is_Add and power.is_Integer:
            common = common_number(base)
            number *= common**power
            factors.append(sp.Add(*(term / common for term in base.args)) ** power if common != 1 else factor)
        else:
            factors.append(factor)
    return _under_one_root(number, factors)


def _flattened(expr: sp.Expr) -> list[sp.Expr]:
    return [factor for part in expr.args for factor in _flattened(part)] if expr.is_Mul else [expr]


def _under_one_root(number: sp.Expr, factors: list[sp.Expr]) -> tuple[sp.Expr, list[sp.Expr]]:
    """SymPy takes sqrt(N/2) apart into sqrt(2) sqrt(N)/2."""
    roots = [factor for factor in factors if factor.is_Pow and factor.exp == sp.S.Half]
    of_numbers = [root for root in roots if root.base.is_Integer]
    if len(roots) != 2 or len(of_numbers) != 1 or not number.is_Rational:
        return number, factors
    (other,) = (root for root in roots if root not in of_numbers)
    radicand = of_numbers[0].base
    if number.q % radicand == 0:
        number, radicand = number * radicand, 1 / radicand
    root = sp.sqrt(radicand * other.base, evaluate=False)
    return number, [root, *(factor for factor in factors if factor not in roots)]


def common_number(total: sp.Expr) -> sp.Expr:
    """What a person would take out of a sum: a denominator if all terms have one, a whole factor, and a sign."""
    numbers = [term.as_coeff_Mul()[0] for term in total.args]
    if not all(number.is_Rational for number in numbers):
        return sp.S.One
    sign = -sp.S.One if all(number < 0 for number in numbers) else sp.S.One
    denominator = math.lcm(*(number.q for number in numbers))
    has_some_whole_numbers = denominator > 1 and any(number.is_Integer for number in numbers)
    if _has_fractions(total) or denominator > _LARGEST_DENOMINATOR or has_some_whole_numbers:
        return sign
    return sign * sp.Rational(math.gcd(*(number.p for number in numbers)), denominator)


def is_a_product(total: sp.Expr) -> bool:
    """Whether a sum is written with its common number outside. A series in s keeps its terms apart."""
    return abs(common_number(total)) != 1 and len(set(map(_order_in_s, total.args))) == 1


def _stands_beside(factor: sp.Expr, below: list[sp.Expr]) -> bool:
    if not factor.is_commutative:
        return True
    if any(part.has(*_OPERATORS) for part in below):
        return False
    if factor.has(*_OPERATORS):
        return True
    is_small = sum(map(size, below)) <= _SMALL and not any(part.is_Add and part.atoms(sp.Function) for part in below)
    return bool(below and is_small and factor.is_Add and _is_bulky(factor))


def _is_bulky(total: sp.Expr) -> bool:
    return _has_fractions(total) or size(total) >= _BULKY or len(total.atoms(sp.Function)) > 1


def _place(factor: sp.Expr, counts: Collection[str]) -> tuple[object, ...]:
    """Numbers; parameters, and sums of them; variables, and sums of them; functions; and operators last."""
    base = factor.base if factor.is_Pow else factor
    if not factor.is_commutative:
        return (9,)
    if factor.is_Number:
        return (0,)
    if factor.has(*_OPERATORS):
        return 8, isinstance(factor, sp.Add)
    if isinstance(base, sp.Function):
        return 7, isinstance(base, sp.log), not isinstance(base, AppliedUndef), not isinstance(base, sp.exp), str(base)
    if base.has(sp.Ei, sp.log):
        return 8, False
    is_variable = any(_STATE.fullmatch(str(symbol)) or str(symbol) in counts for symbol in base.atoms(sp.Symbol))
    if base.is_Atom or isinstance(base, sp.Indexed):
        name = str(base)
        rank = _LEADING.index(name) if name in _LEADING else len(_LEADING)
        return 4 if is_variable else 1, rank, _in_natural_order(name)
    if factor.is_Pow and not factor.exp.is_Integer and not is_variable:
        return 2, sp.default_sort_key(base)
    return 5 if is_variable else 3, size(base), sp.default_sort_key(base)


def _in_natural_order(name: str) -> str:
    """gamma2 comes before gamma10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(6), name)


def terms(total: sp.Expr) -> list[tuple[bool, sp.Expr]]:
    """Each as whether it is subtracted, and the rest: by rising order in s, but with a positive one first."""
    is_in_indices = total.has(sp.Indexed) and not total.has(sp.Derivative)
    is_in_z = len(total.args) > 2 and len({_power_of("z", term) for term in total.args}) == len(total.args)

    def place(term: sp.Expr) -> tuple[object, ...]:
        is_last = _has_second_derivative(term) or (is_in_indices and _is_negative(term))
        return _order_in_s(term), _power_of("z", term) if is_in_z else 0, is_last, not _leads(term, total)

    ordered = sorted(_gathered(total), key=place)
    is_series = len(set(map(_order_in_s, ordered))) > 1 and len(ordered) > 2
    if not is_in_z and not total.has(sp.Derivative):
        candidates = [term for term in ordered if not is_series or _order_in_s(term) == _order_in_s(ordered[0])]
        first = min(candidates, key=_is_negative)
        ordered.remove(first)
        ordered.insert(0, first)
    return [(True, _negated(term)) if _is_negative(term) else (False, term) for term in ordered]


def _is_negative(term: sp.Expr) -> bool:
    return bool(term.as_coeff_Mul()[0] < 0)


def _gathered(total: sp.Expr) -> list[sp.Expr]:
    """The terms, where the simplest are joined if they have one denominator: (a + b)/4 + s c."""
    every: list[sp.Expr] = total.as_ordered_terms()
    simplest = [term for term in every if _order_in_s(term) == 0 and term.as_coeff_Mul()[1].is_Atom]
    denominators = {term.as_coeff_Mul()[0].as_numer_denom()[1] for term in simplest}
    if 1 < len(simplest) < len(every) and len(denominators) == 1 and denominators != {1}:
        return [sp.Add(*simplest), *(term for term in every if term not in simplest)]
    return every


def _leads(term: sp.Expr, total: sp.Expr) -> bool:
    """A positive number, as in 1 + x and 1 - x - y; but a polynomial keeps its falling powers."""
    has_powers = any(power.exp.is_Integer and power.exp > 1 for power in total.atoms(sp.Pow))
    return bool(term.is_Number and term > 0 and (len(total.args) == 2 or (term == 1 and not has_powers)))


def _has_second_derivative(term: sp.Expr) -> bool:
    return any(derivative.derivative_count > 1 for derivative in term.atoms(sp.Derivative))


def _negated(term: sp.Expr) -> sp.Expr:
    number, rest = term.as_coeff_Mul()
    return rest if number == -1 else sp.Mul(-number, *sp.Mul.make_args(rest), evaluate=not rest.is_Add)


def _order_in_s(term: sp.Expr) -> float:
    return _power_of("s", term) + _power_of("s_e", term)


def _power_of(name: str, term: sp.Expr) -> float:
    """Of a symbol that is a factor of the term; 0 if that is not a number."""
    for factor in sp.Mul.make_args(term):
        base, power = factor.as_base_exp()
        if base.is_Symbol and base.name == name and power.is_Rational:
            return float(power)
    return 0.0
