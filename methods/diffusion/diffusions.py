"""One-dimensional diffusions with numbers for their coefficients, and their Q and absorption times.

The coefficients are polynomials, Chebyshev series, or any formulas. All three go to the stable formulas of
`codegen/quadrature/`, and each can be solved again by the independent solver of `numeric/backward.py`.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import mpmath
import numpy as np
import sympy as sp
from flint import arb, arb_poly, ctx, fmpq, fmpq_poly, fmpz_poly
from mpmath import mpf
from numpy.polynomial import Chebyshev, Polynomial
from numpy.polynomial.chebyshev import chebpts1
from numpy.polynomial.polynomial import polyval

from ...codegen.arrays import with_sums_written_out
from ...codegen.evaluator import to_mpmath
from ...codegen.quadrature import smooth, stable
from ...model import entries
from ...model.caching import cached_property
from ...model.entries import Entries, Floats, Real
from ...model.errors import SkerryError
from ...numeric import backward
from ...symbolic.expansion.kramers_moyal import Z
from ...symbolic.reduction.equilibrium_sizes import Root
from ...symbolic.reduction.slow_diffusion import SlowDiffusion

QUANTITIES = ("Q", "T", "T_fixation", "T_loss")  # the order of all arrays of logarithms and of their errors
GUARD_DIGITS = 30

_FEW = 200  # initial frequencies
_MAX_POLYNOMIAL = 4  # the degree up to which a series is taken as the polynomial that it is
_STEEP = 1e6  # the ratio 2M/V from which the pieces of a series take long
_POINTS = 48  # at which a diffusion is sampled for its series

_POLE = "the reduced drift term is infinite at a frequency between 0 and 1; check the rates, or use exact"


class Fate(NamedTuple):
    """Q and the absorption times from one initial state. A time given an outcome is None where that cannot happen."""

    Q: Real
    log_Q: Real
    T: Real
    log_T: Real
    T_fixation: Real | None
    T_loss: Real | None

    @classmethod
    def of_logs(cls, logs: Floats, z0: float) -> "Fate":
        """Return the values that have these logarithms, in the order of QUANTITIES."""
        with np.errstate(over="ignore"):
            Q, T, T_fixation, T_loss = np.exp(logs).tolist()
        log_Q, log_T = logs[:2].tolist()
        if z0 == 0:
            T_fixation = None
        if z0 == 1:
            T_loss = None
        return cls(Q, log_Q, T, log_T, T_fixation, T_loss)

    @property
    def logs(self) -> Floats:
        """The logarithms of the QUANTITIES. A time that has overflowed has that of T, and an impossible one -inf."""

        def log(time: Real | None) -> Real:
            if time == math.inf:
                return self.log_T
            return mpmath.log(time) if time else -math.inf

        return np.array([self.log_Q, self.log_T, log(self.T_fixation), log(self.T_loss)], float)

    def slower(self, factor: float) -> "Fate":
        """Return it with all times multiplied by a factor."""
        T, T_fixation, T_loss = (time and time * factor for time in (self.T, self.T_fixation, self.T_loss))
        return self._replace(T=T, log_T=self.log_T + math.log(factor), T_fixation=T_fixation, T_loss=T_loss)


UNKNOWN_FATE = Fate(*[math.nan] * 6)


class Diffusion(ABC):
    """A diffusion that is absorbed at z = 0 and z = 1. Its numbers are doubles, or mpmath's under `digits`."""

    digits: int | None

    @abstractmethod
    def value(self, quantity: str, z0: Real | Entries) -> Any:
        """Return one of the QUANTITIES, or with the prefix "log_" its logarithm; as an array if `z0` is one."""

    @abstractmethod
    def reference_solution(self, z0: Real, digits: int) -> backward.BackwardSolution:
        """Solve the same diffusion independently, in mpmath."""

    @abstractmethod
    def _ratio_and_variance(self, z: Floats) -> tuple[Floats, Floats]: ...

    @property
    def in_doubles(self) -> "Diffusion":
        return replace(self, digits=None) if self.digits else self  # type: ignore[type-var]

    @property
    def is_solved_by_mpmath(self) -> bool:
        """Whether its values are those of the reference solver themselves."""
        return False

    @cached_property
    def series(self) -> tuple[Chebyshev, Chebyshev]:
        """The ratio 2M/V of the drift term to the variance; and that variance over 2 z(1 - z), in a unit of T."""
        z = (1 + chebpts1(_POINTS)) / 2
        ratio, variance = (
            Chebyshev.fit(z, values, _POINTS - 1, domain=(0, 1)).trim(1e-11 * np.abs(values).max())
            for values in self._ratio_and_variance(z)
        )
        return ratio, variance

    def fate(self, z0: Real) -> Fate:
        log_T = self.value("log_T", z0)
        with np.errstate(over="ignore"):
            T = mpmath.exp(log_T) if self.digits else float(np.exp(log_T))
        T_fixation = None if z0 == 0 else self.value("T_fixation", z0)
        T_loss = None if z0 == 1 else self.value("T_loss", z0)
        return Fate(self.value("Q", z0), self.value("log_Q", z0), T, log_T, T_fixation, T_loss)

    def logs(self, z0: Real | Floats) -> Floats:
        """Return the logarithms [quantity, ...] in doubles. A time whose outcome cannot happen has -inf."""
        z, rough = np.atleast_1d(np.asarray(z0, float)), self.in_doubles
        logs = np.full((len(QUANTITIES), len(z)), -np.inf)
        logs[0, z == 1] = 0.0
        is_open = (z > 0) & (z < 1)
        for row, quantity in zip(logs, QUANTITIES, strict=True) if is_open.any() else ():
            row[is_open] = rough.value(f"log_{quantity}", z[is_open])
        return logs if np.ndim(z0) else logs[:, 0]

    def Q(self, z0: Entries) -> Entries:
        """Return Q from each frequency. Many demes are often alike, so equal frequencies are worked out once."""
        if z0.dtype == object or len(z0) <= _FEW:
            distinct, place = np.unique(z0, return_inverse=True)
            return np.asarray(self.value("Q", distinct)[place])
        # After a sparse solve they are equal only to ten digits. Over so small a gap, Q is in proportion to z0.
        mantissa, exponent = np.frexp(z0)
        rounded = np.ldexp(np.round(mantissa, 12), exponent)
        distinct, place = np.unique(rounded, return_inverse=True)
        proportion = np.divide(z0, rounded, out=np.ones(len(z0)), where=rounded > 0)
        return np.asarray(np.minimum(self.value("Q", distinct)[place] * proportion, 1))


