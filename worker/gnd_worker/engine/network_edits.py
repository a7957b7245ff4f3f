"""Which edits of a network file the stored state survives."""

from collections import defaultdict
from collections.abc import Collection

from gnd_worker.engine import saved
from gnd_worker.model.errors import InputError
from gnd_worker.model.explain import quoted
from gnd_worker.problem.layout import Layout


def shape_of(layout: Layout) -> saved.Shape:
    network = layout.network
    ends = ((link.source, link.target) for link in network.links)
    names = layout.node_names().items()
    return saved.Shape(
        network.directed,
        dict(zip(layout.resource_ids, ends, strict=False)),
        [node.id for node in network.loadable_nodes()],
        {name: layout.node_ids[node] for name, node in names if name != layout.node_ids[node]},
        parallel_links=_parallel_links(layout),
    )


def refuse_harmful_edit(old: saved.Shape, layout: Layout, loaded: list[str]) -> None:
    new = shape_of(layout)
    if old.directed != new.directed:
        raise misfit(layout, "'directed' changed while requests are active", "change it back")
    busy_nodes: set[str] = set()
    for name in loaded:
        before, after = old.link_ends.get(name, ()), new.link_ends.get(name, ())
        mend = (
            'put it back, send {"id": "...", "kind": "link", "link": '
            f'"{name}", "up": false}} to move its requests, and then edit the file'
        )
        if name not in layout.resource_index:
            raise misfit(layout, f"{quoted(name)} was removed, but still carries load", mend)
        if before != after and (new.directed or before != after[::-1]):
            raise misfit(layout, f"{quoted(name)} has other ends, but still carries load", mend)
        busy_nodes.update(before)
    for node in sorted(busy_nodes.intersection(new.loadable_nodes) - set(old.loadable_nodes)):
        cause = f"node {quoted(node)} gained a cost or capacity, but its load was never counted"
        raise misfit(layout, cause, "take that out, or first release the requests that touch it")
    names = layout.node_names()
    old_names = {**old.labels, **{node: node for node in busy_nodes}}
    for name, node in old_names.items():
        if name in names and layout.node_ids[names[name]] != node:
            cause = f"the name {quoted(name)}, which active requests may use, means another node"
            raise misfit(layout, cause, "give that node another id or label")


def refuse_shifted_ids(
    old: saved.Shape, layout: Layout, loaded: Collection[str], out: Collection[str]
) -> None:
    """A default id depends on the rows above it, so a link could inherit another's state."""
    ends_now = shape_of(layout).link_ends
    for index, link in enumerate(layout.network.links):
        name, ends = layout.resource_ids[index], (link.source, link.target)
        if link.id is not None or not (name in out or name in loaded):
            continue
        stem = f"{link.source}-{link.target}"
        before, now = (
            [other for other, its in table.items() if its == ends and other.split("#")[0] == stem]
            for table in (old.link_ends, ends_now)
        )
        traits = _traits(layout, index)
        alike = [other for other in before if old.parallel_links.get(other, traits) == traits]
        has_shifted = bool(alike) and name not in alike
        is_unclear = name in out and len(now) < len(before) and alike != [name]
        if len(before) > 1 and (has_shifted or is_unclear):
            raise misfit(
                layout,
                f"the links from {quoted(link.source)} to {quoted(link.target)} have changed, so "
                f"the default id {quoted(name)} and its state may pass to another link",
                f"give that link the id it had before: {' or '.join(map(quoted, alike or before))}",
            )


def _parallel_links(layout: Layout) -> dict[str, str]:
    by_ends = defaultdict(list)
    for index, link in enumerate(layout.network.links):
        by_ends[link.source, link.target].append(index)
    parallel = (index for links in by_ends.values() if len(links) > 1 for index in links)
    return {layout.resource_ids[index]: _traits(layout, index) for index in parallel}


def _traits(layout: Layout, index: int) -> str:
    link = layout.network.links[index]
    return repr((link.cost and link.cost.numbers(), link.capacity, link.latency))


def misfit(layout: Layout, cause: str, mend: str) -> InputError:
    return InputError(f"network {layout.network.name!r} does not fit its state: {cause}; {mend}")
