"""What a stand-alone file holds, in any language: the coefficients, and Q and T as functions of z0.

The reduced drift is z(1 - z) p(z), with a polynomial p, and the noise is 2 b1 z(1 - z). Q and T then depend on the
parameters only through the *scaled* values: log(N**2/b1), which is the unit of time, and the coefficients c_k of

    Phi(z) = N/b1 * (the integral of p from 0 to z) = c_1 z + c_2 z**2 + ...        c_k = N p_(k - 1)/(b1 k)

A file computes those, and hands them to its copy of the functions in `codegen/quadrature/kernels.py`. For any other
drift and
noise it has their *profile* instead, Phi' and b as functions of z, which it samples for
`codegen/quadrature/piece_kernels.py`.
"""

import textwrap
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import sympy as sp

from ...model.errors import SkerryError
from ...symbolic.algebra.roots import Root
from ...symbolic.derivation import Steps
from ...symbolic.expansion.kramers_moyal import Z
from ...symbolic.reduction import ranges
from ..arrays import with_sums_written_out
from ..program import Dialect, Program, program
from ..quadrature.smooth import slope_and_noise
from . import identifiers

# The functions of z0 in every file, and their meanings.
SOLUTIONS = {
    "Q": "the chance that A fixes",
    "log_Q": "its logarithm, finite where Q underflows",
    "T": "the mean time until either allele fixes",
    "log_T": "its logarithm, finite where T overflows",
    "T_fixation": "the mean time given that A fixes",
    "T_loss": "the mean time given that A is lost",
}

OUT_OF_RANGE = "z0 must be from 0 to 1, and the parameters in the range of the model"

POSITION = sp.Dummy("z")

_EITHER, _FIXATION, _LOSS = 0, 1, 2  # the outcomes of `kernels.log_time`


@dataclass(frozen=True, kw_only=True)
class Spelling:
    """How one language writes a call to the kernels.

    Attributes:
        prefix: Of the kernels' names.
        exp: The exponential function.
        Phi: The variable that holds the coefficients of Phi.
        log_time_unit: The variable that holds log(N**2/b1).
        constant_noise: The polynomial 1, by which the kernels multiply the noise.
    """

    prefix: str
    exp: str
    Phi: str
    log_time_unit: str
    constant_noise: str


@dataclass(frozen=True, kw_only=True)
class Plan:
    """The contents of one file.

    Attributes:
        origin: The lines that say where the file comes from.
        order: Of the drift, in s.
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
        """Their names in code."""
        return list(self.arguments.values())

    def program(self, expressions: Sequence[sp.Expr], dialect: Dialect) -> Program:
        return program(expressions, {**self.arguments, POSITION: "sk_z"}, dialect)

    def solutions(self, spelling: Spelling) -> dict[str, str]:
        """The code of each of `SOLUTIONS`. With the odds (1 - Q)/Q against fixation, log Q = -log(1 + odds)."""
        prefix, exp = spelling.prefix, spelling.exp
        degree = len(self.scaled) - 1
        start_and_Phi = f"z0, {spelling.Phi}, {degree}"
        log_odds = f"{prefix}log_odds({start_and_Phi})"

        if self.profile:
            log_odds = f"sk_solved({', '.join(['z0', '-1', *self.parameters])})"

        def log_time(outcome: int) -> str:
            if self.profile:
                return f"sk_solved({', '.join(['z0', str(outcome), *self.parameters])})"
            in_time_units = f"{prefix}log_time({start_and_Phi}, {spelling.constant_noise}, 0, {outcome})"
            return f"{spelling.log_time_unit} + {in_time_units}"

        return {
            "Q": f"{prefix}probability({log_odds})",
            "log_Q": f"-{prefix}softplus({log_odds})",
            "T": f"{exp}({log_time(_EITHER)})",
            "log_T": log_time(_EITHER),
            "T_fixation": f"{exp}({log_time(_FIXATION)})",
            "T_loss": f"{exp}({log_time(_LOSS)})",
        }

    def header(self, public_name: Callable[[str], str] = str) -> list[str]:
        """The lines of the opening comment. `public_name` gives what the file calls each of its functions."""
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
            "z0 is the slow coordinate of the start, from 0 to 1. The reduction needs weak selection and quick mixing;",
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


def plan_for(steps: Steps, origin: Sequence[str]) -> Plan:
    slow = steps.slow
    slow.require_absorption()
    scaled, profile = [], []
    if slow.polynomial is None:
        in_z = slope_and_noise(Z, *slow.timed(slow.noise), slow.drift)
        profile = [_explicit(part).xreplace({Z: POSITION}) for part in in_z]
    else:
        scaled = list(map(_explicit, _scaled(*slow.timed(slow.in_full["b1"]), slow.polynomial)))
    coefficients = {name: _explicit(value) for name, value in slow.in_full.items() if not value.has(Z)}
    used = sp.Tuple(*scaled, *profile, *coefficients.values())
    sizes = slow.curve.sizes if used.has(*slow.curve.sizes) else {}
    arguments = identifiers.for_parameters(_parameters_in([used, *sizes.values()]))
    in_code = {symbol: sp.Symbol(name) for symbol, name in arguments.items()}
    positive_sizes = [ranges.Condition(size, "a size must be positive", strict=True) for size in sizes]
    conditions = ranges.on(arguments, [*ranges.domain(slow).conditions, *positive_sizes])
    return Plan(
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
    """With its sums written out, and for each named size a number, or else a symbol whose value the caller gives."""
    sizes = expr.atoms(Root)
    if any(size.has(Z) for size in sizes):
        raise SkerryError(
            "the sizes on this curve change with z and have no closed form, so a stand-alone file cannot hold them; "
            "give the manifold, or use evaluator or predict"
        )
    meanings = {size: size.symbol if size.free_symbols else sp.Rational(size.evalf(30)) for size in sizes}
    explicit = with_sums_written_out(expr.xreplace(meanings))
    if explicit.has(sp.Sum):
        raise SkerryError("the drift is a sum over the modes of the network; give the number of demes a value")
    return explicit


def _scaled(N: sp.Expr, b1: sp.Expr, p: Sequence[sp.Expr]) -> list[sp.Expr]:
    """log(N**2/b1), and then c_k = N p_(k - 1)/(b1 k). The kernels take a Phi of degree two at least."""
    padded = list(p)
    while len(padded) < 2:
        padded.append(sp.S.Zero)
    Phi = [N / b1 * value / k for k, value in enumerate(padded, 1)]
    return [sp.log(N**2 / b1), *Phi]


def _parameters_in(expressions: Iterable[sp.Expr]) -> list[sp.Symbol]:
    """By name, but with N and s last."""
    symbols = sp.Tuple(*expressions).free_symbols - {POSITION}
    return sorted(symbols, key=lambda symbol: (symbol.name in ("N", "s"), str(symbol)))
