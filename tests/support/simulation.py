"""Seeded fault schedules under the real loop. A seed reproduces its whole run.

python -m tests.support.simulation 10000       seeds 0 to 9999
python -m tests.support.simulation 1 --first 7 --log
"""

import argparse
import json
import logging
import math
import random
import shutil
import tempfile
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from unittest import mock

from gnd_worker.engine.reading.parsing import addressee
from gnd_worker.kafka.interface import BrokerError
from gnd_worker.model.errors import InputError
from gnd_worker.model.rules import OperatingRules
from gnd_worker.model.ticks import seconds_of
from gnd_worker.policies.names import PolicyName
from gnd_worker.state import partition_state
from gnd_worker.stream.settings import WorkerSettings
from gnd_worker.stream.topics.forwarding import mark, tick_mark
from gnd_worker.stream.topics.journal import read_directory
from gnd_worker.tools.exporter import NoStateError
from tests.support.simulation_client import SimulatedCluster
from tests.support.simulation_world import DEAD_LETTERS, JOURNAL, LINKS, REQUESTS, Killed, World
from tests.support.worker_traffic import (
    Unbroken,
    last_states,
    leased,
    live,
    ring,
    with_circuits,
    with_members_failing,
)

MESSAGES, MEMBERS = 120, 3
COMMIT_CALLS = {"produce", "add_offset", "end_transaction", "checkpoint"}
BETWEEN_TURNS = (
    *("stop", "disk", "outage", "expiry", "growth", "backup"),
    *("quota", "no coordinator", "open transaction", "no registry"),
)


