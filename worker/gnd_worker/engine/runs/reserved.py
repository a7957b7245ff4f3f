"""The compiled loop under a reserve, which is mended after each release and each resize."""

from gnd_worker.compiled.kernels import as_long, in_place
from gnd_worker.engine.ledger.steps import Tables
from gnd_worker.engine.reading.steps import Steps
from gnd_worker.engine.runs.loop import PAUSED, RELEASED, SWITCHED, Run, RunBounds, take_steps
from gnd_worker.policies.compiled_choice import Chooser
from gnd_worker.reserve import book as books
from gnd_worker.reserve.book import CELLS_A_TURN, END, HAS_FREED, Book
from gnd_worker.reserve.columns import Columns
from gnd_worker.reserve.detours import DONE, mend
from gnd_worker.reserve.searches import Scratch

# As the loop's own limit: some milliseconds.
_MOST_WORK = 4_000_000


@in_place
def take_reserved_steps(
    chooser: Chooser,
    tables: Tables,
    steps: Steps,
    run: Run,
    bounds: RunBounds,
    done: int,
    reserve: tuple[Book, Columns, Scratch],
) -> tuple[int, int]:
    """As `take_steps`. It also stops when the members on must change."""
    book, columns, scratch = reserve
    book.counters[books.WORK] = 0
    while bounds.first + done < bounds.end and book.counters[books.WORK] < _MOST_WORK:
        if book.counters[END] + CELLS_A_TURN > len(book.cells):
            break
        first, _, sequence, most, may_unload, watches, may_wake, fills, parks = bounds
        one = RunBounds(
            first, first + done + 1, sequence, most, may_unload, watches, may_wake, fills, parks
        )
        taken, why = take_steps(chooser, tables, steps, run, one, done)
        if taken == done:
            return done, why
        row = books.row_of(book, run.slots[done])
        if run.outcomes[done] == RELEASED:
            books.set_record(book, columns, row, as_long(-1))
            book.counters[HAS_FREED] = 1
        else:
            books.set_demand(book, columns, row, steps.demands[bounds.first + done])
        done = taken
        if mend(book, columns, scratch) != DONE or why == SWITCHED:
            return done, SWITCHED
    return done, PAUSED
