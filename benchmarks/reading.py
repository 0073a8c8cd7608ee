"""From a CSV file to a validated model, against numpy.loadtxt, which only parses the numbers."""

import tempfile
from math import isqrt
from pathlib import Path

from harness import header, heading, isolated, row, timed

DEMES = 4_000  # of the edge lists
ROUNDS = 5  # of timings; the readers take turns, and the least time of each counts


def write_edges(path, count, digits, prefix):
    """In random order: a ring, which connects the demes, and random links. Returns the options of each reader."""
    import numpy as np
    import pandas

    rng = np.random.default_rng(1)
    steps = [[1, *rng.choice(np.arange(2, DEMES), count // DEMES - 1, replace=False)] for _ in range(DEMES)]
    sources = np.repeat(np.arange(DEMES), count // DEMES)
    names = np.array([f"{prefix}{k}" for k in range(DEMES)], object)
    columns = {
        "source": names[sources],
        "destination": names[(sources + np.ravel(steps)) % DEMES],
        "weight": rng.uniform(0.01, 1, count).round(digits),
    }
    pandas.DataFrame(columns).sample(frac=1, random_state=1).to_csv(path, index=False)
    if prefix:  # loadtxt takes names only if it is told their type
        return {}, {"skiprows": 1, "dtype": "U8,U8,f8"}
    return {}, {"skiprows": 1}, {"skiprows": 1, "dtype": "i8,i8,f8"}


def write_matrix(path, count, digits, prefix):
    """No entry is 0, so each is a link."""
    import numpy as np
    import pandas

    size = isqrt(count - 1) + 1
    names = [f"{prefix}{k}" for k in range(size)]
    values = np.random.default_rng(1).uniform(0.01, 1, (size, size)).round(digits)
    pandas.DataFrame(values, names, names).to_csv(path, header=bool(prefix), index=bool(prefix))
    return {"source": "rows"}, {"skiprows": 1, "usecols": range(1, size + 1)} if prefix else {}


def with_skerry(path, options):
    import skerry as sk

    return sk.load(path, entries="forward", remainder="rescale", N=1000, s=1e-5, **options)


def with_numpy(path, options):
    import numpy as np

    return np.loadtxt(path, delimiter=",", **options)


def least_times(path, ours, *theirs):
    readers = [(with_skerry, ours), *((with_numpy, options) for options in theirs)]
    rounds = [[timed(read, path, options)[0] for read, options in readers] for _ in range(ROUNDS)]
    return [min(times) for times in zip(*rounds, strict=True)]


def imports():
    import pandas  # noqa: F401

    import skerry as sk

    sk.load([[1]])


CASES = {
    "edges, numbered, 6 digits": (write_edges, 6, ""),
    "edges, named, 6 digits": (write_edges, 6, "reef"),
    "edges, named, all digits": (write_edges, 17, "reef"),
    "matrix, 6 digits": (write_matrix, 6, ""),
    "matrix, labelled, all digits": (write_matrix, 17, "reef"),
}

if __name__ == "__main__":
    heading("Reading")
    _, baseline, _ = isolated(imports)
    header("file", "entries", "MB", "load, s", "over loadtxt", "over loadtxt of integers", "peak bytes per entry")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "network.csv")
        for name, (write, digits, prefix) in CASES.items():
            for count in (1_000_000, 10_000_000):
                ours, *theirs = write(path, count, digits, prefix)
                _, _, (load, *peers) = isolated(least_times, path, ours, *theirs)
                _, peak, _ = isolated(with_skerry, path, ours)
                memory = peak if peak == "-" else round((peak - baseline) * 2**20 / count)
                ratios = (load / peers[0], load / peers[1] if len(peers) > 1 else "")
                row(name, f"{count:,}", round(path.stat().st_size / 1e6), load, *ratios, memory)
        print(f"\nThe peak is above the {baseline} MB that the imports take.\n")
        header("demes of a full matrix", "load, s")
        for size in (200, 201):  # on each side of the most demes whose entries are ever kept as exact fractions
            ours, _ = write_matrix(path, size**2, 6, "")
            row(size, isolated(least_times, path, ours)[2][0])
