"""What passes from the rules to the writer: an active request, and a change to it."""

from typing import NamedTuple

from gnd_worker.model.errors import Rejection
from gnd_worker.model.replies import MoveReason, Status
from gnd_worker.model.requests import REQUEST_MODELS, Assignable, LinkRequest
from gnd_worker.problem.footprint import Footprint, Placement
from gnd_worker.problem.task import Task


class ActiveRequest(NamedTuple):
    """What a request asked for, and where it is."""

    slot: int
    """The sequence number of its first reply."""
    request: Assignable
    """As it first came. The task has its present demand."""
    task: Task
    placement: Placement
    footprint: Footprint
    lost: Rejection | None = None
    """Why it cannot be placed again: an edit of the network took a node that it needs."""

    @property
    def kind(self) -> str:
        """As a metric label, so never the user's own text."""
        return self.request.kind if self.request.kind in REQUEST_MODELS else "unknown"

    @property
    def can_move(self) -> bool:
        """Without a failure or a drain."""
        return self.lost is None and not is_set(self.request, "pinned")


class Change(NamedTuple):
    """What one reply is to say. The ledger has already been changed."""

    status: Status
    active: ActiveRequest | None = None
    """The request concerned, as it is now."""
    marginal_cost: float | None = None
    has_new_place: bool = False
    reason: MoveReason | None = None
    rejection: Rejection | None = None
    link: LinkRequest | None = None
    ttl: float | None = None
    """Of a renewal."""


def is_set(request: object, flag: str) -> bool:
    """A user's own kind declares no flags, and may use their names for something else."""
    return getattr(request, flag, False) is True
