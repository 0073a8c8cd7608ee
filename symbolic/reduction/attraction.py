"""Numerical tests of whether a slow manifold is positive and attracts, from the eigenvalues of the Jacobian on it.

Where parameters are symbols, that depends on their values, so it is tested at a fixed sample of them.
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
_SAMPLES = 24
_MAX_FOURIER_MODES = 200
_FREQUENCIES = tuple(sp.Rational(k, 100) for k in (50, 1, 25, 75, 99))  # the values of z

Values = dict[sp.Symbol, sp.Expr]


def slowest_decay(jacobian: Floats, z: float, is_discrete: bool) -> float | None:
    """Return the largest real part of an eigenvalue other than the one zero, or None if there is no other.

    It raises unless all those modes decay. `is_discrete` says that the Jacobian is that of the change in a generation.
    """
    if not np.isfinite(jacobian).all():
        raise no_manifold.ends(z)
    return slowest_of(np.linalg.eigvals(jacobian), float(abs(jacobian).max()), z, is_discrete)


def slowest_of(eigenvalues: Entries, scale: float, z: float, is_discrete: bool, zeros: int = 1) -> float | None:
    """Return the largest real part among the fast eigenvalues, and raise unless all their modes decay.

    `scale` is the largest entry of their matrix, and `zeros` of the eigenvalues should be zero.
    """
    by_size = eigenvalues[np.argsort(abs(eigenvalues))]
    fast = by_size[zeros:]
    free = int(np.count_nonzero(abs(fast) <= _ZERO * scale))
    if free:
        raise no_manifold.surface(1 + free)
    growth = abs(1 + fast) - 1 if is_discrete else fast.real
    if (growth > -_ZERO * scale).any():
        raise no_manifold.repels(z)
    return float(fast.real.max()) if len(fast) else None


class ManifoldTests:
    """The tests of candidate slow manifolds, for a neutral drift term in `x` and its conservation laws."""

    def __init__(
        self, model: Description, x: Sequence[sp.Symbol], drift: Sequence[sp.Expr], laws: Sequence[Sequence[sp.Expr]]
    ) -> None:
        self.model, self.x, self.drift = model, list(x), sp.Matrix(drift)
        self.laws = sp.Matrix(len(laws), len(x), [entry for law in laws for entry in law])

    def vanishes(self, expr: sp.Expr) -> bool:
        """Test for zero: exactly for a rational function, and with roots or logarithms to 40 digits at the samples."""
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
        """Return a coordinate that the slow mode moves and depends on, and any note. Raise if no sample attracts."""
        symbols = sp.Tuple(self._jacobian, *point).free_symbols - {*self.x, Z}
        parameters = sorted(symbols, key=sp.default_sort_key)
        jacobian = sp.lambdify([*self.x, *parameters], self._jacobian, "numpy", dummify=True, cse=True)
        T = np.kron(np.eye(len(point) // basis.rows), np.array(basis.subs(Z, _FREQUENCIES[0]), float))
        grounds, refusals, is_ever_positive = [], [], False
        for sample in _samples(self.model, symbols):
            try:
                points = [_positive(point, sample | {Z: z}) for z in _FREQUENCIES]
                is_ever_positive = True
                with np.errstate(all="ignore"):
                    matrices = [np.array(jacobian(*x, *map(float, sample.values())), float) for x in points]
                for z, matrix in zip(_FREQUENCIES, matrices, strict=True):
                    slowest_decay(matrix, float(z), self.model.clock.is_discrete)
                grounds.append(_ground(T @ matrices[0] @ np.linalg.inv(T)))
                if len(point) > 8 or any(x.has(sp.Lambda) for x in point):  # each further sample would take long
                    break
            except NoDiffusion as refusal:
                refusals.append((is_ever_positive, refusal))
        if not grounds:
            raise next((refusal for was_positive, refusal in refusals if was_positive), refusals[0][1])
        note = "the slow manifold is positive and attracts only for some values of the parameters; predict checks"
        return grounds[0], [note] if refusals else []


def require_no_pattern(model: Description, point: Sequence[sp.Expr], block: sp.Matrix, rho: sp.Symbol) -> None:
    """Raise if the demes of a class draw apart at every sample, as they do in a spatial pattern.

    `block` is the Jacobian of a mode within the class. On a torus it holds `rho`, that mode's eigenvalue under the
    neighbour-averaging operator.
    """
    refusal = None
    for sample in _samples(model, sp.Tuple(block, *point, *model.types.torus).free_symbols - {Z, rho}):
        sides = [int(side.xreplace(sample)) for side in model.types.torus]
        try:
            for z in _FREQUENCIES:
                _positive(point, sample | {Z: z})
                matrix = sp.lambdify(rho, block.xreplace(sample | {Z: z}).evalf(), "numpy")
                modes = np.array([matrix(value) for value in _neighbour_eigenvalues(sides)], float)
                if np.linalg.eigvals(modes).real.max() > 1e-9 * abs(modes).max():
                    refusal = no_manifold.repels(float(z))
                    break
            else:
                return
        except NoDiffusion:  # there is no slow manifold at this sample
            continue
    if refusal:
        raise refusal


def _neighbour_eigenvalues(sides: Sequence[int]) -> Floats:
    """Return the eigenvalues of the neighbour-averaging operator on a torus, rising; of many, only a sample."""
    if not sides:
        return np.zeros(1)
    phases = np.ix_(*(np.cos(2 * np.pi * np.arange(side // 2 + 1) / side) for side in sides))
    distinct = np.unique(np.ravel(sum(phases))[1:]) / len(sides)
    return np.asarray(distinct[np.unique(np.linspace(0, len(distinct) - 1, _MAX_FOURIER_MODES).astype(int))])


def _samples(model: Description, symbols: set[sp.Symbol]) -> Iterator[Values]:
    """Yield values for the symbols: integers for numbers of demes, below 1 for a network's, around 1 for others."""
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
    """Evaluate a point of the manifold, and raise unless it is real, not negative and not zero."""
    try:
        x = np.array([complex(entry.xreplace(values).evalf()) for entry in point])
    except (SkerryError, TypeError):  # a named size has no value, or a division is by zero
        raise no_manifold.ends(float(values[Z])) from None
    if x.imag.any() or not (np.isfinite(x).all() and (x.real >= 0).all() and x.real.any()):
        raise no_manifold.ends(float(values[Z]))
    return np.asarray(x.real)


def _ground(jacobian: Floats) -> int:
    """Return the first coordinate in which neither null vector is negligible."""
    left, _, right = np.linalg.svd(jacobian)
    products = abs(left[:, -1] * right[-1])
    return int(np.argmax(products > 1e-3 * products.max()))
