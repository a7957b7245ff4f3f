"""The library: the worker's engine, for a notebook or a program of your own."""

import logging
from collections.abc import Callable, Mapping
from inspect import signature
from os import PathLike, fspath
from typing import TYPE_CHECKING, Any, Self, TypeVar

from gnd_worker.bound.lower_bound import certified_bound, lower_bound
from gnd_worker.engine.responder import Responder
from gnd_worker.engine.snapshot import load_snapshot, write_snapshot
from gnd_worker.formats.networks.load import load_network, network_from_graph
from gnd_worker.formats.plans import read_plan
from gnd_worker.model.cost import Cost
from gnd_worker.model.errors import InputError
from gnd_worker.model.network import Network
from gnd_worker.model.plan import Plan
from gnd_worker.model.replies import Reply
from gnd_worker.model.request_methods import RequestMethods, request_bytes
from gnd_worker.model.requests import REQUEST_MODELS
from gnd_worker.model.rules import OperatingRules
from gnd_worker.model.ticks import TICK
from gnd_worker.problem.kinds.custom import Choice, CustomOracle
from gnd_worker.state.store import MemoryStore

if TYPE_CHECKING:
    import networkx as nx

__all__ = ["Choice", "Cost", "Engine", "InputError", "Network", "Plan", "Reply", "load_network"]


_AUTO_IDS = "auto_ids"
_F = TypeVar("_F", bound=Callable[..., Any])


def _with_keywords_of(source: Callable[..., Any]) -> Callable[[_F], _F]:
    """For a function that passes its `**` on to `source`: `help` then lists those keywords."""

    def with_signature(function: _F) -> _F:
        own, theirs = signature(function), signature(source).parameters.values()
        named = [p for p in own.parameters.values() if p.kind is not p.VAR_KEYWORD]
        named += [p.replace(kind=p.KEYWORD_ONLY) for p in theirs if p.default is not p.empty]
        vars(function)["__signature__"] = own.replace(parameters=named)
        return function

    return with_signature


class Engine(RequestMethods):
    """Answers requests one by one, as the worker would. Not for several threads at once."""

    @_with_keywords_of(OperatingRules)
    def __init__(
        self,
        network: Network,
        *,
        policy: str | None = None,
        tau: float = 1.0,
        plan: Plan | str | PathLike[str] | None = None,
        oracles: Mapping[str, CustomOracle] | None = None,
        snapshot: str | PathLike[str] | None = None,
        **rules: Any,
    ) -> None:
        if not isinstance(network, Network):
            raise InputError("not a Network; use load_network(path) or Engine.from_networkx(graph)")
        if taken := sorted(REQUEST_MODELS.keys() & (oracles or {}).keys()):
            raise InputError(f"{taken[0]!r} is a built-in kind; give your oracle another name")
        if plan is not None and not isinstance(plan, Plan):
            plan = read_plan(fspath(plan))
        self._store = MemoryStore()
        if snapshot is not None:
            load_snapshot(fspath(snapshot), network.name, self._store)
        self._responder = Responder(
            network,
            policy=policy,
            tau=tau,
            plan=plan,
            store=self._store,
            oracles=oracles,
            rules=network.operating_rules(rules),
        )
        for warning in self._responder.warnings():
            logging.getLogger(__name__).warning("%s", warning)
        if self._responder.busy:
            self._responder.answer_all([])
        self._auto_ids = int(self._store.read_values().get(_AUTO_IDS, 0))

    @classmethod
    @_with_keywords_of(__init__)
    def from_networkx(
        cls,
        graph: "nx.Graph[Any]",
        *,
        sigma: float | None = None,
        xi: float | None = None,
        alpha: float | None = None,
        **options: Any,
    ) -> Self:
        """Edges without `sigma`, `xi` and `alpha` attributes get the ones given here."""
        return cls(network_from_graph(graph, sigma=sigma, xi=xi, alpha=alpha), **options)

    def submit(self, request: Mapping[str, object] | str | bytes) -> list[Reply]:
        """Any request, as a mapping or as JSON, and all the replies that it causes.

        A mapping without an `id` is given one. JSON with no readable id raises `InputError`.
        """
        if isinstance(request, Mapping) and "id" not in request and request.get("kind") != TICK:
            self._auto_ids += 1
            request = {"id": f"auto-{self._auto_ids}", **request}
        answers = self._responder.answer_all([request_bytes(request)])
        if answers.unreadable:
            raise InputError(answers.unreadable[0].cause)
        return [Reply.model_validate_json(reply) for reply in answers.replies]

    def export(self, path: str | PathLike[str]) -> None:
        """Write a snapshot, from which `Engine(network, snapshot=path)` or `--from` goes on."""
        self._responder.save()
        self._store.write_values({_AUTO_IDS: b"%d" % self._auto_ids if self._auto_ids else None})
        write_snapshot(self._store, fspath(path))

    @property
    def network(self) -> Network:
        """The network that the engine serves."""
        return self._responder.layout.network

    @property
    def cost(self) -> float:
        """The true total cost now."""
        return self._responder.summary().cost

    @property
    def standby_cost(self) -> float:
        """The fixed cost of links that are on with no load. The whole bill is `cost` plus this."""
        return self._responder.summary().standby_cost

    @property
    def all_on_cost(self) -> float:
        """The bill on shortest paths, with every working link and member on."""
        return self._responder.all_on_cost()

    @property
    def energy(self) -> dict[str, float]:
        """From the first tick to the last: `seconds`, `mean_bill` and `mean_all_on`.

        If the network's `cost_unit` is `W`, also `kwh` and `kwh_saved`.
        """
        return self._responder.summary().meter.figures(self.network.cost_unit)

    @property
    def link_states(self) -> dict[str, str]:
        """By link id: `on`, `standing by`, `asleep` or `down`."""
        responder = self._responder
        return dict(zip(responder.layout.resource_ids, responder.link_states(), strict=False))

    @property
    def members_on(self) -> dict[str, int]:
        """By link id. A link that is no bundle has one member."""
        layout, counts = self._responder.layout, self._responder.members_on().tolist()
        return dict(zip(layout.resource_ids[: layout.link_count], counts, strict=False))

    @property
    def risks(self) -> dict[str, list[str]]:
        """With `reserve`: each unsafe failure, with the ids of the requests that have no detour."""
        responder = self._responder
        return {risk.failure: responder.request_ids(risk.slots) for risk in responder.risks()}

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
        return certified_bound(lower_bound(self._responder.workload()), self.dual_bound)
