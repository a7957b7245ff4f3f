"""What a release's worker leaves behind when it dies in mid-stream, and what it would reply next.

The checkpoint is older than the journal. Requests of every kind are active, a link is down, and
forwarded copies wait in the requests topic, behind others that were answered.
"""

import gzip
import json
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path
from urllib.request import urlopen

from prometheus_client.parser import text_string_to_metric_families

from gnd_worker.tools.local_broker import free_port
from tests.promises import mixed_samples, samples, surface, topics
from tests.promises.release import write_packed

# Each group's networks share partition 0, as the topic gets its second partition only later.
_THREE = ["--network", "mesh.json", "arcs.json", "planned.json", "--plan", "plan.json"]
_RULED = ["--network", "plain.json", "duplex.json", "--survive", "link", "--max-utilisation", "0.7"]
GROUPS = {
    "checkpoint": _THREE,
    "journal": _THREE,
    "fractional": ["--network", "mesh.json", "--policy", "fractional"],
    "adaptive": [*_RULED, "--policy", "adaptive", "--move-budget", "0.5"],
    "ruled-journal": [*_RULED, "--policy", "greedy"],
}
NETWORKS = [samples.mesh("mesh"), samples.mesh("arcs", directed=True), samples.mesh("planned")]
NETWORKS += [mixed_samples.backbone("plain"), mixed_samples.backbone("duplex", duplex=True)]
PATIENCE = 200


class Worker:
    def __init__(self, process, listen):
        self._process, self._listen = process, listen

    def get(self, path):
        try:
            with urlopen(f"http://{self._listen}{path}", timeout=10) as response:
                return response.read().decode()
        except OSError:
            return ""

    def total(self, metric):
        families = text_string_to_metric_families(self.get("/metrics"))
        return sum(s.value for family in families for s in family.samples if s.name == metric)

    def until(self, condition):
        deadline = time.monotonic() + PATIENCE
        while not condition():
            assert self._process.poll() is None, "the worker has stopped; see its log"
            assert time.monotonic() < deadline, "waited in vain"
            time.sleep(0.2)


def topic_names(release, group):
    """Of the requests, the replies and the journal."""
    return [f"{release.name}-{group}-{name}" for name in ("requests", "replies", "state")]


def links_topic(release, group):
    return f"{release.name}-{group}-links" if "--survive" in GROUPS.get(group, ()) else None


@contextmanager
def running(gnd, environment, address, release, group, state_dir):
    requests, replies, _ = topic_names(release, group)
    listen = f"127.0.0.1:{free_port()}"
    flags = ["-b", address, "--group", f"{release.name}-{group}", "--state-dir", state_dir]
    flags += ["--requests-topic", requests, "--replies-topic", replies, "--partitions", "1"]
    flags += ["--links-topic", links] if (links := links_topic(release, group)) else []
    command = [sys.executable, *gnd, "run", *GROUPS.get(group, _THREE), *flags, "--listen", listen]
    with subprocess.Popen(command, env=environment, cwd=release / "state") as process:
        try:
            worker = Worker(process, listen)
            worker.until(lambda: worker.get("/readyz"))
            yield worker
        finally:
            process.terminate()
    assert process.returncode == 0


def capture(checkout, address, release):
    """Fills the release's state/."""
    folder = release / "state"
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        for network in NETWORKS:
            file = f"{network['name']}.json"
            (scratch / file).write_text(json.dumps(network))
            checkout.gnd("convert", scratch / file, "-o", folder / file)
        (scratch / "forecast.jsonl").write_text(samples.as_lines(samples.growing(NETWORKS[2])))
        checkout.gnd(
            "plan", "planned.json", scratch / "forecast.jsonl", "-o", "plan.json", cwd=folder
        )
        for group in GROUPS:
            (folder / group).mkdir()
            _capture_group(checkout, address, release, group, scratch / group)


