"""A file or standard input as blocks, lines or text: unpacked, and decoded to UTF-8."""

import codecs
import io
import logging
import os
import re
import stat
import sys
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import cast

from gnd_worker.model.errors import InputError
from gnd_worker.model.explain import did_you_mean, quoted
from gnd_worker.model.limits import MAX_ID_LENGTH, MAX_MESSAGE_BYTES

log = logging.getLogger(__name__)

BLOCK_BYTES = 256 * 1024
MAX_DOCUMENT_BYTES = 256 * 2**20
# Real networks pack to about a twentieth. What packs far better is made to exhaust memory.
MAX_PACKING_RATIO = 100
_ANY_RATIO_BYTES = 8 * 2**20

_GZIP = b"\x1f\x8b\x08"
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_OTHER_CONTAINERS = {
    b"\x28\xb5\x2f\xfd": "packed with zstd; unpack it, or use gzip",
    b"\xfd7zX": "packed with xz; unpack it, or use gzip",
    b"BZh9": "packed with bzip2; unpack it, or use gzip",
    b"PAR1": "a Parquet file; export it as CSV",
}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_UNMARKED = {rb"([^\0]\0){4}": "utf-16-le", rb"(\0[^\0]){4}": "utf-16-be"}

# A broken UTF-16 unit becomes a broken UTF-8 byte, so that only its own line is refused.
codecs.register_error("gnd-broken", lambda error: ("\udcff", cast(UnicodeDecodeError, error).end))

# A dump may write each byte of a message as six. What is longer than this is cut here, which
# leaves it over the limit for a message, so it is refused like any other that is too large.
MAX_ITEM_BYTES = 8 * MAX_MESSAGE_BYTES
_BATCH_LINES = 8192

# The schema id in Confluent's five-byte framing may hold a line end.
_FRAMED_LINE = re.compile(rb"((?:(?:[^\n\0]*\t)?\0\0...(?=\{))?[^\n]*)\n", re.DOTALL)

Lines = tuple[list[bytes], Sequence[int]]

# What the letters of DOS, Macintosh and other code pages turn into when read as Windows-1252.
_FOREIGN = re.compile(r"[^\W\d][‚„†‡‰‹›ŸŠŽŒ£¥§¬±³¶¹¼½¾÷][a-z]|[^\0-\x7f]{5}|[ƒˆ˜¤¦¨¯¸]")
_NON_ASCII_WORD = re.compile(r"\w*[^\0-\x7f]\w*")


