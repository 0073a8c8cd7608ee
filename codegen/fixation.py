"""Q and T as SymPy functions of (z0, N, b1, p0, p1, ...), for the drift z(1 - z)(p0 + p1 z + ...).

They print and simplify as their closed forms, which `doit()` returns. They stay whole under substitution
so that an evaluator can recognise them: the closed forms overflow or cancel in floating point, and the
evaluator uses stable formulas in their place.

Their derivatives stay whole too. A closed form has special cases, such as Q = z0 at s = 0, and the derivative
of a special case is not the derivative there. Q and T themselves are smooth in the coefficients of
Phi' = c0 + c1 z + ..., where c_k = N p_k/b1. So `diff`, `series` and `limit` go through `Partial`, a
derivative in z and those coefficients.

Any other diffusion has the arguments (z0, N, noise, drift), where the last two are Lambda functions.
"""

from collections.abc import Sequence
from math import factorial, prod
from typing import Any, ClassVar

import mpmath
import numpy as np
import sympy as sp

from ..symbolic import backward, derivative_forms, strong_selection, weak_selection
from ..symbolic.algebra import balls, nested, taylor
from ..symbolic.algebra.taylor import Orders
from ..symbolic.expansion import Z
from . import differences, stable

_NO_LIMIT = (
    "this limit depends on the signs and sizes of the parameters, or has no elementary form. Give them values; or "
    "derive to order 1, and substitute a symbol with a sign for s, such as Symbol('s', positive=True)"
)


def is_general(args: Sequence[sp.Expr]) -> bool:
    return isinstance(args[2], sp.Lambda)


class Whole(sp.Function):  # type: ignore[misc]
    """A factor, `scale`, times a smooth function of `point`, which is z, c0, c1, ..."""

    @property
    def scale(self) -> sp.Expr:
        return sp.S.One

    @property
    def point(self) -> tuple[sp.Expr, ...]:
        raise NotImplementedError

    def partial(self, orders: Orders, point: Sequence[sp.Expr]) -> sp.Expr:
        """A derivative of that function, at any point."""
        raise NotImplementedError

    def closed_form(self) -> sp.Expr:
        raise NotImplementedError

    @property
    def _has_cases(self) -> bool:
        """Whether the closed form depends on which coefficients vanish."""
        return any(c.free_symbols for c in self.point[1:])

    def doit(self, **hints: Any) -> sp.Expr:
        return self.closed_form()

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        if not self._has_cases:
            return nested.with_quick_values(self.closed_form()).diff(symbol)
        total = self * self.scale.diff(symbol) / self.scale
        for k, argument in enumerate(self.point):
            if (change := argument.diff(symbol)) != 0:
                orders = tuple(int(j == k) for j in range(len(self.point)))
                total += self.scale * change * self.partial(orders, self.point)
        return total

    def _centre(self, x: sp.Symbol) -> list[sp.Expr] | None:
        """The point at x = 0, if the function has a Taylor series about it. A time goes as z log(z) at an end."""
        centre = [a.subs(x, 0) if a.is_polynomial(x) else a.limit(x, 0) for a in self.point]
        at_an_end = self.quantity != "Q" and self.point[0].has(x) and centre[0] in (0, 1)
        return None if at_an_end or not _finite(centre) else centre

    def _elementary(self, strong: bool) -> sp.Expr | None:
        """The closed form, if it has only exponentials and logarithms; `strong` if c0 grows without bound.

        SymPy takes wrong limits of cases, integrals, error functions and Ei.
        """
        _, *c = self.point
        if any(value != 0 for value in c[1:]):
            return None
        closed = self.closed_form()
        if c and (strong or c[0].is_nonzero):  # then the first case is the one that holds
            closed = closed.replace(sp.Piecewise, lambda first, *_: first.expr)
        return None if closed.has(sp.Piecewise, sp.Integral, sp.Ei) else closed

    def _expandable(self, x: sp.Symbol) -> sp.Expr:
        """What stands in for the function where it has no Taylor series about x = 0."""
        closed = self._elementary(strong=False) if _finite([c.limit(x, 0) for c in self.point[1:]]) else None
        if closed is None:
            raise sp.PoleError("there is no power series at this point, and no elementary form to expand")
        return closed

    def _eval_nseries(self, x: sp.Symbol, n: int, logx: sp.Expr | None = None, cdir: int = 0) -> sp.Expr:
        if (centre := self._centre(x)) is None:
            return self._expandable(x)._eval_nseries(x, n, logx, cdir)
        return taylor.composed(lambda orders: self.partial(orders, centre), self.scale, self.point, x, n)

    def _eval_as_leading_term(self, x: sp.Symbol, logx: sp.Expr | None = None, cdir: int = 0) -> sp.Expr:
        if self._centre(x) is None:
            return self._expandable(x).as_leading_term(x, logx=logx, cdir=cdir)
        for n in (1, 2, 4):
            if (start := self._eval_nseries(x, n).removeO()) != 0:
                return start.as_leading_term(x, logx=logx, cdir=cdir)
        raise sp.PoleError(f"no leading term in {x} up to its third power")

    def _eval_is_meromorphic(self, x: sp.Symbol, at: sp.Expr) -> None:
        """Unknown. SymPy's guess for a function would look at its first argument alone."""

    def _eval_rewrite_as_tractable(self, *args: sp.Expr, limitvar: sp.Symbol | None = None, **hints: Any) -> sp.Expr:
        """SymPy's next resort for a limit, in which `limitvar` grows without bound.

        After a PoleError it takes the limits of the arguments, which is right where they are all finite.
        """
        if limitvar is None or not self.has(limitvar):
            return self
        if any(isinstance(arg, sp.Lambda) for arg in self.args):
            raise NotImplementedError(_NO_LIMIT)
        closed = self._elementary(strong=not _finite([c.limit(limitvar, sp.oo) for c in self.point[1:]]))
        if closed is not None:
            return closed.rewrite("tractable", limitvar=limitvar, **hints)
        if _finite([arg.limit(limitvar, sp.oo) for arg in (*self.args, *self.point)]):
            raise sp.PoleError
        raise NotImplementedError(_NO_LIMIT)

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        closed = self.closed_form()
        if exp is None and not closed.is_Add:
            return str(printer._print(closed))
        return rf"\left({printer._print(closed)}\right)" + ("" if exp is None else f"^{{{exp}}}")

    def _pretty(self, printer: Any) -> Any:
        closed = self.closed_form()
        form = printer._print(closed)
        return type(form)(*form.parens()) if closed.is_Add else form

    def _sympystr(self, printer: Any) -> str:
        return f"({printer._print(self.closed_form())})"

    _mcode = _ccode = _cxxcode = _fcode = _julia = _octave = _rcode = _javascript = _sympystr


