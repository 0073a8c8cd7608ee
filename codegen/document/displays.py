"""Equations as LaTeX displays: one below the other, side by side, or with a matrix."""

import math
from collections.abc import Iterable, Iterator

import sympy as sp

from ...symbolic.algebra.decimals import rounded
from ...symbolic.algebra.tidy import common_factor
from ..latex.tex_lines import lines
from ..latex.tex_math import Printer
from ..latex.tex_order import common_number
from ..latex.tex_width import WIDTH, width
from .outline import Equation, Row

# Widths, in letters.
_ROOM = WIDTH - 7  # beside the number of the equation, and inside a frame
_RELATION = 3.5  # with the punctuation at the end
_GAP = 4.5  # between equations, or before a condition
_COLUMN_GAP = 2
_PARENTHESES = 3.5

_SIGNIFICANT = 6  # digits
_LARGE_DENOMINATOR = 1_000
_MOST_LINES = 6  # of equations side by side, as those cannot be split between pages
_NEW_ROW = " \\\\\n"


class Displays:
    """Sets the displays of one document. No two get one label."""

    def __init__(self, printer: Printer) -> None:
        self.printer = printer
        self.labels: set[str] = set()

    def __call__(self, equations: list[Equation], stop: str) -> str:
        """`stop` is the punctuation at its end."""
        fitted = [each for equation in equations for each in self._fitted(equation)]
        is_split = len(fitted) > len(equations)
        rows = self._side_by_side(fitted) if isinstance(equations, Row) or is_split else None
        environment = "gathered"
        if rows is None and is_split and len(fitted) <= _MOST_LINES:
            rows, environment = list(aligned(fitted, self.printer)), "aligned"
        if rows is None:
            return self._one_below_the_other(fitted, stop)
        body = ("," + _NEW_ROW).join(rows) + stop
        if len(rows) > 1 or environment == "aligned":
            body = f"\\begin{{{environment}}}\n{body}\n\\end{{{environment}}}"
        return f"\\begin{{equation}}\n{body} {self._label(equations[0])}\n\\end{{equation}}"

    def _label(self, equation: Equation) -> str:
        name = "".join(character for character in equation.label if character.isascii())
        while name in self.labels:
            name += "-again"
        self.labels.add(name)
        return rf"\label{{skerry:{name}}}"

    def _fitted(self, equation: Equation) -> list[Equation]:
        """A matrix that is too wide gives way to its entries that are not zero."""
        matrix, _ = with_relation(equation)
        if not isinstance(matrix, sp.MatrixBase):
            return [equation]
        if not any(matrix) or width(equation.left) + _RELATION + _matrix(matrix, self.printer)[1] <= _ROOM:
            return [equation]
        indices = equation.indices or [str(k + 1) for k in range(matrix.rows)]
        separator = "" if all(len(index) == 1 for index in indices) else ","
        entries = []
        for i, j in sorted(matrix.todok()):
            places = [(i, j), (j, i)] if matrix == matrix.T and i != j else [(i, j)]
            if places == sorted(places):
                left = " = ".join(f"{equation.left}_{{{indices[a]}{separator}{indices[b]}}}" for a, b in places)
                entries.append(Equation(f"{equation.label}-{i + 1}-{j + 1}", left, equation.right[i, j]))
        return entries

    def _side_by_side(self, equations: list[Equation]) -> list[str] | None:
        """In as few lines as will hold them, and as evenly as may be. None if one of them needs more than a line."""
        codes, widths = zip(*map(self._on_one_line, equations), strict=True)
        for count in range(1, min(len(codes), _MOST_LINES) + 1):
            per_line = math.ceil(len(codes) / count)
            parts = [slice(k, k + per_line) for k in range(0, len(codes), per_line)]
            if per_line == 1 and len(codes) > 1:
                break  # they look better aligned
            if all(sum(widths[part]) + _GAP * (len(widths[part]) - 1) <= _ROOM for part in parts):
                return [r", \qquad ".join(codes[part]) for part in parts]
        return None

    def _on_one_line(self, equation: Equation) -> tuple[str, float]:
        value, relation = with_relation(equation)
        if isinstance(value, sp.MatrixBase):
            right, extent = _matrix(value, self.printer)
        else:
            right = self.printer.displayed(value) + equation.remainder
            extent = width(right)
        condition = rf" \quad ({equation.condition})" if equation.condition else ""
        return f"{equation.left} {relation} {right}{condition}", width(equation.left + condition) + _RELATION + extent

    def _one_below_the_other(self, equations: list[Equation], stop: str) -> str:
        """Each equation has one number and one label, on its last line."""
        stops = ["," if following.left else "" for following in equations[1:]] + [stop]
        rows = aligned(equations, self.printer, line_end=r" \notag \\*")
        labelled = [f"{row}{end} {self._label(each)}" for each, row, end in zip(equations, rows, stops, strict=True)]
        return "\n".join([r"\begin{align}", _NEW_ROW.join(labelled), r"\end{align}"])


