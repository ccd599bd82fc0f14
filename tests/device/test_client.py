import subprocess
import threading
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
import sqlalchemy as sa
from msgspec.structs import replace

from moodwave import MoodwaveError
from moodwave.device import Credential, HomeClient, Spool, load_credential
from moodwave.device import client as client_module
from moodwave.device.command_listener import CommandListener
from moodwave.device.source import Simulator
from moodwave.events import EegChunk, decode, derive_id, encode_json
from moodwave.events.commands import ClockWarning, Reply
from moodwave.events.mood import MoodSummary
from moodwave.formats import open_recording
from moodwave.ops.commands import send_command
from moodwave.stack import ports
from moodwave.storage.schema import recordings
from tests.support.chunks import chunk
from tests.support.commands import MOODWAVE, environment, run, run_json
from tests.support.stacks import enrol, wait_for, watch


def saved(credential, path):
    path.write_bytes(encode_json(credential))
    return path


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_credential_is_found_in_a_file_of_one_or_of_several(tmp_path, encoding):
    first, second = (
        Credential(url="mqtt://localhost", username=kit, password="p", site="s", device=kit)
        for kit in ("kit-1", "kit-2")
    )

    def load(held, device=None):
        (path := tmp_path / "issued.json").write_text(encode_json(held).decode(), encoding)
        return load_credential(path, device)

    assert load(second) == load([second]) == load([first, second], "kit-2") == second
    for held, device, cause in (
        ([first, second], None, "of kit-1, kit-2: choose one with --device"),
        (first, "kit-2", "none is 'kit-2'"),
        ([], None, "holds no credential"),
        ([replace(first, format=2)], None, "later release"),
        ([[first]], None, "not a device's credential file"),
    ):
        with pytest.raises(MoodwaveError, match=cause):
            load(held, device)


def test_a_client_killed_in_mid_recording_and_restarted_offline_delivers_every_sample_once(
    embedded_stack, data, tmp_path
):
    who, env = enrol(embedded_stack), environment(tmp_path)
    online = saved(who.credential, tmp_path / "online.json")
    down = replace(who.credential, url=f"mqtt://127.0.0.1:{ports.free_port()}")
    file = data / "mumtaz" / "h01_open.edf"
    folder, key = (
        tmp_path / "XDG_STATE_HOME/moodwave" / who.device,
        tmp_path / f"XDG_CONFIG_HOME/moodwave/{who.device}.key",
    )
    with watch(embedded_stack, who.site) as seen:
        command = [*MOODWAVE, "device", "replay", file, "--speed", "10", "--credential", online]
        with subprocess.Popen(command, env=env, stderr=subprocess.DEVNULL) as recording:
            seen.wait(EegChunk, count=8)
            recording.kill()
        with Spool(folder, key) as spool, HomeClient(down, spool) as offline:
            assert offline.wait_delivered(patience_s=0.5) > 0
            spool.send_again()  # as if no acknowledgement had come
            spooled = [decode(entry.payload) for entry in spool.waiting(limit=1000)]
        assert (
            run_json("device", "upload", "--wait", "--credential", online, env=env)["waiting"] == 0
        )
        [summary] = seen.wait(MoodSummary)
    delivered = np.hstack(
        [received.samples for received in sorted(seen.of(EegChunk), key=lambda c: c.first_sample)]
    )
    length = spooled[-1].end_sample
    np.testing.assert_array_equal(delivered, open_recording(file).stream("eeg").read()[:, :length])
    assert 8 <= summary.duration_s == length / 256 < 120


def test_the_guided_recording_shows_its_result(embedded_stack, tmp_path):
    env = environment(tmp_path, embedded_stack)
    result = run_json("device", "simulate", "--speed", 0, "--task", "music", env=env)
    assert (result["duration_s"], result["waiting"]) == (90, 0)
    assert result["quality"] >= 70
    database = embedded_stack.connections.store.database
    tasks = sa.select(recordings.c.task).where(recordings.c.key.endswith(result["recording"]))
    assert wait_for(lambda: database.column(tasks), what="its summary") == [derive_id("music")]


def test_the_guided_recording_does_not_start_on_a_bad_fit(embedded_stack, tmp_path):
    credential = saved(enrol(embedded_stack).credential, tmp_path / "device.json")
    options = ("--speed", 0, "--fit", "flat", "--credential", credential)
    done = run("device", "simulate", *options, env=environment(tmp_path))
    assert done.returncode == 1
    assert "the fit did not become good" in done.stderr.splitlines()[-1]


@contextmanager
def home_client(who, folder):
    with (
        Spool(folder / "spool", folder / "key") as spool,
        HomeClient(who.credential, spool) as client,
    ):
        client.link.wait_online()
        yield client


def test_a_wrong_clock_is_noticed_and_reported(embedded_stack, tmp_path, monkeypatch):
    monkeypatch.setattr(client_module, "_now", lambda: datetime.now(UTC) - timedelta(hours=1))
    who = enrol(embedded_stack)
    with watch(embedded_stack, who.site) as seen, home_client(who, tmp_path) as client:
        client.submit(chunk(final=True))
        assert seen.wait(ClockWarning)[0].ahead_s == pytest.approx(-3600, abs=30)
        assert client.clock_is_wrong


def test_majoes_commands_are_each_answered(stack, tmp_path):
    who, stop = enrol(stack), threading.Event()

    def ask(action, **options):
        return send_command(stack.connections, who.device, action, timeout_s=60, **options)

    with pytest.raises(TimeoutError, match="may be offline"):
        send_command(stack.connections, who.device, "list", timeout_s=1)
    with watch(stack, who.site) as seen, home_client(who, tmp_path) as client:
        listener = CommandListener(client, Simulator("p-001", ["Fp1"], 256, 0, 20, "good"))
        thread = threading.Thread(target=listener.run, args=(stop,))
        thread.start()
        try:
            assert ask("check_quality").quality >= 70
            recording = ask("record", seconds=6).recording
            seen.wait(Reply, lambda reply: (reply.status, reply.recording) == ("done", recording))
            assert ask("stream").status == "started"
            assert "in use" in ask("record").reason
            assert ask("stop").status == "done"
            seen.wait(EegChunk, lambda received: received.final, count=2)
            assert [file.chunks for file in ask("download", recording=recording).files] == [6]
            wait_for(
                lambda: (
                    sum(isinstance(e, EegChunk) and e.recording == recording for e in seen.all)
                    >= 12
                )
            )
            client.submit(chunk(rate_hz=1, final=True))
            client.wait_delivered()
            assert "has not kept" in ask("erase").reason
            assert ask("erase", recording=recording).status == "done"
            assert len(ask("erase", force=True).files) == 2
            assert ask("list").files == []
        finally:
            stop.set()
            thread.join()
