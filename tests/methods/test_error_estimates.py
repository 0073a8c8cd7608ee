"""What the error estimates promise: coverage of the true error, symmetry in the alleles, and each term's limits."""

from functools import cache

import numpy as np
import pytest
import sympy as sp
from reference import LOPSIDED, reactions

import skerry as sk
from skerry.methods.errors import delays, unexpanded
from skerry.methods.reduction.reduced import ReducedModel
from skerry.methods.unexpanded.manifold import ManifoldInCounts
from skerry.model.builders.definition import description_of

QUANTITIES = ("Q", "T", "T_fixation", "T_loss")
METHODS = ("paper", "refined", "branching", "unexpanded")
THREE = [[0.9, 0.02, 0.01], [0.06, 0.95, 0.02], [0.04, 0.03, 0.97]]
TURNOVER = ["a -> 2 a: 3*(1 + s)*a", "b -> 2 b: 2*b", "a -> : 1.5*a*(1 + (a + b)/N)", "b -> : b*(1 + (a + b)/N)"]
CASES = {
    "a common allele": (sk.Model(LOPSIDED, [1, 2], [1, -0.3], N=40, s=0.04), [12, 8]),
    "one mutant": (sk.Model(LOPSIDED, [1, 2], [1, -0.3], N=40, s=0.04), [1, 0]),
    "weak migration": (sk.Model(THREE, [1, 2, 1], [1, 0.4, 0.7], N=10, s=0.1), [0, 1, 0]),
    "generations": (sk.Model(LOPSIDED, [1, 2], [-1, 0.3], N=15, s=0.1, cycle="wright-fisher"), [3, 9]),
    "a game": (sk.Model(LOPSIDED, [1, 2], ["1 - 2*x", "x"], N=40, s=0.05), [12, 8]),
    "reactions": (reactions(TURNOVER, N=60, s=0.02), [18, 42]),
    "reactions far from equilibrium": (reactions(TURNOVER, N=60, s=0.02), [4, 8]),
}


def estimates(prediction):
    return np.log1p([prediction.validity[f"{key}_error"] for key in QUANTITIES])


@cache
def exact(case):
    model, n0 = CASES[case]
    return sk.exact(model, n0=n0)


def estimated_and_true(method, case):
    model, n0 = CASES[case]
    prediction = sk.predict(model, n0=n0, method=method)
    return estimates(prediction), [abs(np.log(prediction[key] / exact(case)[key])) for key in QUANTITIES]


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_the_estimates_cover_the_true_errors_and_are_of_their_size(method):
    """The manual promises that nearly all errors are within twice their estimates."""
    cases = [case for case in CASES if method != "refined" or not case.startswith("reactions")]
    estimated, true = np.swapaxes([estimated_and_true(method, case) for case in cases], 0, 1)
    assert np.mean(true < 2 * estimated) > 0.9
    assert (true < 3 * estimated).all()
    assert (np.median(estimated / (true + 0.005), axis=0) < 10).all()  # a true error may vanish by accident


def assert_mirrored(first, second):
    assert [1 - second.Q, second.T] == pytest.approx([first.Q, first.T], rel=2e-3)
    assert estimates(second)[[1, 3, 2]] == pytest.approx(estimates(first)[1:], rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["paper", "branching", "unexpanded"])
@pytest.mark.parametrize("n0", [{"a": 18, "b": 42}, {"a": 10, "b": 25}, {"a": 4, "b": 8}], ids=str)
def test_reactions_have_the_same_errors_when_the_alleles_exchange_names(method, n0):
    models = (sk.reactions(TURNOVER, A=A, B=B, N=60, s=0.02) for A, B in ("ab", "ba"))
    assert_mirrored(*(sk.predict(model, n0=n0, method=method) for model in models))


@pytest.mark.slow
@pytest.mark.parametrize(("method", "s"), [("paper", 0), *((method, 0.04) for method in METHODS[1:])])
def test_haploids_have_the_same_errors_when_the_alleles_exchange_names(method, s):
    """Fitness 1 + s alpha for A is 1/(1 + s alpha) for B. The paper's series in s is not the same for the two."""
    alpha = np.array([1, -0.3])
    first, second = (sk.Model(LOPSIDED, [1, 2], each, N=40, s=s) for each in (alpha, -alpha / (1 + s * alpha)))
    assert_mirrored(sk.predict(first, n0=[12, 8], method=method), sk.predict(second, n0=[28, 72], method=method))


def test_the_separation_compares_mixing_with_selection_and_genetic_drift_together():
    prediction = sk.predict(sk.Model(LOPSIDED, [1, 2], [-1, 0.3], N=40, s=0.04), 0.3, order=1)
    pace = 0.04 * abs(prediction.coefficients.a1) + 2 * prediction.coefficients.b1 / 40
    assert prediction.validity.separation == pytest.approx(-prediction.lambda2 / pace)


def test_a_crossing_is_quicker_under_selection_and_counts_only_for_the_allele_that_must_cross():
    neutral, selected = (delays.crossing(mixing=0.01, rate=rate, Q=0.3, z=0.0) for rate in (0, 1))
    _, fixation, loss = neutral
    assert (neutral[0] / fixation, loss) == (pytest.approx(0.3), 0)
    assert selected[1] / fixation == pytest.approx(0.01 / (0.01 + 0.1))  # Fisher's wave has the speed sqrt(r m)


def test_rates_are_averaged_over_a_poisson_count():
    """Both rates go with e**2. For a Poisson count with the mean K = N/8, the mean of that is K**2 (1 + 1/K)."""
    K, N, s = 25, 200, 1e-4
    swaps = ["a + b -> 2 a: (1 + s)*(8*e/N)**2*a*b/N", "a + b -> 2 b: (8*e/N)**2*a*b/N"]
    model = reactions([*swaps, "-> e: N/8", "e -> : e"], N=N, s=s)
    effects = unexpanded.of(ManifoldInCounts(ReducedModel(description_of(model))))
    assert effects.in_the_variance == pytest.approx(1 / K, rel=1e-3)
    assert effects.in_the_ratio == pytest.approx(N * s / K, rel=1e-3)


def test_a_process_without_a_diffusion_leaves_the_branching_method_unchecked():
    n, N = sp.symbols("n N")
    favoured = sk.Process({n: N}, [({n: 1}, 2 * n * (N - n) / N**2), ({n: -1}, n * (N - n) / N**2)]).subs(N=30)
    polymorphic, lost = (sk.predict(favoured, n0=[count], method="branching") for count in (2, 0))
    assert polymorphic.Q == pytest.approx((1 - 2**-2) / (1 - 2**-30), rel=1e-3)
    assert [*estimates(polymorphic), *polymorphic.validity.Q_mutant_error] == [np.inf] * 5
    assert "no diffusion to check it with" in polymorphic.warnings[0]
    assert (lost.Q, lost.warnings) == (0, ())
