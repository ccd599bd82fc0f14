"""Every page, in Chromium at a phone's width."""

from datetime import date

from playwright.sync_api import expect

from moodwave.ops.withdrawal import erase_participant
from moodwave.streaming.in_process import InProcess
from tests.gateway.api import world
from tests.gateway.api.test_every_route import OF_THE_ERASED, PAGES, ids
from tests.support.browser import PHONE

UNNAMED = """() => [...document.querySelectorAll("input, select, textarea, button, canvas, svg")]
  .filter((control) => control.checkVisibility() && control.ariaHidden !== "true")
  .filter((control) => !(control.labels?.length || control.ariaLabel))
  .filter((control) => !control.matches("button:not(:empty)"))
  .map((control) => control.outerHTML)"""


def test_every_page_fits_a_phone_and_names_its_controls(api_stack, site, browse):
    staff = browse(api_stack, viewport=PHONE)
    own = browse(api_stack, participant=f"{site}-ann", viewport=PHONE)
    erase_participant(api_stack.connections, f"{site}-bob")
    for _, path, name in PAGES:
        page = own if path.startswith("/me") else staff
        of = ids(site, "bob" if name in OF_THE_ERASED else "ann")
        page.goto(path.format(**of) + f"?site={site}")
        page.evaluate(
            "document.querySelectorAll('details').forEach((details) => (details.open = true))"
        )
        expect(page.locator("h1")).to_have_count(1)
        assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"], path
        if page is staff and name != "sign_in_page":
            expect(page.locator("#alert-count")).to_contain_text(" open")
        assert page.evaluate(UNNAMED) == [], path
        page.keyboard.press("Tab")
        expect(page.get_by_role("link", name="Skip to content")).to_be_focused()


def test_a_new_alert_appears_while_a_note_is_being_typed(api_stack, site, browse):
    page = browse(api_stack, user=f"{site}-coordinator")
    page.goto(f"/participants/{site}-ann")
    page.get_by_text("Status, consent and data").click()
    page.get_by_text("Record consent").click()
    note = page.get_by_label("Form version")
    note.fill("half a")
    new = world.alert(site, f"{site}-ann", date(2100, 1, 1), "Just now", id="new")
    InProcess(["views"], api_stack.connections.context()).send([new])
    expect(page.locator("#alerts")).to_contain_text("Just now")
    page.keyboard.type(" note")
    expect(note).to_have_value("half a note")


def test_a_refusal_is_shown_beside_its_form(api_stack, site, browse):
    page = browse(api_stack, user=f"{site}-coordinator")
    page.goto("/enrolment")
    page.get_by_label("Device id").fill(f"{site}-ann-band")
    page.keyboard.press("Enter")
    expect(page.locator("#new-device [role=alert]")).to_contain_text("is taken")
    assert "409" in page.errors.pop()  # Chromium logs every failed request
