"""What the plots show, read back from their axes."""

import io
import logging
import warnings
from pathlib import Path

import matplotlib
import numpy as np
import pytest
import reference
from matplotlib import font_manager
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from reference import LOPSIDED, RACE, gallery, reactions

import skerry as sk
from skerry.app.plots import plot_check, scale, stability
from skerry.app.plots.labels import Labels, mixes_with_mathematics
from skerry.app.sweeps.result import summary_of_warnings
from skerry.numeric.chain import truncation

BALANCE = sk.Model(LOPSIDED, [1, 2], [1, -0.3], N=300)
HABITATS = sk.Model([[0.95, 0.02], [0.05, 0.98]], [1, 2], ["alpha1", "alpha2"], s=0.14)
ONLY_IN_STIX = "\N{SCRIPT SMALL G}"  # matplotlib brings that font, and its DejaVu Sans lacks this letter


def fail_on_warnings():
    """But for those that a new pyparsing gives about the way in which an old matplotlib calls it."""
    warnings.simplefilter("error", UserWarning)
    warnings.simplefilter("ignore", DeprecationWarning)


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture
def save(caplog):
    """Saves in each format, and fails on any complaint from matplotlib, whether a warning or a line in its log."""

    def in_each_format(ax):
        with warnings.catch_warnings(), caplog.at_level(logging.WARNING):
            fail_on_warnings()
            for suffix in ("png", "pdf", "svg"):
                ax.figure.savefig(io.BytesIO(), format=suffix)
        # An old matplotlib logs those same deprecations as it loads its style sheets.
        assert [record for record in caplog.records if not record.name.startswith("matplotlib.style")] == []

    return in_each_format


@pytest.fixture
def bundled_fonts(monkeypatch):
    """As on a machine that has only the fonts that come with matplotlib."""
    folder = Path(matplotlib.get_data_path())
    bundled = [entry for entry in font_manager.fontManager.ttflist if Path(entry.fname).is_relative_to(folder)]
    monkeypatch.setattr(font_manager.fontManager, "ttflist", bundled)


def legend(ax):
    return [text.get_text() for text in ax.get_legend().texts]


def drawn(ax, label):
    """The x and y of all points with this label."""
    return np.vstack([line.get_xydata() for line in ax.lines if line.get_label() == label]).T


# Names


def test_names_are_mathematics_where_possible_and_else_text(ax, save):
    expected = {
        "theta": r"$\theta$",
        "alpha1": r"$\alpha_{1}$",
        "θ2": r"$\theta_{2}$",
        "lambda": r"$\lambda$",
        "D": r"$\mathcal{D}$",
        "a_b": "$a_{b}$",
        "mu_2b": r"$\mu_{\mathrm{2b}}$",
        "mutation_to_A": r"$\mathit{mutation}_{\mathit{to},A}$",
        "été": "été",
        "x__y": "x__y",
        "_a": "_a",
        "$x$": r"\$x\$",
        r"$\oops{$": r"\$\oops{\$",
    }
    labels = Labels(expected)
    assert {name: labels.name(name) for name in expected} == expected
    for name in expected:
        ax.plot([], [], label=labels.equations({name: -2.5e-7, "s": 1e-5}))
    assert len(ax.legend().texts) == len(expected)
    assert legend(ax)[0] == r"$\theta = -2.5 \times 10^{-7}$, $s = 10^{-5}$"
    save(ax)


def test_a_sweep_names_its_parameters_in_mathematics(ax):
    sk.plot_sweep(sk.sweep(HABITATS.subs(N=20), 0.5, over={"alpha1": [0, 1], "alpha2": [-0.5]}, method="paper"), ax=ax)
    assert (ax.get_xlabel(), legend(ax)[0]) == (r"$\alpha_{1}$", r"$\alpha_{2} = -0.5$")


def test_demes_that_no_font_can_name_get_numbers_and_one_note(ax, save, bundled_fonts):
    model = sk.Model(reference.three_demes().migration, [1, 2, 3], [0, 0, 0], names=["東京", "$x$\tbay", "ภูเก็ต 🐟"])
    with pytest.warns(UserWarning, match='"東京" as "deme 1".*no font.*install') as notes:
        sk.plot_network(model, ax=ax)
    assert len(notes) == 1
    assert {text.get_text() for text in ax.texts} == {"deme 1", r"\$x\$ bay", "deme 3"}
    save(ax)


