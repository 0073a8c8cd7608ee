"""The sections on the reduction: the slow manifold x = g(z), its fast modes, and the diffusion of z along it.

For haploids in demes of fixed size the manifold is x_i = z, the Jacobian of the drift term is a constant matrix H, and
the projection is linear. With local types the manifold may be curved, and the Jacobian J depends on z. The other
notation is that of `symbolic/reduction/`.
"""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial

import sympy as sp

from ....model.errors import SkerryError
from ....symbolic.algebra.simplify import common_factor, size
from ....symbolic.expansion import index_form
from ....symbolic.expansion.kramers_moyal import Z
from ....symbolic.fixation import closed_forms
from ....symbolic.fixation.short_forms import ShortForms
from ....symbolic.reduction import curvature, effective_parameters
from ....symbolic.reduction.modes import Modes
from ..outline import Equation, Item, Outline, Row, S, heading, inline

_MAX_TYPES = 3  # for which the eigenvalues of J are worked out

# Sizes, in symbols, of what is written out.
_MAX_CHARACTERISTIC = 150  # the characteristic polynomial of H
_MAX_EIGENVALUES = 400  # those of J, together
_MAX_HESSIAN = 400  # its entries together
_MAX_POLYNOMIAL = 30  # one order of the drift term; a longer one is given by its coefficients
_MAX_NE = 100


def reduction(outline: Outline) -> Iterator[Item]:
    """Yield the sections from the slow manifold to the reduced diffusion and its effective size."""
    slow, modes = outline.steps.slow, outline.steps.modes
    if not isinstance(modes, Modes):
        yield from _curved_manifold(outline)
        yield from _projection(outline)
    elif outline.has_demes:
        yield from _linear_modes(outline, modes)
    yield heading("Reduced diffusion")
    yield from _by_order_in_s(outline) if outline.has_local_types else _in_standard_form(outline)
    if slow.direct_slow_drift != 0:
        cause = "Mutation contributes" if slow.mutates else "The terms of order $1/N$ in the rates contribute"
        yield f"{cause} the drift term"
        yield [Equation("slow-drift", r"\bar{A}_0(z)", slow.direct_slow_drift)]
    if slow.order > 2 and not outline.has_local_types:
        yield r"The higher orders $s^k z(1 - z) p_k(z)$ of the drift term have"
        yield [Equation(f"p{k}", f"p_{{{k}}}(z)", slow.selection_at(k)) for k in range(3, slow.order + 1)]
    if slow.has_Ne:
        yield from _effective_size(outline)


def _exchangeable_demes(outline: Outline) -> str:
    """Return the words for the demes that the reduction treats together."""
    return "all demes" if len(outline.model.types.names) == 1 else "the demes of each class"


def _nonzero_eigenvalues(outline: Outline, multiplicities: dict[sp.Expr, sp.Expr]) -> list[Equation]:
    """Return an equation for each eigenvalue but zero, and but those that are only named root1, root2, and so on."""
    equations = []
    for k, (value, multiplicity) in enumerate(multiplicities.items(), 1):
        if value != 0 and not (value.is_Symbol and value.name.startswith("root")):
            condition = "" if multiplicity == 1 else rf"\text{{multiplicity }} {outline.tex(multiplicity)}"
            equations.append(Equation(f"lambda-{k}", rf"\lambda^{{({k})}}", value, condition))
    return equations


def _coefficients(outline: Outline) -> list[Equation]:
    values = outline.steps.slow.coefficients
    return [outline.coefficient(name, value) for name, value in values.items() if name != "r_N"]


def _effective_size(outline: Outline) -> Iterator[Item]:
    """Yield Ne in terms of b1, its value unless that is long, and for a network of haploids the time scale r_N."""
    slow, b1, is_discrete = outline.steps.slow, outline.symbol("b1"), outline.model.clock.is_discrete
    in_b1, value = (outline.shortened(slow.effective_size(each)) for each in (b1, slow.coefficients["b1"]))
    haploid = "Wright--Fisher" if is_discrete else "Moran"
    ideal = "randomly mating Wright--Fisher" if outline.has_local_types else haploid
    opening = f"Per generation, $z$ gains as much variance as in a single {ideal} population of size"
    is_long = outline.length(value) > _MAX_NE
    yield opening if is_long else (f"{opening} ", inline("Ne-in-b1", in_b1), ", which is")
    yield [outline.coefficient("Ne", in_b1 if is_long else value)]
    if outline.has_demes and outline.model.setting and not outline.has_local_types:
        definition = inline("r_N-definition", index_form.timescale(b1, 1 if is_discrete else None), "r_N")
        yield ("This is $r_N^2$ times the total size, where ", definition, ":")
        yield [outline.coefficient("r_N", slow.coefficients["r_N"])]


