"""Between a running engine and the named values of `saved`."""

from collections.abc import Mapping
from functools import cached_property
from itertools import chain

import msgspec
import numpy as np

from gnd_worker.compiled.exact_sum import MEMBERS
from gnd_worker.engine import saved
from gnd_worker.engine.clock import Clock
from gnd_worker.engine.ledger.ledger import Ledger
from gnd_worker.engine.link_states import LinkStates
from gnd_worker.engine.network_edits import (
    misfit,
    refuse_harmful_edit,
    refuse_shifted_ids,
    shape_of,
)
from gnd_worker.engine.reading.columns import ColumnReader
from gnd_worker.engine.reading.steps import ASSIGN
from gnd_worker.engine.rules.messages import Rules
from gnd_worker.engine.writing.rows import decode_place
from gnd_worker.engine.writing.writer import Writer
from gnd_worker.loads.active import OPAQUE, PlacedColumns
from gnd_worker.loads.load_state import COST, TOTAL_DEMAND, UNSAVED, refresh_all
from gnd_worker.loads.occupancy import Occupancy
from gnd_worker.model.explain import quoted
from gnd_worker.model.limits import MAX_MAGNITUDE
from gnd_worker.model.requests import Placeable
from gnd_worker.policies.contract import NEVER, Policy
from gnd_worker.state.store import Entry

_DOUBLES = np.dtype("<f8")


