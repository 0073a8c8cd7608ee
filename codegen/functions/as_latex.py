"""Expressions that hold Q or T as LaTeX, and in Jupyter: in short form, with a "where" clause for their names."""

from collections.abc import Mapping
from functools import partial

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.printing.latex import LatexPrinter

from ...symbolic.algebra.naming import Names
from ...symbolic.expansion.kramers_moyal import Z
from ...symbolic.fixation.short_forms import ShortForms
from ..digits import all_digits
from ..latex import clashes, formula
from ..latex.printer import FormulaPrinter
from .calculus import SmoothFunction

_NAME_OF_QUANTITY = {"Q": "Q", "T": "T", "T_fixation": "T_fix", "T_loss": "T_loss"}


class WithShortForm(SmoothFunction):
    """A function whose LaTeX is a short form, without the cases that the bounds on its parameters rule out."""

    @property
    def has_short_form(self) -> bool:
        """Whether z is free to be the variable of the definitions. It is not if a user put it in for a parameter."""
        return Z not in sp.Tuple(*self.args[1:]).free_symbols

    def short_form(self, forms: ShortForms, z: sp.Expr) -> sp.Expr:
        """Return the short form at the initial frequency z, and enter the names that it uses in `forms`."""
        raise NotImplementedError

    def short_forms(self, context: sp.Basic | sp.MatrixBase) -> ShortForms:
        """Return an empty set of definitions, whose names will differ from those in the enclosing formula."""
        names = Names(part.name for part in context.atoms(sp.Symbol, AppliedUndef) if not part.is_Dummy)
        s = next((symbol for symbol in self.free_symbols if str(symbol) == "s"), sp.Symbol("s"))
        return ShortForms(self.domain.bounds, names, s)

    def _latex(self, printer: LatexPrinter, exp: str | None = None) -> str:
        """Print the short form. Inside a larger formula, brackets keep its "where" clause with it."""
        if not self.has_short_form:
            return super()._latex(printer, exp)
        forms = self.short_forms(self)
        main, definitions = formula.abbreviated(self.short_form(forms, self.args[0]), forms)
        is_nested = printer._print_level > 1  # noqa: SLF001 - SymPy has no public way to ask these
        if is_nested and not definitions:
            code = str(printer._print(main))  # noqa: SLF001
        else:
            code = formula.typeset(main, definitions, _formula_printer(printer))
        if exp is not None:
            return rf"\left({code}\right)^{{{exp}}}"
        return rf"\left({code}\right)" if is_nested and (definitions or main.is_Add) else code

    def _repr_latex_(self) -> str:
        return _for_jupyter(self)


def _formula_printer(printer: LatexPrinter) -> FormulaPrinter:
    """Return a printer to take the place of SymPy's own, with any names that it was given."""
    if isinstance(printer, FormulaPrinter):
        return printer
    names = printer._settings["symbol_names"]  # noqa: SLF001
    return FormulaPrinter(notation={str(symbol): code for symbol, code in names.items()}, tight=True)


def printer_for(what: sp.Basic | sp.MatrixBase, names: Mapping[sp.Symbol | str, str] | None = None) -> FormulaPrinter:
    """Return the printer for an expression or a matrix, with the user's LaTeX for some symbols."""
    notation = clashes.disambiguated(map(str, what.atoms(sp.Symbol)))
    return FormulaPrinter(names, notation, tight=bool(what.atoms(WithShortForm)))


def as_latex(what: sp.Basic | sp.MatrixBase, printer: FormulaPrinter) -> str:
    """Return the LaTeX of an expression or a matrix. Each Q or T in it gets a name, which a "where" clause defines."""
    solutions = [solution for solution in sp.ordered(what.atoms(WithShortForm)) if solution.has_short_form]
    if not solutions or isinstance(what, WithShortForm):
        return str(printer.doprint(what))
    forms = solutions[0].short_forms(what)
    if isinstance(what, sp.Equality) and solutions == [what.rhs]:
        main = sp.Eq(what.lhs, what.rhs.short_form(forms, what.rhs.args[0]), evaluate=False)
        return formula.typeset(*formula.abbreviated(main, forms), printer)
    names = {}
    for solution in solutions:
        in_z = solution.short_form(forms, Z)
        names[solution] = forms.function(_NAME_OF_QUANTITY[solution.quantity], in_z)(solution.args[0])
    main = sp.ImmutableMatrix(what) if isinstance(what, sp.MatrixBase) else what
    return formula.typeset(*formula.abbreviated(main.xreplace(names), forms), printer)


def _for_jupyter(what: sp.Basic | sp.MatrixBase) -> str:
    with all_digits():
        return rf"$\displaystyle {as_latex(what, printer_for(what))}$"


def column(values: list[sp.Expr]) -> sp.ImmutableMatrix:
    """Return a column of values of Q, which Jupyter shows with one "where" clause for them all.

    The hook is set on the one matrix, since SymPy's code printers would not know a subclass.
    """
    matrix = sp.ImmutableMatrix(values)
    matrix._repr_latex_ = partial(_for_jupyter, matrix)
    return matrix
