"""Equations as LaTeX displays: one below the other, side by side, or with a matrix."""

import math
from collections.abc import Iterable, Iterator

import sympy as sp

from ...symbolic.algebra.decimals import rounded
from ...symbolic.algebra.simplify import common_factor
from ..latex.line_breaking import break_lines
from ..latex.printer import FormulaPrinter
from ..latex.term_order import common_number
from ..latex.widths import WIDTH, width
from .outline import Equation, Row

# Widths, in the unit of `width`.
_MAX_WIDTH = WIDTH - 7  # beside the number of the equation, and inside a frame
_RELATION = 3.5  # with the punctuation at the end
_GAP = 4.5  # between equations, or before a condition
_COLUMN_GAP = 2
_PARENTHESES = 3.5

_SIGNIFICANT_DIGITS = 6
_LARGE_DENOMINATOR = 1_000
_MAX_LINES = 6  # of equations side by side, as those cannot be split between pages
_MAX_UNBROKEN = 15  # lines of one equation that are kept on one page
_SAME_PAGE = r"\\*"
_NEW_ROW = " \\\\\n"


class Displays:
    """Typesets the displays of one document, and keeps their labels distinct."""

    def __init__(self, printer: FormulaPrinter) -> None:
        self.printer = printer
        self.labels: set[str] = set()

    def __call__(self, equations: list[Equation], punctuation: str) -> str:
        """Return the LaTeX of a display that ends in this punctuation."""
        fitted = [each for equation in equations for each in self._split_wide_matrix(equation)]
        is_split = len(fitted) > len(equations)
        rows = self._side_by_side(fitted) if isinstance(equations, Row) or is_split else None
        environment = "gathered"
        if rows is None and is_split and len(fitted) <= _MAX_LINES:
            rows, environment = list(aligned(fitted, self.printer)), "aligned"
        if rows is None:
            return self._stacked(fitted, punctuation)
        body = ("," + _NEW_ROW).join(rows) + punctuation
        if len(rows) > 1 or environment == "aligned":
            body = f"\\begin{{{environment}}}\n{body}\n\\end{{{environment}}}"
        return f"\\begin{{equation}}\n{body} {self._label(equations[0])}\n\\end{{equation}}"

    def _label(self, equation: Equation) -> str:
        name = "".join(character for character in equation.label if character.isascii())
        while name in self.labels:
            name += "-again"
        self.labels.add(name)
        return rf"\label{{skerry:{name}}}"

    def _split_wide_matrix(self, equation: Equation) -> list[Equation]:
        """Return the equation as it is, or for a matrix that is too wide, one for each entry that is not zero."""
        matrix, _ = with_relation(equation)
        if not isinstance(matrix, sp.MatrixBase):
            return [equation]
        if not any(matrix) or width(equation.left) + _RELATION + _matrix(matrix, self.printer)[1] <= _MAX_WIDTH:
            return [equation]
        indices = equation.indices or [str(k + 1) for k in range(matrix.rows)]
        separator = "" if all(len(index) == 1 for index in indices) else ","
        entries = []
        for i, j in sorted(matrix.todok()):
            positions = [(i, j), (j, i)] if matrix == matrix.T and i != j else [(i, j)]
            if positions == sorted(positions):
                left = " = ".join(f"{equation.left}_{{{indices[a]}{separator}{indices[b]}}}" for a, b in positions)
                entries.append(Equation(f"{equation.label}-{i + 1}-{j + 1}", left, equation.right[i, j]))
        return entries

    def _side_by_side(self, equations: list[Equation]) -> list[str] | None:
        """Return the equations in as few and as even lines as will hold them; None if one needs more than a line."""
        codes, widths = zip(*map(self._on_one_line, equations), strict=True)
        for count in range(1, min(len(codes), _MAX_LINES) + 1):
            per_line = math.ceil(len(codes) / count)
            parts = [slice(k, k + per_line) for k in range(0, len(codes), per_line)]
            if per_line == 1 and len(codes) > 1:
                break  # they look better aligned
            if all(sum(widths[part]) + _GAP * (len(widths[part]) - 1) <= _MAX_WIDTH for part in parts):
                return [r", \qquad ".join(codes[part]) for part in parts]
        return None

    def _on_one_line(self, equation: Equation) -> tuple[str, float]:
        value, relation = with_relation(equation)
        if isinstance(value, sp.MatrixBase):
            right, extent = _matrix(value, self.printer)
        else:
            right = self.printer.doprint(value) + equation.remainder
            extent = width(right)
        condition = rf" \quad ({equation.condition})" if equation.condition else ""
        return f"{equation.left} {relation} {right}{condition}", width(equation.left + condition) + _RELATION + extent

    def _stacked(self, equations: list[Equation], punctuation: str) -> str:
        """Return an alignment in which each equation has one number and one label, on its last line."""
        stops = ["," if following.left else "" for following in equations[1:]] + [punctuation]
        rows = map(_breakable_if_long, aligned(equations, self.printer, line_end=r" \notag " + _SAME_PAGE))
        labelled = [f"{row}{end} {self._label(each)}" for each, row, end in zip(equations, rows, stops, strict=True)]
        return "\n".join([r"\begin{align}", _NEW_ROW.join(labelled), r"\end{align}"])


