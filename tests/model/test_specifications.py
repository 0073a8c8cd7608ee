"""Files mean what their formats say: NetCDF by the CF conventions, patterns as graphs, Demes as in SLiM."""

import re
import shutil
import subprocess
from itertools import product

import netCDF4
import networkx
import numpy as np
import pytest
import xarray
from files import FLOWS, all_notes, has_flows, load, refusal
from scipy import io, sparse
from scipy.stats import multinomial

import skerry as sk

AS_FLOWS = {"source": "rows", "entries": "flow"}


def write_netcdf(path, values, dtype="f4", group=None, version="NETCDF4", **attributes):
    """A masked value is never written. The names of the demes are at the root."""
    with netCDF4.Dataset(path, "w", format=version) as root:
        for axis in "ij":
            root.createDimension(axis, 3)
            root.createVariable(axis, "i4", [axis])[:] = [7, 8, 9]
        variable = (root.createGroup(group) if group else root).createVariable("C", dtype, ["i", "j"])
        variable.setncatts(attributes)
        for cell in zip(*np.nonzero(~np.ma.getmaskarray(values)), strict=True):
            variable[cell] = values[cell]
    return path


@pytest.mark.parametrize("version", ["NETCDF4", "NETCDF3_CLASSIC"])
@pytest.mark.parametrize(
    ("values", "dtype", "attributes"),
    [
        (np.ma.masked_equal(FLOWS, 19), "f4", {}),
        (np.ma.masked_equal(FLOWS, 19), "i2", {}),
        (np.where(FLOWS == 19, 999, FLOWS), "f8", {"valid_range": [0.0, 100.0]}),
        (np.where(FLOWS == 19, 999, FLOWS), "f8", {"valid_max": 100.0}),
        (np.where(FLOWS == 19, 999, FLOWS), "f8", {"missing_value": 999.0}),
    ],
)
def test_a_missing_cell_is_no_number(values, dtype, attributes, version, tmp_path):
    path = write_netcdf(tmp_path / "m.nc", values, dtype, version=version, **attributes)
    for data in [path, xarray.load_dataset(path)][: 1 if dtype == "i2" else 2]:
        with pytest.raises(sk.SkerryError, match='column "9": "nan" is not a number'):
            sk.load(data, **AS_FLOWS)


@pytest.mark.parametrize("offset", [40.0, 40.0004, 39.9996])
def test_packed_zeros_are_zeros(offset, tmp_path):
    packing = {"scale_factor": 40 / 32767, "add_offset": offset}  # so that 0 is the default fill value
    G = np.array(sk.load(write_netcdf(tmp_path / "m.nc", FLOWS, "i2", **packing), **AS_FLOWS).G, float)
    assert G.T == pytest.approx(FLOWS / FLOWS.sum(), rel=1e-4, abs=0)


def test_a_variable_in_a_group_has_the_coordinates_of_the_root(tmp_path):
    model = sk.load(write_netcdf(tmp_path / "m.nc", FLOWS, group="spring"), sheet="spring/C", **AS_FLOWS)
    assert has_flows(model, names="789")


def test_a_cube_is_not_passed_over_for_another_matrix(tmp_path):
    np.savez(tmp_path / "m.npz", years=np.stack([FLOWS, FLOWS.T, FLOWS]), mutation=[[0.9, 0.1], [0.1, 0.9]])
    with pytest.raises(sk.SkerryError, match='"years", "mutation"'):
        sk.load(tmp_path / "m.npz")
    with pytest.raises(sk.SkerryError, match="which two axes"):  # as all three have one length
        sk.load(tmp_path / "m.npz", sheet="years", select=2, **AS_FLOWS)
    assert has_flows(sk.load(tmp_path / "m.npz", sheet="years", select="axis1=2", **AS_FLOWS), FLOWS.T, "123")


def test_an_element_of_an_array_of_structures(tmp_path):
    runs = np.array([(sparse.csc_array(flows * 1.0),) for flows in (FLOWS, FLOWS.T)], [("C", object)])
    io.savemat(tmp_path / "m.mat", {"runs": runs})
    assert has_flows(sk.load(tmp_path / "m.mat", sheet="runs(2).C", **AS_FLOWS), FLOWS.T, "123")


