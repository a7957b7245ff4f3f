"""Between an allocator and the named values of `saved`."""

from collections.abc import Mapping

import numpy as np

from gnd_worker.compiled.exact_sum import MEMBERS
from gnd_worker.engine import saved
from gnd_worker.engine.reports import Summary
from gnd_worker.loads.allocator import Allocator
from gnd_worker.loads.load_state import COST, DOWN, TOTAL_DEMAND, UNSAVED, refresh_all
from gnd_worker.model.errors import InputError
from gnd_worker.model.explain import quoted
from gnd_worker.model.limits import MAX_MAGNITUDE
from gnd_worker.problem.layout import Layout

_DOUBLES = np.dtype("<f8")


def changed_loads(allocator: Allocator) -> dict[str, bytes | None]:
    """The loads that changed since the last call."""
    state, names = allocator.state, allocator.layout.resource_ids
    changed = state.unsaved[1 : 1 + state.unsaved[0]]
    state.unsaved[0] = 0
    state.facts[changed, UNSAVED] = 0
    sums = state.load_sums[changed].astype(_DOUBLES)
    rows = sums.view(f"V{sums.shape[1] * 8}").ravel().tolist()
    return {
        saved.LOAD_PREFIX + names[resource]: row if members else None
        for resource, row, members in zip(
            changed.tolist(), rows, sums[:, MEMBERS].tolist(), strict=True
        )
    }


def progress_of(
    allocator: Allocator, summary: Summary, fingerprint: str, evacuation: saved.Evacuation | None
) -> saved.SavedTotals:
    layout, state = allocator.layout, allocator.state
    return saved.SavedTotals(
        version=saved.VERSION,
        network=layout.network.name,
        fingerprint=fingerprint,
        policy=summary.policy,
        tau=allocator.pricing.tau,
        sequence=summary.sequence,
        active_requests=summary.active_requests,
        cost=summary.cost,
        dual_bound=summary.dual_bound,
        guarantee=summary.guarantee,
        no_guarantee_reason=summary.no_guarantee_reason,
        tally=state.tally.astype(_DOUBLES).tobytes(),
        demand=state.totals[TOTAL_DEMAND].astype(_DOUBLES).tobytes(),
        withdrawn=allocator.withdrawn,
        assigned_while_down=allocator.assigned_while_down,
        down=sorted(layout.resource_ids[resource] for resource in allocator.down),
        evacuation=evacuation,
    )


def shape_of(layout: Layout) -> saved.Shape:
    network = layout.network
    ends = ((link.source, link.target) for link in network.links)
    names = layout.node_names().items()
    return saved.Shape(
        network.directed,
        dict(zip(layout.resource_ids, ends, strict=False)),
        [node.id for node in network.loadable_nodes()],
        {name: layout.node_ids[node] for name, node in names if name != layout.node_ids[node]},
    )


def restore(
    allocator: Allocator, values: Mapping[str, bytes], progress: saved.SavedTotals, fingerprint: str
) -> None:
    """Fill an empty allocator. Raises `InputError` for an edit that the loads cannot survive."""
    layout, state, pricing = allocator.layout, allocator.state, allocator.pricing
    load_sums = saved.read_load_sums(values)
    is_edited = progress.fingerprint != fingerprint
    if is_edited and progress.active_requests:
        _refuse_harmful_edit(saved.read_shape(values), layout, list(load_sums))
    for name, row in load_sums.items():
        state.load_sums[layout.resource_index[name]] = np.frombuffer(row, _DOUBLES)
    allocator.down = {layout.resource_index[n] for n in progress.down if n in layout.resource_index}
    state.facts[list(allocator.down), DOWN] = 1
    refresh_all(state)
    if not state.facts[:, COST].max() <= MAX_MAGNITUDE:
        name = layout.resource_ids[int(np.argmax(state.facts[:, COST]))]
        raise _refusal(layout, f"the new cost of {quoted(name)} overflows at its load", "lower it")
    state.tally[:] = np.frombuffer(progress.tally, _DOUBLES)
    state.totals[TOTAL_DEMAND] = np.frombuffer(progress.demand, _DOUBLES)
    allocator.withdrawn = progress.withdrawn
    allocator.assigned_while_down = progress.assigned_while_down
    if progress.active_requests and is_edited:
        allocator.withdraw_proof("the network file was edited")
    if progress.active_requests and (progress.policy, progress.tau) != (
        pricing.policy,
        pricing.tau,
    ):
        allocator.withdraw_proof("the policy or tau was changed")


def _refuse_harmful_edit(old: saved.Shape, layout: Layout, loaded: list[str]) -> None:
    new = shape_of(layout)
    if old.directed != new.directed:
        raise _refusal(layout, "'directed' changed while requests are active", "change it back")
    busy_nodes: set[str] = set()
    for name in loaded:
        before, after = old.link_ends.get(name, ()), new.link_ends.get(name, ())
        mend = (
            'put it back, send {"id": "...", "kind": "link", "link": '
            f'"{name}", "up": false}} to move its requests, and then edit the file'
        )
        if name not in layout.resource_index:
            raise _refusal(layout, f"{quoted(name)} was removed, but still carries load", mend)
        if before != after and (new.directed or before != after[::-1]):
            raise _refusal(layout, f"{quoted(name)} has other ends, but still carries load", mend)
        busy_nodes.update(before)
    for node in sorted(busy_nodes.intersection(new.loadable_nodes) - set(old.loadable_nodes)):
        cause = f"node {quoted(node)} gained a cost or capacity, but its load was never counted"
        raise _refusal(layout, cause, "take that out, or first release the requests that touch it")
    names = layout.node_names()
    old_names = {**old.labels, **{node: node for node in busy_nodes}}
    for name, node in old_names.items():
        if name in names and layout.node_ids[names[name]] != node:
            cause = f"the name {quoted(name)}, which active requests may use, means another node"
            raise _refusal(layout, cause, "give that node another id or label")


def _refusal(layout: Layout, cause: str, mend: str) -> InputError:
    return InputError(f"network {layout.network.name!r} does not fit its state: {cause}; {mend}")
