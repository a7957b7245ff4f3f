"""What kafka/interface.py promises, held against both real clients and the simulation."""

import re
import time

import pytest
from kafka.partitioner.default import murmur2

from gnd_worker.kafka.interface import (
    BrokerError,
    FencedError,
    Outgoing,
    OutOfRangeError,
    RecordRefusedError,
    Span,
    TooLargeError,
)
from tests.support.clusters import CLIENTS, Bench, plain, real_cluster, rows_of, unique
from tests.support.simulation_client import SimulatedCluster

REAL = [pytest.param(client, marks=pytest.mark.broker) for client in CLIENTS]


@pytest.fixture(params=["simulated", *REAL])
def bench(request):
    if request.param == "simulated":
        cluster = SimulatedCluster()
        opened = Bench(cluster, clock=lambda: cluster.broker.now)
    else:
        opened = real_cluster(request.getfixturevalue("broker").bootstrap_servers, request.param)
    with opened:
        yield opened


def test_topics_are_made_once_described_and_grown(bench):
    cluster, name = bench.cluster, unique("topic")
    assert cluster.topic(name) is None
    cluster.create_topic(name, 2, {"max.message.bytes": "5000"})
    made = cluster.topic(name)
    assert re.fullmatch("[0-9a-f]{32}", made.id)
    cluster.create_topic(name, 7, {})
    cluster.grow_topic(name, 1)
    assert cluster.topic(name) == (made.id, 2)
    assert cluster.topic_config(name)["max.message.bytes"] == "5000"
    assert cluster.replication(name) == (1, 1)
    cluster.grow_topic(name, 3)
    assert cluster.spans(name) == dict.fromkeys(range(3), Span(0, 0))
    assert cluster.topic(bench.topic()).id != made.id


def test_a_reader_makes_no_topic(bench):
    name = unique("absent")
    reader = bench.reader(name)
    assert not any(reader.poll(0.1, 10) for _ in range(4))
    assert bench.cluster.topic(name) is None


def test_messages_come_back_as_they_were_sent(bench):
    topic, now = bench.topic(), int(time.time() * 1000)
    keys = [b"k", None, b"", None, b"k" * 300]
    values = [b"v", b"\xff\x00", None, None, b"v" * 70_000]
    headers = [[("a", b"1"), ("a", b"2")], [], [("é", None), ("", b"")], [], []]
    times = [now, now - 90_000, now + 1, now, now - 1]
    producer = bench.producer()
    producer.send(Outgoing(topic, keys, values, headers, times))
    producer.flush()
    assert bench.read_all(topic) == list(
        zip([0] * 5, range(5), keys, values, headers, times, strict=True)
    )


def test_keys_choose_partitions_as_in_java(bench):
    topic = bench.topic(5)
    keys = [b"x" * (number % 7) + b"%d" % number for number in range(600)]
    producer = bench.producer()
    producer.send(Outgoing(topic, keys, keys))
    producer.flush()
    expected = sorted(keys, key=lambda key: (murmur2(key) & 0x7FFFFFFF) % 5)
    assert bench.values(topic) == expected


def test_append_returns_the_first_offset(bench):
    topic, producer = bench.topic(2), bench.producer()
    producer.send(plain(topic, [b"a", b"b"], 1))
    assert producer.append(topic, 1, [b"c" * 200_000] * 3) == 2
    assert producer.append(topic, 1, [b"d"]) == 5
    assert bench.cluster.spans(topic) == {0: (0, 0), 1: (0, 6)}


def test_a_reader_obeys_limit_pause_and_resume(bench):
    topic = bench.topic(2)
    bench.write(topic, [b"%d" % number for number in range(10)])
    bench.write(topic, [b"paused"], 1)
    reader = bench.reader(topic)
    assert [row[1] for row in bench.read(reader, 3)] == [0, 1, 2]
    assert reader.position(0) == 3
    assert reader.end(0) == 10
    reader.pause(0)
    assert reader.poll(0.1, 10) == []
    reader.resume(0, 8)
    assert [row[3] for row in bench.read(reader, 2)] == [b"8", b"9"]
    reader.resume(0, 1)
    assert bench.read(reader, 1)[0][3] == b"1"


def test_only_committed_messages_are_read_and_the_position_passes_the_rest(bench):
    topic, name = bench.topic(), unique("id")
    first = bench.transactional(name)
    first.begin()
    first.send(plain(topic, [b"kept"]))
    first.commit()
    first.begin()
    assert first.append(topic, 0, [b"aborted", b"aborted"]) == 2
    assert bench.cluster.spans(topic) == {0: (0, 4)}
    assert bench.cluster.spans(topic, stable=True) == {0: (0, 2)}
    first.close()
    bench.transactional(name)
    reader = bench.reader(topic)
    rows = []
    bench.until(lambda: rows.extend(rows_of(reader.poll(0.05, 10))) or reader.position(0) == 5)
    assert [row[3] for row in rows] == [b"kept"]


@pytest.mark.parametrize("step", ["before sending", "after sending"])
def test_a_fenced_producer_publishes_nothing_and_leaves_its_successor_alone(bench, step):
    topic, name = bench.topic(), unique("id")
    old = bench.transactional(name)
    old.begin()
    if step == "after sending":
        old.append(topic, 0, [b"stale"])
    new = bench.transactional(name)
    with pytest.raises(FencedError):
        old.send(plain(topic, [b"stale"]))
        old.commit()
    with pytest.raises(BrokerError):
        old.commit()
    new.begin()
    new.send(plain(topic, [b"fresh"]))
    new.commit()
    assert bench.read(bench.reader(topic), 1)[0][3] == b"fresh"


