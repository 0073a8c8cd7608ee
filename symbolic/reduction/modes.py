"""The second step, H and its modes: the spectrum of the class means, joined with the modes within classes.

The Jacobian on a curve of equilibria, and its modes. They depend on z, and are those of the class means.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import product

import sympy as sp

from ...model.caching import cached_property
from ...model.errors import SkerryError
from ..algebra.field import Field, TooLarge
from ..algebra.linear import Matrix
from ..algebra.spectrum import Spectrum
from ..algebra.tidy import Tidier
from ..algebra.workspace import Workspace
from ..expansion.kramers_moyal import moments
from ..expansion.symmetry import MAX_LISTED, Classes, Torus, matrix
from . import curvature
from .projection import LIKENESS, Reduction

MAX_SPECTRUM = 30  # nodes
MAX_TERMS = 20_000


class Modes:
    """`indices` are the symbols i and j of index forms; `waves` number the Fourier modes of a torus."""

    def __init__(self, work: Workspace[Reduction], sides: tuple[sp.Expr, ...], indices: tuple[sp.Symbol, ...]) -> None:
        self.work, self.sides, self.indices = work, sides, indices
        self.system = work.direct.system
        self.size = sp.Add(*self.system.counts)
        self.waves = tuple(work.names.fresh(name) for name in ("k", "q")[: len(sides)])
        self.variable = work.names.fresh("lamda" if "lambda" not in work.names.taken else "Lamda")

    @cached_property
    def classes(self) -> Classes:
        work = self.work
        H = [[work.tidy(entry) for entry in row] for row in work.direct.H]
        return Classes(self.system.counts, H, self._within(), lambda expr: work.tidy(work.direct.field(expr)))

    def _within(self) -> list[sp.Expr]:
        """For each class, the part of H on its diagonal that comes from the other demes of that class."""
        within = [sp.S.Zero] * len(self.system)
        for copy, (to,), term in moments(self.system, 1, 0):
            for x, source in list(copy.node_of.items())[1:]:
                if source == to and self.system.counts[to] != 1:
                    within[to] += copy.weight * sp.cancel(copy.local(term).diff(x)) / self.system.beta[to]
        return within

    @cached_property
    def torus(self) -> Torus:
        return Torus(self.sides, self.classes.simplify(self.classes.within[0]))

    @cached_property
    def H(self) -> sp.Basic:
        if all(count == 1 for count in self.classes.counts):
            return sp.ImmutableMatrix(self.classes.H)
        entry = self.torus.entry if self.sides else self.classes.entry
        return matrix(self.size, entry, self.indices)

    @cached_property
    def spectrum(self) -> Spectrum:
        H, counts = self.classes.H, self.classes.counts
        if len(H) > MAX_SPECTRUM:
            raise no_spectrum(f"it is derived for at most {MAX_SPECTRUM} demes or classes")
        field = Field([self.variable, *counts, *(entry for row in H for entry in row)], MAX_TERMS)
        entries = [[field(entry) for entry in row] for row in H]
        tidy = Tidier(field, self.work.large)
        return Spectrum(entries, [field(count) for count in counts], self.variable, tidy, self.work.names)

    @property
    def listed(self) -> bool:
        return bool(self.size.is_Integer and self.size <= MAX_LISTED)

    def _inner_eigenvalues(self) -> list[tuple[sp.Expr, sp.Expr]]:
        """Of the modes that vary within classes."""
        if not self.sides:
            return self.classes.eigenvalues()
        if not self.listed:
            return [(self.torus.eigenvalue(self.waves), sp.S.One)]
        # Waves k and side - k have one eigenvalue, and it should be written in one way.
        along_each_side = [[min(k, side - k) for k in range(side)] for side in self.sides]
        waves = product(*along_each_side)
        return [(self.torus.eigenvalue(wave), sp.S.One) for wave in waves if any(wave)]

    @cached_property
    def eigenvalues(self) -> dict[sp.Expr, sp.Expr]:
        found: dict[sp.Expr, sp.Expr] = {}
        with within_limits():
            for value, multiplicity in [*self.spectrum.eigenvalues, *self._inner_eigenvalues()]:
                found[value] = found.get(value, sp.S.Zero) + multiplicity
        return found

    @cached_property
    def polynomial(self) -> sp.Expr:
        if self.sides and not self.listed:
            ranges = [(k, 0, side - 1) for k, side in zip(self.waves, self.sides, strict=True)]
            return sp.Product(self.variable - self.torus.eigenvalue(self.waves), *ranges)
        with within_limits():
            inner = ((self.variable - value) ** count for value, count in self._inner_eigenvalues())
            return sp.Mul(self.spectrum.polynomial, *inner)

    def vectors(self, side: str) -> sp.Basic:
        """The "left" eigenvectors as rows, or the "right" ones as columns."""
        with within_limits():
            modes = self.spectrum.modes

        def entry(row: sp.Expr, column: sp.Expr) -> sp.Expr:
            k, i = (row, column) if side == "left" else (column, row)
            return self.torus.vector(side, k, i) if self.sides else self.classes.vector(modes, side, k, i)

        return matrix(self.size, entry, self.indices)

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """What a reader of the eigenvalues needs to know."""
        try:
            with within_limits():
                closed, defective = self.spectrum.closed, self.spectrum.defective
        except SkerryError as error:
            return (str(error),)
        notes = []
        if not closed:
            notes.append(
                "some eigenvalues have no useful closed form: they are roots of the characteristic polynomial. "
                "The coefficients do not need them"
            )
        if defective:
            notes.append("H is defective: it has no basis of eigenvectors. The coefficients do not need one")
        if self.sides and not self.listed:
            spans = (f"{k} = 0, ..., {side - 1}" for k, side in zip(self.waves, self.sides, strict=True))
            notes.append(f"there is one Fourier mode for each {' and '.join(spans)}; the first is the zero mode")
        return tuple(notes)


def no_spectrum(cause: str) -> SkerryError:
    return SkerryError(
        f"the spectrum is left out, as {cause}; the coefficients do not need it, and predict gives lambda2"
    )


@contextmanager
def within_limits() -> Iterator[None]:
    try:
        yield
    except TooLarge:
        raise no_spectrum("it is too long to write down") from None


MAX_TYPES_IN_SPECTRUM = 6


class CurveModes:
    """Results hold the symbols of any named sizes."""

    def __init__(self, work: Workspace[Reduction], sides: tuple[sp.Expr, ...]) -> None:
        self.work, self.sides, self.system = work, sides, work.direct.system
        self.variable = work.names.fresh("lamda" if "lambda" not in work.names.taken else "Lamda")

    def _tidied(self, matrix: Matrix) -> sp.ImmutableMatrix:
        return sp.ImmutableMatrix([[self.work.tidy(entry) for entry in row] for row in matrix])

    @cached_property
    def H(self) -> sp.ImmutableMatrix:
        return self._tidied(self.work.direct.jacobian)

    def _spectrum_of(self, matrix: sp.ImmutableMatrix) -> Spectrum:
        if matrix.rows > MAX_TYPES_IN_SPECTRUM:
            raise no_spectrum(f"on a curve it is derived for at most {MAX_TYPES_IN_SPECTRUM} types")
        field = Field([self.variable, *matrix], MAX_TERMS)
        entries = [list(map(field, row)) for row in matrix.tolist()]
        return Spectrum(
            entries, [field.one] * matrix.rows, self.variable, Tidier(field, self.work.large), self.work.names
        )

    @cached_property
    def spectrum(self) -> Spectrum:
        return self._spectrum_of(self.H)

    @cached_property
    def _within_classes(self) -> list[tuple[sp.Expr, Spectrum]]:
        """On a torus, one spectrum in the wave number k stands for all."""
        found = []
        for count, block in curvature.classes(self.work.direct, self.sides):
            H = self._tidied(block.H)
            if self.sides:
                found.append((sp.S.One, self._spectrum_of(H.xreplace({LIKENESS: curvature.waves(self.sides)[1]}))))
            else:
                found.append((count - 1, self._spectrum_of(H)))
        return found

    @cached_property
    def eigenvalues(self) -> dict[sp.Expr, sp.Expr]:
        found: dict[sp.Expr, sp.Expr] = {}
        with within_limits():
            for modes, spectrum in [(sp.S.One, self.spectrum), *self._within_classes]:
                for value, multiplicity in spectrum.eigenvalues:
                    found[value] = found.get(value, sp.S.Zero) + modes * multiplicity
        return found

    @cached_property
    def polynomial(self) -> sp.Expr:
        with within_limits():
            inner = (spectrum.polynomial**modes for modes, spectrum in self._within_classes if not self.sides)
            return sp.Mul(self.spectrum.polynomial, *inner)

    def vectors(self, side: str) -> sp.Basic:
        """The "left" eigenvectors of `H` as rows, or the "right" ones as columns."""
        with within_limits():
            modes = self.spectrum.modes
        if side == "left":
            return sp.ImmutableMatrix([mode.left for mode in modes])
        return sp.ImmutableMatrix([mode.right for mode in modes]).T

    @property
    def notes(self) -> tuple[str, ...]:
        return self.work.direct.curve.notes
