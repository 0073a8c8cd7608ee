"""The Wright-Fisher simulator beside NumPy's binomial sampling, vectorised over the runs that have not ended."""

from harness import HUB, header, heading, in_turns, row, verdict  # isort: skip

import math

import numpy as np
import random_numbers

import skerry as sk

TARGET = 2

# The model, x0 and the runs. The first three have the networks of the Moran model's W1, W2 and W3.
WORKLOADS = {
    "W1": (sk.two_deme(theta=0.8, alpha1=1, alpha2=-1, N=300, s=0.057), 0.5, 10_000),
    "W2": (sk.hub(D=6, **HUB, N=300, s=0.03), 0.1, 2_000),
    "W3": (sk.ring(D=64, theta=0.8, alpha=1, N=20, s=0.01), 0.5, 1_000),
    "W1, diploid": (
        sk.two_deme(theta=0.8, alpha1=1, alpha2=-1, N=300, s=0.057, ploidy=2, cycle="wright-fisher"),
        0.5,
        5_000,
    ),
}


def in_numpy(model, n0, runs, rng):
    """Return the generation in which each run ends. It has no dominance or selfing, which would only slow it."""
    G = np.array(model.G.tolist(), float)
    from_parents = (G / G.sum(axis=1, keepdims=True)).T
    size = np.array([int(beta * model.N) for beta in model.beta])
    advantage = np.array([float(model.s * alpha) for alpha in model.alpha])
    all_copies = model.ploidy * size.sum()

    def of_haploids(A):
        is_A = (1 + advantage) * A / (size + advantage * A)
        A = rng.binomial(size, np.minimum(is_A @ from_parents, 1))
        return (A,), A

    def of_diploids(AA, Aa):
        copies = AA + Aa / 2
        gamete = (copies + advantage * (AA + Aa / 4)) / (size + advantage * copies)
        is_AA, is_aa = gamete**2 @ from_parents, (1 - gamete) ** 2 @ from_parents
        AA = rng.binomial(size, np.minimum(is_AA, 1))
        Aa = rng.binomial(size - AA, np.clip(1 - is_aa / np.maximum(1 - is_AA, 1e-300), 0, 1))
        return (AA, Aa), 2 * AA + Aa

    if model.ploidy == 1:
        generation, initial = of_haploids, [n0]
    else:
        homozygotes = np.maximum(n0 - size, 0)
        generation, initial = of_diploids, [homozygotes, n0 - 2 * homozygotes]
    counts, ends, time = [np.tile(n, (runs, 1)) for n in initial], [], 0
    while len(counts[0]):
        counts, copies = generation(*counts)
        time += 1
        total = copies.sum(axis=1)
        going = (total > 0) & (total < all_copies)
        if not going.all():
            ends += [time] * np.count_nonzero(~going)
            counts = [n[going] for n in counts]
    return np.array(ends)


def measure(model, x0, runs):
    model = model.subs(cycle="wright-fisher")

    def skerry(threads):
        return sk.simulate(model, x0, runs=runs, seed=1, threads=threads)

    def numpy():
        return in_numpy(model, np.array(ours.n0), runs, np.random.default_rng(1))

    ours = skerry(1)
    ends = numpy()
    assert abs(ends.mean() - ours.T) < 4 * math.hypot(ours.T_se, ends.std() / math.sqrt(runs))
    on_one, on_two, in_theirs = in_turns(lambda: skerry(1), lambda: skerry(2), numpy, repeats=3)
    per_generation = int(model.D) * model.ploidy / 1e6
    speed, theirs = per_generation * ours.times.sum() / on_one, per_generation * ends.sum() / in_theirs
    return {
        "NumPy": theirs,
        "Skerry, one thread": speed,
        "Skerry over NumPy": speed / theirs,
        "target": verdict(speed / theirs, TARGET),
        "two threads over one": on_one / on_two,
        "fraction of the limit set by random numbers": f"{speed / random_numbers.pairs():.0%}",
    }


if __name__ == "__main__":
    heading("Wright-Fisher generations")
    columns = [measure(*workload) for workload in WORKLOADS.values()]
    header("million binomial draws a second", *WORKLOADS)
    for key in columns[0]:
        row(key, *(column[key] for column in columns))
