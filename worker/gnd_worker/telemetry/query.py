"""A lookup's path and parameters. What is wrong with them raises `InputError`."""

from collections.abc import Collection
from urllib.parse import parse_qsl, quote, unquote_to_bytes, urlencode

from gnd_worker.model.errors import InputError
from gnd_worker.model.explain import quoted

DEFAULT_PAGE, LARGEST_PAGE = 100, 1000
_LARGEST_CURSOR = 2**62


def unescaped(part: str) -> str:
    """The server reads a target's bytes as Latin-1, and names are UTF-8, escaped or not."""
    return _as_utf8(unquote_to_bytes(part.encode("latin-1")))


def _as_utf8(name: bytes) -> str:
    try:
        return name.decode()
    except UnicodeError:
        raise InputError("the URL is not UTF-8; percent-encode each name's UTF-8 bytes") from None


class Query:
    """Takes `limit` and the `known` parameters, where `a.KEY` stands for any with that prefix."""

    def __init__(self, text: str, *known: str) -> None:
        self.given: dict[str, str] = {}
        prefixes = tuple(name.removesuffix("KEY") for name in known if name.endswith(".KEY"))
        # A filter that was dropped for being empty or repeated would list too much.
        for pair in parse_qsl(text, keep_blank_values=True, encoding="latin-1"):
            name, value = (_as_utf8(part.encode("latin-1")) for part in pair)
            if name not in ("limit", *known) and not name.startswith(prefixes):
                choices = " or ".join(map(repr, ("limit", *known)))
                raise InputError(f"unknown parameter {quoted(name)}; use {choices}")
            if name in self.given and name not in ("limit", "after"):
                raise InputError(f"{quoted(name)} is given twice; ask for one value at a time")
            self.given[name] = value
        self.limit = self._number("limit", DEFAULT_PAGE, range(1, LARGEST_PAGE + 1))
        self.after = self._number("after", 0, range(_LARGEST_CURSOR))

    def choice(self, name: str, allowed: Collection[str]) -> str | None:
        value = self.given.get(name)
        if value is not None and value not in allowed:
            raise InputError(f"{name!r} is {quoted(value)}; use one of {', '.join(allowed)}")
        return value

    def next_page(self, cursors: list[int], *names: str) -> str | None:
        """`cursors` are those of the items found, one more than `limit` if a page follows."""
        if len(cursors) <= self.limit:
            return None
        path = "/".join(quote(name, safe="") for name in names)
        paging = {"after": cursors[self.limit - 1], "limit": self.limit}
        filters = {name: value for name, value in self.given.items() if name not in paging}
        return f"/v1/networks/{path}?{urlencode({**filters, **paging})}"

    def _number(self, name: str, default: int, allowed: range) -> int:
        text = self.given.get(name) or str(default)
        if not (len(text) < 20 and text.isascii() and text.isdigit() and int(text) in allowed):
            bounds = f"from {allowed[0]} to {allowed[-1]:,}"
            raise InputError(f"{name!r} is {quoted(text)}; give a whole number {bounds}")
        return int(text)
