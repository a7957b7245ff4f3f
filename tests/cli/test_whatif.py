import json

import pytest
from typer.testing import CliRunner

from gnd_worker.cli.app import build_app
from gnd_worker.model.errors import InputError
from tests.support.browser import chromium, watched_page

ODD_NAME = "<img src=x onerror=alert(1)> & \x1b[2J co"
# A triangle, and a spur to d.
LINKS = [("ab", 10), ("bc", 10), ("ac", 4), ("cd", 10)]
REQUESTS = [
    {"id": "small", "source": "a", "target": "b", "demand": 2},
    {"id": "large", "source": "a", "target": "b", "demand": 5},
    {"id": "safe", "source": "b", "target": "c", "protect": "link"},
    {"id": "<b>far</b>", "source": "c", "target": "d"},
    {"id": "farther", "source": "d", "target": "c"},
]


@pytest.fixture
def whatif(tmp_path):
    links = [
        {
            "id": name,
            "source": name[0],
            "target": name[1],
            "capacity": capacity,
            "groups": [name[0]],
        }
        for name, capacity in LINKS
    ]
    nodes = [{"id": "d", "label": ODD_NAME}]
    cost = {"sigma": 0, "xi": 1, "alpha": 1}
    network = {"name": "<i>net</i>", "default_cost": cost, "nodes": nodes, "links": links}
    (tmp_path / "network.json").write_text(json.dumps(network))
    (tmp_path / "day.jsonl").write_text("\n".join(map(json.dumps, REQUESTS)))

    def run(*flags):
        arguments = ["whatif", tmp_path / "network.json", tmp_path / "day.jsonl", *flags]
        app = build_app(("whatif",))
        done = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
        assert done.exit_code == 0, done.output
        return json.loads(done.stdout) if "--json" in flags else done.stdout

    return run


def test_a_failure_names_what_moves_what_is_dropped_and_what_loses_its_backup(whatif):
    result = whatif("--down", "ab", "--json")
    assert (result["moved"], result["dropped"]) == (["small", "safe"], ["large"])
    assert result["unprotected"] == ["safe"]
    assert (result["before"]["cost"], result["cost"]) == (12, 7)
    assert (result["peak_utilisation"], result["busiest"]) == (0.5, "ac")


def test_several_ids_may_follow_one_flag_or_name_a_group_or_a_node(whatif):
    result = whatif("--down", "ab", "ac", "--json")
    assert sorted(result["dropped"]) == ["large", "small"]
    assert result == whatif("--down", "ab", "--down", "ac", "--json")
    for name in ("group:a", "node:a"):
        other = whatif("--down", name, "--json")
        assert (sorted(other["dropped"]), other["cost"]) == (["large", "small"], result["cost"])


def test_a_drain_drops_nothing_and_names_what_cannot_leave(whatif):
    result = whatif("--drain", "ab", "--json")
    assert (result["moved"], result["dropped"], result["stayed"]) == (
        ["small"],
        [],
        ["large", "safe"],
    )


def test_each_link_comes_worst_first_and_equals_its_own_trial(whatif):
    ranked = whatif("--each-link", "--json")
    assert [result["down"] for result in ranked] == ["cd", "ab", "bc", "ac"]
    for result in ranked:
        assert whatif("--down", result.pop("down"), "--json") == result
    second = whatif("--each-link", "--down", "cd", "--json")
    assert [len(result["dropped"]) for result in second] == [3, 2, 2]


def test_the_tables_say_the_same_and_names_stay_text(whatif, tmp_path):
    html = tmp_path / "page.html"
    printed = whatif("--down", f"node:{ODD_NAME}", "--html", html)
    assert "(5), 2 would be dropped and 0 would move." in printed
    assert "\x1b" not in printed and "<b>far</b>  dropped  c > d" in printed
    assert "Of 4 single failures, 2 would drop a request" in whatif("--each-link")
    with chromium() as browser, watched_page(browser) as page:
        page.goto(html.as_uri())
        assert page.locator("h1").inner_text() == "<i>net</i> · what if"
        assert "<b>far</b>" in page.locator("td").all_inner_texts()
        assert page.locator("img, b, i, script").count() == 0


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ((), "say what to try"),
        (("--down", "abb"), "no link or resource 'abb'; did you mean 'ab'"),
        (("--down", "ab", "bc", "--drain", "ac"), "cannot tell what 'bc' belongs to"),
        (("--each-link", "--html", "no/such/page.html"), "there is no folder"),
    ],
)
def test_a_wrong_call_says_what_to_mend(whatif, flags, message):
    with pytest.raises(InputError, match=message):
        whatif(*flags)
