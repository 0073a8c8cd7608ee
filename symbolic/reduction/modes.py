"""The Jacobian H of the neutral drift term on the slow manifold, and its eigenvalues and eigenvectors.

The spectrum is that of the class means, joined with those of the modes that vary within classes.
"""

from collections.abc import Sequence
from functools import partial
from itertools import product

import sympy as sp

from ...model.caching import cached_property
from ...model.errors import SkerryError
from ..algebra.linear import Matrix
from ..algebra.spectrum import Spectrum
from ..algebra.workspace import Workspace
from ..expansion.fokker_planck import MAX_LISTED
from ..expansion.kramers_moyal import moments
from . import curvature
from .projection import NEIGHBOUR_EIGENVALUE, Reduction, within_limits
from .symmetry import Classes, Torus, matrix


def _no_spectrum(cause: str) -> SkerryError:
    return SkerryError(
        f"the spectrum is left out, as {cause}; the coefficients do not need it, and predict gives lambda2"
    )


_within_limits = partial(within_limits, "it is too long to write down", _no_spectrum)


class ManifoldModes:
    """The modes of the class means on any slow manifold. They may depend on z, and on any named sizes.

    `sides` are those of a ring or a lattice, and are empty on any other network.
    """

    _max_rows, _rows_are = 6, "types"

    def __init__(self, work: Workspace[Reduction], sides: tuple[sp.Expr, ...]) -> None:
        self.work, self.sides, self.system = work, sides, work.direct.system
        self.variable = work.names.fresh("lamda" if "lambda" not in work.names.taken else "Lamda")

    def _simplified(self, block: Matrix) -> list[list[sp.Expr]]:
        return [list(map(self.work.simplify, row)) for row in block]

    def _spectrum_of(self, block: list[list[sp.Expr]], counts: Sequence[sp.Expr] = ()) -> Spectrum:
        if len(block) > self._max_rows:
            raise _no_spectrum(f"it is derived for at most {self._max_rows} {self._rows_are}")
        return Spectrum(block, counts or [sp.S.One] * len(block), self.variable, self.work.large, self.work.names)

    @cached_property
    def H(self) -> sp.Basic:
        return sp.ImmutableMatrix(self._simplified(self.work.direct.jacobian))

    @cached_property
    def spectrum(self) -> Spectrum:
        """The spectrum of the class means."""
        return self._spectrum_of(self.H.tolist())

    @cached_property
    def _within_classes(self) -> list[tuple[sp.Expr, Spectrum]]:
        """The spectrum within each class, and its multiplicity. On a torus, one in the wave number k stands for all."""
        spectra = []
        for count, block in curvature.classes(self.work.direct, self.sides):
            rho = {NEIGHBOUR_EIGENVALUE: curvature.waves(self.sides)[1]} if self.sides else {}
            H = [[entry.xreplace(rho) for entry in row] for row in self._simplified(block.H)]
            spectra.append((sp.S.One if self.sides else count - 1, self._spectrum_of(H)))
        return spectra

    def _inner_eigenvalues(self) -> list[tuple[sp.Expr, sp.Expr]]:
        """Return the eigenvalues of the modes that vary within classes, each with its multiplicity."""
        return [(value, n * count) for n, spectrum in self._within_classes for value, count in spectrum.eigenvalues]

    @cached_property
    @_within_limits()
    def eigenvalues(self) -> dict[sp.Expr, sp.Expr]:
        """The multiplicity of each eigenvalue, zero first."""
        multiplicities: dict[sp.Expr, sp.Expr] = {}
        for value, multiplicity in [*self.spectrum.eigenvalues, *self._inner_eigenvalues()]:
            multiplicities[value] = multiplicities.get(value, sp.S.Zero) + multiplicity
        return multiplicities

    @cached_property
    @_within_limits()
    def polynomial(self) -> sp.Expr:
        """The characteristic polynomial, factored."""
        inner = (spectrum.polynomial**n for n, spectrum in self._within_classes if not self.sides)
        return sp.Mul(self.spectrum.polynomial, *inner)

    @_within_limits()
    def vectors(self, side: str) -> sp.Basic:
        """Return the "left" eigenvectors of `H` as rows, or the "right" ones as columns."""
        rows = sp.ImmutableMatrix([getattr(mode, side) for mode in self.spectrum.modes])
        return rows if side == "left" else rows.T

    @property
    def notes(self) -> tuple[str, ...]:
        return self.work.direct.manifold.notes


class Modes(ManifoldModes):
    """The modes of single demes on the diagonal x = z, where H is constant.

    `indices` are the symbols i and j of index forms, and `waves` number the Fourier modes of a torus.
    """

    _max_rows, _rows_are = 30, "demes or classes"

    def __init__(self, work: Workspace[Reduction], sides: tuple[sp.Expr, ...], indices: tuple[sp.Symbol, ...]) -> None:
        super().__init__(work, sides)
        self.indices, self.size = indices, sp.Add(*self.system.counts)
        self.waves = tuple(work.names.fresh(name) for name in ("k", "q")[: len(sides)])
        self._is_unlisted_torus = bool(sides) and not (self.size.is_Integer and self.size <= MAX_LISTED)

    @cached_property
    def classes(self) -> Classes:
        H = self._simplified(self.work.direct.H)
        within = [sp.S.Zero] * len(self.system)
        for instance, (to,), term in moments(self.system, 1, 0):
            for x, source in list(instance.node_of.items())[1:]:
                if source == to and self.system.counts[to] != 1:
                    within[to] += instance.weight * sp.cancel(instance.local(term).diff(x)) / self.system.beta[to]
        return Classes(self.system.counts, H, within, lambda expr: self.work.simplify(self.work.direct.field(expr)))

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
        return self._spectrum_of(self.classes.H, self.classes.counts)

    def _inner_eigenvalues(self) -> list[tuple[sp.Expr, sp.Expr]]:
        if not self.sides:
            return self.classes.eigenvalues()
        if self._is_unlisted_torus:
            return [(self.torus.eigenvalue(self.waves), sp.S.One)]
        # Waves k and side - k have one eigenvalue, and it should be written in one way.
        along_each_side = [[min(k, side - k) for k in range(side)] for side in self.sides]
        return [(self.torus.eigenvalue(wave), sp.S.One) for wave in product(*along_each_side) if any(wave)]

    @cached_property
    @_within_limits()
    def polynomial(self) -> sp.Expr:
        if self._is_unlisted_torus:
            ranges = [(k, 0, side - 1) for k, side in zip(self.waves, self.sides, strict=True)]
            return sp.Product(self.variable - self.torus.eigenvalue(self.waves), *ranges)
        inner = ((self.variable - value) ** count for value, count in self._inner_eigenvalues())
        return sp.Mul(self.spectrum.polynomial, *inner)

    @_within_limits()
    def vectors(self, side: str) -> sp.Basic:
        modes = self.spectrum.modes

        def entry(row: sp.Expr, column: sp.Expr) -> sp.Expr:
            k, i = (row, column) if side == "left" else (column, row)
            return self.torus.vector(side, k, i) if self.sides else self.classes.vector(modes, side, k, i)

        return matrix(self.size, entry, self.indices)

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """What a reader of the eigenvalues needs to know."""
        try:
            with _within_limits():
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
        if self._is_unlisted_torus:
            spans = (f"{k} = 0, ..., {side - 1}" for k, side in zip(self.waves, self.sides, strict=True))
            notes.append(f"there is one Fourier mode for each {' and '.join(spans)}; the first is the zero mode")
        return tuple(notes)