# Haploids in demes of fixed size


def _linear_modes(outline: Outline, modes: Modes) -> Iterator[Item]:
    yield heading("Fast modes")
    yield f"Without selection the drift term is linear, $A = Hx${', with' if outline.lists_entries else '.'}"
    if outline.lists_entries:
        yield [Equation("H", "H", outline.block_matrix(modes.classes.diagonal, partial(_off_diagonal, modes)))]
    yield r"The state in which all $x_i$ are equal does not change, so $H$ has the eigenvalue $\lambda^{(1)} = 0$."
    with suppress(SkerryError):  # the reduction does not need the spectrum
        yield from _fourier_modes(outline, modes) if modes.sides else _eigenvalues(outline, modes)
        if modes.spectrum.defective:
            yield "The matrix has no basis of eigenvectors, but the reduction needs none."
        elif not modes.sides:
            yield from _eigenvectors(outline, modes)


def _off_diagonal(modes: Modes, a: int, b: int) -> sp.Expr:
    """Return the entry of H between two demes of these classes; on a ring or a lattice, between neighbours."""
    return modes.torus.within / (2 * len(modes.sides)) if modes.sides else modes.classes.between(a, b)


def _fourier_modes(outline: Outline, modes: Modes) -> Iterator[Item]:
    ranges = (
        rf"0 \le {outline.tex(k)} < {outline.tex(side)}" for k, side in zip(modes.waves, modes.sides, strict=True)
    )
    subscript = "".join(map(outline.tex, modes.waves))
    yield "Its eigenvectors are the Fourier modes, with the eigenvalues"
    yield [Equation("lambda-2", rf"\lambda_{{{subscript}}}", modes.torus.eigenvalue(modes.waves), r",\ ".join(ranges))]


def _eigenvalues(outline: Outline, modes: Modes) -> Iterator[Item]:
    equations = _nonzero_eigenvalues(outline, modes.eigenvalues)
    are_all_listed = len(equations) == len(modes.eigenvalues) - 1
    if equations:
        is_one = len(equations) == 1 and are_all_listed
        yield "Its other eigenvalue is" if is_one else "Its other eigenvalues are"
        yield equations
    if not are_all_listed:
        opening = "and" if equations else "Its other eigenvalues are"
        if outline.length(modes.polynomial) > _MAX_CHARACTERISTIC:
            yield f"{opening} roots of its characteristic polynomial, which the reduction does not need."
        else:
            yield f"{opening} the remaining roots of"
            yield [Equation("characteristic", r"\det(\lambda - H)", modes.polynomial)]


def _eigenvectors(outline: Outline, modes: Modes) -> Iterator[Item]:
    if len(modes.system) == 2:
        mode = modes.spectrum.modes[1]
        yield r"The left and right eigenvectors of $\lambda^{(2)}$, scaled so that their product is 1, have the entries"
        yield Row(outline.vector("u2", "u^{(2)}", mode.left) + outline.vector("v2", "v^{(2)}", mode.right))
    if len(modes.system) == 1:
        yield "Every vector whose entries sum to zero is an eigenvector that belongs to it."
    elif outline.has_classes:
        yield (
            "The remaining modes are differences within a class: any vector that sums to zero over one class, and "
            "vanishes elsewhere, is an eigenvector."
        )


def _in_standard_form(outline: Outline) -> Iterator[Item]:
    """Yield Abar = z(1 - z) [s a1 + s**2 a2 z + s**2 a3 (1 - 2z)] and Bbar = 2 b1 z(1 - z), with their coefficients."""
    if outline.has_demes:
        yield from _slow_subspace(outline)
    else:
        yield "A single population has no fast modes, so in the notation of Constable and McKane (2014), $z = x$."
    a1, a2, a3, b1 = outline.symbols("a1", "a2", "a3", "b1")
    drift = Z * (1 - Z) * closed_forms.selection(Z, S, a1, a2, a3)
    yield (
        "To second order in $s$, $z$ obeys a Fokker--Planck equation of the same form, with the drift term and the "
        "diffusion coefficient"
    )
    yield [Equation("drift", r"\bar{A}(z)", drift), Equation("noise", r"\bar{B}(z)", 2 * b1 * Z * (1 - Z))]
    yield "The coefficients are"
    yield _coefficients(outline)


