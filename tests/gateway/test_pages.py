"""The pages in Chromium, over every service. Any console error fails the test."""

import csv
import io
import json
import re
import zipfile
from datetime import UTC, datetime, timedelta

from playwright.sync_api import expect

from moodwave.device import Credential, Link
from moodwave.events import decode_as, encode
from moodwave.events.commands import Command, Reply, StoredFile
from moodwave.formats import open_recording, upload_events
from moodwave.ops.users import NewUser, Users
from moodwave.simulation.eeg import SimulatedEeg
from moodwave.storage import results
from tests.support.browser import PHONE
from tests.support.chunks import chunk, cut
from tests.support.stacks import enrol, wait_for

INKED = """canvas => {
  const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  return data.filter((value, at) => at % 4 === 3 && value > 0).length;
}"""


def send(page, button, fields=None, within=None):
    """Fill fields by their labels and press the button, by keyboard; wait for the answer."""
    scope = page.locator(within) if within else page
    for label, value in (fields or {}).items():
        scope.get_by_label(label).first.fill(value)
    with page.expect_response(re.compile("/api/v1/")) as answer:
        scope.get_by_role("button", name=button).first.press("Enter")
    assert answer.value.ok, answer.value.text()


def coordinator_of(stack, site):
    users = Users(stack.connections.store, stack.connections.registry, "test")
    return users.add(NewUser(id=f"{site}-coordinator", role="coordinator", site=site)).id


def test_a_coordinator_runs_a_participant_from_enrolment_to_erasure(embedded_stack, browse, data):
    stack, site = embedded_stack, enrol(embedded_stack).site
    one, two, band, user = f"{site}-1", f"{site}-2", f"{site}-band", coordinator_of(stack, site)
    page = browse(stack, user=user)

    page.get_by_role("link", name="Set one").click()
    send(page, "Save password", {"New password": "a long enough password"})
    expect(page.get_by_role("heading", name="Change your password")).to_be_visible()
    page.get_by_role("button", name="Sign out").click()
    page.wait_for_url("**/sign-in")
    page.goto("/enrolment")
    send(page, "Sign in", {"Name": user, "Password": "a long enough password"})
    page.wait_for_url("**/enrolment")

    send(page, "Register", {"Device id": band}, "#new-device")
    for who in (one, two):
        send(page, "Enrol", {"Pseudonym": who, "Consented on": "2025-01-01"}, "#new-participant")
        send(page, "Assign", {"Device": band, "Participant": who}, "#new-assignment")
        expect(page.locator("form[aria-busy]")).to_have_count(0)
    page.get_by_label("They share it").check()
    send(page, "Assign", {"Reason": "one household"}, "#new-assignment")
    expect(page.locator("#toast")).to_contain_text(f"who shares it with {one}")
    send(page, "Issue", {"Device": band}, "#credentials")
    with page.expect_download() as saved:
        page.get_by_role("link", name="Save as a file").click()
    credential = Credential(**json.loads(saved.value.path().read_text()))

    stream = open_recording(data / "eegmat" / "s00_rest.edf").stream("eeg")
    start = datetime.now(UTC) - timedelta(minutes=5)
    page.goto(f"/devices/{band}")
    expect(page.locator("#state")).to_have_text("Waiting for a recording")
    blank = page.locator("#clean").evaluate(INKED)
    with Link(credential) as link:
        link.upload(upload_events(stream, recording="a", start=start, end_s=20, participant=one))
        expect(page.locator("#identity .figure")).to_contain_text(one)
        expect(page.locator("#quality .figure")).to_have_text(re.compile(r"^\d+$"))
        expect(page.locator("[data-arousal]")).to_have_text(re.compile(r"\d\.\d\d"))
        for canvas in ("#raw", "#clean"):
            wait_for(lambda: page.locator(canvas).evaluate(INKED) > blank + 10_000)  # noqa: B023
        later = start + timedelta(minutes=1)
        link.upload(upload_events(stream, recording="b", start=later, start_s=20, end_s=26))
        expect(page.locator("#identity .figure")).to_contain_text("Unidentified")

    page.get_by_role("link", name="Held").click()
    page.get_by_label("Whose recording b is").select_option(two)
    send(page, "Assign")
    expect(page.get_by_text("Nothing is waiting.")).to_be_visible()
    wait_for(lambda: results.recordings_of(stack.connections.store, two), what="its results")

    page.get_by_role("link", name="Overview").click()
    own = browse(stack, participant=one, viewport=PHONE)
    for item, answer in ((1, "Nearly every day"), (9, "Several days")):
        own.get_by_role("group", name=f"{item}. ").get_by_text(answer).click()
    expect(own.locator("#support")).to_be_visible()
    send(own, "Send answers")
    [report] = wait_for(lambda: results.reports_of(stack.connections.store, one))
    assert report.answers == (3, *[None] * 7, 1)
    own.close()
    send(page, f"Take the alert for {one}")

    page.get_by_role("link", name=one).first.click()
    expect(page.locator("#alerts")).to_contain_text(f"Taken by {user} just now")
    wait_for(lambda: not stack.lag()["archive"], what="the archive to catch up")
    page.get_by_text("Status, consent and data").click()
    with page.expect_download() as saved:
        send(page, "Export")
    with zipfile.ZipFile(saved.value.path()) as export:
        tables = {name: export.read(name).decode("utf-8-sig") for name in export.namelist()}
    [summaries] = [text for name, text in tables.items() if re.search("mood.summary.csv$", name)]
    assert [row["participant"] for row in csv.DictReader(io.StringIO(summaries))] == [one]
    assert two not in str(tables)

    page.get_by_label("Erase them in spite of this").check()
    send(page, "Erase", {"to confirm": one})
    expect(page.locator("#erasure")).to_contain_text("Their data is erased")
    page.goto("/audit")
    newest = page.locator("#log code").all_inner_texts()[:4]
    assert newest == ["participant.erase", "alert.erase", "participant.withdraw", "export"]
    page.get_by_role("link", name="Overview").click()
    expect(page.locator("#grids")).to_contain_text(two)
    expect(page.locator("main")).not_to_contain_text(one)


