"""One formula as LaTeX for a math environment, with a "where" clause for the names in it."""

from collections.abc import Iterator, Mapping

import sympy as sp
from sympy.core.function import AppliedUndef

from ...symbolic.algebra.decimals import in_scale, rounded
from ...symbolic.algebra.naming import Glossary, Names
from ...symbolic.expansion.kramers_moyal import Z
from ...symbolic.fixation.closed_forms import Z0
from ...symbolic.fixation.short_forms import ShortForms
from .line_breaking import break_lines
from .printer import FormulaPrinter
from .widths import WIDTH, width

_MAX_WIDTH = WIDTH - 14  # leaves room for a left side and for the number of the equation
_EQUALS_WIDTH = 3  # in the unit of `width`
_SIGNIFICANT_DIGITS = 12  # of a rounded fraction; Q may be sensitive to it

Definitions = dict[sp.Expr, sp.Expr]


def abbreviated(main: sp.Basic, forms: ShortForms) -> tuple[sp.Basic, Definitions]:
    """Return the formula and the definitions that it needs, after naming the sums that recur in them."""
    used = dict(in_reading_order(main, forms.definitions))
    functions = {left: value for left, value in used.items() if not left.is_Symbol}
    needed = functions | {left: value for left, value in forms.definitions.items() if left in used}
    text = [main, *map(in_scale, needed.values())]
    variables = (Z, Z0, forms.y)
    parameters = set().union(*(expr.free_symbols for expr in text)) - {*variables, *needed}
    glossary = Glossary(text, Names(forms.names.taken), parameters, {}, variables)
    main, *values = map(glossary, text)
    return main, dict(zip(needed, values, strict=True)) | glossary.definitions


def in_reading_order(main: sp.Basic, definitions: Mapping[sp.Expr, sp.Expr]) -> Iterator[tuple[sp.Expr, sp.Expr]]:
    """Yield the definitions that a formula uses, and then those that these use, as pairs of a name and its value."""
    queue, remaining = [main], dict(definitions)
    for expr in queue:  # the list grows as it is read
        for left in [left for left in remaining if expr.has(left.func if isinstance(left, AppliedUndef) else left)]:
            queue.append(remaining.pop(left))
            yield left, queue[-1]


def typeset(main: sp.Basic, definitions: Definitions, printer: FormulaPrinter) -> str:
    """Return the LaTeX of a formula and its definitions.

    It takes one line if that fits. Otherwise it is an alignment, whose first line is level with what precedes it.
    """
    rows = _indented(break_lines(printer, main, _MAX_WIDTH))
    for k, (name, value) in enumerate(definitions.items()):
        left = printer.doprint(name) if k else rf"\text{{where }} {printer.doprint(name)}"
        approximation = rounded(value, _SIGNIFICANT_DIGITS)
        first, *others = _indented(break_lines(printer, approximation, _MAX_WIDTH - width(left) - _EQUALS_WIDTH))
        relation = "=" if approximation == value else r"\approx"
        rows[-1] += "" if rows[-1].endswith(r"\end{cases}") else ","
        rows += [f"{left} {relation} {first}", *others]
    one_line = r" \quad ".join(rows)
    if len(rows) == 1 or (len(rows) == 1 + len(definitions) and width(one_line) <= _MAX_WIDTH):
        return one_line
    return "\\begin{aligned}[t]\n& " + " \\\\\n& ".join(rows) + "\n\\end{aligned}"


def _indented(parts: list[str]) -> list[str]:
    first, *others = parts
    return [first, *(rf"\quad {part}" for part in others)]
