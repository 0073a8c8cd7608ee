"""The branching method: its processes against plain ones, and its Q and T against the exact chain."""

import branching as plain
import numpy as np
import pytest
import reference
from scipy.optimize import brentq

import skerry as sk
from skerry.methods.branching import duration
from skerry.methods.lineages import demes, individuals, levels
from skerry.methods.lineages.carriers import Carriers
from skerry.model.builders.definition import description_of

UNEQUAL = [[0.95, 0.02], [0.05, 0.98]]
THREE = [[0.9, 0.02, 0.01], [0.06, 0.95, 0.02], [0.04, 0.03, 0.97]]
ONE_WAY = [[0.9, 0.1, 0], [0.05, 0.8, 0], [0.05, 0.1, 1]]
GENERATIONS = {"cycle": "wright-fisher"}


def branching(model, **initial):
    return sk.predict(model, **initial, method="branching")


def chains(model, allele="A"):
    return demes.of(Carriers(description_of(model), allele))


def test_a_protected_polymorphism_has_establishment_and_no_fixation():
    found = branching(sk.Model([[0.99, 0.02], [0.01, 0.98]], [1, 2], [1, -1], N=1000, s=0.05), n0=[1, 0])
    assert list(found.establishment) == pytest.approx([0.012404011, 0.00406216254], rel=1e-7)
    assert min(found.growth_A, found.growth_B) > 0
    assert [found.Q, found.T, found.Q_mutant, found.methods.Q, found.to_dict()["T_loss"]] == [None] * 5
    assert "fixation is no useful question" in found.warnings[0]
    assert "0.012404" in repr(found)


@pytest.mark.parametrize("s", [0.1, -0.1])
def test_one_moran_deme_is_exact(s):
    found, r = branching(sk.one_deme(alpha=1, N=300, s=s), n0=[7]), 1 + s
    assert found.Q == pytest.approx((1 - r**-7) / (1 - r**-300), rel=1e-7)
    assert found.establishment[0] == pytest.approx(max(1 - 1 / r, 0), abs=1e-12)
    assert [found.growth_A, found.growth_B] == pytest.approx([s * 300 / (300 + s), -s * 300 / (299 * r + 1)])


@pytest.mark.slow
def test_generations_give_haldanes_equation_with_dominance():
    model = sk.one_deme(alpha=1, N=10**7, s=0.3, ploidy=2, dominance=0.2, **GENERATIONS)
    found = branching(model, n0=1)
    assert found.establishment[0] == pytest.approx(brentq(lambda p: 1 - np.exp(-1.06 * p) - p, 0.01, 1), rel=1e-5)
    assert [found.growth_A, found.growth_B] == pytest.approx(np.log([1.06, 1.06 / 1.3]), rel=1e-5)


def test_each_deme_keeps_its_own_chain():
    process = chains(sk.Model(THREE, sizes=[6, 12, 9], alpha=[1, -0.2, 0.6], s=0.3))
    expected = plain.deme_survival(THREE, [6, 12, 9], [1.3, 0.94, 1.18])
    logs = process.exponents(process.survival).reshape(3, -1)
    for found, h in zip(logs, expected, strict=True):
        assert list(found[: len(h)]) == pytest.approx(list(-np.log1p(-h)), rel=1e-8)


@pytest.mark.parametrize("cycle", ["moran", "wright-fisher"])
def test_a_large_deme_needs_only_a_few_levels(cycle, monkeypatch):
    model = sk.Model([[0.99, 0.02], [0.01, 0.98]], [1, 2], [-1, 1], N=100, s=0.05, cycle=cycle)
    thinned = chains(model)
    monkeypatch.setattr(levels, "_grid", lambda _: levels._Grid(200, 6))
    whole = chains(model)
    assert (thinned.length, whole.length) == (54, 200)
    assert list(thinned.survival[::54]) == pytest.approx(list(whole.survival[::200]), rel=0.006)
    assert thinned.growth.rate == pytest.approx(whole.growth.rate, rel=0.006)


