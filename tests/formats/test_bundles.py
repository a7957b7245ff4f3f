import json

import pytest

from gnd_worker.formats.networks.load import load_network, write_network
from gnd_worker.model.errors import InputError


@pytest.fixture
def read(tmp_path):
    def load(text, **hints):
        (tmp_path / "links").write_text(text)
        return load_network(tmp_path / "links", **hints)

    return load


def members(network):
    return dict(zip(network.link_ids(), (link.members for link in network.links), strict=True))


@pytest.mark.parametrize(
    "text",
    [
        "source,target,members\nx,y,4\ny,z,\n",
        "From;To;LAG size\nx;y;4,0\ny;z;1\n",
        "x y {'member_count': 4}\ny z {}\n",
        '{"links": [{"source": "x", "target": "y", "members": "4"},{"source":"y","target":"z"}]}',
    ],
)
def test_members_are_read(read, text):
    assert members(read(text)) == {"x-y": 4, "y-z": 1}


@pytest.mark.parametrize("cell", ["0", "2.5", "many"])
def test_a_bad_count_names_its_line(read, cell):
    with pytest.raises(InputError, match=r"line 3.*members"):
        read(f"source,target,members\nx,y,4\ny,z,{cell}\n")


def test_equal_parallel_links_become_one_that_costs_the_same(read):
    text = "source,target,capacity\nx,y,10\ny,x,10\nx,y,10\nx,y,40\n"
    network = read(text, bundle=True, sigma=5, xi=3, alpha=2)
    assert members(network) == {"x-y": 3, "x-y#3": 1}
    assert network.links[0].capacity == 10
    assert network.links[0].cost.at(6) == pytest.approx(5 + 3 * (3 * 2**2))
    directed = read(text, bundle=True, direction="directed")
    assert members(directed) == {"x-y": 2, "y-x": 1, "x-y#3": 1}


def test_converting_keeps_members_and_rules(read, tmp_path, caplog):
    links = [{"source": "x", "target": "y", "members": 4}]
    network = read(json.dumps({"name": "n", "rules": {"hold": 0}, "links": links}))
    for name in ("n.json", "n.csv"):
        write_network(network, tmp_path / name)
    assert load_network(tmp_path / "n.json") == network
    assert members(load_network(tmp_path / "n.csv")) == {"x-y": 4}
    assert "cannot hold 'rules'" in caplog.text
