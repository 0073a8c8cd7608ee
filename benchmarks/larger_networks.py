"""Seeded random networks of 5 to 16 demes, too large for the exact chain, with their simulated answers.

A simulation takes up to a few minutes, so the answers are kept in build/ for the next run.
"""

from harness import ROOT  # isort: skip

import json
from dataclasses import dataclass

import numpy as np

import skerry as sk

SHAPES = ("sparse", "ring", "line", "star", "dense", "two groups")
PRECISION = 0.005
MOST_BIRTHS = 8e9  # for one initial state
LARGEST_ERROR = 0.015  # a case whose Q or T stays less precise than this is left out


@dataclass
class Case:
    """A network with its simulated Q and T from the counts `n0`. The standard errors are relative."""

    model: sk.Model
    shape: str
    selection: str
    n0: list
    Q: float
    Q_se: float
    T: float
    T_se: float


def links(rng, shape, demes):
    """Return the relative strength of each link, as [destination, source]."""
    ring = np.roll(np.eye(demes), 1, axis=0)
    present = np.zeros((demes, demes))
    if shape == "sparse":
        present = ring + (rng.random((demes, demes)) < 1.5 / demes)
    elif shape == "ring":
        present = ring + ring.T
    elif shape == "line":
        present = np.eye(demes, k=1) + np.eye(demes, k=-1)
    elif shape == "star":
        present[0], present[:, 0] = 1, 1
    else:
        present += 1
    strength = (present > 0) * rng.uniform(0.1, 1, (demes, demes)) * (1 - np.eye(demes))
    if shape == "two groups":
        group = np.arange(demes) < demes // 2
        strength[group[:, None] != group] *= 0.03
    return strength


def network(rng, k):
    """Return a model, its shape and its selection.

    Demes hold 10 to 30, or half as many again. One network in four has 50 to 100, and must be quicker to end.
    """
    shape, selection = SHAPES[k % 6], ("favoured", "mixed", "deleterious", "mixed", "deleterious")[k % 5]
    is_large = k % 4 == 3
    if is_large:
        demes, N = int(rng.integers(5, 9)), 10 * int(rng.integers(5, 11))
        weakest_migration, weakest_selection = 0.02, 0.02
    else:
        demes, N = int(rng.integers(5, 17)), 10 * int(rng.integers(1, 4))
        weakest_migration, weakest_selection = 0.002, 0.006
    migration = links(rng, shape, demes)
    leaving = np.exp(rng.uniform(np.log(weakest_migration), np.log(0.3))) * rng.uniform(0.5, 1.5, demes)
    migration = np.round(migration / migration.sum(axis=0) * leaving, 7)
    migration += np.diag(np.round(1 - migration.sum(axis=0), 7))
    alpha = rng.uniform(*((0.3, 1) if selection == "favoured" or k % 5 == 2 else (-0.5, 1)), demes).round(2)
    s = np.exp(rng.uniform(np.log(weakest_selection), np.log(0.2)))
    if selection == "deleterious":  # so weakly that fixation can still be simulated
        s = -rng.uniform(0.5, 3) / (N * demes * max(alpha.mean(), 0.25))
    return sk.Model(migration, rng.choice([1, 1.5], demes), alpha, N, round(s, 5)), shape, selection


def initial_states(rng, model):
    """Return two initial counts: one mutant; and a tenth to a half of every deme, or a third of the demes full."""
    sizes = np.array([int(beta * model.N) for beta in model.beta])
    mutant = np.eye(len(sizes), dtype=int)[rng.integers(len(sizes))]
    even, patchy = sizes * rng.integers(1, 6) // 10, sizes * (rng.permutation(len(sizes)) < len(sizes) / 3)
    return mutant.tolist(), (even if rng.random() < 0.5 else patchy).tolist()


def simulated(model, n0, seed):
    """Return Q and T with their relative errors; None where runs do not end, or the precision is out of reach."""
    pilot = sk.simulate(model, n0=n0, runs=2_000 if sum(n0) == 1 else 50, seed=seed, threads=1, max_time=3e7)
    if pilot.unfinished:
        return None
    runs = int(MOST_BIRTHS / pilot.T)
    if runs < 1_000 or (sum(n0) == 1 and runs * (pilot.Q + 1 / pilot.runs) < LARGEST_ERROR**-2):
        return None
    found = sk.simulate(model, n0=n0, runs=runs, precision=PRECISION, seed=seed + 1, threads=1, max_time=3e8)
    if found.unfinished or not found.Q or max(found.Q_se / found.Q, found.T_se / found.T) > LARGEST_ERROR:
        return None
    return {"Q": found.Q, "Q_se": found.Q_se / found.Q, "T": found.T, "T_se": found.T_se / found.T}


def sample(seed, count):
    path = ROOT / f"build/larger_networks_{seed}.json"
    path.parent.mkdir(exist_ok=True)
    known = json.loads(path.read_text()) if path.exists() else {}
    for k in range(count):
        rng = np.random.default_rng([seed, k])
        model, shape, selection = network(rng, k)
        for number, n0 in enumerate(initial_states(rng, model)):
            key = f"{k}.{number}"
            if key not in known:
                known[key] = simulated(model, n0, seed=1_000 * seed + 4 * k + 2 * number)
                path.write_text(json.dumps(known))
            if known[key]:
                yield Case(model, shape, selection, n0, **known[key])
