"""`gnd record`."""

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gnd_worker.cli import options
from gnd_worker.model.errors import InputError

if TYPE_CHECKING:
    from gnd_worker.kafka.connection import TopicSettings

log = logging.getLogger(__name__)


def _range(text: str, *names: str, **limits: Any) -> Any:
    return typer.Option(*names, help=text, rich_help_panel="Range", **limits)


def record(
    *,
    file: Annotated[
        Path | None,
        typer.Argument(
            metavar="[FILE]", help="Gzipped if it ends in .gz. Default: standard output."
        ),
    ] = None,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="The same as FILE.")] = None,
    partitions: Annotated[
        list[int] | None, _range("Only this one. May be repeated.", "--partition", min=0)
    ] = None,
    from_offset: Annotated[int | None, _range("The first offset.", min=0)] = None,
    to_offset: Annotated[int | None, _range("Stop before this offset.", min=0)] = None,
    since: Annotated[
        str | None, _range("Start at this time: 2025-03-01T12:00Z, or an age such as 15m.")
    ] = None,
    until: Annotated[str | None, _range("Stop before this time.")] = None,
    settings: Annotated["TopicSettings", options.connection(options.REGISTRY)],
) -> None:
    """Write a topic's committed records to a file, with keys, headers and times, up to its end."""
    from gnd_worker.cli.sources import topic_recording
    from gnd_worker.cli.stderr import progress_bar
    from gnd_worker.formats.messages.decoding import schema_named
    from gnd_worker.formats.recordings.envelopes import record_line
    from gnd_worker.tools.recorder import TopicRange, parse_time

    if file and output:
        raise InputError("give FILE or --output, not both; the topic goes in --topic")
    times = parse_time(since, "--since"), parse_time(until, "--until")
    topic = settings.requests_topic
    wanted = TopicRange(topic, set(partitions or ()), from_offset, to_offset, *times)
    count = encoded = 0
    with (
        closing(topic_recording(wanted, settings)) as batches,
        _writing(file or output) as write,
        progress_bar("recording") as update,
    ):
        for batch in batches:
            records = batch.records()
            write(b"".join(map(record_line, records)))
            count += len(records)
            encoded += sum(bool(r.value and schema_named(r.value, r.headers)) for r in records)
            update(batch.progress, f"{count:,} records")
    log.info("recorded %s records of %s", f"{count:,}", topic)
    if encoded and not settings.schema_registry:
        log.warning("%s look like Avro or Protobuf; add --schema-registry to decode them", encoded)


@contextmanager
def _writing(path: Path | None) -> Iterator[Callable[[bytes], object]]:
    """A file is replaced only by a complete recording."""
    if path is None or str(path) == "-":
        yield sys.stdout.buffer.write
        sys.stdout.buffer.flush()
        return
    import gzip

    in_place = path.exists() and not path.is_file()
    target = path if in_place else path.resolve()
    draft = target if in_place else target.with_name(f".{target.name}.partial")
    try:
        file = gzip.open(draft, "wb", 4) if path.suffix == ".gz" else draft.open("wb")  # noqa: SIM115
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}; choose another path") from None
    try:
        with file:
            yield file.write
        if not in_place:
            draft.replace(target)
    finally:
        if not in_place:
            draft.unlink(missing_ok=True)
