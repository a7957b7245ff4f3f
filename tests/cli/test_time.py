"""Energy in `replay` and `compare`, `whatif --at`, and made-up days with ticks."""

import json
import runpy

import pytest
from typer.testing import CliRunner

from gnd_worker.cli.app import build_app
from gnd_worker.model.errors import InputError
from gnd_worker.model.ticks import seconds_of

LINKS = "from,to,sigma,xi,alpha,cost_unit\nA,B,100,1,1,W\nB,C,100,1,1,W\n"
# The bill is 110 W for an hour and 250 W for three; with all on, 210 W and 250 W.
SERIES = "time,A>B,B>C\n2026-03-02 08:00,10,0\n2026-03-02 09:00,20,30\n2026-03-02 12:00,1,0\n"
BY_HAND = {"seconds": 14_400, "mean_bill": 215, "mean_all_on": 240, "kwh": 0.86, "kwh_saved": 0.1}
ROUTE = {"id": "r", "source": "A", "target": "B", "demand": 10}


def lines(*messages):
    return "".join(json.dumps(message) + "\n" for message in messages)


def tick(time):
    return {"kind": "tick", "time": time}


def figures(result):
    return pytest.approx({name: result[name] for name in BY_HAND})


@pytest.fixture
def gnd(tmp_path):
    def call(command, recording, *flags, network=LINKS):
        (tmp_path / "network").write_text(network)
        words = [command, tmp_path / "network", *(["-"] if recording else []), *flags]
        app, words = build_app((command, "send")), list(map(str, words))
        printed = CliRunner().invoke(app, words, recording, catch_exceptions=False).stdout
        return json.loads(printed) if "--json" in flags else printed

    return call


def test_a_series_costs_what_is_worked_out_by_hand(gnd):
    replayed = gnd("replay", SERIES, "--series", "--json")
    assert figures(replayed) == BY_HAND
    assert "0.86 kWh; 0.1 kWh saved" in gnd("replay", SERIES, "--series")
    compared = gnd("compare", SERIES, "--series", "--json")
    *rows, all_on = compared["policies"]
    assert replayed["requests"] == compared["requests"] == 5
    assert all(figures(row) == BY_HAND for row in rows)
    assert figures(all_on) == BY_HAND | {"mean_bill": 240, "kwh": 0.96, "kwh_saved": 0}
    assert "saves 10.4%, or 0.100 kWh, against all-on" in compared["recommendation"]


def test_without_ticks_timestamps_weigh_the_means_and_else_messages_do(gnd, caplog):
    messages = [ROUTE | {"ttl": 1}, {"id": "s", "source": "B", "target": "C", "demand": 40}]
    messages.append({"id": "end", "kind": "release", "request": "s"})
    hours = zip((0, 1, 4), messages, strict=True)
    stamped = [{"timestamp": hour * 3_600_000, "value": json.dumps(m)} for hour, m in hours]
    untimed = {"seconds": 0, "mean_bill": 470 / 3, "mean_all_on": 670 / 3}
    for recording, expected in ((stamped, BY_HAND), (messages, dict.fromkeys(BY_HAND) | untimed)):
        caplog.clear()
        assert figures(gnd("replay", lines(*recording), "--json")) == expected
        assert caplog.text.count("has no ticks, so a ttl never runs out") == 1
        assert figures(gnd("compare", lines(*recording), "--json")["policies"][0]) == expected


def test_a_lease_ends_and_its_peak_is_planned_for(gnd, tmp_path):
    recording = lines(ROUTE | {"ttl": 5}, tick(0), tick(5), ROUTE | {"id": "s", "demand": 3})
    result = gnd("replay", recording, "--json")
    assert (result["requests"], result["expired"], result["cost"]) == (2, 1, 103)
    assert gnd("plan", recording, "-o", tmp_path / "plan", "--json")["expected_demand"] == 10


def test_an_expired_pair_of_a_series_is_asked_for_again(gnd):
    series = "time,from,to,demand,ttl\n0,A,B,1,5\n10,B,C,1,\n20,A,B,2,5\n"
    result = gnd("replay", series, "--series", "--json")
    assert (result["expired"], result["rejected"], result["loads"]["A-B"]) == (1, 0, 2)


@pytest.mark.parametrize(
    ("at", "named", "cost"),
    [("2026-03-02 08:59", "08:59", 110), ("1772442000000", "09:00", 250), ("peak", "09:00", 250)],
)
def test_whatif_asks_at_a_moment(gnd, at, named, cost):
    flags = "--series", "--down", "A-B", "--at", at
    result = gnd("whatif", SERIES, *flags, "--json")
    assert (result["at"], result["before"]["cost"]) == (f"2026-03-02T{named}:00Z", cost)
    assert result["at"] in gnd("whatif", SERIES, *flags)


@pytest.mark.parametrize(
    ("ticks", "at", "message"),
    [
        ((), "noon", "--at: 'noon' is no time"),
        ((), "5", "has no ticks"),
        ((60, 120), "5", "starts at 1970-01-01T00:01:00Z"),
        ((60, 120, 4e9), "500", "ends at 1970-01-01T00:02:00Z"),
    ],
)
def test_whatif_refuses_a_moment_that_is_not_there(gnd, ticks, at, message):
    with pytest.raises(InputError, match=message):
        gnd("whatif", lines(ROUTE, *map(tick, ticks)), "--down", "A-B", "--at", at)


def test_generated_days_have_ticks_when_asked(gnd):
    flags = "--days", 0.5, "--peak-active", 5
    plain, timed = gnd("generate", "", *flags), gnd("generate", "", *flags, "--ticks")
    assert [line for line in timed.splitlines() if "tick" not in line] == plain.splitlines()
    assert gnd("replay", timed, "--json")["seconds"] == 43_200


def test_the_abilene_weeks_energy_is_the_sum_over_its_replies_and_events(gnd, shared, tmp_path):
    case = runpy.run_path(shared / "cases/make_abilene.py")
    network, week = case["network"](), case["intervals"](1.0)
    ticks = [tick(900 * quarter) for quarter in range(len(week) + 1)]
    recording = lines(*(m for k, part in enumerate([*week, []]) for m in (ticks[k], *part)))
    files = tmp_path / "replies", tmp_path / "events"
    flags = "--replies", files[0], "--link-events", files[1], "--no-lower-bound", "--json"
    flags += "--policy", "greedy", "--hold", 3600, "--cost-unit", "W"
    result = gnd("replay", recording, *flags, network=json.dumps(network))

    replies, events = (map(json.loads, file.read_text().splitlines()) for file in files)
    cost, switches = network["default_cost"], [[] for _ in ticks]
    for event in events:
        switches[int(seconds_of(event.get("time", 0))) // 900].append(event)
    joules, states, hops = 0.0, {}, {}
    for part, switched in zip(week, switches, strict=False):
        states |= {event["link"]: event["state"] for event in switched}
        demands = {message.get("request", message["id"]): message["demand"] for message in part}
        for reply in replies:
            hops[reply.get("request", reply["id"])] = len(reply["resources"])
            if reply["id"] == part[-1]["id"]:
                break
        load = sum(demand * hops[pair] for pair, demand in demands.items())
        joules += 900 * (cost["sigma"] * list(states.values()).count("on") + cost["xi"] * load)
    assert (result["seconds"], result["rejected"]) == (7 * 86_400, 0)
    assert result["kwh"] == pytest.approx(joules / 3.6e6, rel=1e-9)
