"""What the field's files hold: larvae, numbers of migrants, several years, and tables of demes."""

import numpy as np
import pandas
import pytest
import sympy as sp
from files import EDGES, FLOWS, all_notes, has_flows, lines, load, refusal

import skerry as sk

NM = ",A,B,C\nA,{0},2,1/2\nB,1,{0},0\nC,4,3,{0}\n"
SIZES = [10, 20, 40]
WITH_MIGRANTS = np.array([[5, 2, 0.5], [1, 15, 0], [4, 3, 39.5]])  # the columns sum to the sizes


@pytest.mark.parametrize("delimiter", ",;\t")
@pytest.mark.parametrize("diagonal", ["0", "NA", "-", "\N{EM DASH}", "", "#N/A", "0.7"])
def test_numbers_of_migrants_leave_everyone_else_at_home(diagonal, delimiter, tmp_path):
    text = NM.format(diagonal).replace(",", delimiter)
    model = load(tmp_path, text, source="rows", entries="migrants", sizes=SIZES)
    assert has_flows(model, WITH_MIGRANTS)
    assert ("the diagonal of m.csv is ignored" in all_notes(model)) == (diagonal == "0.7")


@pytest.mark.parametrize("size", [3, 150])
def test_nan_on_the_diagonal_of_an_array_or_a_large_table(size, tmp_path):
    rates = np.random.default_rng(0).uniform(0, 1 / size, (size, size)).round(6) * (1 - np.eye(size))
    options = {"source": "rows", "entries": "backward", "remainder": "stay"}
    with_nan = rates + np.diag([np.nan] * size)
    pandas.DataFrame(with_nan).to_csv(tmp_path / "m.csv", na_rep="NA")
    expected = sk.load(rates, **options).birth
    assert sk.load(with_nan, **options).birth == sk.load(tmp_path / "m.csv", **options).birth == expected
    with pytest.raises(sk.SkerryError, match="The diagonal is what stays"):
        sk.load(with_nan, source="rows", entries="flow")


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        (NM.format(0), {"entries": "flow"}, "nobody stays.*--entries migrants.*--insist"),
        (NM.format("NA"), {"entries": "flow"}, 'line 2: column "A": "NA".*The diagonal is what stays'),
        (NM.format(0).replace("B,1", "B,NA"), {"sizes": SIZES}, "line 3.*0 where nothing moves"),
        (NM.format(0), {"beta": SIZES}, "need the number of individuals"),
        (NM.format(0), {"sizes": [4, 20, 40]}, '"A" has 4 individuals, which is too few for its 5 immigrants'),
        (",A,B,C\nA,2,1,0\nB,1,3,0\nC,1,0,0\n", {"entries": "larval"}, 'no larvae settle in "C".*--largest-component'),
    ],
)
def test_what_cannot_be_meant_is_refused(text, options, cause, tmp_path):
    with pytest.raises(sk.SkerryError, match=cause):
        load(tmp_path, text, **{"source": "rows", "entries": "migrants", **options})


def test_blanks_where_the_options_say_what_they_are(tmp_path):
    bare = load(tmp_path, ",2,0.5\n1,,0\n4,3,\n", source="rows", entries="migrants", sizes=SIZES)
    assert has_flows(bare, WITH_MIGRANTS, "123")
    triangle = load(tmp_path, ",A,B,C\nA,5,,\nB,1,6,\nC,2,3,7\n", undirected=True)
    assert has_flows(triangle, np.array([[5, 1, 2], [1, 6, 3], [2, 3, 7]]))


def test_in_demes_of_one_nobody_need_stay(tmp_path):
    for single in ({"N": 1}, {"sizes": [1, 1, 1]}):
        model = load(tmp_path, NM.format(0), source="rows", cycle="wright-fisher", **single)
        assert has_flows(model, WITH_MIGRANTS * (1 - np.eye(3)))


