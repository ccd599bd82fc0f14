"""The answers that aiokafka gives while a group's coordinator loads or moves."""

from contextlib import closing
from unittest.mock import AsyncMock

import pytest

from moodwave.runtime.bus import BusError
from moodwave.runtime.kafka.bus import KafkaBus
from moodwave.runtime.settings import Settings


@pytest.mark.parametrize("answer", [{}, AttributeError("error_code")])
def test_a_coordinator_that_is_not_ready_is_a_bus_error(answer, monkeypatch):
    client = AsyncMock()
    client.describe_topics.return_value = [{"topic": "eeg.raw", "partitions": [0, 1]}]
    client.list_consumer_group_offsets.side_effect = [answer]
    monkeypatch.setattr(KafkaBus, "_client", AsyncMock(return_value=client))
    with (
        closing(KafkaBus("kafka://127.0.0.1:1", Settings())) as bus,
        pytest.raises(BusError, match="coordinator of denoise is not ready"),
    ):
        bus.lag("denoise", ["eeg.raw"])
