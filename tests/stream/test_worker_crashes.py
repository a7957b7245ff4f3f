"""Kills and bad disks, on a real broker. The replies must equal an unbroken run's."""

import json
import random
import resource
import shutil
import signal
import time
from contextlib import closing

import pytest

from gnd_worker.model.rules import OperatingRules
from gnd_worker.state.checkpoint import StateFolder
from tests.support.worker_process import producer_call
from tests.support.worker_traffic import Unbroken, leased, live, mixed, ring, routes

QUICK = {"session_timeout": 1, "batch_size": 5, "journal_slack_bytes": 0}


def crash_points(client):
    """The fourth call is past the claim and the first step, so it has replies in hand."""
    commit = [
        (producer_call(client, "append"), "after", 4),
        (producer_call(client, "send_offset"), "after", 4),
        (producer_call(client, "commit"), "after", 4),
    ]
    if client == "confluent":
        return commit
    return [
        (producer_call(client, "commit"), "before", 1),
        (producer_call(client, "begin"), "before", 4),
        (producer_call(client, "send"), "after", 2),
        *commit,
        ("gnd_worker.state.checkpoint:Checkpoint.write", "before", 1),
        ("gnd_worker.state.entry_table:EntryTable.write", "after", 1),
        ("gnd_worker.state.checkpoint:Checkpoint.write", "after", 1),
        ("gnd_worker.kafka.adapter:Admin.trim", "before", 1),
        ("gnd_worker.kafka.adapter:Admin.trim", "after", 1),
    ]


def test_a_crash_at_each_step_of_the_commit_and_the_checkpoint(each_site):
    site, sent = each_site, []
    for number, point in enumerate(crash_points(site.client)):
        worker = site.start(traps=[(*point, "kill")], **QUICK)
        while worker.alive:
            assert len(sent) < 20_000, (point, worker.log)
            sent += mixed(30, seed=len(sent) + number)
            site.send(sent[-30:])
            time.sleep(0.15)
        assert worker.exit_status() == -signal.SIGKILL, worker.log
    site.start()
    unbroken = Unbroken([ring()], sent)
    assert site.final_replies(len(unbroken.replies)) == unbroken.replies
    assert site.bench.values(site.dead_letters) == unbroken.dead


def test_kills_at_random_moments(each_site):
    site, draw, messages = each_site, random.Random(1), mixed(6000)
    site.send(messages)
    for _ in range(3):
        before = site.poll()
        worker = site.start(draw.choice("ab"), **QUICK)
        site.await_replies(before + 30)
        time.sleep(draw.uniform(0, 0.3))
        worker.kill()
    expected = Unbroken([ring()], messages).replies
    assert site.poll() < len(expected)
    site.start()
    assert site.final_replies(len(expected)) == expected


def test_leases_and_a_hold_through_ten_kills_equal_a_replay_of_the_topic(site):
    draw, messages, links = random.Random(2), leased(live(400), 1.5), f"{site.group}-links"
    flags = {"session_timeout": 1, "tick_interval": 0.1, "hold": 1, "links_topic": links}
    for start in range(0, 400, 40):
        site.send(messages[start : start + 40])
        worker, now = site.start(draw.choice("ab"), broker_timeout=3, **flags), time.time()
        worker.until(lambda w=worker, now=now: w.total("gnd_clock_timestamp_seconds") > now)
        time.sleep(draw.uniform(0, 0.1))
        worker.kill()
    worker, now = site.start(**flags), time.time()
    worker.until(lambda: worker.total("gnd_clock_timestamp_seconds") > now)
    worker.stop()

    worker = site.start(**flags | {"tick_interval": 0})
    options = {"rules": OperatingRules(hold=1), "link_events": True}
    replay = Unbroken([ring()], site.bench.values(site.requests), **options)
    summary = replay.responders["ring"].summary()
    worker.until(lambda: worker.total("gnd_clock_timestamp_seconds") == summary.time)
    assert worker.total("gnd_bill_seconds_total") == summary.meter.bill_seconds > 0
    assert worker.total("gnd_all_on_seconds_total") == pytest.approx(summary.meter.all_on_seconds)
    expired = next(json.loads(reply) for reply in replay.replies if b'"expired"' in reply)
    found = worker.get(f"/v1/networks/ring/requests/{expired['id']}")[1]
    assert json.loads(found)["status"] == "expired"
    assert site.final_replies(len(replay.replies)) == replay.replies
    assert site.bench.values(links) == [event for _, event in replay.link_events]


def truncate(file):
    file.write_bytes(file.read_bytes()[:10_000])


def garble(file):
    """SQLite itself would not notice."""
    file.write_bytes(file.read_bytes().replace(b"assigned", b"rejected"))


def test_a_lost_or_damaged_checkpoint_is_rebuilt_from_the_journal(site, tmp_path):
    file, sent = tmp_path / "a" / "partition-0.sqlite", []
    aside = file.with_name("partition-0.sqlite.damaged")
    for harm in (None, lambda file: shutil.rmtree(file.parent), truncate, garble):
        if harm:
            aside.unlink(missing_ok=True)
            harm(file)
        damaged = file.read_bytes() if harm in (truncate, garble) else None
        sent += routes(200, prefix=f"{len(sent)}-") + sent[:5]
        site.send(sent[len(site.rows) :])
        worker = site.start()
        assert site.final_replies(len(sent)) == Unbroken([ring()], sent).replies
        assert ("came from its journal" in worker.log) == bool(harm)
        assert (aside.read_bytes() if aside.exists() else None) == damaged


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux")
def test_a_full_disk_leaves_the_last_checkpoint_and_shows_in_the_metrics(site, tmp_path):
    def saved_position():
        with closing(StateFolder(tmp_path / "a").checkpoint(0)) as checkpoint:
            checkpoint.open(read_only=True)
            return checkpoint.head.progress.position

    messages = routes(5010)
    site.send(messages[:10])
    site.start()
    site.final_replies(10)
    site.send(messages[10:5000])
    worker = site.start(largest_file=100_000)
    site.await_replies(5000)
    worker.until(lambda: worker.total("gnd_checkpoint_failing") == 1)
    assert worker.total("gnd_checkpoint_failures_total") >= 1
    assert 10 <= saved_position() < 5000

    resource.prlimit(worker.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
    worker.until(lambda: worker.total("gnd_checkpoint_failing") == 0)
    assert saved_position() == 5000
    site.send(messages[5000:])
    assert site.final_replies(5010) == Unbroken([ring()], messages).replies


def test_a_slow_restore_of_a_journal_that_ends_in_an_open_transaction(site):
    messages = routes(40)
    site.send(messages[:20])
    site.start()
    site.final_replies(20)
    predecessor = site.bench.transactional(f"{site.group}-0")
    predecessor.begin()
    predecessor.append(site.journal, 1, site.bench.values(site.journal)[1:])
    predecessor.append(site.replies, 0, [b"never committed"])

    site.send(messages[20:])
    slow = ("gnd_worker.stream.partitions.recovery:Recovery.restore", "before", 1, 3)
    worker = site.start("b", traps=[slow], session_timeout=1.5, max_poll_interval=1.5)
    worker.says("trap")
    assert (worker.get("/healthz")[0], worker.get("/readyz")[0]) == (200, 503)
    site.await_replies(40)
    assert worker.total("gnd_recoveries_total") == 1
    assert site.final_replies(40) == Unbroken([ring()], messages).replies
