"""Small networks, mixed traffic for them, and the replies that an unbroken run gives."""

import json
import random

from gnd_worker.engine.parsing import addressee, refuse
from gnd_worker.engine.responder import Responder
from gnd_worker.model.network import Network

NODES = 8


def ring_file(name="ring", sigma=20):
    """A ring with chords."""
    ends = [(n, (n + 1) % NODES) for n in range(NODES)] + [(0, 4), (1, 5), (2, 6)]
    links = [{"id": f"L{k}", "source": f"n{a}", "target": f"n{b}"} for k, (a, b) in enumerate(ends)]
    return {"name": name, "default_cost": {"sigma": sigma, "xi": 1, "alpha": 2}, "links": links}


def ring(name="ring", sigma=20):
    return Network.model_validate(ring_file(name, sigma))


def route(request_id, network=None, source=0, target=3, **more):
    named = {"network": network} if network else {}
    ends = {"source": f"n{source}", "target": f"n{target}"}
    return json.dumps({"id": str(request_id), **named, **ends, **more}).encode()


def routes(count, networks=(None,), prefix="r"):
    """Each changes the loads, so that one lost or decided twice shows in those after it."""
    draw = random.Random(prefix)
    return [
        route(
            f"{prefix}{n}", draw.choice(networks), *draw.sample(range(NODES), 2), demand=1 + n % 5
        )
        for n in range(count)
    ]


def mixed(count, networks=("ring",), seed=0):
    """Routes, releases, failing links, repeats, mistakes, garbage and tombstones."""
    draw, messages = random.Random(seed), []
    for number, plain in enumerate(routes(count, networks, f"s{seed}-")):
        head = {"id": f"m{number}", "network": draw.choice(networks)}
        earlier = draw.choice(messages) if messages else plain
        others = [
            {**head, "kind": "link", "link": f"L{draw.randrange(3)}", "up": draw.random() < 0.5},
            {**head, "source": "n0", "target": "nowhere"},
            {**head, "network": "unheard-of", "source": "n0", "target": "n1"},
            earlier,
            b"garbage %d" % number,
            None,
        ]
        if earlier and earlier.startswith(b"{"):
            fields = json.loads(earlier)
            release = {"kind": "release", "request": fields["id"], "network": fields["network"]}
            others += [head | release] * 6
        message = plain if draw.random() < 0.6 else draw.choice(others)
        messages.append(json.dumps(message).encode() if isinstance(message, dict) else message)
    return messages


class Unbroken:
    """The engine alone, given one message at a time."""

    def __init__(self, networks, messages=(), **options):
        self.responders = {network.name: Responder(network, **options) for network in networks}
        self.replies, self.dead = [], []
        self.feed(messages)

    def feed(self, messages):
        for message in messages:
            if message is not None:
                name = addressee(message, self.responders)
                if name is None:
                    answers = refuse([message], self.responders)
                else:
                    answers = self.responders[name].answer_all([message])
                self.replies += answers.replies
                self.dead += [message] * len(answers.unreadable)
        return self
