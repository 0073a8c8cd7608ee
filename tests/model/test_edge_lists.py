"""Lists of edges in tables: the role of each column, ambiguous headers, and faulty rows."""

import networkx
import numpy as np
import pandas
import pytest
import reference
import sympy as sp
from files import EDGES, FLOWS, all_notes, has_flows, lines, load, refusal

import skerry as sk

PAIRS = [("A", "B", 3), ("B", "C", 1), ("A", "C", 5)]
BOTH_WAYS = np.array([[0, 3, 5], [3, 0, 1], [5, 1, 0]])


@pytest.mark.parametrize(
    ("header", "pattern", "ends"),
    [
        ("settlement_site,release_site,probability", "{b},{a},{w}", 'from "release_site" to "settlement_site"'),
        ("Weight,targetNode,sourceNode", "{w},{b},{a}", 'from "sourceNode" to "targetNode"'),
        ("recruited_at,natal_reef,larvae", "{b},{a},{w}", 'from "natal_reef" to "recruited_at"'),
        ("from,to,settlement", "{a},{b},{w}", 'from "from" to "to", with the weights in "settlement"'),
        ("origin,site,settled", "{a},{b},{w}", 'from "origin" to "site"'),
        ("source,source_lat,target,weight", "{a},1.5,{b},{w}", 'from "source" to "target"'),
        ("# to,from,rate", "{b},{a},{w}", 'from "from" to "to"'),
        ('"","V1","V2","V3"', '"{k}","{a}","{b}",{w}', 'from "V1" to "V2"'),
        ("to,from,2020", "{b},{a},{w}", 'with the weights in "2020"'),
        ("0,1,2", "{a},{b},{w}", 'from "0" to "1"'),
        ("", "{a} {b} {w}", "from column 1 to column 2, with the weights in column 3"),
    ],
)
def test_the_first_line_names_the_columns(header, pattern, ends, tmp_path):
    model = load(tmp_path, f"{header}\n{lines(pattern)}")
    assert has_flows(model)
    assert ends in model.notes[0]
    assert model.warnings == ()


@pytest.mark.parametrize("columns", ["left,right,n", "LEFT, right, 4", "3,2,4", [3, 2, 4]])
def test_columns_are_chosen_by_heading_or_by_number(columns, tmp_path):
    text = "year,right,left,n\n" + lines("2020,{b},{a},{w}")
    with pytest.raises(sk.SkerryError, match="--columns"):
        load(tmp_path, text, source="rows")
    model = load(tmp_path, text, columns=columns)
    assert (has_flows(model), model.warnings, model.notes[1]) == (True, (), 'ignored in m.csv: column "year"')


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": "from,too,w"}, 'unknown column of m.csv "too" .did you mean to'),
        ({"columns": "1,2,9"}, "the numbers 1 to 3"),
        ({"columns": "from,1,w"}, "one column twice"),
        ({"columns": ["from"]}, "list the source, the destination"),
        ({"columns": "1,2,3", "layout": "matrix"}, "leave one out"),
        ({"key": "site", "table": None}, "key"),
        ({"source": "columns"}, "turn its links round use --columns"),
    ],
)
def test_wrong_options_are_refused(options, message, tmp_path):
    with pytest.raises(sk.SkerryError, match=message):
        load(tmp_path, "from,to,w\n" + lines("{a},{b},{w}"), **options)


def test_a_header_that_names_no_direction_is_refused_only_where_that_matters(tmp_path):
    melted = '"","Var1","Var2","Freq"\n' + lines('"{k}","{a}","{b}",{w}')
    assert '--columns "Var1,Var2,Freq" or --columns "Var2,Var1,Freq"' in refusal(tmp_path, melted, insist=True)
    assert has_flows(load(tmp_path, melted, columns="Var2,Var1,Freq"), FLOWS.T)
    symmetric = [*PAIRS, *((b, a, w) for a, b, w in PAIRS), ("A", "A", 2)]
    assert has_flows(load(tmp_path, "x,y,n\n" + lines("{a},{b},{w}", symmetric)), BOTH_WAYS + np.diag([2, 0, 0]))


