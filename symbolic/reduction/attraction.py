"""Whether a point of a curve of equilibria attracts, from the eigenvalues of the Jacobian there.

Whether a curve of equilibria is positive and attracts, tried in numbers.

With symbols for parameters that depends on their values, so it is tried at a fixed sample of them.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import sympy as sp

from ...model.caching import cached_property
from ...model.description import Description
from ...model.entries import Entries, Floats
from ...model.errors import NoDiffusion, SkerryError
from ..algebra.field import Field, TooLarge
from ..expansion.kramers_moyal import Z
from . import no_manifold

_ZERO = 1e-11  # of the largest entry


def slowest_decay(jacobian: Floats, z: float, is_discrete: bool) -> float | None:
    """The largest real part of an eigenvalue, but for the one zero; None if there is no other.

    It raises unless all those modes decay. `is_discrete` says that the Jacobian is that of the change in a generation.
    """
    if not np.isfinite(jacobian).all():
        raise no_manifold.ends(z)
    return slowest_of(np.linalg.eigvals(jacobian), float(abs(jacobian).max()), z, is_discrete)


def slowest_of(eigenvalues: Entries, scale: float, z: float, is_discrete: bool, zeros: int = 1) -> float | None:
    """The same from the eigenvalues of a matrix whose largest entry is `scale`. So many of them should be zero."""
    by_size = eigenvalues[np.argsort(abs(eigenvalues))]
    fast = by_size[zeros:]
    free = int(np.count_nonzero(abs(fast) <= _ZERO * scale))
    if free:
        raise no_manifold.surface(1 + free)
    growth = abs(1 + fast) - 1 if is_discrete else fast.real
    if (growth > -_ZERO * scale).any():
        raise no_manifold.repels(z)
    return float(fast.real.max()) if len(fast) else None


_SAMPLES = 24
_MODES = 200
_SHARES = tuple(sp.Rational(k, 100) for k in (50, 1, 25, 75, 99))  # the values of z

Values = dict[sp.Symbol, sp.Expr]


class Trial:
    """For a neutral drift in the variables `x`, and the rows of its conservation laws."""

    def __init__(
        self, model: Description, x: Sequence[sp.Symbol], drift: Sequence[sp.Expr], laws: Sequence[Sequence[sp.Expr]]
    ) -> None:
        self.model, self.x, self.drift = model, list(x), sp.Matrix(drift)
        self.laws = sp.Matrix(len(laws), len(x), [entry for law in laws for entry in law])

    def vanishes(self, expr: sp.Expr) -> bool:
        """Exactly, if it is a rational function. With roots or logarithms in it, to 40 digits at the samples."""
        try:
            field = Field([expr], 20_000)
            if not field(expr):
                return True
            if all(atom.is_Symbol for atom in field.variables):
                return False
        except TooLarge:
            pass
        values = (abs(expr.xreplace(sample).evalf(50)) for sample in _samples(self.model, expr.free_symbols))
        return all(value < 1e-40 for value in values if value.is_finite)

    @cached_property
    def _jacobian(self) -> sp.Matrix:
        return self.drift.jacobian(self.x) - self.laws.T * self.laws

    def attraction(self, point: Sequence[sp.Expr], basis: sp.ImmutableMatrix) -> tuple[int, list[str]]:
        """A coordinate that the slow mode moves and depends on, and any note. It raises if no sample attracts."""
        symbols = sp.Tuple(self._jacobian, *point).free_symbols - {*self.x, Z}
        parameters = sorted(symbols, key=sp.default_sort_key)
        jacobian = sp.lambdify([*self.x, *parameters], self._jacobian, "numpy", dummify=True, cse=True)
        T = np.kron(np.eye(len(point) // basis.rows), np.array(basis.subs(Z, _SHARES[0]), float))
        grounds, refusals, is_ever_positive = [], [], False
        for sample in _samples(self.model, symbols):
            try:
                points = [_positive(point, sample | {Z: z}) for z in _SHARES]
                is_ever_positive = True
                with np.errstate(all="ignore"):
                    matrices = [np.array(jacobian(*x, *map(float, sample.values())), float) for x in points]
                for z, matrix in zip(_SHARES, matrices, strict=True):
                    slowest_decay(matrix, float(z), self.model.clock.is_discrete)
                grounds.append(_ground(T @ matrices[0] @ np.linalg.inv(T)))
                if len(point) > 8 or any(x.has(sp.Lambda) for x in point):  # each further sample would take long
                    break
            except NoDiffusion as refusal:
                refusals.append((is_ever_positive, refusal))
        if not grounds:
            raise next((refusal for was_positive, refusal in refusals if was_positive), refusals[0][1])
        if refusals:
            return grounds[0], [
                "the curve is positive and attracts only for some values of the parameters; predict checks"
            ]
        return grounds[0], []


def require_even_demes(model: Description, point: Sequence[sp.Expr], block: sp.Matrix, likeness: sp.Symbol) -> None:
    """The demes of a class must not draw apart, as they do in a spatial pattern. It raises if they do at every sample.

    `block` is the Jacobian of a mode within the class. On a torus it holds the `likeness` of that mode.
    """
    refusal = None
    for sample in _samples(model, sp.Tuple(block, *point, *model.types.torus).free_symbols - {Z, likeness}):
        sides = [int(side.xreplace(sample)) for side in model.types.torus]
        try:
            for z in _SHARES:
                _positive(point, sample | {Z: z})
                matrix = sp.lambdify(likeness, block.xreplace(sample | {Z: z}).evalf(), "numpy")
                modes = np.array([matrix(value) for value in _likenesses(sides)], float)
                if np.linalg.eigvals(modes).real.max() > 1e-9 * abs(modes).max():
                    refusal = no_manifold.repels(float(z))
                    break
            else:
                return
        except NoDiffusion:  # there is no curve at this sample
            continue
    if refusal:
        raise refusal


def _likenesses(sides: Sequence[int]) -> Floats:
    """Of the Fourier modes of a torus, from the shortest to the longest. Of many, only a sample."""
    if not sides:
        return np.zeros(1)
    phases = np.ix_(*(np.cos(2 * np.pi * np.arange(side // 2 + 1) / side) for side in sides))
    distinct = np.unique(np.ravel(sum(phases))[1:]) / len(sides)
    return np.asarray(distinct[np.unique(np.linspace(0, len(distinct) - 1, _MODES).astype(int))])


def _samples(model: Description, symbols: set[sp.Symbol]) -> Iterator[Values]:
    """Numbers of demes are whole, and chances below 1. Other parameters lie on either side of 1."""
    counts = model.D.free_symbols
    small = set(model.network.symbols) if model.network else set()
    random = np.random.default_rng(0)

    def value(symbol: sp.Symbol, widely: bool) -> sp.Expr:
        if symbol in counts:
            return sp.Integer(random.integers(3, 8))
        most = 3_000 if widely and symbol not in small else 450
        return sp.Rational(int(np.exp(random.uniform(np.log(50), np.log(most)))), 499)

    for k in range(_SAMPLES if symbols else 1):
        yield {symbol: value(symbol, widely=k > 0) for symbol in sorted(symbols, key=sp.default_sort_key)}


def _positive(point: Sequence[sp.Expr], values: Values) -> Floats:
    try:
        x = np.array([complex(entry.xreplace(values).evalf()) for entry in point])
    except (SkerryError, TypeError):  # a named size has no value, or a division is by zero
        raise no_manifold.ends(float(values[Z])) from None
    if x.imag.any() or not (np.isfinite(x).all() and (x.real >= 0).all() and x.real.any()):
        raise no_manifold.ends(float(values[Z]))
    return np.asarray(x.real)


def _ground(jacobian: Floats) -> int:
    """The first coordinate in which both null vectors have a fair share."""
    left, _, right = np.linalg.svd(jacobian)
    shares = abs(left[:, -1] * right[-1])
    return int(np.argmax(shares > 1e-3 * shares.max()))
