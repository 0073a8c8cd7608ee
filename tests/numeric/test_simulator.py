import math
import signal
import threading

import gillespie
import numpy as np
import pytest
import reference
from numba import njit
from scipy.stats import binomtest, gamma, ks_2samp, kstest

import skerry as sk
from skerry.codegen.jit import lanes
from skerry.numeric.simulator import runner, streams
from skerry.numeric.simulator.kernels.gillespie import Gillespie
from skerry.numeric.simulator.kernels.gillespie_simd import GillespieSimd
from skerry.numeric.simulator.kernels.moran_alias import MoranAlias
from skerry.numeric.simulator.kernels.moran_simd import MoranSimd

KERNELS = {
    "moran_simd": (MoranSimd, None),
    "moran_alias": (MoranAlias, None),
    "thinning": (MoranAlias, 0.0),
    "tree": (MoranAlias, math.inf),
    "gillespie": (Gillespie, None),
    "gillespie_simd": (GillespieSimd, None),
}
RARE = sk.Model([["1 - 1e-15", 0.3, 0], [0, 0.5, 0.4], ["1e-15", 0.2, 0.6]], beta=[1, 2, 1], N=3, s=0.2)
CASES = {
    "three demes": (reference.three_demes(N=4, s=0.3), [1, 3, 0]),
    "one mutant": (reference.model("asymmetric", N=8, s=0.2), [1, 0]),
    "1e-15": (
        sk.Model([["1 - 1e-15", "3e-15"], ["1e-15", "1 - 3e-15"]], beta=[1, 2], alpha=[1, -1], N=3, s=0.2),
        [2, 1],
    ),
    "1e-15 beside 0.3": (RARE, [1, 2, 0]),
}


def runs_of(kernel, model, n0, count, max_time=math.inf):
    kernel_class, threshold = KERNELS[kernel]
    job = runner.job(model, np.array(n0), 1, max_time, np.zeros(0), kernel_class)
    if threshold is not None:
        job.kernel.tables = job.kernel.tables._replace(threshold=threshold)
    return runner.chunk(job, 0, count)


# Thinning alone would wait 1e15 births for a migrant, which is why the kernel leaves it.
@pytest.mark.slow
@pytest.mark.parametrize(
    ("kernel", "case"), [(k, c) for k in KERNELS for c in CASES if (k, c) != ("thinning", "1e-15")]
)
def test_every_kernel_agrees_with_the_exact_chain_and_the_reference(kernel, case):
    (model, n0), count = CASES[case], 40_000
    runs, truth = runs_of(kernel, model, n0, count), sk.exact(model, n0=n0)
    assert abs(runs.outcome.mean() - truth.Q) < 4 * math.sqrt(truth.Q * (1 - truth.Q) / count) + 1e-12
    assert abs(runs.time.mean() - truth.T) < 4 * runs.time.std() / math.sqrt(count)
    _, times, events = gillespie.gillespie(*gillespie.arrays(model), np.array(n0), count, np.random.default_rng(1))
    assert ks_2samp(runs.time, times).pvalue > 1e-4
    assert abs(runs.events.mean() - events / count) < 4 * runs.events.std() * math.sqrt(2 / count)


@pytest.mark.slow
def test_random_numbers():
    @njit
    def draw(state, bits, sums):
        for k in range(len(bits)):
            bits[k], state = streams.advance(state)
        for k in range(len(sums)):
            sums[k], state = streams.gamma(1 + 2 * (k % 2), state)

    bits, sums = np.zeros(3, np.uint64), np.zeros(40_000)
    draw(tuple(map(np.uint64, (1, 2, 3, 4))), bits, sums)
    assert bits.tolist() == [41943041, 58720359, 3588806011781223]  # the authors' xoshiro256++ from this state
    assert min(kstest(sums[2 + k :: 2], gamma(1 + 2 * k).cdf).pvalue for k in (0, 1)) > 1e-4


