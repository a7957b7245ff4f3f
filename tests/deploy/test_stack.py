"""Compose's worker and traffic source, outside containers, under a real Prometheus."""

import json
import re
import subprocess
from contextlib import ExitStack, suppress
from typing import NamedTuple
from urllib.error import HTTPError
from urllib.parse import urlencode
from urllib.request import Request, urlopen
from uuid import uuid4

import pytest
import yaml

from gnd_worker.formats.networks.load import load_network, write_network
from gnd_worker.formats.plans import write_plan
from gnd_worker.model.cost import Cost
from gnd_worker.model.network import Link
from gnd_worker.model.plan import Plan, Stage
from tests.support.browser import chromium, figures, links_drawn, watched_page
from tests.support.deployment import (
    COMPOSE,
    DASHBOARDS,
    DEPLOY,
    STATEFUL_SET,
    environment,
    queries,
    service_variables,
)
from tests.support.grafana import table, transformed
from tests.support.servers import free_address, running, wait_for
from tests.support.tools import program

WORKER, TRAFFIC = COMPOSE["services"]["worker"], COMPOSE["services"]["traffic"]
FRAMES, SPARE, TOKEN = ("nodes", "edges"), "spare", "a-token"
VARIABLES = {"$network": "germany50", "$instance": ".*", "$__rate_interval": "1m"}
VARIABLES["$__range"] = "15m"


class Stack(NamedTuple):
    worker: str
    prometheus: str
    variables: dict[str, str]

    def ask(self, query):
        for name, value in VARIABLES.items():
            query = query.replace(name, value)
        form = urlencode({"query": query}).encode()
        with urlopen(f"http://{self.prometheus}/api/v1/query", form, timeout=10) as response:
            rows = json.load(response)["data"]["result"]
        return [row["metric"] for row in rows if row["value"][1] != "NaN"]

    def send(self, *requests):
        lines = "".join(f"{json.dumps(request)}\n" for request in requests)
        subprocess.run(["gnd", "send", "-"], input=lines, text=True, env=self.variables, check=True)


def refuses(address, path):
    try:
        urlopen(f"http://{address}{path}", timeout=10).close()
    except OSError as error:
        return error
    return None


def with_a_plan_and_a_capacity(folder, variables):
    """Compose's network, changed so that every panel has something to show."""
    network = load_network(variables["GND_NETWORK"])
    links = (
        network.links[0].model_copy(update={"capacity": 1e6, "members": 2}),
        *network.links[1:],
    )
    dear = {"source": "Aachen", "target": "Berlin", "cost": Cost(sigma=1e9, xi=1e9, alpha=2)}
    links += (Link(id=SPARE, always_on=True, **dear), Link(id="asleep", **dear))
    write_network(network.model_copy(update={"links": links}), folder / "network.json")
    stage = Stage(up_to=1e6, switch_on=tuple(network.link_ids()))
    write_plan(Plan(network=network.name, expected_demand=1e6, stages=(stage,)), folder / "plan")
    return {"GND_NETWORK": str(folder / "network.json"), "GND_PLAN": str(folder / "plan")}


def prometheus_command(folder, address, worker):
    config = yaml.safe_load((DEPLOY / "prometheus/prometheus.yml").read_bytes())
    config["global"]["scrape_interval"] = "500ms"
    config["rule_files"] = [str(DEPLOY / "prometheus" / name) for name in config["rule_files"]]
    config["scrape_configs"][0]["static_configs"] = [{"targets": [worker]}]
    (folder / "prometheus.yml").write_text(yaml.safe_dump(config))
    return [
        program("prometheus"),
        f"--config.file={folder / 'prometheus.yml'}",
        f"--storage.tsdb.path={folder / 'series'}",
        f"--web.listen-address={address}",
        "--log.level=warn",
    ]


