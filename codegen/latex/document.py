"""A derivation as a LaTeX document or fragment: the order of its sections, and how their items are set.

It needs only amsmath.
"""

from collections.abc import Iterable, Iterator, Mapping
from itertools import product

import sympy as sp

from ...model import VERSION
from ...model.errors import SkerryError
from ...symbolic.derivation import Steps
from . import outline_curve, outline_kinds, outline_limits, tex_text
from .outline import Equation, Heading, Item, Outline
from .outline_expansion import expansion
from .outline_model import model
from .outline_modes import fast_modes
from .outline_reduction import reduction, refinement
from .outline_results import fixation, stationarity
from .tex_math import WIDTH, Printer, rounded, width

# The LaTeX of those symbols of ours that do not look like their names.
_NOTATION = {
    "nubar": r"\bar\mu^+",
    "mubar": r"\bar\mu^-",
    "mutation_to_A": r"\mu^+",
    "mutation_to_B": r"\mu^-",
    "u_contrast": "u^{(j)}_i",
    "wbar": r"\bar{w}",
    "xhat": r"\hat{x}",
    **{f"xbar{k}": rf"\bar{{x}}_{{{k}}}" for k in range(1, 13)},
}

_CREDIT = (
    r"After G.~W.~A.~Constable and A.~J.~McKane, \emph{Population genetics on islands connected by an arbitrary "
    "network: an analytic approach} (2014)."
)

# Widths, in letters.
_SIGN_AND_NUMBER = 7  # the equals sign, and the number of the equation
_GAP_BEFORE_CONDITION = 10

_NEW_ROW = " \\\\\n"


def printer_for(steps: Steps, names: Mapping[sp.Symbol | str, str] | None) -> Printer:
    """With the user's LaTeX for some symbols. A parameter that shares a name with one of ours keeps its own look."""
    notation = {name: code for name, code in _NOTATION.items() if name not in steps.model.parameters}
    return Printer(names, notation | _of_kinds(steps))


def _of_kinds(steps: Steps) -> dict[str, str]:
    """x with its kind and its deme, and the usual letters for diploids."""
    types = steps.model.types
    if not types.kinds:
        return {}
    places = product(range(1, len(types.names) + 1), map(tex_text.symbol, types.kinds))
    subscripts = (kind if len(types.names) == 1 else rf"{kind}\,{node}" for node, kind in places)
    notation = {
        x.name: f"x_{{{text}}}" for x, text in zip(steps.equation.of_types(len(types.names)), subscripts, strict=True)
    }
    if types.bounded:
        notation |= {"dominance": "h", "selfing": r"\sigma"}
    return notation


def items(outline: Outline, refined: bool) -> Iterator[Item]:
    """The sections, in the order of the method."""
    has_kinds = bool(outline.steps.model.types.kinds)
    yield from model(outline)
    yield from outline_kinds.expansion(outline) if has_kinds else expansion(outline)
    obstacle = _obstacle_to_reduction(outline.steps)
    if obstacle is not None:
        yield tex_text.text(obstacle[0].upper() + obstacle[1:]) + "."
        return
    if has_kinds:
        yield from outline_curve.curve(outline)
        yield from outline_curve.projection(outline)
        yield from outline_curve.reduction(outline)
    else:
        yield from fast_modes(outline)
        yield from reduction(outline)
    if outline.steps.slow.mutates:
        yield from stationarity(outline)
    else:
        yield from fixation(outline)
        yield from outline_limits.rare_allele(outline)
        yield from outline_limits.rare_migration(outline)
    if refined:
        yield from _refined(outline)


def _refined(outline: Outline) -> Iterator[Item]:
    """Diploids and games have only the part on small demes."""
    if not outline.steps.has_only_small_demes:
        yield from refinement(outline)
    yield from outline_limits.small_demes(outline)


def _obstacle_to_reduction(steps: Steps) -> str | None:
    """A process may have an expansion and no reduction; its document ends with the cause. For a network it raises."""
    try:
        steps.slow.abbreviated  # noqa: B018 - asking for the coefficients derives them
    except SkerryError as error:
        if steps.model.setting is not None:
            raise
        return str(error)
    return None


def document(steps: Steps, printer: Printer, fragment: bool, refined: bool) -> str:
    """A fragment has no preamble and no title, so that a paper can input it."""
    origin = f"% Written by Skerry {VERSION}; `skerry derive MODEL --latex FILE` writes it again."
    body = _body(steps, printer, refined)
    if fragment:
        lines = [origin, *body]
    else:
        preamble = [r"\documentclass{article}", r"\usepackage{amsmath}"]
        lines = [origin, *preamble, r"\begin{document}", *_title(steps.model.title), *body, r"\end{document}"]
    return "\n".join(lines) + "\n"


def _title(model_title: str) -> list[str]:
    return [
        r"\begin{center}",
        r"{\Large From transition rates to fixation}",
        "",
        r"\medskip",
        tex_text.text(model_title),
        "",
        r"\medskip",
        _CREDIT,
        r"\end{center}",
    ]


def _body(steps: Steps, printer: Printer, refined: bool) -> list[str]:
    """The group keeps our settings out of a paper that inputs it. A display without equations is left out."""
    outline = Outline(steps, printer)
    sections = [_typeset(item, printer) for item in items(outline, refined) if item]
    return [r"\begingroup", r"\allowdisplaybreaks", r"\emergencystretch=5em", *sections, r"\endgroup"]


def _typeset(item: Item, printer: Printer) -> str:
    if isinstance(item, Heading):
        return f"\n\\section{{{item.title}}}"
    if isinstance(item, str):
        return item
    if isinstance(item, tuple):
        return "".join(_in_sentence(part, printer) for part in item)
    return _display(item, printer)


def _in_sentence(part: str | Equation, printer: Printer) -> str:
    if isinstance(part, str):
        return part
    right = printer.doprint(part.right)
    return f"${part.left} = {right}$" if part.left else f"${right}$"


def _display(equations: list[Equation], printer: Printer) -> str:
    """Each equation has one number and one label, on its last line."""
    rows = aligned(equations, printer, unnumbered=r" \notag")
    labelled = [f"{row} {_label(equation)}" for equation, row in zip(equations, rows, strict=True)]
    return "\n".join([r"\begin{align}", _NEW_ROW.join(labelled), r"\end{align}"])


def _label(equation: Equation) -> str:
    name = "".join(character for character in equation.label if character.isascii())
    return rf"\label{{skerry:{name}}}"


def aligned(equations: Iterable[Equation], printer: Printer, unnumbered: str = "") -> Iterator[str]:
    """Each equation as rows of an alignment. `unnumbered` ends every row of an equation but its last."""
    equations = list(equations)
    indent = max(width(equation.left) for equation in equations) + _SIGN_AND_NUMBER
    line_break = rf"{unnumbered}{_NEW_ROW}&\quad "
    for equation in equations:
        value = rounded(equation.right)
        sign = "=" if value == equation.right else r"\approx"
        lines = _with_condition(printer.lines(value, indent), equation.condition, indent)
        yield f"{equation.left} &{sign} {line_break.join(lines)}"


def _with_condition(lines: list[str], condition: str, indent: float) -> list[str]:
    """The condition ends the last line if it fits there, and otherwise has a line of its own."""
    if not condition:
        return lines
    *earlier, last = lines
    if width(last + condition) + indent + _GAP_BEFORE_CONDITION <= WIDTH:
        return [*earlier, rf"{last}, \qquad {condition}"]
    if condition.startswith(r"\text"):  # it has its own words, such as "multiplicity"
        return [*lines, condition]
    return [*lines, rf"\text{{for }} {condition}"]
