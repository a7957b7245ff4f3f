"""What real brokers and their operators do to a worker, with both clients."""

import json
import os
import shutil
import subprocess
import time
from contextlib import closing
from unittest import mock

import pytest
from kafka import KafkaAdminClient
from kafka.protocol.admin import AlterClientQuotasRequest

from gnd_worker.kafka.interface import SettingsRefusedError
from gnd_worker.stream.topics.forwarding import forwarded_by
from gnd_worker.stream.topics.journal import read_directory
from gnd_worker.tools.local_broker import JvmBroker, java_command, jvm
from tests.support.broker import unavailable
from tests.support.clusters import CLIENTS, plain, real_cluster, unique
from tests.support.worker_process import Site
from tests.support.worker_traffic import Unbroken, ring, ring_file, route, routes

HOME, AWAY = 0, 1
"""Where `ring` lives on a topic of two partitions, and where it does not."""


def unbroken(messages):
    return Unbroken([ring()], messages).replies


def has_read_all(site, group):
    ends = {p: span.end for p, span in site.cluster.spans(site.requests).items() if span.end}
    return site.cluster.group_offsets(group, site.requests).items() >= ends.items()


def test_two_groups_with_different_homes_each_answer_once(each_site):
    site, messages = each_site, routes(10)
    site.cluster.create_topic(site.requests, 2, {})
    site.send(messages[:5], AWAY)
    other = {"group": unique("other"), "replies_topic": unique("replies")}
    first = site.start("a")
    site.await_replies(5)
    site.cluster.grow_topic(site.requests, 5)
    site.send(messages[5:], AWAY)
    site.await_replies(10)
    second = site.start("b", **other).ready()
    second.until(lambda: has_read_all(site, other["group"]))
    first.until(lambda: has_read_all(site, site.group))

    journals = (f"{group}-state" for group in (site.group, other["group"]))
    assert len({read_directory(site.cluster, j).homes["ring"] for j in journals} - {AWAY}) == 2
    assert site.final_replies(10) == site.bench.values(other["replies_topic"]) == unbroken(messages)
    copies = [forwarded_by(row[4]) for row in site.bench.read_all(site.requests) if row[4]]
    assert sorted(copies) == sorted([site.group, other["group"]] * 10)


def test_copies_that_name_no_group_count_once(each_site):
    site, messages = each_site, routes(10)
    site.cluster.create_topic(site.requests, 2, {})
    site.send(messages, AWAY)
    marks = [[("gnd-forwarded-from", b"%d:%d" % (AWAY, offset))] for offset in range(6)]
    site.send(messages[:6], HOME, headers=marks)
    worker = site.start().ready()
    worker.until(lambda: worker.total("gnd_forwarded_total") and has_read_all(site, site.group))
    assert site.final_replies(10) == unbroken(messages)


def test_an_old_request_is_forwarded_and_a_keyless_dead_letter_is_kept(each_site):
    site, messages = each_site, [route("old"), b"garbage", b"x" * 9000, route("new")]
    site.cluster.create_topic(site.requests, 2, {"message.timestamp.before.max.ms": "3000"})
    compacted = {"cleanup.policy": "compact", "max.message.bytes": "5000"}
    site.cluster.create_topic(site.dead_letters, 1, compacted)
    site.send(messages, AWAY, timestamps=[int(time.time() * 1000) - 1500] * 4)
    time.sleep(1.6)
    worker = site.start()
    assert site.await_replies(2) == unbroken(messages)
    assert [row[2] for row in site.bench.read_all(site.dead_letters)] == [b"1:1", b"1:2"]
    assert worker.total("gnd_transaction_failures_total") == 0


def set_quota(servers, client_id, byte_rate):
    entry = AlterClientQuotasRequest.EntryData
    rate = entry.OpData(key="producer_byte_rate", value=byte_rate or 0, remove=not byte_rate)
    who = entry.EntityData(entity_type="client-id", entity_name=client_id)
    request = AlterClientQuotasRequest(entries=[entry(entity=[who], ops=[rate])])
    with closing(KafkaAdminClient(bootstrap_servers=servers)) as admin:
        (outcome,) = admin._manager.run(admin._manager.send, request).entries
    assert outcome.error_code == 0


def test_under_a_quota_batches_shrink_and_then_grow_back(each_site):
    site, messages, client_id = each_site, routes(40_000), unique("rationed")
    set_quota(site.bootstrap_servers, client_id, 102_400)
    site.send(messages)
    worker = site.start(client_setting=f"producer.client.id={client_id}", broker_timeout=3)
    worker.says("throttled")
    site.await_replies(site.poll() + 1)
    assert len(site.rows) < len(messages)
    set_quota(site.bootstrap_servers, client_id, None)
    assert site.await_replies(len(messages)) == unbroken(messages)
    assert 5 < worker.total("gnd_batch_duration_seconds_count") < 60
    assert worker.total("gnd_transaction_failures_total") == 0, worker.log


