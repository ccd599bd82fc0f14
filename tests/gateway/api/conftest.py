import secrets
from contextlib import ExitStack

import pytest

from moodwave.storage.access import first_administrator
from tests.gateway.api import world
from tests.support.stacks import new_stack


@pytest.fixture(scope="session")
def api_stack(tmp_path_factory):
    """The API with its store and broker, and no service that could change things meanwhile."""
    with new_stack(tmp_path_factory.mktemp("api"), services=["api"]) as stack:
        assert first_administrator(stack.connections.store).id == "admin"
        yield stack


@pytest.fixture
def new_site(api_stack):
    def add(name="site"):
        site = name + secrets.token_hex(3)
        world.add_site(api_stack.connections, site)
        return site

    return add


@pytest.fixture
def site(new_site):
    return new_site()


@pytest.fixture
def as_user(api_stack):
    with ExitStack() as clients:
        yield lambda *args, **options: clients.enter_context(
            world.client(api_stack, *args, **options)
        )
