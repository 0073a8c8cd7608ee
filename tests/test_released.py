"""A program written against the first release, and files in each stored format, which may never be changed.

The expected values are what that release printed. The program has had only the changelog's upgrade steps.
"""

import pickle

import mpmath
import numpy as np
import pytest
import sympy as sp
from reference import ROOT

import skerry as sk

STORED = ROOT / "tests/stored"


def program(folder):
    """Yields the name and the value of each result."""
    family = sk.Model([["w", 0.3], ["1 - w", 0.7]], [1, 2], [1, "-1/2"], names=["north", "south"])
    model = family.subs({"w": 0.8}, N=10, s=0.05)
    yield "model", [len(family.parameters), model.D, model.N, model.s, *model.G, *model.beta, *model.birth]
    d = sk.derive(family, 2)
    point = {"w": 0.8, "N": 10, "s": 0.05, "z0": 0.3}
    parts = sk.evaluator({"a": sp.Matrix([d.a1, d.a2, d.a3, d.b1, d.r_N]), "Q": d.Q, "T": d.T}, "numpy")(**point)
    yield "closed forms", [*parts["a"], parts["Q"], parts["T"]]
    yield "first correction", [sk.derive(model).refined.b2]
    coefficients = dict(zip(("a1", "a2", "a3", "b1"), parts["a"], strict=False))
    yield "from coefficients", [
        sk.fixation_probability(0.3, N=10, s=0.05, **coefficients, log=True),
        sk.fixation_time(0.3, N=10, s=0.05, **coefficients, given="loss"),
    ]  # fmt: skip
    exported = {}
    exec(sk.export(model, "python"), exported)
    yield "export", [exported["Q"](0.3)]
    yield "latex", ["\\documentclass" in sk.latex(d, names={"w": r"\omega"})]

    paper, refined = (sk.predict(model, mutant_in="south", method=method) for method in ("paper", "refined"))
    yield "predict", [paper.Q, paper["T"], paper.lambda2, paper.validity.F_ST, *paper.u, *paper.Q_mutant]
    yield "refined", [refined.Q, refined.slope, refined.order]
    chain = sk.exact(model, n0=[2, 5])
    yield "exact", [chain.Q, chain.T, chain.T_loss, chain.generations, chain.states, chain.every_start.Q[7]]
    runs = sk.simulate(model, n0=[2, 5], runs=2_000, seed=1, threads=2, grid=[0, 5])
    yield "simulate", [abs(runs.Q - chain.Q) < 4 * runs.Q_se, *runs.trajectories.shape, len(runs.times)]
    checked = pickle.loads(pickle.dumps(sk.check(model, 0.2, runs=500, seed=1)))
    yield "check", [checked.ok, checked.mpmath.Q, checked.gaps["paper"]["Q"], checked.to_dict()["exact"]["Q"]]
    swept = sk.sweep(
        model, 0.2, over={"s": [0, 0.1]}, using=["predict", "exact"], method="paper", save=folder / "sweep.jsonl"
    )
    yield "sweep", [swept.rows[1]["predict_Q"], sk.load_sweep(folder / "sweep.jsonl").rows[1]["exact_T"]]
    settled = sk.stationary(model.subs(mutation_to_A=0.01, mutation_to_B=0.02), bins=4)
    density = sk.derive(model.subs(mutation_to_A=0.01, mutation_to_B=0.02)).stationary_density
    density = sp.lambdify("z", density.xreplace({part: part.evalf() for part in density.atoms(sp.Integral)}), "mpmath")
    yield "stationary", [mpmath.quad(lambda z: z * density(z), [0, 1]), settled.exact.heterozygosity]
    yield "dynamics", [*sk.trajectory(model, [0.1, 0.6], [0, 3], order=2)[1], len(sk.fixed_points(model, order=2))]

    sk.save(model, folder / "model.toml")
    yield "saved", [sk.exact(sk.load(folder / "model.toml", w=0.6), 0.2).Q]
    large = sk.lattice(rows=5, columns=4, theta=0.7, alpha=list(np.linspace(-1, 2, 20)), N=50, s=0.001)
    yield "large", [*sk.predict(large, 0.1).coefficients.values(), sk.predict(large, 0.1, method="refined", order=1).Q]
    n, N, s = sp.symbols("n N s")
    own = sk.Process({n: N}, [({n: 1}, (1 + s) * n * (N - n) / N**2), ({n: -1}, n * (N - n) / N**2)])
    yield (
        "process",
        [
            sk.derive(own).a1,
            sk.exact(own.subs(N=10, s=0.1), 0.2).T,
            sk.predict(own.subs(N=10, s=0.1), 0.2, method="paper").Q,
        ],
    )
    yield "plot", [len(sk.plot_fixation(model, "T", color="red").lines)]


