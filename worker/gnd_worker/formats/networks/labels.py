"""A node's second name, and which node a name means where ids and labels clash."""

import logging
from typing import Any

from gnd_worker.formats.files.hints import ColumnChoices
from gnd_worker.formats.networks.attributes import Attributes, as_id, found_in
from gnd_worker.model.explain import quoted

log = logging.getLogger(__name__)


def labels_in(attributes: Attributes, chosen: ColumnChoices) -> list[str]:
    """The label, then the name: networkx writes a node's number as its label."""
    left = dict(attributes)
    labels: list[str] = []
    while len(labels) < 2 and (found := found_in(left, "node", chosen).get("label")):
        labels.append(as_id(left.pop(found[0])))
    return labels


def settle_labels(nodes: list[dict[str, Any]], links: list[dict[str, Any]], file: str) -> None:
    """Replaces each node's `labels` by the first that is not its id.

    Where a label is another node's id, a request could mean either. If every node has a label of
    its own, the ids are only the writer's numbering, and the labels take their place.
    """
    firsts = {node["id"]: node["labels"][0] for node in nodes if node["labels"]}
    clash = next(((name, it) for name, it in firsts.items() if it != name and it in firsts), None)
    if clash and len(set(firsts.values())) == len(nodes):
        text = (
            "%s: the label %s of node %s is also another node's id, so labels are used as the ids"
        )
        log.warning(text, file, quoted(clash[1]), quoted(clash[0]))
        for node in nodes:
            node["id"] = firsts[node["id"]]
        for link in links:
            link |= {end: firsts.get(link[end], link[end]) for end in ("source", "target")}
    ids = {node["id"] for node in nodes}
    for node in nodes:
        node["label"] = next((label for label in node.pop("labels") if label != node["id"]), None)
    if hidden := next((node for node in nodes if node["label"] in ids), None):
        text = "%s: the label %s of node %s is also another node's id; in requests the id wins"
        log.warning(text, file, quoted(hidden["label"]), quoted(hidden["id"]))
