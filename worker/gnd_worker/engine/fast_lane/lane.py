"""The fast lane: a run of messages crosses into compiled code once, not once a message."""

import numpy as np

from gnd_worker.engine.fast_lane.guides import Guides
from gnd_worker.engine.fast_lane.reader import MessageReader, ReadMessages
from gnd_worker.engine.fast_lane.records import RunRecorder
from gnd_worker.engine.fast_lane.run_kernel import (
    NEEDS_GUIDE,
    NEEDS_MORE,
    NEEDS_ROOM,
    SWITCHED,
    Limits,
    Tables,
    take_steps,
)
from gnd_worker.engine.fast_lane.steps import (
    MAX_RUN,
    RELEASE,
    RESIZE,
    Deciding,
    Steps,
    moves_of,
    new_run,
)
from gnd_worker.engine.lifecycle.evacuation import Evacuator
from gnd_worker.engine.lifecycle.placements import Placements
from gnd_worker.oracles.paths.cheapest import NODES_SETTLED, new_scratch
from gnd_worker.oracles.tariff import ALSO_LIT, PLANNED_ONLY, PriceQuery
from gnd_worker.policies.stages import stage_for

_LONGEST_REST = 16


class FastLane:
    """It gives the bytes of the general path, and leaves to it whatever it does not know.

    Each method returns how many steps it took, and whether the next one needs the general path.
    """

    def __init__(self, placements: Placements) -> None:
        self._placements, self._allocator = placements, placements.allocator
        layout = placements.layout
        self.reader = MessageReader(layout)
        self._run = new_run(len(layout.node_ids))
        self._recorder = RunRecorder(placements, self.reader, self._run)
        self._guides = Guides(layout.graph, self._allocator.state, placements.registry)
        self._scratch = new_scratch(layout.graph)
        self._rest = self._last_rest = 0

    @property
    def is_open(self) -> bool:
        """Whether the policy and the rules let compiled code decide at all."""
        return self._placements.policy.lane is not None and not self._placements.links.watches_ends

    def answer(self, messages: ReadMessages, first: int, end: int) -> tuple[int, bool]:
        """Answer messages[first:end], or the first of them."""
        count, why = self._take(messages.steps, first, end)
        if count:
            self._recorder.record_messages(messages, first, count)
            self._wake(messages.steps, first, count, why)
        return count, why == NEEDS_MORE

    def evacuate(self, evacuator: Evacuator, most: int) -> tuple[int, bool]:
        """Move requests off the links that have failed. The last is left, to end the step."""
        assert evacuator.progress
        queue = evacuator.pending()
        if (
            evacuator.progress.step != "move"
            or len(queue) < 2
            or not self.is_open
            or self.is_resting()
        ):
            return 0, True
        slots = queue[-min(most, MAX_RUN, len(queue) - 1) :][::-1]
        steps = moves_of(slots)
        count, why = self._take(steps, 0, len(slots))
        if count:
            self._recorder.record_moves(steps.actions[:count], slots[:count])
            self._wake(steps, 0, count, why)
            evacuator.progress.slot = slots[count - 1]
            del queue[-count:]
        return count, why == NEEDS_MORE

    def is_resting(self) -> bool:
        """After calls that got nowhere, the general path takes a few steps without asking."""
        self._rest -= 1
        return self._rest >= 0

    def _take(self, steps: Steps, first: int, end: int) -> tuple[int, int]:
        placements, allocator, guides = self._placements, self._allocator, self._guides
        registry, lane, replies = placements.registry, placements.policy.lane, placements.replies
        assert lane
        registry.index.reserve(2 * (end - first))
        allocator.demands.reserve(end - first)
        guides.catch_up()
        self._scratch.counters[NODES_SETTLED] = 0
        limits = Limits(
            first,
            end,
            replies.sequence + 1,
            min(self._recorder.writer.most_resources(replies.max_bytes), len(self._run.spare)),
            allocator.withdrawn is not None,
            placements.links.active,
        )
        searching, done = (placements.layout.graph, self._scratch), 0
        while True:
            both = guides.own.guide, guides.plan.guide
            deciding = Deciding(*searching, *both, *lane, placements.policy.proof_holds)
            tables = Tables(
                allocator.state,
                registry.active.table,
                registry.index.tables,
                allocator.demands.pairs,
            )
            done, why = take_steps(deciding, tables, steps, self._run, limits, done)
            if why == NEEDS_ROOM:
                registry.active.make_room(int(np.diff(self._run.starts[done : done + 2])[0]))
            elif why == NEEDS_GUIDE:
                stage = stage_for(lane.stage_limits, allocator.active_demand)
                reach = ALSO_LIT if lane.is_guarded else PLANNED_ONLY
                on_plan = PriceQuery(0.0, False, float(stage), reach)
                guides.measure(on_plan, steps, first + done, replies.sequence + done)
            else:
                self._rest = self._last_rest = (
                    0 if done else min(self._last_rest + 1, _LONGEST_REST)
                )
                return done, why

    def _wake(self, steps: Steps, first: int, count: int, why: int) -> None:
        """Only a run's last step can have lit a link."""
        if why == SWITCHED and steps.actions[first + count - 1] not in (RELEASE, RESIZE):
            replies, run = self._placements.replies, self._run
            resources = run.resources[run.starts[count - 1] : run.starts[count]].tolist()
            replies.answers.link_events += self._placements.links.lit(resources, replies.sequence)
