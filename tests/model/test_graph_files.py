"""Graphs from networkx, GraphML, GML, GEXF and Pajek: their weights, their names, and what is refused."""

import networkx
import numpy as np
import pytest
from files import EDGES, FLOWS, all_notes, has_flows, lines, load, refusal

import skerry as sk


def graph(name, convert=int, **others):
    return networkx.DiGraph([(a, b, {name: convert(w), **others}) for a, b, w in EDGES])


@pytest.mark.parametrize("convert", [int, str, float, np.float32])
@pytest.mark.parametrize("name", ["weight", "Weight", "value", "flow"])
def test_weights_of_any_type_are_found_under_their_usual_names(name, convert):
    model = sk.load(graph(name, convert, year=2020), entries="flow")
    assert has_flows(model)
    assert f'with the weights in "{name}"' in model.notes[0]
    assert model.notes[1] == 'ignored in the graph: the edges\' "year"'


def test_other_numbers_on_the_edges_are_never_passed_over():
    assert has_flows(sk.load(graph("larvae"), entries="flow", weight="larvae"))
    for convert, options in ((int, {}), (str, {"entries": "flow"}), (float, {})):
        with pytest.raises(sk.SkerryError, match='--weight "larvae"'):
            sk.load(graph("larvae", convert), **options)
    for unweighted in (sk.load(graph("count"), insist=True), sk.load(graph("id")), sk.load(graph("year"))):
        assert "theta" in unweighted.parameters


@pytest.mark.parametrize("size", [3, 300])
@pytest.mark.parametrize("weight", [float("nan"), -1.0, None, "NA", 10**400])
def test_a_bad_weight_names_its_edge(weight, size):
    ring = networkx.cycle_graph(size, networkx.DiGraph)
    networkx.set_edge_attributes(ring, 1.0, "weight")
    ring[1][2]["weight"] = weight
    with pytest.raises(sk.SkerryError, match='the edge from "1" to "2"'):
        sk.load(ring, entries="flow")


KEY = '<key id="w" for="edge" attr.name="weight" attr.type="double"/>'
XML_EDGE = '<edge source="{a}" target="{b}"><data key="w">{w}</data></edge>'


def graphml(folder, body, keys=KEY, **options):
    text = f'<graphml xmlns="http://graphml.graphdrawing.org/xmlns">{keys}{body}</graphml>'
    return load(folder, text, "m.graphml", **options)


def directed(body, name="G"):
    return f'<graph id="{name}" edgedefault="directed">{body}</graph>'


def test_nested_graphs_are_read(tmp_path):
    inner = directed('<node id="B"/><node id="C"/>' + lines(XML_EDGE, EDGES[3:]), "inner")
    model = graphml(tmp_path, directed(f'<node id="A"/><node id="south">{inner}</node>' + lines(XML_EDGE, EDGES[:3])))
    assert has_flows(model)
    assert 'only group others, "south"' in all_notes(model)


def test_the_user_chooses_among_graphs(tmp_path):
    turned = [(b, a, w) for a, b, w in EDGES]
    body = directed(lines(XML_EDGE), "spring") + directed(lines(XML_EDGE, turned), "autumn")
    with pytest.raises(sk.SkerryError, match=r'several graphs \("spring", "autumn"\).*--sheet'):
        graphml(tmp_path, body)
    assert has_flows(graphml(tmp_path, body, sheet="autumn"), FLOWS.T)


def test_parallel_edges_with_one_id_are_refused(tmp_path):
    edges = lines(XML_EDGE.replace("<edge", '<edge id="e"'), [*EDGES, ("A", "B", 7)])
    with pytest.raises(sk.SkerryError, match='the edge from "A" to "B" is repeated'):
        graphml(tmp_path, directed(edges))


def test_defaults_and_single_undirected_edges(tmp_path):
    keys = (
        '<key id="w" for="all" attr.name="weight" attr.type="int"><default>4</default></key>'
        '<key id="b" for="node" attr.name="fished" attr.type="boolean"><default/></key>'
    )
    body = '<edge source="A" target="B" directed="false"/>' + lines(XML_EDGE, [("B", "C", 1), ("C", "A", 2)])
    assert has_flows(graphml(tmp_path, directed(body), keys, insist=True), np.array([[0, 4, 0], [4, 0, 1], [2, 0, 0]]))


def test_made_up_ids_give_way_to_names_and_still_work(tmp_path):
    ids = dict(zip("ABC", ["n0", "n1", "n2"], strict=True))
    nodes = "".join(f'<node id="{id_}"><data key="n">{name}</data></node>' for name, id_ in ids.items())
    body = directed(nodes + lines(XML_EDGE, [(ids[a], ids[b], w) for a, b, w in EDGES]))
    keys = KEY + '<key id="n" for="node" attr.name="name" attr.type="string"/>'
    (tmp_path / "t.csv").write_text("name,size\nn2,30\nn0,10\nn1,20\n")
    model = graphml(tmp_path, body, keys, table=tmp_path / "t.csv", s=0)
    assert (has_flows(model), model.beta) == (True, (1, 2, 3))
    assert sk.predict(model, mutant_in="n1", method="paper").Q == sk.predict(model, mutant_in="B", method="paper").Q
    assert graphml(tmp_path, body.replace('"n0"', '"north"'), keys).names == ("north", "n1", "n2")


