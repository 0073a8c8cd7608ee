"""Q and T of diffusions that are no polynomials, in the evaluators and in exported code."""

import runpy
import shutil
import subprocess
from functools import cache

import mpmath
import numpy as np
import pytest
import sympy as sp
from reference import gallery

import skerry as sk
from skerry.codegen.evaluator import Evaluator
from skerry.numeric import backward

POINTS = [  # z0, r1, r2, N, s
    (0.3, 1.0, 3.0, 100.0, 0.005),
    (1e-9, 2.0, 1.0, 1e6, 0.01),
    (1 - 1e-9, 1.0, 30.0, 1e4, -0.05),
    (0.5, 1.0, 1.0, 50.0, 1e-17),
    (0.2, 100.0, 1.0, 1e4, -0.1),
]
QUANTITIES = ("log_Q", "log_T", "T_fixation", "T_loss")


@cache
def expected():
    """Return the values from the race's drift term and diffusion coefficient, typed in."""
    rows = []
    for z0, r1, r2, N, s in POINTS:

        def drift(z, r1=r1, r2=r2, N=N, s=s):
            R = r1 * z + r2 * (1 - z)
            return 2 * r1 * r2 * z * (1 - z) * (s / R + (r2 - r1) / (N * R**2))

        def diffusion(z, r1=r1, r2=r2, N=N):
            return 4 * r1 * r2 * z * (1 - z) / (N * (r1 * z + r2 * (1 - z)))

        result = backward.solve(drift, diffusion, mpmath.mpf(1), z0, 13)
        with mpmath.workdps(40):
            rows.append([mpmath.log(result.Q), mpmath.log(result.T), result.T_fixation, result.T_loss])
    return pytest.approx(np.array(rows, float).ravel(), rel=1e-10, abs=1e-13)


def run(*command):
    return np.array(subprocess.run(command, check=True, capture_output=True, text=True).stdout.split(), float)


@pytest.mark.slow
@pytest.mark.parametrize("repeats", [1, 4])
def test_evaluators_need_no_mpmath(repeats):
    d = sk.derive(gallery("race"))
    wanted = sp.Matrix([sp.log(d.Q), sp.log(d.T), d.T_fixation, d.T_loss])
    evaluate = Evaluator(wanted, "numpy", None, solve=None)
    columns = dict(zip(("z0", "r1", "r2", "N", "s"), np.transpose(POINTS * repeats), strict=True))
    assert evaluate(**columns)[-len(POINTS) :].ravel() == expected()
    assert evaluate(z0=[0, 1], r1=1, r2=3, N=10, s=0)[:, :2].tolist() == [[-np.inf, -np.inf], [0, -np.inf]]


def test_a_diffusion_that_is_not_smooth_still_has_its_value():
    model = sk.one_deme(alpha="sqrt(x + c)", N=30, s=0.1)
    Q = sk.evaluator(sk.derive(model, 1).Q)(c=[1e-12, 1], z0=0.3)

    def plainly(c):
        def scale(y):
            return mpmath.exp(-2 * ((y + c) ** 1.5 - c**1.5))

        return float(mpmath.quad(scale, [0, 0.3]) / mpmath.quad(scale, [0, 1]))

    assert Q == pytest.approx([plainly(1e-12), plainly(1)], rel=1e-10)


@pytest.mark.slow
def test_python(tmp_path):
    (tmp_path / "race.py").write_text(sk.export(gallery("race"), "python"))
    module = runpy.run_path(str(tmp_path / "race.py"))
    assert np.column_stack([module[name](*np.transpose(POINTS)) for name in QUANTITIES]).ravel() == expected()
    with pytest.raises(ValueError, match="range of the model"):
        module["Q"](0.5, -1, 3, 100, 0)


def test_a_parameter_may_have_the_name_of_one_of_the_exported_formulas():
    model, module = gallery("race", r1="probability", r2="softplus"), {}
    exec(sk.export(model, "python"), module)
    z0, r1, r2, N, s = POINTS[0]
    Q = sk.evaluator(sk.derive(model).Q)(z0=z0, probability=r1, softplus=r2, N=N, s=s)
    assert (module["Q"](*POINTS[0]), np.exp(module["log_Q"](*POINTS[0]))) == pytest.approx((Q, Q), rel=1e-12)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("gcc"), reason="gcc is not installed")
def test_c(tmp_path):
    calls = [f"skerry_{name}{point}" for point in POINTS for name in QUANTITIES] + ["skerry_Q(0.5, -1, 3, 100, 0)"]
    main = "#include <stdio.h>\nint main(void) {" + "".join(f'printf("%.17g\\n", {call});' for call in calls) + "}"
    (tmp_path / "race.c").write_text(sk.export(gallery("race"), "c") + main)
    flags = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror", "-O2"]
    subprocess.run(["gcc", *flags, "race.c", "-o", "race", "-lm"], cwd=tmp_path, check=True)
    *result, out_of_range = run(tmp_path / "race")
    assert (np.array(result) == expected(), np.isnan(out_of_range)) == (True, True)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
def test_r(tmp_path):
    columns = ", ".join(f"c{column}" for column in zip(*POINTS, strict=True))
    calls = ", ".join(f"{name}({columns})" for name in QUANTITIES)
    (tmp_path / "race.R").write_text(sk.export(gallery("race"), "r") + f'cat(sprintf("%.17g", rbind({calls})))')
    assert run("Rscript", tmp_path / "race.R") == expected()


@pytest.mark.slow
def test_named_sizes_are_numbers_or_arguments(tmp_path):
    family, values = gallery("metapopulation", N=50, s=0.004), {"D": 5, "m": 0.7}
    T, d = sk.predict(family.subs(values), 0.3, method="paper").T, sk.derive(family)
    sizes = sk.evaluator({"K1": d.manifold["a[centre]"], "K2": d.manifold["a[satellite]"]})(z=1, **values)
    for model, arguments in ((family.subs(values), {}), (family, values | sizes)):
        (tmp_path / "hub.py").write_text(sk.export(model, "python"))
        assert runpy.run_path(str(tmp_path / "hub.py"))["T"](0.3, **arguments) == pytest.approx(T, rel=1e-9)
    assert "FindRoot" in sk.export(family, "mathematica")
