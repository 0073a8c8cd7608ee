"""How Q and T show themselves in LaTeX and in Jupyter: in their short forms."""

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.printing.latex import LatexPrinter

from ...symbolic.algebra.naming import Names
from ...symbolic.expansion.kramers_moyal import Z
from ...symbolic.fixation.short_forms import ShortForms
from ..digits import all_digits
from ..with_domain import WithDomain
from . import formula
from .tex_math import Printer


class Readable(WithDomain):
    """A function that has a short form, from which the bounds on its parameters remove cases."""

    @property
    def has_short_form(self) -> bool:
        """Its definitions are functions of z, so a user must not have put z in for a parameter."""
        return Z not in sp.Tuple(*self.args[1:]).free_symbols

    def short_form(self, forms: ShortForms, z: sp.Expr) -> sp.Expr:
        """From the start z."""
        raise NotImplementedError

    def short_forms(self, whole: sp.Basic | sp.MatrixBase) -> ShortForms:
        """Without definitions so far, for a formula that this is a part of."""
        names = Names(part.name for part in whole.atoms(sp.Symbol, AppliedUndef) if not part.is_Dummy)
        s = next((symbol for symbol in self.free_symbols if str(symbol) == "s"), sp.Symbol("s"))
        return ShortForms(self.domain.bounds, names, s)

    def _latex(self, printer: LatexPrinter, exp: str | None = None) -> str:
        """Inside a larger formula, brackets keep a "where" clause with the part that it belongs to."""
        if not self.has_short_form:
            return str(super()._latex(printer, exp))
        forms = self.short_forms(self)
        main, definitions = formula.with_names(self.short_form(forms, self.args[0]), forms)
        is_whole = printer._print_level == 1  # noqa: SLF001 - SymPy has no public way to ask these
        if not is_whole and not definitions:
            code = str(printer._print(main))  # noqa: SLF001
        else:
            code = formula.typeset(main, definitions, _ours(printer))
        if exp is not None:
            return rf"\left({code}\right)^{{{exp}}}"
        return rf"\left({code}\right)" if not is_whole and (definitions or main.is_Add) else code

    def _repr_latex_(self) -> str:
        with all_digits():
            return rf"$\displaystyle {Printer(tight=True).doprint(self)}$"


def _ours(printer: LatexPrinter) -> Printer:
    """In place of SymPy's own printer, with any names that it was given."""
    if isinstance(printer, Printer):
        return printer
    names = printer._settings["symbol_names"]  # noqa: SLF001
    return Printer(ours={str(symbol): code for symbol, code in names.items()}, tight=True)
