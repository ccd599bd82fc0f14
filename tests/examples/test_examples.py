import json
import shutil
import subprocess
import sys
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest

from moodwave.events import encode_json
from moodwave.events.fusion import DailyRecord
from moodwave.events.reports import Phq9
from tests.support.stacks import enrol, new_stack, wait_for, watch

EXAMPLES = Path(__file__).parents[2] / "examples"


@contextmanager
def consumer_running(log, *arguments):
    command = [sys.executable, EXAMPLES / "fusion_consumer.py", *arguments]
    with log.open("w") as output, subprocess.Popen(command, stdout=output, stderr=output) as reader:
        try:
            yield log.read_text
        finally:
            reader.terminate()


def test_the_consumer_prints_what_it_missed_by_mqtt_and_by_http(stack, tmp_path):
    who, credential, log = enrol(stack), tmp_path / "reader.json", tmp_path / "output"
    issued = stack.connections.accounts.issue_consumer(f"reader-{who.site}", who.site)
    credential.write_bytes(encode_json(issued))
    with consumer_running(log, credential) as printed:
        wait_for(lambda: "following" in printed())
    now, http = datetime.now(UTC), ("--http", stack.http_url)
    with who.link() as link:
        link.upload([Phq9(time=now, answers=(1,) * 9)])
    day = f"{who.participant} {now.date()}"
    for options in ((), http):
        with consumer_running(log, credential, *options) as printed:
            wait_for(lambda: f"{day} r1 High concern" in printed() and "ALERT" in printed())
        assert printed().count(f"{day} ALERT") == 1


@pytest.fixture
def emg_plug_in(tmp_path):
    """The example, built and installed into a folder of its own."""
    source, target = shutil.copytree(EXAMPLES / "emg", tmp_path / "emg"), tmp_path / "installed"
    install = ["install", "-q", "--no-deps", "--no-index", "--no-build-isolation", "--target"]
    subprocess.run([sys.executable, "-m", "pip", *install, target, source], check=True)
    return {"PYTHONPATH": str(target), "MOODWAVE_FUSION_RULES": str(source / "rules.toml")}


def test_a_marker_from_the_emg_plug_in_reaches_the_rules(emg_plug_in, tmp_path):
    services, now = ["gateway", "emg", "fusion"], datetime.now(UTC)
    with new_stack(tmp_path / "stack", services=services, env=emg_plug_in) as stack:
        who = enrol(stack)
        with watch(stack, who.site) as seen, who.link() as link:
            for age, rms_uv in enumerate([12] * 3 + [5] * 9):
                samples_uv = 100 + rms_uv * np.resize([1, -1], 200)
                for first in (100, 0):
                    chunk = {
                        "recording": f"emg-{age}",
                        "start": (now - timedelta(age)).isoformat(),
                        "first_sample": first,
                        "final": first > 0,
                        "rate_hz": 1000,
                        "samples_uv": samples_uv[first : first + 100].tolist(),
                    }
                    link.send("emg", json.dumps(chunk).encode())
            record = seen.wait(DailyRecord, lambda daily: daily.day == now.date() and daily.level)[
                -1
            ]
    [driver] = record.drivers
    assert (record.level, record.present, driver.rule) == ("moderate", ("emg",), "tense")
    assert driver.evidence == "Muscle tension: lately 12 µV, usually 5 (+14.0 spreads)"
