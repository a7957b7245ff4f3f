"""Files that are read whole: telling their form, parsing JSON and XML, and writing JSON."""

import gzip
import json
import os
import re
import sys
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from gnd_worker.formats.files.source import Source, is_utf8
from gnd_worker.model.errors import InputError
from gnd_worker.model.explain import quoted

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element

DocumentForm = Literal["json", "xml", "sndlib", "stp", "gml", "dot"]

NETWORK_FORMS = (
    "give a table with a heading such as source,target, or JSON, GraphML, GML, DOT, RFC 8345,"
    " SNDlib or STP"
)
_START_BYTES = 64 * 1024
_SIGNS: dict[DocumentForm, bytes] = {
    "json": rb'\A(\s|//[^\n]*\n|```\w*\n)*+(\{|\[\s*[\[\]{"])',
    "xml": rb"\A\s*<(\?xml|!--|!DOCTYPE|(\w+:)?(graphml|networks?|gexf|html|data|rpc-reply)\b)",
    "sndlib": rb"^\s?\?SNDlib|^ ?(NODES|LINKS|DEMANDS) ?\( ?$",
    "stp": rb"^ ?(33D32945 |SECTION (Graph|Terminals) ?$)",
    # Before GML, as a DOT file may hold `graph [...]` too.
    "dot": rb'(^|\*/) ?(strict\s+)?(di)?graph(\s+[\w\x80-\xff.]+|\s*"[^"\n]*")?\s*\{',
    "gml": rb"(^|\" ) ?graph\s*\[",
}

_NOT_JSON = re.compile(
    r'("(?:[^"\\\n]|\\.)*+")|//[^\n]*|^```\w*$|,(?=(?:\s|//[^\n]*+)*+[\]}])', re.M
)

_XML_ENCODING = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)""")


def document_form(data: bytes) -> DocumentForm | None:
    """None for a table, and for anything unknown."""
    start = data[:_START_BYTES].lstrip(b"\xef\xbb\xbf").replace(b"\r", b"\n")
    start = re.sub(rb"[ \t]+", b" ", start)
    flags = re.IGNORECASE | re.MULTILINE
    return next((form for form, sign in _SIGNS.items() if re.search(sign, start, flags)), None)


def as_strict_json(text: str) -> str:
    """Blanks trailing commas, `//` comments and Markdown's fences, which JSON does not allow."""
    return _NOT_JSON.sub(lambda match: match[1] or " " * len(match[0]), text)


def parse_document(source: Source) -> dict[str, Any]:
    """The file's one object. A key given twice is refused, as one value would be lost."""
    text, name = source.text(), source.name
    try:
        try:
            document = json.loads(text, object_pairs_hook=_without_repeats)
        except json.JSONDecodeError:
            document = json.loads(as_strict_json(text), object_pairs_hook=_without_repeats)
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


def write_text(text: str, path: str | Path) -> None:
    """As UTF-8. Raises `InputError` if the path cannot be written."""
    try:
        Path(path).write_bytes(text.encode())
    except OSError as error:
        raise _cannot_write(path, error) from None


def write_whole(pieces: Iterable[bytes], path: str | Path) -> None:
    """The file is replaced only once all is on the disk. `-` is standard output; `.gz` packs."""
    if str(path) == "-":
        sys.stdout.buffer.writelines(pieces)
        return
    if Path(path).suffix.lower() == ".gz":
        pieces = (gzip.compress(piece, 1, mtime=0) for piece in pieces)
    # A pipe or a device cannot be replaced.
    is_special, target = Path(path).exists() and not Path(path).is_file(), Path(path).resolve()
    draft = Path(path) if is_special else target.with_name(f".{target.name[:99]}.{os.getpid()}")
    try:
        with draft.open("wb") as file:
            if target.is_file():
                draft.chmod(target.stat().st_mode)
            file.writelines(pieces)
            if not is_special:
                file.flush()
                os.fsync(file.fileno())
                draft.replace(target)
    except OSError as error:
        raise _cannot_write(path, error) from None
    finally:
        if not is_special and draft.exists():
            draft.unlink()


def _cannot_write(path: str | Path, error: OSError) -> InputError:
    return InputError(f"cannot write {path}: {error.strerror}; choose another path")


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields = dict(pairs)
    if len(fields) < len(pairs):
        key = Counter(key for key, _ in pairs).most_common(1)[0][0]
        raise ValueError(f"the field {quoted(key)} is given twice in {quoted(fields)}; keep one")
    return fields


def parse_xml(source: Source) -> "Element":
    """The root element. Tags lose their namespace."""
    from defusedxml import DefusedXmlException
    from defusedxml.ElementTree import ParseError, fromstring

    text = _xml_text(source)
    # Nothing may stand before the declaration, so blank lines move behind it and keep their count.
    text = re.sub(r"\A(\s+)(<\?xml[^>]*>)", r"\2\1", text)
    try:
        root = fromstring(text)
    except DefusedXmlException:
        mend = "which are never expanded; write their text in place and remove the DOCTYPE"
        raise InputError(f"{source.name}: the XML declares entities, {mend}") from None
    except ParseError as error:
        raise InputError(f"{source.name}: broken XML: {error}; mend it there") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root


def _xml_text(source: Source) -> str:
    """An editor that saves as UTF-8 leaves the declaration as it was, so UTF-8 is tried first."""
    data = source.whole
    declared = _XML_ENCODING.match(data)
    encoding = declared[1].decode() if declared else "utf-8"
    if source.is_unicode or encoding.lower().startswith("utf"):
        return source.text()
    try:
        return data.decode("utf-8" if is_utf8(data) else encoding)
    except (LookupError, ValueError):
        problem = f"cannot be read in its declared encoding, {quoted(encoding)}"
        raise InputError(f"{source.name}: {problem}; save it as UTF-8") from None
