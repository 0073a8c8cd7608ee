"""The estimates of a prediction's error, and the corrections that they are made of."""

import runpy

import numpy as np
import plain
import pytest
import reference

import skerry as sk
from skerry.methods.diffusion.diffusions import PolynomialDiffusion
from skerry.methods.errors import delays
from skerry.methods.errors.next_order import NextOrder
from skerry.methods.finite_size import orders
from skerry.methods.predictors.theories import Theories
from skerry.methods.reduction.reduced import ReducedModel
from skerry.model.builders.definition import description_of

DEATH_BIRTH = runpy.run_path(str(reference.ROOT / "examples/death_birth.py"))["process"]


def corrected(model):
    """The diffusion with its first corrections."""
    return NextOrder(ReducedModel(description_of(model))).diffusion


def gaps_from_the_pair_equations(D):
    """The relative errors in the corrections to b1 and to a1/b1, on a random network with weak migration."""
    rng = np.random.default_rng(1)
    appeal, stay = rng.uniform(0.2, 1, D), rng.uniform(0.996, 0.999, D)
    migration = appeal[:, None] * rng.random((D, D))  # so that selection is strongest where the variance is least
    migration = migration / migration.sum(axis=0) * (1 - stay) + np.diag(stay)
    model = sk.Model(migration, rng.uniform(1, 3, D), appeal, N=10**8, s=1e-12)
    paper, pairs = sk.predict(model, 0.5, method="paper"), sk.predict(model, 0.5, method="refined", order=1)._diffusion
    base, found = paper._diffusion, corrected(model)

    def changes(diffusion):
        return np.array([diffusion.b1 / base.b1, diffusion.p[0] / diffusion.b1 / (base.p[0] / base.b1)]) - 1

    return abs(changes(found) / changes(pairs) - 1)


@pytest.mark.slow
def test_the_corrections_in_one_over_N_approach_those_of_the_pair_equations():
    """The estimate takes each deme's variance to be its own, which holds to order 1/D."""
    assert (gaps_from_the_pair_equations(400) < gaps_from_the_pair_equations(50) / 4).all()


def test_the_corrected_variance_of_one_deme_is_that_of_its_individuals():
    model = sk.one_deme(alpha=1, N=5, s=0)
    gain, loss = plain.of(model).rates(np.array([2]))
    found = corrected(model)
    assert 2 * found.b1 * 0.4 * 0.6 == pytest.approx(gain[0] + loss[0], rel=1e-12)


def test_inbreeding_takes_from_the_variance_in_proportion_to_F_ST():
    """In the island model each deme's inbreeding is F_ST = F/(1 + F), and the fraction theta of births are at home."""
    model = sk.island(D=50, theta=0.98, alpha=1, N=100, s=0)
    paper, found = sk.predict(model, 0.5, method="paper"), corrected(model)
    at_this_N = 0.98 * 100 / 99 + 0.02  # an offspring at home does not replace its parent
    assert paper.validity.F_ST > 0.2
    assert found.b1 / paper.coefficients.b1 == pytest.approx(at_this_N - 0.98 * paper.validity.F_ST, rel=1e-9)


def steps(model, x0, orders):
    """The changes in log Q and log T from each order of the refined method to the next."""
    found = [sk.predict(model, x0, method="refined", order=order) for order in orders]
    return abs(np.diff([each._diffusion.logs(each.z0) for each in found], axis=0))


@pytest.mark.slow
def test_the_refined_method_is_judged_by_its_last_orders():
    model = DEATH_BIRTH.subs(N=20, s=0.3, m=0.3)
    paper, refined, truth = (
        sk.predict(model, 0.2, method="paper"),
        sk.predict(model, 0.2, method="refined"),
        sk.exact(model, 0.2),
    )
    assert (refined.order, refined.notes) == (6, ())
    before, last = np.expm1(steps(model, 0.2, (4, 5, 6)))
    assert last[0] < refined.validity.Q_error < last[0] + before[0]
    assert last[1] < refined.validity.T_error
    for found in (paper, refined):
        assert found.validity.Q_error > abs(found.Q / truth.Q - 1)


def test_a_series_that_diverges_is_cut_where_two_steps_in_a_row_are_smallest(monkeypatch):
    model, sizes = sk.two_deme(theta=0.9, alpha1=1, alpha2=-0.7, N=20, s=0.5), [9, 5, 3, 4, 20]
    z0 = 0.5 * np.exp(-np.cumsum([0, *sizes]) / 100)  # so that the steps in log Q have these sizes
    neutral = PolynomialDiffusion(20.0, 1.0, [0.0])
    series = [orders.RefinedOrder(k, neutral, z, lambda: np.zeros(2), 0.0) for k, z in enumerate(z0, 1)]
    monkeypatch.setattr(orders, "up_to", lambda *_: series)
    found = sk.predict(model, 0.5, method="refined")
    assert (found.order, found.Q) == (5, pytest.approx(z0[4], rel=1e-12))
    assert f"cut at order {found.order}" in found.notes[0]


