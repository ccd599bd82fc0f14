"""A participant's day in Chromium at a phone's width, with real recordings as their sensors."""

import base64
import json
import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from playwright.sync_api import expect

from moodwave.events import EegChunk
from moodwave.events.cardiac import EcgChunk, RrChunk
from moodwave.formats import open_recording
from moodwave.storage import alerts, results
from moodwave_gateway.api.language import NAMES, translator
from tests.home import emulation as gatt
from tests.home import sensors
from tests.home.phone import PICTURES
from tests.home.sensors import laid_out, without_gaps
from tests.support.browser import PHONE
from tests.support.stacks import wait_for

PROTOCOL = """
days = 28
[tasks.eeg]
phases = [{ name = "closed", seconds = 300 }, { name = "open", seconds = 300, activity = "other" }]
[tasks.diary]
[tasks.phq9]
every = 1
"""


class Headband:
    """An emulated Muse that plays a real Muse's recording."""

    def __init__(self, phone, data):
        self.phone, self.frame = phone, 0
        self.radio = phone.near("Muse-1A2B", gatt.MUSE, [gatt.MUSE_CONTROL, *gatt.MUSE_ELECTRODES])
        stream = open_recording(data / "muse" / "cue-101_1.edf").stream("eeg")
        self.counts = sensors.muse_counts(stream.read())

    def connect(self, label="Muse headband"):
        self.radio.written.clear()
        self.phone.tap(label)
        self.await_start()

    def await_start(self):
        run = self.phone.page.evaluate  # the emulation answers only during a call
        wait_for(lambda: run("true") and b"\x02d\n" in self.radio.written, what="the start")

    def send(self, frames, loose=None):
        """Returns the microvolts that it has sent. A `loose` electrode gives a flat line."""
        counts = self.counts[:, 12 * self.frame :][:, : 12 * frames].copy()
        if loose is not None:
            counts[loose] = 2048
        packets = (sensors.muse_frame(counts, n, self.frame + n) for n in range(frames))
        self.radio.notify([(gatt.MUSE_ELECTRODES[row], data) for p in packets for row, data in p])
        self.frame += frames
        return (counts - 2048) * sensors.MUSE_UV

    def send_until(self, words, loose=None):
        """Two seconds at a time, until the fit check says so."""
        sent = []
        while words not in self.phone.page.locator("#quality").inner_text():
            sent.append(self.send(43, loose))
            with suppress(AssertionError):
                expect(self.phone.page.locator("#quality")).to_contain_text(words, timeout=1500)
        return sent


def lose_answers_then_cut(phone, send):
    """So that a batch arrives, and the page cannot know."""
    phone.cable.state = "deaf"
    sent = send()
    expect(phone.page.locator("#outbox")).to_contain_text("No connection")
    assert phone.cable.lost_answers
    phone.cable.cut()
    return sent


def reload_offline(phone):
    phone.wait_until_kept()
    phone.page.reload()
    expect(phone.page.locator("#kept-copy")).to_be_visible()
    expect(phone.page.locator("#outbox")).to_contain_text("was interrupted")


