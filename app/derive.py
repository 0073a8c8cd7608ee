"""Derivations as users meet them: with a display, JSON, LaTeX and exported code."""

import builtins
import keyword
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import sympy as sp
from sympy.printing.str import StrPrinter

from ..codegen.export import sources as exporter
from ..codegen.latex import document
from ..codegen.latex.outline import Equation
from ..codegen.latex.tex_math import Printer, rounded
from ..model.errors import SkerryError
from ..model.model import Model, describe
from ..model.process import Process
from ..symbolic import backward, closed_forms, derivation
from ..symbolic.closed_forms import Z0
from ..symbolic.expansion import Z
from .progress import reporter
from .records import all_digits


class Derivation(derivation.Derivation):
    __doc__ = derivation.Derivation.__doc__

    def _summary(self, refined: bool = False) -> tuple[dict[sp.Symbol, sp.Expr], dict[str, sp.Expr]]:
        """Definitions, and the main results in terms of them."""
        short = self._abbreviated[1].copy()
        extra = {"Ne": self._effective_size(self._coefficients["b1"])} if self._has_Ne else {}
        extra |= {f"p{k}": self._higher(k) for k in range(3, self.order + 1)}
        extra |= self.refined._noise if refined else {}
        extra |= {"slow_drift": self._slow} if self._slow != 0 else {}
        results = {**self.coefficients, **dict(zip(extra, short(extra.values()), strict=True))}
        return short.definitions, results

    def _spectrum(self) -> dict[sp.Expr, sp.Expr]:
        with suppress(SkerryError):
            return self.eigenvalues
        return {}

    def to_dict(self, refined: bool = False) -> dict[str, Any]:
        """The JSON object of `skerry derive`: strings in SymPy's syntax."""
        definitions, results = self._summary(refined)
        text, spectrum = _Portable().doprint, self._spectrum()
        with all_digits():
            return {
                "model": describe(self.model),
                "coefficients": {name: text(value) for name, value in results.items()},
                "eigenvalues": [
                    {"value": text(value), "multiplicity": text(count)} for value, count in spectrum.items()
                ],
                "characteristic_polynomial": text(self.characteristic_polynomial) if spectrum else None,
                "definitions": {name.name: text(value) for name, value in definitions.items()},
                "notes": list(self.notes),
            }

    def __repr__(self) -> str:
        return f"<Derivation to order {self.order}: {describe(self.model)}>"

    def _repr_latex_(self) -> str | None:
        try:
            definitions, results = self._summary()
        except SkerryError:
            return None
        printer = document.printer_for(self, None)
        named = [*((sp.Symbol(name), value) for name, value in results.items()), *definitions.items()]
        rows = document.aligned([Equation("", printer.doprint(name), value) for name, value in named], printer)
        return "$$\\begin{aligned}\n" + " \\\\\n".join(rows) + "\n\\end{aligned}$$"


class _Portable(StrPrinter):  # type: ignore[misc]
    """Spells out a symbol whose bare name SymPy could not read back as one."""

    def _print_Symbol(self, symbol: sp.Symbol) -> str:
        name = str(symbol.name)
        plain = (
            name.isidentifier() and not keyword.iskeyword(name) and not (hasattr(sp, name) or hasattr(builtins, name))
        )
        return name if plain else f"Symbol({name!r})"


def derive(model: Model | Process, order: int = 2) -> Derivation:
    """The expansion, the modes, the reduction and its solutions, to this order in s. Stages are lazy and cached."""
    return Derivation(model, order)


def latex(what: Any, *, names: Mapping[Any, str] | None = None, fragment: bool = False, refined: bool = False) -> str:
    """LaTeX in the paper's notation: for one expression, or a whole derivation as a document.

    Args:
        names: The LaTeX for any symbol, as in `{"omega1": r"p_{\\mathrm{c}}"}`. A name that does not
            occur, or that comes to look like another, brings a warning.
        fragment: For a derivation, leave out the preamble, so that a paper can `\\input` it.
        refined: For a derivation, add the refined reduction.
    """
    if isinstance(what, derivation.Derivation):
        printer = document.printer_for(what, names)
        source = document.document(what, printer, fragment, refined)
    elif isinstance(what, sp.Basic | sp.MatrixBase):
        printer = Printer(names)
        with all_digits():
            source = str(printer.doprint(what))
    else:
        raise SkerryError("latex takes one SymPy expression or matrix, or derive(model); pass parts one by one")
    for doubt in printer.doubts():
        reporter.get().say(doubt)
    return source


def export(what: Model | Process | derivation.Derivation, to: str) -> str:
    """The source of a stand-alone file with the coefficients, Q and T: "python", "c", "r" or "mathematica"."""
    if isinstance(what, sp.Basic):
        raise SkerryError("export takes a whole model or derivation; for one expression, use evaluator")
    with all_digits():
        return exporter.export(what if isinstance(what, derivation.Derivation) else Derivation(what), str(to).lower())


def sections(d: Derivation, refined: bool) -> dict[str, list[str]]:
    """The main results as lines of text, under headings."""
    definitions, results = d._summary(refined)
    N, s, a1, a2, a3, b1, k1, k2 = sp.symbols("N s a1 a2 a3 b1 k1 k2")
    drift = "z*(1 - z)*(s*a1 + s**2*a2*z + s**2*a3*(1 - 2*z)" + "".join(
        f" + s**{k}*p{k}" for k in range(3, d.order + 1)
    )
    noise = "b1"
    if refined:
        noise = "(b1 + s*b2*(1 - 2*z) + s*b3*z)" if "b3" in results else "(b1 + s*b2*(1 - 2*z))"
    found = {
        "Reduced diffusion": [
            f"drift = {drift})" + " + slow_drift" * ("slow_drift" in results),
            f"noise = 2*z*(1 - z)*{noise}",
        ],
        "Coefficients": [f"{name} = {_readable(value)}" for name, value in results.items()],
        "where": [f"{name} = {_readable(value)}" for name, value in definitions.items()],
        "Eigenvalues of H": [_readable(x) + f"   (multiplicity {n})" * (n != 1) for x, n in d._spectrum().items()],
    }
    if d._spectrum() and not d._modes.spectrum.closed:
        found["Characteristic polynomial"] = [_readable(d.characteristic_polynomial)]
    if d._standard:
        first, second = closed_forms.compact(s, a1, a2, a3)
        line = backward.completed_square(Z, N, b1, s, k1, k2, 1)
        found["Fixation probability at second order"] = [
            *(
                f"Q = {backward.quadratic_probability(Z0, sp.Function('l'), sign)}   if k2 {'<>'[sign > 0]} 0"
                for sign in (-1, 1)
            ),
            f"l(z) = {line.xreplace({N: N * k2 / sp.Abs(k2)})},   k1 = {first},   k2 = {second}",
        ]
    return {title: lines for title, lines in found.items() if lines}


def _readable(expr: sp.Expr) -> str:
    short = rounded(expr)
    text = _Readable().doprint(short)
    if short == expr and expr.is_number and not expr.is_Integer and len(text) < 400:
        value = expr.xreplace({root: root.eval_approx(8) for root in expr.atoms(sp.CRootOf)}).evalf(8)
        return f"{text} = {_Readable().doprint(value)}"
    return str(text)


class _Readable(StrPrinter):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__({"full_prec": False})
