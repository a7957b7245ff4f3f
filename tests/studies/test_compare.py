"""What a comparison counts, and what it then advises."""

import json
from contextlib import closing
from dataclasses import replace

import pytest

from gnd_worker.cli.comparing import as_text, result_of
from gnd_worker.cli.sources import Spool
from gnd_worker.formats.messages.wrappers import Undecodable
from gnd_worker.formats.recordings.batches import MessageBatch
from gnd_worker.model.network import Network
from gnd_worker.model.rules import OperatingRules
from gnd_worker.planner.planning import make_plan
from gnd_worker.policies import policy_named
from gnd_worker.policies.names import PolicyName
from gnd_worker.studies.compare import compare
from gnd_worker.studies.comparison import recommend
from gnd_worker.studies.peak import PeakFinder

ROUTE = {"id": "r", "source": "a", "target": "b"}


def parallel(count, **cost):
    links = [{"source": "a", "target": "b", "cost": cost}] * count
    return Network.model_validate({"name": "n", "links": links})


def peak(network, *messages):
    finder = PeakFinder(network)
    finder.answer_all([json.dumps(message).encode() for message in messages])
    return finder.forecast()


def compared(network, *messages, rules=None):
    plan = make_plan(peak(network, *messages)).plan
    encoded = [json.dumps(message).encode() for message in messages]
    return compare(network, encoded, len(encoded), plan, rules=rules)


def test_each_row_stands_over_a_bound_that_holds_for_it_and_equal_costs_rate_alike():
    comparison = compared(parallel(20, sigma=0, xi=1, alpha=2), ROUTE)
    assert all(0 < o.lower_bound <= o.cost for o in comparison.outcomes)
    whole = [o for o in comparison.outcomes if not o.splits_requests]
    assert {(o.cost, o.ratio) for o in whole} == {(1, 1 / max(o.dual_bound or 0 for o in whole))}
    assert "for designs that keep requests whole, and 0.05 for any" in as_text(comparison)


def test_links_that_stand_by_are_in_the_bill_and_a_policy_that_refuses_is_left_out():
    network = parallel(3, sigma=100, xi=1, alpha=1)
    comparison = compared(network, ROUTE, rules=OperatingRules(survive="link"))
    result = result_of(comparison)
    *rows, all_on = result["policies"]
    assert len(rows) == len(PolicyName) - 1 and all_on["bill"] == 301
    for row in rows:
        assert (row["cost"], row["standby_cost"], row["bill"]) == (101, 100, 201)
        assert (row["links_lit"], row["links_on"]) == (1, 2) and row["certified_ratio"] >= 1
    (note,) = result["notes"]
    assert "fractional" in note and "--survive" in note
    assert note in as_text(comparison) and "standby" in as_text(comparison)


def test_a_resize_brings_the_mean_and_a_failure_counts_its_moves():
    resize = {"id": "g", "kind": "resize", "request": "r", "demand": 4}
    network = parallel(2, sigma=0, xi=1, alpha=1)
    failure = {"id": "f", "kind": "link", "link": network.link_ids()[0], "up": False}
    comparison = compared(network, ROUTE, resize, failure)
    outcome = comparison.outcomes[0]
    assert comparison.has_releases and (outcome.cost, outcome.mean_bill) == (4, 3)
    assert [sample.moves for sample in outcome.samples] == [0, 0, 1]


def test_the_advice_goes_by_the_whole_bill_and_prefers_a_proof_among_equals():
    outcomes = compared(parallel(1, sigma=0, xi=1, alpha=1), ROUTE).outcomes
    assert recommend(outcomes, by_mean=False)[0] is PolicyName.PRIMAL_DUAL

    def advice(winner, by_mean, standby_cost=0.0):
        samples = (outcomes[0].end._replace(standby_cost=standby_cost),)
        figures = {"mean_bill": 0.5 + standby_cost, "mean_all_on": 1}
        changed = [
            replace(o, figures=figures, samples=samples) if o.policy is winner else o
            for o in outcomes
        ]
        return recommend(changed, by_mean)

    for name in PolicyName:
        if not policy_named(name).splits_requests:
            assert advice(name, by_mean=True)[0] is name
            assert advice(name, by_mean=False)[0] is PolicyName.PRIMAL_DUAL
    assert "25.0% less" in advice(PolicyName.GREEDY, True, standby_cost=0.25)[1]
    assert advice(PolicyName.GREEDY, True, standby_cost=0.6)[0] is PolicyName.PRIMAL_DUAL


@pytest.mark.parametrize("wrap", [lambda message: message, json.dumps])
def test_the_peak_follows_resizes_however_they_are_written(wrap):
    sizes = [{"id": n, "kind": "resize", "request": "r", "demand": n} for n in (9, 2)]
    forecast = peak(parallel(1, sigma=0, xi=1, alpha=2), *map(wrap, (ROUTE, *sizes)))
    assert (forecast.demand, forecast.workload.volumes.tolist()) == (9, [9])


def test_a_message_that_could_not_be_decoded_is_kept_for_the_second_reading():
    messages = [b"{}", Undecodable.because(b"\0\1", "no such schema")]
    with closing(Spool()) as spool:
        list(spool.keep([MessageBatch(messages)]))
        assert [batch.values for batch in spool.batches()] == [messages]
