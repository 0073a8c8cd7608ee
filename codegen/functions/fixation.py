"""Q and T as SymPy functions of (z0, N, b1, p0, p1, ...), for the drift term z(1 - z)(p0 + p1 z + ...).

They print as their closed forms, which `doit()` returns; in LaTeX those are shortened. They stay unevaluated under
substitution so that an evaluator can recognise them: the closed forms overflow or cancel in floating point, and the
evaluator uses stable formulas in their place.

Their derivatives stay unevaluated too. A closed form has special cases, such as Q = z0 at s = 0, and the derivative
of a special case is not the derivative there. Q and T themselves are smooth in the coefficients of
Phi' = c0 + c1 z + ..., where c_k = N p_k/b1. So `diff`, `series` and `limit` go through `Partial`, a
derivative in z and those coefficients.

A *general* diffusion is any other. It has the arguments (z0, N, variance, drift), where the last two are Lambda
functions: the diffusion coefficient and the drift term. Where rates are per capita, N is 1 and the diffusion
coefficient is divided by the true N.
"""

from collections.abc import Mapping, Sequence
from typing import ClassVar, NamedTuple

import mpmath
import numpy as np
import sympy as sp
from mpmath import mpf

from ...model import precision
from ...model.entries import Floats, Real
from ...symbolic.algebra import nested, taylor
from ...symbolic.algebra.taylor import Orders
from ...symbolic.expansion.kramers_moyal import Z
from ...symbolic.fixation import asymptotics, backward, derivative_forms, partial_fractions
from ...symbolic.fixation.short_forms import BackwardEquations, ShortForms
from ..arrays import Algebra
from ..quadrature import smooth, stable
from . import derivatives
from .as_latex import WithShortForm
from .calculus import SmoothFunction
from .guards import nseries

_Y = sp.Dummy("y")
_DOUBLE_BITS = 80  # the precision that SymPy asks for to get a double, with some to spare


def is_general(args: Sequence[sp.Expr]) -> bool:
    """Return whether these are the arguments (z0, N, variance, drift), and not those of a polynomial drift term."""
    return isinstance(args[2], sp.Lambda)


def _in_mpmath(numbers: Sequence[sp.Expr], bits: int) -> list[mpf]:
    return [number._to_mpmath(bits) for number in numbers]  # noqa: SLF001 - it has no public equivalent


