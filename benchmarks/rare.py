"""The branching method on large networks. `python benchmarks/rare.py FILE` adds a matrix whose rows are sources.

The peer finds establishment alone, for the Moran model only, by Newton's method in SciPy.
"""

from harness import header, heading, isolated, row, timed  # isort: skip

import sys

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import spsolve

import skerry as sk


def by_newton(model):
    """Solve (1 - p_i) sum_k b_ki p_k = d_i p_i by Newton's method, from p = 1."""
    G, sizes = csr_array(model.G), float(model.N) * np.array(model.beta, float)
    fitness = 1 + float(model.s) * np.array(model.alpha, float)
    births = diags_array(fitness / (sizes - 1 + fitness)) @ G.T
    deaths = (G.sum(axis=1) - G.diagonal()) / sizes + G.diagonal() / (sizes - 1 + fitness)
    p, step = np.ones(len(sizes)), np.ones(len(sizes))
    while abs(step).max() > 1e-9 * p.max():
        founded = births @ p
        jacobian = diags_array(founded + deaths) - diags_array(1 - p) @ births
        step = spsolve(jacobian.tocsc(), (1 - p) * founded - deaths * p)
        p += step
    return p


def scattered_reefs():
    """Return 321 reefs along a coast with a current. Each reaches every other, over twelve orders of magnitude."""
    rng = np.random.default_rng(1)
    place = rng.uniform(0, [30, 3], (321, 2))
    distance = np.linalg.norm(place[:, None] - place - [0.3, 0], axis=2)
    reach = np.exp(-distance) * rng.lognormal(0, 1, distance.shape)
    return sk.Model(reach / reach.sum(axis=0), N=1000, s=0.01)


def from_a_file(path):
    return sk.load(path, source="rows", entries="forward", remainder="rescale", N=1000, s=0.01)


def lattice(N, lowest):
    alpha = np.random.default_rng(1).uniform(lowest, 1, 100_000)
    return sk.lattice(rows=250, columns=400, theta=0.9, alpha=alpha, N=N, s=0.02)


def seconds(solve, build, *arguments):
    model = build(*arguments)
    return timed(solve, model)[0]


def by_skerry(model):
    return sk.predict(model, mutant_in=model.names[0], method="branching")


if __name__ == "__main__":
    heading("The branching method")
    header("network", "whole prediction, s", "peak MB", "the peer's establishment, s", "ratio")
    tasks = [
        ("321 reefs along a coast, N = 1000", scattered_reefs),
        *((f"{path.rpartition('/')[2]}, N = 1000", from_a_file, path) for path in sys.argv[1:]),
        ("Lattice of 100,000 demes, alpha from 0 to 1, N = 100", lattice, 100, 0),
        ("The same, alpha from -1 to 1, N = 1000", lattice, 1000, -1),
    ]
    for title, *model in tasks:
        (_, memory, ours), (_, _, theirs) = (isolated(seconds, solve, *model) for solve in (by_skerry, by_newton))
        row(title, ours, memory, theirs, ours / theirs)
