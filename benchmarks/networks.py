"""Seeded random networks of two and three demes, with their exact answers."""

from dataclasses import dataclass

import numpy as np

import skerry as sk

WELL_CONNECTED, WEAKLY_CONNECTED = (0.08, 0.35), (0.002, 0.08)


@dataclass
class Case:
    model: sk.Model
    n0: list
    mutant: bool
    Q: float
    T: float


def network(rng, demes, migration, N=None):
    """Return a model whose demes differ in size, in alpha, and in the fraction that leaves, within `migration`."""
    low, high = migration
    leaving = rng.uniform(low, high, demes) if low > 0.01 else np.exp(rng.uniform(*np.log(migration), demes))
    matrix = rng.uniform(0.2, 1, (demes, demes)) * (1 - np.eye(demes))
    matrix = np.round(matrix / matrix.sum(axis=0) * leaving, 5)
    matrix += np.diag(np.round(1 - matrix.sum(axis=0), 5))
    beta, alpha = rng.choice([1, 1.5], demes), np.round(rng.uniform(-1, 1, demes), 3)
    return sk.Model(matrix, beta, alpha, N or {2: 140, 3: 20}[demes], round(rng.uniform(0.02, 0.07), 4))


def cases(model):
    """Yield the cases of one mutant in each deme, and of x0 = 0.1."""
    sizes = np.array([int(beta * model.N) for beta in model.beta])
    every = sk.exact(model, x0=0.1).every_start
    for n0 in [*np.eye(len(sizes), dtype=int), sizes // 10]:
        (k,) = np.flatnonzero((every.n == n0).all(axis=1))
        yield Case(model, n0.tolist(), n0.sum() == 1, every.Q[k], every.T[k])


def sample(seed, count, migration):
    """Return the cases of so many networks. Three in five have two demes, and the others three."""
    rng = np.random.default_rng(seed)
    return [case for k in range(count) for case in cases(network(rng, 2 + (k % 5 > 2), migration))]
