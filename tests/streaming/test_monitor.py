import json
import logging

import pytest

from moodwave import MoodwaveError
from moodwave.ops.logs import JsonFormatter
from moodwave.ops.settings import load_settings
from moodwave.streaming import monitor as module
from moodwave.streaming.message import Message
from moodwave.streaming.monitor import Monitor


@pytest.fixture
def clock(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(module.time, "monotonic", lambda: now[0])
    return now


def test_a_loop_that_stops_turning_is_unhealthy(clock):
    monitor = Monitor("stage", 30)
    monitor.beat()
    assert monitor.problem() is None
    clock[0] = 31
    assert "has not turned" in monitor.problem()


def test_a_loop_that_turns_but_reads_nothing_is_unhealthy_only_while_messages_wait(clock):
    monitor = Monitor("stage", 30)
    monitor.lagging(5)
    clock[0] = 31
    monitor.beat()
    monitor.consumed([])
    monitor.lagging(9)
    assert "waited unread" in monitor.problem()
    monitor.consumed([Message("topic", "key", b"")])
    assert monitor.problem() is None


def test_an_exceptions_text_stays_out_of_the_log():
    error = ValueError("p-001 scored 21")
    record = logging.LogRecord(
        "name", logging.ERROR, "", 0, "failed", (), (ValueError, error, None)
    )
    line = JsonFormatter("fusion").format(record)
    assert json.loads(line)["error"] == "ValueError"
    assert "p-001" not in line


def test_a_bad_setting_is_named(monkeypatch):
    monkeypatch.setenv("MOODWAVE_HTTP_PORT", "eighty")
    with pytest.raises(MoodwaveError, match="MOODWAVE_HTTP_PORT"):
        load_settings()
