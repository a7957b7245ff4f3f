import pytest
from pydantic import ValidationError

from gnd_worker.model.explain import explain
from gnd_worker.model.network import Network

LINK = {"source": "A", "target": 7}


def test_links_without_ids_get_distinct_ones_from_their_ends():
    network = Network.model_validate({"links": [LINK, LINK, LINK | {"id": "A-7#2"}]})
    assert network.link_ids() == ["A-7", "A-7#3", "A-7#2"]
    assert network.node_ids() == ["A", "7"]


@pytest.mark.parametrize(
    ("document", "message"),
    [
        ({}, "needs 'links' or 'resources'"),
        ({"links": [LINK | {"id": 1}], "resources": [{"id": "1"}]}, "id '1' is used 2 times"),
        ({"links": [LINK, LINK | {"cost": {"xi": 1}}]}, "links[1].cost: 'xi' needs an 'alpha'"),
        ({"links": [LINK | {"cost": {"xi": 1, "alpha": 0.5}}]}, "greater than or equal to 1"),
        ({"links": [LINK | {"cost": {"xi": 1, "alpha": 2, "terms": []}}]}, "not both"),
        ({"links": [LINK | {"capacty": 1}]}, "did you mean 'capacity'?"),
        ({"links": [{"source": "A"}]}, "'links[0].target' is missing"),
    ],
)
def test_a_bad_network_is_explained(document, message):
    with pytest.raises(ValidationError) as raised:
        Network.model_validate(document)
    assert message in explain(raised.value, ["capacity"])
