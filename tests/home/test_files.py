import gzip
from datetime import UTC, datetime, timedelta

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from moodwave.analysis.run import analyse_file
from moodwave.formats import open_recording
from moodwave.ops.home import files
from moodwave.ops.jobs import run_jobs
from moodwave.ops.users import Users
from moodwave.storage import results
from moodwave.streaming.redis_bus import RedisBus
from tests.gateway.api import world
from tests.gateway.api.desk import days_ago
from tests.home.test_captures import published
from tests.support.stacks import enrol, wait_for

BEATS = b"RR (ms)\n" + b"800\n820\n" * 50


def upload(desk, content=BEATS, name="rr.txt", user="ann", who="ann", **query):
    path = f"participants/{who}/files"
    return desk.send("POST", path, user, content=content, params={"name": name, **query})


def test_an_uploaded_file_gives_the_markers_that_analyze_gives(stack, data):
    name = "eegmat/s00_rest.edf"
    enrolled, connections = enrol(stack), stack.connections
    who = enrolled.participant
    Users(connections.store, connections.registry, "test").of_participant(who)
    with world.client(stack, who) as client:
        url, content = f"/api/v1/participants/{who}/files?name=a.edf", (data / name).read_bytes()
        first, second = (client.post(url, content=content).json() for _ in range(2))
    assert second == first | {"repeat": True}
    gauge = f'moodwave_site_last_upload_timestamp_seconds{{site="{enrolled.site}"}}'
    assert gauge in stack.get("api", "/metrics")
    [summary] = wait_for(lambda: results.recordings_of(connections.store, who))
    expected = analyse_file(open_recording(data / name)).document()["eeg"]["markers"]
    assert expected["beta_alpha"] is not None
    for marker in ("beta_alpha", "alpha_theta", "alpha_asymmetry", "c0"):
        assert getattr(summary.markers, marker) == pytest.approx(expected[marker], rel=1e-5)


def test_the_same_file_counts_once_under_any_name_and_from_anyone(desk):
    assert not upload(desk, user="admin").json()["repeat"]
    assert upload(desk, name="../copy (1).txt").json()["repeat"]
    [chunk] = published(desk, "ecg.raw")
    assert (chunk.participant, chunk.rr_ms.size) == ("ann", 100)
    assert "rr.txt" not in str(desk.audited("file.upload"))


def test_a_file_with_no_date_ends_when_it_was_saved(desk):
    [signal] = upload(desk, modified=(saved := days_ago(2)).isoformat()).json()["signals"]
    assert datetime.fromisoformat(signal["start"]) == saved - timedelta(seconds=81)


def test_an_upload_that_the_bus_cut_off_is_completed_by_sending_it_again(desk, monkeypatch):
    publish = RedisBus.publish

    def unconfirmed(bus, messages):
        publish(bus, messages)
        raise ConnectionError

    with monkeypatch.context() as patch:
        patch.setattr(RedisBus, "publish", unconfirmed)
        assert upload(desk).status_code == 503
    assert not upload(desk).json()["repeat"]
    first, second = published(desk, "ecg.raw")
    assert first.id == second.id


def test_a_discarded_upload_can_be_made_again_with_the_right_start(desk):
    upload(desk, user="admin", start=days_ago(3).isoformat())
    [row] = desk.items("devices/kit/recordings")
    desk.post(f"devices/kit/recordings/{row['id']}/assignment", participant=None, reason="wrong")
    run_jobs(desk.connections)
    again = upload(desk, user="admin", start=(start := days_ago(4)).isoformat()).json()
    assert not again["repeat"]
    assert datetime.fromisoformat(again["signals"][0]["start"]) == start


def test_a_refusal_says_why_and_nothing_goes_in(desk):
    eeg, tomorrow = b"Fp1\n" + b"1.5\n-2.5\n" * 300, datetime.now(UTC) + timedelta(1)
    for content, query, words in (
        (b"", {}, "the file is empty"),
        (b"\xff\xd8\xff\xe0" + bytes(range(256)), {"name": "photo.jpg"}, "cannot be used"),
        (gzip.compress(bytes(40 * 2**20), 6), {"name": "a.gz"}, "compression bomb"),
        (b"delta,theta,alpha,beta\n" + b"1,2,3,4\n" * 20, {}, "only band powers"),
        (eeg, {}, "`rate`"),
        (eeg, {"rate": 50}, "EEG needs 100"),
        (BEATS, {"start": "2019-05-01T10:00:00Z"}, "dated 2019-05-01, before the consent"),
        (BEATS, {"start": "2026-03-01T09:00"}, "`start` must have its offset"),
        (BEATS, {"start": tomorrow.isoformat()}, "in the future"),
    ):
        answer = upload(desk, content, **query)
        assert answer.status_code == 422, words
        assert words in answer.json()["detail"]
        assert "moodwave-" not in answer.text
    assert published(desk) == published(desk, "ecg.raw") == []


def test_an_erasure_takes_what_came_by_browser_and_names_the_browser(desk):
    upload(desk, user="bob", who="bob").raise_for_status()
    headers = {"Prefer": "respond-async"}
    desk.send("POST", "participants/bob/erasure", json={"confirm": "bob"}, headers=headers)
    run_jobs(desk.connections)
    assert published(desk, "ecg.raw") == desk.connections.store.groups(files.FILES) == []
    assert "Their browser" in desk.send("GET", "participants/bob/erasure").text


def test_the_limits_hold(desk, monkeypatch):
    monkeypatch.setattr(files, "MOST_VALUES", 99)
    assert "too long" in upload(desk).json()["detail"]
    monkeypatch.setattr(files, "MOST_BYTES", 99)
    assert upload(desk).status_code == 413


@pytest.mark.slow
def test_a_coordinator_drops_a_file_and_prints_a_code(desk, browse):
    page = browse(desk.stack)
    page.goto("/participants/bob")
    page.get_by_text("Status, consent and data").click()
    file = {"name": "rr.txt", "mimeType": "text/plain", "buffer": BEATS}
    page.get_by_label("Choose files").set_input_files(file)
    page.get_by_role("button", name="Upload").dblclick()
    expect(page.locator("#upload li")).to_contain_text("Saved: 81 seconds")
    assert [chunk.participant for chunk in published(desk, "ecg.raw")] == ["bob"]
    page.get_by_role("button", name="Show a sign-in code").click()
    expect(page.locator("#invitation")).to_contain_text("is not HTTPS")
    assert Axe().run(page).violations_count == 0
    page.emulate_media(media="print")
    expect(page.locator("h1")).to_be_hidden()
    expect(page.locator("#invitation .qr")).to_be_visible()
    page.goto("about:blank")
