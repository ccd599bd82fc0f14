from collections import Counter

import pytest

from moodwave_gateway.bridge.intake import MOST_PER_DEVICE, Intake, Upload
from moodwave_gateway.bridge.sharing import owner
from tests.support.chunks import START


def upload(device, size=10_000):
    return Upload(device, bytes(size), START)


def test_a_flood_is_paced_and_pushed_back_while_others_pass():
    intake = Intake(bytes_per_s=100_000)
    taken = [intake.offer("flood", upload("flood")) for _ in range(MOST_PER_DEVICE + 1)]
    assert taken == [True] * MOST_PER_DEVICE + [False]
    assert intake.offer("live", upload("live"))
    assert Counter(upload.topic for upload in intake.take(now=100)) == {"flood": 3, "live": 1}
    assert sum(len(intake.take(now=100 + tick / 20)) for tick in range(1, 21)) == 10


def test_a_live_stream_above_the_allowance_is_not_held_back():
    intake = Intake(bytes_per_s=1000)
    for second in range(100, 110):
        intake.offer("cap", upload("cap"))
        assert len(intake.take(now=second)) == 1
        intake.refund("cap", 10_000, signal_s=1)


@pytest.mark.parametrize(
    ("live", "delay_s", "ago_s", "uploads_a_second"),
    [(20, 0.3, 0, 40), (20, 0.9, 0, 5), (20, 0.9, 60, 40), (3, 0.9, 0, 40)],
    ids=["on time", "late", "late a minute ago", "too few to tell"],
)
def test_a_backlog_gives_way_while_live_results_are_late(live, delay_s, ago_s, uploads_a_second):
    intake = Intake(bytes_per_s=400_000)
    for _ in range(MOST_PER_DEVICE):
        intake.offer("backlog", upload("backlog"))
    for _ in range(5):
        intake.results_took({f"live-{n}": delay_s for n in range(live)}, now=100 - ago_s)
    intake.take(now=100)
    taken = sum(len(intake.take(now=100 + tick / 20)) for tick in range(1, 21))
    assert taken == pytest.approx(uploads_a_second, abs=1)


def test_backlogs_do_not_slow_each_other_by_their_own_waiting():
    intake, devices = Intake(bytes_per_s=400_000), [f"dev-{n}" for n in range(20)]
    for device in devices * 20:
        intake.offer(device, upload(device))
    intake.results_took(dict.fromkeys(devices, 5.0), now=100)
    assert len(intake.take(now=100)) >= 10 * len(devices)


def test_a_new_replica_takes_its_share_and_moves_nobody_else():
    devices = [f"dev-{n}" for n in range(600)]
    before = [owner(device, [b"a", b"b"]) for device in devices]
    after = [owner(device, [b"a", b"b", b"c"]) for device in devices]
    assert all(new in (old, b"c") for old, new in zip(before, after, strict=True))
    assert min(Counter(after).values()) > 150
