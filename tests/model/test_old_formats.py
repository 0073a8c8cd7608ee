"""Model files of formats 1 to 5 keep their meaning, and the sweeps that hold one resume."""

import json

import numpy as np
import pytest
import sympy as sp
from files import all_notes
from reference import ROOT

import skerry as sk

STORED = ROOT / "tests/stored"
ISLANDS = """time_units: generations
demes:
- {name: A, epochs: [{start_size: 3, cloning_rate: 0.5}]}
- {name: B, epochs: [{start_size: 6, selfing_rate: 0.4}]}
migrations:
- {source: A, dest: B, rate: 0.1}
- {source: B, dest: A, rate: 0.3}
"""


def stored(folder, keys, version=5, **files):
    for name, text in {"it_yaml": ISLANDS, **files}.items():
        (folder / name.replace("_", ".")).write_text(text)
    (folder / "old.toml").write_text(f"format = {version}\n{keys}")
    return sk.load(folder / "old.toml")


def saved(model, folder):
    sk.save(model, folder / "saved.toml")
    return sk.load(folder / "saved.toml")


def test_a_demes_model_stays_one_of_moran_haploids(tmp_path):
    old, new = (stored(tmp_path, 'migration = "it.yaml"', version) for version in (1, 6))
    assert [(model.cycle, model.ploidy, model.N) for model in (old, new)] == [("moran", 1, 3), ("wright-fisher", 2, 3)]
    assert stored(tmp_path, 'migration = "it.yaml"\nploidy = 3').N == 9


def test_a_wright_fisher_demes_model_stays_without_cloning(tmp_path):
    old = stored(tmp_path, 'migration = "it.yaml"\ncycle = "wright-fisher"\ns = 0.2')
    same, new = (sk.load(tmp_path / "it.yaml", s=0.2, **options) for options in ({"cloning": 0}, {}))
    assert sk.exact(old, n0=[1, 0]).T == sk.exact(same, n0=[1, 0]).T != sk.exact(new, n0=[1, 0]).T


def test_a_mutant_in_doubled_demes_is_one_gene_copy(tmp_path):
    """Lineages spend 1/4 of their time in A, which has 6 gene copies, and 3/4 in B, which has 12."""
    doubled = 'migration = "it.yaml"\nploidy = 2\ndrift = "wright-fisher"\ns = 0\n'
    model, expected = stored(tmp_path, doubled), [1 / 24, 1 / 16]
    for same in (model, saved(model, tmp_path), model.subs(alpha=[1, 2]), sk.load(STORED / "model_2.toml", s=0)):
        result = [verb(same, mutant_in="A").Q for verb in (sk.predict, sk.exact)]
        assert result == pytest.approx([1 / 24] * 2, rel=1e-12)
    for options in ({}, {"method": "refined", "order": 1}, {"method": "refined", "order": 2}):
        assert sk.predict(model, 0.5, **options).Q_mutant == pytest.approx(expected, rel=1e-12)
    assert list(map(float, sk.derive(model).Q_mutant)) == pytest.approx(expected, rel=1e-12)
    assert list(sk.simulate(model, mutant_in="B", runs=1).n0) == [0, 2]
    assert sk.exact(model, n0=[1, 0]).Q == pytest.approx(1 / 48, rel=1e-12)
    resized = stored(tmp_path, doubled + "sizes = [5, 5]")
    assert sk.predict(resized, mutant_in="A", method="paper").Q == pytest.approx(1 / 20, rel=1e-12)
    with pytest.raises(sk.SkerryError, match='unknown key "drift"'):
        stored(tmp_path, doubled, version=6)


def test_an_ambiguous_file_keeps_its_first_reading(tmp_path):
    fractions = stored(tmp_path, 'migration = "m.csv"', m_csv="0.9,0.3\n0.1,0.7\n")
    assert 10 * fractions.migration == sp.Matrix([[9, 3], [1, 7]])
    flows = stored(tmp_path, 'migration = "m.csv"\nentries = "flow"', m_csv="x,y,n\na,A,1\nA,b,2\nb,a,5\n")
    assert (8 * flows.G, "spellings" in all_notes(flows)) == (sp.Matrix([[0, 0, 5], [1, 0, 0], [0, 2, 0]]), True)
    with pytest.raises(sk.SkerryError, match="2 readings"):  # which no format has opened
        stored(tmp_path, 'migration = "m.csv"', m_csv="0.9,0.1\n0.3,0.7\n")


