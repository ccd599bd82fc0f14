"""The server that the other tests and the fault runs rely on."""

import psutil
import psycopg
import pytest

from tests.support.postgres import new_postgres


def test_it_keeps_its_data_over_a_stop_and_a_crash_and_leaves_nothing_behind():
    before = set(psutil.Process().children(recursive=True))
    with new_postgres() as server:
        url = server.new_database()
        with psycopg.connect(url) as connection:
            connection.execute("CREATE TABLE visits AS SELECT 7 AS number")
        for crash in (False, True):
            server.stop(crash)
            with pytest.raises(psycopg.OperationalError):
                psycopg.connect(url)
            server.start()
            with psycopg.connect(url) as connection:
                assert connection.execute("SELECT number FROM visits").fetchall() == [(7,)]
        with pytest.raises(psycopg.OperationalError, match="password authentication failed"):
            psycopg.connect(url, password="wrong")
        started = set(psutil.Process().children(recursive=True)) - before
    assert started
    assert not [process for process in started if process.is_running()]
    assert not server.folder.exists()
