"""Every format and convention gives the same model; messy files read as clean ones; saved models read back."""

import networkx
import numpy as np
import pandas
import pytest
import reference
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import mmwrite
from scipy.sparse import coo_array

import skerry as sk

NAMES, SIZES = ["Île", "b", "c d"], [100, 400, 500]
# G[to][source]. Rows and columns both sum to the fractions of the sizes, so every convention can describe it.
G = np.array([[0.06, 0.01, 0.03], [0.04, 0.34, 0.02], [0, 0.05, 0.45]])
FORWARD, BACKWARD = np.round(G / G.sum(axis=0), 12), np.round(G / G.sum(axis=1)[:, None], 12)
EXPECTED = sp.Matrix(G).applyfunc(sp.nsimplify)
CLEAN = ",Île,b,c d\nÎle,0.6,0.4,0\nb,0.025,0.85,0.125\nc d,0.06,0.04,0.9\n"


def edges(matrix, names):
    return [(names[a], names[b], float(matrix[b, a])) for a in range(3) for b in range(3) if matrix[b, a]]


def write(form, matrix, folder):
    """The matrix, with columns as sources, in one format. Returns the data and any options."""
    path, frame = folder / f"network.{form.split()[0]}", pandas.DataFrame(matrix, NAMES, NAMES)
    graph = networkx.DiGraph()
    graph.add_nodes_from(NAMES)
    graph.add_weighted_edges_from(edges(matrix, NAMES))
    writers = {
        "csv": lambda: frame.to_csv(path),
        "csv header only": lambda: frame.to_csv(path, index=False),
        "tsv": lambda: frame.to_csv(path, sep="\t"),
        "txt": lambda: np.savetxt(path, matrix, "%.12g"),
        "xlsx": lambda: frame.to_excel(path, startrow=2, startcol=1),
        "npy": lambda: np.save(path, matrix),
        "mtx": lambda: mmwrite(path, coo_array(matrix)),
        "graphml": lambda: networkx.write_graphml(graph, path),
        "csv edges": lambda: (
            pandas.DataFrame(edges(matrix, NAMES), columns=["from", "to", "m"]).iloc[:, ::-1].to_csv(path, index=False)
        ),
        "txt edges from 0": lambda: np.savetxt(path, edges(matrix, [0, 1, 2])[::-1], "%.12g"),
        "csv edges from 1": lambda: pandas.DataFrame(edges(matrix, [1, 2, 3])).to_csv(path, index=False, header=False),
    }
    if form in writers:
        writers[form]()
    data = {"frame": frame, "graph": graph, "array": matrix, "frame edges": networkx.to_pandas_edgelist(graph)}.get(
        form, path
    )
    return data, {} if "edges" in form or "graph" in form else {"source": "columns"}


FORMS = ["csv", "csv header only", "tsv", "txt", "xlsx", "npy", "mtx", "frame", "array"]
DIRECTED = ["graphml", "graph", "csv edges", "txt edges from 0", "csv edges from 1", "frame edges"]
CONVENTIONS = [
    (FORWARD, {"entries": "forward"}),
    (np.round(FORWARD * [2, 4, 0.5], 12), {"entries": "forward", "remainder": "rescale"}),
    (FORWARD * (1 - np.eye(3)), {"entries": "forward", "remainder": "stay"}),
    (BACKWARD, {"entries": "backward"}),
    (BACKWARD * (1 - np.eye(3)), {"entries": "backward", "remainder": "stay"}),
    (np.round(G * 700, 9), {"entries": "flow"}),
]


@pytest.mark.parametrize("form", FORMS + DIRECTED)
def test_every_format_and_convention_gives_the_same_G(form, tmp_path):
    for matrix, meaning in CONVENTIONS:
        for flipped in (False, True)[: 1 + (form in FORMS)]:
            data, options = write(form, matrix.T if flipped else matrix, tmp_path)
            model = sk.load(data, **meaning, **({"source": "rows"} if flipped else options), sizes=SIZES)
            assert model.G == EXPECTED
            assert " read as " in model.notes[0]


def test_msprime_rates():
    assert sk.load(BACKWARD * (1 - np.eye(3)), layout="msprime", sizes=SIZES).G == EXPECTED