def test_a_throttled_producer_waits_without_spinning(site):
    client_id = unique("rationed")
    set_quota(site.bootstrap_servers, client_id, 10_000)
    site.cluster.create_topic(site.replies, 1, {})
    own = {"producer.client.id": client_id}
    with real_cluster(site.bootstrap_servers, client_settings=own) as bench:
        producer, throttled = bench.cluster.producer(), []
        sender = producer._sender
        sender._client._manager.on_throttle = throttled.append
        with (
            closing(producer),
            mock.patch.object(sender, "run_once", wraps=sender.run_once) as turn,
        ):
            while not throttled:
                producer.append(site.replies, 0, [os.urandom(10_000)])
            turn.reset_mock()
            producer.append(site.replies, 0, [b"held back"])
    assert 0 < turn.call_count < 50 + 20 * throttled[0]


def test_roomy_topics_cause_no_failure_and_their_room_is_used(each_site):
    site, count = each_site, 20_000
    roomy = {"max.message.bytes": str(20 << 20), "retention.ms": "-1"}
    for topic in (site.requests, site.replies, site.dead_letters, site.journal):
        site.cluster.create_topic(topic, 1, roomy)
    headers = [[("trace", b"t" * 300)]] * count + [[("trace", b"t" * (3 << 20))]]
    site.send(routes(count + 1), headers=headers)
    worker = site.start()
    site.await_replies(count + 1)
    assert [row[4] for row in site.rows] == headers
    assert worker.total("gnd_transaction_failures_total") == 0


def test_a_topic_that_an_early_request_made_grows_before_networks_are_placed(each_site):
    site = each_site
    site.send([route("early", "north")])
    site.start(networks=[ring_file("north"), ring_file("south")], partitions=4)
    assert json.loads(site.final_replies(1)[0])["status"] == "assigned"
    assert site.cluster.topic(site.requests).partitions == 4
    assert len(set(read_directory(site.cluster, site.journal).homes.values())) == 2


def test_the_owner_keeps_its_partition_when_spares_join(each_site):
    site = each_site
    owner = site.start("owner", client_setting="client.id=ours").ready()
    for number in range(4):
        spare = site.start(f"spare-{number}", client_setting="client.id=ours")
        spare.says("the group gave this worker")
        assert "as a spare" in spare.log
    assert owner.networks() == ["ring"]
    assert "different network files" not in site.logs()


def test_a_senders_open_transaction_is_named(each_site):
    site = each_site
    worker = site.start().ready()
    upstream = site.bench.transactional()
    upstream.begin()
    upstream.send(plain(site.requests, [route("first")]))
    upstream.flush()
    site.send(routes(500))
    worker.says("501 messages wait behind a transaction")
    upstream.commit()
    site.await_replies(501)
    worker.says("no longer held up")


POLICY = """
import java.util.Map;
import org.apache.kafka.common.errors.PolicyViolationException;
import org.apache.kafka.server.policy.CreateTopicPolicy;

public class Managed implements CreateTopicPolicy {
    public void configure(Map<String, ?> settings) {}
    public void close() {}
    public void validate(RequestMetadata topic) {
        if (!topic.topic().startsWith("__") && topic.configs().containsKey("segment.bytes"))
            throw new PolicyViolationException("you can't set 'segment.bytes' here");
    }
}
"""


@pytest.fixture(scope="module")
def unhelpful(tmp_path_factory, request):
    """It refuses a setting, as a managed cluster does, and wants three replicas of its own log."""
    request.getfixturevalue("jvm")
    if shutil.which("javac") is None:
        unavailable("this test needs javac")
    folder = tmp_path_factory.mktemp("managed")
    (folder / "Managed.java").write_text(POLICY)
    kafka = java_command("")[-2]
    subprocess.run(["javac", "-proc:none", "-cp", kafka, folder / "Managed.java"], check=True)

    def with_the_policy(main_class, *flags):
        return [*java_command(main_class, *flags)[:-2], f"{kafka}:{folder}", main_class]

    properties = {
        "create.topic.policy.class.name": "Managed",
        "transaction.state.log.replication.factor": "3",
        "transaction.state.log.min.isr": "2",
    }
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(jvm, "java_command", with_the_policy)
        with JvmBroker(folder / "broker", properties=properties) as broker:
            yield broker.bootstrap_servers


@pytest.mark.broker
@pytest.mark.parametrize("client", CLIENTS)
def test_a_refusal_quotes_the_broker(unhelpful, client):
    words = "you can't set 'segment.bytes' here"
    with real_cluster(unhelpful, client) as bench, pytest.raises(SettingsRefusedError, match=words):
        bench.topic(config={"segment.bytes": str(1 << 30)})


@pytest.mark.broker
@pytest.mark.parametrize("client", CLIENTS)
def test_the_journal_is_made_and_missing_replicas_are_named(unhelpful, client, tmp_path):
    with Site(unhelpful, tmp_path, client) as site:
        worker = site.start(broker_timeout=3)
        worker.says("transaction.state.log.replication.factor, transaction.state.log.min.isr")
        assert site.cluster.topic_config(site.journal)["retention.ms"] == "-1"
