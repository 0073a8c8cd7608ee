"""Defining a model: its entries, its parameters, the parser of formulas, and the errors for bad input."""

import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st
from reference import three_demes
from scipy.sparse import csr_array

import skerry as sk
from skerry.model.expressions import expression

M = [[0.8, 0.3], [0.2, 0.7]]


@pytest.mark.parametrize("convert", [list, np.array, csr_array, sp.Matrix])
def test_any_type_of_matrix_gives_exact_entries(convert):
    assert sp.Matrix([[4, 3], [1, 7]]) / 15 == sk.Model(convert(M), beta=[1, 2]).G


def test_a_model_is_immutable_and_subs_copies():
    model = three_demes(N=10)
    with pytest.raises(AttributeError):
        model.N = 5
    assert (model.subs(N=20, s=0.1).N, model.N, model.parameters) == (20, 10, ("s",))


def test_sizes_set_N_and_beta():
    model = sk.Model(M, sizes=[900, 300])
    assert (model.N, model.beta) == (300, (3, 1))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: sk.Model([[1.1, 0.3], [-0.1, 0.7]]), "negative"),
        (lambda: sk.Model([[0.8, 0.3], [0.17, 0.7]], names=["north", "south"]), '"north" of migration sums to 0.97'),
        (lambda: sk.Model([["a", 0.3], ["1 - 2*a", 0.7]]), "sums to 1 - a"),
        (lambda: sk.Model([[0.8, 0.3], [0.2]]), "square"),
        (lambda: sk.Model(M, beta=[1, 2, 3]), "3 entries"),
        (lambda: sk.Model(M, birth=[0.5, 0.6]), "birth fractions sum"),
        (lambda: sk.Model(M, alpha=[1, -3], s=0.5), "fitness"),
        (lambda: sk.Model(M, alpha="1 - 30*x", s=0.1), "fitness"),
        (lambda: sk.Model(M, beta=[1, 0.1], N=10), "at least 2"),
        (lambda: sk.Model(np.eye(3), names=["p", "q", "r"]), r'\{"p"\}, \{"q"\}, \{"r"\}'),
        (lambda: sk.Model(M, beta=["z", 1]), "slow coordinate"),
        (lambda: sk.Model(M, beta=["x", 1]), "only alpha"),
        (lambda: sk.Model(M, mutation_to_A=-1), "negative"),
        (lambda: sk.hub(omega=1), "did you mean omega"),
        (lambda: sk.hub(D=2.5), "whole number"),
        (lambda: sk.island(D=4, theta=1), "never mix"),
        (lambda: sk.line(), "number of demes"),
        (lambda: sk.predict(sk.two_deme(N=10), 0.5, method="paper"), "no value for alpha1, alpha2, s, theta"),
        (lambda: sk.exact(three_demes(N=5, s=0), 0.2), "7.5 individuals"),
        (lambda: sk.predict(three_demes(N=10, s=0), 1.2, method="paper"), "from 0 to 1"),
        (lambda: sk.predict(three_demes(N=10, s=0), n0=[11, 0, 0], method="paper"), "from 0 to 10"),
        (lambda: sk.predict(three_demes(N=10, s=0), n0=[0.5, 0, 0], method="paper"), "whole numbers"),
        (lambda: sk.predict(three_demes(N=10, s=0), mutant_in="d", method="paper"), "a, b, c"),
        (lambda: sk.predict(three_demes(N=10, s=0), 0.1, n0=[1, 0, 0], method="paper"), "exactly one initial state"),
    ],
)
def test_bad_input_names_its_cause(make, message):
    with pytest.raises(sk.SkerryError, match=message):
        make()


def test_decimals_count_individuals_exactly():
    result = sk.exact(sk.Model([[1]], beta=0.29, N=100, s=0), n0=[29])
    assert (result.states, result.Q) == (30, 1)
    assert sk.exact(sk.one_deme(alpha=1, N=100, s=0), 0.29).notes == ()
    assert "rounded to n0 = 30" in sk.exact(sk.one_deme(alpha=1, N=100, s=0), 0.296).notes[0]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["lambda", "gamma", "E", "I", "S", "x0", "a1", "gamma1", "k", "i"])
