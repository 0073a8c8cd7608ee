"""The rational solutions of a polynomial system in positive unknowns, by factoring and substituting.

Each equation is split into its factors, and one that is linear in an unknown gives that unknown. This finds no
solution that needs a root, and says so.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from enum import Enum, auto
from functools import reduce
from itertools import count

import sympy as sp

from .field import Ratio, TooLarge, with_plain_arguments

_MAX_STEPS = 400

Solution = dict[sp.Symbol, Ratio]


class Open(Enum):
    """The ways in which a branch of the search ends, other than in one solution or in a contradiction."""

    UNSOLVED = auto()  # no equation is left that this method can solve
    UNDETERMINED = auto()  # unknowns are left, and no equation


def solutions(equations: Sequence[Ratio], unknowns: Sequence[sp.Symbol]) -> Iterator[Solution | Open]:
    """Yield one result for each branch, and none if the equations contradict each other for general parameters."""
    try:
        yield from _branches(equations, list(unknowns), steps=count(1))
    except TooLarge:
        yield Open.UNSOLVED


def _branches(equations: Sequence[Ratio], unknowns: list[sp.Symbol], steps: Iterator[int]) -> Iterator[Solution | Open]:
    """Solve the easiest equation for one unknown, factor by factor, and recurse. `steps` counts all the calls."""
    if next(steps) > _MAX_STEPS:
        raise TooLarge
    factored = [_factors(equation, unknowns) for equation in equations if equation]
    if not all(factored):  # an equation that no positive values satisfy
        return
    if not factored:
        yield Open.UNDETERMINED if unknowns else {}
        return
    easiest, *others = sorted(factored, key=lambda factors: _difficulty(factors, unknowns))
    rest = [reduce(Ratio.__mul__, factors) for factors in others]
    for factor in easiest:
        unknown = _linear_unknown(factor, unknowns)
        if unknown is None:
            yield Open.UNSOLVED
            continue
        constant, slope = factor.in_powers(unknown)
        value = -constant / slope
        remaining = [other for other in unknowns if other != unknown]
        for result in _branches([_substituted(equation, {unknown: value}) for equation in rest], remaining, steps):
            with suppress(ZeroDivisionError):  # the unknown's coefficient vanishes there
                yield result if isinstance(result, Open) else {**result, unknown: _substituted(value, result)}


def _factors(equation: Ratio, unknowns: list[sp.Symbol]) -> list[Ratio]:
    """Return the factors that positive unknowns may bring to zero: no constant, and no plain sum of unknowns."""
    field = equation.field
    others = [atom for atom in field.variables if atom not in unknowns]
    candidates = []
    for polynomial, _ in equation.num.factor()[1]:
        factor = field.of(polynomial)
        is_one_signed = len({coefficient > 0 for coefficient in polynomial.coeffs()}) == 1
        is_never_zero = len(polynomial) == 1 or (is_one_signed and not factor.has(others))
        if unknowns and factor.has(unknowns) and not is_never_zero:
            candidates.append(factor)
    return candidates


def _linear_unknown(factor: Ratio, unknowns: list[sp.Symbol]) -> sp.Symbol | None:
    """Return an unknown in which the factor is linear, preferably one whose coefficient is free of the others."""
    expansions = {unknown: factor.in_powers(unknown) for unknown in unknowns if factor.is_polynomial([unknown])}
    slopes = {unknown: coefficients[1] for unknown, coefficients in expansions.items() if len(coefficients) == 2}
    return min(slopes, key=lambda unknown: (slopes[unknown].has(unknowns), len(slopes[unknown])), default=None)


def _difficulty(factors: list[Ratio], unknowns: list[sp.Symbol]) -> tuple[int, int, int]:
    unsolved = sum(_linear_unknown(factor, unknowns) is None for factor in factors)
    degree = max(sum(powers) for factor in factors for powers in factor.coefficients(unknowns))
    return unsolved, degree, sum(map(len, factors))


def _substituted(value: Ratio, solution: Solution) -> Ratio:
    """Substitute for some unknowns by Horner's rule, or by SymPy where one is inside a function such as exp."""
    field = value.field

    def substitute(polynomial: Ratio, unknown: sp.Symbol) -> Ratio:
        replacement = solution[unknown]
        if not polynomial.is_polynomial([unknown]):
            return field(with_plain_arguments(polynomial.expression.xreplace({unknown: replacement.expression})))
        total = field.zero
        for coefficient in reversed(polynomial.in_powers(unknown)):
            total = total * replacement + coefficient
        return total

    for unknown in solution:
        value = substitute(field.of(value.num), unknown) / substitute(field.of(value.den), unknown)
    return value
