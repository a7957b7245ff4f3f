"""Switch ports and install paths in a safe order: python link_controller.py HOST:PORT TOPIC.

Start the worker with --links-topic TOPIC, and replace `switch`, `switch_members` and `install` with
calls to your routers. A restart repeats some of them, so repeating one must do no harm.
"""

import argparse
import json
import sys
import time
from collections import Counter
from typing import Any

from kafka import KafkaConsumer, OffsetAndMetadata, TopicPartition

Message = dict[str, Any]


def switch(network: str, link: str, power: str) -> None:
    """Return only once a port that is switched on is up."""
    print(f"{network}/{link} {power}", flush=True)


def switch_members(network: str, link: str, limit: str, members: int) -> None:
    """Of a bundle: "at least" only wakes members, and "at most" only puts them to sleep."""
    print(f"{network}/{link} {limit} {members} on", flush=True)


def install(reply: Message) -> None:
    """Set up, move or remove a path, as the reply's status says."""
    print(f"{reply['network']}/{reply.get('request', reply['id'])} {reply['status']}", flush=True)


class Topic:
    """With no group, every start reads the whole topic."""

    def __init__(self, servers: str, name: str, group: str | None = None) -> None:
        shared = {"bootstrap_servers": servers, "allow_auto_create_topics": False}
        # This one also sees transactions that are still being committed.
        self._ends = KafkaConsumer(**shared)
        self.consumer = KafkaConsumer(
            **shared,
            group_id=group,
            isolation_level="read_committed",  # Else it would also act on aborted messages.
            auto_offset_reset="earliest",
            enable_auto_commit=False,
        )
        if name not in self._ends.topics():
            sys.exit(f"there is no topic {name!r}; check its name, and start the worker first")
        self._partitions = [TopicPartition(name, p) for p in self._ends.partitions_for_topic(name)]
        self.consumer.assign(self._partitions)

    def read_to_end(self) -> list[Message]:
        """It includes this topic's part of every transaction that was seen on any topic before."""
        ends, messages = self._ends.end_offsets(self._partitions), []
        while any(self.consumer.position(partition) < end for partition, end in ends.items()):
            for records in self.consumer.poll(timeout_ms=100).values():
                messages += [json.loads(record.value) for record in records]
        return messages

    def positions(self) -> dict[TopicPartition, OffsetAndMetadata]:
        return {p: OffsetAndMetadata(self.consumer.position(p), "", -1) for p in self._partitions}


class Controller:
    """A message waits one round, by when all those with a lower `sequence` have come too."""

    def __init__(self, grace_seconds: float) -> None:
        self._grace_seconds = grace_seconds
        self._complete: Counter[str] = Counter()  # By network, the last round's highest sequence.
        self._replies: list[Message] = []
        self._to_sleep: dict[tuple[str, str], Message] = {}
        self._off_at: dict[tuple[str, str], float] = {}

    def take(self, replies: list[Message], events: list[Message]) -> None:
        """One round. Both topics were read to their ends, the replies first."""
        replies = [
            reply
            for reply in replies
            if reply["status"] not in ("rejected", "quoted") and not reply.get("duplicate")
        ]
        self._wake(events)
        self._install(replies)
        self._sleep()
        for message in (*replies, *events):
            network = message["network"]
            self._complete[network] = max(self._complete[network], message["sequence"])

    def _wake(self, events: list[Message]) -> None:
        for event in events:
            link = event["network"], event["link"]
            self._to_sleep.pop(link, None)
            self._off_at.pop(link, None)
            if event.get("members"):
                # After a restart the count before is unknown, so each may be a rise or a fall.
                switch_members(*link, "at least", event["members"])
                self._to_sleep[link] = event
            elif event["state"] == "on":
                switch(*link, "on")
            elif event["state"] == "asleep":
                self._to_sleep[link] = event
            # A link that is down is left as it is, so that its repair can be seen.

    def _install(self, replies: list[Message]) -> None:
        waiting, self._replies = self._replies + replies, []
        for reply in sorted(waiting, key=lambda reply: reply["sequence"]):
            if reply["sequence"] <= self._complete[reply["network"]]:
                install(reply)
            else:
                self._replies.append(reply)

    def _sleep(self) -> None:
        for link, event in list(self._to_sleep.items()):
            if event["sequence"] <= self._complete[link[0]]:  # The paths that left are installed.
                due = self._off_at.setdefault(link, time.monotonic() + self._grace_seconds)
                if due <= time.monotonic():
                    del self._to_sleep[link], self._off_at[link]
                    if event.get("members"):
                        switch_members(*link, "at most", event["members"])
                    else:
                        switch(*link, "off")


def follow(replies: Topic, links: Topic, controller: Controller) -> None:
    while True:
        earlier = replies.positions()
        controller.take(replies.read_to_end(), links.read_to_end())
        replies.consumer.commit(earlier)  # The earlier rounds' replies are now installed.
        time.sleep(0.1)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("servers")
    parser.add_argument("topic")
    parser.add_argument("--replies-topic", default="gnd-replies")
    parser.add_argument("--group", default="link-controller", help="keeps its place in the replies")
    parser.add_argument("--grace", type=float, default=30, help="seconds before a port sleeps")
    arguments = parser.parse_args()
    follow(
        Topic(arguments.servers, arguments.replies_topic, arguments.group),
        Topic(arguments.servers, arguments.topic),
        Controller(arguments.grace),
    )
