"""A plan as a Python module that needs only NumPy."""

from collections.abc import Iterator

from .. import targets
from ..program import PYTHON, Program
from .plan import OUT_OF_RANGE, SOLUTIONS, Plan, Spelling

_SPELLING = Spelling(prefix="", exp="np.exp", Phi="c", log_time_unit="scale", constant_noise="[1.0]")

_GAP = "\n"  # as a line of its own, it leaves two blank lines

# The kernels take one point at a time. This checks the arguments, and maps a solution over them.
_EACH = f"""\
def sk_each(function, z0, scaled):
    z0, *scaled = np.broadcast_arrays(np.asarray(z0, np.float64), *scaled)
    if not (np.all((z0 >= 0) & (z0 <= 1)) and np.all(np.abs(scaled) < 1e100)):
        raise ValueError("{OUT_OF_RANGE}")
    points = zip(z0.ravel().tolist(), np.reshape(scaled, (len(scaled), -1)).T.tolist())
    with np.errstate(all="ignore"):
        return np.reshape([function(z, [0.0, *rest[1:]], rest[0]) for z, rest in points], z0.shape)[()]"""


def source(plan: Plan) -> Iterator[str]:
    """The lines of the file."""
    yield from _docstring(plan)
    yield ""
    yield targets.python_source()
    yield f"__all__ = {[*plan.coefficients, *SOLUTIONS]!r}"
    for name, value in plan.coefficients.items():
        code = plan.program([value], PYTHON)
        yield from _function_of_parameters(name, plan.parameters, code, result=code.results[0])
    code = plan.program(plan.scaled, PYTHON)
    yield from _function_of_parameters("sk_scaled", plan.parameters, code, result=f"[{', '.join(code.results)}]")
    yield _GAP
    yield _EACH
    for name, call in plan.solutions(_SPELLING).items():
        yield from _solution(name, plan.parameters, call)


def _docstring(plan: Plan) -> Iterator[str]:
    yield '"""' + "\n".join(plan.header())
    yield "Arguments broadcast. It needs only NumPy."
    yield '"""'


def _function_of_parameters(name: str, parameters: list[str], code: Program, result: str) -> Iterator[str]:
    yield _GAP
    yield f"def {name}({', '.join(parameters)}):"
    for parameter in parameters:
        yield f"    {parameter} = np.asarray({parameter}, np.float64)"
    for variable, value in code.steps:
        yield f"    {variable} = {value}"
    yield f"    return {result}"


def _solution(name: str, parameters: list[str], call: str) -> Iterator[str]:
    """The public function, for arrays, and the one that it maps over their points."""
    yield _GAP
    yield f"def {name}({', '.join(['z0', *parameters])}):"
    yield f'    """{name}: {SOLUTIONS[name]}."""'
    yield f"    return sk_each(sk_{name}, z0, sk_scaled({', '.join(parameters)}))"
    yield _GAP
    yield f"def sk_{name}(z0, c, scale):"
    yield f"    return {call}"
