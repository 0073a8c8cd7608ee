"""Reactions in rebop and GillesPy2. Each returns millions of events a second.

Every reaction also makes one E, which counts the events.
"""

import os
import shutil
import sys
import tempfile
from collections import Counter
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

from harness import timed

SECONDS = 3  # at least, for each figure


class System(NamedTuple):
    """A reaction is its rate, its reactants and its products. A rate is a formula, or the constant of mass action."""

    reactions: list[tuple[str | float, list[str], list[str]]]
    initial_state: dict[str, int]
    duration: float


def moran(arrays, n0):
    """Return the Moran model as reactions, whose rates are not of mass action. A run lasts until none can happen."""
    to, source, G, size, fitness = arrays
    reactions = []
    for i, here in enumerate(size):
        gains, losses = [], []
        for j, rate in zip(source[to == i], G[to == i], strict=True):
            weight = f"{rate / (here - (i == j)):.20f}"
            total = f"({fitness[j]} * n{j} + {size[j]} - n{j})"
            gains.append(f"{weight} * {fitness[j]} * n{j} / {total}")
            losses.append(f"{weight} * ({size[j]} - n{j}) / {total}")
        reactions.append((f"({here} - n{i}) * ({' + '.join(gains)})", [], [f"n{i}"]))
        reactions.append((f"n{i} * ({' + '.join(losses)})", [f"n{i}"], []))
    return System(reactions, {f"n{i}": int(n) for i, n in enumerate(n0)}, 1e9)


def _speed(events_in):
    runs = 1
    while (timing := timed(events_in, runs))[0] < SECONDS:
        runs *= 3
    return timing[1] / timing[0] / 1e6


def rebop(system):
    from rebop import Gillespie

    solver = Gillespie()
    for rate, reactants, products in system.reactions:
        solver.add_reaction(rate, reactants, [*products, "E"])
    return _speed(
        lambda runs: sum(int(solver.run(system.initial_state, system.duration, 1, rng=k).E[-1]) for k in range(runs))
    )


def gillespy2(system, flags=""):
    """Return the speed of GillesPy2's C++ solver, which it builds without optimisation unless `flags` say so.

    The flags reach the compiler through a wrapper.
    """
    from gillespy2 import Model, Reaction, Species, SSACSolver, TimeSpan

    model = Model()
    model.add_species([Species(name, count) for name, count in {"E": 0, **system.initial_state}.items()])
    for k, (formula, reactants, products) in enumerate(system.reactions):
        sides = dict(Counter(reactants)), dict(Counter([*products, "E"]))
        model.add_reaction(Reaction(f"reaction{k}", *sides, propensity_function=formula))
    model.timespan(TimeSpan([0, system.duration]))
    with tempfile.TemporaryDirectory() as folder:
        wrapper = Path(folder, "g++")
        wrapper.write_text(f'#!/bin/sh\nexec {shutil.which("g++")} {flags} "$@"\n')
        wrapper.chmod(0o755)
        with patch.dict(
            os.environ, PATH=os.pathsep.join([folder, os.path.dirname(sys.executable), os.environ["PATH"]])
        ):
            solver = SSACSolver(model)
    return _speed(lambda runs: sum(run["E"][-1] for run in solver.run(number_of_trajectories=runs, seed=1)))
