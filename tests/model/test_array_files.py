"""The array files of NumPy, MATLAB, NetCDF, R and Matrix Market, and the choice of a reader by its suffix."""

import shutil
import subprocess
import sys

import numpy as np
import pytest
import xarray
from files import FLOWS, all_notes, has_flows, lines, load
from scipy import io

import skerry as sk
from skerry.model.files import formats
from skerry.model.files.data import content
from skerry.model.files.readers import arrays

AS_FLOWS = {"source": "rows", "entries": "flow"}
SEVERAL = {"spring": FLOWS, "autumn": FLOWS.T, "depth": np.arange(3.0)}
SAVERS = {
    "m.npz": lambda path, named: np.savez(path, **named),
    "m.mat": io.savemat,
    "m.nc": lambda path, named: xarray.Dataset(
        {name: (("i", "j")[: array.ndim], array) for name, array in named.items()}
    ).to_netcdf(path),
}


@pytest.mark.parametrize("name", SAVERS)
def test_the_user_chooses_among_matrices(name, tmp_path):
    SAVERS[name](path := tmp_path / name, SEVERAL)
    with pytest.raises(sk.SkerryError, match=r'several .*"spring", "autumn".*--sheet'):
        sk.load(path, **AS_FLOWS)
    model = sk.load(path, sheet="autumn", **AS_FLOWS)
    assert has_flows(model, FLOWS.T, "123")
    assert 'all but "autumn": "spring", "depth"' in all_notes(model)
    SAVERS[name](path, {"depth": np.ones((3, 4))})
    with pytest.raises(sk.SkerryError, match=r'only "depth \(3 x 4\)"'):
        sk.load(path, **AS_FLOWS)


@pytest.mark.parametrize("engine", ["scipy", "netcdf4"])
def test_netcdf_has_labels_and_titles_of_axes(engine, tmp_path):
    """The columns are in another order than the rows, and there is an axis of length 1."""
    coordinates = {"year": [2020], "settlement": list("ABC"), "release": list("CAB")}
    array = xarray.DataArray(FLOWS.T[None][:, :, [2, 0, 1]].astype(float), coordinates, name="larvae")
    array.to_netcdf(tmp_path / "m.nc", engine=engine)
    assert has_flows(sk.load(tmp_path / "m.nc", entries="flow"))
    assert all(has_flows(sk.load(held, entries="flow")) for held in (array, array.to_dataset()))
    renamed = array.rename(release="release_name", settlement="settlement_name")
    aside = renamed.swap_dims(release_name="release", settlement_name="settlement")
    aside.assign_coords(depth=("release", [3, 1, 2])).to_netcdf(tmp_path / "aside.nc", engine=engine)
    model = sk.load(tmp_path / "aside.nc", entries="flow")
    assert (has_flows(model), 'the coordinates "depth"' in all_notes(model)) == (True, True)
    array.where(array != 19).to_netcdf(tmp_path / "gap.nc", engine=engine)
    with pytest.raises(sk.SkerryError, match='column "B": "nan" is not a number'):
        sk.load(tmp_path / "gap.nc", entries="flow")


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
def test_a_workspace_of_R(tmp_path):
    """The sparse classes are declared here, so that R needs no package."""
    (tmp_path / "save.R").write_text("""
        m <- matrix(c(80, 11, 30, 20, 70, 12, 0, 19, 60), 3, dimnames = list(to = LETTERS[1:3], from = LETTERS[1:3]))
        helper <- function(x) x
        sites <- data.frame(site = c("C", "A", "B"), size = c(30L, 10L, 20L))
        years <- list(first = unname(m), gap = matrix(c(1L, NA, 3L, 4L), 2))
        slots <- c(i = "integer", p = "integer", Dim = "integer", Dimnames = "list", x = "numeric", uplo = "character")
        sparse <- function(class) setClass(class, slots = c(slots, diag = "character"))(
            i = c(0L, 0L, 1L), p = c(0L, 0L, 1L, 3L), Dim = c(3L, 3L), Dimnames = unname(dimnames(m)), x = c(3, 5, 1),
            uplo = "U", diag = "U")
        links <- as.data.frame(as.table(m))
        untitled <- table(rep(links$to, links$Freq), rep(links$from, links$Freq))[, 3:1]
        general <- sparse("dgCMatrix")
        triangular <- sparse("dtCMatrix")
        symmetric <- sparse("dsCMatrix")
        save(m, helper, sites, years, links, untitled, general, triangular, symmetric,
            file = "all.RData", compress = "xz")
    """)
    subprocess.run(["Rscript", "save.R"], check=True, cwd=tmp_path)
    path, upper = tmp_path / "all.RData", np.array([[0, 3, 5], [0, 0, 1], [0, 0, 0]])
    model = sk.load(path, sheet="m", entries="flow", table=f"{path}:sites")
    assert (has_flows(model, FLOWS.T), model.beta, '"helper"' in all_notes(model)) == (True, (1, 2, 3), True)
    assert has_flows(sk.load(path, sheet="untitled", **AS_FLOWS))
    assert has_flows(sk.load(path, sheet="links", columns="1,2,3", entries="flow"))
    assert has_flows(sk.load(path, sheet="years$first", **AS_FLOWS), names="123")
    assert has_flows(sk.load(path, sheet="symmetric", insist=True, **AS_FLOWS), upper + upper.T)
    assert has_flows(sk.load(path, sheet="triangular", insist=True, **AS_FLOWS), upper + np.eye(3))
    general = sk.load(path, sheet="general", source="rows", entries="flow", undirected=True, insist=True)
    assert has_flows(general, upper + upper.T)
    with pytest.raises(sk.SkerryError, match="row 2, column 1: the entry is missing"):
        sk.load(path, sheet="years$gap", **AS_FLOWS)


