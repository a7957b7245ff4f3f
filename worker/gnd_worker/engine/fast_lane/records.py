"""What follows a compiled run: its replies go out, and its entries go to the store."""

from collections.abc import Iterator
from itertools import compress

import numpy as np

from gnd_worker.compiled.kernels import Ints, Longs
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
from gnd_worker.engine.reply_text import demand_of, metadata_of, with_demand, with_metadata
from gnd_worker.engine.reports import Answers
from gnd_worker.loads.active import PLAIN
from gnd_worker.problem.kinds.choose import Choose
from gnd_worker.problem.kinds.route import Route
from gnd_worker.state.store import Entry

_KINDS = {
    **dict.fromkeys((ROUTE, DETOUR, *PAIRS, MOVE), Route.name),
    **{CHOICE: Choose.name, RELEASE: "release", RESIZE: "resize"},
}


class RunRecorder:
    """The kernel has already changed the loads, the ids and the table of active requests."""

    def __init__(self, placements: Placements, reader: MessageReader, run: Run) -> None:
        self._placements, self._registry = placements, placements.registry
        self._reader, self._run = reader, run
        self.writer = RunWriter(placements.layout)

    def record_messages(self, messages: ReadMessages, first: int, count: int) -> None:
        """The run answered `count` messages from `first` on."""
        rows, store = slice(first, first + count), self._registry.store
        actions, ids, bodies = (
            messages.steps.actions[rows],
            messages.ids[rows],
            messages.bodies[rows],
        )
        subjects = list(filter(None, messages.subjects[rows]))
        sequence = self._placements.replies.sequence + 1
        replies, last_replies = self.writer.write(self._run, actions, sequence, ids, subjects)
        if messages.metadata or messages.tasks:
            for step in range(count):
                if text := messages.metadata.get(first + step):
                    replies[step] = with_metadata(replies[step], text)
                if task := messages.tasks.get(first + step):
                    self._placements.count(task, 1)
        entries = list(zip(ids, bodies, replies, strict=True))
        if subjects:
            is_new = actions <= CHOICE
            slots = self._run.slots[:count][is_new].tolist()
            store.put_each(slots, list(compress(entries, is_new.tolist())))
            steps = np.flatnonzero(~is_new)
            stored = self._fetch(self._run.slots[steps].tolist(), subjects)
            self._count_tasks(messages, first, steps, stored)
            self._change(messages, first, steps, stored, entries, replies, iter(last_replies))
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

    def _count_tasks(
        self, messages: ReadMessages, first: int, steps: Longs, stored: list[Entry]
    ) -> None:
        """The kernel counts only plain routes out of the demands."""
        run, placements = self._run, self._placements
        others = np.flatnonzero(run.forms[steps] != PLAIN).tolist()
        tasks = self._reader.read([stored[index][1] for index in others]).tasks if others else {}
        for row, index in enumerate(others):
            step = steps.item(index)
            task = tasks.get(row) or placements.read(run.slots.item(step), stored[index]).task
            placements.count(task._replace(demand=run.former_demands.item(step)), -1)
            if demand := messages.steps.demands.item(first + step):
                placements.count(task._replace(demand=demand), 1)

    def _change(
        self,
        messages: ReadMessages,
        first: int,
        steps: Longs,
        stored: list[Entry],
        entries: list[Entry],
        replies: list[bytes],
        last_replies: Iterator[bytes],
    ) -> None:
        """Store the releases and resizes, in the order in which the kernel numbered them."""
        finished: list[Entry] = []
        resized: dict[int, Entry] = {}
        released = []
        slots, demands = self._run.slots[steps], messages.steps.demands[first + steps]
        for step, slot, demand, (request_id, content, former) in zip(
            steps.tolist(), slots.tolist(), demands.tolist(), stored, strict=True
        ):
            metadata = metadata_of(former)
            if metadata and first + step not in messages.metadata:
                replies[step] = with_metadata(replies[step], metadata)
                entries[step] = *entries[step][:2], replies[step]
            if demand:
                resized[slot] = request_id, content, with_demand(former, demand)
            else:
                last = (
                    with_metadata(next(last_replies), metadata) if metadata else next(last_replies)
                )
                finished.append((request_id, content, last))
                released.append(slot)
            finished.append(entries[step])
        if max([len(entry[1]) for entry in finished]) > LONGEST_KEPT:
            in_brief = self._placements.in_brief
            finished = [(name, in_brief(content), reply) for name, content, reply in finished]
        if resized:
            self._registry.store.put_each(list(resized), list(resized.values()))
        self._registry.store.delete_each(released)
        self._registry.store_finished(finished)
