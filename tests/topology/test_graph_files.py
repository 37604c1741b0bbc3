import json
from pathlib import Path

import networkx as nx
import pytest

from dsagd import InputError, Schedule
from dsagd.config.graph import GraphSettings
from dsagd.topology import edge_lists, graph_files
from dsagd.topology.schedule import build_schedule
from dsagd.topology.spectrum import measure

PATH = [[0, 1], [1, 2]]


def read(content, files=(), agents=3, directed=False):
    Path("g").write_bytes(content if isinstance(content, bytes) else content.encode())
    settings = GraphSettings(kind="file", path="g", directed=directed)
    return build_schedule(settings, agents, 0, files).edges(0).tolist()


def gml(graph):
    return "\n".join(nx.generate_gml(graph))


def graphml(graph):
    return "\n".join(nx.generate_graphml(graph))


@pytest.mark.parametrize(
    "content",
    [
        "0 1\n1 2\n",
        "0,1,0.5\n1,2,7",
        "0.0e+00 1.0e+00\n1.0e+00 2.0e+00\n",
        "# my network\r\n\r\nsource;target\r\n1;0\r\n2;1;0.5\r\n0;1\r\n",
        "0\t1\n1\t2 {'weight': 2}".encode("utf-16"),
        "1 2\n2 3\n",
        "% sym\n1 2 # first\n3 2\n",
        ",source,target\n0,1,2\n1,0,1\n",
        '"","from","to"\n"1","a","b"\n"2","c","b"\n',
        "north east\nsouth east\n",
        "Source,Target,Weight\nNew York,São Paulo,2\nSão Paulo,7,1\n",
        '"New York" Lima\nLima Oslo\n',
        "site10 site9\nsite9 site2\n",
        "site9 site10\nsite9 site2\n",
        "n2.lab n10.lab\nn2.lab n1.lab\n",
        "site#2,site#1\nsite#2,site#3\n",
        "0 -> 1\n1 -> 2\n",
        "New York -- Lima\nLima -- Oslo\n",
        "Site - A,Site - B\nSite - B,Site - C\n",
        "(0, 1)\n(1, 2)\n",
        "('a', 'b')\n('b', 'c')\n",
        "id,source,target\n1,2,1\n2,0,1\n",
        "Source,Target,Type,Id,Label\n0,1,Undirected,0,\n1,2,Undirected,1,\n",
        "\tu\tv\n0\t2\t1\n1\t0\t1\n",
        ",0,1\n0,2,1\n1,0,1\n",
        '"from" "to"\n"1" 3 2\n"2" 1 2\n',
        "Our network\n\nfrom;to\na;b;;\nb;c;;\n;;;\n",
        "source target\ntarget sink\n",
        "Links from one site to another\n0 1\n1 2\n",
        "0;1;0,5\n1;2;2\n",
        "graph [ node [id 0] node [id 1] node [id 2] edge [source 0 target 1]"
        " edge [source 1 target 0] edge [source 1 target 2] ]",
        json.dumps({"agents": 3, "rounds": [[[0, 1], [2, 1.0]]]}).encode("utf-8-sig"),
        json.dumps({"rounds": [[[2, 1], [2, 3]]]}),
        json.dumps({"rounds": [[["x", "y"], ["z", "y"]]]}),
        graphml(nx.path_graph(3)),
        graphml(nx.Graph([("n1", "n0"), ("n1", "n2")])),
        graphml(nx.path_graph(["x", "y", "z"])),
        gml(nx.Graph([(1, 0), (1, 2)])),
        'Creator "me"\ngraph\n[ node [id 1] node [id 2] node [id 3] edge [source 2 target 1]'
        " edge [source 2 target 3] ]",
    ],
)
def test_a_graph_file_reads_the_same_however_it_was_saved(content):
    assert read(content) == PATH


def test_agents_that_are_named_after_their_data_files_get_those_files():
    text = "east north\neast south\n"
    assert read(text, ["d/north.csv", "d/East.csv.gz", "d/south.csv"]) == PATH
    assert read(text, ["north/rows.csv", "east/rows.csv", "south/rows.csv"]) == PATH
    assert read(text, ["site-north.csv", "site-east.csv", "south_2024.csv"]) == PATH
    counted = nx.star_graph(2)
    nx.set_node_attributes(counted, dict(enumerate(["east", "north", "south"])), "name")
    for save in (gml, graphml):
        assert read(save(counted), ["north.csv", "east.csv", "south.csv"]) == PATH
    with pytest.raises(InputError, match="'south' has no file"):
        read(text, ["north.csv", "east.csv", "west.csv"])


@pytest.mark.parametrize(
    "content",
    [
        "2 1\n1 0\n0 2\n",
        "2->1\n1->0\n0->2\n",
        "to,from\n1,2\n0,1\n2,0\n",
        json.dumps({"rounds": [[[2, 1], [1, 0], [0, 2]]]}),
        gml(nx.DiGraph([(2, 1), (1, 0), (0, 2)])),
        graphml(nx.DiGraph([(2, 1), (1, 0), (0, 2)])),
    ],
)
def test_a_one_way_file_keeps_each_sender_first(content):
    assert read(content, directed=True) == [[0, 2], [1, 0], [2, 1]]


