"""A JSON file that is read whole: a network or a plan."""

import json
import re
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from gnd_worker.model.errors import InputError
from gnd_worker.model.explain import quoted

_SLIP = re.compile(r'("(?:[^"\\\n]|\\.)*+")|//[^\n]*|^```\w*$|,(?=(?:\s|//[^\n]*+)*+[\]}])', re.M)


def without_slips(text: str) -> str:
    """Blanks trailing commas, `//` comments and Markdown's fences, which JSON does not allow."""
    return _SLIP.sub(lambda match: match[1] or " " * len(match[0]), text)


def parse_document(text: str, name: str) -> dict[str, Any]:
    """The file's one object. A key given twice is refused, as one value would be lost."""
    try:
        try:
            document = json.loads(text, object_pairs_hook=_without_repeats)
        except json.JSONDecodeError:
            document = json.loads(without_slips(text), object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        place = f"{name}, line {error.lineno}, column {error.colno}"
        if error.msg == "Extra data" and text[error.pos] == "{":
            problem = "a second JSON object, as in a recording of requests; give a file with one"
            raise InputError(f"{place}: {problem}") from None
        cause = error.msg.removesuffix(" at")
        near = quoted(text[max(0, error.pos - 20) : error.pos + 20])
        raise InputError(f"{place}: broken JSON: {cause} near {near}; mend it there") from None
    except RecursionError:
        raise InputError(f"{name}: the JSON is nested too deeply; check the file") from None
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None
    if not isinstance(document, dict):
        raise InputError(f"{name}: expected one JSON object, in braces; check the file")
    return document


def refuse_newer(version: object, known: int, name: str) -> None:
    """A newer file may mean something else by the same fields."""
    if type(version) is int and version > known:
        raise InputError(
            f"{name}: this file has format version {version}, and this release reads up to"
            f" {known}; upgrade gnd-worker"
        )


def document_text(document: Mapping[str, Any]) -> str:
    """JSON with a line for each field and each item of a list, to read and to diff."""

    def shown(value: Any) -> str:
        if isinstance(value, list) and value and isinstance(value[0], dict):
            return "[\n" + ",\n".join(f"    {shown(item)}" for item in value) + "\n  ]"
        return json.dumps(value, ensure_ascii=False)

    fields = (f"  {shown(key)}: {shown(value)}" for key, value in document.items())
    return "{\n" + ",\n".join(fields) + "\n}\n"


def write_document(document: Mapping[str, Any], path: str | Path) -> None:
    """Write `document_text` as UTF-8."""
    write_text(document_text(document), path)


def write_text(text: str, path: str | Path) -> None:
    """As UTF-8. Raises `InputError` if the path cannot be written."""
    try:
        Path(path).write_bytes(text.encode())
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}; choose another path") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields = dict(pairs)
    if len(fields) < len(pairs):
        key = Counter(key for key, _ in pairs).most_common(1)[0][0]
        raise ValueError(f"the field {quoted(key)} is given twice in {quoted(fields)}; keep one")
    return fields
