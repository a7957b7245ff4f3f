"""Real topologies from the topohub package, named as `topohub:sndlib/geant`."""

import json
from importlib.resources import files
from pathlib import Path
from typing import Any

from gnd_worker.formats.networks.default_cost import DefaultCost
from gnd_worker.formats.networks.draft import Draft
from gnd_worker.model.errors import InputError
from gnd_worker.model.explain import did_you_mean, quoted
from gnd_worker.model.network import Network

TOPOHUB = "topohub:"
# Light in fibre.
_KM_PER_MS = 200

Matrix = dict[tuple[str, str], float]


def topohub_network(source: str, default_cost: DefaultCost) -> Network:
    """Nodes go by their names if all have their own. Latency is in ms, from the link's length."""
    key, topology = _topology(source)
    ids = _node_ids(topology)
    name = key.replace("/", "-") if key[-1].isdigit() and key.count("/") > 1 else Path(key).name
    draft = Draft(source, name, default_cost)
    for node in topology["nodes"]:
        draft.add_node(ids[str(node["id"])], node)
    for edge in topology["edges"]:
        latency = round(edge["dist"] / _KM_PER_MS, 6) if "dist" in edge else None
        draft.add_link(ids[str(edge["source"])], ids[str(edge["target"])], {"latency": latency})
    return draft.finish()


def topohub_demands(source: str) -> Matrix:
    """The topology's demand matrix, which is empty for all but SNDlib's."""
    _, topology = _topology(source)
    ids = _node_ids(topology)
    return {
        (ids[start], ids[end]): volume
        for start, row in topology["graph"].get("demands", {}).items()
        for end, volume in row.items()
    }


def _topology(source: str) -> tuple[str, Any]:
    # `topohub.get` would read the file in the locale's encoding, and any path as a key.
    folder = Path(str(files("topohub"))) / "data"
    paths = {
        path.relative_to(folder).as_posix().removesuffix(".json"): path
        for path in sorted(folder.rglob("*.json"))
    }
    wanted = source.removeprefix(TOPOHUB)
    for key, path in paths.items():
        if key.casefold() == wanted.casefold():
            return key, json.loads(path.read_bytes())
    same_name = [key for key in paths if key.casefold().endswith(f"/{wanted.casefold()}")]
    group = [key for key in paths if key.startswith(wanted.partition("/")[0])]
    mend = did_you_mean(wanted, group or paths, "; try sndlib/geant or topozoo/Abilene")
    if same_name:
        mend = f"; did you mean {quoted(same_name[0])}?"
    raise InputError(f"topohub has no topology {quoted(wanted)}{mend}")


def _node_ids(topology: Any) -> dict[str, str]:
    names = {str(node["id"]): node.get("name") for node in topology["nodes"]}
    if all(names.values()) and len(set(names.values())) == len(names):
        return {number: str(name) for number, name in names.items()}
    return {number: number for number in names}