@pytest.mark.parametrize("arrow", ["<->", "<-", "↔"])
def test_an_arrow_that_points_back_is_never_taken_for_one_that_points_on(arrow):
    text = f"0 -> 1\n1 {arrow} 2\n"
    assert read(text) == PATH
    with pytest.raises(InputError, match=f"line 2: '{arrow}' in a one-way graph"):
        read(text, directed=True)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0 1\n1 3\n", "line 2: '3' is not an agent"),
        ("1 2\n2 4\n", "line 2: '4' is not an agent"),
        ("0 1\n1\n", "line 2: expected two"),
        ("0,1\n1,,2\n", "line 2: expected two"),
        ("0 1\n1 1.5\n", "line 2: expected two"),
        ("NaN,1\n0,1\n1,2\n", "line 1: expected two"),
        ("source,target\n0,1\n1,2\n#N/A,0\n", "line 4: expected two"),
        ("a,b\nb,c\n#REF!,a\n", "line 3: expected two"),
        ("a,b\nb,\n", "line 2: expected two"),
        ("a b\nb c\nc A\n", r"names 4 agents \('a', 'b', 'c', 'A'\), but agents=3"),
        ("a pp b\nb pp c\n", "line 1: the third column names the agent 'b'"),
        ("id,from,to\n1,0,1\n2,1\n", "line 3: expected two"),
        ("id,from,to\n1,0,1\n2,#N/A,1\n", "line 3: expected two"),
        ("0,1\nfrom,to\n1,2\n", "line 2: expected two"),
        ("", "no edges"),
        ("0 1\n", "separate groups"),
        ('{"agents": 4, "rounds": [[]]}', "4 agents, but agents=3"),
        ('{"rounds": [[[0, 1, 2]]]}', "round 0: expected"),
        ('{"rounds": [[[0, 1], [1, true]]]}', "round 0: expected"),
        ('{"rounds": [[[0, 1], [1, 5]]]}', "'5' is not an agent"),
        ('{"rounds": [', "not valid JSON"),
        ("<graphml", "not valid GraphML"),
        ("graph [ node [ id 0 ] edge [ source 0 target 1 ] ]", "not valid GML"),
        ("graph [ node 3 ]", "not valid GML"),
        (graphml(nx.cycle_graph(3, nx.DiGraph)), r"graph\.directed=true"),
    ],
)
def test_a_bad_graph_file_names_the_cause(text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_a_file_that_is_too_large_is_refused_with_the_limit(monkeypatch):
    with pytest.raises(InputError, match="500,000 rounds are more than the limit of 100,000"):
        read(json.dumps({"rounds": [[]] * 500_000}))
    monkeypatch.setattr(graph_files, "MAX_CHARACTERS", 100)
    with pytest.raises(InputError, match="limit of 100 characters"):
        read(graphml(nx.path_graph(3)))
    monkeypatch.setattr(edge_lists, "MAX_EDGES", 1)
    with pytest.raises(InputError, match="limit of 1 edges"):
        read("0 1\n1 2\n")


def test_a_long_list_shows_progress_and_is_numbered_as_a_whole(monkeypatch):
    monkeypatch.setattr("dsagd.text.BLOCK", 64)
    Path("g").write_text("from to\n" + "1 2\n" * 100 + "2 3\n")
    shown = []
    schedule = build_schedule(GraphSettings(kind="file", path="g"), 3, 0, progress=shown.append)
    assert schedule.edges(0).tolist() == PATH
    assert len(shown) > 5
    with pytest.raises(InputError, match="line 101: '3' is not"):
        read("1 2\n" * 100 + "2 3\n" + "1 2\n" * 100 + "0 1\n")


def test_a_long_cycle_of_rounds_is_measured_from_a_sample():
    spectrum = measure(Schedule.from_graphs([[(0, 1)], [(1, 2)]] * 2500, agents=3))
    assert spectrum.estimated
    assert spectrum.tau <= 4


def test_a_long_cycle_may_need_all_its_rounds_to_connect_the_agents():
    spectrum = measure(Schedule.from_graphs([[(0, 1)]] * 4200 + [[(1, 2)]], agents=3))
    assert spectrum.tau == 4201
    assert spectrum.gap == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize(("kind", "agents"), [("random_geometric", 10**6), ("ring", 10**5)])
def test_a_graph_too_wide_to_simulate_is_refused_with_the_limit(kind, agents):
    with pytest.raises(InputError, match="limit of 5,000,000,000"):
        measure(Schedule.from_kind(kind, agents))


def test_a_wide_graph_that_changes_is_not_refused():
    assert measure(Schedule.from_kind("ring", 72_000, schedule="edge_drop", drop=0)).gap > 0
