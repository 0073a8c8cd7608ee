"""Every verb means the same start: diploids in their neutral proportions, and a mutant among settled residents."""

import pytest

import skerry as sk
from skerry.methods.reduction import initial_states
from skerry.model import initial_state
from skerry.model.builders.definition import with_values

DIPLOIDS = sk.Model([[0.9, 0.2], [0.1, 0.8]], sizes=[50, 100], alpha=1, s=0.1, cycle="wright-fisher", ploidy=2)


def genotypes(model, **given):
    """AA and Aa in each deme."""
    description = with_values(model)
    return initial_state.state(
        description, initial_states.counts(description, initial_state.from_arguments(description, **given))[0]
    ).tolist()


def test_diploids_start_in_Hardy_Weinberg_proportions_or_those_that_selfing_gives():
    assert genotypes(DIPLOIDS, x0=0.4) == [8, 24, 16, 48]
    assert genotypes(DIPLOIDS.subs(selfing="2/3"), x0=0.4) == [14, 12, 28, 24]  # F = 1/2
    assert genotypes(DIPLOIDS.subs(selfing=1), mutant_in="2") == [0, 0, 0, 1]
    assert genotypes(DIPLOIDS, n0={"AA": [1, 0], "Aa": [0, 40]}) == [1, 0, 0, 40]


def test_all_verbs_start_underdominant_diploids_alike():
    model = sk.one_deme(alpha=1, N=25, s=0.5, cycle="wright-fisher", ploidy=2, dominance=-1)
    chain = sk.exact(model, 0.4)
    assert chain.Q == sk.exact(model, n0={"AA": 4, "Aa": 12}).Q == sk.predict(model, 0.4).Q
    assert chain.Q > 1.2 * sk.exact(model, n0={"AA": 0, "Aa": 20}).Q
    runs = sk.simulate(model, 0.4, runs=20_000, seed=1)
    assert runs.Q == pytest.approx(chain.Q, abs=4 * runs.Q_se)


def test_a_mutant_meets_the_residents_at_their_own_equilibrium():
    """B alone settles where 2 (1 - s) = 1 + b/N."""
    lines = ["a -> 2 a: 2*a", "b -> 2 b: 2*(1 - s)*b", "a -> : a*(1 + (a + b)/N)", "b -> : b*(1 + (a + b)/N)"]
    model = sk.reactions(lines, A="a", B="b", N=5_000, s=0.2)
    assert sk.simulate(model, mutant_in="1", runs=1, seed=1).n0.tolist() == [1, 3_000]
    assert sk.predict(model, mutant_in="1", method="branching").Q == pytest.approx(1 - 1.6 / 2, rel=0.01)
    with pytest.raises(sk.SkerryError, match="no residents to invade"):
        sk.simulate(model.subs(s=0.6), mutant_in="1", runs=1)


@pytest.mark.parametrize("verb", [sk.exact, sk.simulate, sk.check])
@pytest.mark.parametrize(("x0", "allele"), [(0.01, "A"), (0.99, "B")])
def test_a_start_that_rounds_to_no_copy_is_refused(verb, x0, allele):
    with pytest.raises(sk.SkerryError, match=f"rounds to no copy of {allele}"):
        verb(sk.one_deme(alpha=1, N=30, s=0.01), x0)
