"""A model's coefficients, Q and T as a stand-alone Python, C99 or R file, or as Mathematica input."""

import re
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import sympy as sp

from ...model import VERSION
from ...model.errors import SkerryError, unknown
from ...symbolic.derivation import Steps
from ...symbolic.expansion import Z
from .. import program, targets
from . import identifiers, mathematica, translate

TARGETS = ("python", "c", "r", "mathematica")

# Each function from z0: its meaning, and its value in terms of the odds or of the logarithm of a time.
_SOLUTIONS = {
    "Q": ("the chance that A fixes", "{k}probability({odds})"),
    "log_Q": ("its logarithm, finite where Q underflows", "-{k}softplus({odds})"),
    "T": ("the mean time until either allele fixes", "{exp}({time0})"),
    "log_T": ("its logarithm, finite where T overflows", "{time0}"),
    "T_fixation": ("the mean time given that A fixes", "{exp}({time1})"),
    "T_loss": ("the mean time given that A is lost", "{exp}({time2})"),
}


@dataclass(frozen=True)
class _Plan:
    """`scaled` is log(N**2/b1), and then the coefficients of Phi."""

    arguments: dict[sp.Symbol, str]
    coefficients: dict[str, sp.Expr]
    scaled: list[sp.Expr]
    header: list[str]

    def program(self, expressions: Sequence[sp.Expr], dialect: program.Dialect) -> program.Program:
        return program.program(expressions, self.arguments, dialect)


def export(derivation: Steps, target: str) -> str:
    if target not in TARGETS:
        raise unknown("target", target, TARGETS)
    title = re.sub(r"[^ \w.,=+/-]", "_", derivation.model.title, flags=re.ASCII)[:300]
    origin = f"Written by Skerry {VERSION} for: {title}. `skerry export MODEL --to {target}` writes it again."
    if target == "mathematica":
        return mathematica.notebook(derivation, textwrap.wrap(origin, 100))
    plan = _plan(derivation, origin, target)
    return "\n".join({"python": _python, "c": _c, "r": _r}[target](plan)) + "\n"


def _plan(derivation: Steps, origin: str, target: str) -> _Plan:
    slow = derivation.slow
    slow.require_absorption()
    if slow.polynomial is None:
        raise SkerryError(
            "this model's reduced drift is not a polynomial, so there is no stable formula to export; use predict"
        )
    N, b1, p = derivation.model.N, slow.in_full["b1"], slow.polynomial
    scaled = [sp.log(N**2 / b1), *(N / b1 * value / k for k, value in enumerate([*p, *[0] * (2 - len(p))], 1))]
    coefficients = {name: value for name, value in slow.in_full.items() if not value.has(Z)}
    symbols = sorted(set().union(*(x.free_symbols for x in [*scaled, *coefficients.values()])), key=str)
    symbols.sort(key=lambda symbol: symbol.name in ("N", "s"))
    arguments = identifiers.for_parameters(symbols)
    names, prefix = ", ".join(arguments.values()), "skerry_" * (target == "c")
    renamed = [f"{name} stands for {identifiers.described(x.name)}" for x, name in arguments.items() if name != x.name]
    header = [
        *textwrap.wrap(origin, 100),
        "",
        f"The diffusion of Constable and McKane (2014), to order {derivation.order} in s, in double precision.",
        "Every function takes all the parameters" + (f": {names}." if names else ", of which there are none."),
        *renamed,
        "",
        *(f"    {prefix}{name}(parameters)" for name in coefficients),
        *(
            f"    {prefix}{_public(name, target)}(z0, parameters): {meaning}"
            for name, (meaning, _) in _SOLUTIONS.items()
        ),
        "",
        f"Times are in {derivation.model.time_unit}.",
        "z0 is the start, u . x, from 0 to 1. The reduction needs weak selection and well-mixed demes;",
        "`skerry predict` estimates its error, and checks the parameters, which these functions do not.",
    ]
    return _Plan(arguments, coefficients, scaled, header)


def _public(name: str, target: str) -> str:
    """T is R's short form of TRUE, which a function of that name would hide."""
    return "T_mean" if (name, target) == ("T", "r") else name


def _values(kernel: str, exp: str, c: str, degree: int, one: str, scale: str) -> Iterator[tuple[str, str]]:
    times = {f"time{k}": f"{scale} + {kernel}log_time(z0, {c}, {degree}, {one}, 0, {k})" for k in range(3)}
    for name, (_, form) in _SOLUTIONS.items():
        yield name, form.format(k=kernel, exp=exp, odds=f"{kernel}log_odds(z0, {c}, {degree})", **times)


_OUT_OF_RANGE = "z0 must be from 0 to 1, and the parameters in the range of the model"