def _slow_subspace(outline: Outline) -> Iterator[Item]:
    """Yield the slow coordinate and the slow subspace. A drift term of second order needs that only to first order."""
    slow, u, y = outline.steps.slow, outline.letter("u"), outline.letter("y")
    opening = (
        "Following Constable and McKane (2014), we eliminate the fast modes. Once they have decayed, the state is "
        rf"given by $z = \sum_i {u}_i x_i$, where the reproductive values ${u}$ are the left null vector of $H$"
    )
    if not outline.lists_entries:
        yield f"{opening} whose entries sum to 1."
        return
    yield f"{opening}:"
    yield outline.named_vector("u", slow.weights)
    if any(value != 0 for value in slow.displacements):
        yield f"To first order, selection pulls the demes apart to ${{x_i = z + s {y}_i z(1 - z)}}$, with"
        yield outline.named_vector("y", slow.displacements)
    else:
        yield "To first order in $s$, all demes then have the same frequency, $x_i = z$."
    higher = range(2, slow.order + 1) if slow.order > 2 else ()
    shapes = {k: slow.shape(k) for k in higher if any(h != 0 for h in slow.shape(k))}
    if shapes:
        yield "The further terms $s^k h^{(k)}_i(z)$ of the slow subspace that are not zero have"
        yield [each for k, shape in shapes.items() for each in outline.vector(f"h{k}", f"h^{{({k})}}", shape)]


# Local types


def _curved_manifold(outline: Outline) -> Iterator[Item]:
    manifold = outline.steps.manifold
    yield heading("Slow manifold")
    yield (
        "At $s = 0$ the drift term vanishes on a one-dimensional slow manifold $x = g(z)$, along which $z$ is the "
        f"frequency of allele $A${':' if outline.lists_entries else '.'}"
    )
    if outline.lists_entries:
        yield outline.vector_of_types("g", "g", manifold.point)
    if manifold.sizes:
        names = ", ".join(map(outline.tex, manifold.sizes))
        yield f"Here ${names}$ {'is' if len(manifold.sizes) == 1 else 'are'} the positive, stable solution of"
        yield [Equation(f"size-{name}", "0", rate) for name, rate in manifold.sizes.items()]
    if outline.lists_entries and not outline.has_classes:
        yield from _conserved_totals(outline)
    if outline.model.scheme:
        yield "We assume values of the parameters for which this manifold is positive, and attracts the states near it."
    if outline.lists_entries:
        yield from _jacobian(outline)


def _conserved_totals(outline: Outline) -> Iterator[Item]:
    """Yield the totals that no reaction changes, whose values choose the manifold among others."""
    manifold = outline.steps.manifold
    for k, law in enumerate(manifold.laws, 1):
        total, value = (sp.Add(*map(sp.Mul, law, state)) for state in (outline.x, manifold.point))
        conserved = inline(f"conserved-{k}", outline.shortened(value), outline.tex(total))
        yield ("No reaction changes the total ", conserved, ".")


def _jacobian(outline: Outline) -> Iterator[Item]:
    steps = outline.steps
    opening = f"With {_exchangeable_demes(outline)} in the same state, the" if outline.has_classes else "The"
    yield f"{opening} Jacobian of the drift term on the manifold is"
    yield outline.matrix_of_types("J", steps.work(lambda r: (entry for row in r.jacobian for entry in row)))
    if len(outline.system) <= _MAX_TYPES and not outline.torus:
        with suppress(SkerryError):
            equations = _nonzero_eigenvalues(outline, steps.modes.eigenvalues)
            is_readable = steps.modes.spectrum.closed and outline.length(*steps.modes.eigenvalues) <= _MAX_EIGENVALUES
            if equations and is_readable:
                within = ", with those of the differences between demes," if outline.has_classes else ""
                subject = "eigenvalue is" if len(equations) == 1 else f"eigenvalues{within} are"
                yield f"Besides zero, the {subject}"
                yield equations
    yield "Departures from the manifold decay quickly, and the slow dynamics take place along it."


def _projection(outline: Outline) -> Iterator[Item]:
    slow = outline.steps.slow
    yield heading("Projection onto the slow manifold")
    yield (
        r"The fast dynamics carry each state $x$ to a point $z(x)$ of the manifold. There, the gradient $u$ of "
        r"$z(x)$ follows from $J^{\top} u = 0$ and $u \cdot g' = 1$."
    )
    if outline.lists_entries:
        yield f"Summed over {_exchangeable_demes(outline)}, it is" if outline.has_classes else "It is"
        yield outline.vector_of_types("u", "u", slow.work(lambda r: r.u))
    if slow.noise_induced == 0:
        yield "A curved $z(x)$ can cause a noise-induced drift (Parsons and Rogers 2017), but here that is zero."
    else:
        yield from _noise_induced_drift(outline)


