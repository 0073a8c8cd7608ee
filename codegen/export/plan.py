"""What a stand-alone file holds, in any language: the coefficients, and Q and T as functions of z0.

The reduced drift term is z(1 - z) p(z), with a polynomial p, and the diffusion coefficient is 2 b1 z(1 - z). Q and T
then depend on the parameters only through the *scaled* values: log(N**2/b1), which is the unit of time, and the
coefficients c_k of

    Phi(z) = N/b1 * (the integral of p from 0 to z) = c_1 z + c_2 z**2 + ...        c_k = N p_(k - 1)/(b1 k)

A file computes those, and hands them to its translation of `codegen/quadrature/kernels.py`. Any other diffusion is
given by its *profile*, Phi' and b as functions of z, which the file samples for `codegen/quadrature/piece_kernels.py`.
"""

import textwrap
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import sympy as sp

from ...model.errors import SkerryError
from ...symbolic.derivation import Steps
from ...symbolic.expansion.kramers_moyal import Z
from ...symbolic.reduction import ranges
from ...symbolic.reduction.equilibrium_sizes import Root
from ..arrays import with_sums_written_out
from ..quadrature.smooth import ratio_and_b
from ..quadrature.stable import padded
from . import identifiers

# The functions of z0 in every file, and their meanings.
SOLUTIONS = {
    "Q": "the probability that A fixes",
    "log_Q": "its logarithm, finite where Q underflows",
    "T": "the mean absorption time, until either allele fixes",
    "log_T": "its logarithm, finite where T overflows",
    "T_fixation": "the mean time given that A fixes",
    "T_loss": "the mean time given that A is lost",
}


POSITION = sp.Dummy("z")


@dataclass(frozen=True, kw_only=True)
class ExportPlan:
    """The contents of one stand-alone file.

    Attributes:
        origin: The lines that say where the file comes from.
        order: Of the drift term, in s.
        time_unit: In words.
        arguments: The name in code of each parameter, in the order in which every function takes them.
        coefficients: Those of a1, a2, a3, b1 and r_N that do not depend on z.
        scaled: log(N**2/b1), and then c_1, c_2, ...; or nothing, if there is a profile.
        profile: Phi' and b, in the symbol `POSITION`.
        margin: An expression that is negative where the parameters are outside the model's range.
        sizes: The arguments that stand for named sizes, each with its equation as text.
    """

    origin: Sequence[str]
    order: int
    time_unit: str
    arguments: dict[sp.Symbol, str]
    coefficients: dict[str, sp.Expr]
    scaled: list[sp.Expr]
    profile: list[sp.Expr]
    margin: sp.Expr
    sizes: dict[sp.Symbol, str]

    @property
    def parameters(self) -> list[str]:
        """Return the names of the parameters in code."""
        return list(self.arguments.values())

    def header(self, public_name: Callable[[str], str]) -> list[str]:
        """Return the lines of the opening comment. `public_name` gives what the file calls each of its functions."""
        return [
            *self.origin,
            "",
            f"The reduced diffusion, after Constable and McKane (2014), to order {self.order} in s, in doubles.",
            *self._about_parameters(),
            *self._about_sizes(),
            "",
            *(f"    {public_name(name)}(parameters)" for name in self.coefficients),
            *(f"    {public_name(name)}(z0, parameters): {meaning}" for name, meaning in SOLUTIONS.items()),
            "",
            f"Times are in {self.time_unit}.",
            "z0 is the initial slow coordinate, from 0 to 1. The reduction needs weak selection and quick mixing;",
            "`skerry predict` estimates its error. Parameters outside the model's range are refused.",
        ]

    def _about_sizes(self) -> list[str]:
        if not self.sizes:
            return []
        names = ", ".join(self.arguments[size] for size in self.sizes)
        lines = [f"{names} are sizes at equilibrium, over N. Pass the positive, stable solution of"]
        for equation in self.sizes.values():
            lines += textwrap.wrap(f"0 = {equation}", 100, initial_indent="    ", subsequent_indent="        ")
        return lines

    def _about_parameters(self) -> list[str]:
        if not self.arguments:
            return ["Every function takes all the parameters, of which there are none."]
        lines = [f"Every function takes all the parameters: {', '.join(self.parameters)}."]
        for symbol, name in self.arguments.items():
            if name != symbol.name:
                lines.append(f"{name} stands for {identifiers.described(symbol.name)}")
        return lines


def plan_for(steps: Steps, origin: Sequence[str]) -> ExportPlan:
    """Return what a file holds for this derivation. `origin` has the lines that say where it comes from."""
    slow = steps.slow
    slow.require_absorption()
    scaled, profile = [], []
    if slow.polynomial is None:
        in_z = ratio_and_b(Z, *slow.for_time_formulas(slow.diffusion), slow.drift)
        profile = [_explicit(part).xreplace({Z: POSITION}) for part in in_z]
    else:
        scaled = list(map(_explicit, _scaled(*slow.for_time_formulas(slow.in_full["b1"]), slow.polynomial)))
    coefficients = {name: _explicit(value) for name, value in slow.in_full.items() if not value.has(Z)}
    used = sp.Tuple(*scaled, *profile, *coefficients.values())
    sizes = slow.manifold.sizes if used.has(*slow.manifold.sizes) else {}
    arguments = identifiers.for_parameters(_parameters_in([used, *sizes.values()]))
    in_code = {symbol: sp.Symbol(name) for symbol, name in arguments.items()}
    positive_sizes = [ranges.Condition(size, "a size must be positive", strict=True) for size in sizes]
    conditions = ranges.on(arguments, [*ranges.domain(slow).conditions, *positive_sizes])
    return ExportPlan(
        origin=origin,
        order=steps.order,
        time_unit=steps.model.clock.unit,
        arguments=arguments,
        coefficients=coefficients,
        scaled=scaled,
        profile=profile,
        margin=ranges.least_margin(conditions),
        sizes={size: str(equation.xreplace(in_code)) for size, equation in sizes.items()},
    )


def _explicit(expr: sp.Expr) -> sp.Expr:
    """Return an expression with its sums written out, and each named size as a number or a parameter."""
    sizes = expr.atoms(Root)
    if any(size.has(Z) for size in sizes):
        raise SkerryError(
            "the sizes on this slow manifold change with z and have no closed form, so a stand-alone file cannot hold "
            "them; give the manifold, or use evaluator or predict"
        )
    meanings = {size: size.symbol if size.free_symbols else sp.Rational(size.evalf(30)) for size in sizes}
    explicit = with_sums_written_out(expr.xreplace(meanings))
    if explicit.has(sp.Sum):
        raise SkerryError("the drift term is a sum over the modes of the network; give the number of demes a value")
    return explicit


def _scaled(N: sp.Expr, b1: sp.Expr, p: Sequence[sp.Expr]) -> list[sp.Expr]:
    """Return log(N**2/b1), and then c_k = N p_(k - 1)/(b1 k). The kernels take a Phi of degree two at least."""
    Phi = [N / b1 * value / k for k, value in enumerate(padded(p, sp.S.Zero), 1)]
    return [sp.log(N**2 / b1), *Phi]


def _parameters_in(expressions: Iterable[sp.Expr]) -> list[sp.Symbol]:
    """Return the parameters in order of their names, but with N and s last."""
    symbols = sp.Tuple(*expressions).free_symbols - {POSITION}
    return sorted(symbols, key=lambda symbol: (symbol.name in ("N", "s"), str(symbol)))
