"""The order in which people write the terms of a sum and the factors of a product.

    N D s alpha z0        z (1 - z)        (alpha1 + alpha2)/4        a1 + s a3        k2 z - k1

Nothing here changes a value. SymPy would undo these forms, so they are lists and not expressions.
"""

import math
import re
from collections.abc import Collection
from enum import IntEnum, auto
from typing import NamedTuple

import sympy as sp
from sympy.core.function import AppliedUndef

from ...symbolic.algebra.simplify import size

BLOCK = "<"  # starts the name of a block of a matrix, such as the identity; no parameter has such a name

_LEADING_PARAMETERS = ("N", "Ne", "D", "s")
_STATE = re.compile(r"[xyzn]|z\d|z_mut|(x|xbar|xhat|V)\d*|[xq]_\w+")
_DENSITY = re.compile(r"x_\w+")
_LARGEST_DENOMINATOR = 1_000  # that the terms of a sum are brought to
_BULKY_SUM = 10  # symbols in a sum that stands beside a small fraction, and not in its numerator
_SMALL_DENOMINATOR = 3  # symbols in the denominator of such a fraction
_OPERATORS = (sp.Sum, sp.Product, sp.Integral, sp.Derivative)


class _Rank(IntEnum):
    """The order of factors. A logarithm and an operator come late, as they would seem to apply to what follows."""

    NUMBER = auto()
    PARAMETER = auto()
    ROOT = auto()
    SUM_OF_PARAMETERS = auto()
    VARIABLE = auto()
    SUM_OF_VARIABLES = auto()
    NAMED_FUNCTION = auto()
    EXPONENTIAL = auto()
    FUNCTION = auto()
    SUM_OF_FUNCTIONS = auto()
    LOGARITHM = auto()
    OPERATOR = auto()
    SUM_OF_OPERATORS = auto()
    MATRIX = auto()


_RANK_OF_FUNCTION = {
    AppliedUndef: _Rank.NAMED_FUNCTION,
    sp.exp: _Rank.EXPONENTIAL,
    sp.log: _Rank.LOGARITHM,
    sp.Function: _Rank.FUNCTION,
}


class Fraction(NamedTuple):
    """A product as it is written: `above` over `below`, times the factors that stand `beside` the fraction."""

    is_negative: bool
    above: list[sp.Expr]
    below: list[sp.Expr]
    beside: list[sp.Expr]


def as_fraction(expr: sp.Expr, counts: Collection[str] = ()) -> Fraction:
    """Arrange a product as a fraction. `counts` are the names of the user's variables, which follow the parameters."""
    number, factors = _number_and_factors(expr)
    above = [factor for factor in factors if not _is_reciprocal(factor)]
    below = [factor.base**-factor.exp for factor in factors if _is_reciprocal(factor)]
    numerator, denominator = number.as_numer_denom()
    if abs(numerator) != 1 or number.is_Float:
        above.append(abs(numerator))
    if denominator != 1:
        below.append(denominator)
    above, below = (sorted(part, key=lambda factor: _factor_key(factor, counts)) for part in (above, below))
    beside = [factor for factor in above if _stands_beside(factor, below)]
    return Fraction(bool(number < 0), [factor for factor in above if factor not in beside], below, beside)


def _is_reciprocal(factor: sp.Expr) -> bool:
    return bool(factor.is_Pow and factor.exp.is_Rational and factor.exp < 0 and not factor.base.is_Number)


def _has_fractions(total: sp.Expr) -> bool:
    return any(_is_reciprocal(factor) for term in total.args for factor in sp.Mul.make_args(term))


def _number_and_factors(expr: sp.Expr) -> tuple[sp.Expr, list[sp.Expr]]:
    """Split a product into its number and its other factors. The `common_number` of each sum joins the number."""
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
    """Put a number back under a square root, since SymPy takes sqrt(N/2) apart into sqrt(2) sqrt(N)/2."""
    roots = [factor for factor in factors if factor.is_Pow and factor.exp == sp.S.Half]
    numeric_roots = [root for root in roots if root.base.is_Integer]
    if len(roots) != 2 or len(numeric_roots) != 1 or not number.is_Rational:
        return number, factors
    (other,) = (root for root in roots if root not in numeric_roots)
    radicand = numeric_roots[0].base
    if number.q % radicand == 0:
        number, radicand = number * radicand, 1 / radicand
    root = sp.sqrt(radicand * other.base, evaluate=False)
    return number, [root, *(factor for factor in factors if factor not in roots)]


