import mpmath
import numpy as np
import pytest
import reference
import sympy as sp

import skerry as sk
from skerry.numeric import solver


def hub(D, N):
    return sk.hub(D=D, **reference.HUB, N=N, s=0.03)


@pytest.mark.parametrize(
    ("model", "n0", "Q", "T"),
    [
        (reference.model("asymmetric", N=3, s=0), [1, 0], 0.04761904762, 15.22367127),
        (reference.model("asymmetric", N=3, s=0.1), [1, 0], 0.04240817039, 15.94944375),
        (hub(2, 100), [1, 0], 0.02737745648, 5505.506561),
        (hub(2, 100), [0, 1], 0.00143673191, 530.0128398),
        (hub(2, 100), [30, 10], 0.5713535415, 72396.25488),
        (hub(4, 6), [1, 0, 0, 0], 0.05899255225, 226.0697772),
        (hub(4, 6), [3, 1, 1, 1], 0.1988014249, 569.8925044),
    ],
)
def test_reference_values(model, n0, Q, T):
    result = sk.exact(model, n0=n0)
    assert [result.Q, result.T] == pytest.approx([Q, T], rel=1e-8)
    assert result.Q * result.T_fixation + (1 - result.Q) * result.T_loss == pytest.approx(result.T)


@pytest.mark.parametrize("s", reference.TWO_DEMES)
def test_all_starts_at_once(s):
    every = sk.exact(reference.model("two demes", N=300, s=s), 0.5).every_start
    for n0, Q, T in reference.TWO_DEMES[s]:
        (k,) = np.flatnonzero((every.n == n0).all(axis=1))
        assert [every.Q[k], every.T[k]] == pytest.approx([Q, T], rel=1e-8)


def test_neutral_Q_is_the_weighted_start():
    model = reference.three_demes(N=6, s=0)
    every, u = sk.exact(model, 0.5).every_start, np.array(sk.derive(model).u, float).ravel()
    assert every.Q == pytest.approx(every.n / [6, 12, 9] @ u, rel=1e-11)


def test_rare_fixation_keeps_its_digits():
    model = sk.one_deme(alpha=1, N=100, s=-0.5)
    assert sk.exact(model, n0=[1]).Q == pytest.approx(1 / (2**100 - 1), rel=1e-12, abs=0)
    assert sk.exact(model, n0=[1], rational=True).Q == sp.Rational(1, 2**100 - 1)
    with mpmath.workdps(70):
        assert abs(sk.exact(model, n0=[1], digits=60).Q * (2**100 - 1) - 1) < 1e-60
    beyond = sk.exact(model.subs(N=2000), n0=[1])
    assert (beyond.Q, beyond.log_Q, len(beyond.warnings)) == (0, pytest.approx(-2000 * np.log(2)), 1)


def test_long_lived_polymorphism_keeps_its_digits():
    model = sk.Model([[0.97, 0.02], [0.03, 0.98]], alpha=[5, -0.85], N=36, s=1)
    found, precise = sk.exact(model, 0.5), sk.exact(model, 0.5, digits=20)
    assert found.T > 1e22
    for key in ("Q", "T", "T_fixation", "T_loss"):
        assert found[key] == pytest.approx(float(precise[key]), rel=1e-11, abs=0)


def test_rational_functions_of_s():
    s = sp.Symbol("s")
    Q = sk.exact(reference.model("asymmetric", N=3), n0=[1, 0], rational=True).Q
    assert (Q.subs(s, 0), Q.diff(s).subs(s, 0)) == (sp.Rational(1, 21), sp.Rational(-701, 17073))
    assert sk.exact(sk.one_deme(alpha=1, N=7, s=0), n0=[1], rational=True).T == 6 * sp.harmonic(6)


def test_lumping_changes_nothing():
    lumped = sk.exact(hub(4, 4), n0=[2, 3, 0, 1])
    apart = sk.exact(hub(4, 4).subs(alpha=[1, -1, "-1 + 1e-30", "-1 - 1e-30"]), n0=[2, 3, 0, 1])
    assert (lumped.states, apart.states) == (13 * 35, 13 * 125)
    assert [lumped.Q, lumped.T_fixation] == pytest.approx([apart.Q, apart.T_fixation], rel=1e-10)


def test_multigrid_keeps_the_relative_accuracy_of_every_state(monkeypatch):
    model = reference.three_demes(N=10, s=0.6, alpha=[-1, -1.5, -1.2])
    direct = sk.exact(model, 0.4).every_start
    monkeypatch.setattr(solver, "MAX_DIRECT", 0)
    monkeypatch.setattr(solver, "MAX_ELIMINATED", 0)
    iterated = sk.exact(model, 0.4).every_start
    assert direct.Q[1] < 1e-18
    assert iterated.Q == pytest.approx(direct.Q, rel=1e-9, abs=0)
    assert iterated.T == pytest.approx(direct.T, rel=1e-9)


def test_a_mutant_downstream_cannot_fix():
    result = sk.exact(sk.Model([[0.8, 0], [0.2, 1]], N=30, s=0.1), n0=[0, 5])
    assert (result.Q, result.T_fixation, result.warnings, result.T_loss) == (0, None, (), pytest.approx(result.T))


def test_a_large_chain_is_refused_with_its_size():
    with pytest.raises(sk.SkerryError, match=r"3,006,504,501 states.*simulate"):
        sk.exact(reference.three_demes(N=1000, s=0), 0.1)
