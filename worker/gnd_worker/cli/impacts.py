"""How `gnd whatif` shows what it found: as JSON, or as a sentence and tables."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gnd_worker.cli.tables import Table, aligned, printable
from gnd_worker.engine.responder import Responder
from gnd_worker.formats.networks.draft import first_few
from gnd_worker.model.replies import Reply
from gnd_worker.studies.whatif import Impact, Outage, Totals, Trial, WhatIf, totals_of


class Findings(NamedTuple):
    headline: str
    tables: list[Table]

    def as_text(self) -> str:
        parts = ("\n".join(table.lines()) for table in self.tables)
        return "\n\n".join((printable(self.headline), *parts))


def result_of(impact: Impact, before: Totals) -> dict[str, object]:
    """What `gnd whatif --json` prints of one trial."""
    return {
        "moved": impact.moved,
        "dropped": impact.dropped,
        "unprotected": impact.unprotected,
        "stayed": impact.stayed,
        "woken": impact.woken,
        "one_member": any(outage.one_member for outage in impact.outages),
        **impact.after._asdict(),
        "before": before._asdict(),
    }


def of_trial(study: WhatIf, trial: Trial, most_rows: int) -> Findings:
    """The totals, the links that change, and the requests concerned."""
    impact, before = trial.impact, totals_of(study.responder)
    headline = f"With {_named(impact.outages)}: {_outcomes(impact, before)}."
    if impact.woken:
        headline += f" These links would wake or add members: {first_few(impact.woken)}."
    tables = [_totals(before, impact.after), _links(study, trial, most_rows)]
    tables.append(_requests(study, trial, most_rows))
    return Findings(headline, [table for table in tables if table.rows()])


def of_each_link(impacts: Sequence[Impact], before: Totals, most_rows: int) -> Findings:
    """One row for each link."""
    if not impacts:
        return Findings("Every link is down already.", [])
    shown, worst = impacts[:most_rows], impacts[0]
    columns = {"down": [_subject(impact.outages[-1]) for impact in shown]}
    if has_capacities := before.peak_utilisation is not None:
        columns["then busiest"] = [impact.after.busiest or "-" for impact in shown]
        columns["utilisation"] = [_share(impact.after.peak_utilisation) for impact in shown]
    for outcome in ("dropped", "stayed", "unprotected", "moved", "woken"):
        if outcome in ("dropped", "moved") or any(getattr(impact, outcome) for impact in impacts):
            columns[outcome] = [f"{len(getattr(impact, outcome)):,}" for impact in shown]
    stands_by = before.standby_cost or any(impact.after.standby_cost for impact in impacts)
    columns["bill" if stands_by else "cost"] = aligned([impact.after.bill for impact in shown])
    columns["change"] = [_change(before.bill, impact.after.bill) for impact in shown]
    dropping = sum(bool(impact.dropped) for impact in impacts)
    headline = (
        f"Of {len(impacts):,} single failures, {f'{dropping:,}' if dropping else 'none'} would "
        f"drop a request. The worst is {_named(worst.outages)}: {_outcomes(worst, before)}."
    )
    note = _left_out(len(impacts), most_rows, "--json lists them all")
    if dropping:
        note = f"A dropped request costs nothing, so a failure may lower the cost. {note}".strip()
    table = Table(columns, 1 + has_capacities, "Each failure, worst first", note)
    return Findings(headline, [table])


def _named(outages: Sequence[Outage]) -> str:
    return ", ".join(f"{_subject(o)} {'drained' if o.drain else 'down'}" for o in outages)


def _subject(outage: Outage) -> str:
    return f"{outage.name} (one member)" if outage.one_member else outage.name


def _outcomes(impact: Impact, before: Totals) -> str:
    outcomes = [f"{len(impact.dropped):,} would be dropped", f"{len(impact.moved):,} would move"]
    if impact.unprotected:
        outcomes.append(f"{len(impact.unprotected):,} would be left with no backup")
    if impact.stayed:
        outcomes.append(f"{len(impact.stayed):,} could not leave what is drained")
    listed = f"{', '.join(outcomes[:-1])} and {outcomes[-1]}"
    return f"of the active requests ({before.active_requests:,}), {listed}"


def _totals(before: Totals, after: Totals) -> Table:
    sums = {"cost": (before.cost, after.cost)}
    if before.standby_cost or after.standby_cost:
        sums["standby"] = before.standby_cost, after.standby_cost
        sums["bill"] = before.bill, after.bill
    rows = {name: (*aligned(pair), _change(*pair)) for name, pair in sums.items()}
    if before.peak_utilisation is not None:
        shares = _share(before.peak_utilisation), _share(after.peak_utilisation)
        rows["peak utilisation"] = *shares, ""
    figures = dict(zip(("now", "then", "change"), zip(*rows.values(), strict=True), strict=True))
    return Table({"": list(rows), **figures})


def _links(study: WhatIf, trial: Trial, most_rows: int) -> Table:
    """What is out comes first, then the fullest, then those that gain most."""
    now, then = study.responder, trial.responder
    old, new, shares = now.loads(), then.loads(), then.utilisation()
    states = [_states(responder) for responder in (now, then)]
    states[1] = np.where(trial.kept_asleep, states[0], states[1])
    changed = np.flatnonzero((old != new) | (states[0] != states[1]))
    is_out = (then.down() & ~trial.kept_asleep) | then.drained()
    order = np.lexsort(((old - new)[changed], -shares[changed], ~is_out[changed]))
    shown = changed[order][:most_rows]
    columns = {
        "link": [now.layout.resource_ids[resource] for resource in shown],
        "now": states[0][shown].tolist(),
        "then": states[1][shown].tolist(),
        "load now": aligned(old[shown].tolist()),
        "load then": aligned(new[shown].tolist()),
    }
    if trial.impact.after.peak_utilisation is not None:
        has_capacity = now.layout.capacity < np.inf
        columns["utilisation then"] = [
            _share(shares[r] if has_capacity[r] else None) for r in shown
        ]
    return Table(columns, 3, "Links that change", _left_out(len(changed), most_rows))


def _states(responder: Responder) -> NDArray[np.str_]:
    """By resource. One that is no link is on while it has load."""
    others = np.where(responder.loads() > 0, "on", "asleep")[responder.layout.link_count :]
    states = np.where(responder.drained(), "drained", [*responder.link_states(), *others])
    return np.where(responder.down(), "down", states)


def _requests(study: WhatIf, trial: Trial, most_rows: int) -> Table:
    impact = trial.impact
    outcomes = dict.fromkeys(impact.dropped, "dropped") | dict.fromkeys(impact.stayed, "stays")
    for names, outcome in ((impact.unprotected, "has no backup"), (impact.moved, "moves")):
        outcomes |= {name: outcome for name in names if name not in outcomes}
    shown = list(outcomes)[:most_rows]
    columns = {
        "request": shown,
        "fate": [outcomes[name] for name in shown],
        "now": [_place(study.reply_now(name)) for name in shown],
        "then": [_place(trial.replies.get(name) or study.reply_now(name)) for name in shown],
    }
    return Table(
        columns, 4, "Requests", _left_out(len(outcomes), most_rows, "--json lists every id")
    )


def _place(reply: Reply) -> str:
    if reply.error:
        return reply.error.message
    if reply.shares:
        return f"split {len(reply.shares):,} ways"
    resources = ", ".join(reply.resources or ())
    if reply.path:
        backup = f"; backup {' > '.join(reply.backup.path)}" if reply.backup else ""
        return f"{' > '.join(reply.path)} ({resources}){backup}"
    return resources


def _share(utilisation: float | None) -> str:
    return "-" if utilisation is None else f"{utilisation:.1%}"


def _change(before: float, after: float) -> str:
    return f"{after / before - 1:+.1%}" if before else ""


def _left_out(rows: int, most: int, mend: str = "") -> str:
    return (
        f"{rows - most:,} more are not shown{f'; {mend}' if mend else ''}." if rows > most else ""
    )