def demes_file(folder, scale=1):
    links = "".join(
        f"- {{source: d{a}, dest: d{b}, rate: {x * scale}}}\n" for a, b, x in edges(BACKWARD, "012") if a != b
    )
    (folder / "model.yaml").write_text(
        "time_units: years\ngeneration_time: 25\ndemes:\n- {name: old, epochs: [{start_size: 7, end_time: 500}]}\n"
        + "".join(
            f"- {{name: d{k}, ancestors: [old], epochs: [{{start_size: 50, end_size: {n}}}]}}\n"
            for k, n in enumerate(SIZES)
        )
        + f"migrations:\n{links}pulses:\n- {{sources: [d0], dest: d1, time: 100, proportions: [0.1]}}\n"
    )
    return folder / "model.yaml"


def test_demes_models(tmp_path):
    model = sk.load(demes_file(tmp_path))
    assert (model.G, model.N, model.names) == (EXPECTED, 100, ("d0", "d1", "d2"))
    assert all(word in model.notes[1] for word in ("growth", "pulses", "ancestry", "old"))
    assert sk.load(tmp_path / "model.yaml", time=600).names == ("old",)
    assert (
        "too weak"
        in sk.predict(sk.load(demes_file(tmp_path, 0.01), cycle="moran", s=0), 0.1, method="paper").warnings[0]
    )


MESS = {
    "BOM": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "code page": CLEAN.encode("cp1252"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "tabs and decimal commas": CLEAN.replace(",", "\t").replace(".", ","),
    "comments and titles": "Larval flow, 2024\n# made up\nSecond draft,,,\n" + CLEAN + "# end\n",
    "blank rows": "\n" + CLEAN.replace("\nb", "\n,,,\n\nb"),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "quoted and padded": CLEAN.replace("c d", '"c d"').replace(",", " , "),
    "named corner": "site" + CLEAN,
    "R's write.table": '"Île" "b" "c d"\n"Île" 0.6 0.4 0\n"b" 0.025 0.85 0.125\n"c d" 0.06 0.04 0.9\n',
    "columns in another order": ",c d,Île,b\nÎle,0,0.6,0.4\nb,0.125,0.025,0.85\nc d,0.9,0.06,0.04\n",
    "fractions and percentages": CLEAN.replace("0.125", "1/8").replace("0.85", "85%").replace("0.025", "2.5E-2"),
}


@pytest.mark.parametrize("case", MESS)
def test_ordinary_mess_gives_the_clean_result(case, tmp_path):
    content = MESS[case]
    (tmp_path / "m.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    model = sk.load(tmp_path / "m.csv", source="rows", entries="forward", sizes=SIZES)
    assert (model.G, list(model.names)) == (EXPECTED, NAMES)
    encoding = {"UTF-16": "UTF-16", "UTF-16 without a mark": "UTF-16-be", "code page": "Windows-1252"}.get(case, "")
    assert model.notes[0].partition("; its text is in ")[2] == encoding


@pytest.mark.parametrize(
    ("content", "names"),
    [
        (",7,3\n3,0.3,0.7\n7,0.8,0.2\n", ("3", "7")),
        ("3 7\n3 0.7 0.3\n7 0.2 0.8\n", ("3", "7")),
        ('"","V1","V2"\n"1",0.7,0.3\n"2",0.2,0.8\n', ("1", "2")),
        ("p,0.7,0.3\nq,0.2,0.8\n", ("p", "q")),
        ("0,1\n0.7,0.3\n0.2,0.8\n", ("0", "1")),
        ("from,to\nfrom,0.7,0.3\nto,0.2,0.8\n", ("from", "to")),
    ],
)
def test_labels_of_small_matrices(content, names, tmp_path):
    (tmp_path / "m.csv").write_text(content)
    model = sk.load(tmp_path / "m.csv", source="rows")
    assert (model.names, model.migration * 10) == (names, sp.Matrix([[7, 2], [3, 8]]))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace(",0.125", ""), r"m\.csv, line 3: this row has 3 cells"),
        (CLEAN.replace("\nb", "\ne"), r'line 1: the labels differ.*"b".*"e"'),
        (CLEAN.replace("\nb", "\nÎle"), "line 3: .*repeated"),
        (CLEAN.replace("0.85", "NA"), 'line 3: column "b": "NA" is not a number'),
        (CLEAN.replace("0.85", ""), "line 3: .*blank"),
        (CLEAN.replace("0.85", "-1"), "line 3: .*negative"),
        (CLEAN.replace("0.85", "1e999999999"), "line 3: .*digits"),
        (CLEAN.replace("0.85", "9**9**9"), "line 3: .*not a number"),
        (
            CLEAN.replace("0.85", "0.8"),
            r"(?s)rows sum to between 0.95 and 1 .*--source.*particle tracking.*--remainder",
        ),
        ("a,b,1\nb,a,1\na,b,2\n", "line 3: the edge from .* is repeated"),
        ("0,1,1\n1,2,1\n2,0,1\n", "a matrix or a list of edges"),
        ("0,1,2\n1,0.5,0.5\n2,0.5,0.5\n", "labels or entries"),
        ("1,200\t3\n4\t5,000\n", "thousands"),
        ("0.5,0.5,0.1\n0.5,0.5,0.1\n", "square"),
        ("# nothing\n", "no table"),
        ("\0\1\2 binary", "not a text file"),
    ],
)
def test_broken_files_get_the_line_and_the_cause(content, message, tmp_path):
    (tmp_path / "m.csv").write_text(content, encoding="utf-8")
    with pytest.raises(sk.SkerryError, match=message):
        sk.load(tmp_path / "m.csv")


