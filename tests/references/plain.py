"""The Moran model and its reduced diffusion, written plainly from their definitions. Nothing here uses Skerry."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.integrate import quad
from scipy.linalg import null_space

NODES, WEIGHTS = np.polynomial.legendre.leggauss(40)


class Chain:
    """A chain of counts from 0 to `sizes`. A subclass gives `jumps`, or the `rates` of gain and loss in each deme."""

    def jumps(self, n):
        """Yield each change in the counts, with its rate."""
        for step, rates in zip((1, -1), self.rates(n), strict=True):
            yield from zip(step * np.eye(len(n), dtype=int), rates, strict=True)

    def generator(self):
        """Return the states, and the matrix of rates between them."""
        states = list(product(*(range(round(size) + 1) for size in self.sizes)))
        place = {state: k for k, state in enumerate(states)}
        L = np.zeros((len(states), len(states)))
        for k, state in enumerate(states):
            for change, rate in self.jumps(np.array(state)):
                if rate > 1e-14:
                    L[k, place[tuple(state + change)]] += rate
        return states, L - np.diag(L.sum(axis=1))

    def absorption(self, n0):
        """Return Q, the mean times and the standard deviation of the time."""
        states, L = self.generator()
        inverse, k = np.linalg.inv(-L[1:-1, 1:-1]), states.index(tuple(n0)) - 1
        Q, T = inverse @ L[1:-1, -1], inverse.sum(axis=1)
        return {
            "Q": Q[k],
            "T": T[k],
            "T_fixation": inverse[k] @ Q / Q[k],
            "T_loss": inverse[k] @ (1 - Q) / (1 - Q[k]),
            "spread": np.sqrt(2 * inverse[k] @ T - T[k] ** 2),
        }

    def stationary(self):
        """Return the states, and the long-run probability of each."""
        states, L = self.generator()
        null = null_space(L.T)[:, 0]
        return np.array(states), null / null.sum()


@dataclass
class Moran(Chain):
    """The Moran model on a network. migration[i, j] is the probability that an offspring born in j settles in i."""

    migration: np.ndarray
    beta: np.ndarray
    alpha: np.ndarray
    N: int
    s: float
    to_A: float | np.ndarray = 0.0
    to_B: float | np.ndarray = 0.0

    def __post_init__(self):
        self.migration, self.beta, self.alpha = (np.array(x, float) for x in (self.migration, self.beta, self.alpha))
        self.sizes, self.birth = self.beta * self.N, self.beta / self.beta.sum()
        self.G = self.migration * self.birth
        self.K = self.G / self.beta[:, None]
        self.H = self.K - np.diag(self.K.sum(axis=1))
        null = null_space(self.H.T)[:, 0]
        self.u = null / null.sum()
        projection = np.outer(np.ones(len(self.u)), self.u)
        self.group_inverse = np.linalg.inv(self.H + projection) - projection
        self.y = -self.group_inverse @ self.K @ self.alpha
        parents = self.u @ self.K
        self.a1, self.a2, self.a3 = parents @ self.alpha, -parents @ self.alpha**2, parents @ (self.alpha * self.y)
        self.b1 = self.u**2 @ (self.K.sum(axis=1) / self.beta)

    def rates(self, n):
        """Return the rates of a gain and of a loss of an A in each deme, per birth."""
        weight = (1 + self.s * self.alpha) * n
        parent_is_A = weight / (weight + self.sizes - n)
        per_victim = self.G / (self.sizes[:, None] - np.eye(len(n)))
        gain = (self.sizes - n) * (per_victim @ parent_is_A + self.to_A / self.sizes.sum())
        return gain, n * (per_victim @ (1 - parent_is_A) + self.to_B / self.sizes.sum())

    def drift(self, x):
        """Return the drift term to second order in s, as N grows."""
        s, a = self.s, self.alpha
        mutation = (self.to_A * (1 - x) - self.to_B * x) / self.beta.sum()
        return self.H @ x + self.K @ (s * a * x * (1 - x) * (1 - s * a * x)) + mutation

    def noise(self, x):
        return ((1 - x) * (self.G @ x) + x * (self.G @ (1 - x))) / self.beta**2

    def reduced(self):
        s = self.s
        return Diffusion(self.N, self.b1, [s * self.a1 + s**2 * self.a3, s**2 * (self.a2 - 2 * self.a3)])


def integral(function, a, b):
    return quad(function, a, b, epsabs=0, epsrel=1e-13)[0]


class Diffusion:
    """A diffusion that is solved by its Green's function.

    Its drift term is z(1 - z)(p[0] + p[1] z + ...), and its diffusion coefficient 2 b1 z(1 - z).
    """

    def __init__(self, N, b1, p):
        self.unit, self.Phi = N**2 / b1, np.polynomial.Polynomial(np.array(p, float) * N / b1).integ()
        self.total = self.mass(0, 1)

    def mass(self, a, b):
        return (b - a) / 2 * WEIGHTS @ np.exp(-self.Phi(a + (b - a) * (NODES + 1) / 2))

    def Q(self, z):
        return self.mass(0, z) / self.total

    def lost(self, z):
        return self.mass(z, 1) / self.total

    def T(self, z, given=None):
        probability = {None: lambda y: 1, "fixation": self.Q, "loss": self.lost}[given]

        def density(y):
            return self.total * probability(y) * np.exp(self.Phi(y)) / (y * (1 - y))

        below = self.lost(z) * integral(lambda y: self.Q(y) * density(y), 0, z)
        above = self.Q(z) * integral(lambda y: self.lost(y) * density(y), z, 1)
        return self.unit * (below + above) / probability(z)


def of(model, **more):
    """Return the plain twin of a Skerry model with values, from its public entries."""
    return Moran(model.migration.tolist(), model.beta, model.alpha, int(model.N), float(model.s), **more)
