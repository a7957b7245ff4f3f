"""Asking the policy where a request should go, and making sure that it can be put there."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice

import numpy as np

from gnd_worker.compiled.kernels import Floats
from gnd_worker.engine.ledger.ledger import Ledger
from gnd_worker.engine.link_states import LinkStates
from gnd_worker.engine.records import ActiveRequest
from gnd_worker.engine.rules.refusal import explain_refusal, fullest, out_of_range
from gnd_worker.engine.writing.writer import Writer
from gnd_worker.loads.occupancy import Decision
from gnd_worker.model.errors import Rejection
from gnd_worker.model.explain import quoted
from gnd_worker.model.limits import MAX_MAGNITUDE
from gnd_worker.model.requests import Assignable, CustomRequest
from gnd_worker.policies.contract import Policy
from gnd_worker.policies.integral import as_decision
from gnd_worker.problem.existing import existing_place
from gnd_worker.problem.footprint import Placement, footprint_of
from gnd_worker.problem.kinds.contract import ReplyShape
from gnd_worker.problem.kinds.custom import CustomOracle, adapt
from gnd_worker.problem.oracle import TaskOracle
from gnd_worker.problem.task import Task
from gnd_worker.relaxation.stretch import Stretch


class Placer:
    """It changes nothing. A request that is active must be lifted first."""

    def __init__(
        self,
        policy: Policy,
        ledger: Ledger,
        writer: Writer,
        links: LinkStates,
        oracles: Mapping[str, CustomOracle],
    ) -> None:
        self.policy, self.oracles = policy, oracles
        self._links, rules = links, ledger.occupancy.rules
        self.stretch = (
            Stretch(ledger.layout, rules.max_stretch, rules.stretch_slack)
            if rules.max_stretch
            else None
        )
        self.follows_bill = False
        """Whether to add least to the bill, as the reserve plans in place of the policy."""
        self.searches_given_up = 0
        """By `decide_again`."""
        self._ledger, self._writer, self._occupancy = ledger, writer, ledger.occupancy

    def oracle(self, request: Assignable, task: Task) -> TaskOracle:
        own = None
        if isinstance(request, CustomRequest):
            resized = request.model_copy(update={"demand": task.demand})
            own = adapt(self.oracles[request.kind], resized, self._ledger.layout)
        return TaskOracle(self._ledger.layout, task, own)

    def choose(
        self, oracle: TaskOracle, preferred_only: bool = False, is_forced: bool = True
    ) -> Decision | None:
        """Within the limit on stretch, which gives way only for a request that `is_forced`."""
        decision = self._cheapest(oracle, preferred_only)
        if decision is None or not self.stretch_level(oracle, decision.placement):
            return decision
        drained, gave_up = self._occupancy.drained_flags(), oracle.gave_up
        crossed = drained[decision.footprint.resources].sum()
        for limit in dict.fromkeys(self._limits(oracle)):
            within = self._within(oracle, limit, preferred_only)
            if within and drained[within.footprint.resources].sum() <= crossed:
                return within
        oracle.gave_up = gave_up
        if not is_forced:
            return None
        assert self.stretch
        lengths = np.where(self._occupancy.down_flags(), np.inf, self.stretch.lengths)
        rooms = self._occupancy.up_to_capacity(drained), self._occupancy.up_to_capacity()
        shortest = next(filter(None, (oracle.cheapest(lengths, room) for room in rooms)), None)
        return as_decision(oracle, shortest) or decision

    def stretch_level(self, oracle: TaskOracle, placement: Placement) -> int:
        """0 within the limit, 1 within the one that outages and its options leave, and else 2."""
        if (
            self.stretch is None
            or oracle.kind.shape(self._ledger.layout.graph) is not ReplyShape.PATH
        ):
            return 0
        length = self.stretch.lengths[placement.parts[0].resources].sum()
        return next(
            (level for level, limit in enumerate(self._limits(oracle)) if length <= limit), 2
        )

    def _limits(self, oracle: TaskOracle) -> Iterator[float]:
        assert self.stretch
        source, target = oracle.task.nodes
        yield self.stretch.limits_from(source).item(target)
        is_out = self._occupancy.down_flags() | self._occupancy.drained_flags()
        single = TaskOracle(oracle.layout, oracle.task)
        single.without_backup = True
        least = single.cheapest(np.where(is_out, np.inf, self.stretch.lengths))
        yield self.stretch.limit(least.price) if least else math.inf

    def _within(self, oracle: TaskOracle, limit: float, preferred_only: bool) -> Decision | None:
        """Of a pair, the first path will do if both cannot keep to it."""
        oracle.most_length = limit
        decision, first = self._cheapest(oracle, preferred_only), None
        if (
            not decision
            and oracle.wants_backup
            and oracle.kept is None
            and not oracle.without_backup
        ):
            oracle.without_backup = True
            first, oracle.without_backup = self._cheapest(oracle, preferred_only), False
        oracle.most_length = None
        if first:
            oracle.kept = first.footprint.resources
            decision, oracle.kept = self._cheapest(oracle, preferred_only), None
        return decision

    def _cheapest(self, oracle: TaskOracle, preferred_only: bool) -> Decision | None:
        """The policy's choice, unless that wakes a link and a held one does as well."""
        occupancy = self._occupancy
        if self.follows_bill:
            prices = self.rises(oracle)
            rooms = islice(occupancy.headrooms(), 1 if preferred_only else None)
            return as_decision(
                oracle, next(filter(None, (oracle.cheapest(prices, room) for room in rooms)), None)
            )
        decision = self.policy.decide(oracle, preferred_only=preferred_only)
        held = self._links.held_idle()
        if decision is None or held is None or preferred_only or self.policy.splits_requests:
            return decision
        asleep = self._links.members_on() == 0
        if not (woken := asleep[decision.footprint.resources].sum()):
            return decision
        other = as_decision(oracle, oracle.cheapest(self.rises(oracle), occupancy.preferred_room))
        used = other.footprint.resources if other else decision.footprint.resources
        return other if held[used].any() and asleep[used].sum() < woken else decision

    def rises(self, oracle: TaskOracle) -> Floats:
        """What each resource would add to the bill, where the members that are on are paid for."""
        occupancy, bill = self._occupancy, self._ledger.layout.bill
        needed = bill.members_for(
            occupancy.busiest_loads() + oracle.weights, occupancy.rules.max_utilisation
        )
        woken = np.maximum(needed - self._links.members_on(), 0)
        return np.where(
            occupancy.down_flags(), np.inf, bill.rises(occupancy.loads(), oracle.weights, woken)
        )

    def decide(self, request: Assignable, oracle: TaskOracle) -> Decision:
        """Checked. Raises the `Rejection` that says why there is no place."""
        decision = self.choose(oracle)
        if decision is None:
            raise explain_refusal(self._occupancy, oracle)
        return self.checked(request, oracle.task, decision)

    def take_existing(self, request: Assignable, task: Task, names: Sequence[str]) -> Decision:
        """Like `decide`, for `start_on`. A protected route with one path is given a backup."""
        occupancy, oracle = self._occupancy, self.oracle(request, task)
        decision = self.as_it_is(task, existing_place(task, occupancy.layout, names))
        if down := occupancy.outages.blame(decision.footprint.resources.tolist()):
            cause = f"'start_on' needs {quoted(down)}, which is down"
            raise Rejection("invalid_request", f"{cause}; bring it up, or leave out 'start_on'")
        if full := fullest(occupancy, occupancy.up_to_capacity(), decision.footprint):
            mend = "lower the demand, or release other requests"
            raise Rejection("no_capacity", f"'start_on' lacks the capacity{full}; {mend}")
        if oracle.wants_backup and not decision.placement.has_backup:
            oracle.kept = decision.footprint.resources
            decision = self.decide(request, oracle)
        decision = decision._replace(ends_proof="a request started on resources of its own choice")
        return self.checked(request, task, decision)

    def decide_again(
        self, active: ActiveRequest, task: Task, preferred_only: bool, is_forced: bool
    ) -> Decision | None:
        """Not yet checked. A request that has a backup keeps having one."""
        oracle = self.oracle(active.request, task)
        decision = self.choose(oracle, preferred_only, is_forced)
        if decision is None and active.slot in self._ledger.lacking_backup:
            oracle.without_backup = True
            decision = self.choose(oracle, preferred_only, is_forced)
        self.searches_given_up += oracle.gave_up
        return decision and self.undrained_first(task, decision)

    def as_it_is(self, task: Task, placement: Placement) -> Decision:
        """A place that no policy chose."""
        return Decision(
            placement, footprint_of(task, self._ledger.layout, placement), 0.0, 0.0, 0.0
        )

    def undrained_first(self, task: Task, decision: Decision) -> Decision:
        """Of a pair, the path that crosses fewer drained resources carries the traffic."""
        if decision.placement.has_backup and self._occupancy.outages.drained:
            drained, (first, backup) = self._occupancy.drained_flags(), decision.placement.parts
            if drained[first.resources].sum() > drained[backup.resources].sum():
                placement, footprint = self.as_it_is(task, Placement((backup, first)))[:2]
                return decision._replace(placement=placement, footprint=footprint)
        return decision

    def checked(self, request: Assignable, task: Task, decision: Decision) -> Decision:
        """Raises `Rejection` if a number would overflow, or the reply be too long."""
        decision = self.undrained_first(task, decision)
        in_range = decision.price <= MAX_MAGNITUDE and decision.oracle_price <= MAX_MAGNITUDE
        if not in_range or self._occupancy.overflows(decision.footprint):
            raise out_of_range(task)
        self._writer.check_length(ActiveRequest(0, request, task, *decision[:2]))
        return decision
