"""Random asymmetric networks, as real programs write them by default. Each is read rightly, or refused."""

import gzip
import shutil
import subprocess
from collections import Counter
from typing import NamedTuple

import networkx
import numpy as np
import openpyxl
import pandas
import pytest
import xarray
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import io, sparse

import skerry as sk

NAMINGS = {
    "from 0": lambda size: list(range(size)),
    "from 1": lambda size: list(range(1, size + 1)),
    "numbers in no order": lambda size: [12, 3, 40, 7, 101, 9, 25][:size],
    "letters": lambda size: list("ABCDEFG")[:size],
    "places": lambda size: ["North Bay", "East-1", "Île", "St. John's", "2nd reef", "Lake, upper", "x_7"][:size],
    "marks": lambda size: ["a", "#3", "source", "b;c", "1e3", "sink", "5%"][:size],
}


class Network(NamedTuple):
    """flows[a, b] leads from a to b."""

    flows: np.ndarray
    names: list

    @property
    def edges(self):
        return [(self.names[a], self.names[b], self.flows[a, b].item()) for a, b in np.argwhere(self.flows)]

    @property
    def frame(self):
        return pandas.DataFrame(self.flows, self.names, self.names)

    @property
    def graph(self):
        graph = networkx.DiGraph()
        graph.add_nodes_from(self.names)
        graph.add_weighted_edges_from(self.edges)
        return graph

    @property
    def numbered_edges(self):
        return np.array([(a, b, self.flows[a, b]) for a, b in np.argwhere(self.flows)])


def random_network(seed, size, naming, whole):
    """A ring, which connects the demes, what stays in each, and other links at random. No two flows are equal."""
    rng = np.random.default_rng(seed)
    flows = rng.permutation(size * size).reshape(size, size) + 1
    if not whole:
        flows = (flows + rng.random(flows.shape)) * 10.0 ** rng.integers(-7, 1)
    ring = np.roll(np.eye(size, dtype=bool), 1, axis=1)
    return Network(
        flows * (ring | np.eye(size, dtype=bool) | (rng.random(flows.shape) < rng.random())), NAMINGS[naming](size)
    )


def append_rows(rows, path):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(path)


def labelled_array(network):
    return xarray.DataArray(network.flows, {"a": network.names, "b": network.names}, name="flow")


# By file name. The first word says how the demes are called in the file: by name, or counted from 0 or from 1.
WRITERS = {
    "named frame.csv": lambda n, path: n.frame.to_csv(path),
    "named frame.csv.gz": lambda n, path: n.frame.to_csv(path),
    "named frame.xlsx": lambda n, path: n.frame.to_excel(path),
    "0 frame.csv": lambda n, path: pandas.DataFrame(n.flows).to_csv(path),
    "named headed frame.csv": lambda n, path: pandas.DataFrame(n.flows, columns=n.names).to_csv(path),
    "named stack.csv": lambda n, path: n.frame.stack().to_csv(path),
    "named titled stack.csv": lambda n, path: n.frame.stack().rename_axis(["from", "to"]).to_csv(path),
    "named edge frame.csv": lambda n, path: networkx.to_pandas_edgelist(n.graph).to_csv(path),
    "named edge frame.xlsx": lambda n, path: networkx.to_pandas_edgelist(n.graph).to_excel(path),
    "named edge tuples.csv": lambda n, path: pandas.DataFrame(n.edges).to_csv(path),
    "1 savetxt.txt": lambda n, path: np.savetxt(path, n.flows),
    "0 edge savetxt.txt": lambda n, path: np.savetxt(path, n.numbered_edges),
    "1 array.npy": lambda n, path: np.save(path, n.flows),
    "1 array.npz": lambda n, path: np.savez(path, n.flows),
    "1 sparse.npz": lambda n, path: sparse.save_npz(path, sparse.csr_array(n.flows)),
    "1 dense.mtx": lambda n, path: io.mmwrite(path, n.flows),
    "1 sparse.mtx": lambda n, path: io.mmwrite(path, sparse.coo_array(n.flows)),
    "1 dense.mat": lambda n, path: io.savemat(path, {"C": n.flows}),
    "1 sparse.mat": lambda n, path: io.savemat(path, {"C": sparse.csc_array(n.flows.astype(float))}),
    "named array.nc": lambda n, path: labelled_array(n).to_netcdf(path),
    "named graph.graphml": lambda n, path: networkx.write_graphml(n.graph, path),
    "named graph.graphml.gz": lambda n, path: networkx.write_graphml(n.graph, path),
    "named graph.gml": lambda n, path: networkx.write_gml(n.graph, path),
    "named graph.gexf": lambda n, path: networkx.write_gexf(n.graph, path),
    "named graph.net": lambda n, path: networkx.write_pajek(n.graph, path),
    "named graph.edgelist": lambda n, path: networkx.write_edgelist(n.graph, path),
    "named edge weights.txt": lambda n, path: networkx.write_weighted_edgelist(n.graph, path),
    "named graph.adjlist": lambda n, path: networkx.write_adjlist(n.graph, path),
    "1 rows.xlsx": lambda n, path: append_rows(n.flows.tolist(), path),
    "named edge rows.xlsx": lambda n, path: append_rows([("from", "to", "weight"), *n.edges], path),
}
BINARY_OR_GRAPH = (".npy", ".npz", ".mtx", ".mat", ".nc", ".graphml", ".gml", ".gexf", ".net")
NEVER_READ = {"named graph.adjlist"}  # which has no weights


