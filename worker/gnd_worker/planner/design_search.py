"""Local search for the resources worth switching on. A heuristic, with counted work."""

from collections.abc import Callable
from random import Random

from gnd_worker.planner.design import Appraiser, Design
from gnd_worker.planner.tuning import DESIGN


class DesignSearch:
    """From everything on: drop, then add and swap, then shake, while any of it pays."""

    def __init__(
        self,
        appraiser: Appraiser,
        budget: int,
        tick: Callable[[], None] = lambda: None,
        seed: int = 0,
    ) -> None:
        self._appraiser = appraiser
        self._flow = appraiser.everything.flow
        self._until = self._flow.work + budget
        self._tick = tick
        self._random = Random(seed)

    def best(self, thorough: bool) -> Design:
        design = self._thin_out(self._appraiser.everything, set())
        few_moves = self._has_few_moves(design)
        if not few_moves:
            design = self._exchange(design)
        return self._shaken(design, DESIGN.failed_shakes if thorough else 0, few_moves)

    def improve(self, design: Design, shakes: int) -> Design:
        """One of many short searches, each from the design that the one before found."""
        design = self._thin_out(design, set())
        few_moves = self._has_few_moves(design)
        # Where the budget ends within a round, other resources get their turn in the next search.
        design = self._exchange(design, DESIGN.mixing if few_moves else 1)
        return self._shaken(design, shakes, few_moves)

    def _has_few_moves(self, design: Design) -> bool:
        """Whether single moves would use up the budget, so that many must be made at once."""
        closed = int(design.flow.closed.sum())
        return 40 * closed * self._flow.sweep_work() > self._until - self._flow.work

    def _shaken(self, design: Design, shakes: int, few_moves: bool) -> Design:
        """Shake until so many in a row have failed."""
        failures = 0
        while failures < shakes and self._has_time():
            shaken = self._shake(design, few_moves)
            if shaken.beats(design):
                design, failures = shaken if few_moves else self._exchange(shaken), 0
            else:
                failures += 1
        return design

    def _has_time(self) -> bool:
        self._tick()
        return self._flow.work < self._until

    def _thin_out(self, design: Design, kept: set[int]) -> Design:
        """Drop in batches, which shrink to one resource as they stop paying."""
        appraiser, tried = self._appraiser, set(kept)
        ranked = [r for r in appraiser.droppable(design) if r not in tried]
        count, failures = len(kept) // 2 if kept else len(ranked) // 16, 0
        while ranked and failures < DESIGN.failed_drops and self._has_time():
            batch = appraiser.droppable_together(design, ranked, count) if count > 1 else []
            batch = batch or ranked[:1]
            trial = appraiser.change(design, design, drop=batch)
            if trial.beats(design):
                design, failures = appraiser.settle(trial, 2), 0
                ranked = [r for r in appraiser.droppable(design) if r not in tried]
            elif len(batch) > 1:
                count = len(batch) // 2
            else:
                tried.add(ranked.pop(0))
                failures += 1
        return design

    def _exchange(self, design: Design, mixing: float = 1) -> Design:
        """Add each closed resource, alone or in place of a rival, until a whole round fails."""
        appraiser, start = self._appraiser, None
        while start is not design:
            start = design
            ranked = appraiser.addable(design)
            if mixing > 1:
                places = {r: n * self._random.uniform(1, mixing) for n, r in enumerate(ranked)}
                ranked.sort(key=places.__getitem__)
            for resource in ranked:
                if not self._has_time():
                    return design
                trial = self._with(design, resource)
                if trial.beats(design):
                    design = appraiser.settle(trial)
            if start is not design:
                design = self._thin_out(design, set())
        return design

    def _with(self, design: Design, resource: int) -> Design:
        appraiser = self._appraiser
        added = appraiser.change(design, design, add=[resource])
        # Under a rule, even a resource that stays idle may let another go.
        if added.beats(design) or (added.flow.loads[resource] == 0 and not appraiser.has_rule):
            return added
        for rival in appraiser.droppable(added, appraiser.rivals(design, resource))[
            : DESIGN.rivals_tried
        ]:
            swapped = appraiser.change(added, design, drop=[rival])
            if swapped.beats(design):
                return swapped
        return design

    def _shake(self, design: Design, many: bool) -> Design:
        """Open several closed resources, and thin out the others first."""
        appraiser = self._appraiser
        closed = appraiser.addable(design)
        if not closed:
            return design
        pool = closed[: len(closed) // 2 + 1] if many else closed
        count = len(pool) // 3 if many else self._random.randint(2, max(3, len(pool) // 2))
        opened = self._random.sample(pool, min(max(count, 1), len(pool)))
        trial = appraiser.settle(appraiser.change(design, design, add=opened), 2)
        return self._thin_out(self._thin_out(trial, set(opened)), set())
