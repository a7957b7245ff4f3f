"""The plan file: which links are worth switching on, at which volume."""

from itertools import pairwise
from typing import Literal, Self

from pydantic import Field, model_validator

from gnd_worker.model.fields import Id, Model, Positive, ResourceId


class Stage(Model):
    """What to use while the total active demand is at most `up_to`. The last stage has no end."""

    up_to: Positive
    switch_on: tuple[ResourceId, ...] = Field(
        description="Links and other resources, on top of those of the earlier stages."
    )


class Plan(Model):
    """Growing sets of links for growing volumes."""

    version: Literal[1] = Field(default=1, description="The version of this file format.")
    network: Id
    expected_demand: Positive
    stages: tuple[Stage, ...] = Field(min_length=1)
    never_on: tuple[ResourceId, ...] = Field(
        default=(), description="What the plan considered and leaves dark at every stage."
    )

    @model_validator(mode="after")
    def _stages_grow(self) -> Self:
        if any(first.up_to >= second.up_to for first, second in pairwise(self.stages)):
            raise ValueError("each stage's 'up_to' must be above the one before; sort the stages")
        return self