class Source:
    """Input that is read once, as it arrives."""

    def __init__(
        self, stream: io.BufferedIOBase, name: str, size: int | None, part: str | None = None
    ) -> None:
        self.name = name
        self.part = part
        """What follows `#` in the name: a workbook's sheet, or one of a file's networks."""
        self.is_unicode = False
        """Whether the input says that it is Unicode, so that no code page need be considered."""
        self._size = size
        self._bytes_read = 0
        self.blocks = self._read(stream)

    @property
    def stem(self) -> str:
        """The file's name without its folder, `.gz` and extension."""
        if self._size is None:
            return "network"
        stem = Path(re.sub(r"(?i)\.gz$", "", self.name)).stem
        return stem.encode(errors="replace").decode()[:MAX_ID_LENGTH]

    @property
    def progress(self) -> float | None:
        """The share read so far, where the size is known."""
        return min(1.0, self._bytes_read / self._size) if self._size else None

    def is_workbook(self) -> bool:
        """Whether it starts as a spreadsheet does."""
        return self.peek(bool).startswith(_WORKBOOKS)

    def peek(self, is_enough: Callable[[bytes], bool]) -> bytes:
        """The input's start, up to its end if it is never enough. It stays to be read."""
        seen: list[bytes] = []
        for block in self.blocks:
            seen.append(block)
            if is_enough(b"".join(seen)):
                break
        self.blocks = chain(seen, self.blocks)
        return b"".join(seen)

    @cached_property
    def whole(self) -> bytes:
        """All of the input, for a form that cannot be streamed."""
        data = bytearray()
        for block in self.blocks:
            data += block
            if len(data) > MAX_DOCUMENT_BYTES:
                limit = MAX_DOCUMENT_BYTES // 2**20
                raise InputError(f"{self.name}: over the limit of {limit} MiB; use a smaller file")
            if len(data) > max(_ANY_RATIO_BYTES, MAX_PACKING_RATIO * self._bytes_read):
                raise InputError(
                    f"{self.name}: unpacks to over the limit of {MAX_PACKING_RATIO} times its size;"
                    " if you trust it, unpack it first"
                )
        return bytes(data)

    def text(self) -> str:
        """All of the input as text, with plain line ends."""
        try:
            text = self.whole.decode()
        except UnicodeDecodeError:
            decoder = LineDecoder(self, self.whole)
            lines: list[str] = []
            try:
                for line in self.whole.split(b"\n"):
                    lines.append(decoder.decode(line))
            except ValueError as error:
                raise InputError(f"{self.name}, line {len(lines) + 1}: {error}") from None
            text = "\n".join(lines)
        # Ctrl-Z ends a file that DOS tools have joined.
        return re.sub(r"\r+\n?", "\n", text.lstrip("\ufeff").rstrip("\x1a\0"))

    def _read(self, stream: io.BufferedIOBase) -> Iterator[bytes]:
        start, blocks = _start_of(self._raw(stream))
        if start.startswith(_GZIP):
            start, blocks = _start_of(self._unpacked(blocks))
        if start[:4] in _OTHER_CONTAINERS:
            raise InputError(f"{self.name}: this is {_OTHER_CONTAINERS[start[:4]]}")
        if start.startswith(_WORKBOOKS):
            yield from blocks
            return
        mark, encoding = _encoding_of(start)
        self.is_unicode = encoding is not None
        blocks = chain([next(blocks, b"")[len(mark) :]], blocks)
        if encoding not in (None, "utf-8"):
            texts = codecs.iterdecode(blocks, str(encoding), "gnd-broken")
            blocks = (text.encode(errors="surrogateescape") for text in texts)
        start, blocks = _start_of(blocks)
        if b"\r" in start[:-1] and b"\n" not in start and b"\0" not in start:
            blocks = (block.replace(b"\r\n", b"\n").replace(b"\r", b"\n") for block in blocks)
        yield from blocks

    def _raw(self, stream: io.BufferedIOBase) -> Iterator[bytes]:
        try:
            while block := stream.read1(BLOCK_BYTES):
                self._bytes_read += len(block)
                yield block
        except OSError as error:
            raise InputError(f"cannot read {self.name}: {error.strerror}") from None

    def _unpacked(self, blocks: Iterator[bytes]) -> Iterator[bytes]:
        """Unlike `gzip.open`, this hands over what it has without waiting for more input."""
        member = zlib.decompressobj(zlib.MAX_WBITS | 16)
        try:
            for packed in blocks:
                while packed := packed.lstrip(b"\0") if member.eof else packed:
                    if member.eof:
                        member = zlib.decompressobj(zlib.MAX_WBITS | 16)
                    yield member.decompress(packed, BLOCK_BYTES)
                    packed = member.unused_data if member.eof else member.unconsumed_tail
            yield member.flush()
        except zlib.error:
            raise InputError(f"{self.name}: the gzip data is damaged; copy it again") from None
        if not member.eof:
            raise InputError(f"{self.name}: the gzip data is cut short; copy it again")


@contextmanager
def open_source(source: str | Path) -> Iterator[Source]:
    """Open a file, or standard input for `-`. `FILE#PART` names a part of the file."""
    if source == "-":
        yield Source(cast(io.BufferedIOBase, sys.stdin.buffer), "standard input", None)
        return
    path, part = Path(source), None
    whole, mark, rest = str(source).rpartition("#")
    if mark and not os.path.lexists(path) and Path(whole).is_file():
        path, part, source = Path(whole), rest, whole
    try:
        stream = path.open("rb")
    except OSError as error:
        beside = (other.name for other in path.parent.glob("*"))
        is_missing = isinstance(error, FileNotFoundError)
        mend = did_you_mean(path.name, beside, "; check the path") if is_missing else ""
        raise InputError(f"cannot read {source}: {error.strerror}{mend}") from None
    with stream:
        status = os.fstat(stream.fileno())
        size = status.st_size if stat.S_ISREG(status.st_mode) else None
        yield Source(stream, str(source), size, part)


