"""The engine for a series, in which a pair that was refused or dropped is asked for again."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import msgspec

from gnd_worker.engine.reading.parsing import (
    ParsedMessage,
    UnreadableError,
    network_named,
    parse_message,
)
from gnd_worker.engine.reports import Answers
from gnd_worker.engine.responder import Responder
from gnd_worker.engine.writing.replies import decode_reply

_ROUTES = "series"


class SeriesResponder(Responder):
    """Turns the resize of a route that holds no load into a new route, under the resize's id.

    The series' reader cannot do it, as each policy refuses other pairs.
    """

    @cached_property
    def _routes(self) -> dict[str, dict[str, Any]]:
        """Each pair's latest route, by the id that the series knows it by."""
        stored = self._store.read_values().get(_ROUTES, b"{}")
        return msgspec.json.decode(stored, type=dict[str, dict[str, Any]])

    def save(self) -> None:
        super().save()
        self._store.write_values({_ROUTES: msgspec.json.encode(self._routes)})

    def answer(
        self, messages: Sequence[bytes], should_stop: Callable[[], bool] | None = None
    ) -> Answers:
        """Stops before a pair's second message, which depends on the reply to its first.

        It also stops after a tick, which may end a route.
        """
        if self.busy:
            return super().answer([])
        run, seen = [], set()
        for message in messages:
            try:
                parsed = parse_message(message)
            except UnreadableError:
                run.append(message)
                continue
            if not parsed.id:
                run.append(message)
                break
            name = str(parsed.fields.get("request", parsed.id))
            if name in seen:
                break
            seen.add(name)
            is_served = network_named(parsed.fields.get("network"), [self.layout.network.name])
            run.append((is_served and self._rewritten(parsed, name)) or message)
        return super().answer(run)

    def _rewritten(self, parsed: ParsedMessage, name: str) -> bytes | None:
        fields = parsed.fields
        if "request" not in fields:
            self._routes[name] = fields
            return None
        if (route := self._routes.pop(name, None)) is None:
            return None
        if "demand" in fields:
            self._routes[name] = route
            reply = self.current_reply(route["id"])
            if reply is None or decode_reply(reply).status in ("rejected", "dropped", "expired"):
                self._routes[name] = route | {
                    k: fields[k] for k in ("id", "demand", "ttl") if k in fields
                }
                return msgspec.json.encode(self._routes[name])
        return msgspec.json.encode(fields | {"request": route["id"]})
