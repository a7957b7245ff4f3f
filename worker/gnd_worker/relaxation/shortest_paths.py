"""The loads of the active requests on shortest paths, which savings are set against.

A resource's length is its cost at load 1. Capacities, and what `group` drops, are not kept to.
"""

from collections.abc import Generator
from dataclasses import replace

import numpy as np

from gnd_worker.compiled.kernels import Floats
from gnd_worker.problem.workload import Workload
from gnd_worker.relaxation.flow import Flow
from gnd_worker.relaxation.rows import group
from gnd_worker.relaxation.walls import no_walls


def shortest_path_loads(workload: Workload, by_way: bool = False) -> Generator[None, None, Floats]:
    """By resource, and then `by_way`. It pauses after each short step."""
    bill, rows = workload.layout.bill, group(workload).rows
    columns = bill.size + bill.ways * by_way
    if not len(rows.kind):
        return np.zeros(columns)
    flow = Flow(workload.layout.graph, bill, rows, spare_work=0, walls=no_walls(columns))
    flow.close(workload.down)
    yield from flow.sweep(bill.costs_at_unit_load())
    return flow.columns


def work_of(workload: Workload) -> int:
    """Roughly, the nodes and arcs that `shortest_path_loads` visits."""
    graph = workload.layout.graph
    searches = len(np.unique(workload.sources)) + sum(len(task.nodes) for task in workload.tasks)
    listed = len(workload.sources) + 1000 * len(workload.tasks)
    return searches * (len(graph.node_resource) + len(graph.out_node)) + listed


def sampled(workload: Workload, most_work: int) -> Workload:
    """Every so many sources and tasks, with volumes that stand for the rest."""
    gap = 1 + work_of(workload) // most_work
    if gap == 1:
        return workload
    drawn = np.isin(workload.sources, np.unique(workload.sources)[::gap])
    volumes = workload.volumes[drawn]
    tasks = dict(list(workload.tasks.items())[::gap])
    scale = sum(workload.tasks.values()) / (sum(tasks.values()) or 1)
    return replace(
        workload,
        sources=workload.sources[drawn],
        targets=workload.targets[drawn],
        volumes=volumes * (workload.volumes.sum() / (volumes.sum() or 1)),
        tasks={task: volume * scale for task, volume in tasks.items()},
    )
