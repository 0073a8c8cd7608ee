"""Where theory has no good number, it must say so, and name a route that works."""

import math

import numpy as np
import pytest
from matplotlib.figure import Figure

import skerry as sk

UNEQUAL = [[0.97, 0.01], [0.03, 0.99]]
PROTECTED = sk.Model(UNEQUAL, sizes=[2000, 4000], alpha=[1, -1], s=0.1)


def holds(found, truth):
    return abs(math.log(found.T / truth)) <= 2 * math.log1p(found.validity.T_error)


@pytest.mark.slow
def test_an_allele_that_lingers_down_a_river_leaves_T_to_a_simulation():
    flow = 0.95 * np.eye(5) + 0.05 * np.eye(5, k=-1)
    flow[-1, -1] = 1
    river = sk.Model(flow, N=30, alpha=1, s=0.05)
    truth = sk.simulate(river, mutant_in="1", runs=100_000, seed=1)
    assert holds(sk.predict(river, mutant_in="1", method="paper"), truth.T)
    best = sk.predict(river, mutant_in="1")
    assert (best.methods.T, best.T) == ("simulate", pytest.approx(truth.T, rel=3 * best.validity.T_error))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["branching", "refined"])
def test_a_small_sink_below_one_source_is_no_crowd_of_independent_carriers(method):
    model = sk.Model([[1 - 1e-4, 0], [1e-4, 1]], sizes=[200, 20], alpha=1, s=-0.05)
    found = sk.predict(model, n0=[0, 20], method=method)
    assert holds(found, sk.exact(model, n0=[0, 20]).T)
    assert found.warnings


def test_two_invaders_hold_out_for_longer_than_the_diffusion_has_it():
    model = sk.two_deme(theta=0.95, alpha1=1, alpha2=-0.8, N=50, s=0.25)
    assert holds(sk.predict(model, n0=[1, 0], method="branching"), sk.exact(model, n0=[1, 0]).T)


def test_the_papers_method_names_a_lasting_polymorphism():
    *others, last = sk.predict(PROTECTED, x0=0.5, method="paper").warnings
    assert "fixation is no useful question" in last
    assert not any("auto" in warning for warning in others)


@pytest.mark.parametrize("x0", [0, 1])
def test_a_fixed_allele_is_answered_under_protection(x0):
    found = sk.predict(PROTECTED, x0=x0, method="branching")
    assert (x0, 0) == (found.Q, found.T)


@pytest.mark.slow
def test_only_N_s_matters_however_small_s_is():
    def scaled(N, method):
        model = sk.Model(UNEQUAL, sizes=[N, 2 * N], alpha=[1, 0.3], s=1 / N)
        return N * sk.predict(model, n0=[1, 0], method=method).Q

    assert [scaled(1e9, "branching"), scaled(1e16, "auto")] == pytest.approx([scaled(1e7, "paper")] * 2, rel=1e-4)
    with pytest.raises(sk.SkerryError, match="works in doubles; use the paper's method"):
        scaled(1e16, "branching")


def test_the_refined_method_keeps_its_digits_where_the_first_generations_are_nothing():
    found = sk.predict(sk.one_deme(alpha=1, N=10**5, s=1e-5), x0=0.1, method="refined")
    assert found.validity.T_error < 1e-4


@pytest.mark.slow
def test_the_refined_curve_has_the_first_generations():
    model = sk.one_deme(alpha=1, N=30, s=0.02)
    (line,) = sk.plot_fixation(model, "T", method="refined", ax=Figure().subplots()).lines
    k = abs(line.get_xdata() - 0.03).argmin()
    assert line.get_ydata()[k] == pytest.approx(sk.predict(model, x0=line.get_xdata()[k], method="refined").T, rel=5e-3)


@pytest.mark.slow
def test_a_second_order_that_is_small_by_accident_does_not_pass_for_convergence():
    ring = sk.ring(D=8, theta=0.8, alpha=[1, 0.6, 0.2, -0.2, 0.1, 0.9, 0.4, 0.5], N=12, s=0.2)
    simulated = sk.simulate(ring, mutant_in="1", runs=100_000, seed=1)
    refined, best = (sk.predict(ring, mutant_in="1", method=method) for method in ("refined", "auto"))
    assert 0.05 < abs(refined.Q / simulated.Q - 1) < 2 * refined.validity.Q_error
    assert abs(best.Q - simulated.Q) < 4 * simulated.Q_se
