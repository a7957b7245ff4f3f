from collections import Counter

from kafka.partitioner.default import murmur2

from gnd_worker.stream.topics.journal import Directory, place, propose, read_directory
from tests.support.simulation_client import SimulatedCluster


def test_as_many_networks_as_partitions_get_one_each():
    assert sorted(place("abcdefgh", {}, 8).values()) == list(range(8))


def test_many_networks_are_spread_and_nearly_all_live_where_their_key_hashes():
    homes = place([f"site-{number}" for number in range(1000)], {}, 12)
    assert max(Counter(homes.values()).values()) <= 1.25 * 1000 / 12
    hashed = [name for name in homes if homes[name] == (murmur2(name.encode()) & 0x7FFFFFFF) % 12]
    assert len(hashed) > 980


def test_a_network_that_has_a_home_keeps_it():
    assert place(["old", "new"], {"old": 0}, 2) == {"new": 1}


def test_the_first_proposal_stands():
    cluster = SimulatedCluster()
    cluster.create_topic("journal", 1, {})
    propose(cluster, "journal", Directory(homes={"a": 0}, topic_id="first", starts={0: 5}))
    propose(cluster, "journal", Directory(homes={"a": 1, "b": 1}, topic_id="second"))
    assert read_directory(cluster, "journal") == Directory(1, {"a": 0, "b": 1}, "first", {0: 5})
