"""The library: the worker's engine, for a notebook or a program of your own."""

import json
from collections.abc import Iterable, Mapping
from itertools import count
from os import PathLike, fspath
from typing import TYPE_CHECKING, Any, Self

from gnd_worker.bound.lower_bound import lower_bound
from gnd_worker.engine.custom import Choice, CustomOracle
from gnd_worker.engine.responder import Responder
from gnd_worker.formats.networks.load import load_network, network_from_graph
from gnd_worker.formats.plans import read_plan
from gnd_worker.model.cost import Cost
from gnd_worker.model.errors import InputError
from gnd_worker.model.network import Network
from gnd_worker.model.plan import Plan
from gnd_worker.model.replies import Reply
from gnd_worker.model.requests import REQUEST_MODELS
from gnd_worker.policies.names import policy_named

if TYPE_CHECKING:
    import networkx as nx

__all__ = ["Choice", "Cost", "Engine", "InputError", "Network", "Plan", "Reply", "load_network"]


class Engine:
    """Answers requests one by one, as the worker would. Not for several threads at once.

    A request that cannot be served gets a rejected reply; it raises nothing. Each method takes
    further request fields, such as `id`, `weights` or `avoid`, as keywords.
    """

    def __init__(
        self,
        network: Network,
        *,
        policy: str | None = None,
        tau: float = 1.0,
        plan: Plan | str | PathLike[str] | None = None,
        oracles: Mapping[str, CustomOracle] | None = None,
    ) -> None:
        if not isinstance(network, Network):
            raise InputError("not a Network; use load_network(path) or Engine.from_networkx(graph)")
        if taken := sorted(REQUEST_MODELS.keys() & (oracles or {}).keys()):
            raise InputError(f"{taken[0]!r} is a built-in kind; give your oracle another name")
        if plan is not None and not isinstance(plan, Plan):
            plan = read_plan(fspath(plan))
        chosen = None if policy is None else policy_named(policy)
        self._responder = Responder(network, policy=chosen, tau=tau, plan=plan, oracles=oracles)
        self._numbers = count(1)

    @classmethod
    def from_networkx(
        cls,
        graph: "nx.Graph[Any]",
        *,
        sigma: float | None = None,
        xi: float | None = None,
        alpha: float | None = None,
        policy: str | None = None,
        tau: float = 1.0,
        plan: Plan | str | PathLike[str] | None = None,
        oracles: Mapping[str, CustomOracle] | None = None,
    ) -> Self:
        """Edges without `sigma`, `xi` and `alpha` attributes get the ones given here."""
        network = network_from_graph(graph, sigma=sigma, xi=xi, alpha=alpha)
        return cls(network, policy=policy, tau=tau, plan=plan, oracles=oracles)

    def route(self, source: object, target: object, demand: float = 1, **fields: object) -> Reply:
        """A path."""
        return self._ask("route", fields, source=str(source), target=str(target), demand=demand)

    def connect(self, terminals: Iterable[object], demand: float = 1, **fields: object) -> Reply:
        """A tree, or on a directed network a strongly connected subgraph."""
        return self._ask("connect", fields, terminals=_names(terminals), demand=demand)

    def multicast(
        self, source: object, targets: Iterable[object], demand: float = 1, **fields: object
    ) -> Reply:
        """A tree that reaches every target from the source."""
        ends = {"source": str(source), "targets": _names(targets)}
        return self._ask("multicast", fields, **ends, demand=demand)

    def choose(
        self, options: Iterable[Iterable[object]], demand: float = 1, **fields: object
    ) -> Reply:
        """One of the options, each a list of resource or link ids."""
        return self._ask("choose", fields, options=list(map(_names, options)), demand=demand)

    def release(self, request: str | int, **fields: object) -> Reply:
        """Return the load of the request with this id."""
        return self._ask("release", fields, request=request)

    def set_link(self, link: str | int, *, up: bool, **fields: object) -> list[Reply]:
        """Take a link out or put it back: its reply, then one for each request that it carried."""
        return self.submit({"kind": "link", "link": link, "up": up, **fields})

    def submit(self, request: Mapping[str, object] | str | bytes) -> list[Reply]:
        """Any request, as a mapping or as JSON, and all the replies that it causes.

        A mapping without an `id` is given one. JSON with no readable id raises `InputError`.
        """
        if isinstance(request, Mapping):
            named = {} if "id" in request else {"id": f"auto-{next(self._numbers)}"}
            request = json.dumps({**named, **request}, default=_plain)
        answers = self._responder.answer_all(
            [request.encode() if isinstance(request, str) else request]
        )
        if answers.unreadable:
            raise InputError(answers.unreadable[0].cause)
        return [Reply.model_validate_json(reply) for reply in answers.replies]

    @property
    def network(self) -> Network:
        """The network that the engine serves."""
        return self._responder.layout.network

    @property
    def cost(self) -> float:
        """The true total cost now."""
        return self._responder.summary().cost

    @property
    def dual_bound(self) -> float | None:
        """The algorithm's own lower bound on the optimum, while its proof applies."""
        return self._responder.summary().dual_bound

    @property
    def guarantee(self) -> float | None:
        """The proven worst case of cost over optimum, while the proof applies."""
        return self._responder.summary().guarantee

    @property
    def loads(self) -> dict[str, float]:
        """By resource id."""
        responder = self._responder
        return dict(zip(responder.layout.resource_ids, responder.loads().tolist(), strict=True))

    def lower_bound(self) -> float:
        """Compute the certified lower bound on the best cost for the active requests."""
        return max(lower_bound(self._responder.workload()), self.dual_bound or 0.0)

    def _ask(self, kind: str, fields: Mapping[str, object], **more: object) -> Reply:
        return self.submit({"kind": kind, **more, **fields})[0]


def _names(items: Iterable[object]) -> list[str]:
    """Nodes are named by `str`, as `from_networkx` names them. One string is one name."""
    return [items] if isinstance(items, str) else [str(item) for item in items]


def _plain(value: Any) -> object:
    """numpy's numbers and arrays, and sets, as JSON can hold them."""
    if hasattr(value, "tolist"):
        return value.tolist()
    return list(value) if isinstance(value, Iterable) else str(value)
