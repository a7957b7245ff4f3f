"""The values that steer the making of a plan."""

from typing import NamedTuple


class PlannerTuning(NamedTuple):
    """Volumes are multiples of the expected one; work is in nodes and arcs visited. Not tuned."""

    margin: float = 1.15  # A day may be this much busier with no new link lit.
    hedges: tuple[float, ...] = (1.3, 1.15)  # Larger volumes whose designs are tried too.
    # Such a design is preferred if it costs at most this share more on the expected day, since too
    # few links cost much more than too many.
    premium: float = 0.008
    # Their limits.
    higher_stages: tuple[float, ...] = (1.6, 2.3, 3.2, 4.6, 8.0, 16.0, 64.0, 1024.0)
    # Each is designed for this multiple of its limit, since a forecast that has been passed is
    # likely to be passed further.
    look_ahead: float = 1.45
    lower_stages: tuple[float, ...] = (0.3, 0.15, 0.08)  # Their limits.
    regret: float = 0.003  # The share that lower stages may add to the expected day's cost.
    slices: int = 6  # The steps in which traffic grows, when stages are scored.
    work_a_resource_squared: int = 30_000  # The budget of a whole plan.
    least_work: int = 100_000_000  # The least budget.
    most_work: int = 2_400_000_000  # The largest budget.
    fitting_rounds: int = 16  # How often the walls are moved, to fit one design to capacities.
    fitting_sweeps: int = 3  # In each of those rounds.
    fitting_aim: float = 0.99  # The share of each limit that the loads are steered to.
    # Where even all links are too few, a design may pass the limits by this factor more than they
    # do.
    excess_allowed: float = 1.02


PLANNER = PlannerTuning()


class DesignTuning(NamedTuple):
    """For the local search that plans and live rounds share. Not tuned."""

    most_sweeps: int = 12  # For scoring one change.
    least_gain: float = 2e-5  # The share of the cost that a change must save.
    ranking_numbers: int = 4_000_000  # Over the number of resources: how many are ranked.
    detour_work: int = 2_000  # Counted for the Python code of one detour.
    rule_work: int = 1_000  # Counted for the Python code of one check of a rule.
    rivals_tried: int = 3  # Resources that an added one is swapped for.
    failed_drops: int = 12  # In a row, after which dropping ends.
    failed_shakes: int = 12  # In a row, after which a thorough search ends.
    mixing: int = 4  # A short search multiplies each rank by a random factor up to this.


DESIGN = DesignTuning()
