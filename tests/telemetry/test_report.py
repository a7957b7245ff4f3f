import json
import math
import re
from itertools import combinations, pairwise

import numpy as np
import pytest
from playwright.sync_api import expect
from typer.testing import CliRunner

from gnd_worker.cli.app import build_app
from gnd_worker.formats.networks.load import load_network
from gnd_worker.policies.names import BASELINE, PolicyName
from gnd_worker.problem.layout import Layout
from gnd_worker.studies.comparison import Comparison, Outcome, Sample
from gnd_worker.telemetry.report import comparison_page
from tests.support.browser import figures, links_drawn
from tests.support.views import flags, layout_of, link_states, square


def outcome(layout, loads=None, policy=PolicyName.PRIMAL_DUAL, cost=120.0, down=(), samples=None):
    loads = np.array(np.arange(len(layout.resource_ids)) % 4 if loads is None else loads, float)
    dual = cost / 10 if policy is PolicyName.PRIMAL_DUAL else None
    if samples is None:
        samples = (Sample(5, cost / 2, dual, 40.0, 1, 0), Sample(10, cost, dual, 100.0, 2, 3))
    standby = sum(sample.standby_cost for sample in samples) / len(samples)
    return Outcome(
        policy=policy,
        hindsight=policy is PolicyName.PLANNED,
        cost=cost,
        figures={"mean_bill": cost / 2 + standby, "mean_all_on": cost},
        mean_cost=cost / 2,
        dual_bound=dual,
        lower_bound=min(cost, 100.0),
        guarantee=dual and 50.0,
        links_lit=int((loads > 0).sum()),
        peak_load=loads.max(),
        rejected=0,
        loads=loads,
        down=flags(layout, *down),
        samples=samples,
        link_states=link_states(layout, loads, down),
    )


@pytest.fixture
def show(page, tmp_path):
    def show(layout, *outcomes, advice="Use the last.", **more):
        outcomes = outcomes or (outcome(layout),)
        comparison = Comparison(
            layout=layout,
            messages=10,
            unreadable=0,
            outcomes=outcomes,
            recommended=outcomes[-1].policy,
            recommendation=advice,
            **more,
        )
        path = tmp_path / "report.html"
        path.write_text(comparison_page(comparison), encoding="utf-8")
        requested = []
        page.on("request", lambda request: requested.append(request.url))
        page.goto(path.as_uri())
        assert requested == [path.as_uri()], "the page must load nothing else"

    return show


def dots(page):
    """Each node's place on the map, in the network's order."""
    outline = page.locator("#map path.node").get_attribute("d")
    return [(float(x), float(y)) for x, y in re.findall(r"M(\S+) (\S+?)h0", outline)]


def places(*coordinates):
    return [{"id": name, "lon": lon, "lat": lat} for name, lon, lat in coordinates]


def test_the_switch_changes_every_panel(page, show):
    layout = square()
    planned = outcome(layout, [0, 0, 2, 7], PolicyName.PLANNED, cost=101.0)
    show(layout, outcome(layout, [5, 1, 0, 2], down=["c-d"]), planned)
    expect(page.locator("#policies [aria-pressed=true]")).to_contain_text("planned (hindsight)")
    assert figures(page) == {
        "Cost": "101",
        "Lower bound": "100",
        "Certified ratio": "1.010×",
        "Guarantee": "–",
        "Links on": "2 / 4",
        "Moves": "3",
        "Peak load": "7",
    }
    assert [links_drawn(page, kind) for kind in ("lit", "dark", "down")] == [2, 2, 0]
    assert page.locator("#busiest .name").all_inner_texts() == ["d – a", "c – d"]
    assert page.locator("#chart .dual").count() == 0

    page.get_by_role("button", name="primal-dual").click()
    assert (figures(page)["Cost"], figures(page)["Guarantee"]) == ("120", "50×")
    assert [links_drawn(page, kind) for kind in ("lit", "dark", "down")] == [3, 0, 1]
    assert page.locator("#busiest .load").all_inner_texts() == ["5", "2", "1"]
    assert page.locator("#chart .dual").count() == 1


