import csv

import pytest

from moodwave.archive import export, open_archive
from moodwave.events import EegChunk
from moodwave.events.music import Notice, Playlist, PlaylistRequest, ProtocolRequest
from moodwave.music.protocol import condition_of
from moodwave.simulation.eeg import SimulatedEeg
from moodwave.storage.music import change_scale_tables, protocol_sessions
from moodwave.streaming.in_process import InProcess
from moodwave.streaming.stage import Context
from tests.support.listening import START, Room, of

SHORT = {"action": "start", "stimulus_s": 40, "adjustment_s": 40}
ORIGIN = {"site": "site", "device": "band", "participant": "p-001"}


def test_each_pair_has_both_conditions_and_either_comes_first_about_as_often():
    orders = [[condition_of(f"seed{n}", number) for number in (1, 2, 3, 4)] for n in range(400)]
    assert all(set(order[:2]) == set(order[2:]) == {"music", "static"} for order in orders)
    assert sum(order[0] == "music" for order in orders) == pytest.approx(200, abs=30)


def test_a_session_needs_eeg_and_only_one_runs_at_a_time():
    room = Room()
    assert "needs clear EEG" in room.send(ProtocolRequest, device=None, **SHORT)[0].message
    room.wear(10)
    room.send(ProtocolRequest, **SHORT)
    assert "under way" in of(Notice, room.send(ProtocolRequest, **SHORT))[0].message
    assert room.send(PlaylistRequest) == []
    assert room.queue == []


def test_a_session_cut_short_is_left_out_and_run_again():
    room = Room()
    room.wear(10)
    room.send(ProtocolRequest, **SHORT)
    room.wear(50)
    room.take_off()
    room.new_recording()
    room.wear(10)
    room.send(ProtocolRequest, **SHORT)
    sessions = protocol_sessions(room.store, "p-001")
    assert [(session.number, session.phase) for session in sessions] == [
        (1, "abandoned"),
        (1, "stimulus"),
    ]
    assert sessions[1].condition is None
    assert change_scale_tables(room.store, "p-001") == []


@pytest.mark.parametrize(
    ("channels", "second_table"),
    [(("Cz-M1", "F4-F3"), "alpha_difference_uv2"), (("Cz", "F3", "F4"), "alpha_asymmetry")],
)
def test_two_sessions_of_eeg_give_pengs_two_tables(channels, second_table, tmp_path):
    context = Context(data_dir=tmp_path)
    stages = ["denoise", "features", "identify", "mood", "playlist", "archive"]
    run = InProcess(stages, context, now=START)
    eeg, sent = SimulatedEeg(channels=channels), 0

    def wear(seconds, mood):
        nonlocal sent
        about = {"recording": "r", "start": START, "rate_hz": 256, "channels": channels}
        samples = eeg.read(256 * seconds, valence=mood, arousal=mood / 4)
        sent += samples.shape[1]
        first = sent - samples.shape[1]
        return run.send([EegChunk(**ORIGIN, **about, first_sample=first, samples_uv=samples)])

    wear(10, 0)
    for second in (1, 2):
        request = ProtocolRequest(**ORIGIN, **SHORT, time=START.replace(second=second))
        assert of(Playlist, run.send([request]))[0].tracks == []
        has_music = bool(of(Playlist, wear(42, -0.8))[-1].tracks)
        wear(44, 0.8 if has_music else -0.8)

    tables = change_scale_tables(run.context.store, "p-001")
    assert [table.marker for table in tables] == ["beta_alpha", second_table]
    for table in tables:
        changes = {row.condition: row.change.change for row in table.rows}
        assert changes["music"] > max(changes["static"], 0)
        assert table.advantage == pytest.approx(changes["music"] - changes["static"])

    export(open_archive(context), tmp_path / "export", "csv")
    [file] = (tmp_path / "export").rglob("music.change_scale.csv")
    rows = csv.DictReader(file.read_text("utf-8-sig").splitlines())
    exported = {(row["marker"], row["condition"]): float(row["scale.change"]) for row in rows}
    shown = {(t.marker, row.condition): row.change.change for t in tables for row in t.rows}
    assert exported == pytest.approx(shown)
