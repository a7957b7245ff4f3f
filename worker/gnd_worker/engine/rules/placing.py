"""Asking the policy where a request should go, and making sure that it can be put there."""

from collections.abc import Mapping

import numpy as np

from gnd_worker.engine.ledger.ledger import Ledger
from gnd_worker.engine.link_states import LinkStates
from gnd_worker.engine.records import ActiveRequest
from gnd_worker.engine.rules.refusal import explain_refusal, out_of_range
from gnd_worker.engine.writing.writer import Writer
from gnd_worker.loads.occupancy import Decision
from gnd_worker.model.limits import MAX_MAGNITUDE
from gnd_worker.model.requests import Assignable, CustomRequest
from gnd_worker.policies.contract import Policy
from gnd_worker.policies.integral import as_decision
from gnd_worker.problem.footprint import Placement, footprint_of
from gnd_worker.problem.kinds.custom import CustomOracle, adapt
from gnd_worker.problem.oracle import TaskOracle
from gnd_worker.problem.task import Task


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
        self._links = links
        self.searches_given_up = 0
        """By `decide_again`."""
        self._ledger, self._writer, self._occupancy = ledger, writer, ledger.occupancy

    def oracle(self, request: Assignable, task: Task) -> TaskOracle:
        own = None
        if isinstance(request, CustomRequest):
            resized = request.model_copy(update={"demand": task.demand})
            own = adapt(self.oracles[request.kind], resized, self._ledger.layout)
        return TaskOracle(self._ledger.layout, task, own)

    def choose(self, oracle: TaskOracle, preferred_only: bool = False) -> Decision | None:
        """The policy's choice, unless that wakes a link and a held one does as well."""
        decision = self.policy.decide(oracle, preferred_only=preferred_only)
        held = self._links.held_idle(self._occupancy)
        if decision is None or held is None or preferred_only or self.policy.splits_requests:
            return decision
        occupancy, bill = self._occupancy, self._ledger.layout.bill
        loads = occupancy.loads()
        asleep = (loads == 0) & ~self._links.kept_on()
        if not (woken := asleep[decision.footprint.resources].sum()):
            return decision
        prices = np.where(occupancy.down_flags(), np.inf, bill.rises(loads, oracle.weights, asleep))
        other = as_decision(oracle, oracle.cheapest(prices, occupancy.preferred_room))
        used = other.footprint.resources if other else decision.footprint.resources
        return other if held[used].any() and asleep[used].sum() < woken else decision

    def decide(self, request: Assignable, oracle: TaskOracle) -> Decision:
        """Checked. Raises the `Rejection` that says why there is no place."""
        decision = self.choose(oracle)
        if decision is None:
            raise explain_refusal(self._occupancy, oracle)
        return self.checked(request, oracle.task, decision)

    def decide_again(
        self, active: ActiveRequest, task: Task, preferred_only: bool
    ) -> Decision | None:
        """Not yet checked. A request that has a backup keeps having one."""
        oracle = self.oracle(active.request, task)
        decision = self.choose(oracle, preferred_only)
        if decision is None and active.slot in self._ledger.lacking_backup:
            oracle.without_backup = True
            decision = self.choose(oracle, preferred_only)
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
