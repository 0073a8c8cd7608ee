"""One formula as LaTeX for a math environment, with a "where" clause for the names in it."""

from collections.abc import Iterator, Mapping

import sympy as sp
from sympy.core.function import AppliedUndef

from ...symbolic.algebra.decimals import in_scale, rounded
from ...symbolic.algebra.naming import Glossary, Names
from ...symbolic.expansion.kramers_moyal import Z
from ...symbolic.fixation.closed_forms import Z0
from ...symbolic.fixation.short_forms import ShortForms
from .tex_lines import lines
from .tex_math import Printer
from .tex_width import WIDTH, width

_ROOM = WIDTH - 14  # leaves room for a left side and for the number of the equation
_EQUALS = 3  # letters
_SIGNIFICANT = 12  # digits of a long fraction; Q may be sensitive to it

Definitions = dict[sp.Expr, sp.Expr]


def with_names(main: sp.Basic, forms: ShortForms) -> tuple[sp.Basic, Definitions]:
    """The formula and the definitions that it needs, with names for the sums that recur in them."""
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
    """The definitions that a formula uses, and then those that these use."""
    waiting, remaining = [main], dict(definitions)
    for expr in waiting:  # the list grows as it is read
        for left in [left for left in remaining if expr.has(left.func if isinstance(left, AppliedUndef) else left)]:
            waiting.append(remaining.pop(left))
            yield left, waiting[-1]


def typeset(main: sp.Basic, definitions: Definitions, printer: Printer) -> str:
    """On one line if it fits. Otherwise it is an alignment, whose first line is level with what precedes it."""
    rows = _broken(lines(printer, main, _ROOM))
    for k, (name, value) in enumerate(definitions.items()):
        left = printer.displayed(name) if k else rf"\text{{where }} {printer.displayed(name)}"
        shown = rounded(value, _SIGNIFICANT)
        first, *others = _broken(lines(printer, shown, _ROOM - width(left) - _EQUALS))
        relation = "=" if shown == value else r"\approx"
        rows[-1] += "" if rows[-1].endswith(r"\end{cases}") else ","
        rows += [f"{left} {relation} {first}", *others]
    one_line = r" \quad ".join(rows)
    if len(rows) == 1 or (len(rows) == 1 + len(definitions) and width(one_line) <= _ROOM):
        return one_line
    return "\\begin{aligned}[t]\n& " + " \\\\\n& ".join(rows) + "\n\\end{aligned}"


def _broken(parts: list[str]) -> list[str]:
    first, *others = parts
    return [first, *(rf"\quad {part}" for part in others)]
