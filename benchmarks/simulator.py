"""The Moran simulator beside a plain Gillespie in numba, rebop and GillesPy2. Events are what changes the state."""

from harness import HUB, ROOT, fastest, has_avx512, header, heading, in_turns, isolated, row, verdict  # isort: skip

import runpy

import numpy as np
import peers
import random_numbers

import skerry as sk
from skerry.app.verbs.simulate import simulated
from skerry.numeric.simulator.kernels.gillespie import Gillespie
from skerry.numeric.simulator.kernels.gillespie_simd import GillespieSimd

# The model, x0, the runs, and the target as a multiple of the baseline with AVX-512.
WORKLOADS = {
    "W1": (sk.two_deme(theta=0.8, alpha1=1, alpha2=-1, N=300, s=0.057), 0.5, 6_000, 20),
    "W2": (sk.hub(D=6, **HUB, N=300, s=0.03), 0.1, 2_000, 15),
    "W3": (sk.ring(D=64, theta=0.8, alpha=1, N=20, s=0.01), 0.5, 1_000, 10),
}


def limit(name, result):
    """Return the million events a second if only random numbers took time. W3 draws every birth, but not its time."""
    if name == "W3":
        return random_numbers.pairs() * result.events / result.times.sum()
    return random_numbers.pairs(with_logarithms=True)


def measure(name):
    model, x0, runs, target = WORKLOADS[name]
    plain = runpy.run_path(str(ROOT / "tests/references/gillespie.py"))
    arrays, result = plain["arrays"](model), sk.simulate(model, x0, runs=runs, seed=1)
    n0, system = np.array(result.n0), peers.moran(arrays, result.n0)
    kernel = Gillespie if name == "W3" else GillespieSimd  # as for a user's rules on this network
    counts_of_events = {
        "one": lambda: sk.simulate(model, x0, runs=runs, seed=1, threads=1).events,
        "two": lambda: sk.simulate(model, x0, runs=runs, seed=1, threads=2).events,
        "generated": lambda: simulated(model, n0, runs=runs // 5, seed=1, threads=1, kernel=kernel).events,
        "baseline": lambda: plain["gillespie"](*arrays, n0, runs // 25, np.random.default_rng(1))[-1],
    }
    seconds = in_turns(*counts_of_events.values(), repeats=3)
    one, two, generated, baseline = (
        count() / took / 1e6 for count, took in zip(counts_of_events.values(), seconds, strict=True)
    )
    return {
        "rebop": peers.rebop(system),
        "GillesPy2, built with -O3": peers.gillespy2(system, "-O3"),
        "plain numba": baseline,
        "Skerry, one thread": one,
        "Skerry over plain numba": one / baseline,
        "target": verdict(one / baseline, target if has_avx512() else target / 2),
        "two threads over one": two / one,
        "fraction of the limit set by random numbers": f"{one / limit(name, result):.0%}",
        "Skerry over its generated code": one / generated,
    }


def with_mutation(name):
    """Return the tuned kernel's speed, and that over the generated code's, for trajectories under mutation."""
    model, x0, *_ = WORKLOADS[name]
    model = model.subs(mutation_to_A=0.01, mutation_to_B=0.01)
    n0 = np.array(sk.simulate(model, x0, runs=1, grid=[0]).n0)

    def speed(kernel):
        options = {"runs": 10, "seed": 1, "threads": 1, "grid": np.linspace(0, 1e6, 100), "kernel": kernel}
        return simulated(model, n0, **options).events / fastest(lambda: simulated(model, n0, **options), 3) / 1e6

    tuned = speed(None)
    return {"with mutation and trajectories": tuned, "that over the generated code": tuned / speed(Gillespie)}


def events(N):
    return sk.simulate(sk.two_deme(theta=0.8, alpha1=1, alpha2=-1, N=N, s=0), 0.5, runs=500, seed=1).events


if __name__ == "__main__":
    heading("The Moran simulator")
    columns = [measure(name) | with_mutation(name) for name in WORKLOADS]
    header("million events a second", *WORKLOADS)
    for key in columns[0]:
        row(key, *(column[key] for column in columns))
    print()
    header("events in 500 runs", "peak MB")
    for N in (30, 1_000):
        _, memory, count = isolated(events, N)
        row(f"{count:,}", memory)
