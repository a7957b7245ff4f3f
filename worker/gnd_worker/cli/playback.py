"""A recording through the engine: its replies, its bad lines and its totals."""

import logging
import os
import sys
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import chain
from pathlib import Path
from typing import Any, BinaryIO, get_args

import msgspec

from gnd_worker.cli.stderr import progress_bar
from gnd_worker.cli.tables import number, printable
from gnd_worker.engine.reports import Answers
from gnd_worker.engine.responder import Responder
from gnd_worker.formats.networks.draft import first_few
from gnd_worker.formats.recordings.load import MessageBatch
from gnd_worker.formats.replies import reply_encoder
from gnd_worker.model.errors import InputError
from gnd_worker.model.replies import MoveReason, Status
from gnd_worker.studies.means import Means

log = logging.getLogger(__name__)

_STATUSES = (*get_args(Status), "duplicate")
_MOVE_REASONS = (*get_args(MoveReason), "failure")
_SKIPPED = ("invalid", "tombstones", "zero_demands")
# Beyond these many, lines are only counted. Rejections are all among the replies.
_MOST_REPORTED = {"invalid": 1000, "rejected": 20}

Write = Callable[[list[bytes]], None]


def check_output(flag: str, path: Path, inputs: Iterable[str | Path | None]) -> None:
    """Refuse, before any long work, a file that cannot or should not be written."""
    if path.is_dir():
        raise InputError(f"{flag} {path} is a folder; name a file")
    if not path.parent.is_dir():
        raise InputError(f"cannot write {path}: there is no folder {path.parent}; create it")
    if str(path) != "-" and not os.access(path if path.exists() else path.parent, os.W_OK):
        raise InputError(f"cannot write {path}: Permission denied; choose another path")
    _refuse_input(flag, path, inputs)


def _refuse_input(flag: str, path: Path, inputs: Iterable[str | Path | None]) -> None:
    files = [name for name in inputs if name and Path(name).is_file()]
    if path.is_file() and any(path.samefile(name) for name in files):
        raise InputError(f"{flag} {path} would overwrite an input; choose another file")


@contextmanager
def open_output(
    flag: str, path: Path | None, inputs: Iterable[str | Path | None] = ()
) -> Iterator[Write]:
    """JSON lines; for `--replies`, a table if the name asks for one.

    The file is replaced only once the recording has opened.
    """
    if path is None:
        yield lambda lines: None
        return
    _refuse_input(flag, path, inputs)
    encode = reply_encoder(path if flag == "--replies" else "-")
    with ExitStack() as stack:
        file: BinaryIO | None = sys.stdout.buffer if str(path) == "-" else None

        def write(lines: list[bytes]) -> None:
            nonlocal file
            try:
                file = file or stack.enter_context(path.open("wb"))
            except OSError as error:
                raise InputError(f"cannot write {path}: {error.strerror}; check the path") from None
            file.write(encode(lines))
            file.flush()

        yield write
        write([])


def play(
    responder: Responder,
    batches: Iterable[MessageBatch],
    write: Write,
    name: str,
    write_link_events: Write | None = None,
    means: Means | None = None,
) -> Counter[str]:
    """Counts by status, with `requests`, the moves for each reason, and what was skipped."""
    counts: Counter[str] = Counter()
    waits = "--hold" if responder.rules.hold else ""
    for warning in responder.warnings():
        log.warning("%s", warning)
    with progress_bar("replaying") as update:
        # Links that are on from the start are announced even if the recording is empty.
        for batch in chain(batches, [MessageBatch([])]):
            counts["tombstones"] += batch.tombstones
            counts["zero_demands"] += batch.zero_demands
            if not waits and any(fields.get("ttl") for _, fields in batch.objects_with("ttl")):
                waits = "a ttl"
            readings = means.stops(batch) if means else {}
            done, stops = 0, sorted({*readings, len(batch.values)}, reverse=True)
            while stops:
                answers = responder.answer(batch.values[done : stops[-1]])
                write(answers.replies)
                if write_link_events:
                    write_link_events([event for _, event in answers.link_events])
                _report_problems(answers, batch, done, counts, name)
                for (_, status), count in answers.counts.items():
                    counts[status] += count
                counts["invalid"] += len(answers.unreadable)
                counts["requests"] += answers.consumed - len(answers.unreadable) - answers.ticks
                counts.update({f"moves for {why}": n for why, n in answers.moves.items()})
                done += answers.consumed
                if done == stops[-1] and not responder.busy and stops.pop() in readings and means:
                    means.read(counts["requests"] + counts["invalid"], readings[done])
            update(batch.progress, f"{counts['requests']:,} requests")
    if waits and responder.summary().time is None:
        log.warning("%s has no ticks, so %s never runs out; add ticks to it", name, waits)
    for status, most in _MOST_REPORTED.items():
        if counts[status] > most:
            log.warning("%s: %s more were %s", name, f"{counts[status] - most:,}", status)
    return counts


def _report_problems(
    answers: Answers, batch: MessageBatch, offset: int, counts: Counter[str], name: str
) -> None:
    problems = [
        (origin, f"skipped: {cause}")
        for origin, cause in answers.unreadable[: _room_for("invalid", counts)]
        if offset + origin not in batch.explained
    ]
    if answers.errors and (room := _room_for("rejected", counts)):
        decoded = zip(answers.origins, map(msgspec.json.decode, answers.replies), strict=True)
        problems += [
            (origin, "{id!r} rejected as {error[code]}: {error[message]}".format_map(reply))
            for origin, reply in decoded
            if reply["status"] == "rejected" and "duplicate" not in reply
        ][:room]
    for origin, problem in sorted(problems):
        log.warning("%s, %s: %s", name, batch.place(offset + origin), problem)