def test_distances_are_not_taken_for_weights(tmp_path):
    text = "from,to,distance_km\n" + lines("{a},{b},{w}")
    assert '--columns "from,to,distance_km" if it does, or --columns "from,to"' in refusal(tmp_path, text)
    assert "theta" in load(tmp_path, text, entries=None, columns="from,to").parameters


def test_weight_chooses_among_columns(tmp_path):
    text = "from,to,count,rate\n" + lines("{a},{b},1,{w}")
    assert has_flows(load(tmp_path, text, weight="rate"))
    with pytest.raises(sk.SkerryError, match=r'"count", "rate".*--columns'):
        load(tmp_path, text)


@pytest.mark.parametrize("statistic", ["p_value", "rate_se", "log_weight", "depth_m"])
def test_a_statistic_is_not_taken_for_the_weights(statistic, tmp_path):
    with pytest.raises(sk.SkerryError, match="--columns"):
        load(tmp_path, f"from,to,migrants,{statistic}\n" + lines("{a},{b},{w},0.5"))


@pytest.mark.parametrize(
    "text",
    [
        lines("{a},{b},{w}", EDGES[:2]) + '# the "old\n' + lines("{a},{b},{w}", EDGES[2:]) + '# mesh 5"\n',
        "from,to,w,note\n" + lines('{a},{b},{w},"'),
        "from,to,w,\n" + lines("{a},{b},{w},{k}"),
        "from,to,w,\n" + lines("{k},{a},{b},{w}"),
        "from,to,w,extra\n" + lines("{a},{b},{w},{{}}") + "# made with {'seed': 1}\n",
        "Link,,Count\nfrom,to,migrants\n" + lines("{a},{b},{w}"),
        "from,to,year,larvae\n" + lines("{a},{b},2020,{w}"),
    ],
)
def test_stray_quotes_braces_and_blank_headings_lose_nothing(text, tmp_path):
    assert has_flows(load(tmp_path, text))


def test_a_first_edge_may_look_like_a_header(tmp_path):
    ring = load(tmp_path, "source,sink\nsink,mid\nmid,source\nsink,source\n", entries=None)
    assert "4 edges" in ring.notes[0]
    rates = load(tmp_path, "A,B,m\nB,C,m\nC,A,m\nC,D,m\n", entries="backward", remainder="stay", undirected=True)
    assert "4 edges" in rates.notes[0]


def test_totals_and_a_misspelt_weight_are_refused(tmp_path):
    assert "summary" in refusal(tmp_path, lines("{a},{b},{w}") + "A,Sum,100\nSum,A,121\n")
    assert "spelling" in refusal(tmp_path, "from,to,w,p\n" + lines("{a},{b},{w},1"), weight="q")


def test_prose_with_commas_above_and_below(tmp_path):
    text = "Table 1. Larvae, by reef, 2019\nfrom,to,weight\n" + lines("{a},{b},{w}") + "Source: Smith, Jones, 2019\n"
    assert has_flows(load(tmp_path, text))


def test_pairs_that_are_listed_once(tmp_path):
    text = lines("{a} {b} {w}", [*PAIRS, ("A", "A", 2)])
    assert "--undirected" in refusal(tmp_path, text)
    model = load(tmp_path, text, undirected=True)
    assert (has_flows(model, BOTH_WAYS + np.diag([2, 0, 0])), model.warnings) == (True, ())
    assert has_flows(load(tmp_path, text + "B A 3\n", undirected=True), BOTH_WAYS + np.diag([2, 0, 0]))
    with pytest.raises(sk.SkerryError, match='from "A" to "B" is 3 and its reverse is 4'):
        load(tmp_path, text + "B A 4\n", undirected=True)
    staying = BOTH_WAYS + np.eye(3)
    assert has_flows(sk.load(np.triu(staying), entries="flow", undirected=True), staying, "123")


def test_a_refusal_of_pairs_that_are_listed_once_names_undirected(tmp_path):
    for text, options in (("1 2\n1 3\n2 3\n3 4\n", {"largest_component": True}), ("1 3\n2 3\n3 4\n", {})):
        with pytest.raises(sk.SkerryError, match="--undirected"):
            load(tmp_path, text, entries=None, theta=0.8, **options)
    options = {"entries": "forward", "largest_component": True}
    assert "leaves one deme" in refusal(tmp_path, "a,a,0.9\na,b,0.1\nb,b,1\n", **options)


