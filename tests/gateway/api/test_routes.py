import json
from contextlib import closing
from datetime import UTC, datetime

import numpy as np
import pytest

from moodwave import MoodwaveError
from moodwave.device import Credential, Link
from moodwave.events import decode
from moodwave.events.eeg import EegQuality, Markers
from moodwave.events.mood import MoodEstimate
from moodwave.streaming.bus import publish_events
from moodwave.streaming.in_process import InProcess
from moodwave_gateway.api.hub import Hub
from moodwave_gateway.api.protection import MAX_BODY_BYTES
from tests.gateway.api import world
from tests.support.chunks import chunk
from tests.support.stacks import wait_for


def every_page(client, path, **query):
    items, after = [], {}
    while True:
        page = client.get(path, params={"limit": 3, **query, **after}).json()
        items += page["items"]
        if page["next"] is None:
            return items
        after = {"after": page["next"]}


@pytest.mark.parametrize("path", ["users", "audit", "alerts", "dead-letters", "participants"])
def test_small_pages_add_up_to_the_whole_list(new_site, as_user, path):
    new_site(), new_site()
    admin = as_user("admin")
    whole = every_page(admin, f"/api/v1/{path}", limit=1000)
    assert len(whole) > 3
    assert every_page(admin, f"/api/v1/{path}", limit=max(3, len(whole) // 5)) == whole


def test_a_credential_works_at_the_broker_until_it_is_revoked(site, as_user):
    client, path = as_user(f"{site}-coordinator"), f"/api/v1/devices/{site}-ann-band/credential"
    with Link(Credential(**client.post(path).json())) as link:
        link.wait_online()
        client.delete(path).raise_for_status()
        wait_for(lambda: not link.online, what="the broker to drop the device")
        with pytest.raises(MoodwaveError, match="refused this device's credential"):
            link.wait_online()
    log = client.get("/api/v1/audit", params={"limit": 2}).json()["items"]
    assert [(entry["actor"], entry["action"]) for entry in log] == [
        (f"{site}-coordinator", "credential.revoke"),
        (f"{site}-coordinator", "credential.issue"),
    ]


def test_a_report_is_scored_and_goes_to_whom_the_path_names(api_stack, site, as_user):
    client, path = as_user(f"{site}-ann"), f"/api/v1/participants/{site}-ann/reports"
    forged = {"participant": f"{site}-bob", "site": "other", "device": "x", "total": 0}
    with closing(api_stack.connections.bus.tail(["report"])) as tail:
        answer = client.post(path, json={"type": "report.phq9", "answers": [1] * 9, **forged})
        [report] = [decode(message.payload) for message in tail.poll(5)]
    assert set(answer.json()) == {"id", "time"}
    assert (report.site, report.participant, report.device) == (site, f"{site}-ann", None)
    assert (report.id, report.total) == (answer.json()["id"], 9)


@pytest.mark.parametrize(
    ("body", "status", "words"),
    [
        ({"type": "report.therapist", "severity": 1}, 403, "only a diary or a PHQ-9"),
        ({"type": "report.diary"}, 422, "the diary is empty"),
        ({"type": "report.diary", "mood": 11}, 422, "mood"),
        ({"type": "report.diary", "mood": 1, "time": "9999-01-01T00:00:00Z"}, 422, "cannot be"),
        ({"type": "report.diary", "mood": 1, "version": 2}, 422, "version 2"),
        ({"type": "report.diary", "mood": 1, "id": "x" * MAX_BODY_BYTES}, 413, "at most 4 MiB"),
    ],
)
def test_an_unusable_report_is_refused_with_its_cause(site, as_user, body, status, words):
    answer = as_user(f"{site}-ann").post(f"/api/v1/participants/{site}-ann/reports", json=body)
    assert answer.status_code == status
    assert words in answer.json()["detail"]


def test_the_first_acknowledgement_stands(site, as_user):
    ann = f"{site}-ann"
    path = f"/api/v1/alerts/{ann}-alert/acknowledgement"
    client = as_user(f"{site}-coordinator")
    first = client.post(path, json={"note": "called"}).json()
    assert as_user("admin").post(path, json={"note": "again"}).json() == first
    waiting = client.get("/api/v1/alerts", params={"acknowledged": False}).json()["items"]
    assert [raised["alert"]["kind"] for raised in waiting if raised["participant"] == ann] == [
        "self_harm"
    ]


def test_a_replayed_dead_letter_reaches_the_bus_and_leaves_the_list(api_stack, site, as_user):
    client = as_user(f"{site}-coordinator")
    with closing(api_stack.connections.bus.tail(["eeg.raw"])) as tail:
        answer = client.post(f"/api/v1/devices/{site}-ann-band/dead-letters/replay")
        assert [decode(message.payload).participant for message in tail.poll(5)] == [f"{site}-ann"]
    assert answer.json() == {"replayed": 1, "refused": 0}
    left = client.get("/api/v1/dead-letters").json()["items"]
    assert [letter["id"] for letter in left] == [f"{site}-bob-letter"]


def test_erasure_ends_access_frees_no_pseudonym_and_stays_in_the_audit_log(site, as_user):
    ann, client = as_user(f"{site}-ann"), as_user(f"{site}-coordinator")
    path = f"/api/v1/participants/{site}-ann"
    assert client.post(f"{path}/erasure", json={"confirm": f"{site}-bob"}).status_code == 422
    assert client.post(f"{path}/erasure", json={"confirm": f"{site}-ann"}).json()["table_rows"] > 5
    assert (ann.get("/api/v1/session").status_code, client.get(path).status_code) == (401, 404)
    for listing in ("/api/v1/alerts", "/api/v1/reviews", f"/api/v1/sites/{site}/adherence"):
        assert f"{site}-ann" not in client.get(listing).text
    again = {"id": f"{site}-ann", "site": site, "consented_at": "2020-01-01"}
    assert client.post("/api/v1/participants", json=again).status_code == 409
    assert client.get("/api/v1/audit").json()["items"][0]["action"] == "participant.erase"


def messages(response):
    return (json.loads(line[6:]) for line in response.iter_lines() if line.startswith("data: "))


def test_a_participant_sees_only_their_own_part_of_a_shared_device(api_stack, site, as_user):
    ann, bob, now = f"{site}-ann", f"{site}-bob", datetime.now(UTC)
    at = {"site": site, "device": f"{ann}-band", "time": now}
    as_user("admin").post(f"/api/v1/devices/{ann}-band/assignments", json={"participant": bob})
    quality = {"algorithm": "", "end_sample": 1, "score": 80, "refit": False, **at}
    events = [
        chunk(participant=bob, recording="theirs", **at),
        chunk(recording="unclaimed", **at),
        EegQuality(recording="unclaimed", **quality),
        EegQuality(recording="fit", purpose="fit", **quality),
        chunk(participant=ann, recording="mine", rate_hz=1024, length=1024, **at),
        world.daily_record(site, ann, now.date()),
        world.alert(site, ann, now.date()),
    ]
    last = MoodEstimate(
        **dict.fromkeys(("algorithm", "recorded_by"), ""),
        recording="last",
        recording_start=now,
        index=0,
        offset_s=0,
        good=True,
        markers=Markers(),
        participant=ann,
        label="depressed",
        probabilities={"depressed": 0.9},
        **at,
    )
    with as_user(ann).stream("GET", f"/api/v1/participants/{ann}/live") as response:
        seen = messages(response)
        assert next(seen) == {"type": "ready"}
        publish_events(api_stack.connections.bus, events)
        shown = {event["recording"]: event for event in (next(seen), next(seen))}
        publish_events(api_stack.connections.bus, [last])
        assert "depressed" not in str(mood := next(seen))
        assert (set(shown), mood["recording"]) == ({"fit", "mine"}, "last")
        assert shown["mine"]["rate_hz"] == 256
        assert np.array_equal(shown["mine"]["samples_uv"], [np.arange(0, 1024, 4)])

        as_user("admin").delete(f"/api/v1/participants/{ann}/access")
        assert list(seen) == []  # the stream ends by itself


def test_a_late_watcher_is_told_who_is_recording(api_stack, site, as_user):
    origin = {"site": site, "device": f"{site}-ann-band", "participant": f"{site}-ann"}
    under_way = world.identity(datetime.now(UTC), final=False, **origin)
    InProcess(["views"], api_stack.connections.context()).send([under_way])
    with as_user("admin").stream("GET", f"/api/v1/devices/{site}-ann-band/live") as response:
        seen = messages(response)
        assert [next(seen).get("participant") for _ in range(2)] == [None, f"{site}-ann"]


def test_one_reader_serves_all_watchers_and_stops_with_the_last(api_stack, monkeypatch):
    bus, tails = api_stack.connections.bus, []
    tail = bus.tail
    monkeypatch.setattr(bus, "tail", lambda topics: tails.append(topics) or tail(topics))
    hub = Hub(api_stack.connections, [type(chunk())])
    with hub.watch({"one"}) as one, hub.watch({"one", "two"}) as both:
        assert both.listening.wait(30)
        publish_events(bus, [chunk(device="one"), chunk(device="three"), chunk(device="two")])
        wait_for(lambda: len(both.events) == 2)
        assert [event.device for event in one.drain()] == ["one"]
    wait_for(lambda: not hub.running, what="the reader to stop")
    assert len(tails) == 1
