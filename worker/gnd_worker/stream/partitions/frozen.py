"""One network at one committed moment, for another thread to read at length."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from gnd_worker.engine import saved
from gnd_worker.engine.responder import Responder
from gnd_worker.engine.snapshot import snapshot_pieces
from gnd_worker.model.snapshot import TopicPlace
from gnd_worker.problem.layout import Layout
from gnd_worker.state.store import Store


@dataclass(frozen=True)
class FrozenNetwork:
    """Until it is closed, the checkpoint's write-ahead log grows. Writes stay in the copy."""

    layout: Layout
    store: Store
    place: TopicPlace
    responder_on: Callable[[Store], Responder]
    close: Callable[[], None]

    def snapshot(self) -> Iterator[bytes]:
        # A network stores nothing until its first message.
        if saved.PROGRESS not in self.store.read_values():
            self.responder_on(self.store).save()
        return snapshot_pieces(self.store, self.place)
