import pytest

from benchmarks.receivers import Webhook
from tests.gateway.api.conftest import desk, sqlite_desk  # noqa: F401


@pytest.fixture
def hook():
    with Webhook() as server:
        yield server
