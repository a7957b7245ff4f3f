"""Rebuilds the table of active requests at a start, a page of the store at a time."""

from collections.abc import Container, Iterator
from itertools import chain

import msgspec
import numpy as np

from gnd_worker.compiled.kernels import as_long, in_place
from gnd_worker.engine.fast_lane.loading import shift_path_ways
from gnd_worker.engine.fast_lane.reader import MessageReader
from gnd_worker.engine.fast_lane.steps import CHOICE, PAIRS, ROUTE
from gnd_worker.engine.lifecycle.placements import Placements
from gnd_worker.loads.active import EVEN, PLAIN, PlacedColumns
from gnd_worker.loads.load_state import LoadState
from gnd_worker.loads.places import NONE
from gnd_worker.oracles.graph import Graph
from gnd_worker.state.store import Entry


class _Place(msgspec.Struct, gc=False):
    """The part of `StoredReply` that the lane's requests have. One that is split has neither."""

    resources: tuple[str, ...] | None = None
    demand: float | None = None


_decode_place = msgspec.json.Decoder(_Place).decode


def restore_known(
    placements: Placements, reader: MessageReader, lifted: Container[int]
) -> Iterator[tuple[int, Entry]]:
    """Do what `Placements.restore` does for the requests that the lane reads. Yields the others."""
    layout, allocator = placements.layout, placements.allocator
    for page in filter(None, placements.registry.restore()):
        slots = [slot for slot, _ in page]
        read = reader.read([entry[1] for _, entry in page])
        where = [_decode_place(entry[2]) for _, entry in page]
        steps, demands = read.steps, read.steps.demands
        known = (steps.actions <= CHOICE) & [place.resources is not None for place in where]
        known &= ~np.isin(steps.actions, PAIRS)
        if lifted:
            known &= [slot not in lifted for slot in slots]
        for row, place in enumerate(where):
            if place.demand:
                demands[row] = place.demand
        # The others keep their rows, in the order of the slots, but load nothing yet.
        pairs = zip(where, known.tolist(), strict=True)
        names = [place.resources or () if is_known else () for place, is_known in pairs]
        resources = map(layout.resource_index.__getitem__, chain.from_iterable(names))
        plain = known & (steps.actions == ROUTE)
        columns = PlacedColumns(
            np.array(slots, np.int64),
            np.cumsum([0, *map(len, names)], dtype=np.int64),
            np.fromiter(resources, np.int32),
            demands,
            np.maximum(steps.sources, NONE),
            np.maximum(steps.targets, NONE),
            np.where(plain, PLAIN, EVEN).astype(np.int32),
        )
        placements.registry.active.add_all(columns)
        if layout.duplex:
            _load_ways(allocator.state, layout.graph, columns)
        allocator.demands.add_routes(steps.sources[plain], steps.targets[plain], demands[plain])
        placements.links.ends.add_routes(steps.sources[plain], steps.targets[plain])
        for row, task in read.tasks.items():
            if known[row]:
                placements.count(task._replace(demand=demands.item(row)), 1)
        yield from (page[row] for row in np.flatnonzero(~known).tolist())


@in_place
def _load_ways(state: LoadState, graph: Graph, columns: PlacedColumns) -> None:
    for row in range(len(columns.slots)):
        resources = columns.resources[columns.starts[row] : columns.starts[row + 1]]
        shift_path_ways(
            state, graph, as_long(columns.sources[row]), resources, columns.demands[row]
        )