class FixationFunction(WithShortForm):
    """A solution of a backward equation: the fixation probability, or a mean absorption time."""

    quantity: ClassVar[str]  # its name in `stable`
    boundary_values: ClassVar[dict[int | None, int]]  # at z = 0 or 1, where the diffusion does not affect them

    @classmethod
    def _imp_(cls, *args: Real | Floats) -> Real | Floats:
        """Return the value by the stable formulas. It is SymPy's hook for evalf and lambdify."""
        return stable.in_matching_precision(cls.quantity, *args)

    @classmethod
    def eval(cls, *args: sp.Expr) -> sp.Expr | None:
        """Evaluate at once at a boundary, in floats, or for a neutral allele with a numerical initial frequency."""
        z, _, _, *p = args
        if derivatives.boundary(z) in cls.boundary_values:
            return sp.Integer(cls.boundary_values[derivatives.boundary(z)])
        if not is_general(args) and z.is_Number and 0 <= z <= 1 and all(value.is_zero for value in p):
            return cls(*args, evaluate=False).evaluated_if_neutral()
        return cls._value_in_floats(args)

    def on_arrays(self, values: Mapping[sp.Symbol, Floats]) -> Floats:
        """Return a general solution in doubles, by the stable formulas if the diffusion is smooth at every point."""
        formulas = smooth.DiffusionFamily(*self.args[1:])
        (z0,) = Algebra([self.args[0]], list(values))(list(values.values()))
        results = formulas.doubles(self.quantity, z0, *(values[symbol] for symbol in formulas.parameters))
        return super().on_arrays(values) if np.isnan(results).any() else results

    @property
    def point(self) -> tuple[sp.Expr, ...]:
        z, N, b1, *p = self.args
        return z, *(N * value / b1 for value in p)

    @property
    def _has_cases(self) -> bool:
        return not is_general(self.args) and super()._has_cases

    def partial(self, orders: Orders, point: Sequence[sp.Expr]) -> sp.Expr:
        return Partial(SOLUTIONS.index(type(self)), *orders, *point)

    def _expansion_point(self, x: sp.Symbol) -> list[sp.Expr] | None:
        """Return the point at x = 0. It is empty for a general solution, which always has a Taylor series."""
        return [] if is_general(self.args) else super()._expansion_point(x)

    def _eval_nseries(self, x: sp.Symbol, n: int, logx: sp.Expr | None = None, cdir: int = 0) -> sp.Expr:
        if is_general(self.args):  # integrals have no special cases
            return taylor.by_derivatives(self._without_cases(), x, n)
        return super()._eval_nseries(x, n, logx, cdir)

    def _eval_expand_basic(self, **hints: object) -> sp.Expr:
        return self.evaluated_if_neutral()

    def evaluated_if_neutral(self) -> sp.Expr:
        """Return the closed form if the allele is neutral, so that it cancels with the first term of a series."""
        if is_general(self.args):
            closed = self._by_partial_fractions() if self.quantity == "Q" else None
            return closed if closed is not None and closed.is_rational_function() else self
        if not all(c.is_zero for c in self.point[1:]):
            return self
        no_derivative = (0,) * len(self.point)
        return self.scale * self.partial(no_derivative, self.point)

    def _formula(self) -> sp.Expr:
        if not is_general(self.args):
            return self._for_polynomial()
        closed = self._by_partial_fractions()
        return self._in_integrals(*self._general_integrals(closed_parts=True)) if closed is None else closed

    def _without_cases(self) -> sp.Expr:
        if not is_general(self.args):
            return super()._without_cases()
        return nested.with_quick_values(self._in_integrals(*self._general_integrals(closed_parts=False)))

    @property
    def _slope_and_b(self) -> list[sp.Expr]:
        """Phi' and b of a general diffusion, as expressions in `_Y`. See `BackwardEquations`."""
        _, N, variance, drift = self._exact_arguments
        return smooth.ratio_and_b(_Y, N, variance(_Y), drift(_Y))

    @property
    def diffusion(self) -> BackwardEquations:
        if not is_general(self.args):
            return BackwardEquations.polynomial(*self._exact_arguments[1:])
        slope, b = (part.xreplace({_Y: Z}) for part in self._slope_and_b)
        return BackwardEquations(sp.S.One, slope, b)

    def _by_partial_fractions(self) -> sp.Expr | None:
        """Return the closed form for a general diffusion, if it has one without integrals."""
        return None

    def _for_polynomial(self) -> sp.Expr:
        """Return the closed form for a polynomial drift term."""
        raise NotImplementedError

    def _in_integrals(self, Phi: sp.Lambda, Q: sp.Lambda) -> sp.Expr:
        """Return the solution for a general diffusion, as integrals of its Phi and Q."""
        raise NotImplementedError

    def _general_integrals(self, closed_parts: bool) -> tuple[sp.Lambda, sp.Lambda]:
        """Return Phi, the integral of 2 N drift/variance, and Q. `closed_parts` asks for any closed forms of them."""
        _, N, variance, drift = self.args
        t, x, y = sp.symbols("t x y", cls=sp.Dummy)
        Phi = sp.Lambda(y, sp.Integral(2 * N * drift(t) / variance(t), (t, 0, y)))
        slope, _ = self._slope_and_b
        if closed_parts and (potential := partial_fractions.potential(slope, _Y)) is not None:
            Phi = sp.Lambda(y, potential.xreplace({_Y: y}))
        if closed_parts and (probability := partial_fractions.probability(slope, _Y)) is not None:
            return Phi, sp.Lambda(y, probability.xreplace({_Y: y}))
        return Phi, sp.Lambda(y, backward.integral_probability(y, Phi, x))

    def _trimmed_arguments(self) -> tuple[sp.Expr, sp.Expr, sp.Expr, list[sp.Expr]]:
        """Return z0, N, b1 and the coefficients of the drift term, without the zeros at their end."""
        z, N, b1, *p = self.args
        while p and p[-1] == 0:
            p.pop()
        return z, N, b1, p

    def _eval_evalf(self, prec: int) -> sp.Expr | None:
        if is_general(self.args) and not self.free_symbols:
            return self._general_value(prec)
        if not all(arg.is_number for arg in self.args):
            return None
        with precision.bits(prec + 64):
            value = self._imp_(*_in_mpmath(self.args, prec + 64))
            return sp.Float(value, precision=prec)

    def _general_value(self, prec: int) -> sp.Expr:
        """Return a general solution by the stable formulas if doubles will do, and otherwise from its closed form."""
        if prec <= _DOUBLE_BITS:
            log_value = smooth.DiffusionFamily(*self.args[1:]).doubles(
                f"log_{self.quantity}", np.array(float(self.args[0]))
            )
            if not np.isnan(log_value):
                return sp.exp(sp.Float(float(log_value), precision=prec))
        with precision.bits(prec):
            return nested.with_quick_values(self.closed_form()).evalf(mpmath.libmp.prec_to_dps(prec))


