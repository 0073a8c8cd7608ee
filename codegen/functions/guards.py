"""What `doit()` returns for Q and T: a closed form that keeps its function wherever the formula alone would mislead.

The special case Q = z0 holds no s, but dQ/ds is not zero there. SymPy takes wrong limits of integrals and of Ei. And
in floats the terms of a formula cancel. `Derivative`, `Limit`, `Sum` and `simplify` all call `doit()` first, so they
would meet each of these.
"""

from typing import Any

import sympy as sp
from sympy.printing.precedence import precedence
from sympy.printing.printer import Printer

# SymPy's hooks must call one another, and these two have no public equivalent.


def nseries(expr: sp.Expr, x: sp.Symbol, n: int, logx: sp.Expr | None, cdir: int) -> sp.Expr:
    """Return the series of an expression in x, as SymPy's hook `_eval_nseries` gives it."""
    return expr._eval_nseries(x, n, logx, cdir)  # noqa: SLF001


def printed(printer: Printer, expr: sp.Expr) -> Any:
    """Return what a printer makes of a subexpression."""
    return printer._print(expr)  # noqa: SLF001


def guarded(function: sp.Expr, closed: sp.Expr) -> sp.Expr:
    """Return the closed form of this function, with a `Formula` for each part that is not safe by itself."""
    if not function.free_symbols:  # a number, which SymPy would take minutes to find from nested integrals
        return function if closed.has(sp.Integral, sp.nan) else closed
    if isinstance(closed, sp.Piecewise) and not function.has(sp.Float):
        return _guarded_cases(function, closed)
    if function.has(sp.Float) or closed.has(sp.Integral, sp.Ei):
        return Formula(closed, function, *sp.ordered(function.free_symbols), evaluate=False)
    return closed


def _guarded_cases(function: sp.Expr, closed: sp.Piecewise) -> sp.Expr:
    """Return the cases with each special one as a `Formula`. The first, and any under an inequality, stay plain.

    A float fails every condition, and so reaches the last case, which holds the function.
    """
    *conditional, (last, _) = closed.args
    cases: list[tuple[sp.Expr, sp.Basic]] = []
    vanishing: list[sp.Expr] = []
    for form, condition in conditional:
        if cases and not isinstance(condition, sp.Lt | sp.Gt):
            form = Formula(form, function, *vanishing)
        coefficient = ZeroInFloats(condition.lhs, *sp.ordered(function.free_symbols))
        cases.append((form, condition.func(coefficient, 0, evaluate=False)))
        vanishing.append(condition.lhs)
    return Piecewise(*cases, (Formula(last, function, *vanishing), True))


class _PrintsAsForm(sp.Function):  # type: ignore[misc]
    """A function that prints as its first argument, and that `doit` and `simplify` leave as it is."""

    @property
    def form(self) -> sp.Expr:
        return self.args[0]

    def doit(self, **hints: object) -> sp.Expr:
        return self

    def _eval_simplify(self, **options: object) -> sp.Expr:
        return self

    @property
    def precedence(self) -> int:
        """The precedence of the form, which SymPy's printers read to decide on brackets."""
        return int(precedence(self.form))

    def _latex(self, printer: Printer, exp: str | None = None) -> str:
        code = str(printed(printer, self.form))
        return code if exp is None else rf"\left({code}\right)^{{{exp}}}"

    def _sympystr(self, printer: Printer) -> Any:
        return printed(printer, self.form)

    _pretty = _mcode = _ccode = _cxxcode = _fcode = _julia = _octave = _rcode = _javascript = _sympystr


class ZeroInFloats(_PrintsAsForm):
    """ZeroInFloats(coefficient, *values) is 0 if a value is a float, and otherwise the coefficient."""

    @classmethod
    def eval(cls, coefficient: sp.Expr, *values: sp.Expr) -> sp.Expr | None:
        if any(value.has(sp.Float) for value in values):
            return sp.S.Zero
        return coefficient if coefficient.is_number else None

    def _pythoncode(self, printer: Printer) -> str:
        """Print 0, since `lambdify` works in floats."""
        return "0"

    _numpycode = _scipycode = _lambdacode = _mpmathcode = _pythoncode


class _DefersToFunction(sp.Function):  # type: ignore[misc]
    """A closed form whose series and whose code come from the `function` that it stands for."""

    def _eval_nseries(self, x: sp.Symbol, n: int, logx: sp.Expr | None = None, cdir: int = 0) -> sp.Expr:
        return nseries(self.function, x, n, logx, cdir)

    def _eval_is_meromorphic(self, x: sp.Symbol, at: sp.Expr) -> None:
        """Answer "unknown". SymPy would look at the first argument alone, or try to solve the conditions of cases."""

    def _pythoncode(self, printer: Printer) -> Any:
        """Print the function, since `lambdify` works in floats."""
        return printed(printer, self.function)

    _numpycode = _scipycode = _lambdacode = _mpmathcode = _pythoncode


class Formula(_DefersToFunction, _PrintsAsForm):
    """Formula(form, function, *unknowns) prints as the form, while calculus and floats go to the function.

    Once the unknowns are exact numbers it is a plain closed form.
    """

    @classmethod
    def eval(cls, form: sp.Expr, function: sp.Expr, *unknowns: sp.Expr) -> sp.Expr | None:
        if function.has(sp.Float):
            return function
        if function.is_Atom or form.has(sp.nan, sp.zoo) or all(value.is_number for value in unknowns):
            return function.doit()
        return None

    @property
    def function(self) -> sp.Expr:
        return self.args[1]

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        return self.function.diff(symbol)

    def _eval_as_leading_term(self, x: sp.Symbol, logx: sp.Expr | None = None, cdir: int = 0) -> sp.Expr:
        return self.function.as_leading_term(x, logx=logx, cdir=cdir)

    def _eval_rewrite(self, rule: object, args: object, **hints: object) -> sp.Expr:
        """Rewrite the function and not the form, since SymPy rewrites an expression on the way to its limit."""
        return self.function.rewrite(rule, **hints)


class Piecewise(_DefersToFunction, sp.Piecewise):  # type: ignore[misc]
    """Cases of which the last holds the function, and so is right at every point. SymPy's printers need this name."""

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        return Piecewise(*((form.diff(symbol), condition) for form, condition in self.args))

    @property
    def function(self) -> sp.Expr:
        return self.args[-1].expr
