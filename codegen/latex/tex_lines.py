"""Long formulas, broken into lines between their terms and factors."""

import sympy as sp

from . import tex_order
from .tex_math import Printer
from .tex_width import width

_TIMES = r" \times"  # starts a piece that is a factor; it is printed only at the start of a line

# Widths, in letters.
_INDENT = 2  # of the lines after the first
_OPERATOR = 2.5  # that starts such a line
_BRACKET = 1.2
_SUM_SIGN = 4

_SHORT_FACTOR = 0.4  # of a line


def lines(printer: Printer, expr: sp.Basic, room: float) -> list[str]:
    """The expression in lines of at most this width, if that can be done."""
    whole = printer.displayed(expr)
    if width(whole) <= room:
        return [whole]
    return _filled(_Breaker(printer).pieces(expr, room - _INDENT - _OPERATOR), room - _INDENT)


class _Breaker:
    """Finds the pieces of a formula: the parts between which a line may break."""

    def __init__(self, printer: Printer) -> None:
        self.printer = printer

    def pieces(self, expr: sp.Basic, room: float) -> list[str]:
        """Each is no wider than `room`, if that can be done."""
        whole = self.printer.displayed(expr)
        if width(whole) <= room or not expr.args or not tex_order.is_ordinary(expr):
            return [whole]
        if expr.is_Add:
            return self._sum(expr, room)
        if expr.is_Mul:
            return self._product(expr, room)
        if expr.is_Pow:
            return self._bracketed(expr.base, room, after=f"^{{{self.printer.in_text(expr.exp)}}}")
        if isinstance(expr, sp.Sum | sp.Product):
            return _after(self.printer.over_indices(expr), self._factor(expr.function, room - _SUM_SIGN))
        if isinstance(expr, sp.Integral):
            return self._integral(expr, room)
        if isinstance(expr, sp.Function) and len(expr.args) == 1:
            name = self.printer.name_of_function(expr)
            return self._bracketed(expr.args[0], room - width(name), before=name)
        return [whole]

    def _sum(self, expr: sp.Expr, room: float) -> list[str]:
        pieces: list[str] = []
        for is_subtracted, term in tex_order.terms(expr):
            own = self._factor(term, room)
            if is_subtracted or pieces:
                own = _after(" - " if is_subtracted else " + ", own)
            pieces += own
        return pieces

    def _integral(self, expr: sp.Integral, room: float) -> list[str]:
        """The dy comes first, as the end may be lines away."""
        sign, differential = self.printer.integral_sign(expr)
        head = rf"{sign} {differential}\,"
        return _after(head, self._factor(expr.function, room - width(head)))

    def _factor(self, expr: sp.Expr, room: float) -> list[str]:
        """In brackets, if it is a sum."""
        return self._bracketed(expr, room) if expr.is_Add else self.pieces(expr, room)

    def _bracketed(self, expr: sp.Expr, room: float, before: str = "", after: str = "") -> list[str]:
        """Brackets that span pieces have a fixed size, as those that stretch must close on their own line."""
        pieces = self.pieces(expr, room - 2 * _BRACKET)
        if len(pieces) == 1:
            return [f"{before}{self.printer.bracketed(pieces[0])}{after}"]
        inside = "".join(pieces)
        big = r"\bigg" if r"\frac" in inside else r"\big"
        opening, closing = (r"\{", r"\}") if "[" in inside else "[]"
        return [f"{before}{big}l{opening}{pieces[0]}", *pieces[1:-1], f"{pieces[-1]}{big}r{closing}{after}"]

    def _product(self, expr: sp.Expr, room: float) -> list[str]:
        """The short factors first, as one fraction, and then the long ones."""
        is_negative, expr = tex_order.signed(expr)
        if is_negative:
            return _after("-", self._factor(expr, room - _OPERATOR))
        short, long = self._short_and_long(expr, room)
        first, *others = [self._factor(factor, room) for factor in (long if short == 1 else [short, *long])]
        if short != 1 and others and width(first[0] + others[0][0]) <= room:
            first = _after(first[0] + " ", others.pop(0))
        pieces = list(first)
        for other in others:
            pieces += _after(_TIMES + " ", other)
        return pieces

    def _short_and_long(self, expr: sp.Expr, room: float) -> tuple[sp.Expr, list[sp.Expr]]:
        """The product of as many divisors and short factors as fit together, and the others by rising width."""

        def printed_width(part: sp.Expr) -> float:
            return width(self.printer.displayed(part))

        short = sp.S.One
        long = []
        for factor in sorted(
            sp.Mul.make_args(expr), key=lambda factor: (printed_width(factor), sp.default_sort_key(factor))
        ):
            together = sp.Mul(*sp.Mul.make_args(short), factor)
            is_divisor = factor.is_Pow and factor.exp.is_negative
            is_short = is_divisor or printed_width(factor) < _SHORT_FACTOR * room
            if is_short and not together.is_Add and printed_width(together) <= room:
                short = together
            else:
                long.append(factor)
        return short, long


def _filled(pieces: list[str], room: float) -> list[str]:
    """The pieces in lines of this width. Each line after the first starts with an operator."""
    found = [""]
    for piece in pieces:
        if found[-1] and width(found[-1] + piece) > room:
            has_operator = piece.startswith((" +", " -", _TIMES))
            found.append("" if has_operator else r"\times ")
        if found[-1]:
            found[-1] += piece.removeprefix(_TIMES)
        else:
            found[-1] = piece
    return found


def _after(head: str, pieces: list[str]) -> list[str]:
    """The pieces, with `head` joined to the first."""
    return [f"{head}{pieces[0]}", *pieces[1:]]
