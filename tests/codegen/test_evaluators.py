import os
import subprocess
import sys
from functools import cache

import mpmath
import numpy as np
import pytest
import reference
import sympy as sp
from mpmath import mpf

import skerry as sk
from skerry.codegen.functions import fixation
from skerry.codegen.quadrature import stable
from skerry.numeric import backward

NAMES = ("a1", "a2", "a3", "b1", "N", "s", "z0")
a1, a2, a3, b1, N, s, z0 = sp.symbols(NAMES)
ARGUMENTS = (z0, N, b1, s * (a1 + s * a3), s**2 * (a2 - 2 * a3))
Q, T = fixation.FixationProbability(*ARGUMENTS), fixation.AbsorptionTime(*ARGUMENTS)
OUTPUTS = {"Q": Q, "log_Q": sp.log(Q), "log_T": sp.log(T)}


def reference_solution(point, digits=14):
    with mpmath.workdps(80):
        a1, a2, a3, b1, N, s, z0 = (mpf(point[name]) for name in NAMES)
        return backward.solve(
            lambda z: z * (1 - z) * (s * a1 + s * s * (a2 * z + a3 * (1 - 2 * z))),
            lambda z: 2 * b1 * z * (1 - z),
            N,
            z0,
            digits,
        )


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["numpy", "numba", "mpmath"])
def test_reference_values(backend):
    f = sk.evaluator({"Q": Q, "T": T}, backend, digits=20 if backend == "mpmath" else None)
    result = f(**{name: [case[name] for case in reference.DIFFUSIONS] for name in NAMES})
    with mpmath.workdps(30):
        errors = [
            abs(result[key][k] / mpf(case[key]) - 1) for k, case in enumerate(reference.DIFFUSIONS) for key in "QT"
        ]
    assert max(errors) < (1e-19 if backend == "mpmath" else 1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("case", reference.DIFFUSIONS)
def test_the_mpmath_solver_gives_the_reference_values(case):
    result = reference_solution(case, 20)
    with mpmath.workdps(30):
        assert max(abs(getattr(result, key) / mpf(case[key]) - 1) for key in "QT") < 1e-19


@pytest.mark.slow
def test_the_mpmath_solver_gives_many_digits_for_any_diffusion():
    # With drift = diffusion * g', Q' is exp(-2N g); g = -log(1 + z)/2 makes it (1 + z)**N.
    def diffusion(z):
        return z * (1 - z) * mpmath.exp(z)

    result = backward.solve(lambda z: -diffusion(z) / (2 + 2 * z), diffusion, 30, mpf(0.25), 45)
    with mpmath.workdps(60):
        assert abs(result.Q / ((mpf(1.25) ** 31 - 1) / (2**31 - 1)) - 1) < 1e-45


def test_the_mpmath_solver_says_when_it_cannot():
    with pytest.raises(sk.SkerryError, match="cannot reach"):
        backward.solve(lambda z: 0, lambda z: (z * (1 - z)) ** 2, 10, 0.3, 12)


def sweep(count, seed=1):
    """Return points from the whole stated range, with the zeros of k1 and k2 and both ends."""
    rng = np.random.default_rng(seed)
    point = {name: rng.uniform(-1, 1, count) * (rng.random(count) > 0.15) for name in ("a1", "a2", "a3")}
    size = np.where(rng.random(count) < 0.6, 10 ** rng.uniform(-4, -0.3, count), 10 ** rng.uniform(-18, -0.3, count))
    point |= {"N": np.round(10 ** rng.uniform(0.3, 9, count)), "b1": 10 ** rng.uniform(-2, 0, count)}
    point["s"] = size * rng.choice([-1, 0, 1], count, p=[0.48, 0.04, 0.48])
    point["a2"] = np.where(rng.random(count) < 0.1, 2 * point["a3"], point["a2"])
    point["a1"] = np.where(
        rng.random(count) < 0.15, -point["s"] * point["a3"] * rng.choice([1, 0.3], count), point["a1"]
    )
    edge, choice = 10 ** rng.uniform(-15, 0, count), rng.random(count)
    point["z0"] = np.select(
        [choice < 0.02, choice < 0.04, choice < 0.35, choice < 0.6], [0, 1, edge, 1 - edge], rng.random(count)
    )
    return point


def precise_log_Q(point):
    """Return log Q from the closed form, with enough digits to outlast its cancellation."""
    with mpmath.workdps(150):
        a1, a2, a3, b1, N, s, z = (mpf(point[name]) for name in NAMES)
        g, c = N * s * (a1 + s * a3) / b1, N * s * s * (a2 - 2 * a3) / (2 * b1)

        def mass(a, b):
            if c == 0:
                return b - a if g == 0 else -mpmath.exp(-g * a) * mpmath.expm1(-g * (b - a)) / g
            p, q = (mpmath.sqrt(abs(c)) * (x + g / (2 * c)) for x in (a, b))
            if c < 0:
                return mpmath.erfi(q) - mpmath.erfi(p)
            return mpmath.erfc(p) - mpmath.erfc(q) if q > 0 and p > -1 else mpmath.erfc(-q) - mpmath.erfc(-p)

        return -mpmath.log1p(mass(z, 1) / mass(0, z))


@cache
def expected_Q(count):
    """Return the points, and for each log Q and its sensitivity to relative changes in the arguments."""
    points, rows = sweep(count), []
    for k in np.flatnonzero((points["z0"] > 0) & (points["z0"] < 1)):
        point = {name: points[name][k] for name in NAMES}
        with mpmath.workdps(150):
            value = precise_log_Q(point)
            moved = (point | {name: point[name] * (1 + mpf(10) ** -40)} for name in ("a1", "a2", "a3", "N"))
            rows.append((k, value, sum(abs(precise_log_Q(other) - value) for other in moved) * 10**40))
    return points, rows


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["numpy", "numba"])
def test_Q_over_the_whole_range(backend):
    points, rows = expected_Q(1200)
    result = sk.evaluator({"Q": Q, "log_Q": sp.log(Q)}, backend)(**points)
    for k, log_Q, condition in rows:
        allowed = 8e-16 * condition
        assert abs(result["log_Q"][k] - log_Q) <= max(1e-12 * abs(log_Q), allowed, 1e-300), k
        assert abs(result["Q"][k] - mpmath.exp(log_Q)) <= max(1e-12, allowed) * mpmath.exp(log_Q) + 1e-300, k
    ends = np.isin(points["z0"], (0, 1))
    assert list(result["Q"][ends]) == list(points["z0"][ends])


