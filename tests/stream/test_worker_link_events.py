"""Link events and the adaptive policy's moves, from real workers on a real broker."""

import json
import sys
from pathlib import Path

from gnd_worker.tools.local_broker import Child
from tests.support.clusters import CLIENTS
from tests.support.command import gnd
from tests.support.worker_process import producer_call
from tests.support.worker_traffic import live, ring_file, route

CONTROLLER = Path(__file__).parents[2] / "examples" / "link_controller.py"


def test_a_worker_killed_several_times_gives_the_replays_replies_and_link_events(site, tmp_path):
    network, messages = ring_file(sigma=30_000, capacity=250), list(filter(None, live(700)))
    file, recording, replies, events = (tmp_path / name for name in ("n.json", "in", "out", "ev"))
    file.write_text(json.dumps(network))
    recording.write_bytes(b"\n".join(messages))
    rules = {"policy": "adaptive", "survive": "link", "max_utilisation": 0.8, "move_budget": 0.3}
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in rules.items()]
    outputs = "--replies", replies, "--link-events", events, "--no-lower-bound"
    gnd("replay", file, recording, *flags, *outputs, check=True)
    replies, events = replies.read_bytes().splitlines(), events.read_bytes().splitlines()
    assert {"saving", "drain"} <= {json.loads(reply).get("reason") for reply in replies}
    assert {json.loads(event)["state"] for event in events} == {"on", "asleep", "down"}

    site.send(messages)
    settings = rules | {"links_topic": f"{site.group}-links", "batch_size": 37}
    for turn, moment in enumerate(["before", "after", "after", "before"]):
        client, folder = CLIENTS[turn % 2], "ab"[turn // 3]
        trap = (producer_call(client, "commit"), moment, 5, "kill")
        worker = site.start(folder, [network], [trap], client=client, **settings)
        assert worker.exit_status() == -9
    assert site.poll() < len(replies)
    site.start("a", [network], **settings)
    assert site.final_replies(len(replies)) == replies
    rows = site.bench.read_all(settings["links_topic"])
    assert [row[3] for row in rows] == events
    assert [row[2].decode() for row in rows] == [f"ring/{json.loads(e)['link']}" for e in events]
    assert site.cluster.topic_config(settings["links_topic"])["cleanup.policy"] == "compact"


def test_the_example_controller_switches_a_port_on_and_later_off(site, tmp_path):
    topic = f"{site.group}-links"
    worker = site.start(links_topic=topic).ready()
    site.send([route("r", target=1)])
    command = [sys.executable, str(CONTROLLER), site.bootstrap_servers, topic, "--grace", "0.2"]
    with Child(command, tmp_path / "controller.log") as controller:
        worker.until(lambda: controller.output() == "ring/L0 on\n")
        site.send([b'{"id": "end", "kind": "release", "request": "r"}'])
        worker.until(lambda: controller.output() == "ring/L0 on\nring/L0 off\n")
