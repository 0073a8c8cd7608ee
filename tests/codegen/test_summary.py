"""The formulas that `skerry derive` prints, read back from its output."""

import re

import plain
import pytest
import reference
import sympy as sp
from equations import Z0, Z, close

import skerry as sk


@pytest.mark.slow
def test_the_terminal_prints_the_same_equations(skerry):
    point = reference.HUB | {"D": 4, "N": 8, "s": 0.15}
    oracle, printed = plain.of(sk.hub(**point)), skerry("derive hub --method refined").stdout
    formulas = dict(re.findall(r"(?:^|,)  +([\w()]+) = (.*?)(?=,  |   if|$)", printed, re.MULTILINE)[::-1])
    known = {name: sp.S(value) for name, value in (point | {"z": Z, "z0": Z0}).items()}

    def value(name, **more):
        for other in re.findall(r"[A-Za-z]\w*", formulas[name]):
            if other in formulas and other not in known:
                known[other] = value(other)
        return sp.sympify(formulas[name], known | more)

    erfi = re.search(r"Q = (.*)   if k2 > 0", printed)[1]
    actual = sp.sympify(erfi, known | {"l": lambda at: value("l(z)", z=at)})
    assert float(actual) == close(oracle.reduced().Q(Z0))
    b2 = sk.derive(sk.hub(**point)).refined.b2
    drift = Z * (1 - Z) * oracle.reduced().Phi.deriv()(Z) * oracle.b1 / oracle.N
    expected = [drift, float(2 * Z * (1 - Z) * (oracle.b1 + oracle.s * b2 * (1 - 2 * Z))), 8 / (oracle.b1 * 6)]
    assert [float(value(name)) for name in ("drift", "diffusion", "Ne")] == close(expected)


def test_the_terminal_leaves_out_a_case_that_cannot_occur(skerry):
    printed = skerry("derive two-deme").stdout
    assert ("erfi" in printed, "erfc" in printed) == (True, False)
