"""Large networks, the exact chain, and the start-up of the command line."""

import subprocess
import sys
from pathlib import Path

from harness import HUB, fastest, header, heading, isolated, row


def lattice(rows, columns):
    import numpy as np

    import skerry as sk

    alpha = np.random.default_rng(1).uniform(-1, 1, rows * columns)
    sk.predict(sk.lattice(rows=rows, columns=columns, theta=0.5, alpha=alpha, N=1000, s=1e-6), 0.1, method="paper")
    return f"{rows * columns:,} demes"


def chain(name, digits=None):
    import skerry as sk

    three = [[0.8, 0.05, 0.15], [0.15, 0.75, 0.1], [0.05, 0.2, 0.75]]
    model = {
        "three": sk.Model(three, alpha=[1, -1, 0.5], N=100, s=0.02),
        "two": sk.Model([[0.8, 0.3], [0.2, 0.7]], alpha=[1, -1], N=100, s=0.05),
        "hub": sk.hub(D=6, **HUB, N=10, s=0.03),
    }[name]
    return f"{sk.exact(model, 0.1, digits=digits).states:,} states"


def command(*words):
    return fastest(lambda: subprocess.run(words, check=True, capture_output=True))


if __name__ == "__main__":
    heading("Solvers")
    header("task", "size", "s", "peak MB", "time over the first row's")
    first = None
    for title, *task in (
        ("predict, lattice with varying alpha", lattice, 100, 100),
        ("the same", lattice, 250, 400),
        ("exact, three demes of 100", chain, "three"),
        ("exact, two demes of 100, 50 digits", chain, "two", 50),
        ("exact, hub with D = 6, beta1 = 3, N = 10, lumped", chain, "hub"),
    ):
        seconds, memory, size = isolated(*task)
        first = first or seconds
        row(title, size, seconds, memory, seconds / first)
    print()
    header("command", "s", "time over that of importing SymPy")
    skerry, unit = str(Path(sys.executable).with_name("skerry")), command(sys.executable, "-c", "import sympy")
    hub = [f"{name}={value}" for name, value in HUB.items()]
    for title, words in (
        ("`skerry --help`", ["--help"]),
        ("`skerry predict hub ...`, repeated", ["predict", "hub", *hub, "D=6", "N=300", "s=0.03", "--x0", "0.1"]),
    ):
        seconds = command(skerry, *words)
        row(title, seconds, seconds / unit)
