import re
import shutil
import subprocess

import pytest
import reference
import sympy as sp

import skerry as sk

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
    "neutral": lambda: sk.two_deme(s=0),
    "classes": lambda: sk.load(reference.ROOT / "examples/two_habitats.toml"),
}
needs_tex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")


def compile_cleanly(source, folder):
    (folder / "main.tex").write_text(source, encoding="ascii")
    command = ["pdflatex", "-interaction=nonstopmode", "-no-shell-escape", "main"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout[-2000:]
    assert "Overfull" not in done.stdout
    labels = re.findall(r"\\label\{(.*?)\}", source)
    assert len(labels) == len(set(labels))


@needs_tex
@pytest.mark.parametrize("name", MODELS)
def test_documents_compile_without_an_overfull_line(name, tmp_path):
    refined = name not in ("game", "mutation", "generic", "names")
    compile_cleanly(sk.latex(sk.derive(MODELS[name]()), refined=refined), tmp_path)


@needs_tex
def test_a_fragment_of_higher_order_with_renamed_symbols_can_be_input(tmp_path):
    fragment = sk.latex(sk.derive(sk.two_deme(), 4), fragment=True, names={"theta": r"p^{\mathrm{stay}}"})
    assert r"\theta" not in fragment
    assert "p_{4}(z)" in fragment
    (tmp_path / "part.tex").write_text(fragment)
    compile_cleanly(r"\documentclass{article}\usepackage{amsmath}\begin{document}\input{part}\end{document}", tmp_path)


def test_names_stay_text():
    source = sk.latex(sk.derive(MODELS["names"]()))
    for escaped in (r"reef\_01", r"A\&B", r"\^{I}le 100\%", r"\textbackslash{}input\{x\}"):
        assert escaped in source


def test_the_papers_notation():
    D, omega1, G12 = sp.symbols("D omega1 G12")
    assert sk.latex((D - 1) * omega1 / G12) == r"\frac{\omega_{1} \left(\mathcal{D} - 1\right)}{G_{12}}"
    assert sk.latex(1 - omega1, names={omega1: "w"}) == "1 - w"
    assert "erfi" in sk.latex(sk.derive(sk.one_deme()).Q)
    assert r"a_{3} &=" in sk.derive(sk.hub())._repr_latex_()


def text_of(model, **options):
    return sk.latex(sk.derive(model), **options)


def test_the_box_comes_first_and_finishes_the_calculation():
    box, rest = text_of(sk.island()).split(r"\end{minipage}")
    assert r"\section" not in box
    assert r"N_{\mathrm{e}} = N \mathcal{D}, \qquad s_{\mathrm{e}} = s \alpha" in box
    assert r"\frac{1 - e^{- N \mathcal{D} s \alpha z_{0}}}{1 - e^{- N \mathcal{D} s \alpha}}" in box
    assert r"\frac{1 - e^{- s \alpha}}{1 - e^{- N \mathcal{D} s \alpha}}" in box
    assert "These results hold" in box
    assert "erfc" not in rest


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


def test_a_name_is_used_throughout_and_no_stage_shows():
    source = text_of(sk.hub(), refined=True)
    assert source.count(r"\beta_{1} + \beta_{2} (\mathcal{D} - 1)") == 1
    assert not re.search(r"\b[gtU]_\{", source)
    numbers = [int(number) for number in re.findall(r"\\gamma_\{(\d+)\}", source)]
    assert list(dict.fromkeys(numbers)) == list(range(1, max(numbers) + 1))


def test_small_matrices_are_matrices_and_a_rate_is_one_fraction():
    source = text_of(sk.two_deme())
    assert r"H &= \frac{1 - \theta}{2} \begin{pmatrix} -1 & 1 \\ 1 & -1 \end{pmatrix}" in source
    (gain,) = (line for line in source.splitlines() if "skerry:gain" in line)
    assert (gain.startswith("T(n_i + 1"), gain.count(r"\frac")) == (True, 1)


def test_a_side_of_two_demes_is_explained():
    assert "are doubled" in sk.latex(sk.derive(sk.lattice(rows=2, columns=3)))
    assert "are doubled" not in sk.latex(sk.derive(sk.lattice(rows=4, columns=3)))
