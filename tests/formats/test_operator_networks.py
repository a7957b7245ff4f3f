"""Direction, the operating fields, matrices, edge lists, DOT, RFC 8345 and NetBox."""

import json

import networkx as nx
import pytest

from gnd_worker.formats.networks import network_json
from gnd_worker.formats.networks.load import load_network, network_from_graph, write_network
from gnd_worker.model.errors import InputError
from gnd_worker.model.network import Network


def ends(network):
    return [link.source + link.target for link in network.links]


def test_a_row_for_each_way_is_joined_only_when_asked(file, caplog):
    table = file("from,to,capacity,srlg\nx,y,10,d1\ny,x,8,d2\ny,z,5,\nz,y,5,\n")
    assert ends(load_network(table)) == ["xy", "yx", "yz", "zy"]
    assert "--direction duplex" in caplog.text
    assert load_network(table, direction="directed").directed
    duplex = load_network(table, direction="duplex")
    assert (duplex.duplex, ends(duplex)) == (True, ["xy", "yz"])
    assert (duplex.links[0].capacity, duplex.links[0].groups) == (8, ("d1", "d2"))
    assert "the two ways differ on 1 links" in caplog.text


def test_a_few_reversed_rows_are_parallel_cables(file):
    table = file("from,to\nx,y\ny,x\ny,z\nz,w\nw,x\n")
    assert len(load_network(table, direction="duplex").links) == 5


def operated_graph():
    graph = nx.Graph(duplex=True, unit="Gbit/s")
    graph.add_edge("x", "y", capacity=10, always_on=True, groups=["duct 1", "east"])
    graph.add_edge("y", "z", capacity=2.5, groups=["east"])
    return graph


def write_node_link(graph, path):
    path.write_text(json.dumps(nx.node_link_data(graph, edges="edges")))


def write_graphml(graph, path):
    for _, _, attributes in graph.edges(data=True):
        attributes["groups"] = "|".join(attributes["groups"])
    nx.write_graphml(graph, path)


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("n.gml", nx.write_gml),
        ("n.graphml", write_graphml),
        ("n.json", write_node_link),
        ("n.json", lambda graph, path: write_network(network_from_graph(graph), path)),
        ("n.csv", lambda graph, path: write_network(network_from_graph(graph), path)),
        ("n.tsv", lambda graph, path: write_network(network_from_graph(graph), path)),
    ],
)
def test_the_operating_fields_pass_through_every_form(tmp_path, name, write):
    write(operated_graph(), tmp_path / name)
    network = load_network(tmp_path / name)
    assert (network.duplex, network.unit) == (True, "Gbit/s")
    assert [(link.capacity, link.always_on, link.groups) for link in network.links] == [
        (10, True, ("duct 1", "east")),
        (2.5, False, ("east",)),
    ]


def test_a_written_table_keeps_formulas_as_text_and_refuses_what_it_cannot_hold(tmp_path):
    network = Network(links=[{"source": "=1+1", "target": "'-x"}])
    write_network(network, tmp_path / "n.csv")
    assert ",'=1+1,''-x," in (tmp_path / "n.csv").read_text()
    assert load_network(tmp_path / "n.csv").node_ids() == ["=1+1", "'-x"]
    with pytest.raises(InputError, match="write JSON"):
        write_network(Network(resources=[{"id": "m"}]), tmp_path / "n.csv")


@pytest.mark.parametrize(
    "content",
    [
        ",A,B,C\nA,0,1,0\nB,1,0,1\nC,0,1,0\n",
        "Our links\n\nfrom\\to;A;B;C\nA;-;x;\nB;;-;x\nC;;;-\n",
        "   A  B  C\nA  0  1  0\nB  1  0  1\nC  0  1  0\n",
        "A B\nB C\n",
        "# by networkx\nA B {}\nB C {'weight': np.float64(2.0), 'capacity': nan}\n",
        "A,B,1.5\nB,C,2\n",
        'strict graph "g" { A:p1 -- B -- C; B -- A } // twice',
        "digraph { graph [x=1]; edge [dir=none]; subgraph cluster { A -> B } B -> {C} }",
        "ID,Termination A,Site A,Site B,Device A,Device B,Status,Type\n"
        "1,e0,S,S,A,B,Connected,SMF\n2,e1,S,S,B,C,Connected,\n3,e2,S,S,A,C,Planned,\n"
        "4,p0,S,S,A,PDU,Connected,Power\n5,e3,S,S,A,,Connected,\n",
    ],
)
def test_other_ways_to_write_a_line(file, content):
    network = load_network(file(content))
    assert (ends(network), network.directed) == (["AB", "BC"], False)


def test_a_matrixs_numbers_are_capacities_only_if_something_says_so(file, caplog):
    matrix = ",x,y\nx,0,40\ny,40,0\n"
    assert load_network(file(matrix)).links[0].capacity is None
    assert "--column capacity=cells" in caplog.text
    assert load_network(file(matrix), columns=["capacity=cells"]).links[0].capacity == 40
    assert load_network(file("Gbps" + matrix)).links[0].capacity == 40
    assert load_network(file(",x,y,z\nx,0,1,0\ny,0,0,1\nz,1,0,0\n")).directed


