import numpy as np
import pytest

from gnd_worker.problem.bill import Bill
from tests.support.plain_model import network_of


def bill_of(duplex=False):
    links = (
        ("A B", {"cost": {"sigma": 1, "xi": 1, "alpha": 2}, "capacity": 10}),
        ("B C", {"cost": {"sigma": 20, "xi": 3, "alpha": 1}, "always_on": True}),
        ("C A", {"cost": {"sigma": 300}, "capacity": 4}),
    )
    return Bill.of(network_of(*links, duplex=duplex))


def test_what_has_load_or_stands_by_is_paid_for():
    bill, loads, up = bill_of(), np.array([3.0, 0, 0]), np.ones(3, np.bool_)
    assert bill.total(loads) == 10
    assert bill.total(loads, on=up) == 330
    assert bill.standby_cost(np.array([3, 1, 0]), loaded=np.array([1, 0, 0])) == 22
    assert bill.all_on(loads, np.array([2, 1, 0])) == 31
    assert bill.members_for(np.array([8.0, 1e9, 0]), 0.8).tolist() == [1, 1, 0]
    assert bill.avoidable.free.tolist() == [False, True, False]
    assert bill.costs_at_unit_load().tolist() == [2, 23, 300]


def test_a_capacity_holds_for_both_ways_together():
    bill, loads, no_ways = bill_of(), np.array([8.0, 5, 1]), np.zeros(0)
    assert bill.utilisation(loads, no_ways, bill.members).tolist() == [0.8, 0, 0.25]
    assert bill.room(bill.capacity, loads, no_ways)[0] == pytest.approx([2, np.inf, 3])
    assert bill.column_limits(0.5).tolist() == [5, np.inf, 2]


def test_a_duplex_capacity_holds_for_each_way():
    bill, loads, ways = bill_of(duplex=True), np.array([8.0, 5, 1]), np.array([6.0, 2, 5, 0, 0, 1])
    assert bill.utilisation(loads, ways, bill.members).tolist() == [0.6, 0, 0.25]
    by_resource, by_way = bill.room(
        bill.capacity, loads, ways, closed=np.array([False, True, False])
    )
    assert by_resource == pytest.approx([8, 0, 4])
    assert by_way == pytest.approx([4, 8, -5, 0, 4, 3])
    assert bill.column_limits(0.5).tolist() == [np.inf] * 3 + [5, 5, np.inf, np.inf, 2, 2]
