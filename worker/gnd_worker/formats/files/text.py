"""Bytes to text: UTF-8, else the code page that spreadsheets on Windows save in."""

import logging
import re

from gnd_worker.formats.files.source import Source
from gnd_worker.model.errors import InputError
from gnd_worker.model.explain import quoted

log = logging.getLogger(__name__)

# What the letters of DOS, Macintosh and other code pages turn into when read as Windows-1252.
_FOREIGN = re.compile(r"[^\W\d][‚„†‡‰‹›ŸŠŽŒ£¥§¬±³¶¹¼½¾÷][a-z]|[^\0-\x7f]{5}|[ƒˆ˜¤¦¨¯¸]")
_NON_ASCII_WORD = re.compile(r"\w*[^\0-\x7f]\w*")


class LineDecoder:
    """Decodes each line by itself, so that one bad byte never changes how the others read."""

    def __init__(self, source: Source, sample: bytes) -> None:
        self._name = source.name
        self._has_said = False
        self._is_unicode = source.is_unicode or any(
            not line.isascii() and is_utf8(line) for line in sample.split(b"\n")
        )

    def decode(self, line: bytes) -> str:
        """Raises ValueError with the cause and the mend."""
        try:
            return line.decode()
        except UnicodeDecodeError as error:
            problem = f"the byte 0x{line[error.start]:02X} is not UTF-8"
        if self._is_unicode:
            raise ValueError(f"{problem}, though the rest of the file is; type the line again")
        text = line.decode("cp1252", errors="replace")
        if "\ufffd" in text or _FOREIGN.search(text):
            raise ValueError(f"{problem}, nor likely Windows-1252; save the file as UTF-8")
        if not self._has_said:
            self._has_said = True
            log.warning(
                "%s: not UTF-8, so read as Windows-1252; if %s looks wrong, save it as UTF-8",
                self._name,
                quoted(_NON_ASCII_WORD.findall(text)[0]),
            )
        return text


def decode_document(data: bytes, source: Source) -> str:
    """A whole file's text, with plain line ends."""
    try:
        text = data.decode()
    except UnicodeDecodeError:
        decoder = LineDecoder(source, data)
        lines: list[str] = []
        try:
            for line in data.split(b"\n"):
                lines.append(decoder.decode(line))
        except ValueError as error:
            raise InputError(f"{source.name}, line {len(lines) + 1}: {error}") from None
        text = "\n".join(lines)
    # Ctrl-Z ends a file that DOS tools have joined.
    return re.sub(r"\r+\n?", "\n", text.lstrip("\ufeff").rstrip("\x1a\0"))


def is_utf8(data: bytes) -> bool:
    """Quick for ASCII."""
    try:
        data.decode()
    except UnicodeDecodeError:
        return False
    return True