class FixationProbability(FixationFunction):
    """The probability that A fixes: Q'' + Phi' Q' = 0, with Q(0) = 0 and Q(1) = 1."""

    quantity = "Q"
    boundary_values: ClassVar = {0: 0, 1: 1}

    def short_form(self, forms: ShortForms, z: sp.Expr) -> sp.Expr:
        return forms.probability(z, self.diffusion)

    def _eval_as_leading_term(self, x: sp.Symbol, logx: sp.Expr | None = None, cdir: int = 0) -> sp.Expr:
        if self._expansion_point(x) is None:
            term = asymptotics.leading_term(self.point, x)
            if term is not None:
                return term
        return super()._eval_as_leading_term(x, logx, cdir)

    def _in_integrals(self, Phi: sp.Lambda, Q: sp.Lambda) -> sp.Expr:
        return Q(self.args[0])

    def _by_partial_fractions(self) -> sp.Expr | None:
        Q = partial_fractions.probability(self._slope_and_b[0], _Y)
        return None if Q is None else Q.xreplace({_Y: self.args[0]})

    def _for_polynomial(self) -> sp.Expr:
        z, N, b1, p = self._trimmed_arguments()
        y = sp.Dummy("y")
        if not p:
            return backward.neutral_probability(z)
        if len(p) > 2:
            return backward.integral_probability(z, sp.Lambda(y, backward.potential(y, N, b1, p)), y)
        cases = []
        if len(p) == 2:
            for sign in (-1, 1):
                argument = sp.Lambda(y, backward.completed_square(y, N, b1, sp.S.One, p[0], -p[1], sign))
                cases.append((backward.quadratic_probability(z, argument, sign), _k2_has_sign(p[1], sign)))
        if p[0] != 0:
            cases.append((backward.linear_probability(z, N * p[0] / b1), _is_nonzero(p[0])))
        cases.append((backward.neutral_probability(z), True))
        return sp.Piecewise(*cases)


def _is_nonzero(coefficient: sp.Expr) -> sp.Basic:
    """Return the condition for the linear case. It is decided at once only for a number."""
    return sp.Ne(coefficient, 0, evaluate=coefficient.is_number)


def _k2_has_sign(coefficient: sp.Expr, sign: int) -> sp.Basic:
    """Return the condition for a quadratic case, from p1 or c1, whose sign is opposite to that of k2."""
    relation = sp.Lt if sign > 0 else sp.Gt
    return relation(coefficient, 0, evaluate=coefficient.is_number)


