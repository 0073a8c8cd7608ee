"""The Jacobian on a curve of equilibria, and its modes. They depend on z, and are those of the class means."""

import sympy as sp

from ..model.caching import cached_property
from . import curvature
from .algebra.field import Field
from .algebra.linear import Matrix
from .algebra.spectrum import Spectrum
from .algebra.tidy import Tidier
from .algebra.workspace import Workspace
from .modes import MAX_TERMS, no_spectrum, within_limits
from .reduction import LIKENESS, Reduction

MAX_SPECTRUM = 6  # types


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
        if matrix.rows > MAX_SPECTRUM:
            raise no_spectrum(f"on a curve it is derived for at most {MAX_SPECTRUM} types")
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
