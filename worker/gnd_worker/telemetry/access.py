"""Who may see the page and the lookups. The probes and the metrics are open to all."""

import hashlib
import hmac
from base64 import b64decode
from http import HTTPStatus

from gnd_worker.telemetry.response import Response, refusal

# A browser cannot be given a bearer token, but it asks its user for a Basic login.
_CHALLENGES = (
    ("WWW-Authenticate", 'Bearer realm="gnd-worker"'),
    ("WWW-Authenticate", 'Basic realm="gnd-worker", charset="UTF-8"'),
)


class Access:
    """Each method takes the Authorization header, and gives the refusal, if there is one."""

    def __init__(self, token: str | None, *, on_loopback: bool) -> None:
        self._digest = None if token is None else hashlib.sha256(token.encode()).digest()
        self._on_loopback = on_loopback

    def to_the_page(self, authorization: str) -> Response | None:
        # Digests have one length, so the comparison's time tells nothing of the token's either.
        offered = hashlib.sha256(_token_in(authorization)).digest()
        if self._digest is None or hmac.compare_digest(offered, self._digest):
            return None
        message = (
            "this needs the worker's --api-token: send 'Authorization: Bearer TOKEN', or in a "
            "browser, give the token as the password, with any user name"
        )
        refused = refusal(HTTPStatus.UNAUTHORIZED, "unauthorized", message)
        return refused._replace(headers=_CHALLENGES)

    def to_lookups(self, authorization: str) -> Response | None:
        if self._digest is None and not self._on_loopback:
            message = "lookups are off, as --listen is open to other machines; set --api-token"
            return refusal(HTTPStatus.FORBIDDEN, "token_not_set", message)
        return self.to_the_page(authorization)


def _token_in(authorization: str) -> bytes:
    scheme, _, credentials = authorization.strip().partition(" ")
    match scheme.lower():
        case "bearer":
            return credentials.strip().encode(errors="replace")
        case "basic":
            try:
                return b64decode(credentials).partition(b":")[2]
            except ValueError:
                return b""
    return b""
