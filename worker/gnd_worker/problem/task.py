"""A request for resources, with its names resolved to numbers."""

from typing import NamedTuple

import numpy as np

from gnd_worker.compiled.kernels import Floats
from gnd_worker.model.errors import Rejection
from gnd_worker.model.explain import did_you_mean, quoted
from gnd_worker.model.network import NODE_PREFIX
from gnd_worker.model.requests import (
    Assignable,
    Avoiding,
    ChooseRequest,
    ConnectRequest,
    MulticastRequest,
    RouteRequest,
)
from gnd_worker.problem.layout import Layout


class Task(NamedTuple):
    """Equal tasks have the same replies to choose from, and the same weights."""

    kind: str
    nodes: tuple[int, ...] = ()
    """route: source, target. multicast: source, then the targets. connect: the terminals."""
    options: tuple[tuple[int, ...], ...] = ()
    demand: float = 1.0
    weights: tuple[tuple[int, float], ...] = ()
    avoid_resources: tuple[int, ...] = ()
    avoid_nodes: tuple[int, ...] = ()
    max_latency: float | None = None

    @property
    def is_plain_route(self) -> bool:
        """Whether two nodes and a demand say all there is to say."""
        return (
            self.kind == "route"
            and self.max_latency is None
            and not (self.weights or self.avoid_resources or self.avoid_nodes)
        )

    def weight_vector(self, resources: int) -> Floats:
        """The load that the task would put on each resource."""
        weights = np.full(resources, self.demand)
        for resource, weight in self.weights:
            weights[resource] = weight
        return weights


def resolve(request: Assignable, layout: Layout) -> Task:
    """Raises `Rejection` for a name that the network does not have."""
    nodes: tuple[int, ...] = ()
    options: tuple[tuple[int, ...], ...] = ()
    max_latency = None
    if isinstance(request, RouteRequest):
        nodes = (layout.node(request.source), layout.node(request.target))
        max_latency = request.max_latency
    elif isinstance(request, ConnectRequest):
        nodes = tuple(sorted(set(map(layout.node, request.terminals))))
    elif isinstance(request, MulticastRequest):
        source = layout.node(request.source)
        nodes = (source, *sorted(set(map(layout.node, request.targets)) - {source}))
    elif isinstance(request, ChooseRequest):
        options = tuple(
            tuple(dict.fromkeys(map(layout.resource, option))) for option in request.options
        )
    weights = sorted((layout.resource(name), load) for name, load in request.weights.items())
    avoided = _avoided(request.avoid, layout) if isinstance(request, Avoiding) else ((), ())
    return Task(request.kind, nodes, options, request.demand, tuple(weights), *avoided, max_latency)


def _avoided(names: tuple[str, ...], layout: Layout) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """A name that is both a link's and a node's avoids both; `node:<id>` is the node alone."""
    resources, nodes = set(), set()
    for name in names:
        if name in layout.resource_index:
            resources.add(layout.resource_index[name])
            if name in layout.node_index:
                nodes.add(layout.node_index[name])
        elif layout.knows_node(name):
            nodes.add(layout.node(name))
        elif layout.knows_node(bare := name.removeprefix(NODE_PREFIX)):
            nodes.add(layout.node(bare))
        else:
            known = [*layout.resource_ids, *layout.node_ids]
            mend = did_you_mean(name, known, "; check the network file")
            raise Rejection("unknown_resource", f"no link or node {quoted(name)} to avoid{mend}")
    return tuple(sorted(resources)), tuple(sorted(nodes))
