"""Line breaking of long formulas, between their terms and factors."""

import re

import sympy as sp

from . import term_order
from .printer import FormulaPrinter
from .widths import width

_TIMES = r" \times"  # starts a piece that is a factor
_IMPLIED_TIMES = re.compile(r"^ \\times(?! \d)")  # it is printed only at the start of a line, or before a number

# Widths, in the unit of `width`.
_INDENT = 2  # of the lines after the first
_OPERATOR = 2.5  # that starts such a line
_BRACKET = 1.2
_SUM_SIGN = 4

_SHORT_FACTOR_FRACTION = 0.4  # of a line


def break_lines(printer: FormulaPrinter, expr: sp.Basic, max_width: float) -> list[str]:
    """Return the LaTeX of an expression in lines of at most this width, if that can be done."""
    code = printer.doprint(expr)
    if width(code) <= max_width:
        return [code]
    return _fill_lines(_LineBreaker(printer).pieces(expr, max_width - _INDENT - _OPERATOR), max_width - _INDENT)


class _LineBreaker:
    """Splits a formula into pieces: the parts between which a line may break."""

    def __init__(self, printer: FormulaPrinter) -> None:
        self.printer = printer

    def pieces(self, expr: sp.Basic, max_width: float) -> list[str]:
        """Return the pieces of an expression, each no wider than `max_width` if that can be done."""
        code = self.printer.doprint(expr)
        if width(code) <= max_width or not expr.args or not term_order.is_ordinary(expr):
            return [code]
        if expr.is_Add:
            return self._sum(expr, max_width)
        if expr.is_Mul:
            return self._product(expr, max_width)
        if expr.is_Pow:
            return self._bracketed(expr.base, max_width, after=f"^{{{self.printer.inline(expr.exp)}}}")
        if isinstance(expr, sp.Sum | sp.Product):
            return _prefixed(self.printer.summation_sign(expr), self._factor(expr.function, max_width - _SUM_SIGN))
        if isinstance(expr, sp.Integral):
            return self._integral(expr, max_width)
        if isinstance(expr, sp.Function) and len(expr.args) == 1:
            name = self.printer.function_name(expr)
            return self._bracketed(expr.args[0], max_width - width(name), before=name)
        return [code]

    def _sum(self, expr: sp.Expr, max_width: float) -> list[str]:
        pieces: list[str] = []
        for is_subtracted, term in term_order.terms(expr):
            term_pieces = self._factor(term, max_width)
            if is_subtracted or pieces:
                term_pieces = _prefixed(" - " if is_subtracted else " + ", term_pieces)
            pieces += term_pieces
        return pieces

    def _integral(self, expr: sp.Integral, max_width: float) -> list[str]:
        """Return the pieces of an integral. The dy comes first, as the end may be lines away."""
        sign, differential = self.printer.integral_sign(expr)
        head = rf"{sign} {differential}\,"
        return _prefixed(head, self._factor(expr.function, max_width - width(head)))

    def _factor(self, expr: sp.Expr, max_width: float) -> list[str]:
        """Return the pieces of a factor, in brackets if it is a sum."""
        return self._bracketed(expr, max_width) if expr.is_Add else self.pieces(expr, max_width)

    def _bracketed(self, expr: sp.Expr, max_width: float, before: str = "", after: str = "") -> list[str]:
        """Return the pieces of an expression in brackets.

        Brackets that span pieces have a fixed size, as those that stretch must close on their own line.
        """
        pieces = self.pieces(expr, max_width - 2 * _BRACKET)
        if len(pieces) == 1:
            return [f"{before}{self.printer.bracketed(pieces[0])}{after}"]
        inside = "".join(pieces)
        big = r"\bigg" if r"\frac" in inside else r"\big"
        opening, closing = (r"\{", r"\}") if "[" in inside else "[]"
        return [f"{before}{big}l{opening}{pieces[0]}", *pieces[1:-1], f"{pieces[-1]}{big}r{closing}{after}"]

    def _product(self, expr: sp.Expr, max_width: float) -> list[str]:
        """Return the pieces of a product: the short factors as one fraction, and then the long ones."""
        is_negative, expr = term_order.signed(expr)
        if is_negative:
            return _prefixed("-", self._factor(expr, max_width - _OPERATOR))
        short, long = self._short_and_long(expr, max_width)
        first, *others = [self._factor(factor, max_width) for factor in (long if short == 1 else [short, *long])]
        if short != 1 and others and width(first[0] + others[0][0]) <= max_width and not others[0][0][0].isdigit():
            first = _prefixed(first[0] + " ", others.pop(0))
        pieces = list(first)
        for other in others:
            pieces += _prefixed(_TIMES + " ", other)
        return pieces

    def _short_and_long(self, expr: sp.Expr, max_width: float) -> tuple[sp.Expr, list[sp.Expr]]:
        """Return the product of as many divisors and short factors as fit together, and the others by rising width."""

        def printed_width(part: sp.Expr) -> float:
            return width(self.printer.doprint(part))

        short = sp.S.One
        long = []
        for factor in sorted(
            sp.Mul.make_args(expr), key=lambda factor: (printed_width(factor), sp.default_sort_key(factor))
        ):
            together = sp.Mul(*sp.Mul.make_args(short), factor)
            is_divisor = factor.is_Pow and factor.exp.is_negative
            is_short = is_divisor or printed_width(factor) < _SHORT_FACTOR_FRACTION * max_width
            if is_short and not together.is_Add and printed_width(together) <= max_width:
                short = together
            else:
                long.append(factor)
        return short, long


def _fill_lines(pieces: list[str], max_width: float) -> list[str]:
    """Join the pieces into lines of this width. Each line after the first starts with an operator."""
    lines = [""]
    for piece in pieces:
        if lines[-1] and width(lines[-1] + piece) > max_width:
            has_operator = piece.startswith((" +", " -", _TIMES))
            lines.append("" if has_operator else r"\times ")
        lines[-1] += _IMPLIED_TIMES.sub("", piece) if lines[-1] else piece
    return lines


def _prefixed(head: str, pieces: list[str]) -> list[str]:
    """Return the pieces with `head` joined to the first."""
    return [f"{head}{pieces[0]}", *pieces[1:]]
