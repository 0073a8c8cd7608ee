"""Closed forms as Mathematica input: the abbreviations, the coefficients, and the results in terms of those.

Our own names are Dummy symbols, so that a parameter of the same name stays another symbol.
"""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence

import sympy as sp
from sympy.printing.mathematica import MCodePrinter

from ...symbolic.derivation import Steps
from ...symbolic.expansion.kramers_moyal import Z
from ...symbolic.fixation import closed_forms
from ...symbolic.reduction import ranges
from ...symbolic.reduction.equilibrium_sizes import Root
from ...symbolic.reduction.slow_diffusion import SlowDiffusion
from ..functions.solutions import Solutions
from . import identifiers

_Assignment = tuple[sp.Symbol, sp.Expr]

_IN_RANGE, _STABLE_SIZES = sp.symbols("inRange stableSizes", cls=sp.Dummy)
_CONDITIONAL = sp.Function("ConditionalExpression")  # Mathematica makes it Undefined where its condition is false
_DIGITS_OF_SIZES = 30

# Newton's method alone may find any equilibrium, such as the extinct one. So it only refines the end of the flow,
# as in `equilibrium_sizes.settled`. The function stays unevaluated until every parameter has a value.
_SEARCH = """\
[rates_, sizes_, start_] /; VectorQ[rates /. Thread[sizes -> start], NumericQ] :=
  Module[{y, t, paths, flow, initial, settled, root},
    paths = Table[Unique[y][t], {Length[sizes]}];
    flow = Thread[D[paths, t] == (rates /. Thread[sizes -> paths])];
    initial = Thread[(paths /. t -> 0) == start];
    settled = NDSolveValue[Join[flow, initial], paths /. t -> 10^9, {t, 0, 10^9}];
    root = sizes /. FindRoot @@ {rates, Transpose[{sizes, settled}]};
    If[Min[root] > 10^-9, root, ConstantArray[Undefined, Length[sizes]]]
  ];"""


class _MathematicaPrinter(MCodePrinter):  # type: ignore[misc]
    """This printer gives each symbol its own name. Of two that want the same, the first to ask keeps it."""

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
        """Print the name of a size; or where the sizes change with z, a search for them at the z in this one."""
        _, system, _ = size.args
        if not any(x.has(Z) or x.atoms(sp.Dummy) for x in system.expr):
            return self.name_of(size.symbol)
        return self.value_of(size)

    def value_of(self, size: Root) -> str:
        """Return a named size as a number if its equations hold no symbol, and otherwise as a search for it."""
        if size.is_number:
            return str(self._print(size.evalf(_DIGITS_OF_SIZES)))
        k, system, guess = size.args
        arguments = self.stringify([tuple(system.expr), system.variables, tuple(guess)], ", ")
        return f"Indexed[{self.name_of(_STABLE_SIZES)}[{arguments}], {k + 1}]"

    def _print_Float(self, number: sp.Float) -> str:
        """Print an exponent with *^, since to Mathematica 1e-12 would be a sum with the symbol e."""
        return str(number).replace("e+", "*^").replace("e", "*^")

    def _print_ConditionalExpression(self, conditional: sp.Expr) -> str:
        return f"ConditionalExpression[{self.stringify(conditional.args, ', ')}]"

    def _print_Sum(self, series: sp.Sum) -> str:
        return f"Sum[{self._print(series.function)}, {self._print(tuple(series.limits[0]))}]"

    def _print_Piecewise(self, cases: sp.Piecewise) -> str:
        rows = ", ".join(self._print((value, condition)) for value, condition in cases.args)
        return f"Piecewise[{{{rows}}}]"

    def _print_hyper(self, kummer: sp.hyper) -> str:
        arguments = self.stringify([*kummer.ap, *kummer.bq, kummer.argument], ", ")
        return f"Hypergeometric1F1[{arguments}]"


def _legal_name(name: str) -> str:
    """Return a name that Mathematica leaves to users: N is nN, and G_12 is pG12.

    Its own names begin with a capital, and an underscore makes a pattern.
    """
    name = re.sub(r"[^A-Za-z0-9]", "", identifiers.spelt_out(name))
    if name[:1].islower():
        return name
    if len(name) == 1 and name.isupper():
        return name.lower() + name
    return f"p{name}"


