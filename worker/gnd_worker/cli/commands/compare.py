"""`gnd compare`."""

from pathlib import Path
from typing import Annotated

import typer

from gnd_worker.cli import options


def compare(
    *,
    network: options.NetworkArgument,
    recording: options.LaterRecordingArgument = None,
    snapshot: options.FromOption = None,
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
    rules: options.Rules,
    accept_data_loss: options.AcceptLossOption = False,
    reading: options.ReadsBoth,
) -> None:
    """Run every policy on one recording, and say which to use."""
    options.require_input(recording, snapshot)

    from contextlib import closing

    import msgspec

    from gnd_worker.cli import comparing, planning
    from gnd_worker.cli.playback import check_output
    from gnd_worker.cli.sources import Spool
    from gnd_worker.cli.start import open_start
    from gnd_worker.cli.stderr import progress_bar
    from gnd_worker.cli.tables import save_page
    from gnd_worker.engine.responder import Responder
    from gnd_worker.formats.plans import read_plan
    from gnd_worker.studies.compare import compare as compare_policies

    if html:
        check_output("--html", html, inputs=(network, recording, plan, snapshot))
    loaded = reading.network(network)
    in_force = loaded.operating_rules(rules, network)
    given = read_plan(plan) if plan else None
    # A plan or a tau that does not fit is refused before the recording is used up.
    Responder(loaded, plan=given, tau=tau, rules=in_force)
    with open_start(loaded, snapshot, recording) as start, closing(Spool()) as spool:
        batches = spool.keep(start.batches(reading, accept_data_loss))
        forecast = planning.peak_of(loaded, start.store, batches, start.name)
        chosen = given or planning.propose(forecast, in_force).plan
        with progress_bar("comparing") as update:
            comparison = compare_policies(
                loaded,
                (message for batch in spool.batches() for message in batch.values),
                spool.count,
                chosen,
                start=start.store,
                weights=comparing.weights_of(spool.batches()),
                hindsight=given is None,
                tau=tau,
                rules=in_force,
                engine=reading.engine,
                progress=update,
            )
    try:
        if as_json:
            typer.echo(msgspec.json.encode(comparing.result_of(comparison) | start.result()))
        else:
            print(comparing.as_text(comparison))
    finally:
        # A reader that stops early, such as `head`, must not cost the page.
        if html:
            from gnd_worker.telemetry.report import comparison_page

            save_page(html, comparison_page(comparison))
