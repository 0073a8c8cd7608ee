"""How Q and T show themselves in LaTeX and in Jupyter: in their short forms."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Self, SupportsIndex

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.printing.latex import LatexPrinter

from ...symbolic.algebra.names import Names
from ...symbolic.algebra.signs import Ranges
from ...symbolic.expansion import Z
from ...symbolic.short_forms import ShortForms
from ..digits import all_digits
from . import formula
from .tex_math import Printer


class Readable(sp.Function):  # type: ignore[misc]
    """A function that has a short form. `ranges` are those of its parameters, which change its look but no value."""

    ranges: Ranges = MappingProxyType({})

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
        return ShortForms(self.ranges, names, s)

    def knowing(self, ranges: Ranges) -> Self:
        """An equal function with these ranges. It is a copy, as SymPy shares equal objects among all their users."""
        copy: Self = sp.Expr.__new__(type(self), *self.args)
        copy.nargs, copy.ranges = self.nargs, dict(ranges)
        return copy

    def __reduce_ex__(self, protocol: SupportsIndex) -> tuple[object, ...]:
        return _restored, (type(self), self.args, dict(self.ranges))

    def _keeping_ranges(self, result: sp.Expr) -> sp.Expr:
        return result.knowing(self.ranges) if isinstance(result, Readable) else result

    def _eval_subs(self, old: sp.Basic, new: sp.Basic) -> sp.Expr | None:
        """SymPy's hook for `subs`. The ranges outlast the values that a user puts in."""
        args = [arg._subs(old, new) for arg in self.args]  # noqa: SLF001 - hooks must call one another
        if not self.ranges or args == list(self.args):
            unchanged: sp.Expr | None = super()._eval_subs(old, new)
            return unchanged
        return self._keeping_ranges(self.func(*args))

    def _xreplace(self, rule: Mapping[sp.Basic, sp.Basic]) -> tuple[sp.Expr, bool]:
        """The same for `xreplace`."""
        result, has_changed = super()._xreplace(rule)
        return self._keeping_ranges(result) if has_changed and self not in rule else result, has_changed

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


def _restored(kind: type[Readable], args: tuple[sp.Expr, ...], ranges: Ranges) -> Readable:
    """From a pickle or a copy."""
    return kind(*args, evaluate=False).knowing(ranges)


def _ours(printer: LatexPrinter) -> Printer:
    """In place of SymPy's own printer, with any names that it was given."""
    if isinstance(printer, Printer):
        return printer
    names = printer._settings["symbol_names"]  # noqa: SLF001
    return Printer(ours={str(symbol): code for symbol, code in names.items()}, tight=True)
