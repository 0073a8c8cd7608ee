"""The LaTeX of single formulas, read back from its text and compared with the full expression."""

import copy
import pickle
import random
from contextlib import suppress
from functools import cache

import mpmath
import pytest
import reference
import sympy as sp
import tex_reader
from hypothesis import assume, given, settings
from hypothesis import example as explicit_example
from hypothesis import strategies as st
from pdflatex import compile_cleanly, needs_tex

import skerry as sk
from skerry.codegen.latex.line_breaking import break_lines
from skerry.codegen.latex.printer import FormulaPrinter

N, s, z0, theta, alpha1, alpha2 = sp.symbols("N s z0 theta alpha1 alpha2")
WF = {"cycle": "wright-fisher"}
DECIMALS = [[0.8123, 0.0213, 0.1], [0.1, 0.9, 0.1311], [0.0877, 0.0787, 0.7689]]


def example(name):
    return sk.load(reference.ROOT / f"examples/{name}.toml")


DERIVATIONS = {
    "island": lambda: sk.derive(sk.island()),
    "ring": lambda: sk.derive(sk.ring()),
    "two-deme": lambda: sk.derive(sk.two_deme()),
    "first order": lambda: sk.derive(sk.two_deme(), 1),
    "opposed": lambda: sk.derive(sk.two_deme(alpha1=1, alpha2=-1)),
    "lattice": lambda: sk.derive(sk.lattice(**WF)),
    "hub": lambda: sk.derive(sk.hub()),
    "asymmetric": lambda: sk.derive(reference.three_demes()),
    "decimals": lambda: sk.derive(sk.Model(DECIMALS, alpha=[1, -0.5, "a"])),
    "third order": lambda: sk.derive(sk.two_deme(), 3),
    "diploid": lambda: sk.derive(sk.island(**WF, ploidy=2, dominance="h", selfing="sigma"), 1),
    "game": lambda: sk.derive(sk.one_deme(alpha="b - c*x"), 1),
    "names of ours": lambda: sk.derive(sk.two_deme(alpha1="k2", alpha2="gamma1 + y")),
    "race": lambda: sk.derive(example("race")),
    "competition": lambda: sk.derive(example("lotka_volterra")),
}


@cache
def derivation(name):
    return DERIVATIONS[name]()


def random_values(expr, rng):
    """Return a value for each symbol, with selection of either sign."""
    ranges = {"N": (5, 40), "s": (-0.1, 0.1), "D": (2, 6), "rows": (2, 4), "columns": (2, 4), "beta": (0.5, 3)}
    ranges |= {"alpha": (-2, 2), "k": (-2, 2), "c": (-2, 2), "r": (0.3, 3)}
    return {
        symbol: sp.Rational(f"{rng.uniform(*ranges.get(symbol.name.rstrip('12'), (0.05, 0.95))):.6f}")
        for symbol in sp.ordered(expr.free_symbols)
    }


def read(source, values):
    """Return the value of a formula. Error functions cancel in their tails, so the precision rises until it settles."""
    last = None
    for digits in (30, 50, 400, 420):
        with mpmath.workdps(digits), suppress(ZeroDivisionError):
            known = {sk.latex(symbol): mpmath.mpf(value.p) / value.q for symbol, value in values.items()}
            actual = tex_reader.value(source, known)
            if r"\int" in source or (last is not None and mpmath.almosteq(actual, last, 1e-20, 1e-25)):
                return actual
            last = actual
    raise AssertionError(f"no value for {source}")


@pytest.mark.slow
@pytest.mark.parametrize("name", DERIVATIONS)
def test_the_short_form_of_Q_equals_the_full_one(name):
    d, rng = derivation(name), random.Random(name)
    for Q in (d.Q, d.Q_mutant[-1], 1 - 2 * d.Q.subs(z0, 1 / N)):
        source = sk.latex(Q)
        for _ in range(6):
            values = random_values(Q, rng)
            actual = read(source, values)
            assert mpmath.im(actual) == 0, "the case that was kept is the real one"
            assert float(actual) == pytest.approx(float(Q.xreplace(values)), rel=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["island", "two-deme", "opposed", "race"])
