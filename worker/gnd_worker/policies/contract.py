"""What every policy must provide, and what the engine lets it do."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from enum import Enum, auto
from typing import ClassVar, NamedTuple, Protocol

from gnd_worker.compiled.kernels import Flags, Floats
from gnd_worker.loads.active import ActiveRequests
from gnd_worker.loads.occupancy import Decision, Occupancy
from gnd_worker.loads.pricing import Pricing
from gnd_worker.loads.proof import Claims, Proof, claims
from gnd_worker.model.errors import InputError
from gnd_worker.model.plan import Plan
from gnd_worker.model.rules import OperatingRules
from gnd_worker.policies.names import PolicyName
from gnd_worker.problem.footprint import Footprint
from gnd_worker.problem.layout import Layout
from gnd_worker.problem.oracle import TaskOracle
from gnd_worker.problem.task import Task

NEVER = 1 << 62
"""A sequence number that no stream reaches."""


class PlanUse(Enum):
    NONE = auto()
    NEEDED = auto()
    STARTING_POINT = auto()


class ChoiceRule(NamedTuple):
    """How compiled code may decide for a policy. It must give what `Policy.decide` would."""

    stage_limits: Floats
    """Empty: take the cheapest reply at the policy's prices. Else the cheapest on the plan."""
    is_guarded: bool = False
    """Whether lit resources count as planned, and the guard may overrule the plan."""


class Move(NamedTuple):
    """A move that is on offer."""

    old: Footprint
    new: Footprint
    marginal_cost: float


class Mover(Protocol):
    """The active requests, during a policy's turn. A slot names one; older ones are lower."""

    @property
    def sequence(self) -> int:
        """Of the latest reply."""

    @property
    def active(self) -> ActiveRequests:
        """Where each request is. Only to be read."""

    def task(self, slot: int) -> Task:
        """What a request asks for, at its present demand."""

    def try_move(self, slot: int, accept: Callable[[Move], bool]) -> bool:
        """Lift a request and decide again, within the preferred room. Returns whether it moved.

        It moves, with a `rerouted` reply, if it is not pinned and another place is accepted.
        """


class Policy(ABC):
    """Chooses replies for one network. It reads no clock, and its work is counted.

    Its choices follow from the loads, the active requests and what it saves, and from nothing else.
    Raises `InputError` for a plan or a rule that it cannot honour.
    """

    name: ClassVar[PolicyName]
    plan_use: ClassVar[PlanUse]
    proof: ClassVar[Proof | None]
    splits_requests: ClassVar[bool]
    moves_requests: ClassVar[bool]

    def __init__(
        self, layout: Layout, tau: float, plan: Plan | None, rules: OperatingRules
    ) -> None:
        if self.plan_use is PlanUse.NEEDED and plan is None:
            raise InputError(
                f"the {self.name} policy needs a plan; make one with `gnd plan`, and give --plan"
            )
        if self.plan_use is PlanUse.NONE and plan is not None:
            raise InputError(f"the {self.name} policy uses no plan; leave out --policy or --plan")
        pricing = self.pricing(layout, tau)
        self.occupancy = Occupancy(layout, pricing, rules, self.plan_use is not PlanUse.NONE)
        self.next_turn = NEVER
        """It gets a turn after the first message whose replies reach this sequence number."""
        self._never_proven: str | None = None
        if self.proof is None:
            self._never_proven = f"the {self.name} policy has none"
        elif pricing.fixed_only is not None:
            self._never_proven = (
                f"{pricing.fixed_only!r} has a fixed cost and no other, so its q is infinite"
            )
        elif rules.survive or rules.hold:
            self._never_proven = "links stand by, which the proof does not count"
        elif rules.max_stretch:
            self._never_proven = "a limit on stretch rules replies out"
        elif layout.bill.has_bundles and (rules.max_utilisation or 1) < 1:
            self._never_proven = "the utilisation limit keeps more members on than the proof counts"

    @abstractmethod
    def pricing(self, layout: Layout, tau: float) -> Pricing:
        """The constants of its prices."""

    @abstractmethod
    def decide(self, oracle: TaskOracle, *, preferred_only: bool = False) -> Decision | None:
        """The reply to the oracle's task, or None if it has none. It changes nothing.

        It takes the first of `Occupancy.headrooms` that has a reply, or only the very first.
        """

    @property
    @abstractmethod
    def choice_rule(self) -> ChoiceRule | None:
        """None if every request must go through `decide`."""

    @property
    def proof_holds(self) -> bool:
        return self._never_proven is None and self.occupancy.withdrawn is None

    def claims(self) -> Claims:
        """What is proven of the stream so far, or why nothing is."""
        occupancy = self.occupancy
        if self.proof is None or not self.proof_holds:
            return Claims(None, None, self._never_proven or occupancy.withdrawn, None)
        return claims(self.proof, occupancy.pricing, occupancy.state.tally)

    def warnings(self) -> list[str]:
        """What an operator should hear at the start."""
        return []

    def plan_stage(self) -> int | None:
        """The stage of the operator's plan that is in force, counted from 1."""
        return None

    def planned(self) -> Flags | None:
        """The resources that it means to have on, if it has such a set."""
        return None

    def take_turn(self, mover: Mover, *, links_changed: bool) -> None:  # noqa: B027
        """Plan and move, and set `next_turn`. It also gets a turn after each `link` request."""

    def warm_up(self) -> None:  # noqa: B027
        """Load or compile the kernels that its turns will need. It changes nothing."""

    def save(self) -> dict[str, bytes | None]:
        """The named values that changed since the last call. Name resources by id in them."""
        return {}

    def restore(self, values: Mapping[str, bytes], sequence: int) -> None:  # noqa: B027
        """Go on from all that it saved, which is nothing if another policy came before.

        The loads and the active requests have been restored.
        """
