"""A mixed-integer program on HiGHS, with survival's cuts added as they are found.

It runs on one thread and its work is counted, not timed, so equal programs get equal answers.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gnd_worker.compiled.kernels import Flags, Floats, Ints
from gnd_worker.survival.check import Survival

_OPTIONS: dict[str, Any] = {
    "output_flag": False,
    "threads": 1,
    "parallel": "off",
    "mip_rel_gap": 1e-4,
    "mip_abs_gap": 0.0,
    # On programs this small, these take longer than the search that they are meant to shorten.
    "mip_allow_restart": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
}
_MOST_ROUNDS = 40
_LEVELS = (0.01, 0.6)
_MISSED = 0.01


class Cut(NamedTuple):
    """All links that survive have at least `least` of these on."""

    links: Ints
    least: int


def cuts_missed(survival: Survival, on: Flags) -> Iterator[Cut]:
    """Round each side of each leg that a failure separates: two links, or one besides a node's."""
    graph, legs = survival.graph, survival.legs
    links, weak = len(graph.link_source), survival.weak_legs(on)
    found = zip(
        *(v[weak].tolist() for v in (legs.failures, legs.sources, legs.targets)), strict=True
    )
    searched, seen = None, set[int]()
    for failure, source, target in sorted(found):
        if searched != (search := (failure, source if graph.directed else 0)):
            searched, seen, parts = search, set(), survival.parts(on, failure, source)
            usable = survival.up[:links].copy()
            usable[survival.failed_links(failure)] = failure < links
            tails, heads = parts[graph.link_source], parts[graph.link_target]
            crossing = np.flatnonzero(usable & (tails != heads)).astype(np.int32)
            tails, heads = tails[crossing], (tails if graph.directed else heads)[crossing]
        for part in sorted({parts.item(source), parts.item(target)} - seen - {-1}):
            seen.add(part)
            yield Cut(crossing[(tails == part) | (heads == part)], 2 if failure < links else 1)


class SolverEffort(NamedTuple):
    """How large a program may be, and how long HiGHS works on it."""

    variables: int
    """Of the traffic."""
    nodes: int
    """Of one branch and bound."""
    iterations: int
    """Of the simplex method, after which no further cuts are tried."""
    trials: int
    """How often a variable is tried out before it is branched on."""


THOROUGH = SolverEffort(1_000, 300, 20_000, 8)
"""Up to about ten seconds."""
BETWEEN_MESSAGES = SolverEffort(400, 30, 3_000, 0)
"""Under a second. On grids of 12 and 16 nodes, more took up to 9 s and gave no cheaper plans."""


class Program:
    """Minimises. Its first columns say, by resource, whether it is on."""

    def __init__(self, kept: Flags, allowed: Flags, effort: SolverEffort = THOROUGH) -> None:
        # Imported here, as most runs never need it.
        import highspy

        self._highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
        limits = {"mip_max_nodes": effort.nodes, "mip_pscost_minreliable": effort.trials}
        for name, value in (_OPTIONS | limits).items():
            self._highs.setOptionValue(name, value)
        self._error, self._iterations_left = highspy.HighsStatus.kError, effort.iterations
        self.cuts: list[Cut] = []
        self.on = self.columns(len(kept))
        self.bound(self.on, kept & allowed, allowed)

    def columns(self, count: int, upper: ArrayLike = np.inf) -> Ints:
        """New variables, from 0 up."""
        first = self._highs.getNumCol()
        self._highs.addVars(count, np.zeros(count), _floats(upper, count))
        return np.arange(first, first + count, dtype=np.int32)

    def bound(self, columns: Ints, lower: ArrayLike, upper: ArrayLike) -> None:
        count = len(columns)
        self._highs.changeColsBounds(count, columns, _floats(lower, count), _floats(upper, count))

    def charge(self, columns: Ints, prices: ArrayLike) -> None:
        self._highs.changeColsCost(len(columns), columns, _floats(prices, len(columns)))

    def rows(
        self, count: int, lower: ArrayLike, upper: ArrayLike, *terms: tuple[Any, Any, Any]
    ) -> None:
        """New constraints. A term is rows (from 0), columns and factors; repeats add up."""
        parts = [[part.ravel() for part in np.broadcast_arrays(*term)] for term in terms]
        rows, columns, factors = map(np.concatenate, zip(*parts, strict=True))
        keys, places = np.unique(rows.astype(np.int64) << 32 | columns, return_inverse=True)
        starts = np.searchsorted(keys >> 32, np.arange(count)).astype(np.int32)
        limits = _floats(lower, count), _floats(upper, count)
        sums = np.bincount(places, factors, len(keys))
        self._highs.addRows(count, *limits, len(keys), starts, keys.astype(np.int32), sums)

    def solve(self) -> Floats | None:
        """The best values found within the limits."""
        if self._highs.run() == self._error:
            # HiGHS keeps the threads of its first run, and refuses another count. 0 takes those.
            self._highs.setOptionValue("threads", 0)
            if self._highs.run() == self._error:
                return None
        info = self._highs.getInfo()
        self._iterations_left -= max(info.simplex_iteration_count, 0)
        feasible = info.primal_solution_status == 2
        return np.array(self._highs.getSolution().col_value) if feasible else None

    def solve_whole(
        self, survival: Survival | None, refine: Callable[[Floats], bool] = lambda values: False
    ) -> Floats | None:
        """With each resource on or off. `refine` may add rows, and says whether it did.

        If the work runs out first, the last values are returned, which may not survive.
        """
        if survival:
            self.bound(self.on[survival.forced], 1, 1)
            self._cut(survival, np.zeros(len(self.on)), 0.5, np.inf)
        self._highs.changeColsIntegrality(len(self.on), self.on, np.ones(len(self.on), np.uint8))
        values = None
        for _ in range(_MOST_ROUNDS):
            if self._iterations_left < 0 or (found := self.solve()) is None:
                break
            values = found
            was_cut = survival is not None and self._cut(survival, values[self.on], 0.5, np.inf)
            if not refine(values) and not was_cut:
                break
        return values

    def solve_in_parts(self, survival: Survival, work: int) -> tuple[Floats, Floats]:
        """With resources partly on: how far each is, and the duals of the first `cuts`.

        The program must have no other rows.
        """
        values, duals = np.zeros(len(self.on)), np.zeros(0)
        for _ in range(_MOST_ROUNDS):
            added = [self._cut(survival, values, level, work) for level in _LEVELS]
            if not any(added) or (found := self.solve()) is None:
                break
            values, duals = found, np.maximum(self._highs.getSolution().row_dual, 0)
        return values, duals

    def _cut(self, survival: Survival, values: Floats, level: float, until: float) -> bool:
        """Add cuts that the values miss, looking at the links that are on beyond `level`."""
        cuts: dict[tuple[bytes, int], Cut] = {}
        for cut in cuts_missed(survival, values > level) if survival.work < until else ():
            if values[cut.links].sum() < cut.least - _MISSED:
                cuts[cut.links.tobytes(), cut.least] = cut
            if survival.work >= until:
                break
        if cuts:
            terms = ((row, cut.links, 1.0) for row, cut in enumerate(cuts.values()))
            self.rows(len(cuts), [cut.least for cut in cuts.values()], np.inf, *terms)
            self.cuts += cuts.values()
        return bool(cuts)


def _floats(values: ArrayLike, count: int) -> Floats:
    return np.full(count, values, np.float64)
