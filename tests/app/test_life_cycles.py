"""Reactions and Wright-Fisher models as users meet them: in files, in messages and in every verb."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
from reference import LOPSIDED, RACE, RACE_ON_A_NETWORK, ROOT, gallery, reactions

import skerry as sk

DEMES = """
time_units: generations
demes:
  - {name: large, epochs: [{start_size: 5}]}
  - {name: small, epochs: [{start_size: 3, selfing_rate: 0.5}]}
migrations:
  - {source: large, dest: small, rate: 0.25}
  - {source: small, dest: large, rate: 0.1}
"""
MODELS = {
    "alone": lambda: reactions(RACE).subs(r1=1, r2=3, N=12, s=0.02),
    "network": lambda: reactions(RACE_ON_A_NETWORK, on=sk.Model(LOPSIDED, [1, 2], [1, -1], 8, 0.02)).subs(m=2, r=1),
    "haploid": lambda: sk.Model(LOPSIDED, [1, 2], [1, -1], 8, 0.02, cycle="wright-fisher"),
    "diploid": lambda: sk.Model(LOPSIDED, [1, 2], [1, -1], 3, 0.02, cycle="wright-fisher", ploidy=2, selfing=[0, 0.5]),
}


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("a -> 2 a", "no rate after a colon"),
        ("a = 2 a: a", "needs one arrow"),
        ("a <-> b: a", "runs one way"),
        ("a -> 1.5 a: a", "whole number"),
        ("a -> a: a", "changes nothing"),
        ("a -> a': a", "no network"),
        ("a -> : __import__('os').getcwd()", "reaction 5"),
    ],
)
def test_an_error_names_the_line(line, message):
    with pytest.raises(sk.SkerryError, match=message) as error:
        reactions([*RACE, line])
    assert "reaction 5" in str(error.value)


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_the_command_line_takes_a_saved_model(name, skerry, tmp_path, monkeypatch):
    monkeypatch.setattr("skerry.app.verbs.check.MAX_STATES", 20_000)  # to give up on the network sooner
    model = MODELS[name]()
    sk.save(model, tmp_path / "it.toml")
    assert pickle.loads(pickle.dumps(model)).parameters == ()
    assert skerry("predict it.toml --x0 0.25 --method paper --json").json["Q"] == pytest.approx(
        sk.predict(model, 0.25, method="paper").Q, rel=1e-12
    )
    assert skerry("check it.toml --x0 0.25 --runs 200 --seed 1 --plot check.png --json").json["ok"]
    assert "b1" in skerry("derive it.toml --json").json["coefficients"]
    assert "skerry_Q" in skerry("export it.toml --to c").output
    skerry(
        "sweep it.toml --mutant-in 1 --over s=0,0.01 --with predict,simulate --runs 20 -o s.csv --plot s.png",
        "--method",
        "paper",
    )
    assert sk.load_sweep("s.csv.jsonl").rows[0]["predict_Q"] > 0
    skerry("draw it.toml -o it.png", status=2 if name == "alone" else 0)


def test_a_sweep_from_counts_by_type_is_resumed(tmp_path):
    options = {"n0": {"a": 3, "b": 5}, "over": {"s": [0, 0.1]}, "using": ["exact"], "save": tmp_path / "it.jsonl"}
    first = sk.sweep(MODELS["alone"](), **options)
    assert first.rows[1]["exact_Q"] == sk.exact(MODELS["alone"]().subs(s=0.1), n0=[3, 5]).Q
    assert sk.sweep(MODELS["alone"](), **options).rows == first.rows


def test_a_demes_file_means_diploids_with_their_selfing(skerry, tmp_path):
    (tmp_path / "it.yaml").write_text(DEMES)
    found = skerry("exact it.yaml s=0.1 dominance=0.2 --mutant-in small --json").json
    arrivals = np.array([[0.9, 0.1], [0.25, 0.75]]) * [[5], [3]]
    born = arrivals.sum(axis=0)
    by_hand = sk.Model(
        arrivals / born,
        sizes=[5, 3],
        birth=born / 8,
        s=0.1,
        cycle="wright-fisher",
        ploidy=2,
        dominance=0.2,
        selfing=[0, 0.5],
    )
    assert found["Q"] == pytest.approx(sk.exact(by_hand, n0=[0, 1]).Q, rel=1e-12)


def test_the_files_of_format_4_open_whole():
    diploids, on_a_ring = (sk.load(ROOT / f"tests/stored/format_4/{name}.toml") for name in ("diploids", "reactions"))
    assert (diploids.ploidy, diploids.cycle) == (2, "wright-fisher")
    assert sk.exact(diploids, n0=[1]).Q == pytest.approx(0.045034811768, rel=1e-9)
    assert on_a_ring.types == ("a[1]", "b[1]", "a[2]", "b[2]", "a[3]", "b[3]")
    assert sk.predict(on_a_ring, 0.3, method="paper").Q == pytest.approx(0.3, rel=1e-9)


@pytest.mark.slow
def test_the_deterministic_system_of_reactions():
    race = gallery("race", r1=1, r2=3, N=100, s=0.1)
    assert sk.trajectory(race, {"a": 0.1, "b": 0.1}, [0, 300])[-1] == pytest.approx([1.2, 0], abs=1e-8)
    assert [point.x.tolist() for point in sk.fixed_points(race) if point.stable] == [[pytest.approx(1.2), 0]]
    regions = sk.stability_regions(gallery("lotka_volterra", s=0.1), {"g1": [-1, 1], "g2": [-1, 1]})
    assert regions.tolist() == [["either", "B"], ["A", "polymorphic"]]
    assert sk.plot_phase_portrait(race).get_xlabel() == r"$a\,/\,N$"
    assert sk.plot_fixation(race.subs(N=20), runs=10, seed=1, method="paper").lines
    plt.close("all")


def test_fixed_points_of_rates_that_saturate():
    lines = ["a -> 2 a: 4*a/(1 + (a + b)/N)", "b -> 2 b: 3*b/(1 + (a + b)/N)", "a -> : a", "b -> : b"]
    points = sk.fixed_points(reactions(lines, N=10))
    assert [(point.x.tolist(), point.stable) for point in points] == [([0, 0], False), ([0, 2], False), ([3, 0], True)]


def test_the_deterministic_system_of_generations():
    diploids = sk.one_deme(alpha=1, s=0.01, cycle="wright-fisher", ploidy=2, dominance=2)
    assert sk.trajectory(diploids, 0.1, [0, 20_000])[-1] == pytest.approx([2 / 3], rel=1e-6)
    assert sk.stability_regions(diploids, {"dominance": [-1, 0.5, 2]}).tolist() == ["either", "A", "polymorphic"]
    neutral = sk.Model(LOPSIDED, s=0, cycle="wright-fisher")
    assert sk.trajectory(neutral, [1, 0], [0, 1])[1] == pytest.approx([0.8 / 1.1, 0.2 / 0.9])
    with pytest.raises(sk.SkerryError, match="whole numbers"):
        sk.trajectory(neutral, [1, 0], [0, 0.5])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: sk.one_deme(ploidy=2), "wright-fisher"),
        (lambda: sk.one_deme(cycle="wright-fisher", ploidy=2, selfing=1.5), "from 0 to 1"),
        (lambda: sk.one_deme(alpha=1, s=0.5, cycle="wright-fisher", ploidy=2, dominance=-3), "cannot be negative"),
        (lambda: sk.two_deme(theta=0, cycle="wright-fisher"), "never mix"),
        (lambda: sk.predict(MODELS["alone"](), n0={"c": 1}, method="paper"), "type in n0"),
        (lambda: sk.reactions(RACE, A="a", B="c"), "type in B"),
        (lambda: reactions(RACE_ON_A_NETWORK, on=MODELS["diploid"]()), "their own life cycle"),
        (lambda: sk.exact(gallery("two_strains", R0=2, g1=1, g2=1, N=9, s=0), n0="a=1,b=2"), "leaves out S"),
    ],
)
def test_bad_input_names_its_remedy(make, message):
    with pytest.raises(sk.SkerryError, match=message):
        make()
