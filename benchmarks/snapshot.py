"""Check that a change to the code has not changed a result.

    python benchmarks/snapshot.py before.json               on the old commit: saves what every verb returns
    python benchmarks/snapshot.py after.json before.json    on the new one: saves it again, and lists the differences

Numbers may differ by rounding. Any difference in a text is listed too, but only one in a number fails the run.
"""

import harness  # isort: skip

import json
import math
import multiprocessing
import sys
import warnings
from functools import cache, partial
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import sympy as sp

import skerry as sk

RELATIVE, ABSOLUTE = 1e-8, 1e-11
WRIGHT_FISHER, DIPLOID = {"cycle": "wright-fisher"}, {"cycle": "wright-fisher", "ploidy": 2}
POINT = {"z": 0.4, "z0": 0.3, "N": 40, "s": 0.01, "D": 5, "R0": 3}
MIGRATION = [[0.8, 0.05, 0.25], [0.15, 0.9, 0.05], [0.05, 0.05, 0.7]]


def example(name, **values):
    return sk.load(harness.ROOT / "examples" / f"{name}.toml").subs(values)


def three_demes(**values):
    return sk.Model(MIGRATION, [1, 2, 1], [1, -0.5, 2], N=8, s=0.03).subs(values)


def random_network(demes, **values):
    rng = np.random.default_rng(demes)
    links = rng.random((demes, demes)) * (rng.random((demes, demes)) < 4 / demes) + np.roll(np.eye(demes), 1, 0)
    migration = 0.6 * np.eye(demes) + 0.4 * links / links.sum(axis=0)
    sizes, alpha = rng.integers(1, 4, demes), rng.normal(0.3, 1, demes).round(2)
    return sk.Model(migration, sizes, alpha, N=60, s=0.2 / demes).subs(values)


def logistic_demes(network):
    lines = ["a -> 2 a: 2*(1 + s*alpha)*a", "b -> 2 b: 3*b", "a -> a': a", "b -> b': 1.5*b"]
    deaths = ["a -> : a*(1 + (a + b)/(beta*N))", "b -> : 1.5*b*(1 + (a + b)/(beta*N))"]
    return sk.reactions(lines + deaths, A="a", B="b", on=network)


def cycling_process():
    n1, n2, N, s = sp.symbols("n1 n2 N s")
    gain, loss = (1 + s) * (n1 + n2 / 4) * (N - n1), (N - n1 + (2 * N - n2) / 4) * n1
    second = [({n2: 1}, (n1 + n2) * (2 * N - n2) / N**2), ({n2: -1}, (3 * N - n1 - n2) * n2 / N**2)]
    return sk.Process({n1: N, n2: 2 * N}, [({n1: 1}, gain / N**2), ({n1: -1}, loss / N**2), *second]).subs(N=30, s=0.02)