@pytest.mark.slow
@pytest.mark.parametrize("more", [{}, GENERATIONS, GENERATIONS | {"ploidy": 2, "selfing": 0.4, "dominance": 0.3}])
def test_classes_give_what_their_demes_do(more):
    family = sk.hub(D=5, **reference.HUB, N=8, s=0.2, **more).subs(alpha2=0.4)
    listed = sk.Model(family.migration, family.beta, family.alpha, 8, 0.2, **more)
    by_class, by_deme = (branching(model, n0=[0, 0, 1, 0, 3]) for model in (family, listed))
    for key in ("Q", "T", "growth_A", "growth_B", "establishment", "Q_mutant"):
        assert by_class[key] == pytest.approx(by_deme[key], rel=1e-4), key


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "initial", "in_Q", "in_T"),
    [
        (sk.Model(THREE, [1, 2, 1], [1, 0.4, 0.7], 14, 0.25), {"n0": [0, 1, 0]}, 0.02, 0.1),
        (sk.Model(THREE, [1, 2, 1], [1, 0.4, 0.7], 14, -0.03), {"n0": [1, 0, 0]}, 0.03, 0.1),
        (sk.Model(THREE, [1, 2, 1], [1, 0.4, 0.7], 14, 0), {"n0": [14, 0, 3]}, 1e-9, 0.15),
        (sk.Model(THREE, [1, 2, 1], "x", 14, 0.1), {"n0": [1, 0, 0]}, 0.1, 0.15),
        (sk.two_deme(theta=0.9999, alpha1=1, alpha2=0.5, N=100, s=0.1), {"n0": [1, 0]}, 0.01, 0.2),
        (sk.Model(UNEQUAL, [1, 2], [1, 0.3], 20, 0.1, **GENERATIONS), {"n0": [1, 0]}, 0.02, 0.1),
        (sk.Model(ONE_WAY, 1, [1, 0.5, -0.3], 20, 0.1), {"n0": [1, 0, 0]}, 0.02, 0.05),
        (reference.gallery("race", r1=1, r2=3, N=60, s=0.1), {"mutant_in": "1"}, 0.03, 0.05),
        (reference.gallery("seed_bank"), {"x0": 0.25}, 0.01, 0.1),
    ],
)  # fmt: skip
def test_against_the_chain(model, initial, in_Q, in_T):
    found, truth = branching(model, **initial), sk.exact(model, **initial)
    assert [found.Q, found.T] == [pytest.approx(truth.Q, rel=in_Q), pytest.approx(truth.T, rel=in_T)]
    for key in "QT":
        assert abs(found[key] / truth[key] - 1) <= 2 * found.validity[f"{key}_error"] + 1e-9
    assert found.Q * found.T_fixation + (1 - found.Q) * found.T_loss == pytest.approx(found.T)


