from tests.gateway.api.conftest import desk, sqlite_desk  # noqa: F401