def test_the_short_form_equals_the_form_with_all_its_cases(name):
    Q, rng = derivation(name).Q, random.Random(name)
    for _ in range(3):
        values = random_values(Q, rng)
        assert float(read(sk.latex(Q), values)) == pytest.approx(float(Q.doit().subs(values).evalf(30)), rel=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["island", "first order", "hub", "race"])
def test_the_short_forms_of_the_times(name):
    """The reader's rule for integrals has few nodes, and the integrand a pole near an end."""
    d, rng = derivation(name), random.Random(name)
    for T in (d.T, d.T_fixation, d.T_loss, d.T.subs(s, 0), d.T_fixation.subs(s, 0)):
        values = random_values(T, rng) | {z0: sp.Rational(2, 5)}
        assert float(read(sk.latex(T), values)) == pytest.approx(float(T.xreplace(values)), rel=1e-7)


@pytest.mark.parametrize("name", ["island", "ring", "two-deme", "opposed", "lattice"])
def test_Q_is_short_and_has_only_the_case_that_can_occur(name):
    d = derivation(name)
    for Q in (d.Q, d.Q_mutant, d.Q_mutant[0], d.Q.subs(N, 100), d.Q_mutant.subs(s, sp.Rational(1, 50))):
        source = sk.latex(Q)
        assert len(source) <= 800
        assert ("erfi" in source, "erfc" in source, "cases" in source) == (True, False, False)
    assert all(sk.latex(Q) in Q._repr_latex_() for Q in (d.Q, d.Q_mutant, d.Q_mutant[0], d.Q.subs(N, 100)))
    assert sp.latex(d.Q) == sk.latex(d.Q)


def test_a_case_stays_where_the_model_allows_it():
    """Here theta is no fraction of offspring, and k2 takes both signs."""
    source = sk.latex(sk.derive(sk.one_deme(alpha="1 + theta*x"), 1).Q)
    assert ("erfi" in source, "erfc" in source) == (True, True)
    assert "erfc" not in sk.latex(sk.derive(sk.Model([["1 - m", "m"], ["m", "1 - m"]], alpha=["a", "b"])).Q)


def test_squares_leave_the_root_and_sums_have_one_denominator():
    assert r"l(z) = \sqrt{\frac{N \mathcal{D}}{2}} (s \alpha z - 1)" in sk.latex(derivation("island").Q)
    assert sk.latex(derivation("two-deme").a1) == r"\frac{\alpha_{1} + \alpha_{2}}{4}"
    assert sk.latex(derivation("opposed").Q.args[-1] / s**2) == r"- \frac{\theta}{2 \left(1 - \theta\right)}"


@pytest.mark.slow
def test_knowing_the_ranges_changes_no_value():
    d = derivation("two-deme")
    plain = d.Q.func(*d.Q.args)
    assert (d.Q, hash(d.Q), pickle.loads(pickle.dumps(d.Q))) == (plain, hash(plain), plain)
    assert sk.latex(pickle.loads(pickle.dumps(d.Q))) == sk.latex(copy.deepcopy(d.Q)) == sk.latex(d.Q)
    values = {N: 50, s: 0.01, theta: 0.7, alpha1: 1, alpha2: -0.5}
    in_mpmath = sp.lambdify(list(values), d.Q_mutant, "mpmath")(*values.values())
    assert float(in_mpmath[1]) == pytest.approx(float(d.Q_mutant[1].subs(values)))
    column = sp.ImmutableMatrix(list(d.Q_mutant))
    assert (d.Q_mutant, hash(d.Q_mutant), pickle.loads(pickle.dumps(d.Q_mutant))) == (column, hash(column), column)
    outside = {
        theta: sp.Rational(3, 2),
        alpha1: sp.S(1),
        alpha2: sp.S(-1),
        N: sp.S(20),
        s: sp.S(1) / 9,
        z0: sp.S(1) / 3,
    }
    assert complex(read(sk.latex(d.Q), outside)) == pytest.approx(float(d.Q.subs(outside)), rel=1e-12)


def test_generated_names_never_merge_with_the_users():
    Q, own = sk.derive(sk.island(), 1).Q, sp.Function("Q")(z0)
    assert sk.latex(sp.Eq(own, Q)) == f"Q(z_{{0}}) = {sk.latex(Q)}"
    assert sk.latex(own - Q).startswith("Q(z_{0}) - Q_{1}(z_{0}),")
    assert "where" not in sk.latex(derivation("island").Q.subs("alpha", sp.Symbol("z")))


