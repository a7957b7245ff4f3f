"""An active request: what it asked for, where it is, and how that is read from its entry."""

from typing import NamedTuple

from gnd_worker.engine.intake import stored_request
from gnd_worker.engine.reply_text import StoredReply, decode_reply, metadata_field
from gnd_worker.loads.active import EVEN, OPAQUE, PLAIN, Placed
from gnd_worker.loads.places import NONE
from gnd_worker.model.errors import Rejection
from gnd_worker.model.requests import REQUEST_MODELS, Assignable
from gnd_worker.problem.constraints import constraints_of
from gnd_worker.problem.footprint import Footprint, Part, Placement, footprint_of
from gnd_worker.problem.kinds import is_plain_pair, kind_of
from gnd_worker.problem.kinds.contract import ReplyShape
from gnd_worker.problem.layout import Layout
from gnd_worker.problem.names import Names
from gnd_worker.problem.resolve import loads_only, resolve
from gnd_worker.problem.task import Task
from gnd_worker.state.store import Entry


class ActiveRequest(NamedTuple):
    slot: int
    entry: Entry
    request: Assignable
    """As it first came. The task has its present demand."""
    reply: StoredReply
    task: Task
    placement: Placement
    footprint: Footprint
    lost: Rejection | None
    """Why it cannot be placed again: an edit of the network took a node that it needs."""

    @property
    def kind(self) -> str:
        """As a metric label, so never the user's own text."""
        return self.request.kind if self.request.kind in REQUEST_MODELS else "unknown"

    @property
    def can_move(self) -> bool:
        """Without a failure or a drain."""
        return self.lost is None and not is_set(self.request, "pinned")

    @property
    def metadata(self) -> dict[str, object]:
        return metadata_field(getattr(self.request, "metadata", None))


def is_set(request: object, flag: str) -> bool:
    """A user's own kind declares no flags, and may use their names for something else."""
    return getattr(request, flag, False) is True


def read_active(slot: int, entry: Entry, names: Names) -> ActiveRequest:
    request, reply = stored_request(entry[1]), decode_reply(entry[2])
    try:
        task, lost = resolve(request, names), None
    except Rejection as rejection:
        task, lost = loads_only(request, names), rejection
    if reply.demand is not None:
        task = task._replace(demand=reply.demand)
    listed = [(part.share, part.resources) for part in reply.shares] or [(1.0, reply.resources)]
    if reply.backup is not None:
        listed.append((1.0, reply.backup["resources"]))
    index = names.layout.resource_index
    parts = tuple(Part(share, [index[name] for name in part]) for share, part in listed)
    placement = Placement(parts, bool(reply.shares))
    footprint = footprint_of(task, names.layout, placement)
    return ActiveRequest(slot, entry, request, reply, task, placement, footprint, lost)


def place_fields(task: Task, layout: Layout, placement: Placement) -> dict[str, object]:
    """The fields of a reply that `read_active` reads back."""
    described = [kind_of(task).describe(task, layout, part.resources) for part in placement.parts]
    if placement.is_split:
        pairs = zip(placement.parts, described, strict=True)
        return {"shares": [{"share": part.share, **fields} for part, fields in pairs]}
    return {**described[0], "backup": described[1]} if placement.has_backup else described[0]


def as_placed(task: Task, layout: Layout, placement: Placement, footprint: Footprint) -> Placed:
    """Its row in the table of active requests."""
    shape = kind_of(task).shape(layout.graph)
    source, target = task.nodes if shape is ReplyShape.PATH else (NONE, NONE)
    may_repeat = any(constraint.may_repeat for constraint, _ in constraints_of(task))
    if placement.is_split or task.weights or may_repeat or shape is ReplyShape.UNKNOWN:
        form = OPAQUE
    else:
        form = PLAIN if is_plain_pair(task, layout.graph) else EVEN
    return Placed(footprint.resources, task.demand, source, target, form)
