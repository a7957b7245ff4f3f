"""The page of `gnd compare --html`."""

from gnd_worker.studies.comparison import Comparison, Outcome
from gnd_worker.telemetry.page import load_data, network_data, page


def comparison_page(comparison: Comparison) -> str:
    """One HTML page with no external assets, to be saved as UTF-8."""
    data = {
        "network": network_data(comparison.layout),
        "messages": comparison.messages,
        "unreadable": comparison.unreadable,
        "recommendation": comparison.recommendation,
        "outcomes": [_outcome_data(comparison, outcome) for outcome in comparison.outcomes],
    }
    return page(f"{comparison.layout.network.name} · policies compared", data)


def _outcome_data(comparison: Comparison, outcome: Outcome) -> dict[str, object]:
    start = (0, 0.0, None if all(s.dual_bound is None for s in outcome.samples) else 0.0, 0.0)
    return load_data(outcome.loads, outcome.down) | {
        "label": outcome.label,
        "recommended": outcome.policy is comparison.recommended,
        "cost": outcome.cost,
        "mean_cost": outcome.mean_cost if comparison.has_releases else None,
        "lower_bound": outcome.lower_bound,
        "guarantee": outcome.guarantee,
        "peak_load": outcome.peak_load,
        "rejected": outcome.rejected,
        "samples": [start, *outcome.samples],
    }
