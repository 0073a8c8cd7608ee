"""From classes of demes to single demes: H and the modes that vary within a class.

By symmetry, those modes are Helmert's contrasts where the demes of a class are exchangeable, and
Fourier modes on a ring or a lattice. Each matrix here is a formula in its row and column, counted from 1.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import sympy as sp

from ..algebra.spectrum import Mode
from ..expansion.fokker_planck import MAX_LISTED
from ..expansion.index_form import ranges

Entry = Callable[[sp.Expr, sp.Expr], sp.Expr]


def matrix(size: sp.Expr, entry: Entry, indices: Sequence[sp.Symbol]) -> sp.Basic:
    """Return a square matrix with these entries: an explicit one if they can be listed, or a FunctionMatrix."""
    i, j = indices
    if size.is_Integer and size <= MAX_LISTED:
        return sp.ImmutableMatrix(size, size, lambda row, column: entry(row + 1, column + 1))
    return sp.FunctionMatrix(size, size, sp.Lambda((i, j), entry(i + 1, j + 1)))


def _contrast(side: str, deme: sp.Expr, first: sp.Expr, i: sp.Expr) -> sp.Expr:
    """Return entry i of the contrast between a deme and the mean of the earlier ones of its class, from `first`."""
    scale = 1 if side == "left" else (deme - first) / (deme - first + 1)  # 1 over its squared length
    earlier = sp.And(i >= first, i < deme)
    return sp.Piecewise((scale, sp.Eq(i, deme)), (-scale / (deme - first), earlier), (0, True))


def _cases(index: sp.Expr, ends: Sequence[sp.Expr], value: Callable[[int], sp.Expr]) -> sp.Expr:
    """Return value(k) for the first k with index <= ends[k]. The last range takes every index that is left."""
    pieces = []
    for k, end in enumerate(ends):
        condition = sp.true if k == len(ends) - 1 else index <= end
        if condition is not sp.false:
            pieces.append((value(k), condition))
        if condition is sp.true:
            break
    return pieces[0][0] if len(pieces) == 1 else sp.Piecewise(*pieces)


@dataclass(frozen=True)
class Classes:
    """The matrix H on classes of exchangeable demes.

    `H` acts on class means, and `within[a]` is the part of H[a][a] that comes from the other demes of a.
    """

    counts: tuple[sp.Expr, ...]
    H: list[list[sp.Expr]]
    within: list[sp.Expr]
    simplify: Callable[[sp.Expr], sp.Expr]

    @property
    def _ends(self) -> list[sp.Expr]:
        return [last for _, last in ranges(self.counts)]

    @property
    def _with_contrasts(self) -> list[int]:
        """The classes of more than one deme."""
        return [a for a, count in enumerate(self.counts) if count != 1]

    def between(self, a: int, b: int) -> sp.Expr:
        """Return the entry of H between two different demes of classes a and b."""
        if a != b:
            return self.simplify(self.H[a][b] / self.counts[b])
        if not self.within[a]:
            return sp.S.Zero
        return self.simplify(self.within[a] / (self.counts[a] - 1))

    def diagonal(self, a: int) -> sp.Expr:
        """Return the entry of H between a deme of class a and itself."""
        return self.simplify(self.H[a][a] - self.within[a])

    def entry(self, i: sp.Expr, j: sp.Expr) -> sp.Expr:
        """Return the entry of H between demes i and j."""

        def in_row_of_class(a: int) -> sp.Expr:
            return _cases(j, self._ends, lambda b: self.between(a, b))

        off_diagonal = _cases(i, self._ends, in_row_of_class)
        on_diagonal = _cases(i, self._ends, self.diagonal)
        return sp.Piecewise((on_diagonal, sp.Eq(i, j)), (off_diagonal, True))

    def contrast_value(self, a: int) -> sp.Expr:
        """Return the eigenvalue of the modes that sum to zero within class a."""
        return self.simplify(self.diagonal(a) - self.between(a, a))

    def eigenvalues(self) -> list[tuple[sp.Expr, sp.Expr]]:
        """Return the eigenvalues of the contrasts, each with its multiplicity."""
        return [(self.contrast_value(a), self.counts[a] - 1) for a in self._with_contrasts]

    def vector(self, modes: Sequence[Mode], side: str, k: sp.Expr, i: sp.Expr) -> sp.Expr:
        """Return entry i of mode k. The modes of the class means come first, and then the contrasts by class."""
        means = len(modes)
        spans = ranges(self.counts)
        with_contrasts = self._with_contrasts

        # Every deme but the first of its class has a contrast, so a + 1 demes have none up to the end of class a.
        last_modes = [sp.Integer(number) for number in range(1, means + 1)]
        last_modes += [means + self._ends[a] - (a + 1) for a in with_contrasts]

        def value(case: int) -> sp.Expr:
            if case < means:
                return _cases(i, self._ends, lambda a: getattr(modes[case], side)[a])
            a = with_contrasts[case - means]
            first, _ = spans[a]
            deme = k - means + (a + 1)
            return _contrast(side, deme, first, i)

        return _cases(k, last_modes, value)


@dataclass(frozen=True)
class Torus:
    """The matrix H on a ring or a lattice of equal demes. `within` is the part that comes from all neighbours."""

    sides: tuple[sp.Expr, ...]
    within: sp.Expr

    def position(self, i: sp.Expr) -> tuple[sp.Expr, ...]:
        """Return the coordinates of deme i, counted from 0. A lattice is numbered row by row."""
        if len(self.sides) == 1:
            return (i - 1,)
        return sp.floor((i - 1) / self.sides[1]), sp.Mod(i - 1, self.sides[1])

    def entry(self, i: sp.Expr, j: sp.Expr) -> sp.Expr:
        """Return the entry of H between demes i and j.

        `within` is divided equally among the neighbours, and subtracted from the diagonal.
        """
        gaps = [a - b for a, b in zip(self.position(i), self.position(j), strict=True)]

        def is_neighbour(axis: int, step: int) -> sp.Expr:
            """Return 1 if this step along this axis leads from j to i, and otherwise 0."""
            left_over = list(gaps)
            left_over[axis] -= step
            matches = (sp.KroneckerDelta(sp.Mod(gap, side), 0) for gap, side in zip(left_over, self.sides, strict=True))
            return sp.Mul(*matches)

        around = [is_neighbour(axis, step) for axis in range(len(gaps)) for step in (-1, 1)]
        return self.within * (sp.Add(*around) / len(around) - sp.KroneckerDelta(i, j))

    def eigenvalue(self, waves: Sequence[sp.Expr]) -> sp.Expr:
        """Return the eigenvalue of the Fourier mode with these wave numbers, from the neighbours' mean phase."""
        phases = [sp.cos(2 * sp.pi * k / side) for k, side in zip(waves, self.sides, strict=True)]
        return -self.within * (1 - sp.Add(*phases) / len(phases))

    def vector(self, side: str, k: sp.Expr, i: sp.Expr) -> sp.Expr:
        """Return entry i of Fourier mode k, whose wave numbers are the coordinates of deme k."""
        axes = zip(self.position(k), self.position(i), self.sides, strict=True)
        turns = sum(wave * coordinate / length for wave, coordinate, length in axes)
        exponent = 2 * sp.pi * sp.I * turns
        if side == "left":
            return sp.exp(-exponent) / sp.Mul(*self.sides)
        return sp.exp(exponent)
