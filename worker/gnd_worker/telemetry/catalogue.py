"""Every metric that a worker exports. Tests hold the docs, dashboards and alerts to this list."""

from functools import partial
from typing import Literal, NamedTuple

Kind = Literal["gauge", "counter", "histogram"]


class Metric(NamedTuple):
    """A metric's name, type, labels and meaning."""

    name: str
    kind: Kind
    labels: tuple[str, ...]
    help: str


CATALOGUE: list[Metric] = []


def _define(name: str, meaning: str, labels: str = "", *, of: str, kind: Kind = "gauge") -> Metric:
    """`of` is the first label, if any. By Prometheus's convention, a `_total` is a counter."""
    kind = "counter" if name.endswith("_total") else kind
    CATALOGUE.append(Metric(name, kind, (*of.split(), *labels.split()), meaning))
    return CATALOGUE[-1]


_network = partial(_define, of="network")
_partition = partial(_define, of="partition")
_worker = partial(_define, of="")
_histogram = partial(_worker, kind="histogram")

# Of a network. All of these go when the worker gives the network up.
COST = _network("gnd_cost", "The cost of all that carries load.")
STANDBY_COST = _network("gnd_standby_cost", "The fixed cost of links that are on with no load.")
SHORTEST_PATH_COST = _network("gnd_shortest_path_cost", "The estimated bill on shortest paths.")
SAVING = _network("gnd_saving_ratio", "The share of that bill which is saved.")
ALL_ON_COST = _network("gnd_all_on_cost", "The same estimate, with every working link on.")
BILL_SECONDS = _network("gnd_bill_seconds_total", "The bill, summed over the network's time.")
ALL_ON_SECONDS = _network("gnd_all_on_seconds_total", "The all-on bill, summed likewise.")
CLOCK = _network("gnd_clock_timestamp_seconds", "The time of the network's latest tick.")
DUAL_BOUND = _network("gnd_dual_bound", "The algorithm's own lower bound on the optimum.")
LOWER_BOUND = _network("gnd_lower_bound", "The best certified lower bound on the optimum.")
CERTIFIED_RATIO = _network(
    "gnd_certified_ratio", "The bill over the lower bound, both from one commit."
)
GUARANTEE = _network("gnd_guarantee_ratio", "The proven worst case for this stream.")
ORACLE_RATIO = _network("gnd_oracle_ratio", "Prices taken over the oracles' proven floors.")
ACTIVE_REQUESTS = _network("gnd_active_requests", "Requests that hold load.")
ACTIVE_DEMAND = _network("gnd_active_demand", "Their total demand.")
PLAN_STAGE = _network("gnd_plan_stage", "The plan's stage in use, from 1.")
GUARD_INTERVENTIONS = _network(
    "gnd_guard_interventions_total", "Planned replies that the guard replaced."
)
NETWORK_INFO = _network("gnd_network_info", "1, with the policy and partition.", "policy partition")
LINKS = _network("gnd_links", "Links that are on, standing by, asleep or down.", "state")
PEAK_UTILISATION = _network("gnd_peak_utilisation", "The largest share of any capacity in use.")
UNSAFE_FAILURES = _network("gnd_unsafe_failures", "Failures that the reserve does not cover.")
MEMBERS = _network("gnd_members", "Members of links that are on, asleep or down.", "state")
RESOURCES = _network("gnd_resources", "Links, nodes and others: lit, dark or down.", "type state")
RESOURCE_LOAD = _network("gnd_resource_load", "Load, for the busiest resources.", "resource")
RESOURCE_CAPACITY = _network(
    "gnd_resource_capacity", "Capacity, for those that have one.", "resource"
)
RESOURCE_UTILISATION = _network(
    "gnd_resource_utilisation", "Share of capacity, for the fullest.", "resource"
)
LINK_UP = _network("gnd_link_up", "1, or 0 for a link that is down.", "resource source target")
LINK_STATE = _network("gnd_link_state", "1, with a link's state.", "resource state")
LINK_MEMBERS_ON = _network("gnd_link_members_on", "A bundle's members that are on.", "resource")
REQUESTS = _network("gnd_requests_total", "Requests answered and committed.", "kind status")
REJECTIONS = _network("gnd_rejections_total", "Rejected and dropped requests.", "code")
MOVES = _network("gnd_moves_total", "Active requests that were moved.", "reason")

# Of a partition, while the worker holds it.
LAG = _partition("gnd_consumer_lag", "Offsets that wait for an answer.")
WAITING_SECONDS = _partition("gnd_waiting_seconds", "How long requests have waited with no commit.")
UPSTREAM_SECONDS = _partition(
    "gnd_open_transaction_seconds", "How long a sender's open transaction has hidden requests."
)
CHECKPOINT_TIME = _partition(
    "gnd_last_checkpoint_timestamp_seconds", "When it was last checkpointed."
)
CHECKPOINT_SIZE = _partition("gnd_checkpoint_size_bytes", "The size of its checkpoint file.")
CHECKPOINT_FAILING = _partition(
    "gnd_checkpoint_failing", "1 if the last try at a checkpoint failed."
)
RECOVERY_SECONDS = _partition("gnd_last_recovery_duration_seconds", "How long its restore took.")

# Of the worker.
HEALTHY = _worker("gnd_healthy", "1 while /healthz answers 200.")
READY = _worker("gnd_ready", "1 while /readyz answers 200.")
BUILD_INFO = _worker("gnd_build_info", "1, with the worker's version.", "version")
BATCH_SECONDS = _histogram(
    "gnd_batch_duration_seconds", "From a batch's first decision to its commit."
)
LATENCY = _histogram("gnd_end_to_end_latency_seconds", "From a request's timestamp to its commit.")
CHECKPOINT_SECONDS = _histogram(
    "gnd_checkpoint_duration_seconds", "The time to write a checkpoint."
)
DEAD_LETTERS = _worker("gnd_dead_letters_total", "Messages with no readable id.")
TOMBSTONES = _worker("gnd_tombstones_total", "Messages with no value, skipped.")
FORWARDED = _worker("gnd_forwarded_total", "Requests passed on to their network's partition.")
TRANSACTION_FAILURES = _worker(
    "gnd_transaction_failures_total", "Commits that failed or had no known outcome."
)
CHECKPOINT_FAILURES = _worker(
    "gnd_checkpoint_failures_total", "Checkpoints that could not be written."
)
SNAPSHOTS = _worker("gnd_snapshots_total", "Snapshots written to the journal.")
RECOVERIES = _worker(
    "gnd_recoveries_total", "Restores from a checkpoint, the journal or empty.", "source"
)
