"""SymPy expressions as LaTeX in the paper's notation, broken over lines where they are long."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import sympy as sp
from sympy.printing.latex import LatexPrinter

from ...model.errors import SkerryError, quoted, unknown
from . import tex_text

WIDTH = 60  # of a line, in letters; the text block of the standard article class holds about 64

_TOKEN = re.compile(r"\\[A-Za-z]+|\\.|\S")
_WIDTHS = {"+": 2.4, "-": 2.4, "=": 2.6, "<": 2.6, ">": 2.6, r"\sum": 3.2, r"\int": 2.4, r"\prod": 3, r"\cdot": 1.4}
_WIDTHS |= {
    r"\log": 3,
    r"\ln": 2.2,
    r"\exp": 3.3,
    r"\cos": 3.2,
    r"\sqrt": 2.2,
    r"\left": 0.5,
    r"\right": 0.3,
    r"\qquad": 4,
}
_SILENT = {r"\mathcal", r"\mathit", r"\mathrm", r"\operatorname", r"\mbox", r"\text", r"\bar", r"\limits", r"\,"}
_LONG_NUMBER = 30  # digits


class Printer(LatexPrinter):  # type: ignore[misc]
    """`names` maps a symbol, or its name, to the LaTeX that the user wants for it; `ours` is the fall-back."""

    def __init__(self, names: Mapping[Any, str] | None = None, ours: Mapping[str, str] | None = None) -> None:
        super().__init__({"ln_notation": True})
        self.names = {str(name): str(code) for name, code in (names or {}).items()}
        self.ours = dict(ours or {})
        self.printed: dict[str, str] = {}  # the LaTeX of each symbol so far, by name
        for name, code in self.names.items():
            depths = [code[:k].count("{") - code[:k].count("}") for k in range(len(code) + 1)]
            if min(depths) < 0 or depths[-1] or re.search(r"[%$&#\n]|\\\\", code):
                raise SkerryError(f"the LaTeX for {quoted(name)} must be one symbol, with balanced braces; correct it")

    def _print_Symbol(self, symbol: sp.Symbol, style: str = "plain") -> str:
        code = self.names.get(symbol.name, self.ours.get(symbol.name))
        if code is None:
            code = tex_text.symbol(symbol.name)
        elif "^" in code:  # so that it can take a power
            code = f"{{{code}}}"
        self.printed[symbol.name] = code
        return code

    _print_Dummy = _print_Symbol

    def doubts(self) -> Iterator[str]:
        """After printing: the user's names that changed nothing, and those that made two symbols look the same."""
        looks = {name: re.sub(r"[{}\s]", "", code) for name, code in self.printed.items()}
        for name in self.names:
            if name not in looks:
                yield f"not renamed: {unknown('symbol', name, sorted(looks))}"
            elif twins := [other for other in looks if other != name and looks[other] == looks[name]]:
                yield f"{quoted(name)} is renamed to look the same as {quoted(twins[0])}; give it another symbol"

    def _print_Derivative(self, expr: sp.Derivative) -> str:
        below = " ".join(rf"\partial {self._print(x)}" for x in expr.variables)
        above = r"\partial" if expr.derivative_count == 1 else rf"\partial^{{{expr.derivative_count}}}"
        return rf"\frac{{{above}}}{{{below}}} \left({self._print(expr.expr)}\right)"

    def _print_Mul(self, expr: sp.Expr) -> str:
        """A sum of derivatives stands beside its factor, as it is too tall for a numerator."""
        for part in expr.args:
            if isinstance(part, sp.Sum) and isinstance(part.function, sp.Derivative):
                return f"{self._print(expr / part)} {self._print(part)}"
        return str(super()._print_Mul(expr))

    def _print_Indexed(self, expr: sp.Indexed) -> str:
        indices = [self._print(index) for index in expr.indices]
        return f"{self._print(expr.base.label)}_{{{('' if all(len(i) == 1 for i in indices) else ',').join(indices)}}}"

    def _print_Add(self, expr: sp.Expr, order: str | None = None) -> str:
        return "".join(sign + self._term(term) for sign, term in _signed(expr))

    def _term(self, term: sp.Expr) -> str:
        return rf"\left({self._print(term)}\right)" if term.is_Add else str(self._print(term))

    def _print_exp(self, expr: sp.Expr, exp: str | None = None) -> str:
        inner = self._print(expr.args[0])
        short = width(inner) < 14 and r"\frac" not in inner
        code = f"e^{{{inner}}}" if short else rf"\exp\left({inner}\right)"
        return code if exp is None else rf"\left({code}\right)^{{{exp}}}"

    _print_ExpBase = _print_exp

    def _print(self, expr: Any, **options: Any) -> Any:
        return r"\gamma_{\mathrm{E}}" if expr is sp.EulerGamma else super()._print(expr, **options)

    def _print_ComplexRootOf(self, root: sp.CRootOf) -> str:
        return str(self._print(root.eval_approx(8)))

    def lines(self, expr: sp.Basic, indent: float = 0) -> list[str]:
        """The expression in lines that fit beside a left-hand side of this width."""
        room = WIDTH - indent
        lines = [""]
        for piece in self._pieces(expr, room - 5):
            if lines[-1] and width(lines[-1] + piece) > room - 2:
                lines.append("" if piece.startswith((" +", " -", r" \times")) else r"\times ")
            lines[-1] += piece if not piece.startswith(r" \times") or not lines[-1] else piece.removeprefix(r" \times")
        return lines if len(lines) > 1 and width(self._print(expr)) > room else [self._print(expr)]

    def _pieces(self, expr: sp.Basic, room: float) -> list[str]:
        """Parts between which a line may break."""
        whole = self._print(expr)
        if width(whole) <= room or not expr.args:
            return [whole]
        if expr.is_Add:
            return [piece for sign, term in _signed(expr) for piece in _after(sign, self._factor(term, room, True))]
        if expr.is_Mul:
            return self._product(expr, room)
        if expr.is_Pow:
            return self._bracketed(
                expr.base, room, after=f"^{{{sp.sstr(expr.exp) if expr.exp.is_Rational else self._print(expr.exp)}}}"
            )
        if isinstance(expr, sp.Sum | sp.Product):
            sign = r"\sum" if isinstance(expr, sp.Sum) else r"\prod"
            heads = (
                rf"{sign}_{{{self._print(k)}={self._print(a)}}}^{{{self._print(b)}}}" for k, a, b in expr.limits[::-1]
            )
            return _after("".join(heads), self._factor(expr.function, room - 4 * len(expr.limits)))
        if isinstance(expr, sp.Integral):
            ((y, a, b),) = expr.limits
            head = rf"\int_{{{self._print(a)}}}^{{{self._print(b)}}} d{self._print(y)}\,"
            return _after(head, self._factor(expr.function, room - 6))
        if isinstance(expr, sp.Function) and len(expr.args) == 1:
            return self._bracketed(expr.args[0], room - 4, rf"\operatorname{{{type(expr).__name__}}}")
        return [whole]

    def _factor(self, expr: sp.Expr, room: float, alone: bool = False) -> list[str]:
        return self._bracketed(expr, room) if expr.is_Add else self._pieces(expr, room - (2 if alone else 0))

    def _bracketed(self, expr: sp.Expr, room: float, before: str = "", after: str = "") -> list[str]:
        pieces = self._pieces(expr, room - 2)
        if len(pieces) == 1:
            return [rf"{before}\left({pieces[0]}\right){after}"]
        return [rf"{before}\Bigl[{pieces[0]}", *pieces[1:-1], rf"{pieces[-1]}\Bigr]{after}"]

    def _product(self, expr: sp.Expr, room: float) -> list[str]:
        """The short factors first, as one fraction, and then the long ones."""
        if expr.could_extract_minus_sign() and expr.as_coeff_Mul()[0] < 0:
            return _after("-", self._factor(-expr, room - 2))
        short, long = sp.S.One, []
        for factor in sorted(expr.args, key=lambda f: (width(self._print(f)), sp.default_sort_key(f))):
            together = sp.Mul(*sp.Mul.make_args(short), factor)
            if not together.is_Add and width(self._print(factor)) < room / 2.5 and width(self._print(together)) <= room:
                short = together
            else:
                long.append(factor)
        groups = [self._factor(factor, room - 2) for factor in [*[short] * (short != 1), *long]]
        if short != 1 and long and width(groups[0][0]) < 5:  # too small to end a line
            groups[:2] = [_after(groups[0][0] + " ", groups[1])]
        return [*groups[0], *(piece for group in groups[1:] for piece in _after(r" \times ", group))]