def test_a_reef_supplies_parents_by_its_size_and_its_settlement():
    """Reef 1 gets 100 * 0.2 larvae of its own and 300 * 0.1 from reef 2, which gets 100 * 0.05 and 300 * 0.15."""
    model = sk.load([[0.2, 0.05], [0.1, 0.15]], source="rows", entries="larval", sizes=[100, 300])
    assert model.G == sp.Matrix([[20 * 100, 30 * 100], [5 * 300, 45 * 300]]) / (50 * 400)


def test_a_deme_that_nobody_reaches_can_be_dropped(tmp_path):
    text, options = lines("{a},{b},{w}") + "D,A,5\nA,D,0\n", {"entries": "forward", "remainder": "rescale"}
    assert "--largest-component" in refusal(tmp_path, text, **options)
    kept = load(tmp_path, text, largest_component=True, **options)
    assert kept.G == load(tmp_path, lines("{a},{b},{w}"), **options).G
    empty = [[0.7, 0.3, 0], [0.4, 0.6, 0], [0, 0, 0]]
    assert sk.load(empty, source="columns", entries="backward", largest_component=True).G * 20 == sp.Matrix(
        [[7, 3], [4, 6]]
    )


# Two readings


def test_columns_that_sum_to_1_are_refused_with_options_that_can_be_pasted(skerry, tmp_path):
    (tmp_path / "m.csv").write_text(",A,B\nA,0.9,0.3\nB,0.1,0.7\n")
    message = skerry("predict m.csv N=10 s=0 --n0 1,0", status=2).output
    choices = [line.partition(" if ")[0] for line in message.splitlines()[1:]]
    result = [skerry(f"predict m.csv {flags} N=10 s=0 --n0 1,0 --json").json["u"][0] for flags in choices]
    assert result == pytest.approx([1 / 4, 3 / 4])


@pytest.mark.parametrize(
    ("text", "options", "G"),
    [
        ("to/from,A,B\nA,0.9,0.3\nB,0.1,0.7\n", {}, [[9, 3], [1, 7]]),
        ("from/to,A,B\nA,0.9,0.3\nB,0.1,0.7\n", {}, [[9, 1], [3, 7]]),
        (",A,B\nA,0.9,0.3\nB,0.1,0.7\n", {"entries": "backward"}, [[9, 1], [3, 7]]),
        (",A,B\nA,0.9,0.3\nB,0.1,0.7\n", {"sizes": [30, 10]}, [[27, 3], [3, 7]]),  # as many go as come
        (",A,B\nA,0.8,0.2\nB,0.2,0.8\n", {}, [[8, 2], [2, 8]]),
        (",A,B\nA,5,2\nB,2,9\n", {"entries": "flow"}, [[5, 2], [2, 9]]),
    ],
)
def test_a_file_with_one_reading_is_not_refused(text, options, G, tmp_path):
    model = load(tmp_path, text, **{"entries": None, **options})
    assert model.G == sp.Matrix(G) / np.sum(G)


def test_unequal_sizes_part_the_readings_of_a_symmetric_matrix(tmp_path):
    message = refusal(tmp_path, ",A,B\nA,0.8,0.2\nB,0.2,0.8\n", entries=None, source="rows", sizes=[10, 30])
    assert ("--entries forward" in message, "--entries backward" in message) == (True, True)


@pytest.mark.parametrize(
    ("name", "twin"), [("8", "008"), ("Elm", "ELM"), ("Bay 1", "Bay_1"), ("R07", "R7"), ("Île", "Ile")]
)
def test_two_spellings_of_a_name_are_refused(name, twin, tmp_path):
    text = lines("{a},{b},{w}").replace("A", name).replace("B,", f"{twin},")
    assert all(f'"{each}"' in refusal(tmp_path, text) for each in (name, twin))
    model = load(tmp_path, text, insist=True)
    assert (has_flows(model, names=[name, twin, "C"]), model.warnings) == (True, ())


@pytest.mark.parametrize(
    "names", [("1", "10", "100"), ("1-11", "11-1", "111"), ("1.5", "1.05", "-1.5"), ("0_1", "0_-1", "0")]
)
def test_names_that_are_only_similar_are_demes(names, tmp_path):
    edges = [(names["ABC".index(a)], names["ABC".index(b)], w) for a, b, w in EDGES]
    assert has_flows(load(tmp_path, "from,to,w\n" + lines("{a},{b},{w}", edges)), names=names)