def _finite(values: Sequence[sp.Expr]) -> bool:
    return not any(value.has(sp.oo, -sp.oo, sp.zoo, sp.nan, sp.Limit, sp.AccumBounds) for value in values)


class Fixation(Whole):
    """A solution of a backward equation."""

    quantity: ClassVar[str]

    @classmethod
    def _imp_(cls, *args: Any) -> Any:
        """SymPy's hook for numerical values: with it, evalf and lambdify use the stable formulas too."""
        return stable.in_kind(cls.quantity, *args)

    @classmethod
    def eval(cls, *args: sp.Expr) -> sp.Expr | None:
        """A neutral solution from a given start has an elementary value."""
        z, _, _, *p = args
        if is_general(args) or not (z.is_Number and 0 <= z <= 1 and all(value.is_zero for value in p)):
            return None
        return cls(*args, evaluate=False)._eval_expand_basic()

    @property
    def point(self) -> tuple[sp.Expr, ...]:
        z, N, b1, *p = self.args
        return z, *(N * value / b1 for value in p)

    @property
    def _has_cases(self) -> bool:
        return not is_general(self.args) and super()._has_cases

    def partial(self, orders: Orders, point: Sequence[sp.Expr]) -> sp.Expr:
        return Partial(SOLUTIONS.index(type(self)), *orders, *point)

    def _centre(self, x: sp.Symbol) -> list[sp.Expr] | None:
        return [] if is_general(self.args) else super()._centre(x)

    def _eval_nseries(self, x: sp.Symbol, n: int, logx: sp.Expr | None = None, cdir: int = 0) -> sp.Expr:
        if is_general(self.args):  # integrals have no special cases
            return taylor.by_derivatives(nested.with_quick_values(self.closed_form()), x, n)
        return super()._eval_nseries(x, n, logx, cdir)

    def _eval_expand_basic(self, **hints: Any) -> sp.Expr:
        """A neutral solution opens up, so that it cancels with the first term of a series."""
        neutral = not is_general(self.args) and all(c.is_zero for c in self.point[1:])
        return self.scale * self.partial((0,) * len(self.point), self.point) if neutral else self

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

    def _eval_evalf(self, prec: int) -> sp.Expr | None:
        if not all(arg.is_number for arg in self.args):
            return None
        with mpmath.workprec(prec + 64):
            return sp.Float(self._imp_(*(arg._to_mpmath(prec + 64) for arg in self.args)), precision=prec)