MUTATION = {"mutation_to_A": 0.02, "mutation_to_B": 0.03}
SMALL = {
    "one deme": partial(sk.one_deme, alpha=1, N=40, s=0.02),
    "three demes": three_demes,
    "neutral": partial(three_demes, s=0),
    "game": partial(three_demes, alpha=["1 - 3*x", "x", "0.5"]),
    "saturating game": partial(three_demes, alpha=["1/(1 + x)", "exp(-x)", "0.5"]),
    "hub": partial(sk.hub, D=4, **harness.HUB, N=5, s=0.03),
    "weak migration": partial(sk.two_deme, theta=0.99, alpha1=1, alpha2=-1, N=100, s=0.1),
    "sink": partial(sk.Model, [[0.7, 0], [0.3, 1]], [1, 2], [1, -1], N=20, s=0.02),
    "Wright-Fisher": partial(three_demes, **WRIGHT_FISHER),
    "diploid deme": partial(sk.one_deme, alpha=1, N=20, s=0.03, dominance=0.2, selfing=0.3, **DIPLOID),
    "diploid demes": partial(sk.two_deme, theta=0.8, alpha1=1, alpha2=-0.5, N=5, s=0.03, dominance=0.1, **DIPLOID),
    "process": cycling_process,
    "seed bank process": partial(example, "seed_bank"),
    "race": partial(example, "race", r1=1, r2=3, N=40, s=0.005),
    "Lotka-Volterra": partial(example, "lotka_volterra", g1=2, g2=1, N=40, s=0.02),
    "two strains": partial(example, "two_strains", R0=3, g1=1, g2=2, N=60, s=0.005),
    "dormancy": partial(example, "dormancy", K=2, c=0.5, N=20, s=0.02),
    "selfing reactions": partial(example, "selfing", sigma=0.5, h=0.2, N=6, s=0.05),
}
LARGE = {
    "strong selection": partial(three_demes, N=2000, s=0.05),
    "mild": partial(three_demes, N=2000, s=0.0002),
    "large hub": partial(sk.hub, D=500, **harness.HUB, N=300, s=0.0001),
    "ring": partial(sk.ring, D=30, theta=0.7, alpha=1, N=100, s=0.001),
    "lattice": partial(sk.lattice, rows=4, columns=5, theta=0.7, alpha=1, N=100, s=0.001, **WRIGHT_FISHER),
    "diploid islands": partial(sk.island, D=20, theta=0.9, alpha=1, N=50, s=0.002, dominance=0.3, **DIPLOID),
    "20 demes": partial(random_network, 20),
    "20 demes in a game": partial(random_network, 20, alpha="1 - 1.5*x"),
    "20 Wright-Fisher demes": partial(random_network, 20, **WRIGHT_FISHER),
    "20 diploid demes": partial(random_network, 20, dominance=0.2, selfing=0.4, **DIPLOID),
    "600 demes": partial(random_network, 600),
    "metapopulation": partial(example, "metapopulation", D=4, m=1, N=300, s=0.0005),
    "reactions on 6 demes": lambda: logistic_demes(random_network(6, N=200, s=0.001)),
    "public good": partial(example, "public_good", c=0.3, N=1000, s=0.001),
}
MUTATING = {
    "mutation": partial(three_demes, **MUTATION),
    "mutation on 20 demes": partial(random_network, 20, N=10, mutation_to_A=2e-3, mutation_to_B=3e-3),
    "Wright-Fisher mutation": partial(three_demes, **MUTATION, **WRIGHT_FISHER),
    "diploid mutation": partial(sk.one_deme, alpha=1, N=20, s=0.03, dominance=0.2, **MUTATION, **DIPLOID),
    "reactions with mutation": lambda: sk.reactions(
        ["a + b -> 2 a: (1 + s)*a*b/N", "a + b -> 2 b: a*b/N", "a -> b: a/50", "b -> a: b/40"],
        A="a",
        B="b",
        N=60,
        s=0.02,
    ),
}
SYMBOLIC = {
    "hub in symbols": sk.hub,
    "two demes in symbols": sk.two_deme,
    "ring in symbols": sk.ring,
    "Wright-Fisher islands in symbols": partial(sk.island, **WRIGHT_FISHER),
    "diploid deme in symbols": partial(sk.one_deme, **DIPLOID),
    "mutation in symbols": partial(sk.one_deme, mutation_to_A="mu", mutation_to_B="nu"),
    **{f"{name} in symbols": partial(example, name) for name in ("race", "public_good", "two_strains", "seed_bank")},
}
MODELS = SMALL | LARGE | MUTATING | SYMBOLIC


def uneven(model):
    return np.linspace(0.2, 0.6, int(model.D)).tolist()


def curves(plot, *arguments, **options):
    lines = [line.get_xydata() for line in plot(*arguments, **options).lines]
    plt.close("all")
    return lines


def closed_forms(model):
    """Return the derivation's results at one arbitrary point, since the form of an expression is free to change."""
    derivation, found = sk.derive(model), {}
    for name in ("reduced_drift", "reduced_diffusion", "Ne", "Q", "T", "stationary_density", "establishment"):
        try:
            formulas = {f"entry{k}": each for k, each in enumerate(np.ravel(getattr(derivation, name)))}
            evaluator = sk.evaluator(formulas)
            values = {key: POINT.get(key, 0.5 + k / 20) for k, key in enumerate(sorted(evaluator.parameters))}
            found[name] = evaluator(**values)
        except sk.SkerryError as error:
            found[name] = str(error)
    return found


