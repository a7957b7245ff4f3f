"""Fixtures for the tests of the worker."""

import pytest

from tests.support.clusters import CLIENTS
from tests.support.simulation_world import World
from tests.support.worker_process import Site
from tests.support.worker_traffic import ring


@pytest.fixture
def site(broker, tmp_path):
    with Site(broker.bootstrap_servers, tmp_path) as made:
        yield made


@pytest.fixture(params=CLIENTS)
def each_site(request, broker, tmp_path):
    """Once for each Kafka client."""
    with Site(broker.bootstrap_servers, tmp_path, request.param) as made:
        yield made


@pytest.fixture
def world(tmp_path):
    with World(tmp_path, [ring()]) as made:
        yield made
