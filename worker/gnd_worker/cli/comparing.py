"""For `gnd compare`: what a recording's timestamps weigh, and how the outcomes are shown."""

from collections.abc import Iterable

from gnd_worker.cli.tables import Table, number
from gnd_worker.formats.recordings.load import MessageBatch
from gnd_worker.studies.comparison import ALL_ON, Comparison, Outcome
from gnd_worker.studies.means import Timestamps


def weights_of(batches: Iterable[MessageBatch]) -> dict[int, float]:
    """The seconds for which the bills count after so many messages."""
    timestamps, done = Timestamps(), 0
    weights: dict[int, float] = {}
    for batch in batches:
        weights |= {done + index: time for index, time in timestamps.weights(batch).items()}
        done += len(batch.values)
    return weights | {done: timestamps.rest}


def result_of(comparison: Comparison) -> dict[str, object]:
    """What `gnd compare --json` prints."""
    rows = [_row(outcome, comparison.has_releases) for outcome in comparison.outcomes]
    return {
        "network": comparison.layout.network.name,
        "requests": comparison.messages - comparison.unreadable,
        "invalid": comparison.unreadable,
        "policies": [*rows, dict.fromkeys(rows[0]) | _all_on_row(comparison)],
        "notes": comparison.notes,
        "recommended": comparison.recommended,
        "recommendation": comparison.recommendation,
    }


def _row(outcome: Outcome, by_mean: bool) -> dict[str, object]:
    return {
        "policy": outcome.policy.value,
        "hindsight": outcome.hindsight,
        "splits_requests": outcome.splits_requests,
        "cost": outcome.cost,
        "mean_cost": outcome.mean_cost,
        "standby_cost": outcome.end.standby_cost,
        "bill": outcome.bill,
        **outcome.figures,
        "saving": outcome.saving(by_mean),
        "lower_bound": outcome.lower_bound,
        "certified_ratio": outcome.ratio,
        "dual_bound": outcome.dual_bound,
        "guarantee": outcome.guarantee,
        "links_lit": outcome.links_lit,
        "links_on": outcome.end.links_on,
        "members_on": outcome.members_on,
        "unsafe_failures": outcome.unsafe_failures,
        "peak_load": outcome.peak_load,
        "peak_utilisation": outcome.peak_utilisation,
        "moves": outcome.end.moves,
        "rejected": outcome.rejected,
    }


def _all_on_row(comparison: Comparison) -> dict[str, object]:
    """It is no policy, so it lacks most figures."""
    outcome, layout = comparison.fullest, comparison.layout
    bill = outcome.end.all_on
    return {
        "policy": ALL_ON,
        "hindsight": False,
        "splits_requests": False,
        "cost": bill,
        "mean_cost": outcome.mean_all_on,
        "standby_cost": 0.0,
        "bill": bill,
        **comparison.all_on_figures,
        "saving": 0.0,
        "links_on": int((~outcome.down[: layout.link_count]).sum()) if layout.link_count else None,
        "moves": 0,
        "rejected": outcome.rejected,
    }


def as_text(comparison: Comparison) -> str:
    """A table, with each column that says something of this recording."""
    outcomes, layout = comparison.outcomes, comparison.layout
    total = layout.link_count or len(layout.resource_ids)
    stands_by = any(sample.standby_cost for o in outcomes for sample in o.samples)
    columns = {
        "policy": [o.label for o in outcomes],
        "cost": [number(o.cost) for o in outcomes],
    }
    if stands_by:
        columns["standby"] = [number(o.end.standby_cost) for o in outcomes]
        columns["bill"] = [number(o.bill) for o in outcomes]
    if comparison.has_releases:
        columns["mean bill" if stands_by else "mean cost"] = [number(o.mean_bill) for o in outcomes]
    if outcomes[0].figures.get("kwh") is not None:
        columns["kWh"] = [number(o.figures["kwh"]) for o in outcomes]
    columns["over bound"] = [f"{o.ratio:.3f}" if o.ratio else "-" for o in outcomes]
    in_use = "links lit" if layout.link_count else "in use"
    columns[in_use] = [f"{o.links_lit:,}/{total:,}" for o in outcomes]
    if any(o.end.links_on > o.links_lit for o in outcomes):
        columns["links on"] = [f"{o.end.links_on:,}/{total:,}" for o in outcomes]
    if layout.bill.has_bundles:
        members = layout.bill.members[: layout.link_count].sum()
        columns["members on"] = [f"{o.members_on:,}/{members:,}" for o in outcomes]
    if outcomes[0].unsafe_failures is not None:
        columns["unsafe"] = [f"{o.unsafe_failures:,}" for o in outcomes]
    columns["peak load"] = [number(o.peak_load) for o in outcomes]
    if any(o.peak_utilisation for o in outcomes):
        columns["utilisation"] = [f"{o.peak_utilisation or 0:.1%}" for o in outcomes]
    if any(o.end.moves for o in outcomes):
        columns["moves"] = [f"{o.end.moves:,}" for o in outcomes]
    if any(o.rejected for o in outcomes):
        columns["rejected"] = [f"{o.rejected:,}" for o in outcomes]
    savings = (o.saving(comparison.has_releases) for o in outcomes)
    columns["saving"] = [
        "-" if share is None else f"{round(share, 3) or 0:.1%}" for share in savings
    ]
    fullest = comparison.fullest
    all_on = {"policy": ALL_ON, "kWh": number(comparison.all_on_figures.get("kwh"))}
    all_on["bill" if stands_by else "cost"] = number(fullest.end.all_on)
    all_on |= dict.fromkeys(("mean bill", "mean cost"), number(fullest.mean_all_on))
    for heading, cells in columns.items():
        cells.append(all_on.get(heading, "-"))
    closing = *comparison.notes, _bound_line(outcomes), comparison.recommendation
    return "\n".join([*Table(columns).lines(), "", *closing])


def _bound_line(outcomes: tuple[Outcome, ...]) -> str:
    bounds = [outcome.lower_bound for outcome in outcomes]
    low, high = number(min(bounds)), number(max(bounds))
    if low == high:
        return f"Lower bound: no design for these requests costs less than {low}."
    whole = {number(outcome.lower_bound) for outcome in outcomes if not outcome.splits_requests}
    if whole == {high} and len({outcome.rejected for outcome in outcomes}) == 1:
        return f"Lower bound: {high} for designs that keep requests whole, and {low} for any."
    return f"Lower bound: {low} to {high}, for the requests that each policy served."
