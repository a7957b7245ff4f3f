"""The kinds of request for resources. One module a kind; `contract.py` says what it has."""

from typing import Any

from gnd_worker.oracles.graph import Graph
from gnd_worker.problem.kinds.choose import Choose
from gnd_worker.problem.kinds.connect import Connect
from gnd_worker.problem.kinds.contract import Kind, ReplyShape
from gnd_worker.problem.kinds.custom import Custom
from gnd_worker.problem.kinds.multicast import Multicast
from gnd_worker.problem.kinds.route import Route
from gnd_worker.problem.task import Task

KINDS: tuple[Kind[Any], ...] = (Route(), Connect(), Multicast(), Choose(), Custom())

_BY_NAME = {kind.name: kind for kind in KINDS}


def kind_of(task: Task) -> Kind[Any]:
    return _BY_NAME[task.kind]


def is_plain_pair(task: Task, graph: Graph) -> bool:
    """Whether two nodes and a demand say all there is to say."""
    return not (task.weights or task.constraints) and kind_of(task).shape(graph) is ReplyShape.PATH


def choice_among(options: tuple[tuple[int, ...], ...]) -> Task:
    """The task that takes any one of these lists of resources."""
    return Task(Choose.name, options=options)