class FixationProbability(Fixation):
    quantity = "Q"

    def _eval_as_leading_term(self, x: sp.Symbol, logx: sp.Expr | None = None, cdir: int = 0) -> sp.Expr:
        if self._centre(x) is None and (term := strong_selection.leading_term(self.point, x)) is not None:
            return term
        return super()._eval_as_leading_term(x, logx, cdir)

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
    ends: ClassVar[tuple[int, ...]] = (0, 1)  # the starts at which the outcome has come already

    @classmethod
    def eval(cls, *args: sp.Expr) -> sp.Expr | None:
        return sp.S.Zero if args[0] in cls.ends else super().eval(*args)

    @property
    def scale(self) -> sp.Expr:
        _, N, b1, *_ = self.args
        return N**2 / b1

    def _eval_nseries(self, x: sp.Symbol, n: int, logx: sp.Expr | None = None, cdir: int = 0) -> sp.Expr:
        """At an end, SymPy's series of Ei(c0 z) serves if c0 is a positive number."""
        if not is_general(self.args) and self._centre(x) is None and self.outcome == "either":
            _, *c = self.point
            if len(c) == 1 and c[0].is_number and c[0] > 0:
                return self.closed_form()._eval_nseries(x, n, logx, cdir)
        return super()._eval_nseries(x, n, logx, cdir)

    def _in_integrals(self, Phi: sp.Lambda, Q: sp.Lambda) -> sp.Expr:
        (z, N, noise, _), y = self.args, sp.Dummy("y")
        return N**2 * backward.integral_time(z, Phi, Q, y, self.outcome, noise(y) / (2 * y * (1 - y)))

    def _for_polynomial(self) -> sp.Expr:
        z, N, b1, p = self._parts
        if self.outcome == "either" and len(p) < 2:
            return N**2 / b1 * (backward.linear_time(z, N * p[0] / b1) if p else backward.neutral_time(z))
        if not p:
            return self._eval_expand_basic()
        y = sp.Dummy("y")
        Phi, Q = backward.potential(y, N, b1, p), FixationProbability(y, N, b1, *p).closed_form()
        return N**2 / b1 * backward.integral_time(z, sp.Lambda(y, Phi), sp.Lambda(y, Q), y, self.outcome)


class TimeGivenFixation(FixationTime):
    quantity, outcome = "T_fixation", "fixation"
    ends = (1,)


class TimeGivenLoss(FixationTime):
    quantity, outcome = "T_loss", "loss"
    ends = (0,)


SOLUTIONS = (FixationProbability, FixationTime, TimeGivenFixation, TimeGivenLoss)