class AbsorptionTime(FixationFunction):
    """The mean absorption time, until either allele fixes.

    For a polynomial drift term, and in units of N**2/b1, T'' + Phi' T' = -1/(z(1 - z)), with T(0) = T(1) = 0.
    """

    quantity = "T"
    outcome = "either"
    boundary_values: ClassVar = {0: 0, 1: 0}

    @property
    def scale(self) -> sp.Expr:
        _, N, b1, *_ = self.args
        return N**2 / b1

    def short_form(self, forms: ShortForms, z: sp.Expr) -> sp.Expr:
        if not is_general(self.args) and not self.diffusion.p and self.outcome != "either":
            return self.func(z, *self.args[1:]).evaluated_if_neutral()
        return forms.time(z, self.diffusion, self.outcome)

    def _eval_nseries(self, x: sp.Symbol, n: int, logx: sp.Expr | None = None, cdir: int = 0) -> sp.Expr:
        """Return the series. At z = 0 or 1, SymPy's series of Ei(c0 z) serves if c0 is a positive number."""
        if not is_general(self.args) and self._expansion_point(x) is None and self.outcome == "either":
            _, *c = self.point
            if len(c) == 1 and c[0].is_number and c[0] > 0:
                return nseries(self.closed_form(), x, n, logx, cdir)
        return super()._eval_nseries(x, n, logx, cdir)

    def _in_integrals(self, Phi: sp.Lambda, Q: sp.Lambda) -> sp.Expr:
        z, N, variance, _ = self.args
        y = sp.Dummy("y")
        b1 = variance(y) / (2 * y * (1 - y))
        return N**2 * backward.integral_time(z, Phi, Q, y, self.outcome, b1)

    def _by_partial_fractions(self) -> sp.Expr | None:
        slope, b = self._slope_and_b
        T = partial_fractions.time(slope, b, _Y) if self.outcome == "either" else None
        return None if T is None else T.xreplace({_Y: self.args[0]})

    def _for_polynomial(self) -> sp.Expr:
        z, N, b1, p = self._trimmed_arguments()
        if self.outcome == "either" and not p:
            return self.scale * backward.neutral_time(z)
        if self.outcome == "either" and len(p) == 1:
            return self.scale * backward.linear_time(z, N * p[0] / b1)
        if not p:
            return self.evaluated_if_neutral()
        y = sp.Dummy("y")
        Phi = sp.Lambda(y, backward.potential(y, N, b1, p))
        Q = sp.Lambda(y, FixationProbability(y, N, b1, *p).closed_form())
        return self.scale * backward.integral_time(z, Phi, Q, y, self.outcome)


class TimeGivenFixation(AbsorptionTime):
    """The mean absorption time, given that A fixes."""

    quantity = "T_fixation"
    outcome = "fixation"
    boundary_values: ClassVar = {1: 0}


class TimeGivenLoss(AbsorptionTime):
    """The mean absorption time, given that A is lost."""

    quantity = "T_loss"
    outcome = "loss"
    boundary_values: ClassVar = {0: 0}


SOLUTIONS = (FixationProbability, AbsorptionTime, TimeGivenFixation, TimeGivenLoss)


