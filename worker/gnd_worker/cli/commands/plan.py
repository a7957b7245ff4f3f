"""`gnd plan`."""

import math
from pathlib import Path
from typing import Annotated

import typer

from gnd_worker.cli import options
from gnd_worker.model.errors import InputError
from gnd_worker.model.rules import OperatingRules


@options.reads(options.NETWORK, options.RECORDING)
def plan(
    reading: options.Reading,
    network: options.NetworkArgument,
    output: Annotated[Path, typer.Option("--output", "-o", help="Where to write the plan.")],
    recording: Annotated[
        str | None,
        typer.Argument(
            metavar="[RECORDING]",
            help="Traffic like that to come: a file, - or kafka://HOST/TOPIC. Default: even.",
        ),
    ] = None,
    expected_demand: Annotated[
        float | None,
        typer.Option(
            metavar="TOTAL", help="The total active demand at the peak. Default: the recording's."
        ),
    ] = None,
    as_json: options.JsonOption = False,
    survive: options.SurviveOption = None,
    max_utilisation: options.MaxUtilisationOption = None,
) -> None:
    """Choose which links to switch on, from a recording, an expected demand, or both."""
    if recording is None and expected_demand is None:
        raise InputError("nothing to plan for; give a recording, --expected-demand, or both")
    if expected_demand is not None and not 0 < expected_demand < math.inf:
        raise InputError(f"--expected-demand is {expected_demand:g}; give a number above 0")
    rules = OperatingRules(survive=survive, max_utilisation=max_utilisation)

    import msgspec

    from gnd_worker.cli import planning
    from gnd_worker.formats.plans import write_plan
    from gnd_worker.planner.forecast import Forecast, even_forecast
    from gnd_worker.problem.layout import Layout

    planning.check_output("--output", output, inputs=(network, recording))
    loaded = reading.network(network)
    if recording is None:
        forecast = even_forecast(Layout(loaded), expected_demand or 0)
    else:
        seen = planning.peak_of(loaded, reading.recording(recording, loaded), recording)
        forecast = Forecast(seen.workload, expected_demand or seen.demand)
    proposal = planning.propose(forecast, rules)
    write_plan(proposal.plan, output)
    if as_json:
        typer.echo(msgspec.json.encode(planning.result_of(proposal)))
    else:
        print(planning.as_text(proposal, output))
