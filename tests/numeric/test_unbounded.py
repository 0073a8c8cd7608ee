"""The chain and the simulator where counts have no bound."""

import math

import numpy as np
import pytest
import sympy as sp
from reference import LOPSIDED, RACE, reactions
from references import life_cycles

import skerry as sk
from skerry.app.verbs.exact import solved
from skerry.model.builders.definition import description_of

CROWDED = [
    "a -> 2 a: 4*(1 + s*alpha)*a*(1 - (a + b)/(beta*N))",
    "b -> 2 b: 4*b*(1 - (a + b)/(beta*N))",
    "a -> : a",
    "b -> : b",
    "a -> a': 2*a*(1 - (a' + b')/(beta'*N))",
    "b -> b': 2*b*(1 - (a' + b')/(beta'*N))",
]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("N", "s", "Q", "T"),
    [
        (50, 0, 0.43091977, 9.7337792),
        (100, 0, 0.41693307, 20.562346),
        (200, 0, 0.41074559, 42.15948),
        (100, 0.005, 0.46908918, 20.412882),
    ],
)
def test_the_race_has_the_reference_values(N, s, Q, T):
    model, n0 = reactions(RACE).subs(r1=1, r2=3, N=N, s=s), {"a": 3 * N // 10, "b": 7 * N // 10}
    result = sk.exact(model, n0=n0)
    assert (result.Q, result.T, result.extinction) == pytest.approx((Q, T, 0), rel=1e-7)
    assert "cut off" in result.notes[0]
    runs = sk.simulate(model, x0=0.3, runs=200_000 // N, seed=1)
    assert runs.n0.tolist() == list(n0.values())
    assert abs(runs.Q - Q) < 4 * runs.Q_se
    assert abs(runs.T - T) < 4 * runs.T_se


def test_reactions_on_unequal_demes_follow_their_biology():
    model = reactions(CROWDED, on=sk.Model(LOPSIDED, [1, 2], [1, -0.5], N=3, s=0.3))
    Q, T, _ = life_cycles.absorbed((1, 1, 0, 4), life_cycles.crowded_demes(LOPSIDED, [3, 6], [0.3, -0.15], move=2))
    n0 = {"a": [1, 0], "b": [1, 4]}
    result, runs = sk.exact(model, n0=n0), sk.simulate(model, n0=n0, runs=20_000, seed=1)
    assert (result.Q, result.T, result.notes) == (pytest.approx(Q, rel=1e-10), pytest.approx(T, rel=1e-10), ())
    assert abs(runs.Q - Q) < 4 * runs.Q_se
    assert abs(runs.T - T) < 4 * runs.T_se


def test_extinction_is_an_outcome_of_its_own(skerry, tmp_path):
    duel = reactions(["a + b -> : 3*a*b", "a -> : a", "b -> : 2*b"])
    exactly = sk.exact(duel, n0=[1, 1], rational=True)
    assert (exactly.Q, exactly.extinction, exactly.T) == (sp.Rational(1, 3), sp.S.Half, sp.Rational(1, 6))

    def events(state):
        a, b = state
        return [((a - 1, b - 1), 3 * a * b), ((a - 1, b), a), ((a, b - 1), 2 * b)]

    result, runs = sk.exact(duel, n0=[4, 4]), sk.simulate(duel, n0=[4, 4], runs=20_000, seed=1)
    assert [result.Q, result.T, result.extinction] == pytest.approx(life_cycles.absorbed((4, 4), events), rel=1e-12)
    assert abs(runs.extinction - result.extinction) < 4 * runs.extinction_se
    sk.save(duel, tmp_path / "duel.toml")
    assert "extinction" in skerry("simulate duel.toml --n0 a=4,b=4 --csv runs.csv").output
    assert "extinct" in (tmp_path / "runs.csv").read_text()


def test_digits_raise_the_cut_further():
    model = reactions(RACE).subs(r1=1, r2=3, N=3, s=0.1)
    rough, fine = sk.exact(model, n0=[1, 2]), sk.exact(model, n0=[1, 2], digits=15)
    assert fine.states > rough.states
    assert float(fine.Q) == pytest.approx(rough.Q, rel=1e-8)


def test_counts_that_grow_without_end_are_refused():
    growing = reactions(["a -> 2 a: 2*a", "b -> 2 b: 2*b", "a -> : a", "b -> : b"])
    result = sk.check(growing, n0=[3, 3], runs=5, max_time=1)
    assert result.exact is None
    assert any("grows without bound" in note for note in result.notes)


@pytest.mark.parametrize("verb", [sk.exact, sk.simulate])
def test_a_reaction_that_takes_more_than_there_are_is_named(verb):
    model = reactions(["2 a -> : a", "b -> : b/100"])
    with pytest.raises(sk.SkerryError, match=r"reaction 1.*takes more than there are.*a=1"):
        verb(model, n0=[3, 50])


def test_the_cut_leaves_room_for_a_burst():
    model = reactions([*RACE, "a -> 41 a: a/100"], r1=1, r2=1, N=5, s=0)
    result, runs = sk.exact(model, n0=[2, 3]), sk.simulate(model, n0=[2, 3], runs=200_000, seed=1)
    assert abs(runs.Q - result.Q) < 4 * runs.Q_se < result.Q - 0.4


def test_growth_in_linked_demes_is_refused_at_once():
    lines = ["a -> 2 a: 3*a", "b -> 2 b: 2*b", "a -> : a", "b -> : b", "a -> a': a", "b -> b': b"]
    with pytest.raises(sk.SkerryError, match="grows without bound"):
        sk.exact(reactions(lines, on=sk.Model(LOPSIDED)), n0={"a": [1, 0], "b": [0, 1]})


def test_one_allele_may_grow_without_bound():
    """The only B dies at the rate 1. Before that, a linear birth-death process may have died out."""
    result = sk.exact(reactions(["a -> 2 a: 2*a", "a -> : a", "b -> : b"]), n0=[1, 1])
    assert result.Q == pytest.approx(math.log(2), rel=1e-7)


def test_a_population_may_grow_far_beyond_its_initial_size():
    lines = ["a -> 2 a: 2*a", "b -> 2 b: 2*b", "a -> : a*(1 + (a + b)/60)", "b -> : b*(1 + (a + b)/60)"]
    assert sk.exact(reactions(lines), n0=[1, 3]).Q == pytest.approx(0.25)


def test_a_conserved_total_is_not_cut():
    lines = ["b -> a: a*b*(1 + wet)", "a -> b: a*b", "wet -> dry: wet", "dry -> wet: dry"]
    result = sk.exact(reactions(lines, N=3_000), n0={"a": 1, "b": 2_999, "wet": 1, "dry": 0})
    assert (result.states, result.notes) == (2 * 3_001, ())


def test_an_answer_that_has_not_settled_within_the_limit_is_refused():
    model, n0 = reactions(RACE).subs(r1=1, r2=3, N=10, s=0), [3, 7]
    with pytest.raises(sk.SkerryError, match=r"had not settled below a cut at \d+ individuals.*states within reach"):
        solved(description_of(model), np.array(n0), most=sk.exact(model, n0=n0).states - 1)


def test_fractions_need_counts_that_the_rates_keep_bounded():
    """The only B dies at the rate 1, while the A grow to 30, which is above the first cut."""
    capped = reactions(["a -> 2 a: a*(30 - a)", "b -> : b"])
    result = sk.exact(capped, n0=[1, 1], rational=True)
    assert (result.Q, result.T, result.states, result.notes) == (1, 1, 2 * 30, ())
    with pytest.raises(sk.SkerryError, match="need counts that the rates keep bounded"):
        sk.exact(reactions(["a -> 2 a: a", "b -> : b"]), n0=[1, 1], rational=True)


def test_reactions_are_solved_in_symbols():
    result = sk.exact(reactions(["a -> : a", "b -> : k*b"]), n0=[1, 1], rational=True)
    (k,) = result.Q.free_symbols
    assert sp.cancel(result.Q - k / (1 + k)) == 0


def test_too_many_combinations_of_counts_are_refused():
    model = reactions(CROWDED, on=sk.ring(D=12, theta=0.5, alpha=1, N=50, s=0))
    with pytest.raises(sk.SkerryError, match="1e19 combinations"):
        sk.exact(model, n0={"a": 10, "b": 10})