class Partial(SmoothFunction):
    """A derivative of Q, or of a time in units of N**2/b1. At neutrality it is written out at once.

    The arguments are the solution's index in SOLUTIONS, the orders in z, c0, c1, ..., and then their values.
    """

    @classmethod
    def eval(cls, *args: sp.Expr) -> sp.Expr | None:
        solution, orders, point = _unpacked(args)
        order_in_z, *orders_in_c = orders
        z, *c = point
        if derivatives.boundary(z) in solution.boundary_values and order_in_z == 0:
            return sp.S.Zero if any(orders_in_c) else sp.Integer(solution.boundary_values[derivatives.boundary(z)])
        if all(value.is_zero for value in c):
            return derivatives.at_neutrality(solution.quantity, orders, z)
        if solution in (FixationProbability, AbsorptionTime) and order_in_z > 1:
            return _by_backward_equation(solution, orders, point)
        if not any(orders):
            return solution(z, 1, 1, *c)
        return cls._value_in_floats(args)

    @property
    def quantity(self) -> str:
        return _unpacked(self.args).solution.quantity

    @property
    def point(self) -> tuple[sp.Expr, ...]:
        return _unpacked(self.args).point

    def partial(self, orders: Orders, point: Sequence[sp.Expr]) -> sp.Expr:
        own = _unpacked(self.args).orders
        together = [a + b for a, b in zip(own, orders, strict=True)]
        return Partial(self.args[0], *together, *point)

    def _formula(self) -> sp.Expr:
        """Return the closed form. The general form is differentiated first, and the special cases taken afterwards."""
        solution, orders, point = _unpacked(self.args)
        z, *c = point
        values = dict(zip(derivative_forms.blanks(len(c)), point, strict=True))
        if not derivatives.is_elementary(solution.quantity, len(c)):
            if solution is FixationProbability:
                return derivative_forms.probability_derivative(orders).xreplace(values)
            return derivative_forms.time_derivative(orders, solution.outcome).xreplace(values)
        cases = []
        if len(c) == 2 and c[1] != 0:
            for sign in (-1, 1):
                quadratic = derivative_forms.quadratic_derivative(orders, sign)
                cases.append((quadratic.xreplace(values), _k2_has_sign(c[1], sign)))
        if c[0] != 0:
            cases.append((derivatives.linear_form(solution.quantity, orders).xreplace(values), _is_nonzero(c[0])))
        neutral_point = [z] + [0] * len(c)
        cases.append((Partial(self.args[0], *orders, *neutral_point), True))
        return sp.Piecewise(*cases)

    def _eval_evalf(self, prec: int) -> sp.Expr | None:
        if not all(arg.is_number for arg in self.args):
            return None
        with precision.bits(prec + 8):
            value = self._imp_(*_in_mpmath(self.args, 2 * prec + 64))
            return None if mpmath.isnan(value) else sp.Float(value, precision=prec)

    @staticmethod
    def _imp_(*args: Real | Floats) -> Real | Floats:
        """Return the value in mpmath, or on arrays of doubles. It is SymPy's hook for lambdify."""
        if any(isinstance(arg, mpf) for arg in args):
            with precision.unchanged():
                return _numerically(*args)
        on_arrays = np.vectorize(lambda *numbers: float(_numerically(*numbers)), otypes=[float])
        with np.errstate(all="ignore"), precision.digits(15):
            return on_arrays(*args)[()]


class _PartialArguments(NamedTuple):
    """What is differentiated, how often in each of z, c0, c1, ..., and where."""

    solution: type[FixationFunction]
    orders: Orders
    point: tuple[sp.Expr, ...]  # or plain numbers, on the way to a numerical value


def _unpacked(args: Sequence[sp.Expr | Real]) -> _PartialArguments:
    index, *rest = args
    count = len(rest) // 2
    orders = tuple(map(int, rest[:count]))
    return _PartialArguments(SOLUTIONS[int(index)], orders, tuple(rest[count:]))


def _by_backward_equation(solution: type[FixationFunction], orders: Orders, point: Sequence[sp.Expr]) -> sp.Expr:
    """Return a second derivative in z, or a derivative of it, in terms of first ones.

    f'' = -source - Phi' f', where the source is 0 for Q and 1/(z(1 - z)) for T.
    """
    variables = [sp.Dummy() for _ in point]
    z, *c = variables
    once_in_z = [1] + [0] * len(c)
    first = Partial(SOLUTIONS.index(solution), *once_in_z, *variables)
    source = 1 / (z * (1 - z)) if solution is AbsorptionTime else 0
    Phi_prime = sp.Add(*(value * z**k for k, value in enumerate(c)))
    second = -source - Phi_prime * first
    remaining = (orders[0] - 2, *orders[1:])
    derivative = second.diff(*zip(variables, remaining, strict=True))
    return derivative.xreplace(dict(zip(variables, point, strict=True)))


def _numerically(*args: Real) -> mpf:
    solution, orders, point = _unpacked(args)
    return derivatives.value(solution.quantity, orders, point)