def _python(plan: _Plan) -> Iterator[str]:
    names = list(plan.arguments.values())
    yield from ('"""' + plan.header[0], *plan.header[1:], "Arguments broadcast. It needs only NumPy.", '"""', "")
    yield targets.python_source()
    yield f"__all__ = {[*plan.coefficients, *_SOLUTIONS]!r}"

    def algebra(name: str, expressions: Sequence[sp.Expr], form: str) -> Iterator[str]:
        code = plan.program(expressions, program.PYTHON)
        yield f"\n\ndef {name}({', '.join(names)}):"
        yield from (f"    {x} = np.asarray({x}, np.float64)" for x in names)
        yield from (f"    {step} = {value}" for step, value in code.steps)
        yield f"    return {form.format(', '.join(code.results))}"

    for name, value in plan.coefficients.items():
        yield from algebra(name, [value], "{}")
    yield from algebra("sk_scaled", plan.scaled, "[{}]")
    yield textwrap.dedent(f'''

        def sk_each(function, z0, scaled):
            z0, *scaled = np.broadcast_arrays(np.asarray(z0, np.float64), *scaled)
            if not (np.all((z0 >= 0) & (z0 <= 1)) and np.all(np.abs(scaled) < 1e100)):
                raise ValueError("{_OUT_OF_RANGE}")
            points = zip(z0.ravel().tolist(), np.reshape(scaled, (len(scaled), -1)).T.tolist())
            with np.errstate(all="ignore"):
                return np.reshape([function(z, [0.0, *rest[1:]], rest[0]) for z, rest in points], z0.shape)[()]''')
    for name, value in _values("", "np.exp", "c", len(plan.scaled) - 1, "[1.0]", "scale"):
        yield f'\n\ndef {name}({", ".join(["z0", *names])}):\n    """{name}: {_SOLUTIONS[name][0]}."""'
        yield f"    return sk_each(sk_{name}, z0, sk_scaled({', '.join(names)}))"
        yield f"\n\ndef sk_{name}(z0, c, scale):\n    return {value}"


def _c(plan: _Plan) -> Iterator[str]:
    names = list(plan.arguments.values())
    typed = [f"double {name}" for name in names]
    yield from ("/*", *(f" * {line}".rstrip() for line in plan.header))
    yield from (" * A z0 out of range, or an undefined result, gives NaN.")
    yield from (" * Compile as C99, without -ffast-math, and link with -lm.", " */")
    yield from ("#include <math.h>", "", translate.C().source())

    def steps(code: program.Program) -> Iterator[str]:
        yield from ["    " + " ".join(f"(void){name};" for name in names)] * bool(names)
        yield from (f"    const double {step} = {value};" for step, value in code.steps)

    for name, value in plan.coefficients.items():
        code = plan.program([value], program.C)
        yield from (
            f"double skerry_{name}({', '.join(typed) or 'void'}) {{",
            *steps(code),
            f"    return {code.results[0]};",
            "}",
            "",
        )
    code, size = plan.program(plan.scaled, program.C), len(plan.scaled)
    yield "/* The coefficients of Phi in sk_c, and log(N^2/b1); or NaN if anything is out of range. */"
    yield from (f"static double sk_scaled({', '.join(['double *sk_c', 'double z0', *typed])}) {{", *steps(code))
    yield from (f"    sk_c[{k}] = {value};" for k, value in enumerate(["0.0", *code.results[1:]]))
    sizes = " && ".join(f"fabs({value}) < 1e100" for value in code.results)
    yield from (f"    return z0 >= 0.0 && z0 <= 1.0 && {sizes} ? {code.results[0]} : NAN;", "}")
    for name, value in _values("sk_", "exp", "sk_c", size - 1, "(const double[]){1.0}", "sk_scale"):
        yield f"\ndouble skerry_{name}({', '.join(['double z0', *typed])}) {{\n    double sk_c[{size}];"
        yield f"    const double sk_scale = sk_scaled({', '.join(['sk_c', 'z0', *names])});"
        yield f"    return isnan(sk_scale) ? NAN : {value};\n}}"


def _r(plan: _Plan) -> Iterator[str]:
    names = list(plan.arguments.values())
    yield from (f"# {line}".rstrip() for line in [*plan.header, "Arguments are recycled. It needs only base R."])
    yield from ("", translate.R().source())

    def algebra(name: str, expressions: Sequence[sp.Expr], form: str) -> Iterator[str]:
        code = plan.program(expressions, program.R)
        yield f"{name} = function({', '.join(names)}) {{"
        yield from (f"    {x} = as.double({x})" for x in names)
        yield from (
            *(f"    {step} = {value}" for step, value in code.steps),
            f"    {form.format(', '.join(code.results))}",
            "}",
            "",
        )

    for name, value in plan.coefficients.items():
        yield from algebra(name, [value], "{}")
    yield from algebra("sk_scaled", plan.scaled, "cbind({})")
    yield textwrap.dedent(f"""\
        sk_each = function(f, z0, scaled) {{
            if (!isTRUE(all(z0 >= 0, z0 <= 1, abs(scaled) < 1e100))) stop("{_OUT_OF_RANGE}")
            scaled = unname(scaled)
            mapply(function(z, k) f(z, c(0, scaled[k, -1]), scaled[k, 1]), z0, seq_len(nrow(scaled)))
        }}""")
    for name, value in _values("sk_", "exp", "c", len(plan.scaled) - 1, "1", "scale"):
        yield f"\n{_public(name, 'r')} = function({', '.join(['z0', *names])}) {{"
        yield f"    sk_each(function(z0, c, scale) {value}, z0, sk_scaled({', '.join(names)}))\n}}"