def _start_of(blocks: Iterator[bytes]) -> tuple[bytes, Iterator[bytes]]:
    """Enough bytes to hold any mark, and the same blocks again with those as the first."""
    start = b""
    for block in blocks:
        start += block
        if len(start) >= 8:
            break
    return start, chain([start], blocks)


def _encoding_of(start: bytes) -> tuple[bytes, str | None]:
    # If the lines are plainly single bytes, what looks like a mark is only a bad first line.
    has_bare_line_end = b"\n" in start[:-1] and b"\0" not in start
    is_narrow = has_bare_line_end or re.search(rb'\n\{ ?"\w+"', start)
    if is_narrow and not start.startswith(codecs.BOM_UTF8):
        return b"", None
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return mark, encoding
    for pattern, encoding in _UNMARKED.items():
        if re.match(pattern, start):
            return b"", encoding
    return b"", None


def all_lines(source: Source) -> Iterator[Lines]:
    """Runs of lines without their ends, each with the lines' numbers, as they arrive."""
    number = 1
    for text in _whole_lines(source.blocks):
        # Joining files leaves marks inside. Looking for one byte is far quicker than for three.
        if codecs.BOM_UTF8[0] in text:
            text = text.removeprefix(codecs.BOM_UTF8).replace(b"\n" + codecs.BOM_UTF8, b"\n")
        lines = split_lines(text)
        for start in range(0, len(lines), _BATCH_LINES):
            run = lines[start : start + _BATCH_LINES]
            yield run, range(number, number + len(run))
            number += len(run)


def filled_lines(source: Source, noise: re.Pattern[bytes]) -> Iterator[Lines]:
    """The same without blank lines and `noise`."""
    for lines, numbers in all_lines(source):
        if min(lines) >= b"{":
            yield lines, numbers
            continue
        if not any(lines):
            continue
        lines = [line.rstrip(b"\x1a") for line in lines]
        if kept := [
            at for at, line in enumerate(lines) if line.strip() and not noise.fullmatch(line)
        ]:
            yield [lines[index] for index in kept], [numbers[index] for index in kept]


def split_lines(text: bytes) -> list[bytes]:
    """The lines of `text` that have an end."""
    if b"\0" in text:
        return [
            line.removesuffix(b"\r")
            for line in _FRAMED_LINE.findall(text, 0, text.rfind(b"\n") + 1)
        ]
    if b"\r" in text:
        lines = text.splitlines()
        # That is quicker than replacing, but splits at a carriage return inside a line too.
        if text.endswith(b"\n") and len(lines) == text.count(b"\n"):
            return lines
        text = text.replace(b"\r\n", b"\n")
    lines = text.split(b"\n")
    lines.pop()
    return lines


def _whole_lines(blocks: Iterator[bytes]) -> Iterator[bytes]:
    begun = bytearray()
    for block in blocks:
        end = block.rfind(b"\n") + 1
        if end and b"\0\0" in (begun[-4:] + block[max(0, end - 5) : end])[-5:]:
            # This line end may lie inside a frame.
            end = block.rfind(b"\n", 0, max(0, end - 5)) + 1
        if end:
            yield b"".join((begun, memoryview(block)[:end]))
            begun = bytearray(block[end:])
        elif len(begun) < MAX_ITEM_BYTES or b"\n" in block:
            begun += block
    if begun:
        yield bytes(begun) if begun.endswith(b"\n") else bytes(begun + b"\n")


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


def is_utf8(data: bytes) -> bool:
    """Quick for ASCII."""
    try:
        data.decode()
    except UnicodeDecodeError:
        return False
    return True
