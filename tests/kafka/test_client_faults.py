"""Both real clients when the broker goes away, and kafka-python where it needs guarding."""

import os
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from gnd_worker.kafka.interface import BrokerError
from gnd_worker.tools.local_broker import JvmBroker, free_port
from tests.support.clusters import CLIENTS, plain, real_cluster, unique

TIMEOUT = 2
# Far above the timeout, for a busy machine, and far below the libraries' own limits.
NO_HANG = 15


@pytest.fixture(scope="module")
def frail(jvm, tmp_path_factory):
    with JvmBroker(tmp_path_factory.mktemp("frail")) as broker:
        yield broker


class Midway:
    """A client of each sort, at work when the broker fails."""

    def __init__(self, bench):
        self.bench, self.topic, self.names = bench, bench.topic(), [unique("id") for _ in range(3)]
        self.member = bench.member(self.topic, unique("group"))
        bench.settle([self.member], 1)
        self.reader = bench.reader(self.topic)
        bench.write(self.topic, [b"before"])
        assert bench.read(self.reader, 1)[0][3] == b"before"
        self.producers = [
            bench.until(lambda n=name: _or_none(bench.transactional, n)) for name in self.names
        ]
        for producer in self.producers:
            producer.begin()
            producer.append(self.topic, 0, [b"in doubt"])

    def calls(self):
        sending, offsetting, committing = self.producers
        return [
            lambda: sending.append(self.topic, 0, [b"never"]),
            lambda: offsetting.send_offset(self.member, 0, 1),
            committing.commit,
            lambda: self.bench.cluster.topic(self.topic),
            self.bench.transactional,
        ]


def _or_none(call, *arguments):
    try:
        return call(*arguments)
    except BrokerError:
        return None


@pytest.mark.parametrize("fault", ["killed", "frozen"])
def test_no_call_hangs_and_readers_go_on_when_the_broker_is_back(frail, fault):
    with (
        real_cluster(frail.bootstrap_servers, CLIENTS[0], broker_timeout=TIMEOUT) as first,
        real_cluster(frail.bootstrap_servers, CLIENTS[1], broker_timeout=TIMEOUT) as second,
        ThreadPoolExecutor(20) as pool,
    ):
        scenes = [Midway(first), Midway(second)]
        frail.kill() if fault == "killed" else os.kill(frail.pid, signal.SIGSTOP)
        try:
            for call in [pool.submit(call) for scene in scenes for call in scene.calls()]:
                assert isinstance(call.exception(NO_HANG), BrokerError)
            for scene in scenes:
                assert pool.submit(scene.reader.poll, 0.1, 10).result(NO_HANG) == []
                assert pool.submit(scene.member.poll, 0.1, 10).result(NO_HANG) == []
            for closed in [pool.submit(p.close) for scene in scenes for p in scene.producers]:
                closed.result(NO_HANG)
        finally:
            frail.start() if fault == "killed" else os.kill(frail.pid, signal.SIGCONT)
        for scene in scenes:
            bench = scene.bench
            for name in scene.names:
                producer = bench.until(lambda b=bench, n=name: _or_none(b.transactional, n))
            producer.begin()
            producer.send(plain(scene.topic, [b"after"]))
            producer.commit()
            values = []
            while b"after" not in values:
                values.append(bench.read(scene.reader, 1)[0][3])
            # A commit that a frozen broker had already received may take effect.
            assert values == [b"after"] or (fault, values) == ("frozen", [b"in doubt", b"after"])


@pytest.mark.parametrize("client", CLIENTS)
def test_a_broker_that_is_not_there_leaves_no_threads_behind(client):
    before = threading.active_count()
    with real_cluster(f"127.0.0.1:{free_port()}", client) as bench:
        for _ in range(3):
            with pytest.raises(BrokerError, match=r"no broker answers at 127.*connection refused"):
                bench.cluster.topic("any")
    assert threading.active_count() <= before


@pytest.mark.parametrize("client", CLIENTS)
def test_a_member_that_polls_briefly_and_rarely_still_joins(frail, client):
    with real_cluster(frail.bootstrap_servers, client) as bench:
        member = bench.member(bench.topic(), unique("group"))

        def joined():
            member.poll(0, 1)
            time.sleep(0.2)
            return member.rebalanced()

        assert bench.until(joined) == {0}


def test_both_clients_give_a_topic_the_same_id(frail):
    with (
        real_cluster(frail.bootstrap_servers, CLIENTS[0]) as first,
        real_cluster(frail.bootstrap_servers, CLIENTS[1]) as second,
    ):
        for topic in [first.topic() for _ in range(4)]:
            assert first.cluster.topic(topic) == second.cluster.topic(topic)


def test_both_clients_share_one_group(frail):
    with (
        real_cluster(frail.bootstrap_servers, CLIENTS[0]) as first,
        real_cluster(frail.bootstrap_servers, CLIENTS[1]) as second,
    ):
        for leader, follower in ((first, second), (second, first)):
            topic, group = leader.topic(2), unique("group")
            members = [leader.member(topic, group)]
            leader.settle(members, 2)
            members.append(follower.member(topic, group))
            assert [len(share) for share in leader.settle(members, 2)] == [1, 1]