@pytest.mark.parametrize("backend", ["numpy", "numba"])
@pytest.mark.parametrize("ratio", [-900, -3, 3, 900])
@pytest.mark.parametrize("z", [1e-285, 1e-295, 1e-305])
def test_log_Q_from_an_initial_frequency_near_underflow(backend, ratio, z):
    """For a constant 2M/V, Q is (1 - exp(-ratio z))/(1 - exp(-ratio))."""
    result = sk.evaluator(sp.log(Q), backend)(z0=z, N=1000, s=ratio / 1000, a1=1, a2=0, a3=0, b1=1)
    with mpmath.workdps(30):
        expected = mpmath.log(mpmath.expm1(-ratio * mpf(z)) / mpmath.expm1(-ratio))
    assert result == pytest.approx(float(expected), rel=1e-14)


@pytest.mark.slow
def test_times_over_the_whole_range():
    points = sweep(30, seed=2)
    times = (fixation.AbsorptionTime, fixation.TimeGivenFixation, fixation.TimeGivenLoss)
    outputs = {time.quantity: sp.log(time(*ARGUMENTS)) for time in times}
    results = [sk.evaluator(outputs, backend)(**points) for backend in ("numpy", "numba")]
    for k in np.flatnonzero((points["z0"] > 0) & (points["z0"] < 1)):
        point = {name: points[name][k] for name in NAMES}
        solution = reference_solution(point, 12)
        for key in outputs:
            expected = float(mpmath.log(getattr(solution, key)))
            assert [result[key][k] for result in results] == pytest.approx([expected] * 2, abs=1e-10, rel=1e-14), point
        if k < 6:
            precise = sk.evaluator(OUTPUTS, "mpmath", digits=14)(**{name: sp.Rational(x) for name, x in point.items()})
            assert float(precise["log_T"]) == pytest.approx(float(mpmath.log(solution.T)), abs=1e-11, rel=1e-14)
            assert abs(precise["log_Q"] / precise_log_Q(point) - 1) < 1e-13


