"""Blocks of bytes to numbered lines, in bounded memory and with no work for each line."""

import re
from collections.abc import Iterator, Sequence

from gnd_worker.formats.files.source import Source
from gnd_worker.model.limits import MAX_MESSAGE_BYTES

# A dump may write each byte of a message as six. What is longer than this is cut here, which
# leaves it over the limit for a message, so it is refused like any other that is too large.
MAX_ITEM_BYTES = 8 * MAX_MESSAGE_BYTES
_BATCH_LINES = 8192

# The schema id in Confluent's five-byte framing may hold a line end.
_FRAMED_LINE = re.compile(rb"((?:(?:[^\n\0]*\t)?\0\0...(?=\{))?[^\n]*)\n", re.DOTALL)
_BYTE_ORDER_MARK = b"\xef\xbb\xbf"

Lines = tuple[list[bytes], Sequence[int]]


def all_lines(source: Source) -> Iterator[Lines]:
    """Runs of lines without their ends, each with the lines' numbers, as they arrive."""
    number = 1
    for text in _whole_lines(source.blocks):
        # Joining files leaves marks inside. Looking for one byte is far quicker than for three.
        if _BYTE_ORDER_MARK[0] in text:
            text = text.removeprefix(_BYTE_ORDER_MARK).replace(b"\n" + _BYTE_ORDER_MARK, b"\n")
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