def test_all_ambiguities_come_at_once(tmp_path):
    message = refusal(tmp_path, "from,to,w\nElm,Ash,1\nAsh,ELM,2\n")
    assert all(words in message for words in ("spellings", "has a reverse", "nobody stays"))


def test_rates_that_are_formulas_need_no_labels(tmp_path):
    model = load(tmp_path, "0 a\nb 0\n", "m.txt", entries=None, layout="msprime")
    assert model.G == sk.load([[0, "a"], ["b", 0]], layout="msprime").G


# Years


YEARS = "from,to,year,p\nA,B,1,0.1\nB,A,1,0.2\nA,B,2,0.3\nA,B,2,0.5\nB,C,3,0.3\nC,B,3,0.6\n"


def test_repeats_name_their_column_and_the_options(tmp_path):
    assert 'line 4: the edge from "A" to "B" is repeated; its rows differ in "year"' in refusal(tmp_path, YEARS)
    assert all(flag in refusal(tmp_path, YEARS) for flag in ('--select "year=', "--pool"))
    assert "the valid ones are: 1, 2, 3" in refusal(tmp_path, YEARS, select="year=4")
    assert "it has year" in refusal(tmp_path, YEARS, select="yr=1")
    assert "select is for" in refusal(tmp_path, "0.9,0.1\n0.2,0.8\n", select=1)


def test_a_mean_counts_an_edge_that_a_year_lacks_as_0_and_averages_replicates(tmp_path):
    options = {"entries": "forward", "remainder": "stay"}
    mean = load(tmp_path, YEARS, pool="mean", **options).migration
    assert 30 * mean == sp.Matrix([[25, 2, 0], [5, 25, 6], [0, 3, 24]])
    two_years = load(tmp_path, YEARS, pool="mean", select="year=1,2", **options)
    assert (two_years.names, 20 * two_years.migration) == (("A", "B"), sp.Matrix([[15, 2], [5, 18]]))
    cubes = sk.load(
        np.array([[[0, 0.1], [0.2, 0]], [[0, 0.4], [0, 0]]]), select="axis1=1,2", pool="mean", source="rows", **options
    )
    assert cubes.migration == two_years.migration


def test_a_missing_weight_matters_only_in_the_rows_that_are_selected(tmp_path):
    text = "from,to,species,w\n" + lines("{a},{b},eel,NA") + lines("{a},{b},cod,{w}")
    assert has_flows(load(tmp_path, text, select="species=cod"))
    assert "line 3: " in refusal(tmp_path, text, select="species=eel")


def test_rows_without_weights_are_counted(tmp_path):
    recruits = "born,settled\n" + "".join(f"{a},{b}\n" * w for a, b, w in EDGES)
    assert has_flows(load(tmp_path, recruits, pool="sum"))


MEAN = {"entries": "forward", "remainder": "stay", "pool": "mean"}