def test_from_the_qr_code_through_fit_check_recording_and_diary(phone, data):
    phone = phone(PROTOCOL)
    page, muse = phone.page, Headband(phone, data)
    page.clock.install()
    phone.tap("Connect your sensor")
    muse.connect()
    assert muse.radio.written == [b"\x02h\n", b"\x04p21\n", b"\x02s\n", b"\x02d\n"]
    expect(page.locator("#quality[data-listening]")).to_be_visible()
    fit = muse.send_until("Left forehead: there is no signal", loose=1)
    fit += muse.send_until("It sits well")

    phone.tap("Start: EEG recording")
    expect(page.locator("#instructions")).to_have_text("Sit still and close your eyes.")
    cut_off = [muse.send(30), lose_answers_then_cut(phone, lambda: muse.send(30)), muse.send(30)]
    reload_offline(phone)

    muse.radio.switch_on()
    muse.connect()
    phone.tap("Start: EEG recording")
    whole = [muse.send(30)]
    assert page.evaluate("[awake, notes]") == [1, [660]]
    phone.cable.state = "whole"
    muse.radio.written.clear()
    muse.radio.drop_out()
    expect(page.locator("#dropped")).to_contain_text("The sensor is lost")
    muse.await_start()
    whole.append(muse.send(30))
    expect(page.locator("#dropped")).to_be_hidden()
    page.clock.fast_forward(300_000)
    expect(page.locator("#phase-count")).to_have_text("Part 2 of 2")
    expect(page.locator("#countdown")).to_have_text(re.compile(r"[0-4]:\d\d"))
    page.clock.fast_forward(300_000)
    expect(page.get_by_text("The recording is finished")).to_be_visible()
    expect(page.locator("#incomplete")).to_be_visible()
    phone.wait_until("awake === 0")
    assert "220,196" in page.evaluate("String(notes)")
    assert page.evaluate("notes")[-3:] == [523, 659, 784]

    phone.tap("Go on to your other tasks")
    page.locator("[name=mood][value='6']").check(force=True)
    phone.tap("Save diary")
    expect(page.locator("#diary .saved")).to_contain_text(re.compile(r"Sent.*mood today\?6"))
    expect(page.locator("#tasks li", has_text="Diary")).to_contain_text("Done")

    recordings = phone.archived(EegChunk)
    assert [chunks[0].purpose for chunks in recordings] == ["fit", "record", "record"]
    for chunks, sent in zip(recordings, (fit, cut_off, whole), strict=True):
        np.testing.assert_array_equal(without_gaps(laid_out(chunks)), np.hstack(sent))
    assert {chunk.task for chunk in recordings[2]} == {"eeg"}


@pytest.mark.slow
def test_a_strap_loses_no_beat_over_a_cut_and_a_reload(phone, data):
    phone = phone(PROTOCOL)
    strap = phone.near("Any strap", gatt.HEART_RATE, [gatt.MEASUREMENT])
    rr_ms = open_recording(data / "devices" / "rr-ms.txt").stream("rr").read()[0, :90]
    ticks = np.round(rr_ms * 1.024).astype(int).reshape(-1, 2).tolist()

    def send(first):
        strap.notify([(gatt.MEASUREMENT, sensors.strap_measurement(t)) for t in ticks[first:][:15]])

    phone.tap("Connect your sensor")
    phone.tap("Another heart-rate strap")
    expect(phone.page.locator("#instructions")).to_contain_text("Recording your heart")
    send(0)
    expect(phone.page.locator("#pulse")).to_contain_text("Pulse: ")
    lose_answers_then_cut(phone, lambda: send(15))
    send(30)
    reload_offline(phone)
    phone.cable.state = "whole"
    [chunks] = phone.archived(RrChunk)
    np.testing.assert_allclose(laid_out(chunks)[0], np.ravel(ticks) / 1.024, rtol=1e-6)


@pytest.mark.slow
def test_a_polar_h10_is_started_and_gives_its_ecg(phone, data):
    phone = phone(PROTOCOL)
    strap = phone.near("Polar H10 0A1B", gatt.POLAR, [gatt.POLAR_CONTROL, gatt.POLAR_DATA])
    ecg_mv = open_recording(data / "devices" / "polar-h10-ecg.csv.gz").stream("ecg").read()
    frames = np.round(ecg_mv[0, : 73 * 20] * 1000).reshape(20, 73)
    phone.tap("Connect your sensor")
    phone.tap("Polar H10")
    expect(phone.page.locator("#instructions")).to_contain_text("Recording your heart")
    assert strap.written == [bytes.fromhex("02 00 00 01 8200 01 01 0e00")]
    stamped = enumerate(frames, 10**9)
    strap.notify([(gatt.POLAR_DATA, sensors.polar_frame(n * 561_538_462, uv)) for n, uv in stamped])
    phone.tap("Finish")
    [chunks] = phone.archived(EcgChunk)
    np.testing.assert_allclose(without_gaps(laid_out(chunks))[0], frames.ravel() / 1000, rtol=1e-6)