ARCS = np.array([[0, 1, 1], [0, 0, 1], [1, 0, 0]])


def along_the_arcs(arcs=ARCS):
    return sk.load(networkx.DiGraph(arcs), theta=0.6).G


def test_a_pattern_is_a_graph_without_weights(tmp_path):
    head = "%%MatrixMarket matrix coordinate pattern "
    text = head + "general\n3 3 4\n1 2\n1 3\n2 3\n3 1\n"
    assert load(tmp_path, text, "m.mtx", entries=None, theta=0.6).G == along_the_arcs()
    assert load(tmp_path, text, "m.mtx", entries=None, source="columns", theta=0.6).G == along_the_arcs(ARCS.T)
    line = load(tmp_path, head + "symmetric\n3 3 2\n2 1\n3 2\n", "m.mtx", entries=None, theta=0.6)
    assert line.G == sk.line(D=3, theta=0.6).G
    assert sk.load(ARCS > 0, theta=0.6).G == sk.load(ARCS, source="rows", theta=0.6).G == along_the_arcs()
    assert "--source rows" in refusal(tmp_path, ",a,b,c\na,0,1,1\nb,0,0,1\nc,1,0,0\n", entries=None)


def test_matrix_market_has_signs_and_is_stored_by_columns(tmp_path):
    text = "%%MatrixMarket matrix array real general\n3 3\n" + "".join(f"{x:+.1f}\n" for x in FLOWS.T.ravel())
    assert has_flows(load(tmp_path, text, "m.mtx", source="rows"), names="123")


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
def test_patterns_cubes_and_repeated_names_of_R(tmp_path):
    (tmp_path / "save.R").write_text("""
        m <- matrix(c(80, 11, 30, 20, 70, 12, 0, 19, 60), 3, dimnames = list(LETTERS[1:3], LETTERS[1:3]))
        saveRDS(list(y1 = m, y2 = m, y1 = t(m)), "list.rds")
        saveRDS(array(c(m, t(m), m), c(3, 3, 3), c(dimnames(m), list(c("cod", "eel", "ray")))), "cube.rds")
        pattern <- setClass("ngCMatrix", slots = c(i = "integer", p = "integer", Dim = "integer", Dimnames = "list"))
        saveRDS(pattern(i = c(2L, 0L, 0L, 1L), p = c(0L, 1L, 2L, 4L), Dim = c(3L, 3L), Dimnames = list(NULL, NULL)),
            "pattern.rds")
    """)
    subprocess.run(["Rscript", "save.R"], check=True, cwd=tmp_path)
    with pytest.raises(sk.SkerryError, match=r'"y1" is repeated.*y1\[1\], y2, y1\[3\]'):
        sk.load(tmp_path / "list.rds", sheet="y1", **AS_FLOWS)
    assert has_flows(sk.load(tmp_path / "list.rds", sheet="y1[3]", **AS_FLOWS), FLOWS.T)
    assert all(has_flows(sk.load(tmp_path / "cube.rds", select=eel, **AS_FLOWS), FLOWS.T) for eel in ("eel", 2))
    assert sk.load(tmp_path / "pattern.rds", theta=0.6).G == along_the_arcs()


# Demes


def demes(folder, text, **options):
    return load(folder, f"time_units: years\ngeneration_time: 10\n{text}", "m.yaml", entries=None, **options)


def by_enumeration(size, fitness, selfing, cloning):
    """Q and T of one heterozygote, from the chain on the numbers of AA, Aa and aa."""
    states = [state for state in product(range(size + 1), repeat=3) if sum(state) == size]
    steps = []
    for state in states:
        AA, Aa, aa = parents = np.multiply(state, fitness) / np.dot(state, fitness)
        p, selfed = AA + Aa / 2, np.array([AA + Aa / 4, Aa / 2, aa + Aa / 4])
        sexual = selfing * selfed + (1 - selfing) * np.array([p**2, 2 * p * (1 - p), (1 - p) ** 2])
        steps.append(multinomial.pmf(states, size, cloning * parents + (1 - cloning) * sexual))
    steps = np.array(steps)[1:-1]
    solved = np.linalg.solve(np.eye(len(steps)) - steps[:, 1:-1], np.column_stack([steps[:, -1], np.ones(len(steps))]))
    return solved[states.index((0, 1, size - 1)) - 1]


