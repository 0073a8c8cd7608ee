"""The main results of a derivation: as JSON, for Jupyter, and as lines for a terminal."""

import builtins
import keyword
from contextlib import suppress

import sympy as sp
from sympy.printing.str import StrPrinter

from ...model import precision
from ...model.errors import SkerryError
from ...symbolic.algebra.decimals import rounded
from ...symbolic.algebra.naming import Names
from ...symbolic.algebra.simplify import size
from ...symbolic.derivation import Steps
from ...symbolic.fixation import backward, closed_forms
from ...symbolic.fixation.closed_forms import Z0
from ...symbolic.fixation.short_forms import ShortForms
from ...symbolic.reduction import effective_parameters, ranges
from ..digits import all_digits
from ..latex import term_order
from . import displays, document
from .outline import Equation

_MAX_OPTIONAL_SIZE = 150  # symbols in a result that may be left out
_DIFFUSION_CORRECTIONS = {"b2": " + s*b2*(1 - 2*z)", "b3": " + s*b3*z"}


def _results(steps: Steps, refined: bool = False) -> tuple[dict[str, sp.Expr], dict[sp.Symbol, sp.Expr]]:
    """Return the results by name, and the definitions of the names in them."""
    slow = steps.slow
    more = {}
    if slow.has_Ne:
        more["Ne"] = slow.effective_size(slow.coefficients["b1"])
    for k in range(3, steps.order + 1):
        more[f"p{k}"] = slow.selection_at(k)
    if refined:
        more |= _refined_results(steps)
    if slow.slow_drift != 0:
        more["slow_drift"] = slow.slow_drift
    if not steps.model.types.bounded:
        more["noise_induced_drift"] = slow.noise_induced
    shortened = slow.abbreviated.names.continued(more.values())
    results = slow.abbreviated.coefficients | {name: shortened(value) for name, value in more.items()}
    return results, shortened.definitions


def _refined_results(steps: Steps) -> dict[str, sp.Expr]:
    """Return the first correction, and those results for small demes that are short enough to read."""
    results = {} if steps.has_only_small_demes else dict(steps.correction.coefficients)
    for name in ("Ne", "F_ST", "effective_selection", "effective_dominance"):
        with suppress(SkerryError):
            value = steps.in_full(getattr(steps.small_demes, name))
            if size(value) <= _MAX_OPTIONAL_SIZE:
                results["finite_Ne" if name == "Ne" else name] = value
    return results


def _eigenvalues(steps: Steps) -> dict[sp.Expr, sp.Expr]:
    """Return the eigenvalues with their multiplicities, or none if the spectrum is past its limits, as a note says."""
    try:
        return steps.modes.eigenvalues
    except SkerryError:
        return {}


def as_json(steps: Steps, refined: bool) -> dict[str, object]:
    """Return the results as strings that `sympy.sympify` reads back."""
    results, definitions = _results(steps, refined)
    eigenvalues = _eigenvalues(steps)
    text = _SympifiablePrinter().doprint
    with all_digits():
        manifold = {}
        if steps.model.types.local_names:
            manifold["manifold"] = dict(zip(steps.model.types.labels, map(text, steps.manifold.point), strict=True))
            manifold["equilibria"] = {size.name: text(rate) for size, rate in steps.manifold.sizes.items()}
        return {
            "model": steps.model.title,
            **manifold,
            "coefficients": {name: text(value) for name, value in results.items()},
            "eigenvalues": [{"value": text(value), "multiplicity": text(n)} for value, n in eigenvalues.items()],
            "characteristic_polynomial": text(steps.modes.polynomial) if eigenvalues else None,
            "definitions": {name.name: text(value) for name, value in definitions.items()},
            "notes": list(steps.notes),
        }


class _SympifiablePrinter(StrPrinter):  # type: ignore[misc]
    """A printer that spells out a symbol whose bare name SymPy could not read back as one."""

    def _print_Symbol(self, symbol: sp.Symbol) -> str:
        name = str(symbol.name)
        is_taken = keyword.iskeyword(name) or hasattr(sp, name) or hasattr(builtins, name)
        return name if name.isidentifier() and not is_taken else f"Symbol({name!r})"


class _CommonDenominatorPrinter(StrPrinter):  # type: ignore[misc]
    """A printer that writes (a + b)/4, which SymPy holds as a/4 + b/4."""

    def _print_Add(self, expr: sp.Expr, order: str | None = None) -> str:
        number = term_order.common_number(expr)
        if number.is_Integer or not term_order.has_common_number(expr):
            return str(super()._print_Add(expr, order))
        return str(self._print(sp.Mul(number, expr / number, evaluate=False)))


def for_jupyter(steps: Steps) -> str | None:
    """Return the results as a LaTeX display, or None if there is no reduction to show."""
    try:
        results, definitions = _results(steps)
    except SkerryError:
        return None
    printer = document.printer_for(steps, None)
    named = {sp.Symbol(name): value for name, value in results.items()} | definitions
    rows = displays.aligned([Equation("", printer.doprint(name), value) for name, value in named.items()], printer)
    return "$$\\begin{aligned}\n" + " \\\\\n".join(rows) + "\n\\end{aligned}$$"


