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


def test_broken_lines_lose_no_sign_or_factor():
    from skerry.codegen.latex.tex_math import Printer

    a, b, c, d, e, f = sp.symbols("a:f")
    long = sp.expand((a - 2 * b + c) ** 3)
    for expr in (long, -3 * d * long * (e - long) / (f + 1), d - e * long**2 / 5, d - (long + e) / (long - f)):
        lines = Printer().lines(expr, 25)
        text = re.sub(r"\\(left|right|Bigl|Bigr|times)", " ", " ".join(lines)).replace("[", "(").replace("]", ")")
        text = text.replace(r"\frac{", "({").replace("^", "**")
        text = re.sub(r"\*\*\{(-?\d)\}", r"**(\1)", text)
        text = re.sub(r"\(\{([^{}]*)\}\{([^{}]*)\}", r"((\1)/(\2))", text)
        assert len(lines) > 1
        assert sp.cancel(sp.parse_expr(text, transformations="all") - expr) == 0


def test_a_side_of_two_demes_is_explained():
    assert "are doubled" in sk.latex(sk.derive(sk.lattice(rows=2, columns=3)))
    assert "are doubled" not in sk.latex(sk.derive(sk.lattice(rows=4, columns=3)))
