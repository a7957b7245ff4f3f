"""`route`: a path from a source to a target."""

from gnd_worker.model.explain import quoted
from gnd_worker.model.requests import RouteRequest
from gnd_worker.oracles.graph import Found, Graph
from gnd_worker.oracles.paths.route import RouteQuery, cheapest_route
from gnd_worker.problem.kinds.contract import Kind, ReplyShape
from gnd_worker.problem.layout import Layout
from gnd_worker.problem.names import Names
from gnd_worker.problem.search import Search
from gnd_worker.problem.task import Task


class Route(Kind[RouteRequest]):
    name = "route"
    model = RouteRequest
    slow_field = None
    has_direction = True

    def resolve(self, request: RouteRequest, names: Names) -> Task:
        return Task(self.name, (names.node(request.source), names.node(request.target)))

    def shape(self, graph: Graph) -> ReplyShape:
        return ReplyShape.PATH

    def cheapest(self, task: Task, search: Search) -> Found | None:
        stops = (task.nodes[0], *search.via, task.nodes[1])
        query = RouteQuery(stops, search.limits, search.disjoint, search.kept, search.crossings)
        return cheapest_route(search.graph, search.prices, query)

    def wanted(self, task: Task, layout: Layout) -> str:
        source, target = (quoted(layout.node_ids[node]) for node in task.nodes)
        return f"path from {source} to {target}"

    def ways(self, task: Task, graph: Graph, links: list[int]) -> list[int]:
        ways, node = [], task.nodes[0]
        for link in links:
            source, target = graph.link_source.item(link), graph.link_target.item(link)
            ways.append(2 * link + (source != node))
            node = source + target - node
        return ways
