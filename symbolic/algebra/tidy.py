"""Rational functions in a form that a person would write: factored, and collected inside each factor."""

from collections.abc import Collection
from typing import Any

import sympy as sp
from flint import fmpq

from .field import Field, Polynomial, Ratio

_SEARCHED = 400  # terms; a longer factor is left expanded


class Tidier:
    """Turns the elements of one field into SymPy expressions. `large` are symbols that count demes."""

    def __init__(self, field: Field, large: Collection[sp.Symbol]) -> None:
        self.field, self.large = field, large
        self._collected: dict[str, sp.Expr] = {}

    def __call__(self, value: Ratio) -> sp.Expr:
        if len(value.den) == 1 and not value.den.is_one() and len(value.num) > 1:
            spread = self._spread(value)
            return min(spread, self._quotient(value), key=size)
        return self._quotient(value)

    def _spread(self, value: Ratio) -> sp.Expr:
        """A sum of quotients, one for each part of a monomial denominator that does not cancel."""
        ring = self.field.ring
        groups: dict[str, list[Polynomial]] = {}
        for powers, coefficient in value.num.terms():
            term = ring.from_dict({powers: coefficient})
            groups.setdefault(str(term.gcd(value.den)), []).append(term)
        parts = (self.field.of(sum(terms)) / self.field.of(value.den) for terms in groups.values())
        return sp.Add(*map(self._quotient, parts))

    def _quotient(self, value: Ratio) -> sp.Expr:
        above, below = self._factors(value.num), self._factors(value.den)
        return _product([*above, *(1 / factor for factor in below)])

    def _factors(self, polynomial: Polynomial) -> list[sp.Expr]:
        if polynomial.is_constant():
            return [self.field.expression(polynomial)]
        constant, factors = polynomial.factor()
        found = []
        for factor, power in factors:
            if factor(*self._typical()) < 0:
                factor, constant = -factor, constant * (-1) ** power
            key = str(factor)
            if key not in self._collected:
                self._collected[key] = self._collect(factor)
            found.append(self._collected[key] ** int(power))
        return [self.field.expression(self.field.ring.constant(constant)), *found]

    def _typical(self) -> list[Any]:
        """Values at which factors are made positive, so that they read 1 - omega and D - 1."""
        values = [fmpq(7) if atom in self.large else fmpq(5, 8) for atom in self.field.variables]
        values += [fmpq(0)] * (self.field.ring.nvars() - len(values))
        return [value - fmpq(k, 10_007) for k, value in enumerate(values)]

    def _collect(self, polynomial: Polynomial) -> sp.Expr:
        """An irreducible polynomial in powers of the variable v, or of 1 - v, that makes it shortest."""
        plain = self.field.expression(polynomial)
        if polynomial.total_degree() == 1 or len(polynomial) > _SEARCHED:
            return plain
        present = [k for k, degree in enumerate(polynomial.degrees()) if degree > 0]
        choices = [(k, shift, self._powers(polynomial, k, shift)) for k in present for shift in (0, 1)]
        k, shift, parts = min(choices, key=self._length)
        atom = self.field.variables[k]
        sign = -1 if shift and atom not in self.large else 1
        terms = [_product([sign**m, (sign * (atom - shift)) ** m, *self._factors(part)]) for m, part in parts]
        return min(sp.Add(*terms), plain, key=size)

    def _length(self, choice: tuple[int, int, list[tuple[int, Polynomial]]]) -> float:
        k, shift, parts = choice
        bracket = 0.9 if self.field.variables[k] in self.large else 1  # D - 1 is the number of satellites
        return sum(_cost(part) + (m > 0) * (1 + shift * bracket) for m, part in parts)

    def _powers(self, polynomial: Polynomial, k: int, shift: int) -> list[tuple[int, Polynomial]]:
        parts = []
        for m in range(int(polynomial.degrees()[k]) + 1):
            parts.append((m, polynomial.subs({k: shift})))
            polynomial = polynomial.derivative(k) / (m + 1)
        return [(m, part) for m, part in parts if not part.is_zero()]


def size(expr: sp.Expr) -> int:
    """The number of symbols and numbers that a reader has to take in."""
    if expr.is_Pow:
        return size(expr.base)
    return sum(size(arg) for arg in expr.args if not (expr.is_Mul and arg == -1)) if expr.args else 1


def square_root(expr: sp.Expr) -> sp.Expr:
    """A square root of a product, with its even powers taken out as if their bases were positive."""
    powers = [factor.as_base_exp() for factor in sp.Mul.make_args(expr)]
    outside = sp.Mul(*(base ** (power / 2) for base, power in powers if power.is_even))
    return outside * sp.sqrt(expr / outside**2)


def _cost(polynomial: Polynomial) -> int:
    monomials = (powers for factor, _ in polynomial.factor()[1] for powers in factor.monoms())
    return sum(max(1, sum(map(bool, powers))) for powers in monomials)


def _product(factors: list[Any]) -> sp.Expr:
    """SymPy would multiply a number into a sum, if they met alone."""
    number = sp.Mul(*(factor for factor in factors if sp.S(factor).is_Rational))
    rest = sp.Mul(*(factor for factor in factors if not sp.S(factor).is_Rational))
    return number * rest
