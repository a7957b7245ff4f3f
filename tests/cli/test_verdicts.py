"""What replay, compare and whatif conclude when requests are refused, end, or were deleted."""

import json

import pytest
from typer.testing import CliRunner

from gnd_worker.cli.app import build_app
from gnd_worker.kafka import connect
from gnd_worker.model.errors import InputError
from tests.support.clusters import Bench
from tests.support.simulation_client import SimulatedCluster


@pytest.fixture
def gnd(tmp_path):
    """Runs a command on a recording's text, and one link that carries 10."""
    network, recording = tmp_path / "links.csv", tmp_path / "recording"
    network.write_text("id,from,to,capacity\nL,A,B,10\n")

    def call(command, text, *flags, url=None):
        recording.write_text(text)
        words = [command, str(network), url or str(recording), *flags]
        printed = CliRunner().invoke(build_app((command, "send")), words, catch_exceptions=False)
        return json.loads(printed.stdout) if "--json" in flags else printed.stdout

    return call


def test_a_refused_pair_of_a_series_is_asked_for_again(gnd):
    series, flags = "time,A>B\n1,20\n2,30\n3,5\n4,6\n", ("--series", "--json")
    assert gnd("replay", series, *flags)["cost"] == 36
    assert gnd("replay", series + "5,0\n", *flags)["released"] == 1
    assert gnd("whatif", series, "--down", "L", *flags)["dropped"] == ["A>B@2"]
    rows = gnd("compare", series, *flags)["policies"]
    assert {(row["cost"], row["rejected"]) for row in rows} == {(36, 2)}


def test_no_policy_is_advised_if_nothing_was_served(gnd):
    result = gnd("compare", "from,to,demand\nA,B,20\n", "--json")
    assert result["recommended"] is None
    assert result["recommendation"].startswith("Nothing was served")
    assert "no_capacity" in result["recommendation"]


@pytest.mark.parametrize("call", [["compare"], ["whatif", "--down", "L"]])
def test_a_topic_whose_start_was_deleted_is_refused(gnd, monkeypatch, caplog, call):
    cluster, (command, *flags) = SimulatedCluster(), call
    monkeypatch.setattr(connect, "connect", lambda settings: cluster)
    with Bench(cluster) as bench:
        topic = bench.topic()
        bench.write(topic, [b'{"id": %d, "source": "A", "target": "B"}' % n for n in range(5)])
    cluster.trim(topic, 0, 3)
    url = f"kafka:///{topic}"
    with pytest.raises(InputError, match=r"offsets below 3 were deleted.*--accept-data-loss"):
        gnd(command, "", *flags, url=url)
    chosen = gnd(command, "", *flags, "--json", url=f"{url}?from-offset=3")
    assert "deleted" not in caplog.text
    assert gnd(command, "", *flags, "--json", "--accept-data-loss", url=url) == chosen
    assert "offsets below 3 were deleted" in caplog.text


def test_fullest_is_the_peak(gnd):
    bookings = "from,to,demand,start,end\nA,B,1,1,\nA,B,8,2,3\n"
    assert "fullest      90.0% of its capacity at the peak, 10.0% at" in gnd("replay", bookings)