def _room_for(status: str, counts: Counter[str]) -> int:
    return max(_MOST_REPORTED[status] - counts[status], 0)


def result_of(responder: Responder, counts: Counter[str], with_lower_bound: bool) -> dict[str, Any]:
    """What `gnd replay --json` prints."""
    summary = responder.summary()
    layout, bound = responder.layout, None
    bundles = zip(
        layout.resource_ids, responder.members_on().tolist(), layout.bill.members, strict=True
    )
    if with_lower_bound:
        from gnd_worker.bound.lower_bound import certified_bound, lower_bound

        with progress_bar("bounding the optimum"):
            bound = certified_bound(lower_bound(responder.workload()), summary.dual_bound)
    return {
        "network": responder.layout.network.name,
        "policy": summary.policy,
        **{name: counts[name] for name in ("requests", *_STATUSES, *_SKIPPED)},
        "moves": counts["rerouted"],
        "moves_by_reason": {why: counts[f"moves for {why}"] for why in _MOVE_REASONS},
        "active_requests": summary.active_requests,
        "cost": summary.cost,
        "standby_cost": summary.standby_cost,
        "peak_utilisation": summary.peak_utilisation,
        "unsafe_failures": summary.unsafe_failures,
        "risks": [
            {
                "failure": r.failure,
                "only_way": r.is_only_way,
                "requests": len(r.slots),
                "demand": r.demand,
            }
            for r in responder.risks()
        ],
        "members_on": {name: on for name, on, members in bundles if members > 1},
        "lower_bound": bound,
        "certified_ratio": (summary.cost + summary.standby_cost) / bound if bound else None,
        "dual_bound": summary.dual_bound,
        "guarantee": summary.guarantee,
        "no_guarantee_reason": summary.no_guarantee_reason,
        "oracle_ratio": summary.oracle_ratio,
        "plan_stage": summary.plan_stage,
        "guard_interventions": summary.guard_interventions,
        "loads": dict(zip(responder.layout.resource_ids, responder.loads().tolist(), strict=True)),
    }


def as_text(result: dict[str, Any]) -> str:
    """The same result, for a terminal."""
    outcomes = [f"{result[s]:,} {s}" for s in _STATUSES if result[s]]
    skipped = [f"{result[s]:,} {s.replace('_', ' ')}" for s in _SKIPPED if result[s]]
    moves = [f"{count:,} {why}" for why, count in result["moves_by_reason"].items() if count]
    standby, peak = result["standby_cost"], result["highest_utilisation"]
    loads, on = result["loads"].values(), result["members_on"].values()
    rows = {
        "network": printable(result["network"]),
        "policy": result["policy"],
        "from": _origin(result["from"]) if "from" in result else "",
        "requests": f"{result['requests']:,}" + (f" ({', '.join(outcomes)})" if outcomes else ""),
        "skipped": ", ".join(skipped),
        "in use": f"{sum(load > 0 for load in loads):,} of {len(loads):,} links and resources",
        "bundles": f"{sum(on):,} members are on, in {len(on):,} bundles" if on else "",
        "unsafe": "" if result["unsafe_failures"] is None else _risks(result["risks"]),
        "fullest": _fullest(result) if peak else "",
        "moves": f"{result['moves']:,} ({', '.join(moves)})" if moves else "",
        "cost": number(result["cost"]),
        "standby": f"{number(standby)} for links that are on with no load" if standby else "",
        "whole bill": number(result["cost"] + standby) if standby else "",
        **(_means(result) if result["mean_bill"] is not None else {}),
        "lower bound": number(result["lower_bound"]),
        "dual bound": number(result["dual_bound"]),
        "guarantee": f"none: {result['no_guarantee_reason']}",
    }
    if ratio := result["certified_ratio"]:
        rows["lower bound"] += (
            f" (the cost is at most {ratio + 0.0005:.3f} times the best possible)"
        )
    if result["guarantee"]:
        rows["guarantee"] = f"{number(result['guarantee'])} times the best possible, at worst"
    if result["plan_stage"]:
        rows["plan"] = f"stage {result['plan_stage']}; {result['guard_interventions']:,} overruled"
    return "\n".join(f"{label:<12} {text}" for label, text in rows.items() if text)


def _origin(head: dict[str, Any]) -> str:
    when = f" at {head['time']}" if head["time"] else ""
    active = f"{head['active_requests']:,} active requests"
    return printable(f"a snapshot with {active}{when}; the counts are of this run alone")


def _means(result: dict[str, Any]) -> dict[str, str]:
    seconds, bill, all_on = result["seconds"], result["mean_bill"], result["mean_all_on"]
    is_carried = result.get("from", {}).get("time") is not None
    since = " since the network's first tick, as are the means and energy" if is_carried else ""
    rows = {
        "time": f"{number(seconds / 3600)} hours{since}" if seconds else "",
        "mean bill": f"{number(bill)}, against {number(all_on)} with all on",
    }
    if result.get("kwh") is not None:
        rows["energy"] = f"{number(result['kwh'])} kWh; {number(result['kwh_saved'])} kWh saved"
    return rows


def _risks(risks: list[dict[str, Any]]) -> str:
    if not risks:
        return "none: the reserve covers every failure"
    named = [f"{r['failure']} ({'the only way' if r['only_way'] else 'no room'})" for r in risks]
    return printable(f"the reserve does not cover {len(risks):,}: {first_few(named)}")


def _fullest(result: dict[str, Any]) -> str:
    peak, last = result["highest_utilisation"], result["peak_utilisation"]
    return f"{peak:.1%} of its capacity at the peak, {last:.1%} at the end"
