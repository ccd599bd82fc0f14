import secrets
import socket
import threading
from contextlib import ExitStack, closing, contextmanager

import pytest
import uvicorn

from moodwave.storage.access import first_administrator
from moodwave_gateway.api.app import create_app
from tests.gateway.api import world
from tests.gateway.api.desk import Desk
from tests.support.stacks import new_stack


@pytest.fixture(scope="session")
def api_stack(tmp_path_factory):
    """The API with its store and broker, and no service that could change things meanwhile."""
    with new_stack(tmp_path_factory.mktemp("api"), services=["api"]) as stack:
        assert first_administrator(stack.connections.store).id == "admin"
        yield stack


@contextmanager
def serving(folder, database_url=None):
    """A new installation with its API in this process, which is cheap to start. No job runs."""
    with (
        new_stack(folder, services=[], database_url=database_url) as stack,
        socket.create_server(("127.0.0.1", 0)) as listener,
    ):
        stack.settings.http_port = listener.getsockname()[1]
        first_administrator(stack.connections.store)
        app = create_app(stack.connections)
        server = uvicorn.Server(uvicorn.Config(app, log_config=None, lifespan="off", ws="none"))
        thread = threading.Thread(target=server.run, args=([listener],))
        thread.start()
        try:
            yield stack
        finally:
            server.should_exit = True
            thread.join()


@pytest.fixture
def desk(tmp_path, database_url):
    """On each database in turn."""
    with serving(tmp_path / "data", database_url) as stack, closing(Desk(stack)) as desk:
        yield desk


@pytest.fixture
def sqlite_desk(tmp_path):
    with serving(tmp_path / "data") as stack, closing(Desk(stack)) as desk:
        yield desk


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
