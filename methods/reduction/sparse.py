"""The reduction of a numeric network, in doubles and by sparse solves.

With K = G/beta, the drift is H x + K f(x), where f_j = s a x_j (1 - x_j) / (1 + s a x_j) and a is alpha_j.
On classes of demes the same holds for the class means, and `weights` is then u for a whole class.
"""

from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigs

from ...model import entries, validation
from ...model.entries import Floats
from ...model.errors import SkerryError
from ...model.expressions import FREQUENCY
from ...model.network import Network
from ...numeric.solver import DENSE, MAX_DIRECT, Generator

_PROBES = 8

Series = list[Floats]  # by order in s: for each deme, the coefficients of a polynomial in z


class SparseNetwork:
    def __init__(self, network: Network) -> None:
        self.network, size = network, len(network)
        self.beta, self.counts = entries.floats(network.beta), network.multiplicity(entries.floats)
        self.flows = to, source, rate, _ = network.flows(entries.floats)
        self.K = csr_array((rate / self.beta[to], (to, source)), shape=(size, size))
        apart = to != source
        between = csr_array(((rate / self.beta[to])[apart], (to[apart], source[apart])), shape=(size, size))
        self.generator = Generator(between, validation.source_groups(network)[0])
        self.weights = self.generator.stationary
        self.u = self.weights / self.counts
        self.c = self.weights @ self.K
        self.noise = self.K.sum(axis=1) / self.beta  # B_ii over 2z(1 - z)
        self.b1 = float(self.weights * self.u @ self.noise)
        self.total = float(self.counts @ self.beta)

    @cached_property
    def H(self) -> Any:
        return self.generator.rates - diags_array(self.generator.out)

    @cached_property
    def alpha(self) -> Floats:
        """For each deme, the coefficients of alpha as a polynomial in the local frequency."""
        if not self.network.frequency_dependent:
            return entries.floats(self.network.alpha)[:, None]
        if not all(value.is_polynomial(FREQUENCY) for value in set(self.network.alpha)):
            raise SkerryError("in a network this large, alpha must be a polynomial in x; expand it in powers of x")
        rows = entries.each(lambda value: sp.Poly(value, FREQUENCY).all_coeffs()[::-1], self.network.alpha)
        length = max(map(len, rows))
        return np.array([[*row, *[0] * (length - len(row))] for row in rows], float)

    def drift(self, order: int) -> list[Floats]:
        """For each order in s from 1, the reduced drift over z(1 - z) as a polynomial."""
        ones = np.ones((len(self.beta), 1))
        x, spread = [ones * [0.0, 1.0]], np.array([[0.0, 1.0, -1.0]])
        shape: Series = [0 * ones]  # (x - z)/(z(1 - z))
        reduced: list[Floats] = []
        for k in range(1, order + 1):
            f = self._selection(x, shape)
            reduced.append(self.c @ f)
            if k < order:
                forcing = self.K @ f
                for j in range(1, k):
                    slope = x[j][:, 1:] * np.arange(1, x[j].shape[1])
                    forcing = _sum(forcing, -_product(slope, reduced[k - j - 1][None]))
                columns = (self.generator.relaxed(column) for column in forcing.T)
                shape.append(self.displacement if k == 1 else np.column_stack(list(columns)))
                x.append(_product(shape[-1], spread))
        return reduced

    def _selection(self, x: Series, shape: Series) -> Floats:
        """The next order of f/(z(1 - z)) on the slow subspace."""
        ones, length = np.ones((len(self.beta), 1)), len(x)
        a: Series = [self.alpha[:, -1:], *[0 * ones] * (length - 1)]
        for column in self.alpha.T[-2::-1]:
            a = _times(a, x)
            a[0] = _sum(a[0], column[:, None])
        over_z = [ones, *(_product(part, np.array([[1.0, -1.0]])) for part in shape[1:])]
        over_rest = [ones, *(_product(part, np.array([[0.0, -1.0]])) for part in shape[1:])]
        f, load = _times(a, _times(over_z, over_rest)), _times(a, x)
        for k in range(1, length):
            for j in range(k):
                f[k] = _sum(f[k], -_product(load[j], f[k - 1 - j]))
        return f[-1]

    @cached_property
    def displacement(self) -> Floats:
        """y, as a polynomial in z: the slow subspace is x = z + s z(1 - z) y."""
        return np.column_stack([self.generator.relaxed(column) for column in (self.K @ self.alpha).T])

    def second_order(self, w: Floats, kappa: float) -> tuple[Floats, Floats]:
        """For a slow coordinate z + s (1 - 2z) w . (x - z) and constant alpha, as N grows: the order s**2 of
        drift over noise, whose order s is `kappa`, and the order s of the noise over b1. Both are polynomials."""
        alpha, y, squares = self.alpha[:, 0], self.displacement[:, 0], self.weights * self.u
        parents = (squares / self.beta) @ self.K
        direct = 2 * (self.u * w) @ self.noise + parents @ alpha / 2
        a2, a3 = -self.c @ alpha**2, w @ (self.K @ alpha) - kappa * direct
        b2 = direct + (parents + squares * self.noise) @ y / 2
        return np.array([a3, a2 - 2 * a3]) / self.b1, np.array([b2, -2 * b2]) / self.b1

    def rounding(self) -> float:
        """A bound on the rounding error of a3: the sum that y is a difference of, times the machine precision."""
        size, generator = abs(self.alpha).sum(axis=1), self.generator
        forcing = (self.K @ size + self.c @ size)[generator.rest]
        return float(1e-16 * (self.c @ size) * abs(generator.solver.roughly(forcing)).max(initial=0))

    @cached_property
    def _group_inverse(self) -> Floats:
        """Minus the group inverse of H, for a small network."""
        generator, u = self.generator, self.weights
        inverse = np.zeros((len(u), len(u)))
        inverse[np.ix_(generator.rest, generator.rest)] = generator.solver.inverse
        inverse -= np.outer(inverse.sum(axis=1), u)
        return inverse - u @ inverse

    @cached_property
    def _within(self) -> tuple[Floats, Floats]:
        """For each class, the slowest rate of decay of a mode within it, and the mean of 1/rate over its demes."""
        to, source, rate, home = self.flows
        inner = (to == source) & ~home
        within, n = np.bincount(to[inner], rate[inner], len(self.beta)) / self.beta, self.counts
        if not self.network.torus:
            decay = np.where(n > 1, self.generator.out + within * n / np.maximum(n - 1, 1), np.inf)
            return decay, (1 - 1 / n) / decay
        waves = np.ix_(*(np.sin(np.pi * np.arange(int(side)) / int(side)) ** 2 for side in self.network.torus))
        decay = (2 * within[0] * sum(waves) / len(waves)).ravel()[1:]
        return decay.min(keepdims=True), np.sum(1 / decay, keepdims=True) / n

    @cached_property
    def lambda2(self) -> float | None:
        """The largest real part of a non-zero eigenvalue of H; None for one deme."""
        size, slowest = len(self.beta), -float(self._within[0].min())
        if size > DENSE:
            slowest = max(slowest, self._slowest_large())
        elif size > 1:
            values = np.linalg.eigvals(self._group_inverse)
            values = values[np.argsort(abs(values))][1:]
            slowest = max(slowest, float((-1 / values[abs(values) > 1e-12 * abs(values[-1])]).real.max()))
        return slowest if np.isfinite(slowest) else None

    def _slowest_large(self) -> float:
        """By Arnoldi's method: on H where the demes mix quickly, and otherwise the eigenvalue nearest zero."""
        size, generator = len(self.beta), self.generator
        start = np.random.default_rng(0).standard_normal(size)
        options = {"k": 1, "v0": start, "return_eigenvectors": False}
        if generator.solver.width > MAX_DIRECT and size < 50_000:
            shift = generator.out.max()
            deflated = LinearOperator((size, size), lambda x: self.H @ x - shift * (self.weights @ x), dtype=float)
            try:
                return float(eigs(deflated, which="LR", tol=1e-8, ncv=40, maxiter=40, **options)[0].real)
            except ArpackNoConvergence:
                pass
        inverse = LinearOperator((size, size), lambda x: generator.relaxed(x, roughly=True), dtype=float)
        try:
            return float((-1 / eigs(inverse, tol=1e-7, maxiter=8, **options)[0]).real)
        except ArpackNoConvergence:  # in a tight cluster of eigenvalues, any of them will do
            return float((-1 / eigs(inverse, tol=1e-2, **options)[0]).real)

    @cached_property
    def sojourn(self) -> Floats:
        """How long a departure from z lingers in each deme: the diagonal of minus the group inverse of H.

        In a large network it is the time to leave the deme, plus a mean for returns from random probes.
        """
        size, generator = len(self.beta), self.generator
        if size <= DENSE:
            return np.asarray(np.diag(self._group_inverse) / self.counts + self._within[1])
        own, weight = 1 / np.where(generator.out > 0, generator.out, np.inf), self.weights * self.noise
        probes = np.random.default_rng(0).choice([-1.0, 1.0], (_PROBES, size))
        mean = np.mean([(weight * probe) @ generator.relaxed(probe, roughly=True) for probe in probes])
        return np.asarray(own * max(mean / (weight @ own), 0.5) / self.counts + self._within[1])


def _sum(a: Floats, b: Floats) -> Floats:
    length = max(a.shape[1], b.shape[1])
    return np.pad(a, ((0, 0), (0, length - a.shape[1]))) + np.pad(b, ((0, 0), (0, length - b.shape[1])))


def _product(a: Floats, b: Floats) -> Floats:
    result = np.zeros((len(a), a.shape[1] + b.shape[1] - 1))
    for k in range(b.shape[1]):
        result[:, k : k + a.shape[1]] += a * b[:, k : k + 1]
    return result


def _times(a: Series, b: Series) -> Series:
    result = [_product(part, b[0]) for part in a]
    for k in range(1, len(a)):
        for j in range(1, k + 1):
            result[k] = _sum(result[k], _product(a[k - j], b[j]))
    return result
