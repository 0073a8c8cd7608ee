"""Exact arithmetic on rational functions of several variables, and on truncated power series of them.

It runs on python-flint's polynomials: SymPy's own fraction fields cancel in pure Python, which takes minutes where this
takes milliseconds. Anything that is not rational, such as sqrt(2) or exp(z), counts as one more variable.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import reduce
from math import prod

import sympy as sp
from flint import fmpq, fmpq_mat, fmpq_mpoly, fmpq_mpoly_ctx

Polynomial = fmpq_mpoly
Monomial = tuple[int, ...]  # the power of each variable

PAIRS_PER_TERM = 200  # a product may multiply so many pairs of terms, for each term that a result may have


class TooLarge(Exception):
    """A result outgrew the number of terms that its field allows. `denominator` is its own, if it was worked out."""

    def __init__(self, denominator: Polynomial | None = None) -> None:
        super().__init__()
        self.denominator = denominator


class NoRoom(TooLarge):
    """A field has used up its spare variables."""


class Field:
    """The field of rational functions of the atoms in `expressions`, with `spare` variables for later use."""

    def __init__(self, expressions: Iterable[sp.Expr], most_terms: int, spare: int = 0) -> None:
        atoms = {atom for expr in set(expressions) for atom in _atoms(expr)}
        self.variables: list[sp.Expr] = sorted(atoms, key=sp.default_sort_key)
        self.most_terms = most_terms
        self.ring = fmpq_mpoly_ctx.get(("v", len(atoms) + spare + 1), "lex")
        self._unit = self.ring.constant(1)
        self._known = {atom: self.of(self.ring.gen(k)) for k, atom in enumerate(self.variables)}
        self.zero = self.constant(0)
        self.one = self.constant(1)

    def of(self, polynomial: Polynomial) -> "Ratio":
        """Return a polynomial as an element of the field."""
        return Ratio(self, polynomial, self._unit)

    def constant(self, value: int | fmpq) -> "Ratio":
        return self.of(self.ring.constant(value))

    def adjoin(self, symbol: sp.Symbol) -> "Ratio":
        """Return a symbol as an element of the field, assigning it a spare variable if it is new."""
        if symbol not in self._known:
            if len(self.variables) == self.ring.nvars():
                raise NoRoom
            self._known[symbol] = self.of(self.ring.gen(len(self.variables)))
            self.variables.append(symbol)
        return self._known[symbol]

    def __call__(self, expr: sp.Expr) -> "Ratio":
        """Return a SymPy expression as an element of the field."""
        if expr not in self._known:
            self._known[expr] = self._convert(expr)
        return self._known[expr]

    def _convert(self, expr: sp.Expr) -> "Ratio":
        if expr.is_Rational:
            return self.constant(fmpq(expr.p, expr.q))
        if expr.is_Add:
            return sum(map(self, expr.args), self.zero)
        if expr.is_Mul:
            return reduce(Ratio.__mul__, map(self, expr.args))
        base, power = _as_power(expr)
        element = self.adjoin(base) if base == expr else self(base)
        return element**power

    def expression(self, polynomial: Polynomial) -> sp.Expr:
        """Return a polynomial as an expanded SymPy expression."""
        terms = []
        for powers, value in polynomial.terms():
            factors = (v ** int(power) for v, power in zip(self.variables, powers, strict=False) if power)
            terms.append(sp.Mul(sp.Rational.from_coprime_ints(int(value.p), int(value.q)), *factors))
        return sp.Add(*terms)


class Ratio:
    """A quotient of polynomials in lowest terms, with a monic denominator."""

    __slots__ = ("den", "field", "num")

    def __init__(self, field: Field, num: Polynomial, den: Polynomial) -> None:
        if len(num) + len(den) > field.most_terms:
            raise TooLarge(den)
        self.field = field
        self.num = num
        self.den = den

    def _coerced(self, other: "Ratio | int") -> "Ratio":
        return other if isinstance(other, Ratio) else self.field.constant(other)

    def __add__(self, other: "Ratio | int") -> "Ratio":
        if not isinstance(other, Ratio | int):
            return NotImplemented
        other = self._coerced(other)
        if self.den == other.den:
            return Ratio(self.field, *_cancelled(self.num + other.num, self.den))
        # With g the denominators' gcd, a/(g mine) + b/(g theirs) = (a theirs + b mine)/(g mine theirs).
        # Only a factor of g can cancel from that.
        mine, theirs = _cancelled(self.den, other.den)
        num = self._product(self.num, theirs) + self._product(other.num, mine)
        num, shared = _cancelled(num, self.den / mine)
        return Ratio(self.field, num, self._product(shared * mine, theirs))

    def __mul__(self, other: "Ratio | int") -> "Ratio":
        if not isinstance(other, Ratio | int):
            return NotImplemented
        other = self._coerced(other)
        # In (a/b)(c/d) each quotient is in lowest terms, so factors can only cancel crosswise.
        a, d = _cancelled(self.num, other.den)
        c, b = _cancelled(other.num, self.den)
        return Ratio(self.field, self._product(a, c), self._product(b, d))

    def _product(self, a: Polynomial, b: Polynomial) -> Polynomial:
        """Return a * b, or raise TooLarge beforehand where the product would be far too long."""
        if len(a) * len(b) > PAIRS_PER_TERM * self.field.most_terms:
            raise TooLarge
        return a * b

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> "Ratio":
        return Ratio(self.field, -self.num, self.den)

    def __sub__(self, other: "Ratio | int") -> "Ratio":
        return self + -other

    def __rsub__(self, other: int) -> "Ratio":
        return -self + other

    def __truediv__(self, other: "Ratio | int") -> "Ratio":
        return self * (1 / self._coerced(other))

    def __rtruediv__(self, other: int) -> "Ratio":
        if not self:
            raise ZeroDivisionError
        lead = self.num.leading_coefficient()
        return Ratio(self.field, self.den * other / lead, self.num / lead)

    def __pow__(self, power: int) -> "Ratio":
        base = self if power >= 0 else 1 / self
        return prod([base] * abs(power), start=self.field.one)

    def __bool__(self) -> bool:
        return not self.num.is_zero()

    def __len__(self) -> int:
        """Return the number of terms."""
        return len(self.num) + len(self.den) - 1

    @property
    def is_number(self) -> bool:
        return bool(self.num.is_constant() and self.den.is_one())

    @property
    def number(self) -> fmpq:
        """The value of this element, which must be a constant."""
        return self.num.leading_coefficient() if self else fmpq(0)

    @property
    def expression(self) -> sp.Expr:
        return self.field.expression(self.num) / self.field.expression(self.den)

    def derivative(self, symbol: sp.Symbol) -> "Ratio":
        """Differentiate by the chain rule, over every variable v that holds the symbol.

        For a quotient n/d, the derivative in v is (n' - (n/d) d')/d.
        """
        field = self.field
        total = field.zero
        for k, atom in enumerate(list(field.variables)):  # a copy, as an atom's derivative may adjoin a variable
            if atom.has(symbol):
                change = field.of(self.num.derivative(k)) - self * field.of(self.den.derivative(k))
                total += change / field.of(self.den) * field(atom.diff(symbol))
        return total

    def _variables_with(self, symbols: Sequence[sp.Symbol]) -> Iterator[tuple[sp.Expr, bool]]:
        """Yield each variable that occurs and holds one of the symbols, and whether the denominator has it."""
        degrees = zip(self.field.variables, self.num.degrees(), self.den.degrees(), strict=False)
        return ((atom, below > 0) for atom, above, below in degrees if max(above, below) > 0 and atom.has(*symbols))

    def has(self, symbols: Sequence[sp.Symbol]) -> bool:
        """Return whether this element depends on any of the symbols."""
        return any(self._variables_with(symbols))

    def at(self, values: Sequence[fmpq]) -> "Ratio":
        """Return the constant that results when the field's variables, the spare ones too, take these values."""
        return self.field.constant(self.num(*values) / self.den(*values))

    def is_polynomial(self, symbols: Sequence[sp.Symbol]) -> bool:
        """Return whether the symbols occur only in the numerator, and not inside anything such as exp(z)."""
        return all(atom in symbols and not in_denominator for atom, in_denominator in self._variables_with(symbols))

    def coefficients(self, symbols: Sequence[sp.Symbol]) -> dict[Monomial, "Ratio"]:
        """Return the coefficient of each monomial in the symbols, in which this element must be a polynomial."""
        places = [self.field.variables.index(symbol) for symbol in symbols]
        groups: dict[Monomial, dict[Monomial, fmpq]] = {}
        for powers, value in self.num.terms():
            monomial = tuple(int(powers[place]) for place in places)
            other_powers = list(powers)
            for place in places:
                other_powers[place] = 0
            groups.setdefault(monomial, {})[tuple(other_powers)] = value
        numerators = {monomial: self.field.ring.from_dict(terms) for monomial, terms in groups.items()}
        return {monomial: Ratio(self.field, *_cancelled(num, self.den)) for monomial, num in numerators.items()}

    def in_powers(self, symbol: sp.Symbol) -> list["Ratio"]:
        """Return all the coefficients of a polynomial in one symbol, from the constant term up to its degree."""
        by_power = self.coefficients([symbol])
        (degree,) = max(by_power, default=(0,))
        return [by_power.get((power,), self.field.zero) for power in range(degree + 1)]