class Partial(Whole):
    """A derivative of Q, or of a time in units of N**2/b1. At neutrality it is written out at once.

    The arguments are the solution's place in SOLUTIONS, the orders in z, c0, c1, ..., and then their values.
    """

    @classmethod
    def eval(cls, *args: sp.Expr) -> sp.Expr | None:
        solution, (order, *powers), (z, *c) = _unpacked(args)
        if z in (0, 1) and order == 0 and solution in (FixationProbability, FixationTime):
            return z if solution is FixationProbability and not any(powers) else sp.S.Zero
        if all(value.is_zero for value in c):
            neutral = weak_selection.coefficient(solution.quantity, tuple(powers)) * prod(map(factorial, powers))
            neutral = neutral.diff(Z, order)
            return neutral.limit(Z, z, "-" if z else "+") if z in (0, 1) else neutral.xreplace({Z: z})
        if order > 1 and solution in (FixationProbability, FixationTime):
            return _by_backward_equation(solution, (order, *powers), (z, *c))
        return solution(z, 1, 1, *c) if order == 0 and not any(powers) else None

    @property
    def quantity(self) -> str:
        return _unpacked(self.args)[0].quantity

    @property
    def point(self) -> tuple[sp.Expr, ...]:
        return _unpacked(self.args)[2]

    def partial(self, orders: Orders, point: Sequence[sp.Expr]) -> sp.Expr:
        own = _unpacked(self.args)[1]
        return Partial(self.args[0], *(a + b for a, b in zip(own, orders, strict=True)), *point)

    def closed_form(self) -> sp.Expr:
        """The general form is differentiated first, and only then are the special cases taken."""
        solution, orders, (z, *c) = _unpacked(self.args)
        values = dict(zip(derivative_forms.blanks(len(c)), self.point, strict=True))
        if not _has_elementary_cases(solution, len(c)):
            if solution is FixationProbability:
                return derivative_forms.probability_derivative(orders).xreplace(values)
            return derivative_forms.time_derivative(orders, solution.outcome).xreplace(values)
        cases = [(self.partial((0,) * len(orders), [z, *[0] * len(c)]), True)]
        if c[0] != 0:
            holds = sp.Ne(c[0], 0, evaluate=c[0].is_number)
            cases.insert(0, (_linear_form(solution, orders).xreplace(values), holds))
        for sign in (1, -1) if len(c) == 2 and c[1] != 0 else ():
            holds = (sp.Lt if sign > 0 else sp.Gt)(c[1], 0, evaluate=c[1].is_number)
            cases.insert(0, (derivative_forms.quadratic_derivative(orders, sign).xreplace(values), holds))
        return sp.Piecewise(*cases)

    def _eval_evalf(self, prec: int) -> sp.Expr | None:
        if not all(arg.is_number for arg in self.args):
            return None
        with mpmath.workprec(prec + 8):
            value = self._imp_(*(arg._to_mpmath(2 * prec + 64) for arg in self.args))
        return None if mpmath.isnan(value) else sp.Float(value, precision=prec)

    _pythoncode = Whole._sympystr

    @staticmethod
    def _imp_(*args: Any) -> Any:
        """SymPy's hook for numerical values, in mpmath or on arrays of doubles."""
        if any(isinstance(arg, mpmath.mpf) for arg in args):
            return _numerically(*args)
        with np.errstate(all="ignore"):
            return np.vectorize(lambda *point: float(_numerically(*point)), otypes=[float])(*args)[()]


def _has_elementary_cases(solution: type[Fixation], coefficients: int) -> bool:
    """Whether the solution, and so each derivative, can be written without integrals."""
    return coefficients <= {FixationProbability: 2, FixationTime: 1}.get(solution, 0)


def _linear_form(solution: type[Fixation], orders: Orders) -> sp.Expr:
    if solution is FixationProbability:
        return derivative_forms.linear_derivative(orders)
    return derivative_forms.linear_time_derivative(orders)


def _by_backward_equation(solution: type[Fixation], orders: Orders, point: Sequence[sp.Expr]) -> sp.Expr:
    """A second derivative in z, or a derivative of it, in terms of first ones."""
    variables = z, *c = [sp.Dummy() for _ in point]
    slope = Partial(SOLUTIONS.index(solution), 1, *[0] * len(c), *variables)
    source = 1 / (z * (1 - z)) if solution is FixationTime else 0
    second = -source - sp.Add(*(value * z**k for k, value in enumerate(c))) * slope
    rest = (orders[0] - 2, *orders[1:])
    return second.diff(*zip(variables, rest, strict=True)).xreplace(dict(zip(variables, point, strict=True)))


def _unpacked(args: Sequence[Any]) -> tuple[type[Fixation], Orders, tuple[Any, ...]]:
    """The solution, the orders and the point of a Partial."""
    count = len(args) // 2
    return SOLUTIONS[int(args[0])], tuple(map(int, args[1 : count + 1])), tuple(args[count + 1 :])


def _numerically(*args: Any) -> mpmath.mpf:
    """The value of a Partial: from its closed form where that serves, and otherwise by differences."""
    solution, orders, point = _unpacked(args)
    _, *c = numbers = [x if isinstance(x, mpmath.mpf) else mpmath.mpf(float(x)) for x in point]
    if any(c) and _has_elementary_cases(solution, len(c)) and 0 <= numbers[0] <= 1:
        if any(c[1:]):
            form = derivative_forms.quadratic_derivative(orders, 1 if c[1] < 0 else -1)
        else:
            form = _linear_form(solution, orders)
        if (value := balls.value(form, dict(zip(derivative_forms.blanks(len(c)), numbers, strict=True)))) is not None:
            return value
    method = differences.of_probability if solution is FixationProbability else differences.of_time
    return method(lambda z, *c: solution._imp_(z, 1, 1, *c), orders, numbers, mpmath.mp.dps)