def test_awkward_names_are_ordinary_parameters(name):
    d = sk.derive(sk.hub(omega1=name))
    expected = sk.derive(sk.hub()).a1.xreplace({sp.Symbol("omega1"): sp.Symbol(name)})
    assert sp.cancel(d.a1 - expected) == 0
    assert sp.Symbol(name) not in d.definitions


@pytest.mark.parametrize(
    "text",
    ["__import__('os').getcwd()", "a.b", "9**9**9", "1e999999999", "(" * 99 + "1" + ")" * 99, "1/0", "f(2)", "2 3",
     "(a+b+c+d+e+f)**100", "exp(10**9)", "sqrt(-1)", "a" * 6000, "", "((2**99)**99)**99"],
)  # fmt: skip
def test_the_parser_refuses(text):
    with pytest.raises(sk.SkerryError):
        expression(text, "entry")


_TREES = st.recursive(
    st.sampled_from(sp.symbols("a b lambda E")) | st.fractions(-9, 9, max_denominator=9).map(sp.Rational),
    lambda parts: st.builds(lambda a, b, k: (a + b, a - b, a * b, a / (1 + b**2))[k], parts, parts, st.integers(0, 3)),
    max_leaves=6,
)


@given(_TREES)
def test_printed_expressions_parse_back(expr):
    assert sp.cancel(expression(str(expr), "entry") - expr) == 0


@given(st.text("0123456789.e+-*/^()% ab_'[]\"", max_size=14))
def test_any_text_is_an_expression_or_a_clear_error(text):
    try:
        outcome = expression(text, "entry")
    except sk.SkerryError as error:
        outcome = str(error)
    assert isinstance(outcome, sp.Expr) or outcome.startswith("entry: ")


def test_one_alpha_replaces_those_of_a_family():
    assert sk.two_deme(alpha1=3).subs(alpha="1 - x").parameters == ("N", "s", "theta")
    assert sk.hub(D=3, alpha=2).alpha == (2, 2, 2)
    with pytest.raises(sk.SkerryError, match="alpha1 has no effect"):
        sk.two_deme(alpha=[1, 2], alpha1=3)


def test_the_demes_of_a_single_class_are_just_numbered():
    assert sk.island(D=2).names == ("1", "2")


BIRTH_AND_DEATH = ["a -> 2 a: r*a", "b -> 2 b: b", "a -> : a*(a + b)/N", "b -> : b*(a + b)/N"]
BUILDERS = {
    "network": sk.one_deme(alpha="r"),
    "process": sk.Process({"n": "N"}, [({"n": 1}, "r*n*(N - n)"), ({"n": -1}, "n*(N - n)")]),
    "reactions": sk.reactions(BIRTH_AND_DEATH, A="a", B="b"),
}


@pytest.mark.parametrize("model", BUILDERS.values(), ids=BUILDERS)
def test_every_builder_treats_parameters_alike(model):
    model = model.subs(N=4, s=0.1)
    assert model.subs(r="2*q").parameters == ("q",)
    assert model.subs(r="2*q", q=1).parameters == model.subs(parameters={"r": 2}).parameters == ()
    assert model.subs(r=2).subs(r="r").parameters == ("r",)
    for values, message in (
        ({"rr": "not a formula"}, r'unknown parameter "rr" \(did you mean r'),
        ({"r": "q", "q": "2*r"}, "in a circle"),
        ({"parameters": [2]}, "must map names to values"),
        ({"N": -4}, "N is -4"),
    ):
        with pytest.raises(sk.SkerryError, match=message):
            model.subs(values)


@pytest.mark.parametrize("builder", ["process", "reactions"])
def test_selection_may_enter_through_the_value_of_a_parameter(builder):
    Q = sk.derive(BUILDERS[builder].subs(r="1 + s"), order=1).Q
    assert float(Q.subs({"z0": 0.5, "N": 100, "s": 0.01})) > 0.55


def test_births_are_in_proportion_to_size_in_each_deme_of_a_class():
    assert [5 * fraction for fraction in sk.hub(D=4, beta1=2, beta2=1).birth] == [2, 1, 1, 1]
