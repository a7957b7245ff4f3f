"""`choose`: one of several lists of resources."""

import math
from functools import reduce
from operator import add

import numpy as np

from gnd_worker.compiled.kernels import Ints
from gnd_worker.model.requests import ChooseRequest
from gnd_worker.oracles.graph import Found, Graph
from gnd_worker.problem.kinds.contract import Kind, ReplyShape
from gnd_worker.problem.layout import Layout
from gnd_worker.problem.names import Names
from gnd_worker.problem.search import Search
from gnd_worker.problem.task import Task


class Choose(Kind[ChooseRequest]):
    name = "choose"
    model = ChooseRequest
    slow_field = None
    has_direction = False

    def resolve(self, request: ChooseRequest, names: Names) -> Task:
        return Task(self.name, (), tuple(names.each(names.option, request.options)))

    def shape(self, graph: Graph) -> ReplyShape:
        return ReplyShape.OPTION

    def cheapest(self, task: Task, search: Search) -> Found | None:
        """Exact, in time linear in the options. The first of equally cheap ones wins."""
        # Not `sum`, whose rounding depends on the version of Python.
        totals = [reduce(add, map(search.prices.item, option), 0.0) for option in task.options]
        price = min(totals, default=math.inf)
        if price == math.inf:
            return None
        return Found(np.array(task.options[totals.index(price)], np.int32), price, price)

    def wanted(self, task: Task, layout: Layout) -> str:
        return "option"

    def candidates(self, task: Task, layout: Layout) -> Ints:
        return np.array([resource for option in task.options for resource in option], np.int32)
