"""For each model of the gallery: the gap between `predict` and the truth as N doubles at a fixed N s.

The truth is the exact chain, or a simulation where that does not fit. Both start from the same whole individuals.
The estimates of error were calibrated on the first table, so the second has models that played no part in that.
"""

from harness import ROOT, header, heading, row  # isort: skip

from fractions import Fraction

import numpy as np

import skerry as sk

RUNS = 40_000
GALLERY = {  # the parameters, N s, and the values of N
    "lotka_volterra": ({"g1": 2, "g2": 1}, "2", (50, 100, 200)),
    "race": ({"r1": 1, "r2": 3}, "0.5", (50, 100, 200)),
    "public_good": ({"c": 0.3}, "1", (50, 100, 200)),
    "two_strains": ({"R0": 3, "g1": 1, "g2": 2}, "0.75", (75, 150, 300)),
    "selfing": ({"sigma": 0.5, "h": 0.2}, "0.9", (8, 16, 32)),
    "metapopulation": ({"D": 3, "m": 1}, "1.5", (20, 40, 80)),
    "dormancy": ({"K": 2, "c": 0.5}, "0.8", (40, 80, 160)),
}


def compared(model, simulated=False, **initial):
    """Return the relative gap, its standard error and the estimated error, for Q and for T."""
    truth = sk.simulate(model, **initial, runs=RUNS, seed=1) if simulated else sk.exact(model, **initial)
    found = sk.predict(model, n0=truth.n0, method="paper")
    return [
        (found[key] / truth[key] - 1, truth.get(f"{key}_se", 0) / truth[key], found.validity[f"{key}_error"])
        for key in "QT"
    ]


def gallery():
    header("model", "N", "N times the gap in Q", "estimated", "N times the gap in T", "estimated")
    for name, (values, strength, sizes) in GALLERY.items():
        model = sk.load(ROOT / f"examples/{name}.toml", **values)
        results = [compared(model.subs(N=N, s=Fraction(strength) / N), name == "metapopulation", x0=0.3) for N in sizes]
        cells = []
        for by_size in zip(*results, strict=True):
            gaps, errors, estimates = np.transpose(by_size) * sizes
            gaps = [
                f"{gap:.2f}" + (f" ± {error:.2f}" if error else "") for gap, error in zip(gaps, errors, strict=True)
            ]
            cells += [", ".join(gaps), ", ".join(f"{estimate:.2f}" for estimate in estimates)]
        row(name, ", ".join(map(str, sizes)), *cells)


def other_model(random):
    """Return two types with their own turnover, saturating births and a public good; or two demes of diploids."""

    def between(low, high):
        return round(random.uniform(low, high), 2)

    if random.random() < 0.5:
        stay = between(0.6, 0.95), between(0.6, 0.95)
        return sk.Model(
            [[stay[0], f"1 - {stay[1]}"], [f"1 - {stay[0]}", stay[1]]],
            sizes=random.integers(6, 11, 2).tolist(),
            alpha=[between(-1, 1), between(-1, 1)],
            s=between(0.01, 0.1),
            cycle="wright-fisher",
            ploidy=2,
            dominance=between(0, 1),
            selfing=between(0, 0.9),
        )
    lines = [
        "a -> 2 a: r*a*(1 + s)*(R + c*a/N)/(1 + (a + b)/N)",
        "b -> 2 b: b*(R + c*a/N)/(1 + (a + b)/N)",
        "a -> : r*a",
        "b -> : b",
    ]
    values = {"r": between(0.3, 3), "R": between(2, 3), "c": between(-0.3, 0.3), "s": between(-2, 2) / 100}
    return sk.reactions(lines, A="a", B="b").subs(N=int(random.integers(30, 70)), **values)


def held_out(count=30):
    random = np.random.default_rng(101)
    models = [other_model(random) for _ in range(count)]
    header("estimate over gap", "least", "median", "largest", "warned, of those off by over 5%")
    for title, initial in (("x0 = 0.3", {"x0": 0.3}), ("one mutant", {"mutant_in": "1"})):
        results = np.array([compared(model, **initial) for model in models])
        for key, (gaps, _, estimates) in zip("QT", results.transpose(1, 2, 0), strict=True):
            ratios, is_off = estimates / abs(gaps), abs(gaps) > 0.05
            warned = f"{np.count_nonzero(estimates[is_off] > 0.03)} of {np.count_nonzero(is_off)}"
            row(f"{key}, {title}", *map(float, np.percentile(ratios, [0, 50, 100])), warned)


if __name__ == "__main__":
    heading("The gallery")
    gallery()
    print()
    held_out()