def test_the_command_draws_the_figures_that_it_prints(page, tmp_path):
    network, recording, html = (tmp_path / name for name in ("n.json", "r.jsonl", "page.html"))
    network.write_text(square().network.model_dump_json(exclude_none=True))
    requests = [{"id": n, "source": "a", "target": "bc"[n % 2]} for n in range(9)]
    requests.append({"id": "end", "kind": "release", "request": 0})
    recording.write_text("\n".join(map(json.dumps, requests)))
    arguments = ["compare", str(network), str(recording), "--json", "--html", str(html)]
    rows = json.loads(CliRunner().invoke(build_app(("compare",)), arguments).stdout)["policies"]
    page.goto(html.as_uri())
    *rows, all_on = rows
    shown = page.locator("#policies .all-on strong").inner_text()
    assert float(shown) == pytest.approx(all_on["mean_bill"], 1e-3)
    assert len(rows) == len(PolicyName)
    for row, button in zip(rows, page.locator("#policies button").all(), strict=True):
        button.click()
        shown = figures(page)
        for name in ("Cost", "Mean cost", "Lower bound", "Peak load"):
            assert float(shown[name]) == pytest.approx(row[name.lower().replace(" ", "_")], 1e-3)
        assert links_drawn(page, "lit") == row["links_lit"]


def test_pointing_names_a_link_and_a_sample(page, show):
    show(layout_of("ab"), outcome(layout_of("ab"), [3]))
    page.locator("#map").hover()
    assert page.locator("#tip div").all_inner_texts() == ["a – b", "link a-b", "load 3"]
    page.locator("#chart").hover()
    expect(page.locator("#tip")).to_contain_text("after 5 messagescost 60lower bound 40")


def test_names_stay_text(page, show):
    names = ["<script>", "</script>", "<!--", "<img src=x>", "$data", "__proto__"]
    title = "</title><script>alert(1)</script>"
    layout = layout_of(*pairwise(names), name=title)
    show(layout, outcome(layout, [5, 4, 3, 2, 1]), advice="<b>bold</b>")
    assert sorted(page.locator("#map text").all_text_contents()) == sorted(names)
    assert page.locator("#busiest .name").first.inner_text() == "<script> – </script>"
    assert page.locator("h1").inner_text() == title
    assert page.title().startswith(title)
    assert page.locator("#advice").inner_text() == "<b>bold</b>"
    assert (page.locator("script").count(), page.locator("img").count()) == (2, 0)


@pytest.mark.parametrize("width", [375, 1280])
@pytest.mark.parametrize("topology", ["sndlib/abilene", "backbone/world"])
def test_small_and_large_networks_read_well_on_any_screen(page, show, topology, width):
    layout = Layout(load_network(f"topohub:{topology}"))
    page.set_viewport_size({"width": width, "height": 800})
    show(layout, *(outcome(layout, policy=policy) for policy in PolicyName))
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    dark = math.ceil(layout.link_count / 4)
    # A link over the date line is drawn in two halves.
    assert 0 <= links_drawn(page, "dark") - dark <= dark // 100
    assert page.locator("#key-dark").inner_text() == f"{dark:,} asleep"
    boxes = page.locator("#map text").evaluate_all(
        "texts => texts.map(text => text.getBBox()).map(b => [b.x, b.y, b.width])"
    )
    assert len(boxes) >= 3
    for (x1, y1, w1), (x2, y2, w2) in combinations(boxes, 2):
        assert x1 + w1 <= x2 or x2 + w2 <= x1 or abs(y1 - y2) >= 11, "labels overlap"


def test_zooming_brings_out_a_crowds_nodes(page, show):
    show(layout_of(*((f"{n}", f"{n + step}") for n in range(1000) for step in (1, 32))))
    assert links_drawn(page, "lit") + links_drawn(page, "dark") == 2000
    expect(page.locator("#map path.node")).to_have_count(0)
    for _ in range(2):
        page.get_by_label("Zoom in").click()
    expect(page.locator("#map path.node")).to_have_count(1)
    page.get_by_role("button", name="Fit").click()
    expect(page.locator("#map path.node")).to_have_count(0)


