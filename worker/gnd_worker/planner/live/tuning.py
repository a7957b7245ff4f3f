"""The values that steer a live plan."""

from typing import NamedTuple


class LiveTuning(NamedTuple):
    """Work is in nodes and arcs visited: fifty million take about a second. Otherwise not tuned."""

    sweeps_a_round: int = 250  # A round's work, in searches from every node.
    least_work: int = 5_000_000  # Of a round.
    most_work: int = 12_000_000  # Of a round. A network that needs more gets estimates.
    busy: int = 2  # A resource that pays for itself so many times over is in every plan.
    traffic_weight: float = 0.3  # Of the newest round, in the moving average of the traffic.
    forgotten: float = 0.02  # A pair is dropped at this part of a typical request's share.
    most_pairs: int = 4096  # That the average keeps.
    look_ahead: float = 3.0  # The multiple of the volume to plan for while every request stays.
    forecast_margin: float = 1.15  # An operator's forecast holds up to this multiple of it.
    arrivals_a_node: int = 4  # Until so many came, some traffic is assumed between all nodes.
    assumed_requests: int = 16  # How many requests that traffic counts as.
    search_margin: float = 0.03  # The share of its fixed cost that a searched change must save.
    long_queue: float = 0.1  # If emptying needs this share of all moves, it is priced again.
    guessed_volume: float = 1.5  # From this look-ahead on, a search does not shake.
    spare_work: int = 5_000  # For a sweep's further steps on large rows.
    settling_sweeps: int = 8  # For scoring the design that a search starts from.
    solver_work: int = 10_000_000  # Counted for one call of the solver.
    estimate_margin: float = 0.15  # The share of its fixed cost that an estimated change must save.
    savings_weight: float = 0.15  # Of the newest round, in the moving average of links' savings.
    crowding: float = 0.5  # Traffic spreads over detours: prices rise by this part of one's rise.
    prior_routes: float = 0.5  # Each link's own detour counts as so many sampled routes.
    lit_price: float = 0.01  # The share of its fixed cost that a lit link asks, to join a node.
    negligible: float = 0.001  # Load costs below this share of the fixed costs are ignored.
    # Competing links are both added only if each gains this multiple of its cost.
    sure_gain: int = 3


LIVE = LiveTuning()