def test_an_unknown_heading_is_not_taken_for_a_link(file):
    with pytest.raises(InputError, match="--column source=HEADING"):
        load_network(file("Von,Nach\nKöln,Bonn\nBonn,Mainz\n"))


def test_dot_defaults_hold_for_what_follows_them_in_their_subgraph(file):
    dot = """digraph { a -> b; edge [capacity=5]; { edge [capacity=7]; b -> c } c -> "d:1"
        a [label="Ash", pos="3,4!"] }"""
    network = load_network(file(dot))
    assert (network.directed, network.node_ids()) == (True, ["a", "b", "c", "d:1"])
    assert [link.capacity for link in network.links] == [None, 7, 5]
    assert (network.nodes[0].label, network.nodes[0].lon) == ("Ash", 3)
    with pytest.raises(InputError, match=r"line 2, column \d+: broken DOT"):
        load_network(file("graph {\n a -- }"))


def ietf_network(name):
    bandwidth = {"te-bandwidth": {"generic": "0x1.2a05f2p30"}}
    te = {"max-link-bandwidth": bandwidth, "te-delay-metric": 2500, "te-srlgs": {"value": [7]}}
    links = [
        {
            "link-id": a + b,
            "source": {"source-node": a},
            "destination": {"dest-node": b},
            "ietf-te-topology:te": {"te-link-attributes": te},
        }
        for a, b in ("xy", "yx")
    ]
    return {"network-id": name, "ietf-network-topology:link": links}


def test_rfc_8345_links_are_one_way_with_their_te_attributes(file):
    path = file(json.dumps({"ietf-network:networks": {"network": [ietf_network("ip")]}}))
    assert (load_network(path).directed, ends(load_network(path))) == (True, ["xy", "yx"])
    network = load_network(path, direction="duplex")
    (link,) = network.links
    assert (network.unit, link.capacity, link.latency, link.groups) == ("Gbit/s", 10, 2.5, ("7",))


def test_one_of_several_rfc_8345_networks_is_chosen_by_name(file):
    path = file(json.dumps({"networks": {"network": [ietf_network("ip"), ietf_network("otn")]}}))
    with pytest.raises(InputError, match="holds the networks 'ip', 'otn'"):
        load_network(path)
    assert len(load_network(f"{path}#otn").links) == 2


def test_rfc_8345_as_xml(file):
    xml = """<data><networks xmlns="urn:ietf:params:xml:ns:yang:ietf-network"><network>
      <network-id>ip</network-id><node><node-id>x</node-id></node><node><node-id>y</node-id></node>
      <link xmlns="urn:t"><link-id>1</link-id><source><source-node>x</source-node></source>
      <destination><dest-node>y</dest-node></destination></link></network></networks></data>"""
    assert ends(load_network(file(xml))) == ["xy"]


def test_netboxs_api_list(file, caplog):
    def cable(number, status):
        a, b = ([{"object": {"device": {"name": name}}}] for name in "xy")
        return {"id": number, "a_terminations": a, "b_terminations": b, "status": {"value": status}}

    path = file(json.dumps({"results": [cable(1, "connected"), cable(2, "planned")]}))
    assert load_network(path).link_ids() == ["1"]
    assert "left out, as planned: item 2" in caplog.text


def test_our_json_may_have_slips(file):
    slips = '{"duplex": "true", "links": [{"source": "a,]", "target": "b", "capacity": "2.5",},],}'
    network = load_network(file(slips))
    assert (network.duplex, network.links[0].source, network.links[0].capacity) == (
        True,
        "a,]",
        2.5,
    )


@pytest.mark.parametrize("link", ["\nx,y", '{"source": "x", "target": "y"},', "\nedge [ ]"])
def test_too_many_links_are_refused_before_they_are_parsed(file, monkeypatch, link):
    monkeypatch.setattr(network_json, "MAX_LINKS", 10)
    start = {"\nx": "from,to", '{"': '{"links": [', "\ne": "graph ["}[link[:2]]
    with pytest.raises(InputError, match="over the limit of 10 links"):
        load_network(file(start + link * 11))


def test_a_table_of_demands_in_a_networks_place_is_pointed_out(file, caplog):
    load_network(file("from,to,Demand (Mbps)\nx,y,5\n"))
    assert "looks like a table of demands" in caplog.text


@pytest.mark.parametrize(
    "content",
    [
        *(
            f"from,to,status\nx,y,Up\nx,z,{status}\n"
            for status in ("Offline", "down", "failed", "disabled", "Out of service", "admin-down")
        ),
        "from,to,Admin status,Oper status\nx,y,up,up\nx,z,up,lowerLayerDown\n",
        "from,to,enabled\nx,y,true\nx,z,false\n",
        "graph { x -- y; x -- z [status=down] }",
        "x y {}\nx z {'status': 'failed'}\n",
        '{"edges": [{"from": "x", "to": "y"}, {"from": "x", "to": "z", "state": "offline"}]}',
    ],
)
def test_a_link_that_is_down_is_left_out_unless_statuses_are_ignored(file, caplog, content):
    assert ends(load_network(file(content))) == ["xy"]
    assert "left out, as" in caplog.text
    assert ends(load_network(file(content), columns=["status=none"])) == ["xy", "xz"]