class Schedule(World):
    """Kills, freezes and errors strike inside calls, and the other faults between turns."""

    def __init__(self, path, seed):
        self.draw = draw = random.Random(seed)
        # Rules call for the solver, which takes seconds, so few schedules have them.
        adaptive, has_rules = seed % 10 == 0, seed % 100 == 0
        self.names = [f"net{n}" for n in range(draw.choice([1, 2] if adaptive else [1, 1, 2, 4]))]
        costs = {"sigma": 3000, "capacity": 90 if has_rules else None} if adaptive else {}
        has_bundles, has_reserve = seed % 5 == 2, seed % 25 == 7
        if has_bundles:
            costs = {"members": MEMBERS, "capacity": draw.choice([8, 20, 60])}
        if has_reserve:
            del self.names[1:]
        super().__init__(path, [ring(name, **costs) for name in self.names])
        self.unsent, self.sent = live(MESSAGES * (1 + adaptive), self.names, seed)[::-1], []
        self.faults, self.stormy = Counter(), True
        self.rate = draw.choice([0.003, 0.01, 0.03]) / (1 + adaptive)
        self.may_grow, self.has_neighbours = draw.random() < 0.3, draw.random() < 0.3
        self.settings = {
            "batch_size": draw.choice([1, 3, 20, 10_000]),
            "retry_window": draw.choice([5, 1000]),
            "session_timeout": 2,
            "partitions": draw.choice([None, None, None, 3]),
            "links_topic": LINKS if adaptive or draw.random() < 0.3 else None,
        }
        if adaptive:
            self.settings |= {"policy": PolicyName.ADAPTIVE, "move_budget": 0.5}
        if has_rules:
            self.settings |= {"survive": "link", "max_utilisation": 0.8}
        if has_bundles:
            self.unsent = with_members_failing(self.unsent, MEMBERS, seed)
            self.settings |= {"links_topic": LINKS, "max_utilisation": draw.choice([None, 0.8])}
        if has_reserve:
            self.settings |= {
                "policy": draw.choice([PolicyName.ADAPTIVE, PolicyName.ADAPTIVE, None]),
                "survive": draw.choice(["link", "link", "node"]),
                "reserve": True,
                "max_stretch": draw.choice([1.5, 2]),
                "move_budget": 0.5,
            }
        self.has_time, self.sent_at = seed % 4 == 2, {}
        if self.has_time:
            self.unsent = leased(self.unsent, 20, seed)
            self.settings |= {"tick_interval": draw.choice([0.3, 2]), "hold": draw.choice([0, 5])}
        if seed % 3 == 0:
            self.unsent = with_circuits(self.unsent, seed)
        self.has_restore, self.exports = seed % 3 == 1, {}
        self.export_at = {name: self._a_moment(0.4) for name in self.names}
        """How many messages have been sent by then."""
        self.loss_at = max(self.export_at.values()) + self._a_moment(0.3)
        self._set_up_the_broker()
        self.slots = dict.fromkeys("abc"[: draw.choice([1, 2, 2, 3])])

    def _a_moment(self, share):
        return self.draw.uniform(0, share * MESSAGES) if self.has_restore else math.inf

    def _set_up_the_broker(self):
        draw, broker = self.draw, self.broker
        broker.draw = draw
        only_recent = {"message.timestamp.before.max.ms": "60000"} if draw.random() < 0.3 else {}
        broker.create_topic(REQUESTS, draw.choice([1, 1, 2, 5]), only_recent)
        if draw.random() < 0.3:
            broker.create_topic(DEAD_LETTERS, 1, {"cleanup.policy": "compact"})
        if draw.random() < 0.5:  # Then a step takes several records.
            broker.create_topic(JOURNAL, 1, {"max.message.bytes": "400", "retention.ms": "-1"})
        else:
            broker.hides_settings = draw.random() < 0.4
            broker.refused_settings = {"segment.bytes"} if draw.random() < 0.4 else set()

    def runs_a_task_now(self):
        return not self.stormy or self.draw.random() < 0.7

    def interfere(self, process, call, moment):
        rate = self.rate * (3 if call in COMMIT_CALLS else 1)
        if not self.stormy or self.draw.random() >= rate:
            return
        fault = self.draw.choice(["kill", "freeze", "error"])
        if fault == "error" and call in ("poll", "checkpoint") and self.draw.random() < 0.9:
            return
        self.faults[f"{fault} {moment} {call}"] += 1
        if fault == "kill":
            raise Killed
        if fault == "freeze":
            process.cluster.silent_since = self.broker.now
            self.run(self.draw.choice([0.5, 3, 6]))
            process.cluster.silent_since = None
        elif call != "checkpoint":
            raise BrokerError("no answer in time")

    def step(self):
        self._back_up_and_restore()
        for folder, process in self.slots.items():
            if not (process and process.alive) and (not self.stormy or self.draw.random() < 0.2):
                self._mistreat_folder(self.path / folder)
                self.slots[folder] = self.start(folder, **self.settings)
        if self.unsent and self.draw.random() < 0.3:
            partition = self.draw.randrange(len(self.broker.topics[REQUESTS].logs))
            some = [self.unsent.pop() for _ in range(min(len(self.unsent), self.draw.randrange(5)))]
            for message in some:
                offset = self.broker.write(REQUESTS, message, partition)
                self.sent_at[partition, offset] = self.broker.now
                self._copy_as_a_neighbour(message, partition, offset)
            self.sent += some
        if self.stormy and self.draw.random() < 3 * self.rate:
            self._strike()
        self.stormy &= bool(self.unsent)
        if not self.stormy:
            self.broker.byte_rate, self.broker.has_transactions = math.inf, True
        for process in filter(None, self.slots.values()):
            # These states are too small to need snapshots, so call for one now and then.
            eager = self.stormy and self.draw.random() < 0.03
            process.settings.journal_slack_bytes = -(1 << 30) if eager else 0
        super().step()

    def _back_up_and_restore(self):
        """Each network is exported at a moment of its own. Later only those files are left."""
        for name, moment in self.export_at.items():
            if name not in self.exports and len(self.sent) >= moment:
                with suppress(BrokerError, InputError, NoStateError):
                    self.exports[name] = self.export(name)
        is_due = len(self.sent) >= self.loss_at and len(self.exports) == len(self.names)
        if is_due and all(process.running for process in self.processes if process.alive):
            self.lose_journal_and_disks()
            self.settings["from"], self.loss_at = list(self.exports.values()), math.inf
            self.faults["restores from snapshots"] += 1

    def _copy_as_a_neighbour(self, message, partition, offset):
        """Other groups read the topic too, and those on the first release give no name."""
        others = [p for p in range(len(self.broker.topics[REQUESTS].logs)) if p != partition]
        while self.has_neighbours and message and others and self.draw.random() < 0.4:
            named, nameless = mark("other", partition, offset), mark("", partition, offset)[1:]
            headers = self.draw.choice([named, nameless, nameless, nameless * 2])
            self.broker.write(REQUESTS, message, self.draw.choice(others), headers=headers)
            self.faults["copies by other groups"] += 1

    def _strike(self):
        fault = self.draw.choice(BETWEEN_TURNS)
        process = self.draw.choice(list(self.slots.values()))
        if fault == "stop" and process and process.running:
            self.stormy = False
            process.stop()
            self.stormy = True
        elif fault == "disk" and process:
            process.disk_full = not process.disk_full
        elif fault == "outage":
            self.broker.down_until = self.broker.now + self.draw.choice([0.1, 2, 5])
        elif fault == "quota":
            self.broker.byte_rate = self.draw.choice([300, 3000, math.inf])
        elif fault == "no coordinator":
            self.broker.has_transactions = not self.broker.has_transactions
        elif fault == "open transaction":
            partition = self.draw.randrange(len(self.broker.topics[REQUESTS].logs))
            self.broker.leave_open(REQUESTS, partition, self.draw.choice([1, 10]))
        elif fault == "no registry":
            self.registry_away_until = self.broker.now + self.draw.choice([0.5, 5])
        elif fault == "expiry" and not self.has_restore:
            self.broker.offsets.clear()
        elif fault == "growth" and self.may_grow:
            self.broker.grow_topic(REQUESTS, len(self.broker.topics[REQUESTS].logs) + 1)
        elif fault == "backup" and process and process.folder.path.exists():
            shutil.rmtree(self.path / "backup", ignore_errors=True)
            shutil.copytree(process.folder.path, self.path / "backup")
        else:
            return
        self.faults[fault] += 1

    def _mistreat_folder(self, folder):
        files = sorted(folder.glob("*.sqlite"))
        if not files or self.draw.random() < 0.5:
            return
        fault, file = (
            self.draw.choice(["delete", "truncate", "garble", "old"]),
            self.draw.choice(files),
        )
        self.faults[fault] += 1
        content = bytearray(file.read_bytes())
        if fault == "truncate":
            file.write_bytes(content[: int(len(content) * self.draw.random())])
        elif fault == "garble" and content:
            for _ in range(self.draw.choice([1, 30, 1000])):
                content[int(len(content) * self.draw.random())] ^= 1 << self.draw.randrange(8)
            file.write_bytes(content)
        else:
            shutil.rmtree(folder)
            if fault == "old" and (self.path / "backup").exists():
                shutil.copytree(self.path / "backup", folder)

    def play(self):
        while self.unsent or self.stormy:
            self.step()
        if self.has_time:
            self.run(10)
            for process in self.processes:
                process.settings.tick_interval = 0
        self.settle()
        self.check()

    def _due(self):
        """The messages to answer, each network's in the order of its decisions."""
        homes, seen = read_directory(SimulatedCluster(self.broker), JOURNAL).homes, set()
        for partition, log in enumerate(self.broker.topics[REQUESTS].logs):
            sent_at = 0.0
            for offset, (_, value, headers, *_) in log.committed():
                sent_at = self.sent_at.get((partition, offset), sent_at)
                home = homes.get(value and addressee(value, self.names))
                if headers == list(tick_mark("gnd")):
                    assert self.has_time and home == partition
                    assert seconds_of(json.loads(value)["time"]) >= sent_at, "a tick came late"
                    yield value
                    continue
                if not headers:
                    if home in (None, partition):
                        yield value
                    continue
                *by, (_, original) = headers
                may_be_ours = by in ([], [("gnd-forwarded-by", b"gnd")])
                if by and may_be_ours:
                    assert (original, "ours") not in seen, "a request was forwarded twice"
                    seen.add((original, "ours"))
                if may_be_ours and home == partition and original not in seen:
                    seen.add(original)
                    yield value

    def check(self):
        logs, replies = self.broker.topics[REQUESTS].logs, self.values()
        ordered, settings = list(self._due()), WorkerSettings.model_construct(**self.settings)
        requests = [message for message in ordered if b'"tick"' not in (message or b"")]
        self.faults["circuits"] += sum(b'"start_on"' in (message or b"") for message in requests)
        self.faults["ticks"] += len(ordered) - len(requests)
        self.faults["expired"] += sum(b'"expired"' in reply for reply in replies)
        assert Counter(requests) == Counter(self.sent), "a request was lost or forwarded twice"
        unbroken = Unbroken(
            self.networks,
            ordered,
            policy=settings.policy,
            retry_window=settings.retry_window,
            rules=OperatingRules(**settings.given_rules),
            link_events=bool(settings.links_topic),
        )
        events = self.values(LINKS) if settings.links_topic else []
        self.faults["link events"] += len(events)
        self.faults["events of bundles"] += sum(b'"members"' in event for event in events)
        self.faults["members up"] += sum(b'"members_up"' in reply for reply in replies)
        if len(logs) == 1:
            assert replies == unbroken.replies
        assert sorted(replies) == sorted(unbroken.replies)
        assert sorted(self.values(DEAD_LETTERS)) == sorted(unbroken.dead)
        shown = [process.watcher.views for process in self.processes if process.alive]
        assert sorted(name for views in shown for name in views) == self.names
        for name, view in (item for views in shown for item in views.items()):
            assert _of(name, replies) == _of(name, unbroken.replies)
            due_events = _of(name, [event for _, event in unbroken.link_events])
            if "from" in self.settings:  # Every link was announced again.
                assert _awake(_of(name, events)) == _awake(due_events)
            else:
                assert _of(name, events) == due_events
            summary, meter = unbroken.responders[name].summary(), view.summary.meter
            assert view.summary == replace(summary, meter=meter)
            assert meter.bill_seconds == summary.meter.bill_seconds
            # After a restart, the all-on bill may differ in its last digit.
            assert math.isclose(meter.all_on_seconds, summary.meter.all_on_seconds)
            assert view.loads.tolist() == unbroken.responders[name].loads().tolist()
            if view.members:
                assert view.members.on.tolist() == unbroken.responders[name].members_on().tolist()
        assert sum(process.watcher.events["replies"] for process in self.processes) <= len(replies)


