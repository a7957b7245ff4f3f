"""How hard the bound is searched for. These values make it tighter or looser, never false."""

from typing import NamedTuple


class BoundTuning(NamedTuple):
    """Work is in nodes and arcs visited. Not tuned, but for the times that are given."""

    least_work: int = 30_000_000  # For a bound that is asked for once.
    work_a_group: int = 1_000_000  # Added to that for each group of equal requests.
    most_work: int = 150_000_000  # The cap on their sum: a few seconds.
    quick: tuple[int, int] = (150_000_000, 12)  # Work and rounds, for a workload that changed.
    thorough: tuple[int, int] = (1_500_000_000, 200)  # For one that then stays as it is.
    series_work_a_point: int = 5_000_000  # What each point of a series earns.
    series_work_a_search: int = 40_000_000  # What one search of a series may spend.
    series_rounds: int = 10  # The most rounds of that search.
    most_rounds: int = 200  # Of any other search.
    rounds_at_one_share: int = 8  # Before each resource gets its own split.
    few_sweeps: int = 24  # With work for fewer, even prices, which need no sweep, come first.
    close_enough: float = 1e-4  # The relative gap at which a search ends.
    round_work: int = 8_000  # Counted for the Python code of one round.
    landmarks: int = 12  # Searches that stand in for a sweep that is too long.
    survival_work: int = 10_000_000  # For finding the cuts that survival must cross.
    patch_work: int = 300_000  # For adapting a floor to other requests, between batches.


BOUND = BoundTuning()
