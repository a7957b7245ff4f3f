"""What a release replies to seeded streams, and the link events that it writes."""

import json

from tests.promises import mixed_samples, samples
from tests.promises.mixed_samples import backbone
from tests.promises.release import write_packed

RULES = {
    "link": ["--survive", "link"],
    "node": ["--survive", "node"],
    "limit": ["--max-utilisation", "0.7"],
    "budget": ["--move-budget", "0.5"],
    "tau": ["--tau", "2", "--retry-window", "3"],
    "quiet": [],
}
"""A variant is a policy and some of these, joined by +. A quiet one asks for no link events."""
EVERY_POLICY = ["primal-dual", "greedy+limit", "shortest-path+link", "fractional"]
EVERY_POLICY += ["planned+node+limit", "adaptive+link+limit+budget"]
COMPILED = ["primal-dual+quiet", "greedy+link+limit", "planned", "adaptive+quiet"]
PROTECTING = ["primal-dual+quiet", "greedy+node+limit", "adaptive+link"]
NETWORKS = [
    backbone("plain"),
    backbone("priced", priced_node=True),
    backbone("duplex", duplex=True),
    backbone("arcs", directed=True, priced_node=True),
]
STREAMS = [
    *((network, mixed_samples.mixed, EVERY_POLICY) for network in NETWORKS),
    *((network, mixed_samples.common, COMPILED) for network in NETWORKS),
    *((network, mixed_samples.protected, PROTECTING) for network in NETWORKS),
    (backbone("tight", capacities=(30, 45, 35, 40)), mixed_samples.squeezed, PROTECTING),
    (backbone("narrow", capacities=(20,) * 4, duplex=True), mixed_samples.squeezed, PROTECTING),
    (NETWORKS[0], mixed_samples.rising, ["primal-dual", "planned", "primal-dual+tau"]),
    (NETWORKS[2], mixed_samples.crowded, ["shortest-path"]),
    (samples.mesh("mesh"), samples.growing, ["planned"]),
    (samples.grid("grid"), samples.live, ["primal-dual+link", "adaptive"]),
]


def capture(checkout, folder):
    """Writes the inputs, the outputs, and cases.json: the arguments that gave each."""
    cases = {}
    for network, stream, variants in STREAMS:
        name = f"{network['name']}-{stream.__name__}"
        inputs, plan = [f"{network['name']}.json.gz", f"{name}.jsonl.gz"], f"{name}-plan.json"
        write_packed(folder / inputs[0], json.dumps(network))
        write_packed(folder / inputs[1], samples.as_lines(stream(network)))
        for variant in variants:
            policy, *rules = variant.split("+")
            flags = ["--policy", policy, *(flag for rule in rules for flag in RULES[rule])]
            if policy == "planned":
                checkout.gnd("plan", *inputs, "-o", plan, cwd=folder)
                flags += ["--plan", plan]
            cases[f"{name}-{variant}"] = [*inputs, *flags]
    for case, arguments in cases.items():
        events = None if "quiet" in case else checkout.root / "events"
        replies = checkout.gnd(*replay(arguments, "-", events), cwd=folder)
        write_packed(folder / f"{case}.replies.gz", replies)
        if events:
            write_packed(folder / f"{case}.events.gz", events.read_text())
    rows = (f"  {json.dumps(case)}: {json.dumps(arguments)}" for case, arguments in cases.items())
    (folder / "cases.json").write_text("{\n" + ",\n".join(rows) + "\n}\n")


def replay(arguments, replies, events=None):
    outputs = ["--replies", str(replies), *(["--link-events", str(events)] if events else [])]
    return ["replay", *arguments, "--no-lower-bound", *outputs]