def test_a_ring_that_lists_what_stays_is_no_list_of_pairs(tmp_path):
    ring = "a,a,0.8\na,b,0.2\nb,b,0.7\nb,c,0.3\nc,c,0.6\nc,a,0.4\n"
    assert has_flows(load(tmp_path, ring.replace("0.", "")), np.array([[8, 2, 0], [0, 7, 3], [4, 0, 6]]), "abc")


def test_gephi_says_of_each_edge_whether_it_is_directed(tmp_path):
    header = "Source,Target,Type,Id,Label,Weight\n"
    model = load(tmp_path, header + lines("{a},{b},Undirected,{k},,{w}", PAIRS), insist=True)
    assert (has_flows(model, BOTH_WAYS), model.notes[1]) == (True, 'ignored in m.csv: columns "Id", "Label"')
    mixed = load(tmp_path, header + "A,B,Undirected,0,,3\nB,C,Directed,1,,1\nC,A,Directed,2,,5\n", insist=True)
    assert has_flows(mixed, np.array([[0, 3, 0], [3, 0, 1], [5, 0, 0]]))
    with pytest.raises(sk.SkerryError, match='line 3: the type "undirectd"'):
        load(tmp_path, header + "A,B,Undirected,0,,3\nB,C,Undirectd,1,,1\n")
    unweighted = load(tmp_path, "Source,Target,Type,Id\n1,2,Undirected,0\n2,3,Undirected,1\n", entries=None, theta=0.7)
    assert unweighted.G == sk.line(D=3, theta=0.7).G


def test_the_header_that_pandas_gives_unnamed_columns(tmp_path):
    ring = [(0, 0, 0.8), (0, 2, 0.2), (1, 1, 0.7), (1, 0, 0.3), (2, 2, 0.6), (2, 1, 0.4)]
    flows = np.array([[8, 0, 2], [3, 7, 0], [0, 4, 6]])
    text = pandas.DataFrame(ring).to_csv(index=False)
    model = load(tmp_path, text)
    assert has_flows(model, flows, "012")
    assert has_flows(sk.load(pandas.DataFrame(ring), entries="flow"), flows, "012")

    by_hand = "0,1,2\n1,0,3\n1,2,1\n2,1,5\n2,2,1\n"
    assert "--columns 1,2,3 for an edge, or --columns 0,1,2 for a header" in refusal(tmp_path, by_hand)
    assert has_flows(load(tmp_path, by_hand, columns="1,2,3"), np.array([[0, 2, 0], [3, 0, 1], [0, 5, 1]]), "012")
    assert has_flows(load(tmp_path, by_hand, columns="0,1,2"), np.array([[0, 0, 0], [3, 0, 1], [0, 5, 1]]), "012")


def test_a_name_may_start_as_a_comment_does(tmp_path):
    renamed = [(a.replace("C", "#3"), b.replace("C", "#3"), w) for a, b, w in EDGES]
    model = load(tmp_path, "from,to,w\n# first draft\n#A,B,5\n" + lines("{a},{b},{w}", renamed))
    assert has_flows(model, names=["A", "B", "#3"])
    assert (model.notes[1], model.warnings) == ("ignored in m.csv: the comments on lines 2, 3", ())
    assert '"#9" is a deme, put its name in double quotes' in refusal(tmp_path, lines("{a},{b},{w}") + "#9,A,4\n")
    assert "#9" in load(tmp_path, lines("{a},{b},{w}") + '"#9",A,4\n"#9","#9",1\n').names


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("from,to,w\nA,B,1\n#N/A,B,2\nB,A,1\n", 'line 3: "#N/A" is a spreadsheet\'s error'),
        ("from,to,w\nA,B,1\nB,#REF!,2\nB,A,1\n", 'line 3: "#REF!"'),
        ("from,to,w\nA,B,1\nB,A,#DIV/0!\n", 'line 3: column "w": "#DIV/0!"'),
        ("from,to,w\nA,B,1\nB,,2\nB,A,1\n", "line 3: a cell is blank"),
        ("from,to,w\n1,2,1\n2,NA,2\n2,1,1\n", "line 3: a deme's name is missing"),
        ("X,Y,<0.001\n" + lines("{a},{b},{w}"), 'line 1: column 3: "<0.001"'),
        ("A,C,trace\n" + lines("{a},{b},{w}"), r'line 1: column 3: "trace".*--columns'),
        ("A,C\n" + lines("{a},{b},{w}"), "line 1: this row has 2 cells"),
        ("from,to,w,year\nA,B,1,2020\nB,A,2021\nA,A,1,2020\n", "line 3: this row has 3 cells"),
        ("North Bay B 0.5\nB North Bay 0.25\nB C 0.1\nC B 0.2\nC C 0.3\n", "line 1: this row has 4 cells"),
        ("0.1,0.2,0.7\n0.3,0.4,0.3\n0.5,0.6,0.1\n0.7,0.8,0.2\n0.9,1.1,0.3\n", 'a deme called "0.1"'),
    ],
)
def test_a_faulty_row_is_never_dropped(text, message, tmp_path):
    with pytest.raises(sk.SkerryError, match=message):
        load(tmp_path, text)


