"""What the policies that keep a request whole have in common."""

from collections.abc import Callable
from itertools import islice

import numpy as np

from gnd_worker.loads.occupancy import Decision
from gnd_worker.oracles.graph import Found
from gnd_worker.oracles.tariff import ALSO_DARK, PriceQuery
from gnd_worker.policies.contract import ChoiceRule, Policy
from gnd_worker.problem.footprint import Headroom, footprint_of
from gnd_worker.problem.oracle import TaskOracle, placement_of

AT_ANY_LOAD = PriceQuery(0.0, must_fit=False)
_OWN_PRICES = ChoiceRule(np.zeros(0))
_MOST_SPARED = 8


class IntegralPolicy(Policy):
    """Takes the cheapest reply at its prices, unless `choose` is overridden."""

    splits_requests = False

    @property
    def choice_rule(self) -> ChoiceRule:
        return _OWN_PRICES

    def choose(self, oracle: TaskOracle, headroom: Headroom | None) -> Decision | None:
        """Its reply within this room."""
        prices = oracle.prices(self.occupancy.state.tariff, AT_ANY_LOAD)
        return as_decision(oracle, oracle.cheapest(prices, headroom))

    def decide(self, oracle: TaskOracle, *, preferred_only: bool = False) -> Decision | None:
        occupancy = self.occupancy
        if not occupancy.may_lack_room:
            return self.choose(oracle, None)
        if self.proof_holds:
            # The proof needs the cheapest reply of all, so learn first whether capacities bind.
            free = IntegralPolicy.choose(self, oracle, None)
            if free is None:
                return None
            if not occupancy.preferred_room.exceeded_by(free.footprint):
                return self.confirm(oracle, free, occupancy.preferred_room)
        narrower = None
        for headroom in islice(occupancy.headrooms(), 1 if preferred_only else None):
            if decision := self.choose(oracle, headroom):
                if narrower is not None:
                    decision = _sparing(
                        decision, narrower, headroom, lambda h: self.choose(oracle, h)
                    )
                if self.proof_holds:
                    return decision._replace(ends_proof="a capacity changed a reply")
                return decision
            narrower = headroom
        return None

    def confirm(
        self, oracle: TaskOracle, cheapest: Decision, headroom: Headroom | None
    ) -> Decision:
        """Its reply, given the cheapest one at its prices."""
        return cheapest

    def on_plan(
        self, oracle: TaskOracle, headroom: Headroom | None, stage: int, first_reach: int
    ) -> Found | None:
        """The least marginal variable cost on the plan; then on lit resources; then on any."""
        for reach in range(first_reach, ALSO_DARK + 1):
            query = PriceQuery(0.0, False, float(stage), reach)
            prices = oracle.prices(self.occupancy.state.plan_tariff, query)
            if found := oracle.cheapest(prices, headroom):
                return found
        return None


def as_decision(oracle: TaskOracle, found: Found | None) -> Decision | None:
    """Take the oracle's reply as it is."""
    if found is None:
        return None
    placement = placement_of(found)
    footprint = footprint_of(oracle.task, oracle.layout, placement)
    ends_proof = "a request may load a resource twice" if oracle.may_repeat else None
    return Decision(placement, footprint, found.price, found.floor, found.price, False, ends_proof)


def _sparing(
    decision: Decision,
    narrower: Headroom,
    wider: Headroom,
    choose: Callable[[Headroom], Decision | None],
) -> Decision:
    """A reply that needs the wider room on one resource should not take it on others as well."""
    needed = narrower.exceeded_by(decision.footprint)
    for spared in needed[:_MOST_SPARED]:
        others = [resource for resource in needed if resource != spared]
        if not others or others == needed:
            continue
        by_resource, by_way = narrower.by_resource.copy(), narrower.by_way.copy()
        ways = [2 * r + back for r in others for back in (0, 1) if 2 * r < len(by_way)]
        by_resource[others], by_way[ways] = wider.by_resource[others], wider.by_way[ways]
        if better := choose(Headroom(by_resource, by_way)):
            decision, needed = better, narrower.exceeded_by(better.footprint)
    return decision
