"""The sections on a curve of equilibria: the curve, the projection on it, its curvature and the reduced diffusion.

The notation is that of `symbolic/reduction/projection.py` and `symbolic/reduction/curvature.py`, with J for the
Jacobian.
"""

from collections.abc import Iterator
from contextlib import suppress

import sympy as sp

from ....model.errors import SkerryError
from ....symbolic.algebra.tidy import common_factor, size
from ....symbolic.expansion.kramers_moyal import Z
from ....symbolic.fixation.short_forms import ShortForms
from ....symbolic.reduction import curvature, effective_parameters
from ..outline import Equation, Heading, Item, Outline, inline
from .modes import eigenvalues
from .reduction import effective_size

_S = sp.Symbol("s")
_FEW = 3  # types, for which the spectrum and the Hessian are always worked out
_LONGEST = 400  # symbols in the entries of a matrix that is written out
_ONE_LINE = 30


def curve(outline: Outline) -> Iterator[Item]:
    found = outline.steps.curve
    yield Heading("Curve of equilibria")
    opening = "At $s = 0$ the drift vanishes on a curve $x = g(z)$, along which $z$ is the frequency of allele $A$"
    if outline.lists_entries:
        yield f"{opening}:"
        yield outline.of_types("g", "g", found.point)
    else:
        yield f"{opening}."
    if found.sizes:
        names = ", ".join(map(outline.tex, found.sizes))
        yield f"Here ${names}$ {'is' if len(found.sizes) == 1 else 'are'} the positive, stable solution of"
        yield [Equation(f"size-{name}", "0", rate) for name, rate in found.sizes.items()]
    yield from _conserved_totals(outline)
    if outline.model.scheme:
        yield "We assume values of the parameters for which this curve is positive, and attracts the states near it."
    if outline.lists_entries:
        yield from _fast_modes(outline)


def _conserved_totals(outline: Outline) -> Iterator[Item]:
    """Their values choose the curve among others."""
    found = outline.steps.curve
    for k, law in enumerate(found.laws if outline.lists_entries and not outline.has_classes else (), 1):
        total, value = (sp.Add(*(c * x for c, x in zip(law, state, strict=True))) for state in (outline.x, found.point))
        conserved = inline(f"conserved-{k}", outline.polished(value), outline.tex(total))
        yield ("No reaction changes the total ", conserved, ".")


def _alike(outline: Outline) -> str:
    return "all demes" if len(outline.model.types.names) == 1 else "the demes of each class"


def _fast_modes(outline: Outline) -> Iterator[Item]:
    steps, count = outline.steps, len(outline.system)
    J = steps.work(lambda r: (entry for row in r.jacobian for entry in row))
    if outline.has_classes:
        yield f"With {_alike(outline)} in the same state, the Jacobian of the drift on the curve is"
    else:
        yield "On the curve, the Jacobian of the drift is"
    yield outline.matrix_of_types("J", J)
    if count <= _FEW and not outline.torus:
        with suppress(SkerryError):
            equations = eigenvalues(outline, steps.modes.eigenvalues)
            if equations and steps.modes.spectrum.closed and outline.length(*steps.modes.eigenvalues) <= _LONGEST:
                within = ", with those of the differences between demes," if outline.has_classes else ""
                is_one = len(equations) == 1
                yield "Besides zero, the eigenvalue is" if is_one else f"Besides zero, the eigenvalues{within} are"
                yield equations
    yield "Departures from the curve decay quickly, and the slow dynamics take place along it."


def projection(outline: Outline) -> Iterator[Item]:
    slow = outline.steps.slow
    yield Heading("Projection onto the curve")
    yield (
        r"The fast dynamics carry each state $x$ to a point $z(x)$ of the curve. On the curve, the gradient $u$ of "
        r"$z(x)$ follows from $J^{\top} u = 0$ and $u \cdot g' = 1$."
    )
    if outline.lists_entries:
        yield f"Summed over {_alike(outline)}, it is" if outline.has_classes else "It is"
        yield outline.of_types("u", "u", slow.work(lambda r: r.u))
    if slow.noise_induced == 0:
        yield "Noise can induce a drift if $z(x)$ is curved (Parsons and Rogers 2017), but here that drift is zero."
    else:
        yield from _curvature(outline)