def sections(steps: Steps, refined: bool) -> dict[str, list[str]]:
    """Return the results as lines of text, under headings."""
    results, definitions = _results(steps, refined)
    eigenvalues = _eigenvalues(steps)
    lines_by_title = {
        "Slow manifold at s = 0": _manifold(steps),
        "Reduced diffusion": [_drift_term(steps.order, results), _diffusion_coefficient(results)],
        "Coefficients": [f"{name} = {_readable(value)}" for name, value in _without_repeats(results).items()],
        "where": [f"{name} = {_readable(value)}" for name, value in definitions.items()],
        "Eigenvalues of H": [_eigenvalue(value, multiplicity) for value, multiplicity in eigenvalues.items()],
    }
    if eigenvalues and not steps.modes.spectrum.closed:
        lines_by_title["Characteristic polynomial"] = [_readable(steps.modes.polynomial)]
    if steps.slow.is_standard and "a2" in results:
        lines_by_title["Fixation probability at second order"] = _second_order_probability(steps)
    elif steps.model.types.local_names and not steps.slow.mutates:
        lines_by_title["Fixation probability"] = _closed_probability(steps)
    return {title: lines for title, lines in lines_by_title.items() if lines}


def _without_repeats(results: dict[str, sp.Expr]) -> dict[str, sp.Expr]:
    """Return the results with the slow drift term as a reference, where it is all noise-induced drift."""
    if "slow_drift" in results and results["slow_drift"] == results.get("noise_induced_drift"):
        return results | {"slow_drift": sp.Symbol("noise_induced_drift")}
    return results


def _manifold(steps: Steps) -> list[str]:
    types = steps.model.types
    if not types.local_names:
        return []
    unit = "its deme's size" if types.bounded else "N"
    lines = [
        f"{label} over {unit} = {_readable(x)}" for label, x in zip(types.labels, steps.manifold.point, strict=True)
    ]
    return lines + [f"{size} solves 0 = {_readable(rate)}" for size, rate in steps.manifold.sizes.items()]


def _closed_probability(steps: Steps) -> list[str]:
    """Return the lines for Q, or none where it is an integral. They use a1 and b1 where those are constants."""
    slow = steps.slow
    if slow.is_standard:
        N, s, a1, b1 = sp.symbols("N s a1 b1")
        return [f"Q = {backward.linear_probability(Z0, N * s * a1 / b1)}"]
    diffusion = effective_parameters.diffusion(slow, steps.order)
    forms = ShortForms(ranges.of(steps.model), Names(steps.names.taken), steps.model.s)
    Q = None if diffusion is None else forms.closed_probability(Z0, diffusion)
    if Q is None:
        return []
    in_full = {name: slow.work.full(value) for name, value in forms.definitions.items()}
    return _with_definitions(slow.work.full(Q), in_full)


def _drift_term(order: int, results: dict[str, sp.Expr]) -> str:
    terms = ["s*a1", "s**2*a2*z", "s**2*a3*(1 - 2*z)", *(f"s**{k}*p{k}" for k in range(3, order + 1))]
    line = f"drift = z*(1 - z)*({' + '.join(terms)})" if "a2" in results else "drift = z*(1 - z)*s*a1"
    return f"{line} + slow_drift" if "slow_drift" in results else line


def _diffusion_coefficient(results: dict[str, sp.Expr]) -> str:
    corrections = "".join(term for name, term in _DIFFUSION_CORRECTIONS.items() if name in results)
    return f"diffusion = 2*z*(1 - z)*(b1{corrections})" if corrections else "diffusion = 2*z*(1 - z)*b1"


def _eigenvalue(value: sp.Expr, multiplicity: sp.Expr) -> str:
    return _readable(value) if multiplicity == 1 else f"{_readable(value)}   (multiplicity {multiplicity})"


def _second_order_probability(steps: Steps) -> list[str]:
    """Return the lines for Q at second order, in k1 and k2. A sign of k2 that cannot occur is left out."""
    N, s, a1, a2, a3, b1, k1, k2 = sp.symbols("N s a1 a2 a3 b1 k1 k2")
    first, second = closed_forms.compact(s, a1, a2, a3)
    forms = ShortForms({}, Names([]), s)
    Q = forms.error_functions(Z0, N / b1, s, k1, k2, effective_parameters.sign_of_k2(steps.slow))
    return _with_definitions(Q, forms.definitions | {k1: first, k2: second})


def _with_definitions(Q: sp.Expr, definitions: dict[sp.Expr, sp.Expr]) -> list[str]:
    """Return a line for each case of Q, and for each name in it."""
    if isinstance(Q, sp.Piecewise):
        *cases, (last, _) = Q.args
        lines = [f"Q = {_readable(value)}   if {condition}" for value, condition in cases]
        lines.append(f"Q = {_readable(last)}   otherwise")
    else:
        lines = [f"Q = {_readable(Q)}"]
    return lines + [f"{name} = {_readable(value)}" for name, value in definitions.items()]


def _readable(expr: sp.Expr) -> str:
    """Return an expression as text. Long numbers are rounded, and a short exact one has its decimal value beside it."""
    printer = _CommonDenominatorPrinter({"full_prec": False})
    short = rounded(expr, significant=15, digits=30)
    text = str(printer.doprint(short))
    if short == expr and expr.is_number and not expr.is_Integer and len(text) < 400:
        with precision.unchanged():  # SymPy sets its own while it finds a root
            value = expr.xreplace({root: root.eval_approx(8) for root in expr.atoms(sp.CRootOf)}).evalf(8)
        return f"{text} = {printer.doprint(value)}"
    return text
