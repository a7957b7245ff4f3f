"""Real workers, each with a real state folder, on the simulated broker and clock."""

import json
import shutil
from collections import Counter
from concurrent.futures import Future
from pathlib import Path

from gnd_worker.formats.messages.decoding import MessageDecoder, RegistryAwayError
from gnd_worker.state.checkpoint import Checkpoint, DiskError, StateFolder
from gnd_worker.stream.observer import Health, Observer
from gnd_worker.stream.runtime import Runtime
from gnd_worker.stream.served import Served
from gnd_worker.stream.settings import ExportSettings, WorkerSettings
from gnd_worker.stream.worker import Worker
from gnd_worker.tools.exporter import export_network
from tests.support.simulation_broker import SimulatedBroker
from tests.support.simulation_client import SimulatedCluster

REQUESTS, REPLIES = "gnd-requests", "gnd-replies"
DEAD_LETTERS, JOURNAL = "gnd-requests-dead-letters", "gnd-state"
LINKS = "gnd-links"


class Killed(BaseException):
    pass


class SimulatedRuntime(Runtime):
    """Tasks wait until the world runs them, as a thread waits for its processor."""

    def __init__(self, broker):
        super().__init__()
        self._broker, self.tasks = broker, []

    def now(self):
        return self._broker.now

    def time(self):
        return self._broker.now

    def sleep(self, seconds):
        self._broker.wait(seconds)

    def spawn(self, task):
        self.tasks.append((task, Future()))
        return self.tasks[-1][1]

    def wait_for(self, tasks, seconds):
        pass

    def run_a_task(self):
        task, future = self.tasks.pop(0)
        try:
            future.set_result(task())
        except Exception as error:
            future.set_exception(error)


class SimulatedDecoder(MessageDecoder):
    """As if every message needed a registry that may be away."""

    def __init__(self, world):
        super().__init__()
        self._world = world

    def requests(self, values, headers):
        if self._world.broker.now < self._world.registry_away_until:
            raise RegistryAwayError("the schema registry does not answer")
        return super().requests(values, headers)


class SimulatedCheckpoint(Checkpoint):
    def __init__(self, path, process):
        super().__init__(path)
        self._process = process

    def write(self, changes, head):
        self._process.interfere("checkpoint", "before")
        if self._process.disk_full:
            raise DiskError("database or disk is full")
        super().write(changes, head)
        self._process.interfere("checkpoint", "after")


class SimulatedFolder(StateFolder):
    def __init__(self, path, process):
        super().__init__(path)
        self._process, self.opened = process, []

    def checkpoint(self, partition):
        self.opened.append(SimulatedCheckpoint(super().checkpoint(partition).path, self._process))
        return self.opened[-1]


class Watcher(Observer):
    """Keeps what was reported, and fails on a view of anything that is not committed."""

    def __init__(self, world):
        self._world = world
        self.views, self.lags, self.events, self.sources = {}, {}, Counter(), []
        self.hold_ups = {}
        self.last_health = Health(True, False, "")

    def health(self, health):
        self.last_health = health

    def network_changed(self, view):
        self.views[view.name] = view
        has_loss = any(process.settings.accept_data_loss for process in self._world.processes)
        if has_loss or not self._world.has_every_reply:
            return  # Its last reply may be on another cluster, or its number skipped to.
        wanted = f'"network":{json.dumps(view.name)},"sequence":{view.summary.sequence},'.encode()
        replies = self._world.broker.topics[REPLIES].logs[0].records
        assert view.summary.sequence == 0 or any(
            reply and reply.is_committed and wanted in reply.value for reply in reversed(replies)
        )

    def network_dropped(self, name):
        del self.views[name]

    def batch_committed(self, report):
        self.events["replies"] += sum(sum(counts.values()) for counts in report.replies.values())
        for name in ("dead_letters", "tombstones", "forwarded"):
            self.events[name] += getattr(report, name)
        for moves in report.moves.values():
            self.events.update({f"moves: {reason}": count for reason, count in moves.items()})

    def held_up(self, partition, waiting, upstream):
        self.hold_ups[partition] = waiting, upstream

    def lag(self, partition, messages):
        self.lags[partition] = messages

    def partition_dropped(self, partition):
        self.lags.pop(partition, None)

    def partition_recovered(self, partition, seconds, source):
        self.sources.append(source)

    def transaction_failed(self, partition):
        self.events["failed transactions"] += 1

    def checkpoint_failed(self, partition):
        self.events["failed checkpoints"] += 1

    def snapshot_written(self, partition):
        self.events["snapshots"] += 1


