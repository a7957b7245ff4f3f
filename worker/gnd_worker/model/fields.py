"""Field types that networks, plans and messages share."""

from typing import Annotated

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, WithJsonSchema

from gnd_worker.model.limits import MAX_ID_LENGTH


def id_text(value: object) -> object:
    """Make 7, 7.0 and "7" the same id; leave anything else for validation to judge."""
    if type(value) is int or (type(value) is float and value.is_integer() and abs(value) < 2**53):
        return str(int(value))
    return value


def _id_type(longest: int) -> tuple[object, ...]:
    text = {"type": "string", "minLength": 1, "maxLength": longest}
    return (
        Field(min_length=1, max_length=longest, strict=True),
        BeforeValidator(id_text),
        WithJsonSchema({"anyOf": [text, {"type": "integer"}]}, mode="validation"),
    )


_ID = _id_type(MAX_ID_LENGTH)
Id = Annotated[str, _ID[0], _ID[1], _ID[2]]
# An id made from two node ids, or "node:" and one, is longer than either.
_RESOURCE_ID = _id_type(2 * MAX_ID_LENGTH + 16)
ResourceId = Annotated[str, _RESOURCE_ID[0], _RESOURCE_ID[1], _RESOURCE_ID[2]]

Flag = Annotated[bool, Field(strict=True)]
Number = Annotated[float, Field(allow_inf_nan=False, strict=True)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False, strict=True)]
NonNegative = Annotated[float, Field(ge=0, allow_inf_nan=False, strict=True)]


class Model(BaseModel):
    """Frozen, and strict about field names, so that a misspelt one is never ignored."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)
