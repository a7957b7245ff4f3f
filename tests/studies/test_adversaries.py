import json
from collections import Counter
from itertools import pairwise, product

import pytest

from gnd_worker.engine.responder import Responder
from gnd_worker.model.plan import Plan, Stage
from gnd_worker.policies.names import PolicyName
from gnd_worker.studies.adversaries import (
    binary_tree_network,
    load_balancing_network,
    play_binary_tree,
    play_load_balancing,
)

INTEGRAL = [PolicyName.PRIMAL_DUAL, PolicyName.GREEDY, PolicyName.SHORTEST_PATH]


def plan_with_only(network, *switch_on):
    never_on = tuple(item.id for item in network.loadables() if item.id not in switch_on)
    stages = (Stage(up_to=1e9, switch_on=switch_on),)
    return Plan(network=network.name, expected_demand=1e9, stages=stages, never_on=never_on)


def optimum(game, replies_to):
    costs = {item.id: item.cost for item in game.network.loadables()}
    choices = product(*(replies_to(json.loads(message)) for message in game.messages))
    loads = (Counter(name for reply in choice for name in reply) for choice in choices)
    return min(sum(costs[name].at(load) for name, load in each.items()) for each in loads)


@pytest.mark.parametrize("policy", INTEGRAL)
@pytest.mark.parametrize(("q", "alpha"), [(2, 1), (4, 2), (8, 2), (7, 3)])
def test_the_binary_tree_forces_half_of_q(policy, q, alpha):
    assert play_binary_tree(q, alpha, policy=policy).ratio >= q / 2


@pytest.mark.parametrize("policy", INTEGRAL)
def test_load_balancing_forces_a_ratio_that_grows_ever_faster_with_alpha(policy):
    ratios = [play_load_balancing(7, alpha, policy=policy).ratio for alpha in (1, 2, 3, 4)]
    growth = [later / earlier for earlier, later in pairwise(ratios)]
    assert ratios[0] == pytest.approx(1)
    assert 2 < growth[0] < growth[1] < growth[2]


@pytest.mark.parametrize("play", [play_binary_tree, play_load_balancing])
@pytest.mark.parametrize("policy", [PolicyName.PRIMAL_DUAL, PolicyName.FRACTIONAL])
@pytest.mark.parametrize("alpha", [1, 2, 3.5])
def test_the_guarantee_holds(play, policy, alpha):
    game = play(5, alpha, policy=policy)
    assert game.summary.dual_bound <= game.offline_cost
    assert game.ratio <= game.summary.guarantee


@pytest.mark.parametrize("alpha", [2, 3])
def test_the_guarantee_holds_with_a_bad_plan(alpha):
    # One plan leaves dark all but a far corner, and the other all but one machine.
    tree_plan = plan_with_only(binary_tree_network(6, alpha), "feed-63")
    machine_plan = plan_with_only(load_balancing_network(6, alpha), "machine-1")
    tree = play_binary_tree(6, alpha, plan=tree_plan)
    machines = play_load_balancing(6, alpha, plan=machine_plan)
    assert tree.ratio >= 3
    for game in (tree, machines):
        assert game.summary.policy == "planned"
        assert 1 < game.ratio <= game.summary.guarantee


def test_the_offline_costs_are_the_optima():
    def feeds_below(request):
        below = [int(request["target"])]
        for node in below:
            below += [child for child in (2 * node, 2 * node + 1) if child < 16]
        return [[f"feed-{node}"] for node in below]

    tree, machines = play_binary_tree(4, 2.5), play_load_balancing(3, 2.5)
    assert tree.offline_cost == pytest.approx(optimum(tree, feeds_below))
    assert machines.offline_cost == optimum(machines, lambda request: request["options"])


@pytest.mark.parametrize("play", [play_binary_tree, play_load_balancing])
def test_a_game_replays_to_the_same_cost(play):
    game = play(5, 2)
    responder = Responder(game.network)
    responder.answer_all(game.messages)
    assert responder.summary().cost == game.summary.cost