def test_an_unknown_status_is_named_and_no_link_left_says_how_to_keep_them(file, caplog):
    assert ends(load_network(file("from,to,status\nx,y,defekt\n"))) == ["xy"]
    assert "status is not known: 'defekt'" in caplog.text
    with pytest.raises(InputError, match=r"every link is left out; .* --column status=none"):
        load_network(file("from,to,status\nx,y,down\n"))


def ietf_file(file, *extras):
    """The links xy and yx, then xz with the first extra and zx with the second."""
    network = ietf_network("ip") | {"node": [{"node-id": name} for name in "xyz"]}
    for (a, b), extra in zip(("xz", "zx"), extras, strict=False):
        link = {"link-id": a + b, "source": {"source-node": a}, "destination": {"dest-node": b}}
        network["ietf-network-topology:link"].append(link | extra)
    return file(json.dumps({"networks": {"network": [network]}}))


@pytest.mark.parametrize(
    "down",
    [
        {"te": {"oper-status": "down"}},
        {"te": {"te-link-attributes": {"admin-status": "maintenance"}}},
        {"org-openroadm-common-network:operational-state": "outOfService"},
    ],
)
def test_a_cable_is_down_if_either_of_its_ways_is(file, down):
    path = ietf_file(file, down, {})
    assert ends(load_network(path)) == ["xy", "yx", "zx"]
    assert ends(load_network(path, direction="duplex")) == ["xy"]


def test_a_link_to_an_external_domain_is_left_out(file, caplog):
    te = {"te-link-attributes": {"external-domain": {"remote-te-node-id": "192.0.2.1"}}}
    assert ends(load_network(ietf_file(file, {"destination": {}, "te": te}))) == ["xy", "yx"]
    assert "left out, as leading to an external domain: link 'xz'" in caplog.text


def test_openroadms_shared_risk_groups(file):
    span = {"span": {"link-concatenation": [{"SRLG-Id": 0}, {"SRLG-Id": 12}]}}
    path = ietf_file(file, {"org-openroadm-network-topology:OMS-attributes": span})
    assert load_network(path).links[2].groups == ("0", "12")


def test_netboxs_export_with_namesakes_other_cables_a_breakout_and_a_panel(file, caplog):
    export = """ID,Termination A,Termination B,Device A,Device B,Site A,Site B,Status,Type
1,et0,et0,sw,sw,Oslo,Rome,Connected,
2,Console,Port 1,sw,ts,Oslo,Oslo,Connected,CAT6
3,PSU1,Outlet 3,sw,pdu,Oslo,Oslo,Connected,
4,et1,"et0,et0",sw,"y,x",Oslo,Oslo,Connected,
5,et1,Front 1,x,p,Oslo,Oslo,Connected,
"""
    assert [(k.id, k.source, k.target, k.groups) for k in load_network(file(export)).links] == [
        ("1", "sw (Oslo)", "sw (Rome)", ()),
        ("4", "sw (Oslo)", "x", ("cable 4",)),
        ("4#2", "sw (Oslo)", "y", ("cable 4",)),
        ("5", "x", "p", ()),
    ]
    assert "left out, as for power or a console: line 3, line 4" in caplog.text
    assert "patch panels are read as nodes that join all their cables: p;" in caplog.text


def test_netboxs_api_list_with_namesakes_a_breakout_and_a_next_page(file, caplog):
    def end(number, name, kind="dcim.interface"):
        return {"object_type": kind, "object": {"device": {"id": number, "name": name}}}

    far = [end(2, "sw"), end(2, "sw"), end(3, "p", "dcim.frontport")]
    cable = {"id": 9, "a_terminations": [end(1, "sw")], "b_terminations": far}
    network = load_network(file(json.dumps({"next": "?offset=1", "results": [cable]})))
    assert ends(network) == ["sw (1)sw (2)", "sw (1)p"]
    assert "the list is cut" in caplog.text
    assert "join all their cables: p;" in caplog.text


@pytest.mark.parametrize(
    ("statements", "links"),
    [
        ("A, B -- C", "AC BC"),
        ("subgraph s { A } C -- subgraph s { B }", "CA CB"),
        ("A -- B:p:n, C -- D", "AB AC BD CD"),
        ("A, B [shape=box; color=red] rankdir=LR A--B", "AB"),
        ('-1 -- "a" + "b" /* , */ -- subgraph s { node1 <<b>x</b>> }', "-1ab abnode1 abx"),
    ],
)
def test_dots_lists_of_nodes_and_its_names(file, statements, links):
    assert ends(load_network(file(f"graph {{ {statements} }}"))) == links.split()