def test_nodes_sit_at_their_coordinates_and_the_rest_beside_them(page, show):
    nodes = places(("w", 170, 0), ("e", -170, 0), ("n", 180, 10))
    show(layout_of("wn", "ne", "wm", "me", "xy", nodes=nodes))
    west, east, north, middle, *apart = dots(page)
    assert west[0] < north[0] < east[0], "the date line does not split a network"
    assert west[0] < middle[0] < east[0]
    assert north[1] < west[1] == east[1] < min(y for _, y in apart)
    expect(page.locator("#placement")).to_contain_text("3 without coordinates")


@pytest.mark.parametrize("nodes", [[], places(("a", 1, 1), ("b", 1, 1), ("c", 1, 1), ("d", 1, 1))])
def test_a_layout_keeps_links_even_and_components_apart(page, show, nodes):
    layout = layout_of("ab", "bc", "cd", "de", "ef", "fa", "xy", nodes=[*nodes, {"id": "alone"}])
    show(layout)
    at = dict(zip(layout.node_ids, dots(page), strict=True))
    lengths = [math.dist(at[link.source], at[link.target]) for link in layout.network.links]
    assert max(lengths) < 1.5 * min(lengths)
    assert min(math.dist(*pair) for pair in combinations(at.values(), 2)) > 0.8 * min(lengths)


def test_parallel_and_opposite_links_do_not_hide_each_other(page, show):
    layout = layout_of("ab", "ba", "ab", "aa", directed=True)
    show(layout, outcome(layout, [0, 0, 0, 0]))
    curves = page.locator("#map path.dark").first.get_attribute("d")
    assert len(set(re.findall(r"Q(\S+ \S+)", curves))) == 4
    assert page.locator("#map path.arrows").get_attribute("d")


def test_a_network_of_machines_is_drawn_as_tiles(page, show):
    layout = layout_of(resources=[{"id": f"gpu-{n}", "capacity": 8} for n in range(3)])
    show(layout, outcome(layout, [0, 6, 2]))
    expect(page.locator("#map")).to_be_hidden()
    assert page.locator(".tile strong").all_inner_texts() == ["asleep", "6", "2"]
    assert figures(page)["Resources on"] == "2 / 3"
    assert page.locator("#busiest .load").all_inner_texts() == ["6 of 8", "2 of 8"]


def test_an_empty_recording_still_gives_a_page(page, show):
    show(square(), outcome(square(), [0, 0, 0, 0], cost=0.0, samples=(Sample(0, 0.0, None, 0.0),)))
    assert (figures(page)["Cost"], figures(page)["Certified ratio"]) == ("0", "–")
    assert links_drawn(page, "dark") == 4


@pytest.mark.parametrize(("has_releases", "saving"), [(False, "25.0%"), (True, "20.0%")])
def test_a_saving_is_of_the_whole_bill_against_shortest_paths(page, show, has_releases, saving):
    layout = square()
    samples = (Sample(5, 10.0, None, 9.0, 1, 0, 10.0), Sample(10, 120.0, None, 99.0, 3, 1, 30.0))
    outcomes = outcome(layout, policy=BASELINE, cost=200.0), outcome(layout, samples=samples)
    show(layout, *outcomes, has_releases=has_releases, notes=("One was left out.",))
    assert (figures(page)["Cost"], figures(page)["Saving"]) == ("150", saving)
    assert [page.locator(f"#chart .{kind}").count() for kind in ("shortest", "other")] == [1, 0]
    expect(page.locator("#notes")).to_have_text("One was left out.")
    page.locator("#moves-chart").hover(position={"x": 50, "y": 20})
    expect(page.locator("#tip")).to_contain_text(
        "cost 20shortest paths 100lower bound 91 on, 0 moves"
    )