@pytest.mark.slow
def test_a_mindwaves_capture_goes_through_the_serial_path(phone, data):
    phone, path = phone(PROTOCOL), data / "devices" / "thinkgear.bin"
    page, content = phone.page, path.read_bytes()
    page.context.add_init_script(gatt.SERIAL_PORT)

    def send(third):
        part = content[third * len(content) // 3 : (third + 1) * len(content) // 3]
        for at in range(0, len(part), 30_001):
            page.evaluate("sendSerial", base64.b64encode(part[at : at + 30_001]).decode())
        phone.wait_until("line.desiredSize === 1")

    phone.tap("Connect your sensor")
    phone.tap("MindWave headset")
    phone.tap("Start: EEG recording")
    assert page.evaluate("opened.baudRate") == 57600
    send(0)
    lose_answers_then_cut(phone, lambda: send(1))
    send(2)
    reload_offline(phone)
    phone.cable.state = "whole"
    [chunks] = phone.archived(EegChunk)
    expected = open_recording(path).stream("eeg").read()
    np.testing.assert_allclose(without_gaps(laid_out(chunks)), expected, rtol=1e-6)


@pytest.mark.slow
def test_answers_given_offline_days_later_arrive_once_with_their_true_time(phone):
    phone = phone(PROTOCOL)
    page, store = phone.page, phone.stack.connections.store
    phone.cable.cut()
    page.clock.set_system_time(later := datetime.now(UTC) + timedelta(days=1))
    page.reload()
    expect(page.locator("#tasks")).to_be_hidden()
    page.get_by_label("Hours you slept").fill("7.5")
    page.get_by_role("button", name="Save diary").dblclick()
    page.get_by_role("group", name="9. ").get_by_text("Several days").click()
    phone.tap("Send answers")
    expect(page.locator("#toast")).to_contain_text("cannot see it until it is sent")
    page.reload()
    expect(page.locator("#diary .saved")).to_contain_text(re.compile(r"Not sent yet.*slept 7\.5"))
    expect(page.locator("#support")).to_be_visible()
    page.clock.set_system_time(later + timedelta(seconds=60))
    phone.cable.state = "whole"
    expect(page.locator(".saved .badge")).to_have_text(["Sent", "Sent"])
    wait_for(lambda: len(results.reports_of(store, phone.who)) == 2)
    for report in results.reports_of(store, phone.who):
        assert abs(report.time - later) < timedelta(seconds=55)
    assert len(alerts.concerning(store, phone.who)) == 1

    page.goto("/sign-in#spent")
    phone.tap(f"Go on as {phone.who}")
    expect(page.locator("html[data-copied]")).to_be_attached()
    phone.tap(phone.who)
    phone.tap("Sign out")
    page.wait_for_url("**/sign-in")
    phone.wait_until("caches.has('pages').then((has) => !has)")


@pytest.mark.slow
def test_the_page_can_be_installed_and_shows_a_push(phone):
    page = phone(PROTOCOL).page
    session = page.context.new_cdp_session(page)
    errors = session.send("Page.getInstallabilityErrors")["installabilityErrors"]
    assert {error["errorId"] for error in errors} <= {"in-incognito"}
    assert session.send("Page.getAppManifest")["manifest"]["startUrl"].endswith("/me")
    [worker] = page.context.service_workers
    shown = worker.evaluate(
        """(data) => new Promise((resolve) => {
          registration.showNotification = async (title) => resolve(title);
          dispatchEvent(new PushEvent("push", { data }));
        })""",
        json.dumps({"title": "Studienaufgabe", "body": ""}),
    )
    assert shown == "Studienaufgabe"


@pytest.mark.slow
def test_without_bluetooth_it_says_so_and_takes_a_file(phone, data):
    phone = phone(PROTOCOL.replace("300", "40"))
    page = phone.page
    page.add_init_script("delete Navigator.prototype.bluetooth; delete Navigator.prototype.serial")
    page.reload()
    expect(page.get_by_text("This browser has no Bluetooth")).to_be_visible()
    expect(page.get_by_text("Connect your sensor")).to_be_hidden()
    content = (data / "muse" / "cue-101_1.edf").read_bytes()
    named = {"a.edf": content, "<b>copy.edf": content, "notes.txt": b"Buy milk"}
    files = [{"name": name, "mimeType": "", "buffer": body} for name, body in named.items()]
    page.get_by_label("Choose files").set_input_files([f | {"mimeType": "a/b"} for f in files])
    page.get_by_role("button", name="Upload").click()
    outcomes = ["Saved: 90 seconds", "<b>copy.edfThis file was uploaded before", "cannot be used"]
    expect(page.locator("#upload li")).to_contain_text(outcomes)
    assert len(phone.archived(EegChunk)) == 1


@pytest.mark.slow
def test_the_athena_is_refused_by_name(phone):
    phone = phone(PROTOCOL)
    phone.near("MuseS-1A2B", gatt.MUSE, [gatt.MUSE_CONTROL, gatt.ATHENA])
    phone.tap("Connect your sensor")
    phone.tap("Muse headband")
    expect(phone.page.locator("#unconnected")).to_contain_text("Muse S Athena cannot")


@pytest.mark.slow
@pytest.mark.parametrize("language", NAMES if PICTURES else ("zh", "de"))
def test_every_page_is_accessible_and_translated(phone, data, language):
    """English shows among Chinese, and German has the longest words."""
    phone = phone(f"{PROTOCOL}[experiment]", locale="es" if language == "de" else "de")
    page, _, muse = phone.page, translator(language), Headband(phone, data)
    with page.expect_navigation():
        page.locator(f".languages [value={language}]").click()
    expect(page.locator("html")).to_have_attribute("lang", language)
    page.get_by_text(_("Upload a file from your sensor's app")).click()
    phone.tap(_("Save diary"))
    expect(page.locator("#diary .error")).to_be_visible()
    phone.inspect("today")
    page.locator("[name=mood][value='6']").check(force=True)
    phone.tap(_("Save diary"))
    page.locator("[name='answers[9]'][value='1']").check(force=True)
    phone.tap(_("Send answers"))
    expect(page.locator(".saved .badge")).to_have_text([_("Sent")] * 2)
    phone.inspect("saved")

    phone.tap(_("Connect your sensor"))
    expect(page.locator("#quality[data-listening]")).to_be_attached()
    phone.inspect("sensors")
    muse.connect(_("Muse headband"))
    muse.send_until(_("Please adjust it"), loose=0)
    phone.inspect("fit")
    page.locator("[data-task=eeg]").click()
    phone.inspect("phase")
    phone.tap(_("Stop early"))
    phone.inspect("done")
    phone.tap(_("Listen to music"))
    expect(page.locator("#queue li").first).to_be_visible()
    phone.wait_until("document.getElementById('audio').currentTime > 0")
    page.locator("#practise").click()
    expect(page.locator("#practice")).to_be_visible()
    page.evaluate("document.querySelectorAll('#offers details').forEach((d) => (d.open = true))")
    phone.inspect("music")
    for name, path in (("player", f"/participants/{phone.who}/music"), ("account", "/account")):
        page.goto(path)
        phone.inspect(name)
    page.goto("/alerts")
    phone.inspect("refused")
    phone.page = stranger = page.context.browser.new_page(viewport=PHONE, locale=language)
    stranger.goto(f"{phone.cable.url}/sign-in#spent")
    expect(stranger.locator(f"html[lang={language}] .error")).to_be_visible()
    phone.inspect("sign-in")
    page.context.close()
