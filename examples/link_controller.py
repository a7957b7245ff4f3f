"""Switch ports as a worker's link events say: python link_controller.py HOST:PORT TOPIC.

Start the worker with --links-topic TOPIC, and replace `switch` with a call to your routers.
"""

import argparse
import json
import time

from kafka import KafkaConsumer


def switch(network: str, link: str, power: str) -> None:
    """A restart repeats these calls, so setting a port to what it is must do no harm."""
    print(f"{network}/{link} {power}", flush=True)


def follow(servers: str, topic: str, grace_seconds: float) -> None:
    # With no group, every start reads the whole compacted topic, and so learns each link's state.
    events = KafkaConsumer(
        topic,
        bootstrap_servers=servers,
        isolation_level="read_committed",  # Else it would also act on aborted events.
        auto_offset_reset="earliest",
        allow_auto_create_topics=False,
    )
    sleep_at: dict[tuple[str, str], float] = {}
    while True:
        batches = events.poll(timeout_ms=500)
        for record in (record for records in batches.values() for record in records):
            event = json.loads(record.value)
            link = event["network"], event["link"]
            sleep_at.pop(link, None)
            if event["state"] == "on":
                switch(*link, "on")  # At once: the port must be awake before a path uses it.
            elif event["state"] == "asleep":
                sleep_at[link] = time.monotonic() + grace_seconds  # Its traffic moves first.
            # A link that is down is left as it is, so that its repair can be seen.
        for link in [link for link, due in sleep_at.items() if due <= time.monotonic()]:
            del sleep_at[link]
            switch(*link, "off")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("servers")
    parser.add_argument("topic")
    parser.add_argument("--grace", type=float, default=30, help="seconds before a port sleeps")
    arguments = parser.parse_args()
    follow(arguments.servers, arguments.topic, arguments.grace)
