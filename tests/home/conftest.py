import pytest

from tests.gateway.api.conftest import sqlite_desk  # noqa: F401
from tests.gateway.api.desk import days_ago
from tests.home.cable import Cable
from tests.home.phone import Phone


@pytest.fixture
def desk(sqlite_desk):  # noqa: F811
    """On which ann and bob can sign in, and ann consented lately."""
    consent = {"consented_at": f"{days_ago(9):%F}"}
    sqlite_desk.send("PUT", "participants/ann/consent", json=consent).raise_for_status()
    for who in ("ann", "bob"):
        sqlite_desk.post(f"participants/{who}/links")
    return sqlite_desk


@pytest.fixture
def phone(embedded_stack, chromium, browse):
    """`phone(protocol)` has scanned its code."""
    phones = []
    with Cable(embedded_stack.settings.http_port) as cable:

        def new(protocol, **options):
            phones.append(made := Phone(embedded_stack, chromium, cable, protocol, **options))
            coordinator = browse(embedded_stack)
            made.scan(coordinator)
            coordinator.goto("about:blank")
            return made

        yield new
        for made in phones:
            made.close()
    assert [error for made in phones for error in made.errors] == []
