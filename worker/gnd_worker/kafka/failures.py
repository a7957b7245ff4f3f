"""Both libraries' failures as the interface's errors, in the same words."""

import re
import time
from collections.abc import Callable
from typing import TypeVar

from kafka.errors import for_code

from gnd_worker.kafka.connection import ConnectionSettings
from gnd_worker.kafka.interface import (
    AccessError,
    BrokerError,
    FencedError,
    RecordRefusedError,
    SettingsRefusedError,
    TimedOutError,
    TooLargeError,
)
from gnd_worker.model.errors import GndError

T = TypeVar("T")

# Error codes of the Kafka protocol.
_CORRUPT_MESSAGE = 2
UNKNOWN_TOPIC = 3
TOPIC_NOT_AUTHORIZED = 29
GROUP_NOT_AUTHORIZED = 30
TOPIC_EXISTS = 36
INVALID_PARTITIONS = 37
GROUP_NOT_FOUND = 69
_FENCED = {22, 25, 47, 48, 49, 82, 90}
_TOO_LARGE = {10, 18}
# Brokers before 2.4 call a message without a key on a compacted topic corrupt.
_RECORD_REFUSED = {_CORRUPT_MESSAGE, 32, 87}
_SETTINGS_REFUSED = {40, 42, 44}
_LOGIN_REFUSED = 58
_MECHANISM_REFUSED = 33
_ACL = "ask for the ACLs in docs/security.md"
_REFUSALS = {
    17: "that is no valid topic name; use up to 249 letters, digits, dots, dashes and underscores",
    24: "the broker refuses the group's name; choose another",
    26: "the broker does not allow this session timeout; see its group.min.session.timeout.ms",
    TOPIC_NOT_AUTHORIZED: f"this user is not authorized for the topic; {_ACL}",
    GROUP_NOT_AUTHORIZED: f"this user is not authorized for the group; {_ACL}",
    31: f"this user is not authorized for the cluster; {_ACL}",
    35: "the broker is too old for this request; use Kafka 2.8 or later",
    40: "the broker refuses the topic's settings; create the topic yourself",
    42: "the broker finds the request invalid",
    44: "a policy of the broker forbids it; ask the cluster's operator",
    50: "the transaction timeout is over the broker's transaction.max.timeout.ms; lower it",
    53: f"this user is not authorized for the transactional id; {_ACL}",
}
_TLS_REFUSALS = (
    (
        r"hostname mismatch|address mismatch",
        "the broker's certificate is for another name; use the name in it as the address",
    ),
    (
        r"certificate.verify.failed",
        "the broker's certificate is not trusted, has expired or is for another name; "
        "set ssl_ca_file to the authority that signed it",
    ),
    (
        r"alert.(bad.cert|cert|unknown.ca)",
        "the broker refuses this client's certificate, or wants one; "
        "set ssl_cert_file and ssl_key_file to a pair that it trusts",
    ),
    (r"wrong.version.number", "this port does not speak TLS; check security_protocol"),
)
_RETRY_SECONDS = 0.05


class NotReadyError(BrokerError):
    """An error that Kafka marks as retriable, as when a new topic's leader is on its way."""


class FirstFailure:
    """Around each call of a producer: after one has failed all fail alike, so none commits."""

    def __init__(self) -> None:
        self._error: BaseException | None = None

    def __enter__(self) -> None:
        if self._error is not None:
            raise self._error

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        self._error = error


def from_code(connection: ConnectionSettings, doing: str, code: int, detail: str) -> GndError:
    """For an error that a broker sent. `doing` is such as "read topic 'a'"."""
    if code == _LOGIN_REFUSED:
        return login_refused(connection)
    if code == _MECHANISM_REFUSED:
        return mechanism_refused(connection)
    if code in _REFUSALS:
        refusal = SettingsRefusedError if code in _SETTINGS_REFUSED else AccessError
        return refusal(f"cannot {doing}: {_REFUSALS[code]} (the broker says: {detail})")
    if code in _FENCED:
        return FencedError(f"cannot {doing}: this worker was fenced ({detail})")
    if code in _TOO_LARGE:
        return too_large(doing)
    if code in _RECORD_REFUSED and doing.startswith("write"):
        return RecordRefusedError(f"cannot {doing}: a message was refused ({detail})")
    if code == UNKNOWN_TOPIC:
        return NotReadyError(f"cannot {doing}: there is no such topic or partition")
    retriable = code == _CORRUPT_MESSAGE or for_code(code).retriable
    return (NotReadyError if retriable else BrokerError)(f"cannot {doing}: {detail}")


def from_transport(connection: ConnectionSettings, detail: str) -> GndError:
    """For a connection that failed. Both libraries pass on OpenSSL's words."""
    servers = connection.bootstrap_servers
    for pattern, cause in _TLS_REFUSALS:
        if re.search(pattern, detail, re.IGNORECASE):
            return AccessError(f"cannot connect to {servers}: {cause}")
    if re.search("refused", detail, re.IGNORECASE):
        detail = "connection refused"
    elif re.search("disconnected|reset by peer|EOF|frame length", detail, re.IGNORECASE):
        detail = f"it hung up; if that goes on, check security_protocol, now {connection.protocol}"
    return BrokerError(f"no broker answers at {servers} ({detail})")


def login_refused(connection: ConnectionSettings) -> AccessError:
    if connection.sasl_token_url:
        return AccessError(
            f"cannot log in to {connection.bootstrap_servers}: authentication failed, as the "
            "broker refuses the token; check sasl_scope, sasl_extensions and the token's audience"
        )
    return AccessError(
        f"cannot log in to {connection.bootstrap_servers} as {connection.sasl_username!r} with "
        f"{connection.sasl_mechanism}: authentication failed; check the user name and password"
    )


def mechanism_refused(connection: ConnectionSettings) -> AccessError:
    return AccessError(
        f"cannot log in to {connection.bootstrap_servers}: it does not offer "
        f"{connection.sasl_mechanism}; set sasl_mechanism to one that it does"
    )


def timed_out(connection: ConnectionSettings, doing: str) -> TimedOutError:
    return TimedOutError(
        f"cannot {doing}: no answer from {connection.bootstrap_servers} "
        f"within {connection.broker_timeout:g} s"
    )


def too_large(doing: str) -> TooLargeError:
    return TooLargeError(f"cannot {doing}: a message is over the topic's max.message.bytes")


def when_ready(connection: ConnectionSettings, call: Callable[[], T]) -> T:
    """Repeats a call that raises NotReadyError, for as long as the timeout."""
    deadline = time.monotonic() + connection.broker_timeout
    while True:
        try:
            return call()
        except NotReadyError:
            if time.monotonic() > deadline:
                raise
            time.sleep(_RETRY_SECONDS)
