"""A guide never overstates a distance, and with hub labels it hardly understates one."""

import networkx as nx
import numpy as np
import pytest

from gnd_worker.oracles.effort import GUIDES
from gnd_worker.oracles.paths import hub_labels
from gnd_worker.oracles.paths.guide import GuideKeeper, aim, estimate, note_every_price
from gnd_worker.oracles.tariff import SLOPE, flat_tariff
from tests.support.priced_graphs import priced


def random_case(rng, directed):
    """Dense enough for labels of several cache lines; two parts, loops and parallel links."""
    ends = [*rng.integers(120, size=(400, 2)).tolist(), *rng.integers(120, 130, (15, 2)).tolist()]
    links = [(a, b, rng.choice([0, 1e9, *rng.uniform(1, 4, 30)])) for a, b in ends]
    return links, priced(links, nodes=130, directed=directed)


def shares_of_the_truth(guide, links, directed):
    graph = nx.MultiDiGraph() if directed else nx.MultiGraph()
    graph.add_weighted_edges_from((b, a, length) for a, b, length in links)
    for target in list(graph)[::5]:
        scales = aim(guide, target, 1.0)
        for node, length in nx.single_source_dijkstra_path_length(graph, target).items():
            estimated = estimate(guide, directed, node, target, scales)
            assert estimated <= length
            if length:
                yield estimated / length


@pytest.mark.parametrize("has_hubs", [True, False])
@pytest.mark.parametrize("directed", [False, True])
def test_estimates_stay_below_distances_as_prices_fall(directed, has_hubs, monkeypatch):
    monkeypatch.setattr(hub_labels, "GUIDES", GUIDES._replace(most_hub_nodes=1000 * has_hubs))
    links, case = random_case(np.random.default_rng(1), directed)
    tariff = flat_tariff(case.prices)
    keeper = GuideKeeper(case.graph, tariff, is_marginal=False)
    for _ in range(2):
        keeper.measure(case.prices.copy())
    shares = list(shares_of_the_truth(keeper.guide, links, directed))
    if has_hubs:
        assert keeper.guide.hubs.labels.shape[1] > 32 and np.median(shares) > 0.99

    tariff.rows[::3, SLOPE] /= 2
    note_every_price(keeper.guide, tariff)
    cheaper = [(a, b, price) for (a, b, _), price in zip(links, tariff.rows[:, SLOPE], strict=True)]
    assert list(shares_of_the_truth(keeper.guide, cheaper, directed))
