"""The templates of a Python module that needs only NumPy. `writer.py` lists the values that they use."""

from ..program import PYTHON
from ..quadrature import targets
from .writer import Language, SolverTemplates

_HEAD = '''\
"""$header
Arguments broadcast. It needs only NumPy.
"""

$kernels


__all__ = $names'''

_RANGE_CHECK = """\
def sk_margin($declared):
$prologue$steps    return $results


def sk_require_range(*parameters):
    with np.errstate(all="ignore"):
        if not np.all(sk_margin(*parameters) >= 0):
            raise ValueError("$out_of_range")"""

_COEFFICIENT = """\
def $name($declared):
    sk_require_range($parameters)
$prologue$steps    return $results"""

# The kernels take one point at a time. `sk_each` checks the arguments, and maps a solution over them.
_POLYNOMIAL = SolverTemplates(
    inputs="""\
def sk_scaled($declared):
$prologue$steps    return [$results]


def sk_each(function, z0, scaled):
    z0, *scaled = np.broadcast_arrays(np.asarray(z0, np.float64), *scaled)
    if not (np.all((z0 >= 0) & (z0 <= 1)) and np.all(np.abs(scaled) < 1e100)):
        raise ValueError("$out_of_range")
    points = zip(z0.ravel().tolist(), np.reshape(scaled, (len(scaled), -1)).T.tolist())
    with np.errstate(all="ignore"):
        return np.reshape([function(z, [0.0, *rest[1:]], rest[0]) for z, rest in points], z0.shape)[()]""",
    log_odds="log_odds(z0, c, $degree)",
    log_time="scale + log_time(z0, c, $degree, [1.0], 0, $outcome)",
    solution='''\
def $name(z0$more_declared):
    """Return $name: $meaning."""
    sk_require_range($parameters)
    return sk_each(sk_$name, z0, sk_scaled($parameters))


def sk_$name(z0, c, scale):
    return $call''',
)

# The pieces of a profile are chosen anew at each point.
_PROFILE = SolverTemplates(
    inputs="""\
def sk_profile(sk_z$more_declared):
$prologue$steps    return [$results]


def sk_each(function, *arguments):
    arrays = np.broadcast_arrays(*(np.asarray(argument, np.float64) for argument in arguments))
    with np.errstate(all="ignore"):
        values = [function(*point) for point in zip(*(array.ravel().tolist() for array in arrays))]
    return np.reshape(values, arrays[0].shape)[()]


def sk_solved(z0, outcome, *parameters):
    edges, ratios, b_values, width = [0.0], [], [], 1.0
    while edges[-1] < 1.0:
        if not 0 <= z0 <= 1 or width < $narrowest or len(edges) > $most_pieces:
            raise ValueError("$out_of_range")
        z = edges[-1] + width * NODES
        ratio, b = ((values + 0 * z).tolist() for values in sk_profile(z, *parameters))
        if is_resolved(ratio, b, 0):
            edges.append(edges[-1] + width)
            ratios += ratio
            b_values += b
            width = next_width(edges[-1], width)
        else:
            width /= 2
    return solved_in_pieces(z0, edges, len(edges) - 1, ratios, b_values, outcome)""",
    log_odds="sk_solved(z0, -1, *parameters)",
    log_time="sk_solved(z0, $outcome, *parameters)",
    solution='''\
def $name(z0$more_declared):
    """Return $name: $meaning."""
    sk_require_range($parameters)
    return sk_each(sk_$name, z0$more)


def sk_$name(z0, *parameters):
    return $call''',
)

LANGUAGE = Language(
    dialect=PYTHON,
    head=_HEAD,
    kernels=targets.python_source,
    kernel_prefix="",
    prologue="$name = np.asarray($name, np.float64)",
    range_check=_RANGE_CHECK,
    coefficient=_COEFFICIENT,
    polynomial=_POLYNOMIAL,
    profile=_PROFILE,
    gap="\n\n\n",
)
