"""A rehearsal on a toy network, which loads the kernels that a real stream will need."""

import json

from gnd_worker.model.cost import Cost
from gnd_worker.model.network import Link, Network
from gnd_worker.model.plan import Plan, Stage
from gnd_worker.policies.contract import PlanUse, Policy

# Enough for a guide to be measured, and tables to grow.
_ROUTES = 2000


def rehearsal(policy: type[Policy], takes_runs: bool) -> tuple[Network, Plan | None, list[bytes]]:
    """Routes of each sort, a repeat, a resize, a release, leases, a failure and a drain."""
    ring = tuple(Link(id=f"L{n}", source=str(n), target=str((n + 1) % 12)) for n in range(12))
    # A chord to wake, and fixed costs to save, so that a reserve's design has all its trials.
    chord = Link(id="chord", source="1", target="7")
    network = Network(
        links=(*ring, chord, Link(id="stub", source="0", target="12")),
        default_cost=Cost(sigma=1, xi=1, alpha=2),
    )
    plan = None
    if policy.plan_use is PlanUse.NEEDED:
        stage = Stage(up_to=1, switch_on=("L0",))
        plan = Plan(network=network.name, expected_demand=1, stages=(stage,))
    count = _ROUTES if takes_runs and not policy.splits_requests else 20
    requests: list[object] = [
        {"id": "short", "source": 0, "target": 1},
        {"id": "down", "kind": "link", "link": "L0", "up": False},
        {"id": "up", "kind": "link", "link": "L0", "up": True},
        *({"id": n, "source": 0, "target": 6} for n in range(count)),
        {"id": 0, "source": 0, "target": 6},
        {"id": "more", "kind": "resize", "request": 0, "demand": 2},
        *({"id": f"lease-{n}", "source": 0, "target": 6, "ttl": 1} for n in range(3)),
        *({"kind": "tick", "time": time} for time in range(2)),
        {"id": "site", "source": 12, "target": 0},
        {"id": "in vain", "kind": "link", "link": "stub", "drain": True},
        {"id": "end", "kind": "release", "request": 0},
    ]
    if not policy.splits_requests:
        requests += [
            {"id": "pair", "source": 0, "target": 6, "protect": "group"},
            {"id": "stops", "source": 0, "target": 6, "via": [3]},
            {"id": "by rule", "kind": "resize", "request": "stops", "demand": 2},
        ]
    return network, plan, [json.dumps(request).encode() for request in requests]
