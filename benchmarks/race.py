"""The generated kernel on the race of examples/race.toml, beside rebop, GillesPy2 and plain numba."""

from harness import ROOT, header, heading, in_turns, row, verdict  # isort: skip

import math

import numpy as np
import peers
import random_numbers
from numba import njit

import skerry as sk

R1, R2, N, S = 1, 3, 100, 0.005
N0 = {"a": 30, "b": 70}
RUNS, PLAIN_RUNS = 10_000, 2_000
TARGET = 5

# rebop and GillesPy2 cannot stop at fixation. They get long runs, in which their start-up does not count.
DURATION = 2_000.0


@njit(error_model="numpy")
def plain(a0, b0, runs, rng):
    """Return whether a fixed and when, for each run, and the number of events."""
    fixed, times, events = np.zeros(runs), np.zeros(runs), 0
    for run in range(runs):
        a, b, time = float(a0), float(b0), 0.0
        while a > 0 and b > 0:
            crowding = 1 + (a + b) * (1 / N)
            up_to_birth_of_a = 2 * R1 * (1 + S) * a
            up_to_death_of_a = up_to_birth_of_a + R1 * a * crowding
            up_to_birth_of_b = up_to_death_of_a + 2 * R2 * b
            total = up_to_birth_of_b + R2 * b * crowding
            time += rng.standard_exponential() / total
            pick = rng.random() * total
            if pick < up_to_birth_of_a:
                a += 1
            elif pick < up_to_death_of_a:
                a -= 1
            elif pick < up_to_birth_of_b:
                b += 1
            else:
                b -= 1
            events += 1
        fixed[run], times[run] = b == 0, time
    return fixed, times, events


def by_mass_action():
    """Return the race as reactions of mass action.

    The death rate r x (1 + (x + y)/N) is r (1 + 1/N) x + r/N x (x - 1) + r/N x y.
    """
    reactions = []
    for x, y, r, fitness in (("a", "b", R1, 1 + S), ("b", "a", R2, 1)):
        reactions += [(2.0 * r * fitness, [x], [x, x]), (r * (1 + 1 / N), [x], [])]
        reactions += [(r / N, [x, x], [x]), (r / N, [x, y], [y])]
    return peers.System(reactions, N0, DURATION)


def by_formulas():
    reactions = []
    for x, r, fitness in (("a", R1, 1 + S), ("b", R2, 1)):
        reactions += [(f"{2 * r * fitness} * {x}", [], [x]), (f"{r} * {x} * (1 + (a + b) * {1 / N})", [x], [])]
    return peers.System(reactions, N0, DURATION)


if __name__ == "__main__":
    heading("Reactions")
    race = sk.load(ROOT / "examples/race.toml", r1=R1, r2=R2, N=N, s=S)

    def skerry(threads):
        return sk.simulate(race, n0=N0, runs=RUNS, seed=1, threads=threads)

    def numba():
        return plain(*N0.values(), PLAIN_RUNS, np.random.default_rng(1))

    ours, (_, times, events) = skerry(1), numba()
    assert abs(times.mean() - ours.T) < 4 * math.hypot(ours.T_se, times.std() / math.sqrt(PLAIN_RUNS))
    on_one, on_two, in_numba = in_turns(lambda: skerry(1), lambda: skerry(2), numba)
    speed = ours.events / on_one / 1e6
    speeds_of_peers = {
        "rebop, with mass action": peers.rebop(by_mass_action()),
        "GillesPy2, built with -O3": peers.gillespy2(by_formulas(), "-O3"),
        "plain numba": events / in_numba / 1e6,
    }
    ratio = speed / max(speeds_of_peers.values())
    header("million events a second", "the race")
    for name, theirs in speeds_of_peers.items():
        row(name, theirs)
    row("Skerry, one thread", speed)
    row("Skerry over the best of them", ratio)
    row("target", verdict(ratio, TARGET))
    row("two threads over one", on_one / on_two)
    row("fraction of the limit set by random numbers", f"{speed / random_numbers.pairs(with_logarithms=True):.0%}")
