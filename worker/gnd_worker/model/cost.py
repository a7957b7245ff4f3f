"""What a resource costs at a given load."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from gnd_worker.model.fields import Model, NonNegative
from gnd_worker.model.limits import MAX_ALPHA, MAX_TERMS

Exponent = Annotated[float, Field(ge=1, le=MAX_ALPHA, allow_inf_nan=False, strict=True)]


class Term(Model):
    """The cost xi * load^alpha."""

    xi: NonNegative
    alpha: Exponent


class Cost(Model):
    """0 at load 0, else sigma + xi * load^alpha, or sigma plus the sum of the terms."""

    sigma: NonNegative = 0.0
    xi: NonNegative | None = None
    alpha: Exponent | None = None
    terms: tuple[Term, ...] | None = Field(default=None, max_length=MAX_TERMS)

    @model_validator(mode="after")
    def _is_one_whole_form(self) -> Self:
        if self.terms is not None and (self.xi is not None or self.alpha is not None):
            raise ValueError("give either 'xi' and 'alpha', or 'terms', not both")
        if self.xi and self.alpha is None:
            raise ValueError("'xi' needs an 'alpha'; add one (1 for a linear cost)")
        if self.alpha is not None and self.xi is None:
            raise ValueError("'alpha' needs an 'xi'; add one (0 for a fixed cost alone)")
        return self

    def powers(self) -> list[tuple[float, float]]:
        """(xi, alpha) of each term that costs anything."""
        if self.terms is not None:
            return [(term.xi, term.alpha) for term in self.terms if term.xi]
        return [(self.xi, self.alpha)] if self.xi and self.alpha else []

    def numbers(self) -> tuple[float, list[tuple[float, float]]]:
        """Equal for costs that are the same, however they are written."""
        return self.sigma, self.powers()

    def at(self, load: float) -> float:
        """The true cost of carrying `load`."""
        if load <= 0:
            return 0.0
        return self.sigma + sum(float(xi * load**alpha) for xi, alpha in self.powers())


ASSUMED_COST = Cost(sigma=0, xi=1, alpha=2)
"""For a link with no cost in a network with no default."""