@dataclass(frozen=True)
class PolynomialDiffusion(Diffusion):
    """The drift term z(1 - z) p(z) b(z) and the diffusion coefficient 2 b1 z(1 - z) b(z), for polynomials p and b."""

    N: Real
    b1: Real
    p: Sequence[Real]
    b: Sequence[Real] = (1,)
    digits: int | None = None

    def value(self, quantity: str, z0: Real | Entries) -> Any:
        if self.digits is None:
            result = stable.doubles(quantity, z0, self.N, self.b1, *self.p, b=self.b)
            return result if result.ndim else float(result)
        if isinstance(z0, np.ndarray):
            return entries.each(lambda z: self.value(quantity, z), z0)
        return stable.precise(quantity, z0, self.N, self.b1, *self.p, b=self.b, digits=self.digits)

    def reference_solution(self, z0: Real, digits: int) -> backward.BackwardSolution:
        def variance(z: mpf) -> mpf:
            return 2 * self.b1 * z * (1 - z) * mpmath.polyval(list(self.b)[::-1], z)

        def drift(z: mpf) -> mpf:
            return variance(z) / (2 * self.b1) * mpmath.polyval(list(self.p)[::-1], z)

        return backward.solve(drift, variance, mpf(self.N), z0, digits)

    def _ratio_and_variance(self, z: Floats) -> tuple[Floats, Floats]:
        N, b1 = float(self.N), float(self.b1)
        return N / b1 * polyval(z, np.array(self.p, float)), b1 / N**2 * polyval(z, np.array(self.b, float))


