"""A rare allele and pairs of lineages, written from the biology. They share no code with Skerry."""

import numpy as np


def flows(migration, sizes):
    """Return G, where births are in proportion to size."""
    return np.array(migration, float) * sizes / sum(sizes)


def deme_survival(migration, sizes, fitness):
    """Return the Moran model's survival probabilities h_i(n), with a chain in each deme and independent emigrants."""
    G, of_one = flows(migration, sizes), np.ones(len(sizes))
    for _ in range(3000):
        probabilities = []
        for i, size in enumerate(sizes):
            n, others = np.arange(1, size + 1), np.arange(len(sizes)) != i
            parent = fitness[i] * n / (fitness[i] * n + size - n)
            up = G[i, i] * parent * (size - n) / (size - 1)
            down = G[i, i] * (1 - parent) * n / (size - 1) + G[i, others].sum() * n / size
            founding = parent * (G[others, i] @ of_one[others])
            matrix = np.diag(up + down + founding) - np.diag(up[:-1], 1) - np.diag(down[1:], -1)
            probabilities.append(np.linalg.solve(matrix, founding))
        before, of_one = of_one, np.array([h[0] for h in probabilities])
        if abs(of_one - before).max() < 1e-14:
            return probabilities
    raise AssertionError("no convergence")


def pair_times(step, size):
    """Return the solution of t = step(t), which is linear in the matrix t."""
    constant = step(np.zeros((size + 1, size))).ravel()
    columns = [step(unit.reshape(size + 1, size)).ravel() - constant for unit in np.eye(len(constant))]
    return np.linalg.solve(np.eye(len(constant)) - np.transpose(columns), constant).reshape(size + 1, size)[:-1]


def moran_coalescence(migration, sizes):
    """Return the coalescence times in births. Looking back, the parent of a newborn may be the other of the pair."""
    G, n = flows(migration, sizes), np.array(sizes, float)
    moves = (G - np.diag(np.diag(G))) / n[:, None]
    H = moves - np.diag(moves.sum(axis=1))

    def step(both):
        t = both[:-1]
        meeting = moves / n * np.diag(t)
        at_home = np.diag(2 * np.diag(G) / (n * (n - 1)) * np.diag(t))
        return np.vstack([1 + t + H @ t + t @ H.T - meeting - meeting.T - at_home, 0 * n])

    return pair_times(step, len(n))


def diploid_coalescence(migration, sizes, selfing, cloning):
    """Return the coalescence times in generations. An extra row of unknowns is for two copies in one individual."""
    G, n = flows(migration, sizes), np.array(sizes, float)
    M = G / G.sum(axis=1, keepdims=True)

    def step(both):
        t, in_one = both[:-1].copy(), both[-1]
        np.fill_diagonal(t, (1 - 1 / n) * np.diag(t) + in_one / (2 * n))  # two parents may be one individual
        sexual = selfing * in_one / 2 + (1 - selfing) * np.diag(t)
        return 1 + np.vstack([M @ t @ M.T, M @ (cloning * in_one + (1 - cloning) * sexual)])

    return pair_times(step, len(n))
