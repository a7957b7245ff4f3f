"""Survival by brute force on networkx, sharing nothing with the product's check."""

from itertools import permutations

import networkx as nx


def pairs_of(request):
    """The ordered pairs of nodes that a request joins."""
    if "terminals" in request:
        return set(permutations(set(request["terminals"]), 2))
    targets = request.get("targets") or [request["target"]]
    return {(request["source"], target) for target in targets if target != request["source"]}


def unsafe(links, directed, survive, up, on, pairs):
    """A failure and a pair that it separates on the links on, but not on all up; or None.

    `links` gives each link's two ends.
    """
    nodes = {node for ends in (*links.values(), *pairs) for node in ends}
    failures = [(None, None), *((link, None) for link in up if link in on)]
    failures += [(None, node) for node in nodes if survive == "node"]
    for link, node in failures:
        whole, awake = (nx.DiGraph() if directed else nx.Graph() for _ in range(2))
        for graph, names in ((whole, set(up)), (awake, set(on) & set(up))):
            graph.add_nodes_from(nodes)
            graph.add_edges_from(links[name] for name in names - {link} if node not in links[name])
        for source in {source for source, _ in pairs} - {node}:
            lost = nx.descendants(whole, source) - nx.descendants(awake, source)
            for target in lost:
                if (source, target) in pairs:
                    return link, node, source, target
    return None
