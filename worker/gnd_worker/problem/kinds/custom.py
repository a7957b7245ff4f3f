"""Oracles that library users bring, for request kinds of their own."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from gnd_worker.compiled.kernels import Floats
from gnd_worker.model.requests import CustomRequest
from gnd_worker.oracles.graph import Found, Graph
from gnd_worker.problem.kinds.contract import Kind, ReplyShape
from gnd_worker.problem.layout import Layout
from gnd_worker.problem.names import Names
from gnd_worker.problem.search import PriceOracle, Search
from gnd_worker.problem.task import Task


class Choice(NamedTuple):
    """A custom oracle's reply."""

    resources: Iterable[str]
    floor: float
    """A proven lower bound on the cheapest price: the price itself if exact, 0 if unknown."""


CustomOracle = Callable[[Mapping[str, Any], Mapping[str, float]], Choice | None]
"""From a request's fields and each resource's price (infinite if unusable) to a reply, or None."""


class Custom(Kind[CustomRequest]):
    name = "custom"
    model = CustomRequest
    slow_field = None
    has_direction = False

    def resolve(self, request: CustomRequest, names: Names) -> Task:
        return Task(self.name)

    def shape(self, graph: Graph) -> ReplyShape:
        return ReplyShape.UNKNOWN

    def cheapest(self, task: Task, search: Search) -> Found | None:
        assert search.own_oracle
        return search.own_oracle(search.prices)

    def wanted(self, task: Task, layout: Layout) -> str:
        return "reply from the oracle"


def adapt(custom: CustomOracle, request: CustomRequest, layout: Layout) -> PriceOracle:
    """The user's oracle for one request, on arrays. A broken promise raises `ValueError`."""
    fields = request.model_dump()

    def oracle(prices: Floats) -> Found | None:
        by_name = dict(zip(layout.resource_ids, prices.tolist(), strict=True))
        choice = custom(fields, by_name)
        if choice is None:
            return None
        names = list(dict.fromkeys(choice.resources))
        if unknown := [name for name in names if name not in layout.resource_index]:
            raise ValueError(f"the {request.kind!r} oracle chose {unknown[0]!r}, not a resource id")
        resources = np.array([layout.resource_index[name] for name in names], np.int32)
        price = float(prices[resources].sum())
        if price == math.inf:
            return None
        if not 0 <= choice.floor <= price * (1 + 1e-9):
            raise ValueError(
                f"the {request.kind!r} oracle gave the floor {choice.floor}, "
                f"which is not between 0 and its own reply's price, {price}"
            )
        return Found(resources, price, min(float(choice.floor), price))

    return oracle
