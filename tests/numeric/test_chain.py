"""The exact chain of single events: its values, and their accuracy where probabilities or times are extreme."""

import mpmath
import numpy as np
import pytest
import reference
import sympy as sp

import skerry as sk
from skerry.numeric.linalg import solver
from skerry.numeric.markov import rescaling


def hub(D, N):
    return sk.hub(D=D, **reference.HUB, N=N, s=0.03)


@pytest.mark.parametrize(
    ("model", "n0", "Q", "T"),
    [
        (reference.model("asymmetric", N=3, s=0), [1, 0], 0.04761904762, 15.22367127),
        (reference.model("asymmetric", N=3, s=0.1), [1, 0], 0.04240817039, 15.94944375),
        (hub(2, 100), [1, 0], 0.02737745648, 5505.506561),
        (hub(2, 100), [0, 1], 0.00143673191, 530.0128398),
        (hub(2, 100), [30, 10], 0.5713535415, 72396.25488),
        (hub(4, 6), [1, 0, 0, 0], 0.05899255225, 226.0697772),
        (hub(4, 6), [3, 1, 1, 1], 0.1988014249, 569.8925044),
    ],
)
def test_reference_values(model, n0, Q, T):
    result = sk.exact(model, n0=n0)
    assert [result.Q, result.T] == pytest.approx([Q, T], rel=1e-9)
    assert result.Q * result.T_fixation + (1 - result.Q) * result.T_loss == pytest.approx(result.T, rel=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("s", reference.TWO_DEMES)
def test_all_initial_states_at_once(s):
    every = sk.exact(reference.model("two demes", N=300, s=s), 0.5).every_start
    for n0, Q, T in reference.TWO_DEMES[s]:
        (k,) = np.flatnonzero((every.n == n0).all(axis=1))
        assert [every.Q[k], every.T[k]] == pytest.approx([Q, T], rel=1e-9)


def test_neutral_Q_is_the_weighted_initial_frequency():
    model = reference.three_demes(N=6, s=0)
    every, u = sk.exact(model, 0.5).every_start, np.array(sk.derive(model).u, float).ravel()
    assert every.Q == pytest.approx(every.n / [6, 12, 9] @ u, rel=1e-11)


def test_rare_fixation_keeps_its_digits():
    model = sk.one_deme(alpha=1, N=100, s=-0.5)
    assert sk.exact(model, n0=[1]).Q == pytest.approx(1 / (2**100 - 1), rel=1e-12, abs=0)
    assert sk.exact(model, n0=[1], rational=True).Q == sp.Rational(1, 2**100 - 1)
    with mpmath.workdps(70):
        assert abs(sk.exact(model, n0=[1], digits=60).Q * (2**100 - 1) - 1) < 1e-60
    beyond = sk.exact(model.subs(N=2000), n0=[1])
    assert (beyond.Q, beyond.log_Q, len(beyond.warnings)) == (0, pytest.approx(-2000 * np.log(2), rel=1e-12), 1)


def test_long_lived_polymorphism_keeps_its_digits():
    model = sk.Model([[0.97, 0.02], [0.03, 0.98]], alpha=[5, -0.85], N=36, s=1)
    result, precise = sk.exact(model, 0.5), sk.exact(model, 0.5, digits=20)
    assert result.T > 1e22
    for key in ("Q", "T", "T_fixation", "T_loss"):
        assert result[key] == pytest.approx(float(precise[key]), rel=1e-11, abs=0)


@pytest.mark.slow
@pytest.mark.parametrize(("theta", "N", "s", "Q"), [(0.99, 140, 0.5, 0.998164479083), (0.999, 60, 0.8, 0.02195071237)])
def test_a_small_residual_does_not_pass_for_a_right_answer(theta, N, s, Q):
    assert sk.exact(sk.two_deme(theta=theta, alpha1=1, alpha2=-0.6, N=N, s=s), 0.5).Q == pytest.approx(Q, rel=1e-10)


def test_nothing_relies_on_a_type_wider_than_a_double():
    folders = ("app", "codegen", "model", "numeric", "symbolic")
    sources = [path for folder in folders for path in (reference.ROOT / folder).rglob("*.py")]
    wide = ("longdouble", "float128", "float96")
    assert len(sources) > 50
    assert [path.name for path in sources if any(word in path.read_text(encoding="utf-8") for word in wide)] == []


def balance(seed):
    """Two unequal demes that hold A and B apart, for anything from a short time to 1e40 births."""
    rng = np.random.default_rng(seed)
    a, b = np.round(10 ** rng.uniform(-4, -1, 2), 6)
    alpha = np.round([rng.uniform(0.5, 3), -rng.uniform(0.4, 1)], 2)
    return sk.Model(
        [[1 - a, b], [a, 1 - b]], [1, 1.5], alpha, 2 * int(rng.integers(11, 19)), round(rng.uniform(0.3, 0.9), 2)
    )


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(16))
def test_strong_balances_agree_with_many_digits_from_every_state(seed):
    result, precise = (sk.exact(balance(seed), 0.5, digits=digits).every_start for digits in (None, 15))
    assert len(result.Q) > solver.DENSE + 2
    for key in ("Q", "T", "T_fixation", "T_loss"):
        expected = np.array(getattr(precise, key)[1:-1], float)
        assert np.array(getattr(result, key)[1:-1]) == pytest.approx(expected, rel=1e-9, abs=0)