@pytest.mark.slow
def test_nothing_is_nan_and_logarithms_stay_finite():
    points = sweep(20_000, seed=3)
    inside = (points["z0"] > 0) & (points["z0"] < 1)
    with np.errstate(all="raise"):
        for function in (sk.fixation_probability, sk.fixation_time):
            assert np.isfinite(function(**points, log=True)[inside]).all()
            assert not np.isnan(function(**points)).any()
    assert (sk.fixation_time(**{name: x[~inside] for name, x in points.items()}) == 0).all()


def test_neutral_conditional_times_are_kimura_and_ohtas():
    z = np.array([1e-9, 0.3, 0.99])
    options = {"N": 10, "s": 0, "a1": 1, "b1": 0.5}
    assert sk.fixation_time(z, **options, given="fixation") == pytest.approx(
        -200 * (1 - z) * np.log1p(-z) / z, rel=1e-13
    )
    assert sk.fixation_time(z, **options, given="loss") == pytest.approx(-200 * z * np.log(z) / (1 - z), rel=1e-13)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_higher_orders(seed):
    rng = np.random.default_rng(seed)
    p = np.polynomial.polynomial.polyfromroots(rng.uniform(-0.1, 1.1, 2 + seed % 3)) * rng.choice([-1, 1])
    size, z = 10.0 ** (1 + seed), rng.random()
    expected = backward.solve(
        lambda y: y * (1 - y) * mpmath.polyval(list(p[::-1]), y), lambda y: 2 * y * (1 - y), size, z, 12
    )
    for key in ("Q", "T", "T_fixation", "T_loss"):
        for jit in (False, True):
            result = stable.doubles(f"log_{key}", z, size, 1, *p, jit=jit)
            assert result == pytest.approx(float(mpmath.log(getattr(expected, key))), abs=1e-10 + 1e-15 * size)


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["numpy", "numba", "mpmath"])
def test_a_derivation_broadcasts(backend):
    d = sk.derive(sk.hub())
    f = sk.evaluator({"a3": d.a3, "r_N": d.r_N, "loss": 1 - d.Q, "each": d.Q_mutant, "two": sp.S(2)}, backend)
    result = f(**reference.HUB | {"D": [[3], [6]], "omega1": np.array([0.5, 0.625, 0.7])}, N=300, s=0.03, z0=0.1)
    expected = sk.predict(sk.hub(D=6, **reference.HUB, N=300, s=0.03), 0.1, method="paper")
    assert {key: value.shape for key, value in result.items()} == dict.fromkeys(result, (2, 3)) | {"each": (2, 3, 2)}
    values = [result["a3"][1, 1], result["r_N"][1, 1], 1 - result["loss"][1, 1], *result["each"][1, 1]]
    wanted = [expected.coefficients.a3, expected.coefficients.r_N, expected.Q, *expected.Q_mutant[:2]]
    assert list(map(float, values)) == pytest.approx(wanted, rel=1e-12)


@pytest.mark.parametrize("backend", ["numpy", "numba"])
def test_bad_arguments_are_explained(backend):
    f = sk.evaluator(sk.derive(sk.two_deme()).Q, backend)
    good = {"theta": 0.8, "alpha1": 1, "alpha2": -1, "N": 10, "s": 0.1, "z0": 0.5}
    for change, message in [({"theta": [0.5, 1]}, "theta=1"), ({"z0": 2}, "from 0 to 1"), ({"s": "a"}, "real number"),
                            ({"N": [1, 2], "s": [1, 2, 3]}, "broadcast"), ({"s": np.nan}, "undefined")]:  # fmt: skip
        with pytest.raises(sk.SkerryError, match=message):
            f(**good | change)
    with pytest.raises(sk.SkerryError, match="no value for N"):
        f(theta=0.5)
    with pytest.raises(sk.SkerryError, match="no stable form"):
        sk.evaluator(sp.erfi(s), backend)


