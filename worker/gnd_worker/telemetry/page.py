"""One self-contained HTML page, which draws the data that it is given."""

import base64
import hashlib
import html
from collections.abc import Sequence
from functools import cache
from importlib.resources import files
from string import Template

import msgspec
import numpy as np

from gnd_worker.compiled.kernels import Flags, Floats
from gnd_worker.problem.layout import Layout

_SCRIPTS = (
    "drawing",
    "stress",
    "placement",
    "viewport",
    "labels",
    "map",
    "chart",
    "panels",
    "page",
)


def page(title: str, data: dict[str, object]) -> str:
    """The page. Its content policy lets it run its own script and load nothing."""
    style = _asset("page.css")
    script = "\n".join(_asset(f"{name}.js") for name in _SCRIPTS)
    policy = (
        f"default-src 'none'; style-src '{_digest(style)}'; script-src '{_digest(script)}'; "
        "connect-src 'self'; img-src data:; base-uri 'none'"
    )
    # Without a "<", no name can end the element that holds the data.
    inert = as_json(data).decode().replace("<", "\\u003c")
    return Template(_asset("page.html")).substitute(
        title=html.escape(title), policy=policy, style=style, script=script, data=inert
    )


def as_json(data: dict[str, object]) -> bytes:
    """numpy's numbers become plain ones, and an infinite one becomes null."""
    return msgspec.json.encode(data, enc_hook=lambda number: number.item())


def network_data(layout: Layout) -> dict[str, object]:
    """What the page needs to draw a network. Nodes and resources are named by their index."""
    listed = {node.id: node for node in layout.network.nodes}
    nodes = [listed.get(name) for name in layout.node_ids]
    labels = [node.label if node else None for node in nodes]
    graph = layout.graph
    return {
        "name": layout.network.name,
        "directed": graph.directed,
        "duplex": layout.network.duplex,
        "unit": layout.network.unit,
        "nodes": [label or name for label, name in zip(labels, layout.node_ids, strict=True)],
        "coordinates": [
            None if node is None or node.lon is None or node.lat is None else (node.lon, node.lat)
            for node in nodes
        ],
        "node_resources": {
            node: resource
            for node, resource in enumerate(graph.node_resource.tolist())
            if resource >= 0
        },
        "sources": graph.link_source.tolist(),
        "targets": graph.link_target.tolist(),
        "resources": layout.resource_ids,
        "members": {link: n for link, n in enumerate(layout.bill.members.tolist()) if n > 1},
        "capacities": {
            resource: capacity
            for resource, capacity in enumerate(layout.capacity.tolist())
            if capacity < np.inf
        },
    }


def load_data(loads: Floats, down: Flags, link_states: Sequence[str]) -> dict[str, object]:
    """What the page needs to colour a network."""
    return {
        "loads": loads.tolist(),
        "down": np.flatnonzero(down).tolist(),
        "standing_by": [link for link, state in enumerate(link_states) if state == "standing by"],
    }


@cache
def _asset(name: str) -> str:
    return (files("gnd_worker.telemetry") / "assets" / name).read_text(encoding="utf-8")


def _digest(text: str) -> str:
    return "sha256-" + base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()
