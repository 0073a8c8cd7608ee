"""The verbs for closed forms: derive them, and write them as LaTeX or as source code."""

from collections.abc import Mapping
from typing import Any

import sympy as sp

from ...codegen.digits import all_digits
from ...codegen.document import document
from ...codegen.export import sources
from ...codegen.functions import as_latex
from ...model.builders.definition import AnyModel
from ...model.errors import SkerryError
from ..progress import reporter
from .derivation import Derivation, steps_of


def derive(model: AnyModel, order: int | None = None) -> Derivation:
    """Derive the expansion, the modes, the reduction and its solutions to an order in s: 2, or for reactions 1.

    Stages are lazy and cached.
    """
    return Derivation(model, order)


def latex(
    what: Derivation | sp.Basic | sp.MatrixBase,
    *,
    names: Mapping[Any, str] | None = None,
    fragment: bool = False,
    refined: bool = False,
) -> str:
    """Return LaTeX in the paper's notation: for one expression, or a whole derivation as a document.

    An expression is for a math environment. Q and T come in short form, with a "where" clause.

    Args:
        names: The LaTeX for any symbol, as in `{"omega1": r"p_{\\mathrm{c}}"}`. A name that does not
            occur, or that comes to look like another, brings a warning.
        fragment: For a derivation, leave out the preamble, so that a paper can `\\input` it.
        refined: For a derivation, add the refined reduction.
    """
    if not isinstance(what, Derivation | sp.Basic | sp.MatrixBase):
        raise SkerryError("latex takes one SymPy expression or matrix, or derive(model); pass parts one by one")
    with all_digits():
        if isinstance(what, Derivation):
            printer = document.printer_for(steps_of(what), names)
            source = document.document(steps_of(what), printer, fragment, refined)
        else:
            printer = as_latex.printer_for(what, names)
            source = as_latex.as_latex(what, printer)
    for warning in printer.warnings():
        reporter.get().say(warning)
    return source


def export(what: AnyModel | Derivation, to: str) -> str:
    """Return the source of a stand-alone file with the coefficients, Q and T: "python", "c", "r" or "mathematica"."""
    if isinstance(what, sp.Basic):
        raise SkerryError("export takes a whole model or derivation; for one expression, use evaluator")
    derivation = what if isinstance(what, Derivation) else Derivation(what)
    with all_digits():
        return sources.export(steps_of(derivation), str(to).lower())
