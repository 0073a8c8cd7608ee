"""The section on the fast modes: the matrix H of the drift without selection, its eigenvalues and its eigenvectors."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import product

import sympy as sp

from ...model.errors import SkerryError
from ...symbolic import symmetry
from ...symbolic.modes import Modes
from .outline import Equation, Heading, Item, Outline, as_sentence


def fast_modes(outline: Outline) -> Iterator[Item]:
    modes = outline.steps.modes
    assert isinstance(modes, Modes)
    yield Heading("Fast modes")
    if outline.lists_entries and outline.steps.model.D != 1:
        yield "At $s = 0$ the drift is $Hx$. The entries of $H$ that are not zero are"
        yield [entry for entry in _entries_of_H(outline, modes) if entry.right != 0]
    else:
        yield "At $s = 0$ the drift is $Hx$."
    with suppress(SkerryError):  # the reduction does not need the spectrum, and the notes say why it is missing
        yield from _eigenvalues(outline, modes)
        yield from _eigenvectors(outline, modes)
    for note in modes.notes:
        yield as_sentence(note)


def _entries_of_H(outline: Outline, modes: Modes) -> Iterator[Equation]:
    classes = range(len(modes.system))
    for a in classes:
        yield outline.diagonal_entry("H", a, modes.classes.diagonal(a))
    if outline.torus:
        neighbours = 2 * len(outline.torus)
        yield outline.off_diagonal_entry("H", 0, 0, modes.torus.within / neighbours)
        return
    for a, b in product(classes, repeat=2):
        yield outline.off_diagonal_entry("H", a, b, modes.classes.between(a, b))


def _eigenvalues(outline: Outline, modes: Modes) -> Iterator[Item]:
    equations = []
    for k, (value, multiplicity) in enumerate(_multiplicities(modes).items(), 1):
        if _has_closed_form(value):
            condition = "" if multiplicity == 1 else rf"\text{{multiplicity }} {outline.tex(multiplicity)}"
            equations.append(Equation(f"lambda-{k}", rf"\lambda^{{({k})}}", value, condition))
    yield "Its eigenvalues are"
    yield equations
    if not modes.spectrum.closed:
        yield "and the roots of the remaining factors of its characteristic polynomial,"
        yield [Equation("characteristic", r"\det(\lambda - H)", modes.polynomial)]


def _multiplicities(modes: Modes) -> dict[sp.Expr, sp.Expr]:
    """By eigenvalue. On a torus, one formula in the wave numbers stands for all but the zero mode."""
    if modes.sides:
        return {sp.S.Zero: sp.S.One, modes.torus.eigenvalue(modes.waves): sp.S.One}
    return modes.eigenvalues


def _has_closed_form(eigenvalue: sp.Expr) -> bool:
    """The spectrum calls the others root1, root2, and so on."""
    return not (eigenvalue.is_Symbol and eigenvalue.name.startswith("root"))


def _eigenvectors(outline: Outline, modes: Modes) -> Iterator[Item]:
    if outline.torus:
        yield "The eigenvectors are the Fourier modes."
        return
    if len(modes.system) == 2:
        yield from _mode_between_two_classes(outline, modes)
    if any(count != 1 for count in modes.classes.counts):
        yield from _modes_within_classes()


def _mode_between_two_classes(outline: Outline, modes: Modes) -> Iterator[Item]:
    yield r"The left and right eigenvectors of $\lambda^{(2)}$, with $u^{(a)} \cdot v^{(b)} = \delta_{ab}$, are"
    mode = modes.spectrum.modes[1]
    yield outline.vector("u2", "u^{(2)}", mode.left) + outline.vector("v2", "v^{(2)}", mode.right)


def _modes_within_classes() -> Iterator[Item]:
    """Helmert's contrasts: mode j compares deme j with the mean of the demes p, ..., j - 1 before it in its class."""
    i, j, first, earlier = sp.symbols("i j p l")
    mean_of_earlier = sp.Sum(sp.KroneckerDelta(earlier, i), (earlier, first, j - 1)) / (j - first)
    left = sp.KroneckerDelta(i, j) - mean_of_earlier
    right = symmetry.contrast_scale(j, first) * sp.Symbol("u_contrast")
    yield "A kind whose demes start at $p$ has a mode for each later deme $j$ of it, with"
    yield [Equation("contrast-left", "u^{(j)}_i", left), Equation("contrast-right", "v^{(j)}_i", right)]
