from datetime import UTC, datetime, timedelta

import msgspec
import numpy as np
import pytest

from moodwave.device.captures.packets import Packet
from moodwave.events import decode
from tests.gateway.api.desk import days_ago
from tests.home import sensors
from tests.home.test_decoders import UV, muse


def send(desk, who, packets, **more):
    body = {"sensor": "muse", "recording": "r", "start": days_ago(1), "packets": packets} | more
    return desk.send("POST", f"participants/{who}/captures", who, json=msgspec.to_builtins(body))


def published(desk, topic="eeg.raw"):
    return [decode(message.payload) for message in desk.connections.bus.history(topic)]


def test_a_batch_that_is_sent_again_repeats_its_chunks(desk):
    header, cursor = {"start": days_ago(1), "task": "rest"}, None
    for first in (0, 70, 140, 210):
        for _ in range(2):
            batch = muse(range(60))[first : first + 70]
            answer = send(desk, "ann", batch, cursor=cursor, final=first == 210, **header)
        cursor = answer.raise_for_status().json()["cursor"]
    chunks = {chunk.id: chunk for chunk in published(desk)}
    assert (len(published(desk)), len(chunks)) == (8, 4)
    np.testing.assert_array_equal(sensors.laid_out(chunks.values()), UV)
    assert {(c.participant, c.device, c.task) for c in chunks.values()} == {("ann", "kit", "rest")}


def test_someone_with_no_kit_gets_one_device_that_does_not_name_them(desk):
    for name in ("first", "second"):
        send(desk, "bob", muse(range(2)), recording=name).raise_for_status()
    [device] = {chunk.device for chunk in published(desk)}
    assert "bob" not in device
    assert desk.owners(device) == {"first": "bob", "second": "bob"}


def test_on_a_shared_kit_it_is_of_whoever_is_signed_in(desk):
    desk.post("devices/kit/assignments", participant="bob", start="2021-01-01")
    send(desk, "bob", muse(range(2))).raise_for_status()
    assert desk.owners() == {"r": "bob"}


def test_a_cursor_serves_only_its_own_recording_and_person(desk):
    start = days_ago(1)
    cursor = send(desk, "ann", muse(range(2)), start=start).json()["cursor"]
    for who, more in (
        ("bob", {"cursor": cursor}),
        ("ann", {"cursor": cursor, "recording": "other"}),
        ("ann", {"cursor": cursor[:-8] + "AAAAAAAA"}),
        ("ann", {"cursor": b"\x01\nplain"}),
    ):
        answer = send(desk, who, muse(range(2, 4)), start=start, **more)
        assert (answer.status_code, answer.json()["field"]) == (422, "cursor")
    assert len(published(desk)) == 1


def test_what_was_recorded_before_leaving_still_counts_and_nothing_after(desk):
    desk.post("participants/ann/statuses", status="withdrawn", reason="moved away")
    send(desk, "ann", muse(range(2))).raise_for_status()
    answer = send(desk, "ann", muse(range(2)), start=datetime.now(UTC) + timedelta(seconds=5))
    assert "left the study" in answer.json()["detail"]
    assert len(published(desk)) == 1


def test_a_locked_study_keeps_it_as_a_dead_letter(desk):
    desk.send("POST", "studies/one/lock", json={}, headers={"Prefer": "respond-async"})
    assert "is locked" in send(desk, "ann", muse(range(2))).json()["refused"]
    assert (len(desk.items("dead-letters")), published(desk)) == (1, [])


@pytest.mark.parametrize(
    ("measurement", "trouble"),
    [("163c0004", None), ("0400", "off-the-skin"), ("063c", "no-intervals")],
)
def test_a_strap_that_gives_no_beats_is_told_why(desk, measurement, trouble):
    packets = [Packet(at_s, bytes.fromhex(measurement)) for at_s in range(1, 12)]
    assert send(desk, "ann", packets, sensor="heart-rate").json()["trouble"] == trouble
