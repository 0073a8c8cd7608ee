"""A SymPy function that stays unevaluated under calculus, and prints as its closed form.

A closed form has special cases, and the derivative of a special case is not the derivative there. So `diff`, `series`
and `limit` work on the smooth function behind it. Q, the absorption times and their derivatives are such functions:
see `fixation.py`.
"""

from collections.abc import Sequence

import mpmath
import sympy as sp
from sympy.printing.pretty.stringpict import prettyForm
from sympy.printing.printer import Printer

from ...symbolic.algebra import nested, taylor
from ...symbolic.algebra.lambdified import Lambdified
from ...symbolic.algebra.taylor import Orders
from .domain import WithDomain, inherit_domain
from .guards import guarded, nseries, printed

_NO_LIMIT = (
    "this limit depends on the signs and sizes of the parameters, or has no elementary form. Give them values; or "
    "derive to order 1, and substitute a symbol with a sign for s, such as Symbol('s', positive=True)"
)


class SmoothFunction(WithDomain, Lambdified):
    """A factor, `scale`, times a smooth function of `point`, which is (z, c0, c1, ...)."""

    @property
    def scale(self) -> sp.Expr:
        return sp.S.One

    @property
    def point(self) -> tuple[sp.Expr, ...]:
        raise NotImplementedError

    def partial(self, orders: Orders, point: Sequence[sp.Expr]) -> sp.Expr:
        """Return a partial derivative of the smooth function, of these orders in z, c0, c1, ..., at any point."""
        raise NotImplementedError

    @property
    def _exact_arguments(self) -> list[sp.Expr]:
        """The arguments with each float as the decimal that it shows, since in floats the terms of a formula cancel."""
        decimals = {number: sp.Rational(str(number)) for number in self.atoms(sp.Float)}
        return [arg.xreplace(decimals) for arg in self.args]

    def closed_form(self) -> sp.Expr:
        """Return the formula as a plain expression."""
        exact = self.func(*self._exact_arguments) if self.has(sp.Float) else self
        return exact._formula() if isinstance(exact, SmoothFunction) else exact  # noqa: SLF001 - it is of this class

    def _formula(self) -> sp.Expr:
        """Return the closed form, for arguments that are exact."""
        raise NotImplementedError

    @classmethod
    def _value_in_floats(cls, args: Sequence[sp.Expr]) -> sp.Expr | None:
        """Return the value if no argument holds a symbol and one holds a float, as SymPy's own functions do."""
        floats = sp.Tuple(*args).atoms(sp.Float)
        if not floats or sp.Tuple(*args).free_symbols:
            return None
        bits = max(number._prec for number in floats)  # noqa: SLF001 - it has no public equivalent
        value = cls(*args, evaluate=False).evalf(mpmath.libmp.prec_to_dps(bits))
        return value if value.is_Number else None

    @property
    def _has_cases(self) -> bool:
        """Whether the closed form depends on which coefficients vanish, or would cancel in floats."""
        return self.has(sp.Float) or any(c.free_symbols for c in self.point[1:])

    def _without_cases(self) -> sp.Expr:
        """Return a form that may be differentiated as it stands."""
        return nested.with_quick_values(self.closed_form())

    def doit(self, **hints: object) -> sp.Expr:
        return guarded(self, self.closed_form())

    def _eval_simplify(self, **options: object) -> sp.Expr:
        """Stay unevaluated while a coefficient holds a symbol, and so keep a value wherever the closed form is 0/0."""
        if sp.Tuple(*self.args[1:]).free_symbols:
            return self
        return sp.simplify(self.closed_form(), **options)

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        """Apply the chain rule: (scale f)' = scale' f + scale (f_z z' + f_c0 c0' + ...)."""
        if not self._has_cases:
            return self._without_cases().diff(symbol)
        total = self * self.scale.diff(symbol) / self.scale
        for k, argument in enumerate(self.point):
            change = argument.diff(symbol)
            if change != 0:
                orders = tuple(int(j == k) for j in range(len(self.point)))
                total += self.scale * change * inherit_domain(self.domain, self.partial(orders, self.point))
        return total

    def _expansion_point(self, x: sp.Symbol) -> list[sp.Expr] | None:
        """Return the point at x = 0, or None if there is no Taylor series about it.

        An absorption time has none at z = 0 or 1, where it goes as z log(z).
        """
        centre = [a.subs(x, 0) if a.is_polynomial(x) else a.limit(x, 0) for a in self.point]
        at_an_end = self.quantity != "Q" and self.point[0].has(x) and centre[0] in (0, 1)
        return None if at_an_end or not _are_finite(centre) else centre

    def _elementary_form(self, strong: bool) -> sp.Expr | None:
        """Return the closed form if it has only exponentials and logarithms. `strong` says that c0 grows without bound.

        SymPy takes wrong limits of cases, integrals, error functions and Ei.
        """
        _, *c = self.point
        if any(value != 0 for value in c[1:]):
            return None
        closed = self.closed_form()
        if c and (strong or c[0].is_nonzero):  # then the first case is the one that holds
            closed = closed.replace(sp.Piecewise, lambda first, *_: first.expr)
        return None if closed.has(sp.Piecewise, sp.Integral, sp.Ei) else closed

    def _expandable_form(self, x: sp.Symbol) -> sp.Expr:
        """Return what stands in for the function where it has no Taylor series about x = 0."""
        bounded = _are_finite([c.limit(x, 0) for c in self.point[1:]])
        closed = self._elementary_form(strong=False) if bounded else None
        if closed is None:
            raise sp.PoleError("there is no power series at this point, and no elementary form to expand")
        return closed

    def _eval_nseries(self, x: sp.Symbol, n: int, logx: sp.Expr | None = None, cdir: int = 0) -> sp.Expr:
        centre = self._expansion_point(x)
        if centre is None:
            return nseries(self._expandable_form(x), x, n, logx, cdir)
        return taylor.composed(lambda orders: self.partial(orders, centre), self.scale, self.point, x, n)

    def _eval_as_leading_term(self, x: sp.Symbol, logx: sp.Expr | None = None, cdir: int = 0) -> sp.Expr:
        if self._expansion_point(x) is None:
            return self._expandable_form(x).as_leading_term(x, logx=logx, cdir=cdir)
        for n in (1, 2, 4):
            series = self._eval_nseries(x, n).removeO()
            if series != 0:
                return series.as_leading_term(x, logx=logx, cdir=cdir)
        raise sp.PoleError(f"no leading term in {x} up to its third power")

    def _eval_is_meromorphic(self, x: sp.Symbol, at: sp.Expr) -> None:
        """Answer "unknown", since SymPy's guess for a function would look at its first argument alone."""

    def _eval_rewrite_as_tractable(self, *args: sp.Expr, limitvar: sp.Symbol | None = None, **hints: object) -> sp.Expr:
        """Return an elementary form for a limit in which `limitvar` grows without bound. It is SymPy's second resort.

        After a PoleError SymPy takes the limits of the arguments, which is right where they are all finite.
        """
        if limitvar is None or not self.has(limitvar):
            return self
        if any(isinstance(arg, sp.Lambda) for arg in self.args):
            raise NotImplementedError(_NO_LIMIT)
        bounded = _are_finite([c.limit(limitvar, sp.oo) for c in self.point[1:]])
        closed = self._elementary_form(strong=not bounded)
        if closed is not None:
            return closed.rewrite("tractable", limitvar=limitvar, **hints)
        if _are_finite([arg.limit(limitvar, sp.oo) for arg in (*self.args, *self.point)]):
            raise sp.PoleError
        raise NotImplementedError(_NO_LIMIT)

    def _latex(self, printer: Printer, exp: str | None = None) -> str:
        closed = self.closed_form()
        code = str(printed(printer, closed))
        if exp is not None:
            return rf"\left({code}\right)^{{{exp}}}"
        return rf"\left({code}\right)" if closed.is_Add else code

    def _pretty(self, printer: Printer) -> prettyForm:
        closed = self.closed_form()
        form: prettyForm = printed(printer, closed)
        return type(form)(*form.parens()) if closed.is_Add else form

    def _sympystr(self, printer: Printer) -> str:
        return f"({printed(printer, self.closed_form())})"

    _mcode = _ccode = _cxxcode = _fcode = _julia = _octave = _rcode = _javascript = _sympystr


def _are_finite(values: Sequence[sp.Expr]) -> bool:
    """Return whether all these limits were found, and are finite."""
    return not any(value.has(sp.oo, -sp.oo, sp.zoo, sp.nan, sp.Limit, sp.AccumBounds) for value in values)