def _curvature(outline: Outline) -> Iterator[Item]:
    yield (
        r"The Hessian $W$ of $z(x)$ follows from $J^{\top} W + W J = -\sum_k u_k \nabla^2 A_k$ and "
        r"${g' \cdot W g' = -u \cdot g''}$, at $s = 0$ (Parsons and Rogers 2017)."
    )
    if outline.lists_entries:
        with suppress(SkerryError):
            W = outline.steps.work(lambda r: (x for row in curvature.hessian(r, curvature.of_means(r)) for x in row))
            if sum(map(size, W)) <= _LONGEST:
                yield "It is"
                yield outline.matrix_of_types("W", W)
    if outline.has_classes:
        yield f"The differences among {_alike(outline)} have a Hessian too, which adds to the trace below."
    yield r"Through this curvature the noise induces the drift $\operatorname{tr}(BW)/(2N)$, which is"
    yield [Equation("induced", r"\bar{A}_{\mathrm{n}}(z)", outline.steps.slow.noise_induced)]


def reduction(outline: Outline) -> Iterator[Item]:
    slow = outline.steps.slow
    orders = range(1, slow.order + 1)
    terms = [_S**k * sp.Function(f"Abar_{k}")(Z) for k in orders]
    weak = {"n": slow.noise_induced, "0": slow.direct_slow_drift}
    terms += [sp.Function(f"Abar_{name}")(Z) for name, value in weak.items() if value != 0]
    yield Heading("Reduced diffusion")
    yield (
        "Once the fast modes are eliminated (Constable and McKane 2014), $z$ obeys a Fokker--Planck equation of the "
        "same form, with the drift"
    )
    yield [Equation("drift", r"\bar{A}(z)", sp.Add(*terms))]
    yield r"and the noise $\bar{B} = u \cdot B u$. Here $\bar{A}_1 = u \cdot \partial A/\partial s$. For this model,"
    forms = outline.short_forms()
    equations = [Equation(f"A{k}", rf"\bar{{A}}_{k}(z)", Z * (1 - Z) * _order(outline, k, forms)) for k in orders]
    yield [*equations, Equation("noise", r"\bar{B}(z)", slow.short_noise)]
    if forms.definitions:
        yield "with the coefficients"
        yield [outline.coefficient(name.name, value) for name, value in forms.definitions.items()]
    if slow.direct_slow_drift != 0:
        yield "Mutation adds" if slow.mutates else "The terms of order $1/N$ in the rates add"
        yield [Equation("slow-drift", r"\bar{A}_0(z)", slow.direct_slow_drift)]
    yield from _coefficients(outline)
    if slow.has_Ne:
        yield from effective_size(outline, "randomly mating Wright--Fisher")


def _order(outline: Outline, k: int, forms: ShortForms) -> sp.Expr:
    """Over z(1 - z). A long polynomial is given by its coefficients, after the factor that they share."""
    by_powers = outline.steps.slow.selection_at(k)
    whole, coefficients = outline.polished(by_powers), effective_parameters.coefficients_in_z(by_powers)
    if size(whole) <= _ONE_LINE or coefficients is None or len(coefficients) < 2:
        return whole
    shared = common_factor([value for value in coefficients if value != 0])
    named = (forms.constant(f"c{k}{m}", value / shared, longest=1) for m, value in enumerate(coefficients))
    return shared * sp.Add(*(name * Z**m for m, name in enumerate(named)))


def _coefficients(outline: Outline) -> Iterator[Item]:
    slow = outline.steps.slow
    a1, a2, a3, b1 = map(outline.tex, outline.symbols("a1", "a2", "a3", "b1"))
    if outline.noise_varies:
        yield rf"Below we write $\bar{{B}} = 2 {b1}(z)\, z(1 - z)$."
    elif not slow.has_constant_coefficients:
        yield rf"So $\bar{{B}} = 2 {b1} z(1 - z)$, with"
        yield [outline.coefficient("b1", slow.coefficients["b1"])]
    else:
        second = rf", $\bar{{A}}_2 = z(1 - z)[{a2} z + {a3}(1 - 2z)]$" if "a2" in slow.coefficients else ""
        yield rf"So $\bar{{A}}_1 = {a1} z(1 - z)${second} and $\bar{{B}} = 2 {b1} z(1 - z)$, with"
        yield [outline.coefficient(name, value) for name, value in slow.coefficients.items() if name != "r_N"]
