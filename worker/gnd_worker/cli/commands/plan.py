"""`gnd plan`."""

import math
from pathlib import Path
from typing import Annotated, Any

import typer

from gnd_worker.cli import options
from gnd_worker.model.errors import InputError

_RULES = {name: flag for name, flag in options.RULES.items() if name != "move_budget"}


def plan(
    *,
    network: options.NetworkArgument,
    output: Annotated[Path, typer.Option("--output", "-o", help="Where to write the plan.")],
    recording: Annotated[
        str | None,
        typer.Argument(
            metavar="[RECORDING]",
            help="Traffic like that to come: a file, - or kafka://HOST/TOPIC. Default: even.",
        ),
    ] = None,
    snapshot: options.FromOption = None,
    expected_demand: Annotated[
        float | None,
        typer.Option(
            metavar="TOTAL", help="The total active demand at the peak. Default: the recording's."
        ),
    ] = None,
    as_json: options.JsonOption = False,
    rules: Annotated[dict[str, Any], options.Group(options.given_rules, _RULES)],
    accept_data_loss: options.AcceptLossOption = False,
    reading: options.ReadsBoth,
) -> None:
    """Choose which links to switch on, from a recording, an expected demand, or both."""
    has_traffic = recording is not None or snapshot is not None
    if not has_traffic and expected_demand is None:
        raise InputError(
            "nothing to plan for; give a recording or --from, --expected-demand, or both"
        )
    if expected_demand is not None and not 0 < expected_demand < math.inf:
        raise InputError(f"--expected-demand is {expected_demand:g}; give a number above 0")

    import msgspec

    from gnd_worker.cli import planning
    from gnd_worker.cli.playback import check_output
    from gnd_worker.cli.start import open_start
    from gnd_worker.formats.plans import write_plan
    from gnd_worker.planner.forecast import Forecast, even_forecast
    from gnd_worker.problem.layout import Layout

    check_output("--output", output, inputs=(network, recording, snapshot))
    loaded = reading.network(network)
    in_force = loaded.operating_rules(rules, network)
    if not has_traffic:
        forecast = even_forecast(Layout(loaded), expected_demand or 0)
    else:
        with open_start(loaded, snapshot, recording) as start:
            batches = start.batches(reading, accept_data_loss or not start.place)
            seen = planning.peak_of(loaded, start.store, batches, start.name)
        forecast = Forecast(seen.workload, expected_demand or seen.demand)
    proposal = planning.propose(forecast, in_force)
    write_plan(proposal.plan, output)
    if as_json:
        typer.echo(msgspec.json.encode(planning.result_of(proposal)))
    else:
        print(planning.as_text(proposal, output))
