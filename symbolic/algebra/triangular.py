"""The rational solutions of a polynomial system in positive unknowns, by factoring and substituting.

Each equation is split into its factors, and one that is linear in an unknown gives that unknown. This finds no
solution that needs a root, and says so.
"""

from collections.abc import Iterator, Sequence
from enum import Enum, auto

import sympy as sp

from .field import Ratio, TooLarge, with_plain_arguments

_MOST_STEPS = 400

Solution = dict[sp.Symbol, Ratio]


class Open(Enum):
    """How a branch of the search ends, if not in one solution or in a contradiction."""

    UNSOLVED = auto()  # no equation is left that this method can solve
    UNDETERMINED = auto()  # unknowns are left, and no equation


def solutions(equations: Sequence[Ratio], unknowns: Sequence[sp.Symbol]) -> Iterator[Solution | Open]:
    """One result for each branch. There is none if the equations contradict each other for general parameters."""
    try:
        yield from _Search().branches(list(equations), list(unknowns))
    except TooLarge:
        yield Open.UNSOLVED


class _Search:
    def __init__(self) -> None:
        self.steps = 0

    def branches(self, equations: list[Ratio], unknowns: list[sp.Symbol]) -> Iterator[Solution | Open]:
        self.steps += 1
        if self.steps > _MOST_STEPS:
            raise TooLarge
        factored = [_factors(equation, unknowns) for equation in equations if equation]
        if not all(factored):  # an equation that no positive values satisfy
            return
        if not factored:
            yield Open.UNDETERMINED if unknowns else {}
            return
        factored.sort(key=lambda factors: _difficulty(factors, unknowns))
        easiest, *others = factored
        rest = [_product(factors) for factors in others]
        for factor in easiest:
            unknown = _linear_unknown(factor, unknowns)
            if unknown is None:
                yield Open.UNSOLVED
                continue
            parts = factor.coefficients([unknown])
            value = -parts.get((0,), factor.field.zero) / parts[(1,)]
            remaining = [other for other in unknowns if other != unknown]
            for found in self.branches([_with(equation, unknown, value) for equation in rest], remaining):
                if isinstance(found, Open):
                    yield found
                    continue
                try:
                    yield {**found, unknown: _with_all(value, found)}
                except ZeroDivisionError:  # the unknown's coefficient vanishes there
                    continue


def _factors(equation: Ratio, unknowns: list[sp.Symbol]) -> list[Ratio]:
    """Those that positive unknowns may bring to zero: not a constant, and not a plain sum of unknowns."""
    field = equation.field
    others = [atom for atom in field.variables if atom not in unknowns]
    found = []
    for polynomial, _ in equation.num.factor()[1]:
        factor = field.of(polynomial)
        is_one_signed = len({coefficient > 0 for coefficient in polynomial.coeffs()}) == 1
        is_never_zero = len(polynomial) == 1 or (is_one_signed and not factor.has(others))
        if unknowns and factor.has(unknowns) and not is_never_zero:
            found.append(factor)
    return found


def _product(factors: list[Ratio]) -> Ratio:
    product, *others = factors
    for factor in others:
        product *= factor
    return product


def _linear_unknown(factor: Ratio, unknowns: list[sp.Symbol]) -> sp.Symbol | None:
    """Preferably one whose coefficient is free of the others."""
    slopes = {}
    for unknown in unknowns:
        if factor.is_polynomial([unknown]):
            parts = factor.coefficients([unknown])
            if max(parts) == (1,):
                slopes[unknown] = parts[(1,)]
    return min(slopes, key=lambda unknown: (slopes[unknown].has(unknowns), len(slopes[unknown])), default=None)


def _difficulty(factors: list[Ratio], unknowns: list[sp.Symbol]) -> tuple[int, int, int]:
    unsolved = sum(_linear_unknown(factor, unknowns) is None for factor in factors)
    degree = max(sum(powers) for factor in factors for powers in factor.coefficients(unknowns))
    return unsolved, degree, sum(map(len, factors))


def _with(value: Ratio, unknown: sp.Symbol, replacement: Ratio) -> Ratio:
    """By Horner's rule, above and below. Inside a function such as exp, only SymPy can substitute."""
    field = value.field

    def substituted(polynomial: Ratio) -> Ratio:
        if not polynomial.is_polynomial([unknown]):
            return field(with_plain_arguments(polynomial.expression.xreplace({unknown: replacement.expression})))
        parts, total = polynomial.coefficients([unknown]), field.zero
        for power in range(max(parts, default=(0,))[0], -1, -1):
            total = total * replacement + parts.get((power,), field.zero)
        return total

    return substituted(field.of(value.num)) / substituted(field.of(value.den))


def _with_all(value: Ratio, solution: Solution) -> Ratio:
    for unknown, replacement in solution.items():
        value = _with(value, unknown, replacement)
    return value
