"""Holds replies and link events to an operator's rules. It shares no code with the engine."""

import json
import math
from collections import Counter

import networkx as nx

CLOSE = 1 + 1e-8


class Checker:
    """Follows a stream from its messages, replies and link events alone."""

    def __init__(self, document, rules):
        self.links, self.rules = {link["id"]: link for link in document["links"]}, rules
        self.directed, self.duplex = document.get("directed"), document.get("duplex")
        self.asked, self.placed, self.on, self.rose = {}, {}, Counter(), {}
        self.working = {name: link["members"] for name, link in self.links.items()}
        self.drained, self.now, self.cost = set(), 0, 0.0

    def follow(self, message, answers):
        """Gives the replies."""
        self.now = max(self.now, message.get("time", 0))
        replies = list(map(json.loads, answers.replies))
        for reply in replies:
            name, status = reply.get("request", reply["id"]), reply["status"]
            self.cost += reply.get("marginal_cost", 0)
            if status == "assigned":
                self.asked[name] = dict(message)
            elif status == "resized":
                self.asked[name]["demand"] = message["demand"]
            elif status == "applied":
                self._switch(message)
            if status in ("assigned", "rerouted"):
                self.placed[name] = reply
            elif status in ("released", "dropped", "expired"):
                del self.placed[name]
        for event in (json.loads(text) for _, text in answers.link_events):
            link, count = event["link"], event.get("members", 1) * (event["state"] == "on")
            if count > self.on[link]:
                self.rose[link] = self.now
            elif count < min(self.on[link], self.working[link]):
                assert self.now - self.rose[link] >= self.rules.hold, f"{link} slept early"
            self.on[link] = count
        return replies

    def check(self):
        """Capacity, members and cost. Gives the cost of what stands by."""
        ways, loads, cost, standby = Counter(), Counter(), 0.0, 0.0
        for name in self.placed:
            for way in self.ways(name):
                ways[way] += self.asked[name]["demand"]
            for link in self.resources(name):
                loads[link] += self.asked[name]["demand"]
        for name, link in self.links.items():
            fullest = max(ways[name, end] for end in (link["source"], link["target"], None))
            assert fullest <= self.on[name] * link["capacity"] * CLOSE, f"{name} is overloaded"
            room = link["capacity"] * (self.rules.max_utilisation or 1) * CLOSE
            needed = min(math.ceil(fullest / room), self.working[name])
            assert needed <= self.on[name] <= self.working[name], f"{name} has the wrong count"
            cost += needed * link["cost"]["sigma"] + link["cost"]["xi"] * loads[name] ** 2
            standby += (self.on[name] - needed) * link["cost"]["sigma"]
        assert math.isclose(self.cost, cost, abs_tol=1e-6)
        return standby

    def resources(self, name):
        reply = self.placed[name]
        return reply["resources"] + reply.get("backup", {}).get("resources", [])

    def ways(self, name):
        """Each is a link and the node that the traffic leaves, or None unless it is duplex."""
        reply, request = self.placed[name], self.asked[name]
        if not self.duplex:
            return [(link, None) for link in self.resources(name)]
        if "path" in reply:
            paths = filter(None, (reply, reply.get("backup")))
            return [way for p in paths for way in zip(p["resources"], p["path"], strict=False)]
        ends = {
            link: (self.links[link]["source"], self.links[link]["target"])
            for link in reply["resources"]
        }
        if request["kind"] == "connect":
            return [(link, end) for link in ends for end in ends[link]]
        tree = nx.Graph([(*pair, {"id": link}) for link, pair in ends.items()])
        return [(tree.edges[arc]["id"], arc[0]) for arc in nx.bfs_edges(tree, request["source"])]

    def graph(self, keep):
        graph = nx.MultiDiGraph() if self.directed else nx.MultiGraph()
        for name, link in self.links.items():
            graph.add_nodes_from((link["source"], link["target"]))
            if keep(name):
                graph.add_edge(link["source"], link["target"], name, latency=link["latency"])
        return graph

    def is_overlong(self, name):
        """Against the shortest path on the links that work and are not drained."""
        request, reply = self.asked[name], self.placed[name]
        graph = self.graph(
            lambda k: self.working[k] and k not in (*self.drained, *request.get("avoid", ()))
        )
        if "path" not in reply or not nx.has_path(graph, request["source"], request["target"]):
            return False
        least = nx.dijkstra_path_length(graph, request["source"], request["target"], "latency")
        latency = sum(self.links[link]["latency"] for link in reply["resources"])
        return latency > (self.rules.max_stretch * least + self.rules.stretch_slack) * CLOSE

    def is_only_way(self, name):
        link, graph = self.links[name], self.graph(lambda k: self.working[k] and k != name)
        return not nx.has_path(graph, link["source"], link["target"])

    def _switch(self, message):
        link = message["link"]
        if message.get("drain"):
            self.drained.add(link)
        elif "members_up" in message:
            self.working[link] = message["members_up"]
        elif link in self.links:
            self.working[link] = self.links[link]["members"] * message["up"]
            self.drained -= {link} if message["up"] else set()