@pytest.mark.parametrize(
    ("text", "options", "tenths"),
    [
        ("from,to,year,p,boats\nA,B,1,0.2,3\nB,A,1,0.4,3\nA,B,2,0.2,5\nB,A,2,0.4,3\n", {}, (2, 4)),
        ("from,to,year,p\nA,B,1,0.2\nB,A,2,0.4\n", {}, (1, 2)),
        ("from,to,p\nA,B,0.1\nA,B,0.3\nB,A,0.4\n", {}, (2, 4)),
        ("from,to,year,p\nA,B,1,0.1\nB,A,2,0.3\n", {"undirected": True}, (2, 2)),
        ("from,to,year,p\nA,B,1,0.1\nB,A,1,0.1\nB,A,2,0.3\n", {"undirected": True}, (2, 2)),
        ("from,to,tide,p\nA,B,ebb,0.2\nA,B,flood,0.2\nB,A,ebb,0.2\n", {"select": "tide=ebb,flood"}, (2, 1)),
        (
            "from,to,year,species,p\nA,B,1,cod,0.2\nB,A,1,cod,0.4\nA,B,2,eel,0.9\n",
            {"select": ["species=cod", "year=1,2"]},
            (1, 2),
        ),
    ],
)
def test_what_a_mean_is_taken_over(text, options, tenths, tmp_path):
    migration = load(tmp_path, text, columns="from,to,p", **MEAN, **options).migration
    assert (10 * migration[1, 0], 10 * migration[0, 1]) == tenths


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("year,from,to,p\n1,A,B,0.1\n,B,A,0.2\n2,A,B,0.1\n,B,A,0.2\n", {}, "unmerge"),
        ("year,from,to,p\n1,A,B,0.1\n,B,A,0.2\n2,A,B,0.1\n,B,A,0.2\n", {"select": "year=1"}, "unmerge"),
        ("year,from,to,p\n1,A,B,0.1\n1,B,A,0.2\nTotal,A,B,0.1\n", {}, '"Total" in column "year"'),
        ("species,from,to,p\ncod,A,B,0.1\nCod,B,A,0.2\n", {"select": "species=cod"}, "spellings"),
        ("from,to,tide,p\nA,B,ebb,0.2\nA,B,flood,0.2\nB,A,ebb,0.2\n", {}, '--select "tide='),
        (
            "fish_id,from,to\n101,A,B\n102,A,A\n103,B,A\n104,A,B\n",
            {"entries": "flow", "remainder": None},
            '--columns "from,to"',
        ),
        ("from,to,p\nA,B,0.1\nB,A,0.2\nA,lost,0.6\n", {}, '"lost"'),
    ],
)
def test_slices_and_their_rows_are_not_guessed(text, options, cause, tmp_path):
    assert cause in refusal(tmp_path, text, **MEAN | options)


def test_the_demes_of_other_rows_are_named(tmp_path):
    model = load(tmp_path, YEARS, select="year=1", entries="forward", remainder="stay")
    assert 'the demes that those rows lack, "C"' in all_notes(model)


# Tables of demes


def with_table(folder, text, **options):
    (folder / "t.csv").write_text(text)
    return sk.load(FLOWS, source="rows", entries="flow", table=folder / "t.csv", **options)


@pytest.mark.parametrize("heading", ["Population", "Ne", "census_2020", "pop size", "inhabitants"])
def test_the_only_column_that_is_called_like_a_size_has_the_sizes(heading, tmp_path):
    assert with_table(tmp_path, f"town,{heading},depth\n3,30,1.5\n1,10,2.5\n2,20,4\n").beta == (1, 2, 3)


def test_size_column_names_any_other(tmp_path):
    text = "population,n,Ne,area\n1,20,100,4\n2,25,300,8\n3,30,900,6\n"
    with pytest.raises(sk.SkerryError, match='--size-column "n" or --size-column "Ne"'):
        with_table(tmp_path, text)
    assert [with_table(tmp_path, text, size_column=column).N for column in ("n", "ne", 4)] == [20, 100, 4]
    with pytest.raises(sk.SkerryError, match=r'"area".*--size-column'):
        with_table(tmp_path, "site,area\n1,4\n2,8\n3,6\n")


def test_each_deme_has_its_own_mating_and_dominance(tmp_path):
    text = "name,size,Selfing,dominance,cloning\n3,2,0,2,0.5\n1,3,0.9,-0.5,0\n2,2,0.2,0,0.1\n"
    diploid = {"cycle": "wright-fisher", "ploidy": 2, "s": 0.3}
    traits = {"selfing": [0.9, 0.2, 0], "dominance": [-0.5, 0, 2], "cloning": [0, 0.1, 0.5]}
    by_hand = sk.load(FLOWS, source="rows", entries="flow", sizes=[3, 2, 2], **diploid, **traits)
    assert sk.exact(with_table(tmp_path, text, **diploid), n0=[1, 0, 0]).Q == sk.exact(by_hand, n0=[1, 0, 0]).Q
    with pytest.raises(sk.SkerryError, match=r"haploid.*--ploidy 2.*--ploidy 1"):
        with_table(tmp_path, text)
    assert "is ignored" in all_notes(with_table(tmp_path, text, ploidy=1))
