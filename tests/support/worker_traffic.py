"""Small networks, mixed traffic for them, and the replies that an unbroken run gives."""

import json
import random
from collections import Counter

from gnd_worker.engine.reading.parsing import addressee
from gnd_worker.engine.responder import Responder
from gnd_worker.engine.writing.replies import refuse
from gnd_worker.model.network import Network

NODES = 8


def ring_file(name="ring", sigma=20, **of_each_link):
    """A ring with chords."""
    ends = [(n, (n + 1) % NODES) for n in range(NODES)] + [(0, 4), (1, 5), (2, 6)]
    links = [{"id": f"L{k}", "source": f"n{a}", "target": f"n{b}"} for k, (a, b) in enumerate(ends)]
    links = [link | of_each_link for link in links]
    return {"name": name, "default_cost": {"sigma": sigma, "xi": 1, "alpha": 2}, "links": links}


def ring(name="ring", sigma=20, **of_each_link):
    return Network.model_validate(ring_file(name, sigma, **of_each_link))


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


def live(count, networks=("ring",), seed=0):
    """`mixed`, with resizes and drains in it."""
    draw, messages = random.Random(seed), []
    for number, message in enumerate(mixed(count, networks, seed)):
        earlier = draw.choice(messages[-40:] or [None])
        if earlier and b'"demand"' in earlier and draw.random() < 0.35:
            fields = json.loads(earlier)
            head = {"id": f"c{number}", "network": fields["network"]}
            change = {"kind": "resize", "request": fields["id"], "demand": draw.randint(1, 70) / 10}
            if draw.random() < 0.05:
                change = {"kind": "link", "link": f"L{draw.randrange(3)}", "drain": True}
            message = json.dumps(head | change).encode()
        messages.append(message)
    return messages


def leased(messages, longest, seed=0):
    """Half of the routes and resizes get a ttl."""
    draw = random.Random(seed)

    def with_ttl(message):
        if not message or b'"demand"' not in message or draw.random() < 0.5:
            return message
        return json.dumps(json.loads(message) | {"ttl": draw.uniform(0.01, longest)}).encode()

    return list(map(with_ttl, messages))


def with_circuits(messages, seed=0):
    """Some routes exist already, and go round the ring. A few of those stop short."""
    draw = random.Random(seed)

    def existing(message):
        if not message or b'"source"' not in message or b'"demand"' not in message:
            return message
        fields = json.loads(message)
        source, target = int(fields["source"][1:]), int(fields["target"][1:])
        hops = (target - source) % NODES - (draw.random() < 0.1)
        start_on = [f"L{(source + hop) % NODES}" for hop in range(hops)]
        circuit = json.dumps(fields | {"start_on": start_on}).encode()
        return circuit if draw.random() < 0.2 else message

    return list(map(existing, messages))


def with_members_failing(messages, members, seed=0):
    """Most `link` requests say how many members work."""
    draw = random.Random(seed)

    def counted(message):
        if not message or b'"up"' not in message or draw.random() < 0.3:
            return message
        change = {"up": None, "members_up": draw.randint(0, members)}
        return json.dumps(json.loads(message) | change).encode()

    return list(map(counted, messages))


class Unbroken:
    """The engine alone, given one message at a time."""

    def __init__(self, networks, messages=(), **options):
        self.responders = {network.name: Responder(network, **options) for network in networks}
        self.replies, self.dead, self.moves = [], [], Counter()
        starts = (responder.answer([]) for responder in self.responders.values())
        self.link_events = [event for answers in starts for event in answers.link_events]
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
                self.link_events += answers.link_events
                self.moves += answers.moves
                self.dead += [message] * len(answers.unreadable)
        return self


def unnumbered(replies):
    return [json.loads(reply) | {"sequence": None} for reply in replies]


def numbers_rise(replies):
    """Whether each reply of one network has a higher sequence number than the one before."""
    fields = [json.loads(reply) for reply in replies]
    numbers = [one["sequence"] for one in fields if "sequence" in one and "duplicate" not in one]
    return numbers == sorted(set(numbers))


def last_states(events):
    """What a controller knows after these link events."""
    return {event["link"]: event["state"] for event in map(json.loads, events)}