def test_notes_may_be_blank_and_may_run_over_lines(tmp_path):
    text = (
        'from,to,w,notes\nA,A,80,"calm,\nand warm"\n'
        + lines("{a},{b},{w}", EDGES[1:])
        + "Source: our survey\nTotal,,302\n"
    )
    model = load(tmp_path, text)
    assert has_flows(model)
    assert 'line 11, "Source: our survey"; line 12, "Total 302"; column "notes"' in all_notes(model)
    with pytest.raises(sk.SkerryError, match="line 4: "):
        load(tmp_path, text.replace("A,B,20", "A,B,x"))


def test_msprime_links_point_back_in_time(tmp_path):
    rates = np.array([[0, 0.1, 0.02], [0.3, 0, 0], [0, 0.25, 0]])
    expected = sk.load(rates, layout="msprime", sizes=[10, 20, 30]).G
    edges = [(j + 1, k + 1, rates[j, k]) for j, k in np.argwhere(rates)]
    model = load(
        tmp_path, "source,dest,rate\n" + lines("{a},{b},{w}", edges), entries=None, layout="msprime", sizes=[10, 20, 30]
    )
    assert (model.G, 'from "dest" to "source"' in model.notes[0]) == (expected, True)
    assert sk.load(networkx.DiGraph(rates), layout="msprime", sizes=[10, 20, 30]).G == expected
    assert expected[0, 1] == sp.Rational(1, 10) * sp.Rational(10, 60)  # a tenth of the parents of deme 1 are from 2


def test_lists_and_arrays_of_edges(tmp_path):
    assert has_flows(sk.load(EDGES, layout="edges", entries="flow"))
    np.save(tmp_path / "e.npy", [(b, a, FLOWS[a, b]) for a, b in np.argwhere(FLOWS)])
    assert has_flows(sk.load(tmp_path / "e.npy", columns="2,1,3", entries="flow"), names="012")


def test_format_5_model_files_stay_readable(tmp_path):
    stored = reference.ROOT / "tests/stored/format_5/pairs.toml"
    model = sk.load(stored)
    assert (model.beta, model.warnings) == ((1, 2, 3), ())
    assert model.migration * 20 == sp.Matrix([[18, 2, 0], [2, 13, 5], [0, 5, 15]])


def test_a_parameter_with_the_name_of_an_option_goes_apart(tmp_path, skerry):
    (tmp_path / "grid.toml").write_text('family = "lattice"\nalpha = "key + time"\n[parameters]\ntime = 5\n')
    model = sk.load(tmp_path / "grid.toml", rows=2, parameters={"columns": 3, "key": 1})
    assert (model.D, set(model.alpha)) == (6, {6})
    result = skerry("predict grid.toml rows=2 columns=2 key=1 time=2 theta=0.5 N=50 s=0 --x0 0.5 --json").json
    assert result["model"].startswith("lattice, 4 demes, ")
    assert "parameters={...}" in refusal(tmp_path, lines("{a},{b},{w}"), alpha="key", key=2)
    assert set(load(tmp_path, lines("{a},{b},{w}"), alpha="key", parameters={"key": 2}).alpha) == {2}
