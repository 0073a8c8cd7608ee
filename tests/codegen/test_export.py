import re
import runpy
import shutil
import subprocess
from functools import cache

import mpmath
import numpy as np
import pytest
import reference
import sympy as sp
from scipy.integrate import solve_ivp
from sympy.parsing.mathematica import parse_mathematica

import skerry as sk

# Parameters called lambda, int and t0 clash with the languages or with our own names.
FAMILY = sk.hub(D=5, beta1=3, beta2=1, omega1="lambda", omega2=0.9, alpha1="int", alpha2="t0")
POINTS = [  # z0, int, lambda, t0, N, s
    (0.1, 1.0, 0.625, -1.0, 300.0, 0.03),
    (1e-9, 1.0, 0.5, 0.5, 1e7, 0.01),
    (0.999, -1.0, 0.7, -0.2, 1e4, 0.05),
    (0.3, 1.0, 0.2, -3.0, 50.0, 1e-17),
]
QUANTITIES = ("Q", "log_Q", "T", "log_T", "T_fixation", "T_loss")


@cache
def expected(order):
    rows = []
    for z0, *values in POINTS:
        prediction = sk.predict(
            FAMILY.subs(dict(zip(("int", "lambda", "t0", "N", "s"), values, strict=True))), z0, order=order
        )
        solution = prediction._diffusion.reference_solution(z0, 13)
        with mpmath.workdps(40):
            logs = mpmath.log(solution.Q), mpmath.log(solution.T)
        rows.append(
            [prediction.coefficients.a3, solution.Q, logs[0], solution.T, logs[1], solution.T_fixation, solution.T_loss]
        )
    return pytest.approx(np.array(rows, float).ravel(), rel=1e-10, abs=1e-300)


def run(*command):
    return np.array(subprocess.run(command, check=True, capture_output=True, text=True).stdout.split(), float)


@pytest.mark.slow
@pytest.mark.parametrize("order", [2, 3])
def test_python(order, tmp_path):
    source = sk.export(sk.derive(FAMILY, order), "python")
    assert set(re.findall(r"^(?:from|import) (\w+)", source, re.MULTILINE)) == {"math", "numpy"}
    (tmp_path / "hub.py").write_text(source)
    module, (z0, *rest) = runpy.run_path(str(tmp_path / "hub.py")), np.transpose(POINTS)
    assert np.column_stack(
        [module["a3"](*rest), *(module[name](z0, *rest) for name in QUANTITIES)]
    ).ravel() == expected(order)
    with pytest.raises(ValueError, match="z0"):
        module["Q"](2, *rest)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("gcc"), reason="gcc is not installed")
@pytest.mark.parametrize("order", [2, 3])
def test_c(order, tmp_path):
    calls = []
    for point in POINTS:
        calls += [f"skerry_a3{point[1:]}", *(f"skerry_{name}{point}" for name in QUANTITIES)]
    main = "#include <stdio.h>\nint main(void) {" + "".join(f'printf("%.17g\\n", {call});' for call in calls) + "}"
    (tmp_path / "hub.c").write_text(sk.export(sk.derive(FAMILY, order), "c") + main)
    flags = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror", "-O2"]
    subprocess.run(["gcc", *flags, "hub.c", "-o", "hub", "-lm"], cwd=tmp_path, check=True)
    assert run(tmp_path / "hub") == expected(order)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
@pytest.mark.parametrize("order", [2, 3])
def test_r(order, tmp_path):
    columns = [f"c{column}" for column in zip(*POINTS, strict=True)]
    calls = [
        f"a3({', '.join(columns[1:])})",
        *(f"{'T_mean' if x == 'T' else x}({', '.join(columns)})" for x in QUANTITIES),
    ]
    (tmp_path / "hub.R").write_text(
        sk.export(sk.derive(FAMILY, order), "r") + f'cat(sprintf("%.17g", rbind({", ".join(calls)})))'
    )
    assert run("Rscript", tmp_path / "hub.R") == expected(order)


def test_mathematica_parses_back():
    d, known = sk.derive(sk.hub()), {}
    special = {"Erfi": sp.erfi, "Erfc": sp.erfc, "ExpIntegralEi": sp.Ei, "Abs": sp.Abs, "Floor": sp.floor}
    special["ConditionalExpression"] = lambda value, condition: sp.Piecewise((value, condition))
    point = {
        sp.Symbol(name): sp.nsimplify(x)
        for name, x in (reference.HUB | {"D": 4, "N": 30, "s": 0.03, "z0": 0.2}).items()
    }
    values = point | {sp.Symbol("dD"): 4, sp.Symbol("nN"): 30, sp.Symbol("EulerGamma"): sp.EulerGamma}
    for name, code in re.findall(r"^(\w+) :?= (.*);$", sk.export(d, "mathematica"), re.MULTILINE):
        expr = parse_mathematica(code)
        for head, function in special.items():
            expr = expr.replace(sp.Function(head), function)
        known[name] = values[sp.Symbol(name)] = expr.xreplace(values)
    assert [known[name] for name in ("a1", "a2", "a3", "b1")] == [x.xreplace(point) for x in (d.a1, d.a2, d.a3, d.b1)]
    for name, key in {"qErfi": "Q_erfi", "qFirstOrder": "Q_first_order", "tFirstOrder": "T_first_order"}.items():
        assert complex(known[name].evalf()) == pytest.approx(
            complex(d.closed_forms[key].xreplace(point).evalf()), rel=1e-12
        )
    assert "Integrate" in str(known["tSecondOrder"])


