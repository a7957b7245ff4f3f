"""Starts the compiled loop, and hands what it did to the writer."""

from collections import defaultdict
from collections.abc import Iterable
from itertools import compress, count, repeat

import numpy as np

from gnd_worker.compiled.kernels import Flags, Ints, Longs
from gnd_worker.engine.ledger.ledger import Ledger
from gnd_worker.engine.link_states import LinkStates
from gnd_worker.engine.reading.columns import KIND_NAMES, ColumnReader, ReadMessages
from gnd_worker.engine.reading.steps import DRAIN, MAX_RUN, MOVE, RETRY, Steps, steps_on
from gnd_worker.engine.rules.evacuation import MOST_FORESEEN, Evacuator
from gnd_worker.engine.rules.refusal import explain_each
from gnd_worker.engine.runs import loop
from gnd_worker.engine.runs.guides import Guides
from gnd_worker.engine.runs.loop import ASSIGNED, DROPPED, PARKED, REROUTED, RunBounds
from gnd_worker.engine.writing.replies import Draft
from gnd_worker.engine.writing.writer import Batch, Writer, backup_of
from gnd_worker.loads.active import OPAQUE, PLAIN
from gnd_worker.model.requests import DEFAULT_KIND
from gnd_worker.oracles.paths.cheapest import NODES_SETTLED, new_scratch
from gnd_worker.oracles.tariff import ALSO_LIT, PLANNED_ONLY, PriceQuery
from gnd_worker.policies.compiled_choice import Chooser
from gnd_worker.policies.contract import Policy
from gnd_worker.policies.stages import stage_for
from gnd_worker.problem.task import Task
from gnd_worker.state.store import Entry

_STATUSES = ("assigned", "released", "resized", "rerouted", "dropped")
_ACTIONS = {"move": MOVE, "retry": RETRY, "drain": DRAIN}
_LONGEST_REST = 16