def common_number(total: sp.Expr) -> sp.Expr:
    """Return what a person would take out of a sum: a denominator if all terms have one, an integer, and a sign."""
    numbers = [term.as_coeff_Mul()[0] for term in total.args]
    if not all(number.is_Rational for number in numbers) or not is_ordinary(total):
        return sp.S.One
    sign = -sp.S.One if all(number < 0 for number in numbers) else sp.S.One
    denominator = math.lcm(*(number.q for number in numbers))
    has_some_whole_numbers = denominator > 1 and any(number.is_Integer for number in numbers)
    if _has_fractions(total) or denominator > _LARGEST_DENOMINATOR or has_some_whole_numbers:
        return sign
    return sign * sp.Rational(math.gcd(*(number.p for number in numbers)), denominator)


def has_common_number(total: sp.Expr) -> bool:
    """Return whether a sum is written with its common number outside. A series in s keeps its terms apart."""
    has_per_capita_rate = any(map(_is_interaction, total.args))  # which stays apart, as in the types with selection
    return abs(common_number(total)) != 1 and len(set(map(_order_in_s, total.args))) == 1 and not has_per_capita_rate


def _stands_beside(factor: sp.Expr, below: list[sp.Expr]) -> bool:
    """Return whether a factor of the numerator is written after the fraction, whose denominator is `below`."""
    if not factor.is_commutative:
        return True
    if any(part.has(*_OPERATORS) for part in below):
        return False
    if factor.has(*_OPERATORS):
        return True
    is_small = sum(map(size, below)) <= _SMALL_DENOMINATOR and not any(
        part.is_Add and part.atoms(sp.Function) for part in below
    )
    return bool(below and is_small and factor.is_Add and _is_bulky(factor))


def _is_bulky(total: sp.Expr) -> bool:
    return _has_fractions(total) or size(total) >= _BULKY_SUM or len(total.atoms(sp.Function)) > 1


def _factor_key(factor: sp.Expr, counts: Collection[str]) -> tuple[object, ...]:
    """Return the sort key of a factor: its rank, and then what settles the order within that."""
    base = factor.base if factor.is_Pow else factor
    rank = _rank(factor, base, counts)
    if rank in (_Rank.PARAMETER, _Rank.VARIABLE):
        name = str(base)
        return (
            rank,
            _LEADING_PARAMETERS.index(name) if name in _LEADING_PARAMETERS else len(_LEADING_PARAMETERS),
            _natural_sort_key(name),
        )
    return rank, size(base), sp.default_sort_key(base)


def _rank(factor: sp.Expr, base: sp.Expr, counts: Collection[str]) -> _Rank:
    if not factor.is_commutative:
        return _Rank.MATRIX
    if factor.is_Number:
        return _Rank.NUMBER
    if factor.has(*_OPERATORS):
        return _Rank.SUM_OF_OPERATORS if factor.is_Add else _Rank.OPERATOR
    for function, rank in _RANK_OF_FUNCTION.items():
        if isinstance(base, function):
            return rank
    if base.has(sp.Ei, sp.log):
        return _Rank.SUM_OF_FUNCTIONS
    is_variable = any(_STATE.fullmatch(name) or name in counts for name in map(str, base.atoms(sp.Symbol)))
    if base.is_Atom or isinstance(base, sp.Indexed):
        return _Rank.VARIABLE if is_variable else _Rank.PARAMETER
    if is_variable:
        return _Rank.SUM_OF_VARIABLES
    return _Rank.ROOT if factor.is_Pow and not factor.exp.is_Integer else _Rank.SUM_OF_PARAMETERS


def _natural_sort_key(name: str) -> str:
    """Return a key by which gamma2 comes before gamma10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(6), name)


def terms(total: sp.Expr) -> list[tuple[bool, sp.Expr]]:
    """Return the terms of a sum, each as `signed` gives it: by rising order in s, but with a positive one first."""
    in_powers_of_z = _is_in_powers_of_z(total)
    ordered = sorted(_grouped_terms(total), key=lambda term: _term_key(term, total, in_powers_of_z))
    if not in_powers_of_z and not total.has(sp.Derivative, sp.Order):
        ordered = _with_positive_first(ordered)
    return list(map(signed, ordered))


def _term_key(term: sp.Expr, total: sp.Expr, in_powers_of_z: bool) -> tuple[object, ...]:
    """Return the sort key of a term. Terms that tie keep SymPy's order."""
    is_remainder = bool(term.is_Order)
    power_of_z = _power_of("z", term) if in_powers_of_z else 0
    is_diffusion_term = _has_second_derivative(term)  # which comes after the drift term
    is_in_indices = total.has(sp.Indexed) and not total.has(sp.Derivative)
    is_late = is_diffusion_term or (is_in_indices and _is_negative(term))  # as in x_i + x_j - 2 x_i x_j
    return (
        is_remainder,
        _order_in_s(term),
        power_of_z,
        is_late,
        not _is_interaction(term),
        not _is_leading_constant(term, total),
    )


