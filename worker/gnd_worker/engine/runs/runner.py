"""Starts the compiled loop, and hands what it did to the writer."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import compress, count, product, repeat

import numpy as np

from gnd_worker.compiled.kernels import Ints, Longs, without_dispatch
from gnd_worker.engine.ledger.ledger import Ledger
from gnd_worker.engine.link_states import LinkStates
from gnd_worker.engine.reading.columns import KIND_NAMES, ColumnReader, ReadMessages
from gnd_worker.engine.reading.steps import (
    ASSIGN,
    BY_RULE,
    DRAIN,
    EXPIRE,
    MAX_RUN,
    MOVE,
    RETRY,
    Steps,
    steps_on,
)
from gnd_worker.engine.rules.evacuation import MOST_FORESEEN, Evacuator
from gnd_worker.engine.rules.messages import Rules
from gnd_worker.engine.rules.refusal import explain_each
from gnd_worker.engine.runs import loop
from gnd_worker.engine.runs.guides import Guides
from gnd_worker.engine.runs.loop import ASSIGNED, DROPPED, PARKED, RunBounds
from gnd_worker.engine.runs.reserved import take_reserved_steps
from gnd_worker.engine.writing.places import FIRST
from gnd_worker.engine.writing.replies import Draft
from gnd_worker.engine.writing.writer import Batch, Writer
from gnd_worker.loads.active import PLAIN
from gnd_worker.model.requests import DEFAULT_KIND
from gnd_worker.oracles.paths.cheapest import NODES_SETTLED, new_scratch
from gnd_worker.oracles.tariff import ALSO_LIT, PLANNED_ONLY, PriceQuery
from gnd_worker.policies.compiled_choice import Chooser
from gnd_worker.policies.contract import Policy
from gnd_worker.policies.stages import stage_for
from gnd_worker.problem.task import Task
from gnd_worker.state.store import Entry

_STATUSES = np.array(("assigned", "released", "resized", "rerouted", "dropped", "expired"), object)
_KINDS_AND_STATUSES = list(product(KIND_NAMES, _STATUSES))
_ACTIONS = {"move": MOVE, "retry": RETRY, "drain": DRAIN}
_LONGEST_REST = 16
_take_steps = without_dispatch(loop.take_steps)
_take_reserved_steps = without_dispatch(take_reserved_steps)


class Runner:
    """`answer` and `go_on` give how many steps they took, and whether the next needs a rule."""

    def __init__(
        self, policy: Policy, ledger: Ledger, writer: Writer, links: LinkStates, rules: Rules
    ) -> None:
        self._policy, self._ledger, self._writer, self._links = policy, ledger, writer, links
        self._occupancy, graph = ledger.occupancy, ledger.layout.graph
        self.reader = ColumnReader(ledger.layout)
        self._longest = longest = 2 * len(graph.node_resource) + 256
        self._run = loop.new_run(longest)
        self._guides = Guides(graph, ledger)
        self._scratch = new_scratch(graph)
        self._spare = (np.empty(longest), np.empty(longest, np.int32))
        self._rest = self._last_rest = 0
        self._rules, self._reserve = rules, rules.keeper.reserve if rules.keeper else None
        self._may_place = not (self._reserve or self._occupancy.rules.max_stretch)

    @property
    def is_open(self) -> bool:
        """Whether the policy and the rules let compiled code choose at all."""
        return self._policy.choice_rule is not None and not self._links.watches_ends

    def read(self, messages: Sequence[bytes]) -> ReadMessages | None:
        """None if all must be left to the rules."""
        if not self.is_open:
            return None
        read = self.reader.read(messages)
        if not self._may_place:
            read.steps.actions[read.steps.actions == ASSIGN] = BY_RULE
        return read

    def answer(self, messages: ReadMessages, first: int, end: int) -> tuple[int, bool]:
        """Answer messages[first:end], or the first of them."""
        if self._is_resting():
            return 0, True
        done, why = self._take(messages.steps, first, end)
        if done:
            self._write_answers(messages, first, done)
            self._wake(done, why)
        return done, why == loop.NEEDS_RULE

    def go_on(self, most: int) -> tuple[int, bool]:
        """While the rules are `busy`."""
        rules = self._rules
        if not (self.is_open and self._may_place) or self._is_resting():
            return 0, True
        if not rules.ticks.clock.is_expiring:
            return self._evacuate(rules.evacuator, min(most, MAX_RUN))
        due = rules.ticks.due()
        slots = due[: -min(most, MAX_RUN) - 1 : -1]
        done, why = self._take(steps_on(EXPIRE, slots, [0.0] * len(slots)), 0, len(slots))
        if done:
            self._write_moves(done, None)
            del due[-done:]
        return done, why == loop.NEEDS_RULE

    def _evacuate(self, evacuator: Evacuator, most: int) -> tuple[int, bool]:
        """Take plain routes off the links that have failed or are drained."""
        progress, parked = evacuator.progress, self._ledger.parked
        assert progress
        if progress.step not in _ACTIONS:
            return 0, True
        queue = evacuator.pending(most)
        slots = queue[: -most - 1 : -1]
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
        occupancy, guides, writer = self._occupancy, self._guides, self._writer
        rule, graph = self._policy.choice_rule, self._ledger.layout.graph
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
            self._links.held_idle() is None,
            not occupancy.has_wider_room,
            parks_before,
        )
        done, tables = 0, self._ledger.tables(self._longest, end - first)
        while True:
            searching = graph, self._scratch, guides.own.guide, guides.plan.guide
            chooser = Chooser(*searching, *self._spare, *rule, self._policy.proof_holds)
            if reserve := self._reserve:
                reserve.make_space()
                books = reserve.book, reserve.columns, reserve.scratch
                done, why = _take_reserved_steps(
                    chooser, tables, steps, self._run, bounds, done, books
                )
            else:
                done, why = _take_steps(chooser, tables, steps, self._run, bounds, done)
            if why == loop.NEEDS_ROOM:
                tables = self._ledger.tables(self._longest)
            elif why == loop.NEEDS_GUIDE:
                stage = stage_for(rule.stage_limits, occupancy.active_demand)
                reach = ALSO_LIT if rule.is_guarded else PLANNED_ONLY
                on_plan = PriceQuery(0.0, False, float(stage), reach)
                guides.measure(on_plan, steps, first + done, writer.sequence + done)
            else:
                self._last_rest = 0 if done else min(self._last_rest + 1, _LONGEST_REST)
                self._rest = self._last_rest
                return done, why

    def _write_answers(self, messages: ReadMessages, first: int, done: int) -> None:
        run, rows = self._run, slice(first, first + done)
        outcomes, ids = run.outcomes[:done], messages.ids[rows]
        drafts = self._drafts(slice(done), done, ids, None, messages.subjects[rows])
        if messages.metadata or messages.tasks:
            for step in range(done):
                drafts[step].metadata = messages.metadata.get(first + step)
                if task := messages.tasks.get(first + step):
                    self._ledger.count(task, 1)
        batch = drafts, ids, messages.bodies[rows], _counts(messages.kinds[rows], outcomes)
        others, ttls = outcomes.nonzero()[0], []
        if messages.ttls is not None:
            leased, ttls = messages.ttls[rows].nonzero()[0], messages.ttls[rows][others].tolist()
            columns = (
                run.slots[leased],
                self._writer.sequence + 1 + leased,
                messages.ttls[rows][leased],
            )
            self._ledger.leases.grant(*(column.tolist() for column in columns))
        if not len(others):
            self._writer.write(Batch(*batch))
            return
        slots, demands = run.slots[others].tolist(), messages.steps.demands[rows][others].tolist()
        formers = self._writer.write(
            Batch(*batch, (outcomes == ASSIGNED).tolist(), slots, demands, ttls, True)
        )
        if uncounted := (run.headers[others, 2] != PLAIN).nonzero()[0].tolist():
            was = run.former_demands[others].tolist()
            self._recount([(slots[i], formers[i], was[i], demands[i]) for i in uncounted])

    def _recount(self, changes: list[tuple[int, Entry, float, float]]) -> None:
        """The loop counts only plain routes. Each change has a former demand, and one now or 0."""
        tasks = self.reader.read([entry[1] for _, entry, *_ in changes]).tasks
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
        drafts = self._drafts(told, done, repeat(""), reason, repeat(None))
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
        self._writer.write_later(drafts, run.slots[told].tolist(), counts)

    def _drafts(
        self,
        steps: Longs | slice,
        done: int,
        ids: Iterable[str],
        reason: str | None,
        subjects: Iterable[str | None],
    ) -> list[Draft]:
        run, writer, no = self._run, self._writer, repeat(None)
        head = ids, repeat(writer.network), count(writer.sequence + 1)
        what = _STATUSES[run.outcomes[steps]].tolist(), repeat(reason), subjects, no, no, no
        places = writer.places.write(run.resources[: run.places[done, FIRST]], run.places[steps])
        return list(
            map(Draft, *head, *what, places, no, no, no, run.marginal_costs[steps].tolist())
        )

    def _wake(self, done: int, why: int) -> None:
        """Only a run's last step can have lit a link."""
        if why == loop.SWITCHED:
            first, end = self._run.places[done - 1 : done + 1, FIRST]
            self._writer.wake(self._run.resources[first:end])


def _counts(kinds: Ints | Longs, outcomes: Ints) -> dict[tuple[str, str], int]:
    counts = np.bincount(kinds * len(_STATUSES) + outcomes).tolist()
    return dict(compress(zip(_KINDS_AND_STATUSES, counts, strict=False), counts))