def test_matrix_market_is_read_whole_or_not_at_all(tmp_path):
    entries = [(a + 1, b + 1, FLOWS[a, b] / 8) for a, b in np.argwhere(FLOWS)]
    text = "%%MatrixMarket matrix coordinate integer general\n% by hand\n3 3 8\n" + lines("{a} {b} {w}", entries)
    model = load(tmp_path, text, "m.mtx", source="rows")
    assert (has_flows(model, names="123"), "decimals, which are kept" in all_notes(model)) == (True, True)
    symmetric = "%%MatrixMarket matrix array real symmetric\n2 2\n1\n2\n"
    assert has_flows(load(tmp_path, symmetric + "3\n", "m.mtx", source="rows"), np.array([[1, 2], [2, 3]]), "12")
    for faulty in (symmetric, text.replace("integer", "pattern"), text.replace("2.5", "2,5"), text + "1 3 1\n"):
        with pytest.raises(sk.SkerryError, match="not a usable Matrix Market file"):
            load(tmp_path, faulty, "m.mtx", source="rows")


@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("m.parquet", b"PAR1\x15\x04\x15\0\0\0PAR1"),
        ("m.xls", b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(8) + b"Workbook" * 40),
        ("m.dot", b"digraph {\n a -> b;\n}\n"),
        ("m.html", b"<table>\n<tr><td>1</td></tr>\n</table>\n"),
        ("m.json", b'{"nodes": [], "links": []}'),
        ("m.xml", b"<graph/>"),
    ],
)
def test_other_formats_are_refused_with_the_list(name, data, tmp_path):
    (tmp_path / name).write_bytes(data)
    with pytest.raises(sk.SkerryError, match=r"Skerry reads .*\.RData.*Pajek"):
        sk.load(tmp_path / name)


@pytest.mark.parametrize("name", ["m.mat", "m.net", "m.xls", "m.conn"])
def test_a_text_table_may_have_the_suffix_of_another_format(name, tmp_path):
    assert has_flows(load(tmp_path, lines("{a}\t{b}\t{w}"), name))


@pytest.mark.parametrize("name", ["m.npz", "m.mat", "m.nc", "m.rds", "m.RData", "m.gml", "m.gexf", "m.net"])
def test_a_damaged_file_is_a_clear_error(name, tmp_path):
    (tmp_path / name).write_bytes(b"MATLAB *Vertices\n" + bytes(range(1, 256)))
    with pytest.raises(sk.SkerryError, match=name):
        sk.load(tmp_path / name)


def test_a_missing_library_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "rdata", None)
    with pytest.raises(sk.SkerryError, match="pip install rdata"):
        sk.load(tmp_path / "m.rds")


def test_a_new_format_needs_only_its_reader_and_a_row_in_the_table(tmp_path, monkeypatch):
    def read(path, options):
        with content.parsing(path.name, "a square of bytes"):
            square = np.frombuffer(content.unpacked(path), np.uint8).reshape(3, 3)
        return arrays.from_array(square, path.name, options)

    monkeypatch.setattr(formats, "FORMATS", (*formats.FORMATS, formats.DataFormat((".raw",), read, "raw bytes")))
    for name in ("m.RAW", "m.other"):
        (tmp_path / name).write_bytes(bytes(FLOWS.ravel().tolist()))
    assert has_flows(sk.load(tmp_path / "m.RAW", **AS_FLOWS), names="123")
    (tmp_path / "m.toml").write_text('migration = "m.other"')
    for name in ("m.other", "m.toml"):
        with pytest.raises(sk.SkerryError, match=r"m\.other .*Skerry reads .*raw bytes"):
            sk.load(tmp_path / name)


def test_each_suffix_has_one_reader():
    suffixes = [suffix for row in formats.FORMATS for suffix in row.suffixes]
    assert suffixes == list(dict.fromkeys(map(str.lower, suffixes)))


@pytest.mark.slow
def test_a_small_table_is_read_without_the_libraries_of_other_formats(tmp_path):
    (tmp_path / "m.csv").write_text(lines("{a},{b},{w}"))
    heavy = {"pandas", "pyarrow", "networkx", "demes", "xarray", "netCDF4", "openpyxl", "rdata", "scipy.io"}
    code = f"import sys, skerry; skerry.load(sys.argv[1], entries='flow'); print({heavy} & set(sys.modules))"
    result = subprocess.run([sys.executable, "-c", code, tmp_path / "m.csv"], capture_output=True, text=True)
    assert result.stdout == "set()\n"
