import json

from gnd_worker.formats.networks.load import load_network
from gnd_worker.studies.series_responder import SeriesResponder


def test_a_dropped_pair_is_asked_for_again(tmp_path):
    (tmp_path / "links.csv").write_text("id,from,to\nL,A,B\n")
    responder = SeriesResponder(load_network(tmp_path / "links.csv"))
    messages = [
        {"id": "A>B", "source": "A", "target": "B"},
        {"id": "fail", "kind": "link", "link": "L", "up": False},
        {"id": "mend", "kind": "link", "link": "L", "up": True},
        {"id": "A>B@1", "kind": "resize", "request": "A>B", "demand": 5},
        {"id": "A>B@2", "kind": "resize", "request": "A>B", "demand": 6},
    ]
    responder.answer_all([json.dumps(message).encode() for message in messages])
    assert responder.loads().tolist() == [6]