def aligned(equations: Iterable[Equation], printer: FormulaPrinter, line_end: str = r" \\") -> Iterator[str]:
    """Yield each equation as rows of an alignment. `line_end` ends every row of an equation but its last."""
    equations = list(equations)
    max_width = _MAX_WIDTH - max(width(equation.left) for equation in equations) - _RELATION
    for equation in equations:
        value, relation = with_relation(equation)
        if isinstance(value, sp.MatrixBase):
            parts = [_matrix(value, printer)[0]]
        else:
            parts = _with_ending(break_lines(printer, value, max_width), equation.remainder, max_width)
        if equation.condition:
            parts = _with_ending(parts, rf" \qquad ({equation.condition})", max_width)
        yield f"{equation.left} &{relation} " + f"{line_end}\n&\\quad ".join(parts)


def _breakable_if_long(rows: str) -> str:
    """Let a page end inside a long equation, which would otherwise run off the foot of it."""
    return rows.replace(_SAME_PAGE, r"\\") if rows.count(_SAME_PAGE) >= _MAX_UNBROKEN else rows


def with_relation(equation: Equation) -> tuple[sp.Basic, str]:
    """Return the right side with decimals for long fractions, and the relation sign that then stands before it."""
    exact = equation.right
    value = _in_decimals(exact) if _has_long_fractions(exact) else rounded(exact, _SIGNIFICANT_DIGITS)
    is_exact = exact == value.xreplace({number: sp.Rational(str(number)) for number in value.atoms(sp.Float)})
    return value, r"\approx" if equation.relation == "=" and not is_exact else equation.relation


def _has_long_fractions(right: sp.Basic) -> bool:
    """Return whether this is a matrix of numbers whose fractions would be hard to compare by eye."""
    is_numeric = isinstance(right, sp.MatrixBase) and all(entry.is_Rational for entry in right)
    return is_numeric and any(entry.q >= _LARGE_DENOMINATOR for entry in right)


def _in_decimals(matrix: sp.MatrixBase) -> sp.MatrixBase:
    """Return the matrix in decimals: exactly if those are short, and otherwise with few enough for six columns."""
    is_exact = all(sp.Rational(str(sp.Float(entry, _SIGNIFICANT_DIGITS))) == entry for entry in matrix)
    digits = _SIGNIFICANT_DIGITS if is_exact else _SIGNIFICANT_DIGITS // 2
    return matrix.applyfunc(lambda entry: entry if entry.is_Integer else sp.Float(entry, digits))


def _with_ending(parts: list[str], ending: str, max_width: float) -> list[str]:
    """Return the lines with the ending on the last if it fits there, and otherwise on a line of its own."""
    *earlier, last = parts
    if not ending or width(last + ending) + _COLUMN_GAP * bool(earlier) <= max_width:
        return [*earlier, last + ending]
    return [*parts, ending]


def _matrix(matrix: sp.MatrixBase, printer: FormulaPrinter) -> tuple[str, float]:
    """Return the LaTeX of a matrix, with any factor of all its entries in front, and its width."""
    entries = {entry: _number_and_rest(entry) for entry in matrix if entry != 0}
    number, factor = _common_factor(list(entries.values())) if len(entries) > 1 else (sp.S.One, sp.S.One)
    inside = {entry: coefficient / number * (rest / factor) for entry, (coefficient, rest) in entries.items()}
    cells = [[printer.doprint(inside.get(entry, entry)) for entry in row] for row in matrix.tolist()]
    if factor == 1 and abs(number) == 1:
        front = "-" if number < 0 else ""
    else:
        front = printer.as_factor(number if factor == 1 else sp.Mul(number, factor, evaluate=False))
    is_tall = any(r"\frac" in cell for row in cells for cell in row)
    rows = (" & ".join(cell.replace(r"\frac", r"\dfrac") for cell in row) for row in cells)
    body = (r" \\[2.5ex] " if is_tall else r" \\ ").join(rows)
    columns = [max(map(width, column)) for column in zip(*cells, strict=True)]
    extent = width(front) + sum(columns) + _COLUMN_GAP * (len(columns) - 1) + _PARENTHESES
    return rf"{front} \begin{{pmatrix}} {body} \end{{pmatrix}}".strip(), extent


def _number_and_rest(entry: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """Split an entry into a number and the rest. SymPy multiplies a number into a sum, as in -(1 - theta)/2."""
    if not entry.is_Add:
        number, rest = entry.as_coeff_Mul()
        return number, rest
    number = common_number(entry)
    if (entry / number).as_coeff_Add()[0] < 0 and len(entry.args) == 2:
        number = -number
    return number, entry / number


def _common_factor(entries: list[tuple[sp.Expr, sp.Expr]]) -> tuple[sp.Expr, sp.Expr]:
    """Return the number that all entries have, or their sign if they have none, and the powers common to them."""
    numbers, rests = zip(*entries, strict=True)
    number = abs(numbers[0]) if len(set(map(abs, numbers))) == 1 else sp.S.One
    return -number if all(each < 0 for each in numbers) else number, common_factor(rests)