def test_gml_as_igraph_writes_it(tmp_path):
    nodes = "".join(f'node [ id {k} name "{name}" ]\n' for k, name in enumerate(["A", "Süd", "1e5"]))
    edges = lines("edge [ source {a} target {b} weight {w}e-07 ]", [(a, b, FLOWS[a, b]) for a, b in np.argwhere(FLOWS)])
    model = load(tmp_path, f'Creator "igraph"\nVersion 1\ngraph [ directed 1\n{nodes}{edges}]\n', "m.gml")
    assert has_flows(model, names=["A", "Süd", "1e5"])


def test_gexf_as_gephi_writes_it(tmp_path):
    """Gephi leaves out a weight of 1, and may mix directed edges with undirected ones."""
    nodes = "".join(f'<node id="{k}" label="{name}"/>' for k, name in enumerate("ABC"))
    edges = (
        '<edge id="0" source="0" target="1" type="undirected" weight="4.0"/>'
        '<edge id="0" source="1" target="2"/><edge id="2" source="2" target="0" weight="2"/>'
    )
    text = (
        '<gexf xmlns="http://gexf.net/1.3" version="1.3"><graph defaultedgetype="directed" mode="static">'
        f"<nodes>{nodes}</nodes><edges>{edges}</edges></graph></gexf>"
    )
    assert has_flows(load(tmp_path, text, "m.gexf", insist=True), np.array([[0, 4, 0], [4, 0, 1], [2, 0, 0]]))
    with pytest.raises(sk.SkerryError, match="repeated"):
        load(tmp_path, text.replace('source="1" target="2"', 'source="2" target="0"'), "m.gexf")


def gexf(edges, declared=""):
    return f'<gexf version="1.3"><graph defaultedgetype="directed">{declared}<edges>{edges}</edges></graph></gexf>'


def test_gexf_has_its_later_types_and_their_defaults(tmp_path):
    declared = (
        '<attributes class="edge"><attribute id="0" title="flow" type="short"><default>80</default></attribute>'
        '<attribute id="1" title="track" type="listdouble"/><attribute id="2" title="zone" type="byte"/></attributes>'
    )
    values = '<attvalues><attvalue for="0" value="{w}"/><attvalue for="1" value="[1.5, 2]"/></attvalues>'
    edges = '<edge source="A" target="A"/>' + lines(f'<edge source="{{a}}" target="{{b}}">{values}</edge>', EDGES[1:])
    assert has_flows(load(tmp_path, gexf(edges, declared), "m.gexf"))


@pytest.mark.parametrize(
    "time",
    [' timestamp="{k}">', ' end="{k}">', ' intervals="&lt;[1, {k}]&gt;">', '><spells><spell end="{k}"/></spells>'],
)
def test_gexf_edges_with_any_form_of_time_are_refused(time, tmp_path):
    edges = lines(f'<edge source="{{a}}" target="{{b}}" weight="{{w}}"{time}</edge>')
    assert "change in time" in refusal(tmp_path, gexf(edges), "m.gexf")


@pytest.mark.parametrize(("name", "write"), [("m.gexf", networkx.write_gexf), ("m.net", networkx.write_pajek)])
def test_a_one_way_ring_without_weights_takes_theta(name, write, tmp_path):
    write(networkx.cycle_graph(3, networkx.DiGraph), tmp_path / name)
    assert "theta" in sk.load(tmp_path / name).parameters


def test_the_ones_of_a_gexf_writer_give_way_to_the_true_weights(tmp_path):
    networkx.write_gexf(graph("Weight", weight=1.0), tmp_path / "m.gexf")
    assert has_flows(sk.load(tmp_path / "m.gexf", entries="flow"))


def test_pajek_with_arcs_and_edges(tmp_path):
    text = '% a comment\n*Vertices 3\n1 "Bay [2]"\n*Arcs\n2 3\n3 1 2\n*Edges\n1 2 4\n'
    flows = np.array([[0, 4, 0], [4, 0, 1], [2, 0, 0]])
    assert has_flows(load(tmp_path, text, "m.net", insist=True), flows, ["Bay [2]", "2", "3"])
    for old, new, message in (
        ("*Arcs", "*Arcslist", "line 4"),
        ("1 2 4", "1 2 4,5", "line 8"),
        ("2 3", "2 9", "lacks"),
        ("*Edges", "*Edges :2", "relations"),
        ("1 2 4", "1 2 4 [1-3]", "in time"),
    ):
        with pytest.raises(sk.SkerryError, match=message):
            load(tmp_path, text.replace(old, new), "m.net")
    networkx.write_pajek(networkx.path_graph(4), tmp_path / "line.net")
    line = sk.load(tmp_path / "line.net", theta=0.7)
    assert line.G == sk.line(D=4, theta=0.7).G
    assert 'the nodes\' "x", "y", "shape"' in all_notes(line)


def test_the_edge_list_of_networkx(tmp_path):
    assert has_flows(load(tmp_path, lines("{a} {b} {{'weight': np.float64({w})}}"), "m.edgelist"))
    assert has_flows(load(tmp_path, lines("{a},{b},{{'weight': {w}, 'sea': 'x'}}")))
    networkx.write_edgelist(networkx.path_graph(4), tmp_path / "line.txt")
    assert "--undirected" in refusal(tmp_path, (tmp_path / "line.txt").read_text(), entries=None)
    assert sk.load(tmp_path / "line.txt", undirected=True, theta=0.7).G == sk.line(D=4, theta=0.7).G
    with pytest.raises(sk.SkerryError, match="line 1"):
        load(tmp_path, f"A B {{'weight': open('{tmp_path.as_posix()}/made', 'w')}}\n")
    assert not (tmp_path / "made").exists()
