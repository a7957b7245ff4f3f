"""`gnd inspect`: what a state folder's checkpoints hold."""

import json
from contextlib import closing
from pathlib import Path
from typing import Annotated, Any

import typer

from gnd_worker.cli.options import JsonOption
from gnd_worker.model.errors import InputError

_LOADS_SHOWN = 10


def inspect(
    state_dir: Annotated[Path, typer.Argument(metavar="STATE_DIR", help="A worker's --state-dir.")],
    as_json: JsonOption = False,
) -> None:
    """Show what a worker's checkpoints hold. The worker may be running."""
    from gnd_worker.state.checkpoint import StateFolder

    folder = StateFolder(state_dir)
    numbers = folder.partitions()
    if not numbers:
        cause = "holds no checkpoint" if state_dir.is_dir() else "is not a folder"
        raise InputError(f"{state_dir} {cause}; give the --state-dir of a worker that has run")
    partitions = [_read(state_dir, number) for number in numbers]
    if as_json:
        print(json.dumps({"partitions": partitions}))
    else:
        print("\n\n".join("\n".join(_lines(partition)) for partition in partitions))


def _read(state_dir: Path, number: int) -> dict[str, Any]:
    from gnd_worker.state.checkpoint import DamageError, DiskError, StateFolder

    with closing(StateFolder(state_dir).checkpoint(number)) as checkpoint:
        try:
            checkpoint.open(read_only=True)
            networks = [_network(checkpoint.values(name)) for name in checkpoint.networks() if name]
        except DamageError as error:
            raise InputError(
                f"a checkpoint is damaged ({error}); a worker rebuilds it from the journal"
            ) from None
        except DiskError as error:
            raise InputError(f"cannot read a checkpoint: {error}") from None
        if (head := checkpoint.head) is None:
            raise InputError(f"{checkpoint.path} is being rebuilt; try again")
        return {
            "partition": number,
            "requests_topic": head.progress.topic,
            "next_offset": head.progress.position,
            "journal_topic": head.journal,
            "journal_offset": head.offset,
            "complete": head.whole,
            "size_bytes": checkpoint.size_bytes,
            "networks": networks,
        }


def _network(values: dict[str, bytes]) -> dict[str, object]:
    from gnd_worker.engine.saved import describe, read_progress
    from gnd_worker.model.ticks import iso_time

    progress = read_progress(values)
    now = progress.clock.now if progress and progress.clock else None
    return describe(values) | ({} if now is None else {"time": iso_time(now)})


def _lines(partition: dict[str, Any]) -> list[str]:
    lines = [
        "partition {partition} of {requests_topic}: next offset {next_offset:,}, "
        "journal {journal_topic} at {journal_offset:,}, {size_bytes:,} bytes".format(**partition)
    ]
    if not partition["complete"]:
        return [*lines, "  still being rebuilt from the journal"]
    for network in partition["networks"]:
        loads = sorted(network["loads"].items(), key=lambda item: -item[1])
        busiest = [f"{name!r} {load:g}" for name, load in loads[:_LOADS_SHOWN]]
        rows = {
            "policy": network["policy"],
            "decisions": f"{network['sequence']:,}",
            "active requests": f"{network['active_requests']:,}",
            "cost": _number(network["cost"]),
            "dual bound": _number(network["dual_bound"]),
            "guarantee": _number(network["guarantee"]),
            "loaded resources": f"{len(loads):,}",
            "highest loads": ", ".join(busiest) or "none",
            "links down": ", ".join(map(repr, network["down"])) or "none",
            "clock": network.get("time", "not set"),
        }
        lines.append(f"  network {network['network']!r}")
        lines += [f"    {label:<18}{text}" for label, text in rows.items()]
    return lines


def _number(value: float | None) -> str:
    return "none" if value is None else f"{value:.10g}"
