"""A release's public surface, as lists of plain facts, each of which must stay true."""

import json
import re
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

ROUTES = ("/", "/metrics", "/healthz", "/readyz", "/v1/networks")
LOOKUPS = (
    "/v1/networks",
    "/v1/networks/mesh/requests/mesh-1",
    "/v1/networks/mesh/resources/n0-n1?limit=1",
)
_LISTED_LABELS = ("state", "type", "source", "code")


def commands_and_flags(help_of):
    """`help_of` gives what `gnd COMMAND --help` prints."""
    overview = help_of()
    commands = re.findall(r"^│ (\w+) ", overview.partition("Commands")[2], re.MULTILINE)
    facts = {f"gnd {command}" for command in commands}
    for call in [(), *((command,) for command in commands)]:
        rows = re.findall(r"^│ \*? *((?:-[\w-]+[ ,/]+)+)(<[^>]*\|[^>]*>)?", help_of(*call), re.M)
        for flags, choices in rows:
            names = re.findall(r"-[\w-]+", flags)
            names += [f"{names[0]} {choice}" for choice in re.findall(r"[\w-]+", choices)]
            facts |= {" ".join(["gnd", *call, name]) for name in names}
    return facts


def documented_settings(root):
    """The names in the first column of the settings' tables, and those listed for security."""
    page = (root / "docs/configuration.md").read_text(encoding="utf-8")
    tables = "\n".join(part for part in page.split("\n\n") if part.startswith("| setting"))
    cells = re.findall(r"^\| (`[a-z_]+`[^|]*)\|", tables, re.MULTILINE)
    return set(re.findall(r"`([a-z_]+)`", "".join(cells))) | set(
        re.findall(r"`((?:ssl|sasl|security)_\w+)`", page)
    )


def message_fields(root):
    """Each field of each schema, with its listed values; error codes are among those."""
    facts = set()
    for name in ("request", "reply", "network", "plan", "link-event"):
        schema = json.loads((root / f"schemas/{name}.schema.json").read_bytes())
        facts |= set(_fields(schema, schema, name))
    return facts


def _fields(schema, part, path):
    if "$ref" in part:
        part = schema["definitions"][part["$ref"].rpartition("/")[2]]
    for value in part.get("enum", [part["const"]] if "const" in part else []):
        yield f"{path} = {value}"
    for choice in [*part.get("anyOf", ()), *part.get("oneOf", ())]:
        yield from _fields(schema, choice, path)
    if isinstance(part.get("items"), dict):
        yield from _fields(schema, part["items"], path)
    properties = part.get("properties", {})
    if kind := properties.get("kind"):
        path += f"[{kind.get('const') or kind['default']}]"
    for name, field in properties.items():
        yield f"{path}.{name}"
        if name not in part.get("required", ()):
            yield f"{path}.{name} may be absent"
        yield from _fields(schema, field, f"{path}.{name}")


def printed_keys(gnd, replies_folder):
    """The keys of what the commands print with --json."""
    inputs = [replies_folder / "mesh.json.gz", replies_folder / "mesh-growing.jsonl.gz"]
    calls = [["replay", *inputs], ["compare", *inputs], ["plan", *inputs, "-o", "plan.json"]]
    calls += [["whatif", *inputs, "--each-link"]]
    return {key for call in calls for key in keys_of(json.loads(gnd(*call, "--json")), call[0])}


def keys_of(value, path):
    if isinstance(value, list):
        for item in value:
            yield from keys_of(item, path)
    elif isinstance(value, dict) and not path.endswith("loads"):
        for key, item in value.items():
            yield f"{path}.{key}"
            yield from keys_of(item, f"{path}.{key}")


def served(worker):
    """The routes that a running worker answers, and its metrics with their types and labels."""
    facts = {f"GET {route}" for route in ROUTES if worker.get(route)}
    for route in LOOKUPS:
        facts |= set(keys_of(json.loads(worker.get(route)), f"GET {route} "))
    for family in text_string_to_metric_families(worker.get("/metrics")):
        for name, labels, *_ in family.samples if family.name.startswith("gnd_") else ():
            facts.add(f"{family.type} {name}{{{','.join(sorted(labels))}}}")
            if name != "gnd_link_up":
                facts |= {f"{name} {n}={labels[n]}" for n in _LISTED_LABELS if n in labels}
    return facts


def library(checkout):
    return set(checkout.python(Path(__file__).with_name("signatures.py")).splitlines())
