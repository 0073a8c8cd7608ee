"""The checks on a user's rates, and the rates at which a lost allele comes back."""

import pytest
import reference

import skerry as sk
from skerry.model.builders.definition import description_of
from skerry.numeric.rates import faults
from skerry.numeric.rates.rates import RatesByDeme


def process(gain, loss):
    return sk.Process({"n": "N"}, [({"n": 1}, gain), ({"n": -1}, loss)]).subs(N=10)


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        # Demes of 4, 8 and 6, whose individuals mutate at these rates per generation of 18 births.
        (reference.three_demes(N=4, s=0.1, mutation_to_A=[0.09, 0, 0.03], mutation_to_B=0.05), [0.54 / 18, 0.05]),
        (process("(N - n)*(n + 2)", "n*(N - n + 3)"), [20, 30]),
        (reference.three_demes(N=4, s=0.1), [0, 0]),
    ],
    ids=["life cycle", "process", "no mutation"],
)
def test_a_lost_allele_comes_back_at_the_total_rate_of_mutation(model, expected):
    demes = RatesByDeme(description_of(model))
    assert faults.rates_of_return(demes) == pytest.approx(expected, rel=1e-14)
    assert faults.mutates(demes) == any(expected)


@pytest.mark.parametrize("verb", [sk.exact, sk.simulate])
def test_rates_that_go_on_after_fixation_are_refused(verb):
    with pytest.raises(sk.SkerryError, match=r"no fixation.*stationary"):
        verb(process("(N - n)*(n + 2)", "n*(N - n)"), n0=[3])


def test_a_state_that_nothing_leaves_is_refused():
    stuck = process("n*(N - n)*(n - 5)**2", "n*(N - n)*(n - 5)**2")
    with pytest.raises(sk.SkerryError, match="never absorbed; check its rates"):
        sk.exact(stuck, n0=[3])
    with pytest.raises(sk.SkerryError, match=r"n=5.*nothing can happen"):
        sk.simulate(stuck, n0=[3], runs=100, seed=1)


def test_the_stationary_distribution_leaves_out_a_state_that_cannot_be_entered():
    """The last A never dies. By detailed balance, n copies have a weight of C(10, n), for n from 1 to 10."""
    result = sk.stationary(process("(N - n)*n", "n*(n - 1)"))
    assert result.exact.mean == pytest.approx(2**9 / (2**10 - 1), rel=1e-12)
