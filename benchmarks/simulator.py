"""The simulator beside a plain Gillespie in numba, rebop and GillesPy2. Events are those that change the state."""

from harness import HUB, ROOT, fastest, has_avx512, header, heading, isolated, row, timed  # isort: skip

import runpy

import numpy as np
import rivals
from numba import njit

import skerry as sk
from skerry.app.simulate import simulated
from skerry.numeric.simulator import direct, streams
from skerry.numeric.simulator.general import General
from skerry.numeric.simulator.lanes import WIDTH, load, store

# The model, x0, the runs, and the target as a multiple of the baseline with AVX-512.
WORKLOADS = {
    "W1": (sk.two_deme(theta=0.8, alpha1=1, alpha2=-1, N=300, s=0.057), 0.5, 6_000, 20),
    "W2": (sk.hub(D=6, **HUB, N=300, s=0.03), 0.1, 2_000, 15),
    "W3": (sk.ring(D=64, theta=0.8, alpha=1, N=20, s=0.01), 0.5, 1_000, 10),
}
DRAWS = 2**25


@njit
def vector_draws(random, draws):
    """What the direct method needs for an event: two uniform numbers, and the logarithm of one."""
    for _ in range(DRAWS // (WIDTH * direct.BLOCK)):
        direct._draw(random, draws)
        for step in range(direct.BLOCK):
            store(draws, 2 * step, streams.waiting_time(2.0 - load(draws, 2 * step + 1), load(draws, 2 * step)))


@njit
def scalar_draws(key):
    """What thinning needs for a birth: two uniform numbers."""
    random, total = streams.seeded(key, 0), 0.0
    for _ in range(DRAWS):
        first, random = streams.uniform(random)
        second, random = streams.uniform(random)
        total += first * second
    return total


def limit(name, result):
    """Events a second, if only random numbers took time."""
    if name == "W3":
        return DRAWS / fastest(lambda: scalar_draws(np.uint64(1))) * result.events / result.times.sum() / 1e6
    random = np.random.default_rng(1).integers(1, 2**63, (4, WIDTH), np.uint64)
    return DRAWS / fastest(lambda: vector_draws(random, direct._rows(2 * direct.BLOCK))) / 1e6


def measure(name):
    model, x0, runs, target = WORKLOADS[name]
    plain = runpy.run_path(str(ROOT / "tests/references/gillespie.py"))
    arrays, result = plain["arrays"](model), sk.simulate(model, x0, runs=runs, seed=1)
    n0, gillespie = np.array(result.n0), plain["gillespie"]
    gillespie(*arrays, n0, 1, 1)
    simulated(model, n0, runs=1, kernel=General)
    one = two = baseline = generated = 0.0
    for _ in range(3):  # in turns, so that a busy moment does not favour one side
        one, two = (
            max(best, result.events / timed(sk.simulate, model, x0, runs=runs, seed=1, threads=threads)[0] / 1e6)
            for best, threads in ((one, 1), (two, 2))
        )
        seconds, (*_, events) = timed(gillespie, *arrays, n0, runs // 25, 1)
        baseline = max(baseline, events / seconds / 1e6)
        seconds, found = timed(simulated, model, n0, runs=runs // 10, seed=1, threads=1, kernel=General)
        generated = max(generated, found.events / seconds / 1e6)
    return {
        "rebop": rivals.rebop(arrays, n0),
        "GillesPy2, as shipped": rivals.gillespy2(arrays, n0),
        "GillesPy2, built with -O3": rivals.gillespy2(arrays, n0, "-O3"),
        "baseline": baseline,
        "Skerry's generated code": generated,
        "Skerry, one thread": one,
        "Skerry over its generated code": one / generated,
        "Skerry over the baseline": one / baseline,
        "the target for that": target if has_avx512() else target / 2,
        "two threads over one": two / one,
        "share of the limit set by random numbers": f"{one / limit(name, result):.0%}",
    }


def with_mutation(name):
    """The tuned kernel's speed, and that over the generated code's, where trajectories are recorded under mutation."""
    model, x0, *_ = WORKLOADS[name]
    model = model.subs(mutation_to_A=0.01, mutation_to_B=0.01)
    n0 = np.array(sk.simulate(model, x0, runs=1, grid=[0]).n0)

    def speed(kernel):
        options = {"runs": 10, "seed": 1, "threads": 1, "grid": np.linspace(0, 1e6, 100), "kernel": kernel}
        return simulated(model, n0, **options).events / fastest(lambda: simulated(model, n0, **options), 3) / 1e6

    tuned = speed(None)
    return {"with mutation and trajectories": tuned, "that over the generated code": tuned / speed(General)}


def events(N):
    return sk.simulate(sk.two_deme(theta=0.8, alpha1=1, alpha2=-1, N=N, s=0), 0.5, runs=500, seed=1).events


if __name__ == "__main__":
    heading("Simulator")
    columns = [measure(name) | with_mutation(name) for name in WORKLOADS]
    header("million events a second", *WORKLOADS)
    for key in columns[0]:
        row(key, *(column[key] for column in columns))
    print()
    header("events in 500 runs", "peak MB")
    for N in (30, 1_000):
        _, memory, count = isolated(events, N)
        row(f"{count:,}", memory)
