"""A network as numbers: the arrays that kernels read, and the names behind them."""

from collections import defaultdict
from functools import cached_property
from unicodedata import normalize

import numpy as np

from gnd_worker.compiled.kernels import Floats, Ints
from gnd_worker.model.errors import Rejection
from gnd_worker.model.explain import did_you_mean, quoted
from gnd_worker.model.network import GROUP_PREFIX, NODE_PREFIX, Network
from gnd_worker.oracles.graph import build_graph
from gnd_worker.problem.bill import Bill


class Layout:
    """Never changes, so threads may share it. Resources are in `Network.loadables` order."""

    def __init__(self, network: Network) -> None:
        self.network = network
        loadables = network.loadables()
        self.node_ids = network.node_ids()
        self.resource_ids = [item.id for item in loadables]
        self.link_count = len(network.links)
        self.node_index = {name: index for index, name in enumerate(self.node_ids)}
        self.resource_index = {name: index for index, name in enumerate(self.resource_ids)}
        self._labelled: dict[str, list[str]] = defaultdict(list)
        for node in network.nodes:
            if node.label:
                self._labelled[node.label].append(node.id)

        self.bill = bill = Bill.of(network)
        self.costs, self.avoidable_costs = bill.costs, bill.avoidable.costs
        self.always_on, self.capacity, self.duplex = bill.always_on, bill.capacity, network.duplex
        self.latency: Floats = np.array([link.latency or 0 for link in network.links], np.float64)
        self.lengths = self.latency if self.latency.any() else np.ones(self.link_count)
        """By link, for stretch: where none has a latency, hops count."""

        node_resource = np.full(len(self.node_ids), -1, np.int32)
        for node in network.loadable_nodes():
            node_resource[self.node_index[node.id]] = self.resource_index[NODE_PREFIX + node.id]
        self.graph = build_graph(
            np.array([self.node_index[link.source] for link in network.links], np.int32),
            np.array([self.node_index[link.target] for link in network.links], np.int32),
            node_resource,
            directed=network.directed,
        )

    def node_names(self) -> dict[str, int]:
        """Every name that means exactly one node."""
        labels = {name: ids[0] for name, ids in self._labelled.items() if len(ids) == 1}
        return {name: self.node_index[node] for name, node in labels.items()} | self.node_index

    def knows_node(self, name: str) -> bool:
        """Whether any node has this id or label."""
        name = self._respelt(name)
        return name in self.node_index or name in self._labelled

    def node(self, name: str) -> int:
        """The node with this id, else the only one with this label."""
        name = self._respelt(name)
        if name in self.node_index:
            return self.node_index[name]
        ids = self._labelled.get(name, [])
        if len(ids) == 1:
            return self.node_index[ids[0]]
        if ids:
            choices = ", ".join(map(quoted, ids[:8]))
            message = f"{len(ids)} nodes have the label {quoted(name)}; use an id: {choices}"
            raise Rejection("unknown_node", message)
        mend = did_you_mean(name, [*self.node_ids, *self._labelled], "; check the network file")
        raise Rejection("unknown_node", f"no node {quoted(name)}{mend}")

    def resource(self, name: str) -> int:
        """The link or resource with this id."""
        if name in self.resource_index:
            return self.resource_index[name]
        mend = did_you_mean(name, self.resource_ids, "; check the network file")
        raise Rejection("unknown_resource", f"no link or resource {quoted(name)}{mend}")

    @cached_property
    def groups(self) -> dict[str, Ints]:
        """Each group's links, by the group's name."""
        members: dict[str, list[int]] = defaultdict(list)
        for index, link in enumerate(self.network.links):
            for name in dict.fromkeys(link.groups):
                members[name].append(index)
        return {name: np.array(links, np.int32) for name, links in members.items()}

    def group(self, name: str) -> list[int]:
        """The links of `group:NAME`."""
        bare = name.removeprefix(GROUP_PREFIX)
        if bare not in self.groups:
            mend = did_you_mean(bare, self.groups, "; add it to its links' 'groups'")
            raise Rejection("unknown_resource", f"no group {quoted(bare)}{mend}")
        return [int(link) for link in self.groups[bare]]

    def links_at(self, node: int) -> list[int]:
        """The links that leave or enter a node."""
        graph = self.graph
        leaving = graph.out_link[graph.out_start[node] : graph.out_start[node + 1]]
        entering = graph.in_link[graph.in_start[node] : graph.in_start[node + 1]]
        return sorted({*leaving.tolist(), *entering.tolist()})

    def _respelt(self, name: str) -> str:
        """A node's name as the network spells it, where only the form of its accents differs."""
        if name.isascii() or name in self.node_index or name in self._labelled:
            return name
        return self._composed_names.get(normalize("NFC", name), name)

    @cached_property
    def _composed_names(self) -> dict[str, str]:
        return {normalize("NFC", name): name for name in (*self._labelled, *self.node_ids)}
