"""Matrices in text, workbooks and frames, and the tables of demes that go with them."""

import openpyxl
import pandas
import pytest
from files import FLOWS, all_notes, has_flows, load, refusal

import skerry as sk

MATRIX = ",A,B,C\nA,80,20,0\nB,11,70,19\nC,30,12,60\n"
FRAME = pandas.DataFrame(FLOWS, list("ABC"), list("ABC"))


@pytest.mark.parametrize(
    ("text", "note"),
    [
        (
            ",A,B,C,Total\nA,80,20,0,100\nB,11,70,19,100\nC,30,12,60,102\nTotal,121,102,79,\n",
            'the totals in column "Total"; the totals in row "Total"',
        ),
        (",Sum,A,B,C\nSum,302,121,102,79\nA,100,80,20,0\nB,100,11,70,19\nC,102,30,12,60\n", 'row "Sum"'),
        (",A,B,C,released in total\nA,80,20,0,x\nB,11,70,19,\nC,30,12,60,\n", 'the text in column "released'),
        (MATRIX + "Grand Total,121,102,79\n", 'row "Grand Total"'),
        ("site,habitat,A,B,C\nA,reef,80,20,0\nB,sand,11,70,19\nC,reef,30,12,60\n", 'the text in column "habitat"'),
        ("A,B,C,notes\n80,20,0,calm\n11,70,19,\n30,12,60,warm\n", 'column "notes"'),
        ("Larvae 2021;;;\n" + MATRIX.replace(",", ";") + ";;;\n", 'line 1, "Larvae 2021"'),
        (",c,b,a\nA,0,20,80\nB,19,70,11\nC,60,12,30\n", 'only in case: "a" is "A"'),
        (",A,B,C\n1,80,20,0\n2,11,70,19\n3,30,12,60\n", "the rows are only numbered"),
        (",V1,V2,V3\nA,80,20,0\nB,11,70,19\nC,30,12,60\n", "the columns are only numbered"),
        ("C,B,A,site\n0,20,80,A\n19,70,11,B\n60,12,30,C\n", "with labels"),
        ("C,B,A,\n0,20,80,A\n19,70,11,B\n60,12,30,C\n", "with labels"),
        (",site,C,B,A\n1,A,0,20,80\n2,B,19,70,11\n3,C,60,12,30\n", "ignored in m.csv: column 1"),
        ("#site,C,B,A\nA,0,20,80\nB,19,70,11\nC,60,12,30\n", "with labels"),
    ],
)
def test_what_is_no_entry_is_named(text, note, tmp_path):
    model = load(tmp_path, text, source="rows")
    assert (has_flows(model), model.warnings) == (True, ())
    assert note in all_notes(model)


def test_numbered_demes_below_a_word_in_the_corner(tmp_path):
    text = "site,7,3,5\n7,80,20,0\n3,11,70,19\n5,30,12,60\n"
    assert has_flows(load(tmp_path, text, source="rows"), names="735")


def test_the_names_that_R_gives_columns(tmp_path):
    names = ["North Bay", "2nd", "in"]
    text = '"","in.","North.Bay","X2nd"\n"North Bay",0,80,20\n"2nd",19,11,70\n"in",60,30,12\n'
    model = load(tmp_path, text, source="rows")
    assert has_flows(model, names=names)
    assert '"North.Bay" is "North Bay"' in all_notes(model)
    with pytest.raises(sk.SkerryError, match="labels differ"):  # both rows would be the column a.b
        load(tmp_path, ",a.b,a.b.1\na b,1,2\na-b,3,4\n", source="rows")


def test_totals_are_told_from_demes_by_their_sums(tmp_path):
    for name in ("All", "Mean"):
        assert f'"{name}" in m.csv are not the sums' in refusal(tmp_path, MATRIX.replace("C", name), source="rows")
    assert has_flows(load(tmp_path, MATRIX.replace("C", "All"), source="rows", insist=True), names=["A", "B", "All"])
    assert has_flows(load(tmp_path, MATRIX.replace("B", "All"), source="rows"), names=["A", "All", "C"])
    for text in ("8,2,10\n1,7,8\n9,9,18\n", ",Tot,A,B\nTot,181,90,90\nA,100,80,20\nB,81,11,70\n"):
        assert "are the sums of the others" in refusal(tmp_path, text, source="rows")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (MATRIX.replace("20,0", "20,"), 'line 2: column "C": a cell is blank'),
        (",A,B\nA,8,2\nB,1,7\nC,3,1\n", '3 rows and 2 columns of entries .only the rows have "C"'),
        (",A,B,lat\nA,8,2,1.5\nB,1,7,2.5\n", '2 rows and 3 columns of entries .only the columns have "lat"'),
        (MATRIX.replace("\nB", "\n#REF!"), 'line 3: .*"#REF!" is a spreadsheet\'s error'),
        (MATRIX.replace("19", "19,5"), "line 3: this row has 5 cells where 4"),
    ],
)
def test_the_cause_is_the_true_one(text, message, tmp_path):
    with pytest.raises(sk.SkerryError, match=message):
        load(tmp_path, text, source="rows")


