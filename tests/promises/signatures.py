"""Prints what callers of the library can rely on, a fact a line. Run it under any release."""

import inspect

import gnd_worker


def facts_of_call(name, function):
    yield name
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.kind is parameter.VAR_KEYWORD:
            yield f"{name} takes any keyword"
            continue
        default = "" if parameter.default is parameter.empty else f"={parameter.default!r}"
        position = "" if parameter.kind is parameter.KEYWORD_ONLY else f" at {place}"
        yield f"{name}({parameter.name}{default}){position}"
    # A new parameter without a default would break every call.
    parameters = inspect.signature(function).parameters.values()
    needed = [p.name for p in parameters if p.default is p.empty and p.kind is not p.VAR_KEYWORD]
    yield f"{name} needs only ({', '.join(needed)})"


def facts_of(name, thing):
    if not inspect.isclass(thing):
        yield from facts_of_call(name, thing)
        return
    yield name
    for field in getattr(thing, "model_fields", getattr(thing, "_fields", ())):
        yield f"{name}.{field}"
    for member, value in inspect.getmembers(thing):
        code = value.fget if isinstance(value, property) else value
        ours = (getattr(code, "__module__", None) or "").startswith("gnd_worker")
        if ours and (member == "__init__" or not member.startswith("_")):
            if inspect.isroutine(value):
                yield from facts_of_call(f"{name}.{member}", value)
            else:
                yield f"{name}.{member}"


if __name__ == "__main__":
    for public in gnd_worker.__all__:
        print(*facts_of(public, getattr(gnd_worker, public)), sep="\n")
