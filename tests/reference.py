"""Values computed independently of Skerry, and the models that they belong to."""

from pathlib import Path

import pytest

import skerry as sk

ROOT = Path(__file__).parent.parent

# migration, beta, alpha, birth; then u; then a1, a2, a3, b1
COEFFICIENTS = {
    "asymmetric": (
        ["4/5 3/10", "1/5 7/10"], "1 2", "1 -1", "1/3 2/3",
        "1/7 6/7", "-17/105 -31/105 176/1715 79/735",
    ),
    "complex spectrum": (
        ["7/10 0 1/5", "3/10 3/5 0", "0 2/5 4/5"], "1 1 1", "1 -1 2", "1/3 1/3 1/3",
        "6/13 4/13 3/13", "3/13 -3/5 1197/4394 96/845",
    ),
    "defective": (
        ["9/13 1/10 0", "0 9/10 1/7", "4/13 0 6/7"], "1 1 1", "1 -1 2", "13/30 1/3 7/30",
        "4/9 4/9 1/9", "2/27 -4/9 928/729 11/81",
    ),
    "two demes": (["4/5 1/5", "1/5 4/5"], "1 1", "1 -1", "1/2 1/2", "1/2 1/2", "0 -1/2 3/4 1/4"),
    "r_N above one": (
        ["4/5 3/10 3/10 1/5", "1/10 11/20 1/20 1/20", "1/20 1/20 11/20 1/10", "1/20 1/10 1/10 13/20"],
        "1 1 1 1", "1 1 1 1", "1/4 1/4 1/4 1/4",
        "9/115 38/115 38/115 6/23", "123/575 -123/575 122049/7604375 3882/66125",
    ),
}  # fmt: skip

# a1, a2, a3, b1, N, s, z0, Q, T; a first-order case has a2 = a3 = 0
DIFFUSIONS = [
    dict(zip(("a1", "a2", "a3", "b1", "N", "s", "z0", "Q", "T"), line.split(), strict=True))
    for line in """
    0 -0.5 0.75 0.25 300 0.057 0.5 0.36124407297805509295 334618.18726910035524
    0 -0.5 0.75 0.25 3000 0.11 0.1 2.9132413365060078161e-16 160190797126459.93855
    1 -1 0 1 2000 0.01 0.01 0.18117909580829761847 329757.903995421306
    0.5 -0.1 -0.2 0.25 300 0.02 0.1 0.69649001647707465114 124278.11327914032684
    1 0 0 1 10000 -0.1 0.99 0.000045399929762484851536 1219256.6261027243479
    1 -1 0 1 10000 -0.1 0.5 3.8629835991725157876e-234 742092.82466213733675
    1 -1 0 1 100 1e-17 0.3 0.300000000000000105 6108.6430205489349623
    0.5 -0.4 -0.2 0.25 400 0.05 0.02 0.54342395037668527801 79268.197045173962796
    0.7 -0.5 0.2 0.3 1000000 0.01 1e-6 0.023128330379116389968 84251232.028489668826
    """.strip().splitlines()
]

# s: n0, Q, T of the exact chain of "two demes" with N = 300
TWO_DEMES = {
    0.057: [
        ([1, 0], 0.00198640054, 5743.230633),
        ([0, 1], 0.001506011775, 4624.863315),
        ([30, 30], 0.09292963606, 157019.1215),
        ([150, 150], 0.3623938649, 331127.3326),
    ],
    0.11: [
        ([1, 0], 0.0008077577605, 13485.65254),
        ([0, 1], 0.0004821139969, 8486.384527),
        ([30, 30], 0.02619375358, 356116.7153),
        ([150, 150], 0.05996523322, 622995.8065),
    ],
}

HUB = {"beta1": 3, "beta2": 1, "omega1": 0.625, "omega2": 0.9375, "alpha1": 1, "alpha2": -1}


def model(name, **values):
    rows, beta, alpha, birth, *_ = COEFFICIENTS[name]
    return sk.Model([row.split() for row in rows], beta.split(), alpha.split(), birth=birth.split()).subs(values)


def three_demes(**values):
    """Return a model of three demes in which nothing is symmetric."""
    migration = [[0.7, 0.1, 0.25], [0.2, 0.6, 0], [0.1, 0.3, 0.75]]
    return sk.Model(migration, beta=[1, 2, 1.5], alpha=[1, -0.5, 0.25], names=["a", "b", "c"]).subs(values)


# Reactions

RACE = [
    "a -> 2 a: 2*r1*(1 + s)*a",
    "a -> : r1*a*(1 + (a + b)/N)",
    "b -> 2 b: 2*r2*b",
    "b -> : r2*b*(1 + (a + b)/N)",
]
# The race in every deme, where a also moves r times as fast.
RACE_ON_A_NETWORK = [
    "a -> 2 a: 2*r*(1 + s*alpha)*a",
    "a -> : r*a*(1 + (a + b)/(beta*N))",
    "b -> 2 b: 2*b",
    "b -> : b*(1 + (a + b)/(beta*N))",
    "a -> a': r*m*a",
    "b -> b': m*b",
]
LOPSIDED = [[0.8, 0.3], [0.2, 0.7]]


def gallery(name, **values):
    return sk.load(ROOT / f"examples/{name}.toml", **values)


def reactions(lines, **more):
    return sk.reactions(lines, A="a", B="b", **more)


def assert_the_reductions_agree(model, order):
    """Compare the numerical reduction with the derived one, which `digits` asks for."""
    x0 = [(k + 1) / (int(model.D) + 2) for k in range(int(model.D))]
    solved, derived = (sk.predict(model, x0, order=order, digits=digits) for digits in (None, 16))
    assert solved.u == pytest.approx(derived.u.astype(float), rel=1e-13)
    for name, value in derived.coefficients.items():
        assert solved.coefficients[name] == (value and pytest.approx(float(value), rel=1e-12))
    for name in ("z0", "Q", "T"):
        assert solved[name] == pytest.approx(float(derived[name]), rel=1e-11)