@pytest.mark.slow
def test_an_installed_font_fills_in_even_beside_mathematics(ax, save, bundled_fonts):
    name = f"{ONLY_IN_STIX}é"
    assert not mixes_with_mathematics(name)
    model = sk.Model(LOPSIDED, [1, 2], [name, "alpha2"], N=20, names=[name, "b"])
    result = sk.sweep(model, 0.5, over={name: [1], "s": [0, 0.01], "alpha2": [-1]}, method="paper")
    along_it, network = ax.figure.add_subplot(), ax.figure.add_subplot()
    with warnings.catch_warnings():
        fail_on_warnings()
        sk.plot_sweep(result, ax=ax, along="s")
        sk.plot_sweep(result, ax=along_it)
        sk.plot_network(model, ax=network)
    assert legend(ax)[0] == f"{name} = 1,\n$\\alpha_{{2}} = -1$"
    assert along_it.get_xlabel() == name
    assert {text.get_text() for text in network.texts} == {name, "b"}
    save(ax)


def test_arabic_is_not_written_backwards(ax, monkeypatch):
    monkeypatch.setattr(matplotlib, "__version_info__", (3, 9, 0), raising=False)
    with pytest.warns(UserWarning, match="right to left; upgrade"):
        sk.plot_network(sk.Model(LOPSIDED, [1, 2], [0, 0], names=["north", "القاهرة"]), ax=ax)
    assert {text.get_text() for text in ax.texts} == {"north", "deme 2"}


def test_the_command_line_gives_one_note_for_both_panels(skerry, bundled_fonts):
    sk.save(sk.Model(LOPSIDED, [1, 2], ["東", -1], N=20, s=0.01), "it.toml")
    result = skerry("sweep it.toml --x0 0.5 --over 東=0,1 --plot it.png")
    assert result.stderr.count('"東" as "(U+6771)"') == 1


# Sweeps


def test_one_huge_time_is_marked_and_leaves_the_others_their_panel(ax, save):
    result = sk.sweep(BALANCE.subs(N=3000), 0.5, over={"s": [0, 0.001, 0.002, 0.003, 0.9]}, method="paper")
    *ordinary, huge = (row["predict_T"] for row in result.rows)
    assert huge > 1e20 * max(ordinary)
    sk.plot_sweep(result, "T", ax=ax)
    low, high = ax.get_ylim()
    assert low < min(ordinary) < max(ordinary) < high < low + 2 * np.ptp(ordinary)
    assert drawn(ax, "_above the scale")[0].tolist() == [0.9]
    assert ax.get_xlim()[1] > 0.9
    assert [f"10^{{{int(np.log10(huge))}}}" in text.get_text() for text in ax.texts] == [True]
    save(ax)


@pytest.mark.slow
def test_the_points_with_warnings_are_ringed(ax):
    result = sk.sweep(BALANCE, 0.5, over={"N": [100, 300], "s": np.linspace(0, 0.3, 7)}, method="paper")
    warned = {(row["s"], row["predict_T"]) for row in result.rows if row["warnings"]}
    assert 0 < len(warned) < len(result.rows)
    sk.plot_sweep(result, "T", ax=ax, along="s")
    assert set(zip(*drawn(ax, "_with a warning"), strict=True)) == warned
    assert legend(ax) == ["$N = 100$", "$N = 300$", "with a warning"]


@pytest.mark.slow
def test_a_time_that_overflows_is_told_from_one_that_is_missing(save):
    endless, refused = Figure().subplots(1, 2)
    overflowing = sk.sweep(BALANCE.subs(N=1e6), 0.5, over={"s": [0, 0.9]}, method="paper")
    assert overflowing.rows[1]["predict_T"] is None
    sk.plot_sweep(overflowing, "T", ax=endless)
    assert legend(endless) == ["theory", "with a warning", "above the scale"]
    assert endless.lines[0].get_markevery() == [True, False]  # the only value is no line, and needs a dot
    model = sk.Model([[0.999, 0.002], [0.001, 0.998]], [1, 2], [1, -1], N=10)
    sk.plot_sweep(sk.sweep(model, n0=[0, 1], over={"s": [0, 0.9]}, method="refined", order=2), "T", ax=refused)
    assert drawn(refused, "_no value")[0].tolist() == [0.9]
    save(refused)


@pytest.mark.parametrize(
    ("quantity", "curves", "expected"),
    [
        ("T", [[0, 200, 300, 0]], (False, -np.inf, 300)),
        ("T", [[1e5, 1e8, 1e15, 1e30, 1e54]], (True, 1e5, 1e54)),
        ("T", [[1e2, 1e4, 1e6, 5e54, np.inf, np.nan]], (True, 1e2, 1e6)),
        ("T", [[1, 2], [2, 3], [3, 4], [1e20, 2e20]], (True, 1, 2e20)),
        ("Q", [[1e-20, 1e-9, 0.1, 0.9, 1]], (False, -np.inf, 1)),
        ("Q", [[0, 1e-90, 1e-5, 1e-4, 1e-3, 0.5]], (True, 1e-5, 0.5)),
    ],
)
def test_the_vertical_scale(quantity, curves, expected):
    assert scale.fitting([np.array(curve, float) for curve in curves], quantity) == expected


