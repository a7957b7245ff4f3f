"""Our own network file, and the checks that every other form goes through."""

import logging
from collections.abc import Mapping
from typing import Any
from unicodedata import normalize

from pydantic import ValidationError

from gnd_worker.model.cost import Cost
from gnd_worker.model.errors import InputError
from gnd_worker.model.explain import explain, quoted
from gnd_worker.model.network import Link, Network, Node

log = logging.getLogger(__name__)

FIELDS = frozenset(name for model in (Network, Node, Link, Cost) for name in model.model_fields)


def validated(
    document: Mapping[str, Any], name: str, lines: Mapping[tuple[str, int], int] | None = None
) -> Network:
    """An error names the item at fault, and its line if `lines` has it, as `("links", 0): 2`."""
    try:
        network = Network.model_validate(document)
    except ValidationError as error:
        place = name
        problems = explain(error, sorted(FIELDS))
        match error.errors()[0]["loc"]:
            case (str(section), int(index), *_):
                if lines and (section, index) in lines:
                    place += f", line {lines[section, index]}"
                    problems = problems.replace(f"{section}[{index}].", "")
                place += _item_name(section, document[section][index])
        raise InputError(f"{place}: {problems}") from None
    _say_look_alikes(network, name)
    return network


def network_document(network: Network) -> dict[str, Any]:
    """What `validated` reads back as the same network."""
    fields = network.model_dump(mode="json", exclude_none=True)
    return {key: value for key, value in fields.items() if value != []}


def _say_look_alikes(network: Network, name: str) -> None:
    """A link may name a node that is not listed, so a slip of the hand makes a new node."""
    listed = {node.id for node in network.nodes}
    first_spellings: dict[str, str] = {}
    for node in network.node_ids():
        first = first_spellings.setdefault(normalize("NFKC", node).casefold().strip(" ."), node)
        if first != node and node not in listed:
            log.warning(
                "%s: %s and %s are two nodes; if one is meant, spell it one way",
                name,
                quoted(first),
                quoted(node),
            )
            return


def _item_name(section: str, item: object) -> str:
    kind = section.removesuffix("s")
    match item:
        case {"id": str() | int() as name}:
            return f", {kind} {quoted(name)}"
        case {"source": source, "target": target}:
            return f", {kind} from {quoted(source)} to {quoted(target)}"
    return ""
