"""Reading schemas from a registry with Confluent's HTTP interface."""

import re
import ssl
from base64 import b64encode
from http import HTTPStatus
from http.client import HTTPException
from pathlib import Path
from urllib.error import HTTPError, URLError
from urllib.parse import quote, unquote
from urllib.request import Request, urlopen

import msgspec

from gnd_worker.model.certificates import distrust
from gnd_worker.model.errors import GndError, InputError

_URL = re.compile(
    r"(https?://)(?:(.*)@)?((?:[\w.-]+|\[[\da-f:.]+\])(?::\d{1,5})?(?:/[!-~]*)?)", re.I
)
_MAX_ANSWER_BYTES = 16 << 20
_MAX_REFERENCES = 200
# The registry's codes for a subject, a version and a schema that it does not have.
_NOT_FOUND = {40401, 40402, 40403}


class RegistryAwayError(GndError):
    """The registry gave no usable answer. That says nothing of the message: wait, and ask again."""


class SchemaError(Exception):
    """The registry answers, but has no such schema, or one that cannot be used."""


class Reference(msgspec.Struct):
    name: str
    subject: str
    version: int


class Schema(msgspec.Struct):
    text: str = msgspec.field(name="schema")
    type: str | None = msgspec.field(name="schemaType", default=None)
    """None is Avro."""
    references: list[Reference] | None = None


class _Refusal(msgspec.Struct):
    error_code: int


class SchemaRegistry:
    """A login stands in the URL, as USER:PASSWORD@. No error shows it."""

    def __init__(self, url: str, ca_file: Path | None, timeout: float) -> None:
        match = _URL.fullmatch(url.strip())
        if not match:
            raise InputError("schema_registry is no URL; write one such as http://localhost:8081")
        self._url = (match[1] + match[3]).rstrip("/")
        self._login = match[2] and b64encode(unquote(match[2]).encode()).decode()
        self._timeout = timeout
        self._tls = ssl.create_default_context()
        if ca_file:
            try:
                self._tls.load_verify_locations(ca_file)
            except OSError:
                raise InputError(f"ssl_ca_file: no certificates in {ca_file}; give PEM") from None

    def schema(self, schema_id: int | str) -> Schema:
        """By its number, or by its GUID."""
        return self._get(f"schemas/{'ids' if isinstance(schema_id, int) else 'guids'}/{schema_id}")

    def referenced(self, schema: Schema) -> dict[str, Schema]:
        """All that a schema builds on, by name, each after those that it needs itself."""
        found: dict[str, Schema] = {}
        seen: set[str] = set()

        def visit(user: Schema) -> None:
            for reference in user.references or ():
                if reference.name in seen:
                    continue
                seen.add(reference.name)
                if len(seen) > _MAX_REFERENCES:
                    raise SchemaError(f"it refers to over {_MAX_REFERENCES} other schemas")
                subject = quote(reference.subject, safe="")
                used = self._get(f"subjects/{subject}/versions/{reference.version}?deleted=true")
                visit(used)
                found[reference.name] = used

        visit(schema)
        return found

    def _get(self, path: str) -> Schema:
        # No `format` is asked for: registries disagree on it, and some refuse it for Avro.
        request = Request(f"{self._url}/{path}")
        if self._login:
            request.add_unredirected_header("Authorization", f"Basic {self._login}")
        try:
            with urlopen(request, timeout=self._timeout, context=self._tls) as answer:
                return msgspec.json.decode(answer.read(_MAX_ANSWER_BYTES), type=Schema)
        except HTTPError as error:
            with error:
                raise self._refusal(error) from None
        except (OSError, HTTPException) as error:
            cause = error.reason if isinstance(error, URLError) else error
            if isinstance(cause, ssl.SSLCertVerificationError):
                raise self._away(f"cannot be used: {distrust(cause)}") from None
            raise self._away(
                f"does not answer ({getattr(cause, 'strerror', 0) or cause})"
            ) from None
        except ValueError:
            raise self._away("answers with something that is no schema; check its URL") from None

    def _refusal(self, error: HTTPError) -> Exception:
        if error.code in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN):
            return self._away(f"refuses the login ({error.code}); put USER:PASSWORD@ in its URL")
        if error.code != HTTPStatus.NOT_FOUND:
            return self._away(f"answers with status {error.code}")
        # A wrong URL gives 404 too, and must not turn every request into a dead letter.
        try:
            code = msgspec.json.decode(error.read(_MAX_ANSWER_BYTES), type=_Refusal).error_code
        except (ValueError, OSError, HTTPException):
            code = None
        if code in _NOT_FOUND:
            # Karapace gives 40403 also for a schema that the login may not read.
            return SchemaError("the registry has no such schema, or hides it from this login")
        return self._away("answers with status 404; check its URL")

    def _away(self, cause: str) -> RegistryAwayError:
        return RegistryAwayError(f"the schema registry at {self._url} {cause}")