def test_the_vector_logarithm_has_double_precision():
    @njit
    def waits(x):
        for row in range(len(x)):
            lanes.store(x, row, streams.waiting_time(lanes.load(x, row), 3.0))

    x = np.r_[np.geomspace(2.0**-52, 1, 50 * lanes.WIDTH), 1 - np.geomspace(2.0**-52, 0.5, 50 * lanes.WIDTH)]
    expected = -np.log(x) / 3
    waits(x.reshape(-1, lanes.WIDTH))
    assert x == pytest.approx(expected, rel=2e-15, abs=0)


LARGE = sk.ring(D=30, theta=0.7, alpha=1, N=3, s=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        reference.three_demes(N=10, s=0.1),
        LARGE,
        reference.three_demes(N=40, s=0.1).subs(cycle="wright-fisher", ploidy=2),
        reference.reactions(reference.RACE).subs(r1=1, r2=3, N=20, s=0.1),
    ],
    ids=["moran_simd", "moran_alias", "generations", "reactions"],
)
def test_one_seed_gives_the_same_runs_however_the_work_is_divided(model):
    one, three = (sk.simulate(model, 0.3, runs=700, seed=5, threads=k) for k in (1, 3))
    assert (one == three, list(one.times)) == (True, list(three.times))
    assert list(runner.chunk(runner.job(model, one.n0, 5, math.inf, np.zeros(0)), 650, 9).time) == list(
        one.times[650:659]
    )
    assert sk.simulate(model, n0=one.n0, runs=700, seed=6).T != one.T


def test_summaries():
    model = reference.three_demes(N=4, s=0.3)
    result, truth = sk.simulate(model, 0.5, runs=20_000, seed=1), sk.exact(model, 0.5)
    for key in ("Q", "T", "T_fixation", "T_loss"):
        assert abs(result[key] - truth[key]) < 4 * result[f"{key}_se"]
    assert sk.simulate(model, 0, runs=10).Q_interval == (0, pytest.approx(0.2775, abs=1e-4))


def test_the_interval_of_Q_is_wilsons():
    result = sk.simulate(reference.three_demes(N=4, s=0.3), 0.3, runs=50, seed=1)
    expected = binomtest(round(50 * result.Q), 50).proportion_ci(0.95, "wilson")
    assert 0 < result.Q < 1
    assert result.Q_interval == pytest.approx(expected, rel=1e-12)


def test_the_standard_error_of_extinction_is_that_of_a_mean_over_the_runs():
    """The first event removes both individuals, or a alone, at the rates 1 and 3."""
    model = reference.reactions(["a + b -> : a*b", "a -> : 3*a"])
    result = sk.simulate(model, n0={"a": 1, "b": 1}, runs=2000, seed=1)
    is_extinct = result.outcomes == 2
    assert result.extinction == is_extinct.mean()
    assert result.extinction_se == pytest.approx(is_extinct.std() / math.sqrt(2000), rel=1e-12)
    assert abs(result.extinction - 1 / 4) < 4 * result.extinction_se


@pytest.mark.parametrize("kernel", KERNELS)
def test_max_time_cuts_off_exactly_the_longer_runs(kernel):
    model, n0 = CASES["three demes"]
    whole, cut = runs_of(kernel, model, n0, 500), runs_of(kernel, model, n0, 500, 100.0)
    assert list(cut.outcome) == list(np.where(whole.time > 100, -1, whole.outcome))
    assert list(cut.time) == list(np.minimum(whole.time, 100))


# Thinning learns the time only after a stretch of births, and counts all its events.
@pytest.mark.parametrize("kernel", ["moran_simd", "tree", "gillespie_simd"])
def test_events_after_max_time_are_not_counted(kernel):
    model, n0 = CASES["three demes"]
    assert not runs_of(kernel, model, n0, 100, 1e-9).events.any()
    ours, plain = (runs_of(name, model, n0, 20_000, 10.0).events for name in (kernel, "gillespie"))
    assert abs(ours.mean() - plain.mean()) < 4 * plain.std() * math.sqrt(2 / 20_000)


