"""A worker's live state, as the page at `/` draws it."""

import secrets
from weakref import WeakKeyDictionary

from gnd_worker.problem.layout import Layout
from gnd_worker.telemetry.monitor import Monitor
from gnd_worker.telemetry.page import load_data, network_data

_TOKENS: WeakKeyDictionary[Layout, str] = WeakKeyDictionary()


def live_data(monitor: Monitor, network: str, drawn: str) -> dict[str, object]:
    """One network's state. Its nodes and links are left out if `drawn` is their token."""
    health = monitor.current_health()
    names, record = monitor.watch(network)
    data: dict[str, object] = {
        "networks": names,
        "trouble": None if health.ready else health.detail,
    }
    if record is None:
        return data
    view, saving = record.view, record.saving
    token = _TOKENS.setdefault(view.layout, secrets.token_hex(8))
    if drawn != token:
        data["network"] = network_data(view.layout) | {"token": token}
    summary = view.summary
    data["outcome"] = load_data(view.loads, view.down, view.link_states) | {
        "label": summary.policy,
        "bill": summary.bill,
        "standby_cost": summary.standby_cost,
        "saving": saving.share if saving else None,
        "moves": record.moves.total(),
        "peak_utilisation": summary.peak_utilisation,
        "lower_bound": view.lower_bound,
        "guarantee": summary.guarantee,
        "no_guarantee_reason": summary.no_guarantee_reason,
        "peak_load": view.loads.max(),
        "active_requests": summary.active_requests,
        "plan_stage": summary.plan_stage,
        "samples": record.history.points,
        "shortest_paths": record.savings.points,
    }
    return data
