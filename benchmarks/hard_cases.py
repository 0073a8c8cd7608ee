"""Seeded models on which theory is weakest, with their true Q and T: small networks, and awkward reactions.

The truth is a long simulation, or the exact chain where that is small. The answers are kept in build/ for the next run.
"""

from harness import ROOT  # isort: skip

import itertools
import json
from dataclasses import dataclass

import numpy as np
from larger_networks import links

import skerry as sk

PRECISION = 0.004
LARGEST_ERROR = 0.012  # a case whose Q or T stays less precise than this is passed over
MOST_EVENTS = 1e10  # for one case
SMALL = 120  # the N up to which two counts are solved exactly


@dataclass
class Case:
    """A model with its true Q and T from the `initial` state. The standard errors are relative."""

    scenario: str
    model: object
    initial: dict
    Q: float
    Q_se: float
    T: float
    T_se: float


def between(rng, low, high, size=None):
    return np.round(rng.uniform(low, high, size), 2).tolist()


def in_decades(rng, low, high):
    return float(f"{np.exp(rng.uniform(np.log(low), np.log(high))):.2g}")


# Small networks


def small_network(rng, scenario):
    """Return 4 to 8 demes of 10 to 48, an initial state with one mutant, and the events in a unit of time."""
    demes = int(rng.integers(4, 9))
    migration = links(rng, "sparse", demes)
    leaving = in_decades(rng, 0.005, 0.1) * rng.uniform(0.5, 1.5, demes)
    migration = np.round(migration / migration.sum(axis=0) * leaving, 5)
    migration += np.diag(np.round(1 - migration.sum(axis=0), 5))
    diploids = {"cycle": "wright-fisher", "ploidy": 2, "alpha": between(rng, 0.4, 1, demes)}
    selection = {
        "mixed": {"alpha": between(rng, -0.7, 1, demes)},
        "selfing": diploids | {"dominance": between(rng, 0, 0.5), "selfing": between(rng, 0.3, 0.95)},
        "underdominant": diploids | {"dominance": between(rng, -0.8, -0.2)},
        "recessive": diploids | {"dominance": 0},
        "game": {"alpha": f"{between(rng, -0.5, 0.3)} + {between(rng, 0.3, 1.5)}*x**{rng.integers(1, 3)}"},
        "deleterious": {"cycle": "wright-fisher", "alpha": between(rng, -0.6, 0.1, demes)},
    }[scenario]
    s = round(rng.uniform(0.02, 0.05 if scenario == "deleterious" else 0.12), 3)
    N, beta = int(rng.choice([10, 16, 24])), rng.choice([1, 1.5, 2], demes)
    model = sk.Model(migration, beta, N=N, s=s, **selection)
    return model, {"mutant_in": str(rng.integers(demes) + 1)}, 4 * demes if "cycle" in selection else 1


# Awkward reactions


def competitors(rng, births="1 + s", deaths="1", others=()):
    """Return two types that crowd each other, at about N in all. Those of A have their rates multiplied as given."""
    pace, floor = between(rng, 0.5, 2), between(rng, 0, 0.7)
    crowding = f"({floor} + {1 - floor:.2f}*(a + b)/N)"
    lines = [
        f"a -> 2 a: {pace}*({births})*a",
        "b -> 2 b: b",
        f"a -> : {pace}*({deaths})*a*{crowding}",
        f"b -> : b*{crowding}",
    ]
    return sk.reactions([*lines, *others], A="a", B="b")