def test_unfinished_runs_are_counted_and_bounded():
    result = sk.simulate(reference.three_demes(N=4, s=0.3), 0.5, runs=300, seed=1, max_time=100)
    assert 0 < result.unfinished == np.sum(result.outcomes == -1) < result.runs == 300
    assert "would lie between" in result.warnings[0]
    assert result.Q_interval[0] < np.mean(result.outcomes == 1) < np.mean(result.outcomes != 0) < result.Q_interval[1]


def test_running_to_a_precision():
    model = reference.three_demes(N=4, s=0.3)
    result = sk.simulate(model, 0.5, precision=0.01, seed=1)
    assert 0.008 < max(result.Q_se / result.Q, result.T_se / result.T) <= 0.01
    assert result.Q == sk.simulate(model, 0.5, runs=result.runs, seed=1).Q
    assert "not reached" in sk.simulate(model, 0.5, precision=0.001, runs=2000).warnings[0]


def test_neutral_trajectories_follow_the_deterministic_mean():
    model, grid = reference.three_demes(N=10, s=0), np.array([0, 20, 100, 5000])
    result = sk.simulate(model, [1, 0, 0.2], runs=4000, seed=1, grid=grid)
    x = result.trajectories / [10, 20, 15]
    assert (
        abs(x.mean(axis=0) - sk.trajectory(model, [1, 0, 0.2], grid / 10)) <= 4 * x.std(axis=0) / 4000**0.5 + 1e-9
    ).all()


@pytest.mark.slow
def test_a_long_request_says_so_and_an_interrupt_keeps_the_finished_runs():
    model = reference.model("two demes", N=3000, s=0.2)  # a mutant is soon lost, or else stays for ever
    sk.simulate(model, 0, runs=1)
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts with it ignored
    timer = threading.Timer(1.5, signal.raise_signal, [signal.SIGINT])
    timer.start()
    with pytest.warns(UserWarning, match="will take about"), pytest.raises(sk.Interrupted) as stop:
        sk.simulate(model, n0=[1, 0], runs=2000, seed=1)
    assert 0 < stop.value.result.unfinished < stop.value.result.runs


def test_where_runs_are_unfinished_the_interval_leads_and_the_standard_error_covers_them():
    model = reference.model("two demes", N=300, s=0.4)
    result = sk.simulate(model, n0=[3, 0], runs=300, seed=1, max_time=100_000)
    assert (result.Q, result.unfinished > 30) == (0, True)
    assert result.Q_se == pytest.approx(math.hypot(result.unfinished / 300, 1 / (301 - result.unfinished)), rel=1e-12)
    assert [line.split("  ")[0] for line in repr(result).splitlines()[3:5]] == [
        "Q, 95% interval",
        "Q, finished runs only",
    ]


def test_runs_that_all_end_alike_claim_no_certainty():
    model = sk.one_deme(alpha=1, N=50, s=-0.5)
    result = sk.simulate(model, n0=[1], runs=99, seed=1)
    assert (result.Q, result.Q_se, repr(result).splitlines()[3].startswith("Q, 95% interval")) == (0, 0.01, True)
    assert sk.simulate(model, n0=[0], runs=99).Q_se == 0


def test_unfinished_runs_do_not_keep_a_precision_out_of_reach():
    result = sk.simulate(reference.three_demes(N=4, s=0.3), 0.5, precision=0.05, max_time=200, seed=1, runs=50_000)
    assert (result.runs, result.unfinished > 100) == (1000, True)


def test_a_precision_that_unfinished_runs_spoil_is_reported():
    model = sk.two_deme(theta=0.8, alpha1=1, alpha2=-0.5, N=50, s=0.05)
    result = sk.simulate(model, 0.1, seed=1, max_time=20_000, precision=0.03)
    assert result.Q_se > 0.03 * result.Q
    assert "precision of 0.03 is out of reach" in result.warnings[-1]


def test_the_limit_on_trajectories_counts_every_deme():
    with pytest.raises(sk.SkerryError, match="200,000,000 counts"):
        sk.simulate(sk.ring(D=1000, theta=0.5, alpha=1, N=2, s=0), 0, runs=201, grid=np.arange(1000))