def test_the_exact_first_order_corrects_weak_selection():
    """On a line, where lineages return all the time."""
    line = sk.line(D=4, theta=0.97, alpha=[1, -0.5, 0.8, 0.2], N=6, s="1/1000")
    neutral, truth = (sk.exact(model, mutant_in="1").Q for model in (line.subs(s=0), line))
    found = branching(line, mutant_in="1").Q
    assert found - neutral == pytest.approx(truth - neutral, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("cycle", ["moran", "wright-fisher"])
def test_under_rare_migration_the_chain_of_whole_demes_corrects_it(cycle):
    line = sk.line(D=4, theta=0.99999, alpha=[1, -0.5, 0.8, 0.2], N=5, s=0.2, cycle=cycle)
    for n0 in ([1, 0, 0, 0], [5, 0, 2, 0]):
        found, truth = branching(line, n0=n0), sk.exact(line, n0=n0)
        assert [found.Q, found.T] == pytest.approx([truth.Q, truth.T], rel=2e-3)
    assert found.Q_mutant[1] == pytest.approx(sk.exact(line, mutant_in="2").Q, rel=2e-3)


def test_the_alleles_may_change_their_names():
    """Both invade here, and one is far the stronger. Fitness 1 + s alpha for A is 1/(1 + s alpha) for B."""
    alpha, sizes = np.array([1, -0.5, 0.8]), np.array([30, 60, 30])
    first = branching(sk.Model(THREE, sizes=sizes, alpha=alpha, s=0.3), n0=[1, 0, 0])
    second = branching(sk.Model(THREE, sizes=sizes, alpha=-alpha / (1 + 0.3 * alpha), s=0.3), n0=sizes - [1, 0, 0])
    assert min(first.growth_A, first.growth_B) > 0
    assert [first.Q, first.T] == pytest.approx([1 - second.Q, second.T], rel=0.02)


@pytest.mark.parametrize(
    ("migration", "alpha", "s"),
    [([[0.97, 0.01], [0.03, 0.99]], [1, -0.5], 0.1), (UNEQUAL, [1, -0.8], 0.3)],
    ids=["one invades", "both invade"],
)
@pytest.mark.parametrize("rare", ["A", "B"])
def test_a_mutant_favoured_in_one_deme_is_within_the_tolerated_error(migration, alpha, s, rare):
    """The ratio 2M/V at the far end decides here: the surplus that is carried there, or the other allele's refuge."""
    alpha, sizes, n0 = np.array(alpha), np.array([60, 30]), np.array([1, 0])
    if rare == "B":
        alpha, n0 = -alpha / (1 + s * alpha), sizes - n0
    model = sk.Model(migration, sizes=sizes, alpha=alpha, s=s)
    probabilities = np.array([branching(model, n0=n0).Q, sk.exact(model, n0=n0).Q])
    found, truth = probabilities if rare == "A" else 1 - probabilities
    assert found == pytest.approx(truth, rel=0.03)


@pytest.mark.parametrize("s", [0.05, 0.1, 0.2])
def test_the_first_generations_bring_the_time_to_loss_nearer_to_the_chains(s):
    model = sk.one_deme(alpha=1, N=100, s=s)
    found, truth = branching(model, n0=[1]), sk.exact(model, n0=[1])
    without = found._diffusion.fate(found.z0)
    assert abs(found.T_loss - truth.T_loss) < abs(without.T_loss - truth.T_loss)


def test_a_favoured_mutant_that_is_lost_lasts_as_a_deleterious_one_does():
    """Given loss, fitness r and 1/r give the same path. Only the favoured one has lineages to set aside as kept."""
    models = [sk.one_deme(alpha=1, N=100, s=fitness - 1) for fitness in (1.1, 1 / 1.1)]
    favoured, deleterious = (branching(model, n0=[1]).T_loss / sk.exact(model, n0=[1]).T_loss for model in models)
    assert favoured == pytest.approx(deleterious, rel=0.03)


def test_the_mutants_are_those_of_each_initial_state():
    for s in (0.2, -0.05):
        model = sk.Model(THREE, [1, 2, 1], [1, 0.4, 0.7], 14, s)
        found = branching(model, n0=[0, 1, 0])
        assert found.Q_mutant[1] == pytest.approx(found.Q, rel=1e-7)


def test_the_time_while_rare_is_that_of_a_linear_birth_and_death():
    """Without selection, h = 1/(1/h0 + t) in lifetimes, so the integral of w - v is -log v0. Feller's is digamma's."""
    process = individuals.of(Carriers(description_of(sk.one_deme(alpha=1, N=50, s=0)), "A"))
    (found,) = duration.in_branching(process, np.ones((1, 1)), np.array([[0.01]]), 0.01 / 50)[0]
    assert found == pytest.approx(-50 * np.log(-np.expm1(-0.01)), rel=2e-3)
    (feller,) = duration.in_a_diffusion(np.array([1e-4]), 0.0, 2.0, np.array([1.0]))[0]
    assert feller == pytest.approx(1e-4 * (1 - np.euler_gamma - np.log(1e-4)), rel=1e-3)


def test_the_refined_time_of_one_mutant_has_its_first_generations():
    model = reference.model("asymmetric", N=60, s=0.03)
    found, truth = sk.predict(model, n0=[0, 1], method="refined", order=3), sk.exact(model, n0=[0, 1])
    assert abs(found._diffusion.value("T", found.z0) / truth.T - 1) > 0.05
    assert [found.T, found.T_loss] == pytest.approx([truth.T, truth.T_loss], rel=0.015)


def test_an_allele_that_lingers_downstream_leaves_no_time():
    found = branching(sk.Model([[0.9, 0], [0.1, 1]], 1, [1, -3], 200, 0.1), n0=[1, 0])
    assert (found.Q, found.T, found.methods.T) == (pytest.approx(0.1 / 1.1, rel=0.15), None, None)
    assert any(warning.startswith("no value for T") for warning in found.warnings)


@pytest.mark.parametrize("argument", [{"order": 2}, {"digits": 20}])
def test_it_takes_no_order_and_no_digits(argument):
    with pytest.raises(sk.SkerryError, match=f"leave {next(iter(argument))} out"):
        branching(sk.one_deme(alpha=1, N=10, s=0), n0=1, **argument)
