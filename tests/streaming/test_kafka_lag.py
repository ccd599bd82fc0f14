"""The answers that aiokafka gives while a group's coordinator loads or moves."""

from contextlib import closing
from unittest.mock import AsyncMock

import pytest

from moodwave.ops.connections import Connections
from moodwave.ops.settings import Settings
from moodwave.streaming.bus import BusError
from moodwave.streaming.kafka.bus import KafkaBus


@pytest.mark.parametrize("answer", [{}, AttributeError("error_code")])
def test_a_coordinator_that_is_not_ready_is_a_bus_error(answer, monkeypatch):
    client = AsyncMock()
    client.describe_topics.return_value = [{"topic": "eeg.raw", "partitions": [0, 1]}]
    client.list_consumer_group_offsets.side_effect = [answer]
    monkeypatch.setattr(KafkaBus, "_client", AsyncMock(return_value=client))
    with (
        closing(Connections(Settings(bus_url="kafka://127.0.0.1:1")).bus) as bus,
        pytest.raises(BusError, match=r"coordinator of moodwave.denoise is not ready"),
    ):
        bus.lag("denoise", ["eeg.raw"])
