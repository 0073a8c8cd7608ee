"""A plan as an R script that needs only base R."""

from collections.abc import Iterator

from ..program import Program, R
from ..quadrature import prelude
from . import translate
from .plan import OUT_OF_RANGE, Plan, Spelling

_SPELLING = Spelling(prefix="sk_", exp="exp", Phi="c", log_time_unit="scale", constant_noise="1")

_REQUIRE_RANGE = f"""\
sk_require_range = function(...) {{
    if (!isTRUE(all(suppressWarnings(sk_margin(...)) >= 0))) stop("{OUT_OF_RANGE}")
}}
"""

# The kernels take one point at a time. This checks the arguments, and maps a solution over them.
_EACH = f"""\
sk_each = function(f, z0, scaled) {{
    if (!isTRUE(all(z0 >= 0, z0 <= 1, abs(scaled) < 1e100))) stop("{OUT_OF_RANGE}")
    scaled = unname(scaled)
    mapply(function(z, k) f(z, c(0, scaled[k, -1]), scaled[k, 1]), z0, seq_len(nrow(scaled)))
}}"""

# For a profile, whose pieces are chosen anew at each point.
_IN_PIECES = f"""\
sk_solved = function(z0, outcome, ...) {{
    edges = 0
    slopes = noises = numeric(0)
    width = 1
    while (max(edges) < 1) {{
        if (!isTRUE(z0 >= 0 && z0 <= 1) || width < {prelude.NARROWEST!r} || length(edges) > {prelude.MOST_PIECES}) {{
            stop("{OUT_OF_RANGE}")
        }}
        z = max(edges) + width * sk_NODES
        values = cbind(z, suppressWarnings(sk_profile(z, ...)))
        if (all(is.finite(values)) && sk_is_resolved(values[, 2], values[, 3], 0) > 0) {{
            edges = c(edges, max(edges) + width)
            slopes = c(slopes, values[, 2])
            noises = c(noises, values[, 3])
            width = sk_next_width(max(edges), width)
        }} else {{
            width = width / 2
        }}
    }}
    unname(sk_solved_in_pieces(z0, edges, length(edges) - 1, slopes, noises, outcome))
}}"""


def source(plan: Plan) -> Iterator[str]:
    """The lines of the file."""
    yield from _opening_comment(plan)
    yield ""
    yield translate.R(in_pieces=bool(plan.profile)).source()
    code = plan.program([plan.margin], R)
    yield from _function_of_parameters("sk_margin", plan.parameters, code, result=code.results[0])
    yield _REQUIRE_RANGE
    for name, value in plan.coefficients.items():
        code = plan.program([value], R)
        yield from _function_of_parameters(name, plan.parameters, code, result=code.results[0], checked=True)
    code = plan.program(plan.profile or plan.scaled, R)
    if plan.profile:
        result = f"cbind({', '.join(f'{value} + 0 * sk_z' for value in code.results)})"
        yield from _function_of_parameters("sk_profile", ["sk_z", *plan.parameters], code, result)
        yield _IN_PIECES
    else:
        yield from _function_of_parameters("sk_scaled", plan.parameters, code, f"cbind({', '.join(code.results)})")
        yield _EACH
    for name, call in plan.solutions(_SPELLING).items():
        yield from _solution(plan, name, call)


def _public_name(name: str) -> str:
    """T is R's short form of TRUE, which a function of that name would hide."""
    return "T_mean" if name == "T" else name


def _opening_comment(plan: Plan) -> Iterator[str]:
    for line in plan.header(_public_name):
        yield f"# {line}".rstrip()
    yield "# Arguments are recycled. It needs only base R."


def _function_of_parameters(
    name: str, parameters: list[str], code: Program, result: str, checked: bool = False
) -> Iterator[str]:
    yield f"{name} = function({', '.join(parameters)}) {{"
    if checked:
        yield f"    sk_require_range({', '.join(parameters)})"
    for parameter in parameters:
        yield f"    {parameter} = as.double({parameter})"
    for variable, value in code.steps:
        yield f"    {variable} = {value}"
    yield f"    {result}"
    yield "}"
    yield ""


def _solution(plan: Plan, name: str, call: str) -> Iterator[str]:
    arguments = ", ".join(["z0", *plan.parameters])
    yield ""
    yield f"{_public_name(name)} = function({arguments}) {{"
    yield f"    sk_require_range({', '.join(plan.parameters)})"
    if plan.profile:
        yield f"    mapply(function({arguments}) {call}, {arguments})"
    else:
        yield f"    sk_each(function(z0, c, scale) {call}, z0, sk_scaled({', '.join(plan.parameters)}))"
    yield "}"
