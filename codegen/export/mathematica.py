"""Closed forms as Mathematica input."""

import re
from collections.abc import Sequence

import sympy as sp
from sympy.printing.mathematica import MCodePrinter

from ...symbolic import closed_forms
from ...symbolic.derivation import Steps
from ..solutions import Solutions
from . import identifiers


class _Printer(MCodePrinter):  # type: ignore[misc]
    """Mathematica's own names begin with a capital and have no underscore; ours never do the first, or have one."""

    def __init__(self) -> None:
        super().__init__({"user_functions": {"erfi": "Erfi", "erfc": "Erfc", "Ei": "ExpIntegralEi", "Abs": "Abs"}})
        self.names: dict[sp.Symbol, str] = {}

    def _print_Symbol(self, symbol: sp.Symbol) -> str:
        if symbol not in self.names:
            name = re.sub(r"[^A-Za-z0-9]", "", identifiers.spelt_out(symbol.name))
            name = (
                name if name[:1].islower() else name.lower() + name if len(name) == 1 and name.isupper() else f"p{name}"
            )
            while name in self.names.values():
                name += "x"
            self.names[symbol] = name
        return self.names[symbol]

    _print_Dummy = _print_Symbol

    def _print_Integral(self, integral: sp.Integral) -> str:
        return f"Integrate[{self._print(integral.function)}, {self._print(tuple(integral.limits[0]))}]"

    def _print_hyper(self, kummer: sp.hyper) -> str:
        return f"Hypergeometric1F1[{self.stringify([*kummer.ap, *kummer.bq, kummer.argument], ', ')}]"


def notebook(derivation: Steps, origin: Sequence[str]) -> str:
    """Assignments in order; those that hold an integral are delayed."""
    d, printer, model = derivation, _Printer(), derivation.model
    parameters = [
        printer.doprint(x)
        for x in sorted(
            {*d.slow.drift.free_symbols, *d.slow.in_full["b1"].free_symbols, *model.N.free_symbols}, key=str
        )
    ]
    own = {name: sp.Dummy(name) for name in (*d.slow.abbreviated.coefficients, "k1", "k2")}
    assignments = {
        **d.slow.abbreviated.names.definitions,
        **{own[name]: value for name, value in d.slow.abbreviated.coefficients.items()},
    }
    results = {"reducedDrift": d.slow.drift, "reducedDiffusion": d.slow.noise}
    if d.slow.mutates:
        results["stationaryDensity"] = d.slow.stationary_density
    elif d.slow.is_standard:
        a1, a2, a3, b1, _, k1, k2 = own.values()
        assignments |= zip((k1, k2), closed_forms.compact(model.s, a1, a2, a3), strict=True)
        forms = closed_forms.closed_forms(model.N, model.s, a1, k1, k2, b1)
        results |= {name[0].lower() + name[1:].title().replace("_", ""): form for name, form in forms.items()}
    else:
        results |= {"qGeneral": Solutions(d.slow).Q.doit(), "tGeneral": Solutions(d.slow).T.doit()}
    assignments |= {sp.Dummy(name): value for name, value in results.items()}
    lines = [
        f"{printer.doprint(name)} {':=' if value.has(sp.Integral) else '='} {printer.doprint(value)};"
        for name, value in assignments.items()
    ]
    renamed = [
        f"{name} is {identifiers.described(x.name)}"
        for x, name in printer.names.items()
        if name != x.name and name in parameters
    ]
    notes = [*origin, "z0 is the start, u . x. qErfc holds for k2 < 0 and qErfi for k2 > 0."]
    notes.append(f"Times are in {model.time_unit}.")
    notes += [f"Names that Mathematica keeps or cannot read are changed: {', '.join(renamed)}."] * bool(renamed)
    return "\n".join([*(f"(* {note} *)" for note in notes), "", *lines]) + "\n"