def test_users_text_never_becomes_code(tmp_path):
    name = 'a"""*/ *)\nimport os'
    model = sk.Model([[1]], alpha=sp.Symbol(name))
    for target in ("python", "c", "r", "mathematica"):
        assert not re.search(r'a"|\*/ \*|\nimport os', sk.export(model, target))
    assert sk.evaluator(sk.derive(model).a2)(**{name: 3}) == -9


GREEK = "\N{GREEK SMALL LETTER ALPHA}"
AWKWARD = [
    GREEK,
    "alpha",
    "\N{GREEK SMALL LETTER BETA}1",
    "été",
    "東",
    "asm",
    "typeof",
    "NA_real_",
    "in",
    "isnan",
    "bool",
]


def awkward(target):
    """Return a source whose a1 is the first parameter, plus 2 times the second, and so on, in order of name."""
    alpha = sum(k * sp.Symbol(name) for k, name in enumerate(sorted(AWKWARD), 1))
    return sk.export(sk.Model([[1]], alpha=[alpha], N=10, s=0), target)


ARGUMENTS, A1 = ", ".join(str(10.0**k) for k in range(11)), sum((k + 1) * 10.0**k for k in range(11))


def test_awkward_names_in_python_and_mathematica():
    source, module = awkward("python"), {}
    exec(source, module)
    assert module["a1"](*(10.0**k for k in range(11))) == A1
    assert ("alpha_ stands for <greek small letter alpha>" in source, "beta1 stands" in source) == (True, True)
    assert (source.isascii(), "?" in source, "ete stands" in source) == (True, False, True)
    assert "beta1 is <greek small letter beta>1" in sk.export(sk.one_deme(alpha=AWKWARD[2]), "mathematica")


@pytest.mark.skipif(not shutil.which("gcc"), reason="gcc is not installed")
def test_awkward_names_in_gnu_c(tmp_path):
    main = f'#include <stdio.h>\nint main(void) {{ printf("%.17g", skerry_a1({ARGUMENTS})); }}'
    (tmp_path / "a.c").write_text(awkward("c") + main)
    subprocess.run(["gcc", "-std=gnu2x", "a.c", "-o", "a", "-lm"], cwd=tmp_path, check=True)
    assert list(run(tmp_path / "a")) == [A1]


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
def test_awkward_names_in_r(tmp_path):
    (tmp_path / "a.R").write_text(awkward("r") + f'cat(sprintf("%.17g", a1({ARGUMENTS})))')
    assert list(run("Rscript", tmp_path / "a.R")) == [A1]


def test_the_c_header_is_prose():
    source = sk.export(sk.one_deme(), "c")
    assert "\n * A z0 or a parameter out of range, or an undefined result, gives NaN.\n" in source


def test_mathematica_takes_a_closed_form_with_cases():
    source = sk.export(sk.derive(sk.one_deme(alpha="b - c*x"), order=1), "mathematica")
    statement = r"^qGeneral = ConditionalExpression\[Piecewise\[\{\{.*, True\}\}\], inRange\];$"
    assert re.search(statement, source, re.MULTILINE)


def test_mathematica_finds_the_stable_sizes_and_not_extinction():
    """From sizes as small as beta, Newton's method alone goes to (0, 0) when births are this frequent."""
    lines = ["a -> 2 a: 6*(1 + s)*a", "b -> 2 b: 6*b"]
    for x in "ab":
        lines += [f"{x} -> : {x}*(1 + (a + b)/(beta*N))", f"{x} -> {x}': m*{x}"]
    model = sk.reactions(lines, A="a", B="b", on=sk.hub(D=3, beta1=3, beta2=1, omega1=0.5, omega2=0.5))

    search = re.search(r"Indexed\[stableSizes\[(.*?)\], 1\]", sk.export(model, "mathematica"))[1]
    rates, sizes, initial = parse_mathematica(f"{{{search}}}").subs("m", 1)
    flow = solve_ivp(
        sp.lambdify([sp.Dummy(), sizes], list(rates)), (0, 50), np.array(initial, float), "LSODA", rtol=1e-9
    )

    numbers = re.findall(r"pK\d -> ([\d.]+)", sk.export(model.subs(m=1), "mathematica"))
    centre, satellite = map(float, numbers)
    assert flow.y[:, -1] == pytest.approx([centre, satellite], rel=1e-6)
    net_immigration = satellite - centre / 2
    assert centre * (5 - centre / 3) + net_immigration == pytest.approx(0, abs=1e-12)
    assert satellite * (5 - satellite) - net_immigration / 2 == pytest.approx(0, abs=1e-12)
    assert min(centre, satellite) > 1


def test_parameters_that_mathematica_would_spell_alike_stay_apart():
    code = sk.export(sk.derive(sk.one_deme(alpha="c_1 + 2*c1"), 1), "mathematica")
    assert len(parse_mathematica(re.search(r"^(?:gamma1|a1) = (.*);$", code, re.MULTILINE)[1]).free_symbols) == 2
