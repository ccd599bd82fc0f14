"""A real Chromium, signed in. A console error fails the test that caused it."""

import shutil

import pytest

from moodwave.ops.users import Users
from moodwave.storage.access import administrator_link

DESKTOP = {"width": 1280, "height": 900}
PHONE = {"width": 390, "height": 844}
PATIENCE_MS = 60_000


@pytest.fixture(scope="session")
def chromium_path():
    found = shutil.which("chromium") or shutil.which("chromium-browser")
    if found is None:
        pytest.skip("chromium is not on PATH: install it, as with `apt-get install chromium`")
    return found


@pytest.fixture(scope="module")
def chromium(chromium_path):
    """For one module only: while it lasts, Playwright's event loop occupies the thread."""
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=chromium_path, args=["--enable-features=WebBluetooth"]
        )
        yield browser
        browser.close()


@pytest.fixture
def browse(chromium):
    """`browse(stack)` is an administrator's page; name a `participant` or a `user` for theirs.

    `page.errors` lists its console errors, and must be empty when the test ends.
    """
    pages = []

    def open_page(stack, participant=None, user=None, viewport=DESKTOP):
        store = stack.connections.store
        users = Users(store, stack.connections.registry, "test")
        if participant or user:
            who = users.of_participant(participant) if participant else users.find(user)
            link = users.link(who, stack.http_url)
        else:
            link = administrator_link(store, stack.http_url)
        page = chromium.new_context(base_url=stack.http_url, viewport=viewport).new_page()
        pages.append(page)
        page.set_default_timeout(PATIENCE_MS)
        page.errors = errors = []
        page.on("console", lambda said: errors.append(said.text) if said.type == "error" else None)
        page.on("pageerror", lambda error: errors.append(str(error)))
        page.goto(link)
        page.wait_for_url(lambda url: "/sign-in" not in url)
        return page

    yield open_page
    errors = [error for page in pages for error in page.errors]
    for page in pages:
        page.context.close()
    assert errors == []
