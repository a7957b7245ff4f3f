"""Files from outside the project, with results that were worked out without it."""

import csv
import json

import networkx as nx
import pytest

from gnd_worker.engine.responder import Responder
from gnd_worker.formats.networks.load import load_network, write_network
from gnd_worker.formats.recordings.load import read_recording


def replay(network, recording):
    responder = Responder(load_network(network))
    values = [value for batch in read_recording(recording) for value in batch.values]
    replies = [json.loads(reply) for reply in responder.answer_all(values).replies]
    return {reply["id"]: reply["resources"] for reply in replies}, responder.summary().cost


def test_every_network_with_every_recording_gives_the_same_replies(shared):
    networks, recordings = (list(shared.glob(f"inputs/{x}.*")) for x in ("network", "requests"))
    assert len(networks) * len(recordings) >= 21
    paths = {"r1": "L3 L4", "r2": "L3 L4", "r3": "L5", "r4": "L2 L1", "r5": "L1"}
    for network in networks:
        for recording in recordings:
            replies, cost = replay(network, recording)
            assert replies == {name: path.split() for name, path in paths.items()}
            assert cost == pytest.approx(786.375)


def test_both_sndlib_forms_are_one_network_and_one_recording(shared):
    native, xml = shared / "inputs/sndlib.txt", shared / "inputs/sndlib.xml"
    network = load_network(native)
    assert network == load_network(xml)
    assert (len(network.nodes), network.nodes[0].lon, network.nodes[0].lat) == (3, 4.1, 51.9)
    assert [link.capacity for link in network.links] == [None, 200, None]
    assert replay(native, xml) == replay(xml, native)
    assert list(replay(native, native)[0]) == ["D1", "D2"]


def test_the_zoo_loads_with_its_counts_and_converts_without_loss(shared, tmp_path):
    rows = list(csv.DictReader((shared / "data/zoo/counts.csv").read_text().splitlines()))
    assert rows
    for row in rows:
        for suffix in ("gml", "graphml"):
            network = load_network(shared / f"data/zoo/{row['name']}.{suffix}")
            graph = nx.MultiGraph((link.source, link.target) for link in network.links)
            graph.add_nodes_from(network.node_ids())
            counts = len(graph), graph.size(), nx.number_connected_components(graph)
            assert counts == tuple(int(row[key]) for key in ("nodes", "links", "components"))
            write_network(network, tmp_path / "converted.json")
            assert load_network(tmp_path / "converted.json") == network


def test_requests_name_zoo_nodes_by_label(shared, file):
    request = file('{"id": 1, "source": "New York", "target": "Chicago"}')
    assert replay(shared / "data/zoo/Abilene.gml", request)[0] == {"1": ["0-1"]}
