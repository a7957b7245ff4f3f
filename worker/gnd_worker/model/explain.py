"""Validation errors in the users' words: the place, the cause and the mend."""

from collections.abc import Iterable
from difflib import get_close_matches
from itertools import islice

from pydantic import ValidationError
from pydantic_core import ErrorDetails

_PROBLEMS_SHOWN = 3
# Bounds the time that a stream of misspelt names can take on a large network.
_NAMES_COMPARED = 300


def quoted(value: object) -> str:
    """A user's value, short enough for a message."""
    text = repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."


def did_you_mean(name: str, known: Iterable[str], otherwise: str = "") -> str:
    """`; did you mean 'Paris'?` if a known name is close, else `otherwise`."""
    folded = name.strip().casefold()[:64]
    likely = (
        candidate
        for candidate in known
        if candidate[:1].casefold() == folded[:1] or candidate[-1:].casefold() == folded[-1:]
    )
    names = {candidate.casefold(): candidate for candidate in islice(likely, _NAMES_COMPARED)}
    close = get_close_matches(folded, names, n=1, cutoff=0.7)
    return f"; did you mean {quoted(names[close[0]])}?" if close else otherwise


def explain(error: ValidationError, fields: Iterable[str] = ()) -> str:
    """The first few problems, such as `links[2].cost.alpha: ...`. `fields` feeds suggestions."""
    problems = error.errors(include_url=False)
    # A list whose only item is bad is also reported as too short, which would mislead.
    parents = {problem["loc"][:-1] for problem in problems if problem["loc"]}
    problems = [p for p in problems if p["type"] != "too_short" or p["loc"] not in parents]
    # A misspelt field is the cause of the missing one, so it comes first.
    problems.sort(key=lambda problem: problem["type"] != "extra_forbidden")
    names = list(fields)
    lines = [_describe(problem, names) for problem in problems[:_PROBLEMS_SHOWN]]
    if len(problems) > _PROBLEMS_SHOWN:
        lines.append(f"and {len(problems) - _PROBLEMS_SHOWN} more")
    return " | ".join(lines)


def _describe(problem: ErrorDetails, fields: list[str]) -> str:
    steps = (f"[{step}]" if isinstance(step, int) else f".{step[:60]}" for step in problem["loc"])
    place = "".join(steps).removeprefix(".")
    match problem["type"]:
        case "missing":
            return f"'{place}' is missing; add it"
        case "extra_forbidden":
            mend = did_you_mean(str(problem["loc"][-1]), fields, "; remove it")
            return f"unknown field '{place}'{mend}"
        case "value_error":
            cause = problem["msg"].removeprefix("Value error, ")
            return f"{place}: {cause}" if place else cause
        case "too_long" | "string_too_long":
            return f"'{place}' is over the limit of {problem['ctx']['max_length']}; shorten it"
        case "too_short" | "string_too_short":
            return f"'{place}' is empty; fill it in"
        case "tuple_type":
            wanted = "should be a list"
        case "model_type" | "dict_type":
            wanted = "should be an object"
        case _:
            wanted = problem["msg"].removeprefix("Input ")
    return f"'{place or 'the value'}' {wanted}, not {quoted(problem['input'])}"