def test_arrays_are_chosen_and_turned_as_they_were(tmp_path):
    fractions = np.array([[0.9, 0.3], [0.1, 0.7]])
    np.savez(tmp_path / "m.npz", fractions=fractions, years=np.ones((5, 2, 2)))
    assert stored(tmp_path, 'migration = "m.npz"').migration == sk.Model(fractions).migration
    ring = "%%MatrixMarket matrix coordinate pattern general\n3 3 3\n1 2\n2 3\n3 1\n"
    assert stored(tmp_path, 'migration = "m.mtx"', m_mtx=ring).migration == sp.Matrix([[0, 1, 0], [0, 0, 1], [1, 0, 0]])


def test_a_table_keeps_the_headings_that_it_had(tmp_path):
    keys = 'migration = [[0.9, 0.3], [0.1, 0.7]]\ntable = "t.csv"\ncycle = "wright-fisher"\nploidy = 2\nN = 3\ns = 0.2'
    old = stored(tmp_path, keys, t_csv="name,alpha,Ne,selfing\n1,1,50,0.9\n2,-1,70,0.9\n")
    by_hand = sk.Model([[0.9, 0.3], [0.1, 0.7]], alpha=[1, -1], N=3, s=0.2, cycle="wright-fisher", ploidy=2)
    assert sk.exact(old, n0=[1, 0]).T == sk.exact(by_hand, n0=[1, 0]).T


def test_parameters_keep_their_meaning(tmp_path):
    keys = 'family = "one-deme"\nN = 4\ns = 0.2\n[parameters]\ncycle = "wright-fisher"\nploidy = 2\n'
    old = stored(tmp_path, keys + 'alpha = "2*cloning"\ncloning = 0.5', version=4)
    by_hand = sk.one_deme(alpha=1, N=4, s=0.2, cycle="wright-fisher", ploidy=2)
    assert sk.exact(old, n0=1).T == sk.exact(by_hand, n0=1).T


def test_the_sample_of_format_6_opens_whole():
    model = sk.load(STORED / "format_6/years.toml")
    assert (model.names, model.beta, model.ploidy) == (("Holm", "Skaw"), (1, 2), 2)
    assert 60 * model.G == sp.Matrix([[18, 2], [3, 37]])
    written_out = sk.load(STORED / "format_6/saved.toml")
    assert sk.exact(model, n0=[1, 0]).T == sk.exact(written_out, n0=[1, 0]).T


@pytest.mark.slow
def test_a_sweep_resumes_where_exact_entries_have_become_doubles(tmp_path):
    """Its stored text has the exact fractions of a network whose entries are now too many to be exact."""
    flows = np.random.default_rng(0).integers(1, 10**6, (51, 51))
    model = sk.load(flows, source="columns", entries="flow", N=10)
    sweep = {"x0": 0.5, "over": {"s": [0.001]}, "method": "paper", "save": tmp_path / "s.jsonl"}
    sk.sweep(model, **sweep)
    head = json.loads(sweep["save"].read_text().splitlines()[0])
    totals = flows.sum(axis=0)
    head["sweep"]["model"] = (
        f"format = 1\nN = 10\nnames = {json.dumps(model.names)}\nbirth = {[f'{x}/{flows.sum()}' for x in totals]}\n"
        f"migration = {[[f'{x}/{total}' for x, total in zip(row, totals, strict=True)] for row in flows]}\n"
    )
    sweep["save"].write_text(json.dumps(head) + "\n")
    assert len(sk.sweep(model, **sweep).rows) == 1
    flows[3, 5] += 10
    with pytest.raises(sk.SkerryError, match="differs in its model"):
        sk.sweep(sk.load(flows, source="columns", entries="flow", N=10), **sweep)
