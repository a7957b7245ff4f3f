"""The worker's ordinary life, on a real broker."""

import json

from tests.support.command import gnd
from tests.support.schema_registry import MockRegistry, as_protobuf
from tests.support.worker_traffic import Unbroken, mixed, ring, ring_file, route, routes


def test_replies_equal_replays_byte_for_byte_across_restarts_and_clients(site, tmp_path):
    messages = [message for message in mixed(900) if message]
    network, recording, replayed = (tmp_path / name for name in ("ring.json", "in", "out"))
    network.write_text(json.dumps(ring_file()))
    recording.write_bytes(b"\n".join(messages))
    gnd("replay", network, recording, "--replies", replayed, "--no-lower-bound", check=True)

    for third, client in enumerate(["kafka-python", "confluent", "kafka-python"]):
        worker = site.start(client=client).ready()
        site.send(messages[300 * third : 300 * (third + 1)])
        site.await_replies(len(Unbroken([ring()], messages[: 300 * (third + 1)]).replies))
        worker.stop()
    assert "came from its checkpoint" in worker.log
    assert site.bench.values(site.replies) == replayed.read_bytes().splitlines()

    inspected = gnd("inspect", tmp_path / "a", "--json", check=True)
    (partition,) = json.loads(inspected.stdout)["partitions"]
    summary = Unbroken([ring()], messages).responders["ring"].summary()
    assert partition["next_offset"] == len(messages)
    assert partition["networks"][0]["cost"] == summary.cost
    assert site.cluster.group_offsets(site.group, site.requests) == {0: len(messages)}


def test_bad_input_is_answered_or_kept_and_metrics_tell_what_was_committed(each_site):
    site, trace = each_site, [("traceparent", b"00-1-2-01")]
    messages = [
        b"\xff{",
        None,
        b"\0\0\0\0\7" + route("framed"),
        route("bad", target=99),
        *routes(50),
    ]
    site.send(messages, keys=[b"key"] * len(messages), headers=[trace] * len(messages))
    worker = site.start(bound_cpu_share=0.5, log_format="json")
    unbroken = Unbroken([ring()], messages)

    assert site.await_replies(52) == unbroken.replies
    assert [(row[2], row[4]) for row in site.rows[:2]] == [(b"framed", trace), (b"bad", trace)]
    ((_, _, key, value, headers, _),) = site.bench.read_all(site.dead_letters)
    assert (key, value, headers[:1]) == (b"key", b"\xff{", trace)
    assert dict(headers)["gnd-offset"] == b"0"
    assert b"UTF-8" in dict(headers)["gnd-cause"]

    summary = unbroken.responders["ring"].summary()
    worker.until(lambda: worker.total("gnd_cost") == summary.cost)
    assert worker.total("gnd_requests_total") == 52
    assert worker.total("gnd_tombstones_total") == worker.total("gnd_dead_letters_total") == 1
    worker.until(lambda: worker.total("gnd_lower_bound") > 2 * summary.dual_bound, patience=200)
    assert worker.total("gnd_lower_bound") <= summary.cost
    worker.stop()
    assert all(json.loads(line)["message"] for line in worker.log.splitlines())


def test_registry_messages_wait_for_the_registry_and_are_forwarded_as_they_came(site):
    first, second = (json.loads(route(name, "ring", demand=2)) for name in "ab")
    site.cluster.create_topic(site.requests, 2, {})
    with MockRegistry() as registry:
        values = [registry.avro(first)[0], registry.protobuf(as_protobuf(second))[0]]
        event = b'{"network": "ring", "source": "n0", "target": "n3"}'
        headers = [None, None, [("ce_specversion", b"1.0"), ("ce_id", b"c")]]
        site.send([*values, event], 1, headers=headers)
        registry.is_away = True
        worker = site.start(schema_registry=registry.url).ready()
        worker.says("partition 1 waits")
        assert (worker.get("/healthz")[0], site.poll()) == (200, 0)
        registry.is_away = False
        expected = [route("a", demand=2), route("b", demand=2), route("c")]
        assert site.final_replies(3) == Unbroken([ring()], expected).replies
    assert site.bench.values(site.requests) == [*values, event] * 2
    assert site.bench.values(site.dead_letters) == []


def test_a_second_worker_on_one_folder_is_refused(site):
    site.start().ready()
    second = site.start()
    assert second.exit_status() == 2
    assert "in use by another worker" in second.log
    site.send(routes(3))
    assert site.final_replies(3) == Unbroken([ring()], routes(3)).replies
