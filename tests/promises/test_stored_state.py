"""What a release's worker stored opens whole, and the stream goes on as it would have."""

import gzip
import json
import os
from pathlib import Path

import pytest

from tests.promises import topics
from tests.promises.release import RELEASES, packed_lines
from tests.promises.stored_state import links_topic, running, topic_names


def groups_with(file):
    found = ((r, path.parent.name) for r in RELEASES for path in sorted(r.glob(f"state/*/{file}")))
    cases = [pytest.param(release, group, id=f"{release.name}-{group}") for release, group in found]
    return pytest.mark.parametrize(("release", "group"), cases)


def unpacked_checkpoints(folder, state_dir):
    state_dir.mkdir()
    for file in folder.glob("*.sqlite.gz"):
        (state_dir / file.stem).write_bytes(gzip.decompress(file.read_bytes()))
    return state_dir


def with_only_the_keys_of(then, now):
    if isinstance(then, list):
        return [with_only_the_keys_of(*pair) for pair in zip(then, now, strict=True)]
    if isinstance(then, dict):
        return {key: with_only_the_keys_of(value, now[key]) for key, value in then.items()}
    return now


@groups_with("inspected.json")
def test_a_checkpoint_reads_as_it_did(gnd, release, group, tmp_path):
    folder = release / "state" / group
    now = json.loads(gnd("inspect", unpacked_checkpoints(folder, tmp_path / "state"), "--json"))
    then = json.loads((folder / "inspected.json").read_bytes())
    assert with_only_the_keys_of(then, now) == then


@groups_with("topics.json.gz")
def test_an_upgraded_worker_gives_the_next_replies(broker, release, group, tmp_path):
    folder, address = release / "state" / group, broker.bootstrap_servers
    stored = json.loads(*packed_lines(folder / "topics.json.gz"))
    topics.restore(address, stored)
    ids = {name: topic["id"] for name, topic in stored.items()}
    gnd = [Path(__file__).with_name("with_topic_ids.py"), json.dumps(ids)]
    state_dir = unpacked_checkpoints(folder, tmp_path / "state")
    expected = packed_lines(folder / "next.replies.gz")
    _, replies, _ = topic_names(release, group)
    with running(gnd, os.environ, address, release, group, state_dir) as worker:
        worker.until(lambda: len(topics.values(address, replies)) >= len(expected))
        worker.until(lambda: worker.total("gnd_active_requests") == worker.total("gnd_cost") == 0)
        source = "journal" if "journal" in group else "checkpoint"
        assert f'gnd_recoveries_total{{source="{source}"}} 2.0' in worker.get("/metrics")
    assert topics.by_network(topics.values(address, replies)) == topics.by_network(expected)
    if links := links_topic(release, group):
        events = packed_lines(folder / "all.events.gz")
        assert topics.by_network(topics.values(address, links)) == topics.by_network(events)