class Persistence:
    """The writer stores each request's row. All other state passes through here."""

    def __init__(
        self, policy: Policy, ledger: Ledger, writer: Writer, links: LinkStates, rules: Rules
    ) -> None:
        self._policy, self._ledger, self._writer, self._links = policy, ledger, writer, links
        self._rules, self._occupancy, self._layout = rules, ledger.occupancy, ledger.layout
        self._shape_is_saved = False
        self._outdated: list[str] = []

    def changed_values(self) -> dict[str, bytes | None]:
        """What changed since the last call."""
        values = _changed_loads(self._occupancy)
        values[saved.PROGRESS] = msgspec.json.encode(self._totals())
        if not self._shape_is_saved:
            shape = shape_of(self._layout)
            shape.former_labels = dict(self._ledger.stored_names.former_labels)
            values[saved.SHAPE] = saved.pack_shape(shape)
            values |= dict.fromkeys(self._outdated)
            self._shape_is_saved = True
        if self._links.changed:
            links = self._links.save()
            values[saved.LINKS] = msgspec.json.encode(links) if links else None
        while self._ledger.leases.unsaved_starts:
            sequence, time = self._ledger.leases.unsaved_starts.popitem()
            values[f"{saved.LEASE_PREFIX}{sequence}"] = (
                None if time is None else repr(time).encode()
            )
        if keeper := self._rules.keeper:
            keeper.follow_ledger()
            keeper.rounds.setting = self._reserve_setting
            values[saved.RESERVE] = msgspec.json.encode(keeper.rounds)
            records = keeper.reserve.save().items()
            values |= {f"{saved.RESERVE_PREFIX}{slot}": record for slot, record in records}
        for name, value in self._policy.save().items():
            values[saved.POLICY_PREFIX + name] = value
        return values

    def restore(self, values: Mapping[str, bytes], reader: ColumnReader) -> None:
        """Fill an empty engine. Raises `InputError` for an edit that the state cannot survive."""
        totals = saved.read_progress(values)
        if totals is None:
            return
        occupancy = self._occupancy
        is_edited = totals.fingerprint != self._fingerprint
        self._check_shape(values, totals, is_edited)
        self._restore_loads(values, totals)
        self._writer.sequence = totals.sequence
        self._rules.evacuator.progress = totals.evacuation
        if totals.evacuation:
            self._ledger.parked = totals.evacuation.lifted
        for page in filter(None, self._ledger.registry.restore()):
            self._restore_requests(page, reader)
        refresh_all(occupancy.state)
        starts = _named(values, saved.LEASE_PREFIX).items()
        self._ledger.leases.restore({int(sequence): float(time) for sequence, time in starts})
        tally = np.frombuffer(totals.tally, _DOUBLES)
        occupancy.state.tally[: len(tally)] = tally
        self._links.restore(msgspec.json.decode(values.get(saved.LINKS, b"null")))
        self._rules.ticks.clock = totals.clock or Clock()
        self._rules.follow_clock()

        occupancy.withdrawn = totals.withdrawn
        if totals.active_requests and is_edited:
            occupancy.withdraw_proof("the network file was edited")
        is_same_policy = totals.policy == self._policy.name
        if totals.active_requests and not (is_same_policy and totals.tau == occupancy.pricing.tau):
            occupancy.withdraw_proof("the policy or tau was changed")
        if totals.next_relief is not None:
            self._rules.moves.next_relief = totals.next_relief
        self._rules.moves.note_overload()
        own = _named(values, saved.POLICY_PREFIX)
        if not is_same_policy:
            self._outdated, own = [saved.POLICY_PREFIX + name for name in own], {}
        self._policy.restore(own, totals.sequence)
        if keeper := self._rules.keeper:
            records = _named(values, saved.RESERVE_PREFIX)
            keeper.restore(self._reserve_setting, values.get(saved.RESERVE), records)
        else:
            self._outdated += [name for name in values if name.startswith(saved.RESERVE)]
        is_current = is_same_policy and totals.version == saved.VERSION and not self._outdated
        self._shape_is_saved = is_current and not is_edited

    @property
    def _reserve_setting(self) -> str:
        rules = self._occupancy.rules
        return f"{self._fingerprint} {rules.survive} {rules.reserve}"

    @cached_property
    def _fingerprint(self) -> str:
        return saved.fingerprint(self._layout.network)

    def _totals(self) -> saved.SavedTotals:
        occupancy, claims = self._occupancy, self._policy.claims()
        outages, next_relief = occupancy.outages, self._rules.moves.next_relief
        down, drained = sorted(outages.down), sorted(outages.drained)
        return saved.SavedTotals(
            version=saved.VERSION,
            network=self._layout.network.name,
            fingerprint=self._fingerprint,
            policy=self._policy.name.value,
            tau=occupancy.pricing.tau,
            sequence=self._writer.sequence,
            active_requests=occupancy.active_requests,
            cost=occupancy.cost,
            dual_bound=claims.dual_bound,
            guarantee=claims.guarantee,
            no_guarantee_reason=claims.no_guarantee_reason,
            tally=occupancy.state.tally.astype(_DOUBLES).tobytes(),
            demand=occupancy.state.totals[TOTAL_DEMAND].astype(_DOUBLES).tobytes(),
            withdrawn=occupancy.withdrawn,
            down=down,
            evacuation=self._rules.evacuator.progress,
            down_since=[outages.down_since[part] for part in down],
            drained=drained,
            down_causes=[sorted(outages.down[part]) for part in down],
            drain_causes=[sorted(outages.drained[part]) for part in drained],
            clock=None if self._rules.ticks.clock.now is None else self._rules.ticks.clock,
            members_up=outages.members_up,
            next_relief=None if next_relief == NEVER else next_relief,
        )

    def _check_shape(
        self, values: Mapping[str, bytes], totals: saved.SavedTotals, is_edited: bool
    ) -> None:
        old, layout = saved.read_shape(values), self._layout
        former = old.former_labels
        if is_edited:
            loaded = saved.read_load_sums(values)
            if totals.active_requests:
                refuse_harmful_edit(old, layout, list(loaded))
            refuse_shifted_ids(old, layout, loaded, {*totals.down, *totals.drained})
            labels = (former | old.labels).items() if totals.active_requests else ()
            former = {label: node for label, node in labels if not layout.knows_node(label)}
        self._ledger.stored_names.former_labels = former

    def _restore_requests(self, page: list[tuple[int, Entry]], reader: ColumnReader) -> None:
        """Those that a run could have admitted go into the ledger together."""
        ledger, read = self._ledger, reader.read([entry[1] for _, entry in page])
        steps, places = read.steps, [decode_place(entry[2]) for _, entry in page]
        slots = np.array([slot for slot, _ in page], np.int64)
        is_even = (steps.actions == ASSIGN) & (steps.forms != OPAQUE)
        is_even &= [not place.shares for place in places] & ~np.isin(slots, list(ledger.parked))
        ttls, renewed = np.zeros(len(page)) if read.ttls is None else read.ttls, []
        for row, place in enumerate(places):
            if place.demand:
                steps.demands[row] = place.demand
                renewed += [row] * bool(place.renewed)
        names = [place.resources for place in places]
        resources = map(self._layout.resource_index.__getitem__, chain.from_iterable(names))
        starts = np.cumsum([0, *map(len, names)], dtype=np.int64)
        ends = steps.sources, steps.targets, steps.forms
        rows = PlacedColumns(slots, starts, np.fromiter(resources, np.int32), steps.demands, *ends)
        first = 0
        for end in np.flatnonzero(~is_even).tolist():
            ledger.restore_each(rows, first, end)
            ledger.restore(active := ledger.read(*page[end]))
            ttls[end] = (isinstance(active.request, Placeable) and active.request.ttl) or 0
            first = end + 1
        ledger.restore_each(rows, first, len(page))
        grants = slots.copy()
        for row in renewed:
            grants[row], ttls[row] = places[row].renewed or 0, places[row].ttl
        ledger.leases.grant(*(column[ttls > 0].tolist() for column in (slots, grants, ttls)))
        for row, task in read.tasks.items():
            if is_even[row]:
                ledger.count(task._replace(demand=steps.demands.item(row)), 1)

    def _restore_loads(self, values: Mapping[str, bytes], totals: saved.SavedTotals) -> None:
        layout, state, outages = self._layout, self._occupancy.state, self._occupancy.outages
        for name, row in saved.read_load_sums(values).items():
            state.load_sums[layout.resource_index[name]] = np.frombuffer(row, _DOUBLES)
        since = totals.down_since or [-float(totals.assigned_while_down)] * len(totals.down)
        outages.down = outages.still_there(totals.down, totals.down_causes)
        outages.drained = outages.still_there(totals.drained, totals.drain_causes)
        outages.down_since = {part: since[totals.down.index(part)] for part in outages.down}
        outages.members_up = totals.members_up
        self._occupancy.apply_outages()
        refresh_all(state)
        if not state.facts[:, COST].max() <= MAX_MAGNITUDE:
            name = layout.resource_ids[int(np.argmax(state.facts[:, COST]))]
            raise misfit(
                layout, f"the new cost of {quoted(name)} overflows at its load", "lower it"
            )
        state.totals[TOTAL_DEMAND] = np.frombuffer(totals.demand, _DOUBLES)


def _named(values: Mapping[str, bytes], prefix: str) -> dict[str, bytes]:
    """Those with the prefix, without it."""
    return {name[len(prefix) :]: value for name, value in values.items() if name.startswith(prefix)}


def _changed_loads(occupancy: Occupancy) -> dict[str, bytes | None]:
    state, names = occupancy.state, occupancy.layout.resource_ids
    changed = state.unsaved[1 : 1 + state.unsaved[0]]
    state.unsaved[0] = 0
    state.facts[changed, UNSAVED] = 0
    sums = state.load_sums[changed].astype(_DOUBLES)
    rows = sums.view(f"V{sums.shape[1] * 8}").ravel().tolist()
    return {
        saved.LOAD_PREFIX + names[resource]: row if members else None
        for resource, row, members in zip(
            changed.tolist(), rows, sums[:, MEMBERS].tolist(), strict=True
        )
    }