RELEASED = {
    "model": [
        3,
        2,
        10,
        0.05,
        0.266666666667,
        0.2,
        0.0666666666667,
        0.466666666667,
        1,
        2,
        0.333333333333,
        0.666666666667,
    ],
    "closed forms": [
        -0.047619047619,
        -0.12380952381,
        0.0787172011662,
        0.107482993197,
        1.0167375641,
        0.276049959736,
        562.092573944,
    ],
    "first correction": [-0.0454671664584],
    "from coefficients": [-1.28717341611, 480.811643149],
    "export": [0.276049959736],
    "latex": [1],
    "predict": [
        0.0383753955693,
        161.32799961,
        -0.233333333333,
        0.0305257207462,
        0.142857142857,
        0.857142857143,
        0.0127544544218,
        0.0383753955693,
    ],
    "refined": [0.0372521503014, -0.114041803151, 6],
    "exact": [0.219434279088, 479.970540925, 399.35658784, 15.9990180308, 231, 0.271046213141],
    "simulate": [1, 2000, 2, 2, 2000],
    "check": [1, 0.182055984919, 0.0112545079354, 0.180029837682],
    "sweep": [0.163732241702, 425.642848659],
    "stationary": [0.307358154134, 0.196789035134],
    "dynamics": [0.317288287187, 0.560779598868, 9],
    "saved": [0.191939590645],
    "large": [0.025, -0.0539473684211, 0.287015235457, 0.0025, 1, 0.12352653523],
    "process": [1, 46.33927392, 0.286763726302],
    "plot": [1],
}


@pytest.mark.slow
def test_a_program_for_the_first_release_still_gives_its_results(tmp_path):
    found = {name: list(map(float, values)) for name, values in program(tmp_path)}
    assert found == {name: pytest.approx(values, rel=1e-9) for name, values in RELEASED.items()}


def test_every_stored_file_opens_whole():
    opened = {path.name: sk.load(path) for path in STORED.glob("*.toml")}
    assert {name: (model.names, model.N, model.s) for name, model in opened.items()} == {
        "model_1.toml": (("north", "south"), 300, sp.Rational("0.03")),
        "model_2.toml": (("A", "B"), 12, sp.Rational("0.01")),
        "model_3_cycle.toml": (("1", "2"), 300, sp.Rational("0.057")),
        "model_3_process.toml": (("plants", "seeds"), 40, sp.Rational("0.02")),
    }
    assert opened["model_1.toml"].G == sp.Matrix([[30, 1], [18, 15]]) / 64
    assert sk.predict(opened["model_3_cycle.toml"], 0.5, method="paper").Q == pytest.approx(
        0.36124407297805509, rel=1e-12
    )
    assert sk.derive(opened["model_3_process.toml"]).u == sp.Matrix([1, 2]) / 3


def test_a_stored_sweep_is_resumed_and_not_done_again(tmp_path):
    head, first, _ = (STORED / "sweep_1.jsonl").read_text().splitlines(keepends=True)
    (tmp_path / "cut.jsonl").write_text(head + first)
    model = sk.Model([[0.8, 0.3], [0.2, 0.7]], [1, 2], [1, -1], N=3, birth=["1/3", "2/3"])
    options = {"over": {"s": [0, 0.1]}, "using": ["predict", "exact", "simulate"], "runs": 100}
    kept, new = sk.sweep(model, n0=[1, 0], **options, save=tmp_path / "cut.jsonl").rows
    stored = sk.load_sweep(STORED / "sweep_1.jsonl").rows
    assert (kept, new.keys()) == (stored[0], stored[1].keys())
    for key in ("predict_Q", "exact_T"):  # by the paper's method, which the file records
        assert new[key] == pytest.approx(stored[1][key], rel=1e-12)


COMPETITORS = ["a -> 2 a: 2*a", "b -> 2 b: 2*(1 - s)*b", "a -> : a*(1 + (a + b)/N)", "b -> : b*(1 + (a + b)/N)"]


@pytest.mark.parametrize(
    ("name", "model", "start"),
    [
        ("diploids", sk.one_deme(alpha=1, N=6, cycle="wright-fisher", ploidy=2, dominance=-1), {"x0": 0.5}),
        ("reactions", sk.reactions(COMPETITORS, A="a", B="b", N=10), {"mutant_in": "1"}),
    ],
)
def test_a_sweep_of_version_1_resumes_with_the_starts_that_it_began_with(name, model, start, tmp_path):
    path = STORED / f"sweep_1_{name}.jsonl"
    (tmp_path / "cut.jsonl").write_text("".join(path.read_text().splitlines(keepends=True)[:2]))
    stored = sk.load_sweep(path)
    resumed = sk.sweep(model, **start, over=stored.over, using=["exact"], save=tmp_path / "cut.jsonl")
    afresh = sk.sweep(model, **start, over=stored.over, using=["exact"])
    assert resumed.rows[1]["exact_T"] == pytest.approx(stored.rows[1]["exact_T"], rel=1e-7)
    assert afresh.rows[1]["exact_T"] != pytest.approx(stored.rows[1]["exact_T"], rel=1e-3)


def test_an_auto_sweep_of_version_1_keeps_its_heterozygotes(tmp_path):
    model = sk.one_deme(alpha=1, N=6, cycle="wright-fisher", ploidy=2, dominance=-1)
    path = STORED / "sweep_1_auto.jsonl"
    (tmp_path / "cut.jsonl").write_text("".join(path.read_text().splitlines(keepends=True)[:2]))
    stored = sk.load_sweep(path)
    resumed = sk.sweep(model, 0.5, over=stored.over, save=tmp_path / "cut.jsonl")
    assert resumed.rows[1]["predict_Q"] == pytest.approx(stored.rows[1]["predict_Q"], rel=1e-9)


def test_a_sweep_of_version_2_has_its_errors_and_methods():
    table = sk.load_sweep(STORED / "sweep_2.jsonl").to_xarray()
    assert table.predict_Q.values.tolist() == table.exact_Q.values.tolist()
    assert (table.predict_T_method.values.tolist(), table.predict_T_error.values.tolist()) == (["exact"] * 2, [0, 0])