def served_facts(gnd, environment, address, release, state_dir):
    """The routes and metrics of a new worker that has answered a stream."""
    requests, _, _ = topic_names(release, "new")
    with running(["-m", "gnd_worker"], environment, address, release, "new", state_dir) as worker:
        gnd("send", release / "replies/mesh-growing.jsonl.gz", "-b", address, "--topic", requests)
        worker.until(lambda: worker.total("gnd_active_requests") > 100)
        worker.until(lambda: worker.total("gnd_checkpoint_size_bytes"))
        worker.until(lambda: worker.total("gnd_certified_ratio"))
        worker.until(lambda: worker.total("gnd_shortest_path_cost"))
        return surface.served(worker)


def _stretches(group):
    """Up to the checkpoint, up to the journal's end, and after it; each sent home, then away."""
    stretches = [[] for _ in range(6)]
    for network in NETWORKS:
        if f"{network['name']}.json" not in GROUPS[group]:
            continue
        parts = _ruled_parts(network) if "--survive" in GROUPS[group] else _plain_parts(network)
        for stretch, part in zip(stretches, parts, strict=True):
            stretch += part
    return stretches


def _plain_parts(network):
    requests, steady = samples.Requests(network), network["name"] == "planned"
    more = requests.growth if steady else requests.turnover
    first = requests.growth(50) + requests.mistakes()
    return [
        first + ([] if steady else requests.link("n3-n4", up=False)),
        requests.growth(4),
        more(16),
        more(4),
        first[::5] + more(20) + ([] if steady else requests.link("n5-n6", up=False)),
        requests.growth(6) + requests.ending(),
    ]


def _ruled_parts(network):
    """Protected routes, metadata and resized requests, with links drained, down and standing by."""
    requests = mixed_samples.Mixed(network, protect=True)
    first = requests.growth(12) + requests.drain("n0-spur") + requests.drain("n6-n7")
    first += requests.traffic(70)
    return [
        first + requests.link("group:duct3", up=False),
        requests.traffic(4),
        requests.traffic(16),
        requests.traffic(4),
        first[::5] + requests.traffic(20) + requests.link("group:duct3", up=True),
        requests.growth(6) + requests.ending(),
    ]


def _capture_group(checkout, address, release, group, state_dir):
    folder, stretches = release / "state" / group, iter(_stretches(group))
    requests, replies, journal = topic_names(release, group)
    where = ["-b", address, "--topic", requests]

    def serve_a_stretch():
        gnd = ["-m", "gnd_worker"]
        with running(gnd, checkout.environment, address, release, group, state_dir) as worker:
            topics.grow(address, requests, 2)
            for partition in (0, 1):
                stretch = next(stretches)
                lines = samples.as_lines(stretch).encode()
                checkout.gnd("send", "-", *where, "--partition", partition, input=lines)
                last = f'{{"id":"{stretch[-1]["id"]}"'
                worker.until(lambda last=last: last in "".join(topics.values(address, replies)))

    serve_a_stretch()
    inspected = json.loads(checkout.gnd("inspect", state_dir, "--json"))
    if "journal" not in group:
        (folder / "inspected.json").write_text(json.dumps(inspected) + "\n")
        for file in state_dir.glob("*.sqlite"):
            packed = folder / f"{file.name}.gz"
            packed.write_bytes(gzip.compress(file.read_bytes(), mtime=0))
    serve_a_stretch()
    answered, home_steps = (
        len(topics.values(address, replies)),
        topics.committed(address, journal, 1),
    )
    links = links_topic(release, group)
    stored = {links: topics.describe(address, links)} if links else {}
    serve_a_stretch()
    stored |= {name: topics.describe(address, name) for name in (requests, journal)}
    if links:
        write_packed(folder / "all.events.gz", "\n".join(topics.values(address, links)) + "\n")
    # As if the home partition's worker had died, and the other one had gone on forwarding.
    stored[journal]["partitions"][1] = home_steps
    write_packed(folder / "topics.json.gz", json.dumps(stored))
    every_reply = topics.values(address, replies)
    write_packed(folder / "earlier.replies.gz", "\n".join(every_reply[:answered]) + "\n")
    write_packed(folder / "next.replies.gz", "\n".join(every_reply[answered:]) + "\n")
    if group == "fractional":
        checkout.gnd("record", folder / "recording.jsonl.gz", *where)
