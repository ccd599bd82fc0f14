"""A site enters its crisis lines, and a participant who answers item 9 is given them."""

import json
import re
from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest
from playwright.sync_api import expect

from moodwave import MoodwaveError
from moodwave.ops.users import Users
from moodwave.trial.crisis_lines import number_of
from tests.gateway.api.conftest import serving
from tests.gateway.api.desk import Desk
from tests.support.browser import PHONE

REPORTS = "**/api/v1/participants/*/reports"


@pytest.fixture(scope="module")
def desk(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("crisis")) as stack, closing(Desk(stack)) as desk:
        yield desk


def choose(page, answer):
    page.get_by_role("group", name="9. ").get_by_text(answer).click()


@pytest.mark.parametrize(
    ("phone", "number"),
    [
        ("555", "555"),
        ("(202) 555-0100", "2025550100"),
        ("+44 (0)20 7946 0000", "+442079460000"),
        ("(+44) 20.7946.0000", "+442079460000"),
        ("\u202a020\u00a07946\u20110000\u202c", "02079460000"),
        ("５５５－٠١٠٠", "5550100"),
        ("*555#", "*555#"),
    ],
)
def test_a_number_is_dialled_however_it_was_typed_or_pasted(phone, number):
    assert number_of(phone) == number


@pytest.mark.parametrize("phone", ["", "555 / 556", "555, 556", "555-HELP", "555 ext 2", "5" * 16])
def test_what_a_tap_would_misdial_is_refused(phone):
    with pytest.raises(MoodwaveError, match="give one number in digits"):
        number_of(phone)


def test_lines_keep_their_order_and_a_number_is_there_once(desk):
    desk.add_site("one", "east", ["eve"], "east-kit")
    for phone in ("#5", "4", "3", "2", "1"):
        desk.command(f"trial crisis-line add east Line '{phone}55'")
    desk.post("sites/east/crisis-lines", name="Renamed", phone="4 55")
    sixth = desk.send("POST", "sites/east/crisis-lines", json={"name": "x", "phone": "655"})
    assert "remove one first" in sixth.json()["detail"]
    desk.command("trial crisis-line remove east 3-55")
    desk.send("DELETE", "sites/east/crisis-lines/%23555").raise_for_status()
    lines = json.loads(desk.command("trial crisis-line list east --json").stdout)["lines"]
    assert [line["number"] for line in lines] == ["455", "255", "155"]
    assert lines[0]["name"] == "Renamed"
    assert desk.items("sites/east/crisis-lines") == lines


def test_the_number_is_there_at_once_without_the_server_and_after_a_reload(desk, browse):
    desk.post("users", id="staff", role="coordinator", site="north")
    staff = browse(desk.stack, user="staff", viewport=PHONE)
    expect(staff.locator("#no-crisis-line")).to_contain_text("No crisis line at north.")
    staff.get_by_role("link", name="Add a number").click()
    staff.get_by_label("Who answers").fill("Night line")
    staff.get_by_label("Phone number").fill("+44 (0)20 7946 0000")
    staff.keyboard.press("Enter")
    expect(staff.locator("#crisis-lines li")).to_contain_text("Night line")
    staff.goto("/")
    expect(staff.locator("#no-crisis-line")).to_be_hidden()

    page = browse(desk.stack, participant="ann", viewport=PHONE)
    link = 'a[href="tel:+442079460000"]'
    call = page.locator(f"#support {link}")
    for path in ("/account", "/me"):
        page.goto(path)
        expect(page.locator(f"footer {link}")).to_be_visible()
    expect(call).to_be_hidden()
    page.context.set_offline(True)
    choose(page, "Several days")
    expect(call).to_be_in_viewport(ratio=1)
    choose(page, "Not at all")
    expect(call).to_be_hidden()
    choose(page, "Nearly every day")
    page.get_by_role("button", name="Send answers").click()
    expect(page.locator("#toast")).to_contain_text("cannot see it until it is sent")
    expect(call).to_be_in_viewport(ratio=1)
    page.context.set_offline(False)
    page.reload()
    expect(page.locator("#phq9 .saved .badge")).to_have_text("Sent")
    expect(call).to_be_in_viewport(ratio=1)
    elsewhere = browse(desk.stack, participant="ann", viewport=PHONE)
    expect(elsewhere.locator(f"#support {link}")).to_be_in_viewport(ratio=1)
    expect(browse(desk.stack, participant="bob").locator("#support")).to_be_hidden()
    page.errors[:] = [error for error in page.errors if "net::ERR_" not in error]


def test_a_retry_from_a_phone_with_a_wrong_clock_is_one_report(desk, browse):
    page, receipts = browse(desk.stack, participant="far-zoe", viewport=PHONE), []
    page.clock.set_system_time(datetime.now(UTC) + timedelta(days=3))
    page.reload()

    def lose_the_first_answer(route):
        response = route.fetch()
        receipts.append(response.json())
        route.fulfill(response=response) if receipts[1:] else route.abort()

    page.route(REPORTS, lose_the_first_answer)
    choose(page, "Several days")
    expect(page.locator("#support")).to_contain_text("call your local emergency number")
    page.get_by_role("button", name="Send answers").dblclick()
    expect(page.locator("#phq9 .saved .badge")).to_have_text("Sent")
    first, second = receipts
    assert first == second
    assert len(desk.items("alerts", site="far")) == 1
    assert abs(datetime.fromisoformat(first["time"]) - datetime.now(UTC)) < timedelta(hours=1)
    assert "net::ERR_FAILED" in page.errors.pop()


def test_the_advice_lasts_even_if_the_report_was_refused(desk):
    desk.add_site("one", "west", ["wes"], "west-kit")
    Users(desk.connections.store, desk.connections.registry, "test").of_participant("wes")

    def is_hidden():
        page = desk.send("GET", "/me", "wes").text
        return " hidden" in re.search('id="support"[^>]*', page)[0]

    assert is_hidden()
    report = {"type": "report.phq9", "time": "1970-01-02T00:00:00Z", "answers": [1] * 9}
    assert desk.send("POST", "participants/wes/reports", "wes", json=report).status_code == 422
    assert not is_hidden()
