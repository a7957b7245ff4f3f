"""Several workers and several networks, on a real broker."""

import json
import random
import signal
import zlib

from gnd_worker.stream.topics.forwarding import original_of
from gnd_worker.stream.topics.journal import read_directory
from tests.support.worker_process import producer_call
from tests.support.worker_traffic import Unbroken, ring, ring_file, routes


def test_a_frozen_worker_publishes_nothing_stale_and_drops_its_series(each_site):
    site, messages = each_site, routes(90)
    site.send(messages[:30])
    # It stops with a batch sent, and only the commit left to do.
    trap = (producer_call(site.client, "commit"), "before", 4, "freeze")
    frozen = site.start("a", traps=[trap], batch_size=5)
    frozen.says("trap")
    successor = site.start("b")
    site.send(messages[30:60])
    site.await_replies(60)

    frozen.signal(signal.SIGCONT)
    frozen.until(lambda: frozen.total("gnd_transaction_failures_total") >= 1)
    frozen.until(lambda: frozen.networks() == [] or frozen.total("gnd_recoveries_total") > 1)
    frozen.ready()
    site.send(messages[60:])
    site.await_replies(90)
    unbroken = Unbroken([ring()], messages)
    cost = unbroken.responders["ring"].summary().cost

    def costs():
        return [sample.value for w in (frozen, successor) for sample in w.series("gnd_cost")]

    frozen.until(lambda: costs() == [cost])
    assert site.final_replies(90) == unbroken.replies


def test_any_partitioner_feeds_four_networks_on_two_workers_and_then_on_one(site):
    names = ["north", "south", "east", "west"]
    files = [ring_file(name) for name in names]
    workers = [site.start("a", files), site.start("b", files, client="confluent")]
    workers[0].until(lambda: [len(worker.networks()) for worker in workers] == [2, 2])

    hashed, summed, keyless, late = (routes(200, names, prefix) for prefix in "abcd")
    site.send(hashed, None, [json.loads(message)["network"].encode() for message in hashed])
    for partition in range(4):
        site.send(
            [m for m in summed if zlib.crc32(json.loads(m)["network"].encode()) % 4 == partition],
            partition,
        )
        site.send(keyless[partition::4], partition, headers=[[("trace", b"1")]] * 50)
    site.await_replies(600)
    assert [row[4] for row in site.rows if row[2].startswith(b"c")] == [[("trace", b"1")]] * 200

    site.cluster.grow_topic(site.requests, 6)
    site.send(late[:100], 5)
    site.await_replies(700)
    workers[1].kill()
    site.send(late[100:], 1)
    replies = site.final_replies(800)

    homes, rows = (
        read_directory(site.cluster, site.journal).homes,
        site.bench.read_all(site.requests),
    )
    assert any(original_of(row[4]) for row in rows)
    at_home = [row[3] for row in rows if homes[json.loads(row[3])["network"]] == row[0]]
    assert sorted(at_home) == sorted(hashed + summed + keyless + late)
    assert sorted(replies) == sorted(Unbroken(list(map(ring, names)), at_home).replies)


def test_workers_with_different_files_say_so_and_do_not_take_turns(site):
    site.send(routes(5))
    old = site.start("a").ready()
    new = site.start("b", [ring_file(sigma=500)])
    for worker in (old, new):
        worker.says("different network files")
    old.signal(signal.SIGSTOP)
    new.says("its file differs")
    new.until(lambda: new.networks() == ["ring"])
    new.stop()
    old.signal(signal.SIGCONT)
    site.send(routes(5, prefix="later"))
    assert old.exit_status() == 2
    assert "another worker has served 'ring' with a different network file" in old.log
    assert len(site.bench.values(site.replies)) == 5


def test_a_request_of_a_thousand_terminals_keeps_the_partition(site):
    side = range(100)
    links = [{"source": f"{x},{y}", "target": f"{x + 1},{y}"} for x in side[:-1] for y in side]
    links += [{"source": f"{x},{y}", "target": f"{x},{y + 1}"} for x in side for y in side[:-1]]
    grid = ring_file("grid") | {"links": links}
    terminals = random.Random(0).sample([f"{x},{y}" for x in side for y in side], 1000)
    # However fast the machine, the request outlasts the poll interval.
    slow = ("gnd_worker.stream.partitions.batch:Dispatcher._answer", "after", 1, 4)
    worker = site.start("a", [grid], [slow], session_timeout=2, max_poll_interval=2).ready()
    site.send([json.dumps({"id": "big", "kind": "connect", "terminals": terminals}).encode()])
    worker.until(lambda: site.poll() == 1, patience=240)
    assert len(json.loads(site.rows[0][3])["resources"]) >= 999
    assert worker.total("gnd_recoveries_total") == 1
    assert worker.total("gnd_transaction_failures_total") == 0
