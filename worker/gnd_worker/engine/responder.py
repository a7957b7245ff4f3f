"""One network, from bytes to replies: the path that the worker, replay and the library share."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache, cached_property

import msgspec
import numpy as np

from gnd_worker.compiled.kernels import Flags, Floats
from gnd_worker.engine import persistence, saved
from gnd_worker.engine.custom import CustomOracle
from gnd_worker.engine.fast_lane.plain_routes import RouteReader
from gnd_worker.engine.fast_lane.route_lane import MAX_RUN, RouteLane
from gnd_worker.engine.intake import UnreadableError, network_named, parse_message, refuse_network
from gnd_worker.engine.lifecycle import Lifecycle, stored_request
from gnd_worker.engine.registry.requests import RequestRegistry
from gnd_worker.engine.reports import Answers, Summary, Unreadable
from gnd_worker.engine.warm_up import rehearsal
from gnd_worker.loads.allocator import Allocator
from gnd_worker.loads.load_state import GUARD_INTERVENTIONS, TOTAL_COST, total
from gnd_worker.loads.proof import claims
from gnd_worker.model.errors import InputError
from gnd_worker.model.limits import RETRY_WINDOW
from gnd_worker.model.network import Network
from gnd_worker.model.plan import Plan
from gnd_worker.model.rules import OperatingRules
from gnd_worker.policies.names import PolicyName
from gnd_worker.policies.stages import stage_for
from gnd_worker.problem.layout import Layout
from gnd_worker.problem.workload import Workload
from gnd_worker.state.store import MemoryStore, Store

_MAX_REROUTES_PER_CALL = 2000


class Responder:
    """Equal streams give equal bytes, however they are cut into calls and restarts.

    It goes on from what the store holds. Raises `InputError` if the settings, the plan or that
    state do not fit the network.
    """

    def __init__(
        self,
        network: Network,
        *,
        policy: PolicyName | None = None,
        tau: float = 1.0,
        plan: Plan | None = None,
        store: Store | None = None,
        retry_window: int = RETRY_WINDOW,
        oracles: Mapping[str, CustomOracle] | None = None,
        rules: OperatingRules | None = None,
        link_events: bool = False,
    ) -> None:
        self.layout = Layout(network)
        self._policy = _policy_for(policy, plan)
        self._store = MemoryStore() if store is None else store
        self._allocator = Allocator(self.layout, self._policy, float(tau), plan)
        self._registry = RequestRegistry(self._store, retry_window)
        self._lifecycle = Lifecycle(self._allocator, self._registry, oracles or {})
        self._reader = RouteReader(self.layout)
        self._lane = RouteLane(self._allocator, self._registry)
        self._shape_is_saved = False
        self._restore()

    @property
    def max_reply_bytes(self) -> int:
        """A request whose reply would be longer is rejected as `too_large`."""
        return self._lifecycle.max_reply_bytes

    @max_reply_bytes.setter
    def max_reply_bytes(self, limit: int) -> None:
        self._lifecycle.max_reply_bytes = limit

    @property
    def busy(self) -> bool:
        """Whether a failed link's requests are still to be moved: call `answer` again."""
        return self._lifecycle.evacuation is not None

    def answer(
        self, messages: Sequence[bytes], should_stop: Callable[[], bool] | None = None
    ) -> Answers:
        """Answer messages in order. Bad input never raises.

        It returns early when `should_stop` says so, after at least one step, or while `busy`.
        """
        answers = Answers()
        stop = should_stop or (lambda: False)
        if self.busy and not self._evacuate(answers, stop):
            return answers
        for start in range(0, len(messages), MAX_RUN):
            if not self._answer_some(messages[start : start + MAX_RUN], answers, stop):
                break
        return answers

    def answer_all(self, messages: Sequence[bytes]) -> Answers:
        """Like `answer`, for a caller that has nothing else to do."""
        answers = self.answer(messages)
        while self.busy or answers.consumed < len(messages):
            answers.extend(self.answer(messages[answers.consumed :]))
        return answers

    def save(self) -> None:
        """After this the store holds all the state."""
        values = persistence.changed_loads(self._allocator)
        values[saved.PROGRESS] = msgspec.json.encode(
            persistence.progress_of(
                self._allocator, self.summary(), self._fingerprint, self._lifecycle.evacuation
            )
        )
        if not self._shape_is_saved:
            values[saved.SHAPE] = saved.pack_shape(persistence.shape_of(self.layout))
            self._shape_is_saved = True
        self._store.write_values(values)

    def summary(self) -> Summary:
        """The running totals, in constant time."""
        allocator = self._allocator
        demand = allocator.active_demand
        return Summary(
            policy=self._policy.value,
            sequence=self._lifecycle.sequence,
            active_requests=allocator.active_requests,
            active_demand=demand,
            cost=total(allocator.state, TOTAL_COST),
            **claims(allocator.pricing, allocator.state.tally, allocator.withdrawn)._asdict(),
            plan_stage=1 + stage_for(allocator.stages.limits, demand) if allocator.stages else None,
            guard_interventions=int(allocator.state.tally[GUARD_INTERVENTIONS]),
        )

    def loads(self) -> Floats:
        """A copy, in the order of `layout.resource_ids`."""
        return self._allocator.loads()

    def down(self) -> Flags:
        """Which resources are taken out."""
        return self._allocator.down_flags()

    def workload(self) -> Workload:
        """The active requests, grouped."""
        down = self.down()
        # Requests not yet moved still use the failed link, so a bound must allow it.
        evacuation = self._lifecycle.evacuation
        if evacuation and evacuation.link in self.layout.resource_index:
            down[self.layout.resource_index[evacuation.link]] = False
        return self._allocator.demands.workload(down)

    def warm_up(self) -> None:
        """Load or compile the kernels for routes and releases, so that no request waits for it."""
        _rehearse(self._policy)

    @cached_property
    def _fingerprint(self) -> str:
        return saved.fingerprint(self.layout.network)

    def _answer_some(
        self, messages: Sequence[bytes], answers: Answers, stop: Callable[[], bool]
    ) -> bool:
        """Returns whether to go on."""
        lifecycle = self._lifecycle
        ids, routes = self._reader.read(messages)
        has_lane = self._policy is not PolicyName.FRACTIONAL
        done = 0
        while done < len(messages):
            is_stuck = True
            if has_lane and routes.sources[done] >= 0:
                count, is_stuck = self._lane.assign(
                    messages,
                    ids,
                    routes,
                    done,
                    lifecycle.sequence + 1,
                    lifecycle.max_reply_bytes,
                    answers,
                )
                lifecycle.sequence += count
                done += count
            if is_stuck:
                self._answer_one(messages[done], answers)
                done += 1
            if (self.busy and not self._evacuate(answers, stop)) or stop():
                return False
        return True

    def _answer_one(self, message: bytes, answers: Answers) -> None:
        served = (self.layout.network.name,)
        try:
            parsed = parse_message(message)
        except UnreadableError as error:
            answers.unreadable.append(Unreadable(answers.consumed, str(error)))
        else:
            if network_named(parsed.fields.get("network"), served):
                self._lifecycle.answer(parsed, answers)
            else:
                refuse_network(parsed, answers.consumed, served, answers)
        answers.consumed += 1

    def _evacuate(self, answers: Answers, stop: Callable[[], bool]) -> bool:
        """Returns whether it is done, with time left."""
        for _ in range(_MAX_REROUTES_PER_CALL):
            self._lifecycle.evacuate_next(answers)
            if stop():
                return False
            if not self.busy:
                return True
        return False

    def _restore(self) -> None:
        values = self._store.read_values()
        progress = saved.read_progress(values)
        if progress is None:
            return
        persistence.restore(self._allocator, values, progress, self._fingerprint)
        self._shape_is_saved = progress.fingerprint == self._fingerprint
        self._lifecycle.sequence = progress.sequence
        self._lifecycle.evacuation = progress.evacuation
        demands = self._allocator.demands
        for contents in self._registry.restore():
            _, routes = self._reader.read(contents)
            plain = (routes.sources >= 0) & (routes.targets >= 0)
            demands.add_routes(routes.sources[plain], routes.targets[plain], routes.demands[plain])
            for index in np.flatnonzero(~plain):
                if task := self._lifecycle.task_of(stored_request(contents[index])):
                    demands.shift(task, 1)


def _policy_for(policy: PolicyName | None, plan: Plan | None) -> PolicyName:
    policy = PolicyName(policy or (PolicyName.PLANNED if plan else PolicyName.PRIMAL_DUAL))
    if policy is PolicyName.PLANNED and plan is None:
        raise InputError(
            "the planned policy needs a plan; make one with `gnd plan`, and give --plan"
        )
    if policy is not PolicyName.PLANNED and plan is not None:
        raise InputError(f"the {policy} policy uses no plan; leave out --policy or --plan")
    return policy


@cache
def _rehearse(policy: PolicyName) -> None:
    network, plan, messages = rehearsal(policy)
    store = MemoryStore()
    responder = Responder(network, policy=policy, plan=plan, store=store)
    responder.answer_all(messages)
    responder.save()
    Responder(network, policy=policy, plan=plan, store=store)
