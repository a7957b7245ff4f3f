"""`gnd replay`."""

from pathlib import Path
from typing import Annotated

import typer

from gnd_worker.cli import options
from gnd_worker.model.limits import RETRY_WINDOW


def replay(
    network: options.NetworkArgument,
    recording: options.RecordingArgument,
    replies: Annotated[
        Path | None, typer.Option(help="Write the replies here, one a line; - is standard output.")
    ] = None,
    as_json: options.JsonOption = False,
    policy: options.PolicyOption = None,
    plan: options.PlanOption = None,
    tau: options.TauOption = 1.0,
    with_lower_bound: Annotated[
        bool,
        typer.Option("--lower-bound/--no-lower-bound", help="Compute the certified lower bound."),
    ] = True,
    retry_window: Annotated[
        int, typer.Option(min=1, help="How many finished ids are remembered, as in the worker.")
    ] = RETRY_WINDOW,
    sigma: options.SigmaOption = None,
    xi: options.XiOption = None,
    alpha: options.AlphaOption = None,
) -> None:
    """Answer a recording as the worker would, without a broker, and print what it costs."""
    from contextlib import closing

    import msgspec

    from gnd_worker.cli.playback import as_text, open_replies, play, result_of
    from gnd_worker.cli.sources import open_recording
    from gnd_worker.engine.responder import Responder
    from gnd_worker.formats.networks.load import load_network
    from gnd_worker.formats.plans import read_plan
    from gnd_worker.state.scratch import ScratchStore

    with closing(ScratchStore()) as store:
        responder = Responder(
            load_network(network, sigma=sigma, xi=xi, alpha=alpha),
            policy=policy,
            tau=tau,
            plan=read_plan(plan) if plan else None,
            store=store,
            retry_window=retry_window,
        )
        with open_replies(replies, inputs=(network, recording, str(plan))) as write:
            counts = play(responder, open_recording(recording), write, recording)
    result = result_of(responder, counts, with_lower_bound)
    typer.echo(msgspec.json.encode(result) if as_json else as_text(result), err=str(replies) == "-")
