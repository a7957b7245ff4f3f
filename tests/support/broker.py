"""A pytest plugin: real Kafka brokers. Where none can run, tests skip, but in CI they fail."""

import os
from contextlib import ExitStack, contextmanager
from typing import NamedTuple

import pytest

from gnd_worker.tools.local_broker import (
    BrokerUnavailable,
    JvmBroker,
    java_command,
    temporary_broker,
)


class Broker(NamedTuple):
    bootstrap_servers: str


def unavailable(reason):
    if os.environ.get("CI"):
        pytest.fail(reason, pytrace=False)
    pytest.skip(reason)


@contextmanager
def needing_a_broker():
    try:
        yield
    except BrokerUnavailable as error:
        unavailable(str(error))


@pytest.fixture(scope="session")
def broker():
    """Shared by all tests: use topics and groups of your own, and leave it running."""
    with ExitStack() as stack:
        with needing_a_broker():
            address = stack.enter_context(temporary_broker())
        yield Broker(address)


@pytest.fixture(scope="session")
def jvm():
    """For tests that run Kafka's Java tools or a JvmBroker."""
    with needing_a_broker():
        java_command("kafka.Kafka")


@pytest.fixture(scope="module")
def own_broker(jvm, tmp_path_factory):
    """A broker that a module's tests may kill and restart. Leave it running."""
    with JvmBroker(tmp_path_factory.mktemp("broker")) as started:
        yield started


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if {"broker", "jvm"} & set(getattr(item, "fixturenames", ())):
            item.add_marker(pytest.mark.broker)
