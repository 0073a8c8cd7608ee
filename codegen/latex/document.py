"""A derivation as a LaTeX document or fragment. It needs only amsmath."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from ...model import VERSION
from ...model.errors import SkerryError
from ...symbolic.derivation import Steps
from . import outline_results, tex_text
from .outline import Equation, Heading, Item, Outline
from .tex_math import WIDTH, Printer, rounded, width

_OURS = {
    "nubar": r"\bar\mu^+",
    "mubar": r"\bar\mu^-",
    "mutation_to_A": r"\mu^+",
    "mutation_to_B": r"\mu^-",
    "u_contrast": "u^{(j)}_i",
    "xhat": r"\hat{x}",
    **{f"xbar{k}": rf"\bar{{x}}_{{{k}}}" for k in range(1, 13)},
}


def printer_for(derivation: Steps, names: Mapping[Any, str] | None) -> Printer:
    ours = {name: code for name, code in _OURS.items() if name not in derivation.model.parameters}
    return Printer(names, ours)


def items(outline: Outline, refined: bool) -> Iterator[Item]:
    yield from outline.model()
    yield from outline.expansion()
    try:
        outline.d.slow.abbreviated.coefficients  # noqa: B018 - a process may have an expansion and no reduction
    except SkerryError as error:
        if outline.network:
            raise
        yield tex_text.text(str(error).capitalize()) + "."
        return
    yield from outline.modes()
    yield from outline.reduction()
    yield from (outline_results.stationarity if outline.d.slow.mutates else outline_results.fixation)(outline)
    if refined:
        yield from outline_results.refinement(outline)


def document(derivation: Steps, printer: Printer, fragment: bool, refined: bool) -> str:
    body = "\n".join(_set(item, printer) for item in items(Outline(derivation, printer), refined) if item)
    title = tex_text.text(derivation.model.title)
    head = f"% Written by Skerry {VERSION}; `skerry derive MODEL --latex FILE` writes it again.\n"
    body = f"\\begingroup\n\\allowdisplaybreaks\n\\emergencystretch=5em\n{body}\n\\endgroup\n"
    if fragment:
        return head + body
    return (
        f"{head}\\documentclass{{article}}\n\\usepackage{{amsmath}}\n\\begin{{document}}\n"
        f"\\begin{{center}}\n{{\\Large From transition rates to fixation}}\n\n\\medskip\n{title}\n\n\\medskip\n"
        "After G.~W.~A.~Constable and A.~J.~McKane, \\emph{Population genetics on islands connected by an arbitrary "
        f"network: an analytic approach}} (2014).\n\\end{{center}}\n{body}\\end{{document}}\n"
    )


def _set(item: Item, printer: Printer) -> str:
    if isinstance(item, Heading):
        return f"\n\\section{{{item.title}}}"
    if isinstance(item, str):
        return item
    if isinstance(item, tuple):
        return "".join(part if isinstance(part, str) else _inline(part, printer) for part in item)
    rows = (
        f"{row} \\label{{skerry:{''.join(c for c in equation.label if c.isascii())}}}"
        for equation, row in zip(item, aligned(item, printer, r" \notag"), strict=True)
    )
    return "\\begin{align}\n" + " \\\\\n".join(rows) + "\n\\end{align}"


def _inline(equation: Equation, printer: Printer) -> str:
    right = printer.doprint(equation.right)
    return f"${equation.left} = {right}$" if equation.left else f"${right}$"


def aligned(equations: Iterable[Equation], printer: Printer, unnumbered: str = "") -> Iterator[str]:
    """Each equation as rows of an alignment."""
    equations = list(equations)
    indent = max(width(equation.left) for equation in equations) + 7  # with the sign and the equation's number
    for equation in equations:
        value = rounded(equation.right)
        lines = printer.lines(value, indent)
        if equation.condition and width(lines[-1] + equation.condition) + indent + 10 > WIDTH:
            lines.append(rf"\text{{for }} {equation.condition}".replace(r"\text{for } \text", r"\text"))
        elif equation.condition:
            lines[-1] += rf", \qquad {equation.condition}"
        sign = "=" if value == equation.right else r"\approx"
        yield f"{equation.left} &{sign} " + f"{unnumbered} \\\\\n&\\quad ".join(lines)
