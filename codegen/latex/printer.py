"""SymPy expressions as LaTeX on one line, in the notation of Constable and McKane (2014)."""

import re
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from itertools import accumulate

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.printing.latex import LatexPrinter

from ...model.errors import SkerryError, quoted, unknown
from . import clashes, escaping, term_order
from .widths import width

_LONG_EXPONENT = 18  # the width from which exp(x) is clearer than a power of e
_METHOD_SYMBOLS = {"s": "s", "N": "N", "alpha": r"\alpha", "beta": r"\beta"}
_METHOD_SYMBOL = re.compile(r"\\[A-Za-z]+|(?<!_)[sN](?!_)")  # a command, or a letter that is no part of r_N or N_e
_WORD_COMMANDS = (r"\mathit", r"\mbox")
_CUSTOM_FUNCTIONS = (AppliedUndef, sp.exp, sp.log, sp.erfc, sp.erfi, sp.Ei, sp.Abs)  # printed here, not by SymPy
_TALL = re.compile(r"\\(d?frac|sum|int|prod|begin|left)")


class FormulaPrinter(LatexPrinter):  # type: ignore[misc]
    """A LaTeX printer that writes formulas as `term_order` arranges them.

    Args:
        names: Maps a symbol, or its name, to the LaTeX that the user wants for it.
        notation: Maps a name to its LaTeX, where `names` has none.
        counts: The names of the user's variables.
        tight: Brackets stretch only round what is tall. Otherwise they all do, so that they survive editing.
        parameters: The names of the user's other symbols, in a document.
    """

    def __init__(
        self,
        names: Mapping[sp.Symbol | str, str] | None = None,
        notation: Mapping[str, str] | None = None,
        counts: Collection[str] = (),
        tight: bool = False,
        parameters: Collection[str] = (),
    ) -> None:
        super().__init__({"ln_notation": True})
        self.names = {str(name): str(code) for name, code in (names or {}).items()}
        self.notation, self.counts, self.tight = dict(notation or {}), counts, tight
        self.clashes = clashes.Clashes({name: self._code(name) for name in (*counts, *parameters)}, parameters)
        self.printed: dict[str, str] = {}  # the LaTeX of each symbol so far, by name
        self._is_inline = False
        for name, code in self.names.items():
            if not _is_one_symbol(code):
                raise SkerryError(f"the LaTeX for {quoted(name)} must be one symbol, with balanced braces; correct it")

    def as_factor(self, product: sp.Expr) -> str:
        """Return the LaTeX of a product that is to stand before a matrix."""
        return self._print_Mul(product)

    def inline(self, expr: object) -> str:
        """Return the LaTeX with slashes for fractions, as in a sentence, an exponent or another fraction."""
        with self._inline_style():
            return str(self.doprint(expr))

    @contextmanager
    def _inline_style(self) -> Iterator[None]:
        before, self._is_inline = self._is_inline, True
        try:
            yield
        finally:
            self._is_inline = before

    def renamed(self, code: str) -> str:
        """Return LaTeX that was typed and not printed, with the user's names for s, N, alpha and beta put in."""
        replacements = {
            typed: f"{{{self._name(name)}}}" for name, typed in _METHOD_SYMBOLS.items() if name in self.names
        }
        return _METHOD_SYMBOL.sub(lambda match: replacements.get(match[0], match[0]), code)

    def warnings(self) -> Iterator[str]:
        """Yield a warning for each name of the user's that changed nothing so far, or made two symbols look alike."""
        appearances = {name: clashes.appearance(code) for name, code in self.printed.items()}
        for name in sorted(self.names.keys() - appearances.keys()):
            yield f"not renamed: {unknown('symbol', name, sorted(appearances))}"
        for name in sorted(self.names.keys() & appearances.keys()):
            duplicates = [other for other in appearances if other != name and appearances[other] == appearances[name]]
            if duplicates:
                yield f"{quoted(name)} is renamed to look the same as {quoted(duplicates[0])}; give it another symbol"

    # Symbols

    def _print(self, expr: object, **options: object) -> str:
        if expr is sp.EulerGamma:
            return r"\gamma_{\mathrm{E}}"
        return str(super()._print(expr, **options))

    def _print_Symbol(self, symbol: sp.Symbol, style: str = "plain") -> str:
        return self.clashes.protected(symbol.name, self._name(symbol.name))

    def _print_Dummy(self, symbol: sp.Dummy) -> str:
        return self._name(symbol.name)

    def _name(self, name: str) -> str:
        self.printed[name] = self._code(name)
        return self.printed[name]

    def _code(self, name: str) -> str:
        code = self.names.get(name, self.notation.get(name))
        if code is None:
            return escaping.symbol(name)
        return f"{{{code}}}" if "^" in code else code  # in braces, so that it can take a power

    def _print_Indexed(self, expr: sp.Indexed) -> str:
        indices = [self._print(index) for index in expr.indices]
        separator = "" if all(len(index) == 1 for index in indices) else ","
        return f"{self._name(str(expr.base.label))}_{{{separator.join(indices)}}}"

    def _print_ComplexRootOf(self, root: sp.CRootOf) -> str:
        return self._print(root.eval_approx(8))

    # Sums, products and powers

    def _enclosed(self, code: str, opening: str = "(", closing: str = ")") -> str:
        if self.tight and not _TALL.search(code):
            return f"{opening}{code}{closing}"
        return rf"\left{opening}{code}\right{closing}"

    def bracketed(self, code: str) -> str:
        """Return the LaTeX in brackets, which are round, square and curly from the inside out."""
        if "[" in code:
            return self._enclosed(code, r"\{", r"\}")
        return self._enclosed(code, "[", "]") if "(" in code else self._enclosed(code)

    def _print_Add(self, expr: sp.Expr, order: str | None = None) -> str:
        if not term_order.is_ordinary(expr):
            return str(super()._print_Add(expr, order))
        if term_order.has_common_number(expr):
            return self._print_Mul(expr)
        parts: list[str] = []
        for is_subtracted, term in term_order.terms(expr):
            if is_subtracted or parts:
                parts.append("-" if is_subtracted else "+")
            parts.append(self._factor(term))
        return " ".join(parts)

    def _factor(self, expr: sp.Expr) -> str:
        """Return the LaTeX of a factor, in brackets if it is a sum."""
        is_sum = (expr.is_Add and not term_order.has_common_number(expr)) or isinstance(expr, sp.Piecewise | sp.Mod)
        return self.bracketed(self._print(expr)) if is_sum else self._print(expr)

    def _product(self, factors: list[sp.Expr], alone: bool = False) -> str:
        """Return the LaTeX of a product. A sum that is `alone` above or below a fraction's bar needs no brackets."""
        if alone and len(factors) == 1:
            return self._print(factors[0])
        pieces: list[str] = []
        for k, factor in enumerate(factors, 1):
            code = self._factor(factor)
            if isinstance(factor, sp.Sum | sp.Product) and k < len(factors):
                code = self.bracketed(code)
            pieces += [_separator(pieces[-1], code), code] if pieces else [code]
        return "".join(pieces) or "1"

    def _print_Mul(self, expr: sp.Expr) -> str:
        if not term_order.is_ordinary(expr):
            return str(super()._print_Mul(expr))
        is_negative, above, below, beside = term_order.as_fraction(expr, self.counts)
        if not below:
            code = self._product([*above, *beside])
        elif self._is_inline:
            divisor = self._product(below)
            code = f"{self._product([*above, *beside])}/{divisor if len(below) == 1 else self.bracketed(divisor)}"
        else:
            with self._inline_style():
                code = rf"\frac{{{self._product(above, alone=True)}}}{{{self._product(below, alone=True)}}}"
            if beside:
                code += f" {self._product(beside)}"
        return f"- {code}" if is_negative else code

    def _print_Rational(self, number: sp.Rational) -> str:
        return str(number) if self._is_inline else str(super()._print_Rational(number))

    def _print_Pow(self, expr: sp.Expr) -> str:
        base, power = expr.args
        if not term_order.is_ordinary(base) and not base.is_Add:
            return str(super()._print_Pow(expr))
        if power.is_Rational and power < 0 and not base.is_Number:
            return self._print_Mul(expr)
        if power == sp.S.Half:
            return rf"\sqrt{{{self._print(base)}}}"
        if isinstance(base, sp.Function) and not isinstance(base, _CUSTOM_FUNCTIONS):  # as in sin^2(x)
            return str(super()._print_Pow(expr))
        is_plain = isinstance(base, sp.Symbol | sp.Indexed | AppliedUndef | sp.Abs) or (base.is_Integer and base >= 0)
        code = self._print(base) if is_plain else self.bracketed(self._print(base))
        return f"{code}^{{{self.inline(power)}}}"

    # Functions

    def _print_exp(self, expr: sp.Expr, exp: str | None = None) -> str:
        exponent = self.inline(expr.args[0])
        if width(exponent) < _LONG_EXPONENT:
            return f"e^{{{exponent}}}"
        return rf"\exp{self.bracketed(self._print(expr.args[0]))}"

    _print_ExpBase = _print_exp

    def function_name(self, expr: sp.Function) -> str:
        """Return the LaTeX that stands before the argument of a function."""
        name = type(expr).__name__
        if isinstance(expr, AppliedUndef):
            return self._name(name)
        return {"log": r"\ln", "exp": r"\exp"}.get(name, rf"\operatorname{{{name}}}")

    def _print_log(self, expr: sp.Function, exp: str | None = None) -> str:
        """Print a function whose argument needs no brackets if it is simple, as in ln z and erfi l(z)."""
        name, (argument, *base) = self.function_name(expr), expr.args
        if base:
            name = rf"\log_{{{self.inline(base[0])}}}"
        code = self._print(argument)
        if not isinstance(expr, sp.Ei) and isinstance(argument, sp.Symbol | AppliedUndef | sp.Abs):
            return f"{name} {code}"
        return f"{name}{self.bracketed(code)}"

    _print_erfc = _print_erfi = _print_Ei = _print_log

    def _print_Abs(self, expr: sp.Expr, exp: str | None = None) -> str:
        return self._enclosed(self._print(expr.args[0]), "|", "|")

    def _print_AppliedUndef(self, expr: sp.Expr) -> str:
        arguments = ", ".join(map(self._print, expr.args))
        return self.function_name(expr) + self._enclosed(arguments)

    # Operators

    def _print_Derivative(self, expr: sp.Derivative) -> str:
        if not sp.S(expr.derivative_count).is_Integer:
            return str(super()._print_Derivative(expr))
        times_by_variable = Counter(expr.variables).items()
        below = r"\,".join(rf"\partial {self._print(x**times)}" for x, times in times_by_variable)
        above = r"\partial" if expr.derivative_count == 1 else rf"\partial^{{{expr.derivative_count}}}"
        return rf"\frac{{{above}}}{{{below}}} {self._enclosed(self._print(expr.expr))}"

    def summation_sign(self, expr: sp.Sum | sp.Product) -> str:
        """Return the sign of a sum or a product, with its limits. Indices that have one range have one sign."""
        operator = r"\sum" if isinstance(expr, sp.Sum) else r"\prod"
        by_range: dict[tuple[sp.Expr, sp.Expr], list[str]] = {}
        for index, first, last in reversed(expr.limits):  # SymPy lists the innermost first
            by_range.setdefault((first, last), []).append(self._print(index))
        return "".join(
            f"{operator}_{{{','.join(sorted(indices))}={self.inline(first)}}}^{{{self.inline(last)}}}"
            for (first, last), indices in by_range.items()
        )

    def _print_Sum(self, expr: sp.Sum | sp.Product) -> str:
        term = self._print(expr.function)
        needs_brackets = expr.function.is_Add or term.startswith("-")
        return f"{self.summation_sign(expr)} {self.bracketed(term) if needs_brackets else term}"

    _print_Product = _print_Sum

    def _print_Integral(self, expr: sp.Integral) -> str:
        if len(expr.limits) > 1 or len(expr.limits[0]) < 3:
            return str(super()._print_Integral(expr))
        sign, differential = self.integral_sign(expr)
        return rf"{sign} {self._factor(expr.function)} \, {differential}"

    def integral_sign(self, expr: sp.Integral) -> tuple[str, str]:
        """Return the integral sign with its limits, and the dy that goes with it."""
        variable, lower, upper = map(self.inline, expr.limits[0])
        return rf"\int_{{{lower}}}^{{{upper}}}", f"d{variable}"

    def _print_Piecewise(self, expr: sp.Piecewise) -> str:
        rows = []
        for value, condition in expr.args:
            words = r"\text{otherwise}" if condition == sp.true else rf"\text{{if }} {self.inline(condition)}"
            rows.append(rf"\displaystyle {self._print(value)} & {words}")
        return r"\begin{cases} " + r" \\[2ex] ".join(rows) + r" \end{cases}"


def _separator(left: str, right: str) -> str:
    """Return what stands between two factors. Digits must not run together, and nor must names that are words."""
    if right[0].isdigit():
        return r" \cdot "
    return r" \, " if left.startswith(_WORD_COMMANDS) or right.startswith(_WORD_COMMANDS) else " "


def _is_one_symbol(code: str) -> bool:
    """Return whether a user's LaTeX has balanced braces, and nothing that would end a formula, a cell or a line."""
    depths = list(accumulate(({"{": 1, "}": -1}.get(character, 0) for character in code), initial=0))
    return min(depths) == depths[-1] == 0 and not re.search(r"[%$&#\n]|\\\\", code)
