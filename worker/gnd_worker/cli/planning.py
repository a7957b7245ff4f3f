"""The steps that `gnd plan` and `gnd compare` share, and how a plan is shown."""

from collections.abc import Iterable
from contextlib import closing
from pathlib import Path

from gnd_worker.cli.playback import play
from gnd_worker.cli.stderr import progress_bar
from gnd_worker.cli.tables import number, printable
from gnd_worker.formats.recordings.load import MessageBatch
from gnd_worker.model.errors import InputError
from gnd_worker.model.network import Network
from gnd_worker.model.rules import OperatingRules
from gnd_worker.planner.forecast import Forecast
from gnd_worker.planner.planning import Proposal, make_plan
from gnd_worker.state.scratch import scratch_copy
from gnd_worker.state.store import Store
from gnd_worker.studies.peak import PeakFinder
from gnd_worker.studies.settling import needs_settling, settled_plan

_NAMES_SHOWN = 500
_DOES_NOT_FIT = "some traffic does not fit within the limits, even with every link on"


def peak_of(network: Network, start: Store, batches: Iterable[MessageBatch], name: str) -> Forecast:
    """The traffic at its busiest, from `start` on. Bad lines are reported, and skipped."""
    with closing(scratch_copy(start)) as store:
        finder = PeakFinder(network, store)
        play(finder, batches, lambda replies: None, name)
        forecast = finder.forecast()
    if forecast is None:
        raise InputError(
            f"{name} holds no request that the network {network.name!r} can serve; "
            "check that the two belong together"
        )
    return forecast


def propose(forecast: Forecast, rules: OperatingRules) -> Proposal:
    with progress_bar("planning") as update:
        plan = settled_plan if needs_settling(forecast.workload.layout, rules) else make_plan
        return plan(forecast, update, rules)


def result_of(proposal: Proposal) -> dict[str, object]:
    """What `gnd plan --json` prints."""
    return {
        "network": proposal.plan.network,
        "expected_demand": proposal.plan.expected_demand,
        "dark": proposal.dark,
        "expected_cost": proposal.cost,
        "expected_standby_cost": proposal.standby_cost,
        "fits": proposal.fits,
        "cost_with_all_on": proposal.cost_with_all_on,
        "saving": proposal.saving,
        "stages": len(proposal.plan.stages),
    }


def as_text(proposal: Proposal, path: Path) -> str:
    """The same, for a terminal."""
    plan, dark = proposal.plan, proposal.dark
    names = ", ".join(dark[:_NAMES_SHOWN])
    if len(dark) > _NAMES_SHOWN:
        names += f" and {len(dark) - _NAMES_SHOWN:,} more, which --json lists"
    costs = f"{number(proposal.cost)}, against {number(proposal.cost_with_all_on)} with all on"
    rows = {
        "network": plan.network,
        "expected demand": number(plan.expected_demand),
        "leave dark": f"{len(dark):,} of {proposal.resources:,}: {names}" if dark else "nothing",
        "expected cost": costs,
        "of which standby": number(proposal.standby_cost) if proposal.standby_cost else "",
        "expected saving": f"{proposal.saving:.1%}",
        "stages": f"{len(plan.stages)}, written to {path}; use it with --plan",
        "warning": "" if proposal.fits else _DOES_NOT_FIT,
    }
    lines = (f"{label:<16} {text}" for label, text in rows.items() if text)
    return "\n".join(map(printable, lines))
