"""`gnd whatif`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gnd_worker.cli import options
from gnd_worker.model.errors import InputError

if TYPE_CHECKING:
    from gnd_worker.model.network import Network

_ROWS_IN_A_TERMINAL = 20
_LINKS_IN_A_TERMINAL = 200
_ROWS_ON_A_PAGE = 5000


def whatif(
    *,
    network: options.NetworkArgument,
    recording: options.LaterRecordingArgument = None,
    # An option takes one value, so the further ids of `--down A B C` arrive as arguments.
    further: Annotated[list[str] | None, typer.Argument(metavar="ID", hidden=True)] = None,
    snapshot: options.FromOption = None,
    down: Annotated[
        list[str] | None,
        typer.Option(metavar="ID...", help="What fails: links, node:NAME or group:NAME."),
    ] = None,
    drain: Annotated[
        list[str] | None,
        typer.Option(metavar="ID...", help="What is drained for maintenance, before any failure."),
    ] = None,
    each_link: Annotated[
        bool, typer.Option("--each-link", help="Fail each link in turn, and list the worst first.")
    ] = False,
    no_wake: Annotated[
        bool,
        typer.Option(
            "--no-wake", help="Use only what is on, as in the seconds before a port is up."
        ),
    ] = False,
    at: Annotated[
        str | None,
        typer.Option(
            metavar="TIME|peak", help="Ask at this time or at the busiest, not at the end."
        ),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
    html: Annotated[
        Path | None, typer.Option(help="Also write the result as a self-contained page.")
    ] = None,
    policy: options.PolicyOption = None,
    plan: options.PlanOption = None,
    tau: options.TauOption = 1.0,
    rules: options.Rules,
    accept_data_loss: options.AcceptLossOption = False,
    reading: options.ReadsBoth,
) -> None:
    """Show what a failure or maintenance would do after a recording. Nothing changes."""
    options.require_input(recording, snapshot)
    if not (down or drain or each_link):
        raise InputError("say what to try: --down ID..., --drain ID... or --each-link")

    from contextlib import closing
    from functools import partial

    import msgspec

    from gnd_worker.cli import impacts
    from gnd_worker.cli.playback import check_output, play
    from gnd_worker.cli.sources import Spool
    from gnd_worker.cli.start import open_start
    from gnd_worker.cli.stderr import progress_bar
    from gnd_worker.cli.tables import save_page, tables_page
    from gnd_worker.formats.plans import read_plan
    from gnd_worker.model.ticks import iso_time
    from gnd_worker.studies.moments import first_messages, messages_to_peak, until_time
    from gnd_worker.studies.whatif import Outage, WhatIf, totals_of

    is_peak = at is not None and at.lower() == "peak"
    time = None if at is None or is_peak else _seconds(at)
    if html:
        check_output("--html", html, inputs=(network, recording, plan, snapshot))
    loaded, given = reading.network(network), read_plan(plan) if plan else None
    further = further or []
    if snapshot and recording and (down or drain) and _is_id(recording, loaded):
        further, recording = [recording, *further], None
    down, drain = _with_further(down or [], drain or [], further)
    in_force = loaded.operating_rules(rules, network)
    engine = partial(reading.engine, loaded, policy=policy, tau=tau, plan=given, rules=in_force)
    outages = [*(Outage(name, drain=True) for name in drain), *map(Outage, down)]
    with open_start(loaded, snapshot, recording) as start, closing(Spool()) as spool:
        study = WhatIf(lambda store: engine(store=store), start.store, may_wake=not no_wake)
        start.warn_of_policy(study.responder)
        # A wrong name is refused before the recording is used up.
        study.trial(outages)
        batches = start.batches(reading, accept_data_loss)
        if is_peak:
            count = messages_to_peak(spool.keep(batches), loaded, start.store)
            batches = first_messages(spool.batches(), count)
        elif time is not None:
            batches = until_time(batches, loaded, time, start.name, start.clock)
        requests = play(study.responder, batches, lambda _: None, start.name)["requests"]
        time = study.responder.summary().time if is_peak else time
        when = None if time is None else iso_time(time)
        moment = {} if at is None else {"at": when, "after_requests": requests}
        named = ", ".join(filter(None, ("the peak" if is_peak else "", when)))
        lead = f"At {named}, after request {requests:,}. " if moment else ""
        before = totals_of(study.responder)
        result: object
        if each_link:
            with progress_bar("failing each link") as update:
                ranked = study.each_link(outages, update)
            result = [
                {"down": i.outages[-1].name, **impacts.result_of(i, before), **moment}
                for i in ranked
            ]
            findings, rows = partial(impacts.of_each_link, ranked, before), _LINKS_IN_A_TERMINAL
        else:
            with progress_bar("moving requests") as update:
                trial = study.trial(outages, lambda count: update(None, f"{count:,} requests"))
            result = impacts.result_of(trial.impact, before) | moment
            findings, rows = partial(impacts.of_trial, study, trial), _ROWS_IN_A_TERMINAL
        try:
            if as_json:
                typer.echo(msgspec.json.encode(result))
            else:
                print(lead + findings(rows).as_text())
        finally:
            # A reader that stops early, such as `head`, must not cost the page.
            if html:
                title = f"{loaded.name} · what if"
                headline, tables = findings(_ROWS_ON_A_PAGE)
                save_page(html, tables_page(title, lead + headline, tables))


def _seconds(at: str) -> float:
    from gnd_worker.formats.recordings.tick_times import TickUnit
    from gnd_worker.formats.recordings.timeline import read_time

    try:
        return read_time(at.strip(), TickUnit())
    except ValueError as error:
        raise InputError(f"--at: {error}, or give --at peak") from None


def _is_id(argument: str, network: "Network") -> bool:
    """Without a recording, the second id of `--down A B` arrives in its place."""
    path = Path(argument)
    is_known = any(each.id == argument for each in network.loadables())
    if is_known and path.is_file():
        raise InputError(
            f"{argument!r} is both a file and an id; write ./{argument} for the recording, or put"
            " --down or --drain before the id"
        )
    is_like_a_file = path.is_file() or path.suffix or "/" in argument or argument == "-"
    return is_known or argument.startswith(("node:", "group:")) or not is_like_a_file


def _with_further(
    down: list[str], drain: list[str], further: list[str]
) -> tuple[list[str], list[str]]:
    if further and len(down) + len(drain) != 1:
        raise InputError(
            f"cannot tell what {further[0]!r} belongs to; put --down or --drain before it"
        )
    return (down + further, drain) if down else (down, drain + further)
