"""`gnd replay`."""

from itertools import combinations
from pathlib import Path
from typing import Annotated

import typer

from gnd_worker.cli import options
from gnd_worker.model.errors import InputError
from gnd_worker.model.limits import RETRY_WINDOW


def replay(
    *,
    network: options.NetworkArgument,
    recording: options.LaterRecordingArgument = None,
    snapshot: options.FromOption = None,
    export: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a snapshot of the state at the end.")
    ] = None,
    replies: Annotated[
        Path | None, typer.Option(help="Write the replies here, one a line; - is standard output.")
    ] = None,
    as_json: options.JsonOption = False,
    policy: options.PolicyOption = None,
    plan: options.PlanOption = None,
    tau: options.TauOption = 1.0,
    rules: options.Rules,
    link_events: Annotated[
        Path | None,
        typer.Option(help="Write each change of a link's state here; - is standard output."),
    ] = None,
    with_lower_bound: Annotated[
        bool,
        typer.Option("--lower-bound/--no-lower-bound", help="Compute the certified lower bound."),
    ] = True,
    retry_window: Annotated[
        int, typer.Option(min=1, help="How many finished ids are remembered, as in the worker.")
    ] = RETRY_WINDOW,
    accept_data_loss: options.AcceptLossOption = False,
    reading: options.ReadsBoth,
) -> None:
    """Answer a recording as the worker would, without a broker, and print what it costs."""
    options.require_input(recording, snapshot)

    import msgspec

    from gnd_worker.cli.playback import as_text, check_output, open_output, play, result_of
    from gnd_worker.cli.start import open_start
    from gnd_worker.formats.plans import read_plan
    from gnd_worker.studies.means import Means

    outputs = {"--replies": replies, "--link-events": link_events, "--export": export}
    for (flag, path), (other_flag, other) in combinations(outputs.items(), 2):
        if path and other and path.resolve() == other.resolve():
            raise InputError(f"{flag} and {other_flag} are both {path}; give each its own file")
    if export:
        check_output("--export", export, inputs=(network, recording, plan))
    loaded, inputs = reading.network(network), (network, recording, plan, snapshot)
    with open_start(loaded, snapshot, recording) as start:
        responder = reading.engine(
            loaded,
            policy=policy,
            tau=tau,
            plan=read_plan(plan) if plan else None,
            store=start.store,
            retry_window=retry_window,
            rules=loaded.operating_rules(rules, network),
            link_events=link_events is not None,
        )
        start.warn_of_policy(responder)
        batches = start.batches(reading, accept_data_loss or not start.place)
        means = Means(responder)
        with (
            open_output("--replies", replies, inputs) as write,
            open_output("--link-events", link_events, inputs) as tell,
        ):
            counts = play(responder, batches, write, start.name, tell, means)
        if export:
            start.export(responder, export)
        figures = means.figures(counts["requests"] + counts["invalid"])
    result = result_of(responder, counts, with_lower_bound) | figures | start.result()
    result["highest_utilisation"] = responder.highest_utilisation()
    output_is_taken = "-" in map(str, outputs.values())
    typer.echo(msgspec.json.encode(result) if as_json else as_text(result), err=output_is_taken)
