"""What the planner hands back."""

from dataclasses import dataclass

from gnd_worker.model.plan import Plan


@dataclass(frozen=True)
class Proposal:
    """A plan, and what it expects at the expected demand, with traffic taken as a fluid."""

    plan: Plan
    dark: tuple[str, ...]
    resources: int
    cost: float
    """The whole bill."""
    cost_with_all_on: float
    """With the traffic spread over the whole network, and each resource that is on paid for."""
    standby_cost: float = 0.0
    """The part of `cost` for links that are on with no load."""
    fits: bool = True
    """False if capacities keep out some of the traffic, or it must pass the utilisation limit."""

    @property
    def saving(self) -> float:
        """As a share of the cost with all on."""
        return max(1 - self.cost / self.cost_with_all_on, 0.0) if self.cost_with_all_on else 0.0
