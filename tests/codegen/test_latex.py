"""Whole documents: that they compile, and what they show."""

import re
from functools import cache
from itertools import product

import numpy as np
import pytest
import reference
import sympy as sp
from pdflatex import compile_cleanly, needs_tex

import skerry as sk


def long_fractions(demes):
    counts = np.random.default_rng(1).integers(1, 10**4, (demes, demes))
    return [[f"{count}/{total}" for count, total in zip(row, counts.sum(axis=0), strict=True)] for row in counts]


NAMES = ["reef_01", "A&B", "Île 100%", r"\input{x} $#^~ 東 ξ"]
MODELS = {
    "one-deme": sk.one_deme,
    "two-deme": sk.two_deme,
    "hub": sk.hub,
    "island": sk.island,
    "ring": sk.ring,
    "line": lambda: sk.line(D=4),
    "lattice": sk.lattice,
    "bipartite": sk.bipartite,
    "generic": lambda: sk.generic(D=3),
    "names": lambda: sk.Model(
        reference.model("r_N above one").migration, alpha=["k1", "a_b", "été", "θ2"], names=NAMES
    ),
    "defective": lambda: reference.model("defective", N=100, s=0.01),
    "game": lambda: sk.two_deme(alpha1="b - c*x"),
    "mutation": lambda: sk.hub(mutation_to_A="nu", mutation_to_B="mu"),
    "diploids": lambda: sk.island(cycle="wright-fisher", ploidy=2, dominance="h", selfing="sigma"),
    "values": lambda: sk.hub(**reference.HUB | {"N": 100, "s": 0.01}),
    "six demes": lambda: sk.Model(long_fractions(6), alpha=list("abcdef")),
    "neutral": lambda: sk.two_deme(s=0),
    "classes": lambda: sk.load(reference.ROOT / "examples/two_habitats.toml"),
}


@cache
def derivation(name):
    return sk.derive(MODELS[name]())


@pytest.mark.slow
@needs_tex
@pytest.mark.parametrize("name", MODELS)
def test_documents_compile_without_an_overfull_line(name, tmp_path):
    refined = name not in ("game", "mutation", "generic", "names", "six demes")
    compile_cleanly(sk.latex(derivation(name), refined=refined), tmp_path)


@pytest.mark.slow
@needs_tex
def test_a_fragment_of_higher_order_with_renamed_symbols_can_be_input(tmp_path):
    fragment = sk.latex(sk.derive(sk.two_deme(), 4), fragment=True, names={"theta": r"p^{\mathrm{stay}}"})
    assert r"\theta" not in fragment
    assert "p_{4}(z)" in fragment
    (tmp_path / "part.tex").write_text(fragment)
    compile_cleanly(r"\documentclass{article}\usepackage{amsmath}\begin{document}\input{part}\end{document}", tmp_path)


def test_names_stay_text():
    source = sk.latex(derivation("names"))
    for escaped in (r"reef\_01", r"A\&B", r"\^{I}le 100\%", r"\textbackslash{}input\{x\}"):
        assert escaped in source


def test_the_papers_notation():
    D, omega1, G12 = sp.symbols("D omega1 G12")
    assert sk.latex((D - 1) * omega1 / G12) == r"\frac{\omega_{1} \left(\mathcal{D} - 1\right)}{G_{12}}"
    assert sk.latex(1 - omega1, names={omega1: "w"}) == "1 - w"
    assert "erfi" in sk.latex(sk.derive(sk.one_deme()).Q)
    assert r"a_{3} &=" in derivation("hub")._repr_latex_()


def text_of(model, **options):
    return sk.latex(sk.derive(model), **options)


def test_the_box_comes_first_and_finishes_the_calculation():
    box, rest = sk.latex(derivation("island")).split(r"\end{minipage}")
    assert r"\section" not in box
    assert r"N_{\mathrm{e}} = N \mathcal{D}, \qquad s_{\mathrm{e}} = s \alpha" in box
    assert r"\frac{1 - e^{- N \mathcal{D} s \alpha z_{0}}}{1 - e^{- N \mathcal{D} s \alpha}}" in box
    assert r"\frac{1 - e^{- s \alpha}}{1 - e^{- N \mathcal{D} s \alpha}}" in box
    assert "These results hold" in box
    assert "erfc" not in rest


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "may_balance"),
    [
        (sk.island, False),
        (lambda: sk.hub(alpha="a"), False),
        (lambda: sk.hub(alpha1=1, alpha2=2), False),
        (lambda: sk.two_deme(theta=0.8, alpha1=1, alpha2=-0.5, s=0.01), False),
        (lambda: sk.two_deme(theta=0.8, alpha1=1, alpha2=-1, s=0.01), True),
        (sk.hub, True),
    ],
)
def test_balance_has_a_section_only_where_it_can_occur(model, may_balance):
    assert ("selection balance" in text_of(model())) == may_balance