PREDICTIONS = {
    "default": lambda m: sk.predict(m, x0=0.25),
    "default mutant": lambda m: sk.predict(m, mutant_in=m.names[-1]),
    **{
        f"{method} {start}": lambda m, method=method, given=given: sk.predict(m, method=method, **given(m))
        for method in ("paper", "refined", "branching", "unexpanded")
        for start, given in (("uneven", lambda m: {"x0": uneven(m)}), ("mutant", lambda m: {"mutant_in": m.names[0]}))
    },
    "order 1": lambda m: sk.predict(m, x0=0.3, order=1),
    "order 2": lambda m: sk.predict(m, x0=0.3, order=2),
    "coalescence": lambda m: sk.coalescence(m).times[:20, :20],
    "trajectory": lambda m: sk.trajectory(m, uneven(m), [0, 1, 10]),
    "sweep of theory": lambda m: sk.sweep(m, x0=0.3, over={"s": [0, float(m.s)]}, method="paper", seed=1),
}
OF_SMALL_MODELS = {
    "order 3": lambda m: sk.predict(m, x0=0.3, order=3),
    "digits": lambda m: sk.predict(m, x0=0.3, digits=20),
    "exact": lambda m: sk.exact(m, x0=0.4),
    "exact mutant": lambda m: sk.exact(m, mutant_in=m.names[0]),
    "simulate": lambda m: sk.simulate(m, x0=0.4, runs=200, seed=1),
    "check": lambda m: sk.check(m, x0=0.4, runs=200, seed=1),
    "sweep": lambda m: sk.sweep(m, over={"x0": [0.2, 0.6]}, using=["predict", "exact", "simulate"], runs=50, seed=1),
    "fixed points": lambda m: [dict(point) for point in sk.fixed_points(m, order=1)],
    "plot of Q": lambda m: curves(sk.plot_fixation, m, "Q", method="paper"),
    "plot of T": lambda m: curves(sk.plot_fixation, m, "T", method="branching"),
    "phase portrait": lambda m: curves(sk.plot_phase_portrait, m),
    "LaTeX": lambda m: sk.latex(sk.derive(m)),
}
OF_SYMBOLS = {
    "closed forms": closed_forms,
    "LaTeX": lambda m: sk.latex(sk.derive(m)),
    "refined LaTeX": lambda m: sk.latex(sk.derive(m), refined=True),
    **{f"in {to}": lambda m, to=to: sk.export(sk.derive(m), to) for to in ("python", "c", "r", "mathematica")},
}
VERBS = PREDICTIONS | OF_SMALL_MODELS | OF_SYMBOLS | {"stationary": lambda m: sk.stationary(m, runs=8, seed=1)}
CASES = [
    *((model, verb) for model in SMALL for verb in PREDICTIONS | OF_SMALL_MODELS),
    *((model, verb) for model in LARGE for verb in PREDICTIONS),
    *((model, "stationary") for model in MUTATING),
    *((model, verb) for model in SYMBOLIC for verb in OF_SYMBOLS),
]


def others():
    """Return the results that need no list of models."""
    tiny = sk.two_deme(theta="3/4", alpha1=1, alpha2="-1/2", N=3, s="1/10")
    grid = {"alpha1": [-1, 0.5, 1], "alpha2": [-1, 1]}
    coefficients = {"N": 300, "s": np.geomspace(1e-4, 0.3, 9), "a1": 0.4, "a2": -0.2, "a3": 0.7, "b1": 0.3}
    return {
        "rational": sk.exact(tiny, n0=[1, 0], rational=True),
        "digits": sk.exact(tiny, n0=[1, 0], digits=30),
        "regions": sk.stability_regions(sk.two_deme(theta=0.95, N=100, s=0.1), grid),
        "Q": sk.fixation_probability(0.2, **coefficients),
        "T": sk.fixation_time(0.2, **coefficients),
        "default plot": curves(sk.plot_fixation, three_demes(), "T"),
        "file": sk.predict(sk.load(harness.ROOT / "examples/two_lakes.toml"), x0=0.1),
    }


def leaves(value, path=""):
    """Yield each number and each text in a result, with its path."""
    if hasattr(value, "to_dict"):
        yield f"{path}/shown", repr(value)
        value = value.to_dict()
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict | list | tuple):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from leaves(item, f"{path}/{key}")
    elif isinstance(value, complex):
        yield from leaves([value.real, value.imag], path)
    else:
        yield path, value if isinstance(value, int | float | None) else str(value)


@cache
def model_named(name):
    return MODELS[name]()


def run(case):
    warnings.simplefilter("ignore")
    try:
        result = VERBS[case[1]](model_named(case[0])) if case else others()
    except sk.SkerryError as error:
        result = {"refused": str(error)}
    return dict(leaves(result, ": ".join(case)))


def differences(new, old):
    """Return the paths of the numbers that differ by more than rounding, and of the texts that differ."""
    numbers, texts = [], []
    for path in dict.fromkeys([*old, *new]):
        a, b = new.get(path, "(absent)"), old.get(path, "(absent)")
        if isinstance(a, str) and isinstance(b, str):
            texts += [path] * (a != b)
        elif isinstance(a, int | float) and isinstance(b, int | float):
            is_same = math.isclose(a, b, rel_tol=RELATIVE, abs_tol=ABSOLUTE) or (math.isnan(a) and math.isnan(b))
            numbers += [path] * (not is_same)
        elif a != b:
            numbers.append(path)
    return numbers, texts


def main(target, earlier=None):
    with multiprocessing.get_context("spawn").Pool() as pool:
        new = {path: value for found in pool.imap(run, [(), *CASES], 8) for path, value in found.items()}
    Path(target).write_text(json.dumps(new, indent=0), encoding="utf-8")
    print(f"{len(CASES) + 1:,} calls gave {sum(isinstance(value, int | float) for value in new.values()):,} numbers")
    if earlier:
        old = json.loads(Path(earlier).read_text(encoding="utf-8"))
        numbers, texts = differences(new, old)
        for path in texts + numbers:
            print(f"{path}: {old.get(path)!r:.60} -> {new.get(path)!r:.60}")
        print(f"{len(numbers):,} numbers and {len(texts):,} texts differ")
        sys.exit(bool(numbers))


if __name__ == "__main__":
    main(*sys.argv[1:])