def dot(left: Sequence[Ratio], right: Sequence[Ratio], field: Field) -> Ratio:
    """Return the scalar product of two vectors."""
    pairs = [(a, b) for a, b in zip(left, right, strict=True) if a and b]
    if len(pairs) >= 10 and all(_is_short_polynomial(a) and _is_short_polynomial(b) for a, b in pairs):
        return _dot_by_matrices(pairs, field)
    return sum((a * b for a, b in pairs), field.zero)


def _is_short_polynomial(value: Ratio) -> bool:
    return value.den.is_one() and len(value) < 10


def _dot_by_matrices(pairs: Sequence[tuple[Ratio, Ratio]], field: Field) -> Ratio:
    """Return a sum of products of polynomials, reducing long numbers once instead of at every term."""
    left_monomials, left = by_monomial([a for a, _ in pairs])
    right_monomials, right = by_monomial([b for _, b in pairs])
    products = left.transpose() * right  # shape (left monomials, right monomials)
    total = field.ring.constant(0)
    for monomial, row in zip(left_monomials, products.tolist(), strict=True):
        cofactor = field.ring.from_dict(dict(zip(right_monomials, row, strict=True)))
        total += field.ring.from_dict({monomial: 1}) * cofactor
    return field.of(total)


def by_monomial(polynomials: Sequence[Ratio]) -> tuple[list[Monomial], fmpq_mat]:
    """Return the monomials that occur, and a matrix of their coefficients with a row for each polynomial."""
    terms = [polynomial.num.to_dict() for polynomial in polynomials]
    monomials = sorted({monomial for entry in terms for monomial in entry})
    coefficients = [entry.get(monomial, 0) for entry in terms for monomial in monomials]
    return monomials, fmpq_mat(len(terms), len(monomials), coefficients)