def test_only_a_single_message_over_the_limit_is_refused(bench):
    topic = bench.topic(config={"max.message.bytes": "5000"})
    producer = bench.transactional(batch_bytes=4000)
    producer.begin()
    producer.send(plain(topic, [b"x" * 900] * 40 + [b"y" * 4800]))
    producer.commit()
    producer.begin()
    with pytest.raises(TooLargeError):
        producer.send(plain(topic, [b"small", b"z" * 6000]))
        producer.commit()
    with pytest.raises(BrokerError):
        producer.commit()
    assert len(bench.read(bench.reader(topic), 41)) == len(bench.values(topic))


def test_a_message_of_several_mebibytes_passes_where_the_topic_allows_it(bench):
    topic, value = bench.topic(config={"max.message.bytes": "6000000"}), b"x" * 5 * 2**20
    producer = bench.transactional()
    producer.begin()
    producer.send(plain(topic, [value]))
    producer.commit()
    assert bench.read(bench.reader(topic), 1)[0][3] == value


@pytest.mark.parametrize(
    "config", [{"cleanup.policy": "compact"}, {"message.timestamp.before.max.ms": "60000"}]
)
def test_a_message_without_a_key_or_too_old_is_refused_as_such(bench, config):
    topic, producer = bench.topic(config=config), bench.transactional()
    producer.begin()
    with pytest.raises(RecordRefusedError):
        producer.send(Outgoing(topic, [None], [b"old"], None, [1000], 0))
        producer.commit()


@pytest.mark.parametrize("offset", [1, 50])
def test_a_position_outside_the_partition_is_an_error_and_never_reset(bench, offset):
    topic = bench.topic()
    bench.write(topic, [b"0", b"1", b"2", b"3"])
    bench.cluster.trim(topic, 0, 3)
    assert bench.cluster.spans(topic) == {0: (3, 4)}
    reader = bench.reader(topic, offset)
    with pytest.raises(OutOfRangeError) as raised:
        bench.read(reader, 1)
    assert raised.value.partition == 0
    assert reader.poll(0.1, 10) == []
    reader.resume(0, 3)
    assert bench.read(reader, 1)[0][3] == b"3"


def test_offsets_are_found_by_time(bench):
    topic, producer, now = bench.topic(2), bench.producer(), int(time.time() * 1000)
    producer.send(Outgoing(topic, [None] * 3, [b"x"] * 3, None, [now - 20, now - 10, now], 0))
    producer.flush()
    assert bench.cluster.offsets_at(topic, now - 15) == {0: 1, 1: None}
    assert bench.cluster.offsets_at(topic, now + 1) == {0: None, 1: None}


def test_a_groups_offset_moves_only_with_a_commit(bench):
    topic, group, name = bench.topic(), unique("group"), unique("id")
    assert bench.cluster.group_offsets(group, topic) == {}
    assert bench.cluster.group_clients(group) == []
    member = bench.member(topic, group, "one")
    bench.settle([member], 1)
    assert bench.cluster.group_clients(group) == ["one"]
    producer = bench.transactional(name)
    producer.begin()
    producer.send_offset(member, 0, 7)
    producer.commit()
    producer.begin()
    producer.send_offset(member, 0, 9)
    bench.transactional(name)
    assert bench.cluster.group_offsets(group, topic) == {0: 7}


def test_a_rebalance_shares_partitions_and_leaves_them_paused(bench):
    topic, group = bench.topic(4), unique("group")
    first = bench.member(topic, group, "first")
    assert bench.settle([first], 4) == [{0, 1, 2, 3}]
    assert first.rebalanced() is None
    for partition in range(4):
        first.resume(partition, 0)
    second = bench.member(topic, group, "second")
    held = bench.settle([first, second], 4)
    assert sorted(map(sorted, held)) == [[0, 2], [1, 3]]
    for partition in range(4):
        bench.write(topic, [b"%d" % partition], partition)
    assert first.poll(0.2, 10) == []
    for partition in range(4):
        first.resume(partition, 0)
    assert {row[0] for row in bench.read(first, 2)} == held[0]
    second.close()
    assert bench.settle([first], 4) == [{0, 1, 2, 3}]


def test_a_member_notices_added_partitions(bench):
    topic = bench.topic()
    member = bench.member(topic, unique("group"))
    bench.settle([member], 1)
    bench.cluster.grow_topic(topic, 3)
    assert bench.settle([member], 3) == [{0, 1, 2}]


def test_a_member_that_stalled_cannot_commit_and_joins_again(bench):
    topic, group = bench.topic(2), unique("group")
    stalled = bench.member(topic, group, "stalled", max_poll_interval=2)
    bench.settle([stalled], 2)
    successor = bench.member(topic, group, "successor", max_poll_interval=2)
    bench.settle([successor], 2)
    producer = bench.transactional()
    producer.begin()
    with pytest.raises(FencedError):
        producer.send_offset(stalled, 0, 5)
        producer.commit()
    assert bench.cluster.group_offsets(group, topic) == {}
    assert [len(share) for share in bench.settle([stalled, successor], 2)] == [1, 1]
