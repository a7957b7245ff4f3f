"""Reading state out of a real worker while it is busy."""

import json
import re

from gnd_worker import Client
from gnd_worker.engine.snapshot import load_snapshot
from gnd_worker.state.store import FIRST_FINISHED_SLOT, MemoryStore
from tests.support.worker_traffic import Unbroken, live, ring


def test_a_snapshot_of_a_busy_worker_equals_a_replay_up_to_its_offset(site, tmp_path):
    worker, messages, files = site.start(batch_size=10).ready(), live(900), []
    url = re.search(r"http://127\.0\.0\.1:\d+", worker.log)[0]
    whole = Unbroken([ring()], messages).replies
    with Client(worker_url=url, network="ring") as client:
        for start in range(0, len(messages), 300):
            site.send(messages[start : start + 300])
            site.await_replies(len(site.rows) + 1)
            files.append(tmp_path / f"{start}.jsonl.gz")
            client.export(files[-1])
        site.await_replies(len(whole))
        listed = [(reply.id, reply.sequence) for reply in client.requests()]

    expected, offsets = MemoryStore(), [0]
    replay = Unbroken([ring()], store=expected)
    for file in files:
        place = load_snapshot(file, "ring", store := MemoryStore()).place
        assert (place.topic, place.topic_id) == (
            site.requests,
            site.cluster.topic(site.requests).id,
        )
        replay.feed(messages[offsets[-1] : place.offset])
        offsets.append(place.offset)
        assert replies_in(store) == replies_in(expected)
        rest = Unbroken([ring()], messages[place.offset :], store=store)
        assert replay.replies + rest.replies == whole
    assert any(offset % 300 for offset in offsets), "none was taken amid a backlog"
    replay.feed(messages[offsets[-1] :])
    active = [reply for slot, reply in replies_in(expected) if slot < FIRST_FINISHED_SLOT]
    assert listed == [(reply["id"], reply["sequence"]) for reply in map(json.loads, active)]


def replies_in(store):
    return [(slot, entry[2]) for slot, entry in store.scan(0, 10**6)]
