"""What follows a compiled run: its replies go out, and its entries go to the store."""

from itertools import compress
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from gnd_worker.compiled.kernels import Floats, Ints, Longs
from gnd_worker.engine.fast_lane.reader import MessageReader, ReadMessages
from gnd_worker.engine.fast_lane.reply_kernel import STATUSES, RunWriter
from gnd_worker.engine.fast_lane.steps import (
    CHOICE,
    DETOUR,
    MOVE,
    PAIRS,
    RELEASE,
    RESIZE,
    ROUTE,
    Run,
)
from gnd_worker.engine.lifecycle.placements import LONGEST_KEPT, Placements
from gnd_worker.engine.reply_text import (
    METADATA_FIELD,
    demand_of,
    metadata_of,
    with_demand,
    with_metadata,
)
from gnd_worker.engine.reports import Answers
from gnd_worker.loads.active import PLAIN
from gnd_worker.problem.kinds.choose import Choose
from gnd_worker.problem.kinds.route import Route
from gnd_worker.state.store import Entry

_KINDS = {
    **dict.fromkeys((ROUTE, DETOUR, *PAIRS, MOVE), Route.name),
    **{CHOICE: Choose.name, RELEASE: "release", RESIZE: "resize"},
}
_content, _reply = itemgetter(1), itemgetter(2)


class _Changes(NamedTuple):
    """A run's releases and resizes, in order."""

    steps: Longs
    slots: list[int]
    demands: Floats
    """0 for a release."""
    stored: list[Entry]
    """Of the requests, before the change."""
    own: list[Entry]
    """Of the messages."""
    last_replies: list[bytes]
    """Of the released requests only."""


class RunRecorder:
    """The kernel has already changed the loads, the ids and the table of active requests."""

    def __init__(self, placements: Placements, reader: MessageReader, run: Run) -> None:
        self._placements, self._registry = placements, placements.registry
        self._reader, self._run = reader, run
        self.writer = RunWriter(placements.layout)

    def record_messages(self, messages: ReadMessages, first: int, count: int) -> None:
        """The run answered `count` messages from `first` on."""
        rows, run, store = slice(first, first + count), self._run, self._registry.store
        actions, ids = messages.steps.actions[rows], messages.ids[rows]
        subjects = list(filter(None, messages.subjects[rows]))
        sequence = self._placements.replies.sequence + 1
        replies, last_replies = self.writer.write(run, actions, sequence, ids, subjects)
        if messages.metadata or messages.tasks:
            for step in range(count):
                if text := messages.metadata.get(first + step):
                    replies[step] = with_metadata(replies[step], text)
                if task := messages.tasks.get(first + step):
                    self._placements.count(task, 1)
        entries = list(zip(ids, messages.bodies[rows], replies, strict=True))
        if subjects:
            # New requests are stored first, as a later step may be about one of them.
            is_new = actions <= CHOICE
            new = list(compress(entries, is_new.tolist()))
            store.put_each(run.slots[:count][is_new].tolist(), new)
            steps = np.flatnonzero(~is_new)
            slots, demands = run.slots[steps].tolist(), messages.steps.demands[first + steps]
            own = list(compress(entries, (~is_new).tolist()))
            changes = _Changes(
                steps, slots, demands, self._fetch(slots, subjects), own, last_replies
            )
            self._count_tasks(changes)
            _echo_metadata(changes, replies)
            self._store_changes(changes)
        else:
            store.put(sequence, entries)
        answers = self._send(actions, ids, replies)
        answers.origins += range(answers.consumed, answers.consumed + count)
        answers.consumed += count

    def record_moves(self, actions: Ints, slots: list[int]) -> None:
        """The run took these requests off failed links."""
        stored = self._registry.entries(slots)
        ids, sequence = [entry[0] for entry in stored], self._placements.replies.sequence + 1
        replies, _ = self.writer.write(self._run, actions, sequence, ids, [])
        entries = []
        for step, (request_id, content, former) in enumerate(stored):
            if metadata := metadata_of(former):
                replies[step] = with_metadata(replies[step], metadata)
            demand = demand_of(former)
            reply = replies[step] if demand is None else with_demand(replies[step], demand)
            entries.append((request_id, content, reply))
        self._registry.store.put_each(slots, entries)
        answers = self._send(actions, ids, replies)
        answers.origins += [-1] * len(slots)
        answers.moves["failure"] += len(slots)

    def _send(self, actions: Ints, ids: list[str], replies: list[bytes]) -> Answers:
        answers = self._placements.replies.answers
        self._placements.replies.sequence += len(ids)
        answers.keys += ids
        answers.replies += replies
        for action, count in enumerate(np.bincount(actions).tolist()):
            if count:
                answers.counts[_KINDS[action], STATUSES[action]] += count
        return answers

    def _fetch(self, slots: list[int], ids: list[str]) -> list[Entry]:
        stored = self._registry.entries(slots)
        if [entry[0] for entry in stored] != ids:
            # Nothing has been published, and the next process salts its hashes differently.
            raise RuntimeError("two request ids have the same 64-bit hash; start again")
        return stored

    def _count_tasks(self, changes: _Changes) -> None:
        """The kernel counts only plain routes out of the demands."""
        run, placements, stored = self._run, self._placements, changes.stored
        others = np.flatnonzero(run.forms[changes.steps] != PLAIN).tolist()
        tasks = self._reader.read([stored[index][1] for index in others]).tasks if others else {}
        for row, index in enumerate(others):
            task = tasks.get(row) or placements.read(changes.slots[index], stored[index]).task
            placements.count(
                task._replace(demand=run.former_demands.item(changes.steps[index])), -1
            )
            if demand := changes.demands.item(index):
                placements.count(task._replace(demand=demand), 1)

    def _store_changes(self, changes: _Changes) -> None:
        """The finished ids go in the order in which the kernel numbered them."""
        finished: list[Entry] = []
        resized: dict[int, Entry] = {}
        released, last_replies = changes.slots, iter(changes.last_replies)
        for slot, demand, (request_id, content, former), own in zip(
            changes.slots, changes.demands.tolist(), changes.stored, changes.own, strict=True
        ):
            if demand:
                resized[slot] = request_id, content, with_demand(former, demand)
                finished.append(own)
            else:
                finished += ((request_id, content, next(last_replies)), own)
        if max(map(len, map(_content, finished))) > LONGEST_KEPT:
            in_brief = self._placements.in_brief
            finished = [(name, in_brief(content), reply) for name, content, reply in finished]
        if resized:
            self._registry.store.put_each(list(resized), list(resized.values()))
            released = list(compress(released, (changes.demands == 0).tolist()))
        self._registry.store.delete_each(released)
        self._registry.store_finished(finished)


def _echo_metadata(changes: _Changes, replies: list[bytes]) -> None:
    """A request's metadata comes back on its last reply, and on a message's that has none."""
    if METADATA_FIELD not in b"".join(map(_reply, changes.stored)):
        return
    releases_so_far = np.cumsum(changes.demands == 0).tolist()
    for index, step in enumerate(changes.steps.tolist()):
        if text := metadata_of(changes.stored[index][2]):
            if not metadata_of(replies[step]):
                replies[step] = with_metadata(replies[step], text)
                changes.own[index] = *changes.own[index][:2], replies[step]
            if not changes.demands[index]:
                last = releases_so_far[index] - 1
                changes.last_replies[last] = with_metadata(changes.last_replies[last], text)
