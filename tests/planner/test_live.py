import random

import networkx as nx
import numpy as np
import pytest

from gnd_worker.planner.live import outlook
from gnd_worker.planner.live.estimated import LinkSavings, Sample, add_savings
from gnd_worker.problem.layout import Layout
from gnd_worker.problem.workload import Workload
from gnd_worker.relaxation.flow import Flow
from gnd_worker.relaxation.path_tree import new_scratch
from gnd_worker.relaxation.rows import group
from gnd_worker.relaxation.walls import walls_at
from tests.support.plain_model import linear, network_of


def routes(layout, *volumes):
    sources, targets, amounts = zip(*volumes, strict=True)
    ends = (np.array([layout.node_index[n] for n in side], np.int32) for side in (sources, targets))
    down = np.zeros(len(layout.resource_ids), np.bool_)
    return Workload(layout, *ends, np.array(amounts, float), {}, down)


@pytest.mark.parametrize("seed", range(10))
def test_a_links_saving_is_what_a_route_pays_more_without_it(seed):
    rng = random.Random(seed)
    edges = list(nx.connected_watts_strogatz_graph(14, 4, 0.4, seed=seed).edges)
    layout = Layout(network_of(*((f"{a} {b}", {"id": f"{a}-{b}"}) for a, b in edges)))
    prices = np.array([rng.uniform(1, 5) for _ in edges])
    is_open = np.array([rng.random() < 0.8 for _ in edges])

    def distance(on):
        graph = nx.empty_graph(14)
        graph.add_weighted_edges_from((*edges[e], prices[e]) for e in np.flatnonzero(on))
        return nx.single_source_dijkstra_path_length(graph, 0).get(7, np.inf)

    workload, savings = routes(layout, ("0", "7", 2)), LinkSavings(*np.zeros((2, len(edges))))
    sample = Sample(workload.sources, workload.targets, workload.volumes)
    scratches = [new_scratch(layout.graph, len(edges)) for _ in range(2)]
    nodes, open_prices = np.arange(14, dtype=np.int32), np.where(is_open, prices, np.inf)
    add_savings(layout.graph, prices, open_prices, sample, nodes, savings, *scratches)

    flipped = [distance(is_open ^ (np.arange(len(edges)) == e)) for e in range(len(edges))]
    assert savings.saving.any()
    assert savings.saving == pytest.approx(2 * abs(np.array(flipped) - distance(is_open)))


@pytest.mark.parametrize(("duplex", "detoured"), [(True, 0), (False, 7)])
def test_a_duplex_link_has_a_wall_for_each_way(duplex, detoured):
    links = ("A B", linear(1, capacity=10)), ("A C", linear(1)), ("C B", linear(1))
    layout = Layout(network_of(*links, duplex=duplex))
    rows = group(routes(layout, ("A", "B", 8), ("B", "A", 8))).rows
    flow = Flow(layout.graph, layout.bill, rows, 100_000, walls=walls_at(layout.bill, 1))
    flow.improve(20)
    assert flow.loads == pytest.approx([16 - detoured, detoured, detoured], abs=0.2)


def test_the_plan_looks_ahead_only_while_the_volume_climbs():
    assert outlook.volume_ahead(100, 0, None) == 1
    assert outlook.volume_ahead(100, 1, None) == 3
    assert outlook.volume_ahead(100, 1, expected=800) == 8
    assert outlook.volume_ahead(2000, 1, expected=800) == 3


def test_the_forecast_has_the_averages_shape_and_todays_volume():
    layout = Layout(network_of("A B", "B C"))
    shape = outlook.averaged(outlook.NO_MATRIX, routes(layout, ("A", "B", 1)), climb=0)
    today = routes(layout, ("B", "C", 4), ("B", "C", 6))
    found = outlook.forecast(today, outlook.averaged(shape, today, climb=0), 1, arrivals=1000)
    assert found.volumes == pytest.approx([7, 3])