@pytest.mark.slow
def test_many_decades_get_a_logarithmic_axis_unless_the_caller_has_set_limits():
    free, set_by_hand = Figure().subplots(1, 2)
    result = sk.sweep(BALANCE.subs(N=3000), 0.5, over={"s": np.linspace(0, -0.5, 9)}, method="paper")
    sk.plot_sweep(result, ax=free)
    assert free.get_yscale() == "log"
    assert max(free.get_yticks()) <= 1
    set_by_hand.set_ylim(0, 1)
    sk.plot_sweep(result, ax=set_by_hand)
    assert (set_by_hand.get_yscale(), set_by_hand.get_ylim()) == ("linear", (0, 1))


def test_each_type_of_warning_is_said_once():
    rows = [
        {"s": 0.0, "warnings": ""},
        {"s": 0.1, "warnings": "Q is off by 7% (F_ST = 1e-05); try exact | rounded to n0 = 1, 2"},
        {"s": 0.2, "warnings": "Q is off by 44% (F_ST = 0.2); try simulate | T is off by 3%"},
        {"s": 0.3, "warnings": "rounded to n0 = 1, 2, 3,000 | exact gave no result: too many states"},
        {"s": 0.4, "warnings": "exact gave no result: a rate is negative"},
    ]
    assert summary_of_warnings(rows, ["s"]) == [
        "4 of the points, marked !, have warnings",
        "at 2 points, such as s = 0.1: Q is off by 7% (F_ST = 1e-05); try exact",
        "at 2 points, such as s = 0.1: rounded to n0 = 1, 2",
        "at s = 0.2: T is off by 3%",
        "at s = 0.3: exact gave no result: too many states",
        "at s = 0.4: exact gave no result: a rate is negative",
    ]
    many = summary_of_warnings([{"s": k, "warnings": "x" * k} for k in range(1, 100)], ["s"])
    assert (len(many), "89 in all" in many[-1]) == (12, True)


@pytest.mark.slow
def test_a_sweep_prints_warnings_that_its_first_point_lacks():
    result = sk.sweep(BALANCE.subs(N=1e6), 0.5, over={"s": np.linspace(0.05, 0.9, 12)}, method="paper")
    assert "too large for double precision" not in result.rows[0]["warnings"]
    assert repr(result).count("too large for double precision") == 1


# Checks

NO_MANIFOLD = ["a -> 2 a: 2*a", "b -> 2 b: 2*b", "a -> : a*(1 + (a + b/2)/N)", "b -> : b*(1 + (b + 0.7*a)/N)"]