@pytest.fixture(scope="module")
def stack(broker, tmp_path_factory):
    folder, name = tmp_path_factory.mktemp("stack"), f"stack-{uuid4().hex}"
    worker, prometheus = free_address(), free_address()
    here = {"GND_BOOTSTRAP_SERVERS": broker.bootstrap_servers, "GND_REQUESTS_TOPIC": name}
    given = service_variables("worker")
    variables = given | here | with_a_plan_and_a_capacity(folder, given)
    variables |= {"GND_GROUP": name, "GND_REPLIES_TOPIC": f"{name}-replies", "GND_LISTEN": worker}
    variables["GND_API_TOKEN"] = TOKEN
    source = environment(**service_variables("traffic") | here)
    script = TRAFFIC["command"][0].replace("$$", "$")
    with ExitStack() as started:
        processes = [
            started.enter_context(running(command, cwd=folder, env=environment(**variables)))
            for command in (
                prometheus_command(folder, prometheus, worker),
                ["gnd", *WORKER["command"]],
            )
        ]
        wait_for(lambda: refuses(worker, "/readyz") or refuses(prometheus, "/-/ready"), *processes)
        traffic = started.enter_context(running([*TRAFFIC["entrypoint"], script], env=source))
        stack = Stack(worker, prometheus, source)
        wait_for(lambda: not stack.ask("gnd_active_requests > 5"), traffic, *processes, seconds=60)
        yield stack


def test_every_dashboard_query_returns_data(stack):
    stack.send({"id": "lost", "source": "Atlantis", "target": "Berlin"})
    stack.send({"kind": "tick", "time": 0})
    # The reserve ends the guarantee, so no one network fills every panel.
    expected = [query for query in queries().values() if "gnd_unsafe_failures" not in query]
    wait_for(lambda: [query for query in expected if not stack.ask(query)])
    for dashboard in DASHBOARDS.values():
        variable = dashboard["templating"]["list"][1]
        metric, label = re.fullmatch(r"label_values\((\w+), (\w+)\)", variable["query"]).groups()
        assert [row[label] for row in stack.ask(metric)] in (["germany50"], [stack.worker])


def test_the_node_graph_gets_the_fields_that_grafana_needs(stack):
    stack.send({"id": "cut", "kind": "link", "link": "Aachen-Koeln", "up": False})
    wait_for(lambda: not stack.ask("gnd_link_up == 0"), seconds=60)
    queried = {name: stack.ask(queries()[f"network.json: Topology: {name}"]) for name in FRAMES}
    frames = transformed([table(name, rows) for name, rows in queried.items()])
    nodes, edges = (frames[name] for name in FRAMES)
    assert (len(nodes["id"]), len(edges["id"])) == (50, 90)
    # Grafana takes a table with a `source` for edges, and fails on an end that is no node.
    assert set(nodes) == {"id", "title", "mainstat"}
    assert {*edges["source"], *edges["target"]} == set(nodes["id"])
    assert all(edges["color"]) and set(edges["thickness"]) <= set(range(1, 7))
    states = dict(zip(edges["id"], edges["secondarystat"], strict=True))
    assert (states["Aachen-Koeln"], states[SPARE]) == ("down", "standing_by")
    # One pattern of dashes for each state, so that colour is not needed to tell them apart.
    looks = set(zip(edges["secondarystat"], edges["strokedasharray"], strict=True))
    assert len(looks) == len(dict(looks)) == len({dashes for _, dashes in looks}) == 4


def test_lookups_follow_what_the_worker_commits(stack):
    def found(path):
        login = {"Authorization": f"Bearer {TOKEN}"}
        request = Request(f"http://{stack.worker}/v1/networks/germany50/{path}", headers=login)
        with suppress(HTTPError), urlopen(request, timeout=10) as response:
            return json.load(response)

    assert refuses(stack.worker, "/v1/networks").code == 401
    stack.send({"id": "mine", "source": "Kiel", "target": "Passau"})
    wait_for(lambda: not found("requests/mine"), seconds=60)
    link = found(f"resources/{found('requests/mine')['resources'][0]}?limit=1000")
    assert link["state"] == "on" and "mine" in link["requests"]


def test_the_health_check_and_the_probes_pass(stack):
    _, *check = WORKER["healthcheck"]["test"]
    command = [part.replace("127.0.0.1:9464", stack.worker) for part in check]
    assert command != check
    subprocess.run(command, env=environment(), check=True)
    (container,) = STATEFUL_SET["spec"]["template"]["spec"]["containers"]
    for probe in ("readinessProbe", "livenessProbe"):
        assert not refuses(stack.worker, container[probe]["httpGet"]["path"])


def test_the_workers_page_draws_its_network(stack):
    with chromium() as browser, watched_page(browser) as page:
        page.goto(f"http://me:{TOKEN}@{stack.worker}")
        assert page.locator("h1").inner_text() == "germany50"
        assert figures(page)["Cost"] != "0"
        assert sum(links_drawn(page, kind) for kind in ("lit", "standby", "dark", "down")) == 90