def test_a_participant_checks_the_fit_and_keeps_a_diary_by_keyboard(stack, browse):
    enrolled = enrol(stack)
    page = browse(stack, participant=enrolled.participant, viewport=PHONE)
    expect(page.locator("#quality[data-listening]")).to_be_attached()
    eeg = SimulatedEeg(person="p", channels=("<b>Cz</b>",), rate_hz=256, seed=0)
    with enrolled.link() as link:
        for fit, verdict in (("flat", "Please adjust it"), ("good", "It sits well")):
            fields = {"channels": ("<b>Cz</b>",), "purpose": "fit", "start": datetime.now(UTC)}
            link.upload(cut(eeg.read(2048, fit=fit), [256], recording=fit, **fields))
            expect(page.locator("#quality .figure")).to_have_text(verdict)
    expect(page.locator(".meters")).to_contain_text("<b>Cz</b>")

    page.get_by_role("radio", name="0, Worst").first.focus()
    for key in ("ArrowRight", "ArrowRight", "Tab", "Space", "Tab", "Tab", "7", "Enter"):
        page.keyboard.press(key)
    expect(page.get_by_text("Diary done")).to_be_visible()
    [diary] = results.reports_of(stack.connections.store, enrolled.participant)
    assert (diary.mood, diary.stress, diary.sleep_quality, diary.sleep_h) == (2, 0, None, 7)


def test_a_roster_mends_a_dead_letter_and_the_device_takes_a_command(embedded_stack, browse):
    stack, enrolled = embedded_stack, enrol(embedded_stack, participants=0)
    page = browse(stack, user=coordinator_of(stack, enrolled.site))
    now = datetime.now(UTC)

    def answer(kind, payload):
        if kind == "command":
            counts = {"chunks": 3, "size_bytes": 2048, "unacknowledged": 1, "refused": 0}
            file = StoredFile(recording="<i>r</i>", kind="eeg", stored_at=now, **counts)
            command = decode_as(payload, Command).id
            link.send(
                "reply", encode(Reply(command=command, status="done", time=now, files=[file]))
            )

    with enrolled.link(on_downlink=answer) as link:
        link.upload([chunk(start=now, final=True)])
        page.goto("/enrolment")
        sheet = f"participant;consent;device;<u>\n{enrolled.site}-1;1.1.2025;{enrolled.device};\n"
        file = {"name": "roster.csv", "mimeType": "text/csv", "buffer": sheet.encode("utf-16")}
        page.get_by_label("File").set_input_files(file)
        send(page, "Import")
        expect(page.locator("#roster")).to_contain_text(
            "participants: 1, devices: 0, assignments: 1"
        )
        expect(page.locator("#roster")).to_contain_text("'<u>' was not imported")

        page.get_by_role("link", name="Refused").click()
        expect(page.locator("#letters")).to_contain_text("assigned to nobody")
        page.get_by_text("Inspect").click()
        expect(page.locator("pre")).to_contain_text("recording: rec")
        send(page, "Replay")
        expect(page.get_by_text("Nothing was refused.")).to_be_visible()

        page.goto(f"/devices/{enrolled.device}")
        page.get_by_label("Command").select_option("list")
        send(page, "Send")
        expect(page.locator("#reply")).to_contain_text("<i>r</i> 2 KiB, 1 of 3 chunks not uploaded")
