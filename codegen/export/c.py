"""A plan as a C99 file that needs only math.h."""

from collections.abc import Iterator

import sympy as sp

from ..program import C, Program
from ..quadrature.prelude import MOST_PIECES, NARROWEST
from . import translate
from .plan import Plan, Spelling

_SPELLING = Spelling(
    prefix="sk_", exp="exp", Phi="sk_c", log_time_unit="sk_scale", constant_noise="(const double[]){1.0}"
)

# Once it has worked out the length of such an array, GCC 12 takes every use of it for one outside its scope.
_QUIET = """
#if defined(__GNUC__) && __GNUC__ >= 12 && !defined(__clang__)
#pragma GCC diagnostic ignored "-Wdangling-pointer" /* a false alarm on arrays of variable length */
#endif"""

_SOLVED = """
/* The log odds against fixation for a negative outcome, or else the log of a time; NaN if anything is out of range. */
static double sk_solved(double z0, int sk_outcome{declared}) {{
    double sk_edges[{most} + 1] = {{0.0}}, sk_slopes[{most} * sk_ORDER], sk_noises[{most} * sk_ORDER], sk_width = 1.0;
    int sk_count = 0;
    while (sk_edges[sk_count] < 1.0) {{
        const int sk_first = sk_count * sk_ORDER;
        if (!(z0 >= 0.0 && z0 <= 1.0) || sk_width < {narrowest!r} || sk_count == {most}) return NAN;
        for (int sk_k = 0; sk_k < sk_ORDER; sk_k++) {{
            const double sk_z = sk_edges[sk_count] + sk_width * sk_NODES[sk_k];
            sk_profile(sk_slopes + sk_first + sk_k, sk_noises + sk_first + sk_k, sk_z{passed});
        }}
        if (sk_is_resolved(sk_slopes, sk_noises, sk_first) > 0.0) {{
            sk_edges[sk_count + 1] = sk_edges[sk_count] + sk_width;
            sk_count++;
            sk_width = sk_next_width(sk_edges[sk_count], sk_width);
        }} else {{
            sk_width /= 2.0;
        }}
    }}
    return sk_solved_in_pieces(z0, sk_edges, sk_count, sk_slopes, sk_noises, sk_outcome);
}}"""


def source(plan: Plan) -> Iterator[str]:
    """The lines of the file."""
    yield from _opening_comment(plan)
    yield "#include <math.h>"
    yield _QUIET
    yield ""
    yield translate.C(in_pieces=bool(plan.profile)).source()
    yield from _range(plan)
    for name, value in plan.coefficients.items():
        yield from _coefficient(plan, name, value)
        yield ""
    yield from _in_pieces(plan) if plan.profile else _scaled(plan)
    for name, call in plan.solutions(_SPELLING).items():
        yield ""
        yield from _solution(plan, name, call)


def _public_name(name: str) -> str:
    """C has one namespace for the functions of a whole program."""
    return f"skerry_{name}"


def _opening_comment(plan: Plan) -> Iterator[str]:
    yield "/*"
    for line in plan.header(_public_name):
        yield f" * {line}".rstrip()
    yield " * A z0 or a parameter out of range, or an undefined result, gives NaN."
    yield " * Compile as C99, without -ffast-math, and link with -lm."
    yield " */"


def _doubles(names: list[str]) -> str:
    """The declaration of a function's arguments."""
    return ", ".join(f"double {name}" for name in names) or "void"


def _statements(parameters: list[str], code: Program) -> Iterator[str]:
    """Every function takes all the parameters. The casts to void keep a compiler from warning of unused ones."""
    if parameters:
        yield "    " + " ".join(f"(void){parameter};" for parameter in parameters)
    for variable, value in code.steps:
        yield f"    const double {variable} = {value};"


def _range(plan: Plan) -> Iterator[str]:
    code = plan.program([plan.margin], C)
    yield "/* Whether the parameters are in the model's range. */"
    yield f"static int sk_in_range({_doubles(plan.parameters)}) {{"
    yield from _statements(plan.parameters, code)
    yield f"    return {code.results[0]} >= 0.0;"
    yield "}"
    yield ""


def _range_check(plan: Plan) -> str:
    return f"    if (!sk_in_range({', '.join(plan.parameters)})) return NAN;"


def _coefficient(plan: Plan, name: str, value: sp.Expr) -> Iterator[str]:
    code = plan.program([value], C)
    yield f"double {_public_name(name)}({_doubles(plan.parameters)}) {{"
    yield _range_check(plan)
    yield from _statements(plan.parameters, code)
    yield f"    return {code.results[0]};"
    yield "}"


def _scaled(plan: Plan) -> Iterator[str]:
    code = plan.program(plan.scaled, C)
    log_time_unit, *Phi = code.results
    in_range = " && ".join(f"fabs({value}) < 1e100" for value in code.results)
    yield "/* The coefficients of Phi in sk_c, and log(N^2/b1); or NaN if anything is out of range. */"
    yield f"static double sk_scaled(double *sk_c, {_doubles(['z0', *plan.parameters])}) {{"
    yield from _statements(plan.parameters, code)
    yield "    sk_c[0] = 0.0;"
    for power, value in enumerate(Phi, 1):
        yield f"    sk_c[{power}] = {value};"
    yield f"    return z0 >= 0.0 && z0 <= 1.0 && {in_range} ? {log_time_unit} : NAN;"
    yield "}"


def _in_pieces(plan: Plan) -> Iterator[str]:
    """The profile, and the choice of its pieces."""
    code = plan.program(plan.profile, C)
    slope, noise = code.results
    yield "/* Phi' and b at one frequency. */"
    yield f"static void sk_profile(double *sk_slope, double *sk_noise, {_doubles(['sk_z', *plan.parameters])}) {{"
    yield from _statements(["sk_z", *plan.parameters], code)
    yield f"    *sk_slope = {slope};"
    yield f"    *sk_noise = {noise};"
    yield "}"
    yield _SOLVED.format(
        declared="".join(f", double {name}" for name in plan.parameters),
        passed="".join(f", {name}" for name in plan.parameters),
        most=MOST_PIECES,
        narrowest=NARROWEST,
    )


def _solution(plan: Plan, name: str, call: str) -> Iterator[str]:
    arguments = ["z0", *plan.parameters]
    yield f"double {_public_name(name)}({_doubles(arguments)}) {{"
    yield _range_check(plan)
    if plan.profile:
        yield f"    return {call};"
    else:
        yield f"    double sk_c[{len(plan.scaled)}];"
        yield f"    const double sk_scale = sk_scaled(sk_c, {', '.join(arguments)});"
        yield f"    return isnan(sk_scale) ? NAN : {call};"
    yield "}"