# The model, the arguments of the check, and another initial state with the z0 at which the curve has its values.
CHECKS = {
    "three demes": lambda: (reference.three_demes(N=4, s=0.1), {"mutant_in": "b"}, {"x0": 0.5}, 0.5),
    "lumped": lambda: (sk.hub(D=3, N=8, s=0.05, **reference.HUB), {"x0": 0.25, "method": "auto"}, {"x0": 0.75}, 0.75),
    "diploids": lambda: (
        sk.Model(LOPSIDED, [1, 2], [1, -1], 2, 0.1, cycle="wright-fisher", ploidy=2),
        {"x0": 0.25},
        {"x0": 0.75},
        0.75,
    ),
    "reactions": lambda: (reactions(RACE).subs(r1=1, r2=3, N=10, s=0.02), {"x0": 0.3}, {"x0": 0.6}, 0.6),
    "another total": lambda: (
        gallery("two_strains", R0=3, g1=1, g2=2, N=12, s=0.005),
        {"n0": {"S": 5, "a": 3, "b": 6}},
        {"n0": {"S": 4, "a": 7, "b": 3}},
        0.7,
    ),
    "no prediction": lambda: (
        reactions(NO_MANIFOLD).subs(N=4),
        {"n0": {"a": 1, "b": 4}},
        {"n0": {"a": 3, "b": 2}},
        0.6,
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", CHECKS)
def test_a_check_draws_the_chain_from_its_one_solve(case, monkeypatch):
    model, arguments, other_state, place = CHECKS[case]()
    result, other = sk.check(model, **arguments, runs=10, seed=1, threads=1), sk.exact(model, **other_state)
    assert (result.predict is None) == (case == "no prediction")
    monkeypatch.setattr(truncation, "solved", lambda *_: pytest.fail("the chain was solved again"))
    for quantity, ends in (("Q", [0, 1]), ("T", [0, 0])):
        ax = Figure().subplots()
        plot_check(result, quantity, ax, model)
        z0, values = drawn(ax, "exact chain")
        assert (np.diff(z0) > 0).all()
        assert [*z0[[0, -1]], *values[[0, -1]]] == pytest.approx([0, 1, *ends])
        nearest = np.argmin(abs(z0 - place))
        assert (z0[nearest], values[nearest]) == pytest.approx((place, other[quantity]), rel=1e-6)
        checked = sk.predict(model, n0=result.exact.n0.astype(float), method="paper").z0 if result.predict else 1 / 5
        assert drawn(ax, "exact chain, at the checked state").tolist() == [[checked], [result.exact[quantity]]]


@pytest.mark.slow
@pytest.mark.parametrize("method", ["paper", "unexpanded", "branching"])
def test_the_theory_of_a_check_has_the_conserved_total_of_its_initial_state(method):
    model = reactions(["a + b -> 2 a: (1 + s)*a*b/(a + b)", "a + b -> 2 b: a*b/(a + b)"], N=10, s=0.05)
    result, ax = sk.check(model, n0={"a": 15, "b": 45}, method=method, runs=10, seed=1), Figure().subplots()
    plot_check(result, "Q", ax, model)
    assert np.interp(0.25, *drawn(ax, f"{method} method")) == pytest.approx(result.exact.Q, rel=0.02)


# Stability


def painted(ax, x, y):
    """The colours of the picture at these points."""
    ax.get_legend().remove()
    canvas = FigureCanvasAgg(ax.figure)
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba()) / 255
    columns, rows = ax.transData.transform(np.c_[x.ravel(), y.ravel()]).astype(int).T
    return np.array([to_hex(pixel) for pixel in pixels[-1 - rows, columns]]).reshape(x.shape)


@pytest.mark.parametrize("points", [2, 15])
def test_borders_lie_where_the_region_changes(ax, points):
    grid = np.linspace(-1, 1, points)
    sk.plot_stability(HABITATS, {"alpha1": grid, "alpha2": grid[::-1]}, ax=ax)
    assert (ax.get_xlabel(), ax.get_ylabel()) == (r"$\alpha_{1}$", r"$\alpha_{2}$")
    lines = {line.get_label(): line.get_paths()[0].vertices for line in ax.collections if not line.filled}
    for allele, other, side in (("A", "B", -1), ("B", "A", 1)):
        vertices = lines[f"_border at which {allele} invades"]
        for x, y in vertices[:: len(vertices) // 3]:
            across = side * np.array([0.001, -0.001])  # under a hundredth of a step of the grid
            regions = sk.stability_regions(HABITATS, {"alpha1": x + across, "alpha2": y + across})
            assert (regions.diagonal() == other).tolist() == [True, False]


@pytest.mark.parametrize("case", ["habitats", "competition"])
def test_each_region_has_its_colour(ax, case):
    model, names = HABITATS, ("alpha1", "alpha2")
    if case == "competition":
        model, names = gallery("lotka_volterra", s=0.1), ("g1", "g2")
    sk.plot_stability(model, dict.fromkeys(names, np.linspace(-1, 0.9, 15)), ax=ax)
    points, labels = np.linspace(-0.9, 0.8, 9), legend(ax)
    near = [sk.stability_regions(model, dict.fromkeys(names, points + shift)) for shift in (-0.03, 0.03)]
    inside = near[0] == near[1]  # and so not under the line of a border
    expected = [stability._REGIONS[region] for region in near[0][inside]]
    assert set(labels) == {style.label for style in expected}
    colours = painted(ax, *np.meshgrid(points, points, indexing="ij"))
    assert colours[inside].tolist() == [style.colour for style in expected]


def test_a_neutral_model_and_a_single_value_are_drawn(save):
    neutral, strip = Figure().subplots(1, 2)
    sk.plot_stability(HABITATS.subs(s=0), {"alpha1": [-1, 1], "alpha2": [-1, 1]}, ax=neutral)
    sk.plot_stability(HABITATS, {"alpha1": [-1, 1], "alpha2": [-0.5]}, ax=strip)
    assert (legend(neutral), legend(strip)) == (["neutral"], ["B fixes", "stable polymorphism"])
    save(strip)


def test_refining_computes_little_but_the_border():
    def circle(x, y):
        return np.array([x**2 + (y - 0.1) ** 2 - 0.5])

    grid = stability.refined_grid(circle, np.linspace(-1, 1, 15), np.linspace(-1, 1, 41), 1e-14)
    assert (np.sign(grid.values) == np.sign(circle(*np.meshgrid(grid.x, grid.y, indexing="ij")))).all()
    assert grid.computed.mean() < 0.1
