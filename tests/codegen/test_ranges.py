"""Evaluators and exported code refuse parameters outside their model's range."""

import pickle
import re
import shutil
import subprocess
from functools import cache

import numpy as np
import pytest
import sympy as sp
from sympy.parsing.mathematica import parse_mathematica

import skerry as sk

VALID = {"theta": 0.7, "N": 50, "s": 0.02}  # in the order of the exported arguments
INVALID = [{"theta": 1.5}, {"theta": -0.2}, {"N": -100}, {"s": 0.6}]  # at the last, a fitness is 1 - 2 s < 0
ARGUMENTS = [", ".join(map(str, (VALID | change).values())) for change in [{}, *INVALID]]


@cache
def derivation():
    return sk.derive(sk.two_deme(alpha1=1, alpha2=-2))


def output(*command):
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout.split()


@pytest.mark.parametrize("backend", ["numpy", "numba", "mpmath"])
def test_an_evaluator_names_the_value_that_is_out_of_range(backend):
    evaluate = sk.evaluator(derivation().Q, backend)
    assert 0 < evaluate(z0=0.5, **VALID | {"theta": 0, "s": 0.5}) < 1  # the bounds belong to the range
    for change in INVALID:
        ((name, value),) = change.items()
        with pytest.raises(sk.SkerryError, match=f"{name}={value} is outside the model's range"):
            evaluate(z0=0.5, **VALID | {name: np.array([VALID[name], value])})


def test_the_range_outlasts_algebra_and_pickling():
    Q, T = derivation().Q, derivation().T
    for expr in (sp.log(T), 1 - Q, Q.diff("s"), Q.subs("N", 30), pickle.loads(pickle.dumps(Q))):
        evaluate = sk.evaluator(expr)
        point = VALID | {"z0": 0.5, "theta": 1.5}
        with pytest.raises(sk.SkerryError, match="must be from 0 to 1"):
            evaluate(**{name: point[name] for name in evaluate.parameters})


def test_a_number_of_demes_is_whole():
    evaluate = sk.evaluator(sk.derive(sk.island(alpha=1, theta=0.5, N=50, s=0.01)).Q)
    with pytest.raises(sk.SkerryError, match="must be whole"):
        evaluate(D=2.5, z0=0.5)


def test_exported_python():
    module = {}
    exec(sk.export(derivation(), "python"), module)
    for change in INVALID:
        for name, initial in (("Q", [0.5]), ("T", [0.5]), ("a3", [])):
            with pytest.raises(ValueError, match="range of the model"):
                module[name](*initial, **VALID | change)


@pytest.mark.skipif(not shutil.which("gcc"), reason="gcc is not installed")
def test_exported_c(tmp_path):
    prints = [f'printf("%g %g ", skerry_Q(0.5, {values}), skerry_a3({values}));' for values in ARGUMENTS]
    main = f"#include <stdio.h>\nint main(void) {{ {' '.join(prints)} }}"
    (tmp_path / "a.c").write_text(sk.export(derivation(), "c") + main)
    subprocess.run(["gcc", "a.c", "-o", "a", "-lm"], cwd=tmp_path, check=True)
    assert np.isnan(np.array(output(tmp_path / "a"), float)).tolist() == [False] * 2 + [True] * 2 * len(INVALID)


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
def test_exported_r(tmp_path):
    prints = [f'cat(class(try(Q(0.5, {values}), silent = TRUE)), "")' for values in ARGUMENTS]
    (tmp_path / "a.R").write_text(sk.export(derivation(), "r") + "\n".join(prints))
    assert output("Rscript", tmp_path / "a.R") == ["numeric"] + ["try-error"] * len(INVALID)


def test_exported_mathematica():
    source = sk.export(derivation(), "mathematica")
    assert re.search(r"^qErfi = ConditionalExpression\[.*, inRange\];$", source, re.MULTILINE)
    condition = parse_mathematica(re.search(r"^inRange = (.*);$", source, re.MULTILINE)[1]).subs("nN", sp.Symbol("N"))
    holds = [condition.subs({sp.Symbol(name): x for name, x in (VALID | change).items()}) for change in [{}, *INVALID]]
    assert [bool(each.subs("z0", 0.5)) for each in holds] == [True] + [False] * len(INVALID)
