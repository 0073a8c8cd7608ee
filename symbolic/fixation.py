"""Q and T as SymPy functions of (z0, N, b1, p0, p1, ...), for the drift z(1 - z)(p0 + p1 z + ...).

They print, differentiate and simplify as their closed forms, which `doit()` returns. They stay whole
under substitution so that an evaluator can recognise them: the closed forms overflow or cancel in
floating point, and the evaluator uses stable formulas in their place.

Any other diffusion has the arguments (z0, N, noise, drift), where the last two are Lambda functions.
"""

from collections.abc import Sequence
from typing import Any, ClassVar

import mpmath
import sympy as sp

from . import backward


def is_general(args: Sequence[sp.Expr]) -> bool:
    return isinstance(args[2], sp.Lambda)


class Fixation(sp.Function):  # type: ignore[misc]
    """A solution of a backward equation. The code generator supplies its numerical value as `_imp_`."""

    quantity: ClassVar[str]

    def closed_form(self) -> sp.Expr:
        return self._in_integrals(*self._general) if is_general(self.args) else self._for_polynomial()

    def _for_polynomial(self) -> sp.Expr:
        raise NotImplementedError

    def _in_integrals(self, Phi: sp.Lambda, Q: sp.Lambda) -> sp.Expr:
        raise NotImplementedError

    @property
    def _general(self) -> tuple[sp.Lambda, sp.Lambda]:
        """Phi and Q."""
        (_, N, noise, drift), (t, x, y) = self.args, sp.symbols("t x y", cls=sp.Dummy)
        Phi = sp.Lambda(y, sp.Integral(2 * N * drift(t) / noise(t), (t, 0, y)))
        return Phi, sp.Lambda(y, backward.integral_probability(y, Phi, x))

    @property
    def _parts(self) -> tuple[sp.Expr, sp.Expr, sp.Expr, list[sp.Expr]]:
        z, N, b1, *p = self.args
        while p and p[-1] == 0:
            p.pop()
        return z, N, b1, p

    def doit(self, **hints: Any) -> sp.Expr:
        return self.closed_form()

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        return self.closed_form().diff(symbol)

    def _eval_nseries(self, *args: Any, **named: Any) -> sp.Expr:
        return self.closed_form()._eval_nseries(*args, **named)

    def _eval_evalf(self, prec: int) -> sp.Expr | None:
        if not all(arg.is_number for arg in self.args):
            return None
        with mpmath.workprec(prec + 64):
            return sp.Float(self._imp_(*(arg._to_mpmath(prec + 64) for arg in self.args)), precision=prec)

    def _printed(self, printer: Any, exp: str | None = None) -> Any:
        closed = self.closed_form()
        return printer._print(closed) if exp is None else rf"\left({printer._print(closed)}\right)^{{{exp}}}"

    _latex = _pretty = _mcode = _printed

    def _sympystr(self, printer: Any) -> str:
        return f"({self._printed(printer)})"


class FixationProbability(Fixation):
    quantity = "Q"

    def _in_integrals(self, Phi: sp.Lambda, Q: sp.Lambda) -> sp.Expr:
        return Q(self.args[0])

    def _for_polynomial(self) -> sp.Expr:
        z, N, b1, p = self._parts
        y = sp.Dummy("y")
        if not p:
            return backward.neutral_probability(z)
        if len(p) > 2:
            return backward.integral_probability(z, sp.Lambda(y, backward.potential(y, N, b1, p)), y)
        cases = [(backward.neutral_probability(z), True)]
        if p[0] != 0:
            cases.insert(0, (backward.linear_probability(z, N * p[0] / b1), sp.Ne(p[0], 0, evaluate=p[0].is_number)))
        for sign in (1, -1) if len(p) == 2 else ():
            argument = sp.Lambda(y, backward.completed_square(y, N, b1, sp.S.One, p[0], -p[1], sign))
            holds = (sp.Lt if sign > 0 else sp.Gt)(p[1], 0, evaluate=p[1].is_number)
            cases.insert(0, (backward.quadratic_probability(z, argument, sign), holds))
        return sp.Piecewise(*cases)


class FixationTime(Fixation):
    quantity = "T"
    outcome = "either"

    def _in_integrals(self, Phi: sp.Lambda, Q: sp.Lambda) -> sp.Expr:
        (z, N, noise, _), y = self.args, sp.Dummy("y")
        return N**2 * backward.integral_time(z, Phi, Q, y, self.outcome, noise(y) / (2 * y * (1 - y)))

    def _for_polynomial(self) -> sp.Expr:
        z, N, b1, p = self._parts
        if self.outcome == "either" and len(p) < 2:
            return N**2 / b1 * (backward.linear_time(z, N * p[0] / b1) if p else backward.neutral_time(z))
        y = sp.Dummy("y")
        Phi, Q = backward.potential(y, N, b1, p), FixationProbability(y, N, b1, *p).closed_form()
        return N**2 / b1 * backward.integral_time(z, sp.Lambda(y, Phi), sp.Lambda(y, Q), y, self.outcome)


class TimeGivenFixation(FixationTime):
    quantity, outcome = "T_fixation", "fixation"


class TimeGivenLoss(FixationTime):
    quantity, outcome = "T_loss", "loss"