def _of(network, replies):
    return [reply for reply in replies if json.loads(reply)["network"] == network]


def _awake(events):
    return {link: state for link, state in last_states(events).items() if state != "asleep"}


def simulate(seed):
    """Raises if anything was lost or doubled. Returns what happened, with counts."""
    with (
        # A snapshot then takes many steps, as a large one does.
        mock.patch.multiple(partition_state, _PAGE=4, _SLICE_BYTES=2000),
        tempfile.TemporaryDirectory() as folder,
        Schedule(Path(folder), seed) as schedule,
    ):
        try:
            schedule.play()
        except Exception as error:
            error.add_note(f"python -m tests.support.simulation 1 --first {seed} --log")
            raise
        sources = [source for process in schedule.processes for source in process.watcher.sources]
        events = sum((process.watcher.events for process in schedule.processes), Counter())
        return schedule.faults + events + Counter(f"restored from {source}" for source in sources)


def main():
    parser = argparse.ArgumentParser(description="Run seeded fault schedules under the real loop.")
    parser.add_argument("count", type=int, nargs="?", default=10_000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--log", action="store_true", help="show the workers' logs")
    arguments = parser.parse_args()
    logging.basicConfig(level=logging.INFO if arguments.log else logging.CRITICAL)
    total = Counter()
    for seed in range(arguments.first, arguments.first + arguments.count):
        total += simulate(seed)
    for what, count in sorted(total.items()):
        print(f"{count:10,} {what}")
    print(f"{arguments.count:,} schedules: nothing lost, nothing doubled")


if __name__ == "__main__":
    main()
