"""Large tables are read in bulk, block by block. They must give what reading cell by cell gives."""

import numpy as np
import pandas
import pytest
from files import load

import skerry as sk
from skerry.model.builders import validation
from skerry.model.files.tables import body

SIZE = 210
RNG = np.random.default_rng(3)
FLOWS = RNG.random((SIZE, SIZE)) * 10.0 ** RNG.integers(-25, 1, (SIZE, SIZE)) * (RNG.random((SIZE, SIZE)) < 0.9)
NAMES = [f"r{k}" for k in range(SIZE - 3)] + ["a reef with a long name", "Île, upper", "#9"]
MATRIX = pandas.DataFrame(FLOWS, NAMES, NAMES)
EDGES = MATRIX.stack().rename_axis(["from", "to"]).rename("w").reset_index()


def with_lines(text, change):
    return "".join(change(k, line) + "\n" for k, line in enumerate(text.splitlines(), 1))


QUICK = {
    "matrix": lambda: MATRIX.to_csv(),
    "matrix with its columns in another order": lambda: MATRIX.iloc[:, np.roll(range(SIZE), 7)].to_csv(),
    "matrix with decimal commas": lambda: MATRIX.to_csv(sep=";", decimal=","),
    "matrix with spaces": lambda: MATRIX.to_csv(sep=" "),
    "matrix with a margin and notes": lambda: with_lines(MATRIX.assign(note="x").to_csv(), lambda k, line: f",{line},"),
    "edges": lambda: EDGES.to_csv(index=False),
    "edges with short names first": lambda: EDGES.sort_values("to", key=lambda to: to.str.len()).to_csv(sep="\t"),
    "edges with decimal commas": lambda: EDGES.to_csv(sep=";", decimal=",", quoting=1),
    "edges with few notes": lambda: EDGES.assign(note=np.where(EDGES.index % 5000 == 7, "calm", "")).to_csv(),
    "edges with late decimal commas": lambda: EDGES.sort_values("w").to_csv(sep=";", decimal=",", float_format="%.17g"),
    "edges with comments": lambda: with_lines(EDGES.to_csv(), lambda k, line: line + "\n# pause\n" * (k % 999 == 0)),
}


@pytest.fixture(autouse=True)
def several_blocks(monkeypatch):
    monkeypatch.setattr(body, "_CELLS_IN_A_BLOCK", 15_000)


def has_the_flows(model):
    order = [model.names.index(name) for name in NAMES]
    return np.allclose(model.G.toarray()[np.ix_(order, order)].T, FLOWS / FLOWS.sum(), rtol=1e-13, atol=0)


@pytest.mark.slow
@pytest.mark.parametrize("case", QUICK)
def test_ordinary_tables_are_read_in_bulk_to_the_last_digit(case, tmp_path, monkeypatch):
    monkeypatch.setattr(body, "_cell_by_cell", None)
    assert has_the_flows(load(tmp_path, QUICK[case](), source="rows"))


def test_frames_are_read_in_bulk(monkeypatch):
    monkeypatch.setattr(body, "_cell_by_cell", None)
    assert all(has_the_flows(sk.load(frame, source="rows", entries="flow")) for frame in (MATRIX, EDGES))


def test_demes_come_in_the_order_in_which_they_appear(tmp_path):
    shuffled = EDGES.sample(frac=1, random_state=1)
    expected = tuple(dict.fromkeys(shuffled[["from", "to"]].to_numpy().ravel()))
    assert load(tmp_path, shuffled.to_csv()).names == expected


def test_a_block_with_a_percentage_is_read_cell_by_cell(tmp_path):
    edges = EDGES.astype({"w": object})
    edges.loc[20_000, "w"] = f"{float(edges.loc[20_000, 'w']) * 100!r}%"
    assert has_the_flows(load(tmp_path, edges.to_csv()))


@pytest.mark.slow
@pytest.mark.parametrize(
    "table", [MATRIX, EDGES.assign(year=2020)[["from", "to", "year", "w"]], EDGES.assign(year=2020)]
)
@pytest.mark.parametrize("fault", ["short", "long", "NaN", "inf", "-1", ""])
def test_a_fault_deep_in_a_table_is_found_with_its_line(table, fault, tmp_path):
    def spoiled(k, line):
        cells = line.split(",")
        if fault in ("short", "long"):
            cells = cells[:-1] if fault == "short" else [*cells, "7"]
        else:
            cells[-2 if table.columns[-1] == "year" else -1] = fault
        return ",".join(cells) if k == 150 else line

    with pytest.raises(sk.SkerryError, match="line 150: "):
        load(tmp_path, with_lines(table.to_csv(), spoiled), source="rows")


def test_a_sample_of_links_never_hides_separate_groups():
    flows = np.kron(np.eye(2), np.ones((150, 150)))
    with pytest.raises(sk.SkerryError, match="2 separate groups"):
        sk.load(flows, source="rows", entries="flow")
    flows[0, -1] = 1  # which a sample is unlikely to hold
    assert sk.load(flows, source="rows", entries="flow").D == 300
    assert validation._is_connected_by_a_sample(sk.load(FLOWS, source="rows", entries="flow")._network)
