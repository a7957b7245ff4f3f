"""Link events and the adaptive policy's moves, from real workers on a real broker."""

import json
import os
import runpy
import shutil
import sys
from importlib import import_module
from pathlib import Path

from gnd_worker.tools.local_broker import Child
from tests.stream.test_worker_losses import admin
from tests.support.clusters import CLIENTS
from tests.support.command import gnd
from tests.support.worker_process import as_flags, producer_call
from tests.support.worker_traffic import last_states, live, numbers_rise, ring_file, route

CONTROLLER = Path(__file__).parents[2] / "examples" / "link_controller.py"
RELEASE = b'{"id": "end", "kind": "release", "request": "r"}'
GEANT_HOURS = int(os.environ.get("GEANT_HOURS", "3"))
"""The whole case has 48."""


def replayed(tmp_path, network, messages, rules):
    """The replies and the link events."""
    file, recording, replies, events = (tmp_path / name for name in ("n.json", "in", "out", "ev"))
    file.write_text(json.dumps(network))
    recording.write_bytes(b"\n".join(messages))
    outputs = "--replies", replies, "--link-events", events, "--no-lower-bound"
    gnd("replay", file, recording, *as_flags(rules), *outputs, check=True)
    return replies.read_bytes().splitlines(), events.read_bytes().splitlines()


def kill_four_workers_and_start_a_fifth(site, network, settings, replies):
    """Each dies at its fifth commit. The fourth has only the journal to start from."""
    for turn, moment in enumerate(["before", "after", "after", "before"]):
        client, folder = CLIENTS[turn % 2], "ab"[turn // 3]
        trap = (producer_call(client, "commit"), moment, 5, "kill")
        worker = site.start(folder, [network], [trap], client=client, **settings)
        assert worker.exit_status() == -9
    assert site.poll() < len(replies)
    site.start("a", [network], **settings)


def test_a_worker_killed_several_times_gives_the_replays_replies_and_link_events(site, tmp_path):
    network, messages = ring_file(sigma=30_000, capacity=250), list(filter(None, live(700)))
    rules = {"policy": "adaptive", "survive": "link", "max_utilisation": 0.8, "move_budget": 0.3}
    replies, events = replayed(tmp_path, network, messages, rules)
    assert {"saving", "drain"} <= {json.loads(reply).get("reason") for reply in replies}
    assert {json.loads(event)["state"] for event in events} == {"on", "asleep", "down"}

    site.send(messages)
    settings = rules | {"links_topic": f"{site.group}-links", "batch_size": 37}
    kill_four_workers_and_start_a_fifth(site, network, settings, replies)
    assert site.final_replies(len(replies)) == replies
    rows = site.bench.read_all(settings["links_topic"])
    assert [row[3] for row in rows] == events
    assert [row[2].decode() for row in rows] == [f"ring/{json.loads(e)['link']}" for e in events]
    assert site.cluster.topic_config(settings["links_topic"])["cleanup.policy"] == "compact"


def test_kills_change_nothing_on_geant_under_all_the_rules(site, shared, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(shared / "cases")
    case = import_module("make_safe").case("geant")
    messages = [json.dumps(m).encode() for hour in case.intervals()[:GEANT_HOURS] for m in hour]
    flags = (flag.removeprefix("--").partition("=") for flag in case.flags())
    rules = {name: value or True for name, _, value in flags}
    replies, events = replayed(tmp_path, case.network, messages, rules)

    site.send(messages)
    topic = f"{site.group}-links"
    settings = rules | {"links_topic": topic, "tick_interval": 0, "batch_size": len(messages) // 20}
    kill_four_workers_and_start_a_fifth(site, case.network, settings, replies)
    assert site.final_replies(len(replies)) == replies
    assert events and site.bench.values(topic) == events


def test_a_restored_folder_reuses_no_number_and_announces_every_link(site, tmp_path):
    links = f"{site.group}-links"
    site.send([route("r", target=1)])
    site.start(links_topic=links)
    site.final_replies(1)
    shutil.copytree(tmp_path / "a", tmp_path / "backup")
    site.send([RELEASE])
    site.start("a", [ring_file(sigma=21)], links_topic=links)
    site.final_replies(2)
    assert last_states(site.bench.values(links)) == {"L0": "asleep"}

    admin(site, "delete_topics", site.journal)
    site.bench.until(lambda: site.cluster.topic(site.journal) is None)
    site.send([route("s", target=1)])
    site.start("backup", [ring_file(sigma=21)], links_topic=links, accept_data_loss=True)
    site.final_replies(3)
    site.send([route("t", target=1)])
    site.start("backup", [ring_file(sigma=22)], links_topic=links)
    assert numbers_rise(site.final_replies(4))
    asleep = {link["id"]: "asleep" for link in ring_file()["links"]}
    assert last_states(site.bench.values(links)) == asleep | {"L0": "on"}


def test_the_example_controller_installs_paths_between_waking_and_sleeping(site, tmp_path):
    topic = f"{site.group}-links"
    worker = site.start(links_topic=topic).ready()
    site.send([route("r", target=1)])
    flags = "--grace=0", f"--replies-topic={site.replies}", f"--group={site.group}-controller"
    command = [sys.executable, str(CONTROLLER), site.bootstrap_servers, topic, *flags]
    expected = ["ring/L0 on", "ring/r assigned", "ring/r released", "ring/L0 off"]
    with Child(command, tmp_path / "controller.log") as controller:
        worker.until(lambda: controller.output().splitlines() == expected[:2])
        site.send([RELEASE])
        worker.until(lambda: controller.output().splitlines() == expected)


def test_the_example_controller_keeps_its_order_when_one_topic_is_ahead(capsys):
    def reply(name, status, sequence, **more):
        return {"network": "n", "id": name, "status": status, "sequence": sequence, **more}

    def event(link, state, sequence, **more):
        return {"network": "n", "link": link, "state": state, "sequence": sequence, **more}

    controller = runpy.run_path(str(CONTROLLER))["Controller"](grace_seconds=0)
    rounds = [
        ([reply("b", "assigned", 2)], [], []),
        (
            [reply("a", "assigned", 1), reply("a", "assigned", 1, duplicate=True)],
            [event("A", "on", 1), event("B", "on", 2), event("A", "asleep", 3)],
            ["A on", "B on", "a assigned", "b assigned"],
        ),
        ([reply("a", "rerouted", 3)], [event("B", "asleep", 4)], ["a rerouted", "A off"]),
        ([], [event("B", "on", 5)], ["B on"]),
        ([], [], []),
        ([reply("c", "assigned", 6)], [event("C", "on", 6, members=3)], ["C at least 3 on"]),
        (
            [reply("c", "resized", 7)],
            [event("C", "on", 7, members=1)],
            ["C at least 1 on", "c assigned"],
        ),
        ([], [], ["c resized", "C at most 1 on"]),
        ([], [event("C", "asleep", 7, members=0)], ["C off"]),
    ]
    for replies, events, calls in rounds:
        controller.take(replies, events)
        assert capsys.readouterr().out.splitlines() == [f"n/{call}" for call in calls]
