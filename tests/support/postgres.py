"""One real PostgreSQL for the whole session, and each kind of database in turn."""

import pytest

from benchmarks.postgres import Postgres
from moodwave.storage.database import SQLITE_FILE, Database
from moodwave.storage.migrations import migrate


def new_postgres(tls_pem=None, **settings):
    """A server to be used in a `with`. Its zone is not UTC, so that nothing can rely on that."""
    defaults = {"fsync": "off", "max_connections": 300, "timezone": "Asia/Kolkata"}
    try:
        return Postgres(tls_pem, **defaults | settings)
    except FileNotFoundError as error:
        pytest.skip(str(error))


@pytest.fixture(scope="session")
def postgres():
    with new_postgres() as running:
        yield running


@pytest.fixture(params=["sqlite", "postgresql"])
def database_url(request):
    """None, which means SQLite in the data folder, and then a new PostgreSQL database."""
    if request.param == "sqlite":
        yield None
        return
    server = request.getfixturevalue("postgres")
    url = server.new_database()
    yield url
    server.drop_database(url)


@pytest.fixture
def database(database_url, tmp_path):
    migrate(opened := Database(database_url or tmp_path / SQLITE_FILE))
    yield opened
    opened.close()
