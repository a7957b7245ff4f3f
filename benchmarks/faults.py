"""Kills under load: is anything lost or doubled, and how long until replies flow again?

python -m benchmarks.faults [--kills 100] [--client confluent] [--policy adaptive]

Workers write link events, and are otherwise at their default settings. Every other kill has a spare
standing by; for the rest the same worker is started again at once, and its start-up counts.
"""

import argparse
import random
import statistics
import tempfile
import time
import uuid
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

from benchmarks import workloads
from benchmarks.fleet import Fleet
from benchmarks.table import Row, print_rows
from gnd_worker.engine.responder import Responder
from gnd_worker.model.network import Network
from gnd_worker.policies.names import PolicyName, default_policy
from gnd_worker.tools.local_broker import temporary_broker

_REQUESTS_A_SECOND = 2000
_ACTIVE_REQUESTS = 50_000
_TARGET_SECONDS = 15
_DEFAULT_POLICY = default_policy(has_plan=False).value


class _Load:
    """Requests keep coming at a steady rate, whether or not anyone answers."""

    def __init__(self, fleet: Fleet, requests: Iterator[bytes]) -> None:
        self._fleet, self._requests = fleet, requests
        self._began = time.monotonic()
        self.sent: list[bytes] = []

    def step(self) -> None:
        due = int((time.monotonic() - self._began) * _REQUESTS_A_SECOND) - len(self.sent)
        requests = list(islice(self._requests, due))
        self._fleet.send(requests)
        self.sent += requests
        self._fleet.read()

    def run(self, seconds: float) -> None:
        end = time.monotonic() + seconds
        while time.monotonic() < end:
            self.step()

    def until_logged(self, worker: str, text: str) -> None:
        since = time.monotonic()
        while text not in self._fleet.log(worker):
            self.step()
            self._fleet.check(since)

    def until_a_reply(self, since: float) -> float:
        """Seconds from `since`. What the dead worker had committed does not count."""
        self.run(1.0)
        before = len(self._fleet.replies)
        while len(self._fleet.replies) == before:
            self.step()
            self._fleet.check(since)
        return time.monotonic() - since


def _live_stream(network: Network) -> Iterator[bytes]:
    """Old requests are released, so the state levels off and snapshots are taken."""
    for number, route in enumerate(workloads.routes(network, 10**9), 1):
        yield route
        if number % 10 == 0:
            resize = b'{"id": "size%d", "kind": "resize", "request": "r%d", "demand": %.1f}'
            yield resize % (number, max(1, number - _ACTIVE_REQUESTS // 2), 0.1 + number % 70 / 7)
        if (old := number - _ACTIVE_REQUESTS) > 0:
            yield b'{"id": "end%d", "kind": "release", "request": "r%d"}' % (old, old)


def rows(
    bootstrap_servers: str,
    kills: int = 100,
    client: str = "kafka-python",
    policy: str = _DEFAULT_POLICY,
) -> Iterator[Row]:
    network, draw = workloads.network(workloads.GERMANY, _ACTIVE_REQUESTS), random.Random(0)
    links = f"bench-{uuid.uuid4().hex[:8]}-links"
    flags = {"policy": policy, "links-topic": links}
    waits: dict[str, list[float]] = {"a restart": [], "a spare": []}
    with (
        tempfile.TemporaryDirectory() as folder,
        Fleet(bootstrap_servers, Path(folder), network, client, flags) as fleet,
    ):
        owner, other = "a", "b"
        workers = {owner: fleet.start(owner)}
        load = _Load(fleet, _live_stream(network))
        load.until_a_reply(time.monotonic())
        for kill in range(kills):
            with_spare = kill % 2 == 1
            if with_spare:
                workers[other] = fleet.start(other)
                load.until_logged(other, "the group gave this worker")
                if "as a spare" not in fleet.log(other):
                    owner, other = other, owner
                    load.until_logged(owner, "goes on at offset")
            load.run(draw.uniform(0.2, 1.5))
            workers[owner].kill()
            killed_at = time.monotonic()
            workers[owner].wait()
            if with_spare:
                owner, other = other, owner
            else:
                workers[owner] = fleet.start(owner)
            waits["a spare" if with_spare else "a restart"].append(load.until_a_reply(killed_at))
        # The reply to a last request comes after any that was doubled. It is in the last commit.
        load.sent.append(b'{"id": "last", "kind": "release", "request": "r1"}')
        fleet.send(load.sent[-1:])
        seen = len(fleet.replies)
        while not any((r or b"").startswith(b'{"id":"last"') for r in fleet.replies[seen:]):
            seen = len(fleet.replies)
            fleet.await_replies(seen + 1)
        replies, events = fleet.values(fleet.replies_topic), fleet.values(links)

    unbroken = Responder(network, policy=policy, link_events=True).answer_all(load.sent)
    work, moves = f"{kills} kills under load, {client}, {policy}", unbroken.moves.total()
    beside = f"an unbroken run of {len(load.sent):,} requests, with {moves:,} moves"
    yield _comparison(f"{work}: replies", replies, unbroken.replies, beside)
    expected = [event for _, event in unbroken.link_events]
    yield _comparison(f"{work}: link events", events, expected, f"its {len(expected):,} events")
    for way, seconds in waits.items():
        if seconds:
            ours = f"median {statistics.median(seconds):.1f} s, worst {max(seconds):.1f} s"
            work = f"first reply after a kill, by {way}"
            yield Row(work, ours, "", max(seconds), at_most=_TARGET_SECONDS, unit=" s")


def _comparison(
    work: str, found: Sequence[bytes | None], expected: Sequence[bytes | None], beside: str
) -> Row:
    lost, extra = Counter(expected) - Counter(found), Counter(found) - Counter(expected)
    wrong = max(lost.total() + extra.total(), found != expected)
    ours = f"{lost.total()} lost, {extra.total()} doubled or different"
    return Row(work, ours, beside, wrong, at_most=0, unit="")


def main() -> None:
    parser = argparse.ArgumentParser(description="Kill workers under load.")
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--client", default="kafka-python", choices=["kafka-python", "confluent"])
    parser.add_argument("--policy", default=_DEFAULT_POLICY, choices=list(map(str, PolicyName)))
    arguments = parser.parse_args()
    with temporary_broker() as address:
        print_rows(rows(address, arguments.kills, arguments.client, arguments.policy))


if __name__ == "__main__":
    main()