def test_a_chain_that_can_be_neither_bounded_nor_eliminated_is_refused(monkeypatch):
    monkeypatch.setattr(solver, "MAX_ELIMINATED", 0)
    with pytest.raises(sk.SkerryError, match="too ill-conditioned"):
        sk.exact(sk.two_deme(theta=0.999, alpha1=1, alpha2=-0.6, N=60, s=0.8), 0.5)


def test_refinement_alone_solves_a_chain_that_plain_LU_gets_wrong(monkeypatch):
    model = sk.two_deme(theta=0.99, alpha1=1, alpha2=-0.6, N=70, s=0.5)
    with monkeypatch.context() as patch:
        patch.setattr(solver, "MAX_ELIMINATED", 0)
        refined = sk.exact(model, 0.5)
    monkeypatch.setattr(solver.Solver, "condition", np.inf)
    eliminated = sk.exact(model, 0.5)
    assert refined.T > 1e11
    assert [refined.Q, refined.T] == pytest.approx([eliminated.Q, eliminated.T], rel=1e-12)


@pytest.mark.slow
def test_a_probability_below_the_range_of_doubles_has_its_logarithm_and_its_time():
    model = sk.one_deme(alpha=1, N=100_000, s=-0.01)
    result = sk.exact(model, n0=[1])
    assert result.log_Q == pytest.approx(np.log(1 / 0.99 - 1) + 100_000 * np.log(0.99), rel=1e-13)
    assert (result.Q, "log_Q" in result.warnings[0], "-1009.63" in repr(result)) == (0, True, True)
    mirrored = sk.exact(model.subs(s="1/99"), n0=[99_999])  # B has the fitness 0.99
    assert (mirrored.T_loss, mirrored.warnings) == (pytest.approx(result.T_fixation, rel=1e-10), ())


@pytest.mark.parametrize(
    "model",
    [
        sk.Model([[0.7, 0.2], [0.3, 0.8]], [1, 1.5], ["-1 + 1e-14", "-1 + 1e-12"], 20, 1),
        sk.Model([[0.7, 0], [0.3, 1]], [1, 1.5], [1e40, 1e20], 20, 1),
    ],
)
def test_rescaled_probabilities_agree_with_many_digits_from_every_state(model):
    result, precise = (sk.exact(model, n0=[1, 0], digits=digits) for digits in (None, 15))
    assert result.log_Q == pytest.approx(float(precise.log_Q), rel=1e-12, abs=1e-15)
    for key in ("T", "T_fixation", "T_loss"):
        mine, expected = getattr(result.every_start, key), getattr(precise.every_start, key)
        assert list(np.ma.getmaskarray(mine)) == list(np.ma.getmaskarray(expected))
        assert np.ma.filled(mine, 0) == pytest.approx(np.ma.filled(expected, 0).astype(float), rel=1e-10)


def test_a_probability_out_of_reach_is_said_to_be(monkeypatch):
    monkeypatch.setattr(rescaling, "MAX_RESCALED", 0)
    result = sk.exact(sk.one_deme(alpha=1, N=2000, s=-0.5), n0=[1])
    assert (result.Q, result.log_Q, result.T_fixation, "too far below" in result.warnings[0]) == (0, None, None, True)
    result = sk.exact(sk.one_deme(alpha=1, N=2000, s=1), n0=[1999])
    assert (result.Q, result.T_loss, "T_loss" in result.warnings[0]) == (1, None, True)


@pytest.mark.slow
def test_times_beyond_doubles_leave_Q_right():
    model = sk.one_deme(alpha="1 - 2.1*x", N=4500, s=0.9)
    result, precise = sk.exact(model, 0.5), sk.exact(model, 0.5, digits=15)
    assert precise.T > mpmath.mpf("1e310")
    assert (result.T, result.log_Q) == (np.inf, pytest.approx(float(precise.log_Q), rel=1e-13))
    assert "use digits" in result.warnings[-1]


@pytest.mark.slow
def test_rational_functions_of_s():
    s = sp.Symbol("s")
    Q = sk.exact(reference.model("asymmetric", N=3), n0=[1, 0], rational=True).Q
    assert (Q.subs(s, 0), Q.diff(s).subs(s, 0)) == (sp.Rational(1, 21), sp.Rational(-701, 17073))
    assert sk.exact(sk.one_deme(alpha=1, N=7, s=0), n0=[1], rational=True).T == 6 * sp.harmonic(6)


