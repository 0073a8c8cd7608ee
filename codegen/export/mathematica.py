"""Closed forms as Mathematica input: the abbreviations, the coefficients, and the results in terms of those.

Our own names are Dummy symbols, so that a parameter of the same name stays another symbol.
"""

import re
from collections.abc import Iterator, Mapping, Sequence

import sympy as sp
from sympy.printing.mathematica import MCodePrinter

from ...symbolic import closed_forms
from ...symbolic.algebra.roots import Root
from ...symbolic.derivation import Steps
from ...symbolic.expansion import Z
from ...symbolic.slow_diffusion import SlowDiffusion
from ..solutions import Solutions
from . import identifiers

_Assignment = tuple[sp.Symbol, sp.Expr]


class _Printer(MCodePrinter):  # type: ignore[misc]
    """Gives each symbol a name of its own. Of two that want the same name, the first to ask keeps it."""

    def __init__(self) -> None:
        super().__init__(
            {"user_functions": {"erfi": "Erfi", "erfc": "Erfc", "Ei": "ExpIntegralEi", "Abs": "Abs", "floor": "Floor"}}
        )
        self.names: dict[sp.Symbol, str] = {}

    def name_of(self, symbol: sp.Symbol) -> str:
        if symbol not in self.names:
            name = _legal_name(symbol.name)
            while name in self.names.values():
                name += "x"
            self.names[symbol] = name
        return self.names[symbol]

    _print_Symbol = name_of
    _print_Dummy = name_of

    def _print_Integral(self, integral: sp.Integral) -> str:
        limits = integral.limits[0]
        return f"Integrate[{self._print(integral.function)}, {self._print(tuple(limits))}]"

    def _print_Root(self, size: Root) -> str:
        """Its name; or where the sizes change with z, a search for them at the z in this one."""
        _, system, guess = size.args
        if not any(x.has(Z) or x.atoms(sp.Dummy) for x in system.expr):
            return self.name_of(size.symbol)
        return f"({self.name_of(size.symbol)} /. {self.root_search(system.variables, system.expr, guess)})"

    def root_search(self, sizes: Sequence[sp.Symbol], equations: Sequence[sp.Expr], guess: Sequence[sp.Expr]) -> str:
        starts = tuple(zip(sizes, guess, strict=True))
        return f"FindRoot[{self._print(tuple(equations))}, {self._print(starts)}]"

    def _print_Sum(self, series: sp.Sum) -> str:
        return f"Sum[{self._print(series.function)}, {self._print(tuple(series.limits[0]))}]"

    def _print_Piecewise(self, cases: sp.Piecewise) -> str:
        rows = ", ".join(self._print((value, condition)) for value, condition in cases.args)
        return f"Piecewise[{{{rows}}}]"

    def _print_hyper(self, kummer: sp.hyper) -> str:
        arguments = self.stringify([*kummer.ap, *kummer.bq, kummer.argument], ", ")
        return f"Hypergeometric1F1[{arguments}]"


def _legal_name(name: str) -> str:
    """Mathematica's own names begin with a capital, and an underscore makes a pattern. So N is nN, and G_12 pG12."""
    name = re.sub(r"[^A-Za-z0-9]", "", identifiers.spelt_out(name))
    if name[:1].islower():
        return name
    if len(name) == 1 and name.isupper():
        return name.lower() + name
    return f"p{name}"


def notebook(steps: Steps, origin: Sequence[str]) -> str:
    """Comments, and then the assignments, each in terms of earlier ones."""
    printer = _Printer()
    # The user's parameters are named first, so that in a clash it is our name that changes.
    parameters = {symbol: printer.name_of(symbol) for symbol in _parameters(steps.slow)}
    statements = [_statement(symbol, value, printer) for symbol, value in _assignments(steps.slow)]
    comments = [f"(* {note} *)" for note in (*origin, *_notes(steps.model.time_unit, parameters))]
    curve = steps.slow.curve
    if curve.sizes:
        search = printer.root_search(list(curve.sizes), list(curve.sizes.values()), curve.guess)
        comments.append("(* For the named sizes, give the parameters values, and then append /. equilibria. *)")
        statements.insert(0, f"{printer.doprint(sp.Dummy('equilibria'))} := {search};")
    return "\n".join([*comments, "", *statements]) + "\n"


def _parameters(slow: SlowDiffusion) -> list[sp.Symbol]:
    symbols = slow.drift.free_symbols | slow.in_full["b1"].free_symbols | slow.model.N.free_symbols
    return sorted(symbols, key=str)


def _assignments(slow: SlowDiffusion) -> Iterator[_Assignment]:
    coefficients, abbreviations = slow.abbreviated
    yield from abbreviations.definitions.items()
    symbols = {name: sp.Dummy(name) for name in coefficients}
    for name, value in coefficients.items():
        yield symbols[name], value
    if slow.mutates:
        yield from _diffusion(slow)
        yield sp.Dummy("stationaryDensity"), slow.stationary_density
    elif slow.is_standard:
        yield from _closed_forms(slow, symbols)
    else:
        yield from _diffusion(slow)
        solutions = Solutions(slow)
        yield sp.Dummy("qGeneral"), solutions.Q.doit()
        yield sp.Dummy("tGeneral"), solutions.T.doit()


def _diffusion(slow: SlowDiffusion) -> Iterator[_Assignment]:
    yield sp.Dummy("reducedDrift"), slow.drift
    yield sp.Dummy("reducedDiffusion"), slow.noise


def _closed_forms(slow: SlowDiffusion, symbols: Mapping[str, sp.Symbol]) -> Iterator[_Assignment]:
    """k1 = a1 + s a3 and k2 = 2 a3 - a2; the diffusion; and Q and T in the symbols of the coefficients."""
    a1, a2, a3 = (symbols.get(name, sp.S.Zero) for name in ("a1", "a2", "a3"))
    (N, b1), s = slow.timed(symbols["b1"]), slow.model.s
    k1, k2 = sp.symbols("k1 k2", cls=sp.Dummy)
    k1_value, k2_value = closed_forms.compact(s, a1, a2, a3)
    yield k1, k1_value
    yield k2, k2_value
    yield from _diffusion(slow)
    for name, form in closed_forms.closed_forms(N, s, a1, k1, k2, b1).items():
        yield sp.Dummy(_camel_case(name)), form


def _camel_case(name: str) -> str:
    """Q_first_order becomes qFirstOrder."""
    first, *rest = name.split("_")
    return first.lower() + "".join(word.title() for word in rest)


def _statement(symbol: sp.Symbol, value: sp.Expr, printer: _Printer) -> str:
    """An integral is assigned with a delay, or Mathematica would try to solve it as it reads the file."""
    operator = ":=" if value.has(sp.Integral) else "="
    return f"{printer.doprint(symbol)} {operator} {printer.doprint(value)};"


def _notes(time_unit: str, parameters: Mapping[sp.Symbol, str]) -> Iterator[str]:
    yield "z0 is the start, u . x. qErfc holds for k2 < 0 and qErfi for k2 > 0."
    yield f"Times are in {time_unit}."
    renamed = [
        f"{name} is {identifiers.described(symbol.name)}" for symbol, name in parameters.items() if name != symbol.name
    ]
    if renamed:
        yield f"Names that Mathematica keeps or cannot read are changed: {', '.join(renamed)}."
