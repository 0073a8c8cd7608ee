"""Models that are valid though unusual, and slips whose true cause must be named."""

from fractions import Fraction

import pytest
from reference import LOPSIDED, RACE, reactions

import skerry as sk

INITIAL_STATE = {"a": 2, "b": 3}
VALUES = {"r1": 1, "r2": 3, "N": 5, "s": 0.1}


def birth_death_Q(fitnesses):
    """Of one mutant, from the fitness of A at each count at which both alleles are present."""
    total = term = Fraction(1)
    for fitness in fitnesses:
        term /= fitness
        total += term
    return 1 / total


@pytest.mark.slow
def test_types_that_affect_no_allele_are_not_counted():
    lines = [line.replace("-> :", "-> dead:") for line in RACE] + ["dead -> soil: k*dead"]
    model, plain = reactions(lines, **VALUES), reactions(RACE, **VALUES)
    result = sk.exact(model, n0=INITIAL_STATE | {"dead": 7})
    assert (model.types, result.Q) == (("a", "b"), sk.exact(plain, n0=INITIAL_STATE).Q)
    assert sk.exact(model, n0=[INITIAL_STATE.get(name, 7) for name in ("a", "dead", "b", "soil")]).Q == result.Q
    assert any('"soil" is not counted' in note for note in result.notes)
    assert sk.predict(model, 0.4, method="paper").Q == sk.predict(plain, 0.4, method="paper").Q


def test_a_type_that_acts_through_another_is_counted():
    lines = [*RACE, "a -> a + u: a", "u -> v: u", "v -> w: v", "b -> : b*v/N"]
    assert reactions(lines).types == ("a", "b", "u", "v")


@pytest.mark.parametrize("line", ["a --> 2 a: r*a", "a => 2a: r*a", "birth: a -> 2 a: r*a", "J0: a -> 2 a; r*a;"])
def test_other_ways_to_write_a_reaction(line):
    result, plain = (reactions([first, *RACE[1:]], r=2, r1=1, r2=1, N=2) for first in (line, "a -> 2 a: r*a"))
    assert sk.exact(result, n0=[1, 1]).T == sk.exact(plain, n0=[1, 1]).T


@pytest.mark.parametrize("cycle", ["moran", "wright-fisher"])
def test_a_fitness_of_zero_is_the_limit_of_small_ones(cycle):
    model = sk.Model(LOPSIDED, alpha=[-1, 2], N=3, s=1, cycle=cycle)
    result, nearly = (sk.exact(model.subs(s=s), n0=[3, 1]) for s in (1, 1 - 1e-9))
    assert (result.Q, result.T) == pytest.approx((nearly.Q, nearly.T), rel=1e-6)
    runs = sk.simulate(model, n0=[3, 1], runs=20_000, seed=1)
    assert abs(runs.Q - result.Q) < 4 * runs.Q_se
    assert abs(runs.T - result.T) < 4 * runs.T_se


def test_a_recessive_lethal():
    model = sk.one_deme(alpha=1, s=-1, dominance=0, N=1, cycle="wright-fisher", ploidy=2)
    result = sk.exact(model, n0=1)  # the heterozygote's offspring is again one with the probability 1/2
    assert (result.Q, result.T) == pytest.approx((0.5, 2))


def test_a_game_may_be_undefined_where_an_allele_is_absent():
    model = sk.one_deme(alpha="1/x + 1/(1 - x)", N=4, s=0.25)
    Q = birth_death_Q(1 + Fraction(1, n) + Fraction(1, 4 - n) for n in (1, 2, 3))
    assert sk.exact(model, n0=1, rational=True).Q == Q
    runs = sk.simulate(model, n0=1, runs=20_000, seed=1)
    assert abs(runs.Q - Q) < 4 * runs.Q_se


def test_an_exponent_may_be_a_parameter_or_a_count():
    game = sk.one_deme(alpha="x**k", N=4, s=1)
    Q = birth_death_Q(1 + Fraction(n, 4) ** 3 for n in (1, 2, 3))
    assert sk.exact(game.subs(k=3), n0=1, rational=True).Q == Q
    assert sk.exact(reactions(["b -> a: a*b*(1 + (a/N)**k)", "a -> b: a*b"], k=3, N=4), n0=[3, 1]).Q == pytest.approx(Q)
    process = sk.Process({"n": "N"}, [({"n": 1}, "(1 + s)**n*n*(N - n)"), ({"n": -1}, "n*(N - n)")])
    assert sk.exact(process.subs(N=4, s=1), n0=1).Q == pytest.approx(birth_death_Q([2, 4, 8]))
    with pytest.raises(sk.SkerryError, match="smaller exponent"):
        sk.one_deme(alpha="9**k").subs(k=10**9)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: sk.ring().subs(cycle="birth-first"), 'unknown cycle "birth-first"'),
        (lambda: sk.island(mating="random"), r'unknown parameter "mating"(?!.*random)'),
        (lambda: reactions(RACE, mating="at random"), 'unknown parameter "mating"'),
        (lambda: reactions(["a <-> b: a*b"]), "runs one way"),
        (lambda: sk.sweep(sk.Model(LOPSIDED, sizes=[4, 6], s=0), 0.5, over={"N": [4, 8]}), "N changes nothing"),
        (lambda: sk.sweep(reactions([*RACE[2:], "a -> : a"], r2=1, N=5), 0.5, over={"s": [0, 1]}), "s changes nothing"),
    ],
)
def test_a_slip_is_given_its_true_cause(make, message):
    with pytest.raises(sk.SkerryError, match=message):
        make()
