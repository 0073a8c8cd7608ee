"""Every verb means the same initial state: diploids in neutral proportions, and a mutant among settled residents."""

import numpy as np
import pytest
from reference import LOPSIDED, reactions

import skerry as sk
from skerry.methods.reduction import initial_states
from skerry.model import entries, initial_state
from skerry.model.builders.definition import with_values

DIPLOIDS = sk.Model([[0.9, 0.2], [0.1, 0.8]], sizes=[50, 100], alpha=1, s=0.1, cycle="wright-fisher", ploidy=2)


def genotypes(model, **arguments):
    """Return the initial numbers of AA and Aa in each deme."""
    description = with_values(model)
    return initial_state.type_counts(
        description, initial_states.counts(description, initial_state.from_arguments(description, **arguments))[0]
    ).tolist()


def test_diploids_start_in_Hardy_Weinberg_proportions_or_those_that_selfing_gives():
    assert genotypes(DIPLOIDS, x0=0.4) == [8, 24, 16, 48]
    assert genotypes(DIPLOIDS.subs(selfing="2/3"), x0=0.4) == [14, 12, 28, 24]  # F = 1/2
    assert genotypes(DIPLOIDS.subs(selfing=1), mutant_in="2") == [0, 0, 0, 1]
    assert genotypes(DIPLOIDS, n0={"AA": [1, 0], "Aa": [0, 40]}) == [1, 0, 0, 40]


@pytest.mark.slow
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
def test_an_initial_frequency_that_rounds_to_no_copy_is_refused(verb, x0, allele):
    with pytest.raises(sk.SkerryError, match=f"rounds to no copy of {allele}"):
        verb(sk.one_deme(alpha=1, N=30, s=0.01), x0)


@pytest.mark.parametrize("x0", [["1/4", "1/3"], ["0.37", "0.01"], ["0.2", "0.5"]])
def test_the_mixture_of_whole_states_has_the_neutral_Q_of_the_frequencies(x0):
    model, u = with_values(sk.Model(LOPSIDED, sizes=[5, 8], s=0)), np.array([0.3, 0.7])
    frequencies = initial_state.frequencies(model, x0)
    weights, states = zip(*initial_state.bracketing_states(model, frequencies, u), strict=True)
    assert (sum(weights), min(weights) > 0) == (pytest.approx(1), True)
    assert np.array(weights) @ (np.array(states) / [5, 8]) @ u == pytest.approx(entries.floats(frequencies) @ u)


def test_a_deme_without_reproductive_value_is_rounded_to_the_nearest():
    model = with_values(sk.Model([[0.8, 0], [0.2, 1]], sizes=[5, 8], s=0))
    frequencies = initial_state.frequencies(model, [0.4, 0.35])
    ((weight, state),) = initial_state.bracketing_states(model, frequencies, np.array([1.0, 0.0]))
    assert (weight, state.tolist()) == (1, [2, 3])


DEATHS = reactions(["a -> : a", "b -> : b"])


@pytest.mark.parametrize(
    ("model", "arguments", "message"),
    [
        (DIPLOIDS, {"n0": {"AA": [30, 0], "Aa": [21, 0]}}, 'more AA and Aa than deme "1" has'),
        (DIPLOIDS, {"x0": {"AA": 0.1}}, "x0 is the frequency of A"),
        (sk.one_deme(alpha=1, N=5, s=0), {"n0": {"A": 1}}, "n0 by type is for reactions and diploids"),
        (sk.one_deme(alpha=1, s=0), {"n0": [1], "rational": True}, "sizes of the demes are not numbers"),
        (DIPLOIDS.subs(selfing="q"), {"x0": 0.4, "rational": True}, "depend on the selfing rate"),
        (DEATHS, {"n0": [1, 2, 3]}, "needs a count for each type"),
        (DEATHS, {"n0": {"a": 1.5, "b": 1}}, "give whole numbers"),
        (DEATHS, {"n0": "a=1,b=2,a=3"}, 'gives "a" twice'),
    ],
)
def test_an_initial_state_that_cannot_be_read_says_why(model, arguments, message):
    with pytest.raises(sk.SkerryError, match=message):
        sk.exact(model, **arguments)