class Process:
    def __init__(self, world, path, networks, plans=(), **settings):
        self.world, self.disk_full, self.alive = world, False, True
        self.folder, self.watcher = SimulatedFolder(path, self), Watcher(world)
        self.cluster = SimulatedCluster(world.broker, self.interfere)
        self.runtime = SimulatedRuntime(world.broker)
        given = WorkerSettings.model_construct(**{"bound_cpu_share": 0} | settings)
        self.settings = given
        served = Served(given, networks, plans)
        self.worker = Worker(given, served, self.cluster, self.folder, self.watcher, self.runtime)
        self.worker._decoder = SimulatedDecoder(world)

    @property
    def running(self):
        return self.cluster.silent_since is None

    def interfere(self, call, moment):
        self.world.interfere(self, call, moment)

    def step(self):
        """An error that would end the process is raised."""
        try:
            if self.runtime.tasks and self.world.runs_a_task_now():
                self.runtime.run_a_task()
            self.worker.turn()
        except Killed:
            self.kill()
        except Exception:
            self.stop()
            raise

    def stop(self):
        try:
            self.worker.close()
        except Killed:
            pass
        finally:
            self.kill()

    def kill(self):
        self.alive, self.cluster.silent_since = False, self.world.broker.now
        for checkpoint in self.folder.opened:
            checkpoint.close()


class World:
    """No faults happen unless `interfere` is replaced."""

    def __init__(self, path, networks):
        self.path, self.networks = path, networks
        self.broker, self.processes = SimulatedBroker(), []
        self.registry_away_until, self.has_every_reply = 0.0, True

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self.processes:
            process.kill()

    def interfere(self, process, call, moment):
        pass

    def runs_a_task_now(self):
        return True

    def start(self, folder="a", networks=None, **settings):
        self.processes.append(
            Process(self, self.path / folder, networks or self.networks, **settings)
        )
        return self.processes[-1]

    def move_to_a_new_cluster(self):
        self.broker = SimulatedBroker(self.broker.topic_ids)

    def export(self, name="ring", interfere=lambda call, moment: None, **settings):
        """A new snapshot's path."""
        path = self.path / f"{name}-{len(list(self.path.glob('*.jsonl')))}.jsonl"
        given = ExportSettings(network=[name], **settings)
        export_network(SimulatedCluster(self.broker, interfere), given, path)
        return path

    def lose_journal_and_disks(self):
        for process in self.processes:
            if process.alive:
                process.kill()
        self.broker.delete_topic(JOURNAL)
        for folder in filter(Path.is_dir, self.path.iterdir()):
            shutil.rmtree(folder)

    def send(self, messages, partition=0, **more):
        self.broker.create_topic(REQUESTS, 1)
        for message in messages:
            self.broker.write(REQUESTS, message, partition, **more)

    def values(self, topic=REPLIES):
        return [record.value for record in self.broker.committed(topic)]

    def step(self):
        self.broker.wait(0.01)
        for process in self.processes:
            if process.running:
                process.step()

    def run(self, seconds):
        deadline = self.broker.now + seconds
        while self.broker.now < deadline:
            self.step()

    def settle(self, patience=600):
        """Until every worker is ready, and has had nothing to do for a while.

        Workers wait in turn on one clock, so each idle one adds half a second to a step.
        """
        deadline, calm_since = self.broker.now + patience, self.broker.now
        while self.broker.now < calm_since + 2.5 * max(1, sum(p.alive for p in self.processes)):
            self.step()
            watchers = [process.watcher for process in self.processes if process.alive]
            ready = all(w.last_health.ready and not any(w.lags.values()) for w in watchers)
            held = sorted(partition for watcher in watchers for partition in watcher.lags)
            logs = self.broker.topics[REQUESTS].logs if ready else []
            used = {partition for partition, log in enumerate(logs) if log.records}
            if not ready or len(held) > len(set(held)) or not used <= set(held):
                calm_since = self.broker.now
            assert self.broker.now < deadline, [watcher.last_health for watcher in watchers]

    def serve(self, messages=(), **settings):
        """The views of a worker that has answered these messages and stopped."""
        self.send(messages)
        process = self.start(**settings)
        self.settle()
        views = dict(process.watcher.views)
        process.stop()
        return views
