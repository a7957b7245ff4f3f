"""Sleeping under an operator's rules, on the cases in ../shared: watts, safety and speed."""

import csv
import importlib
import json
import math
import resource
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.table import Row, print_rows
from gnd_worker.engine.reports import Answers
from gnd_worker.engine.responder import Responder
from gnd_worker.model.network import Network
from gnd_worker.model.rules import OperatingRules, Survive

CASES = Path(__file__).parents[2] / "shared/cases"
RULES = OperatingRules(
    survive=Survive.LINK,
    reserve=True,
    max_utilisation=0.8,
    max_stretch=2,
    stretch_slack=2,
    hold=7200,
)
_BATCH = 100


class Played(NamedTuple):
    answers: Answers
    seconds: float
    longest_pause: float


def play(case: Any, rules: OperatingRules) -> Played:
    """A pause is the time of one call, of up to a hundred messages."""
    network = Network.model_validate(case.network)
    responder = Responder(network, policy="adaptive", rules=rules, link_events=True)
    responder.warm_up()
    messages = [json.dumps(message).encode() for step in case.intervals() for message in step]
    answers, pauses = Answers(), []
    while answers.consumed < len(messages) or responder.busy:
        started = time.perf_counter()
        some = responder.answer(messages[answers.consumed : answers.consumed + _BATCH])
        pauses.append(time.perf_counter() - started)
        answers.extend(some)
    return Played(answers, sum(pauses), max(pauses))


def score(case: Any, answers: Answers) -> Any:
    events = [json.loads(text) for _, text in answers.link_events]
    replies = list(map(json.loads, answers.replies))
    return importlib.import_module("score_safe").score(case, replies, events)


def measure(quick: bool) -> Iterator[Row]:
    if not CASES.is_dir():
        return
    sys.path.insert(0, str(CASES))
    cases, ratios = importlib.import_module("make_safe"), []
    for expected in list(csv.DictReader((CASES / "expected_safe.csv").read_text().splitlines()))[
        : 2 if quick else None
    ]:
        name, prototype = expected["case"], float(expected["prototype"])
        played = play(case := cases.case(name), RULES)
        found = score(case, played.answers)
        ratios.append(found.mean_watts / prototype)
        watts = f"{found.mean_watts:,.1f} W", f"the prototype: {prototype:,.1f} W"
        yield Row(f"{name} under all the rules", *watts, ratios[-1], at_most=1.06)
        broken = found.unsafe_failures + found.overlong_paths + found.early_sleeps
        for work, value, most in (
            ("unsafe failures, overlong paths and early sleeps", broken, 0),
            ("peak utilisation", round(found.peak_utilisation, 9), 0.8),
            ("switchings a member and day", found.switchings_per_member_day, 1.5),
            ("moves a message", found.moves_per_message, 0.1),
            ("the longest pause, in seconds", played.longest_pause, 1),
        ):
            yield Row(f"{name}: {work}", "", "", value, at_most=most, unit="")
        if name == "geant":
            alone = play(case, OperatingRules(survive=Survive.LINK)).seconds
            times = f"{played.seconds:.2f} s", f"`--survive link` alone: {alone:.2f} s"
            yield Row("geant: speed", *times, alone / played.seconds, at_least=0.2)
    mean = math.prod(ratios) ** (1 / len(ratios))
    yield Row("watts over the prototype, geometric mean", "", "", mean, at_most=1.03)
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    yield Row("the most memory of this process, in GiB", "", "", memory, at_most=1, unit="")


if __name__ == "__main__":
    print_rows(measure(quick="--quick" in sys.argv))
