"""Any expression or matrix as LaTeX. Each Q or T in it goes by a name, which a "where" clause defines."""

from collections.abc import Mapping

import sympy as sp

from ...symbolic.expansion.kramers_moyal import Z
from ..digits import all_digits
from ..latex import formula, letters
from ..latex.tex_math import Printer
from .fixation import Fixation

_NAME_OF_QUANTITY = {"Q": "Q", "T": "T", "T_fixation": "T_fix", "T_loss": "T_loss"}


def printer_for(what: sp.Basic | sp.MatrixBase, names: Mapping[sp.Symbol | str, str] | None = None) -> Printer:
    apart = letters.told_apart(map(str, what.atoms(sp.Symbol)))
    return Printer(names, apart, tight=bool(what.atoms(Fixation)))


def as_latex(what: sp.Basic | sp.MatrixBase, printer: Printer) -> str:
    solutions = [solution for solution in sp.ordered(what.atoms(Fixation)) if solution.has_short_form]
    if not solutions or isinstance(what, Fixation):
        return str(printer.doprint(what))
    forms = solutions[0].short_forms(what)
    if isinstance(what, sp.Equality) and solutions == [what.rhs]:
        main = sp.Eq(what.lhs, what.rhs.short_form(forms, what.rhs.args[0]), evaluate=False)
        return formula.typeset(*formula.with_names(main, forms), printer)
    names = {}
    for solution in solutions:
        from_any_start = solution.short_form(forms, Z)
        names[solution] = forms.function(_NAME_OF_QUANTITY[solution.quantity], from_any_start)(solution.args[0])
    main = sp.ImmutableMatrix(what) if isinstance(what, sp.MatrixBase) else what
    return formula.typeset(*formula.with_names(main.xreplace(names), forms), printer)


def column(values: list[sp.Expr]) -> sp.ImmutableMatrix:
    """Of values of Q, which Jupyter shows with one "where" clause for them all.

    The hook is set on the one matrix, since SymPy's code printers would not know a subclass.
    """
    matrix = sp.ImmutableMatrix(values)

    def for_jupyter() -> str:
        with all_digits():
            return rf"$\displaystyle {as_latex(matrix, printer_for(matrix))}$"

    matrix._repr_latex_ = for_jupyter
    return matrix
