"""One network, from bytes to replies: the path that the worker, replay and the library share."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from gnd_worker.compiled.kernels import Flags, Floats, Ints
from gnd_worker.engine.all_on import AllOn
from gnd_worker.engine.ledger.ledger import Ledger
from gnd_worker.engine.link_states import LinkStates
from gnd_worker.engine.persistence import Persistence
from gnd_worker.engine.reading.parsing import UnreadableError, network_named, parse_message
from gnd_worker.engine.reading.steps import BY_RULE, MAX_RUN
from gnd_worker.engine.registry.requests import RequestRegistry
from gnd_worker.engine.reports import Answers, Summary, Unreadable
from gnd_worker.engine.rules.messages import Rules
from gnd_worker.engine.rules.reserving import needs_reserve
from gnd_worker.engine.runs.runner import Runner
from gnd_worker.engine.warm_up import rehearsal
from gnd_worker.engine.writing.replies import refuse_network
from gnd_worker.engine.writing.writer import Writer
from gnd_worker.loads.load_state import GUARD_INTERVENTIONS, HIGHEST_UTILISATION
from gnd_worker.model.explain import quoted
from gnd_worker.model.limits import RETRY_WINDOW
from gnd_worker.model.network import WATTS, Network
from gnd_worker.model.plan import Plan
from gnd_worker.model.rules import OperatingRules
from gnd_worker.policies import policy_named
from gnd_worker.policies.contract import Policy
from gnd_worker.policies.names import default_policy
from gnd_worker.problem.bill import CAPACITY_MARGIN
from gnd_worker.problem.kinds.custom import CustomOracle
from gnd_worker.problem.layout import Layout
from gnd_worker.problem.workload import Workload
from gnd_worker.reserve.reserve import Risk
from gnd_worker.state.store import Entry, MemoryStore, Store

_MAX_REROUTES_PER_CALL = 2000
_MAX_WARNINGS = 20


class Responder:
    """Equal streams give equal bytes, however they are cut into calls and restarts.

    It goes on from what the store holds. Raises `InputError` if the settings, the plan or that
    state do not fit the network.
    """

    def __init__(
        self,
        network: Network,
        *,
        policy: str | None = None,
        tau: float = 1.0,
        plan: Plan | None = None,
        store: Store | None = None,
        retry_window: int = RETRY_WINDOW,
        oracles: Mapping[str, CustomOracle] | None = None,
        rules: OperatingRules | None = None,
        link_events: bool = False,
    ) -> None:
        self.layout = Layout(network)
        self.rules = rules or network.operating_rules()
        name = default_policy(plan is not None) if policy is None else policy
        self._policy = policy_named(name)(self.layout, float(tau), plan, self.rules)
        self._occupancy = self._policy.occupancy
        self._store = MemoryStore() if store is None else store
        self._registry = RequestRegistry(self._store, retry_window, oracles or {})
        has_reserve = needs_reserve(self.layout, self.rules, self._policy.moves_requests)
        self._links = LinkStates(self._occupancy, link_events, has_reserve)
        self._ledger = Ledger(self._occupancy, self._registry, self._links.ends)
        self._writer = Writer(self.layout, self._registry, self._links)
        self._all_on = AllOn(self._occupancy, self.workload)
        parts = self._policy, self._ledger, self._writer, self._links
        self._rules = Rules(*parts, oracles or {}, self.bills)
        self._runner = Runner(*parts, self._rules)
        self._persistence = Persistence(*parts, self._rules)
        self._persistence.restore(self._store.read_values(), self._runner.reader)
        self._has_started = False

    @property
    def max_reply_bytes(self) -> int:
        """A request whose reply would be longer is rejected as `too_large`."""
        return self._writer.max_bytes

    @max_reply_bytes.setter
    def max_reply_bytes(self, limit: int) -> None:
        self._writer.max_bytes = limit

    @property
    def busy(self) -> bool:
        """Whether a `link` request or a tick has replies still to come: call `answer` again."""
        return self._rules.busy

    def waits_on_time(self) -> bool:
        """Whether it needs ticks. A hold always does, as it counts from the clock at a wake."""
        counts_energy = self.layout.network.cost_unit == WATTS
        always = counts_energy or self.rules.hold > 0 or self._rules.ticks.clock.is_expiring
        return always or self._ledger.leases.any_running()

    def answer(
        self, messages: Sequence[bytes], should_stop: Callable[[], bool] | None = None
    ) -> Answers:
        """Answer messages in order. Bad input never raises.

        It returns early when `should_stop` says so, after at least one step, or while `busy`. The
        first call, even with no messages, gives the link events that a change of settings causes.
        """
        answers = self._writer.answers = Answers()
        stop = should_stop or (lambda: False)
        if not self._has_started:
            self._rules.start()
        self._has_started = True
        if self.busy and not self._go_on(stop):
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

    def skip_to(self, sequence: int) -> None:
        """Number all further replies above this. Call it before the first `answer`."""
        self._writer.sequence = max(self._writer.sequence, sequence)

    def announce_links_again(self) -> None:
        """Give an event for every link, at the first `answer` or once no longer `busy`."""
        self._links.announce_again()

    def save(self) -> None:
        """After this the store holds all the state."""
        self._store.write_values(self._persistence.changed_values())

    def warnings(self) -> list[str]:
        """What an operator should hear at the start."""
        layout = self.layout
        loads = self._occupancy.busiest_loads()
        capacity = self._occupancy.capacity
        overloaded = [
            f"{quoted(layout.resource_ids[r])} carries {loads[r]:g}, over its capacity of "
            f"{capacity[r]:g}; drain it, or release or resize its requests"
            for r in np.flatnonzero(loads / (1 + 1e-9) > capacity)[:_MAX_WARNINGS].tolist()
        ]
        name = quoted(layout.network.name)
        return [f"network {name}: {text}" for text in (*overloaded, *self._policy.warnings())]

    def summary(self) -> Summary:
        """The running totals."""
        occupancy, keeper = self._occupancy, self._rules.keeper if self.rules.reserve else None
        return Summary(
            policy=self._policy.name.value,
            sequence=self._writer.sequence,
            active_requests=occupancy.active_requests,
            active_demand=occupancy.active_demand,
            cost=occupancy.cost,
            **self._policy.claims()._asdict(),
            plan_stage=self._policy.plan_stage(),
            guard_interventions=int(occupancy.state.tally[GUARD_INTERVENTIONS]),
            standby_cost=self._links.standby_cost(),
            peak_utilisation=float(self.utilisation().max()) if occupancy.has_capacities else None,
            time=self._rules.ticks.clock.now,
            unsafe_failures=len(keeper.reserve.unsafe_failures()) if keeper else None,
            meter=self._rules.ticks.clock.meter,
        )

    def all_on_cost(self) -> float:
        """The bill on shortest paths with every working link on. A large network's is estimated."""
        return self._all_on.cost(self._writer.sequence)

    def bills(self) -> tuple[float, float]:
        """The whole bill, and the all-on bill."""
        return self._occupancy.cost + self._links.standby_cost(), self.all_on_cost()

    def loads(self) -> Floats:
        """A copy, in the order of `layout.resource_ids`."""
        return self._occupancy.loads()

    def utilisation(self) -> Floats:
        """By resource: the fuller way's load over the capacity that is on; 0 without one."""
        return self.layout.bill.utilisation(
            self.loads(), self._occupancy.state.way_loads, self.members_on()
        )

    def members_on(self) -> Ints:
        """By resource. A link that is no bundle has one member."""
        return self._links.members_on()

    def members_up(self) -> Ints:
        """By resource: how many work."""
        return self._occupancy.working.copy()

    def risks(self) -> list[Risk]:
        """The failures that `--reserve` does not cover, the one that cuts most demand first."""
        return (
            self._rules.keeper.reserve.risks() if self._rules.keeper and self.rules.reserve else []
        )

    def request_ids(self, slots: Sequence[int]) -> list[str]:
        """Of active requests."""
        return [entry[0] for entry in self._registry.entries(slots)]

    def forbid_waking(self) -> None:
        """For a trial: from now on, only the members that are on work."""
        on = self.members_on()[: self.layout.link_count].tolist()
        self._occupancy.outages.members_up = dict(zip(self.layout.resource_ids, on, strict=False))
        self._occupancy.apply_outages()

    def highest_utilisation(self) -> float | None:
        """Of any resource at any moment since the start. None without capacities."""
        highest = self._occupancy.state.totals.item(HIGHEST_UTILISATION)
        return highest if self._occupancy.has_capacities else None

    def down(self) -> Flags:
        """Which resources are taken out."""
        return self._occupancy.down_flags()

    def drained(self) -> Flags:
        return self._occupancy.drained_flags()

    def link_states(self) -> list[str]:
        """By link: on, standing by, asleep or down."""
        return self._links.states()

    def current_reply(self, request_id: str) -> bytes | None:
        entry = self.remembered(request_id)
        return entry[2] if entry else None

    def remembered(self, request_id: str) -> Entry | None:
        """The row of a request that is active, or finished and not yet forgotten."""
        known = self._registry.find(request_id)
        return known[1] if known else None

    def requests_on(self, resource_id: str, after: int, limit: int) -> list[tuple[int, str]]:
        """The slots above `after` and the ids of the requests on a resource, oldest first."""
        slots = self._ledger.active.slots_on(self.layout.resource_index[resource_id])
        page = slots[slots > after][:limit].tolist()
        return [(slot, self._registry.entry(slot)[0]) for slot in page]

    def workload(self) -> Workload:
        """The active requests, grouped."""
        # Requests not yet moved still use a failed link, so a bound must allow it.
        down = self.down() & (self.loads() == 0)
        # Links stand by again only once those moves are done.
        survive = None if self.busy else self.rules.survive
        if survive and self._rules.keeper:
            survive = self._rules.keeper.reserve.survived()
        occupancy = self._occupancy
        overfull = bool((occupancy.busiest_loads() / CAPACITY_MARGIN > occupancy.capacity).any())
        return replace(self._ledger.workload(down), survive=survive, overfull=overfull)

    def warm_up(self) -> None:
        """Load or compile the kernels for routes and releases, so that no request waits for it."""
        _rehearse(type(self._policy), self.rules)
        self._policy.warm_up()

    def _answer_some(
        self, messages: Sequence[bytes], answers: Answers, stop: Callable[[], bool]
    ) -> bool:
        """Returns whether to go on."""
        runner, rules, done = self._runner, self._rules, 0
        read = runner.read(messages)
        while done < len(messages):
            needs_rule = True
            if read and read.steps.actions[done] != BY_RULE:
                until_turn = max(rules.next_turn - self._writer.sequence, 1)
                count, needs_rule = runner.answer(read, done, min(len(messages), done + until_turn))
                done += count
                if count:
                    rules.conclude()
            if needs_rule:
                self._answer_one(messages[done], answers)
                done += 1
            if (self.busy and not self._go_on(stop)) or stop():
                return False
        return True

    def _answer_one(self, message: bytes, answers: Answers) -> None:
        served = (self.layout.network.name,)
        try:
            parsed = parse_message(message)
            if network_named(parsed.fields.get("network"), served):
                (self._rules.answer if parsed.id else self._rules.tick)(parsed)
                return
            refuse_network(parsed, answers.consumed, served, answers)
        except UnreadableError as error:
            answers.unreadable.append(Unreadable(answers.consumed, str(error)))
        answers.consumed += 1

    def _go_on(self, stop: Callable[[], bool]) -> bool:
        """Returns whether it is done, with time left."""
        left = _MAX_REROUTES_PER_CALL
        while left > 0:
            count, needs_rule = self._runner.go_on(left)
            self._rules.go_on(by_rule=needs_rule)
            left -= count + needs_rule
            if stop():
                return False
            if not self.busy:
                return True
        return False


@cache
def _rehearse(policy: type[Policy], rules: OperatingRules) -> None:
    network, plan, messages = rehearsal(policy, takes_runs=not (rules.reserve or rules.max_stretch))
    store = MemoryStore()
    responder = Responder(network, policy=policy.name, plan=plan, store=store, rules=rules)
    responder.answer_all(messages)
    responder.risks()
    responder.save()
    Responder(network, policy=policy.name, plan=plan, store=store, rules=rules)
