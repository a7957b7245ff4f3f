"""Tells apart the forms that are read whole, by how they start."""

import re
from typing import Literal

DocumentForm = Literal["json", "xml", "sndlib", "stp", "gml", "dot"]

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


def document_form(data: bytes) -> DocumentForm | None:
    """None for a table, and for anything unknown."""
    start = data[:_START_BYTES].lstrip(b"\xef\xbb\xbf").replace(b"\r", b"\n")
    start = re.sub(rb"[ \t]+", b" ", start)
    flags = re.IGNORECASE | re.MULTILINE
    return next((form for form, sign in _SIGNS.items() if re.search(sign, start, flags)), None)