def outcome(path, network, **options):
    """How the file is read, given which way its links run and these options. A misreading fails the test."""
    try:
        model = sk.load(path, **{"source": "rows", "entries": "flow", **options})
    except sk.SkerryError:
        return "refused"
    called = path.name.split()[0]
    names = network.names if called == "named" else range(int(called), int(called) + len(network.names))
    assert sorted(model.names) == sorted(map(str, names)), path.name
    order = [model.names.index(str(name)) for name in names]
    G = model.G.toarray() if sparse.issparse(model.G) else np.array(model.G, float)
    result = G[np.ix_(order, order)].T
    assert np.allclose(result, network.flows / network.flows.sum(), rtol=1e-12, atol=0), path.name
    return "right"


def outcomes(network, folder):
    for name, write in WRITERS.items():
        write(network, folder / name)
    return {name: outcome(folder / name, network) for name in WRITERS}


@pytest.mark.slow
@settings(max_examples=25)
@given(st.integers(0, 10**6), st.integers(2, 7), st.sampled_from(list(NAMINGS)), st.booleans())
def test_what_python_writes_is_never_misread(tmp_path_factory, seed, size, naming, whole):
    results = outcomes(random_network(seed, size, naming, whole), tmp_path_factory.mktemp("written"))
    unambiguous = [name for name in results if name.endswith(BINARY_OR_GRAPH)]
    assert {results[name] for name in unambiguous} == {"right"}
    assert results["named frame.csv"] == "right"


@pytest.mark.slow
@pytest.mark.parametrize("naming", ["from 0", "from 1", "letters"])
def test_ordinary_networks_are_read_from_every_writer(naming, tmp_path):
    results = outcomes(random_network(1, 5, naming, whole=False), tmp_path)
    assert {name for name, result in results.items() if result != "right"} - {"named headed frame.csv"} == NEVER_READ


def write_long_frame(networks, path):
    rows = [(a, b, year, "cod", w) for year, network in networks.items() for a, b, w in network.edges]
    frame = pandas.DataFrame(rows, columns=["from", "to", "year", "species", "n"]).sample(frac=1, random_state=1)
    frame.to_excel(path) if path.suffix == ".xlsx" else frame.to_csv(path)


def write_multigraph(networks, path):
    graph = networkx.MultiDiGraph()
    for year, network in networks.items():
        graph.add_weighted_edges_from(network.edges, year=year)
    networkx.write_graphml(graph, path)


def cube(networks):
    names = networks[2019].names
    coordinates = {"year": list(networks), "from": names, "to": names}
    return xarray.DataArray([network.flows for network in networks.values()], coordinates, name="flow")


# Of the networks of 2019 and 2020, with the value of `select` for the second.
WRITERS_OF_YEARS = {
    "named long.csv": (write_long_frame, "year=2020"),
    "named long.xlsx": (write_long_frame, "species=cod,year=2020"),
    "named multigraph.graphml": (write_multigraph, {"year": 2020}),
    "named cube.nc": (lambda n, path: cube(n).transpose("from", "year", "to").to_netcdf(path), "year=2020"),
    "1 first axis.npy": (lambda n, path: np.save(path, cube(n).values), 2),
    "1 last axis.mat": (lambda n, path: io.savemat(path, {"C": np.moveaxis(cube(n).values, 0, 2)}), "axis3=2"),
}


@pytest.mark.slow
@settings(max_examples=15)
@given(st.integers(0, 10**6), st.integers(3, 7), st.sampled_from(list(NAMINGS)), st.booleans())
def test_years_are_selected_and_pooled_from_every_writer(tmp_path_factory, seed, size, naming, whole):
    first, second = (random_network(seed + k, size, naming, whole) for k in (0, 1))
    folder, both = tmp_path_factory.mktemp("years"), first._replace(flows=first.flows + second.flows)
    for name, (write, select) in WRITERS_OF_YEARS.items():
        write({2019: first, 2020: second}, folder / name)
        pooled = [outcome(folder / name, both, pool=pool) for pool in ("sum", "mean")]
        result = [outcome(folder / name, first), outcome(folder / name, second, select=select), *pooled]
        assert result == ["refused", "right", "right", "right"], name