def _is_interaction(term: sp.Expr) -> bool:
    """Return whether a term is a density times a sum that holds densities, as in x_a (1 - x_a - x_b)."""
    with_densities = [
        factor for factor in sp.Mul.make_args(term) if any(map(_DENSITY.fullmatch, map(str, factor.free_symbols)))
    ]
    return any(factor.is_Symbol for factor in with_densities) and any(factor.is_Add for factor in with_densities)


def _is_in_powers_of_z(total: sp.Expr) -> bool:
    """Return whether a sum has three or more terms, each with another power of z, as in c0 + c1 z + c2 z**2."""
    powers = {_power_of("z", term) for term in total.args}
    return len(total.args) > 2 and len(powers) == len(total.args)


def _with_positive_first(ordered: list[sp.Expr]) -> list[sp.Expr]:
    """Move a positive term to the front, as in s k2 z - k1. A longer series still starts with its lowest order."""
    candidates = ordered
    if len(ordered) > 2:
        candidates = [term for term in ordered if _order_in_s(term) == _order_in_s(ordered[0])]
    first = min(candidates, key=_is_negative)
    return [first, *(term for term in ordered if term is not first)]


def signed(term: sp.Expr) -> tuple[bool, sp.Expr]:
    """Return whether a term is written with a minus sign, wherever in it that hides, and what follows the sign."""
    if not is_ordinary(term) or (term.is_Add and not has_common_number(term)):
        return False, term
    number, factors = _number_and_factors(term)
    if abs(number) != 1 or number.is_Float or not factors:
        factors = [abs(number), *factors]
    return bool(number < 0), sp.Mul(*factors, evaluate=False)


def _is_negative(term: sp.Expr) -> bool:
    return signed(term)[0]


def is_ordinary(expr: sp.Expr) -> bool:
    """Return whether terms or factors may be rearranged: there are no matrices but blocks, and none is unevaluated."""
    parts = expr.args if expr.is_Add else _flattened(expr)
    is_held = sum(bool(part.is_Number) for part in parts) > 1 or any(isinstance(x, sp.UnevaluatedExpr) for x in parts)
    matrices = [symbol for symbol in expr.atoms(sp.Symbol, sp.MatrixSymbol) if not symbol.is_commutative]
    return not is_held and not expr.is_Matrix and all(symbol.name.startswith(BLOCK) for symbol in matrices)


def _grouped_terms(total: sp.Expr) -> list[sp.Expr]:
    """Return the terms of a sum, with the simplest joined if they have one denominator: (a + b)/4 + s c."""
    all_terms: list[sp.Expr] = total.as_ordered_terms()
    simplest = [term for term in all_terms if _order_in_s(term) == 0 and term.as_coeff_Mul()[1].is_Atom]
    denominators = {term.as_coeff_Mul()[0].as_numer_denom()[1] for term in simplest}
    if 1 < len(simplest) < len(all_terms) and len(denominators) == 1 and denominators != {1}:
        return [sp.Add(*simplest), *(term for term in all_terms if term not in simplest)]
    return all_terms


def _is_leading_constant(term: sp.Expr, total: sp.Expr) -> bool:
    """Return whether a term is a positive number that comes first, as in 1 + x and 1 - x - y.

    A polynomial of higher degree keeps its falling powers.
    """
    has_powers = any(power.exp.is_Integer and power.exp > 1 for power in total.atoms(sp.Pow))
    return bool(term.is_Number and term > 0 and (len(total.args) == 2 or (term == 1 and not has_powers)))


def _has_second_derivative(term: sp.Expr) -> bool:
    return any(derivative.derivative_count > 1 for derivative in term.atoms(sp.Derivative))


def _order_in_s(term: sp.Expr) -> float:
    return _power_of("s", term) + _power_of("s_e", term)


def _power_of(name: str, term: sp.Expr) -> float:
    """Return the exponent of the named symbol as a factor of the term, or 0 if it has none that is rational."""
    for factor in sp.Mul.make_args(term):
        base, power = factor.as_base_exp()
        if base.is_Symbol and base.name == name and power.is_Rational:
            return float(power)
    return 0.0