def notebook(steps: Steps, origin: Sequence[str]) -> str:
    """Return the text of the file: comments, and then the assignments, each in terms of earlier ones."""
    printer = _MathematicaPrinter()
    # The user's parameters are named first, so that in a clash it is our name that changes.
    parameters = {symbol: printer.name_of(symbol) for symbol in _parameters(steps.slow)}
    statements = [_statement(symbol, value, printer) for symbol, value in _assignments(steps.slow)]
    comments = [f"(* {note} *)" for note in (*origin, *_notes(steps.model.clock.unit, parameters))]
    statements.insert(0, _range_statement(steps.slow, parameters, printer))
    if steps.slow.manifold.sizes:
        comments.append("(* For the named sizes, give the parameters values, and then append /. equilibria. *)")
        statements = [*_named_sizes(steps.slow.manifold.roots, printer), *statements]
    return "\n".join([*comments, "", *statements]) + "\n"


def _range_statement(slow: SlowDiffusion, parameters: Collection[sp.Symbol], printer: _MathematicaPrinter) -> str:
    """Return the assignment of the condition under which the solutions have a value."""
    z0 = printer.doprint(closed_forms.Z0)
    inequalities = [] if slow.mutates else [f"{z0} >= 0", f"{z0} <= 1"]
    for value, _, strict in ranges.on(parameters, ranges.domain(slow).conditions):
        inequalities.append(f"{printer.doprint(value)} {'>' if strict else '>='} 0")
    return f"{printer.doprint(_IN_RANGE)} = And[{', '.join(inequalities)}];"


def _named_sizes(sizes: Mapping[sp.Symbol, Root], printer: _MathematicaPrinter) -> Iterator[str]:
    """Yield the search for the stable equilibrium if it is needed, and the rules that give the sizes their values."""
    if not all(size.is_number for size in sizes.values()):
        yield printer.name_of(_STABLE_SIZES) + _SEARCH
    rules = (f"{printer.name_of(symbol)} -> {printer.value_of(size)}" for symbol, size in sizes.items())
    yield f"{printer.doprint(sp.Dummy('equilibria'))} := {{{', '.join(rules)}}};"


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
        yield sp.Dummy("stationaryDensity"), _CONDITIONAL(slow.stationary_density, _IN_RANGE)
    elif slow.is_standard:
        yield from _closed_forms(slow, symbols)
    else:
        yield from _diffusion(slow)
        solutions = Solutions(slow)
        yield sp.Dummy("qGeneral"), _CONDITIONAL(solutions.Q.closed_form(), _IN_RANGE)
        yield sp.Dummy("tGeneral"), _CONDITIONAL(solutions.T.closed_form(), _IN_RANGE)


def _diffusion(slow: SlowDiffusion) -> Iterator[_Assignment]:
    yield sp.Dummy("reducedDrift"), slow.drift
    yield sp.Dummy("reducedDiffusion"), slow.diffusion


def _closed_forms(slow: SlowDiffusion, symbols: Mapping[str, sp.Symbol]) -> Iterator[_Assignment]:
    """Yield k1 = a1 + s a3 and k2 = 2 a3 - a2, the diffusion, and Q and T in the coefficients' symbols."""
    a1, a2, a3 = (symbols.get(name, sp.S.Zero) for name in ("a1", "a2", "a3"))
    (N, b1), s = slow.for_time_formulas(symbols["b1"]), slow.model.s
    k1, k2 = sp.symbols("k1 k2", cls=sp.Dummy)
    k1_value, k2_value = closed_forms.compact(s, a1, a2, a3)
    yield k1, k1_value
    yield k2, k2_value
    yield from _diffusion(slow)
    for name, form in closed_forms.closed_forms(N, s, a1, k1, k2, b1).items():
        yield sp.Dummy(_camel_case(name)), _CONDITIONAL(form, _IN_RANGE)


def _camel_case(name: str) -> str:
    """Return a name in Mathematica's style: Q_first_order becomes qFirstOrder."""
    first, *rest = name.split("_")
    return first.lower() + "".join(word.title() for word in rest)


def _statement(symbol: sp.Symbol, value: sp.Expr, printer: _MathematicaPrinter) -> str:
    """Return an assignment. That of an integral is delayed, or Mathematica would try to solve it on reading."""
    operator = ":=" if value.has(sp.Integral) else "="
    return f"{printer.doprint(symbol)} {operator} {printer.doprint(value)};"


def _notes(time_unit: str, parameters: Mapping[sp.Symbol, str]) -> Iterator[str]:
    yield "z0 is the initial frequency u . x, weighted by reproductive value."
    yield "qErfc holds for k2 < 0 and qErfi for k2 > 0."
    yield "The solutions are Undefined where the parameters are outside the model's range."
    yield f"Times are in {time_unit}."
    renamed = [
        f"{name} is {identifiers.described(symbol.name)}" for symbol, name in parameters.items() if name != symbol.name
    ]
    if renamed:
        yield f"Names that Mathematica keeps or cannot read are changed: {', '.join(renamed)}."
