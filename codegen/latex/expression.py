"""Any expression or matrix as LaTeX. Each Q or T in it goes by a name, which a "where" clause defines."""

from collections.abc import Mapping

import sympy as sp

from ...symbolic.expansion import Z
from ..fixation import Fixation
from . import formula
from .tex_math import Printer

_NAME_OF_QUANTITY = {"Q": "Q", "T": "T", "T_fixation": "T_fix", "T_loss": "T_loss"}


def printer_for(what: sp.Basic | sp.MatrixBase, names: Mapping[sp.Symbol | str, str] | None = None) -> Printer:
    return Printer(names, tight=bool(what.atoms(Fixation)))


def as_latex(what: sp.Basic | sp.MatrixBase, printer: Printer) -> str:
    solutions = list(sp.ordered(what.atoms(Fixation)))
    if not solutions or isinstance(what, Fixation):
        return str(printer.doprint(what))
    forms = solutions[0].short_forms(what)
    names = {}
    for solution in solutions:
        from_any_start = solution.short_form(forms, Z)
        names[solution] = forms.function(_NAME_OF_QUANTITY[solution.quantity], from_any_start)(solution.args[0])
    main = sp.ImmutableMatrix(what) if isinstance(what, sp.MatrixBase) else what
    return formula.typeset(*formula.with_names(main.xreplace(names), forms), printer)


class Column(sp.ImmutableDenseMatrix):  # type: ignore[misc]
    """Values of Q, which Jupyter shows with one "where" clause for them all. It equals the plain matrix."""

    def __hash__(self) -> int:
        return hash(sp.ImmutableDenseMatrix(self.tolist()))

    def _repr_latex_(self) -> str:
        return rf"$\displaystyle {as_latex(self, printer_for(self))}$"
