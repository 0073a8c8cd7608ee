"""The Moran model in rebop and GillesPy2. Each function returns millions of events a second.

Every reaction also makes one E, which counts the events.
"""

import os
import shutil
import sys
import tempfile
from pathlib import Path
from unittest.mock import patch

from harness import timed

SECONDS = 3  # at least, for each figure
FOREVER = 1e9  # births


def reactions(to, source, G, size, fitness):
    """For each deme: its species, and the rates of a gain and of a loss, as text."""
    for i, here in enumerate(size):
        gains, losses = [], []
        for j, rate in zip(source[to == i], G[to == i], strict=True):
            weight = f"{rate / (here - (i == j)):.20f}"
            total = f"({fitness[j]} * n{j} + {size[j]} - n{j})"
            gains.append(f"{weight} * {fitness[j]} * n{j} / {total}")
            losses.append(f"{weight} * ({size[j]} - n{j}) / {total}")
        yield f"n{i}", f"({here} - n{i}) * ({' + '.join(gains)})", f"n{i} * ({' + '.join(losses)})"


def _speed(events_in):
    runs = 1
    while (found := timed(events_in, runs))[0] < SECONDS:
        runs *= 3
    return found[1] / found[0] / 1e6


def rebop(arrays, n0):
    from rebop import Gillespie

    system, start = Gillespie(), {f"n{i}": int(n) for i, n in enumerate(n0)}
    for name, gain, loss in reactions(*arrays):
        system.add_reaction(gain, [], [name, "E"])
        system.add_reaction(loss, [name], ["E"])
    return _speed(lambda runs: sum(int(system.run(start, FOREVER, 1, rng=k).E[-1]) for k in range(runs)))


def gillespy2(arrays, n0, flags=""):
    """Its C++ solver, which it builds without optimisation; `flags` reach the compiler through a wrapper."""
    from gillespy2 import Model, Reaction, Species, SSACSolver, TimeSpan

    model = Model()
    model.add_species([Species("E", 0), *(Species(f"n{i}", int(n)) for i, n in enumerate(n0))])
    for name, gain, loss in reactions(*arrays):
        model.add_reaction(Reaction(f"gain_{name}", {}, {name: 1, "E": 1}, propensity_function=gain))
        model.add_reaction(Reaction(f"loss_{name}", {name: 1}, {"E": 1}, propensity_function=loss))
    model.timespan(TimeSpan([0, FOREVER]))
    with tempfile.TemporaryDirectory() as folder:
        wrapper = Path(folder, "g++")
        wrapper.write_text(f'#!/bin/sh\nexec {shutil.which("g++")} {flags} "$@"\n')
        wrapper.chmod(0o755)
        with patch.dict(
            os.environ, PATH=os.pathsep.join([folder, os.path.dirname(sys.executable), os.environ["PATH"]])
        ):
            solver = SSACSolver(model)
    return _speed(lambda runs: sum(run["E"][-1] for run in solver.run(number_of_trajectories=runs, seed=1)))
