"""`gnd replay`."""

from pathlib import Path
from typing import Annotated

import typer

from gnd_worker.cli import options
from gnd_worker.model.errors import InputError
from gnd_worker.model.limits import RETRY_WINDOW


def replay(
    *,
    network: options.NetworkArgument,
    recording: options.RecordingArgument,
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
    reading: options.ReadsBoth,
) -> None:
    """Answer a recording as the worker would, without a broker, and print what it costs."""
    from contextlib import closing

    import msgspec

    from gnd_worker.cli.playback import as_text, open_output, play, result_of
    from gnd_worker.formats.plans import read_plan
    from gnd_worker.state.scratch import ScratchStore
    from gnd_worker.studies.means import Means

    if replies and link_events and replies.resolve() == link_events.resolve():
        raise InputError(f"--replies and --link-events are both {replies}; give each its own file")
    loaded, inputs = reading.network(network), (network, recording, str(plan))
    with closing(ScratchStore()) as store:
        responder = reading.engine(
            loaded,
            policy=policy,
            tau=tau,
            plan=read_plan(plan) if plan else None,
            store=store,
            retry_window=retry_window,
            rules=loaded.operating_rules(rules, network),
            link_events=link_events is not None,
        )
        batches, means = reading.recording(recording, loaded), Means(responder)
        with (
            open_output("--replies", replies, inputs) as write,
            open_output("--link-events", link_events, inputs) as tell,
        ):
            counts = play(responder, batches, write, recording, tell, means)
        figures = means.figures(counts["requests"] + counts["invalid"])
    result = result_of(responder, counts, with_lower_bound) | figures
    result["highest_utilisation"] = responder.highest_utilisation()
    output_is_taken = "-" in (str(replies), str(link_events))
    typer.echo(msgspec.json.encode(result) if as_json else as_text(result), err=output_is_taken)
