"""`--column FIELD=HEADING`: reading it, checking it, and offering it."""

import logging
import re
from collections.abc import Collection, Iterable, Mapping, Sequence

from gnd_worker.formats.files.hints import ColumnChoices
from gnd_worker.formats.files.spellings import FIELDS, column_named, plain
from gnd_worker.formats.files.units import TIME, split_heading
from gnd_worker.model.errors import InputError
from gnd_worker.model.explain import did_you_mean, quoted

log = logging.getLogger(__name__)

_NETWORK_FIELDS = FIELDS["link row"] | FIELDS["node"]
_RECORDING_FIELDS = FIELDS["request row"] | FIELDS["time"]
# One flag serves both files, so a field that both have may be meant for the other.
NETWORK_ONLY = _NETWORK_FIELDS - _RECORDING_FIELDS
RECORDING_ONLY = _RECORDING_FIELDS - _NETWORK_FIELDS

# What may well be the field, likeliest first, but is too often something else to take unasked.
_TRAFFIC = ("speedraw", "capacity", "bandwidth", "bw", "speed", "rate(?![a-z])", "throughput")
_MAY_BE = {
    "capacity": _TRAFFIC,
    "demand": ("demand", "traffic", *_TRAFFIC, "flow$", "quantity", "qty"),
    "latency": ("latency", "delay", "rtt"),
    "xi": ("^(weight|cost|price|value|length|distance|metric)$",),
}


def column_choices(given: Mapping[str, str] | Sequence[str]) -> ColumnChoices:
    """From a mapping, or from texts such as `capacity=bw`."""
    fields = {plain(field): field for field in sorted(_NETWORK_FIELDS | _RECORDING_FIELDS)}
    fields |= {"from": "source", "to": "target"}
    texts = [f"{f}={h}" for f, h in given.items()] if isinstance(given, Mapping) else given
    choices = []
    for text in [texts] if isinstance(texts, str) else texts:
        field, _, heading = (part.strip() for part in text.partition("="))
        if not heading:
            raise InputError(f"--column {quoted(text)}: write FIELD=HEADING, as in capacity=bw")
        if plain(field) not in fields:
            mend = did_you_mean(field, fields.values(), "; the field comes first: capacity=bw")
            raise InputError(f"--column {quoted(text)}: there is no field {quoted(field)}{mend}")
        choices.append((fields[plain(field)], heading))
    return tuple(choices)


def require_chosen(
    chosen: ColumnChoices, fields: Collection[str], names: Collection[str], file: str
) -> None:
    """Refuses a choice for one of `fields` that no column answers, as it is a slip."""
    for field, heading in chosen:
        if field in fields and not any(column_named(h, names) for f, h in chosen if f == field):
            mend = did_you_mean(heading, names, f"; it has {', '.join(map(quoted, names))[:300]}")
            raise InputError(f"{file}: --column {field}: nothing is named {quoted(heading)}{mend}")


def say_choices_unused(chosen: ColumnChoices, fields: Collection[str], file: str) -> None:
    """For a form whose fields are fixed."""
    if unused := [field for field, _ in chosen if field in fields]:
        log.warning("%s: --column %s is not used, as this form has no columns", file, unused[0])


def offers(unused: Iterable[str], missing: Sequence[str]) -> str:
    """Such as `; if 'bw' is the capacity, add --column capacity=bw`, for the missing fields."""
    left = list(unused)
    text = max((did_you_mean(name, missing) for name in left), key=bool, default="")
    for field in missing:
        if name := _likeliest(left, field):
            left.remove(name)
            flag = f"{field}={name}" if re.fullmatch(r"\w+", name) else quoted(f"{field}={name}")
            text += f"; if {quoted(name)} is the {field}, add --column {flag}"
    return text


def _likeliest(names: list[str], field: str) -> str | None:
    patterns = _MAY_BE.get(field, ())
    likely = [name for word in patterns for name in names if re.search(word, name.casefold())]
    if field in ("capacity", "demand"):
        likely += [n for n in names if (unit := split_heading(n)[1]) and unit.measure != TIME]
    return likely[0] if likely else None