@pytest.mark.parametrize("suffix", ["xlsx", "npy", "mtx", "graphml", "yaml", "toml"])
def test_a_file_of_another_format_is_a_clear_error(suffix, tmp_path):
    (tmp_path / f"m.{suffix}").write_text(CLEAN, encoding="utf-8")
    with pytest.raises(sk.SkerryError, match=f"m.{suffix}"):
        sk.load(tmp_path / f"m.{suffix}")


def test_the_papers_convention_is_assumed_only_with_a_note():
    assert "paper's convention" in sk.load(FORWARD).notes[0]


def test_separate_groups_are_named_briefly_and_the_largest_can_be_kept():
    matrix = np.eye(300)
    matrix[:3, :3] = FORWARD
    with pytest.raises(sk.SkerryError, match=r'298 separate groups.*\{"1", "2", "3"\}.*288 more.*largest-component'):
        sk.load(matrix)
    model = sk.load(matrix, largest_component=True, sizes=SIZES + [5] * 297)
    assert model.G == EXPECTED
    assert "3 of 300" in model.notes[1]


def test_an_unweighted_graph_takes_theta():
    assert sk.load(networkx.path_graph(4), theta=0.7).G == sk.line(D=4, theta=0.7).G
    assert "theta" in sk.load(networkx.path_graph(4)).parameters


def test_a_table_is_joined_by_name(tmp_path):
    (tmp_path / "m.csv").write_text(CLEAN, encoding="utf-8")
    (tmp_path / "t.csv").write_text(
        "Alpha;Name;Size;depth\n-0,5;c d;500;1\n1;Île;100;2\n1 - x;b;400;3\n", encoding="utf-8"
    )
    (tmp_path / "m.toml").write_text('migration = "m.csv"\ntable = "t.csv"\nsource = "rows"\ns = 0.1\n')
    model = sk.load(tmp_path / "m.toml")
    assert (model.G, model.alpha, model.s) == (EXPECTED, (1, 1 - sp.Symbol("x"), -sp.S.Half), sp.Rational(1, 10))
    with pytest.raises(sk.SkerryError, match='no row for "b"'):
        sk.load(tmp_path / "m.toml", table=pandas.DataFrame({"size": [2, 3]}, ["Île", "c d"]))


def test_format_1_model_files_stay_readable():
    model = sk.load(reference.ROOT / "tests/stored/model_1.toml", omega=0.5)
    assert (model.names, model.N, model.beta, model.birth) == (
        ("north", "south"),
        300,
        (3, 1),
        (sp.Rational(3, 4), sp.Rational(1, 4)),
    )
    assert model.migration * 16 == sp.Matrix([[8, 1], [8, 15]])


@pytest.mark.parametrize(
    ("content", "message"),
    [("migration = [[1]]\nbetta = 1", "did you mean beta"), ("format = 99", "upgrade"), ("N = 3", "exactly one of"),
     ("migration = [[1]]\nN = 1e999999999", "digits"), ("migration = [[1]]\ns = \"open('f')\"", "cannot read"),
     ("migration = [[1]]\n[parameters]\nq = 1", "unknown parameter")],
)  # fmt: skip
def test_broken_model_files(content, message, tmp_path):
    (tmp_path / "m.toml").write_text(content)
    with pytest.raises(sk.SkerryError, match=message):
        sk.load(tmp_path / "m.toml")


def round_trip(model, folder):
    sk.save(model, folder / "saved.toml")
    back = sk.load(folder / "saved.toml")
    assert (back.parameters, back.N, back.s, back.D) == (model.parameters, model.N, model.s, model.D)
    return back


