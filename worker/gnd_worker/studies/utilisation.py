"""The highest utilisation that a recording reaches."""

from collections.abc import Sequence

from gnd_worker.engine.reports import Answers
from gnd_worker.engine.responder import Responder

# A look ends the fast lane's run, so a long recording gets one only now and then.
_EXACT_MESSAGES = 5000
_MESSAGES_A_LOOK = 500


class PeakUtilisation:
    """Passes messages to a responder, and looks at its loads in between."""

    def __init__(self, responder: Responder) -> None:
        self.highest = responder.summary().peak_utilisation
        """None on a network without capacities."""
        self._responder = responder
        self._answered = 0

    @property
    def is_exact(self) -> bool:
        """Whether there was a look after every message."""
        return self._answered <= _EXACT_MESSAGES

    def answer(self, messages: Sequence[bytes]) -> Answers:
        """As `Responder.answer`, but only as far as the next look."""
        if self.highest is None:
            return self._responder.answer(messages)
        count = 1 if self._answered < _EXACT_MESSAGES else _MESSAGES_A_LOOK
        answers = self._responder.answer(messages[:count])
        self._answered += answers.consumed
        self.highest = max(self.highest, float(self._responder.utilisation().max()))
        return answers