@pytest.mark.parametrize("code", ["{a", "a}", "}a{", "a$", r"a\\b"])
def test_a_name_must_be_one_symbol(code):
    with pytest.raises(sk.SkerryError, match="balanced braces"):
        sk.latex(theta, names={"theta": code})


def test_jupyter_tells_similar_names_apart():
    Q = sk.derive(sk.one_deme(alpha="m12 - m_12"), 1).Q
    assert sk.latex(Q) in Q._repr_latex_()


def test_what_is_not_ordinary_algebra_keeps_its_form():
    (a, x, n), (A, B) = sp.symbols("a x n"), sp.symbols("A B", commutative=False)
    held = [sp.UnevaluatedExpr(x + 1) * a, sp.Mul(2, 3, evaluate=False), sp.Add(2, 2, evaluate=False), B * A**-1 * B]
    assert [sk.latex(expr).count("(") for expr in held[:1]] == [1]
    assert list(map(sk.latex, held[1:])) == list(map(sp.latex, held[1:]))
    for expr in (sp.sin(x) ** 2, sp.Derivative(sp.sin(x), (x, n))):
        assert sk.latex(expr) == sp.latex(expr)
    assert sk.latex(sp.log(x, 2, evaluate=False)) == r"\log_{2} x"
    assert sk.latex(sp.log(a) * (1 + sp.log(x))) == r"\left(1 + \ln x\right) \ln a"
    assert sk.latex(sp.exp(-s).series(s, 0, 2)) == r"1 - s + O\left(s^{2}\right)"


@pytest.mark.slow
@needs_tex
def test_formulas_stand_in_any_math_environment(tmp_path):
    body = []
    for name in ("island", "two-deme", "hub", "diploid", "race"):
        d = derivation(name)
        for code in map(sk.latex, (d.Q, d.Q_mutant, d.T)):
            body += [rf"\[ {code} \]", rf"\begin{{align}} Q &= {code} \end{{align}}"]
    body += [f"${sk.latex(d.Q)}$", rf"\[ {sp.latex(2 * d.Q)} \]"]
    preamble = r"\documentclass{article}\usepackage{amsmath}\begin{document}"
    compile_cleanly("\n".join([preamble, *body, r"\end{document}"]), tmp_path)


SYMBOLS = sp.symbols("a beta1 N s z rate")
EXPRESSIONS = st.recursive(
    st.sampled_from([*SYMBOLS, *map(sp.Rational, ("1", "-1", "2", "-6", "1/2", "-3/4"))]),
    lambda parts: (
        st.lists(parts, min_size=2, max_size=4).map(lambda terms: sp.Add(*terms))
        | st.lists(parts, min_size=2, max_size=3).map(lambda factors: sp.Mul(*factors))
        | st.builds(lambda a, b, c, k: a * (-b - 2 * c) ** k, parts, parts, parts, st.sampled_from([1, -1]))
        | st.builds(sp.Pow, parts, st.sampled_from([-2, -1, -1, 2, 3]))
        | st.builds(
            lambda function, part: function(2 * SYMBOLS[0] ** 2 * (1 + part**2)),
            st.sampled_from([sp.sqrt, sp.log, lambda x: 1 / sp.sqrt(x), lambda x: sp.exp(-1 / x)]),
            parts,
        )
    ),
    max_leaves=14,
)


@pytest.mark.slow
@settings(max_examples=400, derandomize=True, deadline=None, database=None)
@given(EXPRESSIONS, st.booleans())
@explicit_example(-10077696 * SYMBOLS[0] * sum(SYMBOLS[:3]), False)  # a number too long to be among the short factors
def test_no_way_of_writing_loses_a_sign_or_a_factor(expr, tight):
    assume(not expr.has(sp.zoo, sp.nan))
    values = {symbol: sp.Rational(17 + 10 * k, 31) for k, symbol in enumerate(SYMBOLS)}
    printer, expected = FormulaPrinter(tight=tight), float(expr.xreplace(values).evalf(30))
    for source in (printer.doprint(expr), printer.inline(expr), " ".join(break_lines(printer, expr, 20))):
        assert float(read(source, values)) == pytest.approx(expected, abs=1e-20)