def test_a_demes_model_is_diploid_with_its_selfing_and_cloning(tmp_path):
    text = "demes:\n- {name: bog, epochs: [{start_size: 7, selfing_rate: 0.3, cloning_rate: 0.6}]}\n"
    model, expected = demes(tmp_path, text, s=0.4, dominance=0.1), by_enumeration(7, [1.4, 1.04, 1], 0.3, 0.6)
    result, runs = sk.exact(model, mutant_in="bog"), sk.simulate(model, mutant_in="bog", runs=20_000, seed=1)
    assert [result.Q, result.T] == pytest.approx(expected, rel=1e-9)
    assert abs(runs.T - result.T) < 4 * runs.T_se
    haploid = demes(tmp_path, text, cycle="moran")
    assert (haploid.ploidy, "selfing in bog; cloning in bog" in all_notes(haploid)) == (1, True)
    with pytest.raises(sk.SkerryError, match="all offspring are clones"):
        demes(tmp_path, text.replace("0.6", "1"))


@pytest.mark.slow
def test_a_clone_mutates_in_each_gene_copy():
    """Without selection, the mean frequency balances the two rates, however the offspring are made."""
    rates = {"mutation_to_A": 0.02, "mutation_to_B": 0.06}
    model = sk.one_deme(alpha=0, N=4, s=0, cycle="wright-fisher", ploidy=2, cloning=0.9, **rates)
    assert sk.stationary(model).exact.mean == pytest.approx(1 / 4, rel=1e-9)


def test_reactions_take_the_network_of_a_demes_model(tmp_path):
    network = demes(tmp_path, "demes:\n- {name: bog, epochs: [{start_size: 7, selfing_rate: 0.3}]}\n")
    model = sk.reactions(["a + b -> 2 a: a*b/N", "a + b -> 2 b: a*b/N"], A="a", B="b", on=network)
    assert sk.exact(model, n0={"a": 2, "b": 5}).Q == pytest.approx(2 / 7)


HISTORY = """demes:
- {name: a, epochs: [{start_size: 6, end_time: 100}, {start_size: 2}]}
- {name: b, epochs: [{start_size: 4}]}
migrations:
- {demes: [a, b], rate: 0.2, end_time: 900000}
- {demes: [a, b], rate: 0.1, start_time: 900000}
"""


@pytest.mark.slow
@pytest.mark.parametrize("cycle", ["moran", "wright-fisher"])
@pytest.mark.parametrize("verb", [sk.predict, sk.exact, lambda model, x0: sk.simulate(model, x0, runs=50, seed=1)])
def test_changes_within_the_time_to_fixation_bring_a_warning_and_later_ones_a_note(verb, cycle, tmp_path):
    (warning,) = verb(demes(tmp_path, HISTORY, time=900_030, cycle=cycle, s=0), 0.5).warnings
    assert ("between a and b at the rate 0.2 ends after 3 generations" in warning, "new epoch" in warning) == (
        True,
        False,
    )
    later = verb(demes(tmp_path, HISTORY, time=5_100, cycle=cycle, s=0), 0.5)
    assert (
        later.warnings,
        bool(re.search(r"a enters a new epoch .from a size of 6 to 2.* after 500 gen", all_notes(later))),
    ) == ((), True)
    assert demes(tmp_path, HISTORY).warnings == ()


def test_a_saved_model_keeps_what_lies_ahead(tmp_path):
    model = demes(tmp_path, HISTORY, time=900_030)
    sk.save(model, tmp_path / "saved.toml")
    assert sk.load(tmp_path / "saved.toml").warnings == model.warnings != ()
