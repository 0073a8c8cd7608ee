"""Reading an edge list, and predicting from it."""

import tempfile
from pathlib import Path

from harness import header, heading, isolated, row, timed

DEMES = 4_000


def write(path, edges):
    """A ring, which connects the demes, and random links."""
    import numpy as np

    rng = np.random.default_rng(1)
    steps = np.array([[1, *rng.choice(np.arange(2, DEMES), edges // DEMES - 1, replace=False)] for _ in range(DEMES)])
    lines = (f"reef{a},reef{(a + k) % DEMES},{rng.uniform(0.01, 1):.6f}" for a in range(DEMES) for k in steps[a])
    path.write_text("\n".join(["source,destination,weight", *lines]))


def read(path):
    import skerry as sk

    load = sk.load  # imports are not reading
    seconds, model = timed(load, path, entries="forward", remainder="rescale", N=1000, s=1e-5)
    sk.predict(model, 0.1)
    return seconds


if __name__ == "__main__":
    heading("Reading")
    header(f"edges among {DEMES:,} demes", "reading, s", "time over the first row's", "with predict, s", "peak MB")
    with tempfile.TemporaryDirectory() as folder:
        first = None
        for edges in (100_000, 1_000_000):
            write(path := Path(folder, "edges.csv"), edges)
            seconds, memory, reading = isolated(read, path)
            first = first or reading
            row(f"{edges:,}", reading, reading / first, seconds, memory)
