"""The HTTP server behind `--listen`."""

import errno
import gzip
import logging
import re
import selectors
import socket
import sys
import threading
import zlib
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from ipaddress import ip_address
from itertools import chain
from socketserver import ThreadingTCPServer
from typing import Any

from gnd_worker.model.errors import GndError, InputError
from gnd_worker.model.explain import quoted
from gnd_worker.stream.lookups import Lookups
from gnd_worker.telemetry.monitor import Monitor
from gnd_worker.telemetry.responses import Response
from gnd_worker.telemetry.routes import Access, Pages

_log = logging.getLogger(__name__)

_ADDRESS = re.compile(r"(?:\[([0-9a-fA-F:.]+)\]|([\w.-]*)):(\d{1,5})", re.ASCII)
_COMPRESS_ABOVE_BYTES = 1024


@contextmanager
def serve(
    monitor: Monitor, listen: str, lookups: Lookups | None = None, api_token: str | None = None
) -> Iterator[str]:
    """Serves in the background until the block ends. Gives the URL; port 0 picks a free one."""
    stop, stopped = socket.socketpair()
    with stop, stopped, _bind(listen) as server:
        host, port = server.socket.getsockname()[:2]
        access = Access(api_token, on_loopback=ip_address(host).is_loopback)
        server.routes = Pages(monitor, lookups, access)
        thread = threading.Thread(target=server.serve_until, args=(stopped,), daemon=True)
        thread.start()
        url = f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
        _log.info("the live page, /metrics, /healthz and /readyz are at %s", url)
        try:
            yield url
        finally:
            stop.send(b".")
            thread.join()


def _bind(listen: str) -> "_Server":
    match = _ADDRESS.fullmatch(listen)
    if not match or int(match[3]) >= 2**16:
        raise InputError(f"--listen {quoted(listen)} is no address; write HOST:PORT")
    family, host = (socket.AF_INET6, match[1]) if match[1] else (socket.AF_INET, match[2])
    if host == "::" and not socket.has_dualstack_ipv6():
        family, host = socket.AF_INET, ""
    try:
        return _Server(family, (host, int(match[3])))
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise GndError(
                f"cannot listen on {listen}: the port is in use, perhaps by another worker; "
                "choose another with --listen HOST:PORT"
            ) from None
        raise InputError(
            f"cannot listen on {listen}: {error.strerror}; give --listen an address of this machine"
        ) from None


def _gzipped(pieces: Iterable[bytes]) -> Iterator[bytes]:
    packer = zlib.compressobj(1, wbits=16 + zlib.MAX_WBITS)
    yield from map(packer.compress, pieces)
    yield packer.flush()


class _Server(ThreadingTCPServer):
    allow_reuse_address = True
    daemon_threads = True
    request_queue_size = 64
    routes: Pages

    def __init__(self, family: socket.AddressFamily, address: tuple[str, int]):
        self.address_family = family
        super().__init__(address, _Handler)

    def server_bind(self) -> None:
        if self.server_address[0] == "::":
            # Every address means IPv4's too, whatever the system's default.
            self.socket.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 0)
        super().server_bind()

    def serve_until(self, stopped: socket.socket) -> None:
        """Unlike `serve_forever`, this sleeps until there is work, and stops at once."""
        self.socket.setblocking(False)
        with selectors.DefaultSelector() as selector:
            selector.register(self, selectors.EVENT_READ)
            selector.register(stopped, selectors.EVENT_READ)
            while all(key.fileobj is self for key, _ in selector.select()):
                self.handle_request()

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), ConnectionError | TimeoutError):
            _log.exception("a page could not be served")


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 10

    def do_GET(self) -> None:
        accept, authorization = (self.headers.get(n, "") for n in ("Accept", "Authorization"))
        response = self.server.routes.get(self.path, accept, authorization)
        if response.rest is None:
            self._send(response)
        else:
            with closing(response.rest):
                self._stream(response, chain([response.body], response.rest))

    def _refuse(self) -> None:
        self._send(Response(HTTPStatus.METHOD_NOT_ALLOWED, b"these pages are read-only; use GET\n"))

    do_HEAD = do_GET
    do_POST = do_PUT = do_PATCH = do_DELETE = _refuse

    def _send(self, response: Response) -> None:
        body = response.body
        self.send_response(response.status)
        if len(body) > _COMPRESS_ABOVE_BYTES and self._accepts_gzip():
            body = gzip.compress(body, compresslevel=1)
            self.send_header("Content-Encoding", "gzip")
        self.send_header("Content-Length", str(len(body)))
        self._end_head(response)
        if self.command != "HEAD":
            self.wfile.write(body)

    def _stream(self, response: Response, pieces: Iterable[bytes]) -> None:
        """In chunks, if the client knows them: without the last, it can tell that this failed."""
        if is_chunked := self.request_version == "HTTP/1.1":
            self.protocol_version = self.request_version
        self.send_response(response.status)
        self.send_header("Connection", "close")
        if self._accepts_gzip():
            self.send_header("Content-Encoding", "gzip")
            pieces = _gzipped(pieces)
        if is_chunked:
            self.send_header("Transfer-Encoding", "chunked")
            pieces = (b"%x\r\n%b\r\n" % (len(p), p) for p in chain(filter(None, pieces), [b""]))
        self._end_head(response)
        if self.command != "HEAD":
            try:
                self.wfile.writelines(pieces)
            except GndError as error:
                _log.warning("the answer to %s was cut short: %s", quoted(self.path), error)

    def _accepts_gzip(self) -> bool:
        return "gzip" in self.headers.get("Accept-Encoding", "")

    def _end_head(self, response: Response) -> None:
        self.send_header("Content-Type", response.content_type)
        self.send_header("Allow", "GET, HEAD")
        self.send_header("Cache-Control", "no-store")
        self.send_header("X-Content-Type-Options", "nosniff")
        for name, value in response.headers:
            self.send_header(name, value)
        self.end_headers()

    def version_string(self) -> str:
        return "gnd-worker"

    def log_message(self, format: str, *args: Any) -> None:
        """Scrapes and probes would fill the worker's log."""