def test_lumping_changes_nothing():
    lumped = sk.exact(hub(4, 4), n0=[2, 3, 0, 1])
    apart = sk.exact(hub(4, 4).subs(alpha=[1, -1, "-1 + 1e-30", "-1 - 1e-30"]), n0=[2, 3, 0, 1])
    assert (lumped.states, apart.states) == (13 * 35, 13 * 125)
    assert [lumped.Q, lumped.T_fixation] == pytest.approx([apart.Q, apart.T_fixation], rel=1e-10)


def test_multigrid_keeps_the_relative_accuracy_of_every_state(monkeypatch):
    model = reference.three_demes(N=10, s=0.6, alpha=[-1, -1.5, -1.2])
    direct = sk.exact(model, 0.4).every_start
    monkeypatch.setattr(solver, "MAX_DIRECT", 0)
    monkeypatch.setattr(solver, "MAX_ELIMINATED", 0)
    iterated = sk.exact(model, 0.4).every_start
    assert direct.Q[1] < 1e-18
    assert iterated.Q == pytest.approx(direct.Q, rel=1e-9, abs=0)
    assert iterated.T == pytest.approx(direct.T, rel=1e-9)


@pytest.mark.parametrize("iterations", [500, 2], ids=["it converges", "multigrid takes over"])
def test_a_chain_with_many_neighbours_tries_iteration_alone(monkeypatch, iterations):
    model = reference.three_demes(N=6, s=0.1)
    direct = sk.exact(model, 0.5).every_start
    for limit in ("MAX_DIRECT", "MAX_ELIMINATED", "_LARGE", "_MANY_NEIGHBOURS"):
        monkeypatch.setattr(solver, limit, 0)
    monkeypatch.setattr(solver, "_ITERATIONS_ALONE", iterations)
    iterated = sk.exact(model, 0.5).every_start
    assert iterated.Q == pytest.approx(direct.Q, rel=1e-9, abs=0)
    assert iterated.T == pytest.approx(direct.T, rel=1e-9)


def test_a_mutant_downstream_cannot_fix():
    result = sk.exact(sk.Model([[0.8, 0], [0.2, 1]], N=30, s=0.1), n0=[0, 5])
    assert (result.Q, result.T_fixation, result.warnings, result.T_loss) == (
        0,
        None,
        (),
        pytest.approx(result.T, rel=1e-12),
    )


def test_a_large_chain_is_refused_with_its_size():
    with pytest.raises(sk.SkerryError, match=r"3,006,504,501 states.*simulate"):
        sk.exact(reference.three_demes(N=1000, s=0), 0.1)


def test_a_state_just_below_the_range_of_doubles_is_reached_in_a_long_chain():
    """Each A that is lacking divides Q by 1/(1 + s)."""
    result = sk.exact(sk.one_deme(alpha=1, N=100_000, s=-0.9), n0=[99_725])
    assert (result.Q, result.warnings) == (pytest.approx(1e-275, rel=1e-10, abs=0), ())
    assert result.T_fixation > 0


@pytest.mark.parametrize("speed", ["1e60", "1e-60"])
def test_the_unit_of_the_rates_changes_only_the_unit_of_time(speed):
    def solved(factor):
        rates = [({"n": 1}, f"{factor}*n*(N - n)/10"), ({"n": -1}, f"{factor}*n*(N - n)")]
        return sk.exact(sk.Process({"n": "N"}, rates).subs(N=400), n0=[1], digits=20 if factor == 1 else None)

    result, truth = solved(speed), solved(1)
    times = [time * float(speed) for time in (result.T_fixation, result.T_loss)]
    assert [result.log_Q, *times] == pytest.approx([truth.log_Q, truth.T_fixation, truth.T_loss], rel=1e-12)


@pytest.mark.parametrize("small", ["1e-15", "1e-20"])
def test_a_rate_that_cancels_in_doubles_is_worked_out_in_digits(small):
    rates = [({"n": 1}, f"(N - n)*(exp({small}*n) - 1)/{small}"), ({"n": -1}, "(N - n)*n")]
    assert sk.exact(sk.Process({"n": "N"}, rates).subs(N=10), 0.3).Q == pytest.approx(0.3, rel=1e-12)


def test_a_rate_below_the_range_of_doubles_still_leads_to_fixation():
    rates = [({"n": 1}, "(N - n)*n*exp(-800*n)"), ({"n": -1}, "(N - n)*n")]
    assert sk.exact(sk.Process({"n": "N"}, rates).subs(N=3), n0=[1]).log_Q == pytest.approx(-2400, rel=1e-12)


def test_a_chain_that_is_too_wide_for_digits_is_refused_with_its_size():
    with pytest.raises(sk.SkerryError, match=r"19,684 states, \d+ across.*use double precision"):
        sk.exact(reference.three_demes(N=18, s=0), 0.5, digits=20)


@pytest.mark.slow
def test_times_beyond_doubles_are_refused_where_digits_cannot_take_the_chain():
    with pytest.raises(sk.SkerryError, match="absorption time is beyond double precision"):
        sk.exact(sk.one_deme(alpha="1 - 2.1*x", N=40_002, s=0.9), 0.5)