def _after(head: str, pieces: list[str]) -> list[str]:
    return [f"{head}{pieces[0]}", *pieces[1:]]


def _signed(expr: sp.Expr) -> Iterator[tuple[str, sp.Expr]]:
    """The terms of a sum: by rising order in s, and otherwise with a positive one first."""
    small = next((x for x in expr.free_symbols if x.is_Symbol and x.name == "s"), None)
    terms = expr.as_ordered_terms()
    if small is not None and len({term.as_coeff_exponent(small)[1] for term in terms}) > 1:
        terms.sort(key=lambda term: (_order(term, small), not term.is_number))
    elif terms[0].could_extract_minus_sign():
        first = min(terms, key=lambda term: (term.could_extract_minus_sign(), not term.is_number))
        terms.insert(0, terms.pop(terms.index(first)))
    for k, term in enumerate(terms):
        negative = term.as_coeff_Mul()[0] < 0
        yield (" - " if negative else " + " if k else ""), _negated(term) if negative else term


def _negated(term: sp.Expr) -> sp.Expr:
    number, rest = term.as_coeff_Mul()
    return rest if number == -1 else -term


def _order(term: sp.Expr, small: sp.Symbol) -> float:
    power = term.as_powers_dict().get(small, 0)
    return float(power) if sp.S(power).is_number else 0.0


def rounded(expr: sp.Basic) -> sp.Basic:
    """With decimals in place of fractions that are too long to print."""
    long = [x for x in expr.atoms(sp.Rational) if max(abs(x.p), x.q) > 10**_LONG_NUMBER]
    return expr.xreplace({x: sp.Float(x, 15) for x in long})


def width(code: str) -> float:
    """An estimate of the printed width of a formula, in letters."""
    tokens = _TOKEN.findall(code)[::-1]

    def group() -> float:
        token = tokens.pop() if tokens else ""
        if token == "{":
            return run()
        if token == r"\frac":
            return max(group(), group()) + 0.6
        if token in ("_", "^"):
            script = group()
            if tokens and tokens[-1] in ("_", "^"):
                tokens.pop()
                script = max(script, group())
            return 0.75 * script + 0.1
        if token in _SILENT or token == "}":
            return 0.0
        return _WIDTHS.get(
            token, 0.8 if token in "()[],|" else 1.0 if token.isdigit() else 1.6 if token.isupper() else 1.15
        )

    def run() -> float:
        total = 0.0
        while tokens and tokens[-1] != "}":
            total += group()
        if tokens:
            tokens.pop()
        return total

    return run()
