"""SymPy expressions as LaTeX in the paper's notation, broken over lines where they are long."""

import re
from collections.abc import Iterator, Mapping

import sympy as sp
from sympy.printing.latex import LatexPrinter

from ...model.errors import SkerryError, quoted, unknown
from . import tex_text

WIDTH = 60  # of a line, in letters; the text block of the standard article class holds about 64

_TOKEN = re.compile(r"\\[A-Za-z]+|\\.|\S")
_WIDTHS = {
    "+": 2.4,
    "-": 2.4,
    "=": 2.6,
    "<": 2.6,
    ">": 2.6,
    r"\sum": 3.2,
    r"\int": 2.4,
    r"\prod": 3,
    r"\cdot": 1.4,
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
_TIMES = r" \times"  # starts a piece that is a factor; it is printed only at the start of a line


class Printer(LatexPrinter):  # type: ignore[misc]
    """`names` maps a symbol, or its name, to the LaTeX that the user wants for it; `ours` is the fall-back."""

    def __init__(
        self, names: Mapping[sp.Symbol | str, str] | None = None, ours: Mapping[str, str] | None = None
    ) -> None:
        super().__init__({"ln_notation": True})
        self.names = {str(name): str(code) for name, code in (names or {}).items()}
        self.ours = dict(ours or {})
        self.printed: dict[str, str] = {}  # the LaTeX of each symbol so far, by name
        for name, code in self.names.items():
            if not _is_one_symbol(code):
                raise SkerryError(f"the LaTeX for {quoted(name)} must be one symbol, with balanced braces; correct it")

    def inline(self, expr: object) -> str:
        """The LaTeX of an expression on one line, to stand inside a larger formula."""
        return str(self._print(expr))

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
                continue
            twins = [other for other in looks if other != name and looks[other] == looks[name]]
            if twins:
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

    def _print_Function(self, expr: sp.Function, exp: str | None = None) -> str:
        """The parts of the reduced drift are named Abar_1, Abar_n and so on."""
        stem, _, part = type(expr).__name__.partition("_")
        if stem != "Abar" or not part:
            return str(super()._print_Function(expr, exp))
        subscript = part if part.isdigit() else rf"\mathrm{{{part}}}"
        return rf"\bar{{A}}_{{{subscript}}}\left({self._print(expr.args[0])}\right)"

    def _print_Indexed(self, expr: sp.Indexed) -> str:
        indices = [self._print(index) for index in expr.indices]
        separator = "" if all(len(index) == 1 for index in indices) else ","
        return f"{self._print(expr.base.label)}_{{{separator.join(indices)}}}"

    def _print_Add(self, expr: sp.Expr, order: str | None = None) -> str:
        return "".join(sign + self._term(term) for sign, term in _signed(expr))

    def _term(self, term: sp.Expr) -> str:
        return rf"\left({self._print(term)}\right)" if term.is_Add else self._print(term)

    def _print_exp(self, expr: sp.Expr, exp: str | None = None) -> str:
        inner = self._print(expr.args[0])
        short = width(inner) < 14 and r"\frac" not in inner
        code = f"e^{{{inner}}}" if short else rf"\exp\left({inner}\right)"
        return code if exp is None else rf"\left({code}\right)^{{{exp}}}"

    _print_ExpBase = _print_exp

    def _print(self, expr: object, **options: object) -> str:
        if expr is sp.EulerGamma:
            return r"\gamma_{\mathrm{E}}"
        code: str = super()._print(expr, **options)
        return code

    def _print_ComplexRootOf(self, root: sp.CRootOf) -> str:
        return self._print(root.eval_approx(8))

    def lines(self, expr: sp.Basic, indent: float = 0) -> list[str]:
        """The expression in lines that fit beside a left-hand side of this width."""
        room = WIDTH - indent
        lines = _filled(self._pieces(expr, room - 5), room - 2)
        whole = self._print(expr)
        if len(lines) > 1 and width(whole) > room:
            return lines
        return [whole]

    def _pieces(self, expr: sp.Basic, room: float) -> list[str]:
        """Parts between which a line may break, each no wider than `room` if that can be done."""
        whole = self._print(expr)
        if width(whole) <= room or not expr.args:
            return [whole]
        if expr.is_Add:
            return self._sum(expr, room)
        if expr.is_Mul:
            return self._product(expr, room)
        if expr.is_Pow:
            exponent = sp.sstr(expr.exp) if expr.exp.is_Rational else self._print(expr.exp)
            return self._bracketed(expr.base, room, after=f"^{{{exponent}}}")
        if isinstance(expr, sp.Sum | sp.Product):
            return self._over_indices(expr, room)
        if isinstance(expr, sp.Integral):
            return self._integral(expr, room)
        if isinstance(expr, sp.Function) and len(expr.args) == 1:
            return self._bracketed(expr.args[0], room - 4, before=rf"\operatorname{{{type(expr).__name__}}}")
        return [whole]

    def _sum(self, expr: sp.Expr, room: float) -> list[str]:
        pieces = []
        for sign, term in _signed(expr):
            own = self._bracketed(term, room) if term.is_Add else self._pieces(term, room - 2)
            pieces += _after(sign, own)
        return pieces

    def _over_indices(self, expr: sp.Sum | sp.Product, room: float) -> list[str]:
        operator = r"\sum" if isinstance(expr, sp.Sum) else r"\prod"
        head = ""
        for index, first, last in reversed(expr.limits):  # SymPy lists the innermost first
            head += f"{operator}_{{{self._print(index)}={self._print(first)}}}^{{{self._print(last)}}}"
        return _after(head, self._factor(expr.function, room - 4 * len(expr.limits)))

    def _integral(self, expr: sp.Integral, room: float) -> list[str]:
        ((variable, lower, upper),) = expr.limits
        head = rf"\int_{{{self._print(lower)}}}^{{{self._print(upper)}}} d{self._print(variable)}\,"
        return _after(head, self._factor(expr.function, room - 6))

    def _factor(self, expr: sp.Expr, room: float) -> list[str]:
        """The pieces of a factor, in brackets if it is a sum."""
        return self._bracketed(expr, room) if expr.is_Add else self._pieces(expr, room)

    def _bracketed(self, expr: sp.Expr, room: float, before: str = "", after: str = "") -> list[str]:
        """Brackets that span pieces have a fixed size, as those that stretch must close on their own line."""
        pieces = self._pieces(expr, room - 2)
        if len(pieces) == 1:
            return [rf"{before}\left({pieces[0]}\right){after}"]
        return [rf"{before}\Bigl[{pieces[0]}", *pieces[1:-1], rf"{pieces[-1]}\Bigr]{after}"]

    def _product(self, expr: sp.Expr, room: float) -> list[str]:
        """The short factors first, as one fraction, and then the long ones."""
        if expr.could_extract_minus_sign() and expr.as_coeff_Mul()[0] < 0:
            return _after("-", self._factor(-expr, room - 2))
        short, long = self._short_and_long(expr, room)
        factors = long if short == 1 else [short, *long]
        first, *others = [self._factor(factor, room - 2) for factor in factors]
        if short != 1 and long and width(first[0]) < 5:  # too small to end a line
            first = _after(first[0] + " ", others.pop(0))
        pieces = list(first)
        for other in others:
            pieces += _after(_TIMES + " ", other)
        return pieces

    def _short_and_long(self, expr: sp.Expr, room: float) -> tuple[sp.Expr, list[sp.Expr]]:
        """The product of as many short factors as fit together, and the other factors by rising width."""

        def printed_width(part: sp.Expr) -> float:
            return width(self._print(part))

        short = sp.S.One
        long = []
        for factor in sorted(expr.args, key=lambda factor: (printed_width(factor), sp.default_sort_key(factor))):
            together = sp.Mul(*sp.Mul.make_args(short), factor)
            if not together.is_Add and printed_width(factor) < room / 2.5 and printed_width(together) <= room:
                short = together
            else:
                long.append(factor)
        return short, long


def _is_one_symbol(code: str) -> bool:
    """Whether a user's LaTeX has balanced braces, and nothing that would end a formula, a cell or a line."""
    depth = 0
    for character in code:
        if character == "{":
            depth += 1
        elif character == "}":
            depth -= 1
        if depth < 0:
            return False
    return depth == 0 and not re.search(r"[%$&#\n]|\\\\", code)


def _filled(pieces: list[str], room: float) -> list[str]:
    """The pieces in lines of this width. Each line after the first starts with an operator."""
    lines = [""]
    for piece in pieces:
        if lines[-1] and width(lines[-1] + piece) > room:
            has_operator = piece.startswith((" +", " -", _TIMES))
            lines.append("" if has_operator else r"\times ")
        if lines[-1]:
            lines[-1] += piece.removeprefix(_TIMES)
        else:
            lines[-1] = piece
    return lines


def _after(head: str, pieces: list[str]) -> list[str]:
    """The pieces, with `head` joined to the first."""
    return [f"{head}{pieces[0]}", *pieces[1:]]


def _signed(expr: sp.Expr) -> Iterator[tuple[str, sp.Expr]]:
    """The terms of a sum, each as the sign to print before it and the rest."""
    for k, term in enumerate(_ordered_terms(expr)):
        if term.as_coeff_Mul()[0] < 0:
            yield " - ", _negated(term)
        elif k == 0:
            yield "", term
        else:
            yield " + ", term


def _ordered_terms(expr: sp.Expr) -> list[sp.Expr]:
    """The terms of a sum: by rising order in s, and otherwise with a positive one first. Numbers win ties."""
    s = next((x for x in expr.free_symbols if x.is_Symbol and x.name == "s"), None)
    terms: list[sp.Expr] = expr.as_ordered_terms()
    if s is not None and len({term.as_coeff_exponent(s)[1] for term in terms}) > 1:
        terms.sort(key=lambda term: (_order(term, s), not term.is_number))
    elif terms[0].could_extract_minus_sign():
        first = min(terms, key=lambda term: (term.could_extract_minus_sign(), not term.is_number))
        terms.remove(first)
        terms.insert(0, first)
    return terms


def _negated(term: sp.Expr) -> sp.Expr:
    number, rest = term.as_coeff_Mul()
    return rest if number == -1 else -term


def _order(term: sp.Expr, s: sp.Symbol) -> float:
    """The power of s that is a factor of the term; 0 if that is not a number."""
    power = term.as_powers_dict().get(s, 0)
    return float(power) if sp.S(power).is_number else 0.0


def rounded(expr: sp.Basic) -> sp.Basic:
    """With decimals in place of fractions that are too long to print."""
    long = [x for x in expr.atoms(sp.Rational) if max(abs(x.p), x.q) > 10**_LONG_NUMBER]
    return expr.xreplace({x: sp.Float(x, 15) for x in long})


def width(code: str) -> float:
    """An estimate of the printed width of a formula, in letters."""
    return _group_width(_TOKEN.findall(code)[::-1])


def _group_width(tokens: list[str]) -> float:
    """Takes the tokens up to a closing brace, and the brace. They are a stack, with the next one last."""
    total = 0.0
    while tokens and tokens[-1] != "}":
        total += _item_width(tokens)
    if tokens:
        tokens.pop()
    return total


def _item_width(tokens: list[str]) -> float:
    """Takes one item from the stack: a group in braces, a fraction, scripts or a single token."""
    token = tokens.pop() if tokens else ""
    if token == "{":
        return _group_width(tokens)
    if token == r"\frac":
        numerator = _item_width(tokens)
        denominator = _item_width(tokens)
        return max(numerator, denominator) + 0.6
    if token in ("_", "^"):
        script = _item_width(tokens)
        if tokens and tokens[-1] in ("_", "^"):  # one stands above the other
            tokens.pop()
            script = max(script, _item_width(tokens))
        return 0.75 * script + 0.1
    return _token_width(token)


def _token_width(token: str) -> float:
    if token in _SILENT or token == "}":
        return 0.0
    if token in _WIDTHS:
        return _WIDTHS[token]
    if token in "()[],|":
        return 0.8
    if token.isdigit():
        return 1.0
    if token.isupper():
        return 1.6
    return 1.15
