"""What a release replies to streams that meet none of the faults mended since."""

import json

from tests.promises import samples
from tests.promises.release import write_packed

INTEGRAL = ("primal-dual", "greedy", "shortest-path")
# No plan meets a live stream: once requests had ended, a plan was not followed, which was a fault.
STREAMS = [
    (samples.mesh("mesh"), samples.growing, [*INTEGRAL, "fractional", "planned", "tau"]),
    (samples.mesh("mesh"), samples.live, [*INTEGRAL, "fractional"]),
    (samples.mesh("arcs", directed=True), samples.growing, [*INTEGRAL, "fractional", "planned"]),
    (samples.mesh("arcs", directed=True), samples.live, [*INTEGRAL, "fractional"]),
    (samples.mesh("sparse", sigma=20_000), samples.growing, ["planned"]),
    (samples.grid("grid"), samples.live, INTEGRAL),
]


def capture(checkout, folder):
    """Writes the inputs, the replies, and cases.json: the arguments that gave each reply file."""
    cases = {}
    for network, stream, variants in STREAMS:
        name = network["name"]
        inputs, plan = (
            [f"{name}.json.gz", f"{name}-{stream.__name__}.jsonl.gz"],
            f"{name}-plan.json",
        )
        write_packed(folder / inputs[0], json.dumps(network))
        write_packed(folder / inputs[1], samples.as_lines(stream(network)))
        if "planned" in variants:
            checkout.gnd("plan", *inputs, "-o", plan, cwd=folder)
        special = {"planned": ["--plan", plan], "tau": ["--tau", "2", "--retry-window", "3"]}
        for variant in variants:
            flags = special.get(variant, ["--policy", variant])
            cases[f"{name}-{stream.__name__}-{variant}"] = [*inputs, *flags]
    for case, arguments in cases.items():
        replies = checkout.gnd(*replay(arguments, "-"), cwd=folder)
        write_packed(folder / f"{case}.replies.gz", replies)
    rows = (f"  {json.dumps(case)}: {json.dumps(arguments)}" for case, arguments in cases.items())
    (folder / "cases.json").write_text("{\n" + ",\n".join(rows) + "\n}\n")


def replay(arguments, replies):
    return ["replay", *arguments, "--no-lower-bound", "--replies", str(replies)]
