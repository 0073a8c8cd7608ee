"""The section on the fast modes: the matrix H of the drift without selection, its eigenvalues and its eigenvectors."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial

import sympy as sp

from ....model.errors import SkerryError
from ....symbolic.reduction.modes import Modes
from ..outline import Equation, Heading, Item, Outline, Row

_LONGEST = 150  # symbols in a characteristic polynomial that is written out


def fast_modes(outline: Outline) -> Iterator[Item]:
    modes = outline.steps.modes
    assert isinstance(modes, Modes)
    if outline.model.D == 1:
        return
    yield Heading("Fast modes")
    if outline.lists_entries:
        yield "Without selection the drift is linear, $A = Hx$, with"
        yield [Equation("H", "H", outline.in_blocks(modes.classes.diagonal, partial(_between, modes)))]
    else:
        yield "Without selection the drift is linear, $A = Hx$."
    yield r"The state in which all $x_i$ are equal does not change, so $H$ has the eigenvalue $\lambda^{(1)} = 0$."
    with suppress(SkerryError):  # the reduction does not need the spectrum
        yield from _on_a_torus(outline, modes) if modes.sides else _eigenvalues(outline, modes)
        if modes.spectrum.defective:
            yield "The matrix has no basis of eigenvectors, but the reduction needs none."
        elif not modes.sides:
            yield from _eigenvectors(outline, modes)


def _between(modes: Modes, a: int, b: int) -> sp.Expr:
    """H between two demes of these classes; on a ring or a lattice, between neighbours."""
    return modes.torus.within / (2 * len(modes.sides)) if modes.sides else modes.classes.between(a, b)


def _on_a_torus(outline: Outline, modes: Modes) -> Iterator[Item]:
    ranges = (
        rf"0 \le {outline.tex(k)} < {outline.tex(side)}" for k, side in zip(modes.waves, modes.sides, strict=True)
    )
    subscript = "".join(map(outline.tex, modes.waves))
    yield "Its eigenvectors are the Fourier modes, with the eigenvalues"
    yield [Equation("lambda-2", rf"\lambda_{{{subscript}}}", modes.torus.eigenvalue(modes.waves), r",\ ".join(ranges))]


def _eigenvalues(outline: Outline, modes: Modes) -> Iterator[Item]:
    equations = eigenvalues(outline, modes.eigenvalues)
    are_all_listed = len(equations) == len(modes.eigenvalues) - 1
    if equations:
        is_one = len(equations) == 1 and are_all_listed
        yield "Its other eigenvalue is" if is_one else "Its other eigenvalues are"
        yield equations
    if not are_all_listed:
        start = "and" if equations else "Its other eigenvalues are"
        if outline.length(modes.polynomial) > _LONGEST:
            yield f"{start} roots of its characteristic polynomial, which the reduction does not need."
        else:
            yield f"{start} the remaining roots of"
            yield [Equation("characteristic", r"\det(\lambda - H)", modes.polynomial)]


def eigenvalues(outline: Outline, multiplicities: dict[sp.Expr, sp.Expr]) -> list[Equation]:
    """But for the first, which is zero, and those that the spectrum only names root1, root2, and so on."""
    equations = []
    for k, (value, multiplicity) in enumerate(multiplicities.items(), 1):
        if value != 0 and not (value.is_Symbol and value.name.startswith("root")):
            condition = "" if multiplicity == 1 else rf"\text{{multiplicity }} {outline.tex(multiplicity)}"
            equations.append(Equation(f"lambda-{k}", rf"\lambda^{{({k})}}", value, condition))
    return equations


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
