"""The page of `gnd compare --html`."""

from gnd_worker.policies.names import BASELINE
from gnd_worker.studies.comparison import Comparison, Outcome
from gnd_worker.telemetry.history import Point, Saving
from gnd_worker.telemetry.page import load_data, network_data, page


def comparison_page(comparison: Comparison) -> str:
    """One HTML page with no external assets, to be saved as UTF-8."""
    fullest = comparison.fullest
    unsafe = (
        f"Failures that the reserve does not cover under {o.policy}: {o.unsafe_failures:,}."
        for o in comparison.outcomes
        if o.unsafe_failures
    )
    data = {
        "network": network_data(comparison.layout),
        "messages": comparison.messages,
        "unreadable": comparison.unreadable,
        "recommendation": comparison.recommendation,
        "all_on": fullest.mean_all_on if comparison.has_releases else fullest.end.all_on,
        "notes": [*comparison.notes, *unsafe],
        "outcomes": [_outcome_data(comparison, outcome) for outcome in comparison.outcomes],
    }
    return page(f"{comparison.layout.network.name} · policies compared", data)


def _outcome_data(comparison: Comparison, outcome: Outcome) -> dict[str, object]:
    points = _points(outcome)
    others = (other for other in comparison.outcomes if other is not outcome)
    baseline = next((other for other in others if other.policy == BASELINE), None)
    savings, saving = [], None
    if baseline:
        pairs = zip(_points(baseline), points, strict=True)
        savings = [Saving(own.position, theirs.bill, own.bill) for theirs, own in pairs]
        means = Saving(comparison.messages, baseline.mean_bill, outcome.mean_bill)
        saving = (means if comparison.has_releases else savings[-1]).share
    return load_data(outcome.loads, outcome.down, outcome.link_states) | {
        "label": outcome.label,
        "recommended": outcome.policy == comparison.recommended,
        "is_baseline": outcome.policy == BASELINE,
        "bill": outcome.bill,
        "standby_cost": outcome.end.standby_cost,
        "mean_bill": outcome.mean_bill if comparison.has_releases else None,
        "saving": saving,
        "all_on_saving": outcome.saving(comparison.has_releases),
        "kwh": outcome.figures.get("kwh"),
        "kwh_saved": outcome.figures.get("kwh_saved"),
        "moves": outcome.end.moves,
        "lower_bound": outcome.lower_bound,
        "guarantee": outcome.guarantee,
        "peak_load": outcome.peak_load,
        "peak_utilisation": outcome.peak_utilisation,
        "rejected": outcome.rejected,
        "samples": points,
        "shortest_paths": savings,
    }


def _points(outcome: Outcome) -> list[Point]:
    return [
        Point(s.messages, s.bill, s.dual_bound, s.lower_bound, s.links_on, s.moves)
        for s in outcome.samples
    ]
