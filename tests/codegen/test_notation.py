"""A document has one meaning for each symbol, one form for parallel terms, and demes only where there are some."""

import re

import pytest
import sympy as sp
from pdflatex import compile_cleanly, needs_tex

import skerry as sk

LOGISTIC = ["a -> 2 a: (1 + s)*a", "b -> 2 b: b", "a -> : a*(a + b)/(beta*N)", "b -> : b*(a + b)/(beta*N)"]
STAGES = [
    "seed -> a: g*seed", "egg -> b: g*egg", "a -> a + seed: r*(1 + s)*a", "b -> b + egg: r*b",
    "a -> : p*a*(a + b)/N", "b -> : p*b*(a + b)/N",
]  # fmt: skip


def document(model, **options):
    return sk.latex(sk.derive(model), **options)


def equation(source, label):
    return re.search(rf"(.*?)[,.]? \\label\{{skerry:{label}\}}", source)[1]


def test_a_number_before_a_matrix_stands_alone():
    source = document(sk.Model([["1 - a", "b"], ["a", "1 - b"]], birth=["1/2", "1/2"]))
    assert equation(source, "H").startswith(r"H &= \frac{1}{2} \begin{pmatrix}")


def test_the_drift_term_of_every_type_has_one_form():
    network = sk.Model([[0.5, 0.25], [0.5, 0.75]], beta=[3, 1])
    source = document(sk.reactions([*LOGISTIC, "a -> a': m*a", "b -> b': m*b"], A="a", B="b", on=network))
    for k, (own, other) in enumerate([("a1", "a2"), ("b1", "b2"), ("a2", "a1"), ("b2", "b1")], 1):
        densities = [name + deme for name, deme in re.findall(r"x_\{(.)\\,(.)\}", equation(source, f"A-{k}"))]
        assert densities[:4] == [own, f"a{own[1]}", f"b{own[1]}", other]


@pytest.mark.slow
@pytest.mark.parametrize("names", [("m12", "m_12"), ("μ", "mu"), ("lamda", "lambda")])
def test_two_names_never_print_alike(names):
    first, second = names
    source = document(sk.Model([[f"1 - {first}", second], [first, f"1 - {second}"]]))
    top_right, bottom_left = re.search(r"& (.*) \\\\ (.*) &", equation(source, "m").partition("pmatrix")[2]).groups()
    assert top_right != bottom_left
    assert len(set(sk.latex(sp.Symbol(first) + sp.Symbol(second)).split(" + "))) == 2


@pytest.fixture(scope="module")
def stages():
    return document(sk.reactions(STAGES, A=["a", "seed"], B=["b", "egg"]))


def test_the_methods_letters_get_a_tilde_where_the_user_has_them(stages):
    for marked in (
        r"x = \tilde{g}(z)",
        r"\tilde{g}_{a} =",
        r"e^{\tilde{r}t}",
        r"\partial \tilde{p}",
        r"A_{i} \tilde{p}",
    ):
        assert marked in stages
    assert equation(stages, "rate-1") == r"\mathcal{T}(\mathit{seed} \to a) &= g \, \mathit{seed}"
    assert "tilde" not in equation(stages, "J") + equation(stages, "rate-5")


@pytest.mark.slow
def test_a_parameter_named_like_an_allele_gets_the_tilde():
    source = document(sk.one_deme(alpha="A + h", cycle="wright-fisher", ploidy=2, cloning="c", dominance=0.2))
    assert all(
        part in source for part in (r"\alpha = \tilde{A} + h", r"\tilde{h} = \frac{1}{5}", r"\chi = c", "allele $A$")
    )


def test_the_mutant_has_a_type(stages):
    assert stages.count(r"ingle mutant of type $\mathit{seed}$") == 2


def test_one_population_is_no_deme(stages):
    process = sk.Process({"n": "N"}, [({"n": 1}, "(1 + s)*n*(N - n)/N"), ({"n": -1}, "n*(N - n)/N")])
    for source in (stages, document(process, refined=True), document(sk.Model([[1]]), refined=True)):
        assert "deme" not in source.lower()


@pytest.mark.slow
@needs_tex
def test_marked_letters_compile(stages, tmp_path):
    compile_cleanly(stages, tmp_path)
    compile_cleanly(document(sk.Model([["1 - r", "t"], ["r", "1 - t"]], alpha=["e + H + m_1", "Q + m1"])), tmp_path)
