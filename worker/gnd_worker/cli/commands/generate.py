"""`gnd generate`."""

import json
import math
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import nullcontext
from enum import StrEnum
from itertools import islice
from pathlib import Path
from typing import Annotated, Any

import typer

from gnd_worker.cli import options
from gnd_worker.model.errors import InputError
from gnd_worker.model.limits import MAX_ALPHA, MAX_ID_LENGTH
from gnd_worker.policies.names import PolicyName
from gnd_worker.studies.live_traffic import (
    DEFAULT_NIGHT,
    DEFAULT_PEAK_ACTIVE,
    live_stream,
    with_ticks,
)

_TRAFFIC = "Traffic for a network"
_LIVE = "Days of traffic that comes and goes"
_GAME = "An adversary, in place of a network"
_LIVE_ONLY = ("live", "days", "peak_active", "night", "ticks")
_TRAFFIC_ONLY = (
    *("count", "endless", "seed", "kind", "max_active", "rate", "id_prefix", "with_network"),
    *_LIVE_ONLY,
    *options.FILE_HINTS,
)
_GAME_ONLY = ("depth", "alpha", "policy", "plan", "tau", "as_json")
# The adversaries' networks double with each level.
_MAX_DEPTH = 16


class Adversary(StrEnum):
    """docs/generating.md describes each."""

    BINARY_TREE = "binary-tree"
    LOAD_BALANCING = "load-balancing"


def _option(panel: str, text: str, *names: str, **limits: Any) -> Any:
    return typer.Option(*names, help=text, rich_help_panel=panel, **limits)


def generate(
    *,
    context: typer.Context,
    network: Annotated[
        str | None,
        typer.Argument(
            metavar="[NETWORK]", help="A network file, or such as topohub:sndlib/geant."
        ),
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Where the requests go, as JSON lines.")
    ] = None,
    count: Annotated[int, _option(_TRAFFIC, "How many requests.", "--count", "-n", min=0)] = 1000,
    endless: Annotated[bool, _option(_TRAFFIC, "Go on until stopped.", "--endless")] = False,
    seed: Annotated[int, _option(_TRAFFIC, "Equal seeds give equal streams.")] = 0,
    kind: Annotated[
        list[str] | None,
        _option(_TRAFFIC, "route (the default), connect, multicast or choose. Repeat it to mix."),
    ] = None,
    max_active: Annotated[
        int | None, _option(_TRAFFIC, "Release requests to keep at most this many.", min=1)
    ] = None,
    rate: Annotated[float | None, _option(_TRAFFIC, "Requests a second.", min=0.001)] = None,
    id_prefix: Annotated[str, _option(_TRAFFIC, "Ids are this and a number.")] = "r",
    with_network: Annotated[
        bool, _option(_TRAFFIC, "Name the network in each request.", "--with-network")
    ] = False,
    live: Annotated[
        bool, _option(_LIVE, "Follow a daily curve, and release each request in time.", "--live")
    ] = False,
    days: Annotated[float, _option(_LIVE, "How many days. It implies --live.", min=0)] = 2.0,
    peak_active: Annotated[
        int, _option(_LIVE, "Requests that are active at the busiest hour.", min=1, max=10**8)
    ] = DEFAULT_PEAK_ACTIVE,
    night: Annotated[
        float,
        _option(_LIVE, "Arrivals at midnight over those at noon.", metavar="SHARE", min=0, max=1),
    ] = DEFAULT_NIGHT,
    ticks: Annotated[
        bool, _option(_LIVE, "Also write a tick for every five minutes.", "--ticks")
    ] = False,
    adversary: Annotated[
        Adversary | None, _option(_GAME, "Play it against --policy, and print the ratio it forces.")
    ] = None,
    depth: Annotated[
        int, _option(_GAME, "The tree's levels (q), or the rounds of jobs.", min=1, max=_MAX_DEPTH)
    ] = 8,
    alpha: Annotated[float, _option(_GAME, "The costs' exponent.", min=1, max=MAX_ALPHA)] = 2.0,
    policy: options.PolicyOption = None,
    plan: options.PlanOption = None,
    tau: options.TauOption = 1.0,
    as_json: options.JsonOption = False,
    reading: options.ReadsHints,
) -> None:
    """Write a seeded request stream for a network, or play an adversary against a policy."""
    if (network is None) == (adversary is None):
        raise InputError("give either a NETWORK to draw traffic for, or --adversary")
    _refuse_given(context, _TRAFFIC_ONLY if adversary else _GAME_ONLY, adversary is not None)
    if adversary:
        _play(adversary, depth, alpha, policy, plan, tau, output, as_json)
        return
    lengths = [f"--{name}" for name in ("count", "days", "endless") if _is_given(context, name)]
    if len(lengths) > 1:
        raise InputError(f"give {lengths[0]} or {lengths[1]}, not both")
    live = any(_is_given(context, name) for name in _LIVE_ONLY)
    if live and max_active:
        raise InputError(
            "a live stream releases its own requests; use --peak-active, not --max-active"
        )
    if output and output.is_file() and output.resolve() == Path(str(network)).resolve():
        raise InputError(f"-o {output} would overwrite the network; choose another file")
    if len(id_prefix) > MAX_ID_LENGTH - 20:
        raise InputError(f"--id-prefix is over the limit of {MAX_ID_LENGTH - 20}; shorten it")

    import msgspec

    from gnd_worker.formats.networks.load import load_with_demands
    from gnd_worker.studies.traffic import Traffic

    loaded, matrix = load_with_demands(
        str(network),
        columns=reading.column or (),
        direction=reading.direction,
        unit=reading.unit,
        bundle=bool(reading.bundle),
    )
    kinds = [name.strip() for names in kind or () for name in names.split(",")]
    requests = Traffic(loaded, matrix, seed).requests(
        kinds, max_active=max_active, prefix=id_prefix
    )
    if live:
        days = math.inf if endless or "--count" in lengths else days
        timed = live_stream(requests, peak_active=peak_active, days=days, night=night, seed=seed)
        timed = islice(timed, count if "--count" in lengths else None)
        requests = with_ticks(timed, days) if ticks else (message for _, message in timed)
        endless = True
    if with_network:
        requests = (request | {"network": loaded.name} for request in requests)
    messages: Iterator[bytes] = islice(
        map(msgspec.json.encode, requests), None if endless else count
    )
    _write(_paced(messages, rate) if rate else messages, output, is_live=rate is not None)