@pytest.mark.slow
@pytest.mark.parametrize("n0", [[1, 0, 0], [0, 1, 0], [0, 0, 1], [0, 30, 10]])
def test_the_estimated_error_in_Q_is_the_true_one_to_first_order_in_s(n0, monkeypatch):
    """It is made of the terms that the paper leaves out. With demes this large, the refined Q serves as the truth.

    A is favoured, as otherwise Q would be ruled by a term in F_ST that the estimate has only roughly.
    """
    monkeypatch.setattr(Theories, "quick_branching", None)
    gaps = []
    for strength in (-0.001, -0.0005):
        model = reference.three_demes(N=10**8, s=strength)
        found, truth = sk.predict(model, n0=n0, method="paper"), sk.predict(model, n0=n0, method="refined", order=3)
        gaps.append(found.validity.Q_error - abs(found.Q / truth.Q - 1))
    assert np.log2(gaps[0] / gaps[1]).round() == 2


@pytest.mark.parametrize(
    ("model", "n0"),
    [(sk.one_deme(alpha=1), [1]), (reference.model("asymmetric"), [0, 1]), (sk.hub(D=2, **reference.HUB), [0, 1])],
)
def test_the_estimated_error_in_a_neutral_mutants_T_is_a_little_above_the_true_one(model, n0):
    model = model.subs(N=100, s=0)
    found, truth = sk.predict(model, n0=n0, method="paper"), sk.exact(model, n0=n0)
    assert 1 < found.validity.T_error / abs(found.T / truth.T - 1) < 2


def test_one_mutant_in_one_deme_is_lost_sooner_than_the_diffusion_says():
    model = sk.one_deme(alpha=1, N=2000, s=0)
    found, truth = sk.predict(model, n0=[1], method="paper"), sk.exact(model, n0=[1])
    early, uncertainty = delays.early_phase(
        ReducedModel(description_of(model)).network, np.array([1 / 2000]), found.log_T
    )
    assert -np.expm1(-early) == pytest.approx(truth.T / (found.T * 1999 / 2000) - 1, rel=1e-3)  # the variance at N
    assert 0 < uncertainty < abs(early)
    assert sk.predict(model, n0=[1], method="refined").T == pytest.approx(truth.T, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("cause", ["drift", "selection", "mutation"])
@pytest.mark.parametrize("factor", [0.98, 1.02])
def test_stationary_warns_once_a_measure_passes_five_percent(cause, factor):
    values = {"N": 10**6, "s": 0, "mutation_to_A": 1e-6, "mutation_to_B": 1e-6}
    weak = sk.predict(reference.three_demes(N=10**6, s=1e-3), 0.5, method="paper")
    F_ST, wanted = weak.validity.F_ST, 0.05 * factor
    if cause == "drift":
        values["N"] = 10**6 * F_ST / (1 - F_ST) * (1 - wanted) / wanted
    elif cause == "selection":  # the measure is half the displacement
        values["s"] = 1e-3 * 2 * wanted / weak.validity.displacement
    else:  # per birth, and there are 4.5 N births in a generation
        values["mutation_to_A"] = values["mutation_to_B"] = -wanted * weak.lambda2 * 4.5 / 2
    assert bool(sk.stationary(reference.three_demes(**values)).warnings) == (factor > 1)


@pytest.mark.parametrize("seed", range(8))
def test_a_state_where_A_is_fixed_has_no_error_however_u_rounds(seed):
    migration = np.random.default_rng(seed).random((15, 15))
    found = sk.predict(sk.Model(migration / migration.sum(axis=0), N=100, s=0.01), 1, method="paper")
    assert (found.Q, found.T, found.validity.T_error, found.warnings) == (1, 0, 0, ())


def test_generations_that_swap_demes_mix_slowly():
    """Nearly all offspring leave, so two lines of descent take turns in each deme and seldom meet."""
    model = sk.Model([[0.001, 0.998], [0.999, 0.002]], alpha=[1, 0], N=20, s=0.01, cycle="wright-fisher")
    found = sk.predict(model, x0=0.5, method="paper")
    assert sk.exact(model, x0=0.5).T > 2 * found.T
    assert found.validity.F_ST > 0.5
    assert found.validity.T_error > 0.5
