"""The client's HTTP side: the lookups of docs/lookups.md, from whichever worker has the network."""

import json
import time
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from http import HTTPStatus
from http.client import HTTPConnection, HTTPException, HTTPResponse, HTTPSConnection
from typing import Any
from urllib.parse import quote, urlencode, urlsplit

from pydantic import FilePath, SecretStr, field_validator

from gnd_worker.kafka.connection import TopicSettings, read_secret
from gnd_worker.model.errors import GndError, InputError
from gnd_worker.model.explain import quoted
from gnd_worker.model.replies import Reply

_PAGE = 1000
_PIECE_BYTES = 1 << 20
_RETRY_SECONDS = 0.25


class CurrentReply(Reply):
    """A request's latest reply, with the request as it now stands, if that is still known."""

    original: dict[str, Any] | None = None


class ClientSettings(TopicSettings):
    worker_url: str = "http://127.0.0.1:9464"
    """Or those of all the group's workers, with commas between."""
    api_token: SecretStr | None = None
    api_token_file: FilePath | None = None

    @field_validator("worker_url")
    @classmethod
    def _are_urls(cls, urls: str) -> str:
        for parts in map(urlsplit, map(str.strip, urls.split(","))):
            is_web = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
            if not is_web or parts.username is not None or parts.query:
                raise ValueError("write http://HOST:PORT, and give a token as api_token")
        return urls


class UnknownRequestError(GndError):
    """The worker remembers no such id."""


class WorkerLookups:
    """A wrong call raises `InputError`, and any other failure `GndError`."""

    def __init__(self, settings: ClientSettings, network: str | None, timeout: float) -> None:
        self._urls = [url.strip().rstrip("/") for url in settings.worker_url.split(",")]
        self._network, self._timeout = network, timeout
        token = read_secret(settings.api_token, settings.api_token_file)
        if token and not (token.isascii() and token.isprintable()):
            raise InputError("api_token holds a character that a header cannot carry; check it")
        self._headers = {"Authorization": f"Bearer {token}"} if token else {}

    def request(self, request_id: str) -> CurrentReply | None:
        try:
            return CurrentReply.model_validate(self._json(self._path("requests", request_id)))
        except UnknownRequestError:
            return None

    def each(self, name: str, filters: Mapping[str, object]) -> Iterator[dict[str, Any]]:
        """The items of a list, page after page. A filter that is None is not given."""
        given = {k: v for k, v in {**filters, "limit": _PAGE}.items() if v is not None}
        spelt = {k: v if isinstance(v, str) else json.dumps(v) for k, v in given.items()}
        path = f"{self._path(name)}?{urlencode(spelt)}"
        while path:
            page = self._json(path)
            yield from page[name]
            path = page["next"]

    def snapshot(self) -> Iterator[bytes]:
        """Raises at the end unless it was whole. A proxy may hide that the worker broke off."""
        with self._get(self._path("state"), self._urls) as response:
            tail = b""
            while piece := response.read(_PIECE_BYTES):
                tail = (tail + piece[-64:])[-64:]
                yield piece
        if b'\n{"type":"end"' not in tail or not tail.endswith(b"\n"):
            raise GndError("the snapshot was cut short; see the worker's log, and try again")

    def _path(self, *names: str) -> str:
        if self._network is None:
            pages = [self._json("/v1/networks", url) for url in self._urls]
            served = {network["name"] for page in pages for network in page["networks"]}
            if len(served) != 1:
                listing = ", ".join(map(quoted, sorted(served)[:8])) or "nothing yet"
                raise InputError(f"the workers serve {listing}; name one with `network`")
            (self._network,) = served
        return "/v1/networks/" + "/".join(quote(n, safe="") for n in (self._network, *names))

    def _json(self, path: str, url: str | None = None) -> Any:
        with self._get(path, [url] if url else self._urls) as response:
            return json.load(response)

    @contextmanager
    def _get(self, path: str, urls: list[str]) -> Iterator[HTTPResponse]:
        """Asks each worker in turn, and again until the timeout while any says to try later."""
        deadline = time.monotonic() + self._timeout
        while True:
            problems, is_passing = [], False
            for url in urls:
                parts, has_begun = urlsplit(url), False
                kind = HTTPSConnection if parts.scheme == "https" else HTTPConnection
                try:
                    with closing(kind(parts.netloc, timeout=self._timeout)) as connection:
                        connection.request("GET", parts.path + path, headers=self._headers)
                        with connection.getresponse() as response:
                            if has_begun := response.status == HTTPStatus.OK:
                                yield response
                                return
                            problems.append(_why_not_here(url, response))
                            is_passing |= response.status == HTTPStatus.SERVICE_UNAVAILABLE
                except (OSError, HTTPException, json.JSONDecodeError) as error:
                    if has_begun:
                        cause = "its answer was cut short, or is not a worker's; see its log"
                        raise GndError(f"{url}: {cause}") from error
                    problems.append(f"no worker answers at {url} ({error}); check worker_url")
            if not is_passing or time.monotonic() > deadline:
                raise GndError(" | ".join(problems))
            time.sleep(_RETRY_SECONDS)


def _why_not_here(url: str, response: HTTPResponse) -> str:
    """Raises for a refusal that every worker would give."""
    try:
        error = json.load(response)["error"]
        code, message = error["code"], error["message"]
    except (ValueError, KeyError, TypeError):
        return f"{url} answers {response.status}, and not as a worker does; check worker_url"
    match code:
        case "try_later":
            return f"{url}: {message}"
        case "served_elsewhere":
            return f"{url}: {message}, by adding it to worker_url"
        case "unknown_request":
            raise UnknownRequestError(message)
        case "invalid_request" | "unknown_network":
            raise InputError(message)
        case "unauthorized":
            raise GndError(f"{url} needs its token; set api_token, or GND_API_TOKEN")
    raise GndError(f"{url}: {message}")
