"""What both client libraries log in with: TLS files, and tokens for OAUTHBEARER."""

import logging
import re
import ssl
import threading
import time
from base64 import b64encode, urlsafe_b64decode
from contextlib import suppress
from http import HTTPStatus
from http.client import HTTPException
from typing import NamedTuple
from urllib.error import HTTPError, URLError
from urllib.parse import quote, urlencode
from urllib.request import Request, urlopen

import msgspec

from gnd_worker.kafka.connection import ConnectionSettings
from gnd_worker.kafka.interface import AccessError, BrokerError
from gnd_worker.model.certificates import distrust
from gnd_worker.model.errors import GndError, InputError

_log = logging.getLogger(__name__)

_MAX_ANSWER_BYTES = 1 << 20
_UNSTATED_SECONDS = 300
_RETRY_SECONDS = 5
_MARGIN_SECONDS = 30
_PASSING = (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS)
# Some servers decode the login as a form and some do not, so only what must be is escaped.
_UNESCAPED = "".join(set(map(chr, range(33, 127))) - set("%+:"))


def tls_context(connection: ConnectionSettings) -> ssl.SSLContext | None:
    """Verifies the broker's certificate and its name. None where TLS is not used.

    It is made at start-up, so that a bad file is named before any connection is tried.
    """
    if not connection.protocol.endswith("SSL"):
        return None
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    try:
        if connection.ssl_ca_file:
            context.load_verify_locations(connection.ssl_ca_file)
        else:
            context.load_default_certs()
    except OSError:
        raise InputError(
            f"ssl_ca_file: cannot read certificates from {connection.ssl_ca_file}; give a PEM file"
        ) from None
    if connection.ssl_cert_file:
        # Without a password, OpenSSL would wait for one on the terminal.
        password = connection.key_secret() or ""
        try:
            context.load_cert_chain(connection.ssl_cert_file, connection.ssl_key_file, password)
        except OSError:
            raise InputError(
                f"cannot use the certificate {connection.ssl_cert_file} with the key in "
                f"{connection.ssl_key_file or 'the same file'}; both must be PEM and belong "
                "together, and an encrypted key needs its ssl_key_password"
            ) from None
    return context


class Token(NamedTuple):
    text: str
    expires: float
    """In seconds since 1970, and a little early."""


class _Answer(msgspec.Struct):
    access_token: str = ""
    expires_in: float | None = None
    error: str = ""


class _Claims(msgspec.Struct):
    exp: float


class TokenSource:
    """One token, by OAuth's client credentials grant, serves all connections.

    It is renewed halfway through its life, before any of them logs in again.
    """

    def __init__(self, connection: ConnectionSettings) -> None:
        self._connection = connection
        login = connection.sasl_username, connection.sasl_secret()
        escaped = ":".join(quote(part or "", safe=_UNESCAPED) for part in login)
        self._authorization = f"Basic {b64encode(escaped.encode()).decode()}"
        self._tls = ssl.create_default_context()
        if connection.ssl_ca_file:
            self._tls.load_verify_locations(connection.ssl_ca_file)
        self._lock = threading.Lock()
        self._token = Token("", 0)
        self._renew_at = 0.0

    def token(self) -> Token:
        """While the server is away, the last token serves until it expires."""
        with self._lock:
            now = time.time()
            if now >= min(self._renew_at, self._token.expires):
                try:
                    self._token = self._fetch()
                    self._renew_at = (now + self._token.expires) / 2
                except GndError as error:
                    if time.time() >= self._token.expires:
                        raise
                    _log.warning("%s; the last token is still good", error)
                    self._renew_at = time.time() + _RETRY_SECONDS
            return self._token

    def _fetch(self) -> Token:
        connection = self._connection
        form = {"grant_type": "client_credentials", "scope": connection.sasl_scope}
        body = urlencode({name: value for name, value in form.items() if value}).encode()
        request = Request(str(connection.sasl_token_url), body, {"Accept": "application/json"})
        request.add_unredirected_header("Authorization", self._authorization)
        failed = f"cannot get a token from {connection.sasl_token_url}"
        try:
            with urlopen(request, timeout=connection.broker_timeout, context=self._tls) as response:
                answer = _read(response.read(_MAX_ANSWER_BYTES))
        except HTTPError as error:
            with error:
                raise _refusal(failed, error) from None
        except (OSError, HTTPException) as error:
            cause = error.reason if isinstance(error, URLError) else error
            if isinstance(cause, ssl.SSLCertVerificationError):
                raise AccessError(f"{failed}: {distrust(cause)}") from None
            raise BrokerError(f"{failed}: {getattr(cause, 'strerror', 0) or cause}") from None
        if not re.fullmatch(r"[!-~]+", answer.access_token):
            raise BrokerError(f"{failed}: its answer has no access_token; check sasl_token_url")
        # A token that runs out on its way to the broker would look like a refused one.
        expires = _expiry(answer)
        return Token(
            answer.access_token, expires - min(_MARGIN_SECONDS, (expires - time.time()) / 10)
        )


def _read(body: bytes) -> _Answer:
    try:
        return msgspec.json.decode(body, type=_Answer, strict=False)
    except ValueError:
        return _Answer()


def _refusal(failed: str, error: HTTPError) -> GndError:
    if error.code >= HTTPStatus.INTERNAL_SERVER_ERROR or error.code in _PASSING:
        return BrokerError(f"{failed}: it answers with status {error.code}")
    said = ""
    with suppress(OSError, HTTPException):
        said = _read(error.read(_MAX_ANSWER_BYTES)).error
    # Only OAuth's own codes are shown: free text might echo the secret.
    cause = said if re.fullmatch(r"(invalid|unauthorized|unsupported)_\w+", said) else error.code
    return AccessError(
        f"{failed}: it refuses ({cause}); check the URL, the client id in sasl_username, "
        "the secret in sasl_password, and sasl_scope"
    )


def _expiry(answer: _Answer) -> float:
    """The earlier of what the server says and what the token says, if it is a JWT."""
    ends = [time.time() + answer.expires_in] if answer.expires_in else []
    with suppress(ValueError, IndexError):
        claims = urlsafe_b64decode(answer.access_token.split(".")[1] + "==")
        # A clock that is far off must not make every token look spent.
        if (end := msgspec.json.decode(claims, type=_Claims).exp) > time.time():
            ends.append(end)
    return min(ends, default=time.time() + _UNSTATED_SECONDS)
