"""`predict` with no options: its errors and its cost on hard cases, its cost on easy ones, and a large random network.

The method was developed on the seed 1, so these cases are of another.
"""

from harness import ROOT, header, heading, row, timed  # isort: skip

import itertools
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
from accuracy_larger import percentiles
from hard_cases import SETS, sample
from scipy.sparse import coo_array, eye_array

import skerry as sk

SEED, CASES = 7, 60


def judged(case, method):
    """Return [(Q, T), (error, estimate, standard error of the truth)], the methods, and the seconds.

    A null or a refusal is an infinite error.
    """
    try:
        seconds, found = timed(sk.predict, case.model, **case.initial, method=method)
    except sk.SkerryError:
        return np.full((2, 3), [np.inf, np.nan, 0]), [], 0.0
    numbers = [
        [
            np.inf if found[key] is None else abs(found[key] / getattr(case, key) - 1),
            found.validity[f"{key}_error"],
            getattr(case, f"{key}_se"),
        ]
        for key in "QT"
    ]
    return np.array(numbers, float), [found.methods[key] for key in "QT"] if method is None else [], seconds


def hard():
    header("set", "", "median, 90th percentile, worst", "within twice the estimate", "the paper's method")
    summaries = []
    for name in SETS:
        cases = list(sample(name, SEED, CASES))
        numbers, methods, seconds = zip(*(judged(case, None) for case in cases), strict=True)
        by_the_paper = np.array([judged(case, "paper")[0] for case in cases])
        for k, key in enumerate("QT"):
            errors, estimates, standard_errors = np.array(numbers)[:, k].T
            held = np.count_nonzero(errors <= 2 * np.hypot(estimates, standard_errors) + 1e-9)
            row(name, key, percentiles(errors, 50, 90, 100), held, percentiles(by_the_paper[:, k, 0], 50, 90))
        used = ", ".join(f"{count} {method}" for method, count in Counter(itertools.chain(*methods)).most_common())
        summaries.append(f"{name}: {np.median(seconds):.1f} s in the median, {max(seconds):.1f} s at most; {used}")
    print("", *summaries, sep="\n")


def random_network(demes, **parameters):
    """Each deme sends a quarter of its offspring along four links, one of which is on a ring through all."""
    rng = np.random.default_rng(SEED)
    sources = np.arange(demes)
    to = np.column_stack([(sources + 1) % demes, rng.integers(demes, size=(demes, 3))]).ravel()
    links = coo_array((np.full(4 * demes, 1 / 16), (to, sources.repeat(4))), shape=(demes, demes))
    return sk.Model((links + 0.75 * eye_array(demes)).tocsr(), alpha=rng.uniform(0, 1, demes).round(2), **parameters)


WELL_SEPARATED = {
    "two demes": lambda N: sk.two_deme(theta=0.7, alpha1=1, alpha2=-0.5, N=N, s=1e-4),
    "a game in two demes": lambda N: sk.two_deme(theta=0.7, alpha1="1 - x", alpha2="x", N=N, s=1e-4),
    "a ring of eight, in generations": lambda N: sk.ring(D=8, theta=0.6, alpha=1, N=N, s=1e-4, cycle="wright-fisher"),
    "two demes of diploids": lambda N: sk.two_deme(
        theta=0.7, alpha1=1, alpha2=0.5, N=N, s=1e-4, cycle="wright-fisher", ploidy=2, dominance=0.2
    ),
    "the race": lambda N: sk.load(ROOT / "examples/race.toml", r1=1, r2=3, N=N, s=1e-4),
    "a random network of 300": lambda N: random_network(300, N=N, s=1e-7),
    "a lattice of 10,000": lambda N: sk.lattice(
        rows=100, columns=100, theta=0.5, alpha=np.linspace(0, 1, 10_000).round(3), N=10 * N, s=1e-9
    ),
}


def well_separated():
    """Each call has its own N, so that it finds nothing of the one before."""
    header("well-separated model", "largest estimate", "paper, ms", "default, ms", "ratio")
    sizes = itertools.count(10_000)
    for name, model in WELL_SEPARATED.items():
        rounds = [
            [timed(sk.predict, model(next(sizes)), 0.3, method=each) for each in ("paper", None)] for _ in range(6)
        ]
        paper, default = (min(seconds for seconds, _ in calls[1:]) for calls in zip(*rounds, strict=True))
        validity = rounds[-1][1][1].validity
        worst = max(np.max(validity[key]) for key in validity if key.endswith("_error"))
        row(name, f"{worst:.2%}", 1e3 * paper, 1e3 * default, default / paper)


def large():
    header("`skerry predict`, a random network of 10,000 demes", "seconds")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "network.toml"
        sk.save(random_network(10_000), path)
        for arguments in ("N=100 s=0.01 --mutant-in 1", "N=20 s=0.1 --mutant-in 1", "N=1000 s=1e-7 --x0 0.1"):
            command = [Path(sys.executable).with_name("skerry"), "predict", path, *arguments.split()]
            row(arguments, timed(subprocess.run, command, check=True, capture_output=True)[0])


if __name__ == "__main__":
    heading("The default method")
    for table in (hard, well_separated, large):
        if table.__name__ in sys.argv or len(sys.argv) == 1:
            table()
            print()
