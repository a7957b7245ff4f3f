"""Links that a file lists but that cannot carry traffic, and the warnings that name them."""

import logging
import re
from collections import defaultdict
from collections.abc import Iterable

from gnd_worker.formats.files.cells import as_flag, is_stated
from gnd_worker.formats.files.hints import ColumnChoices
from gnd_worker.formats.files.spellings import plain
from gnd_worker.model.errors import InputError
from gnd_worker.model.explain import quoted

log = logging.getLogger(__name__)

STATUSES = ("status", "admin_status", "oper_status")
IGNORE_STATUS = ("status", "none")
_DOWN = re.compile(
    r"\w*down|offline|fail(ed|ure)|faulty?|broken|cut|dead|(err)?disabled?|shut|locked|inactive"
    r"|deactivated|disconnected|unavailable|outof(service|order)|oos|(in|under)?maintenance"
    r"|not(connect(ed)?|present|inservice|active)|testing|suspended|planned|proposed"
    r"|underconstruction|provisioning|deprovisioning|decommission(ing|ed)|retired|removed"
)
_UP = re.compile(
    r"\w*up|online|ok|enabled?|unlocked|active|connected|available|inservice|inuse|live"
    r"|operational|production|installed|existing|degraded|preparingmaintenance"
)


class LeftOut:
    """Collects one file's links by the reason that they are left out."""

    def __init__(self, file: str, chosen: ColumnChoices) -> None:
        self.down: list[tuple[str, str]] = []
        """The ends of those that are left out for their status."""
        self._file = file
        self._ignores_status = IGNORE_STATUS in chosen
        self._places: dict[str, list[str]] = defaultdict(list)
        self._unknown: dict[str, None] = {}

    def add(self, reason: str, place: str) -> None:
        """`reason` completes "left out, as"."""
        self._places[reason].append(place)

    def is_down(self, ends: tuple[str, str], statuses: Iterable[object], place: str) -> bool:
        """Whether any of a link's statuses leaves it out, which is then noted."""
        for status in () if self._ignores_status else map(str, statuses):
            flag = as_flag(status)
            if flag is False or _DOWN.fullmatch(plain(status)):
                self.add("down" if flag is False else status.lower(), place)
                self.down.append(ends)
                return True
            if is_stated(status) and not flag and not _UP.fullmatch(plain(status)):
                self._unknown[status] = None
        return False

    def say(self) -> None:
        """One warning for each reason."""
        for reason, places in self._places.items():
            log.warning("%s: left out, as %s: %s", self._file, reason, first_few(places))
        if self._unknown:
            text = "%s: links are kept whose status is not known: %s; write 'down' to leave one out"
            log.warning(text, self._file, first_few(list(map(quoted, self._unknown))))

    def no_links(self) -> InputError:
        """The error for a network with no link left."""
        if self.down:
            mend = "to keep links whatever their status, add --column status=none"
            return InputError(f"{self._file}: every link is left out; {mend}")
        return InputError(f"{self._file}: no links found; a network needs at least one")


def first_few(items: list[str]) -> str:
    """Five of them, and a count of the rest."""
    return ", ".join(items[:5]) + (f" and {len(items) - 5} more" if len(items) > 5 else "")