@dataclass(frozen=True)
class SeriesDiffusion(Diffusion):
    """The drift term z(1 - z) p(z) and the variance 2 z(1 - z) b(z) in a unit of T, for series found in doubles."""

    p: Chebyshev
    b: Chebyshev
    digits: None = None

    @cached_property
    def _pieces(self) -> smooth.Pieces:
        pieces = smooth.pieces(lambda _, z: self._ratio_and_variance(z), np.arange(1))
        if pieces is None:
            raise SkerryError(
                "the drift term is too steep, or the variance is not smooth and positive; check the rates, or use exact"
            )
        return pieces

    def value(self, quantity: str, z0: Real | Entries) -> Any:
        return _in_pieces(self._pieces, quantity, z0)

    def reference_solution(self, z0: Real, digits: int) -> backward.BackwardSolution:
        p, b = (_in_mpmath(series) for series in (self.p, self.b))
        return backward.solve(lambda z: z * (1 - z) * p(z), lambda z: 2 * z * (1 - z) * b(z), mpf(1), z0, digits)

    def _ratio_and_variance(self, z: Floats) -> tuple[Floats, Floats]:
        return self.p(z) / self.b(z), self.b(z)


@dataclass(frozen=True)
class FormulaDiffusion(Diffusion):
    """A diffusion whose drift term over its variance is a formula in z, but no polynomial.

    The reference solver takes it under `digits`, and where it is not smooth enough for the stable formulas.
    """

    N: Real
    drift: sp.Expr
    variance: sp.Expr
    digits: int | None = None

    @cached_property
    def _pieces(self) -> smooth.Pieces | None:
        if self.digits:
            return None
        formulas = smooth.DiffusionFamily(sp.Float(self.N, 17), sp.Lambda(Z, self.variance), sp.Lambda(Z, self.drift))
        return smooth.pieces(formulas.profile(), np.arange(1))

    @property
    def is_solved_by_mpmath(self) -> bool:
        return self._pieces is None

    def value(self, quantity: str, z0: Real | Entries) -> Any:
        if self._pieces:
            return _in_pieces(self._pieces, quantity, z0)
        if isinstance(z0, np.ndarray):
            return entries.each(lambda z: self.value(quantity, z), z0).astype(z0.dtype)
        fate = self.fate(z0)
        return getattr(fate, quantity) if hasattr(fate, quantity) else fate.logs[QUANTITIES.index(quantity[4:])]

    def fate(self, z0: Real) -> Fate:
        if self._pieces:
            return super().fate(z0)
        solution = self.reference_solution(z0, self.digits or 14)
        Q, T = solution.Q, solution.T
        fate = Fate(Q, mpmath.log(Q), T, mpmath.log(T), solution.T_fixation, solution.T_loss)
        if self.digits:
            return fate
        return Fate._make(None if value is None else float(value) for value in fate)

    def reference_solution(self, z0: Real, digits: int) -> backward.BackwardSolution:
        if self._has_pole:
            raise SkerryError(_POLE)
        drift, variance = (sp.lambdify(Z, _explicit(part, digits), "mpmath") for part in (self.drift, self.variance))
        try:
            return backward.solve(drift, variance, mpf(self.N), z0, digits)
        except ZeroDivisionError:
            raise SkerryError(_POLE) from None

    @cached_property
    def _has_pole(self) -> bool:
        """Whether a polynomial in the denominator of the drift term has a root strictly between 0 and 1."""
        for factor in sp.Mul.make_args(sp.denom(sp.factor(_explicit(self.drift, 15)))):
            base = factor.as_base_exp()[0]
            if not (base.has(Z) and base.is_polynomial(Z)) or any(base.subs(Z, end) == 0 for end in (0, 1)):
                continue
            rational = [sp.Rational(coefficient.evalf(30)) for coefficient in sp.Poly(base, Z).all_coeffs()]
            if sp.Poly(rational, Z).count_roots(0, 1):
                return True
        return False

    def _ratio_and_variance(self, z: Floats) -> tuple[Floats, Floats]:
        drift, variance = (sp.lambdify(Z, _explicit(part, 15), "numpy")(z) for part in (self.drift, self.variance))
        return 2 * float(self.N) * drift / variance, variance / (2 * z * (1 - z) * float(self.N) ** 2)


