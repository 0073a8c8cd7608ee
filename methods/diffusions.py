"""One-dimensional diffusions with numbers for their coefficients, and their Q and T."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import mpmath
import numpy as np
import sympy as sp
from mpmath import mpf

from ..codegen import stable
from ..model import entries
from ..model.entries import Entries, Floats, Real
from ..model.errors import SkerryError
from ..numeric import diffusion
from ..symbolic.expansion import Z

_POLE = "the reduced drift is infinite at a frequency between 0 and 1; check the rates, or use exact"


class Fixation(NamedTuple):
    """From one start. A time given an outcome is None where that cannot happen."""

    Q: Real
    log_Q: Real
    T: Real
    log_T: Real
    T_fixation: Real | None
    T_loss: Real | None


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
        log_T = self.value("log_T", z0)
        with np.errstate(over="ignore"):
            T = mpmath.exp(log_T) if self.digits else float(np.exp(log_T))
        return Fixation(
            Q=self.value("Q", z0),
            log_Q=self.value("log_Q", z0),
            T=T,
            log_T=log_T,
            T_fixation=None if z0 == 0 else self.value("T_fixation", z0),
            T_loss=None if z0 == 1 else self.value("T_loss", z0),
        )

    def witness(self, z0: Real, digits: int) -> diffusion.Solution:
        """The same diffusion, solved independently."""

        def noise(z: mpf) -> mpf:
            return 2 * self.b1 * z * (1 - z) * mpmath.polyval(list(self.b)[::-1], z)

        def drift(z: mpf) -> mpf:
            return noise(z) / (2 * self.b1) * mpmath.polyval(list(self.p)[::-1], z)

        return diffusion.solve(drift, noise, mpf(self.N), z0, digits)


@dataclass(frozen=True)
class General:
    """A diffusion whose drift over its noise is not a polynomial. Only the mpmath solver takes it."""

    N: Real
    drift: sp.Expr
    noise: sp.Expr
    digits: int | None = None

    def witness(self, z0: Real, digits: int) -> diffusion.Solution:
        if self._has_pole:
            raise SkerryError(_POLE)
        drift, noise = (sp.lambdify(Z, part, "mpmath") for part in (self.drift, self.noise))
        try:
            return diffusion.solve(drift, noise, mpf(self.N), z0, digits)
        except ZeroDivisionError:
            raise SkerryError(_POLE) from None

    @cached_property
    def _has_pole(self) -> bool:
        """Whether a polynomial in the drift's denominator has a root strictly between 0 and 1."""
        for factor in sp.Mul.make_args(sp.denom(sp.factor(self.drift))):
            base = factor.as_base_exp()[0]
            if not (base.has(Z) and base.is_polynomial(Z)) or any(base.subs(Z, end) == 0 for end in (0, 1)):
                continue
            rational = [sp.Rational(coefficient.evalf(30)) for coefficient in sp.Poly(base, Z).all_coeffs()]
            if sp.Poly(rational, Z).count_roots(0, 1):
                return True
        return False

    def fixation(self, z0: Real) -> Fixation:
        solution = self.witness(z0, self.digits or 14)
        Q, T = solution.Q, solution.T
        found = Fixation(Q, mpmath.log(Q), T, mpmath.log(T), solution.T_fixation, solution.T_loss)
        if self.digits:
            return found
        return Fixation._make(None if value is None else float(value) for value in found)

    def value(self, quantity: str, z0: Real | Entries) -> Any:
        """A number, or an array if `z0` is one."""
        if isinstance(z0, np.ndarray):
            return entries.each(lambda z: self.value(quantity, z), z0).astype(z0.dtype)
        return getattr(self.fixation(z0), quantity)


class Logs(NamedTuple):
    """Of Q and T, in doubles, which is enough for an estimate of an error."""

    Q: float
    T: float

    @classmethod
    def of(cls, diffusion: Diffusion | General, z0: Real) -> "Logs":
        rough = replace(diffusion, digits=None)
        return cls(float(rough.value("log_Q", z0)), float(rough.value("log_T", z0)))


def gaps(a: Sequence[float], b: Sequence[float]) -> Floats:
    """Differences of logarithms, which are relative errors while they are small. Both may be infinite."""
    return np.array([0.0 if x == y else abs(x - y) for x, y in zip(a, b, strict=True)])
