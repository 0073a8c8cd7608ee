"""The deterministic system under strong selection, where a series in s misleads."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from reference import LOPSIDED, reactions

import skerry as sk

# Alone, B settles at 1 and A at 1 + 2 s. So A invades if p < 2, and B if (1 + s q)(1 + 2 s) < 1.
COMPETITORS = [
    "a -> 2 a: 2*(1 + s)*a",
    "a -> : a*(1 + (a + (1 + s*p)*b)/N)",
    "b -> 2 b: 2*b",
    "b -> : b*(1 + ((1 + s*q)*a + b)/N)",
]


def physical(model, **options):
    return [(point.x.tolist(), point.stable) for point in sk.fixed_points(model, **options) if point.physical]


def test_a_strongly_favoured_allele_fixes_unless_the_series_is_asked_for():
    model = sk.Model(LOPSIDED, alpha=[1, 2], s=2)
    assert physical(model) == [([0, 0], False), ([1, 1], True)]
    assert sk.trajectory(model, 0.1, [500])[0] == pytest.approx([1, 1])
    assert sk.stability_regions(model, {"s": [-0.5, 2]}).tolist() == ["B", "A"]
    assert sk.stability_regions(model, {"s": [2]}, order=2).tolist() == ["polymorphic"]
    dots = [line.get_xydata().tolist() for line in sk.plot_phase_portrait(model, ax=Figure().subplots()).lines[-2:]]
    assert dots == [[[0, 0]], [[1, 1]]]


def test_generations_follow_the_textbook_recursions():
    diploids = sk.one_deme(alpha=1, s=-1, dominance=0, cycle="wright-fisher", ploidy=2)
    lethal = sk.trajectory(diploids, 0.25, [1, 2, 11]).ravel()
    assert lethal[1:] == pytest.approx(lethal[0] / (1 + np.array([1, 10]) * lethal[0]))
    assert sk.stability_regions(diploids, {"dominance": [-0.5, 0.5]}).tolist() == ["polymorphic", "B"]
    with pytest.raises(sk.SkerryError, match="cannot be negative"):
        sk.stability_regions(diploids, {"s": [-2, 0]})

    # The fitnesses are 1/2, 3/2 and 1, so the frequency of A settles at 1/3.
    (stable,) = (x for x, is_stable in physical(diploids.subs(s=-0.5, dominance=-1)) if is_stable)
    assert stable == pytest.approx([1 / 9, 4 / 9])


def test_generations_are_counted_in_whole_numbers():
    with pytest.raises(sk.SkerryError, match="give whole numbers"):
        sk.trajectory(sk.one_deme(alpha=1, s=0.1, cycle="wright-fisher"), 0.25, [0.5])


def test_a_threshold_under_a_conserved_total():
    lines = ["a -> b: a*b/N*(1 + s/4)**3", "b -> a: a*b/N*(1 + s*a/N)**3"]
    model = reactions(lines, s=4)
    assert physical(model) == [([0, 1], True), ([0.25, 0.75], False), ([1, 0], True)]


def test_residents_are_at_their_own_equilibrium():
    s, p, q = 2, np.array([1.9, 2, 2.1]), np.array([-0.41, -0.39])
    regions = sk.stability_regions(reactions(COMPETITORS, s=s), {"p": p, "q": q})
    assert regions.tolist() == [["polymorphic", "A"], ["neutral", "neutral"], ["B", "either"]]


def test_the_series_for_reactions_has_the_limits_of_weak_selection():
    """At first order in s, A invades if p < 2, and B if q < -2."""
    regions = sk.stability_regions(reactions(COMPETITORS, s=0.01), {"p": [1.9, 2.1], "q": [-2.1, -1.9]}, order=1)
    assert regions.tolist() == [["polymorphic", "A"], ["B", "either"]]


def test_residents_that_grow_without_bound_have_no_region():
    lines = ["a -> 2 a: a*(2 + s*a/N)", "a -> : a*(1 + (a + b)/N)", *COMPETITORS[2:]]
    with pytest.raises(sk.SkerryError, match="at s=2, A on its own has no stable equilibrium"):
        sk.stability_regions(reactions(lines, q=0), {"s": [0.5, 2]})


def test_fixed_points_of_a_drift_that_is_not_rational_need_an_order():
    model = reactions(["b -> a: a*b/N*exp(s*(1 - 2*a/N))", "a -> b: a*b/N"], s=1)
    with pytest.raises(sk.SkerryError, match="An order helps"):
        sk.fixed_points(model)
    assert ([0.5, 0.5], True) in physical(model, order=1)
    assert sk.trajectory(model, 0.1, [200])[0] == pytest.approx([0.5, 0.5])