def _is_given(context: typer.Context, name: str) -> bool:
    origin = context.get_parameter_source(name)
    return origin is not None and origin.name != "DEFAULT"


def _refuse_given(context: typer.Context, names: tuple[str, ...], has_adversary: bool) -> None:
    """An option of the other mode would be ignored without a word."""
    for parameter in context.command.params:
        if parameter.name in names and _is_given(context, parameter.name):
            needs = "a NETWORK" if has_adversary else "--adversary"
            raise InputError(f"{parameter.opts[0]} applies only with {needs}; leave it out")


def _play(
    adversary: Adversary,
    depth: int,
    alpha: float,
    policy: PolicyName | None,
    plan: Path | None,
    tau: float,
    output: Path | None,
    as_json: bool,
) -> None:
    from gnd_worker.formats.networks.load import write_network
    from gnd_worker.formats.plans import read_plan
    from gnd_worker.studies.adversaries import play_binary_tree, play_load_balancing

    if str(output) == "-":
        raise InputError("an adversary writes a network beside its stream; give -o a file name")
    play = play_binary_tree if adversary is Adversary.BINARY_TREE else play_load_balancing
    game = play(depth, alpha, policy=policy, tau=tau, plan=read_plan(plan) if plan else None)
    result: dict[str, object] = {
        "adversary": adversary.value,
        "policy": game.summary.policy,
        "requests": len(game.messages),
        "cost": game.summary.cost,
        "offline_cost": game.offline_cost,
        "ratio": game.ratio,
        "guarantee": game.summary.guarantee,
    }
    if output:
        _write(game.messages, output, is_live=False)
        network_file = output.with_suffix(".network.json")
        write_network(game.network, network_file)
        result |= {"network": str(network_file), "recording": str(output)}
    if as_json:
        typer.echo(json.dumps(result))
        return
    for name, value in result.items():
        shown = f"{value:.6g}" if isinstance(value, float) else value or "none"
        typer.echo(f"{name.replace('_', ' '):<14}{shown}")


def _paced(messages: Iterator[bytes], rate: float) -> Iterator[bytes]:
    due = time.monotonic()
    for message in messages:
        now = time.monotonic()
        if due > now:
            time.sleep(due - now)
        yield message
        # A reader that stalled gets at most a second's worth at once.
        due = max(due, now - 1) + 1 / rate


def _write(messages: Iterable[bytes], output: Path | None, *, is_live: bool) -> None:
    is_file = output is not None and str(output) != "-"
    try:
        with output.open("wb") if output and is_file else nullcontext(sys.stdout.buffer) as stream:
            for message in messages:
                stream.write(message + b"\n")
                if is_live:
                    stream.flush()
    except OSError as error:
        if not is_file:
            raise
        raise InputError(f"cannot write {output}: {error.strerror}; choose another path") from None