def awkward_reactions(rng, scenario):
    """Return the model, its initial state, and the events in a unit of time."""
    N, sign = int(in_decades(rng, 50, 3000)), int(rng.choice([-1, 1]))
    initial = {"mutant_in": "1"} if rng.random() < 0.4 else {"x0": between(rng, 0.05, 0.6)}
    s = sign * in_decades(rng, 0.5, 4) / N
    if scenario == "strong selection":
        s = in_decades(rng, 0.1, 2)
        threshold = between(rng, 0.1, 0.5)
        model = competitors(rng, births=rng.choice(["1 + s", f"1 + s*(a/(a + b) - {threshold})/2"]))
        initial = {"x0": round(threshold + rng.uniform(-1, 1) / np.sqrt(N), 3)} if "x0" in initial else initial
    elif scenario == "selection in the variance":
        s = rng.choice([-0.5, 0.5, 2]) * between(rng, 0.3, 1)
        clutches = ["a -> 3 a: s**2*a", "a -> : 2*s**2*a"]
        model = competitors(rng, "1 + s", "1 + s") if rng.random() < 0.5 else competitors(rng, "1", "1", clutches)
    elif scenario == "saturating rates":
        half, s = int(rng.integers(3, 60)), sign * in_decades(rng, 1, 20) / N
        model = competitors(rng, births=rng.choice([f"1 + s*a/(a + {half})", f"1 + 5*s*{half}/(a + {half})"]))
    elif scenario == "small types":
        few, turnover, s = int(rng.integers(1, 8)), in_decades(rng, 0.02, 2), in_decades(rng, 0.3, 2) / np.sqrt(N)
        visitors = [f"-> e: {turnover}*{few}", f"e -> : {turnover}*e"]
        model = competitors(rng, births=f"1 + s*(e - {few})/(e + {few})", others=visitors)
    else:
        model, s = competitors(rng), sign * in_decades(rng, 0.5, 10) / N
        total = max(int(N * rng.choice([0.02, 0.1, 0.3, 4])), 10)
        of_A = max(int(total * between(rng, 0, 0.5)), 1)
        initial = {"n0": {"a": of_A, "b": total - of_A}}
    return model.subs(N=N, s=f"{s:.3g}"), initial, 4 * N


SETS = {
    "networks": (small_network, ("mixed", "selfing", "underdominant", "recessive", "game", "deleterious")),
    "reactions": (
        awkward_reactions,
        ("strong selection", "selection in the variance", "saturating rates", "small types", "far from equilibrium"),
    ),
}


def truth(model, initial, events, seed, is_small):
    """Return Q and T with their relative standard errors; None where the precision is out of reach."""
    if is_small:
        found = sk.exact(model, **initial)
        return {"Q": found.Q, "Q_se": 0, "T": found.T, "T_se": 0}
    pilot = sk.simulate(model, **initial, runs=5_000 if "mutant_in" in initial else 100, seed=seed, threads=1)
    runs = int(MOST_EVENTS / (events * pilot.T))
    if runs * pilot.Q / (1.001 - pilot.Q) < LARGEST_ERROR**-2:
        return None
    found = sk.simulate(model, **initial, runs=min(runs, 50_000_000), precision=PRECISION, seed=seed + 1, threads=1)
    if max(found.Q_se / found.Q, found.T_se / found.T) > LARGEST_ERROR:
        return None
    return {"Q": found.Q, "Q_se": found.Q_se / found.Q, "T": found.T, "T_se": found.T_se / found.T}


def sample(name, seed, count):
    """Yield cases of each scenario in turn. One without a truth gives way to another of its scenario."""
    draw, scenarios = SETS[name]
    path = ROOT / f"build/hard_{name}_{seed}.json"
    path.parent.mkdir(exist_ok=True)
    known = json.loads(path.read_text()) if path.exists() else {}
    for k, scenario in zip(range(count), itertools.cycle(scenarios), strict=False):
        for attempt in itertools.count():
            rng, key = np.random.default_rng([seed, k, attempt]), f"{k}.{attempt}"
            model, initial, events = draw(rng, scenario)
            if key not in known:
                is_small = name == "reactions" and scenario != "small types" and model.N <= SMALL
                known[key] = truth(model, initial, events, int(rng.integers(2**31)), is_small)
                path.write_text(json.dumps(known))
            if known[key]:
                yield Case(scenario, model, initial, **known[key])
                break
