"""The empirical parts of the theories are still those whose accuracy the manual publishes.

An error estimate has no exact value to be compared with, and neither has the branching method. Their quality is
measured by `make accuracy`, which takes too long for a test. So these are Skerry's own values, to four digits, on
models that together reach each term. If one changes on purpose, run `make accuracy`, publish its figures, and then
renew the table:

    python tests/methods/test_calibration.py
"""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import skerry as sk

TABLE = Path(__file__).with_name("calibration.json")
EXAMPLES = Path(__file__).parents[2] / "examples"
MIGRATION = np.array([[0.8, 0.05, 0.25], [0.15, 0.9, 0.05], [0.05, 0.05, 0.7]])
RIVER = [[0.7, 0.002, 0], [0.3, 0.798, 0.004], [0, 0.2, 0.996]]
SINK = [[0.6, 0.1, 0], [0.2, 0.8, 0], [0.2, 0.1, 1]]
WRIGHT_FISHER, DIPLOID = {"cycle": "wright-fisher"}, {"cycle": "wright-fisher", "ploidy": 2}


def demes(migration=MIGRATION, slower=1, alpha=(1, -0.5, 2), **values):
    migration = np.eye(3) + (np.array(migration) - np.eye(3)) / slower
    return sk.Model(migration, [1, 2, 1.5], alpha).subs({"N": 40, "s": 0.03} | values)


def example(name, **values):
    return sk.load(EXAMPLES / f"{name}.toml", **values)


MODELS = {
    "mixed": demes,
    "generations": lambda: demes(**WRIGHT_FISHER),
    "weak migration": lambda: demes(slower=100, alpha=(1, 0.3, 2), N=10, s=0.1),
    "both invade": lambda: demes(slower=20, alpha=(1, -1, 2), N=20, s=0.1),
    "harmful": lambda: demes(slower=10, alpha=(-1, -0.3, -2), N=20, s=0.05, **WRIGHT_FISHER),
    "large demes": lambda: demes(slower=10, N=200, s=0.02),
    "river": lambda: demes(RIVER, alpha=(1, 0.5, 1)),
    "sink": lambda: demes(SINK, alpha=(1, 0.5, 0.2), N=6000, s=0.001),
    "game": lambda: demes(alpha=["1 - 3*x**2", "x", 0.5]),
    "diploids": lambda: sk.two_deme(
        theta=0.9, alpha1=1, alpha2=0.4, N=30, s=0.04, dominance=0.2, selfing=0.3, **DIPLOID
    ),
    "race": lambda: example("race", r1=1, r2=3, N=200, s=0.01),
    "hosts": lambda: example("two_strains", R0=3, g1=1, g2=2, N=300, s=0.005),
    "stages": lambda: example("dormancy", K=2, c=0.5, N=200, s=0.01),
    "process": lambda: example("seed_bank"),
}
OFF_THE_MANIFOLD = {"race": {"a": 20, "b": 60}, "hosts": {"S": 240, "a": 20, "b": 40}}
METHODS = ("paper", "refined", "unexpanded", "branching")


def empirical_values(name):
    """Return Q, T and the estimated errors of each method, from a mutant and from a common allele."""
    model, found = MODELS[name](), {}
    states = {"mutant": {"mutant_in": model.names[0]}, "common": {"x0": np.linspace(0.2, 0.7, len(model.names))}}
    if name in OFF_THE_MANIFOLD:
        states["off the manifold"] = {"n0": OFF_THE_MANIFOLD[name]}
    for method in METHODS:
        for state, arguments in states.items():
            if method != "refined" or not hasattr(model, "types"):
                result = sk.predict(model, method=method, **arguments)
                errors = [result.validity[f"{key}_error"] for key in ("Q", "T", "T_fixation", "T_loss")]
                values = np.array([result.Q, result.T, result.T_fixation, *errors], float)
                found[f"{method}, {state}"] = " ".join(f"{x:.4g}" for x in (*values, *result.validity.Q_mutant_error))
    return found


@cache
def table():
    return json.loads(TABLE.read_text(encoding="utf-8"))


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_the_empirical_values_are_those_that_were_judged(name):
    for case, found in empirical_values(name).items():
        now, judged = (np.array(text.split(), float) for text in (found, table()[name][case]))
        assert now == pytest.approx(judged, rel=2e-3, abs=1e-7, nan_ok=True), case


if __name__ == "__main__":
    TABLE.write_text(json.dumps({name: empirical_values(name) for name in MODELS}, indent=1) + "\n", encoding="utf-8")
