"""A plan as a Python module that needs only NumPy."""

from collections.abc import Iterator

from ..program import PYTHON, Program
from ..quadrature import prelude, targets
from .plan import OUT_OF_RANGE, SOLUTIONS, Plan, Spelling

_SPELLING = Spelling(prefix="", exp="np.exp", Phi="c", log_time_unit="scale", constant_noise="[1.0]")

_GAP = "\n"  # as a line of its own, it leaves two blank lines

_REQUIRE_RANGE = f"""\
def sk_require_range(*parameters):
    with np.errstate(all="ignore"):
        if not np.all(sk_margin(*parameters) >= 0):
            raise ValueError("{OUT_OF_RANGE}")"""

# The kernels take one point at a time. This checks the arguments, and maps a solution over them.
_EACH = f"""\
def sk_each(function, z0, scaled):
    z0, *scaled = np.broadcast_arrays(np.asarray(z0, np.float64), *scaled)
    if not (np.all((z0 >= 0) & (z0 <= 1)) and np.all(np.abs(scaled) < 1e100)):
        raise ValueError("{OUT_OF_RANGE}")
    points = zip(z0.ravel().tolist(), np.reshape(scaled, (len(scaled), -1)).T.tolist())
    with np.errstate(all="ignore"):
        return np.reshape([function(z, [0.0, *rest[1:]], rest[0]) for z, rest in points], z0.shape)[()]"""

# The same for a profile, whose pieces are chosen anew at each point.
_IN_PIECES = f"""\
def sk_each(function, *arguments):
    arrays = np.broadcast_arrays(*(np.asarray(argument, np.float64) for argument in arguments))
    with np.errstate(all="ignore"):
        values = [function(*point) for point in zip(*(array.ravel().tolist() for array in arrays))]
    return np.reshape(values, arrays[0].shape)[()]


def sk_solved(z0, outcome, *parameters):
    edges, slopes, noises, width = [0.0], [], [], 1.0
    while edges[-1] < 1.0:
        if not 0 <= z0 <= 1 or width < {prelude.NARROWEST!r} or len(edges) > {prelude.MOST_PIECES}:
            raise ValueError("{OUT_OF_RANGE}")
        z = edges[-1] + width * NODES
        slope, noise = ((values + 0 * z).tolist() for values in sk_profile(z, *parameters))
        if is_resolved(slope, noise, 0):
            edges.append(edges[-1] + width)
            slopes += slope
            noises += noise
            width = next_width(edges[-1], width)
        else:
            width /= 2
    return solved_in_pieces(z0, edges, len(edges) - 1, slopes, noises, outcome)"""


def source(plan: Plan) -> Iterator[str]:
    """The lines of the file."""
    yield from _docstring(plan)
    yield ""
    yield targets.python_source(in_pieces=bool(plan.profile))
    yield f"__all__ = {[*plan.coefficients, *SOLUTIONS]!r}"
    code = plan.program([plan.margin], PYTHON)
    yield from _function_of_parameters("sk_margin", plan.parameters, code, result=code.results[0])
    yield _GAP
    yield _REQUIRE_RANGE
    for name, value in plan.coefficients.items():
        code = plan.program([value], PYTHON)
        yield from _function_of_parameters(name, plan.parameters, code, result=code.results[0], checked=True)
    code = plan.program(plan.profile or plan.scaled, PYTHON)
    name, parameters = ("sk_profile", ["sk_z", *plan.parameters]) if plan.profile else ("sk_scaled", plan.parameters)
    yield from _function_of_parameters(name, parameters, code, result=f"[{', '.join(code.results)}]")
    yield _GAP
    yield _IN_PIECES if plan.profile else _EACH
    for name, call in plan.solutions(_SPELLING).items():
        yield from _solution(plan, name, call)


def _docstring(plan: Plan) -> Iterator[str]:
    yield '"""' + "\n".join(plan.header())
    yield "Arguments broadcast. It needs only NumPy."
    yield '"""'


def _function_of_parameters(
    name: str, parameters: list[str], code: Program, result: str, checked: bool = False
) -> Iterator[str]:
    yield _GAP
    yield f"def {name}({', '.join(parameters)}):"
    if checked:
        yield f"    sk_require_range({', '.join(parameters)})"
    for parameter in parameters:
        yield f"    {parameter} = np.asarray({parameter}, np.float64)"
    for variable, value in code.steps:
        yield f"    {variable} = {value}"
    yield f"    return {result}"


def _solution(plan: Plan, name: str, call: str) -> Iterator[str]:
    """The public function, for arrays, and the one that it maps over their points."""
    arguments = ", ".join(["z0", *plan.parameters])
    passed = arguments if plan.profile else f"z0, sk_scaled({', '.join(plan.parameters)})"
    yield _GAP
    yield f"def {name}({arguments}):"
    yield f'    """{name}: {SOLUTIONS[name]}."""'
    yield f"    sk_require_range({', '.join(plan.parameters)})"
    yield f"    return sk_each(sk_{name}, {passed})"
    yield _GAP
    yield f"def sk_{name}({arguments if plan.profile else 'z0, c, scale'}):"
    yield f"    return {call}"
