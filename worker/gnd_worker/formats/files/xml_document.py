"""XML without entities, namespaces or surprises of encoding."""

import re
from xml.etree.ElementTree import Element

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import ParseError, fromstring

from gnd_worker.formats.files.source import Source
from gnd_worker.formats.files.text import decode_document
from gnd_worker.model.errors import InputError
from gnd_worker.model.explain import quoted

_DECLARED = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)""")


def parse_xml(data: bytes, source: Source) -> Element:
    """The root element. Tags lose their namespace."""
    text = _decoded(data, source)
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


def _decoded(data: bytes, source: Source) -> str:
    """An editor that saves as UTF-8 leaves the declaration as it was, so UTF-8 is tried first."""
    declared = _DECLARED.match(data)
    encoding = declared[1].decode() if declared else "utf-8"
    if not source.is_unicode and not encoding.lower().startswith("utf"):
        try:
            return data.decode()
        except UnicodeDecodeError:
            pass
        try:
            return data.decode(encoding)
        except (LookupError, ValueError):
            problem = f"cannot be read in its declared encoding, {quoted(encoding)}"
            raise InputError(f"{source.name}: {problem}; save it as UTF-8") from None
    return decode_document(data, source)
