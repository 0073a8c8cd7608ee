"""One-dimensional diffusions with numbers for their coefficients, and their Q and T."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeAlias

import mpmath
import numpy as np
import sympy as sp
from flint import arb, arb_poly, ctx, fmpq, fmpq_poly, fmpz_poly
from mpmath import mpf
from numpy.polynomial import Chebyshev, Polynomial
from numpy.polynomial.chebyshev import chebpts1
from numpy.polynomial.polynomial import polyval

from ..codegen.arrays import with_sums_written_out
from ..codegen.quadrature import smooth, stable
from ..model import entries
from ..model.caching import cached_property
from ..model.entries import Entries, Floats, Real
from ..model.errors import SkerryError
from ..numeric import backward
from ..symbolic.algebra.roots import Root
from ..symbolic.expansion.kramers_moyal import Z
from ..symbolic.reduction.slow_diffusion import SlowDiffusion

QUANTITIES = ("Q", "T", "T_fixation", "T_loss")  # the order of all arrays of logarithms and of their errors

_FEW = 200  # starts
_MAX_POLYNOMIAL = 4  # the degree up to which a series is taken as the polynomial that it is
_POINTS = 48  # at which a diffusion is sampled for its series

_POLE = "the reduced drift is infinite at a frequency between 0 and 1; check the rates, or use exact"


class Fixation(NamedTuple):
    """From one start. A time given an outcome is None where that cannot happen."""

    Q: Real
    log_Q: Real
    T: Real
    log_T: Real
    T_fixation: Real | None
    T_loss: Real | None

    @classmethod
    def of_logs(cls, logs: Floats, z0: float) -> "Fixation":
        """Return the values that have these logarithms, in the order of QUANTITIES."""
        with np.errstate(over="ignore"):
            Q, T, T_fixation, T_loss = np.exp(logs).tolist()
        return cls(Q, float(logs[0]), T, float(logs[1]), None if z0 == 0 else T_fixation, None if z0 == 1 else T_loss)

    @property
    def logs(self) -> "Logs":
        """A time is as long as T where it has overflowed, and is -inf where its outcome cannot happen."""

        def log(time: Real | None) -> float:
            if time == math.inf:
                return float(self.log_T)
            return float(mpmath.log(time)) if time else -math.inf

        return Logs(float(self.log_Q), float(self.log_T), log(self.T_fixation), log(self.T_loss))

    def slower(self, factor: float) -> "Fixation":
        """With all times multiplied by this."""
        T, T_fixation, T_loss = (time and time * factor for time in (self.T, self.T_fixation, self.T_loss))
        return self._replace(T=T, log_T=self.log_T + math.log(factor), T_fixation=T_fixation, T_loss=T_loss)


NO_FIXATION = Fixation(*[math.nan] * 6)


@dataclass(frozen=True)
class Diffusion:
    """Drift z(1 - z) p(z) b(z) and noise 2 b1 z(1 - z) b(z), for the polynomials p and b.

    Numbers are doubles, or mpmath's under `digits`.
    """

    N: Real
    b1: Real
    p: Sequence[Real]
    b: Sequence[Real] = (1,)
    digits: int | None = None

    def value(self, quantity: str, z0: Real | Entries) -> Any:
        """A number, or an array if `z0` is one."""
        if self.digits is None:
            result = stable.doubles(quantity, z0, self.N, self.b1, *self.p, noise=self.b)
            return result if result.ndim else float(result)
        if isinstance(z0, np.ndarray):
            return entries.each(lambda z: self.value(quantity, z), z0)
        return stable.precise(quantity, z0, self.N, self.b1, *self.p, noise=self.b, digits=self.digits)

    def fixation(self, z0: Real) -> Fixation:
        return _from_values(self, z0)

    def witness(self, z0: Real, digits: int) -> backward.Solution:
        """The same diffusion, solved independently."""

        def noise(z: mpf) -> mpf:
            return 2 * self.b1 * z * (1 - z) * mpmath.polyval(list(self.b)[::-1], z)

        def drift(z: mpf) -> mpf:
            return noise(z) / (2 * self.b1) * mpmath.polyval(list(self.p)[::-1], z)

        return backward.solve(drift, noise, mpf(self.N), z0, digits)


def _from_values(diffusion: "AnyDiffusion", z0: Real) -> Fixation:
    log_T = diffusion.value("log_T", z0)
    with np.errstate(over="ignore"):
        T = mpmath.exp(log_T) if diffusion.digits else float(np.exp(log_T))
    return Fixation(
        Q=diffusion.value("Q", z0),
        log_Q=diffusion.value("log_Q", z0),
        T=T,
        log_T=log_T,
        T_fixation=None if z0 == 0 else diffusion.value("T_fixation", z0),
        T_loss=None if z0 == 1 else diffusion.value("T_loss", z0),
    )


def _in_pieces(pieces: smooth.Pieces, quantity: str, z0: Real | Entries) -> Any:
    starts = np.asarray(z0, float)
    values = smooth.solved(quantity, pieces, starts.ravel(), np.zeros(starts.size, np.int64))
    return values.reshape(starts.shape) if starts.ndim else float(values[0])


@dataclass(frozen=True)
class Smooth:
    """Drift z(1 - z) p(z) and noise 2 z(1 - z) b(z) in a unit of time, for series that were found in doubles."""

    p: Chebyshev
    b: Chebyshev
    digits: None = None

    @cached_property
    def _pieces(self) -> smooth.Pieces:
        pieces = smooth.pieces(lambda _, z: (self.p(z) / self.b(z), self.b(z)), np.arange(1))
        if pieces is None:
            raise SkerryError("the reduced noise is not smooth and positive; check the rates, or use exact")
        return pieces

    def value(self, quantity: str, z0: Real | Entries) -> Any:
        """A number, or an array if `z0` is one."""
        return _in_pieces(self._pieces, quantity, z0)

    def fixation(self, z0: Real) -> Fixation:
        return _from_values(self, z0)

    def witness(self, z0: Real, digits: int) -> backward.Solution:
        """The same diffusion, solved independently."""
        p, b = (_in_mpmath(series) for series in (self.p, self.b))
        return backward.solve(lambda z: z * (1 - z) * p(z), lambda z: 2 * z * (1 - z) * b(z), mpf(1), z0, digits)


def _in_mpmath(series: Chebyshev) -> Callable[[mpf], mpf]:
    """Exactly, as a polynomial in FLINT's reals, which are quicker."""
    polynomial = fmpq_poly()
    for k, coefficient in enumerate(np.array(series.coef, float).tolist()):
        polynomial += fmpq(*coefficient.as_integer_ratio()) * fmpq_poly(fmpz_poly.chebyshev_t(k))

    def value(z: mpf) -> mpf:
        with ctx.workprec(mpmath.mp.prec + 2 * len(series)):  # the coefficients are large, and cancel
            return mpf(arb_poly(polynomial)(2 * arb(z) - 1).mid())

    return value


