"""The sections on a curve of equilibria: the curve, the projection on it, its curvature and the reduced diffusion.

The notation is that of `symbolic/reduction.py` and `symbolic/curvature.py`, with J for the Jacobian.
"""

from collections.abc import Iterator
from contextlib import suppress
from itertools import combinations_with_replacement, product

import sympy as sp

from ...model.errors import SkerryError
from ...symbolic import curvature
from ...symbolic.algebra.field import Ratio
from ...symbolic.algebra.tidy import size
from ...symbolic.expansion import Z
from ...symbolic.reduction import Reduction
from .outline import Equation, Heading, Item, Outline, as_sentence

_S = sp.Symbol("s")
_FEW = 3  # types, for which the spectrum and the Hessian are always worked out
_LONGEST = 400  # symbols in the entries of a matrix that is written out


def curve(outline: Outline) -> Iterator[Item]:
    found = outline.steps.curve
    yield Heading("Curve of equilibria")
    yield "At $s = 0$ the drift $f$ vanishes on a curve $x = g(z)$, where $z$ is the share of $A$ among all copies."
    if outline.lists_entries:
        yield from outline.abbreviated(outline.of_types("g", "g", found.point))
    if found.sizes:
        yield f"The sizes ${', '.join(map(outline.tex, found.sizes))}$ are the positive, stable solution of"
        yield from outline.abbreviated([Equation(f"size-{name}", "0", rate) for name, rate in found.sizes.items()])
    for note in found.notes:
        yield as_sentence(note)
    if outline.lists_entries:
        yield from _fast_modes(outline)


def _is_short(entries: list[sp.Expr]) -> bool:
    return sum(map(size, entries)) <= _LONGEST


def _fast_modes(outline: Outline) -> Iterator[Item]:
    steps, count = outline.steps, len(outline.system)
    J = steps.work(lambda r: (entry for row in r.jacobian for entry in row))
    yield "The Jacobian $J$ of $f$ on the curve has the entries"
    yield from outline.abbreviated(
        outline.of_pairs("J", "J", dict(zip(product(range(count), repeat=2), J, strict=True)))
    )
    if count <= _FEW and not outline.torus:
        with suppress(SkerryError):
            values = [value for value in steps.modes.eigenvalues if value != 0]
            if values and steps.modes.spectrum.closed and _is_short(values):
                yield "Apart from zero, its eigenvalues are"
                named = [Equation(f"lambda-{k}", rf"\lambda^{{({k})}}", value) for k, value in enumerate(values, 2)]
                yield from outline.abbreviated(named)
    yield "The modes across the curve decay, and carry a start nearby to a point of it."


def projection(outline: Outline) -> Iterator[Item]:
    slow = outline.steps.slow
    yield Heading("Projection and its curvature")
    yield "The $z$ to which a state is carried has the gradient $u$ and the Hessian $W$ on the curve, where"
    yield (
        r"\[ J^{\top} u = 0, \quad u \cdot g' = 1, \qquad J^{\top} W + W J = -\sum_k u_k \nabla^2 f_k, \quad "
        r"g' \cdot W g' = -u \cdot g'' \]"
    )
    yield "(Parsons and Rogers 2017)."
    if outline.lists_entries:
        yield "For a whole class of demes," if any(count != 1 for count in outline.system.counts) else "Here"
        yield from outline.abbreviated(outline.of_types("u", "u", slow.work(lambda r: r.u)))
        yield from _hessian(outline)
    if any(count != 1 for count in outline.system.counts):
        yield "Each mode within a class has an equation for $W$ of its own, and adds to the trace that follows."
    yield r"Through $W$ the noise induces the drift $\operatorname{tr}(BW)/(2N)$, which is"
    yield from outline.abbreviated([Equation("induced", r"\bar{A}_{\mathrm{n}}(z)", slow.noise_induced)])


def _hessian(outline: Outline) -> Iterator[Item]:
    """Between alleles that differ only by name, W is long and induces nothing."""
    slow, count = outline.steps.slow, len(outline.system)
    pairs = list(combinations_with_replacement(range(count), 2))

    def entries(reduction: Reduction) -> Iterator[Ratio]:
        W = curvature.hessian(reduction, curvature.of_means(reduction))
        return (W[i][j] for i, j in pairs)

    if outline.steps.model.counts_generations or count <= _FEW or slow.noise_induced != 0:
        with suppress(SkerryError):
            W = slow.work(entries)
            if not any(entry != 0 for entry in W):
                yield "and $W = 0$."
                return
            if _is_short(W):
                yield "and the symmetric $W$ has the entries"
                yield from outline.abbreviated(outline.of_pairs("W", "W", dict(zip(pairs, W, strict=True))))
                return
    yield "The entries of $W$ are too long to list."


def reduction(outline: Outline) -> Iterator[Item]:
    slow = outline.steps.slow
    yield Heading("Reduced diffusion")
    yield r"With the orders $\bar{A}_k$ in $s$, where $\bar{A}_1 = u \cdot \partial A/\partial s$, $z$ has the drift"
    orders = range(1, slow.order + 1)
    terms = [_S**k * sp.Function(f"Abar_{k}")(Z) for k in orders]
    weak = {"n": slow.noise_induced, "0": slow.direct_slow_drift}
    terms += [sp.Function(f"Abar_{name}")(Z) for name, value in weak.items() if value != 0]
    yield [Equation("drift", r"\bar{A}(z)", sp.Add(*terms))]
    yield r"and the variance $\bar{B}/N$ in a unit of time, where $\bar{B} = u \cdot B u$:"
    equations = [Equation(f"A{k}", rf"\bar{{A}}_{k}(z)", Z * (1 - Z) * slow.selection_at(k)) for k in orders]
    yield from outline.abbreviated([*equations, Equation("noise", r"\bar{B}(z)", slow.short_noise)])
    if slow.direct_slow_drift != 0:
        yield "Mutation adds" if slow.mutates else "The terms of order $1/N$ in the rates add"
        yield from outline.abbreviated([Equation("slow-drift", r"\bar{A}_0(z)", slow.direct_slow_drift)])
    if slow.has_constant_coefficients:
        yield from _coefficients(outline)
    elif not outline.noise_varies:
        yield r"So $\bar{B} = 2 b_1 z(1 - z)$, with"
        yield from outline.abbreviated([outline.coefficient("b1", slow.coefficients["b1"])])
    else:
        yield r"Let $\bar{B} = 2 b_1(z) z(1 - z)$."
    if slow.has_Ne:
        yield "Per generation, $z$ drifts as in one Wright--Fisher deme that mates at random, of the size"
        yield [Equation("Ne", r"N_{\mathrm{e}}", slow.effective_size(outline.symbol("b1")))]


def _coefficients(outline: Outline) -> Iterator[Item]:
    slow = outline.steps.slow
    yield r"This is the form of Constable and McKane, with $\bar{A}_1 = a_1 z(1 - z)$,"
    if "a2" in slow.coefficients:
        yield r"$\bar{A}_2 = z(1 - z)[a_2 z + a_3(1 - 2z)]$,"
    yield r"$\bar{B} = 2 b_1 z(1 - z)$ and"
    named = [outline.coefficient(name, value) for name, value in slow.coefficients.items() if name != "r_N"]
    yield from outline.abbreviated(named)