@pytest.mark.slow
@settings(max_examples=10)
@given(st.integers(0, 10**6), st.integers(2, 7), st.sampled_from(["letters", "places"]), st.booleans())
def test_larvae_and_migrants_from_every_writer(tmp_path_factory, seed, size, naming, is_larval):
    """The flows into each deme sum to its size. The sizes come from a table, under a heading of the user's own."""
    network, folder = random_network(seed, size, naming, whole=True), tmp_path_factory.mktemp("entries")
    sizes = network.flows.sum(axis=0)
    if is_larval:  # which settle more often in some demes, whose sizes stay the same
        entries = network.flows / sizes[:, None] * np.linspace(0.1, 0.9, size)
    else:
        entries = network.flows * (1 - np.eye(size))
    result = Counter()
    for name, write in WRITERS.items():
        write(network._replace(flows=entries), folder / name)
        first = name.split()[0]
        names = network.names if first == "named" else np.arange(size) + int(first)
        table = pandas.DataFrame({"name": names, "adults": sizes})[::-1]
        options = {"entries": "larval" if is_larval else "migrants", "table": table, "size_column": "adults"}
        result[outcome(folder / name, network, insist=True, **options)] += 1
    assert result["right"] > 0.7 * len(WRITERS)


def test_a_network_that_is_read_in_bulk(tmp_path):
    rng = np.random.default_rng(4)
    network = Network(rng.random((205, 205)) * (rng.random((205, 205)) < 0.3), [f"r{k}" for k in rng.permutation(205)])
    for name, write in WRITERS.items():
        if name.endswith((".csv", ".txt", ".nc", ".npz", ".mtx")):
            write(network, tmp_path / name)
            assert outcome(tmp_path / name, network) == "right", name


R_WRITERS = """
Sys.setlocale("LC_CTYPE", "C.UTF-8")
for (folder in commandArgs(TRUE)) {
    setwd(folder)
    bare <- unname(as.matrix(read.table("flows.txt")))
    names <- readLines("names.txt", encoding = "UTF-8")
    m <- bare
    dimnames(m) <- list(names, names)
    melted <- as.data.frame(as.table(m))
    edges <- setNames(melted[melted$Freq > 0, ], c("from", "to", "weight"))
    for (writer in c("write.csv", "write.csv2", "write.table", "saveRDS")) {
        suffix <- if (writer == "saveRDS") ".rds" else ".txt"
        write <- function(x, name) get(writer)(x, paste0(name, " ", writer, suffix))
        write(m, "named matrix")
        write(bare, "1 matrix")
        write(data.frame(m), "named frame")
        write(addmargins(m), "named margins")
        write(melted, "named melted")
        write(edges, "named edges")
    }
    save(m, names, file = "named workspace.RData")
}
"""


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
def test_what_R_writes_is_never_misread(tmp_path):
    """One run of R writes all the files, as it takes long to start."""
    rng, networks = np.random.default_rng(0), {}
    for k, naming in enumerate([*NAMINGS] * 3):
        (folder := tmp_path / str(k)).mkdir()
        network = networks[folder] = random_network(k, int(rng.integers(2, 8)), naming, whole=rng.random() < 0.4)
        np.savetxt(folder / "flows.txt", network.flows)
        (folder / "names.txt").write_text("".join(f"{name}\n" for name in network.names), encoding="utf-8")
    (tmp_path / "write.R").write_text(R_WRITERS)
    subprocess.run(["Rscript", tmp_path / "write.R", *networks], check=True, capture_output=True)

    result = Counter(outcome(path, network) for folder, network in networks.items() for path in folder.glob("* *"))
    assert result.total() == 25 * len(networks)
    assert result["right"] > 0.95 * result.total()


@pytest.mark.parametrize("name", ["named frame.csv", "1 sparse.mtx", "named graph.gml", "named graph.net"])
def test_any_text_may_be_gzipped(name, tmp_path):
    network = random_network(2, 4, "letters", whole=False)
    WRITERS[name](network, tmp_path / name)
    (packed := tmp_path / f"{name}.gz").write_bytes(gzip.compress((tmp_path / name).read_bytes()))
    assert outcome(packed, network) == "right"
    packed.write_bytes(packed.read_bytes()[:-12])
    with pytest.raises(sk.SkerryError, match="not a whole compressed file"):
        sk.load(packed)
