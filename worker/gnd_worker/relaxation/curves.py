"""Cost curves, for every resource at once. g is a cost without its fixed part."""

import numpy as np

from gnd_worker.compiled.kernels import Floats
from gnd_worker.problem.layout import Costs

_NEWTON_STEPS = 6


class Curves:
    """A network's costs as functions of a load vector."""

    def __init__(self, costs: Costs) -> None:
        self.costs = costs
        self.sigma = costs.sigma
        self.size = len(costs.sigma)
        self._owner = np.repeat(np.arange(self.size), np.diff(costs.term_start))
        self._bends = costs.alpha > 1
        self.is_curved = self.by_resource(self._bends.astype(np.float64)) > 0

    def by_resource(self, terms: Floats) -> Floats:
        """The sum of each resource's terms."""
        return np.bincount(self._owner, terms, self.size).astype(np.float64, copy=False)

    def variable_cost(self, loads: Floats) -> Floats:
        """g(load)."""
        return self.by_resource(self.costs.xi * loads[self._owner] ** self.costs.alpha)

    def total_cost(self, loads: Floats) -> float:
        """The true cost of the network at these loads."""
        return float(self.variable_cost(loads).sum() + self.sigma[loads > 0].sum())

    def slope(self, loads: Floats) -> Floats:
        """g'(load)."""
        return self.by_resource(self._term_slopes(loads))

    def conjugate(self, loads: Floats, scale: float = 1.0) -> Floats:
        """At least max over x of scale * g'(load) * x - g(x), and equal to it at scale 1.

        Each term is charged its own part of the price, which has a closed form.
        """
        alpha = self.costs.alpha
        terms = self._term_slopes(loads) * loads[self._owner] * ((alpha - 1) / alpha)
        if scale != 1:
            growth = scale ** (alpha / np.where(self._bends, alpha - 1, 1))
            terms = np.where(terms > 0, terms * growth, 0)
            if scale > 1:
                terms[~self._bends] = np.inf
        return self.by_resource(terms)

    def knees(self, fixed: Floats) -> Floats:
        """The load at which a line from the origin touches fixed + g; 0 where g is straight."""
        xi, alpha = self.costs.xi, self.costs.alpha
        gain = xi * (alpha - 1)
        alone = np.where(self._bends, (fixed[self._owner] / gain) ** (1 / alpha), np.inf)
        knees = np.full(self.size, np.inf)
        np.minimum.at(knees, self._owner, alone)
        knees[~np.isfinite(knees)] = 0
        if self._bends.sum() > self.is_curved.sum():
            for _ in range(_NEWTON_STEPS):
                terms = gain * knees[self._owner] ** alpha
                total = self.by_resource(terms)
                step = (fixed / total) ** (total / self.by_resource(terms * alpha))
                knees *= np.where(np.isfinite(step), step, 1)
        return knees

    def _term_slopes(self, loads: Floats) -> Floats:
        xi, alpha = self.costs.xi, self.costs.alpha
        return xi * loads[self._owner] ** (alpha - 1) * alpha
