"""Fixed costs as a price for load: a link has at least load / capacity members on."""

import numpy as np

from gnd_worker.compiled.kernels import Floats
from gnd_worker.problem.bill import Bill, Costs


@np.errstate(all="ignore")
def members_a_unit(bill: Bill) -> Floats:
    """The least that a unit of load fills of one member. A duplex link's fuller way has half."""
    filled = 1 / bill.member_capacity
    filled[: bill.ways // 2] /= 2
    return np.where(np.isfinite(filled * bill.costs.sigma), filled, 0)


def with_load_prices(bill: Bill, prices: Floats) -> Bill:
    """The bill with one more term, price · load, wherever the price is above 0."""
    priced = prices > 0
    if not priced.any():
        return bill
    sigma, starts, xi, alpha = bill.costs
    ends = starts[1:][priced]
    starts = (starts + np.append(0, priced.cumsum())).astype(np.int32)
    costs = Costs(sigma, starts, np.insert(xi, ends, prices[priced]), np.insert(alpha, ends, 1))
    return Bill(costs, bill.always_on, bill.member_capacity, bill.ways, bill.members)


def with_further_members(bill: Bill, share: float | None) -> Bill:
    """For planning: a bundle's members after its first are paid for evenly as it fills up to
    this share of its capacity. One that is always on has paid for them all.
    """
    further = bill.avoidable.costs.sigma * (1 - 1 / bill.members)
    return with_load_prices(bill, further * members_a_unit(bill) / (share or 1))
