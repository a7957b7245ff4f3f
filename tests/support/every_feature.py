"""Seeded streams that use every kind of request, option, rule and policy."""

import random

from gnd_worker.model.network import Network
from gnd_worker.model.rules import OperatingRules
from tests.promises.mixed_samples import Mixed, backbone
from tests.support.plain_model import random_plan, tick

POLICIES = ("adaptive", "greedy", "primal-dual", "fractional", "planned", "shortest-path")


def random_stream(seed):
    """A network, the settings of its `Responder`, and messages."""
    rng, policy = random.Random(seed), POLICIES[seed % len(POLICIES)]
    form = rng.choice([{}, {"duplex": True}, {"directed": True}, {"priced_node": True}])
    document = backbone("net", capacities=(20, 30, 45, 70), cost_unit="W", **form)
    for link in document["links"][::3]:
        link["members"] = 3
    network, rules = Network.model_validate(document), {"hold": rng.choice([0, 40])}
    if policy != "fractional":
        rules |= rng.choice(
            [
                {},
                {"max_utilisation": 0.7, "max_stretch": 2},
                {"survive": "link"},
                {"survive": rng.choice(["link", "node", "group"]), "reserve": True},
            ]
        )
    settings = {"policy": policy, "rules": OperatingRules(**rules), "retry_window": 40}
    settings["plan"] = random_plan(seed, network) if policy == "planned" else None
    requests = Mixed(document, protect=policy != "fractional", seed=seed)
    stream = [
        *requests.traffic(50),
        *requests.outage("n3-n4", 20, up=False),
        *requests.oddities(),
        *requests.outage("n0-n1", 10, members_up=1),
        *requests.outage("group:duct1", 15, drain=True),
        *requests.outage("node:n2", 15, up=False),
    ]
    messages = []
    for number, message in enumerate(stream):
        if "source" in message and rng.random() < 0.3:
            message = message | {"ttl": rng.choice([30, 200])}
        messages.append(message)
        extras = _extras(rng, f"x{number}", rng.choice(stream[: number + 1])["id"], number)
        messages += [rng.choice(extras)] * (rng.random() < 0.4)
    return network, settings | {"link_events": True}, messages


def _extras(rng, name, earlier, number):
    first = rng.randrange(10)
    along = [f"n{first + step}" for step in range(rng.randint(2, 4))]
    return [
        *[tick(1_800_000_000 + 5 * number)] * 2,
        {"id": name, "kind": "resize", "request": earlier, "ttl": 90},
        {"id": name, "source": along[0], "target": along[-1], "start_on": along},
    ]