def common_denominator(values: Sequence[Ratio]) -> Ratio:
    """Return the least common multiple of the denominators."""
    multiple = values[0].den
    for value in values[1:]:
        multiple = multiple * (value.den / multiple.gcd(value.den))
    return values[0].field.of(multiple)


def _cancelled(num: Polynomial, den: Polynomial) -> tuple[Polynomial, Polynomial]:
    """Return both polynomials, divided by their greatest common divisor."""
    if den.is_one():
        return num, den
    common = num.gcd(den)
    return (num, den) if common.is_one() else (num / common, den / common)


def with_plain_arguments(expr: sp.Expr) -> sp.Expr:
    """Bring the arguments of exp, log and roots to lowest terms, so that exp(K z + K (1 - z)) is exp(K)."""

    def is_opaque(part: sp.Basic) -> bool:
        return isinstance(part, sp.exp | sp.log) or bool(part.is_Pow and not part.exp.is_Integer)

    return expr.replace(is_opaque, lambda part: part.func(*map(sp.cancel, part.args)))


def _as_power(expr: sp.Expr) -> tuple[sp.Expr, int]:
    """Write an expression as a whole power of something simpler."""
    if expr.is_Pow and expr.exp.is_Rational:
        return expr.base ** sp.Rational(1, expr.exp.q), int(expr.exp.p)
    return expr, 1


def _atoms(expr: sp.Expr) -> set[sp.Expr]:
    """Return the variables that a field needs for the expression to be rational in them."""
    if expr.is_Rational:
        return set()
    if expr.is_Add or expr.is_Mul:
        return set().union(*map(_atoms, expr.args))
    base, _ = _as_power(expr)
    if base != expr:
        return _atoms(base)
    return {expr, *expr.free_symbols}


# Truncated power series, with the lowest order first. A result is as long as the shorter operand.

WeakSelectionSeries = list[Ratio]


def constant_series(value: Ratio, length: int) -> WeakSelectionSeries:
    return [value] + [value.field.zero] * (length - 1)


def plus(a: WeakSelectionSeries, b: WeakSelectionSeries) -> WeakSelectionSeries:
    return [x + y for x, y in zip(a, b, strict=False)]


def subtracted_from(value: Ratio, a: WeakSelectionSeries) -> WeakSelectionSeries:
    """Return a constant minus a series."""
    return [value - a[0], *(-x for x in a[1:])]


def scaled(a: WeakSelectionSeries, factor: Ratio | int) -> WeakSelectionSeries:
    return [x * factor for x in a]


def last_of_product(a: WeakSelectionSeries, b: WeakSelectionSeries, length: int | None = None) -> Ratio:
    """Return the last coefficient of a * b, truncated to `length` coefficients; by default, to as many as b has."""
    k = (length or len(b)) - 1
    pairs = ((a[k - j], b[j]) for j in range(min(k + 1, len(b))))
    return sum((x * y for x, y in pairs if x and y), b[0].field.zero)


def times(a: WeakSelectionSeries, b: WeakSelectionSeries) -> WeakSelectionSeries:
    return [last_of_product(a, b, k + 1) for k in range(min(len(a), len(b)))]