def _noise_induced_drift(outline: Outline) -> Iterator[Item]:
    yield (
        r"The Hessian $W$ of $z(x)$ follows from $J^{\top} W + W J = -\sum_k u_k \nabla^2 A_k$ and "
        r"${g' \cdot W g' = -u \cdot g''}$, at $s = 0$ (Parsons and Rogers 2017)."
    )
    if outline.lists_entries:
        with suppress(SkerryError):
            W = outline.steps.work(lambda r: (x for row in curvature.hessian(r, curvature.of_means(r)) for x in row))
            if sum(map(size, W)) <= _MAX_HESSIAN:
                yield "It is"
                yield outline.matrix_of_types("W", W)
    if outline.has_classes:
        yield f"The differences among {_exchangeable_demes(outline)} have a Hessian too, which adds to the trace below."
    yield r"This curvature causes the noise-induced drift $\operatorname{tr}(BW)/(2N)$, which is"
    yield [Equation("induced", r"\bar{A}_{\mathrm{n}}(z)", outline.steps.slow.noise_induced)]


def _by_order_in_s(outline: Outline) -> Iterator[Item]:
    """Yield Abar as a sum over the orders in s and Bbar, which may be any functions of z."""
    slow = outline.steps.slow
    orders = range(1, slow.order + 1)
    terms = [S**k * sp.Function(f"Abar_{k}")(Z) for k in orders]
    without_s = {"n": slow.noise_induced, "0": slow.direct_slow_drift}
    terms += [sp.Function(f"Abar_{name}")(Z) for name, value in without_s.items() if value != 0]
    yield (
        "Once the fast modes are eliminated (Constable and McKane 2014), $z$ obeys a Fokker--Planck equation of the "
        "same form, with the drift term"
    )
    yield [Equation("drift", r"\bar{A}(z)", sp.Add(*terms))]
    yield (
        r"and the diffusion coefficient $\bar{B} = u \cdot B u$. Here $\bar{A}_1 = u \cdot \partial A/\partial s$. "
        "For this model,"
    )
    forms = outline.short_forms()
    equations = [Equation(f"A{k}", rf"\bar{{A}}_{k}(z)", Z * (1 - Z) * _selection(outline, k, forms)) for k in orders]
    yield [*equations, Equation("noise", r"\bar{B}(z)", slow.short_diffusion)]
    if forms.definitions:
        yield "with the coefficients"
        yield [outline.coefficient(name.name, value) for name, value in forms.definitions.items()]
    yield from _constant_coefficients(outline)


def _selection(outline: Outline, k: int, forms: ShortForms) -> sp.Expr:
    """Return the order s**k of the drift term over z(1 - z). A long polynomial gets names for its coefficients."""
    by_powers = outline.steps.slow.selection_at(k)
    shortened, coefficients = outline.shortened(by_powers), effective_parameters.coefficients_in_z(by_powers)
    if size(shortened) <= _MAX_POLYNOMIAL or coefficients is None or len(coefficients) < 2:
        return shortened
    factor = common_factor([value for value in coefficients if value != 0])
    names = (forms.constant(f"c{k}{m}", value / factor, longest=1) for m, value in enumerate(coefficients))
    return factor * sp.Add(*(name * Z**m for m, name in enumerate(names)))


def _constant_coefficients(outline: Outline) -> Iterator[Item]:
    """Yield a1, a2, a3 and b1 of the standard form, as far as they are constants."""
    slow = outline.steps.slow
    a1, a2, a3, b1 = map(outline.tex, outline.symbols("a1", "a2", "a3", "b1"))
    if outline.b1_varies:
        yield rf"Below we write $\bar{{B}} = 2 {b1}(z)\, z(1 - z)$."
    elif not slow.has_constant_coefficients:
        yield rf"So $\bar{{B}} = 2 {b1} z(1 - z)$, with"
        yield [outline.coefficient("b1", slow.coefficients["b1"])]
    else:
        second = rf", $\bar{{A}}_2 = z(1 - z)[{a2} z + {a3}(1 - 2z)]$" if "a2" in slow.coefficients else ""
        yield rf"So $\bar{{A}}_1 = {a1} z(1 - z)${second} and $\bar{{B}} = 2 {b1} z(1 - z)$, with"
        yield _coefficients(outline)