@pytest.mark.parametrize(
    "model",
    [sk.hub(), sk.lattice(rows=2, columns=3, alpha=[1, 2, 3, 4, 5, "q"]),
     sk.line(D=3, mutation_to_A=0.1, mutation_to_B="mu"),
     sk.load(reference.ROOT / "examples/two_habitats.toml"), reference.three_demes(alpha="exp(1)*x - sqrt(2)"),
     sk.load(networkx.path_graph(14), theta=0.5, sizes=range(10, 24))],
)  # fmt: skip
def test_models_are_saved_and_read_back_unchanged(model, tmp_path):
    original, back = sk.derive(model), sk.derive(round_trip(model, tmp_path))
    assert back.drift == original.drift


def test_a_large_model_is_saved_unchanged(tmp_path):
    rng = np.random.default_rng(2)
    flows = rng.random((250, 250)) * (rng.random((250, 250)) < 0.05)
    model = sk.Model(flows / flows.sum(axis=0), beta=rng.uniform(1, 3, 250), alpha=rng.normal(size=250))
    back = round_trip(model, tmp_path)
    assert ((back.G != model.G).nnz, back.alpha, back.beta) == (0, model.alpha, model.beta)


@pytest.mark.slow
@given(
    st.lists(st.text(min_size=1, max_size=6).filter(str.isprintable), min_size=3, max_size=3, unique=True),
    st.lists(st.integers(1, 999), min_size=9, max_size=9),
)
def test_any_names_and_flows_survive_a_model_file(tmp_path_factory, names, flows):
    model = sk.load(np.reshape(flows, (3, 3)), source="rows", entries="flow", names=["n" + name for name in names])
    back = round_trip(model, tmp_path_factory.mktemp("trip"))
    assert (back.names, back.G) == (model.names, sp.Matrix(3, 3, flows).T / sum(flows))


@given(
    st.lists(st.text("abé_ ,;%", max_size=4).map("r{}s".format), min_size=2, max_size=5, unique=True),
    st.sampled_from(",;\t"), st.sampled_from(["utf-8", "utf-16", "cp1252"]), st.integers(0, 99),
)  # fmt: skip
def test_tables_written_by_pandas_read_back(tmp_path_factory, names, separator, encoding, seed):
    flows, path = (
        np.random.default_rng(seed).integers(1, 99, (len(names),) * 2),
        tmp_path_factory.mktemp("trip") / "m.csv",
    )
    pandas.DataFrame(flows / 8, names, names).to_csv(path, sep=separator, encoding=encoding)
    model = sk.load(path, source="columns", entries="flow")
    assert (list(model.names), model.G) == (names, sp.Matrix(flows) / int(flows.sum()))


@pytest.mark.parametrize("encoding", ["mac_roman", "cp850", "cp1250"])
def test_another_code_page_keeps_its_numbers(encoding, tmp_path):
    (tmp_path / "m.csv").write_bytes(CLEAN.replace("Île", "Müritz-Curaçao").encode(encoding))
    model = sk.load(tmp_path / "m.csv", source="rows", entries="forward", sizes=SIZES)
    assert (model.G, model.notes[0].endswith("1252")) == (EXPECTED, True)


def test_labels_that_look_the_same_are_the_same(tmp_path):
    (path := tmp_path / "e.csv").write_text(
        "Links,,Values\nto,from,weight\n\xcele A,b,1\nb,I\u0302le\xa0 A,2\nb,b,1\n", encoding="utf-8"
    )
    model = sk.load(path, entries="flow")
    assert (model.names, model.G[0, 1]) == (("b", "\xcele A"), sp.Rational(1, 2))


@pytest.mark.parametrize(("row", "cause"), [("1,2.500,1", "thousands"), ("1,2500,(0.5)", "negative")])
def test_ambiguous_numbers_in_a_deme_table_are_refused(row, cause, tmp_path):
    (path := tmp_path / "t.csv").write_text(f"name,size,alpha\n{row}\n2,30,1\n")
    with pytest.raises(sk.SkerryError, match=f"line 2: .*{cause}"):
        sk.load([[0.9, 0.2], [0.1, 0.8]], table=path)


def test_links_obey_the_reading_keys(tmp_path):
    (path := tmp_path / "m.toml").write_text('names = ["a", "b"]\nlinks = [["a", "b", 0.1], ["b", "a", 0.3]]\n')
    with pytest.raises(sk.SkerryError, match=r'links from "a" sum to 0.1.*remainder'):
        sk.load(path)
    for entries, migration in (("forward", [[0.9, 0.3], [0.1, 0.7]]), ("backward", [["7/8", 0.25], ["1/8", 0.75]])):
        assert sk.load(path, entries=entries, remainder="stay").migration == sk.Model(migration).migration
    path.write_text('family = "hub"')
    with pytest.raises(sk.SkerryError, match="names a family"):
        sk.load(path, entries="flow")
