"""The Chromium on PATH, driven by Playwright."""

from contextlib import contextmanager

from playwright.sync_api import sync_playwright

from tests.support.tools import program

FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@contextmanager
def chromium():
    path = program("chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=FLAGS)


@contextmanager
def watched_page(browser):
    """Fails if the page throws, opens a dialog, breaks its content policy or draws a NaN."""
    with browser.new_page(viewport={"width": 1280, "height": 900}) as page:
        problems = []

        def note(message):
            if "net::ERR_CONNECTION" not in message.text:
                problems.append(message.text)

        page.on("console", note)
        page.on("pageerror", lambda error: problems.append(error))
        page.on("dialog", lambda dialog: (problems.append(dialog.message), dialog.dismiss()))
        yield page
        assert not problems, problems


def links_drawn(page, kind):
    """How many curves the map has of `lit`, `dark` or `down` links."""
    paths = page.locator(f"#map path.{kind}")
    return sum(paths.evaluate_all("ps => ps.map(p => p.getAttribute('d').split('Q').length - 1)"))


def figures(page):
    names, values = (page.locator(f"#figures {tag}").all_inner_texts() for tag in ("dt", "dd"))
    return dict(zip(names, values, strict=True))
