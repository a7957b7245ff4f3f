"""The traffic to plan for: its shape from a moving average, and its volume from now."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gnd_worker.compiled.kernels import Floats, Longs
from gnd_worker.planner.forecast import scaled
from gnd_worker.planner.live.tuning import LIVE
from gnd_worker.problem.workload import Workload


class Matrix(NamedTuple):
    """Pairs of nodes as source · nodes + target, ascending, and each one's share of the volume."""

    pairs: Longs
    shares: Floats


NO_MATRIX = Matrix(np.zeros(0, np.int64), np.zeros(0))


def volume_ahead(demand: float, climb: float, expected: float | None) -> float:
    """As a multiple of the demand. `climb` is the share of recent arrivals that is net growth."""
    end = LIVE.look_ahead
    if expected is not None and demand <= LIVE.forecast_margin * expected:
        end = max(expected / demand, 1.0)
    return 1 + climb**2 * (end - 1)


def averaged(old: Matrix, workload: Workload, climb: float) -> Matrix:
    """The old shape, moved towards the workload's. The faster it grows, the further."""
    if not len(workload.volumes):
        return NO_MATRIX
    pairs = workload.sources.astype(np.int64) * len(workload.layout.node_ids) + workload.targets
    new = Matrix(pairs, workload.volumes / workload.volumes.sum())
    return _blend(old, new, max(LIVE.traffic_weight, climb) if len(old.pairs) else 1.0)


def memorable(matrix: Matrix, requests: int) -> Matrix:
    """The part that is worth storing."""
    kept = np.sort(np.argsort(-matrix.shares, kind="stable")[: LIVE.most_pairs])
    kept = kept[matrix.shares[kept] * requests >= LIVE.forgotten]
    return Matrix(matrix.pairs[kept], matrix.shares[kept])


def forecast(workload: Workload, shape: Matrix, ahead: float, arrivals: int) -> Workload:
    """The workload, with its routes in this shape, at so many times its volume."""
    nodes = len(workload.layout.node_ids)
    if len(shape.pairs) and arrivals < LIVE.arrivals_a_node * nodes:
        assumed = LIVE.assumed_requests / (LIVE.assumed_requests + arrivals)
        shape = _blend(shape, _even(workload), assumed)
    sources, targets = np.divmod(shape.pairs, max(nodes, 1))
    volumes = shape.shares * (workload.volumes.sum() / (shape.shares.sum() or 1))
    sources, targets = sources.astype(np.int32), targets.astype(np.int32)
    return scaled(replace(workload, sources=sources, targets=targets, volumes=volumes), ahead)


def _blend(old: Matrix, new: Matrix, weight: float) -> Matrix:
    pairs, places = np.unique(np.concatenate((old.pairs, new.pairs)), return_inverse=True)
    shares = np.bincount(places, np.concatenate((old.shares * (1 - weight), new.shares * weight)))
    return Matrix(pairs[shares > 0], shares[shares > 0].astype(np.float64))


def _even(workload: Workload) -> Matrix:
    """All pairs of nodes, or on a large network an even spread of them."""
    nodes = len(workload.layout.node_ids)
    steps = np.arange(1, nodes, 1 + nodes * nodes // (4 * LIVE.most_pairs))
    sources = np.arange(nodes).repeat(len(steps))
    pairs = sources * nodes + (sources + np.tile(steps, nodes)) % nodes
    return Matrix(pairs, np.full(len(pairs), 1 / max(len(pairs), 1)))
