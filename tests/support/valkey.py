"""A real Valkey of its own for each test."""

import subprocess

import pytest
from redis import Redis, RedisError

from moodwave.stack import ports, servers
from tests.support.stacks import wait_for


@pytest.fixture
def redis(tmp_path):
    port = ports.free_port()
    client = Redis(port=port, password="secret", protocol=2)

    def answers():
        try:
            return ports.accepts("127.0.0.1", port) and client.ping()
        except RedisError:
            return False

    command = servers.valkey_command(tmp_path / 'a "quoted" folder', port, "secret")
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as server:
        try:
            wait_for(answers)
            yield client
        finally:
            client.close()
            server.terminate()
