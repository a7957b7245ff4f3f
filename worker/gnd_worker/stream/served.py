"""The networks that a worker serves, and how it decides for them."""

import hashlib
import json
import logging
from collections.abc import Iterable, Sequence
from dataclasses import asdict

from gnd_worker.engine.responder import Responder
from gnd_worker.engine.saved import fingerprint
from gnd_worker.formats.networks.load import load_network
from gnd_worker.formats.plans import read_plan
from gnd_worker.model.errors import InputError
from gnd_worker.model.explain import did_you_mean, quoted
from gnd_worker.model.network import Network
from gnd_worker.model.plan import Plan
from gnd_worker.model.rules import OperatingRules
from gnd_worker.policies import policy_named
from gnd_worker.policies.contract import PlanUse
from gnd_worker.policies.names import default_policy
from gnd_worker.state.store import Store
from gnd_worker.stream.seeds import Seed
from gnd_worker.stream.settings import WorkerSettings

_log = logging.getLogger(__name__)


class Served:
    """A `policy` that takes no plan is for the networks without one; the others follow theirs."""

    def __init__(
        self, settings: WorkerSettings, networks: Sequence[Network], plans: Sequence[Plan] = ()
    ) -> None:
        self._settings = settings
        _refuse_repeats((n.name for n in networks), "networks are named", "rename one in its file")
        _refuse_repeats((plan.network for plan in plans), "plans are for", "give only one")
        self.networks = {network.name: network for network in networks}
        files = dict(zip(self.networks, settings.network, strict=False))
        self._rules = {
            name: network.operating_rules(settings.given_rules, files.get(name))
            for name, network in sorted(self.networks.items())
        }
        self._plans = {plan.network: plan for plan in plans}
        for name in sorted(self._plans.keys() - self.networks.keys()):
            mend = did_you_mean(name, self.networks, "; add its --network, or leave the plan out")
            raise InputError(f"a plan is for the network {quoted(name)}, which is not served{mend}")
        self._link_events = settings.links_topic is not None
        self._warned: set[str] = set()
        self.fingerprints = {
            name: fingerprint(self.networks[name]) for name in sorted(self.networks)
        }
        self.seeds: dict[str, Seed] = {}
        for path in settings.seed_files:
            self._add_seed(Seed(path))

    @classmethod
    def load(cls, settings: WorkerSettings) -> "Served":
        networks = [
            load_network(
                source,
                sigma=settings.sigma,
                xi=settings.xi,
                alpha=settings.alpha,
                columns=settings.column,
                direction=settings.direction,
                unit=settings.unit,
                cost_unit=settings.cost_unit,
                bundle=settings.bundle,
            )
            for source in settings.network
        ]
        return cls(settings, networks, list(map(read_plan, settings.plan)))

    def responder(self, name: str, store: Store | None = None) -> Responder:
        plan, policy = self._plans.get(name), self._settings.policy
        # If no network is left for such a policy, it stays, and the engine refuses it.
        some_have_none = len(self._plans) < len(self.networks)
        if plan and policy and some_have_none and policy_named(policy).plan_use is PlanUse.NONE:
            policy = None
        return Responder(
            self.networks[name],
            policy=policy,
            tau=self._settings.tau,
            plan=plan,
            store=store,
            retry_window=self._settings.retry_window,
            rules=self._rules[name],
            link_events=self._link_events,
        )

    def warm_up(self) -> None:
        """Finds bad settings at once, even in a spare, and loads the kernels before joining."""
        warm: set[tuple[str, OperatingRules]] = set()
        for name in self.networks:
            responder = self.responder(name)
            if (kind := (responder.summary().policy, responder.rules)) not in warm:
                responder.warm_up()
                warm.add(kind)

    def warn(self, responder: Responder) -> None:
        """Log what the engine says of a network: once, however often that is restored."""
        for warning in responder.warnings():
            if warning not in self._warned:
                self._warned.add(warning)
                _log.warning("%s", warning)

    def digest(self) -> str:
        """Equal for workers that decide alike."""
        plans = [self._plans[name].model_dump_json() for name in sorted(self._plans)]
        policy = self._settings.policy or default_policy(has_plan=bool(plans))
        tau, retry_window = self._settings.tau, self._settings.retry_window
        text = repr((self.fingerprints, plans, policy.value, tau, retry_window))
        each = list(map(self._rules_text, self._rules.values()))
        text += "|".join(each if len(set(each)) > 1 else each[:1])
        return hashlib.sha256(text.encode()).hexdigest()[:12]

    def _add_seed(self, seed: Seed) -> None:
        name = seed.head.network
        about = f"{seed.path}, line 1: a snapshot of the network {quoted(name)}"
        if name not in self.networks:
            mend = did_you_mean(name, self.networks, "; add its --network, or leave this file out")
            raise InputError(f"{about}, which is not served{mend}")
        if name in self.seeds:
            raise InputError(f"{about}, as is {self.seeds[name].path}; give only one")
        self.responder(name)  # A fault of the settings is not the file's.
        try:
            self.responder(name, seed.outline())
        except InputError as error:
            raise InputError(
                f"{seed.path}: {error}. If the network has its own state by now, take --from away"
            ) from None
        self.seeds[name] = seed

    def _rules_text(self, own: OperatingRules) -> str:
        """Defaults are left out, so that the digest equals that of a release without them."""
        if own == OperatingRules() and not self._link_events:
            return ""
        rules, defaults = asdict(own), asdict(OperatingRules())
        first = [rules.pop(name) for name in ("move_budget", "survive", "max_utilisation")]
        later = [(name, value) for name, value in rules.items() if value != defaults[name]]
        return json.dumps([*first, self._link_events, *later])


def _refuse_repeats(names: Iterable[str], cause: str, mend: str) -> None:
    seen = set()
    for name in names:
        if name in seen:
            raise InputError(f"two {cause} {quoted(name)}; {mend}")
        seen.add(name)
