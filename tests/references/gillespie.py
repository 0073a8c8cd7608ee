"""Gillespie's direct method, written plainly: the reference for the fast kernels and the benchmark's baseline."""

import numpy as np
from numba import njit


def arrays(model):
    """Return the non-zero entries of G, the deme sizes and the fitness of A."""
    G = np.array(model.G.tolist(), float)
    to, source = np.nonzero(G)
    size = np.array([float(beta * model.N) for beta in model.beta])
    fitness = np.array([float(1 + model.s * alpha) for alpha in model.alpha])
    return to.copy(), source.copy(), G[to, source], size, fitness


@njit(error_model="numpy")
def gillespie(to, source, G, size, fitness, n0, runs, rng):
    """Return whether A fixed and when, for each run, and the number of events."""
    fixed, times, events = np.zeros(runs), np.zeros(runs), 0
    rates, parent = np.zeros(2 * len(size)), np.zeros(len(size))
    weight, everyone = G / (size[to] - (to == source)), size.sum()
    for run in range(runs):
        n, count = n0.astype(np.float64), n0.sum()
        while 0 < count < everyone:
            for j in range(len(size)):
                parent[j] = fitness[j] * n[j] / (fitness[j] * n[j] + (size[j] - n[j]))
                rates[2 * j] = rates[2 * j + 1] = 0.0
            total = 0.0
            for link in range(len(G)):
                i, j = to[link], source[link]
                gain, loss = weight[link] * parent[j] * (size[i] - n[i]), weight[link] * (1 - parent[j]) * n[i]
                rates[2 * i] += gain
                rates[2 * i + 1] += loss
                total += gain + loss
            times[run] += rng.standard_exponential() / total
            pick, k = rng.random() * total, 0
            while k < len(rates) - 1 and pick >= rates[k]:
                pick -= rates[k]
                k += 1
            n[k // 2] += 1 - 2 * (k % 2)
            count += 1 - 2 * (k % 2)
            events += 1
        fixed[run] = count > 0
    return fixed, times, events