@pytest.mark.slow
def test_a_name_is_used_throughout_and_no_stage_shows():
    source = sk.latex(derivation("hub"), refined=True)
    assert source.count(r"\beta_{1} + \beta_{2} (\mathcal{D} - 1)") == 1
    assert not re.search(r"\b[gtU]_\{", source)
    numbers = [int(number) for number in re.findall(r"\\gamma_\{(\d+)\}", source)]
    assert list(dict.fromkeys(numbers)) == list(range(1, max(numbers) + 1))


@pytest.mark.slow
def test_small_matrices_are_matrices_and_a_rate_is_one_fraction():
    source = sk.latex(derivation("two-deme"))
    assert r"H &= \frac{1 - \theta}{2} \begin{pmatrix} -1 & 1 \\ 1 & -1 \end{pmatrix}" in source
    (gain,) = (line for line in source.splitlines() if "skerry:gain" in line)
    assert (gain.startswith(r"\mathcal{T}(n_i + 1"), gain.count(r"\frac")) == (True, 1)


def test_long_fractions_are_decimals():
    source = text_of(sk.Model(long_fractions(5), alpha=[1, -1, 2, 0, 1], N=100, s=0.001))
    assert not re.search(r"[1-9]\d{8}", source)
    Ne = re.search(r"N_\{\\mathrm\{e\}\} \\approx ([\d.]+)", source)[1]
    assert float(Ne) == pytest.approx(float(sk.derive(sk.Model(long_fractions(5), N=100)).Ne), rel=1e-5)


def test_a_matrix_of_decimals_stays_one():
    source = text_of(sk.Model([[0.8123, 0.25], [0.1877, 0.75]], beta=[1, 6]))
    assert r"m &= \begin{pmatrix} 0.8123 & 0.25 \\ 0.1877 & 0.75 \end{pmatrix}" in source
    assert r"H &\approx \begin{pmatrix} -0.214 & 0.214 \\ 0.00447 & -0.00447 \end{pmatrix}" in source


def test_the_box_claims_only_what_holds():
    assert "result-series" in text_of(sk.one_deme(alpha=1, N=1000, s=-0.0001))
    assert "series" not in text_of(sk.one_deme(alpha=1, N=1000, s=-0.01))
    assert "one direction only" in text_of(sk.one_deme(mutation_to_A="nu"))
    # Nearly all offspring change demes, so a difference between the demes changes its sign and lasts.
    assert "here ${1/50}$" in text_of(sk.two_deme(theta=0.01, cycle="wright-fisher"))


def test_a_new_name_for_s_or_N_holds_in_the_prose_too():
    source = sk.latex(derivation("hub"), names={"s": r"\epsilon", "N": "K"})
    users_symbols = re.sub(r"[sN]_\{\\mathrm\{e\}\}|r_\{?N|\\[A-Za-z]+|\{[a-z:]{4,}[^}]*\}", "", source)
    assert not re.search(r"[sN]", "".join(re.findall(r"\$(.*?)\$", users_symbols)))
    assert r"O({\epsilon}^{2})" in source


@pytest.mark.slow
def test_a_vector_is_primed_whole_where_a_parameter_looks_like_an_entry():
    source = text_of(sk.hub(D=4, beta1=2, beta2=1, alpha1="w1", alpha2="u2"), refined=True)
    for letter, a in product("uw", (1, 2)):
        assert re.search(rf"\{{{letter}'\}}_\{{{a}\}} &?=", source), "it is defined"
        assert f"{{{letter}_{{{a}}}'}}" in source, "it is used"
    assert not re.search(r"(u_\{1\}|w_\{2\})[^']", source)


def test_a_side_of_two_demes_is_explained():
    assert "are doubled" in sk.latex(sk.derive(sk.lattice(rows=2, columns=3)))
    assert "are doubled" not in sk.latex(sk.derive(sk.lattice(rows=4, columns=3)))


def test_offspring_are_spread_over_a_positive_number_of_demes():
    assert r"\theta \mathbf{I} + \frac{1 - \theta}{\mathcal{D} - 1}" in sk.latex(sk.derive(sk.island(), 1))


@needs_tex
@pytest.mark.slow
def test_an_equation_that_is_longer_than_a_page_is_broken(tmp_path):
    alpha = sum((10**12 + k) * sp.Symbol("a") ** (k // 14) * sp.Symbol("b") ** (k % 14) for k in range(196))
    compile_cleanly(sk.latex(sk.derive(sk.one_deme(alpha=alpha), 1)), tmp_path)
