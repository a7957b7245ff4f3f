"""The plan file."""

from pathlib import Path

from pydantic import ValidationError

from gnd_worker.formats.files.documents import (
    document_text,
    parse_document,
    refuse_newer,
    write_text,
)
from gnd_worker.formats.files.source import open_source
from gnd_worker.model.errors import InputError
from gnd_worker.model.explain import explain
from gnd_worker.model.plan import Plan, Stage


def read_plan(path: str | Path) -> Plan:
    """Raises `InputError` for a file that is not a plan of a known version."""
    with open_source(path) as source:
        document = parse_document(source)
    refuse_newer(document.get("version"), Plan.model_fields["version"].default, source.name)
    if "stages" not in document:
        raise InputError(f"{source.name}: not a plan, as it has no 'stages'; run `gnd plan`")
    try:
        return Plan.model_validate(document)
    except ValidationError as error:
        problems = explain(error, [*Plan.model_fields, *Stage.model_fields])
        raise InputError(f"{source.name}: {problems}") from None


def write_plan(plan: Plan, path: str | Path) -> None:
    """One line a stage."""
    write_text(document_text(plan.model_dump(mode="json")), path)
