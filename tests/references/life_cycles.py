"""Wright-Fisher demes and logistic demes, written from their biology. They share no code with Skerry."""

from itertools import product

import numpy as np
from scipy.sparse import coo_array, diags_array
from scipy.sparse.linalg import spsolve
from scipy.stats import multinomial

GENOTYPES = ("AA", "Aa", "aa")


def offspring(numbers, s, dominance, selfing, to_A=0.0, to_B=0.0):
    """Return the probability of each genotype, by listing every pair of parents and every pair of their gametes."""
    weights = np.array(numbers) * [1 + s, 1 + dominance * s, 1]
    is_parent = dict(zip(GENOTYPES, weights / weights.sum(), strict=True))
    becomes_A = {"A": 1 - to_B, "a": to_A}
    probabilities = np.zeros(3)
    for mother, father in product(GENOTYPES, repeat=2):
        pair = is_parent[mother] * (selfing * (mother == father) + (1 - selfing) * is_parent[father])
        for egg, sperm in product(mother, father):
            p, q = becomes_A[egg], becomes_A[sperm]
            probabilities += pair / 4 * np.array([p * q, p * (1 - q) + q * (1 - p), (1 - p) * (1 - q)])
    return probabilities


def diploid_step(migration, sizes, s, dominance, selfing, **mutation):
    """Return the states, as the genotypes of each deme, and the step matrix. `s` and `selfing` are by deme."""
    arrivals = np.array(migration) * sizes
    parents = arrivals / arrivals.sum(axis=1, keepdims=True)
    own = [[(i, j, n - i - j) for i in range(n + 1) for j in range(n + 1 - i)] for n in sizes]
    states, rows = list(product(*own)), []
    for state in states:
        born = [offspring(deme, s[j], dominance, selfing[j], **mutation) for j, deme in enumerate(state)]
        row = np.ones(1)
        for size, outcomes, probabilities in zip(sizes, own, parents @ born, strict=True):
            row = np.outer(row, multinomial.pmf(outcomes, size, probabilities / probabilities.sum())).ravel()
        rows.append(row)
    return states, np.array(rows)


def diploid_fixation(initial, *model):
    """Return Q and T from an initial state, for the model that `diploid_step` takes."""
    states, step = diploid_step(*model)
    copies = np.array([sum(2 * AA + Aa for AA, Aa, _ in state) for state in states])
    inner = (copies > 0) & (copies < copies.max())
    visits = np.linalg.inv(np.eye(inner.sum()) - step[np.ix_(inner, inner)])
    row = visits[int(inner[: states.index(initial)].sum())]
    return row @ step[inner][:, copies == copies.max()].ravel(), row.sum()


def absorbed(initial, events):
    """Return Q, T and the probability of extinction from (a, b, a, b, ...). `events` yields next states and rates."""
    index, waiting, jumps, ends = {initial: 0}, [initial], [], []
    while waiting:
        state = waiting.pop()
        for target, rate in events(state):
            has_A, has_B = any(target[::2]), any(target[1::2])
            if rate and has_A and has_B:
                if target not in index:
                    index[target] = len(index)
                    waiting.append(target)
                jumps.append((index[state], index[target], rate))
            elif rate:
                ends.append((index[state], 0 if has_A else 1 if has_B else 2, rate))

    def matrix(entries, columns):
        rows, targets, rates = zip(*entries, strict=True)
        return coo_array((np.array(rates, float), (rows, targets)), shape=(len(index), columns)).tocsc()

    among, out = matrix(jumps, len(index)), matrix(ends, 3).toarray()
    generator = (diags_array(among.sum(axis=1) + out.sum(axis=1)) - among).tocsc()
    return spsolve(generator, np.c_[out[:, 0], np.ones(len(index)), out[:, 2]])[0]


def crowded_demes(migration, room, s, move):
    """Return the events of demes in which births and migrants fill only empty places. Each dies at the rate 1."""

    def events(state):
        def changed(*steps):
            return tuple(count + sum(step for k, step in steps if k == place) for place, count in enumerate(state))

        free = [1 - (state[2 * i] + state[2 * i + 1]) / room[i] for i in range(len(room))]
        for k, count in enumerate(state):
            deme, is_b = divmod(k, 2)
            yield changed((k, 1)), 4 * (1 if is_b else 1 + s[deme]) * count * free[deme]
            yield changed((k, -1)), count
            for other in set(range(len(room))) - {deme}:
                yield changed((k, -1), (2 * other + is_b, 1)), move * migration[other][deme] * count * free[other]

    return events
