"""`gnd compare`."""

from pathlib import Path
from typing import Annotated

import typer

from gnd_worker.cli import options
from gnd_worker.model.errors import InputError


def compare(
    network: options.NetworkArgument,
    recording: options.RecordingArgument,
    plan: Annotated[
        Path | None,
        typer.Option(
            help="A file from `gnd plan`. Default: plan from the recording, in hindsight."
        ),
    ] = None,
    as_json: options.JsonOption = False,
    html: Annotated[
        Path | None, typer.Option(help="Also write a self-contained page that draws the result.")
    ] = None,
    tau: options.TauOption = 1.0,
    sigma: options.SigmaOption = None,
    xi: options.XiOption = None,
    alpha: options.AlphaOption = None,
) -> None:
    """Run every policy on one recording, and say which to use."""
    from contextlib import closing

    import msgspec

    from gnd_worker.cli import comparing, planning
    from gnd_worker.cli.progress import progress_bar
    from gnd_worker.cli.sources import open_recording
    from gnd_worker.engine.responder import Responder
    from gnd_worker.formats.networks.load import load_network
    from gnd_worker.formats.plans import read_plan
    from gnd_worker.state.scratch import ScratchStore
    from gnd_worker.studies import compare as contest

    if html:
        planning.check_output("--html", html, inputs=(network, recording, plan))
    loaded = load_network(network, sigma=sigma, xi=xi, alpha=alpha)
    given = read_plan(plan) if plan else None
    # A plan or a tau that does not fit is refused before the recording is used up.
    Responder(loaded, plan=given, tau=tau)
    with closing(comparing.Spool()) as spool:
        forecast = planning.peak_of(loaded, spool.keep(open_recording(recording)), recording)
        chosen = given or planning.propose(forecast).plan
        with progress_bar("comparing") as update:
            comparison = contest.compare(
                loaded,
                spool.messages(),
                spool.count,
                chosen,
                hindsight=given is None,
                tau=tau,
                new_store=lambda: closing(ScratchStore()),
                progress=update,
            )
    if as_json:
        typer.echo(msgspec.json.encode(comparing.result_of(comparison)))
    else:
        print(comparing.as_text(comparison))
    if html:
        from gnd_worker.telemetry.report import comparison_page

        try:
            html.write_text(comparison_page(comparison), encoding="utf-8")
        except OSError as error:
            raise InputError(f"cannot write {html}: {error.strerror}; check the path") from None