class Runner:
    """`answer` and `evacuate` give how many steps they took, and whether the next needs a rule."""

    def __init__(self, policy: Policy, ledger: Ledger, writer: Writer, links: LinkStates) -> None:
        self._policy, self._ledger, self._writer, self._links = policy, ledger, writer, links
        self._occupancy, graph = ledger.occupancy, ledger.layout.graph
        self.reader = ColumnReader(ledger.layout)
        self._longest = longest = 2 * len(graph.node_resource) + 256
        self._run = loop.new_run(longest)
        self._guides = Guides(graph, ledger)
        self._scratch, self._spare = (
            new_scratch(graph),
            (np.empty(longest), np.empty(longest, np.int32)),
        )
        self._rest = self._last_rest = 0

    @property
    def is_open(self) -> bool:
        """Whether the policy and the rules let compiled code choose at all."""
        return self._policy.choice_rule is not None and not self._links.watches_ends

    def answer(self, messages: ReadMessages, first: int, end: int) -> tuple[int, bool]:
        """Answer messages[first:end], or the first of them."""
        if self._is_resting():
            return 0, True
        done, why = self._take(messages.steps, first, end)
        if done:
            self._write_answers(messages, first, done)
            self._wake(done, why)
        return done, why == loop.NEEDS_RULE

    def evacuate(self, evacuator: Evacuator, most: int) -> tuple[int, bool]:
        """Take plain routes off the links that have failed or are drained."""
        progress, parked = evacuator.progress, self._ledger.parked
        assert progress
        if progress.step not in _ACTIONS or not self.is_open or self._is_resting():
            return 0, True
        queue = evacuator.pending(ahead := min(most, MAX_RUN))
        slots = queue[: -ahead - 1 : -1]
        refunds = list(map(parked.get, slots, repeat(0.0)))
        steps = steps_on(_ACTIONS[progress.step], slots, refunds)
        done, why = self._take(steps, 0, len(slots), len(queue) - 1 - MOST_FORESEEN)
        if done:
            if progress.step == "retry":
                for slot in slots[:done]:
                    del parked[slot]
            self._write_moves(done, "drain" if progress.step == "drain" else None)
            self._wake(done, why)
            progress.slot = slots[done - 1]
            progress.has_moved |= progress.step == "drain"
            del queue[-done:]
        return done, why == loop.NEEDS_RULE

    def _is_resting(self) -> bool:
        """After calls that got nowhere, the rules take a few steps without asking."""
        self._rest -= 1
        return self._rest >= 0

    def _take(self, steps: Steps, first: int, end: int, parks_before: int = 0) -> tuple[int, int]:
        occupancy, guides, writer, rule = (
            self._occupancy,
            self._guides,
            self._writer,
            self._policy.choice_rule,
        )
        assert rule
        guides.catch_up()
        self._scratch.counters[NODES_SETTLED] = 0
        bounds = RunBounds(
            first,
            end,
            writer.sequence + 1,
            min(writer.most_resources, self._longest),
            occupancy.withdrawn is not None,
            self._links.active,
            not occupancy.has_wider_room,
            parks_before,
        )
        done, tables = 0, self._ledger.tables(self._longest, end - first)
        while True:
            searching = (
                self._ledger.layout.graph,
                self._scratch,
                guides.own.guide,
                guides.plan.guide,
            )
            chooser = Chooser(*searching, *self._spare, *rule, self._policy.proof_holds)
            done, why = loop.take_steps(chooser, tables, steps, self._run, bounds, done)
            if why == loop.NEEDS_ROOM:
                tables = self._ledger.tables(self._longest)
            elif why == loop.NEEDS_GUIDE:
                stage = stage_for(rule.stage_limits, occupancy.active_demand)
                on_plan = PriceQuery(
                    0.0, False, float(stage), ALSO_LIT if rule.is_guarded else PLANNED_ONLY
                )
                guides.measure(on_plan, steps, first + done, writer.sequence + done)
            else:
                self._rest = self._last_rest = (
                    0 if done else min(self._last_rest + 1, _LONGEST_REST)
                )
                return done, why

    def _write_answers(self, messages: ReadMessages, first: int, done: int) -> None:
        run, rows = self._run, slice(first, first + done)
        outcomes, ids = run.outcomes[:done], messages.ids[rows]
        is_new = outcomes == ASSIGNED
        others = np.flatnonzero(~is_new)
        subjects = (
            [name or None for name in messages.subjects[rows]] if len(others) else repeat(None)
        )
        drafts = self._drafts(np.arange(done), ids, None, subjects, is_new)
        if messages.metadata or messages.tasks:
            for step in range(done):
                drafts[step].metadata = messages.metadata.get(first + step)
                if task := messages.tasks.get(first + step):
                    self._ledger.count(task, 1)
        batch = Batch(drafts, ids, messages.bodies[rows], _counts(messages.kinds[rows], outcomes))
        if not len(others):
            self._writer.write(batch)
            return
        slots, demands = run.slots[others].tolist(), messages.steps.demands[first + others].tolist()
        formers = self._writer.write(Batch(*batch[:4], is_new.tolist(), slots, demands, True))
        if len(counted := np.flatnonzero(run.headers[others, 2] != PLAIN).tolist()):
            changes = [
                (slots[i], formers[i], run.former_demands.item(others[i]), demands[i])
                for i in counted
            ]
            self._recount(changes)

    def _recount(self, changes: list[tuple[int, Entry | None, float, float]]) -> None:
        """The loop counts only plain routes. Each change has a former demand, and one now or 0."""
        tasks = self.reader.read([entry[1] for _, entry, *_ in changes if entry]).tasks
        for row, (slot, entry, was, demand) in enumerate(changes):
            task = tasks.get(row) or self._ledger.read(slot, entry).task
            self._ledger.count(task._replace(demand=was), -1)
            if demand:
                self._ledger.count(task._replace(demand=demand), 1)

    def _write_moves(self, done: int, reason: str | None) -> None:
        run, outcomes = self._run, self._run.outcomes[:done]
        waiting, told = np.flatnonzero(outcomes == PARKED), np.flatnonzero(outcomes != PARKED)
        refunds = run.marginal_costs[waiting].tolist()
        self._ledger.parked.update(zip(run.slots[waiting].tolist(), refunds, strict=True))
        if not len(told):
            return
        outcomes = outcomes[told]
        drafts = self._drafts(told, repeat(""), reason, repeat(None), outcomes == REROUTED)
        by_ends: dict[tuple[int, ...], list[int]] = defaultdict(list)
        dropped = np.flatnonzero(outcomes == DROPPED)
        for place, ends in zip(
            dropped.tolist(), run.headers[told[dropped], :2].tolist(), strict=True
        ):
            by_ends[ends[0], ends[1]].append(place)
        for ends, places in by_ends.items():
            demands = run.former_demands[told[places]].tolist()
            causes = explain_each(self._occupancy, Task(DEFAULT_KIND, ends), demands)
            for place, cause in zip(places, causes, strict=True):
                drafts[place].error = cause
        counts = _counts(np.full(len(told), KIND_NAMES.index(DEFAULT_KIND)), outcomes)
        slots = run.slots[told].tolist()
        self._writer.write(
            Batch(drafts, (), (), counts, [False] * len(slots), slots, [0.0] * len(slots))
        )

    def _drafts(
        self,
        steps: Longs,
        ids: Iterable[str],
        reason: str | None,
        subjects: Iterable[str | None],
        is_placed: Flags,
    ) -> list[Draft]:
        run, writer, absent = self._run, self._writer, repeat(None)
        head = ids, repeat(writer.network), count(writer.sequence + 1)
        statuses = [_STATUSES[outcome] for outcome in run.outcomes[steps].tolist()]
        costs, placed = run.marginal_costs[steps].tolist(), steps[is_placed]
        firsts, ends, sources = run.starts[placed], run.starts[placed + 1], run.headers[placed, 0]
        pairs = np.flatnonzero(run.headers[placed, 2] == OPAQUE)
        cuts = ends.copy()
        cuts[pairs] = self._backup_starts(firsts[pairs], ends[pairs], sources[pairs])
        resources, paths = writer.places.lists(run.resources, firsts, cuts, sources)
        place = (resources, paths) if len(placed) == len(steps) else (absent, absent)
        unset = absent, absent, absent
        drafts = list(
            map(
                Draft,
                *head,
                statuses,
                repeat(reason),
                subjects,
                *unset,
                *place,
                absent,
                absent,
                costs,
            )
        )
        placed_drafts = drafts
        if len(placed) < len(steps):
            placed_drafts = list(compress(drafts, is_placed.tolist()))
            for draft, names, path in zip(placed_drafts, resources, paths, strict=True):
                draft.resources, draft.path = names, path
        backups = writer.places.lists(run.resources, cuts[pairs], ends[pairs], sources[pairs])
        for pair, names, path in zip(pairs.tolist(), *backups, strict=True):
            placed_drafts[pair].backup = backup_of(names, path)
        return drafts

    def _backup_starts(self, firsts: Longs, ends: Longs, sources: Ints) -> Longs:
        """Of a pair's links, only the first of each path touches the source."""
        if not len(firsts):
            return firsts
        graph, lengths = self._ledger.layout.graph, ends - firsts
        cells = np.repeat(firsts - np.cumsum(lengths) + lengths, lengths) + np.arange(lengths.sum())
        links, source = self._run.resources[cells], np.repeat(sources, lengths)
        leaving: Longs = cells[
            (graph.link_source[links] == source) | (graph.link_target[links] == source)
        ]
        return leaving[1::2]

    def _wake(self, done: int, why: int) -> None:
        """Only a run's last step can have lit a link."""
        if why == loop.SWITCHED:
            self._writer.wake(
                self._run.resources[self._run.starts[done - 1] : self._run.starts[done]]
            )


def _counts(kinds: Ints | Longs, outcomes: Ints) -> dict[tuple[str, str], int]:
    counts = np.bincount(kinds * len(_STATUSES) + outcomes)
    return {
        (KIND_NAMES[code // len(_STATUSES)], _STATUSES[code % len(_STATUSES)]): counts.item(code)
        for code in np.flatnonzero(counts).tolist()
    }
