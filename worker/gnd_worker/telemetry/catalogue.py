"""Every metric that a worker exports. Tests hold the docs, dashboards and alerts to this list."""

from typing import Literal, NamedTuple

Kind = Literal["gauge", "counter", "histogram"]


class Metric(NamedTuple):
    """A metric's name, type, labels and meaning."""

    name: str
    kind: Kind
    labels: tuple[str, ...]
    help: str


CATALOGUE: list[Metric] = []


def _define(kind: Kind, name: str, labels: str, meaning: str) -> Metric:
    CATALOGUE.append(Metric(name, kind, tuple(labels.split()), meaning))
    return CATALOGUE[-1]


# Of a network. All of these go when the worker gives the network up.
COST = _define("gauge", "gnd_cost", "network", "The cost of all that carries load.")
STANDBY_COST = _define(
    "gauge", "gnd_standby_cost", "network", "The fixed cost of links that are on with no load."
)
SHORTEST_PATH_COST = _define(
    "gauge", "gnd_shortest_path_cost", "network", "The estimated bill on shortest paths."
)
SAVING = _define("gauge", "gnd_saving_ratio", "network", "The share of that bill which is saved.")
DUAL_BOUND = _define(
    "gauge", "gnd_dual_bound", "network", "The algorithm's own lower bound on the optimum."
)
LOWER_BOUND = _define(
    "gauge", "gnd_lower_bound", "network", "The best certified lower bound on the optimum."
)
CERTIFIED_RATIO = _define(
    "gauge",
    "gnd_certified_ratio",
    "network",
    "The bill over the lower bound, both from one commit.",
)
GUARANTEE = _define(
    "gauge", "gnd_guarantee_ratio", "network", "The proven worst case for this stream."
)
ORACLE_RATIO = _define(
    "gauge", "gnd_oracle_ratio", "network", "Prices taken over the oracles' proven floors."
)
ACTIVE_REQUESTS = _define("gauge", "gnd_active_requests", "network", "Requests that hold load.")
ACTIVE_DEMAND = _define("gauge", "gnd_active_demand", "network", "Their total demand.")
PLAN_STAGE = _define("gauge", "gnd_plan_stage", "network", "The plan's stage in use, from 1.")
GUARD_INTERVENTIONS = _define(
    "counter",
    "gnd_guard_interventions_total",
    "network",
    "Planned replies that the guard replaced.",
)
NETWORK_INFO = _define(
    "gauge", "gnd_network_info", "network policy partition", "1, with the policy and partition."
)
LINKS = _define(
    "gauge", "gnd_links", "network state", "Links that are on, standing by, asleep or down."
)
PEAK_UTILISATION = _define(
    "gauge", "gnd_peak_utilisation", "network", "The largest share of any capacity in use."
)
RESOURCES = _define(
    "gauge", "gnd_resources", "network type state", "Links, nodes and others: lit, dark or down."
)
RESOURCE_LOAD = _define(
    "gauge", "gnd_resource_load", "network resource", "Load, for the busiest resources."
)
RESOURCE_CAPACITY = _define(
    "gauge", "gnd_resource_capacity", "network resource", "Capacity, for those that have one."
)
RESOURCE_UTILISATION = _define(
    "gauge", "gnd_resource_utilisation", "network resource", "Share of capacity, for the fullest."
)
LINK_UP = _define(
    "gauge", "gnd_link_up", "network resource source target", "1, or 0 for a link that is down."
)
LINK_STATE = _define("gauge", "gnd_link_state", "network resource state", "1, with a link's state.")
REQUESTS = _define(
    "counter", "gnd_requests_total", "network kind status", "Requests answered and committed."
)
REJECTIONS = _define(
    "counter", "gnd_rejections_total", "network code", "Rejected and dropped requests."
)
MOVES = _define("counter", "gnd_moves_total", "network reason", "Active requests that were moved.")

# Of a partition, while the worker holds it.
LAG = _define("gauge", "gnd_consumer_lag", "partition", "Offsets that wait for an answer.")
WAITING_SECONDS = _define(
    "gauge", "gnd_waiting_seconds", "partition", "How long requests have waited with no commit."
)
UPSTREAM_SECONDS = _define(
    "gauge",
    "gnd_open_transaction_seconds",
    "partition",
    "How long a sender's open transaction has hidden requests.",
)
CHECKPOINT_TIME = _define(
    "gauge", "gnd_last_checkpoint_timestamp_seconds", "partition", "When it was last checkpointed."
)
CHECKPOINT_SIZE = _define(
    "gauge", "gnd_checkpoint_size_bytes", "partition", "The size of its checkpoint file."
)
CHECKPOINT_FAILING = _define(
    "gauge", "gnd_checkpoint_failing", "partition", "1 if the last try at a checkpoint failed."
)
RECOVERY_SECONDS = _define(
    "gauge", "gnd_last_recovery_duration_seconds", "partition", "How long its restore took."
)

# Of the worker.
HEALTHY = _define("gauge", "gnd_healthy", "", "1 while /healthz answers 200.")
READY = _define("gauge", "gnd_ready", "", "1 while /readyz answers 200.")
BUILD_INFO = _define("gauge", "gnd_build_info", "version", "1, with the worker's version.")
BATCH_SECONDS = _define(
    "histogram", "gnd_batch_duration_seconds", "", "From a batch's first decision to its commit."
)
LATENCY = _define(
    "histogram", "gnd_end_to_end_latency_seconds", "", "From a request's timestamp to its commit."
)
CHECKPOINT_SECONDS = _define(
    "histogram", "gnd_checkpoint_duration_seconds", "", "The time to write a checkpoint."
)
DEAD_LETTERS = _define("counter", "gnd_dead_letters_total", "", "Messages with no readable id.")
TOMBSTONES = _define("counter", "gnd_tombstones_total", "", "Messages with no value, skipped.")
FORWARDED = _define(
    "counter", "gnd_forwarded_total", "", "Requests passed on to their network's partition."
)
TRANSACTION_FAILURES = _define(
    "counter", "gnd_transaction_failures_total", "", "Commits that failed or had no known outcome."
)
CHECKPOINT_FAILURES = _define(
    "counter", "gnd_checkpoint_failures_total", "", "Checkpoints that could not be written."
)
SNAPSHOTS = _define("counter", "gnd_snapshots_total", "", "Snapshots written to the journal.")
RECOVERIES = _define(
    "counter", "gnd_recoveries_total", "source", "Restores from a checkpoint, the journal or empty."
)