def aligned(equations: Iterable[Equation], printer: Printer, line_end: str = r" \\") -> Iterator[str]:
    """Each equation as rows of an alignment. `line_end` ends every row of an equation but its last."""
    equations = list(equations)
    room = _ROOM - max(width(equation.left) for equation in equations) - _RELATION
    for equation in equations:
        value, relation = with_relation(equation)
        if isinstance(value, sp.MatrixBase):
            parts = [_matrix(value, printer)[0]]
        else:
            parts = _ended(lines(printer, value, room), equation.remainder, room)
        if equation.condition:
            parts = _ended(parts, rf" \qquad ({equation.condition})", room)
        yield f"{equation.left} &{relation} " + f"{line_end}\n&\\quad ".join(parts)


def with_relation(equation: Equation) -> tuple[sp.Basic, str]:
    """The right side with decimals for long fractions, and the sign that then stands before it."""
    exact = equation.right
    value = _in_decimals(exact) if _is_a_table_of_numbers(exact) else rounded(exact, _SIGNIFICANT)
    is_exact = exact == value.xreplace({number: sp.Rational(str(number)) for number in value.atoms(sp.Float)})
    return value, r"\approx" if equation.relation == "=" and not is_exact else equation.relation


def _is_a_table_of_numbers(right: sp.Basic) -> bool:
    """A matrix whose fractions would be hard to compare by eye."""
    is_numeric = isinstance(right, sp.MatrixBase) and all(entry.is_Rational for entry in right)
    return is_numeric and any(entry.q >= _LARGE_DENOMINATOR for entry in right)


def _in_decimals(matrix: sp.MatrixBase) -> sp.MatrixBase:
    """Exactly, if its entries are short decimals; and otherwise with few enough digits for six columns."""
    is_exact = all(sp.Rational(str(sp.Float(entry, _SIGNIFICANT))) == entry for entry in matrix)
    digits = _SIGNIFICANT if is_exact else _SIGNIFICANT // 2
    return matrix.applyfunc(lambda entry: entry if entry.is_Integer else sp.Float(entry, digits))


def _ended(parts: list[str], ending: str, room: float) -> list[str]:
    """The ending goes on the last line if it fits there, and otherwise has a line of its own."""
    *earlier, last = parts
    if not ending or width(last + ending) + _COLUMN_GAP * bool(earlier) <= room:
        return [*earlier, last + ending]
    return [*parts, ending]


def _matrix(matrix: sp.MatrixBase, printer: Printer) -> tuple[str, float]:
    """With any factor of all its entries in front, and how wide that is."""
    entries = {entry: _number_and_rest(entry) for entry in matrix if entry != 0}
    number, shared = _common_factor(list(entries.values())) if len(entries) > 1 else (sp.S.One, sp.S.One)
    inside = {entry: own / number * (rest / shared) for entry, (own, rest) in entries.items()}
    cells = [[printer.displayed(inside.get(entry, entry)) for entry in row] for row in matrix.tolist()]
    if shared == 1 and abs(number) == 1:
        front = "-" if number < 0 else ""
    else:
        front = printer.as_factor(number if shared == 1 else sp.Mul(number, shared, evaluate=False))
    is_tall = any(r"\frac" in cell for row in cells for cell in row)
    rows = (" & ".join(cell.replace(r"\frac", r"\dfrac") for cell in row) for row in cells)
    body = (r" \\[2.5ex] " if is_tall else r" \\ ").join(rows)
    columns = [max(map(width, column)) for column in zip(*cells, strict=True)]
    extent = width(front) + sum(columns) + _COLUMN_GAP * (len(columns) - 1) + _PARENTHESES
    return rf"{front} \begin{{pmatrix}} {body} \end{{pmatrix}}".strip(), extent


def _number_and_rest(entry: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """SymPy multiplies a number into a sum, so -(1 - theta)/2 has to be taken apart again."""
    if not entry.is_Add:
        number, rest = entry.as_coeff_Mul()
        return number, rest
    number = common_number(entry)
    if (entry / number).as_coeff_Add()[0] < 0 and len(entry.args) == 2:
        number = -number
    return number, entry / number


def _common_factor(entries: list[tuple[sp.Expr, sp.Expr]]) -> tuple[sp.Expr, sp.Expr]:
    """A number, if the entries all have it or its sign, and the powers that they share."""
    numbers, rests = zip(*entries, strict=True)
    number = abs(numbers[0]) if len(set(map(abs, numbers))) == 1 else sp.S.One
    return -number if all(each < 0 for each in numbers) else number, common_factor(rests)