@dataclass(frozen=True)
class General:
    """A diffusion whose drift over its noise is a formula, but no polynomial.

    The mpmath solver takes it under `digits`, and where it is not smooth enough for the stable formulas.
    """

    N: Real
    drift: sp.Expr
    noise: sp.Expr
    digits: int | None = None

    def witness(self, z0: Real, digits: int) -> backward.Solution:
        if self._has_pole:
            raise SkerryError(_POLE)
        drift, noise = (sp.lambdify(Z, _explicit(part, digits), "mpmath") for part in (self.drift, self.noise))
        try:
            return backward.solve(drift, noise, mpf(self.N), z0, digits)
        except ZeroDivisionError:
            raise SkerryError(_POLE) from None

    @cached_property
    def pieces(self) -> smooth.Pieces | None:
        """For the stable formulas, if they serve."""
        if self.digits:
            return None
        formulas = smooth.Formulas(sp.Float(self.N, 17), sp.Lambda(Z, self.noise), sp.Lambda(Z, self.drift))
        return smooth.pieces(formulas.profile(), np.arange(1))

    @cached_property
    def _has_pole(self) -> bool:
        """Whether a polynomial in the drift's denominator has a root strictly between 0 and 1."""
        for factor in sp.Mul.make_args(sp.denom(sp.factor(_explicit(self.drift, 15)))):
            base = factor.as_base_exp()[0]
            if not (base.has(Z) and base.is_polynomial(Z)) or any(base.subs(Z, end) == 0 for end in (0, 1)):
                continue
            rational = [sp.Rational(coefficient.evalf(30)) for coefficient in sp.Poly(base, Z).all_coeffs()]
            if sp.Poly(rational, Z).count_roots(0, 1):
                return True
        return False

    def fixation(self, z0: Real) -> Fixation:
        if self.pieces:
            return _from_values(self, z0)
        solution = self.witness(z0, self.digits or 14)
        Q, T = solution.Q, solution.T
        found = Fixation(Q, mpmath.log(Q), T, mpmath.log(T), solution.T_fixation, solution.T_loss)
        if self.digits:
            return found
        return Fixation._make(None if value is None else float(value) for value in found)

    def value(self, quantity: str, z0: Real | Entries) -> Any:
        """A number, or an array if `z0` is one."""
        if self.pieces:
            return _in_pieces(self.pieces, quantity, z0)
        if isinstance(z0, np.ndarray):
            return entries.each(lambda z: self.value(quantity, z), z0).astype(z0.dtype)
        found = self.fixation(z0)
        return (
            getattr(found.logs, quantity.removeprefix("log_"))
            if quantity.startswith("log_T_")
            else getattr(found, quantity)
        )


def _explicit(formula: sp.Expr, digits: int) -> sp.Expr:
    """With fractions for its named sizes, close enough for the solver."""
    sizes = formula.atoms(Root)
    if any(size.has(Z) for size in sizes):
        raise SkerryError("the sizes on this curve have no closed form, so it is solved in doubles only; omit digits")
    return with_sums_written_out(formula.xreplace({size: sp.Rational(size.evalf(digits + 20)) for size in sizes}))


AnyDiffusion: TypeAlias = Diffusion | Smooth | General


