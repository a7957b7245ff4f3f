"""A real broker that goes away, forgets, or refuses."""

import json
import os
import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from itertools import pairwise

from confluent_kafka import Producer
from confluent_kafka.admin import AdminClient

from tests.support.clusters import CLIENTS
from tests.support.command import gnd
from tests.support.worker_process import Site, producer_call
from tests.support.worker_traffic import Unbroken, ring, ring_file, route, routes, with_circuits


def admin(site, action, name):
    client = AdminClient({"bootstrap.servers": site.bootstrap_servers})
    getattr(client, action)([name])[name].result(30)


def recreate(site, topic):
    admin(site, "delete_topics", topic)
    site.bench.until(lambda: site.cluster.topic(topic) is None)
    site.cluster.create_topic(topic, 1, {})


def test_the_broker_is_killed_in_mid_transaction(own_broker, tmp_path):
    messages = routes(60)
    with ExitStack() as stack:
        sites = []
        for client in CLIENTS:
            (tmp_path / client).mkdir()
            site = stack.enter_context(
                Site(own_broker.bootstrap_servers, tmp_path / client, client)
            )
            site.send(messages)
            trap = (producer_call(client, "send_offset"), "after", 3, "freeze")
            site.start(traps=[trap], batch_size=5, broker_timeout=3, session_timeout=6)
            sites.append(site)
        workers = [site.workers[0] for site in sites]
        for worker in workers:
            worker.says("trap")
        own_broker.kill()
        for worker in workers:
            worker.signal(signal.SIGCONT)
        late = sites[0].start("late", broker_timeout=3)
        impatient = sites[0].start("impatient", broker_timeout=3)
        for worker in (*workers, late, impatient):
            worker.until(lambda w=worker: w.get("/healthz")[0] == w.get("/readyz")[0] == 503)
            worker.says("waiting for the broker")
        impatient.stop()

        own_broker.start()
        for site in sites:
            for worker in site.workers[:2]:
                worker.ready()
            assert site.final_replies(60) == Unbroken([ring()], messages).replies


def test_requests_deleted_unread_stop_the_worker_until_the_loss_is_accepted(site):
    messages = routes(30)
    site.send(messages[:10])
    site.start()
    site.final_replies(10)
    site.send(messages[10:])
    site.cluster.trim(site.requests, 0, 25)

    refusing = site.start()
    assert refusing.exit_status() == 1
    assert f"offsets 10 to 24 of {site.requests}, partition 0 are missing" in refusing.log
    assert "--accept-data-loss" in refusing.log
    site.start(accept_data_loss=True)
    assert site.final_replies(15) == Unbroken([ring()], messages[:10] + messages[25:]).replies


def test_a_recreated_topic_is_noticed_though_its_offsets_passed_the_old_ones(each_site):
    site, before, after = each_site, routes(10), routes(30, prefix="new")
    site.send(before)
    running = site.start(session_timeout=10)
    site.await_replies(10)
    running.signal(signal.SIGSTOP)
    recreate(site, site.requests)
    site.send(after)
    running.signal(signal.SIGCONT)
    assert running.exit_status() == 1
    assert site.start().exit_status() == 1
    for worker in site.workers:
        assert f"{site.requests} was deleted and recreated" in worker.log
    site.start(accept_data_loss=True)
    assert site.final_replies(40) == Unbroken([ring()], before + after).replies


def test_expired_group_offsets_repeat_nothing_and_a_lost_journal_is_made_anew(site):
    messages = routes(40)
    site.send(messages[:10])
    site.start()
    site.final_replies(10)
    admin(site, "delete_consumer_groups", site.group)
    site.send(messages[10:20])
    site.start("b")
    site.final_replies(20)

    admin(site, "delete_topics", site.journal)
    site.bench.until(lambda: site.cluster.topic(site.journal) is None)
    site.send(messages[20:30])
    refusing = site.start("b")
    assert refusing.exit_status() == 1
    assert f"the journal {site.journal} is missing" in refusing.log
    site.start("b", accept_data_loss=True)
    site.final_replies(30)
    site.send(messages[30:])
    site.start("c")
    assert site.final_replies(40) == Unbroken([ring()], messages).replies


def test_nothing_over_a_topics_size_limit_causes_a_crash_loop(each_site):
    site = each_site
    for topic in (site.replies, site.dead_letters, site.journal):
        site.cluster.create_topic(topic, 1, {"max.message.bytes": "2000", "retention.ms": "-1"})
    network = ring_file()
    far = [f"n{n}" for n in range(7, 300)]
    network["links"] += [{"source": a, "target": b} for a, b in pairwise(far)]
    garbage, bulky = os.urandom(50_000), [("baggage", os.urandom(5000))]
    site.send(
        [route("long", target=299), b"\xff" + garbage, route("bulky")], headers=[None, None, bulky]
    )
    site.send(routes(300))
    first = site.start("a", [network])
    long, short, *_ = map(json.loads, site.final_replies(302))
    assert (long["error"]["code"], short["status"]) == ("too_large", "assigned")
    ((*_, value, headers, _),) = site.bench.read_all(site.dead_letters)
    assert len(value) > 1000
    assert garbage.startswith(value[1:])
    assert dict(headers)["gnd-truncated-from"] == b"50001"
    assert "will be restored" not in first.log

    site.send(routes(1))
    site.start("b", [network])
    assert json.loads(site.final_replies(303)[-1])["duplicate"]


def test_a_request_that_fits_only_compressed_is_refused_where_it_cannot_be_forwarded(site):
    site.cluster.create_topic(site.requests, 2, {"max.message.bytes": "2000"})
    site.start().ready()
    producer = Producer({"bootstrap.servers": site.bootstrap_servers, "compression.type": "zstd"})
    for partition in (0, 1):
        producer.produce(site.requests, route(partition) + b" " * 9000, partition=partition)
    assert producer.flush(30) == 0
    del producer
    replies = list(map(json.loads, site.final_replies(2)))
    assert sorted(r.get("error", {}).get("code", "") for r in replies) == ["", "too_large"]


def test_take_over_back_up_restore_and_move(site, own_broker, tmp_path):
    """The steps of docs/state.md, on two clusters."""
    messages = with_circuits(routes(1500))
    due, backup = Unbroken([ring()], messages).replies, tmp_path / "backup.jsonl"
    first = site.start(journal_slack_bytes=0)
    site.send(messages[:100])
    site.await_replies(100)
    flags = "-b", site.bootstrap_servers, "--group", site.group
    with ThreadPoolExecutor() as pool:
        file = site.folder / "ring-0.json"
        export, sent = pool.submit(gnd, "export", "-o", backup, *flags, "--network", file), 100
        while sent < 200 or (sent < 1300 and not export.done()):
            site.send(messages[sent : sent + 20])
            site.await_replies(sent := sent + 20)
    assert export.result().returncode == 0, export.result().stderr
    held = json.loads(backup.read_bytes().splitlines()[0])["place"]["offset"]
    site.send(messages[sent:1400])
    site.await_replies(1400)
    assert first.total("gnd_transaction_failures_total") == 0
    first.stop()

    recreate(site, site.journal)
    site.send(messages[1400:])
    site.start("b", **{"from": backup})
    (tmp_path / "other").mkdir()
    with Site(own_broker.bootstrap_servers, tmp_path / "other") as other:
        other.send(messages[held:])
        other.start(**{"from": backup})
        assert other.final_replies(len(due) - held) == due[held:]
    assert site.final_replies(len(due)) == due