def test_a_corner_may_say_which_axis_is_the_source(tmp_path):
    assert has_flows(load(tmp_path, "from\\to" + MATRIX))
    for corner in ("to/from", "from (columns) / to (rows)", "From \u2192 / To \u2193"):
        assert has_flows(load(tmp_path, corner + MATRIX), FLOWS.T)
    assert has_flows(sk.load(FRAME.rename_axis(index="to", columns="from"), entries="flow"), FLOWS.T)
    assert "give --source rows" in refusal(tmp_path, "from/to" + MATRIX, source="columns")
    assert "give --source columns" in refusal(tmp_path, "destination" + MATRIX, source="rows")


def test_three_rows_of_whole_numbers_may_be_edges(tmp_path):
    assert "--layout" in refusal(tmp_path, "12,3,7\n3,40,1\n40,12,2\n", source="rows")
    assert load(tmp_path, "80,10,10\n10,80,10\n10,10,80\n", source="rows").D > 1


def test_points_that_may_separate_thousands(tmp_path):
    text = ";A;B\nA;5.550;777\nB;1.221;6.660\n"
    assert "thousands" in refusal(tmp_path, text, source="rows")
    assert load(tmp_path, text.replace("777", "0.777"), source="rows").D > 1


def test_entries_too_small_for_doubles_are_zero(tmp_path):
    assert has_flows(load(tmp_path, MATRIX.replace("20,0", "20,3e-320"), source="rows"))


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        page = book.create_sheet(title)
        for row in rows:
            page.append(row)
    book.save(path)
    return path


ROWS = [[None, *"ABC"], *([name, *row] for name, row in zip("ABC", FLOWS.tolist(), strict=True))]
SIZES = [["name", "size"], ["C", 300], ["A", 100], ["B", 200]]


def test_a_formula_without_a_value_is_no_blank(tmp_path):
    path = workbook(tmp_path / "m.xlsx", flows=[*ROWS[:3], ["C", 30, 12, "=5*12"]])
    with pytest.raises(sk.SkerryError, match=r'line 4: column "C": a formula was saved without its value'):
        sk.load(path, source="rows", entries="flow")
    path = workbook(
        tmp_path / "e.xlsx", flows=[["from", "to", "w"], ["A", "B", 1], ["B", "A", 2], ["=A2", "=A2", "=1"]]
    )
    with pytest.raises(sk.SkerryError, match=r"line 4: .*a formula"):
        sk.load(path, entries="flow")


def test_the_sheets_of_the_network_and_of_the_table_are_chosen_apart(tmp_path, skerry):
    both = workbook(tmp_path / "both.xlsx", flows=ROWS, sizes=SIZES)
    years = workbook(tmp_path / "years.xlsx", old=[["name", "size"], ["A", 5], ["B", 5], ["C", 5]], new=SIZES)
    options = {"source": "rows", "entries": "flow"}
    assert sk.load(both, sheet="flows", table=both, **options).beta == (1, 2, 3)
    assert sk.load(FRAME, table=years, sheet="new", **options).beta == (1, 2, 3)
    model = sk.load(both, sheet="flows", table=f"{years}:new", **options)
    assert model.beta == (1, 2, 3)
    assert all(phrase in all_notes(model) for phrase in ('all but "flows": "sizes"', 'all but "new": "old"'))
    with pytest.raises(sk.SkerryError, match=r'several sheets \("old", "new"\).*--table FILE:NAME'):
        sk.load(both, sheet="flows", table=years, **options)
    command = "predict both.xlsx --sheet flows --source rows --entries flow --table years.xlsx:new s=0 --x0 0.5"
    assert "would overwrite the input" in skerry(f"{command} --csv years.xlsx", status=2).output


def test_a_table_is_not_joined_on_the_numbers_of_its_rows(tmp_path):
    def read(text, **options):
        (tmp_path / "t.csv").write_text(text)
        return sk.load(FLOWS, source="rows", entries="flow", table=tmp_path / "t.csv", **options)

    text = '"","site","size"\n"1",3,900\n"2",1,100\n"3",2,200\n'
    assert read(text.replace("site", "deme")).beta == (1, 2, 9)
    assert read("area\tsize\tnote\n1\t5\t100\tx\n2\t6\t200\t\n3\t7\t300\ty\n").beta == (1, 2, 3)
    with pytest.raises(sk.SkerryError, match='no row for "3" in column "deme"'):
        read(",deme,size\n1,2,9\n2,0,3\n3,1,6\n")
    assert (read(text, key="site").beta, read(text, key=1).beta) == ((1, 2, 9), (9, 1, 2))
    with pytest.raises(sk.SkerryError, match=r'no row for "3" in column "site".*--key'):
        read("site,size\n1,5\n2,5\n")
    with pytest.raises(sk.SkerryError, match='no row for "1" in column "site"'):
        read("site,nearest,size\n7,2,5\n2,3,5\n3,1,5\n")
    for ambiguous in (text, ",site,size\n1,2,9\n2,0,3\n3,1,6\n", "site,rank,size\nC,1,9\nA,2,3\nB,3,6\n"):
        with pytest.raises(sk.SkerryError, match="give --key"):
            read(ambiguous)
    assert 'column "depth"; the rows of demes that are not in the network, "Total"' in all_notes(
        read("site,size,depth\n1,5,1\n2,5,1\n3,5,1\nTotal,,\n")
    )
