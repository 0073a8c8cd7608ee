"""A plan as a stand-alone file, in any language that is given as templates.

Templates are those of `string.Template`. Any but those of single lines may use these values:

    $parameters       the parameters, as a call passes them
    $declared         the parameters, as a function declares them
    $more             $parameters with a comma before each, to follow other arguments
    $more_declared    $declared with a comma before each
    $prologue         the lines with which a function prepares its parameters
    $degree           the degree of Phi, where that is a polynomial
    $out_of_range     the message of the error for a bad argument
    $most_pieces      the largest number of pieces into which a profile may be cut
    $narrowest        the least width of a piece

A function that computes expressions has the lines `$steps`, and then the list `$results`. A public one has a `$name`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from string import Template

import sympy as sp

from ..program import Dialect, program
from ..quadrature.prelude import MOST_PIECES, NARROWEST
from ..quadrature.stable import OUTCOMES
from .plan import POSITION, SOLUTIONS, ExportPlan

_OUT_OF_RANGE = "z0 must be from 0 to 1, and the parameters in the range of the model"


@dataclass(frozen=True, kw_only=True)
class SolverTemplates:
    """The templates that give Q and T, either for a polynomial Phi or for a profile.

    Attributes:
        inputs: The function that computes the plan's scaled values or its profile, and those that pass them on.
        log_odds: The expression for the logarithm of the odds (1 - Q)/Q against fixation.
        log_time: The expression for the logarithm of the time that the kernels number `$outcome`.
        solution: The public function that returns the expression `$call`, which has this `$meaning`.
    """

    inputs: str
    log_odds: str
    log_time: str
    solution: str


@dataclass(frozen=True, kw_only=True)
class Language:
    """All in which the stand-alone files of two languages differ.

    Attributes:
        dialect: How it writes expressions.
        public_name: What it calls each of the file's functions.
        head: The opening comment `$header`, and then the `$kernels`. `$names` lists the public functions.
        comment: What goes before each line of the header.
        kernels: The source of the stable formulas, given whether they are those for a profile.
        kernel_prefix: What goes before their names.
        declaration: The declaration of the parameter `$name`.
        no_parameters: The declaration of no parameters.
        prologue: The line that prepares the parameter `$name`.
        step: The line that assigns a `$value` to a variable `$name`.
        range_check: The functions that test the plan's margin.
        coefficient: The public function for a coefficient.
        gap: What stands between two functions.
    """

    dialect: Dialect
    public_name: Callable[[str], str] = str
    head: str
    comment: str = ""
    kernels: Callable[[bool], str]
    kernel_prefix: str = "sk_"
    declaration: str = "$name"
    no_parameters: str = ""
    prologue: str
    step: str = "$name = $value"
    range_check: str
    coefficient: str
    polynomial: SolverTemplates
    profile: SolverTemplates
    gap: str = "\n\n"


def source(plan: ExportPlan, language: Language) -> str:
    """Return the text of the file."""
    common = _common_values(plan, language)
    solver = language.profile if plan.profile else language.polynomial

    def filled(template: str, **values: object) -> str:
        return Template(template).substitute(common, **values)

    def computing(template: str, expressions: Sequence[sp.Expr], name: str = "") -> str:
        code = program(expressions, {**plan.arguments, POSITION: "sk_z"}, language.dialect)
        steps = "".join(f"    {filled(language.step, name=variable, value=value)}\n" for variable, value in code.steps)
        return filled(template, name=name, steps=steps, results=", ".join(code.results))

    header = "\n".join((language.comment + line).rstrip() for line in plan.header(language.public_name))
    kernels = language.kernels(bool(plan.profile)).rstrip()
    parts = [
        filled(language.head, header=header, kernels=kernels, names=[*plan.coefficients, *SOLUTIONS]),
        computing(language.range_check, [plan.margin]),
    ]
    for name, value in plan.coefficients.items():
        parts.append(computing(language.coefficient, [value], language.public_name(name)))
    parts.append(computing(solver.inputs, plan.profile or plan.scaled))
    for name, meaning in SOLUTIONS.items():
        call = filled(_call(name, language, solver), outcome=OUTCOMES[name.removeprefix("log_")])
        parts.append(filled(solver.solution, name=language.public_name(name), meaning=meaning, call=call))
    return language.gap.join(parts) + "\n"


def _common_values(plan: ExportPlan, language: Language) -> dict[str, object]:
    declarations = [Template(language.declaration).substitute(name=name) for name in plan.parameters]
    return {
        "parameters": ", ".join(plan.parameters),
        "declared": ", ".join(declarations) or language.no_parameters,
        "more": "".join(f", {name}" for name in plan.parameters),
        "more_declared": "".join(f", {declaration}" for declaration in declarations),
        "prologue": "".join(f"    {Template(language.prologue).substitute(name=name)}\n" for name in plan.parameters),
        "degree": len(plan.scaled) - 1,
        "out_of_range": _OUT_OF_RANGE,
        "most_pieces": MOST_PIECES,
        "narrowest": NARROWEST,
    }


def _call(name: str, language: Language, solver: SolverTemplates) -> str:
    """Return the template of the value of one of the SOLUTIONS. In terms of the odds, log Q = -log(1 + odds)."""
    if name == "Q":
        return f"{language.kernel_prefix}probability({solver.log_odds})"
    if name == "log_Q":
        return f"-{language.kernel_prefix}softplus({solver.log_odds})"
    return solver.log_time if name == "log_T" else f"{language.dialect.functions['exp']}({solver.log_time})"
