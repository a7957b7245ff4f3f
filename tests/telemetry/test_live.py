from dataclasses import replace

import numpy as np
import pytest
from playwright.sync_api import expect

from gnd_worker.model.network import Network
from gnd_worker.problem.layout import Layout
from gnd_worker.stream.observer import Health, Members
from gnd_worker.telemetry.monitor import Monitor
from gnd_worker.telemetry.server import serve
from tests.support.browser import figures, links_drawn
from tests.support.views import batch, layout_of, square, view

expect.set_options(timeout=20_000)
AWKWARD = "</script><script>alert(1)</script> & co"


def test_the_page_follows_a_worker_from_start_to_stop(page):
    monitor, layout = Monitor(0), square()
    with serve(monitor, "127.0.0.1:0") as url:
        page.goto(url)
        expect(page.locator("#empty")).to_be_visible()
        expect(page.locator("#health")).to_have_text("starting")

        monitor.health(Health(True, True, "serving"))
        monitor.network_changed(view(layout, lower_bound=None))
        expect(page.locator("h1")).to_have_text("square")
        assert (figures(page)["Cost"], figures(page)["Certified ratio"]) == ("120", "–")
        assert (links_drawn(page, "lit"), links_drawn(page, "dark")) == (3, 1)

        monitor.network_changed(view(layout, (0, 4, 9, 1), ["a-b"], sequence=20, cost=150))
        expect(page.locator("#key-down")).to_have_text("1 down")
        assert figures(page)["Certified ratio"] == "1.500×"
        assert [links_drawn(page, kind) for kind in ("lit", "dark", "down")] == [3, 0, 1]
    expect(page.locator("#health")).to_contain_text("stale")


def test_one_of_several_networks_can_be_chosen_and_linked_to(page):
    monitor = Monitor(0)
    monitor.network_changed(view())
    monitor.network_changed(view(layout_of("xy", name=AWKWARD), [5], cost=25))
    with serve(monitor, "127.0.0.1:0") as url:
        page.goto(f"{url}/?network=square")
        expect(page.locator("h1")).to_have_text("square")
        page.select_option("#networks", value=AWKWARD)
        expect(page.locator("h1")).to_have_text(AWKWARD)
        page.reload()
        expect(page.locator("h1")).to_have_text(AWKWARD)
        assert (figures(page)["Cost"], links_drawn(page, "lit")) == ("25", 1)

        monitor.network_dropped(AWKWARD)
        expect(page.locator("h1")).to_have_text("square")
        expect(page.locator("#networks")).to_be_hidden()


def test_each_state_of_a_link_has_a_shape_and_a_word_of_its_own(page):
    monitor = Monitor(0)
    monitor.network_changed(view(sequence=5))
    monitor.batch_committed(batch())
    monitor.network_changed(view(None, (3, 0, 0, 0), ["d-a"], 100.0, ["b-c"], standby_cost=30.0))
    with serve(monitor, "127.0.0.1:0") as url:
        page.goto(url)
    assert [links_drawn(page, kind) for kind in ("lit", "standby", "dark", "down")] == [1] * 4
    keys = page.locator("[id^=key-]").all_inner_texts()
    assert keys == ["1 standing by", "1 asleep", "1 down"]
    shown = figures(page)
    assert (shown["Cost"], shown["Of which standby"]) == ("150", "30")
    assert (shown["Links on"], shown["Moves"], shown["Certified ratio"]) == ("2 / 4", "3", "1.500×")


def test_a_bundles_members_and_the_unsafe_failures_are_shown(page):
    monitor, link = Monitor(0), {"source": "a", "target": "b", "capacity": 10, "members": 4}
    shown = view(Layout(Network.model_validate({"links": [link]})), [15], unsafe_failures=2)
    monitor.network_changed(replace(shown, members=Members(np.array([3]), np.array([2]))))
    with serve(monitor, "127.0.0.1:0") as url:
        page.goto(url)
    assert figures(page)["Unsafe failures"] == "2"
    page.locator("#map").hover()
    tip = page.locator("#tip div").all_inner_texts()
    assert tip[-2:] == ["capacity 40", "2 of 4 members on, 1 down"]


@pytest.mark.parametrize("asked", [True, False], ids=["when asked", "in the address"])
def test_a_browser_opens_a_guarded_page_with_the_token_as_its_password(browser, asked):
    monitor, layout = Monitor(0), square()
    monitor.network_changed(view(layout))
    login = {"http_credentials": {"username": "", "password": "secret"}} if asked else {}
    with serve(monitor, "127.0.0.1:0", None, "secret") as url, browser.new_page(**login) as page:
        page.goto(url if asked else url.replace("//", "//me:secret@"))
        monitor.network_changed(view(layout, sequence=20, cost=777))
        expect(page.locator("#figures")).to_contain_text("777")
