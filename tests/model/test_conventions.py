"""What the entries mean, where they are rounded or are formulas; and sizes that are nearly whole, or too small."""

import numpy as np
import pytest
import reference
import sympy as sp
from files import FLOWS, all_notes, load

import skerry as sk

a, b, m = sp.symbols("a b m")


@pytest.mark.slow
@pytest.mark.parametrize("size", [3, 250])
def test_fractions_in_single_precision(size):
    flows = np.random.default_rng(1).random((size, size))
    fractions = flows / flows.sum(axis=0)
    for options in ({}, {"source": "columns", "entries": "forward", "remainder": "stay"}):
        model = sk.load(fractions.astype(np.float32), **options)
        result = model.migration.toarray() if size > 200 else np.array(model.migration, float)
        assert result == pytest.approx(fractions, rel=1e-4)
        assert "as rounded numbers do" in all_notes(model)
    with pytest.raises(sk.SkerryError, match=r"columns sum to 0\.99999\."):
        sk.load(fractions * 0.99999)


def test_nobody_stays_in_a_deme_whose_fractions_sum_to_one_but_for_rounding():
    ring = sum(fraction * np.eye(250)[np.arange(250) - step] for step, fraction in [(1, 0.7), (2, 0.2), (3, 0.1)])
    assert ring.sum(axis=0).min() < 1
    model = sk.load(ring, source="columns", entries="forward", remainder="stay")
    assert not model.migration.diagonal().any()


def test_a_matrix_in_memory_follows_the_paper_unless_the_other_axis_fits_too():
    fractions = np.array([[0.7, 0.2, 0.1], [0.1, 0.7, 0.2], [0.2, 0.1, 0.7]])
    with pytest.raises(sk.SkerryError, match=r"--source columns --entries forward .*\n.*--source rows"):
        sk.load(fractions)
    for matrix, options in ((fractions, {"source": "columns"}), ((fractions + fractions.T) / 2, {})):
        assert sk.load(matrix, sizes=[2, 3, 4], **options).migration == sk.Model(matrix).migration


def test_backward_rates_may_be_formulas(tmp_path):
    """A fraction a of the parents of deme 1 come from deme 2, which is thrice as large, and b the other way."""
    expected = sp.Matrix([[1 - a, a], [3 * b, 3 * (1 - b)]]) / 4
    options = {"entries": "backward", "beta": [1, 3]}
    (tmp_path / "m.toml").write_text(
        'names = ["1", "2"]\nlinks = [["2", "1", "a"], ["1", "2", "b"]]\nentries = "backward"\nremainder = "stay"\n'
        "beta = [1, 3]\n"
    )
    for model in (
        sk.load([["1 - a", "a"], ["b", "1 - b"]], source="columns", **options),
        sk.load(sp.Matrix([[0, b], [a, 0]]), source="rows", remainder="stay", **options),
        sk.load([[0, "a"], ["b", 0]], layout="msprime", beta=[1, 3]),
        load(tmp_path, ",1,2\n1,1-a,a\n2,b,1-b\n", source="columns", **options),
        load(tmp_path, "1-a,a\nb,1-b\n", source="columns", layout="unlabelled", **options),
        load(tmp_path, "from,to,rate\n2,1,a\n1,2,b\n", remainder="stay", **options),
        sk.load(tmp_path / "m.toml"),
    ):
        assert sp.simplify(model.G - expected).is_zero_matrix
    # A lineage spends the fraction b / (a + b) of its time in deme 1.
    assert sp.simplify(sk.derive(model).u[0] - b / (a + b)) == 0
    numbers = sk.load([[0, 0.1], [0.3, 0]], layout="msprime", beta=[1, 3])
    assert model.subs(a=0.1, b=0.3).G == numbers.G
    with pytest.raises(sk.SkerryError, match="negative"):
        model.subs(a=1.5, b=0.3)


def test_formulas_must_sum_to_1_and_are_taken_from_a_file_only_as_backward_rates(tmp_path):
    with pytest.raises(sk.SkerryError, match=r'fractions into "1" sum to .*m.*remainder'):
        sk.load([[0.5, "m"], [0.5, 0.5]], source="columns", entries="backward")
    with pytest.raises(sk.SkerryError, match='"m" is not a number'):
        load(tmp_path, "from,to,rate\nA,B,m\nB,A,0.1\n", entries="forward", remainder="stay")
    with pytest.raises(sk.SkerryError, match='"NA" is not a number'):
        load(tmp_path, "from,to,rate\nA,B,NA\nB,A,0.1\n", entries="backward", remainder="stay")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"entries": "forward"}, "stay at home"),
        ({"entries": "forward", "remainder": "rescale"}, "rescaled without theirs"),
        ({"entries": "flow"}, "links that involved them are left out"),
    ],
)
def test_the_note_says_what_becomes_of_the_fractions_of_dropped_demes(options, words):
    fractions = [[0.7, 0.2, 0.1], [0.4, 0.6, 0], [0, 0, 1]]
    assert sk.load(fractions, source="rows", largest_component=True, **options).notes[1].endswith(words)


def test_sizes_below_two_are_the_cause(tmp_path):
    text = "time_units: generations\ndemes:\n- {name: a, epochs: [{start_size: 0.4}]}\n"
    with pytest.raises(sk.SkerryError, match='size of "a" comes to 0; a deme needs at least 1'):
        load(tmp_path, text, "m.yaml", entries=None)
    assert load(tmp_path, text, "m.yaml", entries=None, sizes=[10]).N == 10
    with pytest.raises(sk.SkerryError, match="must be positive"):
        sk.load(FLOWS / FLOWS.sum(axis=0), source="rows", entries="backward", beta=[0, 0, 0])


@pytest.mark.parametrize("beta", ["1.3333333333333333", "1.33333333333333", "1.3333333333334"])
def test_a_size_that_a_program_has_rounded_is_whole(beta, tmp_path):
    (tmp_path / "m.toml").write_text(f"N = 6\ns = 0.1\nbeta = [1, {beta}]\nmigration = [[0.8, 0.3], [0.2, 0.7]]\n")
    model, meant = sk.load(tmp_path / "m.toml"), sk.Model([[0.8, 0.3], [0.2, 0.7]], [1, "4/3"], N=6, s=0.1)
    assert sk.exact(model, n0=[1, 8]).Q == pytest.approx(sk.exact(meant, n0=[1, 8]).Q, rel=1e-11)
    assert sk.simulate(model, n0=[1, 8], runs=20, seed=1).runs == 20
    with pytest.raises(sk.SkerryError, match=r"holds 9\.333"):
        sk.exact(model.subs(N=7), n0=[1, 0])


def test_a_file_of_diploids_may_be_read_as_haploids():
    stored = reference.ROOT / "tests/stored/format_4/diploids.toml"
    assert (sk.load(stored, ploidy=1).ploidy, sk.load(stored, ploidy=1, cycle="moran").cycle) == (1, "moran")