@pytest.mark.slow
def test_the_cache_serves_two_processes_at_once_and_may_be_unwritable(tmp_path):
    code = "import skerry as sk; print(sk.evaluator('a**2 + 1', 'numba')(a=[2, 3]))"
    (tmp_path / "file").touch()
    folders = [tmp_path / "cache", tmp_path / "cache", tmp_path / "file" / "cache"]
    running = [
        subprocess.Popen(
            [sys.executable, "-c", code], env=os.environ | {"SKERRY_CACHE": str(folder)}, stdout=subprocess.PIPE
        )
        for folder in folders
    ]
    assert [process.communicate()[0] for process in running] == [b"[ 5. 10.]\n"] * 3
    assert (len(list(folders[0].glob("*.py"))), len(list(folders[0].rglob("*.nbi")))) == (1, 1)


@pytest.mark.parametrize("alpha", [[1, 0.5], [-1, -0.5]])
def test_a_closed_form_is_exactly_zero_at_the_boundary(alpha):
    forms = sk.derive(reference.model("asymmetric", alpha=alpha, N=400, s=0.05)).closed_forms
    assert sk.evaluator(forms.get("Q_erfi", forms.get("Q_erfc")), "mpmath")(z0=0) == 0


def test_a_name_that_an_evaluator_does_not_use_brings_a_warning():
    f = sk.evaluator(sk.derive(sk.two_deme(alpha1=1)).a1)
    with pytest.warns(UserWarning, match='ignored: "alpha1", "tehta". These expressions depend on alpha2'):
        assert f(alpha1=5, alpha2=3, tehta=1) == 1


@pytest.mark.slow
@pytest.mark.parametrize("kept", [0, 0.5])
def test_cache_files_that_are_empty_or_cut_short_are_made_again(tmp_path, kept):
    code = "import skerry as sk; print(sk.evaluator('a**3', 'numba')(a=[2, 3]))"
    for pattern in ("nothing yet", "*.nbi", "*.nbc"):
        for path in tmp_path.rglob(pattern):
            os.truncate(path, int(kept * path.stat().st_size))
        environment = os.environ | {"SKERRY_CACHE": str(tmp_path)}
        done = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True)
        assert (done.stdout, done.stderr) == ("[ 8. 27.]\n", "")


@pytest.mark.slow
def test_a_complete_cache_file_is_used(tmp_path):
    code = "from skerry.codegen.jit.generated import module\n"
    code += "f = module('@jit()\\ndef f(): return 1').f; f(); print(f.stats)"
    environment = os.environ | {"SKERRY_CACHE": str(tmp_path)}
    runs = [subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True) for _ in "12"]
    assert ["cache_hits=Counter({(): 1})" in run.stdout for run in runs] == [False, True]


@pytest.mark.slow
def test_a_kernel_is_compiled_again_when_its_helpers_change(tmp_path):
    """numba itself sees that the kernel's own file is unchanged, and would load the old code."""
    (tmp_path / "kernel.py").write_text(
        "import sys\n"
        "from skerry.codegen.jit.compilation import compiled\n"
        "HELPER = int(sys.argv[1])\n"
        "def f(): return HELPER\n"
        "f = compiled(f, version=sys.argv[1])\n"
        "print(f(), len(f.stats.cache_hits))"
    )
    outputs = [subprocess.check_output([sys.executable, tmp_path / "kernel.py", helper]).split() for helper in "121"]
    assert outputs == [[b"1", b"0"], [b"2", b"0"], [b"1", b"1"]]


def test_the_mpmath_solver_resolves_a_steep_step_in_the_drift():
    """The step is neither a zero nor a turning point, so only the halving of panels finds it."""
    with mpmath.workdps(40):
        step = mpmath.mpf(37) / 100

        def mass(*knots):
            return mpmath.quad(
                lambda y: mpmath.exp(-y) * mpmath.cosh(400 * (y - step)) ** (-1 / mpmath.mpf(800)), knots
            )

        def drift(y):
            return y * (1 - y) * (1 + mpmath.tanh(400 * (y - step)) / 2)

        around = [step + mpmath.mpf(k) / 100 for k in (-10, -1, 0, 1, 10)]
        result = backward.solve(drift, lambda y: 2 * y * (1 - y), 1, 0.75, 20)
        assert abs(result.Q * mass(0, *around, 1) / mass(0, *around, 0.75) - 1) < 1e-20
