"""`Client`: a running worker's answers, for an application. docs/client.md is its manual."""

import os
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from typing import Any, Self

from gnd_worker.client.calls import Call, Calls, diagnose, end_overdue_calls
from gnd_worker.client.leases import renewing
from gnd_worker.client.listener import Follower, Listener, Moves
from gnd_worker.client.lookups import ClientSettings, CurrentReply, WorkerLookups
from gnd_worker.client.sender import Sender, network_in
from gnd_worker.engine.reading.parsing import UnreadableError, parse_message
from gnd_worker.formats.files.documents import write_whole
from gnd_worker.kafka.connect import connect
from gnd_worker.model.errors import GndError, InputError
from gnd_worker.model.fields import id_text
from gnd_worker.model.replies import Reply
from gnd_worker.model.request_methods import RequestMethods, request_bytes
from gnd_worker.model.requests import REQUEST_MODELS, Placeable
from gnd_worker.model.ticks import TICK, seconds_of

_CLOSE_SECONDS = 2.0

AnyRequest = Mapping[str, object] | str | bytes


class Client(RequestMethods):
    """Sends requests to the workers on Kafka, and waits for the replies. Threads may share one.

    `settings` are the worker's own for topics and security, such as `requests_topic`; those not
    given come from the `GND_*` variables. Every method takes `timeout`, in seconds, and raises
    `NoReplyError` after it. The first call connects. Lookups, lists and `export` go over HTTP, to
    `worker_url` with `api_token`, and raise `GndError` instead.
    """

    def __init__(
        self,
        bootstrap_servers: str | Sequence[str] | None = None,
        *,
        network: str | None = None,
        timeout: float = 30,
        **settings: Any,
    ) -> None:
        self._settings = ClientSettings.load(settings | {"bootstrap_servers": bootstrap_servers})
        self._defaults = {} if network is None else {"network": network}
        self._timeout = _seconds(timeout)
        self._cluster = connect(self._settings)
        self._calls, self._moves, self._closed = Calls(), Moves(), threading.Event()
        self._listener = Listener(
            self._cluster, self._settings.replies_topic, self._calls, self._moves, self._closed
        )
        self._sender = Sender(
            self._cluster, self._settings, self._calls, self._listener.start, self._closed
        )
        self._starting = threading.Lock()
        self._threads: list[threading.Thread] = []
        self._process: int | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def send(self, request: AnyRequest, timeout: float | None = None) -> Future[Reply]:
        """Any request, without waiting. A network's requests are decided in the order sent."""
        call = self._call_for(request, timeout)
        if not call.id:
            raise InputError("a tick has no reply for `send` to give; use `tick` or `submit`")
        return self._begin(call)

    def submit(self, request: AnyRequest, timeout: float | None = None) -> list[Reply]:
        """Any request, as a mapping or as JSON: its reply, then those of the requests it moved."""
        call = self._call_for(request, timeout)
        if not call.id:
            self._begin(call).result()
            return []
        seen = self._moves.attach(Follower(lambda _: True, 0), with_recent=False)
        reply = self._begin(call).result()
        if reply.duplicate or reply.sequence is None or reply.status in ("rejected", "quoted"):
            return [reply]
        if reply.status == "applied":
            # Emptying a link may take many transactions. A repeat is answered after the last.
            remaining = call.deadline - time.monotonic()
            self._begin(Call(call.id, call.network, call.message, remaining)).result()
        if not self._listener.catch_up(call.deadline):
            raise diagnose(self._cluster, self._settings).error(call)
        # Those with a time were caused by a tick.
        later = {m.sequence: m for m in seen if m.network == reply.network and m.time is None}
        replies = [reply]
        while move := later.get(reply.sequence + len(replies)):
            replies.append(move)
        return replies

    @contextmanager
    def lease(self, request: Mapping[str, object], ttl: float) -> Iterator[Reply]:
        """The request's reply. It is renewed until the `with` block ends, and then released."""
        reply = self.send({**request, "ttl": ttl}).result()
        if reply.status in ("rejected", "quoted"):
            yield reply
            return
        about = {"request": reply.id, "network": reply.network}
        try:
            with renewing(lambda: self.send({"kind": "resize", "ttl": ttl, **about}), ttl):
                yield reply
        finally:
            with suppress(GndError):  # The lease then runs out.
                self.send({"kind": "release", **about})

    def follow(
        self, *ids: str | int, network: str | None = None, timeout: float | None = None
    ) -> Iterator[Reply]:
        """The `rerouted`, `dropped` and `expired` replies about these requests, or about all.

        It begins with the recent ones that this client has seen, and ends when the client is
        closed, or after `timeout` seconds without one.
        """
        self._start()
        names, network = set(map(id_text, ids)), network or self._defaults.get("network")

        def is_wanted(move: Reply) -> bool:
            return (not names or move.id in names) and id_text(network) in (None, move.network)

        follower = self._moves.attach(Follower(is_wanted, timeout), with_recent=True)
        if not self._listener.start():
            raise GndError(diagnose(self._cluster, self._settings).text)
        return follower

    def lookup(
        self, id: str | int, *, network: str | None = None, timeout: float | None = None
    ) -> CurrentReply | None:
        """The request's current reply, with `original`. None if its id is not remembered."""
        return self._lookups(network, timeout).request(str(id_text(id)))

    def requests(
        self,
        *,
        node: str | int | None = None,
        status: str | None = None,
        metadata: Mapping[str, str | float | bool] | None = None,
        network: str | None = None,
        timeout: float | None = None,
    ) -> Iterator[CurrentReply]:
        """The active requests that pass every filter, or the remembered ones of that `status`."""
        filters: dict[str, object] = {"node": node, "status": status}
        for key, value in (metadata or {}).items():
            if not isinstance(value, str | int | float):
                raise InputError(f"metadata {key!r} is {value!r}; give text, a number or a flag")
            filters[f"metadata.{key}"] = value
        found = self._lookups(network, timeout).each("requests", filters)
        return map(CurrentReply.model_validate, found)

    def resources(
        self,
        *,
        state: str | None = None,
        drained: bool | None = None,
        network: str | None = None,
        timeout: float | None = None,
    ) -> Iterator[dict[str, Any]]:
        """The load and state of each link or other resource that passes every filter."""
        filters = {"state": state, "drained": drained}
        return self._lookups(network, timeout).each("resources", filters)

    def export(
        self,
        path: str | os.PathLike[str],
        *,
        network: str | None = None,
        timeout: float | None = None,
    ) -> None:
        """Save a snapshot of the network. The file appears whole or not at all."""
        write_whole(self._lookups(network, timeout).snapshot(), os.fspath(path))

    def close(self) -> None:
        """Waits for the replies that are still due, each until its timeout, and disconnects."""
        if self._closed.is_set() or self._process not in (None, os.getpid()):
            return
        try:
            self._calls.await_all()
        finally:
            self._closed.set()
            for call in self._calls.take_all(for_good=True):
                call.set_exception(GndError("the client was closed before the reply came"))
            self._moves.end(StopIteration())
            self._sender.put(None)
            deadline = time.monotonic() + _CLOSE_SECONDS
            for thread in filter(None, (*self._threads, self._listener.thread)):
                # A future's callback runs on one of them.
                with suppress(RuntimeError):
                    thread.join(max(0, deadline - time.monotonic()))
            self._cluster.close()

    def _lookups(self, network: str | None, timeout: float | None) -> WorkerLookups:
        name = self._defaults.get("network") if network is None else network
        seconds = self._timeout if timeout is None else _seconds(timeout)
        return WorkerLookups(self._settings, None if name is None else str(id_text(name)), seconds)

    def _own_reply(self, request: Mapping[str, object]) -> Reply:
        return self.send(request).result()

    def _call_for(self, request: AnyRequest, timeout: object) -> Call:
        content = None
        if isinstance(request, Mapping):
            fields = {**self._defaults, **request}
            # The request methods pass all their keywords as fields.
            timeout = fields.pop("timeout", timeout)
            if fields.get("id") is None and fields.get("kind") != TICK:
                fields.pop("id", None)
                content = request_bytes(dict(sorted(fields.items())))
                fields = {"id": self._calls.id_for(content), **fields}
            request = fields
        message = request_bytes(request)
        try:
            parsed = parse_message(message)
            if not parsed.id:
                seconds_of(parsed.fields.get("time"))
        except (UnreadableError, ValueError) as error:
            raise InputError(str(error)) from None
        for name in (parsed.id, parsed.fields.get("request")):
            self._calls.forget(str(name))
        seconds = self._timeout if timeout is None else _seconds(timeout)
        call = Call(parsed.id, network_in(parsed.fields), message, seconds)
        # The others set a state. Under an old id, setting it again later would be ignored.
        if issubclass(REQUEST_MODELS.get(parsed.kind, object), Placeable):
            call.content = content
        return call

    def _begin(self, call: Call) -> Call:
        self._start()
        self._calls.add(call)
        self._sender.put(call)
        return call

    def _start(self) -> None:
        if self._closed.is_set():
            raise GndError("this client is closed; make a new one")
        if self._process not in (None, os.getpid()):
            raise GndError("this client was used before a fork; make one in each process")
        with self._starting:
            if self._process is None:
                self._process = os.getpid()
                watched = self._calls, self._cluster, self._settings, self._closed
                self._threads = [
                    threading.Thread(target=self._sender.run, name="gnd-requests", daemon=True),
                    threading.Thread(None, end_overdue_calls, "gnd-timeouts", watched, daemon=True),
                ]
                for thread in self._threads:
                    thread.start()


def _seconds(timeout: object) -> float:
    if not isinstance(timeout, int | float) or not timeout > 0:
        raise InputError(f"timeout is {timeout!r}; give a number of seconds above 0")
    return min(timeout, threading.TIMEOUT_MAX / 2)