def chances(diffusion: AnyDiffusion, starts: Entries) -> Entries:
    """Q from each start. Many demes are often alike, so equal starts are worked out once."""
    if starts.dtype == object or len(starts) <= _FEW:
        distinct, place = np.unique(starts, return_inverse=True)
        return np.asarray(diffusion.value("Q", distinct)[place])
    # After a sparse solve they are equal only to ten digits. Over so small a gap, Q is in proportion to the start.
    mantissa, exponent = np.frexp(starts)
    rounded = np.ldexp(np.round(mantissa, 12), exponent)
    distinct, place = np.unique(rounded, return_inverse=True)
    proportion = np.divide(starts, rounded, out=np.ones(len(starts)), where=rounded > 0)
    return np.asarray(np.minimum(diffusion.value("Q", distinct)[place] * proportion, 1))


def log_chances(diffusion: AnyDiffusion, starts: Entries) -> Floats:
    """Return log Q from each start, in doubles. It is -inf where Q underflows."""
    return log_of(chances(diffusion, starts))


def log_of(probabilities: Entries) -> Floats:
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(np.asarray(probabilities, float)))


def of_series(p: Chebyshev, b: Chebyshev) -> Diffusion | Smooth:
    """As `Smooth` takes them. A short series over a constant noise is the polynomial that it is."""
    p, b = p.trim(), b.trim()
    if b.degree() == 0 and p.degree() <= _MAX_POLYNOMIAL:
        return Diffusion(1, float(b.coef[0]), list(map(float, p.convert(kind=Polynomial).coef)))
    return Smooth(p, b)


def as_series(diffusion: AnyDiffusion) -> tuple[Chebyshev, Chebyshev]:
    """In doubles: 2 drift/noise, and the noise over 2 z(1 - z) in a unit of T."""
    z = (1 + chebpts1(_POINTS)) / 2
    if isinstance(diffusion, Smooth):
        slope, noise = diffusion.p(z) / diffusion.b(z), diffusion.b(z)
    elif isinstance(diffusion, Diffusion):
        N, b1 = float(diffusion.N), float(diffusion.b1)
        slope, noise = (
            N / b1 * polyval(z, np.array(diffusion.p, float)),
            b1 / N**2 * polyval(z, np.array(diffusion.b, float)),
        )
    else:
        drift, whole = (sp.lambdify(Z, _explicit(part, 15), "numpy")(z) for part in (diffusion.drift, diffusion.noise))
        slope, noise = 2 * float(diffusion.N) * drift / whole, whole / (2 * z * (1 - z) * float(diffusion.N) ** 2)
    first, second = (Chebyshev.fit(z, values, _POINTS - 1, domain=(0, 1)) for values in (slope, noise))
    return first.trim(1e-11 * np.abs(slope).max()), second.trim(1e-11 * np.abs(noise).max())


def derived(slow: SlowDiffusion, number: Callable[[sp.Expr], Real], digits: int | None) -> Diffusion | General:
    """From an exact derivation with values. `number` converts those."""
    slow.require_absorption()
    if slow.polynomial is None:
        N, noise = slow.timed(slow.noise)
        return General(number(N), slow.drift, noise, digits)
    N, b1 = map(number, slow.timed(slow.in_full["b1"]))
    return Diffusion(N, b1, list(map(number, slow.polynomial)), digits=digits)


class Logs(NamedTuple):
    """The logarithms of the QUANTITIES in doubles, which is enough for an estimate of an error."""

    Q: float
    T: float
    T_fixation: float
    T_loss: float

    @classmethod
    def of(cls, diffusion: AnyDiffusion, z0: Real) -> "Logs":
        return cls(*logs(diffusion, np.array([float(z0)]))[:, 0].tolist())


def logs(diffusion: AnyDiffusion, z0: Floats) -> Floats:
    """Return the logarithms [quantity, start] in doubles. A time whose outcome cannot happen is -inf."""
    rough = replace(diffusion, digits=None) if diffusion.digits else diffusion
    found = np.full((len(QUANTITIES), len(z0)), -np.inf)
    found[0, z0 == 1] = 0.0
    is_open = (z0 > 0) & (z0 < 1)
    if is_open.any():
        for row, quantity in zip(found, QUANTITIES, strict=True):
            row[is_open] = rough.value(f"log_{quantity}", z0[is_open])
    return found


def gaps(a: Sequence[float] | Floats, b: Sequence[float] | Floats) -> Floats:
    """Return the differences of logarithms, which are relative errors while they are small. Both may be infinite."""
    first, second = np.asarray(a, float), np.asarray(b, float)
    with np.errstate(invalid="ignore"):
        return np.where(first == second, 0.0, abs(first - second))


def in_the_times(error: float) -> Floats:
    """Return errors [quantity] that are the same in all the times, with none in Q."""
    return np.array([0.0, error, error, error])


def of_a_delay(delay: Floats | float, predicted: Floats) -> Floats:
    """Return the errors [quantity, ...] in the predicted logarithms, if the times may be off by a delay.

    The delay is broadcast against the three times.
    """
    in_times = np.log1p(delay * np.exp(np.minimum(-predicted[1:], 600)))
    return np.concatenate([np.zeros_like(in_times[:1]), in_times])
