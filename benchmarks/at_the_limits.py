"""Models and files of any size, for the requests of `limits.py`."""

import json
import subprocess
import sys
import time
from itertools import pairwise
from pathlib import Path

import numpy as np
import scipy.sparse

import skerry as sk

RACE = ["a -> 2 a: 2*(1 + s)*a", "a -> : a*(1 + (a + b)/N)", "b -> 2 b: 2*b", "b -> : b*(1 + (a + b)/N)"]
DEMES = "time_units: generations\ndemes: [{name: a, epochs: [{start_size: 10}]}]\n"
MATRIX = "0.9,0.2\n0.1,0.8\n"


def banded(links, demes=5_000):
    """A sparse file in which each deme sends offspring to those after it."""
    step, source = np.divmod(np.arange(links, dtype=np.int32), demes)
    shares = 1 / np.bincount(source)[source]
    matrix = scipy.sparse.coo_array((shares, ((source + step) % demes, source)))
    scipy.sparse.save_npz("banded.npz", matrix, compressed=False)
    return "banded.npz"


def padded(name, text, size):
    """A file that comments fill up to so many bytes."""
    with open(name, "w", newline="") as file:
        file.write(text)
        for left in range(size - len(text), 0, -1000):
            file.write("#" * (min(left, 1000) - 1) + "\n")
    return name


def distinct(demes, **values):
    """A line in which no two demes are exchangeable."""
    return sk.line(**{"D": demes, "theta": 0.5, "alpha": [k % 3 for k in range(demes - 1)] + [5]} | values)


def all_selected(demes):
    """A line with the most fixed points. A neutral deme, or theta = 1/2, would make one equation linear."""
    return distinct(demes, theta=0.75, alpha=list(range(1, demes + 1)), N=100, s=0.1)


def spread(demes, **values):
    """Two types in each deme."""
    return sk.reactions([*RACE, "a -> a': a", "b -> b': b"], A="a", B="b", on=distinct(demes, **values))


def with_deaths(reactions):
    deaths = [f"a -> : s*a/{10**6 + k}" for k in range(reactions - len(RACE))]
    return sk.reactions(RACE + deaths, A="a", B="b", N=100, s=0.01)


def staged(stages):
    """Each allele passes through so many stages of life."""
    A, B = ([f"{allele}{k}" for k in range(stages)] for allele in "ab")
    lines = []
    for types, fitness in ((A, "(1 + s)"), (B, "1")):
        lines += [f"{young} -> {older}: {young}" for young, older in pairwise(types)]
        adult = types[-1]
        lines.append(f"{adult} -> {adult} + {types[0]}: 2*{fitness}*{adult}")
        lines.append(f"{adult} -> : {adult}*({' + '.join(A + B)})/N")
    return sk.reactions(lines, A=A, B=B, N=100, s=0.001)


def chain(counts):
    """A process on a ring, in which each count copies the next."""
    names = [f"n{k}" for k in range(counts)]
    transitions = []
    for here, there in zip(names, np.roll(names, -1), strict=True):
        transitions.append(({here: 1}, f"(1 + s)*(N - {here})*({here} + {there})/N**2"))
        transitions.append(({here: -1}, f"{here}*(2*N - {here} - {there})/N**2"))
    return sk.Process(dict.fromkeys(names, "N"), transitions)


def trajectories(model, runs):
    return sk.simulate(model, 0.5, runs=runs, grid=np.arange(10_000))


def ends_of_a_sweep(model, thousands):
    """The whole takes hours. So it is stopped once it has saved a point, and resumed with all but ten filled in."""
    sk.save(model, "model.toml")
    words = f"sweep model.toml --x0 0.5 --over s=0:0.1:1000 --over N=100:1000:{thousands} --out q.csv --plot q.png"
    command, journal = [Path(sys.executable).with_name("skerry"), *words.split()], Path("q.csv.jsonl")
    with subprocess.Popen(command) as process:
        while not (journal.exists() and journal.read_text().count("\n") > 1):
            if process.poll() is not None:
                sys.exit(process.returncode)
            time.sleep(0.1)
        process.terminate()
    head, first = journal.read_text().splitlines()[:2]
    filled = (json.dumps(json.loads(first) | {"point": k}) for k in range(1000 * thousands - 10))
    journal.write_text("\n".join([head, *filled, ""]))
    subprocess.run(command, check=True)
    assert len(Path("q.csv").read_text().splitlines()) == 1 + 1000 * thousands