def of_series(p: Chebyshev, b: Chebyshev, N: float = 1, is_polynomial: bool = False) -> Diffusion:
    """Return the diffusion with the drift term z(1 - z) p and the diffusion coefficient 2 z(1 - z) b, for tau = t/N.

    If p is a polynomial, and not a fit to some other function, it can be written in powers of z at any degree. That
    serves where selection is too strong to be followed piece by piece.
    """
    p, b = p.trim(), b.trim()
    is_steep = is_polynomial and N * np.abs(p.coef).sum() > _STEEP * b.coef[0]
    if b.degree() == 0 and (p.degree() <= _MAX_POLYNOMIAL or is_steep):
        return PolynomialDiffusion(N, float(b.coef[0]), list(map(float, p.convert(kind=Polynomial).coef)))
    return SeriesDiffusion(p / N, b / N**2)


def derived(slow: SlowDiffusion, digits: int | None) -> Diffusion:
    """Return the diffusion of an exact derivation with values."""
    slow.require_absorption()
    if slow.polynomial is None:
        N, variance = slow.for_time_formulas(slow.diffusion)
        return FormulaDiffusion(as_number(N, digits), slow.drift, variance, digits)
    N, b1, *p = (as_number(value, digits) for value in (*slow.for_time_formulas(slow.in_full["b1"]), *slow.polynomial))
    return PolynomialDiffusion(N, b1, p, digits=digits)


def as_number(value: sp.Expr, digits: int | None) -> Real:
    """Return an exact value as a double, or in mpmath with more than these digits."""
    if digits:
        return to_mpmath(value, digits + GUARD_DIGITS)
    return float(value if value.is_Rational else to_mpmath(value, 17))


def log_of(probabilities: Entries) -> Floats:
    """Return their logarithms in doubles, which are -inf where they underflow."""
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(np.asarray(probabilities, float)))


def _in_pieces(pieces: smooth.Pieces, quantity: str, z0: Real | Entries) -> Any:
    z = np.asarray(z0, float)
    values = smooth.solved(quantity, pieces, z.ravel(), np.zeros(z.size, np.int64))
    return values.reshape(z.shape) if z.ndim else float(values[0])


def _in_mpmath(series: Chebyshev) -> Callable[[mpf], mpf]:
    """Return the series exactly, as a polynomial that is evaluated in FLINT's reals, which are quicker."""
    polynomial = fmpq_poly()
    for k, coefficient in enumerate(np.array(series.coef, float).tolist()):
        polynomial += fmpq(*coefficient.as_integer_ratio()) * fmpq_poly(fmpz_poly.chebyshev_t(k))

    def value(z: mpf) -> mpf:
        with ctx.workprec(mpmath.mp.prec + 2 * len(series)):  # the coefficients are large, and cancel
            return mpf(arb_poly(polynomial)(2 * arb(z) - 1).mid())

    return value


def _explicit(formula: sp.Expr, digits: int) -> sp.Expr:
    """Return a formula with fractions for its named equilibrium sizes, close enough for the solver."""
    sizes = formula.atoms(Root)
    if any(size.has(Z) for size in sizes):
        raise SkerryError(
            "the sizes on this slow manifold have no closed form, so it is solved in doubles only; omit digits"
        )
    return with_sums_written_out(formula.xreplace({size: sp.Rational(size.evalf(digits + 20)) for size in sizes}))
